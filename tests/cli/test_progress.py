"""Progress in a batch log."""

from types import SimpleNamespace

import pytest

from dle_mpi.cli import progress


@pytest.fixture
def log(monkeypatch, capsys):
    """The lines of a stage that advances evenly for so many seconds."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)

    def log(seconds, shown=True):
        with progress.progress_display(shown) as monitor:
            monitor.stage("Propagating")
            for second in range(seconds + 1):
                clock.now = second
                monitor.progress(second, seconds)
        out, err = capsys.readouterr()
        assert not out
        return err.splitlines()

    return log


def test_lines_give_the_share_and_the_time_remaining(log):
    assert log(50)[:3] == ["Propagating ...", "Propagating: 6%, 47 s remaining", "Propagating: 12%, 44 s remaining"]


def test_a_short_stage_has_one_line_and_a_day_one_every_five_minutes(log):
    assert log(2) == ["Propagating ..."]
    assert 280 < len(log(86_400)) < 310


def test_other_ranks_are_silent(log):
    assert log(50, shown=False) == []


def test_the_log_of_a_real_run_is_plain_and_apart_from_the_results(program):
    outcome = program.run("--set", "run.steps=100").succeeded()
    stages = [line for line in outcome.err.splitlines() if line.endswith(" ...")]
    assert (stages[0], stages[-1]) == ("Reading the input ...", "Writing job.h5 ...")
    assert stages.count("Propagating ...") == 1
    assert "\x1b" not in outcome.err + outcome.out
    assert outcome.out.startswith("job.h5\n")
    assert "Waiting times" in outcome.out
    assert "Waiting times" not in outcome.err
