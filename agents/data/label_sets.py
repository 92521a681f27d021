"""A set of oracle-labelled episodes, and its file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from softsplit.agents.task import Task, shared_env
from softsplit.common.archive import Arrays, checked_array, checked_fields, read_archive, write_archive
from softsplit.common.errors import check_choice, check_count
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, reading
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.points import SPLITS
from softsplit.oracle import Solution

#: Version 2 has the grid's AC data and emergency ratings, a time series as arrays, and no plan under a layout.
#: Version 3 adds to the grid what that version of plans adds.
FORMAT_VERSION = 3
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
#: Starts the name of each column of an observation that is a dict.
_PART = "observation/"
#: An LP's tolerances can leave a cost a little below $0, and an action a little beyond its bound.
LEAST_COST = -1.0
_ACTION_SLACK = 1e-3
#: Weights are 1 to 20 as written. This leaves room for a user's own, and keeps their sums finite and above 0.
_WEIGHT_RANGE = (1e-9, 1e9)


@dataclass(frozen=True, eq=False)
class LabelSet:
    """Oracle-labelled episodes, with one row per step. `labels["action"]` gives a column, and `len(labels)` the rows.

    | Column | Holds |
    |---|---|
    | `episode` | The episode's number |
    | `contingency`, `point` | Positions in `task.options["contingencies"]` and in the split's operating points |
    | `observation`, `action`, `reward` | The state, the oracle's action in it, and the reward of the step taken |
    | `cost`, `do_nothing_cost`, `optimal_cost` | In $: of that state, of doing nothing, and of the optimum |
    | `weight` | How many random episodes the row's episode stands for, which is 1 without `focus` |

    An observation that is a dict is stored as `observation/nodes` and so on, and `labels["observation"]` is a dict
    of those columns. In a storm, `do_nothing_cost` and `optimal_cost` are those of all its steps together.

    Attributes:
        task: What was labelled.
        split: The split that the episodes come from.
        seed: The seed that drew them.
        focus: Whether most episodes that cost little were passed over.
        arrays: The columns, by name.
    """

    task: Task
    split: str
    seed: int
    focus: bool
    arrays: Arrays

    def __len__(self) -> int:
        return len(self.arrays["episode"])

    def __getitem__(self, column: str) -> Any:
        if column == "observation" and column not in self.arrays:
            return {name.removeprefix(_PART): part for name, part in self.arrays.items() if name.startswith(_PART)}
        return self.arrays[column]

    @property
    def n_episodes(self) -> int:
        """How many episodes the rows belong to."""
        return len(np.unique(self.arrays["episode"]))

    def save(self, path: PathLike) -> None:
        """Write the set, with its task and plan, to an `.npz` file.

        Args:
            path: The file. One that is there is replaced, atomically.
        """
        task, series = self.task.to_stored()
        header = {
            "labelled_by": "oracle",
            "split": self.split,
            "seed": self.seed,
            "focus": self.focus,
            "task": task,
            "plan": None if self.task.plan is None else self.task.plan.to_dict(),
        }
        with locked(path):
            write_archive(path, "labels", FORMAT_VERSION, header, self.arrays | series)


def load_labels(path: PathLike) -> LabelSet:
    """Read a file that `make_labels` wrote, and check every column against its task.

    Args:
        path: The `.npz` file.

    Returns:
        The labels.

    Raises:
        InputError: The file is missing, damaged, too large, or from a newer release.
    """
    header, arrays = read_archive(path, "labels", FORMAT_VERSION)
    with reading(path, "labels"):
        check_choice("split", header["split"], SPLITS)
        seed = check_count("seed", header["seed"], 0)
        focus = checked_fields(header, focus=bool)["focus"]
        plan = None if header["plan"] is None else Solution.from_dict(header["plan"])
        task = Task.from_dict(header["task"], plan, arrays)
        columns = checked_columns(arrays, shared_env(task, header["split"]))
    own_columns = {name: array for name, array in arrays.items() if not name.startswith("timeseries/")}
    return LabelSet(task, header["split"], seed, focus, own_columns | columns)


def checked_columns(arrays: Arrays, env: ContingencyEnv) -> Arrays:
    """The `COLUMNS` of stored labels, if they can be labels of this environment. Call it inside `reading`."""
    columns = checked_episodes(arrays, env)
    rows = (len(columns["point"]),)
    actions = env.action_space
    if isinstance(actions, spaces.Box):
        action_range: tuple[float, float] = (-1 - _ACTION_SLACK, 1 + _ACTION_SLACK)
    else:
        action_range = (0, int(actions.n) - 1 if isinstance(actions, spaces.Discrete) else 1)
    action_shape = rows + (actions.shape or ())
    columns["action"] = checked_array(arrays, "action", action_shape, np.dtype(actions.dtype), *action_range)
    columns["episode"] = checked_array(arrays, "episode", rows, np.int64, 0)
    columns["reward"] = checked_array(arrays, "reward", rows, np.float64)
    columns["weight"] = checked_array(arrays, "weight", rows, np.float64, *_WEIGHT_RANGE)
    for name in ("cost", "optimal_cost"):
        columns[name] = checked_array(arrays, name, rows, np.float64, LEAST_COST)
    return columns


def checked_episodes(arrays: Arrays, env: ContingencyEnv) -> Arrays:
    """The columns that labels share with priced episodes, checked likewise."""
    rows = (len(arrays["point"]),)
    if rows == (0,):
        raise ValueError("it has no rows")
    last_contingency = len(env.problem.contingencies) - 1
    observations = {
        name: checked_array(arrays, name, rows + seen.shape, seen.dtype, seen.low, seen.high)
        for name, seen in observation_columns(env.observation_space).items()
    }
    return observations | {
        "point": checked_array(arrays, "point", rows, np.int64, 0, len(env.points) - 1),
        "contingency": checked_array(arrays, "contingency", rows, np.int64, 0, last_contingency),
        "do_nothing_cost": checked_array(arrays, "do_nothing_cost", rows, np.float64, LEAST_COST),
    }


def observation_columns(observation: Any) -> dict[str, Any]:
    """An observation, or its space, under the name of each column that holds it."""
    if isinstance(observation, Mapping):
        return {_PART + name: part for name, part in observation.items()}
    return {"observation": observation}


def join(parts: Sequence[Arrays], columns: Iterable[str] | None = None) -> Arrays:
    """The rows of several tables, one after another. The default columns are those of labels."""
    if columns is None:
        columns = [name for name in parts[0] if name in COLUMNS or name.startswith(_PART)]
    return {column: np.concatenate([part[column] for part in parts]) for column in columns}
