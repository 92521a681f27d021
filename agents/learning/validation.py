"""Scoring a policy on validation episodes while it trains, and saying when the result is of no use."""

import warnings

import numpy as np

from softsplit.agents.learning.runs import Run
from softsplit.agents.learning.settings import VALUE_ITERATION
from softsplit.agents.measures import recovered
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import OraclePolicy, Rollout
from softsplit.agents.task import Task
from softsplit.cases.columns import Floats

#: On the built-in cases, even a table of one action for each contingency recovers more than this share.
_POOR_SHARE = 0.5


class Validation:
    """A run's validation episodes. Making it solves them exactly, and warns if there is nothing to learn."""

    def __init__(self, run: Run) -> None:
        self._env = run.task.make("validation")
        self._episodes = range(min(run.settings.validation_episodes, self._env.n_episodes))
        self._optimal, do_nothing = self._costs(OraclePolicy(self._env, "branch-and-bound"))
        if recovered(do_nothing, self._optimal, self._optimal) is None:
            remedy = _remedy_for_no_saving(run.task, costly=bool(do_nothing.any()))
            count = len(self._episodes)
            message = f"The oracle saves nothing in the {count:,} validation episodes, so there is nothing to learn."
            warnings.warn(f"{message} {remedy}", stacklevel=2)

    def score(self, policy: Policy) -> dict[str, float | None]:
        """The policy's `mean_cost` in $, and the share of the oracle's saving that it has `recovered`."""
        cost, do_nothing = self._costs(policy)
        return {"mean_cost": float(cost.mean()), "recovered": recovered(do_nothing, cost, self._optimal)}

    def _costs(self, policy: Policy) -> tuple[Floats, Floats]:
        """For each episode, the policy's cost and that of doing nothing, in $."""
        played = list(map(Rollout(self._env, policy).play, self._episodes))
        return np.array([row["cost"] for row in played]), np.array([row["do_nothing_cost"] for row in played])


def _remedy_for_no_saving(task: Task, costly: bool) -> str:
    if not costly:
        return "No outage costs anything in them. Raise the load, as with --loading stressed, or add contingencies."
    if not task.problem.n_switches:
        return f"In mode {task.problem.mode} no coupler can open. Choose a switching mode, or name --substations."
    if task.problem.fixed_section is not None:
        return "No coupler helps with these sections. Try other --sections."
    if task.plan is None:
        return "No coupler helps under this layout. Try another --layout, or a plan."
    return (
        "No coupler helps under this plan: a solve arranges the sections for its dearest outage only. Solve with "
        "--polish-points 50 and pass that --plan, or take random sections with --layout 1."
    )


def warn_if_poor(run: Run) -> None:
    """Say so, with the remedy, if a finished run's best checkpoint recovers little."""
    share = None if run.best is None else run.best["recovered"]
    if share is None or share >= _POOR_SHARE:
        return
    settings = run.settings
    if settings.epochs:
        remedy = f"Train with more --episodes than {settings.episodes:,} and more --epochs than {settings.epochs:,}"
    else:
        remedy = f"Train with more --steps than {settings.steps:,}, or start from a cloned run with --init"
    verdict = "is worse than doing nothing" if share < 0 else "has learnt little"
    if not run.task.is_storm:
        remedy += ". Its +search policy in `evaluate` checks each action by LP, and is never worse than doing nothing"
    elif settings.algo != VALUE_ITERATION:
        remedy += f". In a storm, --algo {VALUE_ITERATION} learns far sooner"
    warnings.warn(
        f"{run.folder} {verdict}: it recovers {share:.3f} of the oracle's saving on validation episodes. {remedy}.",
        stacklevel=2,
    )
