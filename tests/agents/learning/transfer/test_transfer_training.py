"""Runs on many grids: training, resuming, starting from another, and damaged folders."""

import json
import re
import shutil

import numpy as np
import pytest
from killing import states_after_each_file

from softsplit.agents import load_run
from softsplit.agents.learning.transfer import is_transferable, load_transferable, resume_transfer, train_transfer
from softsplit.agents.learning.transfer.networks import network_with
from softsplit.agents.learning.transfer.samples import Batch, price_batch
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.cases import InputError
from softsplit.cli.app import main
from softsplit.envs import SoftSplitToggleEnv

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
TINY = {"grids": "case39", "layouts": 2, "episodes": 6, "validation_episodes": 2, "epochs": 2, "workers": 1}


def weights(run):
    return run.read_checkpoint("last")[1] | {f"best/{name}": w for name, w in run.read_checkpoint("best")[1].items()}


def assert_same_weights(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


def observation(case="case24", **study):
    env = SoftSplitToggleEnv(case, "stressed", layout=5, observation="couplers", costly_only=True, **study)
    return env.reset(seed=0)[0]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return train_transfer(tmp_path_factory.mktemp("transfer") / "run", **TINY)


def test_a_run_on_two_grids_learns_to_choose_on_a_third(tmp_path):
    run = train_transfer(
        tmp_path / "run",
        grids=["case39", "pglib_opf_case60_c"],
        validation_grids=["pglib_opf_case73_ieee_rts__api"],
        layouts=6,
        episodes=120,
        validation_episodes=30,
        epochs=12,
        workers=1,
    )
    assert run.curve[-1]["recovered"] > 0.8  # choosing at random among the priced couplers recovers about 0.2
    assert load_transferable(tmp_path / "run").trained_on == ["case39", "pglib_opf_case60_c"]


def test_priced_states_do_not_depend_on_what_ran_before():
    settings = TransferSettings(grids=("case39",))
    first = price_batch(settings, Batch("case39", "train", 0, 1, 3))
    price_batch(settings, Batch("case39", "train", 0, 2, 1))
    assert_same_weights(first, price_batch(settings, Batch("case39", "train", 0, 1, 3)))
    assert np.nanmax(first["saving"]) <= 1


def test_a_run_killed_after_any_file_resumes_to_the_same_weights(tmp_path):
    with states_after_each_file(tmp_path / "run") as states:
        whole = train_transfer(tmp_path / "run", init="pretrained", **TINY)
    assert len(states) >= 10
    for state in states:
        if (state / "run.json").exists():
            again = resume_transfer(state, workers=1)
        else:
            again = train_transfer(state, init="pretrained", **TINY)
        assert again.finished
        assert [point["done"] for point in again.curve] == [0, 1, 2]
        assert_same_weights(weights(again), weights(whole))
    assert whole.trained_on == load_transferable().trained_on


def test_ctrl_c_returns_a_run_that_goes_on(tiny, tmp_path):
    def interrupt(stage, done, total, best):
        if (stage, done) == ("epochs", 1):
            raise KeyboardInterrupt

    assert not train_transfer(tmp_path / "run", progress=interrupt, **TINY).finished
    assert_same_weights(weights(resume_transfer(tmp_path / "run", workers=1)), weights(tiny))


def test_numpy_and_torch_agree(tiny):
    seen = observation()
    logits = network_with(tiny.read_checkpoint("best")[1]).logits(seen)
    np.testing.assert_allclose(tiny.predictor()(seen), 1 / (1 + np.exp(-logits)), rtol=1e-4)


@pytest.mark.slow
def test_the_graph_network_hears_its_neighbours_on_any_grid(tmp_path):
    predict = train_transfer(tmp_path / "run", network="graph", **TINY).predictor()
    seen = observation(preset="operator")
    assert predict(seen).shape == (len(seen["couplers"]),)
    assert not np.allclose(predict(seen), predict(seen | {"edges": -seen["edges"]}))
    order = np.random.default_rng(0).permutation(len(seen["nodes"]))
    renamed = {name: order[seen[name]] for name in ("edge_index", "coupler_bus")}
    np.testing.assert_allclose(predict(seen), predict(seen | renamed | {"nodes": seen["nodes"][order.argsort()]}), 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grids": "case399"}, "case39"),
        ({"grids": ","}, "grids is empty"),
        ({"network": "gnn"}, "coupler, graph"),
        ({"epoch": 3}, "epochs"),
        ({"study": {"horizon": 3}}, "takes no horizon"),
        ({"study": {"mode": "dcc"}}, "no switchable substation"),
        ({"init": "pretrained", "network": "graph"}, "has network coupler"),
        ({"init": "tests/stored/v1/run"}, "trained for one grid"),
    ],
)
def test_bad_settings_fail_before_anything_is_written(tmp_path, arguments, message, pytestconfig, monkeypatch):
    monkeypatch.chdir(pytestconfig.rootpath)
    with pytest.raises(InputError, match=message):
        train_transfer(tmp_path / "run", **TINY | arguments)
    assert not (tmp_path / "run").exists()


def test_a_finished_run_is_not_replaced_unasked(tiny):
    with pytest.raises(InputError, match="--overwrite"):
        train_transfer(tiny.folder, **TINY)


def test_damaged_files_are_named(tiny, tmp_path):
    run = load_transferable(shutil.copytree(tiny.folder, tmp_path / "run"))
    good = run.read_checkpoint("best")[1]
    for damaged in (
        good | {"head.2.weight": good["head.2.weight"][1:]},
        good | {"head.0.bias": good["head.0.bias"] * np.nan},
    ):
        run.write_checkpoint("best", {}, damaged)
        with pytest.raises(InputError, match=r"best\.npz is corrupt"):
            run.policy()
    run.write_checkpoint("best", {"features": ["other"]}, good)
    with pytest.raises(InputError, match="other coupler features"):
        run.policy()
    path = run.folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    assert is_transferable(run.folder)
    with pytest.raises(InputError, match="Upgrade softsplit"):
        load_transferable(run.folder)


@pytest.mark.parametrize("sample", ["transfer", "run"])
@pytest.mark.parametrize(
    ("old", "new", "field"),
    [
        (r'"finished": \w+', '"finished": "no"', "$.finished"),
        (r'"python": "[^"]+"', '"python": 3', "$.versions"),
        (r'"done": \d+', '"done": -1', "$.curve[0].done"),
        (r'"mean_cost": [^,]+', '"mean_cost": 1e999', "$.curve[0].mean_cost"),
        (r'"seconds": [^,]+', '"seconds": true', "$.curve[0].seconds"),
    ],
)
def test_both_kinds_of_run_name_a_damaged_field(tmp_path, pytestconfig, sample, old, new, field):
    path = shutil.copytree(pytestconfig.rootpath / "tests/stored/v2" / sample, tmp_path / "run") / "run.json"
    path.write_text(re.sub(old, new, path.read_text(), count=1))
    with pytest.raises(InputError, match=rf"run\.json is corrupt.*{re.escape(field)}"):
        (load_transferable if sample == "transfer" else load_run)(path.parent)


def test_a_new_run_replaces_the_old_one_and_nothing_else(tiny, tmp_path):
    folder = shutil.copytree(tiny.folder, tmp_path / "run")
    (folder / "priced" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="inside the run that would be replaced"):
        train_transfer(folder, init=folder, overwrite=True, **TINY)
    train_transfer(folder, overwrite=True, **TINY | {"layouts": 1, "epochs": 1})
    assert {path.name for path in (folder / "priced").iterdir()} == {"notes.txt", "train-0-0.npz", "validation-0-0.npz"}


def test_the_command_fine_tunes_pretrained_on_another_study(tmp_path, capsys):
    def command(*words):
        with pytest.raises(SystemExit) as ended:
            main(["train", "--out", str(tmp_path / "run"), "--workers", "1", *words])
        return ended.value.code, "".join(capsys.readouterr())

    study = ["--case", "case5", "--layout", "3", "--layouts", "2", "--episodes", "6", "--epochs", "1"]
    assert command("--init", "pretrained", *study)[0] == 0
    run = load_transferable(tmp_path / "run")
    assert (run.trained_on[-1], run.settings.study) == ("case5", {"layout": "3"})
    assert command("--resume", *study)[0] == 0
    code, text = command("--resume", "--epochs", "2")
    assert code == 2
    assert "was started with epochs 1" in text


def test_a_stored_run_of_version_2_acts_and_resumes(tmp_path, pytestconfig):
    folder = shutil.copytree(pytestconfig.rootpath / "tests/stored/v2/transfer", tmp_path / "run")
    run = load_transferable(folder)
    assert not run.finished
    assert run.predictor()(observation()).shape == (11,)
    assert [point["done"] for point in resume_transfer(folder, workers=1).curve] == [1, 2]
