"""Which files are read, the settings, and periodic coordinates."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from dle_mpi.data.reader import read_data
from dle_mpi.data.settings import DataSettings
from dle_mpi.data.summary import describe
from dle_mpi.data.trajectories import Trajectories


def test_natural_order_in_an_awkward_folder(tmp_path):
    folder = tmp_path / "my [md] *"
    folder.mkdir()
    for number in (10, 2, 1):
        (folder / f"run{number}.dat").write_text(f"{number}\n")
    (folder / "a[1].dat").write_text("7\n")
    data = read_data(DataSettings(files=["run*.dat", "a[1].dat"]), folder)
    assert data.frames[:, 0].tolist() == [1, 2, 10, 7]


def test_bad_file_lists(refusal, tmp_path):
    (tmp_path / "link").symlink_to("run1")
    assert "listed twice" in refusal("1\n", files=["run1", "run*"])
    assert "also as run1" in refusal("1\n", files=["run1", "link"])
    assert "Did you mean 'run1'" in refusal("1\n", files="rum1")
    assert "folder" in refusal(files=".")
    assert "empty" in refusal()
    assert "data.files" in refusal(files="a\0b")


def test_triplets_of_short_runs(read, noise):
    data = read(noise(2), noise(3), noise(1000))
    assert [describe(data, lag)["triplets"] for lag in (1, 2)] == [999, 996]


def test_messages_are_bounded(read):
    notes = read(*["1.5\nnan\n2.5\n"] * 50).notes
    assert (len(notes), "47 more" in notes[-1]) == (3, True)


@pytest.mark.parametrize(
    "keys",
    [
        {"dt": True},
        {"dt": float("inf")},
        {"dt": 0},
        {"lag": 1.5},
        {"lag": True},
        {"columns": [0]},
        {"columns": [True]},
        {"columns": []},
        {"time_column": True},
        {"periodic": {"a": "turns"}},
        {"periodic": {"a": [1, float("nan")]}},
        {"file": "a"},
    ],
)
def test_bad_settings(keys):
    with pytest.raises(ValidationError):
        DataSettings(**keys)


def test_settings_take_python_values():
    settings = DataSettings(files=Path("a"), columns=np.array([1, 2]), dt=np.float32(2), lag=np.int64(3))
    assert (settings.files, settings.columns, settings.dt, settings.lag) == (["a"], [1, 2], 2, 3)


def test_small_input_needs_no_numba(tmp_path):
    (tmp_path / "a").write_text("1.5\n2.5\n")
    code = (
        "import sys; from dle_mpi.data.reader import *; read_data(DataSettings(files='a'));"
        "print({'numba', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "set()\n"


def wrapped(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


@pytest.fixture
def angle(noise):
    """Unwrapped radians, over several turns."""
    return 0.4 * noise(3000).cumsum()


def test_degrees_declared_as_radians(refusal, angle, noise):
    for degrees in (np.degrees(wrapped(angle)), np.degrees(angle), 60 + 0.3 * noise(3000).cumsum()):
        assert 'periodic.x1 = "degrees"' in refusal(degrees, periodic={"x1": "radians"})


def test_radians_declared_as_degrees(read, angle):
    assert '"radians"' in read(wrapped(angle), periodic={"x1": "degrees"}).warnings[0]


def test_undeclared_angles(read, angle, noise):
    assert '"radians"' in read(wrapped(angle)).warnings[0]
    assert '"degrees"' in read(np.degrees(angle) % 360).warnings[0]
    assert read(angle).warnings == read(noise(1000).clip(-3, 3)).warnings == []


def test_unwrapped_angles(read, angle, noise):
    for values in (angle, angle + 2 * np.pi * noise(3000).round()):
        data = read(values, periodic={"x1": "radians"})
        assert data.frames[:, 0] == pytest.approx(wrapped(angle))
        assert data.warnings == []


def test_runs_joined_without_a_mark_are_doubted(read, noise):
    assert "frame 501" in read(np.append(0.01 * noise(500), 5 + 0.01 * noise(500))).warnings[0]


def test_unknown_names_in_settings(refusal):
    assert "Did you mean 'phi'" in refusal("phi\n1.5\n", periodic={"phy": "radians"})
    assert "Did you mean 'phi'" in refusal("phi\n1.5\n", units={"phy": "rad"})


def test_wrapping_leaves_the_callers_array_alone():
    array = np.array([0.5, 1.25])
    assert Trajectories(array, periodic={"x1": [0, 1]}).frames[:, 0].tolist() == [0.5, 0.25]
    assert array[1] == 1.25
