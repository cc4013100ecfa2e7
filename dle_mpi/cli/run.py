"""`dle run`: the whole job."""

from pathlib import Path

import click

from dle_mpi.cli.session import PATH, run_file_arguments, session


@click.command()
@run_file_arguments
@click.option("-o", "--output", type=PATH, metavar="OUT.h5", help="The results file.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, or extend finished results.")
@click.option("--force", is_flag=True, help="Replace existing results.")
def run(path: Path, overrides: tuple[str, ...], output: Path | None, resume: bool, force: bool) -> None:
    """Fit, propagate and analyse, alone or under mpiexec or srun."""
    with session(path, overrides, stoppable=True) as (run_file, coordinator):
        from dle_mpi.store.checkpoint import Output
        from dle_mpi.workflow.job import run_job

        target = Output(output or run_file.output())
        run_job(run_file, target, resume, force, coordinator)
    if coordinator.team.is_root:
        from dle_mpi.cli.summary import print_summary
        from dle_mpi.store.results import load

        print_summary(load(target.results), target.results)
