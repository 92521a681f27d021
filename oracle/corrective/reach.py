"""The best couplers up to a cap on their number: all such topologies, less those that duals rule out.

An LP's cost is convex in the angle across a closed coupler, and an open one has at most `max_angle_rad` across it.
So opening further couplers saves at most the sum of their *reaches*: |dual of the angle| × `max_angle_rad`. That bound
comes free with each LP. Branch and bound pays for each of its own with a relaxed LP, which takes up to a hundred times
as long on a large grid, and knows nothing of the cap.

A switchable line counts as one more coupler here.
"""

import bisect
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.corrective.switching import (
    CouplerChoice,
    best_couplers,
    tie_margin,
    useful_couplers,
    without_needless,
)
from softsplit.oracle.lp.interface import CorrectiveLp

#: The positions of the open couplers, in ascending order.
Opened = tuple[int, ...]

#: A bound is lowered by so many $, for the tie prices in the duals: they cover 25,000 MW of moves.
_SLACK = 0.5
#: Duals are per hundredth of a radian.
_PER_RAD = 100
#: The first beam is greedy search. Both run whatever the budget.
_BEAM_WIDTHS = (1, 4)
#: Under a higher cap there are too many topologies to list, and a proof is left to branch and bound.
_HIGHEST_LISTED_CAP = 4
#: That is tried on so many couplers at most, and each of its LPs counts as so many.
_MOST_COUPLERS_TO_BRANCH = 30
_LPS_PER_RELAXED = 4


class _Solved(NamedTuple):
    """What one LP says about the topologies that open further couplers. The arrays are (n_switches,).

    Attributes:
        floor: Its cost in $, less the slack; 0 without a dispatch, which says nothing about the others.
        most_saved: Each coupler's reach less its price, in $.
        promise: Dual × flow, as the baseline `dual` ranks couplers.
    """

    floor: float
    most_saved: Floats
    promise: Floats


def bounded_choice(
    lp: CorrectiveLp, outage: Contingency, closed_cost: float, proof_lps: int, stop: Callable[[], bool]
) -> CouplerChoice:
    """The best switches that a bounded effort finds, with a lower bound on all that the study allows.

    Args:
        lp: Loaded with the operating point, and with `keep_duals` on.
        outage: The contingency.
        closed_cost: Its cost in $ with every switch closed.
        proof_lps: About so many LPs go into a proof.
        stop: Give up once this returns true.
    """
    problem = lp.problem
    closed = CouplerChoice(lp.closed, closed_cost, proven=True, bound=closed_cost)
    if closed_cost <= problem.switch_price or not problem.open_limit:
        return closed
    useful = useful_couplers(lp, outage)
    relaxed_cost = lp.solve(outage, lp.closed, undecided=useful).cost
    if closed_cost <= relaxed_cost + problem.switch_price + tie_margin(closed_cost):
        return closed

    cap = min(problem.open_limit, int(useful.sum()))
    is_listed = cap <= _HIGHEST_LISTED_CAP
    found = ReachSearch(lp, outage, cap, relaxed_cost, stop).best(proof_lps if is_listed else 0)
    bound = max(found.bound, relaxed_cost + problem.switch_price)
    if not (found.proven or is_listed) and useful.sum() <= _MOST_COUPLERS_TO_BRANCH:
        most_lps = proof_lps // _LPS_PER_RELAXED
        found = best_couplers(lp, outage, hints=[found.opened], fewest=False, max_solves=most_lps, stop=stop)
        bound = max(bound, found.bound)
    best = without_needless(lp, outage, found.opened)
    proven = bound >= min(best.cost, found.cost) - tie_margin(best.cost)
    return CouplerChoice(best.opened, best.cost, proven, best.cost if proven else bound)


class ReachSearch:
    """The best couplers after one outage: beam search, exchanges, and then a proof within a budget of LPs.

    Args:
        lp: Loaded with the operating point, and with `keep_duals` on.
        outage: The contingency.
        max_open: The most couplers that may be open.
        relaxed_cost: No topology costs less in $, the price of its switches aside. A search ends where it meets that.
        stop: Once it returns true, the search ends with what it has.
    """

    def __init__(
        self,
        lp: CorrectiveLp,
        outage: Contingency,
        max_open: int,
        relaxed_cost: float = -np.inf,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self._relaxed_cost = relaxed_cost
        self._stop = stop
        self._lp = lp
        self._outage = outage
        self._max_open = max_open
        self._useful = np.flatnonzero(useful_couplers(lp, outage))
        self._solved: dict[Opened, _Solved] = {}
        self._costs: dict[Opened, float] = {}
        self._dearer_than: dict[Opened, float] = {}  # where an LP was cut off
        self._whole: CorrectiveLp | None = None
        self._best: Opened = ()
        self._best_cost = np.inf
        self._last_lp = 0
        self._solve(())

    def best(self, proof_lps: int, *, whole: CorrectiveLp | None = None) -> CouplerChoice:
        """The best couplers, with a lower bound on all. A later call builds on the LPs of those before it.

        Args:
            proof_lps: No proof goes on once this call has solved so many LPs.
            whole: The same LP with whole converters, to search among hard splits. Soft ones bound their costs.
        """
        self._last_lp = self._lp.lp_solves + proof_lps
        self._whole = whole
        self._best, self._best_cost = (), self._costs[()]
        for opened in sorted(self._costs, key=self._costs.__getitem__):
            self._offer(opened)
        for width in _BEAM_WIDTHS:
            self._beam(width)
            self._exchange()
        unexplored = self._explore((), self._useful)
        proven = bool(unexplored >= self._best_cost)
        if not proven:
            self._exchange()
        bound = min(max(unexplored, 0.0), self._best_cost)
        return CouplerChoice(self._mask(self._best), self._best_cost, proven, bound)

    def price(self, opened: Bools) -> None:
        """Take in a topology from another search, for the next call of `best`."""
        self._solve(tuple(np.flatnonzero(opened).tolist()))

    def relaxed_bound(self) -> float:
        """A bound in $ on whatever opens a coupler: the LP in which each may both carry flow and take an angle."""
        relaxed = self._lp.solve(self._outage, self._lp.closed, undecided=self._mask(tuple(self._useful)))
        return relaxed.cost + self._lp.problem.switch_price

    def _is_settled(self, n_open: int) -> bool:
        """Whether the relaxed cost shows that no topology with so many open couplers, or more, beats the best."""
        least = self._relaxed_cost + n_open * self._lp.problem.switch_price
        return least >= self._best_cost - tie_margin(self._best_cost)

    # Finding good topologies

    def _beam(self, width: int) -> None:
        """Open one coupler after another, and go on from the `width` cheapest topologies that each step improves."""
        beam: list[Opened] = [()]
        for n_open in range(1, self._max_open + 1):
            beam = self._cheapest_children(beam, width if n_open < self._max_open else 0)

    def _exchange(self) -> None:
        """Replace one of the best topology's couplers by any other, while that saves."""
        last = None
        while self._best and self._best != last:
            last = self._best
            self._cheapest_children(list(itertools.combinations(last, len(last) - 1)), 0)

    def _cheapest_children(self, parents: list[Opened], count: int) -> list[Opened]:
        """The `count` cheapest topologies that open one more coupler, and save by it. With 0, seek only a new best."""
        kept: list[tuple[float, Opened]] = []
        for parent in parents:
            if self._stop() or self._is_settled(len(parent) + 1):
                continue
            solved = self._solve(parent)
            for coupler in self._useful[np.argsort(-solved.promise[self._useful], kind="stable")].tolist():
                cutoff = self._costs[parent] if count else self._best_cost
                if count and len(kept) == count:
                    cutoff = min(cutoff, kept[-1][0])
                if coupler in parent or solved.floor - solved.most_saved[coupler] >= cutoff:
                    continue
                child = tuple(sorted((*parent, coupler)))
                if (cost := self._cost(child, cutoff)) < cutoff and (cost, child) not in kept:
                    bisect.insort(kept, (cost, child))
                    del kept[count:]
                    if self._is_settled(len(child)):
                        break
        return [child for _, child in kept]

    # Proving the best

    def _explore(self, opened: Opened, candidates: Ints) -> float:
        """Try all that open some of the `candidates` too. Returns a bound in $ on those left over by the budget."""
        solved = self._solve(opened)
        # The furthest reach goes first, so that each child can only add couplers that reach less far.
        candidates = candidates[np.argsort(-solved.most_saved[candidates], kind="stable")]
        most_saved = solved.most_saved[candidates].tolist()
        n_more = self._max_open - len(opened) - 1  # that a child may still open
        unexplored = np.inf
        for rank, coupler in enumerate(candidates.tolist() if n_more >= 0 else []):
            later = sum(max(saved, 0.0) for saved in most_saved[rank + 1 : rank + 1 + n_more])
            floor = solved.floor - most_saved[rank] - later
            if floor >= self._best_cost or self._is_settled(len(opened) + 1):
                break
            if self._lp.lp_solves >= self._last_lp or (n_more and self._stop()):
                return min(unexplored, floor)
            child = tuple(sorted((*opened, coupler)))
            if n_more:
                unexplored = min(unexplored, max(floor, self._explore(child, candidates[rank + 1 :])))
            else:
                self._cost(child, self._best_cost)
        return unexplored

    def _floor(self, opened: Opened) -> float:
        """The highest bound in $ on a topology's cost from the LPs that lack one of its couplers."""
        floor = self._dearer_than.get(opened, 0.0)
        for place, coupler in enumerate(opened):
            if (solved := self._solved.get(opened[:place] + opened[place + 1 :])) is not None:
                floor = max(floor, solved.floor - solved.most_saved[coupler])
        return floor

    # The LPs

    def _solve(self, opened: Opened) -> _Solved:
        if opened not in self._solved:
            problem = self._lp.problem
            dispatch = self._lp.solve(self._outage, self._mask(opened))
            if dispatch.feasible:
                dual = dispatch.coupler_angle_dual
                most_saved = np.abs(dual) * _PER_RAD * problem.max_angle_rad - problem.switch_price
                self._solved[opened] = _Solved(dispatch.cost - _SLACK, most_saved, -dual * dispatch.coupler_flow_mw)
            else:
                self._solved[opened] = _Solved(0.0, np.zeros(problem.n_switches), np.zeros(problem.n_switches))
            self._costs[opened] = dispatch.cost
            self._offer(opened)
        return self._solved[opened]

    def _cost(self, opened: Opened, cutoff: float) -> float:
        """A topology's cost in $, or infinity if it is known to be no less than the cutoff."""
        if opened not in self._costs:
            if self._floor(opened) >= cutoff:
                return np.inf
            cost = self._lp.cost(self._outage, self._mask(opened), cutoff=cutoff)
            if cost == np.inf:
                self._dearer_than[opened] = cutoff
                return cost
            self._costs[opened] = cost
            self._offer(opened)
        return self._costs[opened]

    def _offer(self, opened: Opened) -> None:
        """Keep a priced topology if it is the best."""
        cost = self._costs[opened]
        if self._whole is not None and cost < self._best_cost:
            cost = self._whole.cost(self._outage, self._mask(opened))
        if cost < self._best_cost - tie_margin(cost):
            self._best, self._best_cost = opened, cost

    def _mask(self, opened: Opened) -> Bools:
        mask = self._lp.closed.copy()
        mask[list(opened)] = True
        return mask
