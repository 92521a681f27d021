"""The compact model of the grid after a contingency, shared by the dispatch LP and the fast method's masters.

It has no auxiliary buses and no bus angles. A substation keeps one power balance. Splitting it adds an
angle offset to the branch ends on section 2, and asks that the injections of section 2 sum to zero.
An outage only changes column bounds.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from softsplit.cases.columns import Bools, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.substations import Element
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.modules import module_shares
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD, Network, add_copper_plates, add_network
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import towards_zero


class State:
    """The columns of a post-contingency state, in MW. Every coupler is closed until a split is added.

    Args:
        model: The LP to add to.
        problem: The study.
        setpoint: The columns of the converters' set-points before the contingency.
        outages: The contingencies that `outage_bounds` will be asked for. Of a bus-bar fault that `Problem.on_layout`
            has not spelt out, a state knows only the `certain_losses`.

    Attributes:
        gen: What each generator keeps of its planned output.
        reserve: How far each of `problem.rising_units` rises.
        output: What each generator injects: `gen` plus its reserve, or nothing if it is lost.
        demand: What is still served at each AC bus.
        dc_load: What is still served at each DC bus.
        converter: Each station's net injection, which is `up` less `down` away from its set-point (eq. 5a).
        modules: For each station with a module on each section, the two modules' injections.
        imbalance: How much more one module carries than the other, in each direction.
        network: The flows, and Kirchhoff's laws.
        shift: After `add_shifts`, how many degrees each phase shifter is from its shift in the case.
        shift_moves: How far each has moved upwards from the plan's shift, and then how far downwards.
    """

    def __init__(
        self, model: LinearModel, problem: Problem, setpoint: Ints, outages: Sequence[Contingency] = ()
    ) -> None:
        self.model = model
        self.problem = problem
        grid = problem.grid
        self.gen = model.add_columns(grid.n_gen, np.minimum(grid.gen_min_mw, 0), np.maximum(grid.gen_max_mw, 0))
        self.demand = model.add_columns(grid.n_bus, *towards_zero(grid.demand_mw))
        self.dc_load = model.add_columns(grid.n_dc_bus, *towards_zero(grid.dc_load_mw))
        model.starts_high(self.demand[grid.demand_mw > 0])  # nothing is shed
        self._add_converters(setpoint)
        self._add_outputs(_each_once(outage.certain_losses.gens for outage in outages))
        self.network = self._add_network()
        self.modules: dict[int, Ints] = {}
        self.imbalance: list[int] = []
        self.shift = self.shift_moves = np.zeros(0, np.int64)

        # A lost branch carries nothing, and a column that is otherwise zero takes up the drop across it.
        self._angle_across: dict[int, int] = {}
        self._voltage_across: dict[int, int] = {}
        for branch in _each_once(outage.certain_losses.branches for outage in outages):
            self.allow_line_outage(branch)
        if problem.dc_resistance_pu is not None:
            for dc_branch in _each_once(outage.certain_losses.dc_branches for outage in outages):
                self._voltage_across[dc_branch] = model.add_column(0, 0)
                self.network.add_dc_voltage(model, dc_branch, self._voltage_across[dc_branch])

    def _add_network(self) -> Network:
        problem = self.problem
        injections = (self.output, self.demand, self.converter, self.dc_load)
        rating_mw = problem.emergency_rating_mw
        return add_network(
            self.model, problem.grid, *injections, rating_mw=rating_mw, dc_resistance_pu=problem.dc_resistance_pu
        )

    def _add_converters(self, setpoint: Ints) -> None:
        model = self.model
        count = self.problem.grid.n_converter
        largest_move_mw = INF if self.problem.redispatch else 0
        self.converter = model.add_columns(count, *self.problem.converter_range_mw)
        self.up = model.add_columns(count, 0, largest_move_mw)
        self.down = model.add_columns(count, 0, largest_move_mw)
        self._setpoint = setpoint
        self._moves = model.add_rows(count, 0, 0, (1, self.converter), (-1, setpoint), (-1, self.up), (1, self.down))
        model.solves_for(self._moves, self.converter)

    def _add_outputs(self, failing: list[int]) -> None:
        """Give the units that may rise or fail a column of their own: output = gen + reserve − tripped.

        A unit's loss frees its `tripped` column. So `gen` can stay where it was, and no curtailment is charged.
        """
        model = self.model
        rising = self.problem.rising_units
        self.output = self.gen
        self.reserve = model.add_columns(len(rising), 0, self.problem.most_rise_mw(model.upper[self.gen])[rising])
        tripped = model.add_columns(len(failing), 0, 0)
        self._tripped = dict(zip(failing, tripped.tolist(), strict=True))
        self._reserve_of = dict(zip(rising.tolist(), self.reserve.tolist(), strict=True)) if failing else {}
        if not (len(rising) or failing):
            return
        units = np.union1d(rising, np.array(failing, np.int64))
        kept = self.gen[units]
        self.output = self.gen.copy()
        self.output[units] = model.add_columns(len(units), model.lower[kept], model.upper[kept])
        rows = model.add_rows(len(units), 0, 0, (1, self.output[units]), (-1, kept))
        model.solves_for(rows, self.output[units])
        model.add_terms(rows[np.searchsorted(units, rising)], -1, self.reserve)
        model.add_terms(rows[np.searchsorted(units, failing)], 1, tripped)

    def allow_line_outage(self, branch: int) -> None:
        """Prepare an AC branch for an outage, which frees the angle across it."""
        self._angle_across[branch] = self.model.add_column(0, 0)
        self.network.add_angle(self.model, branch, 1, self._angle_across[branch])

    def add_shifts(self, planned: Ints) -> None:
        """Let the phase shifts move from those in the columns `planned`."""
        model = self.model
        self.shift = self.network.add_shifts(model, self.problem)
        up = model.add_columns(len(planned), 0, INF)
        down = model.add_columns(len(planned), 0, INF)
        rows = model.add_rows(len(planned), 0, 0, (1, self.shift), (-1, planned), (-1, up), (1, down))
        model.solves_for(rows, self.shift)
        self.shift_moves = np.concatenate([up, down])

    def add_droop(self, outage: Contingency) -> None:
        """Hand a lost station's set-point to the others, in a state that serves this one contingency."""
        change = self.problem.droop_matrix(_without_busbars(outage)) - np.eye(len(self.converter))
        taker, giver = np.nonzero(change)
        self.model.add_terms(self._moves[taker], -change[taker, giver], self._setpoint[giver])

    def outage_bounds(self, outage: Contingency) -> tuple[list[int], list[float], list[float]]:
        """The columns that an outage changes, with their lower and upper bounds."""
        zero = (0.0, 0.0)
        free = (-INF, INF)
        bounds: dict[int, tuple[float, float]] = {}
        outage = _without_busbars(outage)
        losses = outage.losses
        for bus in losses.loads:
            bounds[self.demand[bus]] = zero
        for branch in losses.branches:
            bounds |= self._line_outage_bounds(branch)
        for dc_branch in losses.dc_branches:
            bounds[self.network.dc_flow[dc_branch]] = zero
            if self.network.dc_loop is not None:
                bounds[self._voltage_across[dc_branch]] = free
        for unit in losses.gens:
            bounds[self.output[unit]] = zero
            bounds[self._tripped[unit]] = free
            if unit in self._reserve_of:
                bounds[self._reserve_of[unit]] = zero
        for station in losses.converters:
            share = self.problem.converter_shares(outage)[station]
            low, high = self.problem.converter_range_mw
            bounds[self.converter[station]] = (share * low[station], share * high[station])
        for station, module in losses.modules:
            if station in self.modules:
                bounds[self.modules[station][module]] = zero
        return list(bounds), [low for low, _ in bounds.values()], [high for _, high in bounds.values()]

    def take_out(self, outage: Contingency) -> None:
        """Set an outage's bounds, in a state that serves this one contingency. Add its splits first."""
        columns, low, high = self.outage_bounds(outage)
        self.model.lower[columns] = low
        self.model.upper[columns] = high

    def _line_outage_bounds(self, branch: int) -> dict[int, tuple[float, float]]:
        return {self.network.flow[branch]: (0.0, 0.0), self._angle_across[branch]: (-INF, INF)}

    def injection(self, element: Element) -> tuple[float, int]:
        """The sign and the column of the power that an element injects into its section."""
        sign, columns = {
            "from": (-1.0, self.network.flow),
            "to": (1.0, self.network.flow),
            "gen": (1.0, self.output),
            "converter": (1.0, self.converter),
            "load": (-1.0, self.demand),
        }[element.kind]
        return sign, columns[element.index]

    def add_modules(self, converter: int) -> Ints:
        """Two modules that share the station's rating by some γ (eqs. 4a-4c, with γ projected out).

        Some γ exists if the modules' sum is within the station's limits, and their difference within its rating.
        A fixed γ limits each module by itself.
        """
        model = self.model
        low = self.problem.converter_range_mw[0][converter]
        high = self.problem.converter_range_mw[1][converter]
        rating = max(high, -low)
        shares = module_shares(self.problem)
        self.modules[converter] = model.add_columns(2, shares * low, shares * high)
        first, second = self.modules[converter]
        more, less = model.add_columns(2, 0, rating)
        self.imbalance += [more, less]
        model.add_rows(1, 0, 0, (1, first), (1, second), (-1, self.converter[converter]))
        model.add_rows(1, 0, 0, (1, first), (-1, second), (-1, more), (1, less))
        if low != -high:
            # With unequal limits, one module's share for injecting and the other's for drawing sum to at most 1.
            injecting = (-low / rating, [first, second])
            drawing = (-high / rating, [second, first])
            model.add_rows(2, -INF, -low * high / rating, injecting, drawing)
        return self.modules[converter]

    def shift_end(self, element: Element, sign: float, column: ArrayLike) -> None:
        """Let a column raise the angle of a branch end above that of section 1."""
        if element.is_end:
            self.network.add_angle(self.model, element.index, sign if element.kind == "from" else -sign, column)

    def add_coupler(self, substation: int) -> tuple[int, int]:
        """A column for the flow through a coupler, and the row that sums section 2's injections to it."""
        coupler_flow = self.model.add_column(-INF, INF)
        row = self.model.add_rows(1, 0, 0, (-1, coupler_flow))
        self.model.solves_for(row, coupler_flow)
        for converter in self.problem.soft_converters[substation].tolist():
            second_module = self.add_modules(converter)[1]
            self.model.add_terms(row, 1, second_module)
        return coupler_flow, int(row[0])

    def add_angle_pair(self) -> Ints:
        """Two columns whose difference is an angle within ±M^δ. At rest both are zero."""
        return self.model.add_columns(2, 0, self.problem.max_angle_rad / ANGLE_UNIT_RAD)

    def add_split(self, substation: int, on_second: Bools) -> tuple[int, int, Ints]:
        """A substation with known sections: its coupler's flow column, row and angle pair (eqs. 2b, 2c).

        Close the coupler by fixing the angle at zero, or open it by fixing the flow at zero.
        """
        coupler_flow, row = self.add_coupler(substation)
        angle = self.add_angle_pair()
        for member in self.problem.members[substation]:
            if on_second[member]:
                element = self.problem.elements[member]
                self.model.add_terms(row, *self.injection(element))
                self.shift_end(element, 1, angle[0])
                self.shift_end(element, -1, angle[1])
        return coupler_flow, row, angle

    def add_line_angle(self, branch: int) -> Ints:
        """The angle pair across the breaker of a switchable line."""
        angle = self.add_angle_pair()
        self.network.add_angle(self.model, branch, 1, angle[0])
        self.network.add_angle(self.model, branch, -1, angle[1])
        return angle

    def add_breaker(self, branch: int) -> tuple[int, Ints]:
        """A switchable line's flow column and angle pair, as if its from end were alone behind a coupler."""
        through = self.model.add_column(-INF, INF)
        self.model.solves_for(self.model.add_rows(1, 0, 0, (-1, through), (-1, self.network.flow[branch])), through)
        return through, self.add_line_angle(branch)

    def add_ideal(self, substation: int) -> Ints:
        """Relax a substation to one balance with an angle pair per branch end: no split can do more."""
        elements = [self.problem.elements[member] for member in self.problem.members[substation]]
        ends = [element for element in elements if element.is_end]
        pairs = []
        for end in ends[1:]:  # the first is the reference of the others' angles
            pair = self.add_angle_pair()
            self.shift_end(end, 1, pair[0])
            self.shift_end(end, -1, pair[1])
            pairs.append(pair)
        return np.array(pairs, dtype=np.int64).ravel()


class CopperPlateState(State):
    """A state without AC branches, so that their outages change no bound."""

    def _add_network(self) -> Network:
        injections = (self.output, self.demand, self.converter, self.dc_load)
        return add_copper_plates(self.model, self.problem.grid, *injections, self.problem.dc_resistance_pu)

    def allow_line_outage(self, branch: int) -> None:
        pass

    def _line_outage_bounds(self, branch: int) -> dict[int, tuple[float, float]]:
        return {}


def _without_busbars(outage: Contingency) -> Contingency:
    if not outage.busbars:
        return outage
    return Contingency(outage.name, "multiple", -1, None, tuple(part for part in outage.parts if not part.busbars))


def _each_once(groups: Iterable[tuple[int, ...]]) -> list[int]:
    return list(dict.fromkeys(index for group in groups for index in group))
