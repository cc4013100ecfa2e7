"""Writes files other than HDF5, whole or not at all."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from dle_mpi.errors import InputError


def require_free(paths: Iterable[Path], force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuses to replace a file without `force`, and one of the command's `inputs` even with it."""
    sources = [source for source in inputs if source.exists()]
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (false, not an error, for a name that is too long)
            raise InputError(f"{path} is a folder. Name a file with -o.")
        if not os.path.isfile(path):  # noqa: PTH113
            continue
        if any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is the input of this command. Choose another name with -o.")
        if not force:
            raise InputError(f"{path} exists. Replace it with --force, or choose another name with -o.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """An open file that takes the place of `path` when the block ends well. Missing folders are made."""
    partial = None
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must stay what it is
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".dle-{os.getpid()}.partial")
        with partial.open("wb") as file:
            yield file
        partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place, or free some space.") from None
    finally:
        if partial is not None:
            with contextlib.suppress(OSError):
                partial.unlink()
