"""The corrective LP by distribution factors.

`layout.py` writes its columns down, `bounds.py` sets them for one state, and `kernel.py` solves and certifies it.
"""

from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency, Losses, losses_in
from softsplit.oracle.lp.interface import NO_COST, CorrectiveLp, Dispatch, derived
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.lp.modules import module_shares
from softsplit.oracle.lp.orders import EVENNESS
from softsplit.oracle.lp.small.arrays import CLOSED, OPEN, OPTIMAL
from softsplit.oracle.lp.small.blueprint import UNLIMITED_MW
from softsplit.oracle.lp.small.bounds import ACTING, BOUNDING, HELD, ORDERED, Terms, hold_terms, set_state, totals
from softsplit.oracle.lp.small.flows import intact_flows
from softsplit.oracle.lp.small.layout import corrective_columns
from softsplit.oracle.lp.small.solver import Solver
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.settings import with_price_remedy
from softsplit.oracle.network.powerflow import with_shifts

#: A solve is cut off only once it is dearer by so many $, which covers the tie prices on 25,000 MW of moves.
_CUTOFF_MARGIN = 1.0


class _Places(NamedTuple):
    """Where each name of a `Dispatch` is among the quantities, or for the last two among the columns."""

    flow: slice
    coupler_angle: slice
    coupler_flow: slice
    dc_flow: slice
    setpoint: slice
    modules: slice
    shift: slice
    cut: slice
    reserve: slice


def _values_in(place: str) -> Any:
    position = _Places._fields.index(place)
    return derived(lambda dispatch: dispatch._values[dispatch._places[position]])


class SmallDispatch(Dispatch):
    """A `Dispatch` that reads each name from a copy of the small LP's solution when it is asked for."""

    feasible = True

    def __init__(
        self,
        cost: float,
        totals_mw: tuple[float, float, float],
        places: _Places,
        before_mw: Floats,
        moves: Floats,
        values: Floats,
        duals: Floats | None,
    ) -> None:
        self.cost = cost
        self.has_duals = duals is not None
        self.totals_mw = totals_mw
        self._places = places
        self._before_mw = before_mw
        self._moves = moves
        self._values = values
        self._duals = duals

    flow_mw = _values_in("flow")
    dc_flow_mw = _values_in("dc_flow")
    setpoint_mw = _values_in("setpoint")
    off_case_deg = _values_in("shift")
    coupler_flow_mw = _values_in("coupler_flow")
    coupler_angle = derived(lambda self: np.abs(self._values[self._places.coupler_angle]))
    soft_module_mw = derived(lambda self: self._values[self._places.modules].reshape(-1, 2))
    kept_mw = derived(lambda self: self._before_mw + self._moves[self._places.cut])
    raised_mw = derived(lambda self: self._moves[self._places.reserve])
    flow_dual = derived(lambda self: self._duals[self._places.flow].copy())
    coupler_angle_dual = derived(lambda self: self._duals[self._places.coupler_angle].copy())


class _NoDispatch(Dispatch):
    cost = np.inf
    feasible = has_duals = False


NO_DISPATCH = _NoDispatch()


class SmallLp(CorrectiveLp):
    """An LP with a row only for each limit that binds. Its optimum is unique, and every solve starts cold.

    Attributes:
        terms: What the next solve allows and charges.
    """

    is_quick = True

    def __init__(
        self, problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
    ) -> None:
        super().__init__(problem, section, reference, many_points)
        self._columns = columns = corrective_columns(problem, section is None)
        self._solver = Solver(columns.arrays_of(section), problem.grid.island)
        _, self._cuts, moves, self._quantities, *_ = self._solver.arrays
        self._moves = moves.move[: len(self._is_gen) + len(columns.reserve)]
        self._places = self._find_places()
        self.terms = self._new_terms()
        self._of_terms = hold_terms(self.terms)
        self._held_mw = self.terms.target_mw[HELD]
        self._converter_bus = problem.grid.converter_bus.astype(np.uint32)
        self._ideal_cuts = np.ones(len(self._cuts.state) - self._cuts.n_for_outages - len(columns.shifts), bool)
        self._totals = (0.0, 0.0, 0.0, 0.0)
        self._fixed_shares = None if problem.fixed_gamma is None else np.tile(module_shares(problem), len(self.soft))
        self._outage: Contingency | None = None
        self._losses = Losses()
        self._set_equipment(None)
        self.load(reference)

    def _find_places(self) -> _Places:
        grid = self.problem.grid
        n_cut = len(self._cuts.state)
        first_angle = grid.n_branch + self._cuts.n_for_outages
        first_sum = grid.n_branch + 2 * n_cut
        n_switches = 0 if self.section is None else self.problem.n_switches

        def sums(block: Ints) -> slice:
            first = first_sum + int(block.flat[0]) if block.size else 0
            return slice(first, first + block.size)

        return _Places(
            flow=slice(grid.n_branch),
            coupler_angle=slice(first_angle, first_angle + n_switches),
            coupler_flow=slice(first_angle + n_cut, first_angle + n_cut + n_switches),
            dc_flow=sums(self._columns.dc_flows),
            setpoint=sums(self._columns.setpoints),
            modules=sums(self._columns.modules),
            shift=sums(self._columns.shifts),
            cut=slice(len(self._is_gen)),
            reserve=slice(len(self._is_gen), None),
        )

    def _new_terms(self) -> Terms:
        problem = self.problem
        n_converter = problem.grid.n_converter
        return Terms(
            shed_price=float(problem.shed_price),
            curtail_price=float(problem.curtail_price),
            redispatch_price=float(problem.redispatch_price),
            reserve_price=float(problem.reserve_price),
            evenness=EVENNESS,
            converters_can_move=problem.redispatch,
            tie_size=self._columns.tie_size,
            tie_draw=self._columns.tie_draw,
            point_mw=np.zeros(len(self._is_gen)),
            gen_on=np.ones(problem.grid.n_gen, bool),
            rising_unit=problem.rising_units.astype(np.uint32),
            headroom_mw=np.zeros(len(problem.rising_units)),
            rise_price=problem.reserve_prices[problem.rising_units],
            station_range=np.zeros((2, n_converter)),
            ordered_range=np.zeros((2, n_converter)),
            target_mw=np.zeros((3, n_converter)),
            gamma=np.zeros(n_converter),
            soft=self.soft.astype(np.uint32),
            module_range=np.zeros((2, 2 * len(self.soft))),
            first_module=self._places.modules.start,
            shift_price=float(problem.shift_price),
            first_shift=self._columns.n_columns - self._columns.shift_moves.size,
        )

    @property
    def fallbacks(self) -> int:
        """How many solves failed their certificate, and went to HiGHS."""
        return self._solver.fallbacks

    def load(self, point: Injections) -> None:
        """Set the operating point of the solves that follow."""
        super().load(point)
        terms = self.terms
        self._cut_off_loads()
        self._held_mw[:] = point.setpoint_mw
        if len(terms.rising_unit):
            terms.headroom_mw[:] = self.problem.controls.reserve.bounds(point)[1][self.problem.rising_units]
        if self.problem.phase_shifters:
            self._load_shifts(point)

    def _load_shifts(self, point: Injections) -> None:
        """Each phase shifter starts at the operating point's shift, and may go to either end of its range."""
        shift = self.problem.controls.shift
        columns = self._solver.arrays.columns
        upwards, downwards = self._columns.shift_moves.T
        down_deg, up_deg = self.problem.shift_range_deg - shift.at_rest(point)
        columns.before[upwards] = shift.off_case_deg(point)
        columns.upper[upwards] = np.maximum(up_deg, 0.0)
        columns.lower[downwards] = np.minimum(down_deg, 0.0)

    def _cut_off_loads(self) -> None:
        """Give the LP the operating point less the loads that are lost with their bus-bar."""
        self._connected_mw = self._before_mw
        if loads := self._losses.loads:
            self._connected_mw = self._before_mw.copy()
            self._connected_mw[self.demands][list(loads)] = 0.0
        self.terms.point_mw[:] = self._connected_mw

    def _intact_flow_mw(self) -> Floats:
        if not len(self._solver.arrays.simplex.basic):  # the compiled factors are not sound
            return super()._intact_flow_mw()
        flow_mw = np.empty(self._places.flow.stop)
        setpoint_mw = np.asarray(self.point.setpoint_mw, float).reshape(len(self._converter_bus))
        point_mw = np.asarray(self._before_mw, float).reshape(len(self._is_gen))
        intact_flows(self._solver.handle, point_mw, setpoint_mw, self._converter_bus, flow_mw)
        return with_shifts(self.problem, flow_mw, self.point.shift_deg)

    def _set_outage(self, outage: Contingency | None) -> None:
        losses = losses_in(outage)
        cuts = self._cuts
        if len(losses.branches) > cuts.n_for_outages:
            raise ValueError(f"This LP has room for {cuts.n_for_outages} lost branches. Add the outage to its study.")
        if losses.branches and not 0 <= min(losses.branches) <= max(losses.branches) < self._places.flow.stop:
            raise ValueError(f"{self.problem.grid.name} lacks a branch of this outage. Take one of its own study.")
        for cut, branch in enumerate(losses.branches):
            cuts.state[cut] = OPEN
            cuts.end_branch[cut] = branch
            cuts.has_response[cut] = False
        for cut in range(len(losses.branches), len(self._losses.branches)):
            cuts.state[cut] = CLOSED
        if (outage is None) != (self._outage is None):
            rating_mw = self.problem.rating_mw if outage is None else self.problem.emergency_rating_mw
            self._limit(self._places.flow, rating_mw)
        if not (losses.only_branches and self._losses.only_branches):
            self._set_equipment(outage)
        changes_loads = losses.loads != self._losses.loads
        self._outage = outage
        self._losses = losses
        if changes_loads:
            self._cut_off_loads()

    def _limit(self, quantities: slice, most: Floats) -> None:
        self._quantities.least[quantities] = -most
        self._quantities.most[quantities] = most

    def _set_equipment(self, outage: Contingency | None) -> None:
        """Say which generators, converters, modules and DC branches are in service."""
        terms = self.terms
        losses = losses_in(outage)
        for unit in self._losses.gens:
            terms.gen_on[unit] = True
        for unit in losses.gens:
            terms.gen_on[unit] = False
        terms.station_range[:], self._module_range = self._columns.converter_ranges(outage)
        terms.module_range[:] = self._module_range
        if losses.dc_branches or self._losses.dc_branches:
            self._set_dc_branches(list(losses.dc_branches))

    def _set_dc_branches(self, lost: list[int]) -> None:
        """A lost DC branch carries nothing. In a resistive grid it then takes any voltage."""
        rating_mw = np.minimum(self.problem.grid.dc_rating_mw, UNLIMITED_MW)
        most_voltage = rating_mw.sum()  # no resistance is above 1 on the scale of the loops' rows
        rating_mw[lost] = 0.0
        self._limit(self._places.dc_flow, rating_mw)
        if len(voltages := self._columns.voltages):
            columns = self._solver.arrays.columns
            columns.lower[voltages] = columns.upper[voltages] = 0.0
            columns.upper[voltages[lost, 0]] = most_voltage
            columns.lower[voltages[lost, 1]] = -most_voltage

    def run(
        self, outage: Contingency | None, opened: Bools, undecided: Bools, purpose: int, cutoff: float = np.inf
    ) -> float:
        """Solve for one of the purposes in `bounds.py`. The cost is infinite without a dispatch, or if cut off."""
        if outage is not None and outage.busbars:
            if self._needs_sections(outage):
                self.run(None, opened, undecided, purpose)
                return 0.0
            outage = self.on_layout(outage)
        self.lp_solves += 1
        if outage is not self._outage:
            self._set_outage(outage)
        if self.problem.droop:
            setpoint_mw = self.point.setpoint_mw
            self._held_mw[:] = setpoint_mw if outage is None else self.problem.held_setpoint_mw(outage, setpoint_mw)
        opened, undecided = np.asarray(opened, bool), np.asarray(undecided, bool)  # compiled code checks nothing
        if self.section is None:
            opened, undecided, purpose = ~self._ideal_cuts, self._ideal_cuts, BOUNDING
        elif not opened.shape == undecided.shape == self.closed.shape:
            raise ValueError(f"Give one truth value for each of this LP's {len(self.closed)} switches.")
        if self._fixed_shares is not None:  # an order brings the same γ by itself
            self.terms.module_range[:] = self._module_range * (1.0 if purpose >= ORDERED else self._fixed_shares)
        solver = self._solver
        if not set_state(solver.handle, self._of_terms, opened, undecided, purpose):
            return np.inf
        switching_cost = self.switching_cost(opened)
        try:
            if solver.run(float(cutoff) - switching_cost + _CUTOFF_MARGIN) != OPTIMAL:
                return np.inf
        except SolverError as error:
            raise SolverError(with_price_remedy(self.problem, str(error))) from None
        self._totals = totals(solver.handle, self._of_terms)
        if outage is not None and self._losses.loads:
            self._add_lost_loads(outage)
        cost = self._totals[0]
        return switching_cost + (cost if cost > NO_COST else 0.0)

    def _add_lost_loads(self, outage: Contingency) -> None:
        """A load that is cut off counts as shed in full, or as curtailed if it feeds the grid."""
        cost, shed_mw, curtailed_mw, redispatch_mw = self._totals
        for load_mw in self.point.demand_mw[list(self._losses.loads)].tolist():
            shed_mw += max(load_mw, 0.0)
            curtailed_mw += max(-load_mw, 0.0)
        self._totals = cost + self.cut_off_cost(outage), shed_mw, curtailed_mw, redispatch_mw

    def dispatch_of(self, cost: float) -> Dispatch:
        """The solution of the last `run`, which returned this cost."""
        if cost == np.inf:
            return NO_DISPATCH
        values = self._quantities.value.copy()
        for branch in self._losses.branches:
            values[branch] = 0.0  # and not what rounding left
        duals = self._quantities.dual.copy() if self.keep_duals else None
        moves = self._moves.copy()
        return SmallDispatch(cost, self._totals[1:], self._places, self._connected_mw, moves, values, duals)

    def solve(
        self, outage: Contingency | None, opened: Bools, *, undecided: Bools | None = None, hot: bool = False
    ) -> Dispatch:
        """Dispatch one topology, as `CorrectiveLp.solve` does."""
        if undecided is None:
            return self.dispatch_of(self.run(outage, opened, self.closed, ACTING))
        return self.dispatch_of(self.run(outage, opened, undecided, BOUNDING))

    def solve_idling(self, outage: Contingency, opened: Bools, undecided: Bools | None, idle: Bools) -> Dispatch:
        """Dispatch one topology with some modules at 0 MW, as `CorrectiveLp.solve_idling` does."""
        self._set_outage(self.on_layout(outage))  # now, or else `run` would set the modules' ranges anew
        in_service = self._module_range
        self.terms.module_range[:] = self._module_range = in_service * ~idle.ravel()
        try:
            return self.solve(outage, opened, undecided=undecided)
        finally:
            self.terms.module_range[:] = self._module_range = in_service

    def totals_mw(self, outage: Contingency, outcome: Dispatch) -> tuple[float, float, float]:
        """The same as in any engine, but summed while the LP was solved."""
        return outcome.totals_mw if isinstance(outcome, SmallDispatch) else super().totals_mw(outage, outcome)

    def cost(self, outage: Contingency, opened: Bools, *, cutoff: float = np.inf, hot: bool = False) -> float:
        """The cost alone, as `CorrectiveLp.cost` gives it."""
        return self.run(outage, opened, self.closed, ACTING, cutoff)
