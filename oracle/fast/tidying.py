"""A plan of the same cost that splits fewer substations.

A search leaves sections wherever they did no harm. Each split that is not needed makes the plan harder to read, and
doubles the choices that the proof of each final action has to rule out.
"""

import dataclasses

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.model.plan import CheckedPlan, tolerated
from softsplit.oracle.model.problem import Problem

#: The LPs that a contingency gets to find other couplers that serve it.
_MAX_SOLVES = 12


def with_fewer_splits(problem: Problem, checked: CheckedPlan, deadline: Deadline) -> CheckedPlan:
    """Put back on section 1 each substation that no contingency needs. The dispatch and Γ stay as they are."""
    if problem.fixed_section is not None:
        return checked
    enough = tolerated(checked.security_cost)
    for substation in np.argsort(checked.opened.sum(axis=0), kind="stable").tolist():
        checked = _without(problem, checked, substation, enough, deadline) or checked
    return checked


def _without(
    problem: Problem, checked: CheckedPlan, substation: int, enough: float, deadline: Deadline
) -> CheckedPlan | None:
    """The plan with a substation whole, or None if a contingency then costs more than `enough`, or time is up."""
    plan = dataclasses.replace(checked.plan, section=np.where(problem.owner == substation, 0, checked.plan.section))
    opened = checked.opened.copy()
    costs = checked.costs.copy()
    users = np.flatnonzero(opened[:, substation])
    opened[:, substation] = False
    dispatcher = None
    for contingency in users[np.argsort(-costs[users], kind="stable")].tolist():
        if deadline():
            return None
        dispatcher = dispatcher or lp_of_plan(problem, plan)
        outage = problem.contingencies[contingency]
        hint = opened[contingency].copy()
        choice = best_couplers(dispatcher, outage, hints=[hint], enough=enough, fewest=False, max_solves=_MAX_SOLVES)
        if choice.cost > enough:
            return None
        opened[contingency] = choice.opened
        costs[contingency] = choice.cost
    return CheckedPlan(plan, checked.generation_cost, opened, costs)
