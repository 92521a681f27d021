"""Training data for the `frontier` network: the frontiers of a search, with what each move would really have gained.

A search without a network plays the episode first. LPs then price the moves that it had to choose from, and follow
each up with further openings.
"""

import itertools
from typing import Any

import numpy as np

from softsplit.agents.learning.transfer.best_first import estimated_promise
from softsplit.agents.learning.transfer.frontier import LOOKAHEAD, MOVE_INPUTS, Frontier
from softsplit.cases.columns import Bools, Floats
from softsplit.envs import SoftSplitToggleEnv
from softsplit.oracle.corrective.switching import CouplerChoice
from softsplit.oracle.network.factors import LayoutFactors
from softsplit.oracle.network.powerflow import reciprocal

#: The search takes up to so many moves, and this share of them at random, as a network will take others than it.
_MOVES = 14
_RANDOM_SHARE = 0.1
#: It stops once less than this share of the cost is left, as little can then be gained.
_LEAST_COST_LEFT = 0.01
#: It multiplies each promise by e to a normal number with this deviation, for the same reason.
_NOISE = 0.7
#: Of each frontier so many moves are kept: half with the highest promise, and half at random. That does not depend on
#: their real gains, so it does not bias what is learnt.
_KEPT_MOVES = 40
#: A move is followed up with so many couplers that its LP's duals put first, and so many of the best topologies'.
_BY_DUALS = 5
_PARTNERS = 5

#: The couplers that are open.
_Open = frozenset[int]


class _Prices:
    """The costs of an episode's topologies, each solved once."""

    def __init__(self, env: SoftSplitToggleEnv, layout: LayoutFactors) -> None:
        self._episode = env.episode
        self._max_open = env.max_open
        self._rad_per_mw = reciprocal(layout.stiffness)
        self.cost: dict[_Open, float] = {}
        self._first_by_duals: dict[_Open, list[int]] = {}

    def of(self, couplers: _Open) -> float:
        if couplers not in self.cost:
            opened = np.zeros(len(self._rad_per_mw), bool)
            opened[list(couplers)] = True
            dispatch = self._episode.dispatcher.solve(self._episode.outage, opened)
            self.cost[couplers] = dispatch.cost
            if dispatch.feasible and len(couplers) < self._max_open:
                saving = -dispatch.coupler_angle_dual * dispatch.coupler_flow_mw * self._rad_per_mw * ~opened
                first = np.argsort(-saving, kind="stable")[:_BY_DUALS]
                self._first_by_duals[couplers] = first[saving[first] > 0].tolist()
        return self.cost[couplers]

    def partners(self) -> list[int]:
        """The first few couplers of the cheapest topologies."""
        cheapest_first = sorted(self.cost, key=self.cost.__getitem__)
        couplers = dict.fromkeys(itertools.chain.from_iterable(map(sorted, cheapest_first)))
        return list(couplers)[:_PARTNERS]

    def follow_up(self, couplers: _Open, partners: list[int]) -> None:
        """Price a topology, and open further couplers greedily while that saves."""
        cost = self.of(couplers)
        for _ in range(min(LOOKAHEAD, self._max_open - len(couplers))):
            further = [couplers | {coupler} for coupler in (*self._first_by_duals.get(couplers, ()), *partners)]
            couplers = min(further, key=self.of, default=couplers)
            if self.of(couplers) >= cost:
                return
            cost = self.of(couplers)

    def within_reach(self, wanted: set[_Open]) -> dict[_Open, Floats]:
        """For each wanted topology, the least known cost with 0, 1, … `LOOKAHEAD` more couplers open."""
        least = {couplers: np.full(1 + LOOKAHEAD, np.inf) for couplers in wanted}
        for couplers, cost in self.cost.items():
            for more in range(1 + LOOKAHEAD):
                for later in itertools.combinations(couplers, more):
                    if (costs := least.get(couplers.difference(later))) is not None:
                        costs[more] = min(costs[more], cost)
        return least


def _as_set(opened: Bools) -> _Open:
    return frozenset(np.flatnonzero(opened).tolist())


def priced_frontiers(
    env: SoftSplitToggleEnv, layout: LayoutFactors, observation: Any, random: np.random.Generator
) -> list[dict[str, Any]]:
    """Search an episode that has just been reset, and return each frontier on the way.

    Returns:
        For each: `cost`, that of the best topology so far; `couplers`, the inputs of some moves; and `saving`, the
        share of that cost which each of them gains for each LP. Rows that stand for no move have NaN there.
    """
    frontiers = _searched(env, observation, random)
    targets = dict.fromkeys(target for frontier in frontiers for target in frontier["targets"])
    prices = _Prices(env, layout)
    for target in targets:
        prices.of(target)
    partners = prices.partners()
    for target in targets:
        prices.follow_up(target, partners)
    least = prices.within_reach(set(targets))
    lps = 1 + np.arange(1 + LOOKAHEAD)
    for frontier in frontiers:
        costs = np.array([least[target] for target in frontier.pop("targets")])  # (n_move, 1 + LOOKAHEAD)
        gain = np.maximum(1 - costs / frontier["cost"], 0.0)
        frontier["saving"] = np.full(_KEPT_MOVES, np.nan)
        frontier["saving"][: len(costs)] = (gain / lps).max(axis=1)
    return frontiers


def _searched(env: SoftSplitToggleEnv, observation: Any, random: np.random.Generator) -> list[dict[str, Any]]:
    """The frontiers of a noisy search, each with its `cost`, and the inputs and `targets` of the kept moves."""
    frontier = Frontier(CouplerChoice(env.result.opened, env.result.cost), env.max_open, env.problem.switch_price)
    frontier.expand(0, observation["couplers"])
    frontiers = []
    for _ in range(_MOVES):
        moves = frontier.waiting
        cost = frontier.priced[frontier.best].cost
        if cost < _LEAST_COST_LEFT * frontier.priced[0].cost or not len(moves):
            break
        inputs = frontier.inputs(moves)
        promise = estimated_promise(inputs) * random.lognormal(0, _NOISE, len(moves))
        order = np.lexsort((random.random(len(moves)), -promise))
        random.shuffle(order[_KEPT_MOVES // 2 :])
        kept = order[:_KEPT_MOVES]
        padded = np.zeros((_KEPT_MOVES, len(MOVE_INPUTS)), np.float32)
        padded[: len(kept)] = inputs[kept]
        targets = [_as_set(frontier.target(move)) for move in moves[kept]]
        frontiers.append({"cost": cost, "couplers": padded, "targets": targets})
        opened = frontier.target(moves[random.choice(kept) if random.random() < _RANDOM_SHARE else kept[0]])
        number = frontier.add(CouplerChoice(opened, env.episode.switch(opened).cost))
        frontier.expand(number, env.preview(opened)["couplers"])
    return frontiers
