"""Runs, gaps and dt from a time column."""

import numpy as np
import pytest


def series(times, form="{}", header="# time x\n"):
    """Each row's value tells its number, and rises and falls so as to look like no clock."""
    return header + "".join(f"{form.format(t)} {(-1) ** i * i}\n" for i, t in enumerate(times))


def rows(data):
    return [np.abs(run[:, 0]).astype(int).tolist() for run in data.runs]


@pytest.mark.parametrize(
    ("times", "expected", "first_frames", "note"),
    [
        ([0, 1, 2, 0, 1, 2, 3], [[0, 1, 2], [3, 4, 5, 6]], [0, 0], "line 5: time starts again"),
        ([5, 6, 7, 0, 1], [[0, 1, 2], [3, 4]], [0, 0], "starts again"),
        ([0, 1, 2, 3, 4, 3, 4, 5], [[0, 1, 2, 5, 6, 7]], [0], "replace 2 earlier rows"),
        ([0, 1, 2, 2, 3], [[0, 1, 3, 4]], [0], "replace 1 earlier row"),
        ([0, 0, 1, 2], [[1, 2, 3]], [0], "replace 1 earlier row"),
        ([0, 1, 2, 3, 4, 3, 2, 3], [[0, 1, 6, 7]], [0], "replace 4 earlier rows"),
        ([700, 701, 702.00001, 702, 703], [[0, 1, 3, 4]], [0], "replace 1"),
        ([700, 701, 702, 702.00006, 703], [[0, 1, 3, 4]], [0], "replace 1"),
        ([0, 1, 2, 4, 5, 6], [[0, 1, 2], [3, 4, 5]], [0, 4], "line 5: time jumps from 2 to 4"),
        ([0, 10, 20, 30, 36], [[0, 1, 2, 3], [4]], [0, 4], "jumps"),
        ([0, 2, 4, 6, 7], [[0, 1, 2, 3], [4]], [0, 4], "jumps"),
        ([0, 1, "nan", 3, 4, 5], [[0, 1], [3, 4, 5]], [0, 3], "no time"),
        ([0, 1, 2, 0, 1, 3, 4], [[0, 1, 2], [3, 4], [5, 6]], [0, 0, 3], "starts again"),
    ],
)
def test_repairs(read, times, expected, first_frames, note):
    data = read(series(times))
    assert (rows(data), data.first_frames.tolist()) == (expected, first_frames)
    assert note in data.notes[0]


def test_a_fall_over_most_of_the_run_drops_nothing(read):
    data = read(series([*range(100), *range(1, 50)]))
    assert data.lengths.tolist() == [100, 49]
    assert "falls from 99 to 1" in data.warnings[0]


@pytest.mark.parametrize("header", ["# time x\n", ""])
@pytest.mark.parametrize(
    ("dt", "start", "form"),
    [
        (0.1, 700, "{:.4f}"),
        (0.2, 1e5, "{:.6f}"),
        (0.2, 1e6, "{:.6f}"),
        (0.002, 0, "{:.9g}"),
        (1 / 150, 0, "{:.3f}"),
        (1 / 150, 3.3, "{:.3f}"),
        (0.0025, 0, "{:.3f}"),
        (0.25, 0, "{:.1f}"),
        (1e-12, 0, "{:.6e}"),
    ],
)
def test_rounded_stamps(read, dt, start, form, header):
    times = (start + dt * np.arange(1000)).astype(np.float32).tolist()
    data = read(series(times, form, header))
    assert (len(data), data.notes) == (1, [])
    assert data.dt == pytest.approx(dt, rel=1e-12)
    assert not any("differ" in warning for warning in data.warnings)


def test_a_gap_among_rounded_stamps(read):
    data = read(series(np.delete(np.arange(600) / 150, 301), "{:.3f}"))
    assert (data.lengths.tolist(), data.first_frames.tolist(), data.dt) == ([301, 298], [0, 302], 1 / 150)


def test_jitter_is_told(read):
    data = read(series(np.arange(500) + np.random.default_rng(0).uniform(-0.1, 0.1, 500), "{:.4f}"))
    assert (len(data), data.dt) == (1, 1)
    assert "evenly spaced" in data.warnings[0]


@pytest.mark.parametrize("second", [0.1, 0.25, 0.4, 0.625, 1.0, 5.0])
@pytest.mark.parametrize("restart", [0, 50])
def test_a_changed_interval_is_refused(refusal, second, restart):
    message = refusal(series([*np.arange(100) * 0.5, *restart + np.arange(40) * second], "{:.3f}"))
    assert " 0.5 " in message
    assert f" {second:g} " in message


def test_unequal_dt_of_files(refusal):
    assert "0.5 in run1, but 0.4 in run2" in refusal(series([0, 0.5, 1]), series([0, 0.4]))


def test_stamps_too_coarse_or_interleaved(refusal, noise):
    table = np.column_stack([np.arange(60) // 2, noise(60)])
    assert "same time" in refusal(table, time_column=1)


def test_frequent_restarts_that_repeat_a_frame(read, noise):
    kept = np.column_stack([np.arange(60), noise(60)])
    table = np.repeat(kept, np.where(np.arange(60) % 5 == 4, 2, 1), axis=0)
    assert np.array_equal(read(table, time_column=1).frames, kept[:, 1:])


def test_a_coordinate_named_as_time(refusal, noise):
    assert "falls again and again" in refusal(noise(100, 2), time_column=1)


def test_where_time_is(read, noise):
    x, times = noise(30), np.arange(30) * 0.5
    last = read(np.column_stack([x, times]), time_column=2)
    named = read("x,Time [ns]\n" + "".join(f"{a},{t}\n" for a, t in zip(x, times, strict=True)))
    guessed = read(np.column_stack([times, x]))
    for data in (last, named, guessed):
        assert (data.frames[:, 0].tolist(), data.dt) == (x.tolist(), 0.5)
    assert (named.time_unit, last.warnings) == ("ns", [])
    assert "taken as time" in guessed.warnings[0]


@pytest.mark.parametrize("keys", [{"time_column": "none"}, {"time_column": False}, {"columns": [1, 2]}])
def test_a_rising_coordinate_is_never_silent(read, noise, keys):
    data = read(np.column_stack([np.arange(30), noise(30)]), **keys)
    assert data.frames.shape == (30, 2)
    assert "'x1' rises steadily" in data.warnings[0]


def test_an_unevenly_rising_column_is_told(read, noise):
    assert "rises" in read(np.column_stack([np.abs(noise(30)).cumsum(), noise(30)])).warnings[0]


def test_a_lone_column_is_data(read):
    assert read("time\n1\n2\n3\n4\n").frames[:, 0].tolist() == [1, 2, 3, 4]


def test_short_files_take_the_guess_from_a_long_one(read, refusal, noise):
    data = read(*(series(range(n), header="") for n in (2, 3, 1000)))
    assert (data.lengths.tolist(), data.columns) == ([2, 3, 1000], ("x1",))
    assert "only one of run1 and run2" in refusal(series(range(20), header=""), noise(20, 2))


def test_units_of_time(read):
    ps, ns = series([0, 2, 4, 6], header="Time (ps),x\n"), series([0, 0.002], header="Time (ns) x\n")
    ps = ps.replace(" ", ",").replace("Time,", "Time ")
    assert (read(ps, ns).dt, read(ps, ns).time_unit) == (2, "ps")
    assert read(ps, time_unit="ns").dt == 0.002
    assert "2 ps apart" in read(ps, dt=5).warnings[0]
    steps = series([0, 100, 200], header="# TimeStep x\n")
    data = read(steps, dt=0.2, time_unit="ps")
    assert (data.dt, data.time_unit, data.warnings) == (0.2, "ps", [])
    assert "Set data.dt" in read(steps, time_unit="ps").warnings[0]
    assert read(steps, dt=0.2).time_unit == "time units"
