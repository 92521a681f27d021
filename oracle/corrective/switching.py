"""The best couplers to open after one contingency, by branch and bound on the corrective LP.

A switchable line counts as one more coupler here.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch
from softsplit.oracle.network.topology import Topology

# Costs within a tenth of a cent, plus this share of themselves, differ only by the LP's precision.
_TIE_DOLLARS = 1e-3
_TIE_SHARE = 1e-8


def tie_margin(cost: float) -> float:
    """How much dearer than `cost`, in $, still counts as equally cheap."""
    return _TIE_DOLLARS + _TIE_SHARE * cost if cost < np.inf else 0.0


@dataclass(frozen=True, eq=False)
class CouplerChoice:
    """Couplers to open after a contingency.

    Attributes:
        opened: For each of `Problem.switches`, whether it is open.
        cost: The cost in $ of the best dispatch on that topology, with the price of opening them.
        proven: Whether the search that found them ran to its end.
        bound: No choice of couplers costs less.
    """

    opened: Bools
    cost: float
    proven: bool = False
    bound: float = 0.0

    def beats(self, other: "CouplerChoice") -> bool:
        """Cheaper, or as cheap with fewer couplers open."""
        if self.cost < other.cost - tie_margin(self.cost):
            return True
        return self.cost <= other.cost + tie_margin(other.cost) and self.opened.sum() < other.opened.sum()


def useful_couplers(dispatcher: CorrectiveLp, outage: Contingency) -> Bools:
    """The couplers whose opening can lower the cost."""
    assert dispatcher.section is not None
    return Topology(dispatcher.problem, dispatcher.section, outage).can_part_branches()


def best_couplers(
    dispatcher: CorrectiveLp,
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

    An undecided coupler may both carry flow and take an angle, which gives each node its bound. Each further
    coupler that opens adds its price to that.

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
    closed = dispatcher.closed
    limit = dispatcher.problem.open_limit
    limit = limit if max_open is None else min(limit, max_open)
    if not dispatcher.is_quick and dispatcher.harmless(outage) is not None:
        return CouplerChoice(closed, 0.0, proven=True)
    last_solve = dispatcher.lp_solves + max_solves
    cost = dispatcher.cost(outage, closed)
    least_with_one_open = dispatcher.problem.switch_price + dispatcher.cut_off_cost(outage)
    if cost <= least_with_one_open or limit == 0 or dispatcher.section is None:
        return CouplerChoice(closed, cost, proven=True, bound=cost)
    search = _BranchAndBound(dispatcher, outage, CouplerChoice(closed, cost), limit, enough, fewest)
    for hint in hints:
        search.attempt(hint)
    if search.best.cost <= enough:
        return search.best
    return search.run(lambda: dispatcher.lp_solves >= last_solve or stop())


class _Node(NamedTuple):
    """Nodes are taken by their bound, then with the fewest open, then the newest first.

    Attributes:
        bound: None of its choices that are still to be tried costs less.
        bound_with_more: The same for those that open one of the `undecided` too.
    """

    bound: float
    n_open: int
    age: int
    opened: Bools
    undecided: Bools
    bound_with_more: float


class _BranchAndBound:
    def __init__(
        self,
        dispatcher: CorrectiveLp,
        outage: Contingency,
        start: CouplerChoice,
        limit: int,
        enough: float,
        fewest: bool,
    ) -> None:
        self.best = start
        self._dispatcher = dispatcher
        self._outage = outage
        self._price = dispatcher.problem.switch_price
        self._limit = limit
        self._enough = enough
        self._fewest = fewest
        self._tried = {start.opened.tobytes()}
        self._ages = itertools.count(0, -1)

    def attempt(self, opened: Bools) -> None:
        """Price one choice of couplers, and keep it if it is the best."""
        if self.best.cost > self._enough and opened.tobytes() not in self._tried and opened.sum() <= self._limit:
            self._tried.add(opened.tobytes())
            trial = CouplerChoice(opened, self._dispatcher.cost(self._outage, opened, cutoff=self.best.cost, hot=True))
            if trial.beats(self.best):
                self.best = trial

    def run(self, stop: Callable[[], bool]) -> CouplerChoice:
        useful = useful_couplers(self._dispatcher, self._outage)
        nodes = [_Node(self._price, 0, next(self._ages), self._dispatcher.closed, useful, self._price)]
        while nodes and self.best.cost > self._enough and not stop():
            for child in self._explore(heapq.heappop(nodes)):
                heapq.heappush(nodes, child)
        bound = min(self.best.cost, nodes[0].bound) if nodes else self.best.cost
        return CouplerChoice(self.best.opened, self.best.cost, proven=not nodes, bound=bound)

    def _explore(self, node: _Node) -> list[_Node]:
        """Try the node with its undecided couplers closed, and return its children if more could help."""
        if self._hopeless(node.bound, node.n_open):
            return []
        is_leaf = node.n_open == self._limit or not node.undecided.any()
        if is_leaf or self._hopeless(node.bound_with_more, node.n_open + 1):
            self.attempt(node.opened)
            return []
        relaxed = self._dispatcher.solve(self._outage, node.opened, undecided=node.undecided, hot=True)
        if not self._hopeless(relaxed.cost, node.n_open):
            self.attempt(node.opened)
        bound = relaxed.cost + self._price
        if self._hopeless(bound, node.n_open + 1):
            return []
        substation = self._most_used(relaxed, node.undecided)
        rest = node.undecided.copy()
        rest[substation] = False
        one_more = node.opened.copy()
        one_more[substation] = True
        return [
            _Node(bound, node.n_open, next(self._ages), node.opened, rest, bound),
            _Node(bound, node.n_open + 1, next(self._ages), one_more, rest, bound + self._price),
        ]

    def _hopeless(self, bound: float, n_open: int) -> bool:
        """Whether no choice that costs `bound` or more, with `n_open` or more open, beats the best."""
        best = self.best
        if bound < best.cost - tie_margin(bound):
            return False
        may_tie = self._fewest and bound < np.inf and bound <= best.cost + tie_margin(best.cost)
        return not may_tie or n_open >= best.opened.sum()

    def _most_used(self, relaxed: Dispatch, undecided: Bools) -> int:
        """The undecided coupler with the largest angle across it."""
        return int(np.argmax(np.where(undecided, relaxed.coupler_angle, -1.0)))


def without_needless(dispatcher: CorrectiveLp, outage: Contingency, opened: Bools) -> CouplerChoice:
    """Close, one by one, the open couplers that save no more than their price."""
    best = CouplerChoice(opened, dispatcher.cost(outage, opened))
    for substation in np.flatnonzero(opened):
        fewer = best.opened.copy()
        fewer[substation] = False
        trial = CouplerChoice(fewer, dispatcher.cost(outage, fewer, cutoff=best.cost, hot=True))
        if trial.beats(best):
            best = trial
    return best
