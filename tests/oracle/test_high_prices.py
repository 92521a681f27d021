"""A prohibitive price gives the right result, or is refused by name."""

import dataclasses

import gymnasium
import pytest

import softsplit.envs  # noqa: F401
from softsplit.cases import InputError, load_case
from softsplit.oracle import Problem, load_solution, solve, verify
from softsplit.oracle.explaining.high_prices import naming_high_prices
from softsplit.oracle.model.settings import PRICES, RELIABLE_PRICE

pytestmark = pytest.mark.filterwarnings(
    "ignore::softsplit.cases.CaseWarning", "ignore:The solver may fail at so high a price"
)


@pytest.mark.parametrize(
    ("mode", "name", "price", "options"),
    [
        ("dcc", "shed_price", 1e9, {}),  # HiGHS 1.15 calls a master infeasible
        ("dcc", "curtail_price", 1e12, {}),
        ("dcc", "redispatch_price", 1e9, {"reserve": 0.2}),
        ("ntrdcc-n", "shed_price", 1e11, {}),  # it proves a plan optimal that costs over twice the optimum
        pytest.param(  # it calls the study infeasible
            "ntrdcc-c", "shed_price", 1e9, {"method": "extensive", "substations": [2]}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_price_that_troubles_the_solver_is_solved_or_named(mode, name, price, options):
    grid = load_case("case5", load_scale=1.2)
    try:
        solution = solve(grid, mode, workers=1, **options, **{name: price})
    except InputError as error:
        assert f"{name} = {price:g}. Give at most 1e+08" in str(error)
    else:
        reliable = solve(grid, mode, workers=1, **options | {"method": "fast", name: RELIABLE_PRICE})
        assert solution.objective == pytest.approx(reliable.objective * price / RELIABLE_PRICE, rel=2e-3)


def test_a_high_price_that_the_solver_manages_is_solved():
    with pytest.warns(UserWarning, match="may fail at so high a price: shed_price = 1e\\+12"):
        solution = solve(load_case("case5"), "dcc", shed_price=1e12, workers=1)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(525, abs=0.5))
    assert solve(load_case("case5", load_scale=1.2), "ntr", shed_price=1e12, workers=1).status == "infeasible"


@pytest.mark.parametrize("name", PRICES)
def test_a_price_beyond_any_solver_is_refused_in_a_new_study(name):
    with pytest.raises(InputError, match=f"{name} = 1e\\+15. Give at most"):
        Problem.define(load_case("case5"), **{name: 1e15})
    with pytest.raises(InputError, match=name):
        gymnasium.make("SoftSplit-v0", case="case5", **{name: 1e15})


def test_a_stored_plan_opens_at_such_a_price(tmp_path):
    solution = solve(load_case("case5"), "dcc", workers=1)
    dataclasses.replace(solution, problem=solution.problem.replace(reserve_price=1e15)).save(tmp_path / "plan.json")
    assert load_solution(tmp_path / "plan.json").problem.reserve_price == 1e15
    assert verify(tmp_path / "plan.json") == []


def test_a_bound_that_is_not_confirmed_is_not_given(tmp_path):
    solution = solve(load_case("case5"), "dcc", workers=1)
    problem = solution.problem.replace(shed_price=1e9)
    for statuses in (["time_limit"], ["optimal", "time_limit"]):
        answers = (dataclasses.replace(solution, problem=problem, status=status) for status in statuses)
        result = naming_high_prices(lambda *_, answers=answers, **__: next(answers))(problem, None, None)
        result.save(tmp_path / f"{len(statuses)}.json")
        assert (result.status, result.lower_bound, result.gap) == ("time_limit", None, None)
        assert verify(tmp_path / f"{len(statuses)}.json") == []
