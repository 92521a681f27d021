"""Policies for a storm that price each flip by LP, and add what they expect its couplers to cost later."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.hindsight import OpenSet, as_flags, as_set, within_one_flip
from softsplit.oracle.corrective.switching import tie_margin


class StormStep(NamedTuple):
    """One outage of a storm, as a policy may try it. It holds only until the environment steps.

    Attributes:
        cost: The corrective cost in $ of a topology, which is solved once.
        couplers: The positions of those that are worth opening.
        max_open: The most that may be open.
        flip_price: In $.
        steps_after: How many steps follow this one.
    """

    cost: Callable[[OpenSet], float]
    couplers: list[int]
    max_open: int
    flip_price: float
    steps_after: int

    @classmethod
    def of(cls, source: EpisodeView | ContingencyEnv) -> "StormStep":
        """The outage that is faced now."""
        problem = source.problem
        cost = functools.cache(lambda topology: source.topology_cost(as_flags(topology, problem.n_switches)))
        couplers = np.flatnonzero(source.coupler_mask()).tolist()
        return cls(cost, couplers, source.max_open, problem.switch_price, source.steps_left - 1)

    def moves(self, start: OpenSet) -> dict[OpenSet, float]:
        """What the step costs in $ under each topology within one flip. Flipping nothing comes first."""
        reachable = within_one_flip(start, self.couplers, self.max_open)
        return {topology: self.cost(topology) + self.flip_price * (topology != start) for topology in reachable}


def steps_of_a_storm(env: ContingencyEnv, options: dict[str, Any] | None = None) -> Iterator[StormStep]:
    """Start a storm, and let it pass with closed couplers. Many policies can then be tried on the same LPs."""
    env.reset(options=options)
    for _ in range(env.horizon):
        yield StormStep.of(env)
        env.step(0)


class LookAhead(Policy):
    """Takes the flip whose cost now, plus `later_cost`, is least. As it stands, it is greedy.

    It solves one LP for each flip that is allowed, whatever `later_cost` is. So all its kinds have the same budget.
    """

    def later_cost(self, topology: OpenSet, steps: int) -> float:
        """How many more $ so many further steps are expected to cost from this topology than from closed couplers."""
        return 0.0

    def choose(self, moves: dict[OpenSet, float], steps_after: int) -> OpenSet:
        """The best of `StormStep.moves`; the first of those that are equally good."""
        outlook = {topology: cost + self.later_cost(topology, steps_after) for topology, cost in moves.items()}
        least = min(outlook.values())
        return next(topology for topology, cost in outlook.items() if cost <= least + tie_margin(abs(least)))

    def act(self, observation: Any, console: EpisodeView) -> Any:
        """The flip that leads to the chosen topology."""
        step = StormStep.of(console)
        chosen = self.choose(step.moves(as_set(console.opened)), step.steps_after)
        return console.action_for(as_flags(chosen, console.problem.n_switches))
