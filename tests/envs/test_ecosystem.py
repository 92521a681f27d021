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

from softsplit.envs import ENVIRONMENTS

IDS = [f"softsplit.envs:{name}" for name in ENVIRONMENTS]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_warnings(env_id):
    check_env(gymnasium.make(env_id, case="case5", loading="stressed").unwrapped)
    check_env(gymnasium.make(env_id, case="case39", observation="graph").unwrapped, skip_render_check=True)
    env_checker.check_env(gymnasium.make(env_id, case="case39"))


@pytest.mark.parametrize("env_id", IDS)
def test_sync_and_async_vectors_agree(env_id):
    rewards = []
    for mode in ("sync", "async"):
        options = {"autoreset_mode": AutoresetMode.SAME_STEP} | ({"context": "spawn"} if mode == "async" else {})
        envs = gymnasium.make_vec(env_id, 2, mode, options, case="case39", loading="stressed", horizon=1)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        steps = [envs.step(envs.action_space.sample()) for _ in range(10)]
        envs.close()
        assert all(step[2].all() and "final_info" in step[4] for step in steps)
        rewards.append([step[1] for step in steps])
    assert np.array_equal(*rewards)
    assert np.any(rewards)


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_maskable_ppo_learns_through_subprocesses(method):
    envs = make_vec_env(
        IDS[2], 2, env_kwargs={"case": "case5"}, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": method}
    )
    model = MaskablePPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(64)
    envs.close()
    assert model.num_timesteps == 64
    assert len(model.ep_info_buffer) > 10


def test_episode_statistics_give_the_saving():
    env = RecordEpisodeStatistics(gymnasium.make(IDS[2], loading="stressed", costly_only=True))
    for seed in range(10):
        env.reset(seed=seed)
        done = False
        while not done:
            _, _, done, _, info = env.step(env.unwrapped.oracle_action())
        assert info["episode"]["l"] == info["couplers_open"] + 1
        assert info["episode"]["r"] * env.unwrapped.reward_scale == pytest.approx(
            info["do_nothing_cost"] - info["cost"]
        )


def test_a_video_shows_the_action(tmp_path):
    env = RecordVideo(gymnasium.make(IDS[1], case="case5", render_mode="rgb_array"), tmp_path / "videos")
    env.reset(seed=0)
    env.step(np.ones(2, np.int8))
    before, after = env.recorded_frames
    env.close()
    assert (before.shape, before.dtype) == ((960, 1120, 3), np.uint8)
    assert (before != after).any()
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
        "print([name for name in ('torch', 'dask', 'pyomo', 'matplotlib', 'pandas') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
