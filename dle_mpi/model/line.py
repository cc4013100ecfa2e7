"""The exact fields in one dimension, as a table.

A neighbourhood is a window of the sorted points, and it changes only at break points. Equal boxes lead
to them, so narrow that one vector holds a box's break points nearly everywhere.
"""

from typing import Any, NamedTuple

import numpy as np

from dle_mpi.arrays import Array, Floats, aligned_zeros
from dle_mpi.jit.decorators import inline
from dle_mpi.jit.memory import at, gather, load, load_4_columns, pointer, prefetch, store
from dle_mpi.jit.vector import LANES, bit_patterns, count, maximum, minimum, to_integers, to_reals, where
from dle_mpi.model.reference import Reference
from dle_mpi.model.regression import fields_of
from dle_mpi.model.source import Lanes, reals_of
from dle_mpi.model.space import Dims

_BREAKS_PER_BOX, _MOST_BOXES_PER_BREAK = 5, 16
_FAR, _SINGULAR, _SIZE_SHIFT, _FIRST_SHIFT = 1, 2, 2, 33
_CACHED_ROWS = 30_000


class Line(NamedTuple):
    """Interval `i` ends at `breaks[i]`, and box `b` begins in interval `boxes[b]`.

    An interval's row is f̂, Γ̂, K̂ and a word that packs its flags, its number of triplets, and the first of them.
    """

    low: float
    density: float
    boxes: Array
    breaks: Floats
    rows: Floats
    samples: Array

    def locate(self, dims: Dims, lanes: Lanes) -> None:
        """Each pass asks for what the next needs, so that a large table's cache misses overlap."""
        groups, boxes, breaks = len(lanes.reals), pointer(self.boxes), pointer(self.breaks)
        cells, rows, large = pointer(lanes.cells), pointer(self.rows), len(self.rows) > _CACHED_ROWS
        for group in range(groups):
            along = (load(reals_of(lanes, group), 0) - self.low) * self.density
            store(cells, group * LANES, to_integers(minimum(maximum(along, 0.0), len(self.boxes) - 2.0)))
        if large:
            for walker in range(groups * LANES):
                prefetch(boxes, cells[walker])
            for walker in range(groups * LANES):
                prefetch(breaks, boxes[cells[walker]])
                prefetch(breaks, boxes[cells[walker]] + LANES - 1)
        for group in range(groups):
            x, own = reals_of(lanes, group), at(cells, group * LANES)
            for number in range(LANES):
                cell = np.int64(boxes[own[number]])
                passed = count(load(breaks, cell) <= x[number])
                if passed == LANES:
                    passed = _count_up_to(at(breaks, cell), boxes[own[number] + 1] - cell, x[number])
                own[number] = 4 * (cell + passed)
                prefetch(rows, own[number])
        if len(self.samples):
            for first in range(0, groups * LANES, LANES):
                word = bit_patterns(gather(at(rows, 3), load(cells, first)))
                size = to_reals((word >> _SIZE_SHIFT) & 0x7FFFFFFF)
                drawn = (word >> _FIRST_SHIFT) + to_integers(load(pointer(lanes.draws), first) * size)
                store(pointer(lanes.drawn), first, where(drawn < len(self.samples), drawn, drawn - len(self.samples)))

    def fields(self, dims: Dims, lanes: Lanes, group: int, row: Any) -> tuple[Any, Any]:
        load_4_columns(pointer(self.rows), at(pointer(lanes.cells), group * LANES), row)
        flags = bit_patterns(row[3])
        return (flags & _FAR) != 0, (flags & _SINGULAR) != 0


@inline
def _count_up_to(breaks: Any, size: int, x: float) -> int:
    """Bisection, for a crowded box."""
    low = 0
    while low < size:
        middle = (low + size) // 2
        low, size = (middle + 1, size) if breaks[middle] <= x else (low, middle)
    return low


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
    flags = _FAR * (np.searchsorted(shores, lower, side="right") % 2 == 0) + _SINGULAR * singular
    rows.view(np.int64)[:, 3] = flags | size << _SIZE_SHIFT | starts[begin].astype(np.int64) << _FIRST_SHIFT
    return Line(*_boxes(breaks), np.append(breaks, np.full(LANES, np.inf)), rows, reference.samples)


def _boxes(breaks: Floats) -> tuple[float, float, Array]:
    """The box index. It repeats the arithmetic of `locate`, which is monotonic, so that no break point
    before a box's first can lie above a position in that box."""
    low, high = breaks[len(breaks) // 2000], breaks[-1 - len(breaks) // 2000]
    spans = breaks[_BREAKS_PER_BOX:] - breaks[:-_BREAKS_PER_BOX] if len(breaks) > _BREAKS_PER_BOX else [high - low]
    width = max(np.quantile(spans, 0.1), (high - low) / min(_MOST_BOXES_PER_BREAK * len(breaks), 2**30), 1e-100)
    number = int((high - low) / width) + 1
    box = np.clip((breaks - low) * (1 / width), 0.0, number - 1.0).astype(np.int64)
    return float(low), float(1 / width), np.append(0, np.cumsum(np.bincount(box, minlength=number))).astype(np.int32)
