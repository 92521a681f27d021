"""Advice, scoring, labels and training with switchable lines and phase shifters."""

import json

import numpy as np
import pytest

from softsplit.agents import Task, advise, evaluate, load_labels, make_labels, train
from softsplit.cases import InputError, load_case
from softsplit.cli.app import main
from softsplit.oracle import solve
from softsplit.oracle.auditing.physics import Audit

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
BOTH = {"switchable_lines": "lines", "phase_shifters": "line:1-3", "max_shift_deg": 0.5, "max_open": 2, "layout": 1}


def task(env="SoftSplitTopology-v1", **arguments):
    return Task.define("case5", "stressed", env=env, **BOTH | arguments)


@pytest.fixture(scope="module")
def solution():
    study = {"mode": "dcc", "switchable_lines": "lines", "phase_shifters": "line:1-2", "max_open": 1}
    return solve(load_case("case5", load_scale=1.15), workers=1, **study)


def printed(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main(["advise", *map(str, words)])
    return capsys.readouterr().out


def test_advice_from_a_plan_starts_at_its_shifts_and_passes_the_audit(solution):
    assert abs(solution.plan.shift_deg[0]) > 0.1
    with_lines = [outage for outage in solution.problem.contingencies if solution.actions[outage.name].open.any()]
    assert with_lines
    for outage in with_lines[:2]:
        advice = advise(solution, outage.name, ac=False)
        assert advice.point.shift_deg.tolist() == solution.plan.shift_deg.tolist()
        best = advice.actions[0]
        assert best.cost == pytest.approx(solution.actions[outage.name].cost, abs=0.05)
        assert (best.open, best.steps[0]) == ((), ("open", *best.open_lines))
        for each in (advice.do_nothing, *advice.actions):
            assert not list(Audit(solution).check_action(outage, each.action))


def test_advice_refuses_a_study_that_cannot_have_the_plans_shifts(solution):
    with pytest.raises(InputError, match=r"needs line:1-2 at a shift of .* Keep it in phase_shifters"):
        advise(solution, "line:2-3", phase_shifters="none", ac=False)
    with pytest.raises(InputError, match=r"The plan has line:1-2 at .* outside its range"):
        advise(solution, "line:2-3", max_shift_deg=0.01, ac=False)
    assert advise(solution, "line:2-3", phase_shifters="none", dispatch="economic", ac=False).point.shift_deg is None
    with pytest.raises(InputError, match=r"as max_open is 0\. Give --max-open"):
        advise("case5", "line:2-3", mode="dcc", switchable_lines="lines", max_open=0)


def test_advice_opens_a_line_in_ac(capsys):
    words = ["case5", "--load-scale", 1.15, "--contingency", "line:2-3", "--mode", "dcc", "--switchable-lines", "lines"]
    advice = json.loads(printed(capsys, *words, "--top", 1, "--json"))
    [best] = advice["actions"]
    repaired = best["ac"]["repaired"]
    assert (best["open"], advice["do_nothing"]["open_lines"]) == ([], [])
    assert best["open_lines"] == [each["element"] for each in repaired["operations"] if each["verb"] == "open"] != []
    assert repaired["clean"] and repaired["saving"] > 0


@pytest.mark.parametrize("flags", [["--mode", "dcc"], ["--max-open", 0, "--no-ac"]])
def test_with_shifters_alone_the_advice_is_the_best_action_with_nothing_opened(capsys, flags):
    words = ["case5", "--load-scale", 1.2, "--contingency", "line:2-3", "--phase-shifters", "line:1-2", *flags]
    text = printed(capsys, *words)
    assert "With nothing opened" in text and "shift     line:1-2 from 0.00° to" in text
    assert "No coupler or line may open" in text and "Guided by" not in text


def test_scores_say_that_lines_share_the_saving():
    baselines = ["do-nothing", "dual", "estimate", "greedy", "hard-splits", "oracle"]
    report = evaluate("pretrained", task(), episodes=8, costly_only=True, baselines=baselines, workers=1)
    recovered = {name: score["recovered"] for name, score in report.policies.items()}
    assert recovered["oracle"] == pytest.approx(1, abs=1e-4)
    assert min(recovered[name] for name in ("dual", "estimate", "greedy", "pretrained+search")) > 0.5
    saving = report.saving
    assert saving["couplers"] is None
    assert saving["converters"] + saving["switches"] + saving["gamma"] == pytest.approx(1)
    assert "to the couplers and lines together" in str(report) and "The LP moves the phase shifters" in str(report)


def test_without_couplers_the_searches_rank_lines_alone():
    report = evaluate({}, task(mode="dcc"), episodes=8, costly_only=True, baselines="estimate", lp_budget=4, workers=1)
    score = report.policies["estimate"]
    assert score["recovered"] > 0.5 and score["couplers_open"] > 0
    assert "to the lines." in str(report)


def test_labels_hold_lines_and_come_back_from_their_file(tmp_path):
    make_labels(task(), tmp_path / "labels.npz", episodes=30, focus=True, workers=1)
    labels = load_labels(tmp_path / "labels.npz")
    assert labels.task == task() and labels["action"][:, 2:].any()
    env = labels.task.make()
    for row in np.flatnonzero(labels["action"].any(axis=1)):
        name = labels.task.options["contingencies"][labels["contingency"][row]]
        env.reset(options={"point": int(labels["point"][row]), "contingency": name})
        assert env.step(labels["action"][row])[4]["cost"] == pytest.approx(labels["optimal_cost"][row], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("env", "algo", "settings"),
    [
        ("SoftSplitTopology-v1", "bc", {"episodes": 300, "epochs": 30, "priced": 200}),
        ("SoftSplit-v1", "bc", {"episodes": 300, "epochs": 30, "priced": 200}),
        ("SoftSplitStorm-v0", "value-iteration", {"episodes": 20, "epochs": 2}),
    ],
)
@pytest.mark.parametrize("mode", ["dcc", "ntrdcc-c"])
def test_a_trained_run_opens_lines_and_saves(tmp_path, env, algo, settings, mode):
    run = train(task(env, mode=mode), tmp_path / "run", algo=algo, validation_episodes=10, workers=1, **settings)
    report = evaluate({"run": run}, episodes=10, costly_only=True, baselines=[], workers=1)
    best = max((report.policies[name] for name in report.own), key=lambda score: score["recovered"])
    assert best["recovered"] > 0 and best["couplers_open"] > 0
