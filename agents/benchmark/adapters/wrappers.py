"""The wrappers around a user's environment, lifted off so that they fit around the one that scoring plays."""

import copy
import io
import pickle
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import gymnasium
import numpy as np

from softsplit.cases import InputError
from softsplit.envs import ContingencyEnv

#: Wrappers that change neither what a policy sees nor what it does. Some write files, so scoring leaves them out.
#: They go by name, so that stable-baselines3 need not be installed.
_BYSTANDERS = frozenset(
    {
        *("OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics", "DictInfoToList"),
        *("RecordVideo", "RenderCollection", "HumanRendering", "DataCollector"),
        *("RewardWrapper", "VectorRewardWrapper", "NormalizeReward"),
        *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    }
)
_THE_ENV = "env"


@dataclass(frozen=True)
class Wrappers:
    """What stands between an environment and a policy, as a copy that scoring cannot change.

    Attributes:
        pickled: The Gymnasium wrappers, with a gap in the place of the environment. None if there are none.
        normalisers: What vector wrappers then do to each observation, the innermost first.
    """

    pickled: bytes | None = None
    normalisers: tuple[partial[Any], ...] = ()

    def __bool__(self) -> bool:
        return self.pickled is not None or bool(self.normalisers)

    @property
    def has_vec_normalize(self) -> bool:
        """Whether stable-baselines3's `VecNormalize` is among them."""
        return any(normaliser.func is _normalised for normaliser in self.normalisers)

    def around(self, env: ContingencyEnv) -> gymnasium.Env[Any, Any]:
        """Fresh wrappers around an environment, with their running statistics frozen."""
        outer: gymnasium.Env[Any, Any] = env if self.pickled is None else _Refitter(self.pickled, env).load()
        for wrapper in _layers(outer):
            if hasattr(wrapper, "update_running_mean"):
                wrapper.update_running_mean = False
        for normalise in self.normalisers:
            outer = gymnasium.wrappers.TransformObservation(outer, normalise, outer.observation_space)
        return outer


def is_environment(thing: Any) -> bool:
    """Whether this is an environment of Gymnasium or stable-baselines3, single or vector."""
    return isinstance(thing, gymnasium.Env | gymnasium.vector.VectorEnv) or is_a(thing, "VecEnv")


def take_apart(env: Any) -> tuple[Any, Wrappers]:
    """The innermost environment, and what is wrapped around it. The first of a vector stands for all.

    Args:
        env: A Gymnasium environment or vector environment, or a `VecEnv` of stable-baselines3.

    Returns:
        The environment, or None where it is out of reach, and its wrappers.
    """
    normalisers: list[partial[Any]] = []
    while is_a(env, "VecEnvWrapper", "VectorWrapper"):
        if is_a(env, "VecNormalize"):
            normalisers.insert(0, _normaliser_of(env))
        elif is_a(env, "NormalizeObservation"):
            normalisers.insert(0, partial(_standardised, copy.deepcopy(env.obs_rms), env.epsilon))
        elif not is_a(env, *_BYSTANDERS):
            raise InputError(
                f"Scoring plays one environment, and cannot apply the vector wrapper {type(env).__name__} to it. "
                "Pass (model, env), with an env whose Gymnasium wrappers do the same."
            )
        if is_a(env, "VecNormalize") and env.venv is None:  # statistics that were read from a file
            return None, Wrappers(None, tuple(normalisers))
        env = env.venv if is_a(env, "VecEnvWrapper") else env.env
    if not isinstance(env, gymnasium.Env):
        env = _first_of(env)
    return (None if env is None else env.unwrapped), Wrappers(_lifted(env), tuple(normalisers))


def _first_of(vector: Any) -> gymnasium.Env[Any, Any] | None:
    """The first environment of a vector, if it can be reached. From another process, it comes without wrappers."""
    if "envs" in vars(vector):
        return vector.envs[0]
    if vars(vector).get("closed"):
        return None
    call = vector.env_method if is_a(vector, "VecEnv") else vector.call
    wrapper_names = re.findall(r"<(\w+)(?=<\w+[< ])", call("__str__")[0])  # <Outer<Inner<Env<id-v0>>>>
    hidden = [name for name in wrapper_names if name not in _BYSTANDERS and not name.endswith("Reward")]
    if not hidden:
        return vector.get_attr("unwrapped")[0]
    if hasattr(vector, "envs"):
        return vector.envs[0]
    raise InputError(
        f"The wrapper {hidden[0]} lives in the processes of a {type(vector).__name__}, where scoring cannot "
        "copy it. Pass (model, env), with one env that has the same wrappers."
    )


def _layers(env: Any) -> list[Any]:
    """The Gymnasium wrappers of an environment, from the outside in."""
    layers = []
    while isinstance(env, gymnasium.Wrapper):
        layers.append(env)
        env = env.env
    return layers


def _lifted(env: gymnasium.Env[Any, Any] | None) -> bytes | None:
    if env is None or all(is_a(wrapper, *_BYSTANDERS) for wrapper in _layers(env)):
        return None
    file = io.BytesIO()
    try:
        _Lifter(file, env.unwrapped).dump(env)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"Scoring cannot copy the wrappers {env}: {error}. Leave out those that hold files or connections."
        ) from error
    return file.getvalue()


class _Lifter(cloudpickle.Pickler):
    """Pickles wrappers without their environment.

    Setting each wrapper's `env` would not do: a function given to a wrapper often refers to the environment too,
    and would go on reading the old one.
    """

    def __init__(self, file: io.BytesIO, env: Any) -> None:
        super().__init__(file)
        self._env = env

    def persistent_id(self, thing: Any) -> str | None:
        return _THE_ENV if thing is self._env else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, gymnasium.Wrapper) and is_a(thing, *_BYSTANDERS):
            return _itself, (thing.env,)
        return super().reducer_override(thing)


class _Refitter(pickle.Unpickler):
    """Reads what `_Lifter` wrote, with another environment in the gap."""

    def __init__(self, pickled: bytes, env: ContingencyEnv) -> None:
        super().__init__(io.BytesIO(pickled))
        self._env = env

    def persistent_load(self, name: Any) -> ContingencyEnv:
        return self._env


def is_a(thing: Any, *class_names: str) -> bool:
    """`isinstance` by the names of classes, whose packages then need not be installed."""
    return any(kind.__name__ in class_names for kind in type(thing).__mro__)


def _itself(thing: Any) -> Any:
    return thing


def _normaliser_of(vec_normalize: Any) -> partial[Any]:
    """Its `normalize_obs` with today's statistics, in a form that can be sent to a worker."""
    tied_to_envs = ("venv", "class_attributes", "returns")
    state = {name: value for name, value in vars(vec_normalize).items() if name not in tied_to_envs}
    return partial(_normalised, type(vec_normalize), copy.deepcopy(state))


def _normalised(kind: Any, state: dict[str, Any], observation: Any) -> Any:
    vec_normalize = kind.__new__(kind)
    vars(vec_normalize).update(state)
    return vec_normalize.normalize_obs(observation)


def _standardised(statistics: Any, epsilon: float, observation: Any) -> Any:
    return ((observation - statistics.mean) / np.sqrt(statistics.var + epsilon)).astype(np.float32)
