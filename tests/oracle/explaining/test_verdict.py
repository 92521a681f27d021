"""The verdict, the parts of a comparison, and explanations under the settings of the preset `strict`."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from small_grids import random_grid, seeds

from softsplit.cases import load_case
from softsplit.cli.briefing import show_solution
from softsplit.oracle import Problem, explain, load_solution, solve, verify
from softsplit.oracle.explaining.comparison import plain_opf
from softsplit.oracle.explaining.summary import Summary
from softsplit.oracle.model.assumptions import assumptions

GRID = load_case("case5", load_scale=1.2)
KEYS = ["shed_mw", "shedding", "peak_loading", "above_short_term", "most_open", "moved"]


@cache
def strict():
    return solve(GRID, preset="strict", short_term_rating=1.05, compare=True, gap=0.05, workers=1)


def with_busbars(grid, **sections):
    return grid.replace(coupler_name=np.array(["K" if bus in (2, 7) else "" for bus in grid.bus_id]), **sections)


@settings(max_examples=10)
@given(seeds)
def test_the_verdict_has_the_flows_of_the_reasons(seed):
    study = {"contingencies": "all,generators", "reserve": 0.2, "short_term_rating": 1.1}
    solution = solve(random_grid(seed), "dcc", **study, workers=1)
    assume(solution.plan is not None)
    loadings = {
        name: max((each.loading for each in reason.overloads if each.name.startswith("line")), default=0.0)
        for name, reason in explain(solution).reasons.items()
    }
    verdict = solution.verdict
    assert set(verdict.above_short_term) == {name for name, loading in loadings.items() if loading > 1.1 + 1e-6}
    assert max(verdict.peak_loading, 1.0) == pytest.approx(max([*loadings.values(), 1.0]))
    assert verdict.shed_mw == pytest.approx(sum(action.shed_mw for action in solution.actions.values()), abs=1e-3)


def test_the_json_and_the_file_have_one_summary_that_follows_from_the_plan(tmp_path):
    solution = strict()
    solution.save(tmp_path / "plan.json")
    stored = json.loads((tmp_path / "plan.json").read_text())
    summary = Summary(solution).to_dict()["summary"]
    assert list(summary) == KEYS and summary == stored["summary"] == stored["comparison"]["study"]["summary"]
    assert summary["most_open"] == max(len(action["open"]) for action in stored["actions"]) > 0
    on_section_2 = sum(side == 2 for bus in stored["plan"]["sections"].values() for side in bus.values())
    assert summary["moved"] == on_section_2 == stored["move_cost"] / 100 > 0
    assert summary["shedding"] == sum(bool(action["load_cut_mw"]) for action in stored["actions"])
    assert load_solution(tmp_path / "plan.json").comparison == solution.comparison
    assert verify(tmp_path / "plan.json") == []


def test_the_verdict_comes_first_and_a_score_is_not_called_money(capsys):
    solution = strict()
    show_solution(solution, top=30)
    lines = capsys.readouterr().out.splitlines()
    text = " ".join(" ".join(lines).split())
    assert lines[1].split()[:3] == ["load", "shed", f"{solution.verdict.shed_mw:.1f}"]
    assert "a score and not money" in text and f"${solution.objective:,.0f}" not in text
    assert f"lowers the score by {solution.comparison.saving:,.0f}" in text
    assert "of which $100.00 for 1 switching" in text and "leaves out 4 bus-bar faults" in text
    assert not any(words in text for words in ("is set by", "--contingencies", "saves $", "Γ"))
    assert sum(cost for _, cost in Summary(solution).cost_parts) == pytest.approx(solution.objective)


def test_the_sum_is_explained_by_its_weighted_terms():
    names = [outage.name for outage in Problem.define(GRID, "dcc").contingencies]
    weights = dict.fromkeys(names, 0.001) | {"line:7-10": 0.0, "converter:2": 0.002}
    solution = solve(GRID, "dcc", objective="sum", weight=weights, compare=True, workers=1)
    terms = {name: weights[name] * action.cost for name, action in solution.actions.items()}
    cause = explain(solution).security
    assert [terms[name] for name in cause.contingencies] == pytest.approx(sorted(terms.values())[:-4:-1], abs=0.01)
    shed_cost = sum(1000 * weights[name] * action.shed_mw for name, action in solution.actions.items())
    assert f"${shed_cost:,.2f} for shedding" in cause.text and cause.flag is None
    assert solution.comparison.opf.objective == pytest.approx(solve(GRID, "dcc", contingencies="none").objective)
    assert plain_opf(solution.problem).settings().keys() == Problem.define(GRID).settings().keys()


def test_a_busbar_fault_says_what_it_loses_and_costs_what_strict_lists():
    sections = {"gen_section": np.array([0, 1, 0, 0]), "from_section": (GRID.branch_to == 3).astype(int)}
    sections["from_section"][GRID.branch_from != 1] = 0
    study = {"preset": "strict", "sections": "file", "max_open": 0, "workers": 1}
    grid = with_busbars(GRID, **sections)
    solution = solve(grid, contingencies="busbars", **study)
    reasons = explain(solution).reasons
    assert reasons["busbar:2/2"].takes_out == ("line:2-4", "gen:2", "converter:2/2")
    assert "the load at bus 2 drops 24.0 MW" in reasons["busbar:2/1"].text
    assert solution.left_out == ()
    listed = {outage.contingency: outage for outage in solve(grid, **study).left_out}
    assert set(listed) == set(solution.actions) and listed["busbar:2/1"].shed_mw >= 24
    assert solve(GRID, "dcc", preset="strict", workers=1).left_out == ()


def test_the_moves_lead_from_the_files_schedule_and_sections_to_the_plan():
    grid = with_busbars(GRID, gen_section=np.array([0, 1, 0, 1]))
    solution = solve(grid, compare=True, workers=1)
    steps = Summary(solution).to_dict()["from_schedule"]
    moves = {step["element"]: (step["before"], step["after"]) for step in steps if step["verb"] == "move"}
    assert moves["gen:2"] == (grid.ac.gen_mw[1], solution.plan.gen_mw[1])
    assert moves["converter:2"] == (grid.ac.converter_mw[0], solution.plan.setpoint_mw[0])
    assert sum(step["verb"] == "reconnect" for step in steps) == solution.verdict.moved > 0
    assert solution.comparison.without_switching.summary.moved == 0
    assert solve(grid, max_open=0, workers=1).verdict.moved == 0


@pytest.mark.parametrize("objective", ["worst", "sum"])
def test_a_busbar_fault_that_no_plan_survives_is_named(objective):
    must_run = GRID.replace(converter_min_mw=np.array([-100.0, 10.0]), converter_max_mw=np.array([-10.0, 100.0]))
    solution = solve(must_run, "ntr", contingencies="line:1-2,busbar:2", objective=objective, time_limit=60, workers=1)
    assert solution.unsurvivable == ("busbar:2/1", "busbar:2/2") and "all of" in solution.cause
    assert solution.summary()["summary"] is None


@pytest.mark.slow
def test_a_reference_method_ends_no_dearer_than_its_baseline():
    study = {"contingencies": "line:1-2,line:7-10", "substations": [2], "gap": 0.99, "workers": 1}
    solution = solve(GRID, "ntrdcc-n", method="paper", compare=True, **study)
    assert solution.comparison.saving >= -1e-3 and verify(solution) == []


def test_a_start_keeps_all_its_costs_when_there_is_no_time_to_search():
    earlier = strict()
    solution = solve(GRID, preset="strict", short_term_rating=1.05, start=earlier, time_limit=1e-6, workers=1)
    assert solution.objective <= earlier.objective + 1e-3 and solution.move_cost > 0
    assert verify(solution) == []


def test_only_what_bears_on_the_study_is_named_as_assumed():
    assert assumptions(Problem.define(GRID, "dcc")) == ()
    without_rate_c = GRID.replace(rating_c_mw=np.zeros(GRID.n_branch))
    named = "; ".join(assumptions(Problem.define(without_rate_c, preset="strict")))
    for words in ("a coupler at 2 buses", "γ fixed at 0.5", "1.5 × rateA", "rateC on 14 branches", "reserve of 20%"):
        assert words in named
    assert "coupler" not in "; ".join(assumptions(Problem.define(with_busbars(GRID))))
