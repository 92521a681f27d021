import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import RecordEpisodeStatistics, RecordVideo
from sb3_contrib import MaskablePPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from softsplit.cases import InputError, load_case
from softsplit.envs import ALL_ENVIRONMENTS

IDS = [f"softsplit.envs:{name}" for name in ALL_ENVIRONMENTS]


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date:DeprecationWarning")
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_warnings(env_id):
    check_env(gymnasium.make(env_id, case="case5", loading="stressed").unwrapped)
    check_env(gymnasium.make(env_id, case="case39", observation="graph").unwrapped, skip_render_check=True)
    env_checker.check_env(gymnasium.make(env_id, case="case39"))


@pytest.mark.parametrize("env_id", IDS)
def test_an_async_vector_plays_what_single_environments_do(env_id):
    arguments = {"case": "case39", "loading": "stressed", "horizon": 1}
    options = {"autoreset_mode": AutoresetMode.SAME_STEP, "context": "spawn" if env_id == IDS[0] else None}
    envs = gymnasium.make_vec(env_id, 2, "async", options, **arguments)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(10)]
    steps = [envs.step(action) for action in actions]
    envs.close()
    assert np.count_nonzero([step[1] for step in steps]) >= 5
    for i in range(2):
        env = gymnasium.make(env_id, **arguments)
        env.reset(seed=i)
        for action, (observations, rewards, terminated, _, infos) in zip(actions, steps, strict=True):
            last, reward, _, _, info = env.step(action[i])
            assert (rewards[i], terminated[i], infos["final_info"]["cost"][i]) == (reward, True, info["cost"])
            assert np.array_equal(infos["final_obs"][i], last)
            assert np.array_equal(observations[i], env.reset()[0])


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_maskable_ppo_keeps_to_the_masks_through_subprocesses(method):
    """With a cap of one, an agent that did not get the masks would soon have a second coupler refused."""
    arguments = {"case": "case39", "loading": "stressed", "max_open": 1, "horizon": 4}
    envs = make_vec_env(
        IDS[2], 2, seed=0, env_kwargs=arguments, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": method}
    )
    infos = []
    model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0)
    model.learn(64, callback=lambda seen, _: infos.extend(seen["infos"]) or True)
    scale = envs.get_attr("reward_scale")[0]
    envs.close()
    assert {info["couplers_open"] for info in infos} == {0, 1}
    assert not any(info["couplers_refused"] for info in infos)
    returns, savings = np.transpose(
        [(info["episode"]["r"], info["do_nothing_cost"] - info["cost"]) for info in infos if "episode" in info]
    )
    assert savings.any()
    assert returns == pytest.approx(savings / scale, abs=1e-5)


@pytest.mark.parametrize("env_class", ALL_ENVIRONMENTS.values())
def test_a_config_dict_as_rllib_passes_it_holds_the_arguments(env_class):
    class EnvContext(dict):
        worker_index = 1

    env = env_class(EnvContext(case="case5", loading="stressed", horizon=2, max_open=1))
    assert (env.problem.grid, env.horizon, env.problem.max_open) == (load_case("case5", "stressed"), 2, 1)
    assert env_class({}).problem.grid.name == "case39"
    with pytest.raises(InputError, match="Did you mean 'case'"):
        env_class({"cse": "case5"})
    with pytest.raises(InputError, match="PYPOWER"):
        env_class({"baseMVA": 100.0})


def test_episode_statistics_give_the_saving():
    env = RecordEpisodeStatistics(gymnasium.make(IDS[2], loading="stressed", costly_only=True))
    savings = []
    for seed in range(10):
        env.reset(seed=seed)
        done = False
        while not done:
            _, _, done, _, info = env.step(env.unwrapped.oracle_action())
        assert info["episode"]["l"] == info["couplers_open"] + 1
        savings.append(info["do_nothing_cost"] - env.unwrapped.oracle_cost())
        assert info["episode"]["r"] * env.unwrapped.reward_scale == pytest.approx(savings[-1])
    assert np.count_nonzero(savings) >= 5


def test_a_video_shows_the_action(tmp_path):
    env = RecordVideo(gymnasium.make(IDS[1], case="case5", render_mode="rgb_array", horizon=2), tmp_path / "videos")
    env.reset(seed=0)
    env.step(np.ones(2, np.int8))
    env.step(np.zeros(2, np.int8))
    before, split, closed_again = env.recorded_frames
    env.close()
    assert (before.shape, before.dtype) == ((960, 1120, 3), np.uint8)
    assert (before != split).any(axis=2).sum() > 500
    assert np.array_equal(before, closed_again)
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 1000


def test_text_names_the_outage_and_the_split():
    env = gymnasium.make(IDS[0], case="case5", render_mode="ansi")
    env.reset(options={"contingency": "converter:2/1", "point": 0})
    env.step(np.array([1, 0, -0.5, 0, 0, 0], np.float32))
    assert all(part in env.render() for part in ("without converter:2/1", "split bus 2", "γ 0.25"))


def test_solving_and_stepping_import_no_heavy_library():
    code = (
        "import sys, gymnasium, softsplit.agents; from softsplit.oracle import solve\n"
        "env = gymnasium.make('softsplit.envs:SoftSplit-v0', case='case5')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "solve(env.unwrapped.problem.grid)\n"
        "heavy = ('torch', 'dask', 'pyomo', 'matplotlib', 'pandas', 'lightsim2grid')\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
