"""The scores of policies on the same episodes."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.agents.benchmark.baselines.hard_splits import has_free_gamma
from softsplit.agents.benchmark.lineup import HARD_SPLITS, WITHOUT_EFFORT, YARDSTICKS
from softsplit.agents.benchmark.reports.intervals import (
    LEAST_POINTS,
    margin_of_layouts,
    margin_of_seeds,
    share_interval,
    widened,
)
from softsplit.agents.measures import LEAST_SAVING, recovered, same_cost_margin
from softsplit.agents.rollouts import EFFORT, MEASURES, STEP_MEASURES
from softsplit.agents.task import Task
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import check_choice
from softsplit.oracle.model.wording import counted

if TYPE_CHECKING:
    from softsplit.agents.benchmark.reports.ac_costs import AcCosts
    from softsplit.views import ShownEpisode

__all__ = ["Scores"]

#: The file with each step of each storm.
STORM_STEPS = "storm_steps.csv"
_COST = MEASURES.index("cost")
_DO_NOTHING = MEASURES.index("do_nothing_cost")


@dataclass(frozen=True, eq=False)
class Scores:
    """The episodes that policies played, and the scores that follow from them.

    Attributes:
        task: What was scored on.
        split: Where the episodes are from.
        seed: Of the random baseline and the intervals.
        point: For each episode, the position of its operating point in the split.
        contingency: For each episode, the name of its contingency.
        optimal_cost: For each episode, the least cost in $; where that is not proven, the best known.
        episodes: By policy, a row per episode: `cost` and `do_nothing_cost` in $, `shed_mw`, `couplers_open`,
            `lp_solves` and `latency_ms`.
        envs: By policy, the id of the environment that it acted in.
        curves: By run, its learning curve.
        index: For each episode, its index in the split's fixed order. None means 0, 1, 2 and so on.
        lower_bound: For each episode, a cost in $ that no action can beat. None means `optimal_cost`.
        steps: By policy, a row per episode: the LPs and the ms that the environment's steps took.
        ac: With the AC check, by policy, a row per episode: converged, clean, and the worst loading (1 is the limit).
        intact_clean: With the AC check, for each episode, whether its point is clean before any outage.
        intact_converged: Likewise, whether the power flow of its point converges.
        voltage_band: The band in p.u. of the AC check after the outage; None for the case's own.
        own: The names of the policies that the user gave, as opposed to the baselines.
        never_worse: The names of the policies that claim never to end dearer than doing nothing.
        costly_only: Whether the episodes in which doing nothing is free were left out.
        suite: The name and version of the suite that this is a part of, if any.
        cautions: The warnings that were known before any episode was played. `warnings` has all.
        worst: The episodes with the most regret, as the page shows them.
        exhausted: Whether the split or the suite has no further episodes to score.
        layout: For each episode, the seed of its layout, if there are several. `task` then has the first.
        ladder: A row per episode, with the costs in $ that `saving` rests on: held, closed, hard, and a bound on hard.
        budgets: By the name of each policy that was held to a budget, its name without `@N`, and those LPs.
        cut_off: By the same names, for each episode, whether the policy overdrew its budget.
        pooled: By a name for each group, the names of the policies that differ only in the seed of their run.
        notes: Further sentences for under the table.
        repaired: With physics `ac`, the repaired AC cost of each policy's couplers in each episode.
    """

    task: Task
    split: str
    seed: int
    point: Ints
    contingency: list[str]
    optimal_cost: Floats
    episodes: Mapping[str, Floats]
    envs: Mapping[str, str]
    curves: Mapping[str, list[dict[str, Any]]]
    index: Ints | None = None
    lower_bound: Floats | None = None
    steps: Mapping[str, Floats] = field(default_factory=dict)
    ac: Mapping[str, Floats] = field(default_factory=dict)
    intact_clean: Bools | None = None
    intact_converged: Bools | None = None
    voltage_band: tuple[float, float] | None = None
    own: tuple[str, ...] = ()
    never_worse: tuple[str, ...] = ()
    costly_only: bool = False
    suite: str | None = None
    cautions: tuple[str, ...] = ()
    worst: tuple["ShownEpisode", ...] = ()
    exhausted: bool = False
    layout: Ints | None = None
    ladder: Floats | None = None
    budgets: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    cut_off: Mapping[str, Bools] = field(default_factory=dict)
    pooled: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    repaired: "AcCosts | None" = None

    @property
    def title(self) -> str:
        """What was scored on, in words."""
        if self.layout is None:
            return str(self.task)
        return f"{str(self.task).rpartition(', layout')[0]}, {len(set(self.layout))} layouts)"

    @property
    def _draws(self) -> Ints:
        """For each episode, the independent draw that it belongs to, which is its operating point."""
        return self.point

    def by_outage(self) -> tuple[list[str], Floats, dict[str, Floats]]:
        """For each outage that was played: its contingency, the best known cost in $, and each policy's."""
        return self.contingency, self.optimal_cost, {name: table[:, _COST] for name, table in self.episodes.items()}

    def further_tables(self) -> dict[str, tuple[Sequence[str], Iterator[Sequence[object]]]]:
        """The header and rows of each CSV file that this kind of report adds, by its name."""
        return {}

    def members(self, name: str) -> tuple[str, ...]:
        """The policies of a pool, or else just the one with this name."""
        return self.pooled.get(name, (name,))

    def unbudgeted(self, name: str) -> str:
        """A policy's name without the `@N` of its budget."""
        return self.budgets[name][0] if name in self.budgets else name

    def lp_budget(self, name: str) -> int | None:
        """The LPs that a policy or a pool was held to in each episode, if any."""
        held = self.budgets.get(self.members(name)[0])
        return None if held is None else held[1]

    @property
    def do_nothing_cost(self) -> Floats:
        """For each episode, the cost in $ of doing nothing in the task's own environment."""
        in_task = (name for name, env_id in self.envs.items() if env_id == self.task.env_id)
        return self.episodes[next(in_task, next(iter(self.episodes)))][:, _DO_NOTHING]

    @property
    def bound(self) -> Floats:
        """For each episode, a cost in $ that no action can beat."""
        return self.optimal_cost if self.lower_bound is None else self.lower_bound

    @cached_property
    def has_saving(self) -> Bools:
        """For each episode, whether an action is known that is cheaper than doing nothing."""
        return self.do_nothing_cost > self.optimal_cost + same_cost_margin(self.optimal_cost)

    def is_worse(self, name: str) -> Bools:
        """For each episode, whether a policy ends dearer than doing nothing."""
        do_nothing = self.episodes[name][:, _DO_NOTHING]
        return self.episodes[name][:, _COST] > do_nothing + same_cost_margin(do_nothing)

    def may_harm(self, name: str) -> bool:
        """Whether a policy's intervals allow for unseen harm: it lacks `never_worse`, or an episode refutes that."""
        return name not in self.never_worse or bool(self.is_worse(name).any())

    def totals(self, name: str) -> Floats:
        """For each episode, the LPs and the ms that a policy took to decide and to step. It needs `steps`."""
        deciding = [MEASURES.index("lp_solves"), MEASURES.index("latency_ms")]
        return self.episodes[name][:, deciding] + self.steps[name]

    @cached_property
    def sample(self) -> dict[str, Any]:
        """How many episodes there are, how many of them carry the scores, and how sure their best costs are."""
        total = float(self.optimal_cost.sum())
        return {
            "episodes": len(self.point),
            "points": len(set(self.point)),
            "episodes_costly": int(np.count_nonzero(self.do_nothing_cost)),
            "episodes_with_saving": int(self.has_saving.sum()),
            "points_with_saving": len(set(self.point[self.has_saving])),
            "share_proven": float(np.mean(self.optimal_cost <= self.bound + same_cost_margin(self.bound))),
            "mean_lower_bound": float(self.bound.mean()),
            "gap_to_bound": 1 - float(self.bound.sum()) / total if total > LEAST_SAVING else 0.0,
        }

    @cached_property
    def ac_sample(self) -> dict[str, Any]:
        """How many operating points fail the AC check before any outage. Empty without that check."""
        if self.intact_clean is None or self.intact_converged is None:
            return {}
        return {
            "episodes_unclean_before_outage": int(np.sum(~self.intact_clean)),
            "points_unclean_before_outage": len(set(self.point[~self.intact_clean])),
            "points_diverged_before_outage": len(set(self.point[~self.intact_converged])),
            "voltage_band": self.voltage_band and list(self.voltage_band),
        }

    @cached_property
    def interval_withheld(self) -> str | None:
        """Why there are no intervals, with the remedy; None if there are."""
        if "timeseries" in self.task.options:
            return (
                "the rows of a time series are one stretch of time, and not independent draws. "
                "Score other periods to see how the figures vary"
            )
        if (count := self.sample["points_with_saving"]) < LEAST_POINTS:
            found = counted(count, "operating point") if count else "no operating point"
            return f"{found} had anything to save, and an interval needs {LEAST_POINTS}. {self.more_savings}"
        return None

    @property
    def more_savings(self) -> str:
        """How to get more episodes with something to save, by flags that this scoring takes and has not used up."""
        if self.exhausted:
            return "The suite has no more episodes" if self.suite else f"The {self.split} split has no more episodes"
        sample = self.sample
        if self.suite or sample["episodes_costly"] == sample["episodes"]:
            return "Score more --episodes"
        return "Score more --episodes, or use --costly-only"

    @cached_property
    def policies(self) -> dict[str, dict[str, Any]]:
        """The scores of each policy, by its name. The page "Benchmark" of the manual defines each."""
        return {name: self._score(name) for name in self.episodes}

    def _score(self, name: str) -> dict[str, Any]:
        table = self.episodes[name]
        cost = table[:, _COST]
        do_nothing = table[:, _DO_NOTHING]
        margin = same_cost_margin(self.optimal_cost)
        is_optimal = cost <= self.optimal_cost + margin
        share = recovered(do_nothing, cost, self.optimal_cost)
        score: dict[str, Any] = {
            "env": self.envs[name],
            "mean_cost": float(cost.mean()),
            "worst_cost": float(cost.max()),
            "recovered": share,
            "recovered_interval": self._recovered_interval(name, share),
            **self._per_episode_score(name),
            "recovered_of_bound": recovered(do_nothing, cost, self.bound),
            "share_optimal": _mean(is_optimal),
            "share_optimal_with_saving": _mean(is_optimal[self.has_saving]),
            "share_worse": _mean(self.is_worse(name)),
            "never_worse": not self.may_harm(name),
            "beats_best_known": int(np.sum(cost < self.optimal_cost - margin)),
        }
        score |= {measure: _mean(table[:, MEASURES.index(measure)]) for measure in MEASURES[_DO_NOTHING + 1 :]}
        if name in self.steps:
            score |= dict(zip(STEP_MEASURES, self.steps[name].mean(axis=0).tolist(), strict=True))
            score["total_lp_solves"] = score["lp_solves"] + score["step_lp_solves"]
            score["total_ms"] = score["latency_ms"] + score["step_ms"]
        if name in WITHOUT_EFFORT:
            score |= dict.fromkeys(EFFORT)
        if name in self.budgets:
            score |= {"lp_budget": self.lp_budget(name), "cut_off": int(self.cut_off[name].sum())}
        if self.repaired and name in self.repaired.scores:
            score["repaired"] = self.repaired.scores[name]
        if name in self.ac:
            score["ac"] = self._ac_score(name)
        return score

    def _recovered_interval(self, name: str, share: float | None) -> list[float] | None:
        if share is None or self.interval_withheld:
            return None
        if name in YARDSTICKS and name != "random":  # they are 0 or 1 by definition, in any sample
            return [share, share]
        possible = self.episodes[self.members(name)[0]][:, _DO_NOTHING] - self.optimal_cost
        return self._interval(self._saved(name), possible, name)

    def _saved(self, name: str) -> Floats:
        """Run × episode: the $ that a policy, or each of a pool, saves over doing nothing."""
        return np.array(
            [self.episodes[run][:, _DO_NOTHING] - self.episodes[run][:, _COST] for run in self.members(name)]
        )

    def _costs(self, name: str) -> Floats:
        """Run × episode: the cost in $ of a policy, or of each of a pool."""
        return np.array([self.episodes[run][:, _COST] for run in self.members(name)])

    def _episode_shares(self, name: str, do_nothing: Floats) -> tuple[Floats, Floats]:
        """Run × episode: the share of that episode's saving, from -1 to 1. And for each episode, 1 if it has one.

        Where nothing can be saved, harm counts as -1, so that it is never free.
        """
        cost = self._costs(name)
        possible = do_nothing - self.optimal_cost
        has_saving = possible > same_cost_margin(self.optimal_cost)
        share = np.clip((do_nothing - cost) / np.where(has_saving, possible, 1.0), -1.0, 1.0)
        is_worse = cost > do_nothing + same_cost_margin(do_nothing)
        return np.where(has_saving, share, -1.0 * is_worse), has_saving.astype(float)

    def _per_episode_score(self, name: str) -> dict[str, Any]:
        """`recovered` with the same weight for every episode that has a saving, so that no dear one can decide it."""
        shares, counts = self._episode_shares(name, self.episodes[self.members(name)[0]][:, _DO_NOTHING])
        share = float(shares.mean(axis=0).sum() / counts.sum()) if counts.any() else None
        ends = None
        if share is not None and not self.interval_withheld:
            is_certain = name in YARDSTICKS and name != "random"
            ends = [share, share] if is_certain else self._interval(shares, counts, name)
        return {"recovered_per_episode": share, "recovered_per_episode_interval": ends}

    def _interval(
        self, gains: Floats, possible: Floats, name: str, against: tuple[str, Floats] | None = None
    ) -> list[float]:
        """The 95 % interval of Σ gains / Σ possible, over operating points, layouts and seeds.

        Args:
            gains: Run × episode, for a policy or for each of a pool.
            possible: For each episode.
            name: Whose gains they are.
            against: For a difference, the name and the gains of the other policy or pool.
        """
        sides = [(name, gains)] if against is None else [(name, gains), against]
        harms = [any(map(self.may_harm, self.members(side))) for side, _ in sides]
        gained = gains.mean(axis=0) - (0.0 if against is None else against[1].mean(axis=0))
        harm = {"may_harm": harms[0], "other_may_harm": any(harms[1:])}
        ends = share_interval(gained, possible, self._draws, self.seed, paired=against is not None, **harm)
        margins = [margin_of_seeds(runs.sum(axis=1) / possible.sum()) for _, runs in sides if len(runs) > 1]
        if self.layout is not None:
            margins.append(margin_of_layouts(gained, possible, self.layout))
        low, high = widened(ends, float(gained.sum() / possible.sum()), margins)
        return [low, min(high, max(ends[1], 1.0)) if against is None else high]

    @cached_property
    def pools(self) -> dict[str, dict[str, Any]]:
        """The mean scores of each group of runs that differ only in their seed, whose intervals cover that too."""
        return {name: self._pool_score(name) for name in self.pooled}

    def _pool_score(self, name: str) -> dict[str, Any]:
        scores = [self.policies[run] for run in self.pooled[name]]
        shares = [score["recovered"] for score in scores if score["recovered"] is not None]
        return {
            "runs": list(self.pooled[name]),
            "lp_budget": self.lp_budget(name),
            "mean_cost": _mean([score["mean_cost"] for score in scores]),
            "recovered": _mean(shares),
            "recovered_interval": self._recovered_interval(name, _mean(shares)),
            "recovered_range": [min(shares), max(shares)] if shares else None,
            **self._per_episode_score(name),
        }

    @cached_property
    def saving(self) -> dict[str, Any] | None:
        """How much of the best known saving over holding everything belongs to converters, to couplers and to γ.

        None without `ladder`. Each share is None if nothing can be saved, and those of γ also where it is not free.
        With switchable lines, `switches` stands for couplers and lines together, and `couplers` is None.
        """
        if self.ladder is None:
            return None
        held, closed, hard, hard_bound = self.ladder.T
        best = np.minimum(self.optimal_cost, hard)  # a hard split is also a soft one
        hard_bound = np.maximum(hard_bound, best)
        whole = float((held - best).sum())
        of_opening = float((closed - best).sum())
        is_free = has_free_gamma(self.task.problem)
        has_lines = bool(self.task.problem.switchable_lines)

        def share(dollars: Floats, total: float, is_defined: bool = True) -> float | None:
            return float(dollars.sum()) / total if is_defined and total > LEAST_SAVING else None

        return {
            "mean_held_cost": float(held.mean()),
            "mean_closed_cost": float(closed.mean()),
            "mean_hard_cost": float(hard.mean()),
            "mean_best_cost": float(best.mean()),
            "converters": share(held - closed, whole),
            "couplers": share(closed - hard, whole, not has_lines),
            **({"switches": share(closed - hard, whole)} if has_lines else {}),
            "gamma": share(hard - best, whole, is_free),
            "gamma_of_opening": share(hard - best, of_opening, is_free),
            "gamma_of_opening_at_least": share(hard_bound - best, of_opening, is_free),
            "episodes_helped_by_gamma": int(np.sum(hard > best + same_cost_margin(best))),
        }

    def _ac_score(self, name: str) -> dict[str, float | None]:
        converged, clean, loading = self.ac[name].T
        return {
            "share_converged": _mean(converged),
            "share_clean": _mean(clean),
            "share_clean_if_clean_before": _mean(clean[self.intact_clean]),
            "worst_loading": float(np.nanmax(loading)) if converged.any() else None,
        }

    def difference(self, policy: str, against: str) -> dict[str, Any]:
        """How much more one policy saves than another on the same episodes.

        Two intervals of `recovered` can overlap although one policy is clearly ahead, as both rise and fall with
        the episodes that were drawn. The interval of the difference takes that out.

        Args:
            policy: The name of one policy, or of a pool.
            against: The name of the other.

        Returns:
            Both names; `mean_saving` in $ per episode; `difference`, the same as a share of the possible saving,
            with its 95 % `interval`; and in how many episodes `policy` is `cheaper` and `dearer`.
            `per_episode` and `per_episode_interval` are the same difference in `recovered_per_episode`.
        """
        for name in (policy, against):
            check_choice("policy", name, [*self.episodes, *self.pooled])
        other_cost = self._costs(against).mean(axis=0)
        gained = other_cost - self._costs(policy).mean(axis=0)
        possible = self.do_nothing_cost - self.optimal_cost
        has_scale = possible.sum() > LEAST_SAVING
        shares, counts = self._episode_shares(policy, self.do_nothing_cost)
        other_shares, _ = self._episode_shares(against, self.do_nothing_cost)
        lead = float((shares.mean(axis=0) - other_shares.mean(axis=0)).sum())
        interval = per_episode_interval = None
        if has_scale and not self.interval_withheld:
            interval = self._interval(-self._costs(policy), possible, policy, (against, -self._costs(against)))
            per_episode_interval = self._interval(shares, counts, policy, (against, other_shares))
        return {
            "policy": policy,
            "against": against,
            "mean_saving": float(gained.mean()),
            "difference": float(gained.sum() / possible.sum()) if has_scale else None,
            "interval": interval,
            "cheaper": int(np.sum(gained > same_cost_margin(other_cost))),
            "dearer": int(np.sum(-gained > same_cost_margin(other_cost))),
            "per_episode": lead / float(counts.sum()) if counts.any() else None,
            "per_episode_interval": per_episode_interval,
        }

    @cached_property
    def differences(self) -> list[dict[str, Any]]:
        """The `difference` of each policy and pool against each before it that has the same budget of LPs.

        Doing nothing, chance and the oracles are left out, and so is a pool against its own runs.
        """
        rivals = [name for name in self.episodes if self.unbudgeted(name) not in (*YARDSTICKS, HARD_SPLITS)]
        rivals += self.pooled
        pairs = sorted(itertools.combinations(rivals, 2), key=lambda pair: rivals.index(pair[1]))
        return [
            self.difference(later, earlier)
            for earlier, later in pairs
            if self.lp_budget(later) == self.lp_budget(earlier) and earlier not in self.members(later)
        ]


def _mean(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None
