"""HDF5 datasets, and the trajectories in a results file of this program."""

import json
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from dle_mpi.data.array_files import Stored, array_table, choose_arrays
from dle_mpi.data.findings import Findings, counted
from dle_mpi.data.settings import DataSettings
from dle_mpi.data.table import Header, Table
from dle_mpi.data.trajectories import resolve_periodic
from dle_mpi.errors import InputError


def read_hdf5(source: Path | IO[bytes], name: str, settings: DataSettings, findings: Findings) -> list[Table]:
    # The file systems of clusters often refuse locks.
    with h5py.File(source, "r", locking=False) as file:
        ours = "format_version" in file.attrs and ("columns" in file.attrs or "trajectories/x" in file)
        if ours and [key.strip("/") for key in settings.keys or ()] in ([], ["trajectories/x"]):
            return [_results(file, name, findings)]
        arrays = {}

        def visit(key: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                arrays[key] = _stored(item)

        file.visititems(visit)
        return choose_arrays(arrays, name, settings, findings)


def _stored(dataset: Any) -> Stored:
    return Stored(dataset.shape or (), dataset.dtype, lambda: dataset[()])


def _results(file: Any, name: str, findings: Findings) -> Table:
    if (version := file.attrs["format_version"]) != 1:
        raise InputError(f"{name} has format_version {version}, and this dle reads 1. Update dle-mpi.")
    if "trajectories/x" not in file:
        raise InputError(
            f"{name} is a results file with no trajectories. Run again with output.trajectory_stride = 1 or "
            "more to store them."
        )
    dataset = file["trajectories/x"]
    runs, frames, width = dataset.shape
    table = array_table(_stored(dataset), name)
    names = [str(column) for column in json.loads(file.attrs["columns"])]
    dt = float(dataset.attrs["dt"])
    lengths = file["trajectories/length"][()] if "trajectories/length" in file else np.full(runs, frames)
    if len(names) != width or lengths.shape != (runs,) or not 0 < dt < np.inf:
        raise ValueError("its columns, lengths or dt do not fit its trajectories")
    if short := int((lengths < frames).sum()):
        table.values = table.values[(np.arange(frames) < lengths[:, None]).ravel()]
        table.starts = np.cumsum(np.minimum(lengths[lengths > 0], frames), dtype=np.int64)[:-1]
        findings.notes.add("short", f"{name}: {counted(short, 'run')} ended early; read up to there.")
    periodic = resolve_periodic(json.loads(file.attrs.get("periodic", "{}")), names)
    units = json.loads(file.attrs.get("units", "{}"))
    unit = file.attrs.get("time_unit", "")
    table.header = Header(
        names,
        time_unit=(unit.decode() if isinstance(unit, bytes) else str(unit)) or None,
        timeless=True,
        dt=dt,
        periodic={names.index(column): limits for column, limits in periodic.items()},
        units={i: str(units[column]) for i, column in enumerate(names) if column in units},
    )
    return table
