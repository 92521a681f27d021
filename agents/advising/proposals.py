"""The couplers that the DC model proposes for one episode: the cheapest that a policy finds, and small ones.

A switchable line counts as one more coupler here.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.columns import Bools
from softsplit.common.deadline import Deadline
from softsplit.envs import ContingencyEnv, SoftSplitToggleEnv
from softsplit.envs.masks import ToggleSpace
from softsplit.oracle.corrective.switching import CouplerChoice, tie_margin
from softsplit.oracle.lp.factory import default_engine

#: An action is small if it opens so many couplers at most, which is the limit of the preset `strict`.
SMALL_ACTION = 3


@contextlib.contextmanager
def keeping_back(deadline: Deadline, share: float) -> Iterator[None]:
    """Within this context, time is up early enough to leave a share of it for what follows."""
    reserve = deadline.reserve
    if deadline.remaining < np.inf:
        deadline.reserve += share * deadline.remaining
    try:
        yield
    finally:
        deadline.reserve = reserve


class AdviceEnv(SoftSplitToggleEnv):
    """The toggle environment on the engine that solves studies. With phase shifters it may have nothing to open."""

    takes_branch_actions = True

    def __init__(self, *positional: Any, **keywords: Any) -> None:
        self.engine = default_engine()  # type: ignore[misc]
        super().__init__(*positional, **keywords)

    def _define_actions(self, horizon: int | None) -> None:
        if self.problem.phase_shifters and not self.problem.n_switches:
            self.action_space = ToggleSpace(1)
        else:
            super()._define_actions(horizon)


class _OutOfTime(Exception):
    """Ends a policy's search from within."""


class Proposals:
    """The topologies that the LP has priced in an environment's present episode.

    Args:
        env: Just after its reset.
        deadline: When to stop pricing.
    """

    def __init__(self, env: ContingencyEnv, deadline: Deadline) -> None:
        self._env = env
        self._deadline = deadline
        self._costs: dict[bytes, float] = {}
        self._do_nothing = self.price(np.zeros(env.problem.n_switches, bool))

    @property
    def checked(self) -> int:
        """How many there are, beside that with closed couplers."""
        return len(self._costs) - 1

    def price(self, opened: Bools) -> CouplerChoice:
        """One topology with its cost."""
        opened = np.asarray(opened, bool)
        cost = self._costs[opened.tobytes()] = self._env.topology_cost(opened)
        return CouplerChoice(opened, cost)

    def search(self, policy: Policy, start: tuple[Any, dict[str, Any]]) -> None:
        """Play the episode from its first observation and `info`, and note all that the policy looks at."""

        def priced(opened: Bools, cutoff: float = np.inf) -> float:  # the runners-up need their costs too
            if self._deadline():
                raise _OutOfTime
            return self.price(opened).cost

        console = EpisodeView(self._env)
        console.topology_cost = priced
        observation, console.info = start
        policy.begin((0, 0))
        ended = console.info["cost"] == 0 or not self._env.problem.open_limit
        with contextlib.suppress(_OutOfTime):
            while not ended:
                observation, _, ended, _, console.info = self._env.step(policy.act(observation, console))
                priced(self._env.result.opened)

    def best(self, count: int, most_open: float = np.inf) -> list[Bools]:
        """The cheapest distinct topologies that save something, each without the couplers that it does not need."""
        seen = [CouplerChoice(np.frombuffer(key, bool).copy(), cost) for key, cost in self._costs.items()]
        found: dict[bytes, CouplerChoice] = {}
        for choice in sorted((choice for choice in seen if choice.opened.sum() <= most_open), key=_rank):
            if len(found) == count or choice.cost >= self._do_nothing.cost - tie_margin(choice.cost):
                break
            choice = self._pruned(choice)
            if choice.opened.any():
                found[choice.opened.tobytes()] = choice
        return [choice.opened for choice in sorted(found.values(), key=_rank)]

    def small(self, count: int) -> list[Bools]:
        """The best few single couplers, and the best action of each further size that is still small."""
        larger = [opened for most_open in range(2, SMALL_ACTION + 1) for opened in self.best(1, most_open)]
        return self.best(count, most_open=1) + larger

    def _pruned(self, best: CouplerChoice) -> CouplerChoice:
        start = None
        while best is not start and not self._deadline():
            start = best
            for coupler in np.flatnonzero(start.opened):
                fewer = self.price(best.opened & (np.arange(len(best.opened)) != coupler))
                best = fewer if fewer.beats(best) else best
        return best


def _rank(choice: CouplerChoice) -> tuple[float, int]:
    return round(choice.cost, 2), int(choice.opened.sum())
