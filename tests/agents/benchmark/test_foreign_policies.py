"""A user's model is scored as it acts in the user's own loop."""

import copy
import functools

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from softsplit.agents import ScoreWarning, evaluate
from softsplit.cases import InputError

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")
EPISODES = 25
TINY = {"policy_kwargs": {"net_arch": [8]}, "seed": 0, "device": "cpu"}
ONE_UPDATE = TINY | {"n_steps": 64, "n_epochs": 1}


def scored(policy, task, **arguments):
    return (
        evaluate({"mine": policy}, task, episodes=EPISODES, baselines=(), **arguments).episodes["mine"][:, 0].tolist()
    )


def by_hand(env, act):
    """The costs of the first test episodes. `act` gets the observation, and whether it is the episode's first."""
    costs = []
    for index in range(EPISODES):
        observation, info = env.reset(options={"index": index})
        first, done = True, False
        while not done:
            observation, _, done, _, info = env.step(act(observation, first))
            first = False
        costs.append(info["cost"])
    return costs


def opinionated(model):
    """Large random weights, so that the action depends on every detail of the input."""
    generator = torch.Generator().manual_seed(1)
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            weights.normal_(generator=generator).mul_(0.0 if "bias" in name else 1.0)
    return model


@pytest.fixture(scope="module")
def normalised(small_task, tmp_path_factory):
    task = small_task()
    folder = tmp_path_factory.mktemp("normalised")
    env = VecNormalize(DummyVecEnv([lambda: Monitor(task.make(), str(folder / "log"))]))
    model = opinionated(PPO("MlpPolicy", env, **ONE_UPDATE).learn(64))
    model.save(folder / "model.zip")
    env.save(folder / "statistics.pkl")
    truth = by_hand(task.make("test"), lambda seen, _: model.predict(env.normalize_obs(seen), deterministic=True)[0])
    assert truth != by_hand(task.make("test"), lambda seen, _: model.predict(seen, deterministic=True)[0])
    return task, model, folder, truth


def test_a_model_trained_under_vecnormalize_gets_normalised_observations(normalised):
    task, model, folder, truth = normalised
    env = model.get_env()
    count = env.obs_rms.count
    log = (folder / "log.monitor.csv").read_text()
    assert scored(model, task) == truth
    assert scored(model.predict, task) == truth
    assert scored(functools.partial(model.predict, deterministic=True), task) == truth
    assert scored((folder / "model.zip", folder / "statistics.pkl"), task) == truth
    assert scored((PPO.load(folder / "model.zip"), env), task) == truth
    assert scored(folder / "model.zip", env) == truth
    assert (env.obs_rms.count, (folder / "log.monitor.csv").read_text()) == (count, log)


@pytest.mark.slow
def test_models_and_their_statistics_reach_the_workers(normalised):
    task, model, folder, truth = normalised
    assert scored(model, task, workers=2) == truth
    assert scored((folder / "model.zip", folder / "statistics.pkl"), task, workers=2) == truth


def test_missing_or_stray_statistics_are_refused(normalised):
    task, model, folder, _ = normalised
    path = folder / "model.zip"
    for bare in (path, PPO.load(path), PPO.load(path, env=task.make())):
        with pytest.raises(InputError, match=r"trained under VecNormalize.*--vecnormalize"):
            scored(bare, task)
    plain = PPO("MlpPolicy", task.make(), **ONE_UPDATE).learn(64)
    with pytest.raises(InputError, match="trained without VecNormalize"):
        scored(plain, model.get_env())


def test_a_recurrent_model_gets_its_state(small_task, tmp_path):
    task = small_task(horizon=4)
    memory = {"policy_kwargs": {"net_arch": [], "lstm_hidden_size": 8}}
    model = opinionated(RecurrentPPO("MlpLstmPolicy", task.make(), **ONE_UPDATE | memory))
    state = None

    def remembering(observation, first):
        nonlocal state
        action, state = model.predict(observation, state, np.array([first]), deterministic=True)
        return action

    truth = by_hand(task.make("test"), remembering)
    assert truth != by_hand(task.make("test"), lambda seen, _: model.predict(seen, deterministic=True)[0])
    model.save(tmp_path / "lstm.zip")
    assert scored(model, task) == scored(tmp_path / "lstm.zip", task) == truth
    with pytest.raises(InputError, match="Pass the model itself"):
        scored(lambda observation: model.predict(observation), task)


@pytest.mark.parametrize(
    ("algorithm", "env_id", "arguments"),
    [
        (MaskablePPO, "SoftSplitToggle-v0", {}),
        (DQN, "SoftSplitToggle-v0", {"buffer_size": 10}),
        (SAC, "SoftSplit-v0", {"buffer_size": 10}),
    ],
)
def test_a_zip_of_any_algorithm_acts_as_its_model(small_task, tmp_path, algorithm, env_id, arguments):
    task = small_task(env_id)
    model = opinionated(algorithm("MlpPolicy", task.make(), **copy.deepcopy(TINY), **arguments))  # SAC adds to it
    if algorithm is not MaskablePPO:
        model.learn(5)  # which leaves a raw observation in the model, as VecNormalize does
    model.save(tmp_path / "mine.zip")
    env = task.make("test")

    def act(observation, _):
        masks = {"action_masks": env.action_masks()} if algorithm is MaskablePPO else {}
        return model.predict(observation, deterministic=True, **masks)[0]

    report = evaluate([tmp_path / "mine.zip"], task, episodes=EPISODES, baselines=())
    assert report.episodes["mine"][:, 0].tolist() == by_hand(env, act)
    with pytest.raises(InputError, match="was trained with the action_space"):
        scored(tmp_path / "mine.zip", small_task())


def test_wrappers_of_a_models_own_environment_apply(small_task):
    task = small_task(observation="graph")
    model = opinionated(PPO("MlpPolicy", wrappers.FlattenObservation(task.make()), **ONE_UPDATE))
    test = wrappers.FlattenObservation(task.make("test"))
    assert scored(model, task) == by_hand(test, lambda seen, _: model.predict(seen, deterministic=True)[0])


def test_a_models_own_environment_is_held_against_the_scored_one(small_task, small_series):
    model = PPO("MlpPolicy", small_task(timeseries=small_series(slice(60))).make(), **ONE_UPDATE)
    with pytest.raises(InputError, match="3 of the 3 rows"):
        scored(model, small_task(timeseries=small_series(slice(20))))
    with pytest.warns(ScoreWarning, match=r"differs from the scored one in shed_price\."):
        scored(model, small_task(shed_price=900))


def test_an_environment_stands_for_its_task_with_its_wrappers(small_task):
    task = small_task()

    def wrapped(split):
        env = gymnasium.make(task.env_id, split=split, **task.arguments())
        space = gymnasium.spaces.Box(0, np.inf, (1,))
        # It reads the environment that it closes over, which has to become the scored one.
        seeing = wrappers.TransformObservation(env, lambda _: np.array([env.unwrapped.result.cost], np.float32), space)
        return wrappers.TransformAction(seeing, lambda costly: np.array([costly, 0]), gymnasium.spaces.Discrete(2))

    def act(cost, _=None):
        return int(cost[0] > 0)

    truth = by_hand(wrapped("test"), act)
    assert truth != scored(lambda _: np.zeros(2, int), task)
    assert scored(act, wrapped("train")) == truth
    assert scored(act, gymnasium.vector.SyncVectorEnv([lambda: wrapped("train")])) == truth
    assert evaluate((), wrapped("train"), episodes=1, baselines=["greedy"]).task == task


@pytest.mark.parametrize("vector", [False, True])
def test_running_statistics_are_frozen(small_task, vector):
    task = small_task()
    if vector:
        env = wrappers.vector.NormalizeObservation(gymnasium.make_vec(task.env_id, 2, **task.arguments()))
    else:
        env = wrappers.NormalizeObservation(task.make())
    for seed in range(5):
        env.reset(seed=seed)
    seen = []
    scored(lambda observation: seen.append(observation) or np.zeros(2, int), env)
    raw = task.make("test").reset(options={"index": EPISODES - 1})[0]
    assert seen[-1] == pytest.approx((raw - env.obs_rms.mean) / np.sqrt(env.obs_rms.var + env.epsilon), rel=1e-4)


def test_what_cannot_be_scored_truly_is_refused(small_task, tmp_path):
    class Deaf(gymnasium.Wrapper):
        def reset(self, **_):
            return self.env.reset(seed=0)

    task = small_task()
    (tmp_path / "broken.zip").write_bytes(b"PK")
    for policy, env, message in [
        (lambda _: np.zeros(2, int), Deaf(task.make()), "pass `options` on"),
        (print, VecFrameStack(DummyVecEnv([task.make]), 2), "VecFrameStack"),
        (print, gymnasium.make("CartPole-v1"), "not CartPoleEnv"),
        (print, type("Mine", (type(task.make()),), {})(**task.arguments()), "subclass Mine"),
        (print, "case39", "Task.define"),
        (tmp_path / "broken.zip", task, "broken.zip is corrupt"),
        (tmp_path / "none.zip", task, "Cannot read"),
        (3, task, "A policy is a callable"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(policy, env)


@pytest.mark.slow
def test_wrappers_in_other_processes_are_not_passed_over(small_task):
    task = small_task()
    plain = SubprocVecEnv([lambda: Monitor(gymnasium.make(task.env_id, **task.arguments()))])
    halved = SubprocVecEnv([lambda: wrappers.TransformObservation(task.make(), lambda seen: seen / 2, None)])
    try:
        assert evaluate((), plain, episodes=1, baselines=()).task == task
        with pytest.raises(InputError, match="TransformObservation lives in the processes"):
            scored(PPO("MlpPolicy", halved, **ONE_UPDATE), task)
    finally:
        plain.close()
        halved.close()
