"""A dry run: everything up to the propagation, then a short trial of it. Nothing is written."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from dle_mpi.dynamics.ensemble import Ensemble, Task
from dle_mpi.model.source import STEP
from dle_mpi.store.checkpoint import Output
from dle_mpi.workflow.analysis import analyse
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.footprint import Footprint
from dle_mpi.workflow.job import set_up
from dle_mpi.workflow.propagation import compile_task
from dle_mpi.workflow.resources import NodeNeed
from dle_mpi.workflow.resuming import replicate_size, require_inputs_spared, require_usable_output
from dle_mpi.workflow.runfile import RunFile

_WARM_UP_SECONDS, _TRIAL_SECONDS = 0.1, 1.5
_TRIAL_WALKERS = 1024


@dataclass(frozen=True)
class Forecast:
    """`seconds` are by stage on `ranks` ranks. `rate` is the steps per second of one rank, and `steps` those left."""

    ranks: int
    walkers: int
    steps: int
    rate: float
    seconds: dict[str, float]
    footprint: Footprint
    memory: NodeNeed
    free_disk: float


def forecast(run_file: RunFile, output: Output, resume: bool, coordinator: Coordinator) -> Forecast:
    """Collective. Refuses what the run would refuse, except that the output may exist."""
    team = coordinator.team
    coordinator.from_root(lambda: require_usable_output(output, resume, force=True))
    coordinator.from_root(lambda: require_inputs_spared(run_file, output))
    job = set_up(run_file, output, resume, coordinator)
    model, settings, state = job.subject.model, job.subject.origin.settings, job.state
    plan = job.request.plan(model.extent, state.ledger.horizon, job.steps)
    task = job.request.task(model, plan.observers())
    with coordinator.stage("analyse", "Analysing the input"):
        coordinator.on_root(lambda: analyse(job.subject, plan))
    seconds = {"set-up": sum(coordinator.timings.values())}
    with coordinator.stage("trial", "Timing a short trial"):
        compile_task(task, coordinator)
        rates = team.allgather(coordinator.each(lambda: _steps_per_second(task, len(team.part(task.walkers)))))
    steps = task.total_steps - team.broadcast(int(state.main.walkers["integers"][:, STEP].sum()) if state.main else 0)
    rate = sum(rates) / np.count_nonzero(rates)
    seconds["propagation"] = steps / sum(rates)
    if wanted := settings.uncertainty.replicates:
        size = replicate_size(settings, model, job.steps)
        left = wanted - len(state.replicates) * (size == state.ledger.replicate_size)
        refit = coordinator.timings["fit"] + coordinator.timings.get("tabulate", 0.0) * team.size
        seconds["bootstrap"] = math.ceil(left / team.size) * (refit + math.prod(size) / rate)
    return Forecast(team.size, task.walkers, steps, rate, seconds, job.footprint, job.memory, job.free_disk)


def _steps_per_second(task: Task, walkers: int) -> float:
    """With as many walkers as this rank will have, since few fill no vector. All ranks try at once, as they
    will compete for memory."""
    if not walkers:
        return 0.0
    trial, sink = replace(task, walkers=min(walkers, _TRIAL_WALKERS)), (lambda *_: None) if task.stride else None
    Ensemble.whole(trial, sink).work(time.monotonic() + _WARM_UP_SECONDS)
    start = time.monotonic()
    ensemble = Ensemble.whole(trial, sink)
    ensemble.work(start + _TRIAL_SECONDS)
    return max(int(ensemble.walkers["integers"][:, STEP].sum()), 1) / (time.monotonic() - start)
