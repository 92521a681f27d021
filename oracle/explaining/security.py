"""What sets the security cost Γ, or makes up the sum, and whether any switching could lower it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.oracle.explaining.flags import flag_without
from softsplit.oracle.explaining.operations import costs_something, switching_cost
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import dollars, joined

#: So many of the largest terms of a sum are named.
_LARGEST_TERMS = 3
#: What an action pays for, by the verb of its steps.
_PAID_FOR = {
    "shed": "shedding",
    "curtail": "curtailing",
    "raise": "reserve",
    "move": "moving converters",
    "shift": "moving phase shifters",
}
_BEYOND_RATINGS = "No switching can help with {}: the cost would be the same with unlimited AC branches."


@dataclass(frozen=True)
class SecurityCause:
    """What sets Γ.

    Attributes:
        contingencies: Those whose action costs Γ. An optimal dispatch often levels several. None if Γ is $0.00.
            Under `sum`, the three that add most to it.
        beyond_switching: Those of them that no switching can make cheaper, at this plan's dispatch.
        flag: The `--contingencies` flag that gives the same study without such outages. None if there are no
            such outages, if it would take a long list of names, or under `sum`, where no outage hides another.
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
        if any(costs_something(action.cost) for action in solution.actions.values()):
            text = "With their weights, the actions of this plan add nothing to the total."
        return SecurityCause((), (), None, text)
    if problem.security.is_summed:
        return _terms_of_the_sum(solution)
    nearly = security - _margin(security)
    dearest = [outage for outage in problem.contingencies if solution.require_action(outage.name).cost >= nearly]

    floors = _floors(solution, dearest)
    beyond = [outage for outage, floor in zip(dearest, floors, strict=True) if floor >= nearly]
    verdict = _BEYOND_RATINGS
    if not beyond and problem.open_limit:
        unswitched = [outage for outage in dearest if not (outage.busbars or solution.actions[outage.name].open.any())]
        ideal = _ideal_costs(solution, problem, unswitched)
        beyond = [outage for outage, cost in zip(unswitched, ideal, strict=True) if cost >= nearly]
        switched = joined(["substations"] * problem.may_split + ["lines"] * bool(problem.switchable_lines))
        verdict = f"At this dispatch, no switching of the study's {switched} can help with {{}}."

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


def _terms_of_the_sum(solution: Solution) -> SecurityCause:
    """What the sum pays for, and the outages that add most to it."""
    problem = solution.problem
    costs = np.array([solution.require_action(outage.name).cost for outage in problem.contingencies])
    terms = problem.weights * costs
    paying = [i for i in np.argsort(-terms.round(2), kind="stable").tolist() if terms[i] > 0]
    largest = [i for i in paying[:_LARGEST_TERMS] if costs_something(terms[i])] or paying[:1]
    outages = [problem.contingencies[i] for i in largest]
    floors = zip(largest, outages, _floors(solution, outages), strict=True)
    beyond = tuple(outage.name for i, outage, floor in floors if floor >= costs[i] - _margin(costs[i]))

    paid = sorted(_paid_for(solution, paying).items(), key=lambda entry: -entry[1])
    parts = [f"{dollars(cost)} for {what}" for what, cost in paid if costs_something(cost)]
    weighted = "" if (problem.weights == 1).all() else ", each with its weight"
    sentences = [f"The security cost adds up all actions{weighted}" + (f": {joined(parts)}." if parts else ".")]
    if costs_something(solution.unavoidable_cost):
        sentences.append(
            f"Of that, {dollars(solution.unavoidable_cost)} is for load that outages cut off from supply in any plan, "
            "and the gap is measured without it."
        )
    named = joined([f"{outage.name} ({dollars(terms[i])})" for i, outage in zip(largest, outages, strict=True)])
    sentences.append(f"The largest {'term is' if len(largest) == 1 else 'terms are'} {named}.")
    if beyond:
        all_of_them = "it" if len(beyond) == 1 else "these"
        sentences.append(_BEYOND_RATINGS.format(all_of_them if len(beyond) == len(largest) else joined(beyond)))
    return SecurityCause(tuple(outage.name for outage in outages), beyond, None, " ".join(sentences))


def _paid_for(solution: Solution, contingencies: Sequence[int]) -> dict[str, float]:
    """The weighted cost in $ of some contingencies' actions, by what it is for."""
    problem = solution.problem
    point = solution.require_plan().injections(problem.grid)
    paid: dict[str, float] = defaultdict(float)
    for contingency in contingencies:
        action = solution.actions[problem.contingencies[contingency].name]
        weight = problem.security.weight(contingency)
        paid["switchings"] += weight * switching_cost(problem, action)
        for control in problem.controls:
            change_mw = control.change_mw(point, action)
            for direction, moved_mw in ((control.up, change_mw), (control.down, -change_mw)):
                cost = float(control.prices(change_mw) @ np.maximum(moved_mw, 0.0))
                paid[_PAID_FOR.get(direction.verb, control.key)] += weight * cost
    return paid


def _floors(solution: Solution, outages: Sequence[Contingency]) -> list[float]:
    """What outages cost without AC ratings. Switching only steers flows, so it can do no more than that.

    A bus-bar fault gets 0, as other sections would make it lose other things.
    """
    problem = solution.problem
    unlimited = problem.grid.replace(rating_mw=np.full(problem.grid.n_branch, np.inf))
    plain = [outage for outage in outages if not outage.busbars]
    unswitched = problem.replace(grid=unlimited, substations=(), switchable_lines=())
    costs = dict(zip(plain, _ideal_costs(solution, unswitched, plain), strict=True))
    return [costs.get(outage, 0.0) for outage in outages]


def _margin(cost: float) -> float:
    """Costs this close count as equal: a cent, or the precision of an LP, but never all of the cost."""
    return min(0.01 + 1e-6 * cost, cost / 2)


def _ideal_costs(solution: Solution, problem: Problem, outages: Sequence[Contingency]) -> list[float]:
    """What outages cost at the plan's dispatch if every switch of `problem` could be open and closed at once."""
    if not outages:
        return []
    point = solution.require_plan().injections(problem.grid)
    dispatcher = corrective_lp(problem.replace(contingencies=tuple(outages)), None, point)
    return [dispatcher.cost(outage, dispatcher.closed) for outage in outages]
