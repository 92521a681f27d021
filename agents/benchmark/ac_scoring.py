"""`physics="ac"`: a pass over finished episodes that repairs each policy's couplers under AC power flow."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from softsplit.agents.benchmark.reports.ac_costs import AcCosts, Priced
from softsplit.agents.task import Task, shared_env
from softsplit.cases.grid import Bools
from softsplit.envs import ContingencyEnv
from softsplit.oracle import Executor, Problem
from softsplit.oracle.lp.factory import corrective_lp

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcPoint

PHYSICS = ("dc", "ac")
#: A job cleans one operating point and repairs so many of its episodes at most, so that all workers stay busy.
_EPISODES_PER_JOB = 8
_NOT_REPAIRED = (math.nan, math.nan, math.nan, False)

#: By policy, the couplers that it ends one episode with.
_Couplers = Mapping[str, Bools]
#: One episode's entries of `Priced`.
_Price = tuple[float, float, float, float, bool]


class _Scored(NamedTuple):
    """One episode's entries of `AcCosts`."""

    closed: _Price
    policies: dict[str, _Price]
    point_clean: bool
    redispatch_mw: float
    short_term_loading: float


def score_in_ac(
    task: Task,
    split: str,
    indices: Sequence[int],
    played: Mapping[str, tuple[Task, Sequence[Bools]]],
    voltage_band: tuple[float, float] | None,
    seed: int,
    executor: Executor,
    progress: Callable[[int, int], None] | None,
) -> AcCosts:
    """Clean each episode's operating point, and repair its outage with closed couplers and with each policy's.

    Args:
        task: What is scored on.
        split: Where the episodes are from.
        indices: Of the episodes in the split's fixed order.
        played: By policy, the task that it acted in, and the couplers that it ended each episode with.
        voltage_band: A wider band in p.u. after the outage, or None for the case's own.
        seed: Of the intervals.
        executor: Where to repair.
        progress: Called with the episodes done and their total.
    """
    env = shared_env(task, split)
    point = np.array([env.episode_at(index)[0] for index in indices])
    by_point: dict[int, list[tuple[int, _Couplers]]] = defaultdict(list)
    for row, index in enumerate(indices):
        by_point[point[row]].append((index, {name: opened[row] for name, (_, opened) in played.items()}))
    jobs = [
        episodes[first : first + _EPISODES_PER_JOB]
        for episodes in by_point.values()
        for first in range(0, len(episodes), _EPISODES_PER_JOB)
    ]
    repairs = _Repairs(task, split, {name: own for name, (own, _) in played.items()}, voltage_band)
    done: dict[int, _Scored] = {}
    for part in executor.map(repairs.at_one_point, jobs):
        done |= part
        if progress is not None:
            progress(len(done), len(indices))

    scored = [done[index] for index in indices]
    has_short_term = env.problem.short_term_rating is not None
    return AcCosts(
        closed=_as_arrays([each.closed for each in scored]),
        policies={name: _as_arrays([each.policies[name] for each in scored]) for name in played},
        point=point,
        point_clean=np.array([each.point_clean for each in scored]),
        redispatch_mw=np.array([each.redispatch_mw for each in scored]),
        short_term_loading=np.array([each.short_term_loading for each in scored]) if has_short_term else None,
        seed=seed,
        independent=task.timeseries is None,
    )


def _as_arrays(prices: Sequence[_Price]) -> Priced:
    return Priced(*(np.array(column) for column in zip(*prices, strict=True)))


@dataclass(frozen=True)
class _Repairs:
    """All that a worker needs to repair any episodes. A policy may act in a study of its own, such as another mode."""

    task: Task
    split: str
    task_of_policy: Mapping[str, Task]
    voltage_band: tuple[float, float] | None

    def at_one_point(self, episodes: Sequence[tuple[int, _Couplers]]) -> dict[int, _Scored]:
        """The results of some episodes that share their operating point, by index."""
        from softsplit.oracle.ac import AcChecker

        env = self._env_at(self.task, episodes[0][0])
        # All couplers are closed before the outage, so the cleaned point holds for any sections.
        cleaned = AcChecker(env.problem, env.section, self.voltage_band).cleaned(env.episode.point)
        return {index: self._episode(index, couplers, cleaned) for index, couplers in episodes}

    def _env_at(self, task: Task, index: int) -> ContingencyEnv:
        env = shared_env(task, self.split)
        env.reset(options={"index": index})
        return env

    def _episode(self, index: int, couplers: _Couplers, cleaned: "AcPoint") -> _Scored:
        from softsplit.oracle.ac import AcChecker

        points: dict[tuple[Problem, bytes], AcPoint] = {}
        prices: dict[tuple[Problem, bytes, bytes], _Price] = {}

        def point_of(env: ContingencyEnv) -> "AcPoint":
            study = (env.problem, env.section.tobytes())
            if study not in points:
                checker = AcChecker(env.problem, env.section, self.voltage_band)
                points[study] = checker.at(cleaned.point, cleaned.voltages)
            return points[study]

        def price(env: ContingencyEnv, opened: Bools) -> _Price:
            """Policies mostly agree, so each choice of couplers is repaired once."""
            choice = (env.problem, env.section.tobytes(), opened.tobytes())
            if choice not in prices:
                in_ac = _repaired_costs(env, point_of(env), opened) if cleaned.intact.clean else _NOT_REPAIRED
                prices[choice] = (env.topology_cost(opened), *in_ac)
            return prices[choice]

        policies = {name: price(self._env_at(self.task_of_policy[name], index), couplers[name]) for name in couplers}
        env = self._env_at(self.task, index)
        closed = price(env, np.zeros(env.problem.n_switches, bool))
        loading = math.nan
        if cleaned.intact.clean and env.problem.short_term_rating is not None:
            before = point_of(env).before_action(env.episode.outage)
            loading = math.inf if before.short_term_loading is None else before.short_term_loading
        given = env.episode.point
        moved_mw = np.concatenate([cleaned.point.gen_mw - given.gen_mw, cleaned.point.setpoint_mw - given.setpoint_mw])
        return _Scored(closed, policies, cleaned.intact.clean, float(np.abs(moved_mw).sum()), loading)


def _repaired_costs(env: ContingencyEnv, point: "AcPoint", opened: Bools) -> tuple[float, float, float, bool]:
    """The entries of `Priced` that belong to the cleaned point, for the episode's outage on these couplers.

    An unclean state must never look cheap. So it counts as a topology without a dispatch does: as a blackout.
    """
    outage = env.episode.outage
    blackout_cost = env.episode.blackout_cost()
    dispatch = corrective_lp(env.problem, env.section, point.point).solve(outage, opened)
    dc_cost = dispatch.cost if dispatch.feasible else blackout_cost
    if (repaired := point.repair(outage, opened, tidy=False)) is None:
        return dc_cost, blackout_cost, blackout_cost, False
    return (
        dc_cost,
        repaired.cost,
        repaired.cost if repaired.clean else max(repaired.cost, blackout_cost),
        repaired.clean,
    )
