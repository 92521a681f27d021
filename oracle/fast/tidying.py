"""A plan that is no dearer, and that splits fewer substations or moves fewer elements.

A search leaves sections wherever they did no harm. Each split that is not needed makes the plan harder to read, and
doubles the choices that the proof of each final action has to rule out.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.fast.busbar_faults import faults_at
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.model.plan import CheckedPlan, tolerated
from softsplit.oracle.model.problem import Problem

#: The LPs that a contingency gets to find other couplers that serve it.
_MAX_SOLVES = 12
#: Among the sections to try: the element stays where it is by then.
_AS_IT_IS = -1


def with_fewer_splits(problem: Problem, checked: CheckedPlan, deadline: Deadline) -> CheckedPlan:
    """Put back each substation that no contingency needs, and each element that is not worth its move price.

    The dispatch stays as it is, and Γ rises by no more than the moves that are saved.
    """
    if problem.fixed_section is not None:
        return checked
    ceiling = checked.move_cost + tolerated(checked.security_cost)
    for substation in np.argsort(checked.opened[:, : problem.n_couplers].sum(axis=0), kind="stable").tolist():
        for sides in _tidier_sides(problem, checked.plan.section, substation):
            section = checked.plan.section.copy()
            members = problem.members[substation]
            section[members] = np.where(sides == _AS_IT_IS, section[members], sides)
            move_cost = problem.move_cost(section)
            if problem.move_price and move_cost >= checked.move_cost:
                continue
            checked = _rewired(problem, checked, section, substation, ceiling - move_cost, deadline) or checked
            if problem.move_price:  # what one substation has saved is not for the next to spend
                ceiling = min(ceiling, checked.move_cost + tolerated(checked.security_cost))
    return checked


def _tidier_sides(problem: Problem, section: Ints, substation: int) -> Iterator[Ints]:
    """Sections to try in turn: all elements back, and if moves have a price, the mirror image and each one back."""
    members = problem.members[substation]
    home = problem.first_section()[members]
    yield home
    if problem.move_price:
        yield 1 - section[members]
        yield from np.where(np.eye(len(members), dtype=bool), home, _AS_IT_IS)


def _rewired(
    problem: Problem, checked: CheckedPlan, section: Ints, substation: int, enough: float, deadline: Deadline
) -> CheckedPlan | None:
    """The plan with one substation changed, or None if a contingency then costs more than `enough`, or time is up."""
    plan = dataclasses.replace(checked.plan, section=section)
    opened = checked.opened.copy()
    costs = checked.costs.copy()
    users = np.union1d(np.flatnonzero(opened[:, substation]), np.array(faults_at(problem, substation), np.int64))
    if not section[problem.members[substation]].any():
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
    return dataclasses.replace(checked, plan=plan, opened=opened, costs=costs, move_cost=problem.move_cost(section))
