"""A time series keeps its labels and its schedule, and what cannot use a schedule says so."""

import numpy as np
import pytest

from softsplit.agents import Task
from softsplit.cases import CaseWarning, InputError, TimeSeries, load_case, read_timeseries
from softsplit.cases.names import converter_names, generator_names

GRID = load_case("case5")
SCHEDULE = [f"p_{name}" for name in generator_names(GRID)] + [f"setpoint_{name}" for name in converter_names(GRID)]


def read(folder, text):
    (folder / "day.csv").write_text(text)
    return read_timeseries(folder / "day.csv", GRID)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("load_scale\n1\n0.9\n", ("1", "2")),
        ("time,load_scale\n02:00,1\n02:00,0.9\n", ("02:00", "02:00 #2")),
        ("date,hour,load_scale\n1 May,7,1\n,8,0.9\n,9,0.8\n", ("1 May 7", "1 May 8", "1 May 9")),
        (",load_scale\n0,1\n1,0.9\n", ("0", "1")),
        ("hour,label,load_scale\n1,night,1\n2,peak,0.9\n", ("night", "peak")),
    ],
)
def test_labels_are_kept(tmp_path, text, labels):
    series = read(tmp_path, text)
    assert (series.labels, series.gen_mw, series.setpoint_mw) == (labels, None, None)


def test_a_row_with_an_empty_schedule_has_none(tmp_path):
    values = [str(mw) for mw in range(-2, len(SCHEDULE) - 2)]
    series = read(tmp_path, f"hour,{','.join(SCHEDULE)}\n1,{','.join(values)}\n2{',' * len(SCHEDULE)}\n")
    assert [*series.gen_mw[0], *series.setpoint_mw[0]] == [float(mw) for mw in values]
    assert [series.is_scheduled(row) for row in range(2)] == [True, False]


def test_what_a_schedule_leaves_out_is_named(tmp_path):
    with pytest.warns(CaseWarning) as caught:
        series = read(tmp_path, "p_gen:7\n40\n")
    assert series.gen_mw.tolist() == [[0, 0, 0, 40]]
    assert ["at 0 MW" in str(warning.message) for warning in caught] == [True, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p_1,p_2\n1,\n", "line 2: p_2 is empty"),
        (f"{SCHEDULE[-1]}\n1\n", "no outputs of generators"),
        ("p_gen:77\n1\n", "p_gen:7"),
    ],
)
def test_half_a_schedule_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_task_warns_that_it_dispatches_anew():
    capacity_mw = np.tile(GRID.gen_max_mw, (10, 1))
    load_mw = np.outer(np.linspace(0.5, 0.9, 10), GRID.load_mw)
    series = TimeSeries(load_mw, capacity_mw, np.ones_like(capacity_mw), gen_mw=capacity_mw / 2)
    with pytest.warns(CaseWarning, match="schedule .* is not used"):
        task = Task.define(GRID, layout=1, timeseries=series)
    assert sorted(task.options["timeseries"]) == ["cost_scale", "gen_max_mw", "load_mw"]
