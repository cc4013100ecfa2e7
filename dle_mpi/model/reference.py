"""The reference data: weighted points with their sums. Rank 0 builds them, and all ranks search them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dle_mpi.arrays import Array, Floats, Ints, aligned_zeros
from dle_mpi.data.averaged import AveragedTable
from dle_mpi.jit.vector import LANES
from dle_mpi.limits import MAX_CELLS
from dle_mpi.model.partition import Partition, block_order, padded, partition
from dle_mpi.model.space import Dims, Space
from dle_mpi.model.tree import pack_tree
from dle_mpi.model.triplets import Triplets, space_of, sums_of, sums_width, triplet_rows

# Above this many triplets at the position of a typical one, adding a point's sums beats adding its rows.
_ROWS_PER_POINT = 6
_PIECE = 1 << 18


@dataclass(frozen=True)
class Metric:
    """Positions as the search sees them: multiplied by `factor`. Cells are cut in a frame in which a
    periodic coordinate starts at `seam`, and values are kept in float32 only relative to `origin`."""

    factor: Floats
    period: Floats
    seam: Floats
    origin: Floats

    @property
    def dims(self) -> Dims:
        return tuple(self.period.tolist())

    def unroll(self, positions: Floats) -> Floats:
        """Scales positions and moves those below a seam up by a period, in place."""
        positions *= self.factor
        for i in np.flatnonzero(np.isfinite(self.period)):
            positions[positions[:, i] < self.seam[i], i] += self.period[i]
        return positions


@dataclass(frozen=True)
class Reference:
    """Weighted points in blocks of eight that are compact in space.

    `blocks[b]` has a row for each coordinate and one of counts; point `8 b + lane` stands for the triplets
    `first[point]:first[point + 1]`. Unused lanes have the position NaN and the count 0. A time-dependent
    model has one slice of blocks per step, `slices[s]:slices[s + 1]`; any other has one in all.

    Either `sums` has a row for each point or `rows` has one for each triplet; the other is empty. `samples`
    are the rows in float32, for resampled noise. `tree` leads from the node `roots[s]` to the cells of slice `s`;
    it is empty with more than MAX_CELLS points.
    """

    metric: Metric
    blocks: Floats
    first: Array
    slices: Ints
    sums: Floats
    rows: Floats
    samples: Array
    tree: Array
    roots: Ints
    variance: Floats  # of (w, v) over all triplets
    averaged: bool

    @property
    def d(self) -> int:
        return self.blocks.shape[1] - 1

    @property
    def counts(self) -> Array:
        return np.diff(self.first)

    @property
    def points(self) -> int:
        return int(np.count_nonzero(self.counts))

    def positions(self, points: Array) -> Floats:
        """Where the points lie for the search, shape (points, coordinates)."""
        return self.blocks[points // LANES, :-1, points % LANES]

    def slice_of(self, points: Array) -> Ints:
        return np.searchsorted(self.slices, points // LANES, side="right") - 1

    def typical_points(self, size: int) -> Ints:
        """The points of `size` evenly spaced triplets."""
        triplets = ((np.arange(size) + 0.5) * (self.first[-1] / size)).astype(self.first.dtype)
        return np.searchsorted(self.first, triplets, side="right") - 1

    def point_sums(self) -> Floats:
        """The sums of each point that is in use."""
        used = self.counts > 0
        if len(self.sums):
            return self.sums[used]
        sums = sums_of(self.rows)
        return sums if used.sum() == len(sums) else np.add.reduceat(sums, self.first[:-1][used])


def from_triplets(
    triplets: Triplets, groups: Sequence[Array], factor: Floats, cells: int | None, keep_samples: bool
) -> Reference:
    """One slice for each group of middle frames, each pre-averaged to `cells` points if that is given."""
    frames, d = triplets.data.frames, len(factor)
    metric = _metric(space_of(triplets.data), frames, factor)
    parts = []
    for centres in groups:
        positions = padded(len(centres), d)
        for start in range(0, len(centres), _PIECE):
            positions[start : start + _PIECE] = frames[centres[start : start + _PIECE]]
        parts.append(partition(metric.unroll(positions), cells or len(centres)))
        del positions
    averaged = cells is not None and any(len(centres) > cells for centres in groups)
    reference, members = _arrange(space_of(triplets.data), metric, parts, groups, averaged)

    counts = reference.counts.astype(np.float64)
    if averaged or counts @ counts > _ROWS_PER_POINT * counts.sum():
        sums = triplets.cell_sums(members, reference.first)
        reference = replace(reference, sums=sums, variance=_variance(sums.sum(axis=0), len(members), d))
    else:
        rows = _rows(triplets, members, np.float64)
        reference = replace(reference, rows=rows, variance=rows.var(axis=0))
    return replace(reference, samples=_rows(triplets, members, np.float32)) if keep_samples else reference


def from_table(table: AveragedTable, factor: Floats) -> Reference:
    """The authors' pre-averaged points, as they are."""
    space, (n, d) = space_of(table), table.x.shape
    positions = padded(n, d)
    positions[:] = table.x
    metric = _metric(space, space.wrap(positions), factor)
    part = partition(metric.unroll(positions), n)
    reference, members = _arrange(space, metric, [part], [np.arange(n)], True)

    second = np.block([[table.ww, table.vw.transpose(0, 2, 1)], [table.vw, table.vv]])
    means = np.hstack([table.w, table.v, second[:, *np.tril_indices(2 * d)]])
    point = np.repeat(np.arange(len(reference.counts)), reference.counts)
    sums = aligned_zeros((len(reference.counts), sums_width(d)))
    np.add.at(sums[:, : means.shape[1]], point, (means * table.count[:, None])[members])
    counts = np.bincount(point, table.count[members], minlength=len(sums))
    reference.blocks[:, -1] = counts.reshape(-1, LANES)
    first = np.append(0, np.cumsum(counts)).astype(np.int32)
    return replace(reference, first=first, sums=sums, variance=_variance(sums.sum(axis=0), first[-1], d))


def _metric(space: Space, positions: Floats, factor: Floats) -> Metric:
    """Each seam goes into the widest gap of the data, so that no cell depends on where the user put it."""
    period, seam = space.period * factor, np.full(len(space), -np.inf)
    for i in space.cyclic:
        values = np.sort(positions[:, i]) * factor[i]
        gaps = np.diff(values, prepend=values[-1] - period[i])
        seam[i] = values[np.argmax(gaps)] - gaps.max() / 2
    origin = np.median(positions[:: max(len(positions) // 1000, 1)], axis=0) * factor
    return Metric(factor, period, seam, origin)


def _arrange(
    space: Space, metric: Metric, parts: Sequence[Partition], groups: Sequence[Array], averaged: bool
) -> tuple[Reference, Array]:
    """The reference's geometry, and the members of the groups in the order of its points."""
    d = len(space)
    slices = np.cumsum([0] + [-(-len(part.means) // LANES) for part in parts])
    roots = np.cumsum([0] + [len(part.child) for part in parts])
    table = np.full((slices[-1] * LANES, d + 1), np.nan)
    table[:, d] = 0
    child, members = np.zeros(roots[-1], np.int64), []
    for part, group, start, root in zip(parts, groups, slices * LANES, roots, strict=False):
        means = part.means
        for i in space.cyclic:
            means[means[:, i] >= space.low[i] * metric.factor[i] + metric.period[i], i] -= metric.period[i]
        order = block_order(means)
        counts = np.diff(part.first)[order]
        table[start : start + len(order)] = np.column_stack([means[order], counts])
        source = np.repeat((part.first[order] - (np.cumsum(counts) - counts)).astype(np.int32), counts)
        source += np.arange(len(source), dtype=np.int32)
        members.append(group[part.order[source]])

        point = np.empty(len(order), np.int64)
        point[order] = start + np.arange(len(order))
        child[root : root + len(part.child)] = np.where(
            part.child < 0, ~point[np.maximum(~part.child, 0)], part.child + root
        )
    tree = np.zeros((0, 2 * LANES), np.int32), roots[:-1]
    if len(table) <= MAX_CELLS:
        axis = np.concatenate([part.axis for part in parts])
        cut = (np.concatenate([part.cut for part in parts]) - metric.origin[axis]).astype(np.float32)
        tree = pack_tree(child, axis, cut, roots[:-1])
    blocks = aligned_zeros((slices[-1], d + 1, LANES))
    blocks[:] = table.reshape(-1, LANES, d + 1).transpose(0, 2, 1)
    first = np.append(0, np.cumsum(table[:, d])).astype(np.int32)
    unset = np.zeros((0, sums_width(d))), np.zeros((0, 2 * d)), np.zeros((0, 2 * d), np.float32)
    reference = Reference(metric, blocks, first, slices, *unset, *tree, np.zeros(2 * d), averaged)
    return reference, np.concatenate(members)


def _rows(triplets: Triplets, members: Array, dtype: type) -> Array:
    n = 2 * triplets.data.frames.shape[1]
    rows = aligned_zeros((len(members), n), dtype)
    for start in range(0, len(members), _PIECE):
        rows[start : start + _PIECE] = triplet_rows(triplets.data, triplets.lag, members[start : start + _PIECE])
    return rows


def _variance(sums: Floats, count: int, d: int) -> Floats:
    i = np.arange(2 * d)
    return np.maximum(sums[2 * d + i * (i + 3) // 2] / count - (sums[: 2 * d] / count) ** 2, 0.0)
