import dataclasses
import json

import numpy as np
import pytest

from softsplit.agents import SUITES, evaluate, evaluate_suite
from softsplit.agents.benchmark import suite_scoring
from softsplit.agents.benchmark.suites import DATA_FOLDER, load_suite_data, load_suite_parts
from softsplit.cases import InputError

GRIDS = list(dict.fromkeys(grid for grids in SUITES.values() for grid in grids if grid.generation == 1))
CASE118 = "pglib_opf_case118_ieee"


def test_the_shipped_files_are_whole_and_in_order():
    assert {path.name for path in DATA_FOLDER.iterdir()} == {grid.file_name for grid in GRIDS}
    for grid in GRIDS:
        known = load_suite_data(grid).known
        assert list(known) == sorted(known)
        assert all(0 <= item.lower_bound <= item.best_cost <= item.do_nothing_cost for item in known.values())
        assert any(item.best_cost < 0.9 * item.do_nothing_cost for item in known.values())


def test_the_small_suite_is_the_first_test_episodes_with_their_optima():
    shipped = evaluate_suite((), "small-v1", episodes=25, baselines=())
    assert list(shipped.reports) == ["case24", "case39", "case67"]
    for report in shipped.reports.values():
        live = evaluate((), report.task, episodes=25, baselines=())
        assert report.optimal_cost == pytest.approx(live.optimal_cost, abs=0.01)
        assert (report.contingency, report.sample["share_proven"]) == (live.contingency, 1)


def test_a_large_suite_scores_against_the_shipped_costs_and_bounds(tmp_path):
    scored = evaluate_suite((), "large-double", cases=[CASE118], episodes=8, baselines=["dual:4"])
    report = scored.reports[CASE118]
    known = list(load_suite_data(SUITES["large-double"][0]).known.values())[:8]
    assert all("+" in name for name in report.contingency)
    assert report.lower_bound == pytest.approx([item.lower_bound for item in known], abs=0.01)
    assert report.optimal_cost == pytest.approx([item.best_cost for item in known], abs=0.01)
    assert report.policies["best-known"]["latency_ms"] is None
    scored.save(tmp_path)
    summary = json.loads((tmp_path / "scores.json").read_text())
    assert (summary["suite"], summary["complete"]) == ("large-double-v1", False)
    assert summary["policies"]["dual:4"]["recovered"] == report.policies["dual:4"]["recovered"]
    assert summary["cases"][CASE118] == json.loads((tmp_path / CASE118 / "scores.json").read_text())


def changed_data(monkeypatch, change):
    def load(*arguments):
        [data] = load_suite_parts(*arguments)
        return [dataclasses.replace(data, known={index: change(item) for index, item in data.known.items()})]

    monkeypatch.setattr(suite_scoring, "load_suite_parts", load)


@pytest.mark.parametrize("cost", ["do_nothing_cost", "best_cost"])
def test_an_installation_with_other_episodes_gets_no_score(monkeypatch, cost):
    changed_data(monkeypatch, lambda item: dataclasses.replace(item, **{cost: 1.01 * getattr(item, cost) + 2}))
    with pytest.raises(InputError, match="does not reproduce the suite"):
        evaluate_suite((), "large", cases=[CASE118], episodes=1, baselines=())


@pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")
def test_beating_a_shipped_cost_is_reported(monkeypatch):
    changed_data(monkeypatch, lambda item: dataclasses.replace(item, best_cost=item.do_nothing_cost, open_buses=()))
    scored = evaluate_suite((), "large", cases=[CASE118], episodes=6, baselines=["dual"])
    cost, nothing = scored.reports[CASE118].episodes["dual"][:, :2].T
    assert scored.policies["dual"]["beats_best_known"] == np.sum(cost < nothing * 0.9999 - 1) > 0


def test_a_run_for_another_grid_is_refused(cloned):
    with pytest.raises(InputError, match="cloned fits no grid of the suite small-v1"):
        evaluate_suite([cloned], "small")


@pytest.mark.slow
@pytest.mark.parametrize("suite", SUITES)
def test_every_shipped_episode_is_reproduced_and_no_worse_than_the_dual_baseline(suite):
    scored = evaluate_suite((), suite, baselines=["dual:2"])
    assert scored.complete
    assert scored.policies["dual:2"]["beats_best_known"] == 0
