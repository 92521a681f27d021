"""Many environments at once, which share their LPs and operating points, and spread over the machine's cores."""

import contextlib
import functools
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from softsplit.cases import InputError
from softsplit.cases.columns import Bools
from softsplit.common.errors import check_count
from softsplit.common.executor import default_workers
from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv
from softsplit.envs.registration import ALL_ENVIRONMENTS
from softsplit.envs.storm import SoftSplitStormEnv
from softsplit.envs.vectors.workers import Job, Worker, run_job, work_ahead
from softsplit.envs.versions import SoftSplitEnvV1, SoftSplitToggleEnvV1, SoftSplitTopologyEnvV1

Info = dict[str, Any]

#: With fewer environments than this in a process, the messages cost about what the process saves.
_LEAST_PER_PROCESS = 4
#: Workers start once the environments have been busy for this long, so that a brief use starts no process.
_SECONDS_BEFORE_WORKERS = 0.1


class ContingencyVectorEnv(SyncVectorEnv):
    """What `gymnasium.make_vec` gives by default. Its results are those of Gymnasium's `sync` mode, bit for bit.

    The environments of a process share one LP and one cache of operating points. Once there is
    enough to do, further processes start in the background, and each takes over some environments when it has loaded.

    Args:
        num_envs: How many environments.
        workers: How many processes, this one included. The default is one for each core, with at least four
            environments in each. With wrappers or a render mode, all environments stay in this process.
        autoreset_mode: Gymnasium's `AutoresetMode`. The default is next-step.
        wrappers: What to wrap each environment in.
        vector_kwargs: Further arguments of `SyncVectorEnv`.
        max_episode_steps: Truncates the episodes, as in `gymnasium.make`.
        disable_env_checker: Taken as by `gymnasium.make`. No checker runs either way.
        **arguments: Those of `ContingencyEnv`. With `sequential`, the environments share the walk between them.

    Examples:
        >>> envs = gymnasium.make_vec("softsplit.envs:SoftSplitToggle-v1", 3, case="case5", sequential=True)
        >>> observations, infos = envs.reset()
        >>> infos["point"].tolist()
        [0, 1, 2]
        >>> actions = envs.action_space.sample(mask=envs.action_masks())
        >>> observations, rewards, terminated, truncated, infos = envs.step(actions)
        >>> envs.close()
    """

    env_class: ClassVar[type[ContingencyEnv]]
    _workers: Sequence[Worker] = ()
    _episodes_lost = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        workers: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        wrappers: Sequence[Callable[[Any], Any]] = (),
        vector_kwargs: Mapping[str, Any] | None = None,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **arguments: Any,
    ) -> None:
        count = check_count("num_envs", num_envs)
        if workers is not None:
            check_count("workers", workers)
        if "shard" in arguments:
            raise InputError("A vector environment gives each of its environments a shard by itself. Leave it out.")
        options = dict(vector_kwargs or {})
        if autoreset_mode is not None:
            options["autoreset_mode"] = autoreset_mode
        self._wrappers = [*_wrappers_of_make(max_episode_steps, arguments.get("render_mode")), *wrappers]
        env_id = next(name for name, env_class in ALL_ENVIRONMENTS.items() if env_class is self.env_class)
        first = gymnasium.make(gymnasium.spec(env_id), disable_env_checker=True, **arguments).unwrapped
        assert isinstance(first, ContingencyEnv)
        makers = [functools.partial(_wrapped, first, (i, count), self._wrappers) for i in range(count)]
        self._shares: list[slice] = []  # the environments of each worker, once it has taken them over
        super().__init__(makers, **options)

        # Wrappers and windows may hold files or talk to the user, so they stay here. A daemon may have no children.
        if self._wrappers or self.render_mode is not None or multiprocessing.current_process().daemon:
            workers = 1
        self._wanted_processes = workers
        self._busy_seconds = 0.0

    @property
    def envs(self) -> list[Any]:
        """The environments themselves. Asking for them brings them all into this process for good."""
        self._check_complete()
        if self._shares:
            self._envs = self._each(_itself, [()] * self.num_envs)
        self._dismiss_workers()
        return self._envs

    @envs.setter
    def envs(self, envs: list[Any]) -> None:
        self._envs = envs

    def _check_complete(self) -> None:
        if self._episodes_lost:
            raise gymnasium.error.ClosedEnvironmentError(
                "The vector environment was closed while a worker was busy or gone, so that worker's episodes are "
                "lost. Make the environment again."
            )

    def _dismiss_workers(self) -> None:
        for worker in self._workers:
            worker.close()
        self._workers = ()
        self._shares = []
        self._wanted_processes = 1

    def _spread(self) -> None:
        """Start the workers when it is time, and hand them their environments once they have loaded."""
        asked_for = self._wanted_processes is not None
        if not self._workers:
            if not asked_for and self._busy_seconds < _SECONDS_BEFORE_WORKERS:
                return
            processes = self._wanted_processes or min(default_workers(), self.num_envs // _LEAST_PER_PROCESS)
            self._workers = [Worker(self.env_class.engine) for _ in range(min(processes, self.num_envs) - 1)]
            if not self._workers:
                self._wanted_processes = 1
                return
        if asked_for or all(worker.ready() for worker in self._workers):
            ends = np.linspace(0, self.num_envs, len(self._workers) + 2).astype(int).tolist()
            shares = [slice(start, end) for start, end in itertools.pairwise(ends[1:])]
            for worker, share in zip(self._workers, shares, strict=True):
                worker.adopt(self._envs[share])
            self._envs = self._envs[: ends[1]]
            self._shares = shares

    def _each(self, job: Job, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run a job on every environment, wherever it is."""
        self._check_complete()
        if self._wanted_processes != 1 and not self._shares:
            try:
                self._spread()
            except Exception as error:  # whatever it was, all environments are still here
                warnings.warn(f"The vector environment stays in one process: {error}", stacklevel=3)
                self._dismiss_workers()
        started = time.perf_counter()
        busy = list(zip(self._workers, self._shares, strict=False))
        for worker, share in busy:
            worker.send(job, arguments[share])
        results = run_job(job, self._envs, arguments[: len(self._envs)])
        for worker, _ in busy:
            work_ahead(self._envs, worker.ready)
            results += worker.receive()
        self._busy_seconds += time.perf_counter() - started
        return results

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Start new episodes.

        Args:
            seed: One for each environment, or a number s for s, s + 1 and so on.
            options: Those of `ContingencyEnv.reset`, for all environments. `reset_mask` picks the ones to reset.

        Returns:
            The observations and the infos, as batches.
        """
        count = self.num_envs
        seeds = seed
        if np.ndim(seed) == 0:
            seeds = [None if seed is None else int(seed) + i for i in range(count)]
        if len(seeds) != count:
            raise InputError(f"There are {len(seeds)} seeds for {count} environments. Give one number, or one each.")
        options = None if options is None else dict(options)
        chosen = np.asarray(options.pop("reset_mask", [True] * count) if options else [True] * count)
        if chosen.shape != (count,) or chosen.dtype != bool or not chosen.any():
            raise InputError(f"reset_mask takes {count} truth values, and at least one must be true, not {chosen!r}.")
        starts = self._each(_reset, [(*own, options) for own in zip(chosen.tolist(), seeds, strict=True)])
        for i in np.flatnonzero(chosen):
            self._env_obs[i] = starts[i][0]
        self._autoreset_envs[chosen] = False
        return self._observations_batch(), self._info_batch([info for _, info in starts])

    def step(self, actions: Any) -> tuple[Any, Any, Bools, Bools, Info]:
        """Take one step in every environment.

        Args:
            actions: One for each.

        Returns:
            The observations, the rewards, `terminated`, `truncated` and the infos, as batches.
        """
        each_action = list(iterate(self.action_space, actions))
        if len(each_action) != self.num_envs:
            raise InputError(f"There are {len(each_action)} actions for {self.num_envs} environments.")
        resets_now = (self._autoreset_envs & (self.autoreset_mode == AutoresetMode.NEXT_STEP)).tolist()
        same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        steps = self._each(_step, [(*own, same_step) for own in zip(each_action, resets_now, strict=True)])
        observations, rewards, terminated, truncated, infos, finals = zip(*steps, strict=True)
        self._env_obs = list(observations)
        self._autoreset_envs = np.logical_or(terminated, truncated)
        info = self._info_batch(infos)
        if same_step and self._autoreset_envs.any():
            info |= self._final_batch(finals)
        return self._observations_batch(), np.array(rewards, float), np.array(terminated), np.array(truncated), info

    def _observations_batch(self) -> Any:
        space = self.single_observation_space
        batch: Any = create_empty_array(space, self.num_envs, np.empty)
        return concatenate(space, self._env_obs, batch)

    def _info_batch(self, infos: Sequence[Info | None]) -> Info:
        """Gymnasium's form: for each key an array, and under `_key` which environments have it."""
        batch: Info = {}
        if self._wrappers:  # their infos may hold anything
            for i, info in enumerate(infos):
                batch = self._add_info(batch, info or {}, i)
            return batch
        # Our own have the same keys and plain values, which is many times quicker to gather key by key.
        present = np.array([info is not None for info in infos])
        given = [info for info in infos if info is not None]
        for key, sample in given[0].items():
            column = np.full(len(infos), None) if isinstance(sample, str) else np.zeros(len(infos), type(sample))
            column[present] = [info[key] for info in given]
            batch[key] = column
            batch[f"_{key}"] = present.copy()
        return batch

    def _final_batch(self, finals: Sequence[tuple[Any, Info] | None]) -> Info:
        ended = self._autoreset_envs
        observations = np.full(self.num_envs, None)
        for i, final in enumerate(finals):
            observations[i] = None if final is None else final[0]
        infos = self._info_batch([None if final is None else final[1] for final in finals])
        return {"final_obs": observations, "_final_obs": ended.copy(), "final_info": infos, "_final_info": ended.copy()}

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of every environment, or read an attribute.

        Args:
            name: Such as `oracle_action` or `lp_solves`.
            *args: The method's arguments.
            **kwargs: Its keywords.

        Returns:
            One result for each environment.
        """
        return tuple(self._each(_call, [(name, args, kwargs)] * self.num_envs))

    def action_masks(self) -> Bools:
        """The `action_masks()` of the discrete environments, one row for each."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **kwargs: Any) -> None:
        """End the workers, and close the environments. As in `sync` mode they stay usable, in this process."""
        if getattr(self, "_shares", None):
            # A job that Ctrl-C cut short is not waited for, and a worker that has ended does not stop the closing.
            with contextlib.suppress(RuntimeError):
                if not any(worker.busy() for worker in self._workers):
                    self._envs = self._each(_itself, [()] * self.num_envs)
            self._episodes_lost = len(self._envs) < self.num_envs
        self._dismiss_workers()
        for env in getattr(self, "_envs", ()):
            env.close()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has all environments in one process, until it starts workers of its own."""
        envs = self._each(_itself, [()] * self.num_envs) if self._shares else self._envs
        return vars(self) | {"_envs": envs, "_workers": (), "_shares": []}


class SoftSplitVectorEnv(ContingencyVectorEnv):
    """A vector of `SoftSplit-v0`."""

    env_class = SoftSplitEnv


class SoftSplitTopologyVectorEnv(ContingencyVectorEnv):
    """A vector of `SoftSplitTopology-v0`."""

    env_class = SoftSplitTopologyEnv


class SoftSplitToggleVectorEnv(ContingencyVectorEnv):
    """A vector of `SoftSplitToggle-v0`."""

    env_class = SoftSplitToggleEnv


class SoftSplitVectorEnvV1(ContingencyVectorEnv):
    """A vector of `SoftSplit-v1`."""

    env_class = SoftSplitEnvV1


class SoftSplitTopologyVectorEnvV1(ContingencyVectorEnv):
    """A vector of `SoftSplitTopology-v1`."""

    env_class = SoftSplitTopologyEnvV1


class SoftSplitToggleVectorEnvV1(ContingencyVectorEnv):
    """A vector of `SoftSplitToggle-v1`."""

    env_class = SoftSplitToggleEnvV1


class SoftSplitStormVectorEnv(ContingencyVectorEnv):
    """A vector of `SoftSplitStorm-v0`."""

    env_class = SoftSplitStormEnv


def _wrappers_of_make(max_episode_steps: int | None, render_mode: str | None) -> list[Callable[[Any], Any]]:
    """Those wrappers of `gymnasium.make` that change what an environment does."""
    wrappers: list[Callable[[Any], Any]] = []
    if max_episode_steps not in (None, -1):
        wrappers.append(functools.partial(gymnasium.wrappers.TimeLimit, max_episode_steps=max_episode_steps))
    if str(render_mode).endswith("_list"):
        wrappers.append(gymnasium.wrappers.RenderCollection)
    return wrappers


def _wrapped(first: ContingencyEnv, shard: tuple[int, int], wrappers: Sequence[Callable[[Any], Any]]) -> Any:
    env = first.sibling(shard)
    for wrapper in wrappers:
        env = wrapper(env)
    return env


# The jobs, which run where their environment is.


def _reset(env: Any, chosen: bool, seed: int | None, options: dict[str, Any] | None) -> Any:
    return env.reset(seed=seed, options=options) if chosen else (None, None)


def _step(env: Any, action: Any, resets_now: bool, same_step: bool) -> tuple[Any, ...]:
    """What `step` returns, and the last observation and info of an episode that was replaced at once."""
    if resets_now:
        observation, info = env.reset()
        return observation, 0.0, False, False, info, None
    observation, reward, terminated, truncated, info = env.step(action)
    final = None
    if same_step and (terminated or truncated):
        final = (observation, info)
        observation, info = env.reset()
    return observation, reward, terminated, truncated, info, final


def _call(env: Any, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    member = env.get_wrapper_attr(name)
    return member(*args, **kwargs) if callable(member) else member


def _itself(env: Any) -> Any:
    return env
