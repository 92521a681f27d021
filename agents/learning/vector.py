"""The native vector environment behind the interface of stable-baselines3, which is not Gymnasium's."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from softsplit.agents.task import Task


class TaskVecEnv(VecEnv):
    """A task's training split as a `VecEnv`. It plays the episodes of a `DummyVecEnv`, with any number of workers.

    Args:
        task: One with flat observations.
        count: How many environments.
        workers: How many processes may step them. None takes the cores that pay.
        change_reward: Applied to each reward.
    """

    def __init__(self, task: Task, count: int, workers: int | None, change_reward: Callable[[float], float]) -> None:
        self._vector: Any = gymnasium.make_vec(
            gymnasium.spec(task.env_id),
            count,
            autoreset_mode=AutoresetMode.SAME_STEP,
            workers=workers,
            **task.arguments(),
        )
        self._change_reward = change_reward
        self._actions = np.zeros(0)
        super().__init__(count, self._vector.single_observation_space, self._vector.single_action_space)

    @property
    def envs(self) -> list[Any]:
        """The environments themselves. Asking for them brings them all into this process for good."""
        return list(self._vector.envs)

    def reset(self) -> Any:
        """Start new episodes, with the seeds and options that were set since the last reset."""
        if any(self._options):
            starts = zip(self.envs, self._seeds, self._options, strict=True)
            observations = np.array([env.reset(seed=seed, options=options)[0] for env, seed, options in starts])
        else:
            observations, _ = self._vector.reset(seed=self._seeds)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step. An episode that ends is replaced at once, and leaves its last observation in its info."""
        observations, rewards, ended, _, batch = self._vector.step(self._actions)  # no episode is ever truncated
        infos = _one_each(batch, self.num_envs)
        if ended.any():
            final_infos = _one_each(batch["final_info"], self.num_envs)
            for i in np.flatnonzero(ended):
                self.reset_infos[i] = infos[i]
                infos[i] = final_infos[i] | {"terminal_observation": batch["final_obs"][i]}
        changed = np.array([self._change_reward(reward) for reward in rewards.tolist()], np.float32)
        return observations, changed, ended, infos

    def close(self) -> None:
        """End the workers."""
        self._vector.close()

    def has_attr(self, attr_name: str) -> bool:
        """Asked of the class, as a method's owner cannot be sent back from a worker cheaply."""
        return hasattr(self._vector.env_class, attr_name) or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of some environments."""
        if attr_name == "render_mode":  # asked at the start, and no reason to give up the workers
            return [None for _ in self._get_indices(indices)]
        return [getattr(self.envs[i], attr_name) for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of some environments."""
        for i in self._get_indices(indices):
            setattr(self.envs[i], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call a method of some environments, such as `action_masks`."""
        if indices is None:
            return list(self._vector.call(method_name, *args, **kwargs))
        return [getattr(self.envs[i], method_name)(*args, **kwargs) for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """None of them has a wrapper."""
        return [False for _ in self._get_indices(indices)]


def _one_each(batch: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's arrays by key as one dict for each environment."""
    columns = {key: column.tolist() for key, column in batch.items() if not key.startswith(("_", "final_"))}
    return [{key: column[i] for key, column in columns.items()} for i in range(count)]
