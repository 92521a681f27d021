"""The corrective LP's columns and sums for a study, and its arrays for one layout of the substations."""

from functools import lru_cache
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency, losses_in
from softsplit.oracle.lp.network import ANGLE_PER_DEGREE, ANGLE_UNIT_RAD
from softsplit.oracle.lp.small.arrays import SHIFTING, Arrays
from softsplit.oracle.lp.small.blueprint import Blueprint, CutEnds, tie_draws
from softsplit.oracle.lp.small.bounds import N_SEGMENTS
from softsplit.oracle.model.problem import Problem

# The least multiples of the tie price. A station moves only if its modules cannot settle it between them, and
# nothing moves to spare a flow round a DC loop.
_STATION_TIE = 2.0
_DC_LOOP_TIE = 0.1
#: There is room to lose so many branches, even if no contingency of the study does.
_LEAST_LOST = 1


class CorrectiveColumns(Blueprint):
    """What all layouts of a study share.

    Args:
        problem: The study.
        is_ideal: Whether its substations are ideal. Their converters then need no modules.

    Attributes:
        reserve: The column of each of `problem.rising_units`.
        soft: The converters that have a module on each section.
        setpoints: The sum that is each converter's set-point.
        modules: Soft converter × 2: the sums that are its modules' injections.
        shift_moves: Phase shifter × 2: its columns upwards and downwards. An operating point sets their bounds.
        shifts: The sum that is each one's degrees from its shift in the case.
        tie_size: Per column, the least multiple of the tie price that it pays; below 0 if it moves downwards.
        tie_draw: Per column, a fixed number between 0 and 1.
    """

    def __init__(self, problem: Problem, is_ideal: bool) -> None:
        super().__init__(problem.grid, problem.rating_mw)
        self._problem = problem
        grid = problem.grid
        self.soft = np.concatenate([np.zeros(0, np.int64), *(() if is_ideal else problem.soft_converters)])
        self._ranges: dict[tuple[Any, ...], tuple[Floats, Floats]] = {}
        rating_mw = problem.converter_rating_mw[self.soft]

        gen = self.add_columns(grid.n_gen, ac=(grid.gen_bus, 1.0))
        demand = self.add_columns(grid.n_bus, ac=(np.arange(grid.n_bus), -1.0))
        dc_load = self.add_columns(grid.n_dc_bus, dc=(np.arange(grid.n_dc_bus), -1.0))
        self.reserve = self.add_columns(len(problem.rising_units), ac=(grid.gen_bus[problem.rising_units], 1.0))
        stations = self.add_stations(N_SEGMENTS)
        imbalance = self.add_pairs(rating_mw)  # how much more module 2 injects than module 1
        self.add_grids(problem.dc_resistance_pu)
        self.setpoints = self.add_sums(-np.inf, np.inf, stations)
        self._of_modules = np.hstack([stations[self.soft], imbalance])
        self._add_modules()
        self.shift_moves = self.add_pairs(np.zeros(len(problem.phase_shifters)))
        self.shifts = self.add_sums(-np.inf, np.inf, self.shift_moves)
        self.finish()

        self.tie_size = np.ones(self.n_columns)
        self.tie_size[stations] = _STATION_TIE
        self.tie_size[np.vstack([imbalance, self.shift_moves])] = (1.0, -1.0)
        self.tie_size[np.vstack([self.loops, self.voltages])] = (_DC_LOOP_TIE, -_DC_LOOP_TIE)
        self.tie_draw = np.zeros(self.n_columns)
        kinds = (gen, demand, dc_load, self.reserve, stations, imbalance, self.loops, self.voltages, self.shift_moves)
        for kind, columns in enumerate(kinds):
            self.tie_draw[columns.ravel()] = tie_draws(kind, columns.size)
        self._list_members(gen, demand, stations)
        self._most_lost = max([_LEAST_LOST, *map(self._most_branches_lost, problem.contingencies)])

    def _most_branches_lost(self, outage: Contingency) -> int:
        """In any layout. A bus-bar may have every branch of its substation on it."""
        buses = {bus for bus, _ in outage.busbars}
        ends = [self._problem.owner[self._end_member] == self._problem.substations.index(bus) for bus in buses]
        return len(outage.certain_losses.branches) + int(np.sum(ends))

    def _add_modules(self) -> None:
        """Each module injects half of its station's set-point, less or plus half of the imbalance (eqs. 4a-4c)."""
        first = np.repeat([0.5, -0.5], [N_SEGMENTS, 2])
        second = np.full(N_SEGMENTS + 2, 0.5)
        both = np.tile([first, second], (len(self.soft), 1))
        self.modules = self.add_sums(0.0, 0.0, np.repeat(self._of_modules, 2, axis=0), both).reshape(-1, 2)

        # With unequal limits, one module's share for injecting and the other's for drawing sum to at most 1.
        low, high = (limit[self.soft] for limit in self._problem.converter_range_mw)
        unequal = low != -high
        low, high = low[unequal], high[unequal]
        rating_mw = np.maximum(high, -low)
        for injecting, drawing in ((first, second), (second, first)):
            weights = np.outer(-low / rating_mw, injecting) - np.outer(high / rating_mw, drawing)
            never_reached_mw = -2 * rating_mw
            self.add_sums(never_reached_mw, -low * high / rating_mw, self._of_modules[unequal], weights)

    def _list_members(self, gen: Ints, demand: Ints, stations: Ints) -> None:
        """Note which element of a substation each column and each branch end is."""
        problem = self._problem
        reserve_of = dict(zip(problem.rising_units.tolist(), self.reserve.tolist(), strict=True))
        self._member_of_column = np.full(self.n_columns, -1)
        ends = []
        for member, element in enumerate(problem.elements):
            if element.is_end:
                ends.append((member, element.index, 1 if element.kind == "from" else -1))
                continue
            columns = {"gen": gen, "load": demand, "converter": stations}[element.kind][element.index]
            self._member_of_column[columns] = member
            if element.kind == "gen" and element.index in reserve_of:
                self._member_of_column[reserve_of[element.index]] = member
        self._end_member, self._end_branch, self._end_sign = np.array(ends, np.int64).reshape(-1, 3).T

    def converter_ranges(self, outage: Contingency | None) -> tuple[Floats, Floats]:
        """After an outage, the lowest and highest injection of each station, and of each soft station's modules."""
        losses = losses_in(outage)
        key = (losses.modules, losses.stations)
        if key not in self._ranges:
            whole_mw = np.array(self._problem.converter_range_mw)
            module_mw = np.repeat(whole_mw[:, :, None], 2, axis=2)  # (2, n_converter, 2)
            for station, module in losses.modules:
                module_mw[:, station, module] = 0.0
            self._ranges[key] = (
                whole_mw * self._problem.converter_shares(outage),
                module_mw[:, self.soft].reshape(2, -1),
            )
        return self._ranges[key]

    def _with_cuts(self, chosen: Ints, cut: Ints, n_cuts: int, can_open: bool) -> Arrays:
        """New arrays with the substations' cuts behind the `chosen` ends, and one for each line and phase shifter."""
        problem = self._problem
        branches = np.array(problem.switchable_lines + problem.phase_shifters, np.int64)
        ends = CutEnds(
            cut=np.concatenate([cut, n_cuts + np.arange(len(branches))]),
            branch=np.concatenate([self._end_branch[chosen], branches]),
            sign=np.concatenate([self._end_sign[chosen], np.ones(len(branches))]),
        )
        max_angle = problem.max_angle_rad / ANGLE_UNIT_RAD
        arrays = self.arrays(self._most_lost, n_cuts + len(branches), ends, max_angle=max_angle, can_open=can_open)
        if problem.phase_shifters:
            n_all_cuts = len(arrays.cuts.state)
            shifting = np.arange(n_all_cuts - len(problem.phase_shifters), n_all_cuts)
            arrays.cuts.state[shifting] = SHIFTING
            arrays.columns.main_input[self.shift_moves] = self.grid.n_bus + n_all_cuts + shifting[:, None]
            arrays.columns.main_weight[self.shift_moves] = -ANGLE_PER_DEGREE
        return arrays

    def arrays_of(self, section: Ints | None) -> Arrays:
        """New arrays for a layout: one cut for each coupler, or with ideal substations one for each branch end."""
        problem = self._problem
        substation_of_end = problem.owner[self._end_member]
        if section is None:
            chosen = 1 + np.flatnonzero(np.diff(substation_of_end) == 0)  # a substation's first end is its reference
            return self._with_cuts(chosen, np.arange(len(chosen)), len(chosen), can_open=False)

        chosen = np.flatnonzero(section[self._end_member] == 1)
        arrays = self._with_cuts(chosen, substation_of_end[chosen], problem.n_couplers, can_open=True)
        at_substations = np.flatnonzero(self._member_of_column >= 0)
        on_second = at_substations[section[self._member_of_column[at_substations]] == 1]
        self._put_on_second(arrays, on_second, problem.owner[self._member_of_column[on_second]], 1.0)
        counts = [len(converters) for converters in problem.soft_converters]
        self._put_on_second(arrays, self._of_modules, np.repeat(np.arange(problem.n_couplers), counts)[:, None], 0.5)
        is_load = arrays.columns.main_weight < 0
        arrays.columns.section_weight[is_load] *= -1
        return arrays

    def _put_on_second(self, arrays: Arrays, columns: Ints, substation: Ints, share: Floats | float) -> None:
        arrays.columns.section_input[columns] = self.grid.n_bus + self._most_lost + substation
        arrays.columns.section_weight[columns] = share


@lru_cache(maxsize=8)
def corrective_columns(problem: Problem, is_ideal: bool) -> CorrectiveColumns:
    """The columns of a study, written down once per process."""
    return CorrectiveColumns(problem, is_ideal)
