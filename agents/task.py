"""A task: an environment with its grid, plan and options, complete enough to store and to send to a worker."""

import dataclasses
import hashlib
import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from softsplit.cases import Grid, InputError, TimeSeries
from softsplit.common.errors import check_choice
from softsplit.envs import ENVIRONMENTS, ContingencyEnv
from softsplit.oracle import Solution

DEFAULT_ENV = "SoftSplitTopology-v0"


@dataclass(frozen=True, eq=False)
class Task:
    """Build one with `Task.define`. `options` are the environment's arguments, as plain data."""

    env_id: str
    grid: Grid
    plan: Solution
    options: Mapping[str, Any]

    @classmethod
    def define(
        cls, case: Any = None, loading: str | None = None, *, env: str = DEFAULT_ENV, **arguments: Any
    ) -> "Task":
        """The task of `gymnasium.make(env, case=case, loading=loading, **arguments)`, on whichever split."""
        env_id = env.removeprefix("softsplit.envs:")
        check_choice("environment", env_id, ENVIRONMENTS)
        for name in sorted({"split", "sequential", "costly_only", "render_mode", "dispatch"} & set(arguments)):
            raise InputError(f"A task takes no {name}: training and scoring choose their own episodes.")
        made = ENVIRONMENTS[env_id](case, loading, **arguments)
        options = made.problem.settings() | {
            "horizon": made.horizon,
            "observation": arguments.get("observation", "flat"),
        }
        if made.timeseries is None:
            options["variation"] = {name: list(pair) for name, pair in dataclasses.asdict(made.variation).items()}
        else:
            options["timeseries"] = {
                name: table.tolist() for name, table in dataclasses.asdict(made.timeseries).items()
            }
        return cls(env_id, made.problem.grid, made.plan, options)

    def arguments(self) -> dict[str, Any]:
        """What to pass to `gymnasium.make`, beside the environment's id."""
        arguments = {"case": self.grid, "plan": self.plan, **self.options}
        if "timeseries" in arguments:
            arguments["timeseries"] = TimeSeries(
                **{name: np.array(table) for name, table in self.options["timeseries"].items()}
            )
        return arguments

    def make(self, split: str = "train", **arguments: Any) -> ContingencyEnv:
        """A new environment of this task, without wrappers."""
        return ENVIRONMENTS[self.env_id](split=split, **self.arguments(), **arguments)

    @cached_property
    def traits(self) -> dict[str, Any]:
        """All that decides the episodes and their results, by name."""
        sections = self.plan.require_plan().section.tolist()
        return {"env": self.env_id, "grid or loading": self.grid.fingerprint, "plan": sections, **self.options}

    @cached_property
    def _key(self) -> str:
        return hashlib.sha256(json.dumps(self.traits, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def played_as(self, other: "Task") -> "Task":
        """The same episodes, through the environment and horizon of another task."""
        return dataclasses.replace(
            self, env_id=other.env_id, options={**self.options, "horizon": other.options["horizon"]}
        )

    def differences(self, other: "Task") -> list[str]:
        """The names of the traits in which two tasks differ."""
        return [name for name in self.traits | other.traits if self.traits.get(name) != other.traits.get(name)]

    def require_same(self, other: "Task", source: object, allowed: tuple[str, ...] = ()) -> None:
        """Refuse `source`, which was made for the task `other`, unless it fits this one."""
        if names := [name for name in self.differences(other) if name not in allowed]:
            raise InputError(
                f"{source} was made for {other}, and does not fit {self}: they differ in {', '.join(names)}."
            )

    def __str__(self) -> str:
        return f"{self.env_id} on {self.grid.name} ({self.grid.demand_mw.sum():,.0f} MW of load)"

    def to_dict(self) -> dict[str, Any]:
        """Plain data, but for the plan, which is stored beside it."""
        return {"env": self.env_id, "options": dict(self.options), "grid": self.grid.to_dict()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], plan: Solution) -> "Task":
        check_choice("environment", data["env"], ENVIRONMENTS)
        return cls(data["env"], Grid.from_dict(data["grid"]), plan, dict(data["options"]))


def shared_env(task: Task, split: str) -> ContingencyEnv:
    """One environment per thread for the jobs of a task. They can share it, as no result depends on history."""
    return _env_of_thread(task, split, threading.get_ident())


@lru_cache(maxsize=16)
def _env_of_thread(task: Task, split: str, thread: int) -> ContingencyEnv:
    return task.make(split)
