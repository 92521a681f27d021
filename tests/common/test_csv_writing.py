"""CSV whose text stays text, and whose numbers stay numbers."""

import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softsplit.common.csv_writing import csv_text, csv_writer, guarded, unguarded, write_csv

FORMULAS = ["=A1", "+A1", "-A1", "@A1", " =A1", "\t=A1", "＝A1"]
VALUES = [
    "1-2",
    "3/4",
    "007",
    "1e5",
    "1.10",
    "5%",
    "(3)",
    "MAR1",
    "1 Okt",
    "3 pm",
    "123456789012",
    "TRUE",
    "NA",
    "#N/A",
]
PLAIN = ["line:1-2", "T1", "E1", "1 OAK", "MARCH", "Łódź γ", "7", "08:00", "2027-01-02", "2027-01-02 08:00:00", ""]


@pytest.mark.parametrize("text", FORMULAS + VALUES)
def test_what_a_spreadsheet_would_change_is_guarded(text):
    assert guarded(text).startswith("'")


@pytest.mark.parametrize("text", PLAIN)
def test_other_text_is_left_alone(text):
    assert guarded(text) == text


@given(st.text("'=-@;,\"\t\n 01aE", max_size=8))
def test_guards_come_off_and_no_cell_is_a_formula_under_any_separator(text):
    lines = "".join(csv_text(["a", "b"], [["x", text]])).splitlines(keepends=True)
    assert unguarded(list(csv.reader(lines))[1][1]) == text
    for separator in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(("=", "-", "@")) for cell in cells)


def test_numbers_stay_numbers_in_a_file_that_excel_reads_as_utf_8(tmp_path):
    row = ["γ", -1.5, np.float64(1 / 3), -1e-12, np.int64(-4), None, math.nan, math.inf, True]
    write_csv(tmp_path / "t.csv", "abcdefghi", iter([row]))
    assert (tmp_path / "t.csv").read_bytes() == "\ufeffa,b,c,d,e,f,g,h,i\r\nγ,-1.5,0.333333,0.0,-4,,,,True\r\n".encode()


def test_a_file_that_is_cut_short_leaves_the_old_one(tmp_path):
    path = tmp_path / "t.csv"
    with csv_writer(path, ["n"]) as add:
        add([[1]])
        add([number] for number in range(25_000))
        assert not path.exists()
    whole = path.read_bytes()
    assert whole.count(b"\n") == 25_002
    with pytest.raises(KeyboardInterrupt), csv_writer(path, ["n"]) as add:
        add([[2]])
        raise KeyboardInterrupt
    assert path.read_bytes() == whole
    assert list(tmp_path.iterdir()) == [path]
