"""`dle example`: the run files that come with the program."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from dle_mpi.cli.session import speaks
from dle_mpi.errors import InputError, suggest


def examples_folder() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "inputs" if (package / "inputs").is_dir() else package.parent / "inputs"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


@click.command()
@click.argument("name", required=False)
@click.option("--force", is_flag=True, help="Replace files of the same name.")
def example(name: str | None, force: bool) -> None:
    """List the examples, or write NAME.toml and what it needs into the working directory."""
    folder = examples_folder()
    examples = {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}
    if name is None:
        for key, path in examples.items():
            title = path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
            if speaks():
                click.echo(f"{key:{max(map(len, examples))}}  {title}")
        return
    if name not in examples:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
    mentioned = set(_texts(tomllib.loads(examples[name].read_text("utf-8"))))
    files = [examples[name], *(path for path in folder.iterdir() if path.name in mentioned)]
    for path in files:
        if Path(path.name).exists() and not force and Path(path.name).read_bytes() != path.read_bytes():
            raise InputError(f"{path.name} exists with other content. Replace it with --force.")
    for path in files:
        try:
            Path(path.name).write_bytes(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot write {path.name}: {error.strerror}. Change to a writable folder.") from None
    if speaks():
        click.echo(f"Wrote {', '.join(path.name for path in files)}. Run it with `dle run {name}.toml`.")
