"""Economic dispatch on the small LP: a column for each segment of each cost curve.

Then come the columns of each unit's minimum, of each bus's demand, and two of each converter.
"""

from typing import Any

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid
from softsplit.oracle.lp.economic import converter_prices, survivable_setpoints
from softsplit.oracle.lp.small.arrays import OPTIMAL, ArraysHandle
from softsplit.oracle.lp.small.blueprint import Blueprint, tie_draws
from softsplit.oracle.lp.small.compiling import GivenVector, Table, Vector, entry
from softsplit.oracle.lp.small.solver import Solver
from softsplit.oracle.model.problem import Problem

#: Each segment pays up to this much more in $/MW, so that equal units do not tie. Converters pay 1,000 times as much.
_TIE_PRICE = 1e-6
#: The flows round DC loops are not reported, so any small price will do.
_DC_LOOP_PRICE = 1e-9
_KIND_OF_TIE = 100
#: The rows of the table of cost segments.
_UNIT, _SLOPE, _TIE, _START, _END = range(5)


class SmallEconomicDispatch:
    """The same LP as `EconomicDispatch`, with an optimum that is unique.

    Args:
        problem: The study.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid = problem.grid
        unit, slope, start_mw, end_mw = _segments(grid)
        blueprint = Blueprint(grid, problem.rating_mw)
        blueprint.add_columns(len(unit), ac=(grid.gen_bus[unit], 1.0))
        minimum = blueprint.add_columns(grid.n_gen, ac=(grid.gen_bus, 1.0))
        blueprint.add_columns(grid.n_bus, ac=(np.arange(grid.n_bus), -1.0))
        stations = blueprint.add_stations(2)  # injecting, and drawing
        dc_load = blueprint.add_columns(grid.n_dc_bus, dc=(np.arange(grid.n_dc_bus), -1.0))
        blueprint.add_grids(problem.dc_resistance_pu)
        (low, high), weights, least_mw, most_mw = survivable_setpoints(problem)
        blueprint.add_sums(
            least_mw, most_mw, np.tile(stations.ravel(), (len(weights), 1)), np.repeat(weights, 2, axis=1)
        )
        blueprint.finish()

        self._solver = Solver(blueprint.arrays(), grid.island)
        columns = self._solver.arrays.columns
        columns.before[minimum] = grid.gen_min_mw
        columns.before[dc_load] = grid.dc_load_mw
        idle_mw = columns.before[stations[:, 0]] = np.clip(0.0, low, high)
        columns.upper[stations[:, 0]] = high - idle_mw
        columns.lower[stations[:, 1]] = low - idle_mw
        columns.cost[stations] = np.outer(converter_prices(grid), (1.0, -1.0))
        columns.cost[blueprint.loops] = (_DC_LOOP_PRICE, -_DC_LOOP_PRICE)

        tie = _TIE_PRICE * tie_draws(_KIND_OF_TIE, grid.n_gen)[unit]
        self._curves = np.array([unit, slope, tie, start_mw, end_mw])
        self._setpoint_range_mw = np.array([grid.converter_min_mw, grid.converter_max_mw])

    def __reduce__(self) -> tuple[Any, ...]:
        return SmallEconomicDispatch, (self.problem,)

    @property
    def fallbacks(self) -> int:
        """How many solves failed their certificate, and went to HiGHS."""
        return self._solver.fallbacks

    def solve(self, demand_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> tuple[Floats, Floats] | None:
        """Generator outputs and converter set-points in MW, as `EconomicDispatch.solve` gives them."""
        grid = self.problem.grid
        handle = self._solver.handle
        demand_mw, gen_max_mw, cost_scale = (np.asarray(given, float) for given in (demand_mw, gen_max_mw, cost_scale))
        if not (demand_mw.shape == (grid.n_bus,) and gen_max_mw.shape == cost_scale.shape == (grid.n_gen,)):
            raise ValueError(f"{grid.name} has {grid.n_bus} buses and {grid.n_gen} generators. Give a value for each.")
        if not _set_point(handle, self._curves, demand_mw, gen_max_mw, cost_scale) or self._solver.run() != OPTIMAL:
            return None
        gen_mw = np.empty(grid.n_gen)
        setpoint_mw = np.empty(grid.n_converter)
        _read(handle, self._curves, gen_max_mw, self._setpoint_range_mw, gen_mw, setpoint_mw)
        return gen_mw, setpoint_mw


@entry
def _set_point(
    handle: ArraysHandle, curves: Table, demand_mw: GivenVector, gen_max_mw: GivenVector, cost_scale: GivenVector
) -> bool:
    """Set the bounds and costs of an operating point. False if a unit's capacity is below its minimum."""
    columns = handle.content.columns
    n_segments, n_gen = curves.shape[1], len(gen_max_mw)
    for segment in range(n_segments):
        unit = int(curves[_UNIT, segment])
        if gen_max_mw[unit] < columns.before[n_segments + unit]:
            return False
        columns.upper[segment] = max(min(curves[_END, segment], gen_max_mw[unit]) - curves[_START, segment], 0.0)
        columns.cost[segment] = curves[_SLOPE, segment] * cost_scale[unit] + curves[_TIE, segment]
    for bus in range(len(demand_mw)):
        columns.before[n_segments + n_gen + bus] = demand_mw[bus]
    return True


@entry
def _read(
    handle: ArraysHandle,
    curves: Table,
    gen_max_mw: GivenVector,
    setpoint_range_mw: Table,
    gen_mw: Vector,
    setpoint_mw: Vector,
) -> None:
    """Write the solution's outputs and set-points, held within their limits against rounding."""
    columns = handle.content.columns
    n_segments, n_gen = curves.shape[1], len(gen_mw)
    for unit in range(n_gen):
        gen_mw[unit] = columns.before[n_segments + unit]
    for segment in range(n_segments):
        unit = int(curves[_UNIT, segment])
        gen_mw[unit] = min(gen_mw[unit] + max(columns.move[segment], 0.0), gen_max_mw[unit])
    injecting = n_segments + n_gen + len(handle.content.work.bus_angle)
    for station in range(len(setpoint_mw)):
        mw = columns.before[injecting] + columns.move[injecting] + columns.move[injecting + 1]
        setpoint_mw[station] = min(max(mw, setpoint_range_mw[0, station]), setpoint_range_mw[1, station])
        injecting += 2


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
