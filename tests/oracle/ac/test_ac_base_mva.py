"""The same grid on another MVA base has the same verdicts and costs."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from softsplit.cases import load_case
from softsplit.oracle import solve
from softsplit.oracle.ac import check_ac, pypower_case, repair_ac, with_ac_data

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

CASES = ["pglib_opf_case14_ieee", "case5"]


def rebased(grid, base_mva):
    ac = grid.ac
    ratio = base_mva / ac.base_mva
    impedances = {name: getattr(ac, name) * ratio for name in ("resistance_pu", "reactance_pu")}
    shunts = ("charging_pu", "from_g_pu", "from_b_pu", "to_g_pu", "to_b_pu")
    admittances = {name: getattr(ac, name) / ratio for name in shunts}
    dc_resistance_pu = None if grid.dc_resistance_pu is None else grid.dc_resistance_pu * ratio
    return grid.replace(
        ac=ac.replace(base_mva=base_mva, **impedances, **admittances), dc_resistance_pu=dc_resistance_pu
    )


def on_base(solution, base_mva):
    problem = solution.problem
    return dataclasses.replace(solution, problem=problem.replace(grid=rebased(problem.grid, base_mva)))


@cache
def planned(case, contingencies="n-1"):
    return solve(load_case(case), "dcc", contingencies=contingencies, workers=1)


@cache
def checked(case):
    return check_ac(planned(case))


@given(st.sampled_from(CASES), st.floats(-3, 6))
@example("pglib_opf_case14_ieee", 4)
@settings(max_examples=8, derandomize=True, deadline=None)
def test_the_check_does_not_depend_on_the_base(case, exponent):
    check = check_ac(on_base(planned(case), 10.0**exponent))
    assert check.loss_cost == pytest.approx(checked(case).loss_cost, rel=1e-8)
    for state, usual in zip(check.states, checked(case).states, strict=True):
        assert {(found.kind, found.element) for found in state.violations} == {
            (found.kind, found.element) for found in usual.violations
        }
        np.testing.assert_allclose(state.voltage_pu, usual.voltage_pu, atol=1e-8)


def test_the_repair_and_its_export_do_not_depend_on_the_base():
    solution = planned("case5", "line:1-2,line:2-5,line:6-7")
    usual, *others = (repair_ac(on_base(solution, base_mva), workers=1) for base_mva in (100, 0.01, 1e6))
    for other in others:
        assert other.ac.unclean == usual.ac.unclean
        assert other.ac.objective == pytest.approx(usual.ac.objective, rel=1e-7)
        np.testing.assert_allclose(pypower_case(other, "base")["bus"], pypower_case(usual, "base")["bus"], atol=1e-5)


def test_dc_resistances_follow_ac_data_that_are_lent_on_another_base():
    grid = load_case("case5")
    lent = with_ac_data(rebased(grid, 1e4), "case5")
    np.testing.assert_allclose(lent.dc_resistance_pu, grid.dc_resistance_pu)
