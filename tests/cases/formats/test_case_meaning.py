"""A loaded grid means what its source means."""

import warnings

import numpy as np
import pytest
from case_samples import AC, HYBRID, dc_opf, edited, load_quietly, load_text

from softsplit.cases import CaseWarning, load_case
from softsplit.cases.builtin import pglib_cases
from softsplit.cases.formats.matpower.m_file import parse_m_file
from softsplit.oracle import solve, verify


def test_sample(tmp_path):
    grid = load_text(tmp_path, HYBRID)
    assert grid.name == "sample"
    assert grid.bus_id.tolist() == [10, 7, 30]
    assert grid.load_mw.tolist() == [0, 90.5, 60]
    assert grid.gen_bus.tolist() == [0, 2]
    assert grid.susceptance_mw.tolist() == [1000, 500, 400]
    assert grid.converter_bus.tolist() == [0, 1]
    assert dc_opf(grid) == pytest.approx(145.5 * 10 + 5 * 30 + 4)


def test_branch_and_bus_details(tmp_path):
    changes = ("0.1 0 80 0 0 0 0", "0.1 0 0 0 0 1.25 -9", "0.2 0 70", "-0.2 0 Inf", "2 60 0 0", "2 -60 0 3")
    grid = load_text(tmp_path, edited(*changes, "150 5", "-5 -150"))
    assert grid.susceptance_mw.tolist() == [800, -500, 400]
    assert grid.shift_rad[0] == pytest.approx(-np.pi / 20)
    assert grid.rating_mw.tolist() == [np.inf, np.inf, 60]
    assert (grid.load_mw[2], grid.shunt_mw[2]) == (-60, 3)
    assert (grid.gen_min_mw[1], grid.gen_max_mw[1]) == (-150, -5)


def test_out_of_service_rows_keep_the_ids_and_costs_of_the_rest(tmp_path):
    changes = ("100 1 200 0", "100 0 NaN 0", "0.1 0 80 0 0 0 0 1", "0 0 80 0 0 0 0 0", "1 10 1", "1 10 0")
    grid = load_text(tmp_path, edited(*changes, "1 2 45 1", "1 9 45 0"))
    assert (grid.gen_id.tolist(), grid.segment_slope.tolist()) == ([2], [30])
    assert (grid.branch_id.tolist(), grid.converter_id.tolist(), grid.n_dc_branch) == ([2, 3], [2], 0)
    assert grid.notes == ()


def test_isolated_bus_takes_its_elements_along(tmp_path):
    grid = load_text(tmp_path, edited("10 3 0", "10 4 0"))
    assert grid.bus_id.tolist() == [7, 30]
    assert (grid.gen_bus.tolist(), grid.converter_bus.tolist()) == ([1], [0])
    assert (grid.branch_id.tolist(), grid.branch_from.tolist(), grid.branch_to.tolist()) == ([2], [0], [1])
    assert "4 element(s)" in grid.notes[0]


def test_converter_limits_bound_the_power_drawn_and_pdc_is_a_load(tmp_path):
    grid = load_text(tmp_path, edited("50 -50", "50 10", "  2 0;", "  2 20;"))
    assert (grid.converter_min_mw[0], grid.converter_max_mw[0]) == (-50, -10)
    assert dc_opf(grid) == pytest.approx(165.5 * 10 + 5 * 30 + 4)


def test_dcline_is_a_converter_pair_after_the_cases_own(tmp_path):
    lines = "mpc.dcline = [10 7 0 0 0 0 0 1 1 0 9; 10 30 1 0 0 0 0 1 1 10 25];"
    grid = load_text(tmp_path, HYBRID + lines)
    assert grid.converter_id.tolist() == [1, 2, 5, 6]
    assert grid.bus_id[grid.converter_bus[2:]].tolist() == [10, 30]
    assert grid.converter_min_mw[2:].tolist() == [-25, 10]
    assert grid.converter_max_mw[2:].tolist() == [-10, 25]
    assert (grid.dc_branch_from[1], grid.dc_branch_to[1]) == tuple(grid.converter_dc_bus[2:])
    without_ac_lines = edited(" 1 -360", " 0 -360", "90.5", "0", text=AC) + lines
    assert dc_opf(load_text(tmp_path, without_ac_lines)) == pytest.approx(25 * 10 + 35 * 30 + 4)


NOTED = {
    "Table mpc.wind": HYBRID + "mpc.wind = [1 2; 3 4];\nmpc.pst = [];",
    "Losses": edited(" 0 0.", " 0.01 0."),
    "carries nothing": edited("1 2 45", "1 2 0"),
    "Infinite": edited("200 0;", "Inf 0;", "50 -50", "Inf -Inf"),
    "direction matters for converter 2": edited("40 -40", "40 0"),
    "convex segments": edited("3 0 ", "3 0.01 "),
    "beyond the n": edited("3 0 30", "2 0 30"),
    "reactive": edited("4 0 0 0;", "4 0 0 0;" + "2 0 0 3 0 1 0 0 0 0;" * 2),
    "type 0 is read as 1.*bus 7": edited("7 1 90.5", "7 0 90.5"),
    "ties.*branch 2": edited("0.2 ", "0 "),
    "AC data are left out.*line 10: Qmin is above": edited("10 0 0 99 -99", "10 0 0 -99 99"),
    "truncated": AC + "mpc.dcpol = 2;",
}


@pytest.mark.parametrize("note", NOTED)
def test_one_warning_for_each_kind_of_loss(tmp_path, note):
    (tmp_path / "sample.m").write_text(NOTED[note])
    with pytest.warns(CaseWarning, match=note) as caught:
        grid = load_case(tmp_path / "sample.m")
    assert [str(warning.message) for warning in caught] == [f"sample: {grid.notes[0]}"]


@pytest.mark.parametrize(
    ("a", "b", "c", "low", "high"),
    [(0.01, 30, 4, 5, 150), (0.5, 0, 0, 0, 9999), (0.1, 40, 0, -80, 0), (0.1, -3, 7, -50, 90), (2, 3, 1, 8, 8)],
)
def test_chords_stay_above_a_parabola_and_within_the_stated_error(tmp_path, a, b, c, low, high):
    grid = load_text(tmp_path, edited("3 0 30 4", f"3 {a} {b} {c}", "150 5", f"{high} {low}"))
    outputs = np.linspace(low, high, 1001)
    costs = np.array([grid.generation_costs(np.array([0, output]))[1] for output in outputs])
    excess = costs - np.polyval([a, b, c], outputs)
    assert -1e-6 <= excess.min() <= excess.max() <= grid.cost_error + 1e-6
    assert (excess <= 1.0001e-4 * np.polyval([a, abs(b), c], np.maximum(abs(outputs), 15.05))).all()


def test_piecewise_linear_and_empty_costs(tmp_path):
    changes = ("2 0 0 3 0 30 4 0 0 0", "1 0 0 3 0 50 50 550 100 2050", "3 0 10", "0 0 0")
    grid = load_text(tmp_path, edited(*changes))
    assert grid.segment_gen.tolist() == [0, 1, 1]
    assert grid.segment_slope.tolist() == [0, 10, 30]
    assert grid.segment_intercept.tolist() == [0, 50, -950]
    assert grid.cost_error == 0


def test_repeated_cost_points_are_one(tmp_path):
    padded = load_text(tmp_path, edited("2 0 0 3 0 30 4 0 0 0", "1 0 0 3 0 4 100 3004 100 3004"))
    assert padded == load_text(tmp_path, HYBRID)
    idle = load_text(tmp_path, edited("2 0 0 3 0 30 4 0 0 0", "1 0 0 2 0 7 0 7 0 0", "150 5", "0 0"))
    assert idle.generation_costs(np.zeros(2)).tolist() == [0, 7]


def test_a_tie_keeps_its_rating_and_its_name(tmp_path):
    """With buses 7 and 30 as one, the lines from 10 carry 5/7 and 2/7 of its power, and 10-7 is full at 112 MW."""
    tied = load_text(tmp_path, edited("0.2 ", "0 ", text=AC))
    assert dc_opf(tied) == pytest.approx(112 * 10 + 38.5 * 30 + 4, rel=1e-5)
    solution = solve(tied, mode="ntr", substations=[7], contingencies="line:7-30", workers=1)
    assert (solution.status, verify(solution)) == ("optimal", [])
    assert solution.actions["line:7-30"].shed_mw == pytest.approx(10.5)  # 90.5 MW behind a line of 80

    # The tie brings 90.5 MW less what 10-7 does, so with 10 MW at most, that line would need 80.5.
    narrow = load_text(tmp_path, edited("0.2 0 70", "0 0 10", text=AC))
    assert solve(narrow, mode="scopf", contingencies="none", workers=1).status == "infeasible"


def test_a_dent_from_rounding_counts_as_cost_error(tmp_path):
    grid = load_text(tmp_path, edited("2 0 0 3 0 30 4 0 0 0", "1 0 0 3 0 0 50 500.01 100 1000"))
    assert grid.cost_error == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("case5_pjm", 17480),
        ("case14_ieee", 2051.5),
        ("case24_ieee_rts", 61001),
        ("case57_ieee", 34773),
        ("case73_ieee_rts", 183000),
    ],
)
def test_published_pglib_optima(name, optimum):
    assert dc_opf(load_quietly(f"pglib_opf_{name}")) == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("name", ["case30_ieee", "case89_pegase", "case118_ieee__api", "case300_ieee"])
def test_congested_cases_with_taps_agree_with_pypower(name):
    from pypower.api import ppoption, rundcopf

    tables = parse_m_file(pglib_cases()[f"pglib_opf_{name}"].read_text(), name).tables
    case = {key: table.values.copy() for key, table in tables.items()} | {"version": "2", "baseMVA": 100.0}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    case["branch"][:, 11:13] = -360, 360
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["success"]
    assert dc_opf(load_quietly(f"pglib_opf_{name}")) == pytest.approx(result["f"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", pglib_cases())
def test_every_pglib_case_loads(name):
    grid = load_quietly(name)
    assert grid.gen_min_mw.sum() <= grid.demand_mw.sum() <= grid.gen_max_mw.sum()
