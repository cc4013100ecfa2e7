"""Random numbers for eight walkers at a time.

Each walker has its own SFC64 generator, and normal numbers come from the 256-layer ziggurat. Both are
NumPy's algorithms, so a walker's stream is that of `Generator(SFC64)` in the same state.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from dle_mpi.arrays import Floats, Ints
from dle_mpi.jit.decorators import helper, inline
from dle_mpi.jit.memory import gather, load, pointer, store
from dle_mpi.jit.vector import LANES, bit_patterns, bits, lane, lane_numbers, to_reals, trailing_zeros, where

_SEED_BLOCK = 256
_EDGE = 3.6541528853610088
_MANTISSA = 2**52


def seed_words(seed: int, stream: tuple[int, ...], walkers: Ints) -> Ints:
    """Four random words for each walker, which depend only on the seed, the stream and its index."""
    words = np.zeros((len(walkers), 4), np.uint64)
    blocks, rows = np.divmod(walkers, _SEED_BLOCK)
    edges = np.flatnonzero(np.diff(blocks, prepend=-1, append=-1)).tolist()
    for start, end in pairwise(edges):
        generator = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(*stream, int(blocks[start]))))
        words[start:end] = generator.random_raw((_SEED_BLOCK, 4))[rows[start:end]]
    return words.view(np.int64)


def _ziggurat() -> tuple[Floats, Floats, Floats]:
    """For each layer: its width per unit of mantissa, the part that lies under the curve, and its height."""
    height = math.exp(-0.5 * _EDGE**2)
    area = _EDGE * height + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    edges = [_EDGE]
    for _ in range(254):
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-0.5 * edges[0] ** 2))))
    widths = np.array([area / height, *edges])
    heights = np.array([1.0, *(math.exp(-0.5 * edge**2) for edge in edges)])
    return widths / _MANTISSA, np.array([_EDGE, 0.0, *edges[:-1]]), heights


_WIDTH, _INNER, _HEIGHT = _ziggurat()

# One load serves the common case: the last 12 bits of a width, which change it by 1e-12, hold the share of
# the layer that lies under the curve, rounded down.
_PACKED = (_WIDTH.view(np.int64) & ~0xFFF | (_INNER / _WIDTH / 2**40).astype(np.int64)).view(np.float64)


@inline
def _next_words(state: Any, moving: Any) -> Any:
    """One step of the generators in the lanes `moving`; `state` points to their four rows."""
    a, b, c, n = load(state, 0), load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
    words = a + b + n
    store(state, 0, where(moving, b ^ (b >> 11), a))
    store(state, LANES, where(moving, c + (c << 3), b))
    store(state, 2 * LANES, where(moving, ((c << 24) | (c >> 40)) + words, c))
    store(state, 3 * LANES, where(moving, n + 1, n))
    return words


@inline
def _uniform(state: Any, moving: Any) -> Any:
    return to_reals(_next_words(state, moving) >> 11) * 2.0**-53


@inline
def uniform(state: Any) -> Any:
    """A number in [0, 1) for each lane."""
    return _uniform(state, lane_numbers() >= 0)


@helper
def _outside_layer(state: Any, number: int, word: int) -> float:
    """Finishes a draw that did not fall clearly under the curve, as 1.5% of them do."""
    only = lane_numbers() == number
    while True:
        layer, mantissa = word & 0xFF, word >> 9 & _MANTISSA - 1
        size = mantissa * _WIDTH[layer]
        signed = -size if word >> 8 & 1 else size
        if size < _INNER[layer]:
            return signed
        while layer == 0:
            beyond = -math.log1p(-lane(_uniform(state, only), number)) / _EDGE
            if -2 * math.log1p(-lane(_uniform(state, only), number)) > beyond * beyond:
                return -(_EDGE + beyond) if mantissa >> 8 & 1 else _EDGE + beyond
        height = _HEIGHT[layer] + (_HEIGHT[layer - 1] - _HEIGHT[layer]) * lane(_uniform(state, only), number)
        if height < math.exp(-0.5 * size * size):
            return signed
        word = lane(_next_words(state, only), number)


@inline
def normal(state: Any) -> Any:
    """A standard normal number for each lane."""
    words = _next_words(state, lane_numbers() >= 0)
    mantissa, width = (words >> 9) & (_MANTISSA - 1), gather(pointer(_PACKED), words & 0xFF)
    size = to_reals(mantissa) * width
    value = where((words & 0x100) != 0, 0.0 - size, size)
    doubtful = bits((mantissa >> 40) >= (bit_patterns(width) & 0xFFF))
    while doubtful:
        number = trailing_zeros(doubtful)
        value = where(lane_numbers() == number, _outside_layer(state, number, lane(words, number)), value)
        doubtful &= doubtful - 1
    return value
