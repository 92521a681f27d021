"""The dispatch LP: the cheapest shedding, curtailment, reserve and converter moves on a given topology."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.crash import start_from_power_flow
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
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import towards_zero
from softsplit.oracle.network.powerflow import TOLERANCE_MW, power_flow

#: What the LP charges per MW for a move that is free, so that it makes none without need. Never reported.
TIE_PRICE = 1e-5
# Smaller costs and moves are the solver's rounding, and read as zero.
_NO_COST = 1e-6
_NO_MOVE_MW = 1e-9
#: What a fresh solver tries, in turn, on an LP that the warm one failed on.
_FRESH_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})


@dataclass(frozen=True, eq=False)
class LpDispatch:
    """One solution of the dispatch LP.

    Attributes:
        cost: In $; infinite if there is no dispatch.
        values: Each column's value, or None if there is no dispatch.
        reduced_costs: With `Dispatcher.keep_duals`, how the cost changes as each column rises by one unit.
    """

    cost: float
    values: Floats | None
    reduced_costs: Floats | None = None


@dataclass(frozen=True, eq=False)
class ConverterOrder:
    """Set-points and γ that the LP must keep, to within `slack_mw`, instead of choosing them."""

    setpoint_mw: Floats
    gamma: Floats
    slack_mw: float = 0.0


class Dispatcher:
    """One persistent HiGHS model for all operating points, contingencies and coupler states of a plan.

    A solve changes column bounds only. It starts from a basis found at the `reference` point, so its result
    does not depend on the solves before it.

    Args:
        problem: The study.
        section: Each element's section. With None every substation is ideal, which bounds the cost under any
            assignment from below.
        reference: The operating point at which bases are found, and the first to be loaded.
        many_points: Keep a basis for each contingency, which pays if each is solved at many points.

    Attributes:
        state: The LP's columns.
        coupler_flow: For each substation, the column of the flow through its coupler.
        angle: For each substation, the two columns whose difference is the angle across its coupler.
        closed: All couplers closed, as `solve` takes them.
        lp_solves: How many LPs were solved.
        keep_duals: Whether each solution carries its reduced costs.
    """

    _state_class = State

    def __init__(
        self, problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
    ) -> None:
        self.problem = problem
        self.section = section
        self.reference = reference
        self.many_points = many_points
        self.lp_solves = 0
        self.keep_duals = False
        self.closed = np.zeros(problem.n_couplers, dtype=bool)
        self.closed.flags.writeable = False

        grid = problem.grid
        model = LinearModel()
        setpoint = model.add_columns(grid.n_converter, 0, 0)
        self.state = state = self._state_class(model, problem, setpoint, problem.contingencies)
        angles = self._add_substations()
        self._extend(model)
        model.upper[state.output] = INF  # an operating point may have more capacity than the grid
        self._set_prices(model, angles)

        self._setpoint = _span(setpoint)
        self._converters = _span(state.converter)
        self._cut = _span(state.gen, state.demand, state.dc_load)  # all that can move towards zero
        self._is_gen = np.arange(grid.n_gen + grid.n_bus + grid.n_dc_bus) < grid.n_gen
        self._soft = np.array(list(state.modules), dtype=np.int64)
        self._modules = np.array(list(state.modules.values()), dtype=np.int64).reshape(-1, 2)
        self._highest_mw = problem.emergency_rating_mw + TOLERANCE_MW
        self._intact_may_overload = bool((problem.emergency_rating_mw < grid.rating_mw).any())

        self._highs = model.send(warm_highs(model.n_rows))
        self.n_columns = model.n_columns
        self._all_columns = np.arange(model.n_columns, dtype=np.int32)
        self._point_bounds = np.array([model.lower, model.upper])  # with no outage, and every coupler undecided
        self._sent_bounds = self._point_bounds.copy()
        self._bases: dict[Contingency | None, highspy.HighsBasis | None] = {}
        self._priced_signs = b"unset"
        self.load(reference)

    def _add_substations(self) -> Ints:
        """Add every substation, and return the columns of their angles."""
        count = self.problem.n_couplers
        self.coupler_flow = np.zeros(count, np.int64)
        self.angle = np.zeros((count, 2), np.int64)
        if self.section is None:
            return np.array([column for i in range(count) for column in self.state.add_ideal(i)], np.int64)
        on_second = self.section == 1
        for substation in range(count):
            self.coupler_flow[substation], _, self.angle[substation] = self.state.add_split(substation, on_second)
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
        self._price[state.reserve] = problem.reserve_price
        self._ties = model.cost.copy()
        # Twice the tie price, so that a station moves only if its modules cannot settle it between them.
        self._ties[moves] = max(2 * TIE_PRICE - problem.redispatch_price, 0.0)
        self._ties[state.reserve] = max(TIE_PRICE - problem.reserve_price, 0.0)
        self._ties[state.imbalance] = TIE_PRICE
        self._ties[angles] = TIE_PRICE

    def __reduce__(self) -> tuple[Any, ...]:
        # A solver cannot be pickled, and holds nothing that a result depends on.
        arguments = (self.problem, self.section, self.reference, self.many_points)
        return type(self), arguments, (self.point, self.lp_solves, self.keep_duals)

    def __setstate__(self, state: tuple[Injections, int, bool]) -> None:
        point, self.lp_solves, self.keep_duals = state
        self.load(point)

    def load(self, point: Injections) -> None:
        """Set the operating point of the solves that follow."""
        self.point = point
        self._flow_mw: Floats | None = None
        self._before_mw = np.concatenate([point.gen_mw, point.demand_mw, point.dc_load_mw])
        low, high = self._point_bounds
        low[self._cut], high[self._cut] = towards_zero(self._before_mw)
        low[self._setpoint] = high[self._setpoint] = point.setpoint_mw
        if len(self.state.reserve):
            high[self.state.reserve] = self._headroom_mw(point)[self.problem.rising_units]
        negative = self._before_mw < 0
        if negative.tobytes() != self._priced_signs:
            self._price_cuts(negative)
        self._cost_at_zero = -float(self._price[self._cut] @ self._before_mw)

    def _headroom_mw(self, point: Injections) -> Floats:
        max_mw = self.problem.grid.gen_max_mw if point.gen_max_mw is None else point.gen_max_mw
        return np.maximum(np.minimum(self.problem.reserve * max_mw, max_mw - point.gen_mw), 0.0)

    def _price_cuts(self, negative: Bools) -> None:
        """Whatever produces is curtailed and whatever consumes is shed, be it a generator or a load."""
        self._priced_signs = negative.tobytes()
        producing = self._is_gen != negative
        price = np.where(producing, self.problem.curtail_price, self.problem.shed_price)
        cut_per_mw = np.where(negative, 1.0, -1.0)  # as the column rises
        self._shed_and_curtailed = np.array([~producing, producing]) * -cut_per_mw
        self._price[self._cut] = cut_per_mw * price
        self._ties[self._cut] = cut_per_mw * np.maximum(TIE_PRICE - price, 0.0)
        checked(self._highs.changeColsCost(self.n_columns, self._all_columns, self._price + self._ties))

    @property
    def highs(self) -> highspy.Highs:
        """The warm solver, as the last solve left it. Read from it, but change nothing."""
        return self._highs

    @property
    def flow_mw(self) -> Floats:
        """Branch flows before any outage."""
        if self._flow_mw is None:
            flow = power_flow(self.problem.grid)
            self._flow_mw = flow.flows(flow.bus_injections(self.point))
        return self._flow_mw

    def harmless(self, outage: Contingency) -> Floats | None:
        """The flows after an outage, if a power flow shows that nothing has to move; otherwise None."""
        if outage.kind != "line" and not self._injections_can_stay(outage):
            return None
        lines = outage.lost("line")
        if not (lines or self._intact_may_overload):
            return self.flow_mw
        flow_mw = power_flow(self.problem.grid).without_all(self.flow_mw, lines)
        if flow_mw is None or np.count_nonzero(np.abs(flow_mw) > self._highest_mw):
            return None
        return flow_mw

    def _injections_can_stay(self, outage: Contingency) -> bool:
        if outage.lost("dcline"):
            return False  # only an LP knows whether the rest of the DC grid can carry the set-points
        if any(abs(self.point.gen_mw[unit]) > TOLERANCE_MW for unit in outage.lost("gen")):
            return False
        low, high = self.problem.converter_range_mw
        shares = self.problem.converter_shares(outage)
        return all(
            shares[i] * low[i] - TOLERANCE_MW <= self.point.setpoint_mw[i] <= shares[i] * high[i] + TOLERANCE_MW
            for i in outage.lost("converter")
        )

    def bounds(self, outage: Contingency | None, opened: Bools, undecided: Bools | None = None) -> Floats:
        """All column bounds for a topology. An undecided coupler carries any flow and takes any angle."""
        bounds = self._point_bounds.copy()
        low, high = bounds  # row by row, which is several times quicker than indexing both at once
        if outage is None:
            if len(flow := self.state.network.flow):
                low[flow] = -self.problem.grid.rating_mw
                high[flow] = self.problem.grid.rating_mw
        else:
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
        shares = np.ones(self.n_columns)
        first = gamma[self._soft]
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
        """Dispatch one topology.

        Args:
            outage: The contingency, or None for the intact grid.
            opened: For each substation, whether its coupler is open.
            undecided: The couplers that may both carry flow and take an angle, which relaxes the LP.
            order: Set-points and γ to keep.
            hot: Go on from the last solve, which is quicker within one search.
        """
        bounds = self.bounds(outage, opened, undecided)
        if order is not None:
            self.impose_gamma(bounds, order.gamma)
            bounds[0, self._converters] = order.setpoint_mw - order.slack_mw
            bounds[1, self._converters] = order.setpoint_mw + order.slack_mw
        return self.solve_within(outage, bounds, hot=hot, certain=self.problem.redispatch and order is None)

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
            raise SolverError(f"HiGHS ended a dispatch LP with status {status.name}, also on fresh attempts.")
        solution = highs.getSolution()
        values = np.fromiter(solution.col_value, float, self.n_columns)
        reduced_costs = np.fromiter(solution.col_dual, float, self.n_columns) if self.keep_duals else None
        cost = float(self._price @ values) + self._cost_at_zero
        return LpDispatch(cost if cost > _NO_COST else 0.0, values, reduced_costs)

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

    def losses_mw(self, values: Floats) -> tuple[float, float]:
        """The consumption that is shed and the production that is curtailed in a solution."""
        shed_mw, curtailed_mw = (self._shed_and_curtailed @ (self._before_mw - values[self._cut])).tolist()
        return max(shed_mw, 0.0), max(curtailed_mw, 0.0)

    def reserve_mw(self, values: Floats) -> Floats:
        """How far each generator rises in a solution."""
        raised_mw = np.zeros(self.problem.grid.n_gen)
        raised_mw[self.problem.rising_units] = values[self.state.reserve]
        raised_mw[raised_mw < _NO_MOVE_MW] = 0.0
        return raised_mw

    def action(self, outage: Contingency, opened: Bools, outcome: LpDispatch, proven: bool = False) -> CorrectiveAction:
        """Read a feasible solution in the terms of the grid."""
        values = outcome.values
        if values is None:
            raise SolverError(f"There is no dispatch to report for {outage.name}.")
        grid = self.problem.grid
        cut_mw = self._before_mw - values[self._cut]
        cut_mw[np.abs(cut_mw) < _NO_MOVE_MW] = 0.0
        gen_cut_mw, load_cut_mw, dc_load_cut_mw = np.split(cut_mw, [grid.n_gen, grid.n_gen + grid.n_bus])
        setpoint_mw = values[self.state.converter]
        module_mw = share_between_modules(self.problem, outage, setpoint_mw)
        module_mw[self._soft] = values[self._modules]
        return CorrectiveAction(
            cost=outcome.cost,
            open=opened.copy(),
            setpoint_mw=setpoint_mw,
            module_mw=module_mw,
            gamma=nearest_gamma(self.problem, module_mw),
            dc_flow_mw=values[self.state.network.dc_flow],
            gen_cut_mw=gen_cut_mw,
            load_cut_mw=load_cut_mw,
            dc_load_cut_mw=dc_load_cut_mw,
            proven=proven,
            reserve_mw=self.reserve_mw(values),
        )


def _span(*blocks: Ints) -> slice:
    """Columns that were added one after another, as a slice, which is quicker to index with."""
    columns = np.concatenate(blocks)
    assert (np.diff(columns) == 1).all()
    return slice(columns[0], columns[-1] + 1) if len(columns) else slice(0, 0)
