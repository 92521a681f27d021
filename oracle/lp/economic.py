"""Economic dispatch of one operating point after another, on one persistent LP."""

from typing import Any

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF, WARM_LP, SolverError, Status, checked, new_highs
from softsplit.oracle.problem import Problem

#: Converters cost nothing, so this price in $/MW picks one dispatch: the one that uses them least.
_CONVERTER_PRICE = 1e-3


class EconomicDispatch:
    """The cheapest dispatch of the intact grid, with no regard for contingencies.

    Where converters may not move, those that can fail stay at zero, as they would in any plan. Every solve
    starts from the same basis, so its result does not depend on the solves before it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.grid
        self._master = master = Master(problem, np.zeros(0, np.int64), Deadline())
        model, count = master.model, grid.n_converter
        price = _CONVERTER_PRICE * (1 + np.sqrt(np.arange(count)) / 10)
        up, down = (model.add_columns(count, 0, INF, price) for _ in range(2))
        model.add_rows(count, 0, 0, (1, master.setpoint), (-1, up), (1, down))
        if not problem.redispatch:
            held = master.setpoint[[outage.index for outage in problem.contingencies if outage.kind == "converter"]]
            model.lower[held] = model.upper[held] = 0.0
        self._highs = model.send(new_highs(simplex_iteration_limit=20 * model.n_rows + 1000, **WARM_LP))
        self._highs.run()
        self._basis = self._highs.getBasis()
        self._bounded = np.concatenate([master.gen, master.demand]).astype(np.int32)
        self._priced = master.gen_priced.astype(np.int32)

    def __reduce__(self) -> tuple[Any, ...]:
        return EconomicDispatch, (self.problem,)

    def solve(self, demand_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> tuple[Floats, Floats] | None:
        """Generator outputs and converter set-points, or None if the demand cannot be served."""
        highs, master, grid = self._highs, self._master, self.problem.grid
        lower, upper = np.concatenate([grid.gen_min_mw, demand_mw]), np.concatenate([gen_max_mw, demand_mw])
        checked(highs.changeColsBounds(len(lower), self._bounded, lower, upper))
        checked(highs.changeColsCost(grid.n_gen, self._priced, master.model.cost[self._priced] * cost_scale))
        highs.clearSolver()
        if self._basis.valid:
            checked(highs.setBasis(self._basis))
        highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kInfeasible):
            highs = new_highs()
            checked(highs.passModel(self._highs.getLp()))
            highs.run()
        status = highs.getModelStatus()
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended an economic dispatch with status {status.name}, also on a fresh attempt.")
        values = np.array(highs.getSolution().col_value)
        setpoint_mw = np.clip(values[master.setpoint], grid.converter_min_mw, grid.converter_max_mw)
        return np.clip(values[master.gen], grid.gen_min_mw, gen_max_mw), setpoint_mw
