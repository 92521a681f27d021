"""One contingency's MILP, built from scratch and given to HiGHS: the yardstick for `best_couplers`."""

import highspy
import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.factory import on_highs
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.lp.linear import INF, SolverError, Status, checked
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD

_COUPLER_PRICE = 0.01  # $, so that no coupler opens for nothing
#: Gaps below that price, and binaries exact enough that no big-M constraint leaks.
_PRECISION = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-3, "mip_feasibility_tolerance": 1e-8}


def milp_couplers(dispatcher: CorrectiveLp, outage: Contingency, max_open: int) -> Bools:
    """The couplers that the big-M model (eqs. 2a-2c) opens at the dispatcher's operating point."""
    dispatcher = on_highs(dispatcher)
    problem = dispatcher.problem
    bounds = dispatcher.bounds(outage, dispatcher.closed, undecided=~dispatcher.closed)
    highs = dispatcher.copy_lp(bounds, **_PRECISION)
    is_open = _add_binaries(highs, problem.n_switches, problem.switch_price)
    max_angle = problem.max_angle_rad / ANGLE_UNIT_RAD
    for switch, capacity_mw in enumerate(_capacity_mw(dispatcher)):
        _add_limit(highs, [*dispatcher.angle[switch], is_open[switch]], [1, 1, -max_angle], 0)  # (2b)
        for sign in (1, -1):
            columns = [dispatcher.coupler_flow[switch], is_open[switch]]
            _add_limit(highs, columns, [sign, capacity_mw], capacity_mw)  # (2c)
    _add_limit(highs, is_open.tolist(), [1] * len(is_open), max_open)

    for presolve in ("on", "off"):
        highs.setOptionValue("presolve", presolve)
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            return np.array(highs.getSolution().col_value)[is_open] > 0.5
    if highs.getModelStatus() == Status.kInfeasible:
        return dispatcher.closed
    raise SolverError(f"HiGHS ended the MILP of {outage.name} with status {highs.getModelStatus().name}, twice.")


def _capacity_mw(dispatcher: CorrectiveLp) -> Floats:
    """Each switch's big-M. The operating point may have more load and generation than the grid it was made for."""
    problem = dispatcher.problem
    point = dispatcher.point
    highest_mw = point.gen_mw if point.gen_max_mw is None else np.maximum(point.gen_mw, point.gen_max_mw)
    beyond_mw = np.abs(point.demand_mw - problem.grid.demand_mw).sum()
    beyond_mw += np.maximum(highest_mw - problem.grid.gen_max_mw, 0).sum()
    of_couplers = problem.coupler_bound_mw + beyond_mw * np.array([len(members) for members in problem.members])
    return np.concatenate([of_couplers, problem.flow_bound_mw[list(problem.switchable_lines)] + beyond_mw])


def _add_binaries(highs: highspy.Highs, count: int, switch_price: float) -> Ints:
    columns = highs.getNumCol() + np.arange(count)
    no_entries = np.zeros(0, np.int32)
    price = np.full(count, switch_price + _COUPLER_PRICE)
    checked(highs.addCols(count, price, np.zeros(count), np.ones(count), 0, no_entries, no_entries, np.zeros(0)))
    checked(highs.changeColsIntegrality(count, columns.astype(np.int32), np.ones(count, np.uint8)))
    return columns


def _add_limit(highs: highspy.Highs, columns: list[int], coefficients: list[float], most: float) -> None:
    checked(highs.addRow(-INF, most, len(columns), np.array(columns, np.int32), np.array(coefficients, float)))
