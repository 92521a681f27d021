"""What sets the security cost Γ, and whether any switching could lower it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.oracle.explaining.flags import flag_without
from softsplit.oracle.explaining.operations import costs_something
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined


@dataclass(frozen=True)
class SecurityCause:
    """What sets Γ.

    Attributes:
        contingencies: Those whose action costs Γ. An optimal dispatch often levels several. None if Γ is $0.00.
        beyond_switching: Those of them that no switching can make cheaper, at this plan's dispatch.
        flag: The `--contingencies` flag that gives the same study without such outages. None if there are no
            such outages, or if it would take a long list of names.
        text: All of that in a few sentences.
    """

    contingencies: tuple[str, ...]
    beyond_switching: tuple[str, ...]
    flag: str | None
    text: str


def security_cause(solution: Solution) -> SecurityCause:
    """What sets Γ in a solution with a plan. It takes up to two LPs for each contingency that costs Γ."""
    problem = solution.problem
    security = solution.security_cost or 0.0
    if not costs_something(security):
        text = "No contingency costs anything under this plan." if problem.contingencies else "There is no contingency."
        return SecurityCause((), (), None, text)
    nearly = security - _margin(security)
    dearest = [outage for outage in problem.contingencies if solution.require_action(outage.name).cost >= nearly]

    # Switching only steers flows, so it can do no more than lifting every AC rating would.
    unlimited = problem.grid.replace(rating_mw=np.full(problem.grid.n_branch, np.inf))
    floors = _ideal_costs(solution, problem.replace(grid=unlimited, substations=()), dearest)
    beyond = [outage for outage, floor in zip(dearest, floors, strict=True) if floor >= nearly]
    verdict = "No switching can help with {}: the cost would be the same with unlimited AC branches."
    if not beyond and problem.open_limit:
        unswitched = [outage for outage in dearest if not solution.actions[outage.name].open.any()]
        ideal = _ideal_costs(solution, problem, unswitched)
        beyond = [outage for outage, cost in zip(unswitched, ideal, strict=True) if cost >= nearly]
        verdict = "At this dispatch, no switching of the study's substations can help with {}."

    names = tuple(outage.name for outage in dearest)
    beyond_names = tuple(outage.name for outage in beyond)
    sentences = [f"The security cost of ${security:,.2f} is set by {joined(names)}."]
    to_set_apart = beyond
    if beyond:
        all_of_them = "it" if len(names) == 1 else "them"
        sentences.append(verdict.format(all_of_them if beyond_names == names else joined(beyond_names)))
    elif max(floors) > security / 2:
        to_set_apart = [dearest[int(np.argmax(floors))]]
        sentences.append(f"No switching can help with ${max(floors):,.2f} of the cost of {to_set_apart[0].name}.")
    if not to_set_apart:
        return SecurityCause(names, (), None, " ".join(sentences))
    flag = flag_without(problem, to_set_apart)
    remedy = f"use {flag}" if flag else f"list each after the study's contingencies, as in -{to_set_apart[0].name}"
    sentences.append(f"Every other outage may cost as much for free. To set such outages apart, {remedy}")
    return SecurityCause(names, beyond_names, flag, " ".join(sentences))


def _margin(cost: float) -> float:
    """Costs this close count as equal: a cent, or the precision of an LP, but never all of the cost."""
    return min(0.01 + 1e-6 * cost, cost / 2)


def _ideal_costs(solution: Solution, problem: Problem, outages: Sequence[Contingency]) -> list[float]:
    """What outages cost at the plan's dispatch if every substation of `problem` could split in every way at once."""
    if not outages:
        return []
    point = solution.require_plan().injections(problem.grid)
    dispatcher = corrective_lp(problem.replace(contingencies=tuple(outages)), None, point)
    return [dispatcher.cost(outage, dispatcher.closed) for outage in outages]
