"""Playing a policy on numbered episodes of a split."""

import contextlib
import time
from typing import Any

import gymnasium

from softsplit.agents.policies import EpisodeView, Policy, keeping_duals
from softsplit.cases import InputError
from softsplit.envs import ContingencyEnv, SoftSplitStormEnv

#: What the environment's `info` says at the end of an episode.
_OUTCOMES = ("cost", "do_nothing_cost", "shed_mw", "couplers_open")
#: The columns of a report's episodes. LP solves and latency are those of deciding, not of the step that follows.
#: The features of `observation="couplers"` take a linear solve, so their time counts as deciding too.
MEASURES = (*_OUTCOMES, "lp_solves", "latency_ms")
#: What the steps themselves took, without the reset. A policy that feels its way step by step spends its LPs here.
STEP_MEASURES = ("step_lp_solves", "step_ms")
#: The LPs and the time of deciding and stepping together. Only these compare policies that search in different ways.
TOTALS = ("total_lp_solves", "total_ms")
#: Every measure of what an episode took.
EFFORT = (*TOTALS, "lp_solves", "latency_ms", *STEP_MEASURES)


class Rollout:
    """One policy in one environment, ready to play any of its episodes.

    Args:
        env: The environment, without wrappers.
        policy: Who acts.
        wrapped: The same environment inside the wrappers through which the policy sees and acts, if any.

    Attributes:
        infos: The `info` of each step of the last episode.
    """

    def __init__(self, env: ContingencyEnv, policy: Policy, wrapped: gymnasium.Env[Any, Any] | None = None) -> None:
        self.env = env
        self.policy = policy
        self._outer = env if wrapped is None else wrapped
        self._console = EpisodeView(env)
        if self._outer.has_wrapper_attr("action_masks"):
            self._console.action_masks = self._outer.get_wrapper_attr("action_masks")
        self._has_started = False
        self.infos: list[dict[str, Any]] = []

    def play(self, index: int, seed: int = 0) -> dict[str, float]:
        """Play the episode with this index, and leave the environment at its end.

        Returns:
            Each of `MEASURES` and `STEP_MEASURES`, by name.
        """
        needs_duals = getattr(self.policy, "needs_duals", False)
        if needs_duals and not self._has_started:
            self.env.reset(options={"index": index})  # the LP can only be reached through an episode
            self._has_started = True
        with keeping_duals(self.env) if needs_duals else contextlib.nullcontext():
            features_before = self.env.feature_seconds
            observation = self._reset(index)
            first_features_ms = 1000 * (self.env.feature_seconds - features_before)
            self.policy.begin((seed, index))
            measured = self._act_to_the_end(observation)
        measured["latency_ms"] += first_features_ms
        return measured

    def _reset(self, index: int) -> Any:
        observation, info = self._outer.reset(options={"index": index})
        if self._outer is not self.env:
            point, contingency = self.env.episode_at(index)
            wanted = (point, self.env.problem.contingencies[contingency].name)
            if (info.get("point"), info.get("contingency")) != wanted:
                raise InputError(
                    f"The wrappers {self._outer} did not start the episode that was asked for. "
                    "Have each wrapper's reset pass `options` on, and return the `info` that it gets."
                )
        self._console.info = info
        return observation

    def _act_to_the_end(self, observation: Any) -> dict[str, float]:
        env = self.env
        spent = dict.fromkeys(("lp_solves", "latency_ms", *STEP_MEASURES), 0.0)
        self.infos = infos = []
        done = False
        while not done:
            solves_before = env.lp_solves
            started = time.perf_counter()
            action = self.policy.act(observation, self._console)
            decided = time.perf_counter()
            solves_decided = env.lp_solves
            features_before = env.feature_seconds
            observation, _, terminated, truncated, self._console.info = self._outer.step(action)
            infos.append(self._console.info)
            feature_seconds = env.feature_seconds - features_before
            spent["step_ms"] += 1000 * (time.perf_counter() - decided - feature_seconds)
            spent["step_lp_solves"] += env.lp_solves - solves_decided
            spent["lp_solves"] += solves_decided - solves_before
            done = terminated or truncated
            # Nobody decides on the last observation.
            spent["latency_ms"] += 1000 * (decided - started + (0.0 if done else feature_seconds))
        return _outcomes(infos, isinstance(env, SoftSplitStormEnv)) | spent


def outcomes_of_step(info: dict[str, Any]) -> dict[str, float]:
    """The measures in one `info`. A report has one column for all that is open, so its couplers take in the lines."""
    outcomes = {name: info[name] for name in _OUTCOMES}
    outcomes["couplers_open"] += info.get("lines_open", 0)
    return outcomes


def _outcomes(infos: list[dict[str, Any]], is_storm: bool) -> dict[str, float]:
    """From the `info` of each step. A storm pays and sheds at each, and has a mean of open switches."""
    if not is_storm:
        return outcomes_of_step(infos[-1])
    steps = [outcomes_of_step(info) for info in infos]
    totals = {name: sum(step[name] for step in steps) for name in _OUTCOMES}
    return totals | {"couplers_open": totals["couplers_open"] / len(infos)}


class OraclePolicy(Policy):
    """Holds the environment, which no scored policy does, and so can ask it for the optimum."""

    def __init__(self, env: ContingencyEnv, method: str) -> None:
        self._env = env
        self._method = method

    def act(self, observation: Any, console: EpisodeView) -> Any:
        return self._env.oracle_action(self._method)
