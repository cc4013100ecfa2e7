"""From data to a fitted model, in one process."""

from dataclasses import dataclass

import numpy as np

from dle_mpi.arrays import Array, Floats
from dle_mpi.data.averaged import AveragedTable
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.errors import InputError
from dle_mpi.jit.vector import LANES
from dle_mpi.limits import MAX_CELLS
from dle_mpi.model.fitted import FittedModel, regressed
from dle_mpi.model.grid import build_grid
from dle_mpi.model.line import build_line
from dle_mpi.model.reference import Reference, from_table, from_triplets
from dle_mpi.model.search import Searcher, make_searcher, neighbourhoods
from dle_mpi.model.soundness import require_independent_columns
from dle_mpi.model.triplets import Triplets, count_triplets, nth_triplets, space_of

Data = Trajectories | AveragedTable

AUTO_LIMIT = 10**6
_SURVEY_POINTS = 2000
_START_POOL = 1 << 16
_RUNAWAY_EXTENTS = 10
_MAX_SLICED_TRIPLETS = 2 * 10**8


@dataclass(frozen=True)
class Recipe:
    """The settings that decide the fields; docs/run-file.md explains each."""

    k: int = 200
    lag: int = 1
    preaverage: int | bool | str = "auto"
    fields: str = "exact"
    noise: str = "gaussian"
    order: int = 2
    time_dependent: bool = False
    window: int = 0
    scale: str | tuple[float, ...] | None = None


def cells_for(preaverage: int | bool | str, triplets: int, d: int) -> int | None:
    """The number of points to pre-average to, or None to leave the triplets as they are."""
    if preaverage is False or (preaverage == "auto" and triplets <= AUTO_LIMIT):
        return None
    if preaverage == "auto":  # in one or two dimensions few cells resolve everything, and they stay in cache
        return min(10 ** (3 + d), AUTO_LIMIT, triplets // 10)
    return int(preaverage)


def build_reference(data: Data, recipe: Recipe) -> Reference:
    """Checks that the data can carry a model, and pre-averages them."""
    d = len(data.columns)
    if recipe.k < 2 * d + 2:
        raise InputError(f"model.k is {recipe.k}, but {d} coordinates need at least {2 * d + 2}. Try k = 200.")
    if isinstance(data, AveragedTable):
        _require_table_suits(data, recipe)
        _require_few_cells(len(data.count) + LANES)
        return from_table(data, _distance_factor(data, recipe))
    triplets = Triplets.of(data, recipe.lag)
    if len(triplets) < recipe.k:
        raise InputError(
            f"The data give {len(triplets)} triplets at lag {recipe.lag}, too few for model.k = {recipe.k}. "
            "A run of n frames gives n - 2 lag. Add data, or lower model.k or data.lag."
        )
    require_independent_columns(triplets)
    groups = _time_slices(triplets, recipe) if recipe.time_dependent else [triplets.centres]
    cells = cells_for(recipe.preaverage, max(map(len, groups)), d)
    if cells or recipe.fields == "table":
        _require_few_cells(sum(min(len(group), cells or len(group)) + LANES for group in groups))
    return from_triplets(triplets, groups, _distance_factor(data, recipe), cells, recipe.noise == "resampled")


def fit_model(data: Data, recipe: Recipe, reference: Reference | None = None) -> FittedModel:
    """The model, unscaled and without a mass. In table mode it still lacks its table."""
    reference = reference or build_reference(data, recipe)
    if recipe.fields == "table":  # a saved reference may have been made for the exact search
        _require_few_cells(len(reference.counts))
    space, metric, d = space_of(data), reference.metric, reference.d
    typical = reference.typical_points(min(_SURVEY_POINTS, int(reference.first[-1])))
    positions = reference.positions(typical)
    searcher = make_searcher(reference, build_grid(reference), recipe.k)
    found = neighbourhoods(searcher, metric.dims, positions, reference.slice_of(typical), recipe.k)
    survey = regressed(reference, found, recipe.order)
    # Far from the data means farther than a step can go, than most neighbourhoods reach, and than a cell.
    step_length = float(np.sqrt(reference.variance[d:] @ metric.factor**2))
    reach = max(3 * step_length, float(np.quantile(survey.radius, 0.95)), _cell_size(reference, searcher, data))

    if isinstance(data, AveragedTable):
        frames, starts = data.x, np.hstack([positions / metric.factor, np.zeros_like(positions)])
        data_starts, first_starts = starts, starts
    else:
        frames, (data_starts, first_starts) = data.frames, _starts(data, recipe.lag)
    extent = _extent(frames)
    limits = extent + np.outer([-1, 1], _RUNAWAY_EXTENTS * (extent[1] - extent[0]))
    for i in space.cyclic:
        extent[:, i] = space.periodic[space.columns[i]]
        limits[:, i] = extent[:, i] + np.array([-1, 1]) * _RUNAWAY_EXTENTS * space.period[i]
    one_line = d == 1 and not recipe.time_dependent
    return FittedModel(
        space=space,
        step=data.dt * recipe.lag,
        time_unit=data.time_unit,
        order=recipe.order,
        rescale=np.ones(d),
        substeps=1,
        mass=None,
        kT=None,
        extent=extent,
        limits=limits,
        walls=np.outer([-np.inf, np.inf], np.ones(d)),
        least_friction=0.2 * np.abs(np.median(np.diagonal(survey.friction, 0, 1, 2), axis=0) + 1) + 1e-12,
        last_step=len(reference.roots) if recipe.time_dependent else None,
        reference=reference,
        k=recipe.k,
        tabulated=recipe.fields == "table" and not one_line,
        reach=reach,
        survey=survey,
        data_starts=data_starts,
        first_starts=first_starts,
        line=build_line(reference, recipe.k, recipe.order, reach) if one_line else None,
    )


def _require_few_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The model would have {cells:.3g} cells, and the limit for pre-averaging and tables is {MAX_CELLS:.0e}. "
            "Set a smaller model.preaverage."
        )


def _cell_size(reference: Reference, searcher: Searcher, data: Data) -> float:
    """How far nearly all frames lie from their nearest averaged point, at most."""
    if not reference.averaged or isinstance(data, AveragedTable) or len(reference.roots) > 1:
        return 0.0
    frames = data.frames[:: max(len(data.frames) // _SURVEY_POINTS, 1)] * reference.metric.factor
    found = neighbourhoods(searcher, reference.metric.dims, frames, np.zeros(len(frames), np.int64), 1)
    return 1.5 * float(np.sqrt(np.quantile(found.nearest, 0.99)))


def _extent(frames: Floats) -> Floats:
    # NumPy reduces a long, narrow array slowly, so rows are first laid side by side.
    whole = len(frames) // 256 * 256
    wide, d = frames[:whole].reshape(-1, 256 * frames.shape[1]), frames.shape[1]
    low = np.vstack([wide.min(axis=0, initial=np.inf).reshape(-1, d), frames[whole:]]).min(axis=0)
    high = np.vstack([wide.max(axis=0, initial=-np.inf).reshape(-1, d), frames[whole:]]).max(axis=0)
    return np.array([low, high])


def first_runs(data: Trajectories) -> Array:
    """Which runs begin at their first frame, unlike the later pieces of a split one; all, if none does."""
    begins = data.first_frames == 0
    return begins | (not begins.any())


def _starts(data: Trajectories, lag: int) -> tuple[Floats, Floats]:
    """A first frame has no backward displacement, so its forward one stands in."""
    space, frames, lengths = space_of(data), data.frames, data.lengths
    total = count_triplets(data, lag)
    centres, _ = nth_triplets(data, lag, np.linspace(0, total - 1, min(_START_POOL, total)).astype(np.int64))
    spread = np.hstack([frames[centres], space.displacement(frames[centres - lag], frames[centres])])
    begins = first_runs(data)
    first = data.offsets[:-1][begins]
    second = np.where(lengths[begins] > lag, first + lag, first)
    return spread, np.hstack([frames[first], space.displacement(frames[first], frames[second])])


def _distance_factor(data: Data, recipe: Recipe) -> Floats:
    space = space_of(data)
    if recipe.scale is None:
        return np.ones(len(space))
    if recipe.scale == "std":
        return 1 / np.maximum(spreads(data), 1e-100)
    return 1 / space.each(recipe.scale, "model.scale")


def spreads(data: Data) -> Floats:
    """The standard deviation of each coordinate; of a periodic one, about its circular mean."""
    space = space_of(data)
    frames = data.x if isinstance(data, AveragedTable) else data.frames
    sample = frames[:: max(len(frames) // 200_000, 1)]
    centre = sample.mean(axis=0)
    for i in space.cyclic:
        turn = 2 * np.pi / space.period[i]
        centre[i] = np.angle(np.exp(1j * turn * sample[:, i]).mean()) / turn
    return np.sqrt((space.displacement(centre, sample) ** 2).mean(axis=0))


def _time_slices(triplets: Triplets, recipe: Recipe) -> list[Array]:
    """For step s, the triplets within the window around frame s × lag. The first frames have none, so step 0
    takes those of frame `lag`. The slices end before the first that holds fewer than k."""
    numbers = triplets.frame_numbers(triplets.centres)
    order = np.argsort(numbers, kind="stable")
    numbers, centres = numbers[order], triplets.centres[order]
    middles = np.maximum(np.arange(numbers[-1] // recipe.lag + 1), 1) * recipe.lag
    begins = np.searchsorted(numbers, middles - recipe.window)
    sizes = np.searchsorted(numbers, middles + recipe.window, side="right") - begins
    usable = int(np.argmax(np.append(sizes, 0) < recipe.k))
    if usable == 0:
        raise InputError(
            f"model.time_dependent: the first step has {sizes[0]} triplets, too few for model.k = {recipe.k}. "
            "Each run gives one per frame. Add runs, widen model.window, or lower model.k."
        )
    if sizes[:usable].sum() > max(_MAX_SLICED_TRIPLETS, min(2 * len(triplets), 2**31 - 1)):
        raise InputError(
            f"model.window = {recipe.window} would store {sizes[:usable].sum():.3g} triplets, and the limit is "
            f"{_MAX_SLICED_TRIPLETS:.0e}. Narrow the window, or raise data.lag."
        )
    return [centres[begin : begin + size] for begin, size in zip(begins[:usable], sizes, strict=False)]


def _require_table_suits(table: AveragedTable, recipe: Recipe) -> None:
    for key, unsuitable in (
        ("data.lag", recipe.lag != 1),
        ("model.noise", recipe.noise != "gaussian"),
        ("model.time_dependent", recipe.time_dependent),
    ):
        if unsuitable:
            raise InputError(f"{key} needs the frames, which a pre-averaged table has lost. Remove the key.")
    if not recipe.k <= table.count.sum() < 2**31:
        raise InputError(
            f"The pre-averaged table stands for {table.count.sum()} triplets; it needs at least "
            f"model.k = {recipe.k} and fewer than 2³¹."
        )
