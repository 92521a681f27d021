"""A three-winding transformer is lost as a whole, by every method and in every check."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from built_grids import add_branch, add_unit, add_windings, grid_of, with_buses, yard
from small_grids import enumerate_optimum

from softsplit.cases import InputError, select_contingencies
from softsplit.oracle import METHODS, Problem, coverage, explain, load_solution, solve, verify
from softsplit.oracle.ac import check_ac, pypower_case, repair_ac

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def names(grid, choice):
    return [outage.name for outage in select_contingencies(grid, choice)]


def test_it_takes_the_place_of_its_windings_which_can_still_be_named():
    grid = grid_of(yard())
    assert names(grid, "lines") == ["line:HM", "line:HL", "line:ML", "transformer:T3"]
    assert names(grid, "all,-n-1") == names(grid, "radial") == names(grid, "islanding") == ["line:Shut"]
    assert names(grid, "Transformer:t3,line:T3 MV") == ["line:T3 MV", "transformer:T3"]
    assert names(grid, "transformer:T3,line:T3 HV+line:T3 MV+line:T3 LV") == ["transformer:T3"]
    (both,) = select_contingencies(grid, "line:HM+transformer:T3")
    assert (both.name, both.losses.branches) == ("line:HM+transformer:T3", (3, 0, 1, 2))
    assert Problem.define(grid, contingencies=["line:HL", both.name]).contingency_index("transformer:T3+line:HM") == 1
    with pytest.raises(InputError, match="twice"):
        names(grid, "transformer:T3+line:T3 HV")


@pytest.mark.parametrize(
    ("bypass", "tertiary_mw", "groups"),
    [(True, 0, {"lines"}), (True, 5, {"lines", "islanding"}), (False, 0, {"radial", "islanding"})],
)
def test_its_groups_go_by_what_its_loss_cuts_off(bypass, tertiary_mw, groups):
    records = with_buses(Far=0, HV=0, MV=20, LV=tertiary_mw, star=0)
    add_unit(records, "Grid", "Far")
    add_branch(records, "Feed", "Far", "HV")
    add_branch(records, "Bypass", "HV", "MV", status=bypass)
    add_windings(records, "T", "star", ("HV", "MV", "LV"))
    grid = grid_of(records)
    assert {group for group in ("lines", "radial", "islanding") if "transformer:T" in names(grid, group)} == groups


def test_only_the_windings_in_service_count():
    records = yard()
    records.rows["branch"][2]["status"] = 0
    assert select_contingencies(grid_of(records), "transformer:T3")[0].losses.branches == (0, 1)
    records.rows["branch"][1]["status"] = 0
    assert names(grid_of(records), "radial") == ["line:T3 HV", "line:Shut"]


@pytest.mark.parametrize("seed", range(3))
def test_every_method_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    grid = grid_of(yard())
    stretch = random.uniform(0.5, 1.5, (2, grid.n_branch))
    grid = grid.replace(rating_mw=grid.rating_mw * stretch[0], susceptance_mw=grid.susceptance_mw * stretch[1])
    options = {"substations": "MV", "contingencies": ["transformer:T3", "transformer:T3+line:ML"][: 1 + seed % 2]}
    expected = enumerate_optimum(Problem.define(grid, "ntr", **options))
    for method in METHODS:
        solution = solve(grid, "ntr", method=method, gap=1e-6, workers=1, **options)
        assert (solution.objective, verify(solution)) == (pytest.approx(expected, rel=1e-5), []), method


def test_coverage_the_verifier_and_the_ac_check_see_it_whole():
    grid = grid_of(yard())
    windings = solve(grid, "dcc", contingencies="line:T3 HV,line:T3 MV,line:T3 LV,n-1,-transformer:T3", workers=1)
    assert coverage(windings).missing == ("transformer:T3",)

    solution = solve(grid, "dcc", workers=1)
    assert not coverage(solution).missing
    assert not any(reason.cut_off for reason in explain(solution).reasons.values())
    relaxed = solve(grid, "dcc", contingencies="line:ML", workers=1)
    without_action = dataclasses.replace(
        relaxed,
        problem=Problem.define(grid, "dcc", contingencies="transformer:T3"),
        actions={"transformer:T3": relaxed.actions["line:ML"]},
    )
    assert "transformer:T3: line:HM" in "\n".join(map(str, verify(without_action)))

    repaired = repair_ac(solution, workers=1)
    check = check_ac(repaired)
    state = check.state("transformer:T3")
    assert check.holds
    assert np.isnan(state.voltage_pu[:, 0]).tolist() == [False, False, False, True, False]
    assert pypower_case(repaired, "transformer:T3")["bus"][3, 1] == 4


def test_a_plan_of_version_2_keeps_its_parallel_circuits_as_one_and_its_windings_apart():
    solution = load_solution(Path(__file__).parents[1] / "stored" / "v2" / "plan-parallel-trafo3w.json")
    assert [outage.losses.branches for outage in solution.problem.contingencies] == [(i,) for i in range(7)]
    assert (solution.objective, verify(solution), coverage(solution).missing) == (pytest.approx(10050), [], ())
