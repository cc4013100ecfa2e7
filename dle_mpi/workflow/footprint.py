"""The memory and the disk space that a run will take, from its settings and the size of its input.

The factors count the arrays that the stages hold at once, and were checked against measured peaks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dle_mpi.data.averaged import AveragedTable
from dle_mpi.model.fitting import cells_for
from dle_mpi.model.regression import row_width
from dle_mpi.model.source import INTEGER_ROWS
from dle_mpi.model.triplets import sums_width
from dle_mpi.observables.base import Observer
from dle_mpi.workflow.inputs import Origin
from dle_mpi.workflow.request import DEFAULT_STEPS, Request

PROCESS_BYTES = 150e6  # Python, the libraries, the kernels and the buffers of one rank
_FILE_OVERHEAD = 100e3
_SPOOL_RECORD = 36

# The parts, named for a message with the settings that shrink them.
_RANKS = "the processes themselves (ranks per node)"
_INPUT = "the input frames (data.files, data.columns or system.training)"
_MODEL = "the model and its fit (model.preaverage, model.window, model.fields)"
_WALKERS = "the walkers (run.trajectories, the number of states)"
_SUMS = "the observers' sums ([observe], ranks per node)"
_REPLICATES = "the bootstrap replicates ([uncertainty], ranks per node)"
_FRAMES = "the stored trajectories (trajectory_stride)"


class Share(NamedTuple):
    """Bytes: on the root's node only, on every node, and for each rank."""

    root: float = 0.0
    node: float = 0.0
    rank: float = 0.0

    def on(self, ranks: int, with_root: bool) -> float:
        return self.root * with_root + self.node + self.rank * ranks


@dataclass(frozen=True)
class Footprint:
    """The peak of memory is that of one of the `phases`. `shared` is what lies in MPI's shared memory. The rest
    is on the disk: `results` includes the stored `frames`, which are in the `spool` too until the end."""

    phases: Sequence[dict[str, Share]]
    shared: float
    results: float = 0.0
    checkpoint: float = 0.0
    spool: float = 0.0

    def memory(self, ranks: int, with_root: bool) -> dict[str, float]:
        """The parts of the peak on a node with so many ranks."""
        phases = [{name: share.on(ranks, with_root) for name, share in phase.items()} for phase in self.phases]
        return max(phases, key=lambda parts: sum(parts.values()))

    @property
    def disk(self) -> float:
        """The peak: the last checkpoint stays until the next file is whole."""
        return self.spool + self.checkpoint + self.results


class _Fit(NamedTuple):
    """Bytes of the input frames, of the model, at the peak of the fit, and of one rank's grid as it is built."""

    frames: float = 0.0
    model: float = 0.0
    peak: float = 0.0
    grid: float = 0.0


def _input_size(origin: Origin) -> tuple[int, int]:
    """Runs and frames."""
    if origin.facts is not None:
        return origin.facts["runs"], origin.facts["frames"]
    training = origin.settings.system.training if origin.settings.system else None
    return (training.runs, training.runs * training.frames) if training else (0, 0)


def _fit_size(origin: Origin) -> _Fit:
    if not origin.fitted:
        return _Fit()
    settings, d, lag = origin.settings.model, len(origin.space), origin.settings.lag
    runs, frames = _input_size(origin)
    triplets = group = max(frames - 2 * lag * runs, 1)
    if isinstance(origin.data, AveragedTable):
        triplets = points = len(origin.data.x)
    else:
        if settings.time_dependent:
            group = runs * (2 * settings.window + 1)
            triplets = max(triplets * (2 * settings.window + 1) // lag, 1)
        points = math.ceil(triplets * min((cells_for(settings.preaverage, group, d) or group) / group, 1))
    resampled = settings.noise == "resampled"
    sums = 8 * sums_width(d) * points if points < triplets or not runs else 16 * d * triplets
    model: float = (8 * d + 28) * points + sums + 8 * d * triplets * resampled
    scratch: float = max(8 * d + 8, 16) * triplets + (90 + 24 * d) * points
    if origin.reference is not None:
        scratch = 0
    if d == 1 and not settings.time_dependent:
        model, scratch = model + (84 + 16 * resampled) * points, max(scratch, 380 * points)
    elif settings.fields == "table":
        ranges = resampled * (8 + 3 * settings.k * points / triplets)
        model += 2 * (4 * (row_width(d) + d) + ranges) * points  # the ranks' pieces, and the whole
    return _Fit(8.0 * d * frames, model, model + scratch, (8 * d + 4) * points)


def _fit_phases(origin: Origin, fit: _Fit, ranks: int) -> tuple[list[dict[str, Share]], float]:
    """Generating, fitting and what then stays; and the bytes in shared memory."""
    base = {_RANKS: Share(rank=PROCESS_BYTES)}
    generated, copied = origin.system is not None, ranks > 1
    frames = Share(node=fit.frames) if generated else Share(root=fit.frames)
    phases = [
        base | {_INPUT: frames._replace(rank=fit.frames / ranks * (generated and copied))},
        base | {_INPUT: frames, _MODEL: Share(root=max(fit.peak, 2 * fit.model * copied))},
        base | {_INPUT: frames, _MODEL: Share(node=fit.model, rank=fit.grid)},
    ]
    return phases, fit.model + fit.frames * generated


def fit_footprint(origin: Origin, ranks: int) -> Footprint:
    """Of fitting and saving a model. On the root."""
    fit = _fit_size(origin)
    phases, shared = _fit_phases(origin, fit, ranks)
    saved = fit.frames + fit.model + _FILE_OVERHEAD
    phases[-1]["the saved file, which is put together in memory (data.files)"] = Share(root=saved)
    return Footprint(phases, shared, saved)


def _sums_size(observers: Sequence[Observer]) -> float:
    """Zeros take no memory until they are written to, but even their addresses may be refused."""
    size = 0.0
    for observer in observers:
        try:
            size += sum(getattr(value, "nbytes", 0) for value in observer.sums().values())
        except MemoryError as error:
            size += 8.0 * math.prod(getattr(error, "shape", (2**40,)))
    return size


def _walker_size(observers: Sequence[Observer], d: int) -> float:
    own = 8 * (2 * d + 3 + INTEGER_ROWS)
    return own + sum(value.nbytes for observer in observers for value in observer.state(1).values())


def run_footprint(request: Request, ranks: int, in_memory: bool = False) -> Footprint:
    """Of a whole run on so many ranks, whose stored trajectories may stay `in_memory`. On the root."""
    origin, d = request.origin, len(request.origin.space)
    settings, fit, (runs, frames) = origin.settings, _fit_size(origin), _input_size(origin)
    steps = request.steps or DEFAULT_STEPS
    if request.steps is None and settings.model.time_dependent:
        steps = max(frames // max(runs, 1) // settings.lag, 1)
    # Times in [observe] are checked against the true length later, which may be more than this guess.
    longest = request.steps or max(steps, frames if settings.model.time_dependent else 0)
    plan = request.plan(np.outer([0.0, 1.0], np.ones(d)), longest, longest)
    observers, walkers, stride = plan.observers(), settings.run.trajectories, settings.output.trajectory_stride
    sums, walker = _sums_size(observers), _walker_size(observers, d)
    stored = 8.0 * d * walkers * (steps // stride + 1) if stride else 0.0
    sources = 1 + bool(runs) * (1 + settings.observe.checks)

    phases, shared = _fit_phases(origin, fit, ranks)
    running = phases[-1]
    # The root gathers all walkers, sorts them and puts the file together, while it holds the last snapshot.
    running[_WALKERS] = Share(root=(3 * walkers + runs) * walker, rank=walkers * walker / ranks)
    running[_SUMS] = Share(root=(2 + 2 * sources) * sums, rank=sums)
    if in_memory:
        running[_FRAMES] = Share(root=2 * stored, node=stored * (ranks > 1), rank=stored / ranks)
    outcomes = 0.0
    if replicates := settings.uncertainty.replicates:
        outcomes = 8.0 * replicates * (d * (settings.observe.bins + 400) + len(request.cores) ** 2)
        own = (settings.uncertainty.trajectories or walkers) * _walker_size(plan.stationary(), d)
        copy, busy = fit.frames * (ranks > 1 and origin.system is None), min(replicates / ranks, 1)
        running[_REPLICATES] = Share(3 * (outcomes + own * busy * ranks), copy, (fit.frames + fit.peak + own) * busy)
        shared += copy
    small = _FILE_OVERHEAD + walkers * (walker + 8 * len(request.cores)) + (1 + sources) * sums + outcomes
    spool = stored + _SPOOL_RECORD * walkers * bool(stride)
    return Footprint(phases, shared + stored * in_memory, small + stored, small, spool)
