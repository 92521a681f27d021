"""A cut that overstates a cost would make a bound wrong. Rewiring's plans are checked, and must really be cheaper."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, operator_settings, seeds

from softsplit.cases import load_case
from softsplit.common.deadline import Deadline
from softsplit.oracle import Problem
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.search.cuts import CutWriter
from softsplit.oracle.search.dispatching import Separator, dispatch_by_cuts
from softsplit.oracle.search.walking import Walker

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def random_plan(problem, section, random):
    grid = problem.grid
    capacity_mw = np.maximum(grid.gen_max_mw * random.uniform(0.7, 1, grid.n_gen), grid.gen_min_mw)
    found = EconomicDispatch(problem).solve(grid.demand_mw, capacity_mw, random.uniform(0.1, 3, grid.n_gen))
    return found and Plan(*found, section)


@settings(max_examples=60)
@given(seeds, st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"]), operator_settings, st.booleans())
def test_a_cut_touches_its_cost_and_is_below_it_at_any_other_plan(seed, mode, options, is_ideal):
    outages = "all,generators,busbars"
    problem = Problem.define(operator_grid(seed), mode, objective="sum", contingencies=outages, **options)
    random = np.random.default_rng(seed)
    section = random.integers(0, 2, len(problem.elements))
    opened = random.random((len(problem.contingencies), problem.n_couplers)) < 0.4
    plans = [random_plan(problem, section, random) for _ in range(3)]
    assume(all(plans))
    separator = Separator(problem, None if is_ideal else section, opened & (not is_ideal))
    costs, cuts, _ = separator.separate(plans[0], np.zeros(len(opened)), Deadline())
    assume(cuts)
    for plan in plans:
        figures_mw = CutWriter(problem, plan).figures_mw
        lp = Dispatcher(problem, section, plan.injections(problem.grid))
        for cut in cuts:
            height = cut.constant + cut.slopes @ figures_mw[cut.figures]
            assert height <= lp.solve(problem.contingencies[cut.contingency], opened[cut.contingency]).cost + 0.01
            assert plan is not plans[0] or height == pytest.approx(costs[cut.contingency], abs=1e-6)


@pytest.mark.parametrize("study", [{"preset": "strict"}, {}], ids=["sum", "worst"])
def test_rewiring_finds_a_cheaper_plan_whose_costs_are_true(study):
    problem = Problem.define(load_case("case5", load_scale=1.2), **study)
    closed = np.zeros((len(problem.contingencies), problem.n_couplers), bool)
    *_, first = dispatch_by_cuts(problem, problem.first_section(), closed, (), Deadline())
    *_, ideal = dispatch_by_cuts(problem, None, closed, (), Deadline())
    walker = Walker(problem, first.candidate, ideal.candidate, (0, 0))
    copy = pickle.loads(pickle.dumps(walker))
    best = walker.walk(3e6, -np.inf, Deadline()).best
    assert ideal.bound - 0.01 <= best.objective < 0.8 * first.candidate.objective
    assert copy.walk(3e6, -np.inf, Deadline()).best.objective == best.objective

    lp = Dispatcher(problem, best.plan.section, best.plan.injections(problem.grid))
    costs = [lp.solve(outage, opened).cost for outage, opened in zip(problem.contingencies, best.opened, strict=True)]
    assert best.costs == pytest.approx(costs, abs=0.01)
    assert best.opened.sum(axis=1).max() <= problem.open_limit
