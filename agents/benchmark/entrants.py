"""From whatever a user hands to `evaluate`, to players that are known to fit the task."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from softsplit.agents.benchmark.adapters import foreign, policy_files
from softsplit.agents.benchmark.adapters.wrappers import Wrappers, is_environment, take_apart
from softsplit.agents.benchmark.budget import name_at
from softsplit.agents.benchmark.lineup import RESERVED_NAMES
from softsplit.agents.benchmark.matches import Player
from softsplit.agents.benchmark.pools import seed_pools
from softsplit.agents.learning.runs import Run, load_run
from softsplit.agents.learning.transfer import TransferRun, is_transferable, load_transferable
from softsplit.agents.policies import Policy
from softsplit.agents.task import POINT_OPTIONS, Task, shared_env
from softsplit.cases import InputError
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.points import series_keys

#: The splits whose operating points must be new to a policy, for each split that it can be scored on.
_MUST_BE_APART = {"train": (), "validation": ("train",), "test": ("train", "validation")}


def open_policy(source: Any) -> Any:
    """Read what a path or name stands for. Anything else is returned as it is."""
    if isinstance(source, tuple) and len(source) == 2:
        policy, env = source
        return open_policy(policy), policy_files.load_statistics(env) if _is_path(env) else env
    if not _is_path(source):
        return source
    if policy_files.named_object(source):
        return open_policy(policy_files.load_object(source))
    if is_transferable(source):
        return load_transferable(source)
    if Path(source).suffix.lower() == ".zip" and not Path(source).is_dir():
        return policy_files.SavedModel(source)
    return load_run(source)


def name_of(source: Any) -> str:
    """What a policy is called in a report if the user gives it no name."""
    if isinstance(source, TransferRun):
        return source.name
    if isinstance(source, Run):
        source = source.folder
    if not _is_path(source):
        raise InputError("Policies other than runs and files need names. Pass a dict, such as {'mine': model}.")
    path = Path(os.path.abspath(source))
    return policy_files.named_object(source) or (path.stem if path.is_file() else path.name)


def by_name(policies: Any) -> dict[str, Any]:
    """The opened policies of `evaluate`'s first argument, under names that are all different."""
    if isinstance(policies, Mapping):
        return open_named((str(name), policy) for name, policy in policies.items())
    sources = policies if isinstance(policies, Iterable) and not _is_path(policies) else [policies]
    return open_named((name_of(source), source) for source in sources)


def open_named(sources: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The same, from pairs of a name and a policy or its source."""
    named = [(name, open_policy(source)) for name, source in sources]
    taken = [*RESERVED_NAMES, *(f"{name}+search" for name, policy in named if isinstance(policy, Run | TransferRun))]
    for name, _ in named:
        if name in taken:
            raise InputError(f"Two policies would be called {name!r}. Rename the run's folder, or the policy.")
        taken.append(name)
    return dict(named)


def _is_path(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike)


@dataclass
class Entrants:
    """The user's policies on one task.

    Attributes:
        task: What they are scored on.
        split: Which of its episodes.
        proposals: How many actions the search of a run checks by LP; 0 for no search.
        wrappers: Those of the environment that the user gave in place of a task.
        players: By name. A run has two, with and without search.
        curves: The learning curves of the runs.
        cautions: What a reader of the scores has to know about them.
        suite: The name of the suite that the task is a part of, if any.
        runs: The runs among the policies, by name.
        several_layouts: Whether the task is one of several that differ only in their layout.
    """

    task: Task
    split: str
    proposals: int
    wrappers: Wrappers = field(default_factory=Wrappers)
    players: dict[str, Player] = field(default_factory=dict)
    curves: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    suite: str | None = None
    runs: dict[str, Run | TransferRun] = field(default_factory=dict)
    several_layouts: bool = False

    def __post_init__(self) -> None:
        if self.suite is not None and self.task.is_storm:
            raise InputError(f"A suite's episodes have one outage each. Score {self.task.env_id} with --case instead.")

    def players_at(self, budgets: tuple[int, ...]) -> dict[str, Player]:
        """The players, each once for every budget of LPs if there are any."""
        if not budgets:
            return self.players
        return {
            name_at(name, budget, budgets): player.held_to(name, budget)
            for name, player in self.players.items()
            for budget in budgets
        }

    def pools_at(self, budgets: tuple[int, ...]) -> dict[str, tuple[str, ...]]:
        """By a name for each group, the names of the players that differ only in the seed of their run."""
        endings = ["", "+search"] if self.proposals else [""]
        if budgets:
            endings = [name_at(ending, budget, budgets) for ending in endings for budget in budgets]
        return {
            pool + ending: tuple(name + ending for name in names)
            for pool, names in seed_pools(self.runs).items()
            for ending in endings
        }

    def add(self, name: str, policy: Any) -> None:
        """Enter an opened policy, or refuse it if it does not fit the task or has seen its episodes."""
        if isinstance(policy, Run):
            played = self.task.played_as(policy.task)
            on_other_layout = self._is_on_other_layout(name, policy, played)
            allowed = (*POINT_OPTIONS, "env", *(("layout",) if on_other_layout else ()))
            played.require_same(policy.task, policy.folder, allowed=allowed)
            if played.env_id != policy.task.env_id:
                self.cautions.append(
                    f"{name} was trained in {policy.task.env_id}, and is scored in {played.env_id} like the rest. "
                    "There it may meet another of the equally cheap dispatches, or of the equally near set-points."
                )
            if self.task.timeseries is not None:
                self._require_unseen(name, policy.seen_rows())
            self._add_run(name, policy, played)
        elif isinstance(policy, TransferRun):
            self._add_run(name, policy, policy.played_on(self.task))
            if self.task.grid.name in policy.trained_on:
                is_unseen = (self.suite or "").startswith("unseen")
                remedy = "train it without this grid" if is_unseen else "use --suite unseen-v2"
                self.cautions.append(
                    f"{name} was trained on {self.task.grid.name}, so this says nothing about grids that are new to "
                    f"it. For that, {remedy}."
                )
        else:
            self._add_foreign(name, *(policy if isinstance(policy, tuple) and len(policy) == 2 else (policy, None)))

    def _is_on_other_layout(self, name: str, run: Run, played: Task) -> bool:
        """A suite's grid has several seeded layouts, and a run that knows one of them is scored on all."""
        layouts = [task.options.get("layout") for task in (run.task, played)]
        if not self.several_layouts or layouts[0] == layouts[1] or not isinstance(layouts[0], int):
            return False
        self.cautions.append(
            f"{name} was trained on layout {layouts[0]} alone, and does not see the sections of the others. "
            "A policy for many layouts needs --observation graph or couplers."
        )
        return True

    def _add_run(self, name: str, run: Run | TransferRun, played: Task) -> None:
        if shared_env(played, self.split).max_open != shared_env(self.task, self.split).max_open:
            raise InputError(f"{name} has a horizon that allows another optimum. Score it on its own.")
        steps_back = isinstance(run, TransferRun)  # from a switching that the step shows to be no better
        self.players[name] = Player(played, run.policy(), checked=steps_back)
        if self.proposals:
            self.players[f"{name}+search"] = Player(played, run.policy(self.proposals), checked=True)
        self.runs[name] = run
        if run.curve:
            self.curves[name] = run.curve
        if not run.finished:
            self.cautions.append(
                f"{name} is unfinished; this scores its best checkpoint so far. "
                "Finish it with `softsplit train --resume`."
            )

    def _add_foreign(self, name: str, given: Any, env: Any) -> None:
        if isinstance(given, Run | TransferRun) or not (env is None or is_environment(env)):
            raise InputError(
                f"{name}: a pair holds a model or function, and then its environment or VecNormalize file."
            )
        policy = given if isinstance(given, Policy) else foreign.Wrapped(given)
        model = policy.model if isinstance(policy, foreign.Wrapped) else None
        wrappers = self._wrappers_of(name, model, env)
        if model is not None:
            foreign.check_spaces(name, model, wrappers.around(shared_env(self.task, self.split)))
            foreign.check_normalisation(name, model, wrappers.has_vec_normalize)
        self.players[name] = Player(self.task, policy, wrappers)

    def _wrappers_of(self, name: str, model: Any, paired_env: Any) -> Wrappers:
        """Those of the environment given with a policy, else of the one that it holds, else the task's."""
        own_env = foreign.training_env(model) if paired_env is None else paired_env
        if own_env is None:
            return self.wrappers
        inner, wrappers = take_apart(own_env)
        if isinstance(inner, ContingencyEnv):
            self._compare_with_own_env(name, inner)
        if inner is None:  # only the statistics are known
            return replace(wrappers, pickled=self.wrappers.pickled) if wrappers else self.wrappers
        if wrappers or paired_env is not None:
            return wrappers
        if self.wrappers:
            self.cautions.append(
                f"{name} holds an environment without wrappers, and is scored through those of the one given. "
                "If it was trained without them, pass (model, model.get_env())."
            )
        return self.wrappers

    def _compare_with_own_env(self, name: str, env: ContingencyEnv) -> None:
        """A model may be scored on another task than its own on purpose, but not unawares, nor on rows it has seen."""
        if env.timeseries is not None and env.split == "train":
            self._require_unseen(name, {"train": set(series_keys(env.timeseries, "train"))})
        with contextlib.suppress(InputError):  # an environment with one given point has no task
            if traits := [trait for trait in self.task.differences(Task.of(env)) if trait not in POINT_OPTIONS]:
                self.cautions.append(
                    f"{name} comes with an environment that differs from the scored one in {', '.join(traits)}. "
                    "If that is not meant, pass its environment in place of the task."
                )

    def _require_unseen(self, name: str, seen: Mapping[str, set[bytes]]) -> None:
        """Refuse a time series whose rows are among those, by split, that a policy was trained or chosen on."""
        if self.task.timeseries is None:
            return
        rows = series_keys(self.task.timeseries, self.split)
        known = set().union(*(seen.get(split, set()) for split in _MUST_BE_APART[self.split]))
        if shared := sum(row in known for row in rows):
            raise InputError(
                f"{shared} of the {len(rows)} rows in the {self.split} split of this time series are rows that "
                f"{name} was trained or validated on, so its score would flatter it. Score it on the series that it "
                "was trained with, whose last rows are held out, or on one that shares no row with that."
            )
