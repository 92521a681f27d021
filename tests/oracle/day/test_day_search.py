"""One layout for all rows, against enumeration and against each row's own solve."""

import dataclasses
import signal
import time

import numpy as np
import pytest
from small_days import day_costs, random_day

from softsplit.cases import CaseWarning, InputError, TimeSeries, load_case
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle import solve, verify
from softsplit.oracle.day import checkpoints, layouts, load_day
from softsplit.oracle.day.concluding import Standing
from softsplit.oracle.day.jobs import Jobs
from softsplit.oracle.day.pricing import DayPlan, RowSolve
from softsplit.oracle.day.rows import Day
from softsplit.oracle.day_verification import verify_day

FEW = {"contingencies": "line:1-3,line:7-9,line:7-10", "workers": 1}


def scaled(grid, *factors, **more):
    ones = np.ones((len(factors), grid.n_gen))
    return TimeSeries(np.outer(factors, grid.load_mw), ones * grid.gen_max_mw, ones, **more)


def slow(*seeds):
    return [pytest.param(seed, marks=pytest.mark.slow) for seed in seeds]


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
@pytest.mark.parametrize("seed", [37, *slow(0, 3, 5, 7, 9, 11, 15, 26, 35, 42, 47, 53, 57, 160)])
def test_the_day_is_the_best_of_all_layouts(seed, monkeypatch):
    grid, mode, options, series = random_day(seed)
    costs = day_costs(grid, mode, options, series)
    best = min(costs.values())
    day = solve(grid, mode, timeseries=series, gap=1e-5, workers=1, **options)
    assert day.status == "optimal"
    assert day.objective == pytest.approx(best, rel=1e-5)
    on_second = frozenset(name for sides in day.sections.values() for name, side in sides.items() if side == 2)
    assert costs[on_second] == pytest.approx(best, rel=1e-5)
    assert verify_day(day) == []

    monkeypatch.setattr(layouts, "_MOST_FREE_ELEMENTS", -1)  # as on a grid with too many layouts to solve them all
    searched = solve(grid, mode, timeseries=series, gap=1e-5, workers=1, **options)
    assert searched.objective == pytest.approx(best, rel=1e-5)
    assert searched.lower_bound <= best + 0.01
    assert (searched.status == "optimal") == (searched.gap <= 1e-5)
    assert any(searched.own_layout.objective == pytest.approx(cost, rel=1e-5) for cost in costs.values())


def test_the_day_lies_between_its_bound_and_its_rivals_and_pays_once_for_a_move():
    grid = load_case("case5")
    study = {"contingencies": "gen:2,gen:7,line:7-9,line:1-3", "preset": "strict", "workers": 1}
    day = solve(grid, timeseries=scaled(grid, 1.1, 1.2), compare=True, **study)
    n_moved = sum(side == 2 for sides in day.sections.values() for side in sides.values())
    assert day.move_cost == 100 * n_moved > 0
    assert day.objective == pytest.approx(sum(row.objective for row in day.solutions) - day.move_cost)
    assert day.lower_bound <= day.objective <= day.own_layout.objective < day.closed.objective
    closed = [solve(grid.scaled(factor), max_open=0, gap=0, **study).objective for factor in (1.1, 1.2)]
    assert day.closed.objective == pytest.approx(sum(closed))
    assert verify_day(day) == []


def test_without_a_layout_to_choose_each_row_is_its_own_solve():
    grid = load_case("case5")
    wired = grid.replace(coupler_name=np.where(grid.bus_id == 7, "bar", ""), from_section=grid.branch_id % 2)
    for case, study in ((grid, {"mode": "dcc"}), (wired, {"sections": "file"})):
        day = solve(case, timeseries=scaled(case, 0.8, 1.2), gap=1e-6, **study, **FEW)
        alone = [solve(case.scaled(factor), gap=1e-6, **study, **FEW).objective for factor in (0.8, 1.2)]
        assert [row.objective for row in day.solutions] == pytest.approx(alone)
        assert (day.status, day.own_layout) == ("optimal", None)
        assert np.array_equal(day.section, day.problem.home_section)


def test_a_load_or_a_unit_that_is_at_zero_in_the_case_or_in_a_row_belongs_to_the_day(tmp_path):
    grid = load_case("case5")
    series = scaled(grid, 1.0, 1.0)
    bus, unit = grid.bus_index(7), 2
    series.load_mw[0, bus] = series.gen_max_mw[0, unit] = 0
    case = grid.replace(load_mw=series.load_mw[0], gen_max_mw=series.gen_max_mw[0], gen_min_mw=np.zeros(4))
    solve(case, timeseries=series, contingencies="generators", workers=1, out=tmp_path / "day.json")
    day = load_day(tmp_path / "day.json")
    assert ["load" in each.sections[7] for each in (day, *day.solutions)] == [True, False, True]
    assert [len(row.actions) for row in day.solutions] == [4, 4]
    assert [row.problem.grid.gen_max_mw[unit] for row in day.solutions] == [0, grid.gen_max_mw[unit]]
    assert verify_day(day) == verify(day.row("1")) == []


def test_a_row_scales_costs_and_reactive_loads():
    grid = load_case("case5")
    series = scaled(grid, 0.5)
    series.cost_scale[:] = 3
    day = solve(grid, timeseries=series, contingencies="none", workers=1)
    assert day.objective == pytest.approx(3 * solve(grid.scaled(0.5), contingencies="none", workers=1).objective)
    assert day.solutions[0].problem.grid.ac.load_mvar == pytest.approx(grid.ac.load_mvar / 2)


def test_a_schedule_is_what_redispatch_counts_from_or_else_is_warned_of():
    grid = load_case("case5")
    plain = {"contingencies": "none", "workers": 1}
    gen_mw = np.array([solve(grid.scaled(factor), **plain).plan.gen_mw for factor in (0.6, 0.9)])
    series = scaled(grid, 0.6, 1.0, gen_mw=gen_mw)
    with pytest.warns(CaseWarning, match="dispatches every row anew"):
        solve(grid, timeseries=series, **plain)
    with pytest.warns(CaseWarning) as said:
        day = solve(load_case("case5", costs="redispatch:7"), timeseries=series, **plain)
    assert any("set-points anew" in str(each.message) for each in said)
    assert [row.objective for row in day.solutions] == pytest.approx([0, 7 * 0.1 * grid.load_mw.sum()], abs=1e-4)


def test_rows_without_a_plan_are_named(tmp_path):
    grid = load_case("case5")
    series = scaled(grid, 1, 9, 8, labels=("night", "noon", "dusk"))
    solve(grid, timeseries=series, out=tmp_path / "day.json", **FEW)
    day = load_day(tmp_path / "day.json")
    assert (day.status, day.section) == ("infeasible", None)
    assert day.cause.startswith(f"2 rows have no plan on any layout: noon and dusk. Row noon: {day.row('noon').cause}")
    with pytest.raises(InputError, match="noon and dusk"):
        verify_day(day)

    study = Day.define(grid, series, "ntr", {})
    apart = DayPlan(study.problem.home_section, (None,) * 3, 0.0)
    standing = Standing(study, apart, (RowSolve(),) * 3, np.inf, None)
    day = standing.conclude("best_found", None, {}, Jobs(Executor(1), Deadline(), False), Deadline())
    assert (day.status, day.cause[:31]) == ("infeasible", "No one layout serves every row.")


def test_ctrl_c_keeps_the_best_day_from_which_a_solve_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0.01)
    grid = load_case("case5")
    study = {"timeseries": scaled(grid, 1.1, 1.2), "out": tmp_path / "day.json", **FEW}
    saved = []

    def interrupt(step):
        if step.upper_bound is not None and not saved:
            clock = Deadline(20)
            while not (study["out"].exists() or clock()):
                time.sleep(0.01)
            saved.append(load_day(study["out"]))
            signal.raise_signal(signal.SIGINT)

    stopped = solve(grid, progress=interrupt, **study)
    assert stopped.status == "interrupted"
    assert stopped.objective <= saved[0].objective + 0.01
    assert verify_day(saved[0]) == verify_day(study["out"]) == []
    saved[0].save(study["out"])
    with pytest.raises(InputError, match="pass --start"):
        solve(grid, **study)
    best = solve(grid, start=study["out"], overwrite=True, **study)
    assert best.status == "optimal"
    assert best.objective < saved[0].objective - 100
    again = solve(grid, start=best, overwrite=True, time_limit=1e-3, **study)
    assert (again.status, again.objective) == ("time_limit", pytest.approx(best.objective))


@pytest.mark.slow
def test_workers_find_a_day_that_holds_within_the_time_limit():
    grid = load_case("case39", loading="stressed")
    study = {"preset": "strict", "switchable_lines": "line:2-3,line:4-14", "phase_shifters": "line:16-17"}
    day = solve(grid, timeseries=scaled(grid, 0.7, 0.8, 0.9), workers=2, time_limit=20, compare=True, **study)
    assert day.seconds < 23
    assert day.lower_bound <= day.objective <= day.closed.objective + 0.01
    assert verify_day(day) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "paper"}, "leave out --method"),
        ({"polish": True}, "Leave out --polish"),
        ({"voltage_band": (0.9, 1.1)}, "Add --ac"),
        ({"reserv": 0.1}, "Did you mean 'reserve'"),
        ({"timeseries": scaled(load_case("case24"), 1)}, "does not fit case5"),
        ({"timeseries": scaled(load_case("case5"), *[1] * 400)}, "has 400 rows"),
    ],
)
def test_what_cannot_work_with_a_day_is_refused(arguments, message):
    grid = load_case("case5")
    with pytest.raises(InputError, match=message):
        solve(grid, **{"timeseries": scaled(grid, 1), **arguments})


def test_verify_finds_a_row_on_another_layout_and_wrong_totals():
    grid = load_case("case5")
    day = solve(grid, timeseries=scaled(grid, 0.7, 1.2), **FEW)
    quiet = day.solutions[0]
    assert not any(action.open.any() for action in quiet.actions.values())
    section = quiet.plan.section.copy()
    section[:2] = 1 - section[:2]
    rewired = dataclasses.replace(quiet, plan=dataclasses.replace(quiet.plan, section=section))
    assert verify(rewired) == []

    def places(**changes):
        return {violation.place for violation in verify_day(dataclasses.replace(day, **changes))}

    assert places(solutions=(rewired, day.solutions[1])) == {"layout"}
    assert places(objective=day.objective - 1) == places(move_cost=1.0) == {"totals"}
    assert places(lower_bound=day.objective / 2, gap=0.5) == {"totals"}
    assert places(own_layout=dataclasses.replace(day.own_layout, objective=day.objective - 1)) == {"totals"}
    wrong = dataclasses.replace(quiet, plan=day.solutions[1].plan)
    assert "row 1, base case" in places(solutions=(wrong, day.solutions[1]))
