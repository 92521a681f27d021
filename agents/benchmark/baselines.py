"""The baselines that need no training."""

from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.oracle.corrective.switching import CouplerChoice


class DoNothing(Policy):
    def act(self, observation: Any, console: EpisodeView) -> Any:
        return console.zero_action()


class Random(Policy):
    """Uniform over the action space."""

    def begin(self, seed: tuple[int, int]) -> None:
        self._seed: int | None = int(np.random.SeedSequence(seed).generate_state(1)[0])

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if self._seed is not None:
            console.action_space.seed(self._seed)
            self._seed = None
        return console.action_space.sample()


class Greedy(Policy):
    """Opens the coupler that saves most by the LP, and repeats while one saves anything."""

    def begin(self, seed: tuple[int, int]) -> None:
        self._best: CouplerChoice | None = None

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if console.info["do_nothing_cost"] == 0:
            return console.zero_action()
        if self._best is None:
            self._best = self._search(console)
        return console.action_for(self._best.opened)

    def _search(self, console: EpisodeView) -> CouplerChoice:
        candidates = console.coupler_mask()
        closed = np.zeros_like(candidates)
        best, last = CouplerChoice(closed, console.topology_cost(closed)), None
        while best is not last and best.cost > 0 and best.opened.sum() < console.max_open:
            last = best
            for coupler in np.flatnonzero(candidates & ~last.opened):
                opened = last.opened.copy()
                opened[coupler] = True
                trial = CouplerChoice(opened, console.topology_cost(opened))
                best = trial if trial.beats(best) else best
        return best
