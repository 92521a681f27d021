"""`-v1` costs what `-v0` does, and its episodes depend on nothing but their state and action."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from softsplit.cases import CaseWarning
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.oracle.lp.small import solver
from softsplit.oracle.lp.small.arrays import UNCERTIFIED

BOX, TOPOLOGY, TOGGLE = V1 = [env_id for env_id in ALL_ENVIRONMENTS if env_id.endswith("-v1")]
#: By environment, case, observation and preset: the sums of the costs, the rewards and the observations of `play`.
#: If one changes, as with other tie prices or draws, the environments need a new version.
PINNED = {
    (BOX, "case39", "flat", "paper"): (3530085.7903, -287.949528, 91.00044),
    (BOX, "case67", "flat", "operator"): (3824477.5197, -386.314328, -42.87840),
    (TOPOLOGY, "case39", "couplers", "operator"): (1015781.4290, -118.158580, -1241.85696),
    (TOPOLOGY, "case67", "flat", "paper"): (48403.6089, 0.012016, 13.30050),
    (TOGGLE, "case24", "flat", "paper"): (522614.6457, -0.122232, -249.18486),
    (TOGGLE, "case5", "graph", "paper"): (178312.8974, -9.502253, 756.31781),
}


def play(env, seeds):
    """For each seed, the observations before and after a random action, the cost of doing nothing, and the reward."""
    played = {}
    for seed in seeds:
        first, info = env.reset(seed=seed)
        env.action_space.seed(seed)
        after, reward, *_ = env.step(env.action_space.sample())
        parts = [seen[key] for seen in (first, after) for key in sorted(seen)] if isinstance(first, dict) else []
        played[seed] = (np.concatenate([part.ravel() for part in parts or (first, after)]), info["cost"], reward)
    return played


def sums(env_id, case, observation, preset):
    env = ALL_ENVIRONMENTS[env_id](case, "stressed", observation=observation, preset=preset, horizon=2)
    seen, costs, rewards = zip(*play(env, range(40)).values(), strict=True)
    assert env.lp_fallbacks == 0
    return sum(costs), sum(rewards), float(np.sum(seen, axis=0, dtype=float) @ np.cos(np.arange(len(seen[0]))))


@pytest.mark.parametrize("setting", PINNED, ids="-".join)
def test_costs_rewards_and_observations_are_the_pinned_ones(setting):
    assert sums(*setting) == pytest.approx(PINNED[setting], rel=1e-8, abs=1e-3)


@pytest.mark.parametrize("env_id", V1)
def test_an_episode_is_the_same_after_any_other_and_after_pickling(env_id):
    env = ALL_ENVIRONMENTS[env_id]("case67", "stressed", observation="couplers")
    forwards = play(env, range(8))
    fresh = ALL_ENVIRONMENTS[env_id]("case67", "stressed", observation="couplers")
    for other in (pickle.loads(pickle.dumps(env)), fresh):
        np.testing.assert_equal(play(other, reversed(range(8))), forwards)


@pytest.mark.parametrize(("env_id", "case"), [(BOX, "case67"), (TOPOLOGY, "case39"), (TOGGLE, "case24")])
def test_an_episode_is_the_same_if_every_lp_falls_back_to_highs(env_id, case, monkeypatch):
    expected = play(ALL_ENVIRONMENTS[env_id](case, "stressed"), range(10))
    optimise = solver.optimise
    monkeypatch.setattr(solver, "optimise", lambda *arguments: (optimise(*arguments), UNCERTIFIED)[1])
    env = ALL_ENVIRONMENTS[env_id](case, "stressed")
    for seed, found in play(env, range(10)).items():
        assert np.hstack(found) == pytest.approx(np.hstack(expected[seed]), rel=1e-7, abs=1e-5)
    assert env.lp_fallbacks == env.lp_solves > 5


@pytest.mark.parametrize("env_id", V1)
def test_a_vectors_workers_play_the_same(env_id):
    played = []
    for workers in (1, 2):
        envs = gymnasium.make_vec(env_id, 4, case="case39", loading="stressed", workers=workers)
        envs.action_space.seed(0)
        played.append([envs.reset(seed=0), *(envs.step(envs.action_space.sample()) for _ in range(8))])
        envs.close()
    assert data_equivalence(*map(tuple, played), exact=True)


@pytest.mark.parametrize("preset", ["paper", "operator"])
@pytest.mark.parametrize(("env_id", "case"), [(BOX, "case39"), (TOPOLOGY, "case67"), (TOGGLE, "case24")])
def test_a_state_and_an_action_cost_what_they_do_in_v0(env_id, case, preset):
    new, old = (
        ALL_ENVIRONMENTS[name](case, "stressed", preset=preset) for name in (env_id, env_id.replace("v1", "v0"))
    )
    assert (new.section == old.section).all()
    new.action_space.seed(0)
    costly = 0
    for seed in range(15):
        _, info = new.reset(seed=seed)
        old.reset(options={"state": new.episode.point, "contingency": info["contingency"]})
        assert new.result.cost == pytest.approx(old.result.cost, abs=0.02)
        action = new.action_space.sample()
        found, expected = new.step(action)[4], old.step(action)[4]
        assert found["setpoint_moved_mw"] == pytest.approx(expected["setpoint_moved_mw"], abs=1e-3)
        if new.result.gamma is None or np.allclose(new.result.setpoint_mw, old.result.setpoint_mw, atol=1e-5):
            assert found["cost"] == pytest.approx(expected["cost"], abs=0.02)
            costly += found["cost"] > 0
    assert costly > 0


def test_a_unit_that_is_given_as_below_its_limit_may_stay_there_in_both_versions():
    state = {"gen_mw": {"gen:1": 115, "gen:2": -10, "gen:6": 60, "gen:7": 105}, "load_mw": {2: 0, 3: 0, 4: 0, 5: 105}}
    costs = []
    for env_id in (TOPOLOGY, TOPOLOGY.replace("v1", "v0")):
        for contingencies in ("lines", "lines,generators"):
            env = ALL_ENVIRONMENTS[env_id](
                "case5", dispatch="given", rating_scale=5, layout=0, contingencies=contingencies
            )
            with pytest.warns(CaseWarning, match="gen:2 by"):
                costs.append(env.reset(options={"contingency": "line:1-2", **state})[1]["cost"])
    assert costs == [0, 0, 0, 0]
