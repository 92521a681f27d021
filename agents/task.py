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
from softsplit.cases.substations import as_stored
from softsplit.common.archive import Arrays, checked_array
from softsplit.common.errors import check_choice, check_count
from softsplit.envs import ALL_ENVIRONMENTS, ContingencyEnv
from softsplit.oracle import Problem, Solution
from softsplit.oracle.model.settings import DECLARED

DEFAULT_ENV = "SoftSplitTopology-v0"
#: The one environment whose episodes have an outage at each step. It came after `-v1`, and has that version's LPs.
STORM = "SoftSplitStorm-v0"
#: These only choose the operating points, so a policy still fits a task that differs in them.
POINT_OPTIONS = ("variation", "timeseries", "test_points")
#: The options of a task that are not settings of its study.
_EPISODE_OPTIONS = ("horizon", "observation", "layout", *POINT_OPTIONS)
#: Arguments of an environment that say which episodes to play or how to show them, and not what they are.
_NOT_OF_A_TASK = ("split", "sequential", "shard", "costly_only", "render_mode", "dispatch", "ac", "voltage_band")
#: The settings that bring more of the grid into a study's fingerprint.
_USING_MORE_DATA = {"emergency_rating", "dc_grid", "short_term_rating", "move_price", "phase_shifters", "monitored"}
#: Above the couplers of any grid. A stored horizon beyond it would make scoring run for ever.
_LONGEST_HORIZON = 10_000
#: What episodes take from a time series. They have no use for its labels or its schedule.
_SERIES_TABLES = ("load_mw", "gen_max_mw", "cost_scale")
#: Scoring plays a few splits of a few runs' tasks in turn, and a suite several grids.
_KEPT_ENVIRONMENTS = 16


@dataclass(frozen=True, eq=False)
class Task:
    """What an agent is trained and scored on. Build one with `Task.define` or `Task.of`.

    Two tasks are equal if they have the same episodes with the same results.

    Attributes:
        env_id: The Gymnasium id of the environment.
        grid: The grid, at its loading.
        plan: The plan that gives the bus-bar sections. None where the option `layout` or `sections` gives them.
        options: The environment's other arguments, as plain data. A preset is spelt out.

    Examples:
        >>> task = Task.define("case5", "stressed", env="SoftSplitTopology-v1", contingencies="lines")
        >>> print(task)
        SoftSplitTopology-v1 on case5 (396 MW of load)
        >>> task.make("validation").action_space
        MultiBinary(2)
    """

    env_id: str
    grid: Grid
    plan: Solution | None
    options: Mapping[str, Any]

    @classmethod
    def define(
        cls, case: Any = None, loading: str | None = None, *, env: str = DEFAULT_ENV, **arguments: Any
    ) -> "Task":
        """The task of `gymnasium.make(env, case=case, loading=loading, **arguments)`, on whichever split.

        Args:
            case: What `load_case` takes. The default is the plan's grid, or else `case39`.
            loading: `nominal` or `stressed`.
            env: The id of an environment. The default stays at `-v0`; new work should name a `-v1`.
            arguments: Those of the environment, such as `plan`, `layout`, `horizon`, `timeseries`, `preset`, and
                any setting of the study.

        Returns:
            The task, with its files read and its names resolved.
        """
        env_id = env.removeprefix("softsplit.envs:")
        check_choice("environment", env_id, ALL_ENVIRONMENTS)
        for name in _NOT_OF_A_TASK:
            if name in arguments:
                raise InputError(f"A task takes no {name}: training and scoring choose their own episodes.")
        return cls.of(ALL_ENVIRONMENTS[env_id](case, loading, **arguments))

    @classmethod
    def of(cls, env: Any) -> "Task":
        """The task of an environment that is already made.

        Args:
            env: One of this package's environments. Its wrappers, split and order of episodes are no part of a task.

        Returns:
            The task whose `make` gives such an environment.
        """
        made = getattr(env, "unwrapped", env)
        env_id = next((name for name, kind in reversed(ALL_ENVIRONMENTS.items()) if isinstance(made, kind)), None)
        if env_id is None:
            raise InputError(f"Expected a Task or one of {', '.join(ALL_ENVIRONMENTS)}, not {type(made).__name__}.")
        if made.dispatch != "economic":
            raise InputError(
                f"With dispatch={made.dispatch!r} there is one operating point, and none unseen. Leave it out."
            )
        options = made.problem.settings()
        options["horizon"] = check_count("horizon", made.horizon, maximum=_LONGEST_HORIZON)
        options["observation"] = made.observation_kind
        if made.timeseries is None:
            options["variation"] = {name: list(pair) for name, pair in dataclasses.asdict(made.variation).items()}
        else:
            options["timeseries"] = {name: getattr(made.timeseries, name).tolist() for name in _SERIES_TABLES}
        if made.test_points is not None:
            options["test_points"] = made.test_points
        if made.layout is not None:
            options["layout"] = made.layout
        return cls(env_id, made.problem.grid, made.plan if made.layout is None else None, options)

    @property
    def kind(self) -> str:
        """The environment's id at its first version. Environments of one kind have the same actions."""
        return in_version_of(DEFAULT_ENV, self.env_id)

    @property
    def is_storm(self) -> bool:
        """Whether each step brings an outage of its own. No other environment can play such episodes."""
        return self.env_id == STORM

    @cached_property
    def problem(self) -> Problem:
        """The study behind the episodes."""
        settings = {name: value for name, value in self.options.items() if name not in _EPISODE_OPTIONS}
        return Problem.define(self.grid, **settings)

    @cached_property
    def timeseries(self) -> TimeSeries | None:
        """The operating points of all splits, or None if they are drawn at random."""
        tables = self.options.get("timeseries")
        if tables is None:
            return None
        arrays: dict[str, Any] = {name: np.array(table) for name, table in tables.items()}
        return TimeSeries(**arrays)

    def arguments(self) -> dict[str, Any]:
        """What to pass to `gymnasium.make`, beside the environment's id."""
        # `options` leave some settings out at their defaults. An environment would take the plan's for those.
        planned = {} if self.plan is None else self.plan.problem.settings()
        defaults = {name: DECLARED[name].default for name in planned}
        arguments = {"case": self.grid, "plan": self.plan, **defaults, **self.options}
        if self.timeseries is not None:
            arguments["timeseries"] = self.timeseries
        return arguments

    def make(self, split: str = "train", **arguments: Any) -> ContingencyEnv:
        """Make an environment of this task.

        Args:
            split: `train`, `validation` or `test`.
            arguments: Further arguments of the environment, such as `costly_only` or `render_mode`.

        Returns:
            A new environment, without wrappers.
        """
        return ALL_ENVIRONMENTS[self.env_id](split=split, **self.arguments(), **arguments)

    @cached_property
    def traits(self) -> dict[str, Any]:
        """All that decides the episodes and their results, by name."""
        sections = None if self.plan is None else self.plan.require_plan().section.tolist()
        return {"env": self.env_id, "grid or loading": self.problem.fingerprint, "plan": sections, **self.options}

    @cached_property
    def _key(self) -> str:
        return digest(self.traits)

    @cached_property
    def _grid_key(self) -> str:
        """Covers the names and AC data too, which equal tasks need not share."""
        return digest(self.grid.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def played_as(self, other: "Task") -> "Task":
        """The same episodes in the same version, with the actions, horizon and observation of another task."""
        if self.is_storm != other.is_storm:
            raise InputError(
                f"A policy for {other.env_id} cannot play the episodes of {self.env_id}: only a storm has an outage "
                "at each step. Score it on its own."
            )
        of_the_player = ("observation",) if self.is_storm else ("horizon", "observation")
        borrowed = {name: other.options[name] for name in of_the_player}
        env_id = in_version_of(self.env_id, other.env_id)
        return dataclasses.replace(self, env_id=env_id, options={**self.options, **borrowed})

    def differences(self, other: "Task") -> list[str]:
        """The names of the traits in which two tasks differ."""
        names = [name for name in self.traits | other.traits if self.traits.get(name) != other.traits.get(name)]
        if self.grid == other.grid and _USING_MORE_DATA & set(names):
            # It is those settings that differ, not the grid.
            return [name for name in names if name != "grid or loading"]
        return names

    def require_same(self, other: "Task", source: object, allowed: tuple[str, ...] = ()) -> None:
        """Refuse something that was made for another task.

        Args:
            other: The task that it was made for.
            source: Its name or path, for the message.
            allowed: The traits that may differ.
        """
        if names := [name for name in self.differences(other) if name not in allowed]:
            raise InputError(
                f"{source} was made for {other}, and does not fit {self}: they differ in {', '.join(names)}. "
                "Give the settings that it was made with, or make it again."
            )

    def __str__(self) -> str:
        layout = f", layout {self.options['layout']}" if "layout" in self.options else ""
        return f"{self.env_id} on {self.grid.name} ({self.grid.demand_mw.sum():,.0f} MW of load{layout})"

    def to_dict(self) -> dict[str, Any]:
        """Plain data, but for the plan, which is stored beside it."""
        return {"env": self.env_id, "options": dict(self.options), "grid": self.grid.to_dict()}

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        """`to_dict` with a time series apart, as arrays. As JSON, a year of a large grid would be too big to read."""
        data = self.to_dict()
        if self.timeseries is None:
            return data, {}
        data["options"]["timeseries"] = {name: f"timeseries/{name}" for name in _SERIES_TABLES}
        return data, {f"timeseries/{name}": getattr(self.timeseries, name) for name in _SERIES_TABLES}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], plan: Solution | None, arrays: Arrays | None = None) -> "Task":
        """The inverse of `to_dict` and `to_stored`. It makes an environment once, which checks every option.

        Args:
            data: The plain data.
            plan: The plan that was stored beside it, if any.
            arrays: The arrays of `to_stored`.

        Returns:
            The task.
        """
        check_choice("environment", data["env"], ALL_ENVIRONMENTS)
        grid = Grid.from_dict(data["grid"])
        options = dict(data["options"])
        for name in options:
            check_choice("option", name, (*DECLARED, *_EPISODE_OPTIONS))
        needs_neither = plan is None and options.get("sections") == "file"
        if (plan is None) == (options.get("layout") is None) and not needs_neither:
            raise ValueError("its task needs either a plan or a layout")
        options["substations"] = as_stored(grid, options["substations"])
        if "timeseries" in options:
            options["timeseries"] = _checked_series(options["timeseries"], arrays or {}, grid)
        task = cls(data["env"], grid, plan, options)
        spelt_out = cls.of(task.make()).options
        for name in {**spelt_out, **options}:
            if options[name] != spelt_out.get(name):
                raise ValueError(f"its option {name} is not as softsplit writes it")
        return task


def in_version_of(model: str, env_id: str) -> str:
    """An environment's id, with the version of another's."""
    if env_id == STORM:
        return STORM
    version = "v1" if model == STORM else model.rpartition("-")[2]
    return f"{env_id.rpartition('-')[0]}-{version}"


def _checked_series(tables: Mapping[str, Any], arrays: Arrays, grid: Grid) -> dict[str, Any]:
    """The tables of a stored time series as lists. Each is stored as such, or as the name of an array."""
    found = {name: arrays[table] if isinstance(table, str) else np.array(table) for name, table in tables.items()}
    rows = len(found["load_mw"])
    widths = {"load_mw": grid.n_bus, "gen_max_mw": grid.n_gen, "cost_scale": grid.n_gen}
    return {name: checked_array(found, name, (rows, widths[name]), np.float64).tolist() for name in _SERIES_TABLES}


def digest(data: Any) -> str:
    """A hash of plain data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def shared_env(task: Task, split: str) -> ContingencyEnv:
    """One environment per thread for the jobs of a task. They can share it, as no result depends on history."""
    return _env_of_thread(task, task._grid_key, split, threading.get_ident())


@lru_cache(maxsize=_KEPT_ENVIRONMENTS)
def _env_of_thread(task: Task, grid_key: str, split: str, thread: int) -> ContingencyEnv:
    return task.make(split)
