"""Whatever a pandapower network says is read as pandapower reads it, named in a warning, or refused."""

import importlib
import inspect
import pkgutil

import numpy as np
import pandapower as pp
import pandapower.control
import pandas as pd
import pytest
from case_samples import load_quietly
from pandapower.control.basic_controller import BasicCtrl
from pandapower.converter.matpower.to_mpc import to_mpc

from softsplit.cases import InputError
from softsplit.cases.formats.fields import unclassed
from softsplit.cases.formats.pandapower.fields import CONTROLLERS, FIELDS, NETWORK, OPTIONS
from softsplit.oracle import check_case, solve

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning", "ignore::DeprecationWarning")
KV = 220
TABLES = {table.name.removeprefix("net."): table for table in FIELDS}


def add_line(net, start, end, x_ohm, rating_mva, **columns):
    current_ka = rating_mva / (np.sqrt(3) * KV)
    columns = {"max_loading_percent": 100} | columns
    return pp.create_line_from_parameters(net, start, end, 1, 0, x_ohm, 0, current_ka, **columns)


@pytest.fixture
def net():
    """150 MW of load at bus 1, fed over a line of 200 MVA. A unit beside the load stands at 0 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, KV)
    add_line(net, 0, 1, 20, 200)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=400)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=300)
    pp.create_load(net, 1, 150)
    return net


def load(net):
    return load_quietly(net, costs="redispatch")


def moved_mw(net, contingencies="none", **settings):
    """The least redispatch, when no action may follow an outage."""
    solution = solve(load(net), mode="scopf", contingencies=contingencies, shed_price=1e5, workers=1, **settings)
    assert solution.status == "optimal"
    return solution.objective


def names(net, *words):
    """Whether one note has all these words."""
    return any(all(word in note for word in words) for note in load(net).notes)


def test_every_table_and_column_of_the_installed_pandapower_has_a_class():
    empty = pp.create_empty_network()
    assert unclassed(NETWORK, [key for key in empty if key not in TABLES]) == []
    columns = {key: list(table) for key, table in empty.items() if key in TABLES and isinstance(table, pd.DataFrame)}
    # Optional columns appear only once an element is created with them.
    no_columns = {"net", "index", "kwargs", "geodata", "coords", "check"}
    makers = {
        **{key: f"create_{key}" for key in columns if hasattr(pp, f"create_{key}") and key != "group"},
        "line": "create_line_from_parameters",
        "line_dc": "create_line_dc_from_parameters",
        "trafo": "create_transformer_from_parameters",
        "trafo3w": "create_transformer3w_from_parameters",
    }
    for key, maker in makers.items():
        columns[key] += [name for name in inspect.signature(getattr(pp, maker)).parameters if name not in no_columns]
    assert len(columns) > 25
    assert [f"{key}.{name}" for key in columns for name in unclassed(TABLES[key], columns[key])] == []


def test_every_controller_and_option_of_the_installed_pandapower_has_a_class():
    def family(parent):
        return [parent, *(member for child in parent.__subclasses__() for member in family(child))]

    for module in pkgutil.walk_packages(pandapower.control.__path__, "pandapower.control."):
        importlib.import_module(module.name)
    shipped = [kind.__name__ for kind in family(BasicCtrl) if kind.__module__.startswith("pandapower.control")]
    assert unclassed(CONTROLLERS, shipped) == []
    options = {*inspect.signature(pp.runpp).parameters, *inspect.signature(pp.rundcpp).parameters} - {"net", "kwargs"}
    assert unclassed(OPTIONS, options) == []


def test_an_ordinary_network_has_no_note_even_with_results(net):
    pp.runpp(net, numba=False)
    assert load(net).notes == ()


def test_what_is_not_modelled_or_not_known_is_named(net, tmp_path):
    net.load["const_z_p_percent"] = 30.0
    net.line["summer_ka"] = 0.4
    net["outage_plan"] = pd.DataFrame({"line": [0]})
    pp.create_svc(net, 1, 1, -10, 1, 140)
    pp.create_svc(net, 1, 1, -10, 1, 140, in_service=False)
    pandapower.control.ConstControl(net, "load", "p_mw", 0)
    pp.to_json(net, tmp_path / "net.json")
    for case in (net, tmp_path / "net.json"):
        assert names(case, "Not modelled: const_z_p_percent", "(net.load 0)")
        assert names(case, "Not known", "summer_ka", "(net.line 0)")
        assert names(case, "Not known", "net.outage_plan")
        assert names(case, "Not modelled: net.svc", "(net.svc 0)")
        assert names(case, "Not modelled: ConstControl", "(net.controller 0)")


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_the_loading_after_an_outage(net, column):
    net.line["max_loading_percent"] = 50.0
    add_line(net, 0, 1, 20, 200, max_loading_percent=50)
    net.line[column] = 70.0
    grid = load(net)
    assert (grid.rating_mw, grid.rating_c_mw) == (pytest.approx([100, 100]), pytest.approx([140, 140]))
    assert moved_mw(net, "line:0-1", emergency_rating="C") == pytest.approx(2 * (150 - 140))
    net.line[column] = [70.0, 40.0]
    assert names(net, "after an outage is ignored", "(net.line 1)")


def test_one_circuit_fails_at_a_time(net):
    net.line["parallel"] = 3
    net.line["max_loading_percent"] = 30.0
    assert load(net).rating_mw == pytest.approx([60, 60, 60])
    assert moved_mw(net, "all") == pytest.approx(2 * (150 - 2 * 60))
    assert check_case(net).status == "agrees"
    net.line["parallel"] = 0
    with pytest.raises(InputError, match=r"net\.line 0: parallel is 0"):
        load(net)


@pytest.mark.parametrize("end", ["switch", "bus"])
def test_circuits_that_are_open_at_one_end_leave_only_their_charging(net, end):
    far = pp.create_bus(net, KV, in_service=end == "switch")
    line = add_line(net, 1, far, 20, 200, parallel=2)
    net.line.loc[line, "c_nf_per_km"] = 500
    if end == "switch":
        pp.create_switch(net, far, line, "l", closed=False)
    grid = load(net)
    assert (grid.n_bus, grid.n_branch) == (2, 1)
    pp.runpp(net, numba=False)
    assert -grid.ac.shunt_mvar[1] == pytest.approx(net.res_line.q_from_mvar[line])


def test_a_limit_of_zero_lets_nothing_pass(net):
    net.line["max_loading_percent"] = 0.0
    assert moved_mw(net) == pytest.approx(2 * 150)


def test_a_three_winding_transformer_fails_whole(net):
    medium, low = pp.create_buses(net, 2, [110, 20])
    pp.create_transformer3w_from_parameters(net, 1, medium, low, KV, 110, 20, 90, 90, 90, 10, 10, 10, 0, 0, 0, 0, 0)
    for start, end, high_kv, low_kv in [(1, medium, KV, 110), (medium, low, 110, 20), (1, low, KV, 20)]:
        pp.create_transformer_from_parameters(net, start, end, 50, high_kv, low_kv, 0, 12, 0, 0)
    net.trafo["max_loading_percent"] = 100.0
    pp.create_load(net, low, 90)
    pp.create_gen(net, low, 0, min_p_mw=0, max_p_mw=90)
    net.line["max_loading_percent"] = 200.0
    assert moved_mw(net) == pytest.approx(0, abs=1e-6)
    # The direct transformer then carries two thirds of what comes from outside, so that may be 75 MW.
    assert moved_mw(net, "transformer:1-2-3") == pytest.approx(2 * (90 - 75))


@pytest.mark.parametrize("angle_deg", [0, 1.5])
def test_several_slacks_start_from_their_power_in_pandapower(net, angle_deg):
    far = pp.create_bus(net, KV)
    add_line(net, 1, far, 60, 70)
    pp.create_ext_grid(net, far, va_degree=angle_deg, min_p_mw=0, max_p_mw=400)
    pp.rundcpp(net, numba=False)
    assert load(net).ac.gen_mw[:2] == pytest.approx(net.res_ext_grid.p_mw.tolist())
    assert moved_mw(net) == pytest.approx(0, abs=1e-6)


def test_a_unit_that_is_off_stays_off_and_a_blank_minimum_lets_no_plant_consume(net):
    net.gen["min_p_mw"] = 80.0
    assert moved_mw(net) == pytest.approx(0, abs=1e-6)
    assert names(net, "is off", "(net.gen 0)")
    net.gen["min_p_mw"] = np.nan
    assert load(net).gen_min_mw.tolist() == [0, 0]
    assert names(net, "blank min_p_mw", "(net.gen 0)")


def test_a_capability_curve(net):
    points = {"id_q_capability_curve": 4, "p_mw": [300, 0], "q_min_mvar": [-30, -90], "q_max_mvar": [40, 120]}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    net.gen["id_q_capability_characteristic"] = 4
    assert names(net, "capability curve is ignored", "(net.gen 0)")
    net.gen["reactive_capability_curve"] = True
    assert load(net).ac.gen_curve[1].tolist() == [[0, -90, 120], [300, -30, 40]]


def test_the_phase_shift_of_a_type(net):
    pp.create_transformer(net, 1, pp.create_bus(net, 110), "100 MVA 220/110 kV")
    net.std_types["trafo"]["100 MVA 220/110 kV"]["shift_degree"] = 30
    assert names(net, "own phase shift counts", "(net.trafo 0)")
    net.trafo["shift_degree"] = np.nan
    assert np.degrees(load(net).shift_rad) == pytest.approx([0, 30])


def test_a_station_whose_partner_is_off_holds_its_voltage(net):
    net.gen["in_service"] = False
    pp.create_dcline(net, 1, pp.create_bus(net, KV, in_service=False), 0, 0, 0, 1.03, 1, max_p_mw=50)
    grid = load(net)
    assert (grid.gen_max_mw[-1], grid.ac.gen_vm_pu[-1]) == (0, 1.03)


def test_loads_by_phase_count_and_the_check_names_them(net):
    pp.create_asymmetric_load(net, 1, 3, 4, 5)
    assert load(net).load_mw.tolist() == [0, 162]
    check = check_case(net)
    assert (check.dc.status, check.ac.status) == ("differs", "agrees")
    assert "net.asymmetric_load 0" in check.dc.remarks[0]


@pytest.mark.parametrize("spare_dc_bus", [False, True])
def test_a_complete_file_without_a_dc_grid_is_not_called_truncated(net, tmp_path, spare_dc_bus):
    if spare_dc_bus:
        pp.create_bus_dc(net, 320, in_service=False)
    pp.to_json(net, tmp_path / "net.json")
    to_mpc(net, str(tmp_path / "net.mat"), init="flat")
    for name in ("net.json", "net.mat"):
        assert not names(tmp_path / name, "truncated")
