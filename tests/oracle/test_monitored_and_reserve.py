"""Monitored branches and a reserve for each unit, against enumeration and against studies that say the same."""

import json

import numpy as np
import pytest
from small_grids import enumerate_optimum, study_with_own_lists

from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.cases.names import branch_names, generator_names
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.oracle import METHODS, Problem, Solution, solve, verify
from softsplit.oracle.ac import check_ac
from softsplit.oracle.auditing.looser_limits import looser_limits
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.explaining.summary import Summary
from softsplit.oracle.explaining.unmonitored import unmonitored_overloads
from softsplit.oracle.lp.factory import ENGINE_VARIABLE
from softsplit.views.page.plan import plan_page

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
slow = pytest.mark.slow
GRID = load_case("case5", load_scale=1.2)
MONITORED = "all,-line:1-3,-line:4-5,-line:7-10"
RESERVE = {"gen:1": {"mw": 6, "price": 30}, "gen:2": 9, "gen:6": (500, 250)}


def optimum(grid, mode, **options):
    solution = solve(grid, mode, gap=1e-6, workers=1, **options)
    assert solution.status in ("optimal", "infeasible")
    assert solution.plan is None or verify(solution) == []
    return np.inf if solution.plan is None else solution.objective


def without_ratings(grid, monitored):
    is_kept = Problem.define(grid, monitored=monitored).is_monitored
    return grid.replace(rating_mw=np.where(is_kept, grid.rating_mw, np.inf))


def with_settings(solution, **changes):
    data = json.loads(json.dumps(solution.to_dict()))
    data["settings"] |= changes
    return Solution.from_dict(data)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=() if seed in (2, 3, 6) else slow) for seed in range(1, 60)])
def test_every_method_and_engine_agrees_with_enumeration(seed, monkeypatch):
    grid, mode, options = study_with_own_lists(seed)
    expected = pytest.approx(enumerate_optimum(Problem.define(grid, mode, **options)), rel=1e-5, abs=0.01)
    for method in METHODS:
        assert optimum(grid, mode, method=method, **options) == expected, method
    monkeypatch.setenv(ENGINE_VARIABLE, "highs")
    assert optimum(grid, mode, **options) == expected


@pytest.mark.parametrize(
    ("case", "mode", "options"),
    [
        ("case5", "ntrdcc-c", {}),
        ("case5", "dcc", {"objective": "sum", "short_term_rating": 1.05, "switchable_lines": "line:2-3"}),
        pytest.param("case5", "ntrdcc-n", {"contingencies": "n-1,busbars", "reserve": 0.2}, marks=slow),
        pytest.param("case39", "dcc", {"preset": "strict"}, marks=slow),
    ],
)
def test_an_unmonitored_branch_is_one_without_a_rating(case, mode, options):
    grid = load_case(case, load_scale=1.2 if case == "case5" else 1.0)
    monitored = ["line:1-2", "line:7-8", "line:7-9"] if case == "case5" else branch_names(grid)[1::2]
    cost = optimum(grid, mode, monitored=monitored, **options)
    assert cost == pytest.approx(optimum(without_ratings(grid, monitored), mode, **options), rel=1e-5)
    assert cost < optimum(grid, mode, **options) - 1


@pytest.mark.parametrize("objective", ["worst", "sum"])
def test_a_table_of_reserves_can_say_what_a_share_says(objective):
    table = {name: (0.1 * mw, 40) for name, mw in zip(generator_names(GRID), GRID.gen_max_mw, strict=True)}
    options = {"contingencies": "n-1,generators", "objective": objective}
    by_share = optimum(GRID, "dcc", reserve=0.1, reserve_price=40, **options)
    assert optimum(GRID, "dcc", reserve=table, **options) == pytest.approx(by_share, rel=1e-6)
    assert by_share < optimum(GRID, "dcc", **options) - 1


@pytest.mark.parametrize("env_id", ["SoftSplitTopology-v0", "SoftSplitTopology-v1", "SoftSplit-v0", "SoftSplit-v1"])
def test_episodes_are_those_of_the_equivalent_study(env_id):
    def episodes(grid, **settings):
        env = ALL_ENVIRONMENTS[env_id](grid, layout=1, contingencies="n-1,generators", **settings)
        env.action_space.seed(0)
        for seed in range(6):
            env.reset(seed=seed)
            observation, *_, info = env.step(env.action_space.sample())
            assert observation in env.observation_space
            yield info["cost"]

    table = {name: (0.1 * mw, 40) for name, mw in zip(generator_names(GRID), GRID.gen_max_mw, strict=True)}
    steady = {"variation": {"availability": (1, 1)}}  # or else a share would follow the capacity
    costs = list(episodes(GRID, monitored=MONITORED, reserve=table, **steady))
    unrated = without_ratings(GRID, MONITORED)
    assert costs == pytest.approx(list(episodes(unrated, reserve=0.1, reserve_price=40, **steady)), abs=1e-3)
    assert costs != pytest.approx(list(episodes(GRID, reserve=table, **steady)), abs=1e-3)


@pytest.fixture(scope="module")
def plan():
    options = {"contingencies": "n-1,generators", "objective": "sum", "short_term_rating": 1.05}
    return solve(GRID, "dcc", monitored=MONITORED, reserve=RESERVE, workers=1, **options)


def test_the_other_overloads_are_listed_at_the_flows_of_the_verifier(plan):
    audit = Audit(plan)
    states = [(None, audit.base_state(), 1.0)] + [
        (each, plan.actions[each.name], 1.0) for each in plan.problem.contingencies
    ]
    highest = np.max([np.abs(audit.power_flow(*state[:2])[0]) for state in states], axis=0) / GRID.rating_mw
    expected = {name: loading for name, loading in zip(branch_names(GRID), highest, strict=True) if loading > 1.001}
    listed = unmonitored_overloads(with_settings(plan, short_term_rating=None))
    assert expected and {each.branch: each.loading for each in listed} == pytest.approx(expected, rel=1e-3)

    assert set(plan.verdict.unmonitored_overloads) >= set(expected)
    assert Summary(plan).to_dict()["unmonitored_overloads"][0]["branch"] == plan.verdict.unmonitored_overloads[0]
    assert "Overloads of branches that are not monitored" in plan_page(plan)
    (note,) = [limit.text for limit in looser_limits(plan) if limit.limit == "monitored"]
    assert "3 branches" in note and all(name in note for name in expected)


def test_the_verifier_reads_both_settings(plan):
    def faults(**changes):
        return " ".join(violation.message for violation in verify(with_settings(plan, **changes)))

    assert faults() == ""
    assert "flow" in faults(monitored="all")
    assert "gen:6: reserve" in faults(reserve={"gen:1": (6, 30), "gen:2": 9})
    assert "cost" in faults(reserve=RESERVE | {"gen:6": (500, 251)})


def test_a_file_cannot_hide_an_overload(plan, tmp_path):
    data = plan.to_dict()
    data["summary"]["unmonitored_overloads"] = []
    (tmp_path / "plan.json").write_text(json.dumps(data))
    assert "unmonitored_overloads should list" in verify(tmp_path / "plan.json")[0].message


def test_the_ac_check_lists_an_overload_that_it_does_not_count(plan):
    check, strictly = check_ac(plan), check_ac(with_settings(plan, monitored="all"))
    assert check.unmonitored_overloads
    for state, strict in zip(check.states, strictly.states, strict=True):
        assert {*state.violations, *state.unmonitored} == set(strict.violations)
        assert {each.element for each in state.unmonitored} <= {"line:1-3", "line:4-5", "line:7-10"}
        assert not set(state.unmonitored) & set(state.violations)


@slow
def test_the_ac_repair_keeps_to_both_settings():
    options = {"contingencies": "n-1,generators", "objective": "sum", "reserve": RESERVE, "ac": True, "workers": 1}
    solution = solve(GRID, "dcc", monitored=MONITORED, **options)
    assert verify(solution, ac=True) == []
    assert any(action.reserve_mw.any() for action in solution.ac.actions.values())
    unrated = solve(without_ratings(GRID, MONITORED), "dcc", **options)
    assert solution.ac.objective == pytest.approx(unrated.ac.objective, rel=1e-6)


def test_settings_that_change_nothing_are_not_kept():
    plain = Problem.define(GRID)
    for settings in ({"monitored": "all"}, {"monitored": branch_names(GRID)}, {"reserve": {"gen:1": 0}}):
        assert Problem.define(GRID, **settings).settings() == plain.settings()
    assert np.isinf(Problem.define(GRID, monitored="none", emergency_rating=1.2).emergency_rating_mw).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monitored": "gen:1"}, "gen:1 is none"),
        ({"monitored": "line:1-99"}, "monitored: .*line:1-99"),
        ({"monitored": "-line:1-2"}, "Write all,-line:1-2"),
        ({"monitored": ""}, "is empty"),
        ({"reserve": {"gen:3": 5}}, "reserve: .*gen:3"),
        ({"reserve": {"gen:1": 5, "1": 6}}, "gen:1 twice"),
        ({"reserve": {"gen:1": -5}}, "reserve of gen:1"),
        ({"reserve": {"gen:1": {"MW": 5}}}, "reserve of gen:1 is its MW"),
        ({"reserve": {"gen:1": (5, 1e12)}}, "Too high"),
        ({"reserve": "much"}, "neither a number nor a file"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Problem.define(GRID, **settings)


def test_a_unit_that_can_consume_gives_no_reserve():
    with pytest.warns(CaseWarning, match="leaves out gen:1"):
        problem = Problem.define(GRID.replace(gen_min_mw=[-5, 0, 0, 0]), reserve={"gen:1": 5, "gen:2": 5})
    assert problem.rising_units.tolist() == [1]


def test_an_unmonitored_series_capacitor_has_no_big_m():
    grid = GRID.replace(susceptance_mw=GRID.susceptance_mw * np.where(np.arange(GRID.n_branch), 1, -10))
    with pytest.raises(InputError, match="line:1-2 has a negative reactance and is not monitored"):
        _ = Problem.define(grid, monitored="all,-line:1-2").flow_bound_mw
