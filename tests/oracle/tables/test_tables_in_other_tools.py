"""The CSV files alone are enough to carry out an action in the tool that the grid came from."""

import copy

import numpy as np
import pandapower as pp
import pypowsybl as ps
import pytest
from case_samples import load_quietly

from softsplit.oracle import solve
from softsplit.oracle.tables.files import export_tables
from softsplit.oracle.tables.frames import read_table

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

#: Name, ends, ohms and MW. Once `out` is lost, `weak` draws too much, unless the hub is split.
LINES = [
    ("out", "west", "hub", 10, 300),
    ("weak", "west", "hub", 5, 120),
    ("007", "west", "east", 20, 300),
    ("1-2", "hub", "east", 5, 300),
    ("=A1", "hub", "town", 10, 300),
    ("NA", "east", "town", 10, 300),
]
LOADS_MW = {"hub": 40.0, "east": 90.0, "town": 70.0}
KV = 220.0


def exported(grid, folder, contingency, hub):
    study = {"substations": [hub], "contingencies": [contingency], "reserve": 0.2, "curtail_price": 1}
    solution = solve(grid, "ntr", **study, workers=1)
    return {path.stem: read_table(path) for path in export_tables(solution, folder)}


def outputs_mw(tables):
    """Each unit's last row, of the dispatch and then of the steps."""
    dispatch, steps = tables["dispatch"], tables["steps"].rename(columns={"after": "mw"})
    return [row for table in (dispatch, steps) for row in table[table.kind == "gen"].itertuples()]


def behind_the_coupler(tables):
    (coupler,) = tables["steps"].query("verb == 'open' and kind == 'coupler'").itertuples()
    assert set(tables["steps"].kind) <= {"coupler", "gen"}
    return coupler, tables["sections"].query("substation == @coupler.bus and section == 2")


def test_pandapower_gets_our_flows(tmp_path):
    net = pp.create_empty_network()
    bus = {name: pp.create_bus(net, KV, index=i) for name, i in {"west": 5, "hub": 0, "east": 12, "town": 7}.items()}
    pp.create_line_from_parameters(net, 5, 7, 1, 0, 1, 0, 1, index=99, in_service=False)
    for i, (_, start, end, ohms, mw) in enumerate(LINES):
        limit = {"max_i_ka": mw / KV / 3**0.5, "max_loading_percent": 100}
        pp.create_line_from_parameters(net, bus[start], bus[end], 1, 0, ohms, 0, **limit, index=50 - i)
    for name, mw in LOADS_MW.items():
        pp.create_load(net, bus[name], mw)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus["west"], min_p_mw=0, max_p_mw=400), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, bus["town"], 0, min_p_mw=0, max_p_mw=20), "gen", 50)
    tables = exported(load_quietly(copy.deepcopy(net)), tmp_path, "line:5-0", "0")

    def line(number):
        return net.line.index[number - 1]

    for unit in outputs_mw(tables):
        if unit.id > len(net.ext_grid):
            net.gen.loc[net.gen.index[unit.id - len(net.ext_grid) - 1], "p_mw"] = unit.mw
    for lost in tables["outages"].itertuples():
        net.line.loc[line(lost.id), "in_service"] = False
    coupler, moved = behind_the_coupler(tables)
    second = pp.create_bus(net, KV)
    for element in moved.itertuples():
        if element.kind == "line":
            net.line.loc[line(element.id), f"{element.end}_bus"] = second
        else:
            net.load.loc[net.load.bus == element.id, "bus"] = second
    switch = pp.create_switch(net, coupler.id, second, "b")

    ours = tables["flows"].query("contingency != 'base'")
    for net.switch.loc[switch, "closed"], is_same in ((False, True), (True, False)):
        pp.rundcpp(net, numba=False)
        theirs_mw = net.res_line.p_from_mw[[line(number) for number in ours.id]]
        assert np.allclose(theirs_mw, ours.flow_mw, atol=1e-5) == is_same
    assert len(ours) == len(LINES)


def two_bar_network():
    net = ps.network.create_empty()
    for name in ("west", "hub", "east", "town"):
        net.create_substations(id=f"{name} site")
        kind = "NODE_BREAKER" if name == "hub" else "BUS_BREAKER"
        net.create_voltage_levels(id=name, substation_id=f"{name} site", topology_kind=kind, nominal_v=KV)
        if name != "hub":
            net.create_buses(id=f"{name} bar", voltage_level_id=name)
    for bar in (0, 1):
        net.create_busbar_sections(id=f"bar {bar + 1}", voltage_level_id="hub", node=bar)
    net.create_switches(id="0815", voltage_level_id="hub", node1=0, node2=1, kind="BREAKER", retained=True)
    nodes = iter(range(2, 99))

    def at(name, element, side=""):
        """At the hub, each element has a disconnector to either bar."""
        if name != "hub":
            return {f"voltage_level{side}_id": name, f"bus{side}_id": f"{name} bar"}
        node = next(nodes)
        for bar in (0, 1):
            ends = {"node1": bar, "node2": node, "open": bar != (element == "1-2")}
            net.create_switches(id=f"{element} to {bar + 1}", voltage_level_id="hub", kind="DISCONNECTOR", **ends)
        return {f"voltage_level{side}_id": name, f"node{side}": node}

    for name, start, end, ohms, mw in LINES:
        net.create_lines(id=name, r=0, x=ohms, **at(start, name, 1), **at(end, name, 2))
        limit = {"name": "permanent_limit", "type": "ACTIVE_POWER", "acceptable_duration": -1}
        net.create_loading_limits(element_id=name, side="ONE", value=float(mw), **limit)
    for name, mw in LOADS_MW.items():
        net.create_loads(id=f"{name} load", p0=mw, q0=0, **at(name, "load"))
    for name, mw, max_mw in (("west", 195, 400), ("town", 5, 20)):
        voltage = {"target_v": KV, "voltage_regulator_on": True}
        net.create_generators(id=f"{name} unit", target_p=mw, min_p=0, max_p=max_mw, **voltage, **at(name, name))
    return net


@pytest.mark.filterwarnings("ignore:Column .* is deprecated")
def test_pypowsybl_gets_our_flows(tmp_path):
    grid = load_quietly(two_bar_network(), costs="redispatch")
    (hub,) = grid.bus_name[grid.coupler_name != ""].tolist()
    tables = exported(grid, tmp_path, "line:out", hub)

    net = two_bar_network()
    for unit in outputs_mw(tables):
        net.update_generators(id=unit.source_name, target_p=unit.mw)
    for lost in tables["outages"].itertuples():
        net.remove_elements(lost.source_name)
    for element in tables["sections"].itertuples():
        name = "load" if element.kind == "load" else element.source_name
        net.update_switches(id=[f"{name} to 1", f"{name} to 2"], open=[element.section != 1, element.section != 2])
    coupler, _ = behind_the_coupler(tables)

    ours = tables["flows"].query("contingency != 'base' and in_service")
    for is_open in (True, False):
        net.update_switches(id=coupler.source_name, open=is_open)
        ps.loadflow.run_dc(net, ps.loadflow.Parameters(distributed_slack=False))
        assert np.allclose(net.get_lines().p1[ours.source_name], ours.flow_mw, atol=1e-5) == is_open
    assert set(ours.source_name) == {"weak", "007", "1-2", "=A1", "NA"}
