import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import coupler_states, enumerate_optimum, random_grid, seeds

from softsplit.oracle import METHODS, Problem, solve, verify
from softsplit.oracle.lp.dispatch import Dispatcher

rules = st.sampled_from(["reallocate", "half", "station"])


def optimum(grid, mode, **options):
    solution = solve(grid, mode, gap=1e-6, workers=1, **options)
    assert solution.status in ("optimal", "infeasible")
    assert solution.plan is None or verify(solution) == []
    return np.inf if solution.plan is None else solution.objective


@settings(max_examples=14)
@given(seeds, st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"]), st.booleans(), rules, st.sampled_from([1.2, 0.02]))
def test_every_method_agrees_with_enumeration(seed, mode, odd, rule, angle):
    grid = random_grid(seed, odd)
    converter = "converter:10/2" if mode == "ntrdcc-c" else "converter:10"
    other = ["line:10-20", converter, "dcline:1-2"][seed % 3]
    options = {"substations": [10], "contingencies": ["line:20-30", other], "module_outage": rule}
    options |= {"max_angle_rad": angle, "curtail_price": 3.0 * odd}
    expected = enumerate_optimum(Problem.define(grid, mode, **options))
    for method in METHODS:
        assert optimum(grid, mode, method=method, **options) == pytest.approx(expected, rel=1e-5), method


def test_enumeration_covers_a_grid_on_which_switching_pays():
    options = {"substations": [10], "contingencies": ["line:20-30", "line:30-40"]}
    grid = next(
        g for g in map(random_grid, range(200)) if optimum(g, "ntrdcc-c", **options) < optimum(g, "dcc", **options) - 10
    )
    expected = enumerate_optimum(Problem.define(grid, **options))
    for method in METHODS:
        assert optimum(grid, "ntrdcc-c", method=method, **options) == pytest.approx(expected, rel=1e-5)


@settings(max_examples=10)
@given(seeds, st.booleans(), st.sampled_from([None, 1]), rules)
def test_fast_agrees_with_the_extensive_form_on_several_substations(seed, odd, cap, rule):
    options = {"substations": [10, 30], "max_open": cap, "module_outage": rule}
    grid = random_grid(seed, odd)
    expected = optimum(grid, "ntrdcc-c", method="extensive", **options)
    history = []
    assert optimum(grid, "ntrdcc-c", progress=history.append, **options) == pytest.approx(expected, rel=1e-5)
    assert all(step.lower_bound is None or step.lower_bound <= expected * (1 + 1e-6) for step in history)
    assert all(step.upper_bound is None or step.upper_bound >= expected * (1 - 1e-5) for step in history)


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_a_freedom_never_raises_the_cost(seed, odd):
    cost = {mode: optimum(random_grid(seed, odd), mode) for mode in ("scopf", "dcc", "ntr", "ntrdcc-n", "ntrdcc-c")}
    pairs = [("scopf", "dcc"), ("scopf", "ntr"), ("dcc", "ntrdcc-n"), ("ntr", "ntrdcc-n"), ("ntrdcc-n", "ntrdcc-c")]
    for weaker, stronger in pairs:
        assert cost[stronger] <= cost[weaker] * (1 + 1e-5)


@settings(max_examples=10)
@given(seeds, st.sampled_from([None, 1]))
def test_each_action_is_the_cheapest_and_opens_the_fewest(seed, cap):
    solution = solve(random_grid(seed), substations=[10, 30, 40], max_open=cap, gap=0.05, workers=1)
    if solution.plan is None:
        assert solution.status == "infeasible"
        return
    problem = solution.problem
    dispatcher = Dispatcher(problem, solution.plan.section, solution.plan.injections(problem.grid))
    for outage in problem.contingencies:
        costs = [(dispatcher.solve(outage, opened).cost, opened.sum()) for opened in coupler_states(problem)]
        action = solution.actions[outage.name]
        assert action.proven
        assert action.cost == pytest.approx(min(costs)[0], abs=2e-3)
        assert action.open.sum() == min(count for cost, count in costs if cost <= min(costs)[0] + 1e-3)
