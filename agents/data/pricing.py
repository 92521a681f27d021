"""Training episodes with the LP's cost for each of a policy's proposals. The workers need no torch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from softsplit.agents.data.label_sets import LEAST_COST, checked_episodes, join
from softsplit.agents.data.labels import focus_chance
from softsplit.agents.task import Task, shared_env
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays, checked_array, read_archive, write_archive
from softsplit.common.storage import PathLike, reading
from softsplit.oracle import Executor

FORMAT_VERSION = 1
#: What one worker draws or prices at a time. Each job has its own random stream.
_EPISODES_PER_JOB = 200
#: The least chance that a drawn episode is kept where doing nothing costs something, and its chance where that is
#: free. Both are above the labels', since the refit has to learn which sets do harm in easy episodes.
_LEAST_CHANCE = 0.15
_FREE_CHANCE = 0.06
_DRAWN = ("observation", "point", "contingency", "do_nothing_cost")


def price_proposals(
    task: Task,
    episodes: int,
    shares: Floats,
    seed: Sequence[int],
    propose: Callable[[Any], tuple[Any, Any]],
    executor: Executor,
    stop: Callable[[], bool],
) -> Arrays | None:
    """Draw episodes, and price the actions proposed for them.

    Args:
        task: Its episodes have one step.
        episodes: How many to price. Most of those in which doing nothing costs little are passed over.
        shares: How likely each contingency is to be drawn.
        seed: With the arguments above, it decides the episodes, whatever the workers.
        propose: From a batch of observations to the `choice` of menu rows for each, and their actions.
        executor: Where to draw and to price.
        stop: Give up once this returns true.

    Returns:
        For each episode its `observation`, `point`, `contingency` and `do_nothing_cost`, and for each of its
        proposals the `choice` and the `cost` in $. None if it was stopped.
    """
    starts = range(0, episodes, _EPISODES_PER_JOB)
    jobs = [((*seed, start), min(_EPISODES_PER_JOB, episodes - start)) for start in starts]
    parts = list(executor.map(partial(_draw, task, shares), jobs, stop))
    if len(parts) < len(jobs):
        return None
    orders = []
    for part in parts:
        part["choice"], actions = propose(part["observation"])
        orders.append((part["point"], part["contingency"], actions))
    costs = list(executor.map(partial(_price, task), orders, stop))
    if len(costs) < len(jobs):
        return None
    return join(parts, (*_DRAWN, "choice")) | {"cost": np.concatenate(costs)}


def save_priced(path: PathLike, priced: Arrays) -> None:
    """Write what `price_proposals` gave."""
    write_archive(path, "priced-episodes", FORMAT_VERSION, {}, priced)


def load_priced(path: PathLike, task: Task, proposals: int, menu_rows: int) -> Arrays:
    """Read it again, and check that each episode is of this task, with so many `proposals` from such a menu."""
    _, arrays = read_archive(path, "priced-episodes", FORMAT_VERSION)
    with reading(path, "priced-episodes"):
        priced = checked_episodes(arrays, shared_env(task, "train"))
        shape = (len(priced["point"]), proposals)
        priced["choice"] = checked_array(arrays, "choice", shape, np.int64, 0, menu_rows - 1)
        priced["cost"] = checked_array(arrays, "cost", shape, np.float64, LEAST_COST)
    return priced


def _draw(task: Task, shares: Floats, job: tuple[tuple[int, ...], int]) -> Arrays:
    seed, count = job
    env = shared_env(task, "train")
    random = np.random.default_rng(seed)
    rows: list[tuple[Any, ...]] = []
    while len(rows) < count:
        point = int(random.integers(len(env.points)))
        contingency = int(random.choice(len(shares), p=shares))
        name = task.options["contingencies"][contingency]
        observation, info = env.reset(options={"point": point, "contingency": name})
        cost = info["cost"]
        if random.random() < focus_chance(env, cost, _LEAST_CHANCE if cost else _FREE_CHANCE):
            rows.append((observation, point, contingency, cost))
    return {name: np.array([row[column] for row in rows]) for column, name in enumerate(_DRAWN)}


def _price(task: Task, order: tuple[Any, Any, Any]) -> Floats:
    env = shared_env(task, "train")
    costs = []
    for point, contingency, actions in zip(*order, strict=True):
        env.reset(options={"point": int(point), "contingency": task.options["contingencies"][contingency]})
        costs.append([env.simulate(action) for action in actions])
    return np.array(costs)
