"""Switchable lines and phase shifters: against enumeration, in both LP engines, in plan files and in `verify`."""

import dataclasses
import json

import numpy as np
import pytest
from lp.small.random_studies import compare_dispatches
from small_grids import enumerate_optimum, study_with_branch_actions
from test_strict_grids import check_method

from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.oracle import METHODS, Problem, action_steps, load_solution, solve, verify
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.corrective.milp import milp_couplers
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.lp.small.slopes import SlopedLp
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

SHIFTERS = {"phase_shifters": "line:2-3,line:7-8", "max_shift_deg": 3}
#: Their optima open lines, or move shifts after an outage, beside couplers and without them.
QUICK_SEEDS = {11: "line", 41: "line", 21: "shift", 53: "shift"}


def heavy(load_scale=1.2):
    return load_case("case5", load_scale=load_scale)


def with_taps(grid, step_deg):
    """Taps -3 to 3 on line:2-3, which its source regulates."""
    branch = Problem.define(grid, phase_shifters="line:2-3").phase_shifters[0]
    range_deg = np.full((grid.n_branch, 2), np.nan)
    range_deg[branch] = -3 * step_deg, 3 * step_deg
    taps = {"tap_branch_id": [grid.branch_id[branch]] * 7, "tap_position": np.arange(-3, 4)}
    return grid.replace(shift_range_deg=range_deg, tap_shift_deg=step_deg * np.arange(-3, 4), **taps)


@pytest.fixture(scope="module")
def both():
    return solve(heavy(), "dcc", switchable_lines="lines", objective="sum", switch_price=5, workers=1, **SHIFTERS)


def compare_with_enumeration(seed):
    grid, mode, options = study_with_branch_actions(seed)
    expected = enumerate_optimum(Problem.define(grid, mode, **options))
    return [check_method(grid, mode, options, method, expected) for method in METHODS]


@pytest.mark.parametrize(("seed", "used"), QUICK_SEEDS.items())
def test_every_method_agrees_with_enumeration(seed, used):
    for solution in compare_with_enumeration(seed):
        actions = solution.actions.values()
        if used == "line":
            assert any(action.open[solution.problem.n_couplers :].any() for action in actions)
        else:
            assert any((action.shift_deg != solution.plan.shift_deg).any() for action in actions)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_every_method_agrees_with_enumeration_on_many_grids(seed):
    compare_with_enumeration(seed)


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 400))])
def test_both_engines_agree(seed):
    assert compare_dispatches(seed, branch_actions=True)["solves"] > 10


def test_branch_and_bound_agrees_with_the_milp(both):
    lp = lp_of_plan(both.problem, both.plan)
    costs = []
    for outage in both.problem.contingencies:
        costs.append(best_couplers(lp, outage).cost)
        assert lp.cost(outage, milp_couplers(lp, outage, both.problem.open_limit)) == pytest.approx(costs[-1], abs=0.05)
    assert max(costs) > 100


def test_a_slope_never_overstates_the_cost_at_another_planned_shift(both):
    problem = both.problem.replace(shift_price=400.0)
    random = np.random.default_rng(0)
    point = both.plan.injections(problem.grid)
    lp = SlopedLp(problem, both.plan.section, point)
    slopes = []
    for outage in problem.contingencies:
        here, there = random.uniform(*problem.shift_range_deg, (2, 2))
        lp.load(dataclasses.replace(point, shift_deg=here))
        cost = lp.bounding_cost(outage, lp.closed)
        slopes.append(lp.plan_slopes(outage).shift)
        lp.load(dataclasses.replace(point, shift_deg=there))
        assert lp.bounding_cost(outage, lp.closed) >= cost + slopes[-1] @ (there - here) - 0.01
    assert np.abs(slopes).max() > 100


def test_distribution_factors_give_the_flows_of_the_verifier():
    solution = solve(heavy(), switchable_lines="lines", contingencies="lines", gap=0.9, workers=1, **SHIFTERS)
    problem = solution.problem
    random = np.random.default_rng(0)
    layout = LayoutFactors(problem, solution.plan.section)
    lp = lp_of_plan(problem, solution.plan)
    for outage in problem.contingencies:
        opened = random.random(problem.n_switches) < 0.2
        action = lp.action(outage, opened, lp.solve(outage, opened))
        expected = Audit(solution).power_flow(outage, action)[0]
        assert action_flow_mw(layout, lp.point, outage, action) == pytest.approx(expected, abs=1e-6)


def test_a_plan_file_keeps_the_lines_and_the_shifts(both, tmp_path):
    both.save(tmp_path / "plan.json")
    stored = json.loads((tmp_path / "plan.json").read_text())
    assert any(action.get("open_lines") and not action["open"] for action in stored["actions"])
    again = load_solution(tmp_path / "plan.json")
    assert again.problem == both.problem and verify(again) == []
    assert again.to_dict() == both.to_dict()


def test_nothing_is_stored_while_the_settings_are_off():
    text = json.dumps(solve(heavy(), "dcc", compare=True, workers=1).to_dict())
    assert not [key for key in ("shift_deg", "open_lines", "shifters", "at_taps", "without_splitting") if key in text]


def changed(solution, name, **changes):
    actions = solution.actions | {name: dataclasses.replace(solution.actions[name], **changes)}
    return " ".join(map(str, verify(dataclasses.replace(solution, actions=actions))))


def test_verify_notices_each_broken_rule(both):
    name, action = next((name, action) for name, action in both.actions.items() if action.open.any())
    assert "flow is" in changed(both, name, open=action.open & False, cost=action.cost - 5 * action.open.sum())
    assert "line:2-3: shift is 3.5000° and should be from -3.0000 to 3.0000" in changed(
        both, name, shift_deg=np.array([3.5, 0.0])
    )
    assert "the cost is given" in changed(both, name, cost=action.cost - 5)
    for setting, message in (
        ({"max_open": 0}, "couplers and lines are open"),
        ({"max_angle_rad": 1e-4}, "or line exc"),
    ):
        assert message in " ".join(map(str, verify(dataclasses.replace(both, problem=both.problem.replace(**setting)))))
    beyond = dataclasses.replace(both.plan, shift_deg=np.array([0.0, -4.0]))
    assert "base case: line:7-8: shift is -4" in " ".join(map(str, verify(dataclasses.replace(both, plan=beyond))))


@pytest.mark.parametrize("method", ["fast", "extensive"])
def test_a_comparison_measures_splitting_against_the_other_actions(method):
    study = {"contingencies": "line:2-3,line:2-4,line:7-8,line:7-9", "gap": 0, "workers": 1, "method": method}
    lines = {"switchable_lines": "line:3-4,line:1-2"}
    solution = solve(heavy(), "ntrdcc-n", compare=True, **lines, **SHIFTERS, **study)
    compared = solution.comparison
    assert compared.without_switching.objective == pytest.approx(solve(heavy(), "dcc", **study).objective)
    assert compared.without_splitting.objective == pytest.approx(
        solve(heavy(), "dcc", **lines, **SHIFTERS, **study).objective
    )
    assert compared.without_splitting.objective < compared.without_switching.objective - 100
    assert compared.saving == compared.without_splitting.objective - solution.objective
    assert verify(solution) == []
    assert type(solution).from_dict(solution.to_dict()).comparison == compared


def test_a_study_without_couplers_credits_nothing_to_splitting():
    compared = solve(heavy(), "dcc", compare=True, workers=1, **SHIFTERS).comparison
    assert compared.saving == 0
    assert compared.without_switching.objective > compared.without_splitting.objective + 1000


def test_a_start_with_other_shifters_is_taken_up(both):
    again = solve(heavy(), "dcc", phase_shifters="line:7-8,line:1-2", start=both, workers=1)
    fresh = solve(heavy(), "dcc", phase_shifters="line:7-8,line:1-2", workers=1)
    assert verify(again) == []
    assert again.objective == pytest.approx(fresh.objective, rel=1e-3)


def test_steps_name_the_nearest_tap_and_the_verdict_rounds_to_it():
    grid = with_taps(heavy(), 4.0)
    solution = solve(grid, "dcc", phase_shifters="file", objective="sum", workers=1)
    assert verify(solution) == []
    name, action = max(solution.actions.items(), key=lambda item: abs(item[1].shift_deg - solution.plan.shift_deg)[0])
    tap = round(action.shift_deg[0] / 4)
    assert f"the nearest tap is {tap}, at {4 * tap:.2f}°" in dict(action_steps(solution, name))["shift"]

    audit = Audit(solution)
    states = [(None, audit.base_state()), *zip(solution.problem.contingencies, solution.actions.values(), strict=True)]
    flows_mw = [
        audit.power_flow(outage, dataclasses.replace(action, shift_deg=4 * (action.shift_deg / 4).round()))[0]
        for outage, action in states
    ]
    assert solution.verdict.loading_at_taps == pytest.approx((np.abs(flows_mw) / grid.rating_mw).max())
    assert solution.verdict.loading_at_taps > 1.001
    assert type(solution).from_dict(solution.to_dict()).problem.settings()["phase_shifters"] == "file"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"switchable_lines": "line:1-9"}, "switchable_lines: "),
        ({"switchable_lines": "n-1"}, "converter:2 is none"),
        ({"phase_shifters": "line:1-2+line:2-3"}, "single AC branches"),
        ({"phase_shifters": "file"}, "regulates no phase shift"),
        ({"phase_shifters": 3}, "not 3"),
        ({"switchable_lines": ""}, "is empty"),
        ({"max_shift_deg": 120}, "at most 90 degrees"),
        ({"switchable_lines": "lines", "contingencies": "busbars", "compare": True}, "bus-bar faults"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(heavy(), workers=1, **settings)


def test_a_range_that_the_hardware_lacks_gets_a_warning():
    with pytest.warns(CaseWarning, match="line:2-3 go beyond the last tap"):
        Problem.define(with_taps(heavy(), 1.0), phase_shifters="line:2-3")
    with pytest.warns(CaseWarning, match="max_shift_deg has no effect"):
        Problem.define(with_taps(heavy(), 1.0), phase_shifters="file", max_shift_deg=2)
