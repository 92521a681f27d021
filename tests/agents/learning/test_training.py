import json
import pickle
import shutil
import signal

import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from softsplit.agents import Task, evaluate, load_run, make_labels, resume, train
from softsplit.agents.learning.networks import training_envs
from softsplit.agents.learning.settings import BOX, TOGGLE, TOPOLOGY
from softsplit.cases import InputError

#: Each is above what a policy can reach that ignores its observation. SAC ends at 0.75 to 0.92, by its seed.
LEARNT = 0.95
LEARNT_BY_SAC = 0.7

pytestmark = pytest.mark.filterwarnings("ignore:.*of the oracle's saving")


def scores(run, **options):
    return evaluate({"run": run}, episodes=500, split="validation", baselines=(), **options).policies


@pytest.mark.parametrize(
    ("algo", "env", "settings", "threshold"),
    [
        ("bc", BOX, {"episodes": 4000, "epochs": 40, "priced": 1500}, LEARNT),
        pytest.param("bc", TOGGLE, {"episodes": 4000, "epochs": 30}, LEARNT, marks=pytest.mark.slow),
        ("dagger", TOGGLE, {"episodes": 2000, "epochs": 30}, LEARNT),
        ("ppo", TOPOLOGY, {"steps": 12_000}, LEARNT),
        pytest.param("maskable-ppo", TOGGLE, {"steps": 24_000}, LEARNT, marks=pytest.mark.slow),
        ("maskable-ppo", TOPOLOGY, {"steps": 12_000}, LEARNT),
        pytest.param(
            "sac",
            BOX,
            {"steps": 24_000, "batch_size": 128, "learning_rate": 0.01},
            LEARNT_BY_SAC,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_algorithm_learns_a_small_task(small_task, quick_train, tmp_path, algo, env, settings, threshold):
    run = quick_train(small_task(env), tmp_path / "run", algo, **settings)
    result = scores(load_run(run.folder))
    assert result["run"]["recovered"] > threshold
    assert result["run+search"]["share_worse"] == 0
    assert result["run+search"]["recovered"] > max(threshold, 0.85)


@pytest.mark.parametrize(("env", "threshold"), [(TOPOLOGY, LEARNT), (BOX, LEARNT_BY_SAC)])
def test_no_fixed_set_of_couplers_passes_for_learning(small_task, env, threshold):
    space = small_task(env).make().action_space
    actions = [np.pad(opened, (0, space.shape[0] - 2)).astype(space.dtype) for opened in ([0, 1], [1, 0], [1, 1])]
    fixed = {str(action): lambda _, action=action: action for action in actions}
    result = evaluate(fixed, small_task(env), episodes=500, split="validation", baselines=()).policies
    assert 0.5 < max(result[name]["recovered"] for name in fixed) < threshold


def test_cloning_learns_and_ppo_goes_on_from_it(cloned, quick_train, tmp_path):
    assert scores(cloned)["run"]["recovered"] > LEARNT
    tuned = quick_train(cloned.task, tmp_path / "tuned", "ppo", init=cloned.folder, steps=4096)
    assert tuned.curve[0]["mean_cost"] == min(point["mean_cost"] for point in cloned.curve)
    assert tuned.curve[-1]["recovered"] > LEARNT


def test_a_run_folder_holds_all_that_made_it_and_no_pickle(cloned):
    assert {path.name for path in cloned.folder.iterdir()} == {
        "run.json",
        "plan.json",
        "labels.npz",
        *(f"priced-{number}.npz" for number in (1, 2, 3)),
        "best.npz",
        "last.npz",
        "tensorboard",
    }
    stored = json.loads((cloned.folder / "run.json").read_text())
    assert (stored["finished"], stored["settings"]["seed"], len(stored["curve"])) == (True, 0, 3)
    assert {"python", "torch", "highspy"} <= set(stored["versions"])
    assert next((cloned.folder / "tensorboard").iterdir()).stat().st_size > 200
    for path in cloned.folder.glob("*.npz"):
        with np.load(path, allow_pickle=False) as archive:
            assert all(archive[name].dtype != object for name in archive.files)


def test_a_run_is_a_stable_baselines3_model(cloned, tmp_path):
    cloned.model().save(tmp_path / "model.zip")
    report = evaluate({"run": cloned, "zip": PPO.load(tmp_path / "model.zip")}, episodes=200, baselines=())
    assert np.array_equal(report.episodes["zip"][:, 0], report.episodes["run"][:, 0])


def weights(run):
    return np.concatenate(
        [array.ravel() for name, array in run.read_checkpoint("last")[1].items() if name.startswith("weights")]
    )


def interrupt_at(stage, done):
    def report(name, count, total, best):
        if name == stage and count >= done:
            signal.raise_signal(signal.SIGINT)

    return report


@pytest.mark.parametrize(("stage", "done"), [pytest.param("labels", 500, marks=pytest.mark.slow), ("epochs", 3)])
def test_a_resumed_run_ends_where_an_unbroken_one_does(small_task, quick_train, tmp_path, stage, done):
    task, settings = small_task(TOGGLE), {"algo": "dagger", "episodes": 1000, "epochs": 6, "rounds": 2}
    whole = quick_train(task, tmp_path / "whole", **settings)
    broken = quick_train(task, tmp_path / "broken", progress=interrupt_at(stage, done), **settings)
    assert not load_run(broken.folder).finished
    assert np.array_equal(weights(resume(broken.folder, workers=1)), weights(whole))
    assert not np.array_equal(weights(quick_train(task, tmp_path / "other", seed=1, **settings)), weights(whole))


@pytest.mark.parametrize("done", [6, pytest.param(8, marks=pytest.mark.slow), 9])
def test_a_run_resumed_in_its_refit_ends_where_an_unbroken_one_does(small_task, quick_train, tmp_path, done):
    settings = {"episodes": 200, "epochs": 6, "priced": 300, "validation_episodes": 50}
    whole = quick_train(small_task(), tmp_path / "whole", **settings)
    broken = quick_train(small_task(), tmp_path / "broken", progress=interrupt_at("epochs", done), **settings)
    assert (broken.finished, broken.read_checkpoint("last")[0]["done"]) == (False, done)
    assert np.array_equal(weights(resume(broken.folder, workers=1)), weights(whole))


@pytest.mark.parametrize(("algo", "env", "steps"), [("ppo", TOPOLOGY, 4096), ("sac", BOX, 1400)])
def test_reinforcement_learning_survives_ctrl_c(small_task, quick_train, tmp_path, algo, env, steps):
    run = quick_train(small_task(env), tmp_path / "run", algo, steps=steps, progress=interrupt_at("steps", 1200))
    stopped, state = run.read_checkpoint("last")
    assert not run.finished
    assert 1200 <= stopped["done"] < steps
    assert any(name.startswith("optimiser") for name in state)
    run = resume(run.folder)
    assert run.finished
    assert steps <= run.curve[-1]["done"] < 2 * steps


def test_a_finished_run_is_not_overwritten_unasked(cloned, quick_train, tmp_path):
    folder = shutil.copytree(cloned.folder, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds a run"):
        train(cloned.task, folder)
    assert (
        quick_train(
            cloned.task, folder, overwrite=True, labels=cloned.folder / "labels.npz", epochs=1, priced=0
        ).settings.episodes
        == 4000
    )
    assert (folder / "notes.txt").read_text() == "mine"


def test_no_agent_trains_on_test_labels(small_task, tmp_path):
    make_labels(small_task(), tmp_path / "test.npz", 10, split="test")
    with pytest.raises(InputError, match="test split"):
        train(small_task(), tmp_path / "run", labels=tmp_path / "test.npz")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "sac"}, "does not run on"),
        ({"algo": "pop"}, "Did you mean 'ppo'"),
        ({"algo": "dagger"}, "several steps"),
        ({"steps": 100}, "It has episodes, epochs"),
        ({"epoch": 3}, "Did you mean 'epochs'"),
        ({"learning_rate": 0}, "above 0"),
        ({"menu": 0, "priced": 100}, "Only a menu"),
        ({"algo": "ppo", "priced": 100}, "has no setting priced"),
        ({"hidden": 3}, "layer widths"),
    ],
)
def test_bad_settings_are_named(small_task, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(small_task(), tmp_path / "run", **arguments)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_loading_a_run_executes_nothing_from_it(cloned, tmp_path):
    folder, sprung = shutil.copytree(cloned.folder, tmp_path / "run"), tmp_path / "sprung"
    with np.load(folder / "best.npz") as archive:
        np.savez(tmp_path / "best.npz", metadata=archive["metadata"], weights=np.array([Trap(sprung)]))
    for content in (pickle.dumps(Trap(sprung)), (tmp_path / "best.npz").read_bytes()):
        (folder / "best.npz").write_bytes(content)
        with pytest.raises(InputError, match="corrupt"):
            evaluate([folder], baselines=())
    assert not sprung.exists()


def test_a_run_that_does_not_fit_is_refused_with_the_reason(cloned, small_task):
    with pytest.raises(InputError, match="differ in grid or loading"):
        evaluate([cloned], Task.define("case5"))
    with pytest.raises(InputError, match="differ in max_open"):
        evaluate([cloned], small_task(max_open=1))


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_training_steps_the_episodes_that_a_dummy_vector_would(small_task, workers):
    task = small_task(TOGGLE)
    ours, plain = training_envs(task, soften=False, count=4, workers=workers), DummyVecEnv([task.make] * 4)
    for envs in (ours, plain):
        envs.seed(3)
    assert np.array_equal(ours.reset(), plain.reset())
    for actions in np.random.default_rng(0).integers(3, size=(20, 4)):
        assert np.array_equal(get_action_masks(ours), get_action_masks(plain))
        (*results, infos), (*expected, expected_infos) = ours.step(actions), plain.step(actions)
        assert all(map(np.array_equal, results, expected))
        for info, wanted in zip(infos, expected_infos, strict=True):
            assert all(np.array_equal(info.get(key, False), value) for key, value in wanted.items())
    ours.close()
