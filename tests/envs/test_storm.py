"""`SoftSplitStorm-v0`, held against the topology environment and against every sequence of flips."""

import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.cases import InputError
from softsplit.envs import SoftSplitStormEnv, SoftSplitTopologyEnvV1
from softsplit.envs.episodes import hindsight

STORM = "softsplit.envs:SoftSplitStorm-v0"
PRICE = 300.0


@pytest.fixture(scope="module")
def storm():
    return SoftSplitStormEnv("case39", "stressed", switch_price=PRICE)


@pytest.fixture(scope="module")
def single():
    return SoftSplitTopologyEnvV1("case39", "stressed")


def faced(info):
    return {"contingency": info["contingency"], "point": info["point"]}


def play_oracle(env):
    ended = False
    while not ended:
        action = env.oracle_action()
        assert env.action_masks()[action]
        _, _, ended, _, info = env.step(action)
    return info


def test_it_has_the_sections_points_and_defaults_of_the_topology_environment(single):
    env = SoftSplitStormEnv("case39", "stressed")
    assert (env.horizon, env.max_open, env.action_space.n, env.engine) == (8, 3, 12, "small")
    assert env.problem.settings() == single.problem.settings() | {"max_open": 3}
    assert np.array_equal(env.section, single.section)
    observation, info = env.reset(seed=0)
    assert np.array_equal(observation, single.reset(options=faced(info))[0])
    assert SoftSplitStormEnv("case39", max_open=None).max_open == 8  # one flip a step


@settings(max_examples=5)
@given(st.integers(0, 2**16), st.lists(st.integers(0, 11), min_size=8, max_size=8))
def test_a_step_costs_its_outage_under_the_couplers_as_left_and_the_price_of_a_flip(storm, single, seed, actions):
    observation, info = storm.reset(seed=seed)
    opened = np.zeros(11, bool)
    paid = saved = 0.0
    for step, action in enumerate(actions):
        closed_cost = single.reset(options=faced(info))[1]["cost"]
        assert closed_cost > 0
        unchanged = slice(storm.observation_slices["steps_left"].start)
        assert np.array_equal(observation[unchanged], single.preview(opened)[unchanged])
        wanted = opened ^ (np.arange(1, 12) == action)
        refused = wanted.sum() > 3
        opened = opened if refused else wanted
        expected = single.topology_cost(opened) + PRICE * (action > 0 and not refused)
        assert storm.simulate(action) == pytest.approx(expected)
        observation, reward, terminated, truncated, info = storm.step(action)
        paid += expected
        saved += reward * storm.reward_scale
        assert (info["cost"], info["do_nothing_cost"]) == pytest.approx((expected, closed_cost))
        assert (info["couplers_open"], info["couplers_refused"]) == (opened.sum(), refused)
        assert (info["total_cost"], info["total_do_nothing_cost"]) == pytest.approx((paid, paid + saved))
        assert (terminated, truncated) == (step == 7, False)
    with pytest.raises(gymnasium.error.ResetNeeded):
        storm.step(0)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param({}, marks=pytest.mark.slow),
        {"max_open": 1, "switch_price": 2000},
        {"layout": "random", "preset": "strict", "contingencies": "n-1,busbars"},
    ],
)
def test_hindsight_is_the_cheapest_of_all_sequences_of_flips_from_any_step(arguments):
    if "layout" in arguments:
        arguments = arguments | {"substations": [2, 6, 16, 26]}
    env = SoftSplitStormEnv("case39", "stressed", horizon=3, **arguments)
    n = env.problem.n_couplers
    savings = []
    for seed in range(3):
        env.reset(seed=seed)
        costs = []
        for _ in range(3):
            every = (chosen for size in range(env.max_open + 1) for chosen in itertools.combinations(range(n), size))
            costs.append({frozenset(one): env.topology_cost(np.isin(np.arange(n), one)) for one in every})
            env.step(0)
        totals = np.full(1 + n, np.inf)  # by the first action
        for actions in itertools.product(range(1 + n), repeat=3):
            topology, total = frozenset(), 0.0
            for action, cost in zip(actions, costs, strict=True):
                topology ^= {action - 1} - {-1}
                total += cost.get(topology, np.inf) + env.problem.switch_price * (action > 0)
            totals[actions[0]] = min(totals[actions[0]], total)
        env.reset(seed=seed)
        assert env.oracle_cost() == env.oracle_bound() == pytest.approx(totals.min(), abs=0.01)
        info = play_oracle(env)
        assert info["total_cost"] == pytest.approx(totals.min(), abs=0.01)
        savings.append(info["total_do_nothing_cost"] - info["total_cost"])
        masked = np.flatnonzero(~env.coupler_mask()) + 1
        for first in (1 + seed, *masked[:1]):
            env.reset(seed=seed)
            env.step(first)
            assert play_oracle(env)["total_cost"] == pytest.approx(totals[first], abs=0.01)
            assert env.oracle_cost() == pytest.approx(totals.min(), abs=0.01)
    assert max(savings) > 100


def test_among_too_many_topologies_the_optimum_lies_between_the_best_known_cost_and_the_bound(storm, monkeypatch):
    optimum = []
    for index in range(3):
        storm.reset(options={"index": index})
        optimum.append(storm.oracle_cost())
    monkeypatch.setattr(hindsight, "MOST_TOPOLOGIES", 0)
    gaps = []
    for index, least in enumerate(optimum):
        storm.reset(options={"index": index})
        known, bound = storm.oracle_cost(), storm.oracle_bound()
        info = play_oracle(storm)
        assert bound - 0.01 <= least <= known + 0.01
        assert info["total_cost"] == pytest.approx(known)
        assert known - least <= 0.1 * (info["total_do_nothing_cost"] - least)
        gaps.append(least - bound)
    assert max(gaps) > 1


def test_a_storm_depends_on_neither_the_actions_nor_the_storms_before(storm):
    def outages(action, **reset):
        infos = [storm.reset(**reset)[1], *(storm.step(action)[4] for _ in range(7))]
        return [faced(info) for info in infos]

    names = [outage.name for outage in storm.problem.contingencies]
    numbered = [{"contingency": names[outage], "point": point} for point, outage in storm.storm_at(5)]
    assert outages(3, seed=1) == outages(0, seed=1) != outages(0, seed=2)
    assert outages(3, options={"index": 5}) == numbered == outages(0, options={"storm": numbered})
    assert outages(0, options=numbered[3])[0] == numbered[3]
    assert len({step["point"] for step in numbered}) > 4
    walker = SoftSplitStormEnv("case39", "stressed", sequential=True, shard=(5, 9))
    assert faced(walker.reset(seed=0)[1]) == numbered[0]
    assert SoftSplitStormEnv("case39", "stressed", split="test").storm_at(5) != storm.storm_at(5)


def test_the_numbered_storms_never_change():
    assert SoftSplitStormEnv("case39", "stressed", split="test", horizon=3).storm_at(0) == [
        (208, 26),
        (196, 13),
        (64, 0),
    ]


def test_a_copy_in_mid_storm_goes_on_alike(storm):
    storm.reset(seed=3)
    storm.step(storm.oracle_action())
    copied = pickle.loads(pickle.dumps(storm))
    assert play_oracle(copied) == play_oracle(storm)


def test_the_vector_plays_what_single_environments_do():
    arguments = {"case": "case39", "loading": "stressed", "horizon": 3, "observation": "couplers"}
    ours = gymnasium.make_vec(STORM, 3, workers=1, **arguments)
    theirs = gymnasium.make_vec(STORM, 3, "sync", **arguments)
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    ours.action_space.seed(0)
    for _ in range(9):
        actions = ours.action_space.sample(mask=ours.action_masks())
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))


def test_the_picture_shows_the_outage_that_is_faced_with_the_couplers_as_left():
    env = SoftSplitStormEnv("case5", "stressed", render_mode="ansi")
    env.reset(seed=0)
    info = env.step(1)[4]
    assert all(part in env.render() for part in (f"without {info['contingency']}", "step 2 of 8", "split bus 2"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gen_mw": [1]}, "reset option"),
        ({"storm": [{"contingency": "line:2-3", "point": 0}]}, "each of the 8 steps"),
        ({"storm": [{"contingency": "line:2-3", "point": -1}] * 8}, "point"),
        ({"storm": [], "point": 0}, "Give it alone"),
    ],
)
def test_bad_options_are_refused(storm, options, message):
    with pytest.raises(InputError, match=message):
        storm.reset(options=options)


def test_a_storm_needs_its_own_points_and_outages_that_cost(monkeypatch):
    with pytest.raises(InputError, match="cannot start from a given one"):
        SoftSplitStormEnv("case5", dispatch="given")
    monkeypatch.setattr("softsplit.envs.storm.MAX_FREE_DRAWS", 20)
    with pytest.raises(InputError, match="needs outages that cost"):
        SoftSplitStormEnv("case5", rating_scale=50, layout=0, contingencies="line:1-2").reset(seed=0)
