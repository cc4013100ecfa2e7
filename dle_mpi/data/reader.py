"""Files to `Trajectories`."""

from pathlib import Path

import numpy as np

from dle_mpi.data.averaged import AveragedTable
from dle_mpi.data.paths import find_files
from dle_mpi.data.settings import DataSettings
from dle_mpi.data.trajectories import Trajectories
from dle_mpi.errors import InputError


def read_data(settings: DataSettings, folder: Path = Path()) -> Trajectories | AveragedTable:
    """Everything that `settings.files` names, relative to `folder`."""
    arrays = []
    for name, path in find_files(settings.files, folder):
        try:
            loaded = np.load(path) if path.suffix in (".npy", ".npz") else np.loadtxt(path, ndmin=2)
        except (OSError, ValueError) as error:
            raise InputError(f"{name} cannot be read ({error}).") from None
        arrays += [loaded] if isinstance(loaded, np.ndarray) else list(loaded.values())
    if settings.columns:
        arrays = [array[..., [int(str(c).lstrip("x")) - 1 for c in settings.columns]] for array in arrays]
    return Trajectories(
        arrays,
        settings.dt or 1.0,
        periodic=settings.periodic,
        time_unit=settings.time_unit,
        units=settings.units,
    )
