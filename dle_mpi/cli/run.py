"""`dle run`: the whole job."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from dle_mpi.cli.session import PATH, run_file_arguments, session

if TYPE_CHECKING:
    from dle_mpi.workflow.forecast import Forecast


@click.command()
@run_file_arguments
@click.option("-o", "--output", type=PATH, metavar="OUT.h5", help="The results file.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, or extend finished results.")
@click.option("--force", is_flag=True, help="Replace existing results.")
@click.option("--dry-run", is_flag=True, help="Fit, time a short trial, and print time, memory and output size.")
def run(path: Path, overrides: tuple[str, ...], output: Path | None, resume: bool, force: bool, dry_run: bool) -> None:
    """Fit, propagate and analyse, alone or under mpiexec or srun."""
    with session(path, overrides, stoppable=True) as (run_file, coordinator):
        from dle_mpi.store.checkpoint import Output
        from dle_mpi.workflow.forecast import forecast
        from dle_mpi.workflow.job import run_job

        target = Output(output or run_file.output())
        if dry_run:
            expected = forecast(run_file, target, resume, coordinator)
        else:
            run_job(run_file, target, resume, force, coordinator)
    if not coordinator.team.is_root:
        return
    if dry_run:
        _print_forecast(expected, target.results)
    else:
        from dle_mpi.cli.summary import print_summary
        from dle_mpi.store.results import load

        print_summary(load(target.results), target.results)


def _print_forecast(expected: "Forecast", path: Path) -> None:
    from dle_mpi.cli.failures import printable
    from dle_mpi.cli.progress import duration
    from dle_mpi.cli.summary import table
    from dle_mpi.workflow.resources import size_text

    seconds, memory, footprint = expected.seconds, expected.memory, expected.footprint
    stages = ", ".join(f"{name} {duration(value)}" for name, value in seconds.items())
    name, size = max(memory.parts.items(), key=lambda part: part[1])
    work = duration(expected.steps / expected.rate)
    rows = [
        ["Time", f"{duration(sum(seconds.values()))} on {expected.ranks} rank(s): {stages}"],
        ["", f"{expected.steps:.3g} steps at {expected.rate:.3g} per second and rank, or {work} of one core"],
        ["Memory", f"{size_text(memory.total)} on a node with {memory.ranks} rank(s)"],
        ["", f"{size_text(size)} of it for {name}; {memory.keeper} {size_text(memory.limit)}"],
        ["Output", f"{size_text(footprint.results)} in {path}"],
        ["", f"up to {size_text(footprint.disk)} during the run; {size_text(expected.free_disk)} is free"],
    ]
    if expected.ranks > expected.walkers:
        rows.append(["Idle", f"{expected.ranks - expected.walkers} rank(s) get no trajectory; raise run.trajectories"])
    click.echo(printable("\n".join(["Dry run; nothing was written. Expect about:", *table(rows, "<<")])))
