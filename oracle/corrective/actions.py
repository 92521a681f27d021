"""The corrective action of every contingency under a finished plan, and the solution that reports them."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import worth_sending
from softsplit.oracle.corrective.switching import CouplerChoice, best_couplers, without_needless
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.plan import CheckedPlan, CorrectiveAction
from softsplit.oracle.problem import Problem
from softsplit.oracle.progress import allowance, relative_gap
from softsplit.oracle.solution import Solution

#: Easy proofs come first. The last limit covers every search over 12 couplers.
_SOLVES_PER_PROOF = (50, 10_000)


def with_plan(solution: Solution, candidate: CheckedPlan, executor: Executor, deadline: Deadline) -> Solution:
    """The solution with a plan, its actions, and the figures that follow from them.

    Every contingency gets an action, whatever the time. The deadline only limits the search for the best one.
    """
    problem, plan = solution.problem, candidate.plan
    order = np.argsort(-candidate.costs, kind="stable").tolist()
    if worth_sending(problem, executor):
        shares = [order[i :: executor.workers] for i in range(executor.workers)]
        parts = executor.map(partial(_act, problem, candidate, deadline), shares)
        found = {contingency: action for part in parts for contingency, action in part.items()}
    else:
        found = _act(problem, candidate, deadline, order)
    actions = {outage.name: found[i] for i, outage in enumerate(problem.contingencies)}
    security = max((action.cost for action in actions.values()), default=0.0)
    objective, lower = candidate.generation_cost + security, solution.lower_bound
    if lower is not None and lower > objective + 10 * allowance(objective, 0.0):
        raise SolverError(f"The lower bound {lower} lies above the cost {objective} of a checked plan.")

    dispatcher = Dispatcher(problem, plan.section, plan.injections(problem.grid))
    intact = dispatcher.solve(None, dispatcher.closed)
    if intact.values is None or intact.cost > 10 * allowance(objective, 0.0):
        raise SolverError("The solver's plan does not hold before any contingency.")
    return dataclasses.replace(
        solution,
        objective=objective,
        lower_bound=None if lower is None else min(lower, objective),
        gap=None if lower is None else relative_gap(lower, objective),
        generation_cost=candidate.generation_cost,
        security_cost=security,
        worst_contingency=max(actions, key=lambda name: actions[name].cost) if security > 0 else None,
        plan=plan,
        dc_flow_mw=intact.values[dispatcher.state.network.dc_flow],
        actions=actions,
    )


def _act(
    problem: Problem, candidate: CheckedPlan, deadline: Deadline, order: Sequence[int]
) -> dict[int, CorrectiveAction]:
    dispatcher = Dispatcher(problem, candidate.plan.section, candidate.plan.injections(problem.grid))
    actions = {}
    for contingency in order:
        outage, opened = problem.contingencies[contingency], candidate.opened[contingency]
        choice = without_needless(dispatcher, outage, opened) if opened.any() else None
        actions[contingency] = _action(
            dispatcher, outage, choice or CouplerChoice(opened, 0.0, problem.open_limit == 0)
        )
    for max_solves, contingency in itertools.product(_SOLVES_PER_PROOF, order):
        outage, action = problem.contingencies[contingency], actions[contingency]
        if action.cost == 0 and not action.open.any():
            actions[contingency] = dataclasses.replace(action, proven=True)
        elif not (action.proven or deadline()):
            choice = best_couplers(dispatcher, outage, hints=[action.open], max_solves=max_solves, stop=deadline)
            same = (choice.opened == action.open).all()
            actions[contingency] = (
                dataclasses.replace(action, proven=choice.proven) if same else _action(dispatcher, outage, choice)
            )
    return actions


def _action(dispatcher: Dispatcher, outage: Contingency, choice: CouplerChoice) -> CorrectiveAction:
    return dispatcher.action(outage, choice.opened, dispatcher.solve(outage, choice.opened), choice.proven)
