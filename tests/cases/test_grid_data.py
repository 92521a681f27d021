"""The optional data of a grid: how they are read, stored and carried along."""

import json
import pickle

import numpy as np
import pytest
from case_samples import HYBRID, ac_power_flow, edited, load_quietly, load_text
from pypower.api import case14, ppoption, runpf

from softsplit.cases import Grid, InputError, load_case, write_matpower
from softsplit.cases.names import branch_names, bus_names, generator_names

OPTIONAL = ("rating_b_mw", "rating_c_mw", "dc_resistance_pu", "ac")


def test_ac_data_give_pypowers_own_power_flow():
    solved, converged = runpf(case14(), ppoption(VERBOSE=0, OUT_ALL=0))
    grid = load_quietly(case14())
    voltage, flow_mva = ac_power_flow(grid, grid.ac.gen_mw, [])
    assert converged
    assert abs(voltage) == pytest.approx(solved["bus"][:, 7], abs=1e-7)
    assert flow_mva == pytest.approx(solved["branch"][:, 13] + 1j * solved["branch"][:, 14], abs=1e-5)


def test_converter_losses():
    ac = load_case("case5").ac
    current_ka = 100 / (3**0.5 * 345)
    drawing = 1.103 + 0.887 * current_ka + 2.885 * current_ka**2
    assert ac.converter_losses_mw(np.array([-60.0, 0]), np.array([80.0, 0]), 1.0) == pytest.approx([drawing, 1.103])


def test_scaling_reaches_reactive_loads_and_emergency_ratings():
    nominal = load_case("case39")
    stressed = load_case("case39", "stressed")
    assert stressed.ac.load_mvar == pytest.approx(1.2 * nominal.ac.load_mvar)
    assert stressed.rating_c_mw == pytest.approx(0.9 * nominal.rating_c_mw)
    assert (nominal.rating_c_mw > nominal.rating_mw).any()


def test_stored_and_pickled_grids_keep_everything():
    coordinates = np.full((10, 2), np.nan)
    coordinates[0] = 4.5, 50
    grid = load_case("case5").replace(coordinates=coordinates, gen_name=list("abcd"), gen_section=[0, 1, 0, 0])
    grid = grid.replace(ac=grid.ac.replace(gen_min_mvar=np.full(4, -np.inf)), assumed_limit_mw=390.0)
    stored = Grid.from_dict(json.loads(json.dumps(grid.to_dict(), allow_nan=False)))
    for copy in (stored, pickle.loads(pickle.dumps(grid))):
        assert copy.to_dict() == grid.to_dict()
        assert copy.ac.gen_min_mvar[0] == -np.inf
        assert not copy.ac.vm_pu.flags.writeable


def test_a_grid_of_version_1_equals_its_case_but_has_no_ac_data():
    grid = load_case("case5")
    old = Grid.from_dict({key: value for key, value in grid.to_dict().items() if key not in OPTIONAL})
    assert (old, old.rating_b_mw) == (grid, None)
    with pytest.raises(InputError, match="case5 has no AC data"):
        old.require_ac()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("load_mw", ["1"] * 10),
        ("load_mw", [True] * 10),
        ("load_mw", [1e300] * 10),
        ("gen_bus", [0.5, 1, 2, 3]),
        ("rating_b_mw", [1]),
        ("gen_name", ["a\x1b[2J"] * 4),
        ("gen_section", [2] * 4),
        ("notes", "text"),
        ("ac", [1]),
        ("ac", load_case("case39").ac.to_dict()),
        ("ac", load_case("case5").ac.to_dict() | {"tap_ratio": [0] * 14}),
    ],
)
def test_damaged_data_are_refused(key, value):
    with pytest.raises(InputError):
        Grid.from_dict(load_case("case5").to_dict() | {key: value})


def test_optional_data_follow_a_change_of_the_old_fields():
    grid = load_case("case5")
    names = ("branch_id", "branch_from", "branch_to", "susceptance_mw", "shift_rad", "rating_mw")
    fewer = grid.replace(**{name: getattr(grid, name)[1:] for name in names})
    assert fewer.ac.resistance_pu.tolist() == grid.ac.resistance_pu[1:].tolist()
    assert len(fewer.rating_c_mw) == 13
    more = fewer.replace(**{name: getattr(grid, name) for name in names})
    assert (more, more.ac, more.rating_c_mw) == (grid, None, None)
    assert grid.replace(susceptance_mw=2 * grid.susceptance_mw).ac.reactance_pu[0] == pytest.approx(0.03)


def test_a_limit_that_the_reader_made_up_is_on_record_and_is_not_written_as_data(tmp_path):
    grid = load_text(tmp_path, edited("200 0;", "Inf 0;"))
    assert grid.at_assumed_limit(grid.gen_max_mw).tolist() == [True, False]
    write_matpower(grid, tmp_path / "copy.m")
    assert load_quietly(tmp_path / "copy.m").assumed_limit_mw == grid.assumed_limit_mw
    assert not load_text(tmp_path, HYBRID).at_assumed_limit(np.array([1e9])).any()


def test_a_name_from_an_undecoded_file_name_is_repaired():
    assert load_case("case5").replace(name="r\udcc3\udca9seau").name == "réseau"


def test_source_names_are_made_unique():
    grid = load_case("case5").replace(gen_name=["a#2", "a", "A", ""], bus_name=list("abcdefghij"))
    assert generator_names(grid) == ["gen:a#2", "gen:a", "gen:A#3", "gen:g"]
    assert (bus_names(grid)[0], branch_names(grid)[0]) == ("a", "line:a-b")
