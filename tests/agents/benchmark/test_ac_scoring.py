"""`evaluate(..., physics="ac")`: the repairs behind it, and how its figures count states that are not clean."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.agents import Task, evaluate, evaluate_suite
from softsplit.agents.benchmark.reports.ac_costs import AcCosts, Priced
from softsplit.cases import InputError
from softsplit.cli.app import main
from softsplit.oracle.ac import AcChecker, AcPoint
from softsplit.oracle.lp.dispatch import Dispatcher

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning", "ignore::softsplit.agents.ScoreWarning")
BLACKOUT = 1e6
SCORING = {"episodes": 2, "costly_only": True, "baselines": ["do-nothing", "greedy"]}


def priced(dc_cost, action_cost, clean):
    action_cost, clean = np.array(action_cost, float), np.array(clean)
    dc_cost = np.array(dc_cost, float)
    return Priced(dc_cost, 0.9 * dc_cost, action_cost, np.where(clean, action_cost, BLACKOUT), clean)


def costs(closed, policy):
    count = len(closed.clean)
    point_clean = ~np.isnan(closed.action_cost)
    return AcCosts(closed, {"mine": policy}, np.arange(count), point_clean, np.zeros(count), None, 0, True)


@pytest.fixture(scope="module")
def task():
    return Task.define(
        "case5", load_scale=1.2, env="SoftSplitTopology-v1", layout=1, contingencies="line:2-3", short_term_rating=1.2
    )


def test_the_figures_of_a_worked_example():
    # A saving, a loss, an unclean state that looks free, a rescue, and a point that cannot be cleaned.
    closed = priced([100, 100, 100, 100, 100], [120, 100, 80, 50, np.nan], [True, True, True, False, False])
    mine = priced([0, 50, 50, 0, 0], [20, 130, 0, 70, np.nan], [True, True, False, True, False])
    scored = costs(closed, mine)
    score = scored.scores["mine"]
    assert score["survives"] == pytest.approx((100 - 30 + 0) / 200)
    assert score["left_after_cleaning"] == pytest.approx(0.9)
    assert score["survives_if_checked"] == pytest.approx(100 / 200)
    assert score["mean_cost"] == pytest.approx((20 + 130 + BLACKOUT) / 3)
    assert (score["share_clean"], score["dearer"], score["made_unclean"], score["made_clean"]) == (3 / 4, 1, 1, 1)
    assert score["survives_interval"] is None
    keys = ("points_not_cleaned", "episodes_unclean_if_closed", "episodes_compared")
    assert [scored.sample[key] for key in keys] == [1, 1, 3]
    assert "leave out 2 of 5 episodes" in scored.warnings()[0]
    assert scored.columns("mine")["repaired_action_cost"][-1] == ""


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_no_score_gains_when_a_state_turns_unclean_and_the_interval_holds_the_share(seed):
    random = np.random.default_rng(seed)
    closed_cost = random.uniform(100, 1000, 40)
    closed = priced(closed_cost, closed_cost * random.uniform(0.8, 1.2, 40), np.ones(40, bool))
    dc_cost, ac_cost = closed_cost * random.uniform(0, 0.9, 40), closed_cost * random.uniform(0, 1.5, 40)
    before = costs(closed, priced(dc_cost, ac_cost, np.ones(40, bool)))
    after = costs(closed, priced(dc_cost, ac_cost, np.arange(40) != seed % 40)).scores["mine"]
    score = before.scores["mine"]
    assert after["survives"] <= score["survives"] and after["mean_cost"] > score["mean_cost"]
    assert score["survives_interval"][0] < score["survives"] < score["survives_interval"][1]
    assert dataclasses.replace(before, independent=False).scores["mine"]["survives_interval"] is None
    assert AcCosts.joined([before, before]).scores["mine"]["survives"] == pytest.approx(score["survives"])


def test_each_choice_of_couplers_is_repaired_once_from_a_clean_point_and_the_dc_scores_stay(task, monkeypatch):
    repaired = []
    repair = AcPoint.repair

    def noting(point, outage, opened, **options):
        assert point.intact.clean
        repaired.append((point.point.demand_mw.tobytes(), outage.name, opened.tobytes()))
        return repair(point, outage, opened, **options)

    monkeypatch.setattr(AcPoint, "repair", noting)
    report = evaluate((), task, physics="ac", **SCORING)
    monkeypatch.undo()
    assert 2 < len(repaired) == len(set(repaired))
    in_dc = evaluate((), task, **SCORING)
    assert in_dc.repaired is None and "repaired" not in in_dc.policies["greedy"]
    assert report.policies["greedy"]["mean_cost"] == in_dc.policies["greedy"]["mean_cost"]
    assert report.policies["do-nothing"]["repaired"]["mean_saving"] == 0

    best = report.repaired.policies["branch-and-bound"]
    np.testing.assert_allclose(best.dc_cost, report.optimal_cost, atol=0.01)
    env = task.make("test")
    env.reset(options={"index": int(report.index[0])})
    point = AcChecker(env.problem, env.section).cleaned(env.episode.point)
    np.testing.assert_array_equal(point.point.demand_mw, env.episode.point.demand_mw)
    env.step(env.oracle_action("branch-and-bound"))
    at_clean_point = Dispatcher(env.problem, env.section, point.point).solve(env.episode.outage, np.zeros(2, bool))
    assert report.repaired.closed.cleaned_dc_cost[0] == pytest.approx(at_clean_point.cost, abs=0.01)
    again = point.repair(env.episode.outage, env.result.opened, tidy=False)
    assert again.clean and best.ac_cost[0] == pytest.approx(again.cost)
    assert report.repaired.short_term_loading[0] == pytest.approx(
        point.before_action(env.episode.outage).short_term_loading
    )


def test_an_action_that_the_repair_cannot_find_costs_a_blackout(task, monkeypatch):
    repair = AcPoint.repair
    monkeypatch.setattr(
        AcPoint, "repair", lambda point, outage, opened, **more: None if opened.any() else repair(point, outage, **more)
    )
    report = evaluate((), task, physics="ac", **SCORING)
    score = report.policies["branch-and-bound"]["repaired"]
    assert score["made_unclean"] and score["survives"] < 0
    assert score["mean_cost"] > task.problem.shed_price * task.grid.demand_mw.sum() / 4


def test_the_command_gives_the_same_figures_in_the_terminal_json_csv_and_page(tmp_path, capsys):
    study = "--case case5 --load-scale 1.2 --layout 1 --contingencies line:2-3 --voltage-band 0.85,1.15"
    scoring = "--env SoftSplitTopology-v1 --physics ac --episodes 2 --costly-only --baselines do-nothing --workers 1"
    with pytest.raises(SystemExit) as ended:
        main(["evaluate", *study.split(), *scoring.split(), "--out", str(tmp_path)])
    assert ended.value.code == 0
    summary = json.loads((tmp_path / "scores.json").read_text())
    assert summary["physics"] == "ac" and summary["repaired"]["episodes_compared"] == 2
    survives = summary["policies"]["branch-and-bound"]["repaired"]["survives"]
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert f"{survives:.3f}" in text and "No AC optimum is known" in text
    with open(tmp_path / "episodes.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "branch-and-bound"]

    def saving(closed, own):
        return sum(float(row[closed]) - float(row[own]) for row in rows)

    in_ac = saving("repaired_closed_cost", "repaired_cost")
    assert in_ac / saving("closed_dc_cost", "couplers_dc_cost") == pytest.approx(survives)


def test_bad_input_names_its_remedy(task):
    with pytest.raises(InputError, match="dc, ac"):
        evaluate((), task, physics="acdc")
    with pytest.raises(InputError, match="a storm has several"):
        evaluate((), Task.define("case39", "stressed", env="SoftSplitStorm-v0"), physics="ac")


@pytest.mark.slow
def test_workers_change_no_figure(task):
    alone, shared = (evaluate((), task, physics="ac", workers=workers, **SCORING).repaired for workers in (1, 2))
    assert alone.scores == shared.scores


@pytest.mark.slow
def test_a_suite_is_scored_in_ac():
    case = "pglib_opf_case118_ieee"
    scored = evaluate_suite((), "large-v1", cases=[case], episodes=3, baselines=["do-nothing"], physics="ac")
    of_grid = scored.reports[case].policies["best-known"]["repaired"]
    assert of_grid["survives"] is not None
    assert scored.summary()["policies"]["best-known"]["repaired"]["survives"] == of_grid["survives"]
    assert "survives in AC" in str(scored)
