"""Economic dispatch on the small LP: a column for each segment of each cost curve."""

from typing import Any

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid
from softsplit.oracle.lp.economic import converter_prices, survivable_setpoints
from softsplit.oracle.lp.small.arrays import OPTIMAL
from softsplit.oracle.lp.small.blueprint import Blueprint, tie_draws
from softsplit.oracle.lp.small.solver import Solver
from softsplit.oracle.model.problem import Problem

#: Each segment pays up to this much more in $/MW, so that equal units do not tie. Converters pay 1,000 times as much.
_TIE_PRICE = 1e-6
#: The flows round DC loops are not reported, so any small price will do.
_DC_LOOP_PRICE = 1e-9
_KIND_OF_TIE = 100


class SmallEconomicDispatch:
    """The same LP as `EconomicDispatch`, with an optimum that is unique.

    Args:
        problem: The study.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid = problem.grid
        self._unit, self._slope, self._start_mw, self._end_mw = _segments(grid)
        blueprint = Blueprint(grid)
        segments = blueprint.add_columns(len(self._unit), ac=(grid.gen_bus[self._unit], 1.0))
        minimum = blueprint.add_columns(grid.n_gen, ac=(grid.gen_bus, 1.0))
        demand = blueprint.add_columns(grid.n_bus, ac=(np.arange(grid.n_bus), -1.0))
        dc_load = blueprint.add_columns(grid.n_dc_bus, dc=(np.arange(grid.n_dc_bus), -1.0))
        stations = blueprint.add_stations(2)  # injecting, and drawing
        blueprint.add_grids(problem.dc_resistance_pu)
        (low, high), weights, least_mw, most_mw = survivable_setpoints(problem)
        blueprint.add_sums(
            least_mw, most_mw, np.tile(stations.ravel(), (len(weights), 1)), np.repeat(weights, 2, axis=1)
        )
        blueprint.finish()

        self._solver = Solver(blueprint.arrays(), grid.island)
        self._columns = columns = self._solver.arrays.columns
        columns.before[minimum] = grid.gen_min_mw
        columns.before[dc_load] = grid.dc_load_mw
        self._idle_mw = columns.before[stations[:, 0]] = np.clip(0.0, low, high)
        columns.upper[stations[:, 0]] = high - self._idle_mw
        columns.lower[stations[:, 1]] = low - self._idle_mw
        columns.cost[stations] = np.outer(converter_prices(grid), (1.0, -1.0))
        columns.cost[blueprint.loops] = (_DC_LOOP_PRICE, -_DC_LOOP_PRICE)

        self._tie = _TIE_PRICE * tie_draws(_KIND_OF_TIE, grid.n_gen)[self._unit]
        self._segments = slice(len(segments))
        self._demand = slice(demand[0], demand[-1] + 1)
        self._injecting, self._drawing = stations.T.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return SmallEconomicDispatch, (self.problem,)

    @property
    def fallbacks(self) -> int:
        """How many solves failed their certificate, and went to HiGHS."""
        return self._solver.fallbacks

    def solve(self, demand_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> tuple[Floats, Floats] | None:
        """Generator outputs and converter set-points in MW, as `EconomicDispatch.solve` gives them."""
        grid = self.problem.grid
        columns = self._columns
        if np.count_nonzero(gen_max_mw < grid.gen_min_mw):
            return None
        columns.upper[self._segments] = np.maximum(np.minimum(self._end_mw, gen_max_mw[self._unit]) - self._start_mw, 0)
        columns.cost[self._segments] = self._slope * cost_scale[self._unit] + self._tie
        columns.before[self._demand] = demand_mw
        if self._solver.run() != OPTIMAL:
            return None
        move = columns.move
        gen_mw = grid.gen_min_mw + np.bincount(self._unit, move[self._segments], grid.n_gen)
        setpoint_mw = self._idle_mw + move[self._injecting] + move[self._drawing]
        gen_mw = np.minimum(np.maximum(gen_mw, grid.gen_min_mw), gen_max_mw)
        return gen_mw, np.minimum(np.maximum(setpoint_mw, grid.converter_min_mw), grid.converter_max_mw)


def _segments(grid: Grid) -> tuple[Ints, Floats, Floats, Floats]:
    """Each segment's unit and slope, and the outputs between which it is the highest of its unit's lines."""
    start_mw = grid.gen_min_mw[grid.segment_gen].copy()
    end_mw = np.full(len(start_mw), np.inf)
    for unit in np.flatnonzero(np.bincount(grid.segment_gen) > 1):
        own = np.flatnonzero(grid.segment_gen == unit)
        steeper_by = grid.segment_slope[own, None] - grid.segment_slope[own]  # (n_own, n_other)
        higher_by = grid.segment_intercept[own, None] - grid.segment_intercept[own]
        crossing_mw = np.divide(-higher_by, steeper_by, out=np.zeros_like(higher_by), where=steeper_by != 0)
        start_mw[own] = np.maximum(start_mw[own], np.where(steeper_by > 0, crossing_mw, -np.inf).max(axis=1))
        end_mw[own] = np.where(steeper_by < 0, crossing_mw, np.inf).min(axis=1)
        # Of parallel lines only the highest counts, and of equal ones the first.
        is_below = (steeper_by == 0) & ((higher_by < 0) | ((higher_by == 0) & (own[:, None] > own)))
        end_mw[own[is_below.any(axis=1)]] = -np.inf
    return grid.segment_gen, grid.segment_slope, start_mw, end_mw
