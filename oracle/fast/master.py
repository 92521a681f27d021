"""The compact master problem (Model 2): the plan, and a state for each contingency added so far.

Each substation of each state is closed, open, free to choose, or ideal. Fixing couplers restricts the
problem and gives plans; ideal substations relax it and give lower bounds.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.lp.linear import INF, LinearModel, SolverError, Status, new_highs, set_options
from softsplit.oracle.lp.state import ANGLE_UNIT_RAD, State, add_network
from softsplit.oracle.plan import Plan
from softsplit.oracle.problem import Problem

CLOSED, OPEN, FREE, IDEAL = range(4)
#: In a vector of sections: the master chooses.
UNASSIGNED = -1
_CUT_SHORT = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
_NO_SOLUTION = (Status.kInfeasible, Status.kUnboundedOrInfeasible, Status.kObjectiveBound)
# Plans come from local search, so the solver's own heuristics and restarts only cost time.
_OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_BINDING = 0.01  # $/MW
_LONG_LP_ROWS = 5000  # larger LPs are worth polling for Ctrl-C
_PIVOTS_PER_NODE = 80


@dataclass(frozen=True, eq=False)
class MasterResult:
    """A valid lower bound on this master (infinite if it is infeasible), and its best solution, if any."""

    bound: float
    finished: bool
    objective: float = INF
    values: Floats | None = None


class Master:
    """A master problem that can grow between solves. `section` may hold `UNASSIGNED` entries."""

    def __init__(self, problem: Problem, section: Ints, deadline: Deadline) -> None:
        self.problem, self.section, self.deadline = problem, section, deadline
        self.model = model = LinearModel()
        self.highs = new_highs(**_OPTIONS)
        self.substation_models: dict[int, Ints] = {}
        self.coupler: dict[int, dict[int, int]] = {}
        self.ideal_angles: dict[tuple[int, int], Ints] = {}
        self.cost_row: dict[int, int] = {}
        self._state_rows: dict[int, slice] = {}
        self._on_second: dict[int, int] = {}
        grid = problem.grid
        self.gen = model.add_columns(grid.n_gen, grid.gen_min_mw, grid.gen_max_mw)
        self.setpoint = model.add_columns(grid.n_converter, grid.converter_min_mw, grid.converter_max_mw)
        self.security = int(model.add_columns(1, 0, INF, cost=1)[0])
        self.demand = model.add_columns(grid.n_bus, grid.demand_mw, grid.demand_mw)
        dc_load = model.add_columns(grid.n_dc_bus, grid.dc_load_mw, grid.dc_load_mw)
        self.network = add_network(model, grid, self.gen, self.demand, self.setpoint, dc_load)
        self._price_generation()
        self._consumers = np.flatnonzero(grid.gen_min_mw < 0)
        self._intake: Ints | None = None

    def _price_generation(self) -> None:
        """Linear costs go in the objective; a curve gets a column above all its segments (eq. 6a)."""
        grid, model = self.problem.grid, self.model
        curved = np.bincount(grid.segment_gen, minlength=grid.n_gen) > 1
        linear = ~curved[grid.segment_gen]
        model.cost[self.gen[grid.segment_gen[linear]]] = grid.segment_slope[linear]
        model.add_columns(1, 1, 1, cost=grid.segment_intercept[linear].sum())
        above = self.gen_priced = self.gen.copy()
        above[curved] = model.add_columns(int(curved.sum()), -INF, INF, cost=1)
        gens = grid.segment_gen[~linear]
        terms = (1, above[gens]), (-grid.segment_slope[~linear], self.gen[gens])
        model.add_rows(len(gens), grid.segment_intercept[~linear], INF, *terms)

    def _planned_intake(self) -> Ints:
        """For each unit that can consume, a column for how much it does. It cannot produce as well."""
        if self._intake is None:
            grid, model, units = self.problem.grid, self.model, self._consumers
            low, high = grid.gen_min_mw[units], np.maximum(grid.gen_max_mw[units], 0)
            self._intake = intake = model.add_columns(len(units), 0, -low)
            model.add_rows(len(units), 0, high, (1, self.gen[units]), (1, intake))
            both = high > 0
            count = int(both.sum())
            consuming = model.add_columns(count, 0, 1, integer=True)
            model.add_rows(count, -INF, 0, (1, intake[both]), (low[both], consuming))
            model.add_rows(
                count, -INF, high[both], (1, self.gen[units[both]]), (1, intake[both]), (high[both], consuming)
            )
        return self._intake

    def add_state(self, contingency: int, substation_models: Ints) -> None:
        """Add a contingency, whose cost bounds Γ (eq. 6f)."""
        problem, model = self.problem, self.model
        outage = problem.contingencies[contingency]
        first_row = model.n_rows
        state = State(model, problem, self.setpoint)
        self.substation_models[contingency], self.coupler[contingency] = substation_models, {}
        if outage.kind == "line":
            state.allow_line_outage(outage.index)
        for substation in np.flatnonzero(substation_models != CLOSED).tolist():
            self._add_substation(state, contingency, substation)
        columns, low, high = state.outage_bounds(outage)
        model.lower[columns], model.upper[columns] = low, high
        if problem.max_open is not None and self.coupler[contingency]:
            row = model.add_rows(1, -INF, problem.max_open - (substation_models == OPEN).sum())
            model.add_terms(row, 1, list(self.coupler[contingency].values()))
        self._price_state(state, contingency)
        self._state_rows[contingency] = slice(first_row, model.n_rows)

    def _add_substation(self, state: State, contingency: int, substation: int) -> None:
        if self.substation_models[contingency][substation] == IDEAL:
            self.ideal_angles[contingency, substation] = state.add_ideal(substation)
        else:
            self._add_switching(state, contingency, substation)

    def _price_state(self, state: State, contingency: int) -> None:
        """Generators only move towards zero (eq. 6h); add up what the moves cost."""
        problem, model, grid = self.problem, self.model, self.problem.grid
        loads = np.concatenate([grid.demand_mw, grid.dc_load_mw])
        price = np.where(loads > 0, problem.shed_price, -problem.curtail_price)
        scale = max(problem.shed_price, problem.curtail_price, 1.0) ** 0.5
        row = model.add_rows(1, price @ loads / scale, INF)
        model.add_terms(row, price / scale, np.concatenate([state.demand, state.dc_load]))
        model.add_terms(row, -problem.redispatch_price / scale, np.concatenate([state.up, state.down]))
        curtailed = model.add_rows(grid.n_gen, 0, INF, (1, self.gen), (-1, state.gen))
        model.add_terms(row, -problem.curtail_price / scale, self.gen)
        model.add_terms(row, problem.curtail_price / scale, state.gen)
        if len(units := self._consumers):
            shed = model.add_columns(len(units), 0, -grid.gen_min_mw[units])
            model.add_terms(curtailed[units], 1, shed)
            model.add_terms(row, -(problem.shed_price + problem.curtail_price) / scale, shed)
            intake = self._planned_intake()
            model.add_rows(len(units), 0, INF, (1, intake), (-1, shed))
            model.add_rows(len(units), 0, INF, (1, state.gen[units]), (1, intake), (-1, shed))
        model.add_terms(row, 1 / scale, self.security)
        self.cost_row[contingency] = int(row[0])

    def _add_switching(self, state: State, contingency: int, substation: int) -> None:
        """An exact substation: its coupler (eqs. 2a-2c), and its sections if unassigned (eqs. 1a-1e)."""
        problem, model = self.problem, self.model
        outage = problem.contingencies[contingency]
        coupler_flow, balance = state.add_coupler(substation)
        limit = problem.max_angle_rad / ANGLE_UNIT_RAD
        angle = int(model.add_columns(1, -limit, limit)[0])
        free = self.substation_models[contingency][substation] == FREE
        is_open = int(model.add_columns(1, 0 if free else 1, 1, integer=free)[0])
        sections = [[0.0, 0.0], [0.0, 0.0]]  # the least and most that each section can inject
        for converter in problem.soft_converters[substation].tolist():
            for reach in sections:
                reach[0] += problem.converter_range_mw[0][converter]
                reach[1] += problem.converter_range_mw[1][converter]
        offsets = [angle]
        for member in problem.members[substation].tolist():
            element = problem.elements[member]
            if outage.removes(element):
                continue
            sign, column = state.injection(element)
            if element.is_end:
                low, high = -problem.flow_bound_mw[element.index], problem.flow_bound_mw[element.index]
            else:
                low, high = sorted((sign * model.lower[column], sign * model.upper[column]))
            for number, reach in enumerate(sections):
                if self.section[member] != 1 - number:
                    reach[0], reach[1] = reach[0] + low, reach[1] + high
            if self.section[member] == 1:
                model.add_terms(balance, sign, column)
                state.shift_end(element, 1, angle)
            elif self.section[member] == UNASSIGNED:
                model.add_terms(balance, 1, self._product(member, sign, column, low, high))
                if element.is_end:
                    offsets.append(self._product(member, 1, angle, -limit, limit))
                    state.shift_end(element, 1, offsets[-1])
        if free:
            self.coupler[contingency][substation] = is_open
            for side in (1, -1):
                model.add_rows(len(offsets), -INF, 0, (side, offsets), (-limit, is_open))
            most, least = min(sections[1][1], -sections[0][0]), max(sections[1][0], -sections[0][1])
            model.add_rows(2, -INF, [most, -least], ([1, -1], coupler_flow), ([most, -least], is_open))
        else:
            model.lower[coupler_flow] = model.upper[coupler_flow] = 0

    def _product(self, member: int, sign: float, column: int, low: float, high: float) -> int:
        """A column that equals sign × column, between low and high, if the element is on section 2, or else 0."""
        model = self.model
        if member not in self._on_second:
            self._on_second[member] = int(model.add_columns(1, 0, 1, integer=True)[0])
        product = int(model.add_columns(1, low, high)[0])
        terms = ((1, product), ([-low, -high, -high, -low], self._on_second[member]), ([0, 0, -sign, -sign], column))
        model.add_rows(4, [0, -INF, -high, -INF], [INF, 0, INF, -low], *terms)
        return product

    def spend(self, pivots: int) -> None:
        """Count a solve towards the deadline's measure of effort."""
        self.deadline.spend(self.model.n_rows * (pivots + 30) + 20_000)

    def solve(self, *, cutoff: float = INF, gap: float = 1e-7, effort: float = INF) -> MasterResult:
        """Solve. A MILP looks only below `cutoff`, and ends at a relative `gap` or after so much `effort`."""
        highs = self.model.send(self.highs)
        mixed = len(self.model.integers) > 0
        nodes = int(min(1 + effort / (self.model.n_rows * _PIVOTS_PER_NODE), 2**31 - 1))
        set_options(highs, objective_bound=cutoff if mixed else INF, mip_rel_gap=gap, mip_max_nodes=nodes)
        last_resort = {"random_seed": 1, "mip_feasibility_tolerance": 1e-6} if mixed else {"solver": "ipm"}
        retries: list[dict[str, Any]] = [{}, {"presolve": "off"}, {"presolve": "on", **last_resort}]
        for retry in retries:
            if retry:
                highs.clearSolver()
            # An LP's time limit counts all runs of one solver object, a MILP's only the present one.
            set_options(highs, time_limit=self.deadline.remaining + (0 if mixed else highs.getRunTime()), **retry)
            status = self._run(mixed)
            if status == Status.kOptimal or status in _CUT_SHORT or status in _NO_SOLUTION:
                break
        else:
            raise SolverError(f"HiGHS ended a master problem with status {status.name}, also on other settings.")
        if status in _NO_SOLUTION:
            return MasterResult(cutoff if mixed else INF, finished=True)
        info, finished = highs.getInfo(), status == Status.kOptimal
        bound = min(info.mip_dual_bound, cutoff) if mixed else info.objective_function_value if finished else -INF
        if not (finished or (mixed and info.primal_solution_status == highspy.kSolutionStatusFeasible)):
            return MasterResult(bound, finished)
        return MasterResult(bound, finished, info.objective_function_value, np.array(highs.getSolution().col_value))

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
        """The plan in a solution. Sections that the master had no reason to choose come from `fallback`."""
        grid = self.problem.grid
        section = np.where(self.section == UNASSIGNED, fallback, self.section)
        section[list(self._on_second)] = np.round(values[list(self._on_second.values())])
        gen_mw = np.clip(values[self.gen], grid.gen_min_mw, grid.gen_max_mw)
        return Plan(gen_mw, np.clip(values[self.setpoint], grid.converter_min_mw, grid.converter_max_mw), section)

    def opened(self, values: Floats) -> dict[int, Bools]:
        """The open couplers in a solution, by contingency."""
        opened = {
            contingency: substation_models == OPEN for contingency, substation_models in self.substation_models.items()
        }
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
        return [contingency for contingency, rows in self._state_rows.items() if duals[rows].max() > _BINDING]


def open_sections(problem: Problem) -> Ints:
    """Leave every section to the master, but for one element per substation whose sections are alike."""
    section = np.full(len(problem.elements), UNASSIGNED)
    failing = {(outage.index, outage.module) for outage in problem.contingencies if outage.module is not None}
    for members, converters in zip(problem.members, problem.soft_converters, strict=True):
        if all(((converter, 0) in failing) == ((converter, 1) in failing) for converter in converters.tolist()):
            section[members[:1]] = 0
    return section
