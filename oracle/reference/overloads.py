"""The flows between an outage and the action, and the price of those above their short-term limits."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import components
from softsplit.oracle.model.problem import Problem


def shifts_rad(problem: Problem, block: pyo.Block) -> list[Any]:
    """Each branch's phase shift: the case's own, or for a phase shifter the variable in a block's `shift_deg`."""
    shift_rad = problem.grid.shift_rad.tolist()
    for p, b in enumerate(problem.phase_shifters):
        shift_rad[b] = math.radians(1.0) * block.shift_deg[p]
    return list(shift_rad)


def has_priced_overloads(problem: Problem, outage: Contingency) -> bool:
    """Whether a contingency loses only AC branches and splits no island, in a study with short-term limits."""
    if problem.short_term_rating is None or any(part.kind != "line" for part in outage.parts):
        return False
    grid = problem.grid
    lost = list(outage.lost("line"))
    island = components(grid.n_bus, np.delete(grid.branch_from, lost), np.delete(grid.branch_to, lost))
    return len(np.unique(island)) == len(np.unique(grid.island))


def add_overloads(model: pyo.ConcreteModel, problem: Problem, contingency: int) -> None:
    """A power flow of the plan's own injections without the lost branches, with every coupler closed."""
    grid = problem.grid
    limit_mw = problem.short_term_rating_mw
    assert limit_mw is not None
    lost = problem.contingencies[contingency].lost("line")
    in_service = [b for b in range(grid.n_branch) if b not in lost]

    state = model.before_action[contingency]
    references = np.unique(grid.island, return_index=True)[1].tolist()
    state.angle_rad = pyo.Var(range(grid.n_bus), bounds=lambda _, i: (0, 0) if i in references else (None, None))
    state.flow_mw = pyo.Var(in_service)
    state.above_mw = pyo.Var([b for b in in_service if np.isfinite(limit_mw[b])], domain=pyo.NonNegativeReals)
    state.rows = pyo.ConstraintList()

    net = (-grid.demand_mw).tolist()
    for g, bus in enumerate(grid.gen_bus.tolist()):
        net[bus] += model.produced_mw[g] - model.consumed_mw[g]
    for c, bus in enumerate(grid.converter_bus.tolist()):
        net[bus] += model.setpoint_mw[c]
    shift_rad = shifts_rad(problem, model)
    for b in in_service:
        start, end = int(grid.branch_from[b]), int(grid.branch_to[b])
        drop = state.angle_rad[start] - state.angle_rad[end] - shift_rad[b]
        state.rows.add(state.flow_mw[b] == float(grid.susceptance_mw[b]) * drop)
        net[start] = net[start] - state.flow_mw[b]
        net[end] = net[end] + state.flow_mw[b]
    for bus in range(grid.n_bus):
        if bus not in references:  # its balance follows from the others', as the intact island balances
            state.rows.add(net[bus] == 0)
    for b in state.above_mw:
        state.rows.add(state.flow_mw[b] <= float(limit_mw[b]) + state.above_mw[b])
        state.rows.add(-state.flow_mw[b] <= float(limit_mw[b]) + state.above_mw[b])
    state.priced = pyo.Constraint(
        expr=model.overload_cost[contingency] == problem.shed_price * sum(state.above_mw.values())
    )
