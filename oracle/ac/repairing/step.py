"""Solving the LP of one step, from the basis that the power flows give."""

from collections.abc import Sequence

import highspy
import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.ac.repairing.linearised import LinearState
from softsplit.oracle.lp.linear import DEVEX, INF, LinearModel, Status, checked, new_highs, set_options

#: Indexed by whether a column or row is basic. HiGHS itself picks the bound that a nonbasic one rests at.
_BASIS_STATUS = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)
#: A solve that takes so many pivots a row has stalled.
_MOST_PIVOTS_PER_ROW = 50


def solve_step(model: LinearModel, states: Sequence[LinearState], seconds: float = INF) -> Floats | None:
    """The solution of an LP that holds some linearised states, or None if there is none to be had.

    A step that fails is not taken, so no failure of the solver can make a result wrong.
    """
    pivots = _MOST_PIVOTS_PER_ROW * model.n_rows
    highs = new_highs(parallel="off", time_limit=seconds, simplex_iteration_limit=pivots)
    # The columns' units scale the LP well, and it then takes a third fewer pivots.
    set_options(highs, simplex_dual_edge_weight_strategy=DEVEX, simplex_scale_strategy=0)
    model.send(highs)
    checked(highs.setBasis(_basis(model, states)))
    highs.run()
    if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit):
        seconds = max(seconds - highs.getRunTime(), 0.0)
        lp = highs.getLp()  # once more with presolve and scaling, which ties of next to no reactance need
        highs = new_highs(parallel="off", time_limit=seconds, simplex_iteration_limit=pivots)
        checked(highs.passModel(lp))
        highs.run()
    return np.array(highs.getSolution().col_value) if highs.getModelStatus() == Status.kOptimal else None


def _basis(model: LinearModel, states: Sequence[LinearState]) -> highspy.HighsBasis:
    """It saves the pivots that would bring in every voltage and angle, which are most of them."""
    column_is_basic = np.zeros(model.n_columns, np.int64)
    row_is_basic = np.ones(model.n_rows, np.int64)
    for state in states:
        columns, rows = state.power_flow_basis()
        column_is_basic[columns] = 1
        row_is_basic[rows] = 0
    basis = highspy.HighsBasis()
    basis.col_status = _BASIS_STATUS[column_is_basic].tolist()
    basis.row_status = _BASIS_STATUS[row_is_basic].tolist()
    return basis
