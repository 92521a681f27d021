import shutil
import signal

import numpy as np
import pytest

from softsplit.cases import InputError, load_case
from softsplit.envs.episodes.points import training_points
from softsplit.oracle import Problem, SolverError, polish, solve, verify
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.linear import Status


def mean_cost(solution):
    return np.mean([action.cost for action in solution.actions.values()])


@pytest.mark.parametrize(
    ("case", "buses", "count"),
    [
        ("case5", [2, 7], 16),
        ("case24", [109, 110, 113, 121, 123, 204, 209, 210, 215, 217, 221], 82),
        ("case39", [2, 9, 10, 13, 14, 16, 18, 23, 24, 26, 29], 47),
        ("case67", [3, 7, 23, 27, 35, 40, 43, 47, 48, 54, 57], 111),
    ],
)
def test_default_substations_and_contingencies(case, buses, count):
    grid = load_case(case)
    problem = Problem.define(grid, "ntr")
    assert (problem.substation_ids, len(problem.contingencies)) == (buses, count)
    assert len(Problem.define(grid).contingencies) == count + grid.n_converter
    assert len(Problem.define(grid, "dcc", contingencies="all").contingencies) == (
        grid.n_branch + grid.n_converter + grid.n_dc_branch
    )


def test_module_outage_rules_are_ordered():
    costs = [
        solve(load_case("case5", load_scale=0.75), module_outage=rule, workers=1).objective
        for rule in ("reallocate", "half", "station")
    ]
    assert costs[0] < costs[1] < costs[2] == pytest.approx(368.125)


def test_no_open_coupler_is_the_mode_without_switching():
    assert solve(
        load_case("case5", load_scale=1.15), "ntrdcc-n", max_open=0, gap=0, workers=1
    ).objective == pytest.approx(6181.456)


def test_a_time_limit_gives_a_checked_plan_and_its_true_gap():
    solution = solve(load_case("case24", "stressed"), "ntr", time_limit=2, workers=1)
    assert solution.status == "time_limit"
    assert solution.gap == pytest.approx(1 - solution.lower_bound / solution.objective)
    assert solution.gap > 0.001
    assert verify(solution) == []


def test_no_plan_in_time_is_no_number():
    solution = solve(load_case("case67"), time_limit=1e-6, workers=1)
    assert (solution.status, solution.objective, solution.gap, solution.actions) == ("time_limit", None, None, {})


@pytest.mark.parametrize(
    ("method", "case", "stage"), [("fast", "case24", "ideal substations"), ("paper", "case5", "subproblems")]
)
def test_ctrl_c_keeps_the_best_plan(method, case, stage):
    handler, sent = signal.getsignal(signal.SIGINT), []

    def interrupt(step):
        if step.stage == stage and step.upper_bound and not sent:
            sent.append(True)
            signal.raise_signal(signal.SIGINT)

    solution = solve(load_case(case, load_scale=1.2), method=method, workers=1, progress=interrupt)
    assert solution.status == "interrupted"
    assert verify(solution) == []
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_seed_and_worker_count_repeat():
    first, second = (solve(load_case("case24"), gap=0.001, workers=2, seed=3) for _ in range(2))
    assert [step.upper_bound for step in first.history] == [step.upper_bound for step in second.history]
    assert sum(step.stage == "local search" for step in first.history) > 1
    assert first.sections == second.sections
    assert np.array_equal(first.plan.gen_mw, second.plan.gen_mw)


def test_a_start_is_taken_up_at_once(solved):
    again = solve(solved.problem.grid, start=solved, workers=1)
    assert again.history[0].upper_bound == pytest.approx(solved.objective)


def test_a_start_may_come_from_another_loading_and_a_weaker_mode():
    weaker = solve(load_case("case5", load_scale=1.15), "ntr", workers=1)
    solution = solve(load_case("case5", load_scale=1.1), "ntrdcc-n", start=weaker, workers=1)
    assert solution.objective == pytest.approx(591)
    assert min(step.upper_bound for step in solution.history if step.stage == "fixed topology") == pytest.approx(591)
    with pytest.raises(InputError, match="plan is for case5"):
        solve(load_case("case39"), start=weaker)


@pytest.mark.parametrize("method", ["fast", "paper", "extensive"])
def test_an_infeasible_study_names_its_cause(method):
    too_much = solve(load_case("case5", load_scale=3), "dcc", method=method, workers=1)
    assert (too_much.status, too_much.unsurvivable) == ("infeasible", ())
    assert "base case" in too_much.cause
    assert "990.0 MW" in too_much.cause
    held = solve(load_case("case5", load_scale=1.2), "scopf", method=method, workers=1)
    assert held.unsurvivable == ("converter:2", "converter:7")


def test_a_failing_master_is_retried_and_then_reported(monkeypatch):
    run, failures = Master._run, [Status.kSolveError] * 2
    monkeypatch.setattr(Master, "_run", lambda self, mixed: failures.pop() if failures else run(self, mixed))
    assert solve(load_case("case5"), "dcc", workers=1).objective == pytest.approx(525)
    monkeypatch.setattr(Master, "_run", lambda self, mixed: Status.kSolveError)
    with pytest.raises(SolverError, match="kSolveError"):
        solve(load_case("case5"), "dcc", workers=1)


def test_a_failure_after_a_plan_is_not_called_optimal(monkeypatch):
    def sabotage(step):
        monkeypatch.setattr(Master, "_run", lambda self, mixed: Status.kUnknown)

    solution = solve(load_case("case5", load_scale=1.2), workers=1, progress=sabotage)
    assert solution.status == "interrupted"
    assert "kUnknown" in solution.cause
    assert verify(solution) == []


def test_a_warm_lp_that_fails_is_solved_cold(solved):
    problem = solved.problem
    outage = problem.contingencies[problem.contingency_index(solved.worst_contingency)]
    dispatcher = Dispatcher(problem, solved.plan.section, solved.plan.injections(problem.grid))
    dispatcher._highs.setOptionValue("simplex_iteration_limit", 0)
    assert dispatcher.solve(outage, solved.actions[outage.name].open).cost == pytest.approx(solved.security_cost)


@pytest.mark.skipif(shutil.which("cbc") is None, reason="needs the solver cbc")
@pytest.mark.parametrize("method", ["paper", "extensive"])
def test_a_second_solver_agrees(method):
    solution = solve(load_case("case5", load_scale=1.1), "ntr", method=method, solver="cbc", gap=1e-5, workers=1)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(591))
    assert (
        solve(load_case("case5", load_scale=1.2), "scopf", method=method, solver="cbc", workers=1).status
        == "infeasible"
    )


def test_polish_keeps_the_objective_and_lowers_the_mean():
    solution = solve(load_case("case39", "stressed"), workers=1)
    polished = polish(solution)
    assert polished.objective == pytest.approx(solution.objective)
    assert (polished.status, polished.lower_bound) == ("optimal", pytest.approx(solution.lower_bound))
    # Optimal plans of this study have means of up to $37,900, whichever of them the solve ends at.
    assert mean_cost(polished) < min(mean_cost(solution), 29_600)
    assert verify(polished) == []


def test_polish_for_other_points_sets_up_substations_that_the_plan_does_not_need():
    solution = solve(load_case("case5"), workers=1)
    assert not solution.plan.section.any()
    polished = polish(solution, points=training_points(solution.problem, 20))
    assert polished.plan.section.any()
    assert (polished.objective, mean_cost(polished)) == pytest.approx((solution.objective, mean_cost(solution)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "ntrdc-c"}, "Did you mean 'ntrdcc-c'"),
        ({"method": "papr"}, "Did you mean 'paper'"),
        ({"contingencies": "line:1-22"}, "Did you mean 'line:1-2'"),
        ({"substations": [2, 77]}, "Did you mean '7'"),
        ({"module_outage": "halve"}, "Did you mean 'half'"),
        ({"timelimit": 3}, "Unknown argument"),
        ({"gap": float("nan")}, "gap must be"),
        ({"gap": 5}, "fraction below 1"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"workers": 0}, "workers must be"),
        ({"max_open": -1}, "max_open must be"),
        ({"shed_price": -1}, "shed_price must be"),
        ({"solver": "cbc"}, "highs only"),
        ({"method": "paper", "solver": "hihgs"}, "Did you mean 'highs'"),
        ({"method": "paper", "solver": "baron"}, "not installed"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(load_case("case5"), **options)
