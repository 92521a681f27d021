"""Ranking couplers by their repaired AC cost.

The DC ranking is a poor guide. Its best action may open dozens of couplers that each save a few dollars, and that
together leave the AC grid without a power flow.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from softsplit.agents.advising.proposals import SMALL_ACTION, keeping_back
from softsplit.agents.measures import same_cost_margin
from softsplit.cases import Contingency
from softsplit.cases.columns import Bools
from softsplit.common.deadline import Deadline

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcPoint, RepairedAction

#: Takes what is being done, and how many of how many parts of it are done.
Progress = Callable[[str, int, int], None]
#: The share of a time limit that is kept for taking needless set-points out of the actions that are offered.
_TIME_TO_TIDY = 0.25


class Ranking(NamedTuple):
    """The repairs of one contingency.

    Attributes:
        closed: With every coupler closed; None if the study's rules allow no such action.
        offered: The best few of those that are better: clean ones first, and cheapest first.
        not_offered: The other proposals, each with its repair unless time ran out.
        finished: Whether there was time for all of it.
    """

    closed: "RepairedAction | None"
    offered: list["RepairedAction"]
    not_offered: list[tuple[Bools, "RepairedAction | None"]]
    finished: bool


def rank_in_ac(
    point: "AcPoint", outage: Contingency, proposals: Sequence[Bools], top: int, deadline: Deadline, progress: Progress
) -> Ranking:
    """Repair doing nothing and each proposal, in that order, and then choose one more action's couplers in AC."""
    distinct = list({opened.tobytes(): opened for opened in proposals}.values())
    progress("repairing in AC", 0, 1 + len(distinct))
    closed = point.repair(outage, tidy=False, deadline=deadline)
    tried: list[tuple[Bools, RepairedAction | None]] = []
    with keeping_back(deadline, _TIME_TO_TIDY):
        for done, opened in enumerate(distinct, 1):
            progress("repairing in AC", done, 1 + len(distinct))
            tried.append((opened, None if deadline() else point.repair(outage, opened, tidy=False, deadline=deadline)))
        found = [repaired for _, repaired in tried if repaired is not None]
        starts = [repaired for repaired in (closed, *found) if repaired is not None and _is_small(repaired)]
        if starts and not deadline():
            progress("choosing couplers in AC", 0, 1)
            start = min(starts, key=lambda repaired: repaired.rank)
            found.append(point.choose_couplers(outage, start, tidy=False, deadline=deadline))
        finished = not deadline()

    best = _best_few([repaired for repaired in found if _opened(repaired).any() and _beats(repaired, closed)], top)
    offered = []
    for done, action in enumerate(best):
        progress("taking out needless steps", done, 1 + len(best))
        offered.append(point.tidied(outage, action, deadline=deadline))
    progress("taking out needless steps", len(best), 1 + len(best))
    closed = closed and point.tidied(outage, closed, deadline=deadline)
    # Tidying can move a cost by a little, so the order is settled only now.
    offered = [action for action in offered if _beats(action, closed)]
    offered.sort(key=lambda action: (not action.clean, action.cost))
    taken = {_opened(action).tobytes() for action in offered}
    others = [entry for entry in tried if entry[0].tobytes() not in taken]
    return Ranking(closed, offered, others, finished and not deadline())


def _best_few(actions: Sequence["RepairedAction"], top: int) -> list["RepairedAction"]:
    """The best, without any that a part of its own couplers matches. Of several, at least one is small if any is."""
    kept: list[RepairedAction] = []
    for action in sorted(actions, key=lambda action: (_opened(action).sum(), action.rank)):
        parts = [other for other in kept if not (_opened(other) & ~_opened(action)).any()]
        if all(_beats(action, part) for part in parts):
            kept.append(action)
    kept.sort(key=lambda action: action.rank)
    best = kept[:top]
    small = [action for action in kept if _is_small(action) and action.clean]
    if top > 1 and small and small[0] not in best:
        best[-1] = small[0]
    return best


def _beats(action: "RepairedAction", other: "RepairedAction | None") -> bool:
    """Whether it is clean and the other is not, or else better by more than rounding. One that diverges never is."""
    if not action.state.converged or other is None:
        return action.state.converged
    unclean, merit = action.rank
    return (unclean, merit + same_cost_margin(merit)) < other.rank


def _opened(action: "RepairedAction") -> Bools:
    return action.state.action.open


def _is_small(action: "RepairedAction") -> bool:
    return bool(np.count_nonzero(_opened(action)) <= SMALL_ACTION)
