"""Random studies of up to 12 buses with every oddity, and the checks that hold the small LP against HiGHS on them."""

import warnings
from collections import Counter

import numpy as np
import pytest

from softsplit.cases import Grid
from softsplit.cases.names import branch_names
from softsplit.oracle import Problem
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch, converter_prices
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.lp.projection import SetpointProjection
from softsplit.oracle.lp.small.arrays import hold_arrays
from softsplit.oracle.lp.small.economic import SmallEconomicDispatch
from softsplit.oracle.lp.small.engine import SmallLp
from softsplit.oracle.lp.small.projection import SmallProjection
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.settings import MODES
from softsplit.oracle.network.topology import Topology

OUTAGES = "all,generators,lines+lines,lines+generators,converters+dclines,converters+converters,dclines+dclines"
MW = 1e-5


def _mesh(random, n_bus, n_extra):
    """A tree and some more branches, of which some are parallel."""
    tree = [(random.integers(bus), bus) for bus in range(1, n_bus)]
    extra = [random.choice(n_bus, 2, replace=False) for _ in range(n_extra)]
    return np.array([random.permutation(ends) for ends in tree + extra]).T


def random_grid(random):
    """Half of these have round numbers only, which makes for degenerate ties."""
    is_round = random.random() < 0.5

    def draw(low, high, count):
        return random.choice([low, high], count) * 1.0 if is_round else random.uniform(low, high, count)

    def rarely(count):
        return random.random(count) < 0.1

    n_bus, n_gen, n_dc = random.integers(4, 13), random.integers(2, 6), random.integers(2, 5)
    start, end = _mesh(random, n_bus, random.integers(2, n_bus))
    dc_start, dc_end = _mesh(random, n_dc, random.integers(1, 3))
    count, dc_count = len(start), len(dc_start)
    slope = draw(10, 30, n_gen)
    converter_max_mw = draw(20, 40, n_dc)
    return Grid(
        "random",
        bus_id=np.arange(n_bus) + 1,
        load_mw=draw(10, 30, n_bus) * random.choice([1, 1, 1, 0, -0.5], n_bus),
        shunt_mw=rarely(n_bus) * 2.0,
        gen_id=np.arange(n_gen) + 1,
        gen_bus=random.integers(n_bus, size=n_gen),
        gen_min_mw=random.choice([0, 0, 0, 5, -15], n_gen),
        gen_max_mw=draw(60, 200, n_gen),
        segment_gen=np.repeat(np.arange(n_gen), 2),
        segment_slope=np.column_stack([slope, slope + 10]).ravel(),
        segment_intercept=np.tile([0, -300], n_gen),
        branch_id=np.arange(count) + 1,
        branch_from=start,
        branch_to=end,
        susceptance_mw=draw(300, 1500, count) * np.where(np.arange(count) == random.integers(4 * count), -3.7, 1),
        shift_rad=rarely(count) * 0.03,
        rating_mw=np.where(rarely(count), np.inf, draw(30, 60, count)),
        rating_c_mw=random.choice([0, 50, 80], count),
        dc_bus_id=np.arange(n_dc) + 1,
        dc_load_mw=rarely(n_dc) * random.choice([6, -6], n_dc),
        converter_id=np.arange(n_dc) + 1,
        converter_bus=random.choice(n_bus, n_dc, replace=False),
        converter_dc_bus=np.arange(n_dc),
        converter_min_mw=-converter_max_mw * random.choice([1, 1, 0.4, 1.5], n_dc),
        converter_max_mw=converter_max_mw,
        dc_branch_id=np.arange(dc_count) + 1,
        dc_branch_from=dc_start,
        dc_branch_to=dc_end,
        dc_rating_mw=np.where(rarely(dc_count), np.inf, draw(10, 30, dc_count)),
        dc_resistance_pu=draw(0.01, 0.08, dc_count),
    )


def random_study(seed, branch_actions=False):
    """A problem in any mode and with any settings, and the generator that drew it."""
    random = np.random.default_rng(seed)
    grid = random_grid(random)
    choices = {
        "mode": [*MODES, "ntrdcc-c", "ntrdcc-c"],
        "emergency_rating": ["A", "C", 0.7],
        "reserve": [0, 0.2],
        "reserve_price": [100, 0],
        "converter_outage": ["hold", "droop"],
        "dc_grid": ["free", "resistive"],
        "module_outage": ["reallocate", "half", "station"],
        "shed_price": [1000, 1000, 1000, 0],
        "curtail_price": [0, 3],
        "redispatch_price": [1, 0],
        "max_angle_rad": [1.2, 0.02],
    }
    settings = {name: values[random.integers(len(values))] for name, values in choices.items()}
    if MODES[settings["mode"]].switching:
        degree = np.bincount(np.concatenate([grid.branch_from, grid.branch_to]))
        settings["substations"] = grid.bus_id[np.argsort(-degree, kind="stable")[:3]].tolist()
    if branch_actions:
        settings["switchable_lines"] = random.choice(branch_names(grid), 3).tolist()
        settings["phase_shifters"] = random.choice(branch_names(grid), 2).tolist()
        settings |= {"max_shift_deg": random.choice([1.0, 10.0]), "shift_price": random.choice([0.0, 1.0, 500.0])}
    with warnings.catch_warnings(action="ignore"):
        return Problem.define(grid, contingencies=OUTAGES, **settings), random


def random_point(problem, random):
    """Balanced, with the converters at work, and with no regard for the branches."""
    grid = problem.grid
    setpoint_mw = random.uniform(-6, 6, grid.n_converter) * (random.random() < 0.7)
    setpoint_mw -= (setpoint_mw.sum() + grid.dc_load_mw.sum()) / grid.n_converter
    gen_mw = np.minimum(grid.gen_min_mw, 0) * (random.random(grid.n_gen) < 0.7)
    gen_mw[0] = 0.0
    share = random.choice([1.0, 2.0], grid.n_gen) * (gen_mw == 0)
    gen_mw += share / share.sum() * (grid.demand_mw.sum() - setpoint_mw.sum() - gen_mw.sum())
    max_mw = grid.gen_max_mw * random.uniform(0.6, 1.2)
    shift_deg = random.uniform(*problem.shift_range_deg) if problem.phase_shifters else None
    return Injections(gen_mw, setpoint_mw, grid.demand_mw, grid.dc_load_mw, max_mw, shift_deg=shift_deg)


def random_states(problem, random, count):
    """Outages, with each kind as likely as any other, and open couplers."""
    by_kind = {None: [None]}
    for outage in problem.contingencies:
        by_kind.setdefault(tuple(part.kind for part in outage.parts), []).append(outage)
    kinds = list(by_kind.values())
    for _ in range(count):
        outages = kinds[random.integers(len(kinds))]
        yield outages[random.integers(len(outages))], random.random(problem.n_switches) < 0.5


def both_engines(problem, random, ideal=False):
    section = None if ideal else random.integers(2, size=len(problem.elements))
    point = random_point(problem, random)
    return SmallLp(problem, section, point), Dispatcher(problem, section, point)


def assert_same_cost(found, expected):
    assert found.feasible == expected.feasible
    assert found.cost == pytest.approx(expected.cost, abs=0.01)


def assert_possible(highs, outage, opened, undecided, found):
    """HiGHS's model of the whole network holds the same injections and flows."""
    bounds = highs.bounds(outage, opened, undecided)
    columns = highs._columns
    values = [
        (columns.kept, found.kept_mw),
        (columns.reserve, found.raised_mw),
        (columns.converter, found.setpoint_mw),
        (columns.flow, found.flow_mw),
        (columns.dc_flow, found.dc_flow_mw),
        (columns.shift, found.off_case_deg),
    ]
    if highs.section is not None:
        values += [(columns.modules, found.soft_module_mw), (columns.coupler_flow, found.coupler_flow_mw)]
    lost = [] if outage is None else list(outage.losses.gens)
    for place, value in values:
        if place is columns.kept:  # a unit that failed counts as keeping its output
            assert value[lost] == pytest.approx(highs.point.gen_mw[lost])
        bounds[0][place] = np.maximum(bounds[0][place], value - MW)
        bounds[1][place] = np.minimum(bounds[1][place], value + MW)
    assert (bounds[0] <= bounds[1]).all()
    assert highs.solve_within(outage, bounds).cost == pytest.approx(found.cost, abs=0.5)


def assert_duals_bound_the_cost(highs, outage, opened, found, random):
    """Duals need not be unique. Any true ones give a plane below the cost, as limits and closed angles move."""
    bounds = highs.bounds(outage, opened)
    flow = highs.state.network.flow
    at_limit = np.abs(found.flow_dual) > 1e-9
    limit_mw = np.where(found.flow_dual < 0, bounds[1][flow], bounds[0][flow])
    assert found.flow_mw[at_limit] == pytest.approx(limit_mw[at_limit], abs=MW)
    shift_mw = random.normal(size=len(flow)) * (bounds[1][flow] > 0)
    bounds[:, flow] += shift_mw
    angle = random.normal(size=len(opened)) * ~opened * 0.1
    bounds[:, highs.angle] = np.maximum(np.outer(angle, [1, -1]), 0)
    predicted = found.cost + found.flow_dual @ shift_mw + found.coupler_angle_dual @ angle
    assert highs.solve_within(outage, bounds).cost >= predicted - 0.01
    return bool(np.abs(found.flow_dual).max() > 1)


def compare_dispatches(seed, count=12, branch_actions=False):
    problem, random = random_study(seed, branch_actions)
    seen = Counter()
    for ideal in (False, True):
        small, highs = both_engines(problem, random, ideal)
        small.keep_duals = True
        for outage, opened in random_states(problem, random, count // 4 if ideal else count):
            if random.random() < 0.2:
                small.load(random_point(problem, random))
                highs.load(small.point)
            undecided = ~opened & (random.random(len(opened)) < 0.7) if random.random() < 0.3 else None
            found = small.solve(outage, opened, undecided=undecided)
            assert_same_cost(found, highs.solve(outage, opened, undecided=undecided))
            seen["solves"] += 1
            seen["infeasible"] += not found.feasible
            if not found.feasible:
                continue
            seen["costly"] += found.cost > 0
            assert_possible(highs, outage, opened, undecided, found)
            if outage is not None:
                by_hand = Dispatcher.totals_mw(highs, outage, found)
                assert small.totals_mw(outage, found) == pytest.approx(by_hand, abs=MW)
            if not ideal:
                assert found.coupler_angle.max(initial=0) <= problem.max_angle_rad / ANGLE_UNIT_RAD + MW
            if not ideal and undecided is None:
                seen["with duals"] += assert_duals_bound_the_cost(highs, outage, opened, found, random)
                seen["islands"] += len(set(Topology(problem, small.section, outage, opened).island)) > 1
        seen["fallbacks"] += small.fallbacks
    return seen


def random_orders(problem, random, count):
    low, high = problem.converter_range_mw
    for outage, opened in random_states(problem, random, count):
        gamma = random.choice([0, 0.5, 1, random.random()], len(low)) if problem.modular else np.full(len(low), 0.5)
        if outage is not None:
            yield outage, opened, random.uniform(low, high) * random.choice([0.1, 1]), gamma


def compare_projections(seed, count=8):
    problem, random = random_study(seed)
    seen = Counter()
    if not problem.redispatch:
        return seen
    small, highs = both_engines(problem, random)
    on_small, on_highs = SmallProjection(small), SetpointProjection(highs)
    for outage, opened, request_mw, gamma in random_orders(problem, random, count):
        found = on_small.carry_out(outage, opened, request_mw, gamma)
        expected = on_highs.carry_out(outage, opened, request_mw, gamma)
        assert (found is None) == (expected is None)
        if found is None:
            continue
        assert found.feasible == expected.feasible
        seen["orders"] += 1
        if found.feasible:
            moved_mw = np.abs(found.setpoint_mw - request_mw).sum()
            assert moved_mw == pytest.approx(np.abs(expected.setpoint_mw - request_mw).sum(), abs=1e-3)
            assert_possible(highs, outage, opened, None, found)
            if not np.allclose(found.setpoint_mw, expected.setpoint_mw, atol=MW):  # others that are as near
                expected = on_highs._dispatch(outage, opened, gamma, found.setpoint_mw, 1e-7)
            assert_same_cost(found, expected)
            balanced_mw = on_small.balance(request_mw, on_small.limits(outage, gamma))
            seen["projected"] += not np.allclose(found.setpoint_mw, balanced_mw)
    seen["fallbacks"] += small.fallbacks
    return seen


def random_markets(grid, random, count):
    for _ in range(count):
        cost_scale = random.uniform(0.5, 1.5, grid.n_gen) if random.random() < 0.5 else np.ones(grid.n_gen)
        yield grid.demand_mw * random.uniform(0.3, 1.5), grid.gen_max_mw * random.uniform(0, 1, grid.n_gen), cost_scale


def compare_economic_dispatches(seed, count=4):
    problem, random = random_study(seed)
    grid = problem.grid
    small, highs = SmallEconomicDispatch(problem), EconomicDispatch(problem)
    whole = Dispatcher(
        problem.replace(substations=(), contingencies=()), np.zeros(0, int), random_point(problem, random)
    )

    def cost(gen_mw, setpoint_mw, cost_scale):
        lines = grid.segment_slope * gen_mw[grid.segment_gen] + grid.segment_intercept
        return lines.reshape(-1, 2).max(axis=1) @ cost_scale + converter_prices(grid) @ np.abs(setpoint_mw)

    seen = Counter()
    for demand_mw, gen_max_mw, cost_scale in random_markets(grid, random, count):
        found, expected = (engine.solve(demand_mw, gen_max_mw, cost_scale) for engine in (small, highs))
        assert (found is None) == (expected is None)
        seen["infeasible" if found is None else "dispatched"] += 1
        if found is not None:
            assert cost(*found, cost_scale) == pytest.approx(cost(*expected, cost_scale), abs=1e-3)
            assert (grid.gen_min_mw <= found[0]).all() and (found[0] <= gen_max_mw).all()
            whole.load(Injections(*found, demand_mw, grid.dc_load_mw))
            intact = whole.solve(None, whole.closed)
            assert intact.kept_mw == pytest.approx(np.concatenate([found[0], demand_mw, grid.dc_load_mw]), abs=MW)
    seen["fallbacks"] += small.fallbacks
    return seen


def compare_fallbacks(seed, count=6):
    problem, random = random_study(seed)
    small, _ = both_engines(problem, random)
    forced = SmallLp(problem, small.section, small.point)
    without_rows(forced)
    pairs = [[lp.solve(*state) for lp in (small, forced)] for state in random_states(problem, random, count)]
    if problem.redispatch:
        desks = SmallProjection(small), SmallProjection(forced)
        pairs += [[desk.carry_out(*order) for desk in desks] for order in random_orders(problem, random, count)]
    pairs = [pair for pair in pairs if pair != [None, None]]
    for expected, found in pairs:
        assert_same_cost(found, expected)
        for name in ("kept_mw", "raised_mw", "setpoint_mw", "soft_module_mw", "flow_mw", "dc_flow_mw"):
            if found.feasible:
                assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-3), name

    economic, forced_economic = SmallEconomicDispatch(problem), SmallEconomicDispatch(problem)
    without_rows(forced_economic)
    for market in random_markets(problem.grid, random, 2):
        expected, found = economic.solve(*market), forced_economic.solve(*market)
        assert (found is None) == (expected is None)
        if found is not None:
            assert np.concatenate(found) == pytest.approx(np.concatenate(expected), abs=1e-3)
    return Counter({"pairs": len(pairs), "fallbacks": forced.fallbacks, "economic": forced_economic.fallbacks})


def without_rows(lp):
    """Leave the simplex method no room, so that any solve that has to move something fails."""
    solver = lp._solver
    simplex = solver.arrays.simplex
    solver.handle = hold_arrays(solver.arrays._replace(simplex=simplex._replace(basic=simplex.basic[:0])))
