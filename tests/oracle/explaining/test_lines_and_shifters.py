"""What is said of a study with switchable lines or phase shifters."""

import shlex

import numpy as np
import pytest

from softsplit.cases import InputError, load_case
from softsplit.cli.briefing import show_solution
from softsplit.legacy.closed import ClosedDispatcher
from softsplit.legacy.descent import Descent
from softsplit.oracle import Problem, explain, solve
from softsplit.oracle.auditing.looser_limits import looser_limits
from softsplit.oracle.explaining.base_case import base_case_cause
from softsplit.oracle.explaining.summary import Summary

LINES = {"switchable_lines": "line:1-2,line:3-4,line:8-9"}
SHIFTERS = {"phase_shifters": "line:2-5,line:7-10", "max_shift_deg": 1}
OUTAGES = "line:1-2,line:2-3,line:2-4,line:2-5,line:7-8"


def solved(mode, contingencies=OUTAGES, **settings):
    return solve(load_case("case5", load_scale=1.2), mode, contingencies=contingencies, workers=1, **settings)


def printed(solution, capsys):
    show_solution(solution, top=0)
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("settings", "named"),
    [(LINES, "Switchable lines"), (SHIFTERS, "Phase shifts"), (LINES | SHIFTERS, "Line switching and phase shifts")],
)
def test_splitting_is_measured_against_the_actions_that_are_on(settings, named, capsys):
    solution = solved("ntr", compare=True, **settings)
    closed, unsplit = solution.comparison.without_switching.objective, solution.comparison.without_splitting.objective
    text = printed(solution, capsys)
    assert f"without splitting ${unsplit:,.2f}" in text
    assert f"{named} save ${closed - unsplit:,.0f} by themselves" in text
    assert ("keep the case's phase shifts" in text) == ("phase_shifters" in settings)


@pytest.mark.parametrize(("settings", "named"), [(LINES, "Line switching"), (SHIFTERS, "Phase shifting")])
def test_a_study_without_couplers_is_credited_with_its_own_actions(settings, named, capsys):
    solution = solved("dcc", compare=True, **settings)
    saving = solution.comparison.without_switching.objective - solution.objective
    text = printed(solution, capsys)
    assert saving > 1 and f"{named} saves ${saving:,.0f}" in text
    assert "Splitting" not in text and "without splitting" not in text and "cannot show a saving" not in text


def test_a_study_with_lines_and_no_substation_is_not_one_without_switching():
    (note,) = explain(solved("ntr", substations=[], **LINES)).notes
    assert "a study without splitting" in note


def test_the_schedule_and_the_sum_name_phase_shifters():
    solution = solved("dcc", objective="sum", phase_shifters="line:2-3,line:7-8")
    summary = Summary(solution)
    n_preset = (np.abs(solution.plan.shift_deg) > 0.005).sum()
    assert f"moves {n_preset} phase shifter" in summary.from_schedule and "reconnects" not in summary.from_schedule
    moved_deg = sum(np.abs(action.shift_deg - solution.plan.shift_deg).sum() for action in solution.actions.values())
    assert f"${moved_deg:,.2f} for moving phase shifters" in summary.explanation.security.text


def test_the_suggested_flag_drops_outages_and_no_switchable_line():
    solution = solved("dcc", **LINES, **SHIFTERS)
    security = explain(solution).security
    assert "no switching of the study's lines" in security.text
    again = solved("dcc", shlex.split(security.flag)[1], **LINES, **SHIFTERS)
    assert set(again.actions) == set(solution.actions) - set(security.beyond_switching)
    assert again.problem.switches == solution.problem.switches


def test_the_cause_of_an_infeasible_base_case_allows_for_the_shifts():
    grid = load_case("case5", rating_scale=0.6)

    def unserved_mw(**settings):
        cause = base_case_cause(Problem.define(grid, "dcc", **settings))
        return float(cause.partition(" MW of load")[0].split()[-1])

    assert unserved_mw(**SHIFTERS) < unserved_mw() - 1


def test_looser_limits_name_the_lines_and_the_range():
    solution = solved("dcc", max_angle_rad=2, **LINES, **SHIFTERS)
    texts = {limit.limit: limit.text for limit in looser_limits(solution)}
    assert "may open line:1-2, line:3-4 and line:8-9" in texts["switchable_lines"]
    assert "line:2-5 and line:7-10 may take any value up to 1°" in texts["phase_shifters"]
    assert "coupler or line" in texts["max_angle_rad"]


def test_looser_limits_name_a_range_that_the_case_lacks():
    grid = load_case("case5")
    range_deg = np.full((grid.n_branch, 2), np.nan)
    range_deg[0] = [-2, 2]
    regulated = grid.replace(shift_range_deg=range_deg)
    solution = solve(regulated, "dcc", contingencies="none", phase_shifters="file", workers=1)
    for case, is_wider in ((regulated, False), (grid, True), (grid.replace(shift_range_deg=range_deg / 2), True)):
        assert ("shift_range_deg" in [limit.limit for limit in looser_limits(solution, case=case)]) == is_wider


def test_released_mechanisms_refuse_what_they_do_not_model():
    solution = solved("dcc", **LINES, **SHIFTERS)
    problem = solution.problem
    with pytest.raises(InputError, match="does not model phase_shifters"):
        ClosedDispatcher(problem, solution.plan.injections(problem.grid))
    with pytest.raises(InputError, match="does not model switchable_lines"):
        Descent(problem, solution.as_candidate(), [], np.random.default_rng(0))
