"""The compact master problem (Model 2): the plan, and a state for each contingency added so far.

Each substation of each state is closed, open, free to choose, or ideal. Fixing couplers restricts the
problem and gives plans; ideal substations relax it and give lower bounds. The switchable lines follow the substations
in the same lists. An ideal one may take an angle and still carry power.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import UNASSIGNED, ExactSubstations, add_line_switch
from softsplit.oracle.fast.busbar_faults import faulted_substations, state_after
from softsplit.oracle.fast.overloads import ShortTermLimits
from softsplit.oracle.lp.first_stage import FirstStage
from softsplit.oracle.lp.linear import DEVEX, INF, INFEASIBLE, SolverError, Status, new_highs, set_options
from softsplit.oracle.lp.network import Network
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem

#: How a state models a substation. CLOSED and OPEN equal False and True, so a vector of couplers converts.
CLOSED, OPEN, FREE, IDEAL = range(4)

_FINISHED = (Status.kOptimal, Status.kObjectiveTarget)
_CUT_SHORT = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
_NO_SOLUTION = (*INFEASIBLE, Status.kObjectiveBound)
_OPTIONS = {
    # A binary that is 1e-6 off lets a big-M constraint leak enough MW to matter at 1000 $/MW.
    "mip_feasibility_tolerance": 1e-8,
    # Plans come from local search, so the solver's own heuristics and restarts only cost time.
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    # A big-M relaxation hardly moves until a whole substation is decided, so cuts and trial branchings tell little.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 2,
}
#: A state binds if one of its rows has a dual above this, in $/MW. Smaller ones come from breaking ties.
_BINDING_DUAL = 0.01
#: Larger LPs run long enough to be worth polling for Ctrl-C.
_LONG_LP_ROWS = 5000
_CHOOSE = -1  # leaves the pivoting rule to HiGHS
_MOST_NODES = 2**31 - 1  # HiGHS's largest integer

# Effort is counted in pivots × rows. These put the work that is no pivot into that measure.
_PIVOTS_PER_NODE = 80
_PIVOTS_PER_FACTORISATION = 30
_EFFORT_PER_CALL = 20_000


@dataclass(frozen=True, eq=False)
class MasterResult:
    """What a solve of a master established.

    Attributes:
        bound: A valid lower bound on this master in $; infinite if it is infeasible.
        finished: Whether the solver ran to its end.
        objective: The cost of its best solution, if it has one.
        values: That solution's columns.
    """

    bound: float
    finished: bool
    objective: float = INF
    values: Floats | None = None


class Master(FirstStage):
    """A master problem that can grow between solves. Its objective has all four costs of a plan.

    Args:
        problem: The study.
        section: Each element's section, or `UNASSIGNED` where the master chooses.
        deadline: Ends a solve, and counts its effort.
        short_term_pairs: The short-term limits to start with: the attribute of that name of an earlier master.

    Attributes:
        substation_models: For each contingency in the master, how it models each substation.
        coupler: By contingency and `FREE` substation, the column that is 1 if the coupler is open.
        ideal_angles: By contingency and `IDEAL` substation, the columns of its angles.
        cost_row: By contingency, the row in which its cost bounds Γ.
    """

    def __init__(
        self, problem: Problem, section: Ints, deadline: Deadline, short_term_pairs: Iterable[tuple[int, int]] = ()
    ) -> None:
        super().__init__(problem)
        self.section = section
        self.deadline = deadline
        self.highs = new_highs(**_OPTIONS)
        self.substation_models: dict[int, Ints] = {}
        self.coupler: dict[int, dict[int, int]] = {}
        self.ideal_angles: dict[tuple[int, int], Ints] = {}
        self.cost_row: dict[int, int] = {}
        self._state_rows: dict[int, slice] = {}
        self._networks: list[Network] = []
        self._exact = ExactSubstations(self.model, problem, section)
        self._short_term = ShortTermLimits(self.model, problem, self.network.flow, short_term_pairs)

    @property
    def short_term_pairs(self) -> list[tuple[int, int]]:
        """The contingency and the branch of each short-term limit that it has needed so far."""
        return self._short_term.pairs

    def add_state(self, contingency: int, substation_models: Ints) -> None:
        """Add a contingency, whose cost bounds Γ (eq. 6f), with each substation CLOSED, OPEN, FREE or IDEAL.

        A substation that loses a bus-bar loses its coupler too, so all but IDEAL mean CLOSED there. An IDEAL one has
        no sections to tell what is lost, unless the study fixes them, and the contingency then counts as free.
        """
        problem = self.problem
        first_row = self.model.n_rows
        models = substation_models.copy()
        faulted = np.array(faulted_substations(problem, contingency), np.int64)
        is_unknown = (models[faulted] == IDEAL) & (problem.fixed_section is None)
        models[faulted[~is_unknown]] = CLOSED
        self.substation_models[contingency] = models
        self.coupler[contingency] = {}
        for substation in np.flatnonzero(substation_models == IDEAL).tolist():
            self.ideal_angles[contingency, substation] = np.zeros(0, np.int64)
        if is_unknown.any():
            self.cost_row[contingency] = int(self.model.add_rows(1, 0, INF, (1, self.cost_column(contingency)))[0])
        else:
            self.cost_row[contingency] = self._add_priced_state(contingency)
        self._state_rows[contingency] = slice(first_row, self.model.n_rows)

    def _add_priced_state(self, contingency: int) -> int:
        """Add the grid after a contingency, and return the row of its cost."""
        problem = self.problem
        model = self.model
        models = self.substation_models[contingency]
        state, outage = state_after(model, problem, self.setpoint, problem.contingencies[contingency], self._exact)
        state.add_shifts(self.shift)
        is_open = {}
        for substation in np.flatnonzero(models != CLOSED).tolist():
            if (column := self._add_substation(state, contingency, substation)) is not None:
                is_open[substation] = column
        self.coupler[contingency] = {i: column for i, column in is_open.items() if models[i] == FREE}
        state.take_out(outage)
        if problem.max_open is not None and self.coupler[contingency]:
            row = model.add_rows(1, -INF, problem.max_open - (models == OPEN).sum())
            model.add_terms(row, 1, list(self.coupler[contingency].values()))
        self._networks.append(state.network)
        return self.price_state(state, contingency, is_open)

    def _add_substation(self, state: State, contingency: int, substation: int) -> int | None:
        """Add one that is not CLOSED. Unless it is IDEAL, return the column that is 1 if its coupler is open."""
        how = self.substation_models[contingency][substation]
        line = self.problem.switches[substation].branch
        if how == IDEAL:
            angles = state.add_ideal(substation) if line is None else state.add_line_angle(line)
            self.ideal_angles[contingency, substation] = angles
            return None
        if line is not None:
            return add_line_switch(state, line, free=how == FREE)
        outage = self.problem.on_layout(self.problem.contingencies[contingency], self.section)
        return self._exact.add(state, outage, substation, free=how == FREE)

    def spend(self, pivots: int) -> None:
        """Count a solve towards the deadline's measure of effort."""
        self.deadline.spend(self.model.n_rows * (pivots + _PIVOTS_PER_FACTORISATION) + _EFFORT_PER_CALL)

    def solve(
        self,
        *,
        cutoff: float = INF,
        gap: float = 1e-7,
        effort: float = INF,
        relaxed: bool = False,
        enough: float = -INF,
    ) -> MasterResult:
        """Solve, going on from the last basis if this is an LP.

        While a solution breaks short-term limits that the master lacks, those are added and it is solved again.

        Args:
            cutoff: A MILP looks only for solutions below this.
            gap: The relative gap at which a MILP ends.
            effort: The effort after which a MILP ends.
            relaxed: Let binaries take any value from 0 to 1.
            enough: A MILP ends at the first solution below this, such as one that meets a bound known already.
        """
        mixed = len(self.model.integers) > 0 and not relaxed
        set_options(self.highs, objective_target=enough if mixed else -INF)
        effort_before = self.deadline.effort
        bound = -INF
        while True:
            effort_left = max(effort - (self.deadline.effort - effort_before), 0.0)
            result = self._solve_once(mixed, cutoff, gap, effort_left)
            bound = max(bound, result.bound)
            missing_costs = np.zeros(0) if result.values is None else self._short_term.missing_costs(result.values)
            if not (result.finished and missing_costs.any()):
                return replace(result, bound=bound, objective=result.objective + float(missing_costs.sum()))
            self._short_term.add_dearest(missing_costs)

    def _solve_once(self, mixed: bool, cutoff: float, gap: float, effort: float) -> MasterResult:
        highs = self.model.send(self.highs, head_start=not mixed)
        nodes = int(min(1 + effort / (self.model.n_rows * _PIVOTS_PER_NODE), _MOST_NODES))
        set_options(highs, objective_bound=cutoff if mixed else INF, mip_rel_gap=gap, mip_max_nodes=nodes)
        # The default rule would first spend a solve for each row on its weights, whenever a state is added.
        set_options(highs, solve_relaxation=not mixed, simplex_dual_edge_weight_strategy=_CHOOSE if mixed else DEVEX)
        status = self._run_until_it_works(mixed)
        if status in _NO_SOLUTION:
            return MasterResult(cutoff if mixed else INF, finished=True)

        info = highs.getInfo()
        finished = status in _FINISHED
        if mixed:
            bound = min(info.mip_dual_bound, cutoff)
            has_solution = finished or info.primal_solution_status == highspy.kSolutionStatusFeasible
        else:
            bound = info.objective_function_value if finished else -INF
            has_solution = finished
        if not has_solution:
            return MasterResult(bound, finished)
        return MasterResult(bound, finished, info.objective_function_value, np.array(highs.getSolution().col_value))

    def _run_until_it_works(self, mixed: bool) -> Status:
        highs = self.highs
        last_resort = {"random_seed": 1, "mip_feasibility_tolerance": 1e-6} if mixed else {"solver": "ipm"}
        attempts: list[dict[str, Any]] = [{}, {"presolve": "off"}, {"presolve": "on", **last_resort}]
        for options in attempts:
            if options:
                highs.clearSolver()
            # An LP's time limit counts all runs of one solver object, a MILP's only the present one.
            set_options(highs, time_limit=self.deadline.remaining + (0 if mixed else highs.getRunTime()), **options)
            status = self._run(mixed)
            if status in _FINISHED or status in _CUT_SHORT or status in _NO_SOLUTION:
                return status
        raise SolverError(f"HiGHS ended a master problem with status {status.name}, also on other settings.")

    def _run(self, mixed: bool) -> Status:
        def poll(event: Any) -> None:
            event.interrupt(self.deadline())

        hook = self.highs.cbMipInterrupt if mixed else self.highs.cbSimplexInterrupt
        if mixed or self.model.n_rows > _LONG_LP_ROWS:
            hook.subscribe(poll)
        try:
            self.highs.run()
        finally:
            hook.clear()
        info = self.highs.getInfo()
        self.spend(max(info.simplex_iteration_count, info.mip_node_count * _PIVOTS_PER_NODE, 0))
        return self.highs.getModelStatus()

    def plan(self, values: Floats, fallback: Ints) -> Plan:
        """The plan in a solution. Sections that the master had no reason to choose come from `fallback`.

        If moves have a price, those elements stay at home, as the master has charged nothing for them.
        """
        if self.problem.move_price:
            fallback = self.problem.home_section
        section = np.where(self.section == UNASSIGNED, fallback, self.section)
        chosen = self._exact.on_second
        section[list(chosen)] = np.round(values[list(chosen.values())])
        return self.dispatch(values, section)

    def opened(self, values: Floats) -> dict[int, Bools]:
        """The open couplers in a solution, by contingency."""
        opened = {contingency: models == OPEN for contingency, models in self.substation_models.items()}
        for contingency, columns in self.coupler.items():
            opened[contingency][list(columns)] = values[list(columns.values())] > 0.5
        return opened

    def weights(self) -> dict[int, float]:
        """How much each contingency's cost bears on the last objective. A MILP gives all the same weight."""
        solution = self.highs.getSolution()
        duals = solution.row_dual if solution.dual_valid else np.ones(self.model.n_rows)
        return {contingency: abs(duals[row]) for contingency, row in self.cost_row.items()}

    def binding(self) -> list[int]:
        """The contingencies without which the last objective would be lower."""
        solution = self.highs.getSolution()
        if not solution.dual_valid:
            return list(self.substation_models)
        duals = np.abs(solution.row_dual)
        return [contingency for contingency, rows in self._state_rows.items() if duals[rows].max() > _BINDING_DUAL]
