"""Combinations of the settings of the preset `strict` on random grids, against enumeration on a model of its own."""

import numpy as np
import pytest
from small_grids import enumerate_optimum, strict_study

from softsplit.oracle import METHODS, Problem, solve, verify

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

#: Their optima switch and move at a price, overload lines, and have bus-bar faults under a fixed γ.
QUICK_SEEDS = [7, 19, 33, 53]


def compare_with_enumeration(seed):
    grid, mode, options = strict_study(seed)
    expected = enumerate_optimum(Problem.define(grid, mode, **options))
    for method in METHODS:
        check_method(grid, mode, options, method, expected)


def check_method(grid, mode, options, method, expected, time_limit=120):
    solution = solve(grid, mode, method=method, gap=1e-6, time_limit=time_limit, workers=1, **options)
    if expected == np.inf:
        assert solution.status == "infeasible", method
        return solution
    assert verify(solution) == [], method
    for step in solution.history:
        assert step.lower_bound is None or step.lower_bound <= expected + 1e-6 * abs(expected), method
        assert step.upper_bound is None or step.upper_bound >= expected - 1e-5 * abs(expected), method
    assert (solution.objective, solution.status) == (pytest.approx(expected, rel=1e-5), "optimal"), method
    return solution


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_every_method_agrees_with_enumeration(seed):
    compare_with_enumeration(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_every_method_agrees_with_enumeration_on_many_grids(seed):
    compare_with_enumeration(seed)
