"""DC flows after an outage: the laws that they follow, and whether a DC branch is the reason for an action."""

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Floats, Ints
from softsplit.oracle.lp.linear import INF, LinearModel, SolverError, Status, new_highs
from softsplit.oracle.model.problem import Problem


def add_dc_laws(model: LinearModel, problem: Problem, balance: Ints, live: Ints, flow: Ints) -> None:
    """Enter the flows of the `live` DC branches in the buses' `balance` rows. Resistive ones follow Ohm's law."""
    grid = problem.grid
    start = grid.dc_branch_from[live]
    end = grid.dc_branch_to[live]
    model.add_terms(balance[start], -1, flow)
    model.add_terms(balance[end], 1, flow)
    if (resistance_pu := problem.dc_resistance_pu) is not None:
        voltage = model.add_columns(grid.n_dc_bus, -INF, INF)
        relative = resistance_pu[live] / (np.abs(resistance_pu).max() or 1.0)
        model.add_rows(len(live), 0, 0, (relative, flow), (-1, voltage[start]), (1, voltage[end]))


def least_overloading_flow_mw(problem: Problem, outage: Contingency, injection_mw: Floats) -> Floats:
    """The DC flows that carry the DC buses' injections with the least overload in all.

    In a resistive grid there is only one choice. A part that is cut off carries only as much as balances.
    """
    grid = problem.grid
    live = np.delete(np.arange(grid.n_dc_branch), list(outage.losses.dc_branches))
    flow_mw = np.zeros(grid.n_dc_branch)
    if not len(live):
        return flow_mw
    model = LinearModel()
    flow = model.add_columns(len(live), -INF, INF)
    above = model.add_columns(len(live), 0, INF, cost=1)
    below = model.add_columns(len(live), 0, INF, cost=1)
    rating_mw = grid.dc_rating_mw[live]
    model.add_rows(len(live), -rating_mw, rating_mw, (1, flow), (-1, above), (1, below))

    # One more MW overloads each branch by at most one MW, so at this price all that can be carried is.
    reward = 2.0 * len(live) * np.sign(injection_mw)
    carried = model.add_columns(grid.n_dc_bus, np.minimum(injection_mw, 0), np.maximum(injection_mw, 0), cost=-reward)
    balance = model.add_rows(grid.n_dc_bus, 0, 0, (1, carried))
    add_dc_laws(model, problem, balance, live, flow)

    highs = model.send(new_highs())
    highs.run()
    if (status := highs.getModelStatus()) != Status.kOptimal:
        raise SolverError(f"HiGHS ended the DC flows after {outage.name} with status {status.name}.")
    flow_mw[live] = np.array(highs.getSolution().col_value)[flow]
    return flow_mw
