"""What follows from the data and the model without propagating: the data's own observables, the noise test,
profiles of the fields, and the biased landscape."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from dle_mpi.arrays import Floats
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.model.base import Model
from dle_mpi.model.fitted import FittedModel
from dle_mpi.model.fitting import spreads
from dle_mpi.model.known import KnownModel
from dle_mpi.model.noise_test import EDGES, NoiseTest, noise_test
from dle_mpi.model.profiles import profiles
from dle_mpi.observables.base import Quantity, Tree
from dle_mpi.observables.landscape import bin_edges
from dle_mpi.store.hdf5 import under
from dle_mpi.workflow.fitting import Subject
from dle_mpi.workflow.matching import observe_data
from dle_mpi.workflow.observers import Plan

NOISE_FRAMES = 30_000


@dataclass(frozen=True)
class Analysis:
    """`spreads` are those of the coordinates and `peak_widths` those of their tallest peaks, both in the
    units in which the search measures distance."""

    tree: Tree
    noise: NoiseTest | None = None
    spreads: Floats | None = None
    peak_widths: Floats | None = None


def analyse(subject: Subject, plan: Plan) -> Analysis:
    """On the root."""
    model, data, settings = subject.model, subject.origin.data, subject.origin.settings
    tree = under("calibration", subject.curves) | _profiles(model, plan)
    analysis = Analysis(tree)
    if isinstance(data, Trajectories) and isinstance(model, FittedModel):
        longest = max(int(data.lengths.max() - 1) // settings.lag, 1)
        tree |= under("data", observe_data(data, settings.lag, replace(plan, steps=longest).observers(driven=False)))
        if settings.observe.checks:
            noise = noise_test(model, data, settings.lag, model.k, NOISE_FRAMES, settings.model.window)
            factor = model.reference.metric.factor
            analysis = Analysis(tree, noise, spreads(data) * factor, _peak_widths(data) * factor)
            if noise is not None:
                arrays = asdict(noise) | {"edges": EDGES}
                tree |= {f"noise_test/{key}": Quantity(np.asarray(value), "1") for key, value in arrays.items()}
    edges = bin_edges(plan.ranges(), settings.observe.bins)
    if subject.origin.system is not None and subject.origin.system.profiles:
        tree["system/free_energy"] = Quantity(_known_landscape(subject.origin.system, edges), "kT")
    static = tree.get("data/landscape/free_energy") or tree.get("system/free_energy")
    if plan.drive and static is not None:
        tree |= _biased_landscape(model, plan, edges, static.values)
    return analysis


def _profiles(model: Model, plan: Plan) -> Tree:
    if not plan.settings.profile_bins:
        return {}
    edges = bin_edges(model.extent, plan.settings.profile_bins)
    energy, time = "kT" if model.kT is None and model.mass is None else "energy", plan.time_unit
    units = {
        "force": f"{energy} / coordinate",
        "friction": f"{energy} {time} / coordinate²",
        "noise": f"{energy} {time}^½ / coordinate",
        "mass": f"{energy} {time}² / coordinate²",
    }
    found = {
        name: Quantity(values, units[name.removesuffix("_error")]) for name, values in profiles(model, edges).items()
    }
    return under("profiles", found | {"edges": Quantity(edges, "coordinate")})


def _known_landscape(system: KnownModel, edges: Floats) -> Floats:
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    rows = np.array(
        [np.interp(x, *profile, np.nan, np.nan) for x, profile in zip(centres, system.profiles, strict=True)]
    )
    return rows - np.fmin.reduce(rows, axis=1, keepdims=True)


def _biased_landscape(model: Model, plan: Plan, edges: Floats, static: Floats) -> Tree:
    times, centres = plan.biased_steps() * plan.step, (edges[:, 1:] + edges[:, :-1]) / 2
    kT = model.kT
    if kT is None:  # from the given mass, by the fluctuation-dissipation relation
        assert isinstance(model, FittedModel) and model.mass is not None
        noise = (model.survey.noise**2).sum(axis=2).mean(axis=0)
        damping = np.diagonal(model.survey.friction, 0, 1, 2).mean(axis=0) + 1
        kT = float(np.mean(model.mass * noise / (2 * model.step**2 * damping)))
    biased = np.tile(static, (len(times), 1, 1))
    for term in plan.drive:
        for landscape, time in zip(biased, times, strict=True):
            landscape[term.coordinate] += term.potential(model.space, centres[term.coordinate], time) / kT
    return {
        "biased_landscape/times": Quantity(times, plan.time_unit),
        "biased_landscape/edges": Quantity(edges, "coordinate"),
        "biased_landscape/free_energy": Quantity(biased - np.fmin.reduce(biased, axis=2, keepdims=True), "kT"),
    }


def _peak_widths(data: Trajectories) -> Floats:
    """The σ of a Gaussian as wide at half height as the tallest peak of each coordinate's histogram."""
    widths = []
    sample = data.frames[:: max(len(data.frames) // 200_000, 1)]
    for name, values in zip(data.columns, sample.T, strict=True):
        ends = data.periodic.get(name) or tuple(np.quantile(values, [0.001, 0.999]))
        # Rounded values must not make a comb of the histogram.
        bins = int(np.clip(min(np.sqrt(len(values)) / 2, len(np.unique(values)) / 2), 5, 200))
        counts, edges = np.histogram(values, bins, ends)
        smooth = 2 * counts + np.roll(counts, 1) + np.roll(counts, -1)
        low = np.flatnonzero(np.roll(smooth, -np.argmax(smooth)) < smooth.max() / 2)
        wide = low[0] + bins - low[-1] - 1 if len(low) else bins
        widths.append(wide * (edges[1] - edges[0]) / 2.355)
    return np.array(widths)
