"""A user's own function or model as a `Policy`."""

import inspect
from typing import Any

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases import InputError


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
