"""A run file's whole job: from its input to the results file, through any number of checkpoints."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dle_mpi.errors import InputError
from dle_mpi.store.checkpoint import Ledger, Output, RunState
from dle_mpi.store.lock import OutputLock
from dle_mpi.store.spool import Spool
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.fitting import Subject, prepare
from dle_mpi.workflow.footprint import Footprint
from dle_mpi.workflow.inputs import open_origin, with_training_data
from dle_mpi.workflow.request import Request, make_request
from dle_mpi.workflow.resources import NodeNeed, require_disk, require_memory_for_run, require_readable_input
from dle_mpi.workflow.resuming import (
    earlier_state,
    identity_of,
    replicate_size,
    require_inputs_spared,
    require_usable_output,
)
from dle_mpi.workflow.runfile import RunFile
from dle_mpi.workflow.simulation import Simulation
from dle_mpi.workflow.writer import Writer


@dataclass(frozen=True)
class Job:
    """A job that has passed all checks. It starts from `state`, which comes from the file `source` if any."""

    request: Request
    subject: Subject
    steps: int
    state: RunState
    source: Path | None
    footprint: Footprint
    memory: NodeNeed
    free_disk: float

    def adds_nothing(self) -> bool:
        """To a finished `state`."""
        settings, ledger = self.subject.origin.settings, self.state.ledger
        wanted = settings.uncertainty.replicates
        same_size = not wanted or ledger.replicate_size == replicate_size(settings, self.subject.model, self.steps)
        return self.steps == ledger.steps and len(self.state.replicates) == wanted and same_size


def run_job(run_file: RunFile, output: Output, resume: bool, force: bool, coordinator: Coordinator) -> None:
    """Collective. Raises `Stopped` after a signal."""
    coordinator.from_root(lambda: require_usable_output(output, resume, force=True))
    coordinator.from_root(lambda: require_inputs_spared(run_file, output))
    with locked(output, coordinator) as lock:
        coordinator.from_root(lambda: require_usable_output(output, resume, force))
        job = set_up(run_file, output, resume, coordinator)
        settings, state = job.subject.origin.settings, job.state

        def tidy(keep: RunState | None) -> None:
            lock.confirm()
            output.remove_leftovers(keep)

        if job.source == output.results and job.adds_nothing():
            coordinator.from_root(lambda: tidy(None))
            coordinator.monitor.say(f"{output.results} is already finished.")
            return
        if job.source:
            coordinator.monitor.say(f"Resuming from {job.source}.")
        if not settings.uncertainty.replicates:
            state.replicates, state.running = {}, {}
        spool = Spool(output.spool)
        simulation = Simulation(job.subject, job.request, state, coordinator, spool.add)
        coordinator.from_root(lambda: tidy(state if job.source == output.checkpoint else None))
        writer = Writer(simulation, output, spool, lock)
        with coordinator.saving(writer.checkpoint, settings.output.checkpoint_seconds):
            simulation.run()
        with coordinator.stage("write", f"Writing {output.results}"):
            writer.finish()
        coordinator.from_root(lambda: tidy(None))


@contextlib.contextmanager
def locked(output: Output, coordinator: Coordinator) -> Iterator[OutputLock]:
    """Collective; it is the root that holds the lock."""
    lock = OutputLock(output)
    try:
        coordinator.on_root(lock.acquire)
        yield lock
    finally:
        lock.release()


def set_up(run_file: RunFile, output: Output, resume: bool, coordinator: Coordinator) -> Job:
    """Reads, checks and fits, with whatever can be refused coming first. Collective; writes nothing."""
    coordinator.from_root(lambda: require_readable_input(run_file))
    origin = open_origin(run_file, coordinator)
    request = coordinator.together(lambda: make_request(origin))
    footprint, memory = require_memory_for_run(request, coordinator)
    free = coordinator.from_root(lambda: require_disk(footprint, output.results, output.reusable_bytes(resume)))
    origin = with_training_data(origin, coordinator)
    identity = identity_of(origin)

    earlier = coordinator.on_root(lambda: earlier_state(output, identity)) if resume else None
    state, source = earlier or (None, None)
    others, source = coordinator.team.broadcast((state and replace(state, main=None), source))
    state = state or others
    if state is not None and request.steps is not None:
        _require_no_shorter(state, request.steps, output)
    subject = prepare(origin, coordinator)
    steps = request.steps_for(subject.model)
    state = state or RunState(Ledger(identity, steps, steps))
    _require_no_shorter(state, steps, output)
    return Job(request, subject, steps, state, source, footprint, memory, free)


def _require_no_shorter(state: RunState, steps: int, output: Output) -> None:
    if steps < state.ledger.steps:
        raise InputError(
            f"Cannot resume {output.results}: it is a run of {state.ledger.steps} steps, and run.steps is now "
            f"{steps}. A run can only grow; choose another output with -o for a shorter one."
        )
