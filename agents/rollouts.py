"""Playing a policy on numbered episodes of a split."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.grid import Floats
from softsplit.envs import ContingencyEnv

#: The columns that `play` returns. LP solves and latency are those of deciding, not of the step that follows.
MEASURES = ("cost", "do_nothing_cost", "shed_mw", "couplers_open", "lp_solves", "latency_ms")


def play(env: ContingencyEnv, policy: Policy, episodes: Sequence[int], seed: int = 0) -> Floats:
    """One row of `MEASURES` for each episode index."""
    console, rows = EpisodeView(env), []
    for index in episodes:
        observation, console.info = env.reset(options={"index": index})
        policy.begin((seed, index))
        solves, seconds, done = 0, 0.0, False
        while not done:
            solves_before, started = env.lp_solves, time.perf_counter()
            action = policy.act(observation, console)
            seconds += time.perf_counter() - started
            solves += env.lp_solves - solves_before
            observation, _, done, _, console.info = env.step(action)
        rows.append([*(console.info[name] for name in MEASURES[:4]), solves, 1000 * seconds])
    return np.array(rows, dtype=float).reshape(-1, len(MEASURES))


def play_oracle(env: ContingencyEnv, method: str, episodes: Sequence[int]) -> Floats:
    """The same for the oracle."""
    return play(env, _Oracle(env, method), episodes)


class _Oracle(Policy):
    """The only policy that holds the environment, and so can ask it for the optimum."""

    def __init__(self, env: ContingencyEnv, method: str) -> None:
        self._env, self._method = env, method

    def act(self, observation: Any, console: EpisodeView) -> Any:
        return self._env.oracle_action(self._method)
