import numpy as np
import pytest

from softsplit.agents import Task, export_minari, load_labels, make_labels
from softsplit.agents.data.label_sets import COLUMNS
from softsplit.cases import InputError
from softsplit.envs import ENVIRONMENTS


def same(first, second):
    return all(np.array_equal(first[column], second[column]) for column in COLUMNS)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_labels_replay_to_their_costs(small_task, tmp_path, env_id):
    make_labels(small_task(env_id), tmp_path / "labels.npz", 150)
    labels = load_labels(tmp_path / "labels.npz")
    env = labels.task.make()
    for episode in range(150):
        rows = np.flatnonzero(labels["episode"] == episode)
        name = labels.task.options["contingencies"][labels["contingency"][rows[0]]]
        observation, info = env.reset(options={"point": labels["point"][rows[0]], "contingency": name})
        assert info["cost"] == labels["do_nothing_cost"][rows[0]]
        for row in rows:
            assert np.array_equal(observation, labels["observation"][row])
            observation, _, done, _, info = env.step(labels["action"][row])
        assert done
        assert info["cost"] == pytest.approx(labels["optimal_cost"][rows[0]], abs=1)
    idle = labels["do_nothing_cost"] - labels["optimal_cost"] < 1e-6
    assert 0 < idle.sum() < len(idle)
    assert np.abs(labels["action"][idle & (labels["do_nothing_cost"] == 0)]).max() == 0


def test_the_set_is_the_same_with_any_workers_and_after_a_kill(small_task, tmp_path):
    task = small_task()
    whole = make_labels(task, tmp_path / "one.npz", 1700, workers=1)
    assert same(whole, make_labels(task, tmp_path / "two.npz", 1700, workers=2))

    def kill(done, total):
        if done == 1000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make_labels(task, tmp_path / "broken.npz", 1700, workers=1, progress=kill)
    with pytest.raises(InputError, match="other settings"):
        make_labels(task, tmp_path / "broken.npz", 1700, seed=1)
    calls = []
    assert same(
        whole, make_labels(task, tmp_path / "broken.npz", 1700, workers=1, progress=lambda *call: calls.append(call))
    )
    assert calls == [(1500, 1700), (1700, 1700)]
    assert {path.name for path in tmp_path.iterdir()} == {"one.npz", "two.npz", "broken.npz"}
    with pytest.raises(InputError, match="already exists"):
        make_labels(task, tmp_path / "one.npz", 10)
    assert not same(whole, make_labels(task, tmp_path / "one.npz", 1700, seed=1, workers=1, overwrite=True))


def test_focus_keeps_the_mean_by_its_weights(small_task, tmp_path):
    plain, focused = (
        make_labels(small_task(), tmp_path / f"{focus}.npz", 3000, focus=focus, workers=1) for focus in (False, True)
    )
    mean = plain["do_nothing_cost"].mean()
    assert focused["do_nothing_cost"].mean() > 1.5 * mean
    assert np.average(focused["do_nothing_cost"], weights=focused["weight"]) == pytest.approx(mean, rel=0.15)


def test_a_damaged_or_newer_file_is_refused(small_task, tmp_path):
    path = tmp_path / "labels.npz"
    make_labels(small_task(), path, 20)
    with np.load(path) as archive:
        arrays = dict(archive)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="corrupt"):
        load_labels(path)
    np.savez(
        path, **arrays | {"metadata": str(arrays["metadata"]).replace('"format_version": 3', '"format_version": 4')}
    )
    with pytest.raises(InputError, match="Upgrade softsplit"):
        load_labels(path)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_minari_gets_the_same_episodes(small_task, tmp_path, env_id):
    import minari

    labels, name = make_labels(small_task(env_id), tmp_path / "labels.npz", 40), f"softsplit/{env_id}"
    export_minari(labels, name)
    dataset = minari.load_dataset(name)
    episodes = list(dataset)
    assert len(episodes) == 40
    assert np.array_equal(np.concatenate([episode.observations[:-1] for episode in episodes]), labels["observation"])
    assert np.array_equal(np.concatenate([episode.actions for episode in episodes]), labels["action"])
    assert np.array_equal(np.concatenate([episode.rewards for episode in episodes]), labels["reward"])
    with pytest.raises(InputError, match="already has"):
        export_minari(labels, name)

    env = dataset.recover_environment()
    contingency = labels.task.options["contingencies"][labels["contingency"][0]]
    observation, _ = env.reset(options={"point": labels["point"][0], "contingency": contingency})
    assert np.array_equal(observation, labels["observation"][0])
    assert (Task.of(env), dataset.recover_environment(eval_env=True).unwrapped.split) == (labels.task, "test")
    mean_return = np.mean([episode.rewards.sum() for episode in episodes])
    assert minari.get_normalized_score(dataset, np.array([0, mean_return])) == pytest.approx([0, 1], abs=1e-3)


def test_a_broken_export_leaves_no_data_set_and_the_same_command_finishes_it(command, monkeypatch):
    import minari

    def interrupt(*_):
        raise KeyboardInterrupt

    line = "label --case case5 --loading stressed --layout 1 --episodes 30 --out labels.npz --minari broken/set-v0"
    with monkeypatch.context() as patch:
        patch.setattr("minari.dataset._storages.hdf5_storage.HDF5Storage.update_episodes", interrupt)
        assert command(line)[0] == 130
    assert "broken/set-v0" not in minari.list_local_datasets()
    assert "already exists" in command(f"{line} --seed 1")[2]
    assert command(line)[0] == 0
    assert minari.list_local_datasets()["broken/set-v0"]["total_episodes"] == 30
