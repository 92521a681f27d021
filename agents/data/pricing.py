"""Training episodes with the LP's cost for each of a policy's proposals. The workers need no torch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from softsplit.agents.data.labels import focus_chance, join
from softsplit.agents.task import Task, shared_env
from softsplit.cases.grid import Floats
from softsplit.common.archive import Arrays
from softsplit.oracle import Executor

_EPISODES_PER_JOB = 200
#: The least chance that a drawn episode is kept, where doing nothing costs something and where it is free.
_LEAST_CHANCE, _FREE_CHANCE = 0.15, 0.06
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
    """Draw episodes, and price the actions proposed for them. None if it was stopped.

    Args:
        task: Its episodes have one step.
        episodes: How many to price. Most of those in which doing nothing costs little are passed over.
        shares: How likely each contingency is to be drawn.
        seed: With the arguments above, it decides the episodes, whatever the workers.
        propose: From a batch of observations to the `choice` of menu rows for each, and their actions.
        executor: Where to draw and to price.
        stop: Give up once this returns true.
    """
    jobs = [
        ((*seed, start), min(_EPISODES_PER_JOB, episodes - start)) for start in range(0, episodes, _EPISODES_PER_JOB)
    ]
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


def _draw(task: Task, shares: Floats, job: tuple[tuple[int, ...], int]) -> Arrays:
    (seed, count), env = job, shared_env(task, "train")
    random, names = np.random.default_rng(seed), task.options["contingencies"]
    rows: list[tuple[Any, ...]] = []
    while len(rows) < count:
        point, contingency = int(random.integers(len(env.points))), int(random.choice(len(shares), p=shares))
        observation, info = env.reset(options={"point": point, "contingency": names[contingency]})
        cost = info["cost"]
        if random.random() < focus_chance(env, cost, _LEAST_CHANCE if cost else _FREE_CHANCE):
            rows.append((observation, point, contingency, cost))
    return {name: np.array(values) for name, values in zip(_DRAWN, zip(*rows, strict=True), strict=True)}


def _price(task: Task, order: tuple[Any, Any, Any]) -> Floats:
    env, costs = shared_env(task, "train"), []
    for point, contingency, actions in zip(*order, strict=True):
        env.reset(options={"point": int(point), "contingency": task.options["contingencies"][contingency]})
        costs.append([env.simulate(action) for action in actions])
    return np.array(costs)
