"""What a policy may use when it acts, and the baselines that need no training."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.cases import InputError
from softsplit.cases.grid import Bools
from softsplit.envs import ContingencyEnv, SoftSplitToggleEnv
from softsplit.oracle.corrective.switching import CouplerChoice


class EpisodeView:
    """An operator's desk: the present state and a dispatch LP to try things on, but no oracle.

    The methods are the environment's own of the same names.
    """

    def __init__(self, env: ContingencyEnv) -> None:
        self.action_space, self.problem = env.action_space, env.problem
        self.simulate, self.topology_cost, self.action_for = env.simulate, env.topology_cost, env.action_for
        self.coupler_mask = env.coupler_mask
        self.action_masks: Callable[[], Bools] | None = getattr(env, "action_masks", None)
        self.toggles = isinstance(env, SoftSplitToggleEnv)
        self.max_open = env.max_open
        self.info: dict[str, Any] = {}

    def zero_action(self) -> Any:
        """The action that does nothing."""
        return np.zeros(self.action_space.shape or (), self.action_space.dtype)


class Policy:
    """Acts on an observation. Subclass it for a policy that needs the console."""

    def begin(self, seed: tuple[int, int]) -> None:
        """An episode starts. `seed` is fixed by the scoring's seed and the episode."""

    def act(self, observation: Any, console: EpisodeView) -> Any:
        raise NotImplementedError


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


class Wrapped(Policy):
    """A user's function of the observation, or anything with stable-baselines3's `predict`."""

    def __init__(self, policy: Any) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(f"A policy is a callable, a stable-baselines3 model or a Policy, not {policy!r}.")
        self._policy = policy
        self._masked = hasattr(policy, "predict") and "action_masks" in inspect.signature(policy.predict).parameters

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if not hasattr(self._policy, "predict"):
            return self._policy(observation)
        masks = {"action_masks": console.action_masks()} if self._masked and console.action_masks else {}
        return self._policy.predict(observation, deterministic=True, **masks)[0]
