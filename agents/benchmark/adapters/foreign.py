"""A user's own function or model as a `Policy`, and the checks that it gets the observations it was trained on."""

import copy
import functools
import inspect
from typing import Any

import gymnasium
import numpy as np

from softsplit.agents.benchmark.adapters.wrappers import is_a
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases import InputError

#: What a stable-baselines3 model holds for training only. It is large, or cannot be sent to a worker.
_TRAINING_STATE = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
#: Observations are clipped to their space in float32, so one that is further out has been transformed.
_ROUNDING = 1e-4


class Wrapped(Policy):
    """A function of the observation, anything with stable-baselines3's `predict`, or that method itself.

    A model acts deterministically. It gets action masks if its `predict` takes them, and a recurrent one gets its
    state, which starts afresh in each episode.

    Attributes:
        model: The object whose `predict` acts, or None for a plain function.
    """

    def __init__(self, policy: Any) -> None:
        self._function = policy
        self._keywords: dict[str, Any] = {"deterministic": True}
        self.model = _model_behind(policy)
        if self.model is None and not callable(policy):
            raise InputError(f"A policy is a callable, a stable-baselines3 model or a Policy, not {policy!r}.")
        if self.model is not None:
            self._function = None
            self._parameters = set(inspect.signature(self.model.predict).parameters)
            if "deterministic" not in self._parameters and not _takes_any_keyword(self.model.predict):
                self._keywords = {}
            if isinstance(policy, functools.partial):
                self._keywords |= policy.keywords
        self.begin((0, 0))

    def begin(self, seed: tuple[int, int]) -> None:
        self._state: Any = None
        self._is_first_step = True

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if self.model is None:
            return _action_in(self._function(observation))
        keywords = dict(self._keywords)
        if "action_masks" in self._parameters and console.action_masks is not None:
            keywords["action_masks"] = console.action_masks()
        if "state" in self._parameters:
            keywords["state"] = self._state
        if "episode_start" in self._parameters:
            keywords["episode_start"] = np.array([self._is_first_step])
        self._is_first_step = False
        returned = self.model.predict(observation, **keywords)
        if "state" in self._parameters:
            self._state = returned[1]
        return returned[0]

    def __getstate__(self) -> dict[str, Any]:
        if not is_a(self.model, "BaseAlgorithm"):
            return vars(self)
        model = copy.copy(self.model)
        vars(model).update(dict.fromkeys(_TRAINING_STATE))
        return vars(self) | {"model": model}


def _model_behind(policy: Any) -> Any:
    """The model itself, also where its `predict` was given, perhaps with some keywords fixed."""
    if hasattr(policy, "predict"):
        return policy
    method = policy.func if isinstance(policy, functools.partial) and not policy.args else policy
    return method.__self__ if inspect.ismethod(method) and method.__name__ == "predict" else None


def _takes_any_keyword(function: Any) -> bool:
    return any(item.kind is item.VAR_KEYWORD for item in inspect.signature(function).parameters.values())


def _action_in(returned: Any) -> Any:
    """The action, also from a function that hands on the pair (action, state) of `predict`."""
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[0], np.ndarray):
        if returned[1] is None:
            return returned[0]
        if isinstance(returned[1], tuple):
            raise InputError(
                "A function returned the state of a recurrent model, and has no way to get it back. "
                "Pass the model itself."
            )
    return returned


def training_env(model: Any) -> Any:
    """The vector environment that a stable-baselines3 model still holds, if any."""
    return model.get_env() if is_a(model, "BaseAlgorithm") else None


def check_spaces(name: str, model: Any, env: gymnasium.Env[Any, Any]) -> None:
    """Refuse a model that declares other spaces than those of the wrapped environment."""
    for kind in ("observation_space", "action_space"):
        expected = getattr(model, kind, None)
        if isinstance(expected, gymnasium.Space) and expected != getattr(env, kind):
            raise InputError(
                f"{name} was trained with the {kind} {_brief(expected)}, and this task has another: "
                f"{_brief(getattr(env, kind))}. Score it on the environment that it was trained on, with its wrappers."
            )


def _brief(space: gymnasium.Space[Any]) -> str:
    if isinstance(space, gymnasium.spaces.Box):
        return f"Box({space.low.min():g} to {space.high.max():g}, {space.shape})"
    return f"Dict({', '.join(space.keys())})" if isinstance(space, gymnasium.spaces.Dict) else str(space)


def check_normalisation(name: str, model: Any, normalised: bool) -> None:
    """Refuse a model that was trained under `VecNormalize` and is to be scored without, or the reverse.

    `VecNormalize` leaves the observation space as it is. But a model keeps, also in its file, the last observation
    that it trained on, and under `VecNormalize` the raw one beside it.
    """
    last = getattr(model, "_last_obs", None)
    last_raw = getattr(model, "_last_original_obs", None)
    if normalised:
        if last is not None and last_raw is None and getattr(model, "num_timesteps", 0) > 0:
            raise InputError(
                f"{name} was trained without VecNormalize, and would be scored with it. "
                "Score it apart, or pass (model, env) with the environment that it was trained on."
            )
        return
    if last is not None:
        was_normalised = _lies_outside(last, model.observation_space)
    else:  # loading with env= drops it. Models with a replay buffer keep a raw observation in any case.
        was_normalised = last_raw is not None and not hasattr(model, "buffer_size")
    if was_normalised:
        raise InputError(
            f"{name} was trained under VecNormalize, whose statistics are not in the model. Pass (model, statistics), "
            "with the VecNormalize or the file that its save() wrote. On the command line, that is --vecnormalize FILE."
        )


def _lies_outside(observation: Any, space: gymnasium.Space[Any]) -> bool:
    if isinstance(space, gymnasium.spaces.Dict):
        return any(_lies_outside(observation[key], part) for key, part in space.items())
    if not isinstance(space, gymnasium.spaces.Box):
        return False
    return bool(np.any(observation < space.low - _ROUNDING) or np.any(observation > space.high + _ROUNDING))
