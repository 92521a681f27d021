"""Pricing the many mild contingencies of a large grid without an LP for each."""

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.contingencies import Contingency
from softsplit.legacy.closed import ClosedDispatcher
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow

#: From so many branches on, an LP on distribution factors is quicker than one on the whole network.
LARGE_GRID_BRANCHES = 600
#: The shares of their ratings by which a relief tries to unload the branches.
_MARGINS = (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16)


def is_large(problem: Problem) -> bool:
    """Whether the grid is large enough for screening to pay."""
    return problem.grid.n_branch >= LARGE_GRID_BRANCHES


class Screen:
    """Costs that a plan's contingencies can be met for with all couplers closed.

    A cheap plan runs some branches at their limits, so most outages overload one of those a little. One action
    that unloads all branches by a few percent, a relief, then serves for all of them.
    """

    def __init__(self, problem: Problem, point: Injections) -> None:
        self._problem = problem
        self._closed = ClosedDispatcher(problem, point)
        self._reliefs: list[tuple[float, Floats | None]] = []  # cost, and flows in the intact grid

    def cost(self, outage: Contingency, budget: float) -> float | None:
        """The cheapest action's cost in $, or that of one within the budget. None if it finds none."""
        if self._closed.lp.harmless(outage) is not None:
            return 0.0
        lines = outage.losses.branches
        if outage.losses.only_branches:
            cost, flow_mw = self._relief(budget)
            after_mw = None if flow_mw is None else power_flow(self._problem.grid).without_all(flow_mw, lines)
            if after_mw is not None and (np.abs(after_mw) <= self._problem.emergency_rating_mw).all():
                return cost
        dispatch = self._closed.solve(outage)
        return None if dispatch is None else dispatch.cost

    def _relief(self, budget: float) -> tuple[float, Floats | None]:
        """The deepest relief within the budget."""
        reliefs = self._reliefs
        while len(reliefs) < len(_MARGINS) and (not reliefs or reliefs[-1][0] <= budget):
            dispatch = self._closed.solve(None, self._problem.emergency_rating_mw * (1 - _MARGINS[len(reliefs)]))
            if dispatch is None or dispatch.values is None:
                reliefs.append((np.inf, None))
            else:
                reliefs.append((dispatch.cost, self._closed.flow_mw(dispatch.values)))
        return next((relief for relief in reversed(reliefs) if relief[0] <= budget), (np.inf, None))
