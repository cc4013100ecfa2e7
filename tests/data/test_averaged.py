"""The authors' pre-averaged table."""

import numpy as np
import pytest

from dle_mpi.data.averaged import AveragedTable
from dle_mpi.data.summary import describe


@pytest.fixture
def means(noise):
    """x, v, w, vv, ww, vw and count of 12 cells of 4 triplets, in two coordinates."""
    x, v, w = noise(3, 12, 4, 2)
    products = [np.einsum("nki,nkj->nij", a, b) / 4 for a, b in ((v, v), (w, w), (v, w))]
    return [x.mean(axis=1), v.mean(axis=1), w.mean(axis=1), *products, np.full(12, 4)]


def as_rows(means):
    return np.hstack([part.reshape(12, -1) for part in means])


def test_layout(read, means):
    table = read(as_rows(means), columns=["a", "b"], dt=0.5, periodic={"a": [-9, 9]})
    found = (table.x, table.v, table.w, table.vv, table.ww, table.vw, table.count)
    assert all(np.array_equal(a, b) for a, b in zip(found, means, strict=True))
    summary = describe(table)
    assert "data.format" in table.warnings[0]
    assert (summary["triplets"], summary["columns"], summary["dt"]) == (48, ["a", "b"], 0.5)


def test_recognised_by_header(read):
    table = read("# x0 v0 w0 v0*v0 w0*w0 v0*w0 entries\n0.5 0.1 0.2 0.02 0.05 0.01 3\n")
    assert (table.count.tolist(), table.vw.tolist()) == ([3], [[[0.01]]])


def test_plain_columns_are_not_mistaken(read, means, noise):
    assert not isinstance(read(as_rows(means), format="columns"), AveragedTable)
    positions = np.column_stack([noise(20, 3), 50 + noise(20, 3), np.ones(20)])
    assert read(positions).frames.shape == (20, 6)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [(-1, 0.5, "count"), (0, np.nan, "finite"), (6, -1, "below the squared mean"), (7, 9, "symmetric")],
)
def test_impossible_rows(refusal, means, column, value, message):
    rows = as_rows(means)
    rows[3, column] = value
    text = refusal(rows, format="preaveraged")
    assert "line 4" in text
    assert message in text


def test_wrong_width_or_names(refusal, means):
    assert "18 columns" in refusal(as_rows(means)[:, 1:], format="preaveraged")
    assert "2 different names" in refusal(as_rows(means), columns=["a"])
