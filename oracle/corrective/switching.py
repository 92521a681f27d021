"""The best couplers to open after one contingency, by branch and bound on the warm dispatch LP."""

import heapq
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch


def tie_margin(cost: float) -> float:
    """How much dearer than `cost`, in $, still counts as equally cheap."""
    return 1e-3 + 1e-8 * cost if cost < np.inf else 0.0


@dataclass(frozen=True, eq=False)
class CouplerChoice:
    """Couplers to open and their cost. If `proven`, the search that found them ran to its end."""

    opened: Bools
    cost: float
    proven: bool = False

    def beats(self, other: "CouplerChoice") -> bool:
        """Cheaper, or as cheap with fewer couplers open."""
        if self.cost < other.cost - tie_margin(self.cost):
            return True
        return self.cost <= other.cost + tie_margin(other.cost) and self.opened.sum() < other.opened.sum()


def useful_couplers(dispatcher: Dispatcher, outage: Contingency) -> Bools:
    """The couplers whose opening can lower the cost: those with a live branch on each section.

    Otherwise one section is an island, and the closed substation can do whatever the open one can.
    """
    section = dispatcher.section
    assert section is not None
    ends = dispatcher.problem.live_ends(outage)
    owner, count = dispatcher.problem.owner[ends], dispatcher.problem.n_couplers
    on_second = np.bincount(owner, section[ends], count)
    return (on_second > 0) & (on_second < np.bincount(owner, minlength=count))


def best_couplers(
    dispatcher: Dispatcher,
    outage: Contingency,
    *,
    hints: Iterable[Bools] = (),
    enough: float = -np.inf,
    fewest: bool = True,
    max_open: int | None = None,
    max_solves: float = np.inf,
    stop: Callable[[], bool] = lambda: False,
) -> CouplerChoice:
    """Solve the subproblem of one contingency (eqs. 8b, 8c) exactly, without big-M constants.

    An undecided coupler may both carry flow and take an angle, which gives each node its bound.

    Args:
        dispatcher: Loaded with the operating point.
        outage: The contingency.
        hints: Coupler states to try first.
        enough: Return as soon as a cost is at most this.
        fewest: Also prove that no equally cheap choice opens fewer couplers.
        max_open: A tighter cap on open couplers than the problem's.
        max_solves: Give up the proof after about this many LPs.
        stop: Give up the proof once this returns true.
    """
    closed, limit = dispatcher.closed, dispatcher.problem.open_limit
    limit = limit if max_open is None else min(limit, max_open)
    if dispatcher.harmless(outage) is not None:
        return CouplerChoice(closed, 0.0, proven=True)
    last_solve = dispatcher.lp_solves + max_solves
    best = CouplerChoice(closed, dispatcher.solve(outage, closed).cost)
    if best.cost == 0 or limit == 0 or dispatcher.section is None:
        return CouplerChoice(closed, best.cost, proven=True)
    tried = {closed.tobytes()}

    def attempt(opened: Bools) -> None:
        nonlocal best
        if best.cost > enough and opened.tobytes() not in tried and opened.sum() <= limit:
            tried.add(opened.tobytes())
            trial = CouplerChoice(opened, dispatcher.solve(outage, opened, hot=True).cost)
            best = trial if trial.beats(best) else best

    def hopeless(bound: float, count: int) -> bool:
        """Whether no choice that costs `bound` or more, with `count` or more open, beats the best."""
        if bound < best.cost - tie_margin(bound):
            return False
        ties = fewest and bound < np.inf and bound <= best.cost + tie_margin(best.cost)
        return not ties or count >= best.opened.sum()

    for hint in hints:
        attempt(hint)
    if best.cost <= enough:
        return best
    order = itertools.count(0, -1)
    nodes = [(0.0, 0, next(order), closed, useful_couplers(dispatcher, outage))]
    while nodes:
        if best.cost <= enough or dispatcher.lp_solves >= last_solve or stop():
            return best
        bound, count, _, opened, undecided = heapq.heappop(nodes)
        if hopeless(bound, count):
            continue
        if count == limit or not undecided.any() or hopeless(bound, count + 1):
            attempt(opened)
            continue
        relaxed = dispatcher.solve(outage, opened, undecided=undecided, hot=True)
        if not hopeless(relaxed.cost, count):
            attempt(opened)
        if hopeless(relaxed.cost, count + 1):
            continue
        substation = _most_used(dispatcher, relaxed, undecided)
        rest, more = undecided.copy(), opened.copy()
        rest[substation], more[substation] = False, True
        heapq.heappush(nodes, (relaxed.cost, count, next(order), opened, rest))
        heapq.heappush(nodes, (relaxed.cost, count + 1, next(order), more, rest))
    return CouplerChoice(best.opened, best.cost, proven=True)


def _most_used(dispatcher: Dispatcher, relaxed: LpDispatch, undecided: Bools) -> int:
    """The undecided coupler with the largest angle across it."""
    assert relaxed.values is not None
    return int(np.argmax(np.where(undecided, relaxed.values[dispatcher.angle].sum(axis=1), -1.0)))


def without_needless(dispatcher: Dispatcher, outage: Contingency, opened: Bools) -> CouplerChoice:
    """Close, one by one, the open couplers that save nothing."""
    best = CouplerChoice(opened, dispatcher.solve(outage, opened).cost)
    for substation in np.flatnonzero(opened):
        fewer = best.opened.copy()
        fewer[substation] = False
        trial = CouplerChoice(fewer, dispatcher.solve(outage, fewer, hot=True).cost)
        best = trial if trial.beats(best) else best
    return best
