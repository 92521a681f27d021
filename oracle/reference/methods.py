"""The reference methods, on the Pyomo model: Model 1 in one piece, and the paper's Algorithm 1."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan, priced
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan, Plan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import SMALLEST_GAP, Progress
from softsplit.oracle.network.powerflow import intact_flow_mw
from softsplit.oracle.network.short_term import overloads_mw
from softsplit.oracle.reference.formulation import add_contingency, build_master, build_subproblem
from softsplit.oracle.reference.overloads import add_overloads
from softsplit.oracle.reference.pyomo_solver import run

#: A subproblem's cost is an upper bound's part, so it is solved far below any gap that a study asks for.
_SUBPROBLEM_GAP = 1e-8
#: The shares of the study's gap that the solver gets. Its plan is priced again, and a master's is not yet checked.
_EXTENSIVE_GAP_SHARE = 0.9
_MASTER_GAP_SHARE = 0.5
_LOST_IN_ROUNDING = "The solver's sections and couplers have no dispatch once they are rounded."


def solve_extensive(problem: Problem, progress: Progress, solver: str) -> None:
    """Give the solver every contingency at once."""
    model = build_master(problem, [], progress.unavoidable)
    everything = range(len(problem.contingencies))
    for contingency in everything:
        if progress.deadline():
            return
        add_contingency(model, problem, contingency)
        if contingency in model.overload_cost:
            add_overloads(model, problem, contingency)
    result = run(model, solver, _EXTENSIVE_GAP_SHARE * max(progress.gap, SMALLEST_GAP), progress.deadline.remaining)
    candidate = None
    binding = list(everything)
    if result.objective < INF:
        plan, opened, binding = _read_plan(problem, model)
        candidate = check_plan(problem, plan, 0.0, opened, lambda: False)
    progress.record("extensive form", lower=result.bound + progress.unavoidable, candidate=candidate, active=binding)


def solve_paper(problem: Problem, progress: Progress, solver: str, executor: Executor) -> None:
    """Algorithm 1, with three repairs.

    Subproblems also fix the converter set-points. The upper bound is the best so far of generation cost plus
    the worst of all contingencies, the master's included. The lower bound is the master's dual bound.
    """
    deadline = progress.deadline
    everything = range(len(problem.contingencies))
    executor.start()
    model = build_master(problem, [], progress.unavoidable)
    while not progress.done:
        result = run(model, solver, _MASTER_GAP_SHARE * max(progress.gap, SMALLEST_GAP), deadline.remaining)
        progress.record("master", lower=result.bound + progress.unavoidable, active=model.after)
        if progress.done or not result.finished:
            return
        plan = _read_plan(problem, model)[0]
        answers = list(executor.map(partial(solve_subproblem, problem, plan, solver, deadline), everything, deadline))
        if len(answers) < len(everything) or deadline():
            return
        costs = np.array([cost for cost, _ in answers])
        opened = np.array([couplers for _, couplers in answers], bool).reshape(len(costs), problem.n_switches)
        checked = priced(problem, plan, opened, costs)
        progress.record("subproblems", candidate=checked)
        if progress.done or not _grow_master(model, problem, checked):
            return


def _grow_master(model: pyo.ConcreteModel, problem: Problem, checked: CheckedPlan) -> bool:
    """Add the dearest contingency, or under `sum` each that costs anything, and all overloads, if any is left."""
    costs = checked.costs
    outside = [contingency for contingency in range(len(costs)) if contingency not in model.after]
    added = sorted(outside, key=lambda contingency: -costs[contingency])[:1]
    if problem.objective == "sum":
        added = [contingency for contingency in outside if costs[contingency] > tolerated(0.0)] or added
    for contingency in added:
        add_contingency(model, problem, contingency)

    overloaded = set()
    if checked.overload_cost:
        flow_mw = intact_flow_mw(problem, checked.plan.injections(problem.grid))
        overloaded = {contingency for contingency, _ in overloads_mw(problem, flow_mw)} - set(model.before_action)
    for contingency in sorted(overloaded):
        add_overloads(model, problem, contingency)
    return bool(added or overloaded)


def solve_subproblem(
    problem: Problem, plan: Plan, solver: str, deadline: Deadline, contingency: int
) -> tuple[float, Bools]:
    """The cost and the open couplers of one contingency's MILP; infinite if it has no solution."""
    model = build_subproblem(problem, plan, contingency)
    result = run(model, solver, _SUBPROBLEM_GAP, deadline.remaining)
    return max(result.objective, 0.0), _opened(problem, model.state) & (result.objective < INF)


def _opened(problem: Problem, state: pyo.Block) -> Bools:
    values = [state.closed[s].value for s in range(problem.n_switches)]
    return np.array([value is not None and value < 0.5 for value in values], dtype=bool)


def _read_plan(problem: Problem, model: pyo.ConcreteModel) -> tuple[Plan, Bools, list[int]]:
    """The master's plan, couplers and binding contingencies.

    A solver's rounded outputs can make a tight subproblem look infeasible, and the algorithm loop. So only
    the binaries are read, and the master's LP is solved again on them.
    """
    section = np.array([round(model.connected[e, 1].value or 0) for e in range(len(problem.elements))], np.int64)
    opened = np.zeros((len(problem.contingencies), problem.n_switches), dtype=bool)
    for contingency, state in model.after.items():
        opened[contingency] = _opened(problem, state)
    if not _has_the_papers_costs(problem):
        return _solve_with_fixed_binaries(problem, model, section), opened, list(model.after)
    master = Master(problem, section, Deadline())
    for contingency in model.after:
        master.add_state(contingency, opened[contingency].astype(int))
    values = master.solve().values
    if values is None:
        raise SolverError(_LOST_IN_ROUNDING)
    return master.plan(values, section), opened, master.binding()


def _has_the_papers_costs(problem: Problem) -> bool:
    """Whether a compact master with fixed couplers is the same LP. Its duals then tell which contingencies bind."""
    is_priced = problem.objective == "sum" or problem.short_term_rating is not None or problem.switch_price
    return not (is_priced or problem.has_busbar_faults or problem.gamma != "free")


def _solve_with_fixed_binaries(problem: Problem, model: pyo.ConcreteModel, section: Ints) -> Plan:
    """The plan at full precision, from HiGHS on the Pyomo model itself."""
    binaries = [each for each in model.component_data_objects(pyo.Var) if each.is_binary() and each.value is not None]
    for binary in binaries:
        binary.fix(round(binary.value))
    result = run(model, "highs", _SUBPROBLEM_GAP, INF)
    for binary in binaries:
        binary.unfix()
    if result.objective == INF:
        raise SolverError(_LOST_IN_ROUNDING)
    grid = problem.grid
    gen_mw = [model.produced_mw[g].value - model.consumed_mw[g].value for g in range(grid.n_gen)]
    setpoint_mw = [setpoint.value for setpoint in model.setpoint_mw.values()]
    shift_deg = np.clip([shift.value for shift in model.shift_deg.values()], *problem.shift_range_deg)
    return Plan(
        np.clip(gen_mw, grid.gen_min_mw, grid.gen_max_mw),
        np.clip(setpoint_mw, grid.converter_min_mw, grid.converter_max_mw),
        section,
        shift_deg=shift_deg if problem.phase_shifters else None,
    )
