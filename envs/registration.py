"""Registering the environments with Gymnasium, so that every argument of `make_vec` works with each of them."""

import dataclasses
import multiprocessing
import re
import sys
import traceback
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, VectorizeMode
from gymnasium.vector.utils import CloudpickleWrapper

from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv
from softsplit.envs.storm import SoftSplitStormEnv
from softsplit.envs.versions import SoftSplitEnvV1, SoftSplitToggleEnvV1, SoftSplitTopologyEnvV1

#: The class of each `-v0` id. Programs unpack these three, so no other joins them.
ENVIRONMENTS: dict[str, type[ContingencyEnv]] = {
    "SoftSplit-v0": SoftSplitEnv,
    "SoftSplitTopology-v0": SoftSplitTopologyEnv,
    "SoftSplitToggle-v0": SoftSplitToggleEnv,
}
#: The class of every id, of which there will be more.
ALL_ENVIRONMENTS: dict[str, type[ContingencyEnv]] = {
    **ENVIRONMENTS,
    "SoftSplit-v1": SoftSplitEnvV1,
    "SoftSplitTopology-v1": SoftSplitTopologyEnvV1,
    "SoftSplitToggle-v1": SoftSplitToggleEnvV1,
    "SoftSplitStorm-v0": SoftSplitStormEnv,
}
#: How Gymnasium names the process of an asynchronous environment, with its position last.
_ASYNC_PROCESS = re.compile(r"Worker<.*>-(\d+)")
_MAKE_VEC = gymnasium.envs.registration.make_vec
#: The module and the name of the function in it that makes each environment of a `sync` or `async` vector.
_MAKER = (_MAKE_VEC.__module__, "create_single_env")


class _SpecArguments(dict[str, Any]):
    """The `kwargs` of our specs, which let `vector_kwargs` and `wrappers` through to our vector environment.

    `gymnasium.make_vec` refuses both as soon as an id has a vector environment of its own, although they work for
    every other id. It pops each of its own arguments from a copy of this dict, with the caller's value as the default.
    """

    _mode = VectorizeMode.VECTOR_ENTRY_POINT.value

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        if key == "vectorization_mode" and value is not None:
            self._mode = getattr(value, "value", value)
        elif key in ("vector_kwargs", "wrappers") and value and self._mode == VectorizeMode.VECTOR_ENTRY_POINT.value:
            self[key] = value  # our vector environment takes it as a keyword
            return ()
        return value

    def copy(self) -> "_SpecArguments":
        return _SpecArguments(self)


class _Spec(EnvSpec):
    """An environment's spec, which names no vector environment once it lists a wrapper.

    `gymnasium.make_vec` refuses a spec that has both. With the wrappers alone it takes its `sync` mode.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "additional_wrappers" and value:
            self.vector_entry_point = None


def _set_spec(env: ContingencyEnv, spec: EnvSpec | None) -> None:
    """Take the spec from `gymnasium.make`. That is the one hook that a spec read from JSON leaves us."""
    if spec is not None:
        spec = _Spec(**{field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init})
        shard = _shard_in_vector(sys._getframe(1).f_back) if env.sequential else None
        if shard is not None:
            spec.kwargs["shard"] = shard
            env._start_afresh(shard)
    vars(env)["spec"] = spec


def _shard_in_vector(maker: FrameType | None) -> tuple[int, int] | None:
    """Which of how many environments is being made, if the caller of `gymnasium.make` is `gymnasium.make_vec`.

    Its `sync` and `async` modes tell no environment that, so it is read from the call stack. The first environment
    is always made in the caller's process. It leaves a note for the others in `make_vec`'s own copy of the spec.
    """
    if maker is None or (maker.f_globals.get("__name__"), maker.f_code.co_name) != _MAKER:
        return None
    if "shard" in maker.f_locals["env_spec_kwargs"]:  # the user's own
        return None
    note = maker.f_locals["env_spec"].kwargs
    callers = [frame for frame, _ in traceback.walk_stack(maker)]
    in_worker = _ASYNC_PROCESS.fullmatch(multiprocessing.current_process().name)
    if "shard" not in note:
        make_vec = next(frame for frame in callers if frame.f_code is _MAKE_VEC.__code__)
        position, count = 0, make_vec.f_locals["num_envs"]
    elif in_worker and callers[1].f_code is CloudpickleWrapper.__call__.__code__:
        position, count = int(in_worker[1]), note["shard"][1]
    else:
        position, count = note["shard"][0] + 1, note["shard"][1]
    note["shard"] = (position, count)
    return (position, count) if count > 1 else None


def register_environments() -> None:
    """Register each id with its environment and its vector environment."""
    ContingencyEnv.spec = property(lambda env: vars(env).get("spec"), _set_spec)  # type: ignore[assignment]
    for env_id, env_class in ALL_ENVIRONMENTS.items():
        name = env_class.__name__
        gymnasium.register(
            env_id,
            entry_point=f"softsplit.envs:{name}",
            vector_entry_point=f"softsplit.envs.vectors.vector:{name.replace('Env', 'VectorEnv')}",
            kwargs=_SpecArguments(),
        )
