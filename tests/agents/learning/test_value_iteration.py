"""Training in a storm: value iteration, and the algorithms of the other environments."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

from softsplit.agents import Task, evaluate, load_run, resume, train
from softsplit.agents.benchmark.storm.baselines import WithoutForesight
from softsplit.agents.learning.values import FittedValues, fit_values
from softsplit.cases import InputError
from softsplit.envs.episodes.hindsight import as_flags, few_topologies

SHORT = {"episodes": 6, "epochs": 3, "validation_episodes": 3, "workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*(learnt little|worse than doing nothing)")


@pytest.fixture(scope="module")
def task():
    return Task.define("case39", "stressed", env="SoftSplitStorm-v0", horizon=3, max_open=2)


@pytest.fixture(scope="module")
def run(task, tmp_path_factory):
    return train(task, tmp_path_factory.mktemp("storm") / "run", "value-iteration", **SHORT)


def test_with_every_topology_as_a_start_the_fit_is_the_exact_dynamic_programme(monkeypatch):
    monkeypatch.setattr("softsplit.agents.learning.values._PRIOR_STEPS", 1e-6)
    topologies = few_topologies(range(4), 3)
    table = np.random.default_rng(0).uniform(0, 1000, (30, len(topologies)))
    cost = np.zeros((30, len(topologies), 5))
    allowed = np.zeros(cost.shape, bool)
    for (row, start), action in itertools.product(enumerate(topologies), range(5)):
        if (after := start ^ ({action - 1} - {-1})) in topologies:
            cost[:, row, action] = table[:, topologies.index(after)] + 50 * (action > 0)
            allowed[:, row, action] = True
    opened = np.tile([as_flags(topology, 4) for topology in topologies], (30, 1, 1))
    fitted = fit_values({"opened": opened, "cost": cost, "allowed": allowed}, horizon=4)
    stored = FittedValues.from_arrays(fitted.to_arrays(), 4, 4)
    exact = WithoutForesight(topologies, table, 50, 4)
    expected = [exact.later_cost(topology, steps) for topology in topologies for steps in range(4)]
    assert np.ptp(expected) > 50
    found = [stored.later_cost(topology, steps) for topology in topologies for steps in range(4)]
    assert found == pytest.approx(expected, abs=0.01)


def test_a_run_opens_again_and_scores_what_its_curve_says(run):
    opened = load_run(run.folder)
    assert (opened.finished, opened.settings, opened.task) == (True, run.settings, run.task)
    assert [point["done"] for point in opened.curve] == [1, 2, 3]
    report = evaluate([opened], episodes=3, split="validation", baselines=[])
    assert list(report.policies) == ["hindsight", "run"]
    assert report.policies["run"]["mean_cost"] == pytest.approx(run.best["mean_cost"])


def test_an_interrupted_run_ends_on_the_same_values(task, run, tmp_path):
    def interrupt(stage, done, total, best):
        if stage == "epochs" and done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(task, tmp_path / "run", "value-iteration", progress=interrupt, **SHORT)
    assert not load_run(tmp_path / "run").finished
    resumed = resume(tmp_path / "run", workers=1)
    assert resumed.finished and len(resumed.curve) == 3
    assert run.read_checkpoint("last")[1]["terms"].any()
    for name in ("best", "last"):
        np.testing.assert_equal(resumed.read_checkpoint(name)[1], run.read_checkpoint(name)[1])


def test_what_value_iteration_has_not_is_refused(task, run, tmp_path):
    for given in ({"hidden": [8]}, {"learning_rate": 0.1}, {"steps": 5}):
        with pytest.raises(InputError, match="has no setting"):
            train(task, tmp_path / "run", "value-iteration", **given)
    with pytest.raises(InputError, match="Leave out --init"):
        train(task, tmp_path / "run", "value-iteration", init=run.folder)
    with pytest.raises(InputError, match="cannot take over"):
        train(task, tmp_path / "run", "ppo", init=run.folder)
    with pytest.raises(InputError, match="Choose SoftSplitStorm-v0"):
        train(Task.define("case5", env="SoftSplitToggle-v1"), tmp_path / "run", "value-iteration")
    with pytest.raises(InputError, match="Choose SoftSplit-v1"):
        train(task, tmp_path / "run", "sac")
    with pytest.raises(InputError, match="no stable-baselines3 model"):
        run.model()
    with pytest.raises(InputError, match="Leave out proposals"):
        run.policy(4)


def test_a_checkpoint_of_other_couplers_is_refused(run, tmp_path):
    copied = load_run(run.folder)
    header, arrays = copied.read_checkpoint("best")
    copied.folder = tmp_path
    copied.write_checkpoint("best", header, arrays | {"groups": arrays["groups"] + 11})
    with pytest.raises(InputError, match="groups holds values out of range"):
        copied.policy()


@pytest.mark.slow
def test_the_command_needs_no_torch_and_gives_the_same_values_on_two_workers(run, tmp_path):
    code = "import sys; sys.modules['torch'] = None; from softsplit.cli import main; main()"
    (tmp_path / "short.toml").write_text("episodes = 6\nepochs = 3\nvalidation_episodes = 3\n")
    flags = "--algo value-iteration --case case39 --loading stressed --horizon 3 --max-open 2 --workers 2"
    command = [sys.executable, "-c", code, "train", *flags.split(), "--config", "short.toml", "--out", "run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "No policy without foresight" in " ".join(done.stdout.split())
    np.testing.assert_equal(load_run(tmp_path / "run").read_checkpoint("last")[1], run.read_checkpoint("last")[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "length"),
    [
        ("ppo", {"steps": 2048}),
        ("maskable-ppo", {"steps": 2048}),
        ("bc", {"episodes": 20, "epochs": 2}),
        ("dagger", {"episodes": 20, "epochs": 2, "rounds": 1}),
    ],
)
def test_the_other_algorithms_run_in_a_storm(task, tmp_path, monkeypatch, algo, length):
    monkeypatch.setattr("softsplit.agents.learning.networks._SAMPLED_OBSERVATIONS", 50)
    run = train(task, tmp_path / "run", algo, hidden=[16], validation_episodes=5, checkpoints=1, workers=1, **length)
    report = evaluate([run.folder], episodes=5, split="validation", baselines=[])
    assert run.finished and list(report.policies) == ["hindsight", "run"]
    assert report.policies["run"]["mean_cost"] == pytest.approx(run.best["mean_cost"])
    assert json.loads((run.folder / "run.json").read_text())["family"] == ("PPO" if algo == "ppo" else "MaskablePPO")
