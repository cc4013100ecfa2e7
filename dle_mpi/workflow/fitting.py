"""From an origin to the model that is propagated, with the work shared among the ranks."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from dle_mpi.arrays import Floats, Ints
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.errors import InputError
from dle_mpi.limits import MAX_SUBSTEPS
from dle_mpi.model.base import Model
from dle_mpi.model.cells import Table, tabulate
from dle_mpi.model.fitted import FittedModel
from dle_mpi.model.fitting import Recipe, first_runs, fit_model
from dle_mpi.observables.base import Tree
from dle_mpi.store.models import SavedModel
from dle_mpi.workflow.calibration import calibrate
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.inputs import Origin
from dle_mpi.workflow.settings import Settings
from dle_mpi.workflow.systems import thermal_energy


@dataclass(frozen=True)
class Subject:
    """A model ready to propagate, and where it came from. `run_steps` is the length in steps of each run of
    the data that `start = "first"` starts from. `calibration` and `curves` tell what rescale = "auto" found."""

    origin: Origin
    model: Model
    run_steps: Ints
    calibration: dict[str, Any] | None = None
    curves: Tree = field(default_factory=dict)

    def saved(self) -> SavedModel:
        """On the root."""
        if not isinstance(self.model, FittedModel) or self.origin.data is None:
            raise InputError("A known system has no fit to save. Add [system.training], or use it as it is.")
        settings = self.origin.settings
        found = {"rescale": self.model.rescale.tolist(), "substeps": self.model.substeps} if self.calibration else {}
        model = settings.tables()["model"] | found | {"file": None}
        record = {"lag": settings.lag, "model": model, "calibrated": self.calibration is not None}
        return SavedModel(self.origin.data, self.model.reference, record)


def recipe_of(settings: Settings) -> Recipe:
    values = {key.name: getattr(settings.model, key.name) for key in fields(Recipe) if key.name != "lag"}
    return Recipe(lag=settings.lag, **values)


def check_model_settings(origin: Origin) -> None:
    """What can be refused before the fit."""
    settings = origin.settings.model
    for key in ("rescale", "mass", "scale"):
        if isinstance(value := getattr(settings, key), list):
            origin.space.each(value, f"model.{key}")
    if settings.order == 1 and settings.mass is not None:
        raise InputError("model.mass has no meaning in an overdamped model. Give model.temperature or model.kT.")
    if settings.rescale == "auto" and not origin.fitted:
        raise InputError('model.rescale = "auto" needs data to follow. Give a number, or add [system.training].')


def prepare(origin: Origin, coordinator: Coordinator) -> Subject:
    """Fits, tabulates and rescales."""
    check_model_settings(origin)
    settings, team = origin.settings.model, coordinator.team
    model: Model
    if origin.fitted:
        with coordinator.stage("fit", "Fitting the model"):
            model, run_steps = team.share(coordinator.on_root(lambda: _fit(origin)))  # type: ignore[misc]
        if isinstance(model, FittedModel) and model.tabulated:
            with coordinator.stage("tabulate", "Tabulating the fields"):
                model = replace(model, table=_shared_table(model, coordinator))
    else:
        assert origin.system is not None
        model, run_steps = origin.system, np.zeros(0, np.int64)
    if settings.rescale != "auto":
        rescale = origin.space.each(settings.rescale, "model.rescale")
        return Subject(origin, _rescaled(model, rescale, settings.substeps or 1), run_steps)
    with coordinator.stage("calibrate", "Finding the rescaling"):
        calibration, curves = calibrate(origin, model, run_steps, coordinator)
    rescale = np.full(len(origin.space), calibration["rescale"])
    model = _rescaled(model, rescale, settings.substeps or model.substeps_needed(rescale))
    return Subject(origin, model, run_steps, calibration, curves)


def _fit(origin: Origin) -> tuple[FittedModel, Ints]:
    data, settings = origin.data, origin.settings
    assert data is not None
    model = fit_model(data, recipe_of(settings), origin.reference)
    mass = None if settings.model.mass is None else origin.space.each(settings.model.mass, "model.mass")
    run_steps = np.zeros(0, np.int64)
    if isinstance(data, Trajectories):
        run_steps = (data.lengths[first_runs(data)] - 1) // settings.lag
    return replace(model, mass=mass, kT=thermal_energy(settings.model)), run_steps


def _shared_table(model: FittedModel, coordinator: Coordinator) -> Table:
    team, reference = coordinator.team, model.reference
    coordinator.compile(lambda: tabulate(reference, model.searcher(), model.k, model.order, range(1)))
    points = team.part(len(reference.first) - 1)
    part = coordinator.each(lambda: tabulate(reference, model.searcher(), model.k, model.order, points))
    return Table(*map(team.assemble, part))


def _rescaled(model: Model, rescale: Floats, substeps: int) -> Model:
    needed = model.substeps_needed(rescale)
    if needed > substeps:
        cause = f"model.rescale = {', '.join(f'{s:g}' for s in dict.fromkeys(rescale))}"
        cause = cause if (rescale != 1).any() else "this friction, force, mass and time step"
        remedy = f"Set model.substeps = {needed}" if needed <= MAX_SUBSTEPS else "Choose a milder one"
        raise InputError(f"With {cause}, the step is unstable at {substeps} substep(s). {remedy}.")
    return replace(model, rescale=rescale, substeps=substeps)
