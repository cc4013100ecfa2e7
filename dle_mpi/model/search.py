"""Exact fields: a neighbour search and a regression at every point."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dle_mpi.arrays import Array, Floats, Ints, aligned_zeros
from dle_mpi.jit.decorators import helper, inline, kernel
from dle_mpi.jit.memory import at, gather, load, pointer, prefetch, stack_reals, store
from dle_mpi.jit.vector import LANES, lane_numbers, minimum, splat
from dle_mpi.model.grid import TINY, Grid, Workspace, find_neighbours
from dle_mpi.model.reference import Reference
from dle_mpi.model.regression import regress
from dle_mpi.model.source import STEP, Lanes, integers_of, reals_of
from dle_mpi.model.space import Dims
from dle_mpi.model.triplets import sum_rows, sums_width

_GUESS_BOXES = 1 << 15

# Rows of `Searcher.found`.
_WEIGHT, _RADIUS, _NEAREST = range(3)


class Searcher(NamedTuple):
    """A grid with the sums behind it, and the scratch space of one thread.

    A search starts from the squared radius `guesses` holds for its box, which the last search there left,
    times `margin`. With more than three coordinates such boxes would be too coarse, so there is one per lane.
    """

    grid: Grid
    work: Workspace
    first: Array
    sums: Floats
    rows: Floats
    plain: bool  # point and row numbers agree
    chosen: Array
    factor: Floats
    guesses: Floats
    boxes: Floats  # lower corner, and boxes per unit length
    side: int
    margin: float
    most_blocks: int
    found: Floats
    lane_sums: Floats


def make_searcher(reference: Reference, grid: Grid, k: int) -> Searcher:
    d, counts = reference.d, reference.counts
    sample = reference.positions(reference.typical_points(1000))
    low, extent = sample.min(axis=0), np.maximum(np.ptp(sample, axis=0), 1e-100)
    side = round(min(_GUESS_BOXES, reference.points) ** (1 / d)) if d <= 3 else 1
    start = float(np.median(extent) ** 2) * (k / reference.first[-1]) ** (2 / d) / 16
    neighbours = k / max(float(counts[reference.typical_points(1000)].mean()), 1.0)
    margin = (1.15 + 2.0 / np.sqrt(neighbours + 1)) ** (2 / d)
    plain = not grid.weighted and bool(counts[: reference.first[-1]].all())
    return Searcher(
        grid,
        Workspace.of(reference),
        reference.first,
        reference.sums,
        reference.rows,
        plain,
        aligned_zeros((len(reference.rows),), np.int32),
        reference.metric.factor,
        np.full(max(side**d, LANES), start),
        np.array([low - 0.1 * extent, side / (1.2 * extent)]),
        side,
        float(margin),
        int(min(4 * (1.3 * (neighbours / LANES) ** (1 / d) + 1.5) ** d, 2**31)),
        aligned_zeros((3, LANES)),
        aligned_zeros((LANES, sums_width(d) + LANES)),
    )


@helper
def search_lane(searcher: Searcher, dims: Dims, piece: int, query: Any, k: float, number: int) -> int:
    """Leaves the neighbourhood's sums and measures in lane `number`; returns its number of points."""
    d = len(dims)
    box = number
    if d <= 3:
        box = 0
        for i in range(d):
            along = (query[i] - searcher.boxes[0, i]) * searcher.boxes[1, i]
            box = box * searcher.side + int(min(max(along, 0.0), searcher.side - 1.0))
    guesses, found = pointer(searcher.guesses), at(pointer(searcher.found), number)
    size, weight, radius, nearest = find_neighbours(
        searcher.grid, searcher.work, dims, piece, query, k, guesses[box] * searcher.margin, searcher.most_blocks
    )
    guesses[box] = max(radius, 0.01 * guesses[box], TINY)
    found[_WEIGHT * LANES], found[_RADIUS * LANES], found[_NEAREST * LANES] = weight, radius, nearest

    points, width = pointer(searcher.work.points), (d * (2 * d + 3) + LANES - 1) // LANES * LANES
    out = at(pointer(searcher.lane_sums), number * (width + LANES))
    if len(searcher.sums):
        sums = pointer(searcher.sums)
        for j in range(size):
            for start in range(0, width, LANES):
                prefetch(sums, points[j] * width + start)
        for start in range(0, width, LANES):
            running = splat(0.0)
            for j in range(size):
                running += load(sums, points[j] * width + start)
            store(out, start, running)
        return size
    chosen, triplets, rows = points, size, pointer(searcher.rows)
    if not searcher.plain:
        chosen, triplets, first = pointer(searcher.chosen), 0, pointer(searcher.first)
        for j in range(size):
            for triplet in range(first[points[j]], first[points[j] + 1]):
                chosen[triplets] = triplet
                triplets += 1
    if d > 2:
        for j in range(triplets):
            prefetch(rows, chosen[j] * 2 * d)
            prefetch(rows, chosen[j] * 2 * d + 2 * d - 1)
    sum_rows(dims, rows, chosen, triplets, out)
    return size


@inline
def _draw_triplet(searcher: Searcher, size: int, position: int) -> int:
    """The triplet at `position` in the list of the last neighbourhood's."""
    points, first = pointer(searcher.work.points), pointer(searcher.first)
    if not searcher.grid.weighted:
        return first[points[position]]
    for j in range(size):
        triplet = first[points[j]] + position
        position = triplet - first[points[j] + 1]
        if position < 0:
            return triplet
    return 0


class Search(NamedTuple):
    """The source that searches at every step. A step is far from the data if the nearest point lies beyond
    the squared distance `reach`."""

    searcher: Searcher
    period: Dims
    k: float
    order: int
    variance: Floats
    reach: float
    samples: Array

    def locate(self, dims: Dims, lanes: Lanes) -> None:
        return

    def fields(self, dims: Dims, lanes: Lanes, group: int, row: Any) -> tuple[Any, Any]:
        searcher, query = self.searcher, stack_reals(dims)
        x, steps, found = reals_of(lanes, group), integers_of(lanes, group, STEP), pointer(searcher.found)
        used = min(LANES, lanes.walkers - group * LANES)
        for number in range(used):
            for i in range(len(dims)):
                query[i] = x[i * LANES + number] * pointer(searcher.factor)[i]
            piece = min(steps[number], len(searcher.grid.levels) - 1)
            size = search_lane(searcher, self.period, piece, query, self.k, number)
            if len(self.samples):
                position = int(lanes.draws[group * LANES + number] * found[_WEIGHT * LANES + number])
                lanes.drawn[group * LANES + number] = _draw_triplet(searcher, size, position)
        searched = minimum(lane_numbers(), used - 1)
        sums, starts = pointer(searcher.lane_sums), searched * searcher.lane_sums.shape[1]
        weight = gather(at(found, _WEIGHT * LANES), searched)
        singular = regress(dims, sums, starts, weight, pointer(self.variance), self.order, row)
        far = load(found, _NEAREST * LANES) > self.reach
        return far, singular


@dataclass(frozen=True)
class Neighbourhoods:
    """For each query: the sums, their weight, and the squared distances of the farthest and the nearest
    point. Where they were asked for, query `q` has the points `points[offsets[q]:offsets[q + 1]]`."""

    sums: Floats
    weights: Floats
    radii: Floats
    nearest: Floats
    offsets: Ints
    points: Array


def neighbourhoods(
    searcher: Searcher, period: Dims, queries: Floats, pieces: Ints, k: int, list_points: bool = False
) -> Neighbourhoods:
    """Searches at `queries`, which are scaled by the metric's factor, each in its slice."""
    n, d = queries.shape
    sums, measures, offsets = np.zeros((n, sums_width(d))), np.zeros((3, n)), np.zeros(n + 1, np.int64)
    inputs = searcher, period, np.array(queries, order="C"), np.array(pieces, np.int64), float(k)
    points = np.zeros(n * k + 1 if list_points else 0, np.int32)
    _search_all(*inputs, sums, measures, offsets, points)
    if list_points and offsets[-1] > len(points):  # ties made the lists longer than k
        points = np.zeros(offsets[-1], np.int32)
        _search_all(*inputs, sums, measures, offsets, points)
    return Neighbourhoods(sums, measures[0], measures[1], measures[2], offsets, points[: offsets[-1]])


@kernel
def _search_all(
    searcher: Searcher,
    dims: Dims,
    queries: Floats,
    pieces: Ints,
    k: float,
    sums: Floats,
    measures: Floats,
    offsets: Ints,
    points: Array,
) -> None:
    d = len(dims)
    for q in range(len(queries)):
        size = search_lane(searcher, dims, pieces[q], at(pointer(queries), q * d), k, np.int64(0))
        for i in range(d * (2 * d + 3)):
            sums[q, i] = searcher.lane_sums[0, i]
        for i in range(3):
            measures[i, q] = searcher.found[i, 0]
        offsets[q + 1] = offsets[q] + size
        if offsets[q + 1] <= len(points):
            for j in range(size):
                points[offsets[q] + j] = searcher.work.points[j]
