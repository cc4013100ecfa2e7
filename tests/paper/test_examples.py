"""The run files in inputs/, `dle example`, and tools/reproduce-paper."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import dle_mpi as dle
from dle_mpi.cli.example import example
from dle_mpi.parallel.team import Team
from dle_mpi.workflow.coordinator import Coordinator
from dle_mpi.workflow.inputs import open_origin
from dle_mpi.workflow.request import make_request
from dle_mpi.workflow.runfile import load_run_file

CHECKOUT = Path(__file__).resolve().parents[2]
STUDIES = "hierarchical", "nacl", "nucleation", "chain"
EXAMPLES = {path.stem: path for study in STUDIES for path in sorted((CHECKOUT / "inputs").glob(f"{study}*.toml"))}

# Runs and frames of the input, and trajectories and steps of the model.
PAPER_SIZES = {
    "hierarchical-reference": (None, (20, 400_000_000)),
    "hierarchical-400ps": ((100, 10_000), (10, 250_000_000)),
    "hierarchical-3ns": ((100, 75_000), (10, 250_000_000)),
    "hierarchical-16ns": ((100, 400_000), (10, 250_000_000)),
    "nacl-reference": (None, (1000, 10_000)),
    "nucleation": ((580, 215), (10_000, 214)),
    "chain": ((7700, 5000), (10, 10_000_000)),
    "chain-shorter": ((7700, 2000), (10, 10_000_000)),
    "chain-fewer": ((2000, 5000), (10, 10_000_000)),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_listed_and_valid(name):
    title = EXAMPLES[name].read_text("utf-8").splitlines()[0]
    assert title.startswith("# ")
    assert title[2:] in CliRunner().invoke(example).output
    run_file = load_run_file(EXAMPLES[name])
    request = make_request(open_origin(run_file, Coordinator(Team())))
    training = run_file.settings.system.training
    sizes = training and (training.runs, training.frames), (run_file.settings.run.trajectories, request.steps)
    assert sizes == PAPER_SIZES.get(name, sizes)


@pytest.mark.parametrize(
    ("study", "expected", "factor"),
    [("hierarchical", 2500, 1.6), ("nacl", 35.3, 1.1), ("nucleation", 120, 1.2), ("chain", 1160, 1.8)],
)
def test_every_quick_example_runs_and_gives_about_the_right_time(study, expected, factor, seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(example, [f"{study}-quick"]).exit_code == 0
    results = dle.run(f"{study}-quick.toml", overrides=[f"system.training.seed={seed}"])
    assert results.summary()["diagnostics"]["runaways"] == 0
    time = (results.waiting_times or results.first_passage)[0]["mean"]
    assert expected / factor < time < expected * factor


def test_the_tool_prints_its_tables_and_draws_its_figures(tmp_path):
    studies = "nacl", "nucleation"
    command = [sys.executable, CHECKOUT / "tools" / "reproduce-paper", *studies, "--quick", "--ranks=1", "-o", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "| dissociation | association |" in done.stdout
    assert "nucleation time" in done.stdout
    assert "nan" not in done.stdout
    assert {path.name for path in tmp_path.glob("*.png")} == {f"paper-{study}.png" for study in studies}


def test_the_msm_has_the_waiting_times_of_a_walk_on_the_cube(seed):
    """Each of five signs flips with the chance p a frame. For small p, the far corner takes (128 / 3) / 5 p."""
    pytest.importorskip("deeptime")
    from tools.paper.msm import markov_model

    flips = np.random.default_rng(seed).random((20, 100_000, 5)) < 0.005
    model = markov_model(np.cumsum(flips, axis=1) % 2 - 0.5, lag=2)
    assert np.multiply(model.waits, 2) == pytest.approx(128 / 3 / 0.025, rel=0.12)
    assert model.lengths.argmax() == 4
