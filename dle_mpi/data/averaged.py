"""The pre-averaged table that the programs of Lickert and Stock write."""

import hashlib
from dataclasses import dataclass, field

from dle_mpi.arrays import Floats, Ints


@dataclass(eq=False)
class AveragedTable:
    """Means over the triplets in each of n cells, in d coordinates.

    `x` (n, d) is the mean position and `count` (n) the number of triplets. `v` and `w` (n, d) are the mean
    forward and backward displacements, and `vv`, `ww` and `vw` (n, d, d) the means of their products:
    `vw[:, i, j]` is <v_i w_j>. The other attributes are those of `Trajectories`.
    """

    x: Floats
    count: Ints
    v: Floats
    w: Floats
    vv: Floats
    ww: Floats
    vw: Floats
    dt: float
    columns: tuple[str, ...]
    periodic: dict[str, tuple[float, float]] = field(default_factory=dict)
    time_unit: str = "frames"
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def digest(self) -> str:
        """SHA-256 of the whole table."""
        digest = hashlib.sha256()
        for array in (self.x, self.count, self.v, self.w, self.vv, self.ww, self.vw):
            digest.update(array.tobytes())
        return digest.hexdigest()
