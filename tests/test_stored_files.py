"""Files of every released format version still open, whole. The samples are never made again."""

import json
import shutil
from pathlib import Path

import pytest

from softsplit.agents import Task, evaluate, load_labels, load_run, resume
from softsplit.cli.tasks import task_for_runs
from softsplit.envs.episodes.points import series_keys
from softsplit.oracle import load_solution, verify

V1 = Path(__file__).parent / "stored" / "v1"
V2 = V1.with_name("v2")
V3 = V1.with_name("v3")


def test_a_version_1_plan():
    solution = load_solution(V1 / "plan.json")
    assert solution.objective == pytest.approx(2661)
    assert verify(solution) == []
    added = {"summary": solution.summary()["summary"], "move_cost": 0, "overload_cost": 0, "unavoidable_cost": 0}
    assert solution.to_dict() == json.loads((V1 / "plan.json").read_text()) | {"format_version": 3} | added


def test_version_1_labels():
    labels = load_labels(V1 / "labels.npz")
    assert (len(labels), labels["optimal_cost"].sum()) == (20, pytest.approx(11455.192))
    name = labels.task.options["contingencies"][labels["contingency"][0]]
    observation, _ = labels.task.make().reset(options={"point": labels["point"][0], "contingency": name})
    assert observation == pytest.approx(labels["observation"][0], abs=1e-5)


def test_a_version_1_run():
    run = load_run(V1 / "run")
    score = evaluate([run], episodes=50, baselines=()).policies["run"]
    assert (score["mean_cost"], score["recovered"]) == pytest.approx((476.377, 1), rel=1e-5)
    assert run.model(checkpoint="last").policy.optimizer.state


def test_a_version_1_run_that_was_stopped_in_its_refit(tmp_path):
    folder = shutil.copytree(V1 / "refit", tmp_path / "run")
    run = resume(folder, workers=1)
    assert (run.finished, run.curve[-1]["done"]) == (True, 6)
    assert (folder / "priced-1.npz").read_bytes() == (V1 / "refit" / "priced-1.npz").read_bytes()


def test_a_version_1_run_that_was_killed_in_its_refit_is_not_finished_though_it_says_so(tmp_path):
    path = shutil.copytree(V1 / "refit", tmp_path / "run") / "run.json"
    path.write_text(path.read_text().replace('"finished": false', '"finished": true'))
    assert not load_run(path.parent).finished


def test_a_version_1_run_still_matches_its_built_in_case():
    run = load_run(V1 / "run")
    assert run.task == Task.define("case5", "stressed", contingencies=run.task.options["contingencies"])
    named = task_for_runs(run, {"case": "case5"})
    assert (named == run.task, run.task.grid.ac is None, named.grid.ac is None) == (True, True, False)


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_version_2_labels():
    labels = load_labels(V2 / "labels.npz")
    assert (len(labels), labels["optimal_cost"].sum()) == (20, pytest.approx(24361.093))
    assert (labels.task.plan, labels.task.options["reserve"], len(labels.task.timeseries)) == (None, 0.2, 20)
    name = labels.task.options["contingencies"][labels["contingency"][0]]
    observation, _ = labels.task.make().reset(options={"point": labels["point"][0], "contingency": name})
    assert observation == pytest.approx(labels["observation"][0], abs=1e-5)


def test_a_version_2_run():
    score = evaluate([V2 / "run"], episodes=50, baselines=()).policies["run"]
    assert (score["mean_cost"], score["recovered"]) == pytest.approx((1125.432, 0.93688), rel=1e-5)


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_version_2_run_that_started_from_another_and_was_stopped_in_its_refit(tmp_path):
    run = resume(shutil.copytree(V2 / "refit", tmp_path / "run"), workers=1)
    assert (run.finished, [point["done"] for point in run.curve]) == (True, [2, 4, 6])
    # The run that it started from had the time series of the stored labels.
    inherited = series_keys(load_labels(V2 / "labels.npz").task.timeseries, "train")
    assert load_run(run.folder).seen_rows()["train"] == {*inherited, *series_keys(run.task.timeseries, "train")}


def assert_has_what_version_3_adds(task):
    stored = json.loads((V3 / "plan.json").read_text())["grid"]
    assert {"notes", "branch_group"} <= stored.keys()
    assert task.grid.to_dict() == stored
    assert "transformer:T3" in task.options["contingencies"]


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_version_3_labels():
    labels = load_labels(V3 / "labels.npz")
    assert (len(labels), labels["optimal_cost"].sum()) == (20, pytest.approx(84329.038))
    assert_has_what_version_3_adds(labels.task)
    name = labels.task.options["contingencies"][labels["contingency"][0]]
    observation, _ = labels.task.make().reset(options={"point": labels["point"][0], "contingency": name})
    assert observation == pytest.approx(labels["observation"][0], abs=1e-5)


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_version_3_run():
    run = load_run(V3 / "run")
    assert_has_what_version_3_adds(run.task)
    score = evaluate([run], episodes=50, baselines=()).policies["run"]
    assert (score["mean_cost"], score["couplers_open"]) == pytest.approx((3657.361, 0.04), rel=1e-5)
