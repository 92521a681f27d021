"""The cheapest way through a storm whose outages are all known, by dynamic programming over the topologies."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from softsplit.cases.columns import Bools
from softsplit.envs.episodes.episode import Episode
from softsplit.oracle.corrective.switching import CouplerChoice, best_couplers

#: A topology, as the positions of its open switches.
OpenSet = frozenset[int]
CLOSED: OpenSet = frozenset()

#: Up to so many topologies, each is priced at each step. That takes under a second for a storm on a small grid.
MOST_TOPOLOGIES = 2000
#: Beyond that, the LPs that branch and bound gets for one step's own bound. A count, so that all machines agree.
_BOUND_LPS = 200
#: In $, added to each flip while paths are compared, so that of equally cheap ones the calmest wins.
_TIE_PRICE = 1e-4


def few_topologies(couplers: Sequence[int], max_open: int) -> list[OpenSet] | None:
    """Every way to open at most `max_open` of these couplers, the fewest first. None if they are too many."""
    sizes = range(min(max_open, len(couplers)) + 1)
    if sum(math.comb(len(couplers), size) for size in sizes) > MOST_TOPOLOGIES:
        return None
    return [frozenset(chosen) for size in sizes for chosen in itertools.combinations(couplers, size)]


def within_one_flip(topology: OpenSet, couplers: Sequence[int], max_open: int) -> list[OpenSet]:
    """A topology itself, then those with one coupler closed again, then those with one more of `couplers` open."""
    fewer = [topology - {coupler} for coupler in sorted(topology)]
    more = [topology | {coupler} for coupler in couplers if coupler not in topology] if len(topology) < max_open else []
    return [topology, *fewer, *more]


def as_set(opened: Bools) -> OpenSet:
    """The positions of the true entries."""
    return frozenset(opened.nonzero()[0].tolist())


def as_flags(topology: OpenSet, n_switches: int) -> Bools:
    """For each switch, whether it is open."""
    opened = np.zeros(n_switches, dtype=bool)
    for coupler in topology:
        opened[coupler] = True
    return opened


class Hindsight:
    """The optimum of one storm. Where the topologies are too many, the best path that a local search finds.

    A path has a topology for each step, and each is within one flip of the one before.

    Args:
        episode_of: Gives a step's episode, with its LP loaded. Its costs hold no price for switching.
        horizon: How many steps there are.
        couplers: The positions of those whose opening can change a cost.
        max_open: The most that may be open.
        flip_price: In $.
    """

    def __init__(
        self, episode_of: Callable[[int], Episode], horizon: int, couplers: list[int], max_open: int, flip_price: float
    ) -> None:
        self._episode_of = episode_of
        self._horizon = horizon
        self._couplers = couplers
        self._max_open = max_open
        self._flip_price = flip_price
        self._all = few_topologies(couplers, max_open)
        self._costs: list[dict[OpenSet, float]] = [{} for _ in range(horizon)]  # in $, of those priced so far
        self._next: dict[tuple[int, OpenSet], OpenSet] = {}  # by step and topology, where a known best path goes
        self._alone: list[CouplerChoice] = []  # each step's own best choice, as if it had no neighbours in time
        if self._all is None:
            self._alone = [self._best_alone(step) for step in range(horizon)]
        self.move(0, CLOSED)  # first, so that the answer does not depend on what is asked later

    def move(self, step: int, topology: OpenSet) -> OpenSet:
        """The topology to take at a step that starts with another."""
        if (step, topology) not in self._next:
            path = self._search(step, topology) if self._all is None else self._solve(step, topology, self._all)
            for later, (before, after) in enumerate(itertools.pairwise([topology, *path]), step):
                self._next.setdefault((later, before), after)
        return self._next[step, topology]

    @property
    def cost(self) -> float:
        """That of the whole storm in $, from closed couplers."""
        total = 0.0
        topology = CLOSED
        for step in range(self._horizon):
            taken = self._next[step, topology]
            total += self._costs[step][taken] + self._flip_price * (taken != topology)
            topology = taken
        return total

    @property
    def bound(self) -> float:
        """A cost in $ that no path can beat: the optimum, or else the sum of each step's own lower bound."""
        if self._all is not None:
            return self.cost
        # Where no topology has a dispatch, the bound of the search is infinite, and the cost that of a blackout.
        own = (min(alone.bound, *costs.values()) for alone, costs in zip(self._alone, self._costs, strict=True))
        return min(sum(own), self.cost)

    def _best_alone(self, step: int) -> CouplerChoice:
        episode = self._episode_of(step)
        reachable = min(self._max_open, step + 1)
        return best_couplers(episode.dispatcher, episode.outage, max_open=reachable, max_solves=_BOUND_LPS)

    def _solve(self, first: int, start: OpenSet, topologies: list[OpenSet]) -> list[OpenSet]:
        """The optimal path, from every topology that can be reached in time."""
        idle = start.difference(self._couplers)  # an agent may have opened couplers that change nothing
        kept_idle = list(_subsets(idle))
        for step in range(first, self._horizon):
            flips = step - first + 1
            every = (topology | kept for topology in topologies for kept in kept_idle)
            self._price(step, (one for one in every if len(one) <= self._max_open and len(one ^ start) <= flips))
        return self._cheapest_path(first, start)

    def _search(self, first: int, start: OpenSet) -> list[OpenSet]:
        """A good path: start from greedy's and from each step's own best, then price all around the best so far."""
        steps = range(first, self._horizon)
        shortlist = {part for step in steps for part in _subsets(as_set(self._alone[step].opened))}
        shortlist.update(_subsets(start))
        greedy = start
        for step in steps:
            reachable = self._around(greedy)
            self._price(step, [*reachable, *sorted(shortlist, key=sorted)])
            greedy = min(reachable, key=self._costs[step].__getitem__)
        tried: set[OpenSet] = set()
        while True:
            path = self._cheapest_path(first, start)
            if not (new := [topology for topology in dict.fromkeys([start, *path]) if topology not in tried]):
                return path
            tried.update(new)
            for step in steps:
                self._price(step, (near for topology in new for near in self._around(topology)))

    def _around(self, topology: OpenSet) -> list[OpenSet]:
        return within_one_flip(topology, self._couplers, self._max_open)

    def _price(self, step: int, topologies: Iterable[OpenSet]) -> None:
        episode = self._episode_of(step)
        n_switches = episode.dispatcher.problem.n_switches
        costs = self._costs[step]
        for topology in topologies:
            if topology not in costs:
                costs[topology] = episode.cost(as_flags(topology, n_switches), np.inf)

    def _cheapest_path(self, first: int, start: OpenSet) -> list[OpenSet]:
        """The best path through the topologies that have been priced."""
        flip_price = self._flip_price + _TIE_PRICE
        nowhere: tuple[float, tuple[OpenSet, ...]] = (np.inf, ())
        reached: dict[OpenSet, tuple[float, tuple[OpenSet, ...]]] = {start: (0.0, ())}  # the $ so far, and the path
        for costs in self._costs[first:]:
            by_closing: dict[OpenSet, tuple[float, tuple[OpenSet, ...]]] = {}
            for topology, way in reached.items():
                for coupler in topology:
                    if way[0] < by_closing.get(fewer := topology - {coupler}, nowhere)[0]:
                        by_closing[fewer] = way
            before, reached = reached, {}
            for topology, cost in costs.items():
                total, path = before.get(topology, nowhere)
                by_opening = (before.get(topology - {coupler}, nowhere) for coupler in topology)
                for so_far, other_path in (by_closing.get(topology, nowhere), *by_opening):
                    if so_far + flip_price < total:
                        total, path = so_far + flip_price, other_path
                if total < np.inf:
                    reached[topology] = (total + cost, (*path, topology))
        return list(min(reached.values(), key=lambda way: way[0])[1])


def _subsets(topology: OpenSet) -> Iterator[OpenSet]:
    for size in range(len(topology) + 1):
        yield from map(frozenset, itertools.combinations(sorted(topology), size))
