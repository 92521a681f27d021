"""Memory over 100,000 episodes, and the time of a step on a large grid against that on `case39`.

    python benchmarks/env_scaling.py [PLAN]

PLAN is a plan of the large grid. The default is `pglib_opf_case588_sdet` with a seeded layout.
"""

import resource
import sys
import time
from typing import Any

import gymnasium
import numpy as np

ENV_ID = "softsplit.envs:SoftSplitTopology-v1"


def seconds_per_step(env: Any, episodes: int = 300) -> float:
    """With one random coupler open, so that every step needs its LP. The first pass finds the bases."""
    for _ in range(2):
        random = np.random.default_rng(0)
        seconds = 0.0
        for episode in range(episodes):
            env.reset(seed=episode)
            action = np.zeros(env.action_space.shape, np.int8)
            action[random.integers(len(action))] = 1
            start = time.perf_counter()
            env.step(action)
            seconds += time.perf_counter() - start
    return seconds / episodes


def main() -> None:
    env = gymnasium.make(ENV_ID, case="case39")
    peaks = []
    env.reset(seed=0)
    env.action_space.seed(0)
    for episode in range(1, 100_001):
        env.reset()
        env.step(env.action_space.sample() * (episode % 10 == 0))
        if episode % 10_000 == 0:
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    print(f"peak memory after 100,000 episodes is {peaks[-1] / peaks[0]:.3f} times that after 10,000")

    arguments = {"plan": sys.argv[1]} if sys.argv[1:] else {"case": "pglib_opf_case588_sdet", "layout": 0}
    large = gymnasium.make(ENV_ID, **arguments)
    small = env.unwrapped.problem.grid
    big = large.unwrapped.problem.grid
    print(
        f"{big.name} has {big.n_bus / small.n_bus:.1f} times the buses "
        f"and {big.n_branch / small.n_branch:.1f} times the branches"
    )
    print(f"and a step takes {seconds_per_step(large) / seconds_per_step(env):.1f} times as long")


if __name__ == "__main__":
    main()
