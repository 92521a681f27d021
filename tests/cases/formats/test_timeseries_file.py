"""Time series read alike however a spreadsheet saved them, or the message says what is unclear."""

import tracemalloc

import numpy as np
import pytest

from softsplit.cases import CaseWarning, InputError, load_case, read_timeseries
from softsplit.cases.formats import timeseries
from softsplit.cases.names import generator_names
from softsplit.common import text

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


HOURS = "1,0.8\n2,0.9\n3,1.3\n"


@pytest.mark.parametrize("header", ["hour", "", "Stunde", "Unnamed: 0"])
@pytest.mark.parametrize("label", ["", "Avg", "AVG.", "Median", "2024 total", "Mittelwert", "Ø", "Peak", "std"])
def test_a_summary_row_is_no_operating_point(tmp_path, header, label):
    hours = "h1,0.8\nh2,0.9\nh3,1.3\n" if header == "Stunde" else HOURS
    with pytest.raises(InputError, match=r"line 5: .* does not look like an operating point"):
        read(tmp_path, f"{header},load_scale\n{hours}{label},1.1\n")


@pytest.mark.parametrize(
    "content",
    [
        ",time,load_scale\n0,00:00,0.8\n1,01:00,0.9\n2,,0.85\n",
        ",scenario,load_scale\n0,wet,0.8\n1,dry,0.9\n2,Avg,0.85\n",
        "load_scale,remarks\n0.8,\n0.9,\n1.7,Total\n",
        "date,hour,load_scale\n1 May,1,0.8\n,2,0.9\n,,0.85\n",
    ],
)
def test_a_summary_row_shows_in_any_label(tmp_path, content):
    with pytest.raises(InputError, match=r"line 4: .* does not look like an operating point"):
        read(tmp_path, content)


@pytest.mark.parametrize("last", [3.0, 1.0])
def test_a_summary_row_with_nothing_to_show_it_gets_a_warning(tmp_path, last):
    with pytest.warns(CaseWarning, match="line 5 is the sum or the mean"):
        read(tmp_path, f"load_scale\n0.8\n0.9\n1.3\n{last}\n")


@pytest.mark.filterwarnings("ignore:.*holds text")
@pytest.mark.parametrize(
    "content",
    [
        "date,hour,load_scale\n1 May,1,0.8\n,2,0.9\n,3,1.3\n",
        "scenario,load_scale\nsummer,0.8\nwinter,0.9\npeak,1.3\n",
        "scenario,load_scale\nbase,0.8\ns1,0.9\ns2,1.3\n",
        "remarks,load_scale\nlow,0.8\n,0.9\nhigh,1.3\n",
        "hour,load_scale,remarks\n1,0.8,min\n2,0.9,\n3,1.3,max\n",
        '"","X","load_scale"\n"1",1,0.8\n"2",2,0.9\n"3",3,1.3\n',
        ",index,load_scale\n0,7,0.8\n1,8,0.9\n2,9,1.3\n",
        'hour,load_scale,remarks\n1,0.8,"storm, then\nrepair"\n2,0.9,\n3,1.3,"lines 1, 2,\r\n3, 4 and 5, ""old"""\n',
        'remarks,hour,load_scale\n"storm, then\nrepair",1,0.8\n,2,0.9\n,3,1.3\n',
        'hour;remarks;load_scale\n1;"a; b\n\nc; d";0,8\n2;;0,9\n3;;1,3\n',
    ],
)
def test_labels_and_remarks_that_are_read(tmp_path, content):
    assert read(tmp_path, content).load_mw[:, 1].tolist() == pytest.approx([16, 18, 26])


@pytest.mark.parametrize(
    "content",
    [
        'hour,load_scale,remarks\n1,0.8,"\n2,0.9,"\n3,1.3,\n',
        'hour,load_scale,remarks\n1,0.8,"storm\n2,0.9,\n3,1.3,"calm"\n',
        'remarks,load_scale\n"storm,0.8\ncalm",0.9\n',
        'hour,load_scale,remarks\n1,0.8,"storm\n',
    ],
)
def test_stray_quotation_marks_swallow_no_row(tmp_path, content):
    with pytest.raises(InputError, match="line 2: a quotation mark is not closed"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("start", "repeated", "encoding", "message"),
    [
        ("load_scale\n", "1.0\n", "utf-8", "line 1002: there are more than 1,000 rows"),
        ("Zürich\r\rhour;load_2\r", "1;2\r", "cp1252", "line 1004: there are more than 1,000 rows"),
        ("load_scale\n", "1\r\n", "utf-16", "line 1002: there are more than 1,000 rows"),
        ("load_scale", ",1.0", "utf-8", "a line has more than"),
        ("PK\x03\x04", "....", "utf-8", "workbook.*Save the table as CSV"),
    ],
)
def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch, start, repeated, encoding, message):
    monkeypatch.setattr(timeseries, "MAX_VALUES", 1000 * (GRID.n_bus + 2 * GRID.n_gen))
    monkeypatch.setattr(text, "MAX_LINE_LENGTH", 10_000)
    path = tmp_path / "series.csv"
    path.write_bytes((start + repeated * 1_000_000).encode(encoding))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_timeseries(path, GRID)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < path.stat().st_size / 4


def test_titles_empty_rows_and_line_breaks_do_not_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(timeseries, "MAX_VALUES", 2 * (GRID.n_bus + 2 * GRID.n_gen))
    assert len(read(tmp_path, 'Title\ntime,load_scale\n\n"May\n1",1\n,\n"May\n2",1\n\n')) == 2
