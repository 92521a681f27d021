"""The reference methods, on the Pyomo model: Model 1 in one piece, and the paper's Algorithm 1."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from softsplit.cases.columns import Bools
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import SMALLEST_GAP, Progress
from softsplit.oracle.reference.formulation import add_contingency, build_master, build_subproblem
from softsplit.oracle.reference.pyomo_solver import run

#: A subproblem's cost is an upper bound's part, so it is solved far below any gap that a study asks for.
_SUBPROBLEM_GAP = 1e-8
#: The shares of the study's gap that the solver gets. Its plan is priced again, and a master's is not yet checked.
_EXTENSIVE_GAP_SHARE = 0.9
_MASTER_GAP_SHARE = 0.5


def solve_extensive(problem: Problem, progress: Progress, solver: str) -> None:
    """Give the solver every contingency at once."""
    model = build_master(problem, [])
    everything = range(len(problem.contingencies))
    for contingency in everything:
        if progress.deadline():
            return
        add_contingency(model, problem, contingency)
    result = run(model, solver, _EXTENSIVE_GAP_SHARE * max(progress.gap, SMALLEST_GAP), progress.deadline.remaining)
    candidate = None
    binding = list(everything)
    if result.objective < INF:
        plan, opened, binding = _read_plan(problem, model)
        candidate = check_plan(problem, plan, 0.0, opened, lambda: False)
    progress.record("extensive form", lower=result.bound, candidate=candidate, active=binding)


def solve_paper(problem: Problem, progress: Progress, solver: str, executor: Executor) -> None:
    """Algorithm 1, with three repairs.

    Subproblems also fix the converter set-points. The upper bound is the best so far of generation cost plus
    the worst of all contingencies, the master's included. The lower bound is the master's dual bound.
    """
    deadline = progress.deadline
    everything = range(len(problem.contingencies))
    executor.start()
    model = build_master(problem, [])
    while not progress.done:
        result = run(model, solver, _MASTER_GAP_SHARE * max(progress.gap, SMALLEST_GAP), deadline.remaining)
        progress.record("master", lower=result.bound, active=model.after)
        if progress.done or not result.finished:
            return
        plan = _read_plan(problem, model)[0]
        answers = list(executor.map(partial(solve_subproblem, problem, plan, solver, deadline), everything, deadline))
        if len(answers) < len(everything) or deadline():
            return
        costs = np.array([cost for cost, _ in answers])
        opened = np.array([couplers for _, couplers in answers], bool).reshape(len(costs), problem.n_couplers)
        generation_cost = float(problem.grid.generation_costs(plan.gen_mw).sum())
        progress.record("subproblems", candidate=CheckedPlan(plan, generation_cost, opened, costs))
        outside = [contingency for contingency in everything if contingency not in model.after]
        if progress.done or not outside:
            return
        add_contingency(model, problem, max(outside, key=lambda contingency: costs[contingency]))


def solve_subproblem(
    problem: Problem, plan: Plan, solver: str, deadline: Deadline, contingency: int
) -> tuple[float, Bools]:
    """The cost and the open couplers of one contingency's MILP; infinite if it has no solution."""
    model = build_subproblem(problem, plan, contingency)
    result = run(model, solver, _SUBPROBLEM_GAP, deadline.remaining)
    return max(result.objective, 0.0), _opened(problem, model.state) & (result.objective < INF)


def _opened(problem: Problem, state: pyo.Block) -> Bools:
    values = [state.closed[s].value for s in range(problem.n_couplers)]
    return np.array([value is not None and value < 0.5 for value in values], dtype=bool)


def _read_plan(problem: Problem, model: pyo.ConcreteModel) -> tuple[Plan, Bools, list[int]]:
    """The master's plan, couplers and binding contingencies.

    A solver's rounded outputs can make a tight subproblem look infeasible, and the algorithm loop. So only
    the binaries are read, and the master's LP is solved again on them.
    """
    section = np.array([round(model.connected[e, 1].value or 0) for e in range(len(problem.elements))], np.int64)
    opened = np.zeros((len(problem.contingencies), problem.n_couplers), dtype=bool)
    master = Master(problem, section, Deadline())
    for contingency, state in model.after.items():
        opened[contingency] = _opened(problem, state)
        master.add_state(contingency, opened[contingency].astype(int))
    values = master.solve().values
    if values is None:
        raise SolverError("The solver's sections and couplers have no dispatch once they are rounded.")
    return master.plan(values, section), opened, master.binding()
