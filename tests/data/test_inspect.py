"""`dle inspect`."""

import json
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

from dle_mpi.cli.data_options import as_overrides
from dle_mpi.cli.inspect import inspect
from dle_mpi.errors import InputError


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("time,[bold]\x1b,phi\n0,1,170\n2,3,-170\n4,2,nan\n6,2,150\n")
    return lambda *arguments: CliRunner().invoke(inspect, arguments, catch_exceptions=False)


def test_json(run):
    summary = json.loads(run("a.csv", "--json", "--columns", "phi", "--periodic", "phi=degrees").stdout)
    expected = {"runs": 2, "frames": 3, "dt": 2, "columns": ["phi"], "mean": [50], "triplets": 0}
    assert {key: summary[key] for key in expected} == expected
    assert (summary["periodic"], len(summary["notes"])) == ({"phi": [-180, 180]}, 1)


def test_set_equals_flags(run):
    flags = run("a.csv", "--json", "--columns", "3", "--periodic", "phi=0:360", "--time-unit", "ns")
    sets = ["data.columns=[3]", "data.periodic.phi=[0, 360]", "data.time_unit=ns"]
    assert run("a.csv", "--json", *(f"--set={text}" for text in sets)).stdout == flags.stdout


def test_text_stays_text(run):
    output = run("a.csv").stdout
    assert "2 runs, 3 frames (1 to 2 in each)" in output
    assert r"[bold]\x1b" in output
    assert "Note: a.csv, line 4" in output


def test_a_wide_file_is_shown(run, noise):
    np.save("wide.npy", noise(5, 50))
    summary = json.loads(run("wide.npy", "--json").stdout)
    assert (len(summary["columns"]), "at most 32" in summary["warnings"][-1]) == (50, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "data.colums=[1]"], "Did you mean 'columns'"),
        (["--set", "model.k=3"], "data.key=value"),
        (["--periodic", "phi"], "NAME=radians"),
        (["--dt", "0"], "data.dt"),
        (["--columns", "0"], "number from 1"),
        (["run.toml"], "either"),
    ],
)
def test_bad_arguments(run, arguments, message):
    with pytest.raises(InputError, match=message):
        run("a.csv", *arguments)


def test_flags_become_toml():
    keys = {"columns": ['a"\\\n', 2], "periodic": {"phi:2": [0.0, 1e-5]}, "runs_in_columns": True}
    assert tomllib.loads("\n".join(as_overrides(keys))) == {"data": keys}


def test_run_file(run, tmp_path):
    (tmp_path / "run.toml").write_text('[data]\nfiles = "a.csv"\n')
    flags = ["--json", "--columns", "phi", "--periodic", "phi=degrees", "--set", "data.lag=2"]
    assert run("run.toml", *flags).stdout == run("a.csv", *flags).stdout
