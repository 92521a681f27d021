"""Time series read alike however a spreadsheet saved them, or the message says what is unclear."""

import numpy as np
import pytest

from softsplit.cases import CaseWarning, InputError, load_case, read_timeseries
from softsplit.cases.formats import timeseries

GRID = load_case("case5")
PLAIN = "time,load_scale,load_3,pmax_2,cost_scale_4\n00:00,0.5,-7,1200.5,1\n01:00,1.25,40,300,2.5\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read(folder, content, grid=GRID):
    (folder / "series.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_timeseries(folder / "series.csv", grid)


SAME = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "english thousands": PLAIN.replace("1200.5", '"1,200.5"'),
    "unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "bom": PLAIN.encode("utf-8-sig"),
    "title": ("sep=;\nZürich, 2024;;;;\n\n" + EUROPEAN).encode("cp1252"),
    "empty rows and columns": "\n" + EUROPEAN.replace("\n", ";;\n;;;;;;\n\n"),
    "letter case and spaces": PLAIN.upper().replace("_", " ").replace(",", " , "),
}


@pytest.mark.parametrize("variant", SAME)
def test_values(tmp_path, variant):
    series = read(tmp_path, SAME[variant])
    assert len(series) == 2
    assert series.load_mw[:, :5].tolist() == [[0, 10, -7, 20, 30], [0, 25, 40, 50, 75]]
    assert series.gen_max_mw.tolist() == [[325, 1200.5, 65, 130], [325, 300, 65, 130]]
    assert series.cost_scale.tolist() == [[1, 1, 1, 1], [1, 1, 1, 2.5]]


@pytest.mark.parametrize("content", ["load_2\n21,5\n", "load_2\n21.500\n", "load_scale\n1,075\n"])
def test_single_column(tmp_path, content):
    assert read(tmp_path, content).load_mw[0, 1] == pytest.approx(21.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hour;load_2\n1;1,234\n", "line 2: '1,234' is ambiguous"),
        ("hour;load_2\n1;900\n2;1.234\n", "line 3: '1.234' is ambiguous"),
        ("hour;load_2\n1;1,5\n2;1.5\n", "line 3: .*different decimal marks"),
        ("hour,load_2\n1,1,5\n", "line 2: the row has 3 cells"),
        ("hour,load_2\n1\n", "line 2: the row has 1 cells"),
        ("hour,load_2\n1,\n", "line 2: load_2 is empty"),
        ("hour,load_2\n1,NaN\n", "line 2: load_2 holds 'NaN'"),
        ("hour,load_2\n1,5\nTotal,5\n", "line 3: 'Total'"),
        ('load_2,hour\n1,"5\n2,6\n', "line 2: a quotation mark"),
        ("hour,laod_scale\n1,1\n", "line 1: .*Did you mean 'load_scale'"),
        ("Title\nhour;load_2;pmax_9\n1;1;1\n", "line 2: Unknown column 'pmax_9'"),
        ("load_2,LOAD_2\n1,1\n", "occurs twice"),
        (",load_2\n1,1\n", "column 1 has values but no name"),
        ("5\nload_2\n1\n", "line 1: there are values above"),
        ("hour\n1\n", "no column holds data"),
        ("1,2\n3,4\n", "header"),
        ("load_2\n", "no rows"),
        ("load_scale\n1\n-1\n", "line 3: load_scale is -1"),
        ("pmax_1\n5\n", "line 2: .*Pmin"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"series\.csv.*{message}"):
        read(tmp_path, content)


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(timeseries, "MAX_VALUES", 20)
    with pytest.raises(InputError, match="fewer rows"):
        read(tmp_path, PLAIN)


def test_dc_loads_are_not_scaled_in_silence(tmp_path):
    with pytest.warns(CaseWarning, match="DC buses"):
        read(tmp_path, PLAIN, GRID.replace(dc_load_mw=np.array([5.0, 0])))
