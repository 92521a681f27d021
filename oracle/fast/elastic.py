"""A small master on fixed topologies, in which a limit may be broken at a price.

Its states have no AC network. A limit joins as a row of distribution factors once a solution breaks it, so the LP
is quick to write again for another topology. It only guides a search: no bound rests on it, and its plans are checked.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.overloads import ShortTermLimits
from softsplit.oracle.fast.splits import NO_EXCESS, SplitStates, grid_factors
from softsplit.oracle.lp.first_stage import FirstStage
from softsplit.oracle.lp.linear import DEVEX, INF, Status, checked, new_highs, set_options
from softsplit.oracle.lp.state import CopperPlateState
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow

#: So many of a state's worst overloads join at once. Relieving those usually relieves the rest.
_ADDED_AT_ONCE = 4
#: Charged in $ per MW that a state moves, so that one with money to spare leaves the plan as it is.
_TIE_PRICE = 0.01
#: Smaller distribution factors are left out.
_SMALLEST_FACTOR = 1e-8
#: A solve that takes more pivots than this for each row has stalled, and is given up.
_PIVOTS_PER_ROW = 10
#: What a run costs beside its pivots, for each entry of the matrix, in the deadline's measure of effort.
_EFFORT_PER_ENTRY = 12
_OPTIONS = {"solve_relaxation": True, "presolve": "off", "parallel": "off", "simplex_dual_edge_weight_strategy": DEVEX}


@dataclass(frozen=True, eq=False)
class ElasticSolution:
    """One solution. Its arrays have a row for each state.

    Attributes:
        plan: The plan.
        security: Γ, in $.
        cost: The plan's four costs, without the price of any excess.
        secure_cost: About what a plan on this topology costs if it breaks no limit, and seldom more.
        injections: What each state injects.
        excess: By how much each quantity is above its limit.
        missing_costs: The overload costs that `cost` lacks, as `ShortTermLimits` gives them.
    """

    plan: Plan
    security: float
    cost: float
    secure_cost: float
    injections: Floats
    excess: Floats
    missing_costs: Floats = field(default_factory=lambda: np.zeros(0))


class ElasticMaster(FirstStage):
    """The master of some contingencies. `load` a topology, and then `solve`.

    Args:
        problem: The study.
        contingencies: The positions of its states.
        watched: By state and quantity, the limits that are likely to bind. Those that join are marked in it.
        deadline: Ends a solve, and counts its effort.
        section: The sections that tell what a bus-bar fault loses. By default the study's first.
        short_term_pairs: The short-term limits that it prices.

    Attributes:
        short_term: Those limits. Any that are added count only in a new master.
    """

    def __init__(
        self,
        problem: Problem,
        contingencies: list[int],
        watched: Bools,
        deadline: Deadline,
        section: Ints | None = None,
        short_term_pairs: Iterable[tuple[int, int]] = (),
    ) -> None:
        super().__init__(problem)
        model = self.model
        self._watched = watched
        self._deadline = deadline
        self._factors = grid_factors(problem)
        self._section = problem.first_section() if section is None else section
        self.short_term = ShortTermLimits(model, problem, self.network.flow, short_term_pairs)
        # Columns that `load` fixes, if they have a price: whether each element is moved, and each coupler open.
        self._is_moved = model.add_columns(len(problem.elements) if problem.move_price else 0, 0, 0, problem.move_price)
        self._is_open: list[int] = []
        self._priced = np.flatnonzero(model.cost)
        self._price = model.cost[self._priced]
        self._cost_row = int(model.add_rows(1, -INF, INF)[0])
        model.add_terms(self._cost_row, self._price, self._priced)
        self._nothing = model.add_column(0, 0)
        columns = [self._add_state(contingency) for contingency in contingencies]
        self._columns = np.array(columns, np.int32).reshape(len(columns), len(self._factors.bus))
        self._is_ever_used = (model.lower[self._columns] != 0) | (model.upper[self._columns] != 0)

        self._highs = model.send(new_highs(**_OPTIONS), head_start=True)
        self._without_limits = self._highs.getLp()
        # The state and the quantity of each limit in the LP, in the order of their rows.
        self._limits = np.argwhere(watched)
        # The basis that the next topology starts from, and how many of the limits it covers.
        self._basis = self._highs.getBasis()
        self._limits_in_basis = 0

    def _add_state(self, contingency: int) -> Ints:
        """Add a state, and return the columns of its injections."""
        problem = self.problem
        model = self.model
        outage = problem.on_layout(problem.contingencies[contingency], self._section)
        state = CopperPlateState(model, problem, self.setpoint, [outage])
        if problem.droop:
            state.add_droop(outage)
        second_module = np.full(problem.grid.n_converter, self._nothing)
        for converter in np.concatenate(problem.soft_converters).tolist():
            second_module[converter] = state.add_modules(converter)[1]
        state.take_out(outage)
        is_open = model.add_columns(problem.n_couplers if problem.switch_price else 0, 0, 0).tolist()
        self._is_open += is_open
        self.price_state(state, contingency, dict(enumerate(is_open)))
        self._break_ties(state)

        columns = np.concatenate([state.output, state.converter, state.demand, second_module])
        island = power_flow(problem.grid).islands_without(outage.losses.branches)
        if island.max() > problem.grid.island.max():
            balance = model.add_rows(island.max() + 1, 0, 0)
            model.add_terms(balance[island[self._factors.bus]], self._factors.sign, columns)
        return columns

    def _break_ties(self, state: CopperPlateState) -> None:
        grid = self.problem.grid
        cost = self.model.cost
        cost[state.demand] = -_TIE_PRICE * np.sign(grid.demand_mw)
        cost[np.concatenate([state.up, state.down, state.reserve])] = _TIE_PRICE
        # Curtailment is often free. A different price for each unit saves a third of the pivots.
        curtailing = _TIE_PRICE * np.linspace(0.5, 1.0, grid.n_gen)
        cost[self.gen] += curtailing
        cost[state.gen] = -curtailing

    def load(self, topology: SplitStates, prices: Floats) -> None:
        """Write the limits for a topology. `prices` are in $ per unit of excess, by state and quantity."""
        self._topology = topology
        self._prices = prices
        self._breaks, compliance = topology.compliance(topology.broken)
        # By state and break, the angle across it: a weighted sum of the injections, and what phase shifters add.
        self._angle_weights = compliance @ topology.by_injection[self._breaks]
        self._unloaded_angle = np.einsum("sab,sb->sa", compliance, topology.unloaded_mw[self._breaks])
        checked(self._highs.passModel(self._without_limits))
        self._fix(self._is_moved, self.problem.moved(topology.section))
        self._fix(np.array(self._is_open), topology.opened.ravel())
        self._write(self._limits[: self._limits_in_basis])
        checked(self._highs.setBasis(self._basis))
        self._write(self._limits[self._limits_in_basis :])

    def _fix(self, columns: Ints, flags: Bools) -> None:
        if len(columns):
            values = flags.astype(float)
            checked(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values))

    def _write(self, limits: Ints) -> None:
        """A row for each limit, with one column for an excess upwards and one for an excess downwards."""
        if not len(limits):
            return
        highs = self._highs
        states, quantities = limits.T
        weights, unloaded = self._as_sums_of_injections(states, quantities)
        rows, injections = np.nonzero((np.abs(weights) > _SMALLEST_FACTOR) & self._is_ever_used[states])
        starts = np.searchsorted(rows, np.arange(len(limits))).astype(np.int32)
        entries = (len(rows), starts, self._columns[states[rows], injections], weights[rows, injections])
        highest = self._factors.limit[quantities]
        new_rows = highs.getNumRow() + np.arange(len(limits), dtype=np.int32)
        checked(highs.addRows(len(limits), -highest - unloaded, highest - unloaded, *entries))

        count = 2 * len(limits)
        price = np.repeat(self._prices[states, quantities], 2)
        entries = (count, np.arange(count, dtype=np.int32), np.repeat(new_rows, 2), np.tile([1.0, -1.0], len(limits)))
        checked(highs.addCols(count, price, np.zeros(count), np.full(count, INF), *entries))

    def _as_sums_of_injections(self, states: Ints, quantities: Ints) -> tuple[Floats, Floats]:
        """For one quantity of each of some states, the weight of each injection in it, and its value without any."""
        response = self._topology.response[self._breaks[states], quantities[:, None]]
        weights = np.einsum("rb,rbi->ri", response, self._angle_weights[states])
        unloaded = (response * self._unloaded_angle[states]).sum(axis=1)
        for row in np.flatnonzero(quantities < self.problem.grid.n_branch).tolist():
            weights[row] += self._factors.by_injection(quantities[row])
            unloaded[row] += self._factors.unloaded_mw[quantities[row]]
        return weights, unloaded

    def solve(self, most: float = INF) -> ElasticSolution | None:
        """The cheapest solution, its excess included, whose plan costs at most so many $. None if it finds none."""
        checked(self._highs.changeRowBounds(self._cost_row, -INF, most))
        while self._run():
            solution = self._read(self._highs.getSolution())
            joining = self._worst_unwatched(solution.excess)
            if not len(joining):
                return solution
            self._watched[tuple(joining.T)] = True
            self._limits = np.concatenate([self._limits, joining])
            self._write(joining)
        return None

    def keep_basis(self) -> None:
        """Start the next topology from where the last solve ended."""
        self._basis = self._highs.getBasis()
        self._limits_in_basis = len(self._limits)

    def _run(self) -> bool:
        """Solve, and if a basis from another topology leads nowhere, once more from nothing. True if optimal."""
        highs = self._highs
        for _ in range(2):
            seconds = highs.getRunTime() + self._deadline.remaining
            set_options(highs, time_limit=seconds, simplex_iteration_limit=_PIVOTS_PER_ROW * highs.getNumRow())
            highs.run()
            pivots = max(highs.getInfo().simplex_iteration_count, 0)
            self._deadline.spend(_EFFORT_PER_ENTRY * highs.getNumNz() + pivots * highs.getNumRow())
            if highs.getModelStatus() == Status.kOptimal:
                return True
            highs.clearSolver()
        return False

    def _read(self, solution: Any) -> ElasticSolution:
        values = np.array(solution.col_value)
        injections = values[self._columns]
        excess = self._topology.excess(injections)
        excess[excess < NO_EXCESS] = 0.0
        cost = float(self._price @ values[self._priced])
        # The price of the excess falls ever more slowly as the plan may cost more, so its tangent reaches zero first.
        slope = 1 + abs(solution.row_dual[self._cost_row])
        secure_cost = cost + float((excess * self._prices).sum()) / slope
        plan = self.dispatch(values, self._topology.section.copy())
        missing_costs = self.short_term.missing_costs(values)
        return ElasticSolution(plan, values[self.security], cost, secure_cost, injections, excess, missing_costs)

    def _worst_unwatched(self, excess: Floats) -> Ints:
        excess = np.where(self._watched, 0.0, excess)
        worst = np.sort(excess, axis=1)[:, -_ADDED_AT_ONCE:]
        return np.argwhere((excess > 0) & (excess >= worst[:, :1]))
