"""The baselines of a storm. All look one step ahead by LP, and differ in what they expect of the steps after it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from softsplit.agents.lookahead import LookAhead, steps_of_a_storm
from softsplit.agents.task import Task, shared_env
from softsplit.cases.columns import Floats
from softsplit.envs.episodes.hindsight import CLOSED, OpenSet, few_topologies, within_one_flip
from softsplit.envs.episodes.layouts import RANDOM
from softsplit.oracle import Executor

#: The penalty is tuned on so many training storms, about as many as value iteration plays.
TUNING_STORMS = 500
#: The optimum without foresight prices every topology in so many. On `case24` and `case39`, 25 would nearly do.
TABLE_STORMS = 125
#: The penalties that are tried, as shares of `reward_scale`: none, and two to a decade. The optimum is flat.
_PENALTY_SHARES = (0.0, *np.logspace(-4, 0.5, 10).tolist())
#: What one worker plays at a time, which should take seconds.
_STORMS_PER_JOB = 25


class Penalised(LookAhead):
    """Greedy, with a price on each coupler that it leaves open for a further step.

    Args:
        penalty: In $.
    """

    def __init__(self, penalty: float) -> None:
        self.penalty = penalty

    def later_cost(self, topology: OpenSet, steps: int) -> float:
        """Nothing follows the last step, so there it is plain greedy."""
        return self.penalty * len(topology) if steps else 0.0

    @classmethod
    def tuned(cls, task: Task, executor: Executor) -> "Penalised":
        """The one that costs least on the first training storms."""
        scale = shared_env(task, "train").reward_scale
        rivals = [cls(share * scale) for share in _PENALTY_SHARES]
        jobs = _training_jobs(task, TUNING_STORMS)
        totals = np.sum(list(executor.map(partial(_total_costs, task, rivals), jobs)), axis=0)
        return rivals[int(totals.argmin())]


class WithoutForesight(LookAhead):
    """The optimum without foresight, by dynamic programming over all topologies.

    It is exact if outages are drawn from those that it is given, and else as good as that sample.

    Args:
        topologies: All that are allowed, with closed couplers first.
        cost: In $, of the shape (outages, topologies).
        flip_price: In $.
        horizon: The steps of a storm.
    """

    def __init__(self, topologies: Sequence[OpenSet], cost: Floats, flip_price: float, horizon: int) -> None:
        self._column_of = {topology: column for column, topology in enumerate(topologies)}
        couplers = sorted(CLOSED.union(*topologies))
        max_open = max(map(len, topologies))
        flips = [
            [self._column_of[flipped] for flipped in within_one_flip(topology, couplers, max_open)[1:]]
            for topology in topologies
        ]
        self._expected = np.zeros((horizon, len(topologies)))  # in $, by the steps to go
        for steps in range(1, horizon):
            outlook = cost + self._expected[steps - 1]
            for column, others in enumerate(flips):
                by_flipping = outlook[:, others].min(axis=1, initial=np.inf) + flip_price
                self._expected[steps, column] = np.minimum(outlook[:, column], by_flipping).mean()

    def later_cost(self, topology: OpenSet, steps: int) -> float:
        """From the table."""
        return float(self._expected[steps, self._column_of[topology]] - self._expected[steps, 0])

    @classmethod
    def fitted(cls, task: Task, topologies: Sequence[OpenSet], executor: Executor) -> "WithoutForesight":
        """The one for the outages of the first training storms."""
        jobs = _training_jobs(task, TABLE_STORMS)
        cost = np.concatenate(list(executor.map(partial(_cost_table, task, topologies), jobs)))
        return cls(topologies, cost, task.problem.switch_price, task.options["horizon"])


def all_topologies(task: Task) -> list[OpenSet] | None:
    """Those of a storm task. None if they are too many, or if each storm has other sections."""
    if task.options.get("layout") == RANDOM:
        return None
    env = shared_env(task, "train")
    return few_topologies(np.flatnonzero(env.coupler_mask()).tolist(), env.max_open)


def _training_jobs(task: Task, most: int) -> list[range]:
    return storm_jobs(range(min(most, shared_env(task, "train").n_episodes)))


def storm_jobs(storms: range) -> list[range]:
    """The indices of some storms, in parts for the workers."""
    return [storms[first : first + _STORMS_PER_JOB] for first in range(0, len(storms), _STORMS_PER_JOB)]


def _total_costs(task: Task, policies: Sequence[LookAhead], storms: range) -> Floats:
    """What each policy pays in $. They share the LPs of the topologies that they have in common."""
    totals = np.zeros(len(policies))
    for index in storms:
        topologies = [CLOSED] * len(policies)
        for step in steps_of_a_storm(shared_env(task, "train"), {"index": index}):
            for position, policy in enumerate(policies):
                moves = step.moves(topologies[position])
                topologies[position] = policy.choose(moves, step.steps_after)
                totals[position] += moves[topologies[position]]
    return totals


def _cost_table(task: Task, topologies: Sequence[OpenSet], storms: range) -> Floats:
    env = shared_env(task, "train")
    steps = (step for index in storms for step in steps_of_a_storm(env, {"index": index}))
    return np.array([[step.cost(topology) for topology in topologies] for step in steps])
