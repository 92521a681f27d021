"""The corrective LP with a price on switching, a fixed γ and bus-bar faults."""

import itertools
import warnings

import numpy as np
import pytest
from small_grids import operator_grid

from softsplit.common.errors import CaseWarning
from softsplit.envs.episodes.given_state import checked_point
from softsplit.oracle.corrective.milp import milp_couplers
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.factory import ENGINES, corrective_lp, load_engine
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import action_cost
from softsplit.oracle.network.aftermath import initial_flow_mw, initial_injections


def random_study(seed):
    """A study, a layout, and a balanced point that may well overload the grid."""
    random = np.random.default_rng(seed)
    grid = operator_grid(seed, odd=seed % 2)
    mode = ["ntrdcc-c", "ntrdcc-c", "ntrdcc-n", "ntr"][seed % 4]
    problem = Problem.define(
        grid,
        mode,
        substations=[10, 20, 30],
        contingencies="all,generators,busbars,busbar:10/1+busbar:30/2,busbar:20/2+line:10-20",
        switch_price=random.choice([0, 40, 3000]),
        gamma=["free", 0.5, 0.3, 1.0, 0.0][seed % 5] if mode == "ntrdcc-c" else "free",
        reserve=random.choice([0, 0.3]),
        curtail_price=3,
        converter_outage="droop",
        module_outage=str(random.choice(["half", "reallocate", "station"])),
    )
    setpoint_mw = np.array([3.0, -2.0, -1.0 - grid.dc_load_mw.sum()])
    gen_mw = grid.gen_max_mw * (grid.demand_mw.sum() - setpoint_mw.sum()) / grid.gen_max_mw.sum()
    point = Injections(gen_mw, setpoint_mw, grid.demand_mw, grid.dc_load_mw)
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        point = checked_point(problem, point)
    return problem, random.integers(0, 2, len(problem.elements)), point


def topologies(problem):
    return [np.array(opened) for opened in itertools.product([False, True], repeat=problem.n_couplers)]


@pytest.mark.parametrize("seed", range(12))
def test_the_engines_agree_and_each_cost_is_that_of_its_action(seed):
    problem, section, point = random_study(seed)
    small, highs = (corrective_lp(problem, section, point, engine=engine) for engine in ENGINES)
    low, high = problem.converter_range_mw
    for outage, opened in itertools.product(problem.contingencies, topologies(problem)[seed % 2 :: 2]):
        cost = highs.cost(outage, opened)
        assert small.cost(outage, opened, cutoff=cost) == pytest.approx(cost, abs=1e-2), outage.name
        for lp in (small, highs) if cost < np.inf else ():
            dispatch = lp.solve(outage, opened)
            action = lp.action(outage, opened, dispatch)
            if problem.redispatch:
                assert action_cost(problem, point, action) == pytest.approx(cost, abs=1e-2)
            assert lp.totals_mw(outage, dispatch)[:2] == pytest.approx(
                lp.shed_and_curtailed_mw(dispatch.kept_mw), abs=1e-6
            )
            lost = list(problem.on_layout(outage, section).losses.loads)
            assert action.load_cut_mw[lost] == pytest.approx(point.demand_mw[lost])
            if problem.fixed_gamma is not None:
                shares = [problem.gamma, 1 - problem.gamma]
                assert (action.gamma == problem.gamma).all()
                assert (action.module_mw <= np.outer(high, shares) + 1e-6).all()
                assert (action.module_mw >= np.outer(low, shares) - 1e-6).all()
    assert small.fallbacks == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_search_and_the_milp_find_the_cheapest_topology_and_bounds_lie_below_it(seed):
    problem, section, point = random_study(seed)
    engine = list(ENGINES)[seed % 3 == 0]
    lp = corrective_lp(problem, section, point, engine=engine)
    ideal = corrective_lp(problem, None, point, engine=engine)
    for position, outage in enumerate(problem.contingencies):
        least = min(lp.cost(outage, opened) for opened in topologies(problem))
        if lp.harmless(outage) is not None:
            assert least == 0
        choice = best_couplers(lp, outage)
        assert choice.proven and choice.cost == pytest.approx(least, abs=1e-2)
        assert best_couplers(lp, outage, max_solves=3).bound <= least + 1e-2
        assert best_couplers(ideal, outage).cost <= (0 if outage.busbars else least + 1e-2)
        if position % 12 == seed:
            assert lp.cost(outage, milp_couplers(lp, outage, 3)) == pytest.approx(least, abs=0.1)


@pytest.mark.parametrize("seed", [0, 1, 8, 12, 13])
def test_the_engines_agree_on_ordered_set_points(seed):
    problem, section, point = random_study(seed)
    random = np.random.default_rng(seed)
    engines = [load_engine(name) for name in ENGINES]
    projections = [engine.projection(engine.corrective(problem, section, point)) for engine in engines]
    for outage in problem.contingencies:
        order = (random.random(3) < 0.4, random.uniform(-4, 4, 3), random.random(3))
        small, highs = (projection.carry_out(outage, *order) for projection in projections)
        assert small.feasible == highs.feasible
        if small.feasible and np.allclose(small.setpoint_mw, highs.setpoint_mw, atol=1e-7):
            assert small.cost == pytest.approx(highs.cost, abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_before_any_action_a_lost_bus_bar_carries_nothing_and_every_bus_balances(seed):
    problem, section, point = random_study(seed)
    grid = problem.grid
    for fault in problem.contingencies:
        outage = problem.on_layout(fault, section)
        flow_mw = initial_flow_mw(problem, outage, point)
        left = initial_injections(problem, outage, point)
        assert flow_mw[list(outage.losses.branches)] == pytest.approx(0, abs=1e-6)
        assert not left.demand_mw[list(outage.losses.loads)].any()
        buses = np.concatenate([grid.gen_bus, grid.converter_bus, grid.branch_to, grid.branch_from])
        arriving_mw = np.concatenate([left.gen_mw, left.setpoint_mw, flow_mw, -flow_mw])
        assert np.bincount(buses, arriving_mw) == pytest.approx(left.demand_mw, abs=1e-6), fault.name
