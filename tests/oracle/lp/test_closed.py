"""The released screening in `legacy/` against the LP of the whole network, and some known optima."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, operator_settings, seeds

from softsplit.cases import load_case
from softsplit.legacy import screening
from softsplit.legacy.closed import ClosedDispatcher
from softsplit.oracle import Problem, solve, verify
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.model.plan import Injections

EVERY_KIND = "all,generators,lines+lines,line:10-20+generators,converters+dclines,line:10-20+line:10-30+line:10-40"


def test_it_costs_what_the_whole_network_does():
    compared = Counter()

    @settings(max_examples=15)
    @given(seeds, st.sampled_from(["dcc", "scopf", "ntrdcc-c"]), st.booleans(), operator_settings)
    def check(seed, mode, odd, options):
        grid = operator_grid(seed, odd)
        problem = Problem.define(grid, mode, contingencies=EVERY_KIND, **options)
        outputs = EconomicDispatch(problem).solve(grid.demand_mw, grid.gen_max_mw, np.ones(grid.n_gen))
        assume(outputs is not None)  # there is no dispatch to start from, so another grid is drawn
        point = Injections(*outputs, grid.demand_mw, grid.dc_load_mw)
        whole, small = Dispatcher(problem, problem.first_section(), point), ClosedDispatcher(problem, point)
        screen = screening.Screen(problem, point)
        for outage in problem.contingencies:
            expected, found = whole.solve(outage, whole.closed).cost, small.solve(outage)
            assert (np.inf if found is None else found.cost) == pytest.approx(expected, abs=1e-3), outage.name
            screened = screen.cost(outage, budget=5000)
            assert screened is None or expected - 1e-3 <= screened <= max(expected + 1e-3, 5000)
            if 0 < expected < np.inf:
                compared["costly outages"] += 1
                compared["screened"] += screened is not None
        compared["grids"] += 1

    check()
    assert compared["grids"] >= 15
    assert compared["costly outages"] > 100
    assert compared["screened"] > 100


@pytest.mark.parametrize(
    ("case", "mode", "options", "optimum"),
    [
        ("case67", "dcc", {}, 853140.85),
        ("case24", "scopf", {"emergency_rating": "C"}, 114770.725),
        ("case39", "dcc", {"reserve": 0.1, "contingencies": "n-1,generators"}, 729030.248),
        ("case39", "ntrdcc-c", {}, 415632.992),
    ],
)
def test_a_study_has_the_same_optimum_on_highs(monkeypatch, case, mode, options, optimum):
    monkeypatch.setenv("SOFTSPLIT_ENGINE", "highs")
    solution = solve(load_case(case, "stressed"), mode, gap=1e-6, workers=1, **options)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    assert verify(solution) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_large_grid_with_units_that_can_consume():
    solution = solve(load_case("pglib_opf_case1354_pegase"), "dcc", gap=1e-6, workers=1)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(2231184.354, rel=1e-7))
    assert verify(solution) == []
