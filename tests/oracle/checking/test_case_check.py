"""`check_case` agrees with each library on a grid that was read rightly, and catches one that was not."""

import json
import sys

import numpy as np
import pytest
from scipy.io import savemat

from softsplit.cases import InputError, load_case
from softsplit.cases.names import branch_names, bus_names
from softsplit.oracle import check_case
from softsplit.oracle.checking import check

pytest.importorskip("pypower")


def triangle(load_mw=90.0):
    """Two generators and a load, with a second circuit from bus 1 to bus 3."""
    return {
        "baseMVA": 100.0,
        "bus": np.array(
            [
                [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
                [2, 2, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
                [3, 1, load_mw, 20, 1, 5, 1, 1, 0, 110, 1, 1.1, 0.9],
            ]
        ),
        "gen": np.array([[1, 0, 0, 90, -90, 1.02, 100, 1, 200, 0], [2, 30, 0, 90, -90, 1.01, 100, 1, 200, 0]]),
        "branch": np.array(
            [
                [1, 2, 0.01, 0.10, 0.02, 80, 0, 0, 0, 0, 1, -360, 360],
                [2, 3, 0.01, 0.15, 0.00, 80, 90, 0, 0.98, 2, 1, -360, 360],
                [1, 3, 0.02, 0.20, 0.02, 80, 0, 0, 0, 0, 1, -360, 360],
                [1, 3, 0.02, 0.30, 0.02, 0, 0, 0, 0, 0, 1, -360, 360],
            ]
        ),
    }


def pandapower_net():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    a, b, c, beside_c = pp.create_buses(net, 4, 110)
    medium, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_ext_grid(net, a, vm_pu=1.02)
    pp.create_gen(net, b, 30, vm_pu=1.01)
    pp.create_switch(net, c, beside_c, "b")
    for start, end, km, parallel in ((a, b, 20, 1), (b, c, 30, 1), (a, c, 40, 2)):
        pp.create_line(net, start, end, km, "243-AL1/39-ST1A 110.0", parallel=parallel)
    pp.create_transformer3w(net, c, medium, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [beside_c, medium, low], [60, 10, 5], q_mvar=[15, 2, 1])
    return net


def pypsa_network():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots([0, 1])
    network.add("Bus", ["A", "B", "C"], v_nom=110)
    network.add("Generator", ["GA", "GB"], bus=["A", "B"], control=["Slack", "PV"], p_nom=200, p_set=[0, 30])
    network.add("Line", ["AB", "BC", "AC"], bus0=["A", "B", "A"], bus1=["B", "C", "C"], x=[8, 12, 16], r=1, s_nom=90)
    network.add("Line", "AC2", bus0="A", bus1="C", type="243-AL1/39-ST1A 110.0", length=50, num_parallel=2, s_nom=90)
    network.add("Link", "L", bus0="A", bus1="C", p_nom=50, p_set=20, efficiency=0.98)
    network.add("Bus", ["D1", "D2"], v_nom=320, carrier="DC")
    network.add("Line", "cable", bus0="D1", bus1="D2", r=1, s_nom=50)
    network.add("Link", ["in", "out"], bus0=["B", "D2"], bus1=["D1", "C"], p_nom=50, p_set=10)
    network.add("Generator", "wind", bus="D1", p_nom=10, p_set=0)
    network.add("Load", "Town", bus="C", p_set=[90, 50], q_set=20)
    return network


def powsybl_network():
    return pytest.importorskip("pypowsybl").network.create_ieee14()


SOURCES = {"PYPOWER": triangle, "pandapower": pandapower_net, "PyPSA": pypsa_network, "pypowsybl": powsybl_network}


def snapshot(library, network):
    """All that a network holds, in a form that `==` compares."""
    if library == "pandapower":
        return sys.modules["pandapower"].to_json(network)
    if library == "PyPSA":
        tables = [table for part in network.components for table in (part.static, *part.dynamic.values())]
        return [table.to_csv() for table in tables]
    return network.save_to_string() if library == "pypowsybl" else repr(network)


def misread(monkeypatch, change):
    """Let softsplit's reader make a mistake, which the library's does not."""
    load = check._load

    def faulty(*arguments):
        grid, costs = load(*arguments)
        return change(grid), costs

    monkeypatch.setattr(check, "_load", faulty)


def quantity(comparison, name):
    (found,) = (quantity for quantity in comparison.quantities if quantity.name == name)
    return found


def scaled(values, row, factor):
    return values * np.where(np.arange(len(values)) == row, factor, 1)


@pytest.mark.parametrize("library", SOURCES)
def test_a_network_agrees_with_its_library_and_is_left_unchanged(library):
    network = SOURCES[library]()
    before = snapshot(library, network)
    found = check_case(network)
    assert (found.status, found.library.split()[0]) == ("agrees", library), found
    assert quantity(found.ac, "losses").largest[0].theirs > 0.1
    assert quantity(found.ac, "voltage").n_compared >= 3
    assert snapshot(library, network) == before


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
@pytest.mark.parametrize("library", SOURCES)
def test_a_reactance_or_a_load_that_is_misread_by_a_hundredth_is_caught(library, monkeypatch):
    network = SOURCES[library]()
    grid = load_case(network, costs="redispatch")
    with monkeypatch.context() as patch:
        misread(patch, lambda grid: grid.replace(susceptance_mw=scaled(grid.susceptance_mw, 2, 1.01)))
        found = check_case(network)
    assert (found.dc.status, found.ac.status) == ("differs", "differs")
    flows = quantity(found.dc, "active flow")
    assert any(d.element.startswith(f"{branch_names(grid)[2]} ") for d in flows.largest[: flows.n_different])

    bus = int(grid.load_mw.argmax())
    misread(monkeypatch, lambda grid: grid.replace(load_mw=scaled(grid.load_mw, bus, 1.01)))
    found = check_case(network)
    assert (found.dc.status, found.ac.status) == ("differs", "differs")
    injections = quantity(found.dc, "bus injection")
    assert (injections.n_different, injections.largest[0].element) == (1, f"bus {bus_names(grid)[bus]}")
    assert injections.largest[0].size == pytest.approx(0.01 * grid.load_mw[bus])


def with_ac(name, row, factor):
    return lambda grid: grid.replace(ac=grid.ac.replace(**{name: scaled(getattr(grid.ac, name), row, factor)}))


@pytest.mark.parametrize(
    ("change", "in_dc", "shows_in"),
    [
        (with_ac("resistance_pu", 2, 1.2), "agrees", "losses"),
        (with_ac("charging_pu", 0, 2), "agrees", "reactive flow"),
        (with_ac("load_mvar", 2, 1.1), "agrees", "voltage"),
        (with_ac("gen_vm_pu", 1, 1.01), "agrees", "voltage"),
        (with_ac("gen_mw", 1, 1.1), "differs", "bus injection"),
        (lambda grid: grid.replace(shift_rad=-grid.shift_rad), "differs", "active flow"),
        (
            lambda grid: grid.replace(load_mw=grid.load_mw + np.array([5, 0, 0])),
            "differs",
            "bus injection",
        ),  # at the slack
        (lambda grid: grid.replace(susceptance_mw=grid.susceptance_mw[[0, 1, 3, 2]]), "differs", "active flow"),
    ],
)
def test_other_mistakes_show_where_they_should(change, in_dc, shows_in, monkeypatch):
    misread(monkeypatch, change)
    found = check_case(triangle())
    assert (found.dc.status, found.status) == (in_dc, "differs")
    assert quantity(found.ac, shows_in).n_different


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_lost_branch_is_named(monkeypatch):
    fewer = triangle()
    fewer["branch"][0, 10] = 0
    misread(monkeypatch, lambda _: load_case(fewer, costs="redispatch"))
    assert check_case(triangle()).dc.unmatched == ("Branches that only PYPOWER has: branch 1.",)


def test_an_hvdc_link_that_is_read_backwards_is_caught(monkeypatch):
    misread(monkeypatch, lambda grid: grid.replace(ac=grid.ac.replace(converter_mw=-grid.ac.converter_mw)))
    assert quantity(check_case(pypsa_network()).dc, "HVDC set-point").n_different == 3


def test_slacks_that_share_wrongly_are_caught(monkeypatch):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_load(net, 1, 120)
    for end, ohm in ((0, 5), (2, 20)):
        pp.create_ext_grid(net, end)
        pp.create_line_from_parameters(net, end, 1, 1, 0, ohm, 0, 1)
    misread(monkeypatch, lambda grid: grid.replace(ac=grid.ac.replace(gen_mw=np.array([60.0, 60.0]))))
    shares = quantity(check_case(net).dc, "slack's share")
    assert [(d.ours, round(d.theirs, 6)) for d in shares.largest] == [(60, 96), (60, 24)]


def test_what_was_read_assumed_and_left_out_is_listed():
    found = check_case(triangle() | {"storage": np.ones((2, 3))})
    assert (found.counts["buses"], found.counts["branches"], found.counts["loads"]) == (3, 4, 1)
    assert "rateA on 3, rateB on 1 and rateC on 0 of 4 branches" in found.read["limits"]
    assert found.read["costs"].startswith("None")
    assert "1 phase shift" in found.read["ac_data"]
    assert [note for note in found.assumed if "line:1-3#2" in note]
    assert [note for note in found.left_out if "storage" in note]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["ac"]["status"] == "agrees"


def test_a_missing_library_is_no_agreement(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypower", None)
    found = check_case(triangle())
    assert (found.status, found.library, found.dc.quantities) == ("not compared", None, ())
    assert "pip install PYPOWER" in found.ac.reason


def test_a_power_flow_that_does_not_converge_is_no_agreement():
    found = check_case(triangle(load_mw=5000))
    assert (found.status, found.dc.status, found.ac.status) == ("partly compared", "agrees", "not compared")
    assert found.ac.reason == "PYPOWER's power flow does not converge."


def test_our_own_failure_to_converge_is_a_difference(monkeypatch):
    misread(monkeypatch, with_ac("load_mvar", 2, 1000))
    found = check_case(triangle())
    assert (found.ac.status, found.ac.quantities) == ("differs", ())


def test_a_library_that_cannot_open_the_file_is_no_agreement(tmp_path):
    pytest.importorskip("pypowsybl")
    records = ["0, 100, 34, 0, 1, 50", "", "", "1,'A',110,3", "2,'B',110,1", "0", "2,'1',1,1,1,50,5", "0", "0"]
    records += ["1,'1',50,0,90,-90,1.0", "0", "1,2,'1',0.01,0.1,0", "0", "Q"]
    (tmp_path / "grid.raw").write_text("\n".join(records) + "\n")
    found = check_case(tmp_path / "grid.raw")
    assert (found.counts["branches"], found.status) == (1, "not compared")
    assert "pypowsybl cannot" in found.dc.reason


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_grid_has_no_library():
    assert check_case(load_case("case5")).status == "not compared"


def test_an_island_without_a_generator_is_named():
    case = triangle()
    case["branch"][1:, 10] = 0
    assert "(bus 3)" in check_case(case).dc.reason


def test_other_models_are_named():
    case = triangle()
    case["bus"][1, 1] = 1  # PYPOWER keeps the Q of a unit at a PQ bus
    assert "Buses whose voltage only softsplit holds: 2." in check_case(case).ac.remarks
    found = check_case("case67")
    assert found.dc.status == "agrees"
    assert all(words in " ".join(found.dc.remarks) for words in ("PYPOWER has no HVDC", "was given one (bus 67)"))


def test_q_limits_are_off_on_both_sides():
    case = triangle()
    case["gen"][1, 3:5] = 0
    assert check_case(case).ac.status == "agrees"
    net = pandapower_net()
    net.gen[["min_q_mvar", "max_q_mvar"]] = -0.1, 0.1
    net.user_pf_options = {"enforce_q_lims": True}
    found = check_case(net)
    assert (found.ac.status, "enforce_q_lims" in found.remarks[0]) == ("agrees", True)


def test_pypower_opens_a_mat_file_itself_but_no_text(tmp_path):
    savemat(tmp_path / "grid.mat", {"mpc": triangle() | {"version": "2"}})
    found = check_case(tmp_path / "grid.mat")
    assert (found.status, found.remarks) == ("agrees", ())
    assert "as softsplit parsed them" in check_case("pglib_opf_case5_pjm").remarks[0]


def test_a_case_that_cannot_be_read_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        check_case(tmp_path / "grid.m")
