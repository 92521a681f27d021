"""The scores of policies on the same episodes."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.agents.benchmark.lineup import BEST_KNOWN, YARDSTICKS
from softsplit.agents.benchmark.reports.intervals import LEAST_POINTS, share_interval
from softsplit.agents.measures import LEAST_SAVING, recovered, same_cost_margin
from softsplit.agents.rollouts import EFFORT, MEASURES, STEP_MEASURES
from softsplit.agents.task import Task
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import check_choice
from softsplit.oracle.model.wording import counted

if TYPE_CHECKING:
    from softsplit.views import ShownEpisode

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
        if name == BEST_KNOWN:
            score |= dict.fromkeys(EFFORT)  # the shipped couplers of a suite were found long ago
        if name in self.ac:
            score["ac"] = self._ac_score(name)
        return score

    def _recovered_interval(self, name: str, share: float | None) -> list[float] | None:
        if share is None or self.interval_withheld:
            return None
        if name in YARDSTICKS and name != "random":  # they are 0 or 1 by definition, in any sample
            return [share, share]
        do_nothing = self.episodes[name][:, _DO_NOTHING]
        saved = do_nothing - self.episodes[name][:, _COST]
        possible = do_nothing - self.optimal_cost
        return share_interval(saved, possible, self.point, self.seed, may_harm=self.may_harm(name))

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
            policy: The name of one policy.
            against: The name of the other.

        Returns:
            Both names; `mean_saving` in $ per episode; `difference`, the same as a share of the possible saving,
            with its 95 % `interval`; and in how many episodes `policy` is `cheaper` and `dearer`.
        """
        for name in (policy, against):
            check_choice("policy", name, self.episodes)
        other_cost = self.episodes[against][:, _COST]
        gained = other_cost - self.episodes[policy][:, _COST]
        possible = self.do_nothing_cost - self.optimal_cost
        has_scale = possible.sum() > LEAST_SAVING
        interval = None
        if has_scale and not self.interval_withheld:
            harm = {"may_harm": self.may_harm(policy), "other_may_harm": self.may_harm(against)}
            interval = share_interval(gained, possible, self.point, self.seed, paired=True, **harm)
        return {
            "policy": policy,
            "against": against,
            "mean_saving": float(gained.mean()),
            "difference": float(gained.sum() / possible.sum()) if has_scale else None,
            "interval": interval,
            "cheaper": int(np.sum(gained > same_cost_margin(other_cost))),
            "dearer": int(np.sum(-gained > same_cost_margin(other_cost))),
        }

    @cached_property
    def differences(self) -> list[dict[str, Any]]:
        """The `difference` of each policy against each before it, but for doing nothing, chance and the oracles."""
        rivals = [name for name in self.episodes if name not in YARDSTICKS]
        pairs = sorted(itertools.combinations(rivals, 2), key=lambda pair: rivals.index(pair[1]))
        return [self.difference(later, earlier) for earlier, later in pairs]


def _mean(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None
