"""`evaluate`: every policy, baseline and the oracle on the same unseen episodes."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from softsplit.agents.benchmark.ac_scoring import PHYSICS, score_in_ac
from softsplit.agents.benchmark.adapters.wrappers import Wrappers, is_environment, take_apart
from softsplit.agents.benchmark.baselines.lookup import Lookup
from softsplit.agents.benchmark.baselines.reference import SMALL_GRID_BUSES, Reference
from softsplit.agents.benchmark.budget import checked_budgets
from softsplit.agents.benchmark.entrants import Entrants, by_name
from softsplit.agents.benchmark.lineup import (
    BASELINES,
    EXACT,
    HARD_SPLITS,
    YARDSTICKS,
    baseline_players,
    choose_baselines,
)
from softsplit.agents.benchmark.matches import AC_MEASURES, Match, Player, Results
from softsplit.agents.benchmark.reports.cautions import ScoreWarning
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.saving import Ladder
from softsplit.agents.benchmark.storm.scoring import refuse_for_storms, score_storms
from softsplit.agents.learning.runs import Run
from softsplit.agents.learning.settings import BOX
from softsplit.agents.measures import notes_on_branch_actions
from softsplit.agents.rollouts import MEASURES, STEP_MEASURES
from softsplit.agents.task import Task, shared_env
from softsplit.cases import InputError
from softsplit.common.errors import check_choice, check_count
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.envs.episodes.points import SPLITS
from softsplit.oracle import Executor

__all__ = ["BASELINES", "EXACT", "Scoring", "evaluate"]

#: A job should take seconds: long enough to be worth sending, and short enough to keep all workers busy.
_EPISODES_PER_JOB = 100
_EPISODES_PER_JOB_ON_LARGE_GRIDS = 10
#: A study in which none of so many episodes costs anything has too few that do to be scored.
_MOST_FREE_EPISODES = 20_000


def evaluate(
    policies: Any = (),
    task: Any = None,
    *,
    episodes: int = 1000,
    seed: int = 0,
    split: str = "test",
    baselines: Iterable[str] | None = None,
    proposals: int = 4,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    costly_only: bool = False,
    proof_lps: int | None = None,
    ac: bool = False,
    voltage_band: Any = None,
    lp_budget: int | str | Iterable[int] | None = None,
    physics: str = "dc",
) -> Report:
    """Score policies on the first episodes of a split, in its fixed order.

    A task of `SoftSplitStorm-v0` has baselines of its own, and no `+search`. The page "The storm" describes them.

    Args:
        policies: A list of runs, run folders, `"pretrained"` and stable-baselines3 `.zip` files, each named by its
            path. Or a dict by name of those, and of functions of the observation, models, their `predict`, and
            `Policy` objects. A pair `(policy, env)` acts through the wrappers of that environment, which may also
            be the file of a `VecNormalize`. Each run also scores as `NAME+search`.
        task: A `Task`, or an environment, whose wrappers then apply to all policies but runs and baselines. The
            default is the first run's task. Runs act through their own environments.
        episodes: How many, up to all that the split has.
        seed: For the random baseline and the intervals. The episodes do not depend on it.
        split: `test`, or `validation` for tuning.
        baselines: Which of `BASELINES` to include; `dual:N` and `estimate:N` solve up to N LPs. The default is all on
            grids of up to 100 buses, and on larger ones those that are quick enough.
        proposals: How many proposals each `+search` checks by LP; 0 for no search.
        workers: Processes to use; None for one per core. Policies must then be picklable.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the episodes done and their total.
        costly_only: Pass over the episodes in which doing nothing is free.
        proof_lps: The LPs after which branch and bound gives up on proving an episode's optimum. The default
            depends on the grid's size.
        ac: Also check the state that each policy ends in by an AC power flow.
        voltage_band: For that check, a wider band (low, high) in p.u. after the outage.
        lp_budget: The LPs that each policy may take in an episode, steps included. One that asks for more is cut off,
            and stays where its last step left it. With several budgets, each policy is scored at each, as `NAME@N`.
        physics: `ac` also scores each policy's couplers by their repaired AC cost, from a clean operating point, and
            within `voltage_band`. Rewards and observations stay DC.

    Returns:
        The scores, and every episode's result.

    Examples:
        >>> from softsplit.agents import Task
        >>> task = Task.define("case39", "stressed", env="SoftSplitTopology-v1")
        >>> report = evaluate((), task, episodes=50, baselines=["do-nothing", "greedy"])
        >>> list(report.policies)
        ['do-nothing', 'greedy', 'branch-and-bound']
        >>> report.policies["greedy"]["recovered"] > 0.9
        True
    """
    check_count("episodes", episodes)
    check_choice("split", split, SPLITS)
    if proof_lps is not None:
        check_count("proof_lps", proof_lps)
    scoring = Scoring.define(seed, baselines, proposals, ac, voltage_band, lp_budget, physics)
    given = by_name(policies)
    task, wrappers = _task_and_wrappers(task, given.values())
    if task.is_storm and physics == "ac":
        raise InputError("Physics ac scores the couplers after one outage, and a storm has several. Leave it out.")
    if task.is_storm:
        refuse_for_storms(ac=ac, lp_budget=lp_budget, proof_lps=proof_lps)
    entrants = Entrants(task, split, 0 if task.is_storm else proposals, wrappers)
    for name, policy in given.items():
        entrants.add(name, policy)
    if not task.is_storm:
        scoring.check(entrants)
    with Executor(workers, scheduler) as executor:
        if task.is_storm:
            report: Report = score_storms(entrants, scoring.baselines, episodes, scoring.seed, executor, progress)
        else:
            if costly_only:
                indices = _costly_episodes(task, split, episodes, executor)
            else:
                indices = list(range(min(episodes, shared_env(task, split).n_episodes)))
            reference = {EXACT: Player(task, partial(Reference, proof_lps=proof_lps))}
            exhausted = len(indices) < episodes or indices[-1] == shared_env(task, split).n_episodes - 1
            labels: dict[str, Any] = {"costly_only": costly_only, "exhausted": exhausted}
            ladder = Ladder(proof_lps=proof_lps)
            report = scoring.run(entrants, reference, indices, executor, progress, ladder, **labels)
    for warning in report.warnings:
        warnings.warn(warning, ScoreWarning, stacklevel=2)
    return report


@dataclass(frozen=True)
class Scoring:
    """The choices that `evaluate` and `evaluate_suite` share, as `evaluate` describes them."""

    seed: int
    baselines: tuple[str, ...] | None
    proposals: int
    ac: bool
    voltage_band: tuple[float, float] | None
    budgets: tuple[int, ...] = ()
    physics: str = "dc"

    @classmethod
    def define(
        cls,
        seed: int,
        baselines: Iterable[str] | None,
        proposals: int,
        ac: bool,
        voltage_band: Any,
        lp_budget: Any = None,
        physics: str = "dc",
    ) -> "Scoring":
        """The choices, checked."""
        check_choice("physics", physics, PHYSICS)
        if voltage_band is not None:
            from softsplit.oracle.ac import parse_voltage_band

            if not ac and physics == "dc":
                raise InputError("A voltage band only bears on AC. Add --ac or --physics ac, or leave the band out.")
            voltage_band = parse_voltage_band(voltage_band)
        if baselines is not None:
            baselines = (baselines,) if isinstance(baselines, str) else tuple(baselines)
        seed, proposals = check_count("seed", seed, 0), check_count("proposals", proposals, 0)
        return cls(seed, baselines, proposals, ac, voltage_band, checked_budgets(lp_budget), physics)

    def check(self, entrants: Entrants) -> None:
        """Refuse now what would otherwise fail after the long work has begun."""
        self._baseline_names(entrants)
        if self.ac or self.physics == "ac":
            from softsplit.oracle.ac import with_ac_data

            with_ac_data(entrants.task.grid)

    def _baseline_names(self, entrants: Entrants) -> list[str]:
        task = entrants.task
        names = choose_baselines(self.baselines, task.grid, self.proposals, entrants.players, task)
        if self.baselines is None and entrants.several_layouts:
            # A MILP for each of thousands of episodes, or a table of set-points fitted to each layout, takes hours.
            too_slow = ("oracle", "lookup", "lookup+search") if task.kind == BOX else ("oracle",)
            return [name for name in names if name not in too_slow]
        return names

    def run(
        self,
        entrants: Entrants,
        reference: dict[str, Player],
        indices: Sequence[int],
        executor: Executor,
        progress: Callable[[int, int], None] | None,
        ladder: Ladder | None = None,
        shipped_lookup: Callable[[Task], Lookup | None] = lambda task: None,
        **labels: Any,
    ) -> Report:
        """Play the episodes with these indices.

        Args:
            entrants: The user's players, with the task and the split.
            reference: The one player whose costs are the best known, by its name.
            indices: Of the episodes in the split's fixed order.
            executor: Where to play.
            progress: Called with the episodes done and their total.
            ladder: Finds the costs that say whose the saving is.
            shipped_lookup: Gives a suite's table of `lookup` for a task, or None if it has to be fitted.
            labels: Further fields of the report.
        """
        task = entrants.task
        env = shared_env(task, entrants.split)
        point, positions = np.array([env.episode_at(index) for index in indices]).T
        outages = [env.problem.contingencies[position].name for position in positions]
        names = self._baseline_names(entrants)
        baselines = baseline_players(
            names, task, sorted(set(outages)), self.proposals, executor, self.budgets, shipped_lookup
        )
        own = entrants.players_at(self.budgets)
        players = baselines | reference | own
        [reference_name] = reference
        shown = tuple(own or (name for name in baselines if name.partition("@")[0] not in YARDSTICKS))
        match = Match(players, reference_name, shown, entrants.split, self.seed, self.ac, self.voltage_band)
        match = replace(match, ladder=ladder or Ladder(), hard_splits=HARD_SPLITS if HARD_SPLITS in names else None)
        rows = list(players)
        if match.hard_splits:
            rows.insert(rows.index("oracle" if "oracle" in names else reference_name), HARD_SPLITS)

        results = Results()
        for part in executor.map(match.play, _jobs(task, indices)):
            results.extend(part)
            if progress is not None and self.physics == "dc":  # otherwise nearly all the work is still to come
                progress(len(results.lower_bound), len(indices))
        repaired = None
        if self.physics == "ac":  # hard splits have no player, and the repair would free their γ
            played = {name: (players[name].task, [row["opened"] for row in results.rows[name]]) for name in players}
            repaired = score_in_ac(
                task, entrants.split, indices, played, self.voltage_band, self.seed, executor, progress
            )
        tables = results.tables(rows, MEASURES)
        held = {name: player.budget for name, player in players.items() if player.budget is not None}
        return Report(
            task=task,
            split=entrants.split,
            seed=self.seed,
            point=point,
            contingency=outages,
            optimal_cost=tables[reference_name][:, MEASURES.index("cost")],
            episodes=tables,
            envs={name: players.get(name, players[reference_name]).task.env_id for name in rows},
            curves=entrants.curves,
            index=np.array(indices),
            lower_bound=np.array(results.lower_bound),
            steps=results.tables(rows, STEP_MEASURES),
            ac=results.tables(rows, AC_MEASURES) if self.ac else {},
            intact_clean=np.array(results.intact_clean) if self.ac else None,
            intact_converged=np.array(results.intact_converged) if self.ac else None,
            voltage_band=self.voltage_band,
            own=tuple(own),
            never_worse=tuple(name for name in rows if name == HARD_SPLITS or players[name].never_worse),
            cautions=tuple(entrants.cautions),
            worst=tuple(results.worst),
            ladder=np.array(results.ladder),
            budgets=held,
            cut_off={name: table[:, 0] > 0 for name, table in results.tables(held, ["cut_off"]).items()},
            pooled=entrants.pools_at(self.budgets),
            repaired=repaired,
            notes=notes_on_branch_actions(task.problem),
            **labels,
        )


def _task_and_wrappers(given: Any, policies: Iterable[Any]) -> tuple[Task, Wrappers]:
    if isinstance(given, Task):
        return given, Wrappers()
    if given is None:
        for policy in policies:
            if isinstance(policy, Run):
                return policy.task, Wrappers()
        raise InputError("There is nothing to score on. Give a run folder, or a case.")
    inner, wrappers = take_apart(given) if is_environment(given) else (None, None)
    if inner is None or wrappers is None:
        raise InputError(
            f"The task is a Task or an open environment, not {given!r}. Make one with Task.define or gymnasium.make."
        )
    task = Task.of(inner)
    if type(inner) is not ALL_ENVIRONMENTS[task.env_id]:
        raise InputError(
            f"Scoring makes its own {task.env_id}, and would pass over whatever the subclass {type(inner).__name__} "
            "changes. Make those changes in a Gymnasium wrapper, or pass Task.of(env) if they do not matter."
        )
    return task, wrappers


def _jobs(task: Task, indices: Sequence[int]) -> Iterable[Sequence[int]]:
    size = _EPISODES_PER_JOB if task.grid.n_bus <= SMALL_GRID_BUSES else _EPISODES_PER_JOB_ON_LARGE_GRIDS
    return (indices[start : start + size] for start in range(0, len(indices), size))


def _costly_episodes(task: Task, split: str, count: int, executor: Executor) -> list[int]:
    """The indices of the first episodes in which doing nothing costs, or of all such if there are fewer."""
    found: list[int] = []
    looked_at = 0
    jobs, sent = itertools.tee(_jobs(task, range(shared_env(task, split).n_episodes)))
    for job, costly in zip(jobs, executor.map(partial(_costly_among, task, split), sent), strict=True):
        found += costly
        looked_at += len(job)
        if len(found) >= count or (not found and looked_at >= _MOST_FREE_EPISODES):
            break
    if not found:
        raise InputError(
            f"Doing nothing is free in all of the first {looked_at:,} {split} episodes of {task}. "
            "Load the grid more, with a higher --load-scale."
        )
    return found[:count]


def _costly_among(task: Task, split: str, indices: Sequence[int]) -> list[int]:
    env = shared_env(task, split)
    return [index for index in indices if env.reset(options={"index": index})[1]["cost"] > 0]
