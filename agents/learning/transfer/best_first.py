"""The policies of the `frontier` network. Both always take the most promising move of the whole frontier."""

from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.agents.learning.transfer.frontier import Frontier, Table, search_input
from softsplit.agents.learning.transfer.policies import open_couplers, require_steps
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.columns import Floats, Ints
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, feature_ratio
from softsplit.oracle.corrective.switching import CouplerChoice

#: From the inputs of some moves: each one's *promise*, the share of the best cost so far that it gains for each LP.
Judge = Callable[[Table], Floats]

# The numbers below were chosen on the training and validation grids.
#: A move must promise this share of what has been saved so far: when it takes a step, and when it takes only an LP.
LEAST_PROMISE_OF_A_STEP = 0.003
LEAST_PROMISE_OF_AN_LP = 0.0002
#: Until more is saved, this share of the cost of doing nothing stands for the saving.
_LEAST_SAVING = 0.05
#: Either stops after so many LPs in a row that found nothing cheaper.
_PATIENCE_IN_STEPS = 16
_PATIENCE_IN_LPS = 120
#: Without a network, a move that leaves room for another counts for these shares of two further gains.
_WORTH_AMONG_PEERS = 0.3
_WORTH_IF_FREE = 0.05
_NO_DISPATCH = COUPLER_FEATURES.index("no_dispatch")


def estimated_promise(inputs: Table) -> Floats:
    """A judge that needs no training. It makes the training data, and shows what a network adds to the search."""
    gain = np.maximum(search_input(inputs, "gain_if_cheap"), 0.0)
    among_peers = np.maximum(search_input(inputs, "gain_among_peers"), 0.0)
    if_free = np.maximum(search_input(inputs, "gain_if_free"), 0.0) / (1 + feature_ratio(inputs, "overload_caused"))
    has_room = search_input(inputs, "room") > 0
    return np.asarray(gain + has_room * _WORTH_AMONG_PEERS * among_peers + _WORTH_IF_FREE * if_free)


def promising_moves(frontier: Frontier, judge: Judge, least_promise: float, patience: int) -> Ints:
    """The waiting moves that are worth an LP, with the highest promise first."""
    moves = frontier.waiting
    do_nothing = frontier.priced[0].cost
    best = frontier.priced[frontier.best].cost
    if best == 0 or not len(moves):
        return moves[:0]
    inputs = frontier.inputs(moves)
    if (in_blackout := (inputs[:, _NO_DISPATCH] > 0) & (frontier.origin[moves] == frontier.best)).any():
        return moves[in_blackout]
    if len(frontier.priced) - frontier.best > patience:
        return moves[:0]
    promise = judge(inputs) * best
    order = np.argsort(-promise, kind="stable")
    saving = max(do_nothing - best, _LEAST_SAVING * do_nothing)
    return moves[order[promise[order] > least_promise * saving]]


def starting_frontier(observation: Any, console: EpisodeView) -> Frontier:
    """The frontier at the first step of an episode."""
    start = CouplerChoice(open_couplers(observation), console.info["cost"])
    frontier = Frontier(start, console.max_open, console.problem.switch_price)
    frontier.expand(0, observation["couplers"])
    return frontier


class BestFirstSteps(Policy):
    """Steps to the most promising topology next to any that it has seen, and in the end to the cheapest.

    It solves no LP itself. It walks only over topologies that it has seen, which takes steps but no LP, and it keeps
    enough steps in hand for the way back. So it ends no worse than doing nothing.

    Args:
        judge: The trained network.
        least_promise: It tries only what promises this share of the saving so far.
    """

    never_worse = True

    def __init__(self, judge: Judge, least_promise: float = LEAST_PROMISE_OF_A_STEP) -> None:
        self._judge = judge
        self._least_promise = least_promise

    def begin(self, seed: tuple[int, int]) -> None:
        self._frontier: Frontier | None = None
        self._ahead: list[Any] = []
        self._steps = 0

    def act(self, observation: Any, console: EpisodeView) -> Any:
        opened = open_couplers(observation)
        require_steps(console)
        if self._frontier is None:
            self._frontier = starting_frontier(observation, console)
        frontier = self._frontier
        here = frontier.number_of(opened)
        if here is None:
            here = frontier.add(CouplerChoice(opened, console.info["cost"]))
            frontier.expand(here, observation["couplers"])
        if not self._ahead:
            self._ahead = self._next_walk(frontier, here, console)
        self._steps += 1
        return console.action_for(self._ahead.pop(0))

    def _next_walk(self, frontier: Frontier, here: int, console: EpisodeView) -> list[Any]:
        """The topologies of the next steps: to the end of a move, or else to the best, where it stays."""

        def walk(start: int, end: int) -> list[Any]:
            return [frontier.priced[number].opened for number in frontier.route(start, end)]

        if console.lps_left >= 1:
            for move in promising_moves(frontier, self._judge, self._least_promise, _PATIENCE_IN_STEPS):
                origin = int(frontier.origin[move])
                there = [*(walk(here, origin) if console.toggles else []), frontier.target(move)]
                steps_back = 1 + (len(walk(origin, frontier.best)) if console.toggles else 0)
                if self._steps + len(there) + steps_back <= console.horizon:
                    return there
        to_the_best = walk(here, frontier.best) if console.toggles else []
        return [*to_the_best, *[frontier.priced[frontier.best].opened] * console.horizon]


class BestFirstSearch(Policy):
    """The same search with LPs of its own, before its first step. It goes on for much longer.

    Args:
        judge: The trained network.
        proposals: How many moves it prices before it judges the frontier again.
        least_promise: It tries only what promises this share of the saving so far.
    """

    never_worse = True

    def __init__(self, judge: Judge, proposals: int, least_promise: float = LEAST_PROMISE_OF_AN_LP) -> None:
        self._judge = judge
        self._proposals = proposals
        self._least_promise = least_promise

    def begin(self, seed: tuple[int, int]) -> None:
        self._ahead: list[Any] = []

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if not self._ahead:
            frontier = self._search(observation, console)
            # One coupler at a time, it walks over topologies whose LPs are already solved.
            route = frontier.route(0, frontier.best)
            if not console.toggles or len(route) > console.horizon:
                route = []
            self._ahead = [frontier.priced[number].opened for number in [*route, frontier.best]]
        return console.action_for(self._ahead.pop(0) if len(self._ahead) > 1 else self._ahead[0])

    def _search(self, observation: Any, console: EpisodeView) -> Frontier:
        frontier = starting_frontier(observation, console)
        while len(moves := promising_moves(frontier, self._judge, self._least_promise, _PATIENCE_IN_LPS)):
            best_before = frontier.best
            for move in moves[: self._proposals]:
                opened = frontier.target(move)
                if console.lps_left < 1:
                    return frontier
                if frontier.number_of(opened) is None:  # two moves may lead to one topology
                    number = frontier.add(CouplerChoice(opened, console.topology_cost(opened)))
                    # Features take far longer than an LP, and at the cap they could only tell what to close.
                    if number == frontier.best or np.count_nonzero(opened) < console.max_open:
                        frontier.expand(number, console.preview(opened)["couplers"])
                if frontier.best != best_before:  # the other promises were for a dearer best
                    break
        return frontier
