"""The stages of a run on a prepared model: the ensemble, the comparison with the data, and the bootstrap."""

import platform
from dataclasses import asdict, replace
from typing import Any

import h5py
import numba
import numpy as np

from dle_mpi.data.trajectories import Trajectories
from dle_mpi.dynamics.ensemble import Sink
from dle_mpi.model.fitted import FittedModel
from dle_mpi.model.source import LOST, STEP
from dle_mpi.observables.base import Quantity, Tree
from dle_mpi.store.checkpoint import RunState
from dle_mpi.store.hdf5 import Block, Meta, under, writes_collectively
from dle_mpi.version import __version__
from dle_mpi.workflow.analysis import Analysis, analyse
from dle_mpi.workflow.bootstrap import Bootstrap, intervals
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.fitting import Subject, recipe_of
from dle_mpi.workflow.inputs import data_everywhere
from dle_mpi.workflow.matching import matched_task
from dle_mpi.workflow.propagation import SharedEnsemble, propagate
from dle_mpi.workflow.request import Request
from dle_mpi.workflow.resuming import replicate_size
from dle_mpi.workflow.streams import MATCHED
from dle_mpi.workflow.verdict import judge

# A short run does not spend more on the comparison with the data than on itself, beyond this many steps.
_LEAST_MATCHED_STEPS = 200_000


class Simulation:
    """`state` is where the run starts from; its snapshot of the ensemble counts on the root only. Methods are
    collective unless they say otherwise."""

    def __init__(
        self, subject: Subject, request: Request, state: RunState, coordinator: Coordinator, sink: Sink | None
    ) -> None:
        self.subject, self.state, self.coordinator = subject, state, coordinator
        self.settings, model = subject.origin.settings, subject.model
        self.steps = request.steps_for(model)
        self.plan = request.plan(model.extent, state.ledger.horizon, self.steps)
        self.task = request.task(model, self.plan.observers())
        size = replicate_size(self.settings, model, self.steps)
        if size != state.ledger.replicate_size:
            state.replicates, state.running, state.ledger.replicate_size = {}, {}, size
        with coordinator.stage("analyse", "Analysing the input"):
            self.analysis = coordinator.on_root(lambda: analyse(subject, self.plan)) or Analysis({})
        with coordinator.stage("start", "Starting the walkers"):
            self.ensemble = SharedEnsemble(self.task, coordinator, state.main, sink if self.task.stride else None)
        self._matched: Tree = {}
        self._bootstrap: Bootstrap | None = None

    def run(self) -> None:
        coordinator, subject, settings = self.coordinator, self.subject, self.settings
        with coordinator.stage("propagate", "Propagating"):
            self.ensemble.run()
        if settings.observe.checks and subject.run_steps.any():
            with coordinator.stage("compare", "Comparing with the data"):
                observers = replace(self.plan, steps=int(subject.run_steps.max())).observers(driven=False)
                most = max(self.task.total_steps, _LEAST_MATCHED_STEPS)
                task = matched_task(subject.model, subject.run_steps, observers, self.task.seed, MATCHED, most)
                self._matched = propagate(task, coordinator)
        if settings.uncertainty.replicates:
            with coordinator.stage("bootstrap", "Bootstrap replicates"):
                self._bootstrap = self._make_bootstrap()
                self._bootstrap.run()

    def _make_bootstrap(self) -> Bootstrap:
        data = data_everywhere(self.subject.origin, self.coordinator.team).data
        assert isinstance(data, Trajectories)
        walkers, steps = self.state.ledger.replicate_size
        plan = replace(self.plan, steps=steps, settings=self.plan.settings.model_copy(update={"pairs": []}))
        task = replace(self.task, walkers=walkers, steps=np.array([steps]), observers=plan.stationary(), stride=0)
        replicates = self.settings.uncertainty.replicates
        return Bootstrap(task, data, recipe_of(self.settings), replicates, self.state, self.coordinator)

    def collect(self) -> None:
        """Reduces the sums and gathers the walkers into the root's `state`."""
        self.state.main, self.state.ledger.steps = self.ensemble.snapshot(), self.steps
        if self._bootstrap is not None:
            self._bootstrap.collect(self.state)

    def results(self, finished: bool) -> tuple[Tree, Meta]:
        """On the root, after `collect`."""
        main, origin = self.state.main, self.subject.origin
        assert main is not None
        model = self.task.results(main.sums, main.walkers)
        tree = self.analysis.tree | under("model", model) | under("matched", self._matched)
        if finished and self.settings.uncertainty.replicates:
            tree |= under("uncertainty", intervals(self.state.replicates, model, origin.time_unit))
        if finished and self.task.stride:
            tree["trajectories/length"] = Quantity(main.walkers["integers"][:, STEP] // self.task.stride + 1, "1")
        return tree, self._meta(finished) | {"verdict": asdict(judge(self.subject, self.analysis, tree))}

    def frames_shape(self) -> tuple[int, int, int]:
        """Of the stored trajectories. Not collective."""
        return self.task.walkers, self.steps // self.task.stride + 1, len(self.subject.model.space)

    def runaway_blocks(self) -> list[Block]:
        """A walker that ran away holds its last position in the stored frames that it did not reach. On the
        root, after `collect`."""
        if self.state.main is None:
            return []
        walkers, (_, frames, d), blocks = self.state.main.walkers, self.frames_shape(), []
        for index in np.flatnonzero(walkers["integers"][:, LOST]).tolist():
            for first in range(int(walkers["integers"][index, STEP]) // self.task.stride + 1, frames, 1 << 18):
                shape = min(frames - first, 1 << 18), d
                blocks.append((index, first, np.broadcast_to(walkers["reals"][index, :d], shape)))
        return blocks

    def _meta(self, finished: bool) -> Meta:
        origin, model, team = self.subject.origin, self.subject.model, self.coordinator.team
        facts: dict[str, Any] | None = origin.facts
        if facts is not None and isinstance(model, FittedModel):
            facts = facts | {"points": model.reference.points, "preaveraged": model.reference.averaged}
        libraries = {"numpy": np.__version__, "numba": numba.__version__, "h5py": h5py.__version__}
        return {
            "kind": "results" if finished else "checkpoint",
            "finished": finished,
            "ranks": team.size,
            "step": model.step,
            "time_unit": origin.time_unit,
            "columns": list(origin.space.columns),
            "periodic": {name: list(ends) for name, ends in origin.space.periodic.items()},
            "units": dict(origin.space.units),
            "states": list(self.settings.states),
            "rescale": model.rescale.tolist(),
            "substeps": model.substeps,
            "kT": model.kT,
            "calibration": self.subject.calibration,
            "run": {"trajectories": self.task.walkers, "steps": self.steps, "stride": self.task.stride},
            "settings": self.settings.tables(),
            "input": facts,
            "versions": {"dle_mpi": __version__, "python": platform.python_version(), **libraries},
            "writer": "mpio" if finished and writes_collectively(team) else "serial",
            "timings": dict(self.coordinator.timings),
        }
