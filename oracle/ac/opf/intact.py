"""The grid before any outage in a nonlinear model: its dispatch, who covers its losses, and what that costs."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.opf.model import NonlinearModel
from softsplit.oracle.ac.opf.state import ExactState
from softsplit.oracle.ac.repairing.controls import IntactControls
from softsplit.oracle.ac.repairing.descent import Descent, Repair
from softsplit.oracle.ac.repairing.moves import Moves, StepLimits
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import Injections

#: An interior-point method never quite reaches a bound. A unit this near to one is put on it.
_ON_A_LIMIT_MW = 0.01
#: An island without losses needs room below a ratio of zero, or the solver has no interior to move in.
_LEAST_RATIO = 1e-4
#: Cost segments are the chords of a parabola if their corners lie on it to this share of the highest cost.
_ON_PARABOLA = 1e-8
#: So few segments are no burden, and their corners lie on some parabola whatever they are.
_FEWEST_CHORDS = 6


class IntactState(NamedTuple):
    """An operating point with its planned losses, and its controls."""

    point: Injections
    repair: Repair


class IntactDispatch:
    """The intact state, with a schedule that balances without losses, and each unit's planned part of the losses.

    The units of an island cover its losses in proportion to their schedules above Pmin, which leaves an idle unit idle,
    or to their headroom, as the slack does, or by a mix of the two. Were the parts wholly free, the solver would use
    them to hide output from the costs that go by the schedule.

    Args:
        model: The model to add to.
        flow: The state to start from.
        point: Its operating point.
        limits: How far the powers may move.
        elastic: As for an `ExactState`.
        either_side: Whether a unit that can both produce and consume may change between the two.
        mixed: Whether losses may go by headroom too. That matters only to the cost of outages.

    Attributes:
        schedule: The column of each generator's schedule.
        setpoint: That of each converter's set-point.
        output: The column of each generator's schedule plus its part of the losses.
    """

    def __init__(
        self,
        model: NonlinearModel,
        flow: PowerFlow,
        point: Injections,
        limits: StepLimits,
        elastic: bool,
        either_side: bool = False,
        mixed: bool = False,
    ) -> None:
        self.model = model
        self.point = point
        self.state = state = ExactState(model, flow, limits, elastic)
        self.controls = IntactControls(state, dataclasses.replace(point, loss_mw=None), either_side)
        sources = flow.sources
        network = state.network
        grid = network.grid
        gens = network.gens
        self._island = island = state.topology.source_island[gens]
        present_mw = flow.schedule.gen_mw
        self._low_mw, self._high_mw = self.controls.gen_range_mw

        self.schedule = model.add_variables(present_mw, -INF, INF)
        self.controls.source.add_to(model.add_rows(grid.n_gen, present_mw, present_mw, (1, self.schedule)), -1, gens)

        station_mw = flow.schedule.module_mw.sum(axis=1)
        self.setpoint = model.add_variables(station_mw, -INF, INF)
        self.controls.add_stations(model.add_rows(grid.n_converter, station_mw, station_mw, (1, self.setpoint)), -1)

        covers = sources.balances & np.isin(np.arange(len(sources.share)), np.flatnonzero(grid.gen_min_mw >= 0))
        covers[gens] &= self._high_mw > self._low_mw
        planned_mw = sources.planned_loss_mw
        self.loss = Moves(model, planned_mw, planned_mw, planned_mw, INF, 0.0)
        # One column is enough for a change that has no price.
        model.lower[self.loss.rise] = np.where(covers, -INF, -planned_mw)
        model.upper[self.loss.rise] = np.where(covers, INF, -planned_mw)
        state.add_planned_losses(self.loss)
        self._share_losses(np.flatnonzero(covers), island, mixed)

        self.output = model.add_variables(
            present_mw + planned_mw[gens], -INF, np.where(covers[gens], self._high_mw, INF)
        )
        rows = model.add_rows(grid.n_gen, planned_mw[gens], planned_mw[gens], (1, self.output), (-1, self.schedule))
        self.loss.add_to(rows, -1, gens)

    def _share_losses(self, units: Ints, island: Ints, mixed: bool) -> None:
        """Planned part = one ratio × (schedule − Pmin) + another × (Pmax − schedule). Those islands have no slack."""
        model = self.model
        flow = self.state.flow
        planned_mw = self.loss.value[units]
        covered, own = np.unique(island[units], return_inverse=True)
        rows = model.add_rows(len(units), -planned_mw, -planned_mw)
        self.loss.add_to(rows, 1, units)
        above_mw = np.bincount(own, flow.schedule.gen_mw[units] - self._low_mw[units])
        start = np.bincount(own, planned_mw) / np.maximum(above_mw, _ON_A_LIMIT_MW)
        by_output = model.add_variables(start, -_LEAST_RATIO, INF, 1.0)
        model.add_terms(rows, self._low_mw[units], by_output[own])
        model.add_products(rows, -1.0, by_output[own], self.schedule[units])
        if mixed:
            by_headroom = model.add_variables(0 * start, 0, 1, 1.0)
            model.add_terms(rows, -self._high_mw[units], by_headroom[own])
            model.add_products(rows, 1.0, by_headroom[own], self.schedule[units])
        slack = self.state.slack[covered]
        model.lower[slack] = -flow.slack_mw[covered]
        if not self.state.is_elastic:
            model.upper[slack] = -flow.slack_mw[covered]
        else:
            model.cost[slack] = self.state.excess_price

    def add_generation_cost(self) -> None:
        """Put the cost of the outputs, losses included, into the objective.

        The DC model has a quadratic cost as up to a hundred chords. The parabola through their corners stands for them.
        """
        model = self.model
        grid = self.state.network.grid
        square, linear, constant = _parabolas(grid).T
        smooth = ~np.isnan(square)
        model.add_square_costs(self.output[smooth], square[smooth])
        model.cost[self.output[smooth]] += linear[smooth]
        model.fixed_cost += float(constant[smooth].sum())

        cost = np.zeros(grid.n_gen, np.int64)
        present = grid.generation_costs(self.state.flow.schedule.gen_mw)
        cost[~smooth] = model.add_variables(present[~smooth], -INF, INF, model.unit_dollars)
        model.cost[cost[~smooth]] = 1.0
        segments = np.flatnonzero(~smooth[grid.segment_gen])
        units = grid.segment_gen[segments]
        line = (-grid.segment_slope[segments], self.output[units])
        model.add_rows(len(segments), grid.segment_intercept[segments], INF, (1, cost[units]), line)

    def solution(self, values: Floats) -> tuple[Injections, Schedule]:
        """The operating point and the controls in a solution."""
        schedule = self.controls.schedule(values)
        gen_mw = self._onto_limits(schedule.gen_mw)
        loss_mw = np.clip(values[self.output] - gen_mw, 0.0, self._high_mw - gen_mw)
        is_idle = (gen_mw == self._low_mw) & (loss_mw < _ON_A_LIMIT_MW)
        loss_mw[is_idle | (self.state.network.grid.gen_min_mw < 0)] = 0.0
        schedule = schedule.replace(gen_mw=gen_mw)
        return schedule.as_point(dataclasses.replace(self.point, loss_mw=loss_mw)), schedule

    def _onto_limits(self, gen_mw: Floats) -> Floats:
        """Put units on a limit that they all but touch. In each island the unit with most room makes up for that."""
        room_mw = np.minimum(gen_mw - self._low_mw, self._high_mw - gen_mw)
        nearest_mw = np.where(gen_mw - self._low_mw == room_mw, self._low_mw, self._high_mw)
        shift_mw = np.where(room_mw < _ON_A_LIMIT_MW, nearest_mw - gen_mw, 0.0)
        moved_mw = np.where(room_mw < _ON_A_LIMIT_MW, nearest_mw, gen_mw)
        for island in np.unique(self._island):
            units = np.flatnonzero(self._island == island)
            roomiest = units[np.argmax(room_mw[units])]
            if room_mw[roomiest] > np.abs(shift_mw[units]).sum() + _ON_A_LIMIT_MW:
                moved_mw[roomiest] -= shift_mw[units].sum()
            else:
                moved_mw[units] = gen_mw[units]
        return moved_mw

    def confirmed(self, values: Floats, stop: Callable[[], bool]) -> IntactState:
        """A solution as the power flow finds it, after the small steps that its approximations may call for."""
        point, schedule = self.solution(values)
        repair = Descent(self.state.topology, point, schedule, IntactControls).run(stop)
        assert repair is not None  # the given powers keep to the rules
        return IntactState(repair.schedule.as_point(point), repair)


def _parabolas(grid: Grid) -> Floats:
    """Generators × 3: the coefficients of P², P and 1 in a cost that is a line or a parabola's chords, or else NaN."""
    parabolas = np.full((grid.n_gen, 3), np.nan)
    by_unit = np.lexsort((grid.segment_slope, grid.segment_gen))
    for unit, segments in enumerate(np.split(by_unit, np.cumsum(np.bincount(grid.segment_gen))[:-1])):
        slope, intercept = grid.segment_slope[segments], grid.segment_intercept[segments]
        if len(segments) == 1:
            parabolas[unit] = 0.0, slope[0], intercept[0]
        elif len(segments) > _FEWEST_CHORDS and (np.diff(slope) > 0).all():
            corner_mw = -np.diff(intercept) / np.diff(slope)
            corner_cost = intercept[1:] + slope[1:] * corner_mw
            parabola = np.polynomial.Polynomial.fit(corner_mw, corner_cost, 2).convert()
            if np.abs(parabola(corner_mw) - corner_cost).max() <= _ON_PARABOLA * np.abs(corner_cost).max():
                parabolas[unit] = np.pad(parabola.coef, (0, 3 - len(parabola.coef)))[::-1]
    return parabolas
