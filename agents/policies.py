"""What a policy may use when it acts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.cases.grid import Bools
from softsplit.envs import ContingencyEnv, SoftSplitToggleEnv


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
