"""Relief's plans are all checked, so a fault in its distribution factors would not show in any result but the time."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, operator_settings, seeds, topology_optimum

from softsplit.cases import load_case
from softsplit.common.deadline import Deadline
from softsplit.oracle import Problem, solve, verify
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast import splits
from softsplit.oracle.fast.column_generation import ROUND_EFFORT, generate
from softsplit.oracle.fast.elastic import ElasticMaster
from softsplit.oracle.fast.relief import ReliefSearch
from softsplit.oracle.fast.rerouting import Rerouter
from softsplit.oracle.fast.splits import SplitStates
from softsplit.oracle.fast.tidying import with_fewer_splits
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.search.turns import PlanSearch

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
modes = st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"])


def closed_plan(problem):
    *_, last = generate(problem, problem.first_section(), Deadline())
    return last.candidate, last.binding


@pytest.fixture(scope="module")
def case24():
    problem = Problem.define(load_case("case24", load_scale=1.2, rating_scale=0.9))
    return problem, *closed_plan(problem)


@settings(max_examples=40)
@given(seeds, modes, operator_settings)
def test_the_elastic_master_costs_what_an_lp_with_bus_angles_does(seed, mode, options):
    other = ["gen:30", "converter:10/2" if mode == "ntrdcc-c" else "line:10-20", "line:10-20+line:20-30"][seed % 3]
    problem = Problem.define(operator_grid(seed), mode, contingencies=["line:20-30", other], **options)
    random = np.random.default_rng(seed)
    section = random.integers(0, 2, len(problem.elements))
    topology = SplitStates(problem, section, [0, 1], random.random((2, problem.n_couplers)) < 0.5)
    expected = topology_optimum(problem, section, topology.opened, [1, 1, 1])
    assume(expected < np.inf)
    watched = np.zeros((2, len(topology.factors.limit)), bool)
    master = ElasticMaster(problem, [0, 1], watched, Deadline())
    master.load(topology, np.full(watched.shape, 1e6))
    solution = master.solve()
    assert not solution.excess.any()
    assert solution.cost == pytest.approx(expected, rel=1e-4, abs=1.0)  # its ties are broken at a cent per MW


def test_the_factors_give_the_flows_of_the_dispatch_lp_with_phase_shifters():
    problem = Problem.define(load_case("pglib_opf_case89_pegase"), contingencies="lines")
    assert problem.grid.shift_rad.any()
    random = np.random.default_rng(0)
    section = random.integers(0, 2, len(problem.elements))
    states = list(range(0, len(problem.contingencies), 9))
    topology = SplitStates(problem, section, states, random.random((len(states), problem.n_couplers)) < 0.1)
    plan = solve(problem.grid, "dcc", contingencies=problem.contingencies[0].name, workers=1).plan
    dispatcher = Dispatcher(problem, section, plan.injections(problem.grid))
    columns = np.concatenate([dispatcher.state.output, dispatcher.state.demand])
    values = np.array(
        [dispatcher.solve(problem.contingencies[k], topology.opened[i]).values for i, k in enumerate(states)]
    )
    flow_mw = topology.quantities(values[:, columns])[:, : problem.grid.n_branch]
    assert topology.opened.sum() > len(states)
    np.testing.assert_allclose(flow_mw, values[:, dispatcher.state.network.flow], atol=1e-3)


@pytest.mark.parametrize("max_open", [1, None])
def test_a_sweep_relieves_overloads_within_the_cap_and_moves_only_what_may_move(max_open):
    problem = Problem.define(load_case("pglib_opf_case118_ieee"), contingencies="n-1,-islanding", max_open=max_open)
    plan = solve(problem.grid, "dcc", contingencies=problem.contingencies[0].name, workers=1).plan
    states = list(range(0, len(problem.contingencies), 4))
    topology = SplitStates(problem, problem.first_section(), states, np.zeros((len(states), problem.n_couplers), bool))
    injections = np.tile(topology.factors.injections_of(plan), (len(states), 1))

    def overload_mw():
        return np.maximum(np.abs(topology.quantities(injections)) - topology.factors.limit, 0).sum()

    before = overload_mw()
    movable = problem.owner % 5 > 0
    weights = np.ones((len(states), len(topology.factors.limit)))
    Rerouter(topology, injections, weights, movable, np.random.default_rng(0)).sweep(Deadline())
    assert overload_mw() < 0.7 * before
    assert not topology.section[~movable].any()
    assert (topology.opened.sum(axis=1).max() == 1) == (max_open == 1)


def test_relief_alone_comes_near_the_optimum_with_a_plan_that_holds(case24):
    problem, start, binding = case24
    optimum = 113_326
    search = ReliefSearch(problem, start, binding, np.random.default_rng(0))
    for _ in range(30):
        assert search.step(optimum, Deadline())
    best = search.best
    assert start.objective > 1.15 * optimum
    assert optimum - 1 <= best.objective < 1.03 * optimum

    tidy = with_fewer_splits(problem, best, Deadline())
    assert len(set(problem.owner[tidy.plan.section == 1])) < len(set(problem.owner[best.plan.section == 1]))
    dispatcher = Dispatcher(problem, tidy.plan.section, tidy.plan.injections(problem.grid))
    costs = [dispatcher.solve(outage, tidy.opened[i]).cost for i, outage in enumerate(problem.contingencies)]
    assert max(costs) == pytest.approx(best.security_cost, abs=0.01)


@pytest.mark.parametrize("room", [10**9, 1], ids=["all factors kept", "too large for that"])
def test_a_search_goes_on_in_another_process_as_it_would_have_here(case24, room, monkeypatch):
    monkeypatch.setattr(splits, "_MOST_NUMBERS", room)
    splits.grid_factors.cache_clear()
    problem, start, binding = case24
    optimum = 113_326
    here = PlanSearch(problem, start, binding, (0, 0)).walk(ROUND_EFFORT / 20, optimum, Deadline())
    there = pickle.loads(pickle.dumps(here))
    paused_at = here.best.objective
    costs = [search.walk(ROUND_EFFORT / 5, optimum, Deadline()).best.objective for search in (here, there)]
    assert costs[0] == costs[1] < paused_at
    best = here.best
    assert check_plan(problem, best.plan, 0.0, best.opened, Deadline()).objective <= best.objective + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("case", "outages"), [("118", "n-1,-islanding"), ("300", "n-1")])
def test_larger_grids_close_to_two_percent(case, outages):
    solution = solve(load_case(f"pglib_opf_case{case}_ieee"), contingencies=outages, gap=0.02, workers=2)
    assert solution.status == "optimal"
    assert verify(solution) == []
