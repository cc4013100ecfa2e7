"""The paper's methods give on two ranks what they give on one."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import dle_mpi as dle
from dle_mpi.cli.check import check

pytestmark = pytest.mark.launcher

EVERYTHING = """
[system]
name = "trap"

[system.training]
runs = 301
frames = 60
drive.spring = { coordinate = "x1", constant = 3.0, start = 0.0, speed = 0.5 }

[model]
k = 60
time_dependent = true
window = 1
rescale = "auto"
substeps = 2
kT = 1.0

[drive]
force = { coordinate = "x1", protocol = [[0.0, 0.0], [2.0, 1.0]] }

[run]
trajectories = 101

[states]
start = { x1 = [-0.1, 0.1] }
middle = { x1 = [0.2, 0.3] }
end = { x1 = [0.5, inf] }

[observe]
two_time = true
memory_kernel = { start = 1.0, points = 10 }
pathways = { from = "start", to = "end" }
"""


def test_a_run_with_every_method(program):
    run_file = program.folder / "job.toml"
    run_file.write_text(EVERYTHING)
    program.run(ranks=2).succeeded()
    shared, alone = dle.load(program.results), dle.run(run_file, program.folder / "alone.h5")
    assert (shared.meta["ranks"], shared.meta["rescale"]) == (2, alone.meta["rescale"])
    assert alone["model/pathways/0/with_loops/counts"].sum() > 10
    assert set(shared) == set(alone)
    for name in alone:
        np.testing.assert_allclose(shared[name], alone[name], rtol=1e-7, atol=1e-7, err_msg=name)


def test_the_check(program):
    options = "--lags", "1,2,5,1000", "--json"
    shared = json.loads(program("check", "job.toml", *options, ranks=2).succeeded().out)
    run_file = str(program.folder / "job.toml")
    assert shared == json.loads(CliRunner().invoke(check, [run_file, *options]).stdout)
    assert [test["status"] for test in shared["tests"] if test["k"] == 100][::3] == ["passed", "too short"]
    text = CliRunner().invoke(check, [run_file, "--lags", "1,1000"]).stdout
    assert "runs too short" in text
    assert shared["verdict"] in text
