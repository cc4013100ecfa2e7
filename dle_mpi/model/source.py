"""What the propagator asks of a source of fields.

A source is a named tuple of arrays with two methods, which are compiled into the step loop. Both see
`lanes`, the walkers in groups of eight.

`locate(dims, lanes)` runs once a step for all groups, so that a table can overlap its cache misses.

`fields(dims, lanes, group, draw, row)` fills `row` for one group. It returns the masks `far` and
`singular`, and the number of a triplet drawn from each neighbourhood by the uniform numbers `draw` if the
source has `samples`.
"""

from typing import Any, NamedTuple

import numpy as np

from dle_mpi.arrays import Floats, Ints
from dle_mpi.jit.decorators import inline, method
from dle_mpi.jit.memory import at, pointer
from dle_mpi.jit.vector import LANES

Source = Any

locate = method("locate")
fields = method("fields")

# Rows of `Lanes.integers`. The first four are the state of the random generator.
STEP, FAR, SINGULAR, LOST, CELL = range(4, 9)
INTEGER_ROWS = 9

NO_SAMPLES = np.zeros((0, 0), np.float32)


class Lanes(NamedTuple):
    """`reals[group]` has the rows x (d of them), the last displacement w (d) and the work done, each of
    eight lanes. Lanes from number `walkers` on are copies that fill the last group."""

    reals: Floats
    integers: Ints
    walkers: int


@inline
def reals_of(lanes: Lanes, group: int) -> Any:
    return at(pointer(lanes.reals), group * lanes.reals.shape[1] * LANES)


@inline
def integers_of(lanes: Lanes, group: int, row: int) -> Any:
    return at(pointer(lanes.integers), (group * INTEGER_ROWS + row) * LANES)
