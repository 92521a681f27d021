"""What a search knows in an episode: the topologies that it has priced, and the moves that lead on from them.

A *move* switches one coupler of a topology whose features were seen. The *frontier* is every move to a topology that is
not priced yet. Each has a row of inputs: its coupler's features, and how it stands to all that the search has found.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, FEATURE_LIMIT, feature_ratio
from softsplit.oracle.corrective.switching import CouplerChoice

#: The inputs that follow a move's `COUPLER_FEATURES`. "Best" is the cheapest topology so far, and money is a share of
#: its cost. "Origin" is the topology that the move starts from. An estimate is the features' `saving_if_cheap`.
SEARCH_INPUTS = (
    "gain_if_cheap",  # over the best, by the estimate
    "gain_if_dear",
    "gain_if_free",  # if the overloads that the move causes were free to remove
    "gain_among_peers",  # by the estimate, over the cheapest topology with at most as many couplers open
    "origin_behind",  # how much more the origin costs than the best
    "origin_behind_peers",
    "origin_next_estimate",  # the largest estimate of any opening at the origin
    "estimate_at_start",  # for opening this coupler with all others closed
    "estimate_at_best",  # for switching it in the best topology
    "most_saved",  # the most and the least that opening it has saved, between two priced topologies
    "least_saved",
    "origin_most_saved",  # the most that a move from the same origin has saved
    "saved_so_far",
    "switch_price",
    # The rest are counts.
    "times_seen",  # pairs of priced topologies that differ in this coupler alone
    "rank",  # among the moves of its origin, by the estimate
    "origin_tries",  # priced topologies next to the origin
    "open",  # couplers that are open after the move
    "room",  # how many more may open then
    "open_in_best",  # 1 if this coupler is
    "not_in_best",  # couplers that are open after the move, but not in the best
    "only_in_best",
    "lps",
    "lps_since_best",
)
MOVE_INPUTS = (*COUPLER_FEATURES, *SEARCH_INPUTS)
#: A move is judged by what it saves together with up to so many further openings.
LOOKAHEAD = 2

#: The most moves from one topology. They are the first by any of these features, in turn.
_MOVES_PER_TOPOLOGY = 24
_RANKED_BY = ("saving_if_cheap", "saving_if_dear", "priced_overload_removed", "saving_now", "saving_restored")
#: An opening must save this share of the cost to first order, now or at the restored dispatch.
_LEAST_FIRST_ORDER = 1e-4
#: So many of the moves close a coupler, even if that promises nothing. It makes room for another.
_CLOSINGS = 4
#: Shares of the cost are stored as asinh(share / this). Late in a search, gains of this size decide.
_TYPICAL_GAIN = 0.02
_FIRST_COUNT = SEARCH_INPUTS.index("times_seen")
_CAN_SWITCH, _NO_DISPATCH = (COUPLER_FEATURES.index(name) for name in ("can_switch", "no_dispatch"))

Table = NDArray[np.float32]


class Frontier:
    """The priced topologies of one episode, numbered from 0 for the start, and the moves from them.

    Args:
        start: Where the search starts, with its cost.
        max_open: The most couplers that may be open.
        switch_price: In $ for each open coupler.

    Attributes:
        priced: Every topology so far, with its cost.
        best: The number of the cheapest.
        origin: Per move, the number of the topology that it starts from.
        coupler: Per move, the coupler that it switches.
    """

    def __init__(self, start: CouplerChoice, max_open: int, switch_price: float) -> None:
        n_couplers = len(start.opened)
        self._max_open = max_open
        self._switch_price = switch_price
        self.priced = [start]
        self.best = 0
        self._numbers = {start.opened.tobytes(): 0}
        self._opened = start.opened[None].copy()  # (n_priced, n_coupler)
        self._neighbours: list[list[int]] = [[]]
        self._estimates: dict[int, Floats] = {}  # per topology whose features were seen: $ for each coupler
        self._times_seen = np.zeros(n_couplers)
        self._saved = np.zeros((2, n_couplers))  # the least and the most, in $

        self.origin: Ints = np.zeros(0, np.int64)
        self.coupler: Ints = np.zeros(0, np.int64)
        self._features = np.zeros((0, len(COUPLER_FEATURES)), np.float32)
        self._outlook = np.zeros((5, 0))  # what `expand` works out for each move
        self._is_waiting = np.zeros(0, bool)
        self._moves_to: dict[bytes, list[int]] = defaultdict(list)

    @property
    def waiting(self) -> Ints:
        """The moves that lead to a topology that is not priced yet."""
        return np.flatnonzero(self._is_waiting)

    def target(self, move: int) -> Bools:
        """The couplers that are open after a move."""
        return _switched(self.priced[self.origin[move]].opened, self.coupler[move])

    def number_of(self, opened: Bools) -> int | None:
        """The number of a topology, or None if it is not priced."""
        return self._numbers.get(opened.tobytes())

    def add(self, choice: CouplerChoice) -> int:
        """Take in a newly priced topology, and return its number."""
        number = len(self.priced)
        differs = self._opened != choice.opened
        self._neighbours.append(np.flatnonzero(differs.sum(axis=1) == 1).tolist())
        for neighbour in self._neighbours[number]:
            self._neighbours[neighbour].append(number)
            coupler = int(differs[neighbour].argmax())
            saved = self.priced[neighbour].cost - choice.cost
            self._note_saving(coupler, saved if choice.opened[coupler] else -saved)
        self.priced.append(choice)
        self._numbers[choice.opened.tobytes()] = number
        self._opened = np.vstack([self._opened, choice.opened])
        self._is_waiting[self._moves_to.pop(choice.opened.tobytes(), [])] = False
        if choice.beats(self.priced[self.best]):
            self.best = number
        return number

    def _note_saving(self, coupler: int, saved: float) -> None:
        seen = [saved, *self._saved[:, coupler]] if self._times_seen[coupler] else [saved]
        self._saved[:, coupler] = min(seen), max(seen)
        self._times_seen[coupler] += 1

    def expand(self, number: int, features: Table) -> None:
        """Add the moves from a priced topology, given its coupler features."""
        here = self.priced[number]
        has_dispatch = not features[0, _NO_DISPATCH]
        if not (has_dispatch or number == self.best):
            return
        price = np.where(here.opened, -self._switch_price, self._switch_price)
        self._estimates[number] = estimate = here.cost * feature_ratio(features, "saving_if_cheap") - price
        # The duals overstate a large relief, so it counts as a share of the whole priced overload.
        whole = np.maximum(feature_ratio(features, "priced_overload"), 1.0)
        relief = np.minimum(feature_ratio(features, "priced_overload_removed") / whole, 1.0)
        outlook = np.array(
            [
                here.cost - estimate,
                here.cost * (1 - feature_ratio(features, "saving_if_dear")) + price,
                here.cost * (1 - relief) + price,
                np.full(len(features), estimate[~here.opened].max(initial=0.0)),
                _ranks(estimate),
            ]
        )
        may_open = np.count_nonzero(here.opened) < self._max_open
        allowed = (features[:, _CAN_SWITCH] > 0) & (here.opened | may_open)
        # Without a dispatch there are no duals to go by, and anything is worth trying.
        couplers = _worth_trying(features, here.opened, allowed) if has_dispatch else np.flatnonzero(allowed)
        keys = [_switched(here.opened, coupler).tobytes() for coupler in couplers]
        for move, key in enumerate(keys, len(self.origin)):
            self._moves_to[key].append(move)
        self.origin = np.append(self.origin, np.full(len(couplers), number))
        self.coupler = np.append(self.coupler, couplers)
        self._features = np.vstack([self._features, features[couplers]])
        self._outlook = np.hstack([self._outlook, outlook[:, couplers]])
        self._is_waiting = np.append(self._is_waiting, np.array([key not in self._numbers for key in keys], bool))

    def route(self, start: int, end: int) -> list[int]:
        """The fewest single switchings between two topologies, over priced ones only. It leaves out the start."""
        towards_end = {end: end}
        reached = [end]
        for number in reached:
            for neighbour in self._neighbours[number]:
                if neighbour not in towards_end:
                    towards_end[neighbour] = number
                    reached.append(neighbour)
        route = [start]
        while route[-1] != end:
            route.append(towards_end[route[-1]])
        return route[1:]

    def inputs(self, moves: Ints) -> Table:
        """Move × `MOVE_INPUTS`. The best topology must cost something."""
        best = self.priced[self.best]
        origin, coupler = self.origin[moves], self.coupler[moves]
        cost = np.array([choice.cost for choice in self.priced])
        n_open = self._opened.sum(axis=1)
        peers_cost = np.full(n_open.max() + 2, np.inf)  # by the number of open couplers
        np.minimum.at(peers_cost, n_open, cost)
        peers_cost = np.minimum(np.minimum.accumulate(peers_cost), cost[0])
        cheapest_neighbour = np.array([cost[numbers].min(initial=np.inf) for numbers in self._neighbours])
        tries = np.array([len(numbers) for numbers in self._neighbours])

        change = np.where(self._opened[origin, coupler], -1, 1)
        open_after = n_open[origin] + change
        shared = (self._opened & best.opened).sum(axis=1)[origin] + change * best.opened[coupler]
        if_cheap, if_dear, if_free, next_estimate, rank = self._outlook[:, moves]
        unknown = np.zeros(len(best.opened))
        columns = {
            "gain_if_cheap": best.cost - if_cheap,
            "gain_if_dear": best.cost - if_dear,
            "gain_if_free": best.cost - if_free,
            "gain_among_peers": peers_cost[open_after] - if_cheap,
            "origin_behind": cost[origin] - best.cost,
            "origin_behind_peers": (cost - peers_cost[n_open])[origin],
            "origin_next_estimate": next_estimate,
            "estimate_at_start": self._estimates.get(0, unknown)[coupler],
            "estimate_at_best": self._estimates.get(self.best, unknown)[coupler],
            "most_saved": self._saved[1, coupler],
            "least_saved": self._saved[0, coupler],
            "origin_most_saved": np.where(tries > 0, cost - cheapest_neighbour, 0.0)[origin],
            "saved_so_far": cost[0] - best.cost,
            "switch_price": self._switch_price,
            "times_seen": self._times_seen[coupler],
            "rank": rank,
            "origin_tries": tries[origin],
            "open": open_after,
            "room": np.minimum(self._max_open - open_after, LOOKAHEAD + 1),
            "open_in_best": best.opened[coupler],
            "not_in_best": open_after - shared,
            "only_in_best": n_open[self.best] - shared,
            "lps": len(cost) - 1,
            "lps_since_best": len(cost) - 1 - self.best,
        }
        table = np.empty((len(SEARCH_INPUTS), len(moves)))
        for row, name in zip(table, SEARCH_INPUTS, strict=True):
            row[:] = columns[name]
        table[:_FIRST_COUNT] /= _TYPICAL_GAIN * best.cost
        compressed = np.arcsinh(table.T).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
        return np.hstack([self._features[moves], compressed], dtype=np.float32)


def search_input(inputs: Table, name: str) -> Floats:
    """One of `SEARCH_INPUTS` for every move, with its compression undone."""
    scale = _TYPICAL_GAIN if SEARCH_INPUTS.index(name) < _FIRST_COUNT else 1.0
    return np.asarray(scale * np.sinh(inputs[:, MOVE_INPUTS.index(name)].astype(float)))


def _switched(opened: Bools, coupler: int) -> Bools:
    switched = opened.copy()
    switched[coupler] ^= True
    return switched


def _ranks(values: Floats) -> Ints:
    """0 for the largest."""
    return np.argsort(-values, kind="stable").argsort()


def _worth_trying(features: Table, opened: Bools, allowed: Bools) -> Ints:
    """The couplers that the moves from one topology switch."""
    first_order = np.maximum(feature_ratio(features, "saving_now"), feature_ratio(features, "saving_restored"))
    openings = np.flatnonzero(allowed & ~opened & (first_order > _LEAST_FIRST_ORDER))
    rank = np.min([_ranks(feature_ratio(features[openings], name)) for name in _RANKED_BY], axis=0)
    closings = np.flatnonzero(allowed & opened)
    closings = closings[np.argsort(-first_order[closings], kind="stable")[:_CLOSINGS]]
    return np.concatenate([closings, openings[np.argsort(rank, kind="stable")]])[:_MOVES_PER_TOPOLOGY]
