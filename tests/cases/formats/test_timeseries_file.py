"""Time series read alike however a spreadsheet saved them, or the message says what is unclear."""

import numpy as np
import pytest

from softsplit.cases import CaseWarning, InputError, load_case, read_timeseries
from softsplit.cases.formats import timeseries
from softsplit.cases.names import generator_names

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
    "pandas index": PLAIN.replace("time", ""),
    "snapshot": PLAIN.replace("time", "snapshot"),
    "datetime": PLAIN.replace("time", "datetime"),
    "printed names": PLAIN.replace("pmax_2", "pmax_gen:2").replace("scale_4", "scale_GEN:7"),
    "bom": PLAIN.encode("utf-8-sig"),
    "title": ("sep=;\nZürich, 2024;;;;\n\n" + EUROPEAN).encode("cp1252"),
    "empty rows and columns": "\n" + EUROPEAN.replace("\n", ";;\n;;;;;;\n\n"),
    "letter case and spaces": PLAIN.upper().replace("_", " ").replace(",", " , "),
}


@pytest.mark.filterwarnings("ignore:.*far above")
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
        ("hour,,load_2\n1,1,1\n", "column 2 has values but no name"),
        ("hour,load_2,lod_3\n1,1,5\n2,1,n/a\n", "Unknown column 'lod_3'"),
        ("hour,load_2,pmax_99\n1,1,off\n", "Unknown column 'pmax_99'"),
        ("pmax_4,pmax_gen:7\n99,99\n", "pmax_gen:7 means the same as pmax_4"),
        (",load_2\n0,5\nTotal,5\n", "line 3: 'Total'"),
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


def test_a_text_column_is_passed_over_with_a_warning(tmp_path):
    with pytest.warns(CaseWarning, match="'remarks' holds text"):
        series = read(tmp_path, "load_2,remarks\n5,peak\n6,\n7,2 units out\n")
    assert series.load_mw[:, 1].tolist() == [5, 6, 7]


def test_a_row_number_and_a_printed_name_mean_different_units(tmp_path):
    grid = load_case("case24")
    names = generator_names(grid)
    series = read(tmp_path, f"pmax_{names[1]},pmax_18\n1,2\n", grid)
    assert names[1].endswith("#2")
    assert np.flatnonzero(series.gen_max_mw[0] != grid.gen_max_mw).tolist() == [1, 17]


def test_a_capacity_far_above_pmax_gets_a_warning(tmp_path):
    with pytest.warns(CaseWarning, match="pmax_3 reaches 300 MW, far above the 65 MW of gen:6.*row, not its bus"):
        read(tmp_path, "pmax_3\n300\n")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(timeseries, "MAX_VALUES", 20)
    with pytest.raises(InputError, match="fewer rows"):
        read(tmp_path, PLAIN)


def test_dc_loads_are_not_scaled_in_silence(tmp_path):
    with pytest.warns(CaseWarning, match="DC buses"):
        read(tmp_path, PLAIN, GRID.replace(dc_load_mw=np.array([5.0, 0])))
