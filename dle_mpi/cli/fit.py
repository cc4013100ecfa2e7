"""`dle fit`: fit a model once, for later runs."""

import os
from pathlib import Path

import click

from dle_mpi.cli.session import PATH, run_file_arguments, session
from dle_mpi.errors import InputError


@click.command()
@run_file_arguments
@click.option("-o", "--output", type=PATH, metavar="MODEL.h5", help="Default: the run file's name with .model.h5.")
@click.option("--force", is_flag=True, help="Replace an existing file.")
def fit(path: Path, overrides: tuple[str, ...], output: Path | None, force: bool) -> None:
    """Read, pre-average and save the model, for use with model.file."""
    target = output or Path(f"{path.stem}.model.h5")
    with session(path, overrides) as (run_file, coordinator):
        from dle_mpi.store.checkpoint import Output
        from dle_mpi.workflow.api import Model
        from dle_mpi.workflow.fitting import prepare
        from dle_mpi.workflow.footprint import fit_footprint
        from dle_mpi.workflow.inputs import open_origin, with_training_data
        from dle_mpi.workflow.job import locked
        from dle_mpi.workflow.resources import require_disk, require_memory, require_readable_input
        from dle_mpi.workflow.resuming import require_inputs_spared, require_usable_output

        coordinator.from_root(lambda: require_inputs_spared(run_file, Output(target)))
        if coordinator.from_root(target.is_file) and not force:
            raise InputError(f"{target} exists. Replace it with --force, or choose another with -o.")
        coordinator.from_root(lambda: require_usable_output(Output(target), resume=False, force=True))
        with locked(Output(target), coordinator):
            coordinator.from_root(lambda: require_readable_input(run_file))
            origin = open_origin(run_file, coordinator)
            footprint, _ = require_memory(lambda: fit_footprint(origin, coordinator.team.size), coordinator)
            coordinator.from_root(lambda: require_disk(footprint, target))
            Model(prepare(with_training_data(origin, coordinator), coordinator)).save(target, force=True)
    if coordinator.team.is_root:
        # Paths in a run file are relative to it, not to the working directory.
        written = target if target.is_absolute() else os.path.relpath(target.resolve(), path.parent.resolve())
        click.echo(f'Saved {target}. Use it with `file = "{written}"` in [model].')
