"""From the sums over a neighbourhood to drift, friction and noise.

Kernels keep the fields as one row: f̂, then Γ̂ by rows, then the lower triangle of K̂ by rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dle_mpi.arrays import Array, Floats
from dle_mpi.jit.decorators import helper, kernel
from dle_mpi.jit.memory import at, gather, pointer, scatter, stack_matrix, stack_vectors
from dle_mpi.jit.vector import LANES, bits, fma, lane_numbers, minimum, negate, splat, sqrt, where
from dle_mpi.model.space import Dims

# A direction counts as singular when its variance is below these shares of its local mean square and of its
# variance over all data. A backward displacement is then left out of the regression, and a forward one gets
# 1% of the data's spread as noise, so that no walker sticks for good.
_LOCAL_FLOOR, _GLOBAL_FLOOR, _NOISE_SHARE = 1e-10, 1e-12, 1e-4


def row_width(d: int) -> int:
    return d + d * d + d * (d + 1) // 2


def field_names(d: int) -> list[str]:
    """f1 …, g11 g12 …, K11 K21 K22 …: the columns of a row."""
    numbers, gap = range(1, d + 1), "_" * (d > 9)
    friction = [f"g{i}{gap}{j}" for i in numbers for j in numbers]
    return [f"f{i}" for i in numbers] + friction + [f"K{i}{gap}{j}" for i in numbers for j in range(1, i + 1)]


@dataclass(frozen=True)
class Fields:
    """The fields of the step x' = x + drift - friction (x - x_before) + noise ξ, at some points.

    `drift` is f̂, shape (points, d); `friction` is Γ̂ and `noise` the lower triangular K̂, both (points, d, d).
    `radius` is the distance to the farthest neighbour, and `singular` marks regularised neighbourhoods.
    """

    drift: Floats
    friction: Floats
    noise: Floats
    radius: Floats
    singular: Array

    @classmethod
    def from_rows(cls, d: int, rows: Floats, radius: Floats, singular: Array) -> "Fields":
        noise = np.zeros((len(rows), d, d))
        noise[:, *np.tril_indices(d)] = rows[:, d + d * d :]
        return cls(rows[:, :d], rows[:, d : d + d * d].reshape(-1, d, d), noise, radius, singular)

    def rows(self) -> Floats:
        """f̂, Γ̂ by rows and the lower triangle of K̂ by rows, side by side for each point."""
        d = self.drift.shape[1]
        return np.hstack([self.drift, self.friction.reshape(-1, d * d), self.noise[:, *np.tril_indices(d)]])


@helper
def regress(dims: Dims, sums: Any, starts: Any, count: Any, variance: Any, order: int, row: Any) -> Any:
    """Fills `row` for eight neighbourhoods, whose sums begin at `starts`; returns which were singular.

    With L the Cholesky factor of the joint covariance of (w, v): Γ̂ = -L₂₁ L₁₁⁻¹ and K̂ = L₂₂.
    """
    d = len(dims)
    n = 2 * d
    factor, mean, inverse = stack_matrix(dims + dims), stack_vectors(dims + dims), stack_vectors(dims + dims)
    share, unbiased = 1.0 / count, 1.0 / (count - 1.0)
    singular = count < 0.0
    for i in range(n):
        first = gather(at(sums, i), starts)
        mean[i] = first * share
        for j in range(i + 1):
            second = gather(at(sums, n + i * (i + 1) // 2 + j), starts)
            rest = (second - first * mean[j]) * unbiased
            for m in range(j):
                rest -= factor[i * n + m] * factor[j * n + m]
            if j < i:
                factor[i * n + j] = rest * inverse[j]
            elif i < d and order == 1:
                inverse[i] = splat(0.0)
            else:
                sound = rest > second * share * _LOCAL_FLOOR + variance[i] * _GLOBAL_FLOOR
                singular |= negate(sound)
                factor[i * n + i] = sqrt(where(sound, rest, variance[i] * _NOISE_SHARE))
                inverse[i] = where(sound, 1.0 / factor[i * n + i], 0.0)
    for i in range(d):
        friction, drift = at(row, d + i * d), mean[d + i]
        for j in range(d - 1, -1, -1):
            rest = factor[(d + i) * n + j]
            for m in range(j + 1, d):
                rest = fma(friction[m], factor[m * n + j], rest)
            friction[j] = 0.0 - rest * inverse[j]
            drift = fma(friction[j], mean[j], drift)
        row[i] = drift
        for j in range(i + 1):
            row[d + d * d + i * (i + 1) // 2 + j] = factor[(d + i) * n + d + j]
    return singular


def fields_of(sums: Floats, counts: Floats, variance: Floats, order: int) -> tuple[Floats, Array]:
    """The rows of fields for many neighbourhoods, and which of them were singular."""
    d = len(variance) // 2
    rows, singular = np.zeros((len(sums), row_width(d))), np.zeros(len(sums), np.bool_)
    _regress_all((0.0,) * d, np.ascontiguousarray(sums), np.array(counts, float), variance, order, rows, singular)
    return rows, singular


@kernel
def _regress_all(
    dims: Dims, sums: Floats, counts: Floats, variance: Floats, order: int, rows: Floats, singular: Array
) -> None:
    row = stack_matrix(dims + dims)
    for start in range(0, len(sums), LANES):
        chosen = minimum(lane_numbers() + start, len(sums) - 1)
        count = gather(pointer(counts), chosen)
        flags = regress(dims, pointer(sums), chosen * sums.shape[1], count, pointer(variance), order, row)
        for i in range(rows.shape[1]):
            scatter(at(pointer(rows), i), chosen * rows.shape[1], row[i])
        for i in range(min(LANES, len(sums) - start)):
            singular[start + i] = bits(flags) >> i & 1
