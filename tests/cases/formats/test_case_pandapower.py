"""A pandapower network gives the optimum of pandapower's own DC OPF."""

import json
import sys
import warnings
import zipfile

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from case_samples import ac_power_flow, dc_opf, load_quietly
from pandapower.converter.matpower.to_mpc import to_mpc

from softsplit.cases import InputError, load_case, write_matpower
from softsplit.common import text

LINE = "490-AL1/64-ST1A 380.0"


def pandapower_optimum(net):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.rundcopp(net, numba=False)
    return net.res_cost


@pytest.fixture
def net():
    net = pp.create_empty_network(name="mixed")
    for index, kv in [(4, 380), (9, 380), (2, 380), (12, 380), (20, 110), (21, 20), (30, 380)]:
        pp.create_bus(net, kv, index=index, in_service=index != 30)
    pp.create_switch(net, 2, 12, "b")
    for start, end in [(4, 9), (9, 2), (4, 12), (4, 2), (9, 30)]:
        pp.create_line(net, start, end, 50, LINE, max_loading_percent=20)
    pp.create_switch(net, 2, 3, "l", closed=False)
    pp.create_transformer3w_from_parameters(
        net, 9, 20, 21, 380, 110, 20, 100, 80, 40, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0, max_loading_percent=100
    )
    pp.create_loads(net, [12, 9, 20, 21, 30], [300, 100, 40, 10, 999], scaling=0.9)
    pp.create_shunt(net, 9, q_mvar=0, p_mw=2)
    pp.create_sgen(net, 20, 15)
    reactive = {"min_q_mvar": -99, "max_q_mvar": 99}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 4, min_p_mw=0, max_p_mw=900), "ext_grid", 10)
    pp.create_gen(net, 9, 0, min_p_mw=0, max_p_mw=500, in_service=False, **reactive)
    pp.create_poly_cost(net, pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=500, **reactive), "gen", 40, 7)
    flexible = pp.create_load(net, 4, 0, controllable=True, min_p_mw=0, max_p_mw=30, **reactive)
    pp.create_poly_cost(net, flexible, "load", -25)
    return net


@pytest.mark.parametrize("name", ["case5", "case30", "case39"])
def test_library_networks(name):
    net = getattr(pandapower.networks, name)()
    assert dc_opf(load_quietly(net)) == pytest.approx(pandapower_optimum(net), rel=2e-4)


def test_switches_transformers_and_flexible_loads(net):
    before = pp.to_json(net)
    grid = load_quietly(net)
    assert pp.to_json(net) == before
    assert grid.name == "mixed"
    assert sorted(grid.bus_id)[:5] == [2, 4, 9, 20, 21]
    assert (grid.n_bus, grid.branch_id.tolist()) == (6, [1, 2, 3, 6, 7, 8])
    assert grid.load_mw[grid.bus_index(2)] == pytest.approx(270)
    assert grid.gen_id.tolist() == [1, 3, 4, 5]
    assert dc_opf(grid) == pytest.approx(pandapower_optimum(net), rel=1e-6)


def test_dcline(net):
    without = dc_opf(load_quietly(net))
    limits = {"min_q_from_mvar": 0, "min_q_to_mvar": 0, "max_q_from_mvar": 0, "max_q_to_mvar": 0}
    pp.create_dcline(net, 4, 2, 1, 0, 0, 1, 1, max_p_mw=20, **limits)
    optimum = dc_opf(load_quietly(net))
    assert optimum == pytest.approx(without - 20 * (40 - 10))
    assert optimum == pytest.approx(pandapower_optimum(net), rel=1e-6)


def test_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 5], [100, 900, 10]])
    pp.create_pwl_cost(net, 1, "gen", [[0, 500, 40]])
    assert dc_opf(load_quietly(net)) == pytest.approx(pandapower_optimum(net), rel=1e-6)
    pp.create_pwl_cost(net, 5, "load", [[0, 10, -50], [10, 30, -20]])
    grid = load_quietly(net)
    assert grid.generation_costs(grid.gen_min_mw)[-1] == pytest.approx(-900)


def test_notes(net):
    pp.create_svc(net, 9, 1, -10, 1, 140)
    del net.line["max_loading_percent"]
    notes = " ".join(load_quietly(net).notes)
    assert "Not modelled: net.svc" in notes
    assert "3 branch(es) have no max_loading_percent" in notes
    assert "(bus 12)" in notes


def test_refusals(net):
    net.gen.loc[1, "min_p_mw"] = 600
    with pytest.raises(InputError, match=r"net\.gen 1: .*Pmin = 600"):
        load_case(net)
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(InputError, match=r"--costs.*create_poly_cost"):
        load_case(net)
    with pytest.raises(InputError, match="cannot be converted"):
        load_case(pp.create_empty_network())


@pytest.fixture
def triangle():
    """Three buses that cost $1,500, and a fourth, number 3, with nothing on it."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 220, geodata=[(0, 0), (1, 0), (0, 2), (5, 5)])
    for start, end, mw in ((0, 1, 100), (0, 2, 50), (1, 2, 100)):
        pp.create_line_from_parameters(net, start, end, 1, 0, 48.4, 0, mw / 220 / 3**0.5, max_loading_percent=100)
    pp.create_load(net, 2, 90, controllable=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200, controllable=True), "gen", 30)
    return net


def spur(net, start=2, end=3, **options):
    return pp.create_line_from_parameters(net, start, end, 1, 0, 10, 0, 1, **options)


def supply(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3, min_p_mw=0, max_p_mw=50), "ext_grid", 10)


LOOSE_ENDS = {
    "spare bus": (lambda net: None, 1500, 3),
    "spur out of service": (lambda net: spur(net, in_service=False), 1500, 3),
    "open switch": (lambda net: (pp.create_switch(net, 3, spur(net), "l", False), pp.create_load(net, 3, 5)), 1500, 3),
    "open bus switch": (lambda net: pp.create_switch(net, 2, 3, "b", closed=False), 1500, 3),
    "one-bus island": (lambda net: (supply(net), pp.create_load(net, 3, 5)), 1550, 4),
    "only a DC line": (lambda net: (supply(net), pp.create_dcline(net, 3, 2, 5, 0, 0, 1, 1, max_p_mw=10)), 1100, 4),
    "dead island": (lambda net: (spur(net, 3, pp.create_bus(net, 220)), pp.create_load(net, 4, 5)), 1500, 3),
}


@pytest.mark.parametrize("kind", LOOSE_ENDS)
def test_loose_ends_load_as_pandapower_treats_them(triangle, kind):
    change, cost, n_bus = LOOSE_ENDS[kind]
    change(triangle)
    grid = load_quietly(triangle)
    assert (dc_opf(grid), grid.n_bus) == (pytest.approx(cost), n_bus)
    assert ("net.load 1 (5 MW)" in " ".join(grid.notes)) == (kind in ("open switch", "dead island"))


def test_ids_stay_the_rows_of_the_tables(triangle):
    spur(triangle)
    triangle.line.loc[0, "in_service"] = False
    grid = load_quietly(triangle)
    assert grid.branch_id.tolist() == [2, 3, 4]
    assert grid.coordinates.tolist() == [[0, 0], [1, 0], [0, 2], [5, 5]]


def test_ac_data_give_pandapowers_own_power_flow(net, tmp_path):
    net.trafo3w[["pfe_kw", "i0_percent"]] = 50.0, 0.1
    net.gen[["p_mw", "vm_pu"]] = 120.0, 1.02
    net.load["q_mvar"] = 8.0
    pp.create_shunt(net, 20, q_mvar=-5)
    net.line.loc[4, "in_service"] = False
    pp.runpp(net, numba=False)
    grid = load_quietly(net)
    write_matpower(grid, tmp_path / "copy.m")
    for read in (grid, load_quietly(tmp_path / "copy.m")):
        voltage, flow_mva = ac_power_flow(read, read.ac.gen_mw, [])
        buses = [2, 4, 9, 20, 21]
        assert abs(voltage)[[read.bus_index(bus) for bus in buses]] == pytest.approx(net.res_bus.vm_pu[buses], abs=1e-6)
        assert flow_mva.real[:3] == pytest.approx(net.res_line.p_from_mw[:3], abs=2e-3)
    assert grid.ac.gen_mw.sum() == pytest.approx(grid.demand_mw.sum())


def test_vsc_and_dc_lines_become_a_dc_grid(triangle):
    pp.create_bus_dc(triangle, 200, index=5)
    pp.create_bus_dc(triangle, 200, index=8)
    pp.create_line_dc_from_parameters(triangle, 5, 8, 10, 0.04, 0.05)
    pp.create_vsc(triangle, 0, 5, 0, 5, 1e-3, 0, "q_mvar", 2, "vm_pu", 1)
    pp.create_vsc(triangle, 2, 8, 0, 5, 1e-3, 0, "q_mvar", 3, "p_mw", 6)
    grid = load_quietly(triangle)
    assert (grid.dc_bus_id.tolist(), grid.dc_rating_mw.tolist()) == ([5, 8], [10])
    assert grid.dc_resistance_pu == pytest.approx([0.4 / 400])
    assert dc_opf(grid) == pytest.approx(1100)  # each MW on the link lets two more come from the cheap unit
    pp.runpp(triangle, numba=False)
    assert grid.ac.converter_mw == pytest.approx(-triangle.res_vsc.p_mw, abs=0.01)
    assert grid.ac.converter_mvar == pytest.approx(-triangle.res_vsc.q_mvar, abs=0.01)


DIFFERENCES = {
    "sgen that is not controllable": lambda net: pp.create_poly_cost(
        net, pp.create_sgen(net, 2, 5, controllable=False), "sgen", 7
    ),
    "cp0_eur and": lambda net: pp.create_poly_cost(
        net, pp.create_load(net, 2, 0, controllable=True, min_p_mw=0, max_p_mw=1), "load", -1, cp0_eur=50
    ),
    "ignores the scaling": lambda net: pp.create_gen(net, 2, 10, scaling=0.5, controllable=False),
}


@pytest.mark.parametrize("note", DIFFERENCES)
def test_a_cost_that_differs_from_rundcopp_by_design_has_a_note(triangle, note):
    assert "rundcopp" not in " ".join(load_quietly(triangle).notes)
    DIFFERENCES[note](triangle)
    grid = load_quietly(triangle)
    assert abs(dc_opf(grid) - pandapower_optimum(triangle)) > 1
    assert note in " ".join(grid.notes)


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
def test_files_give_the_same_grid(net, tmp_path, monkeypatch, save, name):
    net.poly_cost = net.poly_cost.iloc[1:]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 5], [100, 900, 10]])
    pp.control.ConstControl(net, "load", "p_mw", 0)
    save(net, str(tmp_path / name))
    grid = load_quietly(tmp_path / name)
    assert (grid.name, grid.notes) == ("net", load_quietly(net).notes)
    assert dc_opf(grid) == pytest.approx(dc_opf(load_quietly(net)), rel=1e-9)
    (tmp_path / f"cut{name}").write_bytes((tmp_path / name).read_bytes()[:5000])
    with pytest.raises(InputError, match=f"cut{name}"):
        load_case(tmp_path / f"cut{name}")


def test_a_json_file_imports_no_class_that_it_names(triangle, tmp_path, monkeypatch):
    (tmp_path / "my_controller.py").write_text("class Mine: pass")
    monkeypatch.syspath_prepend(tmp_path)
    mine = {"_module": "my_controller", "_class": "Mine", "_object": "{}"}
    triangle.bus["name"] = [mine] * 4
    content = json.loads(pp.to_json(triangle))
    content["_object"]["extra"] = mine
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert dc_opf(load_quietly(tmp_path / "net.json")) == pytest.approx(1500)
    assert "my_controller" not in sys.modules


def test_other_files_are_refused(tmp_path, monkeypatch):
    (tmp_path / "plan.json").write_text('{"grid": {}}')
    with pytest.raises(InputError, match="not a pandapower network"):
        load_case(tmp_path / "plan.json")
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        load_case(tmp_path / "big.xlsx")


def test_matpower_export_with_a_dcline_loads_and_says_what_it_lacks(triangle, tmp_path):
    spur(triangle)
    pp.create_dcline(triangle, 0, 2, 5, 0, 0, 1, 1, 10, -9, -9, 9, 9)
    to_mpc(triangle, str(tmp_path / "net.mat"), init="flat")
    grid = load_quietly(tmp_path / "net.mat")
    assert (dc_opf(grid), grid.rating_mw[3]) == (pytest.approx(1500), np.inf)
    assert "1 DC line(s) are left out" in " ".join(grid.notes)
