"""Text as programs and people write it."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from dle_mpi.data.text_decoding import decode_text
from dle_mpi.limits import MAX_LINE_BYTES

CLEAN = "time,a,b\n0.0,1.5,-2.25\n0.5,0.001,3.5\n1.0,-1.25,0.75\n1.5,2.5,-1.5\n"
VALUES = [[1.5, -2.25], [0.001, 3.5], [-1.25, 0.75], [2.5, -1.5]]
BLANKS = CLEAN.replace(",", " ")
QUOTED = "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\n" for line in CLEAN.splitlines())

FORMS = {
    "blanks": BLANKS,
    "comment header": "# made by hand\n# " + BLANKS,
    "ruled header": "# " + BLANKS.replace("b\n", "b\n# -------\n"),
    "comma header": "# time, a, b\n" + BLANKS.partition("\n")[2],
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": CLEAN.replace(",", "\t\t"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": QUOTED,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "latin-1": ("# Ångström\n" + CLEAN).encode("latin-1"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "title": "Run 3 at 300 K\n\n" + CLEAN,
    "title with a number first": "300 K run\n" + BLANKS,
    "units row": CLEAN.replace("b\n", "b\nps,nm,nm\n"),
    "row of dashes": CLEAN.replace("b\n", "b\n-,-,-\n"),
    "no-break spaces": BLANKS.replace(" ", "\xa0"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and blanks": BLANKS.replace(".", ","),
    "fortran": BLANKS.replace("0.001", "1.0D-03"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "trailing comment": BLANKS.replace("3.5", "3.5 # odd"),
    "comment amid": BLANKS.replace("1.0 ", "# some other remark\n1.0 "),
    "no last newline": CLEAN.rstrip(),
    "header again": CLEAN.replace("1.0,", "time,a,b\n1.0,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_as_the_clean_file(read, form):
    data = read(FORMS[form])
    assert (data.columns, data.frames.tolist(), data.dt, len(data)) == (("a", "b"), VALUES, 0.5, 1)
    assert data.warnings == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1"])
def test_decode_text(encoding):
    assert decode_text("# Å\r\nk = 1\rn = 2\n".encode(encoding), "run.toml") == "# Å\nk = 1\nn = 2\n"


def test_one_comma_is_ambiguous(read, refusal):
    text = "1,5\n-2,25\n0,75\n"
    assert "data.decimal" in refusal(text)
    assert read(text, decimal="comma").frames.tolist() == read("x\n" + text).frames.tolist()
    assert read(text, decimal="point").frames.tolist() == read("a,b\n" + text).frames.tolist()
    assert read(text, decimal="comma").frames.shape == (3, 1)


@pytest.mark.parametrize(
    "text",
    [
        "a;b\n1,5;1.234,5\n0,5;2.345,5\n",
        "a\tb\n1.5\t1,234.5\n0.5\t2,345.5\n",
        "a\tb\n1,5\t1 234,5\n0,5\t2 345,5\n",
    ],
)
def test_thousands_separators_are_refused(refusal, text):
    assert "thousands" in refusal(text)


@pytest.mark.parametrize("line", ["0.5 0.001", "0.5 1 2 3", "0.5 0.0x1 3.5", "Segmentation fault", "0.5 *** 1"])
@pytest.mark.parametrize("header", ["", "# time a b\n", "time a b\n"])
@pytest.mark.parametrize("row", [1, 30])
def test_a_damaged_line_is_named(refusal, noise, line, header, row):
    lines = [f"{i / 2} {a} {b}" for i, (a, b) in enumerate(noise(60, 2))]
    lines[row] = line
    assert f"run1, line {row + 1 + bool(header)}" in refusal(header + "\n".join(lines) + "\n")


@pytest.mark.parametrize("line", ["0.0 1.x 3.5", "0.0 1.5", "x0.0 1.5 2.5", "0.0 1.5 2\0\0"])
def test_a_damaged_first_line_is_no_header(refusal, line):
    assert "line 1" in refusal(line + "\n" + BLANKS.split("\n", 2)[2])


@pytest.mark.parametrize(
    ("last", "frames", "notes"),
    [("  3.0", 3, 1), ("  3.0  -0.2", 3, 1), ("  3.0  -", 3, 1), ("\0\0\0", 3, 1), ("  3.0  -0.250", 4, 0)],
)
def test_last_line_of_fixed_width(read, last, frames, notes):
    data = read("# time x\n  0.0   1.500\n  1.0  -2.250\n  2.0   0.125\n" + last)
    assert (len(data.frames), len(data.notes)) == (frames, notes)


def test_last_line_of_free_width(read):
    assert len(read("1.5 2.25\n-1.25 3.5\n0.5 1").frames) == 3
    assert len(read("1.5 -2.25\n1.2 -3.55\n0.5 1.25").frames) == 3
    assert len(read("1.5 2e-05\n-1.25 3e-05\n0.5 1e-").frames) == 2
    assert "fewer digits" in read("-1.5 2.25\n1.5 3.50\n" * 3 + "0.5 1.2").warnings[0]


@pytest.mark.parametrize("missing", ["nan", "-nan", "NaN", "inf", "-Infinity", "", "NA", "#N/A", "1e999"])
def test_missing_values_split(read, missing):
    text = CLEAN.replace("3.5", missing)
    data = read(text)
    assert (data.lengths.tolist(), data.first_frames.tolist()) == ([1, 2], [0, 2])
    assert "line 3" in data.notes[0]
    unused = read(text, columns=["a"])
    assert (len(unused), unused.notes) == (1, [])


def test_nothing_usable(refusal):
    assert "No frame is left" in refusal("1.5 nan\n0.5 nan\n")
    assert "no rows of numbers" in refusal("# time x\n")
    assert "no rows of numbers" in refusal("")


def test_text_columns(read, refusal):
    text = "time,state,x\n0,alpha R,1.5\n1,beta,0.5\n2,beta,2.5\n"
    assert (read(text).columns, read(text).frames[:, 0].tolist()) == (("x",), [1.5, 0.5, 2.5])
    assert "'alpha R' in column 2" in refusal(text, columns=["state"])
    assert read("ALA 1.5 2.5\nALA 0.5 1.5\nALA 1.0 0.5\n").frames.shape == (3, 2)


def test_duplicate_names(read, refusal):
    text = "time d d e\n0 1 2 3\n1 4 5 6\n"
    assert "numbers 2, 3" in refusal(text, columns=["d"])
    assert "several columns named 'd'" in refusal(text)
    assert read(text, columns=["e"]).frames[:, 0].tolist() == [3, 6]
    assert read(text, columns=[3, 2]).columns == ("d_3", "d_2")


def test_columns_follow_their_names(read, refusal):
    first, second = "a,b\n1.5,2.5\n0.5,3.5\n", "b,c,a\n4.5,0.0,5.5\n6.5,0.0,7.5\n"
    for data in (read(first, second), read(first + second), read(first, second, columns=[1, 2])):
        assert [run.tolist() for run in data.runs] == [[[1.5, 2.5], [0.5, 3.5]], [[5.5, 4.5], [7.5, 6.5]]]
    assert "Choose those that all share" in refusal(first, "a,c\n1.5,2.5\n")
    assert "no column 'b' in run2" in refusal(first, "a,c\n1.5,2.5\n", columns=["b"])
    assert "by position" in read(first, "a,c\n1.5,2.5\n", columns=[2]).warnings[0]


def test_joined_files_without_time_are_runs(read):
    assert len(read("# x y\n1.5 2.5\n0.5 1.5\n" * 2)) == 2
    assert len(read("# seed = 1\n1.5\n0.5\n# seed = 22\n2.5\n0.5\n")) == 2
    assert len(read("1.5\n0.5\n&\n2.5\n0.5\n")) == 2


def test_unnamed_columns(read, refusal, noise):
    table = noise(20, 3)
    data = read(table, columns=[3, 1])
    assert (data.columns, data.frames.tolist()) == (("x1", "x2"), table[:, [2, 0]].tolist())
    assert read(table, columns=["x2"]).frames.tolist() == table[:, [1]].tolist()
    assert "from 1 to 3" in refusal(table, columns=[4])
    assert "twice" in refusal(table, columns=[1, 1])
    assert "both" in refusal(table, columns=[1], time_column=1)


def test_openmm(read):
    header = '#"Progress (%)","Step","Time (ps)","Temperature (K)","Speed (ns/day)","Time Remaining"\n'
    text = header + "10.0%,100,0.2,301.5,0,--\n20.0%,200,0.4000000001,299.5,55.1,0:12\n30.0%,300,0.6,300,54,0:11\n"
    data = read(text)
    assert (data.columns, data.dt, data.time_unit) == (("Temperature (K)",), 0.2, "ps")
    assert read(text, columns=["Temperature"]).frames[:, 0].tolist() == [301.5, 299.5, 300]


@pytest.mark.parametrize(("header", "columns"), [(",a,b", ("a", "b")), (",0,1", ("x1", "x2")), ("0,1", ("x1", "x2"))])
@pytest.mark.parametrize("delimiter", ",\t")
def test_pandas(read, header, columns, delimiter):
    lines = [f"{i}," * header.startswith(",") + f"{a},{b}" for i, (a, b) in enumerate(VALUES)]
    data = read("\n".join([header, *lines, ""]).replace(",", delimiter))
    assert (data.columns, data.frames.tolist()) == (columns, VALUES)


def test_colvars_with_a_new_variable(read):
    text = "# step d v\n 0 1.5 ( 1.0 , 2.0 )\n 10 2.5 ( 3.0 , 4.0 )\n# step w d v\n 10 0 2.6 ( 3.0 , 4.5 )\n"
    data = read(text + " 20 0 0.5 ( 5.0 , 6.0 )\n", columns=["d", "v_2"])
    assert (data.frames.tolist(), data.dt) == ([[1.5, 2], [2.6, 4.5], [0.5, 6]], 10)


def test_plumed_ranges(read, refusal):
    text = "#! FIELDS time a\n#! SET min_a 0\n#! SET max_a 2*pi\n0 1.5\n1 0.5\n"
    assert read(text).periodic == {"a": (0, 2 * np.pi)}
    assert read(text, periodic={"a": "radians"}).periodic == {"a": (-np.pi, np.pi)}
    assert "no range" in refusal(text.replace("2*pi", "tau"))
    assert "periodic on" in refusal(text, text.replace("2*pi", "7"))
    assert "FIELDS names 3" in refusal(text.replace("time a", "time a b"))


def test_lammps_vector_mode_is_refused(refusal):
    assert "mode scalar" in refusal("# TimeStep Number-of-rows\n# Row c_1\n0 2\n1 0.5\n2 0.7\n")


def test_one_run_in_each_column(read):
    data = read("time,r1,r2\n0,1.5,4.5\n2,0.5,5.5\n4,2.5,\n", runs_in_columns=True)
    assert [run[:, 0].tolist() for run in data.runs] == [[1.5, 0.5, 2.5], [4.5, 5.5]]
    assert (data.columns, data.dt) == (("x1",), 2)


def test_a_column_that_numbers_the_runs(read):
    data = read("run,x\n1,1.5\n1,0.5\n2,2.5\n2,0.5\n2,1.5\n")
    assert (data.columns, data.lengths.tolist()) == (("x",), [2, 3])


def test_continuity_flag(read, refusal, noise):
    table = np.column_stack([noise(12), [1, 1, 1, 0] * 3])
    told, guessed = read(table, continuity_column=2), read(table)
    assert told.lengths.tolist() == guessed.lengths.tolist() == [4, 4, 4]
    assert (told.columns, told.warnings, len(guessed.warnings)) == (("x1",), [], 1)
    assert "only 0 and 1" in read(table, continuity_column="none").warnings[0]
    table[5, 1] = 2
    assert "line 6" in refusal(table, continuity_column=2)


def test_a_state_label_is_no_continuity_flag(read, noise):
    assert len(read(np.column_stack([noise(20), [1] * 15 + [0] * 5]), columns=[1])) == 1


def test_limits(refusal, noise):
    assert "line 2 is longer" in refusal("1\n" + "1" * (MAX_LINE_BYTES + 1))
    assert "limit is 32" in refusal(noise(3, 40))
    assert "line 2" in refusal("1.5\n1e35\n")
    assert "binary" in refusal(bytes(range(256)))
    assert "cut short" in refusal(gzip.compress(CLEAN.encode())[:-9])


def test_an_empty_column_is_left_out_with_a_note(read):
    data = read("time,a,b\n0,0.3,\n1,0.1,\n2,0.2,\n")
    assert data.columns == ("a",)
    assert "('b') is empty" in " ".join(data.notes)
