"""Combinations of the operator's settings on random grids, against enumeration on a model of its own."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import coupler_states, enumerate_optimum, operator_grid, operator_settings, seeds, topology_optimum

from softsplit.cases import InputError, load_case
from softsplit.oracle import METHODS, Problem, solve, verify
from softsplit.oracle.corrective.milp import milp_couplers
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.network.aftermath import initial_flow_mw, initial_injections

modes = st.sampled_from(["ntr", "ntrdcc-c", "ntrdcc-n"])
OUTAGES = (
    *("line:20-30", "line:10-20", "converter:10", "dcline:1-2", "gen:20", "gen:30", "line:10-20+line:20-30"),
    *("line:10-30+line:30-40", "line:10-40+gen:40", "converter:10+dcline:2-3", "converter:10+line:10-30"),
)
EVERY_KIND = "all,generators," + ",".join(OUTAGES) + ",converters+converters"


def optimum(grid, mode, **options):
    solution = solve(grid, mode, gap=1e-6, workers=1, **options)
    assert solution.status in ("optimal", "infeasible")
    assert solution.plan is None or verify(solution) == []
    return np.inf if solution.plan is None else solution.objective


@settings(max_examples=7)
@given(seeds, modes, st.booleans(), operator_settings)
def test_every_method_agrees_with_enumeration(seed, mode, odd, options):
    compare_with_enumeration(seed, mode, odd, options)


@pytest.mark.slow
@settings(max_examples=100)
@given(seeds, modes, st.booleans(), operator_settings)
def test_every_method_agrees_with_enumeration_on_many_grids(seed, mode, odd, options):
    compare_with_enumeration(seed, mode, odd, options)


def compare_with_enumeration(seed, mode, odd, options):
    grid = operator_grid(seed, odd)
    names = np.random.default_rng(seed).choice(OUTAGES, 2, replace=False).tolist()
    if mode == "ntrdcc-c":
        names = [name.replace("converter:10", "converter:10/1") for name in names]
    options = {"substations": [10], "contingencies": names, **options}
    expected = enumerate_optimum(Problem.define(grid, mode, **options))
    for method in METHODS:
        assert optimum(grid, mode, method=method, **options) == pytest.approx(expected, rel=1e-5), method


@settings(max_examples=20)
@given(seeds, st.sampled_from(["scopf", "dcc"]), st.booleans(), operator_settings)
def test_without_switching_every_kind_of_outage_agrees_with_enumeration(seed, mode, odd, options):
    options = {"contingencies": np.random.default_rng(seed).choice(OUTAGES, 5).tolist(), **options}
    grid = operator_grid(seed, odd)
    expected = enumerate_optimum(Problem.define(grid, mode, **options))
    assert optimum(grid, mode, **options) == pytest.approx(expected, rel=1e-5)


@settings(max_examples=6)
@given(seeds, modes, operator_settings)
def test_no_bound_of_fast_passes_the_optimum_where_generators_sit_in_substations(seed, mode, options):
    options = {"substations": [10, 30], "contingencies": "lines,converter:10,gen:30,line:10-30+gen:20", **options}
    grid = operator_grid(seed)
    expected = optimum(grid, mode, method="extensive", **options)
    history = []
    assert optimum(grid, mode, progress=history.append, **options) == pytest.approx(expected, rel=1e-5)
    assert all(step.lower_bound is None or step.lower_bound <= expected * (1 + 1e-6) for step in history)


def dispatched(seed, mode, options):
    """A problem with every kind of outage, random sections, and an operating point if the grid has one."""
    grid = operator_grid(seed, odd=seed % 2)
    problem = Problem.define(grid, mode, substations=[10, 30], contingencies=EVERY_KIND, **options)
    section = np.random.default_rng(seed).integers(0, 2, len(problem.elements))
    outputs = EconomicDispatch(problem).solve(grid.demand_mw, grid.gen_max_mw, np.ones(grid.n_gen))
    return problem, section, outputs and Injections(*outputs, grid.demand_mw, grid.dc_load_mw)


@settings(max_examples=12)
@given(seeds, modes, operator_settings)
def test_the_shortcuts_agree_with_an_lp_for_every_topology(seed, mode, options):
    problem, section, point = dispatched(seed, mode, options)
    if point is None:
        return
    real, ideal = Dispatcher(problem, section, point), Dispatcher(problem, None, point)
    for number, outage in enumerate(problem.contingencies):
        costs = [real.solve(outage, opened).cost for opened in coupler_states(problem)]
        assert real.harmless(outage) is None or costs[0] == 0
        assert ideal.solve(outage, ideal.closed).cost <= min(costs) + 1e-3
        assert best_couplers(real, outage).cost == pytest.approx(min(costs), abs=2e-3)
        assert best_couplers(real, outage, max_solves=2).bound <= min(costs) + 2e-3
        if number % 6 == seed % 6:
            assert real.solve(outage, milp_couplers(real, outage, 2)).cost == pytest.approx(min(costs), abs=0.03)


@settings(max_examples=10)
@given(seeds, operator_settings)
def test_the_flows_before_any_action_obey_kirchhoff(seed, options):
    problem, _, point = dispatched(seed, "ntrdcc-c", options)
    grid = problem.grid
    for outage in problem.contingencies if point else ():
        flow, after = initial_flow_mw(problem, outage, point), initial_injections(problem, outage, point)
        live = np.delete(np.arange(grid.n_branch), list(outage.lost("line")))
        incidence = np.eye(grid.n_bus)[grid.branch_from[live]] - np.eye(grid.n_bus)[grid.branch_to[live]]
        injected = np.bincount(grid.gen_bus, after.gen_mw, 4) + np.bincount(grid.converter_bus, after.setpoint_mw, 4)
        assert incidence.T @ flow[live] == pytest.approx(injected - after.demand_mw, abs=1e-6)
        drop = flow[live] / grid.susceptance_mw[live] + grid.shift_rad[live]
        assert incidence @ np.linalg.lstsq(incidence, drop)[0] == pytest.approx(drop, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_sections_can_be_kept_as_the_file_has_them(method):
    grid = load_case("case5", load_scale=1.2)
    options = {"substations": [2], "contingencies": "line:1-2,line:2-5"}
    costs = []
    for on_second in ([], [0], [0, 2], [2, 3]):  # branches of bus 2
        side = np.isin(np.arange(grid.n_branch), on_second)
        bars = {f"{kind}_section": np.zeros(size, int) for kind, size in (("gen", 4), ("converter", 2), ("load", 10))}
        bars |= {"from_section": side & (grid.branch_from == 1), "to_section": side & (grid.branch_to == 1)}
        fixed = grid.replace(coupler_name=["", "C", *[""] * 8], **bars)
        solution = solve(fixed, "ntrdcc-n", method=method, gap=1e-6, workers=1, sections="file", **options)
        problem = solution.problem
        assert [e.index for e, s in zip(problem.elements, solution.plan.section, strict=True) if s] == sorted(
            on_second, key=lambda branch: grid.branch_to[branch] == 1
        )
        costs.append(solution.objective)
        assert solution.objective == pytest.approx(best_on_sections(problem), rel=1e-5)
    assert min(costs) >= optimum(grid, "ntrdcc-n", **options) - 1e-3


def best_on_sections(problem):
    choices = itertools.product(coupler_states(problem), repeat=len(problem.contingencies))
    return min(topology_optimum(problem, problem.fixed_section, couplers, [1] * 4) for couplers in choices)


def test_a_given_setting_wins_over_the_preset_and_settings_give_the_problem_again():
    grid = load_case("case39")
    problem = Problem.define(grid, preset="operator", reserve=0, emergency_rating="1.1")
    assert (problem.reserve, problem.emergency_rating, problem.dc_grid) == (0, 1.1, "resistive")
    assert (problem.module_outage, problem.converter_outage) == ("half", "droop")
    assert Problem.define(grid, **problem.settings()) == problem != Problem.define(grid)
    assert Problem.define(grid, preset="paper") == Problem.define(grid)


def test_problems_differ_in_the_data_that_their_settings_use():
    grid = operator_grid(0)
    other = grid.replace(rating_c_mw=grid.rating_c_mw + 100)
    assert Problem.define(grid) == Problem.define(other)
    assert Problem.define(grid, emergency_rating="C") != Problem.define(other, emergency_rating="C")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emergency_rating": "C"}, "rateC"),
        ({"dc_grid": "resistive"}, "resistances"),
        ({"sections": "file"}, "no bus-bars"),
        ({"emergency_rating": "D"}, "A, B, C, or a factor"),
        ({"emergency_rating": "nan"}, "finite"),
        ({"reserve": 20}, "share of at most 1"),
        ({"preset": "operater"}, "Did you mean 'operator'"),
    ],
)
def test_a_setting_that_cannot_be_used_says_why(options, message):
    grid = operator_grid(0).replace(rating_b_mw=None, rating_c_mw=None, dc_resistance_pu=None)
    with pytest.raises(InputError, match=message):
        Problem.define(grid, **options)
