"""Labelling random episodes with the oracle's actions, in parts that survive a kill."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.data import parts
from softsplit.agents.data.label_sets import LabelSet, checked_columns, join, load_labels, observation_columns
from softsplit.agents.task import Task, shared_env
from softsplit.cases import Grid, InputError
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import check_choice, check_count
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable, is_stream, reading
from softsplit.envs import ContingencyEnv, SoftSplitStormEnv
from softsplit.envs.episodes.points import SPLITS
from softsplit.oracle import Executor

#: More rows than any memory holds.
MOST_EPISODES = 100_000_000
#: A part is what one worker labels at a time, and the most that it loses in a kill. Each has its own random stream.
_EPISODES_PER_PART = 500
#: With `focus`, even an episode that costs nothing is kept this often, so that the policy learns to leave it alone.
_LEAST_CHANCE = 0.05
#: Some minutes of LPs on a small grid. On one with `_BRANCHES_PER_DOUBLING` branches, an LP takes twice as long.
_AFFORDABLE_LPS = 1_500_000
_BRANCHES_PER_DOUBLING = 200
#: The LPs that an episode takes are counted on a trial: in batches, up to so many episodes or this share of the LPs.
_TRIAL_BATCH = 10
_TRIAL_EPISODES = 300
_TRIAL_SHARE = 1 / 200
#: Ends the trial's seeds, to set its episodes apart from those that are kept.
_TRIAL_STREAM = 2


def make_labels(
    task: Task,
    out: PathLike,
    episodes: int = 10_000,
    *,
    seed: int = 0,
    split: str = "train",
    focus: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> LabelSet:
    """Label random episodes exactly, and write them to an `.npz` file.

    Finished parts wait in the folder `out + ".parts"`, so the same call goes on after a kill. The set depends on
    the task, split, seed and size, and not on the workers.

    Args:
        task: From `Task.define`.
        out: The file to write. No other process can write it meanwhile.
        episodes: How many to label.
        seed: Chooses the episodes.
        split: `train`, `validation` or `test`.
        focus: Pass over most episodes in which doing nothing costs little, which leaves more labels where a
            policy's mistakes are dear.
        workers: Processes to use. The default is one per core, up to 8.
        scheduler: The address of a Dask scheduler to label on instead.
        overwrite: Replace a file that is there, or unfinished parts with other settings.
        progress: Called with the episodes done and their total.

    Returns:
        The labels that were written.

    Examples:
        >>> task = Task.define("case5", "stressed", env="SoftSplitTopology-v1")
        >>> labels = make_labels(task, "example-labels.npz", episodes=20)
        >>> labels["action"].shape
        (20, 2)
        >>> bool((labels["optimal_cost"] <= labels["do_nothing_cost"]).all())
        True
    """
    episodes = check_count("episodes", episodes, maximum=MOST_EPISODES)
    seed = check_count("seed", seed, 0)
    check_choice("split", split, SPLITS)
    focus = bool(focus)
    request = {"traits": task.traits, "split": split, "seed": seed, "focus": focus, "episodes": episodes}
    with locked(out):
        folder = parts.PartsFolder(out, request)
        # The file beside its parts: a kill came between writing the one and deleting the others.
        if folder.path.is_dir() and (labels := written_labels(task, out, episodes, seed, split, focus)):
            folder.claim(overwrite)
            folder.remove()
            return labels
        check_writable(out, overwrite=overwrite)
        folder.claim(overwrite)
        paths = [folder.part(number) for number in range(math.ceil(episodes / _EPISODES_PER_PART))]
        missing = [number for number, path in enumerate(paths) if not path.exists()]
        label_part = partial(_label_part, task, split, seed, focus, episodes)
        done = len(paths) - len(missing)
        with Executor(1 if len(missing) < 2 and scheduler is None else workers, scheduler) as executor:
            for number, arrays in executor.map(label_part, missing, ordered=False):
                write_archive(paths[number], "labels-part", parts.FORMAT_VERSION, {}, arrays)
                done += 1
                if progress is not None:
                    progress(min(done * _EPISODES_PER_PART, episodes), episodes)
        env = shared_env(task, split)
        labels = LabelSet(task, split, seed, focus, join([_read_part(path, env) for path in paths]))
        labels.save(out)
        folder.remove()
    return labels


def written_labels(task: Task, out: PathLike, episodes: int, seed: int, split: str, focus: bool) -> LabelSet | None:
    """The labels in a file, if they are just those that `make_labels` would write with these arguments."""
    if is_stream(out):
        return None
    try:
        labels = load_labels(out)
    except InputError:
        return None
    found = (labels.task, labels.n_episodes, labels.seed, labels.split, labels.focus)
    return labels if found == (task, episodes, seed, split, focus) else None


def _label_part(task: Task, split: str, seed: int, focus: bool, episodes: int, number: int) -> tuple[int, Arrays]:
    numbers = range(number * _EPISODES_PER_PART, min((number + 1) * _EPISODES_PER_PART, episodes))
    return number, label_episodes(shared_env(task, split), numbers, (seed, number), focus)


def _read_part(path: Path, env: ContingencyEnv) -> Arrays:
    try:
        _, arrays = read_archive(path, "labels-part", parts.FORMAT_VERSION)
        with reading(path, "labels-part"):
            return checked_columns(arrays, env)
    except InputError as error:
        raise InputError(f"{error} To make it again, delete it and run the same command.") from error


def label_episodes(
    env: ContingencyEnv,
    numbers: Sequence[int],
    seed: Sequence[int],
    focus: bool,
    learner: Callable[[Any], Any] | None = None,
) -> Arrays:
    """Play random episodes, and note the oracle's action at each step.

    Args:
        env: Where to play. Its random stream is replaced.
        numbers: One for each episode, for the column `episode`.
        seed: Chooses the episodes.
        focus: Pass over most episodes that cost little.
        learner: From an observation to the step that is taken. By default the oracle's is taken.

    Returns:
        The columns of a `LabelSet`, with one row per step.
    """
    rows: list[dict[str, Any]] = []
    env.np_random = np.random.default_rng(seed)
    for number in numbers:
        observation, info, chance = _draw(env, focus)
        of_the_episode = {"episode": number, "optimal_cost": env.oracle_cost(), "weight": 1 / chance}
        first_row = len(rows)
        done = False
        while not done:
            row = observation_columns(observation) | {
                "action": env.oracle_action(),
                "cost": env.result.cost,
                "contingency": env.problem.contingency_index(info["contingency"]),
                "point": info["point"],
                **of_the_episode,
            }
            taken = row["action"] if learner is None else learner(observation)
            observation, row["reward"], done, _, info = env.step(taken)
            rows.append(row)
        for row in rows[first_row:]:  # a storm's is known only at its end
            row["do_nothing_cost"] = info.get("total_do_nothing_cost", info["do_nothing_cost"])
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def focus_chance(env: ContingencyEnv, cost: float, least: float) -> float:
    """How likely an episode is to be kept, from `least` to 1, by what doing nothing costs in it.

    The chance grows with the root of that cost, and is 1 from a quarter of the environment's `reward_scale`.
    """
    return min(max(2 * math.sqrt(cost / env.reward_scale), least), 1.0)


def _draw(env: ContingencyEnv, focus: bool) -> tuple[Any, dict[str, Any], float]:
    """Start a random episode, and give the chance with which one like it is kept."""
    focus = focus and not isinstance(env, SoftSplitStormEnv)  # every step of a storm costs, and its first says little
    while True:
        observation, info = env.reset()
        chance = focus_chance(env, info["cost"], _LEAST_CHANCE) if focus else 1.0
        if chance == 1 or env.np_random.random() < chance:
            return observation, info, chance


def affordable_lps(grid: Grid) -> float:
    """How many LPs of a grid take some minutes."""
    return _AFFORDABLE_LPS / (1 + grid.n_branch / _BRANCHES_PER_DOUBLING)


def affordable_episodes(task: Task, most: int) -> int:
    """How many focused episodes, up to `most`, some minutes of labelling give. It counts LPs, so machines agree."""
    env = task.make()
    budget_lps = affordable_lps(task.grid)
    tried = 0
    while tried < _TRIAL_EPISODES and env.lp_solves < _TRIAL_SHARE * budget_lps:
        label_episodes(env, range(_TRIAL_BATCH), (tried, 0, _TRIAL_STREAM), focus=True)
        tried += _TRIAL_BATCH
    affordable = tried * budget_lps / max(env.lp_solves, 1)
    return min(most, _EPISODES_PER_PART * math.ceil(affordable / _EPISODES_PER_PART))
