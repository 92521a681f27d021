"""Labels of storms, and of observations that are dicts."""

import numpy as np
import pytest

from softsplit.agents import Task, export_minari, load_labels, make_labels


@pytest.mark.parametrize("observation", ["graph", "couplers"])
def test_labels_hold_each_part_of_an_observation(tmp_path, observation):
    task = Task.define("case5", "stressed", env="SoftSplitToggle-v1", observation=observation)
    make_labels(task, tmp_path / "labels.npz", episodes=10, focus=True)
    labels = load_labels(tmp_path / "labels.npz")
    env = task.make()
    for row in np.unique(labels["episode"], return_index=True)[1]:
        outage = task.options["contingencies"][labels["contingency"][row]]
        seen, _ = env.reset(options={"point": labels["point"][row], "contingency": outage})
        np.testing.assert_equal({name: part[row] for name, part in labels["observation"].items()}, seen)
        assert labels["action"][row] == env.oracle_action()


def test_a_storm_has_a_row_for_each_outage_and_the_costs_of_all_together(tmp_path):
    task = Task.define("case39", "stressed", env="SoftSplitStorm-v0", horizon=3, max_open=1)
    make_labels(task, tmp_path / "labels.npz", episodes=5, focus=True)
    labels = load_labels(tmp_path / "labels.npz")
    env = task.make()
    saving = (labels["do_nothing_cost"] - labels["optimal_cost"]).reshape(5, 3)
    assert saving.any() and (labels["weight"] == 1).all()
    returns = labels["reward"].reshape(5, 3).sum(axis=1, keepdims=True)
    assert np.allclose(saving, returns * env.reward_scale, atol=0.01)
    names = task.options["contingencies"]
    storm = [{"point": labels["point"][row], "contingency": names[labels["contingency"][row]]} for row in range(3)]
    seen = [env.reset(options={"storm": storm})[0], *(env.step(action)[0] for action in labels["action"][:2])]
    assert np.array_equal(seen, labels["observation"][:3])


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["flat", "graph"])
def test_minari_replays_the_storms(tmp_path, monkeypatch, observation):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    task = Task.define("case39", "stressed", env="SoftSplitStorm-v0", horizon=3, max_open=1, observation=observation)
    labels = make_labels(task, tmp_path / "labels.npz", episodes=5)
    dataset = export_minari(labels, "softsplit/storm-v0")
    assert np.concatenate([episode.rewards for episode in dataset]) == pytest.approx(labels["reward"])
    assert dataset.recover_environment().unwrapped.horizon == 3
