"""`evaluate`: every policy, baseline and the oracle on the same unseen episodes."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.benchmark.baselines import DoNothing, Greedy, Random
from softsplit.agents.benchmark.foreign import Wrapped
from softsplit.agents.benchmark.lookup import Lookup
from softsplit.agents.benchmark.report import Report
from softsplit.agents.data.labels import join
from softsplit.agents.learning.runs import Run, load_run
from softsplit.agents.measures import same_cost_margin
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import play, play_oracle
from softsplit.agents.task import Task, shared_env
from softsplit.cases import InputError
from softsplit.cases.grid import Floats
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike
from softsplit.envs.points import SPLITS
from softsplit.oracle import Executor, SolverError

BASELINES = ("do-nothing", "random", "lookup", "greedy", "oracle")
#: The same optimum as `oracle`, which solves a fresh big-M MILP, found on the warm LP. Scores are against this.
EXACT = "branch-and-bound"
_EPISODES_PER_JOB = 100
#: Who plays, and through which environment. A string stands for the oracle by that method.
_Player = tuple[Task, Policy | str]


def evaluate(
    policies: Mapping[str, Any] | Iterable[PathLike | Run] = (),
    task: Task | None = None,
    *,
    episodes: int = 1000,
    seed: int = 0,
    split: str = "test",
    baselines: Iterable[str] = BASELINES,
    proposals: int = 4,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Score policies on the first episodes of a split, in its fixed order.

    Args:
        policies: Run folders, named by their folders; or a dict by name of runs, run folders, functions of the
            observation, stable-baselines3 models or `Policy` objects. Each run also scores as `NAME+search`.
        task: What to score on. The default is the first run's task. Runs act through their own environments.
        episodes: How many, up to all that the split has.
        seed: For the random baseline and the bootstrap. The episodes do not depend on it.
        split: `test`, or `validation` for tuning.
        baselines: Which of `BASELINES` to include.
        proposals: How many of a run's proposals its search checks by LP; 0 for no search.
        workers: Processes to use; None for one per core. Policies must then be picklable.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the episodes done and their total.
    """
    check_count("episodes", episodes)
    check_count("seed", seed, 0)
    check_count("proposals", proposals, 0)
    check_choice("split", split, SPLITS)
    baselines = list(baselines)
    for name in baselines:
        check_choice("baseline", name, BASELINES)
    given = _by_name(policies)
    runs = {name: policy for name, policy in given.items() if isinstance(policy, Run)}
    if task is None and not runs:
        raise InputError("There is nothing to score on. Give a run folder, or a case.")
    task = task or next(iter(runs.values())).task
    own: dict[str, _Player] = {}
    for name, policy in given.items():
        if isinstance(policy, Run):
            played = task.played_as(policy.task)
            played.require_same(policy.task, policy.folder, allowed=("variation", "timeseries"))
            if shared_env(played, split).max_open != shared_env(task, split).max_open:
                raise InputError(f"{policy.folder} has a horizon that allows another optimum. Score it on its own.")
            own[name] = played, policy.policy()
            own |= {f"{name}+search": (played, policy.policy(proposals))} if proposals else {}
        else:
            own[name] = task, policy if isinstance(policy, Policy) else Wrapped(policy)

    env = shared_env(task, split)
    count = min(episodes, env.n_episodes)
    jobs = [range(start, min(start + _EPISODES_PER_JOB, count)) for start in range(0, count, _EPISODES_PER_JOB)]
    parts = []
    with Executor(workers, scheduler) as executor:
        makers: dict[str, Callable[[], Policy | str]] = {
            "do-nothing": DoNothing,
            "random": Random,
            "lookup": partial(Lookup, task, executor),
            "greedy": Greedy,
            "oracle": lambda: "milp",
        }
        players = {name: (task, makers[name]()) for name in BASELINES if name in baselines}
        players |= {EXACT: (task, EXACT), **own}
        for job, part in zip(jobs, executor.map(partial(_play_all, split, players, seed), jobs), strict=True):
            parts.append(part)
            if progress is not None:
                progress(job.stop, count)
    tables = join(parts, players)
    optimal = tables[EXACT][:, 0]
    for name, table in tables.items():
        if (beaten := table[:, 0] < optimal - same_cost_margin(optimal)).any():
            raise SolverError(f"{name} beats the oracle in episode {beaten.argmax()}, so the oracle is wrong there.")
    point, contingency = np.array([env.episode_at(index) for index in range(count)]).T
    names = [env.problem.contingencies[i].name for i in contingency]
    envs, curves = (
        {name: played.env_id for name, (played, _) in players.items()},
        {name: run.curve for name, run in runs.items()},
    )
    return Report(task, split, seed, point, names, optimal, tables, envs, curves)


def _by_name(policies: Mapping[str, Any] | Iterable[PathLike | Run] | PathLike | Run) -> dict[str, Any]:
    def opened(policy: Any) -> Any:
        return load_run(policy) if isinstance(policy, str | os.PathLike) else policy

    if isinstance(policies, Mapping):
        named = [(name, opened(policy)) for name, policy in policies.items()]
    else:
        runs = [
            opened(policy) for policy in ([policies] if isinstance(policies, str | os.PathLike | Run) else policies)
        ]
        if not all(isinstance(run, Run) for run in runs):
            raise InputError("Policies other than runs need names. Pass a dict, such as {'mine': model}.")
        named = [(Path(os.path.abspath(run.folder)).name, run) for run in runs]
    taken = [*BASELINES, EXACT, *(f"{name}+search" for name, _ in named)]
    for name, _ in named:
        if name in taken:
            raise InputError(f"Two policies would be called {name!r}. Rename the run's folder.")
        taken.append(name)
    return dict(named)


def _play_all(split: str, players: Mapping[str, _Player], seed: int, episodes: range) -> dict[str, Floats]:
    tables, warmed = {}, [episodes[0], *episodes]  # a first episode, not counted, loads what each player needs
    for name, (task, player) in players.items():
        env = shared_env(task, split)
        tables[name] = (
            play_oracle(env, player, warmed) if isinstance(player, str) else play(env, player, warmed, seed)
        )[1:]
    return tables
