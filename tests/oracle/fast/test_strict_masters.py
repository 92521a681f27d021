"""Masters, tidying and polishing under short-term limits, prices on switching and bus-bar faults."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, operator_settings, seeds

from softsplit.cases import CaseWarning, load_case
from softsplit.common.deadline import Deadline
from softsplit.oracle import Problem, polish, solve, verify
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import UNASSIGNED, open_sections
from softsplit.oracle.fast.master import CLOSED, FREE, IDEAL, Master
from softsplit.oracle.fast.tidying import with_fewer_splits
from softsplit.oracle.network.short_term import overload_cost


def master_of(problem, section, model):
    master = Master(problem, section, Deadline())
    for contingency in range(len(problem.contingencies)):
        master.add_state(contingency, np.full(problem.n_couplers, model))
    return master


@settings(max_examples=8)
@given(seeds, st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"]), operator_settings, st.sampled_from(["worst", "sum"]))
def test_section_binaries_give_the_best_layout_for_busbar_faults(seed, mode, options, objective):
    options |= {"objective": objective, "move_price": [0, 300][seed % 2], "substations": [10]}
    problem = Problem.define(operator_grid(seed), mode, contingencies="busbar:10/2,busbar:10/1+line:20-30", **options)
    layouts = itertools.product((0, 1), repeat=len(problem.elements))
    expected = min(master_of(problem, np.array(section), CLOSED).solve().bound for section in layouts)
    assert master_of(problem, open_sections(problem), FREE).solve(gap=1e-9).bound == pytest.approx(expected, rel=1e-6)
    assert master_of(problem, problem.first_section(), IDEAL).solve().bound <= expected + 1e-6


@pytest.mark.parametrize(
    ("options", "are_alike"),
    [
        ({}, True),
        ({"gamma": 0.5, "contingencies": "n-1,busbars", "objective": "sum"}, True),
        ({"gamma": 0.2}, False),
        ({"move_price": 1}, False),
        ({"contingencies": "busbar:10/1"}, False),
        ({"contingencies": "busbar:10/1+converter:10/2,busbar:10/2+converter:10/1"}, True),
        ({"contingencies": "busbar:10/1+converter:10/2,busbar:10/2+converter:10/2"}, False),
        ({"contingencies": "busbars", "objective": "sum", "weight": {"busbar:10/1": 1, "busbar:10/2": 2}}, False),
    ],
)
def test_an_element_is_fixed_only_where_the_sections_are_alike(options, are_alike):
    problem = Problem.define(operator_grid(0), substations=[10], **options)
    assert (open_sections(problem) != UNASSIGNED).sum() == are_alike


@pytest.mark.parametrize("outages", ["n-1", "line:2-3+lines"])
def test_a_master_charges_the_whole_overload_cost_and_hands_on_its_limits(outages):
    problem = Problem.define(load_case("case39", "stressed"), "dcc", short_term_rating=1.0, contingencies=outages)
    master = Master(problem, problem.first_section(), Deadline())
    result = master.solve()
    plan = master.plan(result.values, problem.first_section())
    assert overload_cost(problem, plan) > 0
    expected = problem.grid.generation_costs(plan.gen_mw).sum() + overload_cost(problem, plan)
    assert result.bound == pytest.approx(expected, rel=1e-8)
    seeded = Master(problem, problem.first_section(), Deadline(), master.short_term_pairs)
    assert sorted(seeded.short_term_pairs) == sorted(master.short_term_pairs)
    assert seeded.solve().bound == pytest.approx(expected, rel=1e-8)


def test_tidying_saves_moves_but_keeps_what_busbar_faults_need(solved):
    plan = dataclasses.replace(solved.plan, section=np.ones_like(solved.plan.section))
    problem = solved.problem.replace(move_price=100.0)
    checked = check_plan(problem, plan, 0.0, np.zeros_like(solved.as_candidate().opened), Deadline())
    tidy = with_fewer_splits(problem, checked, Deadline())
    assert tidy.objective == pytest.approx(checked.objective - 100 * len(plan.section))

    faults = solve(load_case("case5"), "ntrdcc-n", contingencies="busbars", max_open=0, workers=1)
    tidy = with_fewer_splits(faults.problem, faults.as_candidate(), Deadline())
    assert set(tidy.plan.section) == {0, 1}
    assert tidy.objective == pytest.approx(faults.objective)


def test_the_moves_of_a_start_are_no_part_of_a_bound(solved):
    assert solved.plan.section.any()
    options = {"move_price": 3000, "max_open": 0, "gap": 1e-6, "workers": 1}
    from_start = solve(solved.problem.grid, start=solved, **options)
    assert from_start.move_cost == 0
    assert from_start.objective == pytest.approx(solve(solved.problem.grid, **options).objective)


@pytest.mark.parametrize("options", [{"objective": "sum"}, {"move_price": 100}, {"contingencies": "n-1,busbars"}])
def test_polishing_keeps_the_sections_that_the_objective_decides(options):
    solution = solve(load_case("case5", load_scale=1.2), gap=0.5, workers=1, **options)
    with pytest.warns(CaseWarning, match="Polishing keeps the sections"):
        polished = polish(solution)
    assert (polished.plan.section == solution.plan.section).all()
    assert polished.objective <= solution.objective + 1e-3


def test_polishing_keeps_the_other_costs():
    options = {"short_term_rating": 1.05, "switch_price": 100, "gamma": 0.2, "contingencies": "n-1,busbar:2/2"}
    solution = solve(load_case("case5", load_scale=1.2), gap=0.5, workers=1, **options)
    polished = polish(solution)
    assert polished.overload_cost == pytest.approx(solution.overload_cost) and polished.overload_cost > 0
    assert polished.objective <= solution.objective + 1e-3
    assert verify(polished) == []
