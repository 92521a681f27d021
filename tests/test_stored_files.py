"""Files of every released format version still open, whole. The samples are never made again."""

import json
import shutil
from pathlib import Path

import pytest

from softsplit.agents import evaluate, load_labels, load_run, resume
from softsplit.oracle import load_solution, verify

V1 = Path(__file__).parent / "stored" / "v1"


def test_a_version_1_plan():
    solution = load_solution(V1 / "plan.json")
    assert solution.objective == pytest.approx(2661)
    assert verify(solution) == []
    assert solution.to_dict() == json.loads((V1 / "plan.json").read_text())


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
