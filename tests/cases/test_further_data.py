"""What a grid holds beyond MATPOWER's tables: how it is stored, changed and written."""

import json
import pickle
import warnings

import numpy as np
import pytest
from built_grids import grid_of, yard

from softsplit.cases import CaseWarning, Grid, InputError, load_case, write_matpower
from softsplit.cases.columns import columns_of
from softsplit.cases.curves import limits_at

GRID = grid_of(yard())


def test_all_of_it_is_stored_but_only_where_there_is_any():
    data = GRID.to_dict()
    assert Grid.from_dict(json.loads(json.dumps(data, allow_nan=False))).to_dict() == data
    assert pickle.loads(pickle.dumps(GRID)).to_dict() == data
    plain = load_case("case5").to_dict()
    assert "branch_group" not in plain
    assert set(data["ac"]) - set(plain["ac"]) == {
        *("gen_curve", "converter_curve", "outage_vm_min_pu"),
        *("from_current_factor", "to_current_factor", "power_limit_factor"),
    }


@pytest.mark.parametrize(
    "curves",
    [[[]], [[[0, 1]], []], [[0, 1, 2], []], [[[0, "1", 2]], []], [[[5, 0, 1], [0, 0, 1]], []], [[[0, 0, 1]] * 201, []]],
)
def test_a_damaged_curve_is_refused(curves):
    data = GRID.to_dict()
    data["ac"]["gen_curve"] = curves
    with pytest.raises(InputError, match="gen_curve"):
        Grid.from_dict(data)


def test_a_faulty_curve_in_a_source_is_named():
    records = yard()
    records.rows["gen"][1]["curve"] = [(0, 5, -5)]
    with pytest.raises(InputError, match="generator 'CHP': its capability curve has a point with Qmin above Qmax"):
        grid_of(records).require_ac()


def test_it_follows_the_branches_that_stay():
    branch_columns = [column for column in columns_of(Grid) if column.table == "branch" and not column.is_optional]
    smaller = GRID.replace(**{column.name: getattr(GRID, column.name)[[3, 0]] for column in branch_columns})
    assert (smaller.branch_group.tolist(), smaller.ac.has_current_limit.tolist()) == (["", "T3"], [True, False])


def test_a_nominal_rating_changes_the_dc_rating_but_not_the_limit_on_current():
    records = yard()
    records.rows["branch"][3]["nominal_rating"] = (50, 0, 0)
    grid = grid_of(records)
    assert (grid.rating_mw[3], grid.rating_mw[3] * grid.ac.from_current_factor[3, 0]) == pytest.approx((50, 45))


def test_the_writer_names_what_it_cannot_write(tmp_path):
    with pytest.warns(CaseWarning) as caught:
        write_matpower(GRID, tmp_path / "yard.m")
    named = ["transformer:T3", "line:Shut", "line:HM", "bus LV", "gen:Grid", "converter:Statcom"]
    assert [str(warning.message).rpartition("(")[2].removesuffix(").") for warning in caught] == named
    assert all(f"({name})" in (tmp_path / "yard.m").read_text() for name in named)
    with pytest.warns(CaseWarning, match="Losses"):
        again = load_case(tmp_path / "yard.m")
    assert again.rating_mw == pytest.approx(GRID.rating_mw, abs=1e-5)


@pytest.mark.parametrize("curve", [[(0, -90, 90), (200, -10, 30)], [(0, -90, 90), (50, -90, 90), (200, -90, 30)]])
def test_the_writer_keeps_a_curve_of_two_lines(tmp_path, curve):
    records = yard()
    records.rows["gen"][0]["curve"] = curve
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write_matpower(grid_of(records), tmp_path / "yard.m")
        ac = load_case(tmp_path / "yard.m").ac
    assert not any("gen:Grid" in str(warning.message) for warning in caught)
    for power_mw in (0, 30, 120, 200):
        high_mvar = limits_at(ac.gen_curve, np.full(2, power_mw), ac.gen_min_mvar, ac.gen_max_mvar)[1]
        assert high_mvar == pytest.approx([np.interp(power_mw, *np.transpose(curve)[[0, 2]]), 40])
