"""What sets the security cost Γ, and whether any switching could lower it."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.oracle.lp.cycles import cycle_matrix
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined

#: In the order in which a user would reach for them.
_GROUPS = ("n-1", "all", "lines", "converters", "islanding", "generators", "dclines", "radial")
#: Groups whose members are dear for one and the same reason, so that the next would take the place of the first.
_ALIKE = ("islanding", "generators")


@dataclass(frozen=True)
class SecurityCause:
    """What sets Γ.

    Attributes:
        contingencies: Those whose action costs Γ. An optimal dispatch often levels several. None if Γ is zero.
        beyond_switching: Those of them that no switching can make cheaper, at this plan's dispatch.
        flag: The `--contingencies` flag that gives the same study without such outages, or None.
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
    if security <= 0:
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
    flag = _flag_without(problem, to_set_apart)
    sentences.append(f"Every other outage may cost as much for free. To set such outages apart, use {flag}")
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
    return [dispatcher.solve(outage, dispatcher.closed).cost for outage in outages]


def _flag_without(problem: Problem, outages: Collection[Contingency]) -> str:
    groups = {word: _members(problem, word) for word in _GROUPS}
    kept = set(problem.contingencies) - set(outages)
    for word in _ALIKE:
        if not groups[word].isdisjoint(outages):
            kept -= groups[word]
    return f"--contingencies {shlex.quote(_in_words(kept, groups))}"


def _members(problem: Problem, group: str) -> set[Contingency]:
    if group != "islanding" or problem.grid.branch_group is not None:
        return set(select_contingencies(problem.grid, group, modular=problem.modular))
    # The branches in no loop. The loops are at hand, whereas the group's own search imports a graph library.
    in_a_loop = set(cycle_matrix(problem.grid).coords[1].tolist())
    return {line for line in select_contingencies(problem.grid, "lines,radial") if line.index not in in_a_loop}


def _in_words(wanted: set[Contingency], groups: dict[str, set[Contingency]]) -> str:
    """A short value of `contingencies` for a set: the group that gets nearest, again and again, then single names."""
    words = []
    chosen: set[Contingency] = set()
    while True:
        steps = {word: chosen | members for word, members in groups.items()}
        steps |= {f"-{word}": chosen - members for word, members in groups.items()}
        best = min(steps, key=lambda word: len(steps[word] ^ wanted))
        if len(steps[best] ^ wanted) >= len(chosen ^ wanted):
            break
        words.append(best)
        chosen = steps[best]
    words += sorted(f"-{outage.name}" for outage in chosen - wanted)
    words += sorted(outage.name for outage in wanted - chosen)
    return ",".join(words) or "none"
