"""Whenever `label` or `train` is killed, going on gives what an unbroken command gives, and leaves nothing else."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from killing import run_killed, states_after_each_file

from softsplit.agents import load_labels, load_run, make_labels, resume
from softsplit.agents.learning.settings import TOGGLE
from softsplit.cases import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*of the oracle's saving", "ignore::softsplit.cases.CaseWarning")
LABEL = "label --case case5 --loading stressed --workers 1 --out labels.npz"


def same(first, second):
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def outcome(run):
    weights = {
        f"{name}/{key}": array for name in ("best", "last") for key, array in run.read_checkpoint(name)[1].items()
    }
    return weights | {"curve": [(point["done"], point["mean_cost"]) for point in run.curve], "files": names(run.folder)}


def test_labelling_goes_on_after_every_file(command, tmp_path, monkeypatch):
    monkeypatch.setattr("softsplit.agents.data.labels._EPISODES_PER_PART", 10)
    line = "label --case case5 --workers 1 --episodes 25 --out {}/labels.npz"
    with states_after_each_file(tmp_path / "whole") as states:
        assert command(line.format("whole"))[0] == 0
    assert len(states) == 9  # the request, three parts and the set are written, and the first four deleted
    for state in states:
        assert command(line.format(state.name))[0] == 0
        assert names(state) == ["labels.npz"]
        assert same(load_labels(state / "labels.npz").arrays, load_labels("whole/labels.npz").arrays)


def test_killed_new_labels_are_not_taken_for_the_old_ones_that_they_replace(small_task, tmp_path):
    make_labels(small_task(), tmp_path / "whole" / "labels.npz", 5, split="test")
    with states_after_each_file(tmp_path / "whole") as states:
        make_labels(small_task(), tmp_path / "whole" / "labels.npz", 5, overwrite=True)
    with pytest.raises(InputError, match="already exists"):
        make_labels(small_task(), states[1] / "labels.npz", 5)
    assert make_labels(small_task(), states[1] / "labels.npz", 5, overwrite=True).split == "train"


def test_a_second_command_cannot_write_the_same_labels(command, tmp_path):
    waiting = "import softsplit.agents.data.labels as l; l._read_part = lambda *_: print(flush=True) or input()"
    script = f"{waiting}; from softsplit.cli import main; main()"
    arguments = [sys.executable, "-c", script, *LABEL.split(), "--episodes", "5"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline()
        code, _, err = command(f"{LABEL} --episodes 5 --split test --overwrite")
        first.kill()
    assert (code, "another softsplit command" in err) == (2, True)
    assert command(f"{LABEL} --episodes 5")[0] == 0
    assert (names(tmp_path), load_labels("labels.npz").split) == (["labels.npz"], "train")


@pytest.mark.parametrize("algo", ["bc", pytest.param("dagger", marks=pytest.mark.slow)])
def test_cloning_goes_on_after_every_file(small_task, small_series, tiny_train, tmp_path, algo):
    if algo == "bc":
        task, settings = small_task(timeseries=small_series(slice(20))), {"learning_rate": 0.1}
    else:
        task, settings = small_task(TOGGLE), {"algo": algo, "epochs": 4, "rounds": 2, "checkpoints": 2}
    with states_after_each_file(tmp_path / "run") as states:
        whole = outcome(tiny_train(task, tmp_path / "run", **settings))
    assert len(states) >= 15
    assert [load_run(state).finished for state in states] == [False] * (len(states) - 1) + [True]
    for state in states:
        assert resume(state, workers=1).finished
        assert same(outcome(load_run(state)), whole), state


def test_no_kill_mixes_a_run_with_the_one_that_it_replaces(small_task, tiny_train, tmp_path):
    tiny_train(small_task(), tmp_path / "run", seed=1)
    with states_after_each_file(tmp_path / "run") as states:
        whole = outcome(tiny_train(small_task(layout=2), tmp_path / "run", overwrite=True, priced=0))
    starting = [state for state in states if (state / "new-run.npz").exists()]
    assert len(starting) >= 9
    for state in starting[::2]:
        with pytest.raises(InputError, match="no best checkpoint yet"):
            load_run(state).policy()
        assert same(outcome(resume(state, workers=1)), whole), state


def test_the_same_command_starts_again_after_the_very_first_file(small_task, tiny_train, tmp_path):
    with states_after_each_file(tmp_path / "run") as states:
        whole = outcome(tiny_train(small_task(), tmp_path / "run"))
    assert same(outcome(tiny_train(small_task(), states[0])), whole)


@pytest.mark.slow
def test_reinforcement_learning_goes_on_after_every_file(small_task, quick_train, tmp_path):
    with states_after_each_file(tmp_path / "run") as states:
        quick_train(small_task(), tmp_path / "run", "ppo", steps=4096, hidden=[8], validation_episodes=40)
    for state in states:
        run = resume(state)
        assert (run.finished, [point["done"] for point in run.curve]) == (True, [0, 2048, 4096])
        assert run.read_checkpoint("best")[0]["done"] == run.best["done"]


@pytest.mark.slow
def test_a_process_that_is_killed_in_its_refit(command, tmp_path):
    line = "train --case case5 --loading stressed --episodes 100 --epochs 3 --workers 1 --config run.toml --out"
    (tmp_path / "run.toml").write_text("hidden = [8]\nvalidation_episodes = 30\n")
    with states_after_each_file(tmp_path / "whole") as states:
        assert command(f"{line} whole")[0] == 0
    assert run_killed(len(states) - 7, *line.split(), "killed")
    assert (tmp_path / "killed" / "priced-1.npz").exists()
    assert not json.loads((tmp_path / "killed" / "run.json").read_text())["finished"]
    assert "unfinished" in command("evaluate killed --episodes 5 --baselines none --workers 1")[2]
    assert command(f"{line} killed --resume")[0] == 0
    assert same(outcome(load_run("killed")), outcome(load_run("whole")))


def test_a_run_does_not_go_on_with_other_labels(small_task, tiny_train, tmp_path):
    labels = tmp_path / "labels.npz"
    make_labels(small_task(), labels, 20)
    with states_after_each_file(tmp_path / "run") as states:
        tiny_train(small_task(), tmp_path / "run", labels=labels)
    shutil.copy(labels, tmp_path / "kept.npz")
    make_labels(small_task(), labels, 20, seed=1, overwrite=True)
    with pytest.raises(InputError, match="has changed since"):
        resume(states[5])
    shutil.copy(tmp_path / "kept.npz", labels)
    assert same(outcome(resume(states[5], workers=1)), outcome(load_run(tmp_path / "run")))
