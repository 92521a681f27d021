"""The corrective LP on HiGHS, with the whole network in it. `-v0` rests on the order of its columns and rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.crash import start_from_power_flow
from softsplit.oracle.lp.interface import NO_COST, CorrectiveLp, Dispatch, derived
from softsplit.oracle.lp.linear import (
    DANTZIG,
    DEVEX,
    INF,
    INFEASIBLE,
    LinearModel,
    SolverError,
    Status,
    checked,
    new_highs,
    warm_highs,
)
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import towards_zero
from softsplit.oracle.model.settings import with_price_remedy
from softsplit.oracle.network.powerflow import TOLERANCE_MW

#: What the LP charges per MW for a move that is free, so that it makes none without need. Never reported.
TIE_PRICE = 1e-5
#: What a fresh solver tries, in turn, on an LP that the warm one failed on.
_FRESH_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})


class _Columns(NamedTuple):
    """The columns behind each name of a `Dispatch`."""

    flow: Ints
    dc_flow: Ints
    converter: Ints
    kept: slice
    reserve: Ints
    modules: Ints
    coupler_flow: Ints
    angle: Ints
    shift: Ints


def _values_in(columns: str) -> Any:
    return derived(lambda dispatch: dispatch.values[getattr(dispatch.columns, columns)])


@dataclass(frozen=True, eq=False)
class LpDispatch(Dispatch):
    """A `Dispatch` that reads each name from HiGHS's columns when it is asked for.

    Attributes:
        cost: In $; infinite if there is no dispatch.
        values: Each column's value, or None if there is no dispatch.
        reduced_costs: With `Dispatcher.keep_duals`, how the cost changes as each column rises by one unit.
        columns: Which column is which.
    """

    cost: float
    values: Floats | None
    reduced_costs: Floats | None = None
    columns: _Columns | None = None

    feasible = derived(lambda self: self.values is not None)
    has_duals = derived(lambda self: self.reduced_costs is not None)
    flow_mw = _values_in("flow")
    dc_flow_mw = _values_in("dc_flow")
    setpoint_mw = _values_in("converter")
    kept_mw = _values_in("kept")
    raised_mw = _values_in("reserve")
    soft_module_mw = _values_in("modules")
    coupler_flow_mw = _values_in("coupler_flow")
    off_case_deg = _values_in("shift")
    coupler_angle = derived(lambda self: self.values[self.columns.angle].sum(axis=1))
    flow_dual = derived(lambda self: self.reduced_costs[self.columns.flow])
    # An angle is the difference of two columns, whose reduced costs are opposite but for a tie-breaking price.
    coupler_angle_dual = derived(lambda self: self.reduced_costs[self.columns.angle] @ [0.5, -0.5])


@dataclass(frozen=True, eq=False)
class ConverterOrder:
    """Set-points and γ that the LP must keep, to within `slack_mw`, instead of choosing them."""

    setpoint_mw: Floats
    gamma: Floats
    slack_mw: float = 0.0


class Dispatcher(CorrectiveLp):
    """One persistent HiGHS model for all operating points, contingencies and coupler states of a plan.

    A solve changes column bounds only. It starts from a basis found at the `reference` point, so its result
    does not depend on the solves before it. With `many_points`, each contingency has a basis of its own.

    Attributes:
        state: The LP's columns.
        coupler_flow: For each switch, the column of the flow through it.
        angle: For each switch, the two columns whose difference is the angle across it.
    """

    _state_class = State

    def __init__(
        self, problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
    ) -> None:
        super().__init__(problem, section, reference, many_points)
        grid = problem.grid
        model = LinearModel()
        setpoint = model.add_columns(grid.n_converter, 0, 0)
        outages = [self.on_layout(outage) for outage in problem.contingencies]
        self.state = state = self._state_class(model, problem, setpoint, outages)
        angles = self._add_switches()
        self._planned_shift = model.add_columns(len(problem.phase_shifters), 0, 0)
        state.add_shifts(self._planned_shift)
        self._extend(model)
        model.upper[state.output] = INF  # an operating point may have more capacity than the grid
        self._lowest_output_mw = model.lower[state.output]
        self._set_prices(model, angles)

        self._setpoint = _span(setpoint)
        self._converters = _span(state.converter)
        self._cut = _span(state.gen, state.demand, state.dc_load)  # all that can move towards zero
        self._modules = np.array(list(state.modules.values()), dtype=np.int64).reshape(-1, 2)
        self._columns = _Columns(
            flow=state.network.flow,
            dc_flow=state.network.dc_flow,
            converter=state.converter,
            kept=self._cut,
            reserve=state.reserve,
            modules=self._modules,
            coupler_flow=self.coupler_flow,
            angle=self.angle,
            shift=state.shift,
        )

        self._highs = model.send(warm_highs(model.n_rows))
        self.n_columns = model.n_columns
        self._all_columns = np.arange(model.n_columns, dtype=np.int32)
        self._point_bounds = np.array([model.lower, model.upper])  # with no outage, and every coupler undecided
        self._sent_bounds = self._point_bounds.copy()
        self._bases: dict[Contingency | None, highspy.HighsBasis | None] = {}
        self.load(reference)

    def _add_switches(self) -> Ints:
        """Add every substation and switchable line, and return the columns of their angles."""
        count = self.problem.n_couplers
        lines = self.problem.switchable_lines
        self.coupler_flow = np.zeros(self.problem.n_switches, np.int64)
        self.angle = np.zeros((self.problem.n_switches, 2), np.int64)
        if self.section is None:
            angles = [*map(self.state.add_ideal, range(count)), *map(self.state.add_line_angle, lines)]
            return np.array([column for columns in angles for column in columns], np.int64)
        on_second = self.section == 1
        for substation in range(count):
            self.coupler_flow[substation], _, self.angle[substation] = self.state.add_split(substation, on_second)
        for switch, branch in enumerate(lines, count):
            self.coupler_flow[switch], self.angle[switch] = self.state.add_breaker(branch)
        return self.angle.ravel()

    def _extend(self, model: LinearModel) -> None:
        """A subclass's own columns and rows."""

    def _set_prices(self, model: LinearModel, angles: Ints) -> None:
        """The LP minimises `_price` plus `_ties`, and reports the first alone. `load` prices the cuts."""
        problem = self.problem
        state = self.state
        moves = np.concatenate([state.up, state.down])
        self._price = np.zeros(model.n_columns)
        self._price[moves] = problem.redispatch_price
        self._price[state.reserve] = problem.reserve_prices[problem.rising_units]
        self._price[state.shift_moves] = problem.shift_price
        self._ties = model.cost.copy()
        # Twice the tie price, so that a station moves only if its modules cannot settle it between them.
        self._ties[moves] = max(2 * TIE_PRICE - problem.redispatch_price, 0.0)
        self._ties[state.reserve] = np.maximum(TIE_PRICE - self._price[state.reserve], 0.0)
        self._ties[state.shift_moves] = max(TIE_PRICE - problem.shift_price, 0.0)
        self._ties[state.imbalance] = TIE_PRICE
        self._ties[angles] = TIE_PRICE

    def load(self, point: Injections) -> None:
        """Set the operating point of the solves that follow."""
        super().load(point)
        self._check_signs()
        low, high = self._point_bounds
        if self.state.output is not self.state.gen:  # a unit that is given as below its limit may stay there
            is_below = point.gen_mw < self._lowest_output_mw - TOLERANCE_MW
            low[self.state.output] = np.where(is_below, point.gen_mw, self._lowest_output_mw)
        low[self._cut], high[self._cut] = towards_zero(self._before_mw)
        low[self._setpoint] = high[self._setpoint] = point.setpoint_mw
        if len(self._planned_shift):
            low[self._planned_shift] = high[self._planned_shift] = self.problem.controls.shift.off_case_deg(point)
        if len(self.state.reserve):
            _, headroom_mw = self.problem.controls.reserve.bounds(point)
            high[self.state.reserve] = headroom_mw[self.problem.rising_units]
        self._cost_at_zero = -float(self._price[self._cut] @ self._before_mw)

    def _take_signs(self, negative: Bools) -> None:
        """Price the cuts, each of which goes the way that its generator or load points."""
        super()._take_signs(negative)
        controls = self.problem.controls
        point = self.point
        gen_price = controls.gen_cut.prices(point.gen_mw)
        load_price = controls.load_cut.prices(point.demand_mw)
        price = np.concatenate([gen_price, load_price, controls.dc_load_cut.prices(point.dc_load_mw)])
        cut_per_mw = np.where(negative, 1.0, -1.0)  # as the column rises
        self._price[self._cut] = cut_per_mw * price
        self._ties[self._cut] = cut_per_mw * np.maximum(TIE_PRICE - price, 0.0)
        checked(self._highs.changeColsCost(self.n_columns, self._all_columns, self._price + self._ties))

    @property
    def highs(self) -> highspy.Highs:
        """The warm solver, as the last solve left it. Read from it, but change nothing."""
        return self._highs

    def bounds(self, outage: Contingency | None, opened: Bools, undecided: Bools | None = None) -> Floats:
        """All column bounds for a topology. An undecided coupler carries any flow and takes any angle."""
        bounds = self._point_bounds.copy()
        low, high = bounds  # row by row, which is several times quicker than indexing both at once
        if outage is None:
            if len(flow := self.state.network.flow):
                low[flow] = -self.problem.rating_mw
                high[flow] = self.problem.rating_mw
        else:
            outage = self.on_layout(outage)
            for column, least, most in zip(*self.state.outage_bounds(outage), strict=True):
                low[column] = least
                high[column] = most
            if self.problem.droop:
                bounds[:, self._setpoint] = self.problem.held_setpoint_mw(outage, self.point.setpoint_mw)
        if self.section is not None:
            without_flow = self.coupler_flow[opened]
            low[without_flow] = high[without_flow] = 0.0
            closed = ~opened if undecided is None else ~(opened | undecided)
            high[self.angle[closed]] = 0.0
        return bounds

    def impose_gamma(self, bounds: Floats, gamma: Floats) -> None:
        """Narrow the bounds of the modules on separate sections to their shares of the rating."""
        if self.problem.fixed_gamma is not None:
            return  # they have those bounds already
        shares = np.ones(self.n_columns)
        first = gamma[self.soft]
        shares[self._modules[:, 0]] = first
        shares[self._modules[:, 1]] = 1 - first
        bounds *= shares

    def solve(
        self,
        outage: Contingency | None,
        opened: Bools,
        *,
        undecided: Bools | None = None,
        order: ConverterOrder | None = None,
        hot: bool = False,
    ) -> LpDispatch:
        """Dispatch one topology, as `CorrectiveLp.solve` does. An `order` holds set-points and γ to keep."""
        if self._needs_sections(outage):
            return replace(self.solve(None, opened), cost=0.0)
        bounds = self.bounds(outage, opened, undecided)
        if order is not None:
            self.impose_gamma(bounds, order.gamma)
            bounds[0, self._converters] = order.setpoint_mw - order.slack_mw
            bounds[1, self._converters] = order.setpoint_mw + order.slack_mw
        outcome = self.solve_within(outage, bounds, hot=hot, certain=self.problem.redispatch and order is None)
        return self.with_switching(outcome, opened)

    def solve_idling(self, outage: Contingency, opened: Bools, undecided: Bools | None, idle: Bools) -> LpDispatch:
        """Dispatch one topology with some modules at 0 MW, as `CorrectiveLp.solve_idling` does."""
        bounds = self.bounds(outage, opened, undecided)
        bounds[:, self._modules[idle]] = 0.0
        return self.with_switching(self.solve_within(outage, bounds), opened)

    def with_switching(self, outcome: LpDispatch, opened: Bools) -> LpDispatch:
        """A result of `solve_within`, with the price of the open switches in its cost."""
        switching_cost = self.switching_cost(opened)
        return replace(outcome, cost=outcome.cost + switching_cost) if switching_cost else outcome

    def solve_within(
        self, outage: Contingency | None, bounds: Floats, *, hot: bool = False, certain: bool = False
    ) -> LpDispatch:
        """Solve on given column bounds. `certain` says that shedding everything should be a way out."""
        start = None if hot else self._basis(outage if self.many_points else None)
        self.lp_solves += 1
        self._change_bounds(bounds)
        if self.many_points:  # from its own basis a solve takes so few pivots that the plainest rule is quickest
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX if hot else DANTZIG)
        if not hot:
            self._restart(start)
        return self._run(certain)

    def copy_lp(self, bounds: Floats, **options: Any) -> highspy.Highs:
        """A fresh solver that holds this LP on given bounds, with its objective in $."""
        highs = new_highs(**options)
        checked(highs.passModel(self._highs.getLp()))
        checked(highs.changeColsBounds(self.n_columns, self._all_columns, bounds[0], bounds[1]))
        checked(highs.changeObjectiveOffset(self._cost_at_zero))
        return highs

    def _change_bounds(self, bounds: Floats) -> None:
        differs = bounds != self._sent_bounds
        changed = differs[0] | differs[1]
        columns = self._all_columns[changed]
        checked(self._highs.changeColsBounds(len(columns), columns, bounds[0][changed], bounds[1][changed]))
        self._sent_bounds = bounds

    def _restart(self, basis: highspy.HighsBasis | None) -> None:
        self._highs.clearSolver()
        if basis is not None:
            checked(self._highs.setBasis(basis))

    def _run(self, certain: bool) -> LpDispatch:
        """Solve. A failure, or infeasibility where a dispatch is all but `certain`, goes to a fresh solver."""
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        if status != Status.kOptimal and (certain or status not in INFEASIBLE):
            for options in _FRESH_ATTEMPTS:
                highs = self.copy_lp(self._sent_bounds, **options)
                highs.run()
                status = highs.getModelStatus()
                if status == Status.kOptimal or status in INFEASIBLE:
                    break
        if status in INFEASIBLE:
            return LpDispatch(INF, None)
        if status != Status.kOptimal:
            failure = f"HiGHS ended a dispatch LP with status {status.name}, also on fresh attempts."
            raise SolverError(with_price_remedy(self.problem, failure))
        solution = highs.getSolution()
        values = np.fromiter(solution.col_value, float, self.n_columns)
        reduced_costs = np.fromiter(solution.col_dual, float, self.n_columns) if self.keep_duals else None
        cost = float(self._price @ values) + self._cost_at_zero
        return LpDispatch(cost if cost > NO_COST else 0.0, values, reduced_costs, self._columns)

    def _basis(self, outage: Contingency | None) -> highspy.HighsBasis | None:
        """The optimal basis of an outage at the reference point, with all couplers closed."""
        if outage not in self._bases:
            start = None if outage is None else self._basis(None)
            point = self.point
            self.load(self.reference)
            self._change_bounds(self.bounds(outage, self.closed))
            self._restart(start)
            if start is None:
                network = self.state.network
                through_couplers = self.coupler_flow if self.section is not None else self.coupler_flow[:0]
                start_from_power_flow(self._highs, network.flow, network.dc_flow, through_couplers)
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
            self._highs.run()
            solved = self._highs.getModelStatus() == Status.kOptimal
            self._bases[outage] = self._highs.getBasis() if solved else start
            self.load(point)
        return self._bases[outage]

    def action(self, outage: Contingency, opened: Bools, outcome: Dispatch, proven: bool = False) -> CorrectiveAction:
        """Read a feasible solution in the terms of the grid. One that was put together by hand gets its columns."""
        if isinstance(outcome, LpDispatch) and outcome.columns is None:
            outcome = LpDispatch(outcome.cost, outcome.values, columns=self._columns)
        return super().action(outage, opened, outcome, proven)


def _span(*blocks: Ints) -> slice:
    """Columns that were added one after another, as a slice, which is quicker to index with."""
    columns = np.concatenate(blocks)
    assert (np.diff(columns) == 1).all()
    return slice(columns[0], columns[-1] + 1) if len(columns) else slice(0, 0)
