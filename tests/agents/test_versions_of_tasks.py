"""Training and scoring in `-v1`, while every default stays at `-v0`."""

import json
import warnings
from pathlib import Path

import pytest

from softsplit.agents import Task, evaluate

SMALL = "--case case5 --loading stressed --workers 1"
TINY = "hidden = [8]\nvalidation_episodes = 12\ncheckpoints = 1"


@pytest.mark.filterwarnings("ignore:.*has learnt little", "ignore:.*like the rest")
@pytest.mark.parametrize(
    ("trained_in", "scored_in"), [("SoftSplit-v1", "SoftSplit-v0"), ("SoftSplitTopology-v0", "SoftSplitTopology-v1")]
)
def test_a_run_is_scored_in_either_version(small_task, tiny_train, tmp_path, trained_in, scored_in):
    run = tiny_train(small_task(trained_in), tmp_path / "run")
    own = evaluate(run.folder, episodes=20, baselines=["do-nothing"], workers=1)
    other = evaluate(run.folder, small_task(scored_in), episodes=20, baselines=["do-nothing"], workers=1)
    assert (set(own.envs.values()), set(other.envs.values())) == ({trained_in}, {scored_in})
    assert own.do_nothing_cost == pytest.approx(other.do_nothing_cost, abs=0.02)
    assert f"was trained in {trained_in}, and is scored in {scored_in}" in " ".join(other.warnings)
    assert "was trained in" not in " ".join(own.warnings)


@pytest.mark.filterwarnings("ignore:pretrained was trained on")
def test_pretrained_plays_v1_and_the_baselines_cost_the_same_there():
    baselines = ["do-nothing", "random", "greedy"]
    old, new = (
        evaluate(policies, Task.define("case39", "stressed", env=env_id), episodes=20, baselines=baselines, workers=1)
        for policies, env_id in (((), "SoftSplitTopology-v0"), ("pretrained", "SoftSplitTopology-v1"))
    )
    assert new.envs["pretrained"] == "SoftSplitToggle-v1"
    for name in baselines:
        assert new.policies[name]["mean_cost"] == pytest.approx(old.policies[name]["mean_cost"], abs=0.02)
    assert new.optimal_cost == pytest.approx(old.optimal_cost, abs=0.02)
    assert new.policies["pretrained"]["recovered"] > 0.5


@pytest.mark.parametrize(("flag", "env_id"), [("", "SoftSplitTopology-v0"), ("--env {}", "SoftSplitTopology-v1")])
def test_commands_keep_to_their_version_and_none_is_called_out_of_date(command, monkeypatch, flag, env_id):
    monkeypatch.setattr("softsplit.agents.learning.networks._SAMPLED_OBSERVATIONS", 20)
    Path("tiny.toml").write_text(TINY)
    task = f"{SMALL} {flag.format(env_id)}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for line in (
            f"label {task} --episodes 20 --out labels.npz --minari versions/{env_id}",
            f"train {task} --config tiny.toml --algo ppo --steps 64 --out run",
            "evaluate run --episodes 10 --baselines greedy --workers 1 --json",
        ):
            code, out, err = command(line)
            assert code == 0, err
            assert "out of date" not in err
    assert json.loads(out)["task"]["env"] == env_id
    assert [warning for warning in caught if "out of date" in str(warning.message)] == []
