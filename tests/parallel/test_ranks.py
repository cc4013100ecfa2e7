"""The number of ranks changes nothing, and bad input ends them all."""

import h5py
import pytest

from tests.program import REPLICATES, assert_same_results

TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": 2}


@pytest.mark.launcher
@pytest.mark.parametrize(("ranks", "env"), [(2, {}), (3, {}), (5, TWO_NODES)])
def test_any_number_of_ranks_gives_the_same_bits(program, undisturbed, ranks, env):
    outcome = program.run(*REPLICATES, ranks=ranks, env=env).succeeded()
    assert_same_results(program.results, undisturbed)
    assert outcome.out.count("Waiting times") == outcome.err.count("Propagating ...") == 1
    assert program.files() == {"job.h5"}
    with h5py.File(program.results) as file:
        assert file.attrs["ranks"] == ranks
        assert file.attrs["writer"] == ('"mpio"' if h5py.get_config().mpi else '"serial"')


def test_more_ranks_than_trajectories(program, undisturbed):
    two = "--set", "run.trajectories=2"
    program.run(*two, "-o", "alone.h5").succeeded()
    program.run(*two, ranks=5).succeeded()
    assert_same_results(program.results, program.folder / "alone.h5")
    with h5py.File(program.results) as file:
        assert (file["trajectories/x"][()] == undisturbed["trajectories/x"][:2]).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        pytest.param(["--frobnicate"], "--frobnicate", marks=pytest.mark.launcher),
        (["--set", "model.kk=3"], "Did you mean 'k'"),
        (["-o", "nowhere/job.h5"], "Cannot write the output nowhere/job.h5"),
        (["--set", "run.start=[0, 1, 2]"], "run.start"),
        (["--set", "model.k=1000000"], "too few for model.k"),
    ],
)
def test_bad_input_ends_all_ranks_with_one_message(program, arguments, words):
    assert words in program.run(*arguments, ranks=2).message(2)
    assert not program.files()


def test_commands_that_need_no_mpi_print_once(program):
    program.run().succeeded()
    for command in (("show", "job.h5", "--json"), ("inspect", "job.toml", "--json"), ("example",)):
        assert program(*command, ranks=2).succeeded().out == program(*command).succeeded().out


@pytest.mark.parametrize("command", ["report", "export", "init"])
def test_commands_of_one_rank_fail_on_all_with_one_message(program, command):
    outcome = program(command, "nowhere.h5", ranks=2)
    assert "nowhere.h5" in outcome.message(2)
    assert "(on rank" not in outcome.err and "Abort" not in outcome.err


def test_a_saved_model_gives_the_same_results_without_the_data(program, undisturbed):
    program("fit", "job.toml", ranks=2).succeeded()
    (program.folder / "wells.npy").unlink()
    program.run(*REPLICATES, "--set", "model.file=job.model.h5", ranks=2).succeeded()
    assert_same_results(program.results, undisturbed)
    assert program.files() == {"job.h5", "job.model.h5"}
