"""Any bytes give data or InputError, and the fast readers agree with the careful one."""

import io
import json
import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dle_mpi.data.summary import describe
from dle_mpi.data.text import rows
from dle_mpi.data.text.cells import Dialect
from dle_mpi.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

WORDS = [
    *["0", "1", "2", "-1.5", "0.25", "1e3", "1D-2", "1e-320", "1e29", "1e400", "1,5", ".", "-", "+", "e"],
    *["nan", "inf", "NA", "time", "x", "é", "\u2212", "\0", '"', "(", ")", "#", "&", "@", "\x1c", "\x0c"],
    *[" ", " ", "\t", ",", ",", ";", "\n", "\n", "\n", "\r"],
]
LINES = ["#! FIELDS time x\n", "#! SET min_x pi\n", '@ xaxis label "Time"\n', '@ s0 legend "x"\n', "\n&\n"]
SOUP = st.lists(st.sampled_from(WORDS + LINES), max_size=40).map("".join).map(str.encode)
KEYS = st.fixed_dictionaries(
    {},
    optional={
        "columns": st.sampled_from([[1], [2], ["x"]]),
        "time_column": st.sampled_from([1, "none"]),
        "continuity_column": st.just(3),
        "runs_in_columns": st.booleans(),
        "blocks": st.sampled_from(["runs", "coordinates"]),
        "decimal": st.sampled_from(["point", "comma"]),
    },
)


def saved(save):
    save(stream := io.BytesIO(), np.sin(np.arange(12.0)).reshape(6, 2))
    return stream.getvalue()


BODY = b"".join(b"%d %.2f 1\n" % (i, np.sin(i)) for i in range(12))
SEEDS = [
    BODY,
    b"#! FIELDS time x y\n#! SET min_x -pi\n#! SET max_x pi\n" + BODY,
    b"time,x,y\n" + BODY.replace(b" ", b","),
    b'@ xaxis label "Time (ps)"\n' + BODY + b"&\n" + BODY,
    b"# step x\n0 ( 1.0 , 2.0 )\n1 ( 1.5 , 2.5 )\n",
    saved(np.save),
    saved(np.savez),
]


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 3))):
        at, cut = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 2, 9, 999]))
        content = content[:at] + draw(st.sampled_from(["", *WORDS, *LINES])).encode() + content[at + cut :]
    return content


@settings(max_examples=600)
@given(st.one_of(damaged(), SOUP, st.binary(max_size=60)), KEYS)
def test_any_bytes(read, content, keys):
    try:
        data = read(content, **keys)
    except InputError as error:
        assert "run1" in str(error) or "periodic" in str(error)
    else:
        assert json.loads(json.dumps(describe(data), allow_nan=False))["frames"] > 0


@settings(max_examples=200)
@given(st.lists(st.sampled_from([1, 1, 1, 1, 1, 1, 2, 0, -2, -100]), min_size=1, max_size=30))
def test_no_false_neighbours(read, steps):
    """Whatever the times do, frames that end up as neighbours were one step apart, and in this order."""
    times = 7 * np.cumsum([0, *steps])
    try:
        data = read(np.column_stack([times, times, np.arange(len(times)) + 2]), time_column=1)
    except InputError as error:
        assert "time" in str(error)
    else:
        for run in data.runs:
            assert (np.diff(run[:, 0]) == data.dt).all()
            assert (np.diff(run[:, 1]) > 0).all()


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(WORDS[:-1]), max_size=12),
    st.sampled_from([None, b",", b"\t"]),
    st.integers(1, 3),
)
def test_fast_readers_agree(words, delimiter, width):
    chunk = "".join([*words, "\n"]).encode()
    for fast in (rows.read_compiled, rows.read_with_numpy):
        found, used = fast(chunk, delimiter, width)
        expected, expected_used = rows.read_carefully(chunk[:used], Dialect(delimiter), width)
        assert used == expected_used
        assert np.array_equal(found, expected, equal_nan=True)


@pytest.mark.parametrize("form", ["%r", "%.18e", "%.17g", "%.6f", "%.14E", "%g"])
def test_compiled_rounding(form):
    generator = np.random.default_rng(0)
    values = generator.normal(size=6000) * 10.0 ** generator.integers(-25, 6, 6000)
    values = [
        *values.tolist(),
        *values.astype(np.float32).tolist(),
        0.5,
        -0.0,
        1e-250,
        1e250 if "e" in form else 1,
    ]
    cells = [form % value for value in values]
    found, _ = rows.read_compiled("\n".join([*cells, ""]).encode(), None, 1)
    assert found.tobytes() == struct.pack(f"{len(cells)}d", *map(float, cells))


@given(st.integers(2**52, 2**53), st.integers(-30, 12), st.integers(17, 40))
def test_compiled_rounding_next_to_ties(mantissa, exponent, digits):
    tie = (mantissa + Fraction(1, 2)) * Fraction(2) ** exponent
    exact = str(int(tie * 10**31))
    for nudge in (-1, 0, 1):
        cell = f"{int(exact[:digits]) + nudge}e{max(len(exact) - digits, 0) - 31}"
        found, _ = rows.read_compiled(f"{cell}\n".encode(), None, 1)
        assert found.tolist() in ([], [[float(cell)]])


@pytest.mark.parametrize("threshold", [0, 2**60])
def test_long_files_by_either_reader(read, refusal, noise, monkeypatch, threshold):
    monkeypatch.setattr(rows, "WORTH_IMPORTING", threshold)
    monkeypatch.setattr(rows, "WORTH_LOADING", threshold)
    values = noise(9000, 2)
    lines = [f"{i} {a} {b}\n" for i, (a, b) in enumerate(values)]
    lines[3000] = "# step a b\n\n" + lines[3000]
    lines[5000] = lines[5000].replace("\n", " # checked\n")
    assert np.array_equal(read("# step a b\n" + "".join(lines)).frames, values)
    lines[8000] = "8000 1.5 2..5\n"
    assert "line 8004: '2..5'" in refusal("# step a b\n" + "".join(lines))
