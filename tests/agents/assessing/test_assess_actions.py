"""`assess` finds what enumeration finds, at the points and on the layout that it is given."""

import itertools

import numpy as np
import pytest

from softsplit.agents import assess
from softsplit.cases import InputError, TimeSeries, load_case
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.oracle import Injections, Problem, solve
from softsplit.oracle.lp.factory import corrective_lp, load_engine

GRID = load_case("case39", "stressed")
SMALL = load_case("case5")


def day(grid, scales, **schedule):
    capacity_mw = np.tile(grid.gen_max_mw, (len(scales), 1))
    return TimeSeries(np.outer(scales, grid.load_mw), capacity_mw, np.ones_like(capacity_mw), **schedule)


def economic(problem):
    grid = problem.grid
    outputs = load_engine().economic(problem).solve(grid.demand_mw, grid.gen_max_mw, np.ones(grid.n_gen))
    return Injections(*outputs, grid.demand_mw, grid.dc_load_mw)


def enumerated(settings, engine=None):
    """By contingency, the cost with closed switches and the least cost."""
    problem = Problem.define(GRID, **settings)
    lp = corrective_lp(problem, seeded_sections(problem, 3), economic(problem), engine=engine)
    switches = range(problem.n_switches)
    choices = [
        np.isin(switches, some) for n in range(problem.open_limit + 1) for some in itertools.combinations(switches, n)
    ]
    costs = np.array([[lp.cost(outage, opened) for opened in choices] for outage in problem.contingencies])
    return costs[:, 0], costs.min(axis=1)


STUDIES = {
    "strict": {"preset": "strict", "max_open": 2},
    "no cap": {"substations": "2,3,4,6,16,26", "contingencies": "lines"},
    "lines and shifters": {
        "switchable_lines": "line:3-4,line:4-5,line:16-17,line:17-18",
        "phase_shifters": "line:2-3",
        "max_open": 2,
    },
    "bus-bars": {"contingencies": "busbars", "max_open": 1, "reserve": 0.1},
    "held converters": {"mode": "ntr", "max_open": 1},
    "monitored": {"monitored": "line:2-3,line:3-4,line:16-17", "max_open": 1},
}


@pytest.mark.parametrize("settings", STUDIES.values(), ids=STUDIES)
def test_each_action_is_the_best_that_enumeration_finds(settings):
    closed, least = enumerated(settings)
    found = assess(GRID, dispatch="economic", layout=3, **settings)
    actions = found.table()
    assert actions["closed_cost"].fillna(np.inf).tolist() == pytest.approx(closed, abs=0.02)
    assert actions["cost"].fillna(np.inf).tolist() == pytest.approx(least, abs=0.02)
    assert actions["lower_bound"].fillna(np.inf).tolist() == pytest.approx(least, abs=0.02)
    assert (actions["loading_after"].dropna() <= 1 + 1e-6).all()
    assert found.summary["totals"]["no_action_found"] == np.isinf(least).sum()
    assert (least < closed - 1).any()


def test_a_bound_holds_without_a_proof():
    settings = {"max_open": 3, "contingencies": "line:2-3,line:6-7,line:21-22,line:26-27,line:13-14,line:23-24"}
    _, least = enumerated(settings)
    found = assess(GRID, dispatch="economic", layout=3, proof_lps=0, **settings)
    actions = found.table()
    assert (actions["lower_bound"] <= least + 0.02).all() and (least <= actions["cost"] + 0.02).all()
    assert found.summary["totals"]["unproven"] == (actions["lower_bound"] < actions["cost"] - 0.01).sum() > 0


def test_without_a_layout_couplers_stay_closed():
    found = assess("case39", loading="stressed")
    actions = found.table()
    assert set(actions["open"]) == {""} and actions["cost"].equals(actions["closed_cost"]) and actions["cost"].max() > 0
    assert "--sections" in str(found) and found.summary["layout"] == "none"
    with pytest.raises(InputError, match="depends on the layout"):
        assess("case39", contingencies="busbars")


def test_a_plan_is_assessed_at_its_own_costs_and_keeps_its_shifts_all_day():
    solution = solve(load_case("case5", load_scale=1.15), phase_shifters="line:2-5", workers=1)
    assert np.abs(solution.plan.shift_deg).max() > 0.1
    actions = assess(solution).table()
    assert actions["cost"].tolist() == pytest.approx([action.cost for action in solution.actions.values()], abs=0.02)
    plan = solution.plan
    series = day(solution.problem.grid, [1.0], gen_mw=plan.gen_mw[None], setpoint_mw=plan.setpoint_mw[None])
    scheduled = assess(solution, series).table()
    assert scheduled["loading_before"].tolist() == pytest.approx(actions["loading_before"].tolist(), abs=1e-5)


def test_each_row_is_taken_as_it_stands_and_a_bad_one_loses_no_other():
    point = economic(Problem.define(SMALL))
    labels = ("exact", "losses", "rounded", "short", "free", "too much")
    gen_mw = np.outer([1, 1.02, 0.9999, 0.9, np.nan, np.nan], point.gen_mw)
    series = day(
        SMALL, [1, 1, 1, 1, 1, 50], labels=labels, gen_mw=gen_mw, setpoint_mw=np.tile(point.setpoint_mw, (6, 1))
    )
    found = assess(SMALL, series, layout=1)
    points = found.table("points").set_index("point")
    assert points["dispatch"].tolist() == ["schedule", "schedule", "schedule", "", "economic", ""]
    assert points["adjusted_mw"]["losses"] == pytest.approx(-0.02 * point.gen_mw.sum())
    assert "too little" in points["note"]["short"] and "No dispatch serves" in points["note"]["too much"]
    assert points["cost"][["losses", "free"]].tolist() == pytest.approx([points["cost"]["exact"]] * 2, abs=0.02)
    assert found.finished and list(found.table()["point"].unique()) == ["exact", "losses", "rounded", "free"]
    with pytest.raises(InputError, match="No row can be assessed"):
        assess(SMALL, day(SMALL, [50, 60]))


def test_in_ac_each_table_says_whether_its_own_action_is_clean():
    found = assess(
        GRID, dispatch="economic", layout=3, preset="operator", max_open=1, contingencies="line:2-3,line:1-2", ac=True
    )
    in_dc, in_ac, steps = found.table(), found.table("ac_actions"), found.table("ac_steps")
    assert not in_dc["ac_clean"].any() and in_ac["ac_clean"].all()
    assert in_ac["lower_bound"].isna().all() and (in_ac["loading_after"] <= 1.001).all()
    assert (in_ac["cost"] <= in_ac["closed_cost"] + 0.01).all()
    shed = steps[steps["verb"] == "shed"]
    assert (shed["before"] - shed["after"]).sum() == pytest.approx(in_ac["shed_mw"].sum(), abs=1e-3)
    assert "hold" in set(steps["verb"])


@pytest.mark.slow
def test_a_day_plan_is_assessed_at_its_own_costs_with_a_load_that_one_row_lacks(tmp_path):
    (tmp_path / "day.csv").write_text("hour,load_scale,load_2\nnight,0.8,0\nnoon,1.1,25\n")
    planned = solve(SMALL, timeseries=tmp_path / "day.csv", preset="strict", workers=1)
    actions = assess(planned).table()
    costs = [planned.row(row.point).actions[row.contingency].cost for row in actions.itertuples()]
    assert actions["cost"].tolist() == pytest.approx(costs, abs=0.02) and max(costs) > 0
    assert assess(SMALL, tmp_path / "day.csv", plan=planned).summary["layout"] == "plan"
