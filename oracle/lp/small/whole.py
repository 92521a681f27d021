"""The way out when a solve fails its certificate: the same columns and costs on HiGHS, with the whole network."""

from typing import Any

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.oracle.lp import linear
from softsplit.oracle.lp.linear import INF, LinearModel, SolverError, Status, new_highs
from softsplit.oracle.lp.small.arrays import CLOSED, INFEASIBLE, OPEN, OPTIMAL, SHIFTING, UNDECIDED, Arrays

#: Tight enough to see the tie-breaking prices, so that HiGHS ends at the same optimum.
_SEES_TIES = {"dual_feasibility_tolerance": 1e-10}
#: What is tried in turn. Presolve now and then calls an LP infeasible that only just is not, so it comes later.
_ATTEMPTS: tuple[dict[str, Any], ...] = (_SEES_TIES | {"presolve": "off"}, _SEES_TIES, {}, {"solver": "ipm"})


def solve_whole(arrays: Arrays, island: Ints) -> int:
    """Solve the LP that `optimise` has just given up, and put the solution where it would have.

    Args:
        arrays: The LP.
        island: Each bus's island in the intact grid.

    Returns:
        `OPTIMAL` or `INFEASIBLE`.
    """
    for options in _ATTEMPTS:
        model, moves, values = _whole_model(arrays, island)
        highs = model.send(new_highs(**options))
        highs.run()
        status = highs.getModelStatus()
        if status in linear.INFEASIBLE:
            return INFEASIBLE
        if status == Status.kOptimal:
            solution = highs.getSolution()
            found = np.array(solution.col_value)
            arrays.columns.move[:] = found[moves] - arrays.columns.before
            arrays.quantities.value[:] = found[values]
            arrays.quantities.dual[:] = np.array(solution.col_dual)[values]
            return OPTIMAL
    raise SolverError(f"HiGHS ended a dispatch LP with status {status.name}, also on fresh attempts.")


def _whole_model(arrays: Arrays, island: Ints) -> tuple[LinearModel, Ints, Ints]:
    """The LP with bus angles. Returns it, with its columns for the small LP's columns and for its quantities."""
    network, cuts, columns, quantities = arrays[:4]
    n_bus, n_branch, n_cut = len(island), len(network.susceptance), len(cuts.state)
    model = LinearModel()
    moves = model.add_columns(
        len(columns.move), columns.before + columns.lower, columns.before + columns.upper, columns.cost
    )
    values = model.add_columns(len(quantities.value), quantities.least, quantities.most)
    flow, cut_angle, cut_flow, sums = np.split(values, np.cumsum([n_branch, n_cut, n_cut]))
    bus_angle = model.add_columns(n_bus, -INF, INF)
    references = bus_angle[np.unique(island, return_index=True)[1]]
    model.lower[references] = model.upper[references] = 0.0

    # An open cut's angle is free within its limit, and only an undecided or shifting one's follows the columns.
    max_angle = np.where(np.arange(n_cut) < cuts.n_for_outages, INF, cuts.max_angle)
    max_angle = np.select([cuts.state == CLOSED, cuts.state == OPEN], [0.0, max_angle], INF)
    model.lower[cut_angle] = -max_angle
    model.upper[cut_angle] = max_angle
    mismatch = np.where(np.isin(cuts.state, (UNDECIDED, SHIFTING)), 0.0, INF)

    # One row for each input: each bus's balance, the flow through each cut, and the angle across it.
    balance = model.add_rows(n_bus, 0, 0)
    through = model.add_rows(n_cut, 0, 0, (-1, cut_flow))
    across = model.add_rows(n_cut, -mismatch, mismatch, (-1, cut_angle))
    inputs = np.concatenate([balance, through, across])
    model.add_terms(inputs[columns.main_input], columns.main_weight, moves)
    model.add_terms(inputs[columns.section_input], columns.section_weight, moves)
    model.add_terms(balance[network.branch_from], -1, flow)
    model.add_terms(balance[network.branch_to], 1, flow)
    cut_of_end = np.repeat(np.arange(n_cut), np.diff(cuts.first_end))
    model.add_terms(through[cut_of_end], -cuts.end_sign, flow[cuts.end_branch])

    susceptance = network.susceptance
    drop = ((susceptance, bus_angle[network.branch_from]), (-susceptance, bus_angle[network.branch_to]))
    ohms_law = model.add_rows(n_branch, network.shift_mw, network.shift_mw, (-1, flow), *drop)
    model.add_terms(ohms_law[cuts.end_branch], cuts.end_sign * susceptance[cuts.end_branch], cut_angle[cut_of_end])

    summed = model.add_rows(len(sums), 0, 0, (-1, sums))
    model.add_terms(
        np.repeat(summed, np.diff(quantities.first_term)), quantities.term_weight, moves[quantities.term_column]
    )
    return model, moves, values
