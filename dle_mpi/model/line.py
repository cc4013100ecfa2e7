"""The exact fields in one dimension, as a table.

A neighbourhood is a window of the sorted points, and it changes only at break points. Boxes on two levels
lead to them: equal coarse ones, each divided into as many equal fine ones as it has break points.
"""

from typing import Any, NamedTuple

import numpy as np

from dle_mpi.arrays import Array, Floats, Ints, aligned_zeros
from dle_mpi.jit.memory import at, gather, load, pointer, prefetch, store
from dle_mpi.jit.vector import LANES, absolute, bits, count, maximum, minimum, to_integers, to_reals, where
from dle_mpi.model.reference import Reference
from dle_mpi.model.regression import fields_of
from dle_mpi.model.source import CELL, Lanes, integers_of, reals_of
from dle_mpi.model.space import Dims

_COARSE_BOXES = 512
_BREAKS_PER_BOX = 2
_FAR, _SINGULAR = 1, 2
_CACHED_ROWS = 30_000


class Line(NamedTuple):
    """Interval `i` ends at `breaks[i]`. Its row is f̂, Γ̂, K̂ and flags; K̂ is negated where a flag is set,
    which spares the common step a load. Its triplets are `windows[i, 1]` samples from `windows[i, 0]` on."""

    low: float
    density: float
    coarse: Ints
    fine: Array
    breaks: Floats
    rows: Floats
    windows: Array
    samples: Array

    def locate(self, dims: Dims, lanes: Lanes) -> None:
        groups, large = len(lanes.reals), len(self.rows) > _CACHED_ROWS
        breaks = pointer(self.breaks)
        for group in range(groups):
            along = (load(reals_of(lanes, group), 0) - self.low) * self.density
            along = minimum(maximum(along, 0.0), _COARSE_BOXES - 1e-9)
            coarse = to_integers(along)
            packed = gather(pointer(self.coarse), coarse)
            box = (packed >> 32) + to_integers((along - to_reals(coarse)) * to_reals(packed & 0xFFFFFFFF))
            cells = integers_of(lanes, group, CELL)
            store(cells, 0, gather(pointer(self.fine), box))
            if large:
                for number in range(LANES):
                    prefetch(breaks, cells[number])
                    prefetch(breaks, cells[number] + LANES - 1)
        for group in range(groups):
            x, cells = reals_of(lanes, group), integers_of(lanes, group, CELL)
            for number in range(LANES):
                cell, passed = cells[number], LANES
                while passed == LANES:
                    passed = count(load(breaks, cell) <= x[number])
                    cell += passed
                cells[number] = cell
                if large:
                    prefetch(pointer(self.rows), 4 * cell)

    def fields(self, dims: Dims, lanes: Lanes, group: int, draw: Any, row: Any) -> tuple[Any, Any, Any]:
        cell, rows = load(integers_of(lanes, group, CELL), 0), pointer(self.rows)
        row[0], row[1] = gather(rows, cell << 2), gather(at(rows, 1), cell << 2)
        noise = gather(at(rows, 2), cell << 2)
        row[2] = absolute(noise)
        far = singular = noise < 0.0
        if bits(far):
            flags = to_integers(gather(at(rows, 3), cell << 2))
            far, singular = (flags & _FAR) != 0, (flags & _SINGULAR) != 0
        sample = cell
        if len(self.samples):
            windows = pointer(self.windows)
            size = to_reals(gather(at(windows, 1), cell << 1))
            sample = gather(windows, cell << 1) + to_integers(draw * size)
            sample = where(sample < len(self.samples), sample, sample - len(self.samples))
        return far, singular, sample


def build_line(reference: Reference, k: int, order: int, reach: float) -> Line:
    """`reach` is the distance from the nearest point beyond which a step is far from the data."""
    metric, used = reference.metric, np.flatnonzero(reference.counts)
    x, counts = reference.positions(used)[:, 0] / metric.factor[0], reference.counts[used]
    sums, starts = reference.point_sums()[:, :5], reference.first[used]
    period, reach = metric.period[0] / metric.factor[0], reach / metric.factor[0]
    if np.isfinite(period):  # images on both sides, enough for any neighbourhood
        turn, point = np.divmod(np.arange(-min(k + 1, len(x)), len(x) + min(k + 1, len(x))), len(x))
        x, counts, sums, starts = x[point] + turn * period, counts[point], sums[point], starts[point]

    # Going right, a point leaves once k others lie nearer, and enters once fewer than k do.
    weight = np.append(0, np.cumsum(counts, dtype=np.int64))
    right = np.searchsorted(weight, weight[1:] + k) - 1
    left = np.searchsorted(weight, weight[:-1] - k, side="right") - 1
    leaves = np.where(right < len(x), (x + x[np.minimum(right, len(x) - 1)]) / 2, np.inf)
    enters = np.where(left >= 0, (x + x[np.maximum(left, 0)]) / 2, -np.inf)
    gaps = np.flatnonzero(np.diff(x) > 2 * reach)
    shores = np.sort(np.concatenate([[x[0] - reach, x[-1] + reach], x[gaps] + reach, x[gaps + 1] - reach]))
    breaks = np.unique(np.concatenate([leaves, enters, shores]))
    breaks = breaks[np.isfinite(breaks)]
    lower = np.append(-np.inf, breaks)
    begin, end = np.searchsorted(leaves, lower, side="right"), np.searchsorted(enters, lower, side="right")

    window_sums = np.zeros((len(lower), 5))
    for column in range(5):  # extended precision, since small windows are differences of long sums
        running = np.cumsum(np.append(0.0, sums[:, column]), dtype=np.longdouble)
        window_sums[:, column] = running[end] - running[begin]
    size = weight[end] - weight[begin]
    rows = aligned_zeros((len(lower), 4))
    rows[:, :3], singular = fields_of(window_sums, size, reference.variance, order)
    rows[:, 3] = _FAR * (np.searchsorted(shores, lower, side="right") % 2 == 0) + _SINGULAR * singular
    rows[rows[:, 3] > 0, 2] *= -1
    windows = np.column_stack([starts[begin], size])[: len(size) if len(reference.samples) else 0]
    padded = np.append(breaks, np.full(LANES, np.inf))
    return Line(*_boxes(breaks), padded, rows, windows.astype(np.int32), reference.samples)


def _boxes(breaks: Floats) -> tuple[float, float, Ints, Array]:
    """The box index. It repeats the arithmetic of `locate`, which is monotonic, so that no break point
    before a box's first can lie above a position in that box."""
    low, high = np.quantile(breaks, [0.001, 0.999])
    density = _COARSE_BOXES / max(high - low, 1e-100)
    along = np.clip((breaks - low) * density, 0.0, _COARSE_BOXES - 1e-9)
    coarse = along.astype(np.int64)
    parts = np.bincount(coarse, minlength=_COARSE_BOXES) // _BREAKS_PER_BOX + 1
    offsets = np.cumsum(parts) - parts
    box = offsets[coarse] + ((along - coarse) * parts[coarse]).astype(np.int64)
    fine = np.searchsorted(box, np.arange(parts.sum() + 1)).astype(np.int32)
    return float(low), float(density), (offsets << 32) | parts, fine
