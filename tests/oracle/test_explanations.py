import dataclasses
import shlex
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9, case118
from small_grids import random_grid, seeds

from softsplit.cases import Grid, InputError, load_case, select_contingencies
from softsplit.cases.names import branch_names
from softsplit.oracle import Problem, action_steps, explain, polish, solve, verify
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.explaining.flags import flag_without


def triangle(ratings=(100, 50, 100), **changes):
    """Units at $10 and $30 on buses 1 and 2, and 90 MW of load on bus 3."""
    fields = {
        "bus_id": [1, 2, 3],
        "load_mw": [0, 0, 90],
        "shunt_mw": [0, 0, 0],
        "gen_id": [1, 2],
        "gen_bus": [0, 1],
        "gen_min_mw": [0, 0],
        "gen_max_mw": [200, 200],
        "segment_gen": [0, 1],
        "segment_slope": [10, 30],
        "segment_intercept": [0, 0],
        "branch_id": [1, 2, 3],
        "branch_from": [0, 0, 1],
        "branch_to": [1, 2, 2],
        "susceptance_mw": [1000, 1000, 1000],
        "shift_rad": [0, 0, 0],
        "rating_mw": ratings,
    }
    return Grid("triangle", **fields | changes)


def opf(grid):
    return solve(grid, "scopf", contingencies="none", workers=1)


def quietly(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load_case(case)


@pytest.fixture(scope="module")
def stressed():
    return solve(load_case("case39", "stressed"), compare=True, workers=1)


def test_an_overload_is_named_with_its_excess():
    solution = solve(triangle(), "scopf", contingencies="line:2-3", emergency_rating=1.2, workers=1)
    reason = explain(solution).reasons["line:2-3"]
    (overload,) = reason.overloads
    assert (overload.name, overload.flow_mw, overload.limit_mw) == ("line:1-3", pytest.approx(90), 60)
    assert reason.text == "would overload line:1-3 by 30.0 MW (150.0%)"


def test_overloads_are_those_that_verify_finds_without_the_action(stressed):
    audit = Audit(stressed)
    grid = stressed.problem.grid
    reasons = [reason for reason in explain(stressed).reasons.values() if not (reason.cut_off or reason.lost)]
    assert len(reasons) > 20
    for reason in reasons:
        outage = stressed.problem.contingencies[stressed.problem.contingency_index(reason.contingency)]
        excess_mw = np.abs(audit.power_flow(outage, audit.base_state())[0]) - grid.rating_mw
        expected = {name: excess for name, excess in zip(branch_names(grid), excess_mw, strict=True) if excess > 1e-6}
        assert {overload.name: overload.excess_mw for overload in reason.overloads} == pytest.approx(expected)


@settings(max_examples=15)
@given(seeds, st.sampled_from(["scopf", "dcc", "ntrdcc-c"]))
def test_every_action_has_a_reason(seed, mode):
    rules = {
        "contingencies": "all,generators,line:10-20+line:10-30+line:10-40",
        "reserve": 0.1,
        "module_outage": "half",
    }
    solution = solve(random_grid(seed, odd=True), mode, substations=[10], gap=0.05, workers=1, **rules)
    reasons = explain(solution).reasons
    assert set(reasons) == {name for name, action in solution.actions.items() if action.cost or action.open.any()}
    for name, reason in reasons.items():
        assert reason.overloads or reason.cut_off or reason.lost or solution.actions[name].cost < 0.01


def test_a_dc_branch_that_cannot_take_over_is_the_reason():
    link = {"dc_bus_id": [1, 2], "dc_load_mw": [0, 0], "converter_id": [1, 2], "converter_bus": [0, 2]}
    link |= {"converter_dc_bus": [0, 1], "converter_min_mw": [-60, -60], "converter_max_mw": [60, 60]}
    link |= {"dc_branch_id": [1, 2], "dc_branch_from": [0, 0], "dc_branch_to": [1, 1], "dc_rating_mw": [30, 30]}
    grid = triangle((100, 20, 100), **link)
    solution = solve(grid, "dcc", contingencies="dcline:1-2,dclines+dclines", shed_price=1, workers=1)
    reasons = explain(solution).reasons
    assert "dcline:1-2 drops 30.0 MW; would overload dcline:1-2#2 by 30.0 MW" in reasons["dcline:1-2"].text
    assert "DC bus 2 is cut off with a shortfall of 60.0 MW" in reasons["dcline:1-2+dcline:1-2#2"].text


def test_an_islanding_outage_is_named_and_its_flag_sets_it_apart(stressed):
    explanation = explain(stressed)
    (part,) = explanation.reasons["line:16-19"].cut_off
    assert part.buses == ("19", "20", "33", "34")
    assert part.surplus_mw == pytest.approx(stressed.actions["line:16-19"].shed_mw)
    security = explanation.security
    assert (security.beyond_switching, security.flag) == (("line:16-19",), "--contingencies n-1,-islanding")
    assert "No switching can help" in security.text


def test_an_outage_that_switching_could_help_is_not_set_apart():
    solution = solve(load_case("case5", load_scale=1.2), max_open=0, workers=1)
    security = explain(solution).security
    assert solution.worst_contingency in security.contingencies
    assert (security.beyond_switching, security.flag) == ((), None)


def parts_of(outages):
    return {frozenset(outage.name.split("+")) for outage in outages}


@pytest.mark.filterwarnings("ignore:.*takes nothing out")
@settings(max_examples=10)
@given(st.data())
def test_the_flag_gives_the_same_study_without_those_outages(stressed, data):
    grid = stressed.problem.grid
    added = ["lines", "converters", "dclines", "gen:30", "line:1-2+line:2-3", "lines+lines", "line:3-4+generators"]
    chosen = ["line:4-5", *data.draw(st.lists(st.sampled_from(added), unique=True))]
    chosen += data.draw(st.lists(st.sampled_from(["-line:2-3", "-converter:2/1", "-islanding"]), unique=True))
    problem = Problem.define(grid, contingencies=chosen)
    apart = [outage for outage in problem.contingencies if outage.name == "line:4-5"]
    _, value = shlex.split(flag_without(problem, apart))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = parts_of(select_contingencies(grid, value, modular=True))
    assert again == {parts for parts in parts_of(problem.contingencies) if "line:4-5" not in parts}
    assert value.count(",") <= len(chosen) + 1


@pytest.mark.parametrize(
    ("dearest", "flag"),
    [("line:1-2+line:1-39", "lines+lines,-line:1-2+line:1-39"), ("line:1-2+line:16-19", "lines+lines,-islanding")],
)
def test_the_flag_for_pairs_is_short(stressed, dearest, flag):
    problem = Problem.define(stressed.problem.grid, contingencies="lines+lines")
    assert flag_without(problem, select_contingencies(problem.grid, dearest)) == f"--contingencies {flag}"


def test_a_study_of_generators_alone_keeps_the_others(stressed):
    problem = Problem.define(stressed.problem.grid, contingencies="generators")
    assert flag_without(problem, problem.contingencies[:1]) == "--contingencies generators,-gen:30"


def test_a_study_that_no_short_flag_spells_gets_none(stressed):
    pairs = select_contingencies(stressed.problem.grid, "lines+lines,-islanding")[::7]
    assert flag_without(stressed.problem.replace(contingencies=pairs), pairs[:1]) is None


def test_a_cost_of_rounding_needs_no_action_and_sets_nothing():
    # On case_ACTIVSg500 with emergency_rating=1.1, the LP sheds as little as this.
    solution = solve(triangle((200, 200, 200)), "scopf", contingencies="line:2-3", workers=1)
    action = dataclasses.replace(solution.actions["line:2-3"], cost=3e-4, load_cut_mw=np.array([0, 0, 3e-7]))
    rounded = dataclasses.replace(solution, actions={"line:2-3": action}, security_cost=3e-4)
    explanation = explain(rounded)
    assert (explanation.reasons, explanation.security.contingencies, explanation.security.flag) == ({}, (), None)
    a_cent = dataclasses.replace(solution, actions={"line:2-3": dataclasses.replace(action, cost=0.01)})
    assert list(explain(a_cent).reasons) == ["line:2-3"]


def test_steps_name_generators_as_contingencies_do():
    solution = solve(triangle((100, 100, 100)), "scopf", contingencies="gen:1", reserve=1.0, reserve_price=1, workers=1)
    assert action_steps(solution, "gen:1") == [("raise", "90.0 MW at gen:2 (from 0.0 to 90.0)")]
    assert explain(solution).reasons["gen:1"].text == "gen:1 drops 90.0 MW"


def test_notes_on_grids_where_splitting_cannot_show(stressed):
    unrated = case118()
    unrated["branch"][:, 5] = 0
    (note,) = explain(solve(quietly(unrated), contingencies="none", workers=1)).notes
    assert note.startswith("No branch has a rating")
    (note,) = explain(solve(quietly(case9()), workers=1)).notes
    assert note.startswith("No bus can split")
    assert explain(solve(quietly(case9()), "dcc", workers=1)).notes == explain(stressed).notes == ()


def test_the_comparison_holds_the_costs_of_three_separate_solves(stressed):
    comparison = stressed.comparison
    assert comparison.opf.objective == pytest.approx(opf(stressed.problem.grid).objective)
    assert comparison.without_switching.objective == pytest.approx(428757.102)
    assert comparison.study.objective == stressed.objective == pytest.approx(415632.992)
    assert comparison.text.endswith("Splitting saves $13,124 (3.1%).")
    assert verify(stressed) == []


def test_an_open_gap_gives_the_saving_as_a_range(stressed):
    unfinished = dataclasses.replace(stressed.comparison.study, status="time_limit", lower_bound=400_000.0)
    assert "$13,124 to $28,757" in dataclasses.replace(stressed.comparison, study=unfinished).text


def test_a_comparison_with_an_infeasible_baseline():
    grid = load_case("case5", load_scale=1.2)
    comparison = solve(grid, "ntr", compare=True, workers=1).comparison
    assert (comparison.without_switching.status, comparison.saving) == ("infeasible", None)
    assert comparison.opf.status == "optimal"


def test_left_out_outages_cost_what_they_would_as_contingencies_of_that_plan():
    # The dispatch is fixed, so that a study of any outage has the same plan.
    grid = load_case("case39")
    output_mw = opf(grid).plan.gen_mw
    grid = grid.replace(gen_min_mw=output_mw, gen_max_mw=output_mw)
    rules = {"preset": "operator", "redispatch_price": 0, "workers": 1, "gap": 0}
    solution = solve(grid, "dcc", **rules)
    costs = {outage.contingency: outage.cost for outage in solution.left_out}
    assert list(costs.values()) == sorted(costs.values(), key=lambda cost: -round(cost, 2))
    every = solve(grid, "dcc", contingencies="islanding,generators", **rules)
    assert costs == pytest.approx({name: action.cost for name, action in every.actions.items()})
    assert every.left_out == solve(grid, "dcc", workers=1).left_out == ()


def test_polish_keeps_the_findings_true():
    solution = solve(load_case("case5", load_scale=1.2), preset="operator", compare=True, workers=1)
    polished = polish(solution)
    assert {outage.contingency for outage in polished.left_out} == {outage.contingency for outage in solution.left_out}
    assert polished.left_out
    assert polished.comparison.opf == solution.comparison.opf
    assert verify(polished) == []


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (
            triangle(bus_id=[1, 2, 3, 4], load_mw=[0, 0, 90, 5], shunt_mw=[0, 0, 0, 0]),
            "bus 4 and its 5.0 MW are cut off from every generator",
        ),
        (triangle((100, 50, 30)), "line:1-3 (50.0 MW) and line:2-3 (30.0 MW), 10.0 MW of load cannot be served"),
        (triangle((100, 50, 100), gen_min_mw=[90, 0]), "generation that has to run cannot be carried away"),
        (triangle((10, 10, 10), load_mw=[0, 0, 9], shift_rad=[0.3, 0, 0]), "whatever is shed, a limit is broken"),
        (triangle(gen_min_mw=[60, 60]), "demand is 90.0 MW and the generators give at least 120.0 MW"),
    ],
)
def test_an_infeasible_base_case_names_its_cause(grid, cause):
    solution = opf(grid)
    assert solution.status == "infeasible"
    assert cause in solution.cause


def test_a_result_that_rests_on_a_made_up_limit_is_an_error(tmp_path):
    unlimited = {"gen_bus": [0, 0], "gen_min_mw": [-900, -900], "gen_max_mw": [900, 900], "assumed_limit_mw": 900}
    grid = triangle((100, 100, 100), **unlimited)
    with pytest.raises(InputError, match="±900 MW that was assumed for gen:1 and gen:1#2"):
        solve(grid, workers=1, out=tmp_path / "plan.json")
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(InputError, match="assumed for gen:1"):  # infeasible only because of the limit
        opf(grid.replace(load_mw=[2000, 0, 0]))
    assert opf(grid.replace(segment_slope=[10, 10])).objective == pytest.approx(900)
    assert opf(grid.replace(gen_min_mw=[0, 0])).objective == pytest.approx(900)
