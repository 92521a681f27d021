"""One contingency's MILP, built from scratch and given to HiGHS: the yardstick for `best_couplers`."""

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.linear import INF, SolverError, Status, checked
from softsplit.oracle.lp.state import ANGLE_UNIT_RAD

_COUPLER_PRICE = 0.01  # $, so that no coupler opens for nothing


def milp_couplers(dispatcher: Dispatcher, outage: Contingency, max_open: int) -> Bools:
    """The couplers that the big-M model (eqs. 2a-2c) opens at the dispatcher's operating point."""
    problem, point, count = dispatcher.problem, dispatcher.point, dispatcher.problem.n_couplers
    bounds = dispatcher.bounds(outage, dispatcher.closed, ~dispatcher.closed)
    highs = dispatcher.copy_lp(bounds, mip_rel_gap=1e-7, mip_abs_gap=1e-3, mip_feasibility_tolerance=1e-8)
    is_open = bounds.shape[1] + np.arange(count, dtype=np.int32)
    none = np.zeros(0, np.int32)
    checked(
        highs.addCols(
            count, np.full(count, _COUPLER_PRICE), np.zeros(count), np.ones(count), 0, none, none, np.zeros(0)
        )
    )
    checked(highs.changeColsIntegrality(count, is_open, np.ones(count, np.uint8)))
    # The operating point may have more load and generation than the grid that the bounds were made for.
    beyond = np.abs(point.demand_mw - problem.grid.demand_mw).sum()
    beyond += np.maximum(point.gen_mw - problem.grid.gen_max_mw, 0).sum()
    for substation in range(count):
        capacity = problem.coupler_bound_mw[substation] + beyond * len(problem.members[substation])
        columns = np.array([*dispatcher.angle[substation], is_open[substation]], np.int32)
        checked(highs.addRow(-INF, 0, 3, columns, np.array([1, 1, -problem.max_angle_rad / ANGLE_UNIT_RAD])))
        columns = np.array([dispatcher.coupler_flow[substation], is_open[substation]], np.int32)
        for sign in (1, -1):
            checked(highs.addRow(-INF, capacity, 2, columns, np.array([sign, capacity])))
    checked(highs.addRow(-INF, max_open, count, is_open, np.ones(count)))
    for presolve in ("on", "off"):
        highs.setOptionValue("presolve", presolve)
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            return np.array(highs.getSolution().col_value)[is_open] > 0.5
    if highs.getModelStatus() == Status.kInfeasible:
        return dispatcher.closed
    raise SolverError(f"HiGHS ended the MILP of {outage.name} with status {highs.getModelStatus().name}, twice.")
