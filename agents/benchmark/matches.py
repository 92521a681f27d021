"""The work of one scoring job: every player on a few episodes, one episode after another."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.agents.benchmark.adapters.wrappers import Wrappers
from softsplit.agents.benchmark.baselines import CouplerSearch
from softsplit.agents.benchmark.budget import BudgetedRollout
from softsplit.agents.benchmark.saving import Ladder
from softsplit.agents.measures import same_cost_margin
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import EFFORT, Rollout
from softsplit.agents.task import Task, shared_env
from softsplit.cases.grid import Bools
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.scenes import episode_scene
from softsplit.oracle import SolverError

if TYPE_CHECKING:
    from softsplit.views import ShownEpisode

#: The AC power flow of the state that an episode ends in. The worst loading is NaN where it does not converge.
AC_MEASURES = ("ac_converged", "ac_clean", "ac_worst_loading")
#: How many of each policy's worst episodes are kept for the page.
_WORST_KEPT = 3


@dataclass(frozen=True)
class Player:
    """Who acts, and through which environment.

    Attributes:
        task: The episodes, in the player's own environment.
        policy: A policy; or for an oracle, which has to hold the environment, a function that makes it from that.
        wrappers: What stands between the environment and the policy.
        checked: Whether the policy is known to check its actions by LP, although it may not say so itself.
        budget: Under `--lp-budget`, the policy's own name and the LPs that it may take in an episode.
    """

    task: Task
    policy: Policy | Callable[[ContingencyEnv], Policy]
    wrappers: Wrappers = field(default_factory=Wrappers)
    checked: bool = False
    budget: tuple[str, int] | None = None

    def held_to(self, name: str, lps: int) -> "Player":
        """The same player, under a budget of LPs for each episode."""
        return replace(self, budget=(name, lps))

    @property
    def never_worse(self) -> bool:
        """Whether it cannot end dearer than doing nothing."""
        return self.checked or not isinstance(self.policy, Policy) or self.policy.never_worse

    def rollout(self, env: ContingencyEnv) -> Rollout:
        policy = self.policy if isinstance(self.policy, Policy) else self.policy(env)
        if self.budget is not None:
            return BudgetedRollout(env, policy, self.wrappers.around(env), self.budget[1])
        return Rollout(env, policy, self.wrappers.around(env))


@dataclass
class Results:
    """What some episodes gave. Each list has an entry per episode, but for `worst`.

    Attributes:
        rows: By player, its measures by name, and in `opened` the couplers that it ends with.
        lower_bound: In $, on the cost of any action.
        intact_clean: With the AC check, whether the operating point is clean before any outage.
        intact_converged: Likewise, whether its power flow converges.
        worst: The episodes with the most regret of the players that are shown.
        ladder: The costs of `LADDER`.
    """

    rows: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    lower_bound: list[float] = field(default_factory=list)
    intact_clean: list[bool] = field(default_factory=list)
    intact_converged: list[bool] = field(default_factory=list)
    worst: list["ShownEpisode"] = field(default_factory=list)
    ladder: list[list[float]] = field(default_factory=list)

    def extend(self, later: "Results") -> None:
        for name, rows in later.rows.items():
            self.rows[name] += rows
        self.lower_bound += later.lower_bound
        self.ladder += later.ladder
        self.intact_clean += later.intact_clean
        self.intact_converged += later.intact_converged
        self.keep_worst(later.worst)

    def keep_worst(self, episodes: Iterable["ShownEpisode"]) -> None:
        """Add episodes, and drop all but the worst of each player."""
        ranked = sorted([*self.worst, *episodes], key=lambda shown: (-_regret(shown), shown.episode, shown.policy))
        self.worst = []
        for shown in ranked:
            if self.is_among_worst(shown.policy, _regret(shown)):
                self.worst.append(shown)

    def is_among_worst(self, name: str, regret: float) -> bool:
        """Whether a further episode of a player, with this regret in $, would be kept."""
        return sum(shown.policy == name and _regret(shown) >= regret for shown in self.worst) < _WORST_KEPT

    def tables(self, names: Iterable[str], columns: Sequence[str]) -> dict[str, Any]:
        """For each player, an array with a row per episode and these columns."""
        return {
            name: np.array([[row[column] for column in columns] for row in self.rows[name]], dtype=float)
            for name in names
        }


def _regret(shown: "ShownEpisode") -> float:
    return shown.cost - shown.optimal_cost


@dataclass(frozen=True)
class Match:
    """All that a worker needs to play any episodes.

    Attributes:
        players: By name.
        reference: The name of the player whose cost is the best known. Its policy has a `bound`.
        shown: The names of those whose worst episodes are kept.
        split: Where the episodes are from.
        seed: For policies that draw at random.
        ac: Whether to check the state that each episode ends in by an AC power flow.
        voltage_band: For that check, in p.u. after the outage; None for the case's own.
        ladder: Finds the costs that say whose the saving is.
        hard_splits: The name under which the best hard splits get rows like a player's, if they do.
    """

    players: Mapping[str, Player]
    reference: str
    shown: tuple[str, ...]
    split: str
    seed: int
    ac: bool = False
    voltage_band: Any = None
    ladder: Ladder = field(default_factory=Ladder)
    hard_splits: str | None = None

    def play(self, episodes: Sequence[int]) -> Results:
        """Play the episodes with these indices. Taking turns, the players all meet the same load on the machine."""
        envs = {task: self._env(task) for task in {player.task for player in self.players.values()}}
        rollouts = {name: player.rollout(envs[player.task]) for name, player in self.players.items()}
        for rollout in rollouts.values():
            if not isinstance(rollout.policy, CouplerSearch):  # those load nothing, and can take long
                rollout.play(episodes[0], self.seed)  # not counted: it loads what the policy needs
        reference = rollouts.pop(self.reference)
        results = Results()
        for index in episodes:
            best = self._row(reference, index)
            best_couplers = reference.env.result.opened
            results.rows[self.reference].append(best)
            results.lower_bound.append(min(reference.policy.bound, best["cost"]))  # type: ignore[attr-defined]
            if self.ac:
                intact = reference.env.ac_intact()
                results.intact_clean.append(intact.clean)
                results.intact_converged.append(intact.converged)
            self._climb(reference.env, index, best, results)
            for name, rollout in rollouts.items():
                row = self._row(rollout, index)
                results.rows[name].append(row)
                check_bound(name, index, row["cost"], results.lower_bound[-1])
                regret = row["cost"] - best["cost"]
                if (
                    name in self.shown
                    and regret > same_cost_margin(best["cost"])
                    and results.is_among_worst(name, regret)
                ):
                    results.keep_worst([_shown(name, index, rollout.env, row, best["cost"], best_couplers)])
        return results

    def _climb(self, env: ContingencyEnv, index: int, best: Mapping[str, Any], results: Results) -> None:
        """Add the ladder of the episode that the reference has just ended with the row `best`."""
        costs, hard = self.ladder.climb(env, index, results.lower_bound[-1])
        results.ladder.append(costs)
        if self.hard_splits is not None:
            check_bound(self.hard_splits, index, hard.cost, results.lower_bound[-1])
            env.result = hard
            row = {**best, "cost": hard.cost, "shed_mw": hard.shed_mw, "couplers_open": int(hard.opened.sum())}
            results.rows[self.hard_splits].append(row | dict.fromkeys(EFFORT, 0.0) | self._ac_measures(env))

    def _env(self, task: Task) -> ContingencyEnv:
        if self.voltage_band is None:
            return shared_env(task, self.split)
        return task.make(self.split, voltage_band=self.voltage_band)

    def _row(self, rollout: Rollout, index: int) -> dict[str, Any]:
        return rollout.play(index, self.seed) | self._ac_measures(rollout.env) | {"opened": rollout.env.result.opened}

    def _ac_measures(self, env: ContingencyEnv) -> dict[str, Any]:
        """Those of the state that an episode has ended in, if the AC check is wanted."""
        if not self.ac:
            return {}
        state = env.ac_check()  # without a dispatch there is none
        return {
            "ac_converged": state is not None and state.converged,
            "ac_clean": state is not None and state.clean,
            "ac_worst_loading": np.nan if state is None or state.worst_loading is None else state.worst_loading,
        }


def check_bound(name: str, index: int, cost: float, bound: float) -> None:
    """Stop the scoring if a player's cost in $ lies below the lower bound."""
    if cost < bound - same_cost_margin(bound):
        raise SolverError(
            f"{name} beats the oracle in episode {index}: it costs ${cost:,.2f}, and the lower bound is "
            f"${bound:,.2f}. So the oracle is wrong there, and no score is given."
        )


def _shown(
    name: str, index: int, env: ContingencyEnv, row: Mapping[str, float], best_cost: float, best_couplers: Bools
) -> "ShownEpisode":
    """The episode that has just ended, as the page shows it."""
    from softsplit.views import ShownEpisode

    scene = episode_scene(env.episode, env.result)
    best_scene = episode_scene(env.episode, env.episode.switch(best_couplers))
    return ShownEpisode(name, index, row["cost"], best_cost, row["do_nothing_cost"], scene, best_scene)
