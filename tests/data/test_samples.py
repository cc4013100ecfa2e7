"""Real output of MD programs, against the readings in its SOURCES.md."""

import math

import numpy as np
import pytest

from dle_mpi.data.reader import read_data
from dle_mpi.data.settings import DataSettings
from dle_mpi.errors import InputError

RADIANS = (-math.pi, math.pi)


@pytest.fixture
def sample(shared):
    return lambda name, **keys: read_data(DataSettings(files=name, **keys), shared)


@pytest.mark.parametrize(
    ("name", "columns", "lengths", "dt", "unit"),
    [
        ("cpptraj_distance.dat", ("EndToEnd", "ToRef", "Point"), [101], 1, "frames"),
        ("cpptraj_multidihedral.dat", ("psi:1", "chip:1", "phi:2"), [10], 1, "frames"),
        ("gmx_angle.xvg", ("x1",), [288], 0.2, "ps"),
        ("lammps_ave_time.dat", ("v_xave", "v_xdes"), [298], 100, "steps"),
        ("plumed_restart_continued.colvar", ("sum_abs",), [201], 1, "ps"),
    ],
)
def test_plain_samples(sample, shared, name, columns, lengths, dt, unit):
    data = sample(f"formats/{name}")
    assert (data.columns[: len(columns)], data.lengths.tolist()) == (columns, lengths)
    assert (data.dt, data.time_unit, data.notes) == (dt, unit, [])
    assert np.array_equal(data.frames, np.loadtxt(shared / "formats" / name, comments=["#", "@"])[:, 1:])


def test_colvars_vectors(sample):
    data = sample("formats/namd_distancevec.colvars.traj")
    assert data.columns == ("one_1", "one_2", "one_3", "fa_one_1", "fa_one_2", "fa_one_3")
    assert data.frames.shape == (21, 6)


def test_plumed_periodicity_and_bias(sample):
    data = sample("formats/plumed_periodic_metad.colvar", columns=["phi", "psi"])
    assert (data.periodic, data.dt, len(data)) == ({"phi": RADIANS, "psi": RADIANS}, 0.1, 1)
    assert ["metad.bias" in warning for warning in data.warnings] == [True]


def test_a_wide_file_lists_its_columns(sample):
    with pytest.raises(InputError, match="columns from phi, psi, theta, xi, ene"):
        sample("formats/plumed_periodic_wide.colvar")
    data = sample("formats/plumed_periodic_wide.colvar", columns=["xi", "ene", "theta"])
    assert (list(data.periodic), data.dt) == (["xi", "theta"], 0.2)


@pytest.mark.parametrize("columns", [["md.bias"], [4]])
def test_moved_columns_follow_their_names(sample, shared, columns):
    data = sample("formats/plumed_restart_newfields.colvar", columns=columns)
    second = np.loadtxt(shared / "formats/plumed_restart_newfields.colvar", skiprows=7)
    assert data.lengths.tolist() == [5, 5]
    assert np.array_equal(data.runs[1][:, 0], second[:, 4])


def test_rama_needs_a_label(sample, shared):
    with pytest.raises(InputError, match="interleaves"):
        sample("formats/gmx_rama.xvg")
    data = sample("formats/gmx_rama.xvg", label="VAL-18")
    assert data.frames.shape == ((shared / "formats/gmx_rama.xvg").read_text().count("VAL-18"), 2)


def test_arrays(sample):
    alanine = sample("alanine/traj*.npy", periodic={"x1": "radians", "x2": "radians"})
    water = sample("alanine_water/pieces.npy", periodic={"x1": "degrees", "x2": "degrees"})
    tica = sample("langerin_tica.npz", columns=[1, 2, 3])
    assert [len(data) for data in (alanine, water, tica)] == [10, 500, 116]
    assert alanine.warnings == water.warnings == tica.warnings == []
    with pytest.raises(InputError, match="looks like degrees"):
        sample("alanine_water/pieces.npy", periodic={"x1": "radians"})
