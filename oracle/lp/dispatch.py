"""The dispatch LP: the cheapest shedding, curtailment and converter moves on a given topology."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.oracle.lp.linear import INF, WARM_LP, LinearModel, SolverError, Status, checked, new_highs
from softsplit.oracle.lp.powerflow import TOLERANCE_MW, power_flow
from softsplit.oracle.lp.state import State, towards_zero
from softsplit.oracle.plan import CorrectiveAction, Injections
from softsplit.oracle.problem import Problem

#: What the LP charges per MW for a move that is free, so that it makes none without need. Never reported.
TIE_PRICE = 1e-5
_DANTZIG, _DEVEX = 0, 1
_NO_DISPATCH = (Status.kInfeasible, Status.kUnboundedOrInfeasible)


@dataclass(frozen=True, eq=False)
class LpDispatch:
    """The cost in $ of one dispatch, and the LP's column values. Without a dispatch: infinity and None."""

    cost: float
    values: Floats | None


@dataclass(frozen=True, eq=False)
class ConverterOrder:
    """Set-points and γ that the LP must keep, instead of choosing them."""

    setpoint_mw: Floats
    gamma: Floats
    slack_mw: float = 0.0


class Dispatcher:
    """One persistent HiGHS model for all operating points, contingencies and coupler states of a plan.

    A solve changes column bounds only. It starts from a basis found at the `reference` point, so its result
    does not depend on the solves before it. `many_points` keeps such a basis for each contingency.

    With `section=None` every substation is ideal, which bounds the cost under any assignment from below.
    """

    def __init__(
        self, problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
    ) -> None:
        self.problem, self.section, self.reference, self.many_points = (problem, section, reference, many_points)
        self.lp_solves = 0
        grid, model = problem.grid, LinearModel()
        setpoint = model.add_columns(grid.n_converter, 0, 0)
        self._setpoint = _span(setpoint)
        self.state = state = State(model, problem, setpoint)
        for outage in problem.contingencies:
            if outage.kind == "line":
                state.allow_line_outage(outage.index)
        self.coupler_flow = np.zeros(problem.n_couplers, np.int64)
        self.angle = np.zeros((problem.n_couplers, 2), np.int64)
        first_angle = model.n_columns
        for substation in range(problem.n_couplers):
            if section is None:
                state.add_ideal(substation)
            else:
                self.coupler_flow[substation], _, self.angle[substation] = state.add_split(substation, section == 1)
        angles = slice(first_angle, model.n_columns)
        self._extend(model)
        self._soft = np.array(list(state.modules), dtype=np.int64)
        self._modules = np.array(list(state.modules.values()), dtype=np.int64).reshape(-1, 2)
        self._cut, self._converters = _span(state.gen, state.demand, state.dc_load), _span(state.converter)
        self._is_gen = np.arange(grid.n_gen + grid.n_bus + grid.n_dc_bus) < grid.n_gen

        self._price = np.zeros(model.n_columns)
        self._price[state.up] = self._price[state.down] = problem.redispatch_price
        self._ties = model.cost.copy()
        self._ties[state.up] = self._ties[state.down] = max(2 * TIE_PRICE - problem.redispatch_price, 0.0)
        self._ties[state.imbalance] = TIE_PRICE
        self._ties[self.angle if section is not None else angles] = TIE_PRICE

        self._highs = model.send(new_highs(simplex_iteration_limit=20 * model.n_rows + 1000, **WARM_LP))
        self.n_columns = model.n_columns
        self._everything = np.arange(model.n_columns, dtype=np.int32)
        self._rest = np.array([model.lower, model.upper])
        self._sent = self._rest.copy()
        self._bases: dict[Contingency | None, highspy.HighsBasis | None] = {}
        self._signs, self._highest_mw = b"unset", grid.rating_mw + TOLERANCE_MW
        self.closed = np.zeros(problem.n_couplers, dtype=bool)
        self.closed.flags.writeable = False
        self.load(reference)

    def _extend(self, model: LinearModel) -> None:
        """A subclass's own columns and rows."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A solver cannot be pickled, and holds nothing that a result depends on.
        return (
            type(self),
            (self.problem, self.section, self.reference, self.many_points),
            (self.point, self.lp_solves),
        )

    def __setstate__(self, state: tuple[Injections, int]) -> None:
        self.load(state[0])
        self.lp_solves = state[1]

    def load(self, point: Injections) -> None:
        """Set the operating point of the solves that follow."""
        self.point = point
        self._before = np.concatenate([point.gen_mw, point.demand_mw, point.dc_load_mw])
        self._rest[0, self._cut], self._rest[1, self._cut] = towards_zero(self._before)
        self._rest[:, self._setpoint] = point.setpoint_mw
        self._flow_mw: Floats | None = None
        negative = self._before < 0
        if negative.tobytes() != self._signs:
            self._signs = negative.tobytes()
            price = np.where(self._is_gen != negative, self.problem.curtail_price, self.problem.shed_price)
            away_from_zero = np.where(negative, 1.0, -1.0)
            self._losses = np.array([self._is_gen == negative, self._is_gen != negative]) * -away_from_zero
            self._price[self._cut] = away_from_zero * price
            self._ties[self._cut] = away_from_zero * np.maximum(TIE_PRICE - price, 0.0)
            checked(self._highs.changeColsCost(len(self._price), self._everything, self._price + self._ties))
        self._cost_at_zero = -float(self._price[self._cut] @ self._before)

    @property
    def flow_mw(self) -> Floats:
        """Branch flows before any outage."""
        if self._flow_mw is None:
            flow = power_flow(self.problem.grid)
            self._flow_mw = flow.flows(flow.bus_injections(self.point))
        return self._flow_mw

    def harmless(self, outage: Contingency) -> Floats | None:
        """The flows after an outage, if a power flow shows that nothing has to move; otherwise None."""
        grid = self.problem.grid
        if outage.kind == "line":
            flow_mw = power_flow(grid).without(self.flow_mw, outage.index)
            fits = flow_mw is not None and not np.count_nonzero(np.abs(flow_mw) > self._highest_mw)
            return flow_mw if fits else None
        if outage.kind == "converter":
            share = self.problem.surviving_share(outage)
            low, high = (share * limit[outage.index] for limit in self.problem.converter_range_mw)
            if low - TOLERANCE_MW <= self.point.setpoint_mw[outage.index] <= high + TOLERANCE_MW:
                return self.flow_mw
        return None

    def bounds(self, outage: Contingency | None, opened: Bools, undecided: Bools | None = None) -> Floats:
        """All column bounds for a topology. An undecided coupler carries any flow and takes any angle."""
        bounds = self._rest.copy()
        low, high = bounds  # row by row, which is several times quicker than indexing both at once
        if outage is not None:
            for column, least, most in zip(*self.state.outage_bounds(outage), strict=True):
                low[column], high[column] = least, most
        if self.section is not None:
            idle = self.coupler_flow[opened]
            low[idle] = high[idle] = 0.0
            high[self.angle[~opened if undecided is None else ~(opened | undecided)]] = 0.0
        return bounds

    def impose_gamma(self, bounds: Floats, gamma: Floats) -> None:
        """Narrow the bounds of the modules on separate sections to their shares of the rating."""
        shares = np.ones(self.n_columns)
        shares[self._modules[:, 0]] = first = gamma[self._soft]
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
        """Dispatch one topology. `hot` goes on from the last solve, which is faster within one search."""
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
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX if hot else _DANTZIG)
        if not hot:
            self._restart(start)
        return self._run(certain)

    def copy_lp(self, bounds: Floats, **options: Any) -> highspy.Highs:
        """A fresh solver that holds this LP on given bounds, with its objective in $."""
        highs = new_highs(**options)
        checked(highs.passModel(self._highs.getLp()))
        checked(highs.changeColsBounds(len(self._everything), self._everything, bounds[0], bounds[1]))
        checked(highs.changeObjectiveOffset(self._cost_at_zero))
        return highs

    def _change_bounds(self, bounds: Floats) -> None:
        differs = bounds != self._sent
        changed = differs[0] | differs[1]
        columns = self._everything[changed]
        checked(self._highs.changeColsBounds(len(columns), columns, bounds[0][changed], bounds[1][changed]))
        self._sent = bounds

    def _restart(self, basis: highspy.HighsBasis | None) -> None:
        self._highs.clearSolver()
        if basis is not None:
            checked(self._highs.setBasis(basis))

    def _run(self, certain: bool) -> LpDispatch:
        """Solve. A failure, or infeasibility where a dispatch is all but `certain`, goes to a fresh solver."""
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        if status != Status.kOptimal and (certain or status not in _NO_DISPATCH):
            for options in ({}, {"presolve": "off"}, {"solver": "ipm"}):
                highs = self.copy_lp(self._sent, **options)
                highs.run()
                status = highs.getModelStatus()
                if status == Status.kOptimal or status in _NO_DISPATCH:
                    break
        if status in _NO_DISPATCH:
            return LpDispatch(INF, None)
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended a dispatch LP with status {status.name}, also on fresh attempts.")
        values = np.fromiter(highs.getSolution().col_value, float, self.n_columns)
        cost = float(self._price @ values) + self._cost_at_zero
        return LpDispatch(cost if cost > 1e-6 else 0.0, values)

    def _basis(self, outage: Contingency | None) -> highspy.HighsBasis | None:
        if outage not in self._bases:
            start = None if outage is None else self._basis(None)
            point = self.point
            self.load(self.reference)
            self._change_bounds(self.bounds(outage, self.closed))
            self._restart(start)
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
            self._highs.run()
            solved = self._highs.getModelStatus() == Status.kOptimal
            self._bases[outage] = self._highs.getBasis() if solved else start
            self.load(point)
        return self._bases[outage]

    def losses_mw(self, values: Floats) -> tuple[float, float]:
        """The consumption that is shed and the production that is curtailed in a solution."""
        shed_mw, curtailed_mw = (self._losses @ (self._before - values[self._cut])).tolist()
        return max(shed_mw, 0.0), max(curtailed_mw, 0.0)

    def action(self, outage: Contingency, opened: Bools, outcome: LpDispatch, proven: bool = False) -> CorrectiveAction:
        """Read a feasible outcome in the terms of the grid."""
        values, state, grid = outcome.values, self.state, self.problem.grid
        if values is None:
            raise SolverError(f"There is no dispatch to report for {outage.name}.")
        cut = self._before - values[self._cut]
        cut[np.abs(cut) < 1e-9] = 0.0
        setpoint_mw = values[state.converter]
        module_mw = share_between_modules(self.problem, outage, setpoint_mw)
        module_mw[self._soft] = values[self._modules]
        return CorrectiveAction(
            cost=outcome.cost,
            open=opened.copy(),
            setpoint_mw=setpoint_mw,
            module_mw=module_mw,
            gamma=nearest_gamma(self.problem, module_mw),
            dc_flow_mw=values[state.network.dc_flow],
            gen_cut_mw=cut[: grid.n_gen],
            load_cut_mw=cut[grid.n_gen : grid.n_gen + grid.n_bus],
            dc_load_cut_mw=cut[grid.n_gen + grid.n_bus :],
            proven=proven,
        )


def _span(*blocks: Ints) -> slice:
    """Columns that were added one after another, as a slice, which is quicker to index with."""
    columns = np.concatenate(blocks)
    assert (np.diff(columns) == 1).all()
    return slice(columns[0], columns[-1] + 1) if len(columns) else slice(0, 0)


def share_between_modules(problem: Problem, outage: Contingency, setpoint_mw: Floats) -> Floats:
    """Module powers on a whole bus: half each, or all on the survivor."""
    module_mw = np.outer(setpoint_mw, (0.5, 0.5) if problem.modular else (1.0, 0.0))
    if outage.module is not None:
        module_mw[outage.index, outage.module] = 0.0
        module_mw[outage.index, 1 - outage.module] = setpoint_mw[outage.index]
    return module_mw


def gamma_range(problem: Problem, module_mw: Floats) -> tuple[Floats, Floats]:
    """For each station, the lowest and highest γ that carry its modules' powers."""
    low, high = problem.converter_range_mw
    limit = np.where(module_mw > 0, high[:, None], -low[:, None])
    needed = np.minimum(np.abs(module_mw) / np.maximum(limit, 1e-9), 1.0) * (limit > 0)
    return needed[:, 0], 1 - needed[:, 1]


def nearest_gamma(problem: Problem, module_mw: Floats) -> Floats:
    """The γ nearest to one half that carries the modules' powers; 1 without modules."""
    lowest, highest = gamma_range(problem, module_mw)
    return np.minimum(np.maximum(0.5, lowest), highest) if problem.modular else np.ones(len(module_mw))
