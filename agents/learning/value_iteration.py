"""Training for the storm: play training storms with the present values, price their steps, and fit again.

Each epoch's storms are seeded by the run's seed, and kept in a file. So a run that goes on from any checkpoint ends on
the same values as an unbroken one, with any number of workers. None of this needs torch.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from softsplit.agents.data.label_sets import LEAST_COST, join
from softsplit.agents.data.labels import affordable_lps
from softsplit.agents.data.pricing import FORMAT_VERSION, save_priced
from softsplit.agents.learning.folders import TrainProgress
from softsplit.agents.learning.runs import Run
from softsplit.agents.learning.validation import Validation
from softsplit.agents.learning.values import FittedValues, fit_values
from softsplit.agents.lookahead import steps_of_a_storm
from softsplit.agents.task import Task, shared_env
from softsplit.common.archive import Arrays, checked_array, read_archive
from softsplit.common.storage import reading
from softsplit.envs.episodes.hindsight import CLOSED
from softsplit.oracle import Executor

#: Each outage is priced from so many topologies: the policy's own, and others one flip from it. Those are what the
#: policy compares. With unrelated starts, one seed in twelve ended 0.02 lower on `case39`.
_STARTS = 8
#: How often the policy takes any allowed action, so that topologies off its own path get values too.
_EXPLORING_SHARE = 0.25
#: What one worker plays at a time. Each job has its own random stream.
_STORMS_PER_JOB = 25
#: Ends a job's seed, to set its storms apart from those of a label set with the same seed.
_STREAM = 4
_COLUMNS = ("opened", "cost", "allowed")


def affordable_storms(task: Task, most: int) -> int:
    """How many storms, up to `most`, some minutes of LPs give. It counts LPs, so machines agree."""
    most_lps_per_storm = int(task.options["horizon"]) * _STARTS * (1 + task.problem.n_switches)
    return min(most, max(round(affordable_lps(task.grid) / most_lps_per_storm), _STORMS_PER_JOB))


def iterate_values(
    run: Run,
    done: int,
    started: float,
    validation: Validation,
    executor: Executor,
    stop: Callable[[], bool],
    progress: TrainProgress | None,
) -> bool:
    """Train from epoch `done` to the last one. False if it was stopped; every finished epoch is saved.

    `started` is the `time.monotonic()` at which an unbroken run would have begun.
    """
    settings = run.settings
    horizon = run.task.options["horizon"]
    values = FittedValues.untrained(horizon)
    priced: list[Arrays] = []
    for epoch in range(1, settings.epochs + 1):
        run.tell(progress, "epochs", max(epoch - 1, done), settings.epochs)
        path = run.folder / f"priced-{epoch}.npz"
        if not path.exists():
            storms = max(len(range(epoch - 1, settings.episodes, settings.epochs)), 1)  # dealt out like cards
            firsts = range(0, storms, _STORMS_PER_JOB)
            jobs = [((settings.seed, epoch, first, _STREAM), min(_STORMS_PER_JOB, storms - first)) for first in firsts]
            parts = list(executor.map(partial(_play, run.task, values), jobs, stop))
            if len(parts) < len(jobs):
                return False
            save_priced(path, join(parts, _COLUMNS))
        priced.append(_read(path, run.task))
        values = fit_values(join(priced, _COLUMNS), horizon)
        if epoch > done:
            score = validation.score(values)
            run.curve.append({"done": epoch, "seconds": time.monotonic() - started, **score})
            run.write_last(epoch, run.curve[-1]["seconds"], values.to_arrays())
        if epoch >= done:
            run.catch_up(epoch, values.to_arrays())
    return True


def _play(task: Task, values: FittedValues, job: tuple[tuple[int, ...], int]) -> Arrays:
    """The priced steps of some training storms, as `fit_values` takes them."""
    seed, storms = job
    env = shared_env(task, "train")
    env.np_random = random = np.random.default_rng(seed)
    n_switches = env.problem.n_switches
    opened = np.zeros((storms, env.horizon, _STARTS, n_switches), bool)
    cost = np.zeros((storms, env.horizon, _STARTS, 1 + n_switches))
    allowed = np.zeros(cost.shape, bool)
    for storm in range(storms):
        topology = CLOSED
        for number, step in enumerate(steps_of_a_storm(env)):
            own_moves = step.moves(topology)
            reachable = list(own_moves)
            others = np.resize(random.permutation(len(reachable) - 1) + 1, _STARTS - 1)  # repeated if they are fewer
            for position, start in enumerate([topology, *(reachable[other] for other in others)]):
                moves = step.moves(start)
                actions = [1 + min(after ^ start, default=-1) for after in moves]
                opened[storm, number, position, list(start)] = True
                cost[storm, number, position, actions] = list(moves.values())
                allowed[storm, number, position, actions] = True
            if random.random() < _EXPLORING_SHARE:
                topology = reachable[random.integers(len(reachable))]
            else:
                topology = values.choose(own_moves, step.steps_after)
    tables = (opened, cost, allowed)
    return {name: table.reshape(-1, *table.shape[2:]) for name, table in zip(_COLUMNS, tables, strict=True)}


def _read(path: Path, task: Task) -> Arrays:
    _, arrays = read_archive(path, "priced-episodes", FORMAT_VERSION)
    with reading(path, "priced-episodes"):
        n_switches = task.problem.n_switches
        starts = (len(arrays["opened"]), _STARTS)
        priced = {
            "opened": checked_array(arrays, "opened", (*starts, n_switches), bool, 0, 1),
            "cost": checked_array(arrays, "cost", (*starts, 1 + n_switches), np.float64, LEAST_COST),
            "allowed": checked_array(arrays, "allowed", (*starts, 1 + n_switches), bool, 0, 1),
        }
        if not (len(priced["cost"]) and priced["allowed"][:, :, 0].all()):
            raise ValueError("it lacks the cost of flipping nothing")
    return priced
