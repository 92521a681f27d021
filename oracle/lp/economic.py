"""Economic dispatch of one operating point after another, on one persistent LP."""

from typing import Any

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.grid import Grid
from softsplit.oracle.lp.crash import start_from_power_flow
from softsplit.oracle.lp.first_stage import FirstStage
from softsplit.oracle.lp.linear import INF, INFEASIBLE, SolverError, Status, checked, new_highs, warm_highs
from softsplit.oracle.model.problem import Problem

#: Converters cost nothing, so this price in $/MW picks one dispatch: the one that uses them least.
_CONVERTER_PRICE = 1e-3


def converter_prices(grid: Grid) -> Floats:
    """Each converter's price in $/MW. Square roots make them unlike, so that no two ways to route the power tie."""
    return _CONVERTER_PRICE * (1 + np.sqrt(np.arange(grid.n_converter)) / 10)


def survivable_setpoints(problem: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    """Where converters may not move, one that can fail stays at zero, or under droop at what others can take over.

    Returns:
        The lowest and highest set-point of each. Then the weights of some sums of set-points, and their two limits.
    """
    grid = problem.grid
    allowed_mw = np.array([grid.converter_min_mw, grid.converter_max_mw])
    weights = [np.zeros((0, grid.n_converter))]
    limits_mw = [np.zeros((2, 0))]
    for outage in () if problem.redispatch else problem.contingencies:
        stations = [] if outage.busbars else list(outage.losses.converters)  # a fault's losses depend on the layout
        if stations and problem.droop:
            weights.append(problem.droop_matrix(outage))
            limits_mw.append(problem.converter_shares(outage) * np.array(problem.converter_range_mw))
        elif stations:
            allowed_mw[:, stations] = 0.0
    least_mw, most_mw = np.hstack(limits_mw)
    return allowed_mw, np.vstack(weights), least_mw, most_mw


class EconomicDispatch:
    """The cheapest dispatch of the intact grid, with no regard for what a contingency does to the branches.

    Where converters may not move, their set-points survive each converter outage, as they would in any plan.
    Every solve starts from the same basis, so its result does not depend on the solves before it.

    Args:
        problem: The study.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._plan = plan = FirstStage(problem)
        plan.model.lower[plan.shift] = plan.model.upper[plan.shift] = 0.0  # phase shifts stay as the case has them
        self._price_converters()
        self._survive_converter_outages()
        self._highs = plan.model.send(warm_highs(plan.model.n_rows))
        start_from_power_flow(self._highs, plan.network.flow, plan.network.dc_flow)
        self._highs.run()
        self._basis = self._highs.getBasis()
        self._bounded = np.concatenate([plan.gen, plan.demand]).astype(np.int32)
        self._priced = plan.gen_priced.astype(np.int32)
        self._price = plan.model.cost[self._priced]

    def _price_converters(self) -> None:
        model = self._plan.model
        count = self.problem.grid.n_converter
        price = converter_prices(self.problem.grid)
        injected = model.add_columns(count, 0, INF, price)
        drawn = model.add_columns(count, 0, INF, price)
        model.add_rows(count, 0, 0, (1, self._plan.setpoint), (-1, injected), (1, drawn))

    def _survive_converter_outages(self) -> None:
        model = self._plan.model
        setpoint = self._plan.setpoint
        (model.lower[setpoint], model.upper[setpoint]), weights, least_mw, most_mw = survivable_setpoints(self.problem)
        rows = model.add_rows(len(weights), least_mw, most_mw)
        row, station = np.nonzero(weights)
        model.add_terms(rows[row], weights[row, station], setpoint[station])

    def __reduce__(self) -> tuple[Any, ...]:
        return EconomicDispatch, (self.problem,)

    def solve(self, demand_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> tuple[Floats, Floats] | None:
        """Generator outputs and converter set-points in MW, or None if the demand cannot be served.

        Args:
            demand_mw: What each AC bus draws.
            gen_max_mw: Each generator's capacity.
            cost_scale: A factor on each generator's cost curve.
        """
        highs = self._highs
        plan = self._plan
        grid = self.problem.grid
        lower = np.concatenate([grid.gen_min_mw, demand_mw])
        upper = np.concatenate([gen_max_mw, demand_mw])
        checked(highs.changeColsBounds(len(lower), self._bounded, lower, upper))
        checked(highs.changeColsCost(grid.n_gen, self._priced, self._price * cost_scale))
        highs.clearSolver()
        if self._basis.valid:
            checked(highs.setBasis(self._basis))
        highs.run()
        status = highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kInfeasible):  # a fresh solver rarely fails where this one did
            highs = new_highs()
            checked(highs.passModel(self._highs.getLp()))
            highs.run()
            status = highs.getModelStatus()
        if status in INFEASIBLE:
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended an economic dispatch with status {status.name}, also on a fresh attempt.")
        values = np.fromiter(highs.getSolution().col_value, float, plan.model.n_columns)
        gen_mw = np.minimum(np.maximum(values[plan.gen], grid.gen_min_mw), gen_max_mw)
        setpoint_mw = np.minimum(np.maximum(values[plan.setpoint], grid.converter_min_mw), grid.converter_max_mw)
        return gen_mw, setpoint_mw
