"""Playing a policy on numbered episodes of a split."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from softsplit.agents.policies import Console, Policy
from softsplit.cases.grid import Floats
from softsplit.envs import ContingencyEnv

#: The columns that `play` returns. LP solves and latency are those of deciding, not of the step that follows.
MEASURES = ("cost", "do_nothing_cost", "shed_mw", "couplers_open", "lp_solves", "latency_ms")


def play(env: ContingencyEnv, policy: Policy, episodes: Sequence[int], seed: int = 0) -> Floats:
    """One row of `MEASURES` for each episode index."""
    console = Console(env)

    def start(index: int) -> Callable[[Any, dict[str, Any]], Any]:
        policy.begin((seed, index))
        return act

    def act(observation: Any, info: dict[str, Any]) -> Any:
        console.info = info
        return policy.act(observation, console)

    return _play(env, start, episodes)


def play_oracle(env: ContingencyEnv, method: str, episodes: Sequence[int]) -> Floats:
    """The same for the oracle, which alone may ask the environment for the optimum."""
    return _play(env, lambda index: lambda observation, info: env.oracle_action(method), episodes)


def _play(
    env: ContingencyEnv, start: Callable[[int], Callable[[Any, dict[str, Any]], Any]], episodes: Sequence[int]
) -> Floats:
    rows = []
    for index in episodes:
        observation, info = env.reset(options={"index": index})
        act, solves, seconds, done = start(index), 0, 0.0, False
        while not done:
            solves_before, started = env.lp_solves, time.perf_counter()
            action = act(observation, info)
            seconds += time.perf_counter() - started
            solves += env.lp_solves - solves_before
            observation, _, done, _, info = env.step(action)
        rows.append([*(info[name] for name in MEASURES[:4]), solves, 1000 * seconds])
    return np.array(rows, dtype=float).reshape(-1, len(MEASURES))
