"""A run file's whole job: from its input to the results file, through any number of checkpoints."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from dle_mpi.errors import InputError
from dle_mpi.observables.base import Tree
from dle_mpi.store.checkpoint import Ledger, Output, RunState
from dle_mpi.store.hdf5 import Block, Frames, Meta, write_file, write_sealed
from dle_mpi.store.spool import Spool, spooled_blocks, stored_blocks
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.fitting import prepare
from dle_mpi.workflow.inputs import open_origin, with_training_data
from dle_mpi.workflow.request import make_request
from dle_mpi.workflow.resuming import earlier_state, identity_of, require_usable_output
from dle_mpi.workflow.runfile import RunFile
from dle_mpi.workflow.settings import UncertaintySettings
from dle_mpi.workflow.simulation import Simulation

# Writing more stored values than this takes long enough to deserve a checkpoint first.
_LONG_WRITE = 1 << 25


def run_job(run_file: RunFile, output: Output, resume: bool, force: bool, coordinator: Coordinator) -> None:
    """Collective. Raises `Stopped` after a signal."""
    team = coordinator.team
    coordinator.from_root(lambda: require_usable_output(output, resume, force))
    origin = open_origin(run_file, coordinator)
    request = coordinator.together(lambda: make_request(origin))
    origin = with_training_data(origin, coordinator)
    identity = identity_of(origin)

    earlier = coordinator.on_root(lambda: earlier_state(output, identity)) if resume else None
    state, finished = earlier or (None, False)
    others, finished = team.broadcast((state and replace(state, main=None), finished))
    state = state or others
    if state is not None and request.steps is not None and request.steps < state.ledger.steps:
        raise InputError(
            f"Cannot resume {output.results}: it is a run of {state.ledger.steps} steps, and run.steps is now "
            f"{request.steps}. A run can only grow; choose another output with -o for a shorter one."
        )

    subject = prepare(origin, coordinator)
    steps = request.steps_for(subject.model)
    if state is None:
        state = RunState(Ledger(identity, steps, steps))
    elif finished and _nothing_to_add(state, steps, origin.settings.uncertainty):
        coordinator.monitor.say(f"{output.results} is already finished.")
        return
    else:
        coordinator.monitor.say(f"Resuming from {output.results if finished else output.checkpoint}.")
    spool = Spool(output.spool)
    simulation = Simulation(subject, request, state, coordinator, spool.add)
    if others is None or finished:
        coordinator.from_root(lambda: _remove_leftovers(output))
    writer = _Writer(simulation, output, spool)
    with coordinator.saving(writer.checkpoint, origin.settings.output.checkpoint_seconds):
        simulation.run()
    with coordinator.stage("write", f"Writing {output.results}"):
        writer.finish()


def _nothing_to_add(state: RunState, steps: int, wanted: UncertaintySettings) -> bool:
    walkers, replicate_steps = state.ledger.replicate_size
    same_size = (wanted.trajectories or walkers, wanted.steps or replicate_steps) == (
        walkers,
        replicate_steps,
    )
    return steps == state.ledger.steps and len(state.replicates) == wanted.replicates and same_size


def _remove_leftovers(output: Output) -> None:
    """The checkpoint goes first, since it is of no use without its frames."""
    with contextlib.suppress(FileNotFoundError):
        output.checkpoint.unlink()
    shutil.rmtree(output.spool, ignore_errors=True)


class _Writer:
    """Its methods are collective."""

    def __init__(self, simulation: Simulation, output: Output, spool: Spool) -> None:
        self.simulation, self.output, self.spool = simulation, output, spool
        self.coordinator, self.state = simulation.coordinator, simulation.state
        self._earlier_spools = dict(self.state.ledger.spools)

    def checkpoint(self) -> None:
        self.simulation.collect()
        own = self.coordinator.together(self.spool.commit)
        for lengths in self.coordinator.team.gather(own):
            self.state.ledger.spools |= lengths
        self.coordinator.from_root(lambda: write_sealed(self.output.checkpoint, *self._content(False)))

    def finish(self) -> None:
        simulation, team, frames = self.simulation, self.coordinator.team, None
        stride = simulation.task.stride
        if stride and np.prod(simulation.frames_shape(), dtype=float) > _LONG_WRITE:
            self.checkpoint()
        simulation.collect()
        tree, meta = self.coordinator.together(lambda: self._content(True) if team.is_root else ({}, {}))
        if stride:
            frames = Frames(simulation.frames_shape(), stride * simulation.subject.model.step, self._blocks())
        write_file(self.output.results, tree, meta, frames, team)
        self.coordinator.from_root(lambda: _remove_leftovers(self.output))

    def _content(self, finished: bool) -> tuple[Tree, Meta]:
        (tree, meta), (arrays, record) = self.simulation.results(finished), self.state.packed()
        return tree | arrays, meta | record

    def _blocks(self) -> Iterator[Block]:
        """This rank's own frames, and its share of those from before the run was resumed or extended."""
        team, simulation = self.coordinator.team, self.simulation
        earlier = dict(sorted(self._earlier_spools.items())[team.rank :: team.size])
        inherited: Iterator[Block] = iter(())
        if frames := self.state.ledger.inherited_frames:
            inherited = stored_blocks(self.output.results, team.part(simulation.task.walkers), frames)
        spooled = spooled_blocks(self.output.spool, earlier | self.spool.written())
        return chain(inherited, spooled, self.spool.in_memory(), simulation.runaway_blocks())
