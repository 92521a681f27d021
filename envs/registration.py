"""Registering the environments with Gymnasium, so that every argument of `make_vec` works with each of them."""

import multiprocessing
import re
from typing import Any

import gymnasium
from gymnasium.envs.registration import VectorizeMode

from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv

#: The class of each environment id.
ENVIRONMENTS: dict[str, type[ContingencyEnv]] = {
    "SoftSplit-v0": SoftSplitEnv,
    "SoftSplitTopology-v0": SoftSplitTopologyEnv,
    "SoftSplitToggle-v0": SoftSplitToggleEnv,
}
#: How Gymnasium names the process of an asynchronous environment, with its position last.
_ASYNC_PROCESS = re.compile(r"Worker<.*>-(\d+)")


class _SpecArguments(dict[str, Any]):
    """The `kwargs` of our specs. They mend two gaps in `gymnasium.make_vec`, which has no hook for either.

    It refuses `vector_kwargs` and `wrappers` as soon as an id has a vector environment of its own, although they
    work for every other id. And in its `sync` and `async` modes it tells no environment which of how many it is.

    It works on a copy of this dict. It pops each of its own arguments, with the caller's value as the default,
    and then takes one `copy` for each environment that it makes.
    """

    _num_envs = 1
    _mode = VectorizeMode.VECTOR_ENTRY_POINT.value
    _copies = 0

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        if key == "num_envs":
            self._num_envs = value
        elif key == "vectorization_mode" and value is not None:
            self._mode = getattr(value, "value", value)
        elif key in ("vector_kwargs", "wrappers") and value and self._mode == VectorizeMode.VECTOR_ENTRY_POINT.value:
            self[key] = value  # our vector environment takes it as a keyword
            return ()
        return value

    def copy(self) -> "_SpecArguments":
        arguments = _SpecArguments(self)
        position = self._position()
        if self.get("sequential") and position is not None and self._num_envs > max(position, 1):
            arguments.setdefault("shard", (position, self._num_envs))
        return arguments

    def _position(self) -> int | None:
        """Which environment of Gymnasium's own vector the next copy is for."""
        if self._mode == VectorizeMode.SYNC.value:
            self._copies += 1
            return self._copies - 1
        in_worker = _ASYNC_PROCESS.fullmatch(multiprocessing.current_process().name)
        return int(in_worker[1]) if in_worker and self._mode == VectorizeMode.ASYNC.value else None


def register_environments() -> None:
    """Register each id with its environment and its vector environment."""
    for env_id, env_class in ENVIRONMENTS.items():
        name = env_class.__name__
        gymnasium.register(
            env_id,
            entry_point=f"softsplit.envs:{name}",
            vector_entry_point=f"softsplit.envs.vector:{name.removesuffix('Env')}VectorEnv",
            kwargs=_SpecArguments(),
        )
