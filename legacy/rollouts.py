"""Several episodes as one table, on top of `Rollout`."""

from collections.abc import Sequence

import numpy as np

from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import MEASURES, OraclePolicy, Rollout
from softsplit.cases.columns import Floats
from softsplit.envs import ContingencyEnv


def play(env: ContingencyEnv, policy: Policy, episodes: Sequence[int], seed: int = 0) -> Floats:
    """Play a policy on some episodes.

    Args:
        env: The environment, without wrappers.
        policy: Who acts.
        episodes: Their indices in the split's fixed order.
        seed: For a policy that draws at random.

    Returns:
        One row of `MEASURES` for each episode.
    """
    rollout = Rollout(env, policy)
    played = (rollout.play(index, seed) for index in episodes)
    rows = [[measured[name] for name in MEASURES] for measured in played]
    return np.array(rows, dtype=float).reshape(-1, len(MEASURES))


def play_oracle(env: ContingencyEnv, method: str, episodes: Sequence[int]) -> Floats:
    """As `play`, for the oracle by `method`: `branch-and-bound` or `milp`."""
    return play(env, OraclePolicy(env, method), episodes)
