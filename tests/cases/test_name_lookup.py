"""A user's name finds the element of that name, wherever it is given, or is refused."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.agents.task import Task
from softsplit.cases import (
    CaseWarning,
    InputError,
    load_case,
    read_timeseries,
    select_contingencies,
    select_substations,
)
from softsplit.cases.names import Lookup, bus_lookup, bus_names
from softsplit.envs import SoftSplitTopologyEnv
from softsplit.envs.episodes.given_state import given_point
from softsplit.oracle import Problem, load_solution, solve

CASE5 = load_case("case5")
#: As pandapower numbers them: the bus named 2 is the third, and has the hidden number 3.
NUMBERED = CASE5.replace(bus_name=np.arange(CASE5.n_bus).astype(str), gen_name=np.array(["3", "2", "1", "0"]))


def named(field, *names):
    count = CASE5.n_bus if field == "bus_name" else CASE5.n_branch
    return CASE5.replace(**{field: np.array([*names, *(f"other {i}" for i in range(count - len(names)))])})


def changed_loads(folder, grid, column):
    (folder / "day.csv").write_text(f"{column}\n777\n", encoding="utf-8")
    return np.flatnonzero(read_timeseries(folder / "day.csv", grid).load_mw[0] == 777).tolist()


def test_a_number_is_a_name_where_names_are_numbers(tmp_path):
    assert select_substations(NUMBERED, "2") == select_substations(NUMBERED, ["2"]) == (2,)
    assert changed_loads(tmp_path, NUMBERED, "load_2") == [2]
    (tmp_path / "day.csv").write_text("cost_scale_1\n2\n")
    assert read_timeseries(tmp_path / "day.csv", NUMBERED).cost_scale.tolist() == [[1, 1, 2, 1]]
    with pytest.raises(InputError, match="Unknown bus '10'"):
        select_substations(NUMBERED, "10")
    with pytest.raises(InputError, match="Unknown column 'load_10'"):
        changed_loads(tmp_path, NUMBERED, "load_10")


def test_numbers_still_find_buses_that_are_named_by_words(tmp_path):
    grid = named("bus_name", "North", "South")
    assert select_substations(grid, "2") == (1,)
    assert changed_loads(tmp_path, grid, "load_2") == [1]


def test_an_integer_is_the_stored_number_and_says_so():
    with pytest.warns(CaseWarning, match="the integer 2 is the bus named '1'"):
        assert select_substations(NUMBERED, [2]) == (1,)


def test_what_is_stored_by_number_gets_the_same_buses_without_a_warning(tmp_path):
    study = {"substations": "1,6", "contingencies": "line:0-1"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", CaseWarning)
        solution = solve(NUMBERED, workers=1, **study)
        assert solution.problem.substations == (1, 6)
        assert Problem.define(NUMBERED, **solution.problem.settings()) == solution.problem

        solution.save(tmp_path / "plan.json")
        assert json.loads((tmp_path / "plan.json").read_text())["settings"]["substations"] == [2, 7]
        assert load_solution(tmp_path / "plan.json").problem.substations == (1, 6)
        assert SoftSplitTopologyEnv(plan=tmp_path / "plan.json").problem.substations == (1, 6)

        task = Task.define(NUMBERED, layout=0, **study)  # label sets and runs store this
        stored = Task.from_dict(json.loads(json.dumps(task.to_dict())), None)
        assert stored == task
        assert stored.make().problem.substations == (1, 6)


@pytest.mark.parametrize(
    ("column", "bus"),
    [("load_North-A", 0), ("load_North A", 1), ("LOAD north-a", 0), ("load_bus:north a", 1), ("load_old_mill", 2)],
)
def test_a_column_sets_the_bus_that_it_spells(tmp_path, column, bus):
    assert changed_loads(tmp_path, named("bus_name", "North-A", "North A", "Old Mill"), column) == [bus]


def test_a_column_that_fits_two_things_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .*could be 'North-A' or 'North A'"):
        changed_loads(tmp_path, named("bus_name", "North-A", "North A"), "load_north_a")
    with pytest.raises(InputError, match="load_bus:scale"):
        changed_loads(tmp_path, named("bus_name", "Scale"), "load_scale")


def test_names_that_differ_only_in_letter_case():
    grid = named("bus_name", "Mill", "MILL")
    assert [select_substations(grid, name) for name in ("Mill", "MILL", "mill#2")] == [(0,), (1,), (1,)]
    with pytest.raises(InputError, match="could be 'Mill' or 'MILL#2'"):
        select_substations(grid, "mill")


def test_a_name_may_hold_a_comma(tmp_path):
    grid = named("bus_name", "Mill, old", "A", "B", "A,B", "Zürich")
    assert select_substations(grid, "a, mill, old,Zu\u0308rich") == (0, 1, 4)
    assert select_substations(grid, "A,B") == (3,)
    assert select_substations(grid, '"A","B"') == (1, 2)
    assert select_substations(grid, '"A,B",Zürich') == (3, 4)
    assert changed_loads(tmp_path, grid, '"load_Mill, old"') == [0]
    with pytest.raises(InputError, match="could name 'A' or 'A,B'"):
        select_substations(grid, "A,B,Zürich")
    with pytest.raises(InputError, match="Unknown bus 'C'"):
        select_substations(grid, "Mill, old,C")


def test_contingencies_go_by_the_same_rules():
    grid = named("branch_name", "Mill", "MILL", "A,1", "B")
    problem = Problem.define(grid, contingencies="all,line:A,1+line:B")
    assert [outage.index for outage in select_contingencies(grid, "line:MILL,line:a,1")] == [1, 2]
    assert problem.contingency_index("line:MILL") == 1
    assert problem.contingency_index("line:b+line:A,1") == len(problem.contingencies) - 1
    with pytest.raises(InputError, match="could be"):
        select_contingencies(grid, "line:mill")
    with pytest.raises(InputError, match="line:mill"):
        problem.contingency_index("line:mill")


@pytest.mark.filterwarnings("ignore:The operating point is overloaded")
def test_a_given_state_goes_by_the_same_rules():
    problem = Problem.define(NUMBERED.replace(load_mw=np.zeros(CASE5.n_bus)))
    point = given_point(problem, {"load_mw": {2: 5}, "gen_mw": {"3": 5}})
    assert (point.demand_mw.argmax(), point.gen_mw.argmax()) == (2, 0)
    with pytest.raises(InputError, match="gen_mw: gen:3 is given twice"):
        given_point(problem, {"gen_mw": {"3": 5, "GEN:3": 0}})


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.text("aA12 ,-_#", min_size=1, max_size=4).map(str.strip).filter(bool), min_size=1, max_size=10))
def test_every_printed_name_finds_its_own_element(names):
    grid = named("bus_name", *names)
    printed = bus_names(grid)
    assert [bus_lookup(grid).find_all(name) for name in printed] == [[bus] for bus in range(grid.n_bus)]
    assert Lookup("bus", printed).find_all(",".join(f'"{name}"' for name in printed)) == list(range(grid.n_bus))
