"""Tabulated fields: evaluated once at each reference point, and used throughout its cell."""

from typing import Any, NamedTuple

import numpy as np

from dle_mpi.arrays import Array, Floats, Ints
from dle_mpi.jit.decorators import inline
from dle_mpi.jit.memory import at, gather, load, pointer, prefetch, store
from dle_mpi.jit.vector import (
    LANES,
    absolute,
    bits,
    fma,
    low_float32,
    minimum,
    splat,
    to_integers,
    to_reals,
    where,
)
from dle_mpi.model.reference import AXIS_SHIFT, CHILD_SHIFT, Reference
from dle_mpi.model.regression import fields_of, row_width
from dle_mpi.model.search import Searcher, neighbourhoods
from dle_mpi.model.source import CELL, STEP, Lanes, integers_of, reals_of
from dle_mpi.model.space import Dims

_QUERIES = 4096


class Table(NamedTuple):
    """A row for each point: its fields, with the last element of K̂ negated if they are singular, then its
    position from the origin. For resampled noise, `spans[point]` holds the number of ranges of triplets in
    the neighbourhood and of triplets in all. A range is its first position in the neighbourhood, and what to
    add to a position to get the triplet."""

    rows: Array
    spans: Array
    ranges: Array


def tabulate(reference: Reference, searcher: Searcher, k: int, order: int, points: range) -> Table:
    """The part of the table that belongs to `points`."""
    d, metric, resampled = reference.d, reference.metric, len(reference.samples) > 0
    rows = np.zeros((len(points), row_width(d) + d), np.float32)
    spans, ranges = np.zeros((len(points) * resampled, 2), np.int32), [np.zeros((0, 2), np.int32)]
    used = points.start + np.flatnonzero(np.diff(reference.first[points.start : points.stop + 1]))
    for start in range(0, len(used), _QUERIES):
        chosen = used[start : start + _QUERIES]
        positions = reference.positions(chosen)
        found = neighbourhoods(searcher, metric.dims, positions, reference.slice_of(chosen), k, resampled)
        fields, singular = fields_of(found.sums, found.weights, reference.variance, order)
        fields[singular, -1] *= -1
        rows[chosen - points.start] = np.hstack([fields, positions - metric.origin])
        if resampled:
            begin, end = reference.first[found.points], reference.first[found.points + 1]
            opens = np.append(True, begin[1:] != end[:-1])
            opens[found.offsets[:-1]] = True
            before = np.cumsum(end - begin) - (end - begin)
            before -= np.repeat(before[found.offsets[:-1]], np.diff(found.offsets))
            ranges.append(np.column_stack([before, begin - before])[opens].astype(np.int32))
            number = np.add.reduceat(opens, found.offsets[:-1], dtype=np.int64)
            spans[chosen - points.start] = np.column_stack([number, found.weights])
    return Table(rows, spans, np.concatenate(ranges))


def find_cells(reference: Reference, points: Floats, pieces: Ints) -> Ints:
    """The reference point in whose cell each of `points` lies."""
    positions = reference.metric.unroll(points.copy()) - reference.metric.origin
    words = reference.tree[reference.roots[pieces]]
    while (inner := np.flatnonzero(words >= 0)).size:
        word = words[inner]
        above = positions[inner, word >> AXIS_SHIFT & 31] >= word.astype(np.uint32).view(np.float32)
        words[inner] = reference.tree[(word >> CHILD_SHIFT) + above]
    return ~words


class Cells(NamedTuple):
    """The source that looks up a table. `frame` has the rows factor, period, seam and origin of the metric;
    `offsets[point]` is the point's first range; `positions` is scratch space."""

    tree: Ints
    roots: Ints
    frame: Floats
    table: Table
    offsets: Ints
    reach: float
    samples: Array
    positions: Floats

    def locate(self, dims: Dims, lanes: Lanes) -> None:
        d, groups = len(dims), len(lanes.reals)
        tree, frame, positions = pointer(self.tree), pointer(self.frame), pointer(self.positions)
        for group in range(groups):
            for i in range(d):
                x = load(reals_of(lanes, group), i * LANES) * frame[i]
                x = where(x < frame[2 * d + i], x + frame[d + i], x) - frame[3 * d + i]
                store(positions, (group * d + i) * LANES, x)
            piece = minimum(load(integers_of(lanes, group, STEP), 0), len(self.roots) - 1)
            store(integers_of(lanes, group, CELL), 0, gather(tree, gather(pointer(self.roots), piece)))
        descending = 1
        while descending:  # all groups a level at a time, so that their cache misses overlap
            descending = 0
            for group in range(groups):
                words = integers_of(lanes, group, CELL)
                word = load(words, 0)
                inner, axis = word >= 0, (word >> AXIS_SHIFT) & 31
                x = load(positions, group * d * LANES)
                for i in range(1, d):
                    x = where(axis == i, load(positions, (group * d + i) * LANES), x)
                child = (word >> CHILD_SHIFT) + where(x >= low_float32(word), 1, 0)
                word = where(inner, gather(tree, where(inner, child, 0)), word)
                store(words, 0, word)
                descending |= bits(word >= 0)
        _prefetch_rows(self, lanes, 0)

    def fields(self, dims: Dims, lanes: Lanes, group: int, draw: Any, row: Any) -> tuple[Any, Any, Any]:
        d = len(dims)
        width = d + d * d + d * (d + 1) // 2
        if group + 1 < len(lanes.reals):
            _prefetch_rows(self, lanes, group + 1)
        cell = load(integers_of(lanes, group, CELL), 0) ^ -1
        rows, starts = pointer(self.table.rows), cell * (width + d)
        for i in range(width):
            row[i] = gather(at(rows, i), starts)
        singular = row[width - 1] < 0.0
        row[width - 1] = absolute(row[width - 1])
        distance = splat(0.0)
        for i in range(d):
            x = load(pointer(self.positions), (group * d + i) * LANES)
            gap = absolute(x - gather(at(rows, width + i), starts))
            gap = minimum(absolute(pointer(self.frame)[d + i] - gap), gap)
            distance = fma(gap, gap, distance)
        sample = _draw_triplets(self, cell, draw) if len(self.samples) else cell
        return distance > self.reach, singular, sample


@inline
def _prefetch_rows(source: Cells, lanes: Lanes, group: int) -> None:
    rows, width = pointer(source.table.rows), source.table.rows.shape[1]
    for number in range(LANES):
        start = ~integers_of(lanes, group, CELL)[number] * width
        for i in range(0, width - 1, 16):
            prefetch(rows, start + i)
        prefetch(rows, start + width - 1)


@inline
def _draw_triplets(source: Cells, cell: Any, draw: Any) -> Any:
    spans, ranges = pointer(source.table.spans), pointer(source.table.ranges)
    position = to_integers(draw * to_reals(gather(at(spans, 1), cell << 1)))
    low, size = gather(pointer(source.offsets), cell), gather(spans, cell << 1)
    while bits(size > 1):  # bisection
        half = size >> 1
        low = where(gather(ranges, (low + half) << 1) <= position, low + half, low)
        size -= half
    return position + gather(at(ranges, 1), low << 1)


def make_cells(reference: Reference, table: Table, reach: float, groups: int) -> Cells:
    metric = reference.metric
    frame = np.array([metric.factor, metric.period, metric.seam, metric.origin])
    offsets = np.cumsum(table.spans[:, 0], dtype=np.int64) - table.spans[:, 0]
    positions = np.zeros((groups, reference.d, LANES))
    return Cells(reference.tree, reference.roots, frame, table, offsets, reach**2, reference.samples, positions)
