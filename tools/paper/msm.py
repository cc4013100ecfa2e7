"""A Markov state model of the chain, built with deeptime. Its 32 states are the signs of the coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .report import Floats

_SIMULATED_STEPS = 500_000


@dataclass(frozen=True)
class MarkovModel:
    """`waits` are the mean first-passage times L → R and R → L in lag times. `lengths[n]` counts the pathways
    from L to R that have n intermediate states once their loops are erased."""

    waits: tuple[float, float]
    lengths: NDArray[np.int64]


def markov_model(runs: Floats, lag: int) -> MarkovModel | None:
    """From (runs, frames, coordinates) at a lag of so many frames; None if deeptime is not installed."""
    try:
        from deeptime.markov import TransitionCountEstimator
        from deeptime.markov.msm import MaximumLikelihoodMSM
    except ImportError:
        return None
    states = ((runs > 0) @ 2 ** np.arange(runs.shape[2])).astype(np.int32)
    counts = TransitionCountEstimator(lag, "sliding").fit_fetch(list(states))
    model = MaximumLikelihoodMSM(reversible=True).fit_fetch(counts)
    left, right = 0, 2 ** runs.shape[2] - 1
    waits = model.mfpt([left], [right]) / lag, model.mfpt([right], [left]) / lag
    visits = model.simulate(_SIMULATED_STEPS, start=left, seed=1).tolist()
    return MarkovModel(waits, np.bincount(_pathway_lengths(visits, left, right)))


def _pathway_lengths(visits: list[int], origin: int, target: int) -> list[int]:
    lengths = []
    path: list[int] = []
    for state in visits:
        if state in path:
            del path[path.index(state) + 1 :]
        elif path and state == target:
            lengths.append(len(path) - 1)
            path = []
        elif path or state == origin:
            path.append(state)
    return lengths
