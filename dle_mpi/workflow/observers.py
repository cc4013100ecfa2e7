"""From [observe] to observers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dle_mpi.arrays import Floats, Ints
from dle_mpi.dynamics.drive import Term
from dle_mpi.errors import InputError, suggest
from dle_mpi.limits import MAX_TIME_POINTS
from dle_mpi.model.space import Space
from dle_mpi.observables.acf import Autocorrelation
from dle_mpi.observables.base import Observer
from dle_mpi.observables.cores import Cores
from dle_mpi.observables.evolution import Evolution, Samples, Work
from dle_mpi.observables.landscape import Landscapes
from dle_mpi.observables.pathways import Pathways
from dle_mpi.observables.signals import Signal
from dle_mpi.observables.two_time import MemoryKernel, TwoTime
from dle_mpi.observables.waiting import WaitingTimes
from dle_mpi.workflow.settings import ObserveSettings

_TIME_POINTS = 2000
# Curves against time keep their spacing when a run is extended, up to this many times its first length.
_GROWTH = 64
_MARGIN = 0.05


@dataclass(frozen=True)
class Plan:
    """Grids in space and time are laid out for `extent` and `horizon` steps, the same for model and data. The
    runs that are observed have up to `steps` steps."""

    settings: ObserveSettings
    space: Space
    step: float
    time_unit: str
    extent: Floats
    cores: Cores
    drive: Sequence[Term]
    horizon: int
    steps: int

    def ranges(self) -> Floats:
        """Of the landscapes: the model's extent with a margin, and wherever a spring goes."""
        ranges = self.extent.copy()
        for term in self.drive:
            if term.constant:
                path = term.control(np.clip([0.0, *term.times, np.inf], 0, self.horizon * self.step))
                low, high = ranges[:, term.coordinate]
                ranges[:, term.coordinate] = min(low, path.min()), max(high, path.max())
        ranges += np.outer([-_MARGIN, _MARGIN], ranges[1] - ranges[0])
        for name, ends in {**self.space.periodic, **self.settings.ranges}.items():
            if not ends[0] < ends[1]:
                raise InputError(f"observe.ranges.{name} is {list(ends)}. Give [low, high] with low < high.")
            ranges[:, self.space.index(name, "observe.ranges")] = ends
        return ranges

    def stationary(self) -> list[Observer]:
        """Waiting times, landscapes and ACFs: what bootstrap replicates need."""
        return self._stationary(self._signal(False), self._signal(True))

    def observers(self, driven: bool = True) -> list[Observer]:
        """All of them; without the work for runs that are not `driven` by this program."""
        settings, unit = self.settings, self.time_unit
        position, velocity = self._signal(False), self._signal(True)
        observers = self._stationary(position, velocity)
        stride, last = -(-self.horizon // _TIME_POINTS), min(self.steps, _GROWTH * self.horizon)
        if settings.evolution or settings.two_time or self.drive:
            observers.append(Evolution(position, last, stride, unit))
        if self.drive and driven:
            observers.append(Work(self.step, last, stride, unit))
        if settings.samples:
            shown = self.horizon if driven else self.steps
            spacing = max(-(-shown // _TIME_POINTS), 1)
            observers.append(Samples(len(self.space), settings.samples, self.step, shown, spacing, unit))
        self.biased_steps()
        return observers + self._two_time(position, velocity) + self._pathways()

    def biased_steps(self) -> Ints:
        """The steps at which the biased landscape is given."""
        if self.settings.biased_times is not None and not self.drive:
            raise InputError("observe.biased_times needs a [drive]. Add one, or remove the key.")
        return self._steps_at(self.settings.biased_times, "observe.biased_times", np.linspace(0, 1, 5))

    def _signal(self, velocity: bool) -> Signal:
        return Signal(self.space, self.extent, self.step, velocity)

    def _stationary(self, position: Signal, velocity: Signal) -> list[Observer]:
        settings = self.settings
        pairs = list(combinations(range(min(len(self.space), 3)), 2))
        if settings.pairs is not None:
            pairs = [
                (self.space.index(a, "observe.pairs"), self.space.index(b, "observe.pairs")) for a, b in settings.pairs
            ]
        observers: list[Observer] = [Landscapes(self.ranges(), settings.bins, pairs, settings.bins_2d)]
        if len(self.cores):
            observers.append(WaitingTimes(self.cores, self.step, self.time_unit))
        for wanted, signal in ((settings.acf, position), (settings.velocity_acf, velocity)):
            if wanted:
                observers.append(Autocorrelation(signal, self.steps, self.time_unit))
        return observers

    def _steps_at(self, times: Sequence[float] | None, key: str, shares: Sequence[float] | Floats) -> Ints:
        """The given times in steps, or else these shares of the run."""
        if times is None:
            return np.unique(np.rint(np.multiply(shares, self.horizon))).astype(np.int64)
        if not 0 < len(times) <= MAX_TIME_POINTS or max(times) / self.step > self.horizon + 0.5:
            raise InputError(
                f"{key}: give from 1 to {MAX_TIME_POINTS} times within the run, which ends at "
                f"{self.horizon * self.step:g} {self.time_unit}."
            )
        return np.rint(np.array(times) / self.step).astype(np.int64)

    def _spacing(self, span: float, points: int) -> tuple[int, int]:
        """The number and stride of at most `points` frames that cover `span` steps."""
        steps = max(round(min(span, self.horizon)), 1)
        stride = -(-steps // (points - 1))
        return steps // stride + 1, stride

    def _two_time(self, position: Signal, velocity: Signal) -> list[Observer]:
        observers: list[Observer] = []
        if wanted := self.settings.two_time:
            origins = self._steps_at(wanted.times, "observe.two_time.times", (0.1, 0.3, 0.5, 0.7))
            for signal, lag, default in (
                (position, wanted.max_lag, 0.3 * self.horizon),
                (velocity, wanted.velocity_max_lag, min(50, 0.3 * self.horizon)),
            ):
                lags, stride = self._spacing(default if lag is None else lag / self.step, wanted.points)
                last = int(origins.max()) + lags * stride
                observers.append(
                    TwoTime(f"two_time/{signal.name}", signal, origins, lags, stride, last, self.time_unit)
                )
        if kernel := self.settings.memory_kernel:
            ends = [kernel.start, kernel.end or self.horizon * self.step]
            first, last = self._steps_at(ends, "observe.memory_kernel", ()).tolist()
            if last - first < 3:
                raise InputError("observe.memory_kernel: let `end` lie at least three steps after `start`.")
            observers.append(MemoryKernel(position, first, *self._spacing(last - first, kernel.points), self.time_unit))
        return observers

    def _pathways(self) -> list[Observer]:
        observers: list[Observer] = []
        names = self.cores.names
        for number, route in enumerate(self.settings.pathways):
            for name in (route.origin, route.to):
                if name not in names:
                    raise InputError(f"observe.pathways: there is no state '{name}'. {suggest(name, names)}")
            if route.origin == route.to:
                raise InputError("observe.pathways: `from` and `to` are the same state. Give two.")
            stride = max(round(min((route.resolution or 0) / self.step, 2.0**48)), 1)
            ends = names.index(route.origin), names.index(route.to)
            observers.append(Pathways(f"pathways/{number}", self.cores, *ends, stride, self.step, self.time_unit))
        return observers
