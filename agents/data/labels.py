"""Oracle-labelled episodes: making them in resumable parts, and their file."""

import math
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.task import Task, shared_env
from softsplit.cases import InputError
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike, check_writable, read_json, reading, stamp, write_json
from softsplit.envs import ContingencyEnv
from softsplit.envs.points import SPLITS
from softsplit.oracle import Executor, Solution

FORMAT_VERSION = 1
COLUMNS = (
    "episode",
    "observation",
    "action",
    "reward",
    "cost",
    "optimal_cost",
    "do_nothing_cost",
    "contingency",
    "point",
    "weight",
)
_EPISODES_PER_PART = 500
_AFFORDABLE_LPS = 1_500_000
_LEAST_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class LabelSet:
    """One row per step, in the arrays named by `COLUMNS`.

    `action` is the oracle's. `cost` is that of the state in `observation`, and `reward` that of the step taken
    from it. `contingency` indexes `task.options["contingencies"]`, and `point` the split's operating points.
    `weight` is how many random episodes the row's episode stands for, which is 1 without `focus`.
    """

    task: Task
    split: str
    seed: int
    focus: bool
    arrays: Arrays

    def __len__(self) -> int:
        return len(self.arrays["episode"])

    def __getitem__(self, column: str) -> Any:
        return self.arrays[column]

    def save(self, path: PathLike) -> None:
        header = {
            "labelled_by": "oracle",
            "split": self.split,
            "seed": self.seed,
            "focus": self.focus,
            "task": self.task.to_dict(),
        }
        write_archive(path, "labels", FORMAT_VERSION, header | {"plan": self.task.plan.to_dict()}, self.arrays)


def load_labels(path: PathLike) -> LabelSet:
    """Read a file that `make_labels` wrote."""
    header, arrays = read_archive(path, "labels", FORMAT_VERSION)
    with reading(path, "labels"):
        if len({len(arrays[column]) for column in COLUMNS}) != 1:
            raise ValueError("its arrays differ in length")
        return LabelSet(
            Task.from_dict(header["task"], Solution.from_dict(header["plan"])),
            header["split"],
            header["seed"],
            header["focus"],
            arrays,
        )


def label_episodes(
    env: ContingencyEnv,
    numbers: Sequence[int],
    seed: Sequence[int],
    focus: bool,
    learner: Callable[[Any], Any] | None = None,
) -> Arrays:
    """Play random episodes and note the oracle's action at each step. A `learner` chooses the steps taken."""
    rows = []
    env.np_random = np.random.default_rng(seed)
    for episode in numbers:
        observation, info, chance = _draw(env, focus)
        fixed = (
            env.oracle_cost(),
            info["do_nothing_cost"],
            env.problem.contingency_index(info["contingency"]),
            info["point"],
            1 / chance,
        )
        done = False
        while not done:
            action, seen, cost = env.oracle_action(), observation, info["cost"]
            observation, reward, done, _, info = env.step(action if learner is None else learner(seen))
            rows.append((episode, seen, action, reward, cost, *fixed))
    return {column: np.array(values) for column, values in zip(COLUMNS, zip(*rows, strict=True), strict=True)}


def focus_chance(env: ContingencyEnv, cost: float, least: float) -> float:
    """How likely an episode is to be kept, by what doing nothing costs in it."""
    return min(max(2 * math.sqrt(cost / env.reward_scale), least), 1.0)


def _draw(env: ContingencyEnv, focus: bool) -> tuple[Any, dict[str, Any], float]:
    """Start a random episode, and give the chance with which one like it is kept."""
    while True:
        observation, info = env.reset()
        chance = focus_chance(env, info["cost"], _LEAST_CHANCE) if focus else 1.0
        if chance == 1 or env.np_random.random() < chance:
            return observation, info, chance


def affordable_episodes(task: Task, most: int) -> int:
    """How many focused episodes some minutes of labelling give. It counts LPs, so all machines agree."""
    env, episodes = task.make(), 0
    budget = _AFFORDABLE_LPS / (1 + task.grid.n_branch / 200)
    while episodes < 300 and env.lp_solves < budget / 200:
        label_episodes(env, range(10), (episodes, 0, 2), focus=True)
        episodes += 10
    return min(most, _EPISODES_PER_PART * math.ceil(episodes * budget / max(env.lp_solves, 1) / _EPISODES_PER_PART))


def join(parts: Sequence[Arrays], columns: Iterable[str] = COLUMNS) -> Arrays:
    return {column: np.concatenate([part[column] for part in parts]) for column in columns}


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
    the task, split, seed and size, and not on the workers. With `focus`, most episodes in which doing nothing costs
    little are passed over, which leaves more labels where a policy's mistakes are dear.
    """
    check_count("episodes", episodes)
    check_count("seed", seed, 0)
    check_choice("split", split, SPLITS)
    if task.options["observation"] != "flat":
        raise InputError("Labels hold flat observations. Rebuild graphs from their point and contingency.")
    check_writable(out, overwrite=overwrite)
    folder = Path(f"{out}.parts")
    _claim(
        folder, {"traits": task.traits, "split": split, "seed": seed, "focus": focus, "episodes": episodes}, overwrite
    )
    paths = [folder / f"{part}.npz" for part in range(math.ceil(episodes / _EPISODES_PER_PART))]
    missing = [part for part, path in enumerate(paths) if not path.exists()]
    done = len(paths) - len(missing)
    with Executor(1 if len(missing) < 2 and scheduler is None else workers, scheduler) as executor:
        for part, arrays in executor.map(
            partial(_label_part, task, split, seed, focus, episodes), missing, ordered=False
        ):
            write_archive(paths[part], "labels-part", FORMAT_VERSION, {}, arrays)
            done += 1
            if progress is not None:
                progress(min(done * _EPISODES_PER_PART, episodes), episodes)
    labels = LabelSet(
        task, split, seed, focus, join([read_archive(path, "labels-part", FORMAT_VERSION)[1] for path in paths])
    )
    labels.save(out)
    shutil.rmtree(folder)
    return labels


def _claim(folder: Path, request: Mapping[str, Any], overwrite: bool) -> None:
    """Make the folder of parts for a request, or check that the one there was made for it."""
    note, wanted = folder / "request.json", stamp("labels-request", FORMAT_VERSION, request)
    if note.exists() and read_json(note, "labels-request", FORMAT_VERSION) != wanted:
        if not overwrite:
            raise InputError(
                f"{folder} holds unfinished labels with other settings. Use those settings, or pass --overwrite."
            )
        shutil.rmtree(folder)
    if not note.exists():
        if folder.exists() and any(not path.name.startswith(".") for path in folder.glob("*")):
            raise InputError(
                f"{folder} is needed for unfinished labels, and holds something else. Choose another path."
            )
        write_json(note, wanted)


def _label_part(task: Task, split: str, seed: int, focus: bool, episodes: int, part: int) -> tuple[int, Arrays]:
    numbers = range(part * _EPISODES_PER_PART, min((part + 1) * _EPISODES_PER_PART, episodes))
    return part, label_episodes(shared_env(task, split), numbers, (seed, part), focus)
