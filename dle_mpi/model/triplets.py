"""Frames with a predecessor and a successor in their run, and the sums taken over them.

A triplet's displacements are the row z = (w, v), backward then forward. The sums over a set of triplets are
one row too: Σz, then the lower triangle of Σ z zᵀ by rows, then zeros up to a whole number of vectors.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dle_mpi.arrays import Array, Floats, Ints, aligned_zeros
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.jit.decorators import inline, kernel
from dle_mpi.jit.memory import at, load, pointer, prefetch, stack_matrix, store
from dle_mpi.jit.vector import LANES, fma, splat
from dle_mpi.model.space import Dims, Space

_BATCH = 64


def sums_width(d: int) -> int:
    return -(-d * (2 * d + 3) // LANES) * LANES


def sums_of(rows: Floats) -> Floats:
    """The sums of each single triplet: shape (triplets, width) from (triplets, 2 d)."""
    n = rows.shape[1]
    i, j = np.tril_indices(n)
    sums = np.zeros((len(rows), sums_width(n // 2)))
    sums[:, :n] = rows
    sums[:, n : n + len(i)] = rows[:, i] * rows[:, j]
    return sums


def space_of(data: Any) -> Space:
    return Space(tuple(data.columns), dict(data.periodic), dict(data.units))


def count_triplets(data: Trajectories, lag: int) -> int:
    return int(np.maximum(data.lengths - 2 * lag, 0).sum())


def nth_triplets(data: Trajectories, lag: int, numbers: Ints) -> tuple[Ints, Ints]:
    """The row of the middle frame of the triplets with these numbers, and their runs."""
    before = np.append(0, np.cumsum(np.maximum(data.lengths - 2 * lag, 0)))
    run = np.searchsorted(before, numbers, side="right") - 1
    return data.offsets[run] + lag + numbers - before[run], run


def triplet_rows(data: Trajectories, lag: int, centres: Array) -> Floats:
    """(w, v) of the given middle frames, shape (frames, 2 d)."""
    space = space_of(data)
    before, here, after = (data.frames.take(centres + shift, axis=0) for shift in (-lag, 0, lag))
    return np.hstack([space.displacement(before, here), space.displacement(here, after)])


@dataclass(frozen=True)
class Triplets:
    """The triplets of `data` at `lag`, by the row of their middle frame; their displacements are not kept."""

    data: Trajectories
    lag: int
    centres: Array

    @classmethod
    def of(cls, data: Trajectories, lag: int) -> "Triplets":
        usable = np.ones(len(data.frames), bool)
        for start, end in zip(data.offsets[:-1].tolist(), data.offsets[1:].tolist(), strict=True):
            usable[start : min(start + lag, end)] = usable[max(end - lag, start) : end] = False
        return cls(data, lag, np.arange(len(usable), dtype=np.int32)[usable])

    def __len__(self) -> int:
        return len(self.centres)

    def frame_numbers(self, centres: Array) -> Ints:
        """The number of each frame within its run."""
        run = np.searchsorted(self.data.offsets, centres, side="right") - 1
        return centres - self.data.offsets[run] + self.data.first_frames[run]

    def cell_sums(self, centres: Array, first: Array) -> Floats:
        """The sums over each group `centres[first[i]:first[i + 1]]`, shape (groups, width)."""
        d = self.data.frames.shape[1]
        sums = aligned_zeros((len(first) - 1, sums_width(d)))
        scratch = (
            np.zeros(_BATCH * 2 * d + LANES),
            np.arange(_BATCH, dtype=np.int32),
            np.zeros(sums.shape[1] + LANES),
        )
        _sum_cells(space_of(self.data).dims, self.data.frames, self.lag, centres, first, *scratch, sums)
        return sums


@inline
def sum_rows(dims: Dims, rows: Any, chosen: Any, size: int, sums: Any) -> None:
    """Writes the sums over `rows[chosen[:size]]`, and up to seven meaningless numbers behind them."""
    n = 2 * len(dims)
    blocks = (n + LANES - 1) // LANES
    running = stack_matrix(dims + dims)
    for i in range((n + 1) * blocks):
        running[i] = splat(0.0)
    for number in range(size):
        row = at(rows, chosen[number] * n)
        for block in range(blocks):
            z = load(row, block * LANES)
            running[block] = running[block] + z
            for i in range(block * LANES, n):
                running[(i + 1) * blocks + block] = fma(z, row[i], running[(i + 1) * blocks + block])
    for block in range(blocks):
        store(sums, block * LANES, running[block])
    for i in range(n):
        for block in range(i // LANES + 1):
            store(sums, n + i * (i + 1) // 2 + block * LANES, running[(i + 1) * blocks + block])


@inline
def _minimum_image(step: float, period: float) -> float:
    return step - period * np.floor(step / period + 0.5) if period < math.inf else step


@kernel
def _sum_cells(
    dims: Dims,
    frames: Floats,
    lag: int,
    centres: Array,
    first: Array,
    batch: Floats,
    batch_numbers: Array,
    batch_sums: Floats,
    sums: Floats,
) -> None:
    d = len(dims)
    x, rows = pointer(frames), pointer(batch)
    for cell in range(len(first) - 1):
        for start in range(first[cell], first[cell + 1], _BATCH):
            size = min(_BATCH, first[cell + 1] - start)
            for number in range(size):
                ahead = centres[min(start + number + 12, len(centres) - 1)]
                prefetch(x, (ahead - lag) * d)
                prefetch(x, ahead * d + d // 2)
                prefetch(x, (ahead + lag) * d + d - 1)
                here = at(x, centres[start + number] * d)
                for i in range(d):
                    rows[2 * d * number + i] = _minimum_image(here[i] - here[i - lag * d], dims[i])
                    rows[2 * d * number + d + i] = _minimum_image(here[i + lag * d] - here[i], dims[i])
            sum_rows(dims, rows, pointer(batch_numbers), size, pointer(batch_sums))
            for i in range(d * (2 * d + 3)):
                sums[cell, i] += batch_sums[i]
