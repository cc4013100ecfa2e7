"""An ensemble shared among the ranks. Ranks that run out of work take over walkers from those with most."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dle_mpi.dynamics.ensemble import Ensemble, Sink, Task, join_walkers, pick_walkers
from dle_mpi.jit.vector import LANES
from dle_mpi.observables.base import Tree
from dle_mpi.observables.replay import empty_sums
from dle_mpi.store.checkpoint import Snapshot
from dle_mpi.workflow.coordinator import SLICE_SECONDS, Coordinator

_SHORTEST_SLICE = 0.005


class Load(NamedTuple):
    """What a rank has left: steps, unfinished walkers, and the seconds they will take."""

    steps: int
    walkers: int
    seconds: float


def plan_moves(loads: Sequence[Load], quantum: int) -> list[tuple[int, int, int]]:
    """(giver, taker, walkers): each rank that is about to idle takes half of a busy one's walkers. Tables step
    `quantum` walkers for the price of one, so only whole groups move."""
    takers = [rank for rank, load in enumerate(loads) if load.seconds < _SHORTEST_SLICE]
    givers = [rank for rank, load in enumerate(loads) if load.seconds > 3 * _SHORTEST_SLICE and load.walkers > quantum]
    givers.sort(key=lambda rank: -loads[rank].seconds)
    return [
        (giver, taker, -(-loads[giver].walkers // quantum) // 2 * quantum)
        for giver, taker in zip(givers, takers, strict=False)
    ]


def compile_task(task: Task, coordinator: Coordinator) -> None:
    trial = replace(task, walkers=1, steps=np.array([2]))
    coordinator.compile(lambda: Ensemble.whole(trial).work())


def restored(task: Task, snapshot: Snapshot) -> Snapshot:
    """A snapshot that a shorter run may have taken, adapted to the task."""
    sums = empty_sums(task.observers)
    for key, saved in snapshot.sums.items():
        if isinstance(saved, np.ndarray):
            sums[key][: len(saved)] = saved
        else:
            sums[key] = saved
    for observer in task.observers:
        observer.extend(snapshot.walkers)
    return Snapshot(snapshot.walkers, sums)


class SharedEnsemble:
    """`snapshot` counts on the root only. All methods are collective."""

    def __init__(
        self, task: Task, coordinator: Coordinator, snapshot: Snapshot | None = None, sink: Sink | None = None
    ) -> None:
        self.task, self.coordinator, team = task, coordinator, coordinator.team
        compile_task(task, coordinator)
        if not team.broadcast(snapshot is not None):
            part = team.part(task.walkers)
            indices = np.arange(part.start, part.stop)
            self.own = coordinator.each(lambda: Ensemble(task, task.new_walkers(indices), sink=sink))
            return
        sums = {}
        if snapshot is not None:
            snapshot = restored(task, snapshot)
            for rank in range(1, team.size):
                team.send(pick_walkers(snapshot.walkers, slice(rank, None, team.size)), rank)
            walkers, sums = pick_walkers(snapshot.walkers, slice(0, None, team.size)), snapshot.sums
        else:
            walkers = team.receive(0)
        self.own = coordinator.together(lambda: Ensemble(task, walkers, sums, sink))

    def run(self) -> None:
        team, total, seconds = self.coordinator.team, self.task.total_steps, _SHORTEST_SLICE
        while True:
            loads = self.coordinator.round(self._work, seconds)
            left = sum(load.steps for load in loads)
            self.coordinator.monitor.progress(total - left, total)
            if not left:
                return
            moves = plan_moves(loads, 1 if self.task.model.searches else LANES)
            for giver, taker, walkers in moves:
                if team.rank == giver:
                    team.send(self.own.give(walkers), taker)
                elif team.rank == taker:
                    self.own.take(team.receive(giver))
            # The next meeting is halfway to when the first rank should run out of work, since its pace may change.
            soonest = min(load.seconds for load in loads if load.steps)
            if moves:
                soonest = min(loads[giver].seconds / 2 for giver, _, _ in moves)
            seconds = min(max(soonest / 2, _SHORTEST_SLICE), SLICE_SECONDS)

    def snapshot(self) -> Snapshot | None:
        """The whole ensemble, on the root."""
        team = self.coordinator.team
        sums, parts = team.add_up(self.own.sums), team.gather(self.own.walkers)
        return Snapshot(join_walkers(parts), sums) if team.is_root else None

    def _work(self, deadline: float) -> Load:
        before, start = self.own.remaining().sum(dtype=float), time.monotonic()
        self.own.work(deadline)
        left = self.own.remaining()
        rate = max(before - left.sum(dtype=float), 1.0) / max(time.monotonic() - start, 1e-9)
        return Load(int(left.sum(dtype=float)), int(np.count_nonzero(left)), float(left.sum(dtype=float) / rate))


def propagate(task: Task, coordinator: Coordinator) -> Tree:
    """The results of a whole task, on the root; an empty tree elsewhere."""
    ensemble = SharedEnsemble(task, coordinator)
    ensemble.run()
    snapshot = ensemble.snapshot()
    return coordinator.together(lambda: task.results(snapshot.sums, snapshot.walkers) if snapshot else {})
