import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from softsplit.cases import BUILTIN_CASES, LOADINGS, InputError, load_case
from softsplit.envs import ENVIRONMENTS
from softsplit.oracle import verify

BOX, TOPOLOGY, TOGGLE = ENVIRONMENTS


def make(env_id, case="case39", loading="stressed", **arguments):
    return gymnasium.make(f"softsplit.envs:{env_id}", case=case, loading=loading, **arguments).unwrapped


def finish(env, act):
    total, done = 0.0, False
    while not done:
        observation, reward, done, truncated, info = env.step(act())
        assert not truncated
        assert observation in env.observation_space
        total += reward
    return total, info


def margin(cost):
    return 1 + 1e-4 * cost


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
@pytest.mark.parametrize(
    ("case", "arguments"),
    [
        ("case5", {}),
        ("case24", {}),
        ("case39", {}),
        ("case67", {}),
        ("case39", {"max_open": 1, "module_outage": "half", "horizon": 2}),
    ],
)
def test_the_oracle_reaches_its_cost_and_no_sample_beats_it(env_id, case, arguments):
    env = make(env_id, case, costly_only=True, **arguments)
    env.action_space.seed(0)
    saved = 0.0
    for seed in range(20):
        start = env.reset(seed=seed)[1]["cost"]
        best = env.oracle_cost()
        total, info = finish(env, env.oracle_action)
        assert info["cost"] == pytest.approx(best, abs=margin(best))
        assert total * env.reward_scale == pytest.approx(start - info["cost"], abs=1e-6)
        saved += start - best
        for _ in range(3):
            env.reset(seed=seed)
            assert finish(env, env.action_space.sample)[1]["cost"] >= best - margin(best)
    assert saved > 0


@pytest.mark.parametrize("case", BUILTIN_CASES)
def test_branch_and_bound_agrees_with_the_milp(case):
    env = make(TOPOLOGY, case, costly_only=True)
    for seed in range(12):
        env.reset(seed=seed)
        assert env.topology_cost(env.oracle_couplers("milp")) == pytest.approx(env.oracle_cost(), abs=0.2)
        assert env.oracle_couplers().sum() <= env.oracle_couplers("milp").sum() + 1


@pytest.mark.parametrize("loading", LOADINGS)
@pytest.mark.parametrize("case", BUILTIN_CASES)
def test_on_a_shipped_plans_own_episodes_the_worst_is_the_security_cost(case, loading):
    if (case, loading) == ("case5", "stressed"):
        with pytest.warns(UserWarning, match="Solving"), pytest.raises(InputError, match="base case is infeasible"):
            make(TOPOLOGY, case, loading, dispatch="plan")
        return
    env = make(TOPOLOGY, case, loading, dispatch="plan", sequential=True)
    assert (env.plan.status, verify(env.plan)) == ("optimal", [])
    assert env.plan.problem.grid == load_case(case, loading)
    costs = {env.reset()[1]["contingency"]: env.oracle_cost() for _ in range(env.n_episodes)}
    assert costs == pytest.approx({name: action.cost for name, action in env.plan.actions.items()}, abs=0.01)
    assert max(costs.values()) == pytest.approx(env.plan.security_cost, abs=0.01)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_all_zeros_does_nothing(env_id):
    env = make(env_id)
    for seed in range(40):
        _, before = env.reset(seed=seed)
        _, reward, terminated, _, after = env.step(np.zeros(env.action_space.shape, env.action_space.dtype))
        assert (reward, terminated, after) == (0, True, before)


def trace(env, seed):
    env.action_space.seed(seed)
    steps = [env.reset(seed=seed)]
    while len(steps) == 1 or not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_a_seed_repeats_an_episode_exactly_whatever_came_before(env_id):
    fresh, used = (make(env_id, "case67", horizon=3) for _ in range(2))
    for seed in range(100, 160):
        trace(used, seed)
        if seed % 10 == 0:
            used.oracle_action()
    for seed in range(30):
        assert data_equivalence(trace(fresh, seed), trace(used, seed), exact=True)
    assert not np.array_equal(fresh.reset(seed=1)[0], fresh.reset(seed=2)[0])


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(env_id, clone):
    env = gymnasium.make(f"softsplit.envs:{env_id}", loading="stressed", horizon=3, costly_only=True)
    env.reset(seed=5)
    env.action_space.seed(1)
    first, second = (env.action_space.sample() if env_id != TOGGLE else number for number in (1, 4))
    env.step(first)
    twin = clone(env)
    assert data_equivalence(twin.step(second), env.step(second), exact=True)
    assert twin.unwrapped.oracle_cost() == env.unwrapped.oracle_cost()
    assert data_equivalence(twin.reset(), env.reset(), exact=True)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_info_keeps_its_keys_and_types(env_id):
    env = make(env_id, horizon=2)
    infos = [step[-1] for seed in range(30) for step in trace(env, seed)]
    assert len({tuple((key, type(value)) for key, value in info.items()) for info in infos}) == 1
    assert all(type(value) in (float, int, bool, str) for value in infos[0].values())


@pytest.mark.parametrize("observation", ["flat", "graph"])
@pytest.mark.parametrize("case", BUILTIN_CASES)
def test_extreme_actions_have_finite_results_inside_the_space(case, observation):
    env, random = make(BOX, case, observation=observation, contingencies="all"), np.random.default_rng(0)
    for seed in range(30):
        assert env.reset(seed=seed)[0] in env.observation_space
        action = [np.ones, np.zeros][seed % 2](env.action_space.shape) * 2 - 1
        total, info = finish(env, lambda: action * (random.choice([-1, 1e9], action.shape) if seed > 10 else 1))  # noqa: B023
        assert np.isfinite(total)
        assert info["feasible"]


def test_a_horizon_lets_an_agent_revise():
    env = make(TOPOLOGY, horizon=3, costly_only=True)
    start = env.reset(seed=0)[1]["cost"]
    observation, harm, terminated, _, _ = env.step(np.ones(11, np.int8))
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert (harm < 0, terminated, seen["coupler_open/bus:16"]) == (True, False, 1)
    assert seen["steps_left/share"] == pytest.approx(2 / 3)
    assert env.step(np.zeros(11, np.int8))[1] == pytest.approx(-harm)
    assert env.step(np.zeros(11, np.int8))[2:] == (True, False, env.reset(seed=0)[1] | {"cost": start})


def test_the_cap_refuses_couplers_and_the_mask_respects_it():
    env = make(TOGGLE, max_open=1)
    env.reset(seed=0)
    first, second = 1 + np.flatnonzero(env.coupler_mask())[:2]
    env.step(first)
    assert np.flatnonzero(env.action_masks()).tolist() == [0, first]
    info = env.step(second)[4]
    assert (info["couplers_open"], info["couplers_refused"]) == (1, 1)
    box = make(BOX, max_open=2)
    box.reset(seed=0)
    info = box.step(np.concatenate([np.linspace(0.1, 1, 11), np.zeros(20)]))[4]
    assert (info["couplers_refused"], np.flatnonzero(box.result.opened).tolist()) == (9, [9, 10])


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        (BOX, np.full(31, np.nan), "NaN"),
        (BOX, np.zeros(30), r"shape \(30,\)"),
        (BOX, [None] * 31, "no number"),
        (TOPOLOGY, np.zeros((1, 11)), "shape"),
        (TOPOLOGY, np.full(11, 0.5), "0 or 1"),
        (TOGGLE, 12, "from 0 to 11"),
        (TOGGLE, -1, "from 0 to 11"),
        (TOGGLE, float("nan"), "NaN"),
    ],
)
def test_a_bad_action_is_refused_and_the_episode_goes_on(env_id, action, message):
    env = make(env_id)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    finish(env, env.oracle_action)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"case": "case93"}, "Did you mean"),
        ({"split": "valid"}, "Did you mean 'validation'"),
        ({"horizn": 2}, "Did you mean 'horizon'"),
        ({"horizon": 0}, "horizon must be"),
        ({"load_scale": float("nan")}, "load_scale must be"),
        ({"variation": {"cost": (2, 1)}}, "lowest first"),
        ({"variation": {"load_level": (5, 6)}}, "feasible base dispatch"),
        ({"contingencies": "none"}, "no contingency"),
        ({"dispatch": "plan", "variation": {}}, "Give one"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make(TOPOLOGY, **({"case": "case5"} | arguments))
