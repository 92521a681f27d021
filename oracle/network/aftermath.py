"""The grid just after an outage, before anybody acts. Observations, pictures and explanations show this state.

A bus-bar fault comes here as `Problem.on_layout` spells it out.
"""

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import TOLERANCE_MW, in_balance, intact_flow_mw, power_flow, with_shifts


def initial_setpoint_mw(problem: Problem, outage: Contingency, setpoint_mw: Floats) -> Floats:
    """Set-points before any action: the power that a failed station loses spreads over its DC grid, by rating."""
    stations = outage.losses.converters
    if not stations:
        return setpoint_mw
    low, high = problem.converter_range_mw
    shares = problem.converter_shares(outage)
    after_mw = setpoint_mw.copy()
    for station in stations:
        kept_mw = min(max(setpoint_mw[station], shares[station] * low[station]), shares[station] * high[station])
        lost_mw = setpoint_mw[station] - kept_mw
        after_mw += lost_mw * problem.takeover_shares(outage, station)
        after_mw[station] -= lost_mw
    return after_mw


def initial_flow_mw(problem: Problem, outage: Contingency, point: Injections, flow_mw: Floats | None = None) -> Floats:
    """AC flows before any action. An island that is out of balance scales down its sources or its sinks.

    Args:
        problem: The study.
        outage: The contingency.
        point: The operating point just before it.
        flow_mw: The flows at that point, if they are known already.
    """
    flow = power_flow(problem.grid)
    lines = outage.losses.branches
    gen_mw, setpoint_mw, demand_mw = left_mw = _without_lost_equipment(problem, outage, point)
    if not any(map(_differs, left_mw, (point.gen_mw, point.setpoint_mw, point.demand_mw))):
        before_mw = intact_flow_mw(problem, point) if flow_mw is None else flow_mw
        if (after_mw := flow.without_all(before_mw, lines)) is not None:
            return after_mw

    bus, power_mw = _balanced_injections(problem, outage, gen_mw, setpoint_mw, demand_mw)
    after_mw = flow.flows(np.bincount(bus, power_mw, problem.grid.n_bus).astype(float))
    after_mw = with_shifts(problem, after_mw, point.shift_deg)
    # A single branch gets here only if it led to an island. That is in balance now, so it carries nothing already.
    return flow.rerouted(after_mw, lines)[0] if lines and len(outage.parts) > 1 else after_mw


def initial_injections(problem: Problem, outage: Contingency, point: Injections) -> Injections:
    """The outputs, set-points and demands behind `initial_flow_mw`, which balance in every island."""
    grid = problem.grid
    power_mw = _balanced_injections(problem, outage, *_without_lost_equipment(problem, outage, point))[1]
    gen_mw, setpoint_mw, injected_mw = np.split(power_mw, [grid.n_gen, grid.n_gen + grid.n_converter])
    return Injections(gen_mw, setpoint_mw, -injected_mw, point.dc_load_mw, point.gen_max_mw, shift_deg=point.shift_deg)


def _without_lost_equipment(problem: Problem, outage: Contingency, point: Injections) -> tuple[Floats, Floats, Floats]:
    """The outputs, set-points and demands that an outage leaves."""
    gen_mw = _without(point.gen_mw, outage.losses.gens)
    demand_mw = _without(point.demand_mw, outage.losses.loads)
    return gen_mw, initial_setpoint_mw(problem, outage, point.setpoint_mw), demand_mw


def _without(power_mw: Floats, lost: tuple[int, ...]) -> Floats:
    if lost:
        power_mw = power_mw.copy()
        power_mw[list(lost)] = 0.0
    return power_mw


def _differs(after_mw: Floats, before_mw: Floats) -> bool:
    return after_mw is not before_mw and bool(np.count_nonzero(np.abs(after_mw - before_mw) > TOLERANCE_MW))


def _balanced_injections(
    problem: Problem, outage: Contingency, gen_mw: Floats, setpoint_mw: Floats, demand_mw: Floats
) -> tuple[Ints, Floats]:
    """The bus and the injection of each generator, converter and load, with every island in balance."""
    grid = problem.grid
    island = power_flow(grid).islands_without(outage.losses.branches)
    bus = np.concatenate([grid.gen_bus, grid.converter_bus, np.arange(grid.n_bus)])
    power_mw = np.concatenate([gen_mw, setpoint_mw, -demand_mw])
    return bus, in_balance(power_mw, island[bus])
