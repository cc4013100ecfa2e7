import pytest

TIME = '@ xaxis  label "Time (ns)"\n'
FIRST, SECOND = "0.0 1.5\n0.5 0.5\n1.0 2.5\n&\n", "0.0 4.5\n0.5 3.5\n1.0 5.5\n&\n"
SIDE_BY_SIDE = [[1.5, 4.5], [0.5, 3.5], [2.5, 5.5]]


def test_legends_and_units(read):
    head = TIME + '@ yaxis label "Rg (nm)"\n@ s0 legend "Rg"\n@ s1 legend "Rg\\sX\\N"\n'
    data = read(head + "0 1.5 2.5\n2 0.5 1.5\n")
    assert (data.columns, data.dt, data.time_unit) == (("Rg", "RgX"), 2, "ns")
    assert data.units == {"Rg": "nm", "RgX": "nm"}
    assert read(head.replace("(ns)", r"(\xm\f{}s)") + "0 1 2\n2 0 1\n").time_unit == "µs"


def test_two_projections_are_coordinates(read):
    head = '@ xaxis label "projection on eigenvector 1 (nm)"\n@ yaxis label "projection on eigenvector 2 (nm)"\n'
    data = read(head + "0.1 1.5\n0.2 0.5\n0.3 2.5\n")
    assert (data.frames.shape, data.units) == ((3, 2), {"x1": "nm", "x2": "nm"})


def test_blocks_as_gmx_anaeig_writes_them(read):
    text = f'@ with g0\n@ yaxis label "vec 1"\n{FIRST}@ with g1\n{TIME}@ yaxis label "vec 2"\n{SECOND}'
    data = read(text)
    assert (data.columns, data.frames.tolist()) == (("vec 1", "vec 2"), SIDE_BY_SIDE)
    assert (data.dt, data.time_unit, data.warnings) == (0.5, "ns", [])


def test_sets_with_targets(read):
    sets = [f'@ s{i} legend "d{i}"\n@target G0.S{i}\n{rows[:-2]}' for i, rows in enumerate((FIRST, SECOND))]
    data = read(TIME + "".join(sets))
    assert (data.columns, data.frames.tolist()) == (("d0", "d1"), SIDE_BY_SIDE)


def test_blocks_named_by_legends(read):
    legends = '@ s0 legend "{}"\n@ s1 legend "{}"\n'
    assert read(TIME + legends.format("phi", "psi") + FIRST + SECOND).frames.tolist() == SIDE_BY_SIDE
    assert len(read(TIME + legends.format("run 1", "run 2") + FIRST + SECOND)) == 2


@pytest.mark.parametrize("head", [TIME, ""])
def test_unlabelled_blocks_are_ambiguous(read, refusal, head):
    text = head + FIRST + SECOND
    assert "data.blocks" in refusal(text)
    assert read(text, blocks="coordinates").frames.tolist() == SIDE_BY_SIDE
    assert read(text, blocks="runs").lengths.tolist() == [3, 3]


def test_blocks_over_other_times(read, refusal):
    text = TIME + FIRST + "1.5 4.5\n2.0 3.5\n"
    assert read(text).lengths.tolist() == [3, 2]
    assert "different times" in refusal(text, blocks="coordinates")


def test_interleaved_residues(read, refusal):
    text = '@ xaxis label "Phi"\n@ yaxis label "Psi"\n' + "-60 140 ALA-2\n70 30 ALA-21\n-65 150 ALA-2\n75 20 ALA-21\n"
    assert 'data.label = "ALA-2"' in refusal(text)
    assert read(text, label="ALA-2").frames.tolist() == [[-60, 140], [-65, 150]]
    assert "no row" in refusal(text, label="GLY-1")
