"""The -v0 environments against figures that were taken from their first release."""

import highspy
import numpy as np
import pytest

from softsplit.envs import ENVIRONMENTS

BOX, TOPOLOGY, TOGGLE = ENVIRONMENTS
#: By environment, case and observation: the sums that `play` returns.
RELEASED = {
    (BOX, "case39", "flat"): (3530085.7903, -268.089525625, 109.01189),
    (BOX, "case67", "flat"): (5646822.1982, -448.598434078, -148.60712),
    (TOPOLOGY, "case39", "graph"): (1952945.5712, -151.368718734, -274.85880),
    (TOPOLOGY, "case67", "flat"): (48403.6089, 0.017092378, -233.43961),
    (TOGGLE, "case24", "flat"): (522614.6457, -1.135423051, 102.58632),
    (TOGGLE, "case5", "graph"): (178312.8974, -8.895511463, -403.82161),
}


def play(env_id, case, observation):
    """Sums over 40 episodes: the do-nothing costs, the rewards, and the observations with a weight for each entry."""
    env = ENVIRONMENTS[env_id](case, "stressed", observation=observation, horizon=2)
    env.action_space.seed(0)
    seen, costs, rewards = [], 0.0, 0.0
    for seed in range(40):
        first, info = env.reset(seed=seed)
        after, reward, *_ = env.step(env.action_space.sample())
        seen += [first, after]
        costs += info["cost"]
        rewards += reward
    if observation == "graph":
        seen = [np.concatenate([graph[key].ravel() for key in sorted(graph)]) for graph in seen]
    return costs, rewards, float(np.sum(seen, axis=0, dtype=float) @ np.cos(np.arange(len(seen[0]))))


@pytest.mark.parametrize("setting", RELEASED, ids="-".join)
def test_costs_rewards_and_observations_are_the_released_ones(setting):
    costs, rewards, observations = play(*setting)
    released_costs, released_rewards, released_observations = RELEASED[setting]
    assert costs == pytest.approx(released_costs, rel=1e-7)
    # Another HiGHS may pick another of several optimal dispatches, or of several nearest set-points.
    same_solver = highspy.Highs().version().startswith("1.16.")
    assert rewards == pytest.approx(released_rewards, rel=1e-7 if same_solver or setting[0] != BOX else 0.02)
    if same_solver:
        assert observations == pytest.approx(released_observations, abs=1e-3)
