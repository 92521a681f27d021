"""pandapower's power flows of its network: `rundcpp` and `runpp`."""

import copy
from functools import partial
from typing import Any

import numpy as np

from softsplit.cases.formats.flows import INNER, End, Node, NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import components

# Each table of branches, and for each end the column of its bus and its word in the results.
_FROM_TO = (("from_bus", "from"), ("to_bus", "to"))
_BRANCHES = {
    "line": _FROM_TO,
    "trafo": (("hv_bus", "hv"), ("lv_bus", "lv")),
    "trafo3w": (("hv_bus", "hv"), ("mv_bus", "mv"), ("lv_bus", "lv")),
    "impedance": _FROM_TO,
    "tcsc": _FROM_TO,
}
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_NEWTON_STEPS = 30
# Of a network's stored options: those that say what its data mean, which `rundcpp` takes only as arguments,
# and those that would move the operating point away from the one that softsplit is given.
_MODEL_OPTIONS = ("trafo_model", "switch_rx_ratio", "trafo3w_losses")
_CONTROL_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack")
_VOLTAGE_SOURCES = ("xward", "svc", "ssc")


def own_reading(net: Any) -> OwnReading:
    """The network's power flows, each run on a copy."""
    switched_off = [option for option in _CONTROL_OPTIONS if net.get("user_pf_options", {}).get(option)]
    return OwnReading(partial(_run, net), tuple(note_on("", switched_off, "Some user_pf_options were switched off")))


def _run(original: Any, ac: bool) -> OwnFlows:
    import pandapower

    net = copy.deepcopy(original)
    stored = net.get("user_pf_options", {})
    net.user_pf_options = {option: value for option, value in stored.items() if option not in _CONTROL_OPTIONS}
    try:
        if ac:
            pandapower.runpp(net, calculate_voltage_angles=True, max_iteration=_NEWTON_STEPS, numba=False)
        else:
            pandapower.rundcpp(net, numba=False, **{name: stored[name] for name in _MODEL_OPTIONS if name in stored})
    except pandapower.LoadflowNotConverged:
        raise NoFlows("pandapower's power flow does not converge.") from None
    flows = OwnFlows()
    place = _add_nodes(flows, net)
    _add_branches(flows, net, place)
    _add_units(flows, net, place)
    _add_hvdc(flows, net, place)
    if ac:
        shares = net.load.filter(regex="^const_[zi]").fillna(0)
        varying = net.load.index[shares.any(axis=1) & net.load.in_service].tolist()
        flows.remarks += note_on("net.load", varying, "pandapower lets loads vary with the voltage")
        for kind in _VOLTAGE_SOURCES:
            running = _running(net, kind, place).index.tolist()
            flows.remarks += note_on(f"net.{kind}", running, "pandapower has voltage sources that are no generators")
    else:
        for kind in ("asymmetric_load", "asymmetric_sgen"):
            running = _running(net, kind, place).index.tolist()
            flows.remarks += note_on(f"net.{kind}", running, "rundcpp leaves out what is given by phase")
    return flows


def _bus_switches(net: Any) -> Any:
    return net.switch[(net.switch.et == "b") & net.switch.closed]


def _add_nodes(flows: OwnFlows, net: Any) -> dict[int, int]:
    """Add one node for the buses that switches without impedance join. Return the node of each energised bus."""
    live = net.res_bus.index[net.res_bus.va_degree.notna() & net.bus.in_service]
    switches = _bus_switches(net)
    switches = switches[~(switches.z_ohm > 0) & switches.bus.isin(live) & switches.element.isin(live)]
    node_of = components(len(live), live.get_indexer(switches.bus), live.get_indexer(switches.element))
    flows.nodes += [Node((), np.nan) for _ in set(node_of)]
    for bus, node in zip(live.tolist(), node_of, strict=True):
        flows.nodes[node].keys += (bus,)
        flows.nodes[node].vm_pu = net.res_bus.vm_pu[bus]
    return dict(zip(live.tolist(), node_of.tolist(), strict=True))


def _mva(result: Any, side: str) -> complex:
    return complex(result[f"p_{side}_mw"], np.nan_to_num(result[f"q_{side}_mvar"]))


def _add_branches(flows: OwnFlows, net: Any, place: dict[int, int]) -> None:
    opened = net.switch[~net.switch.closed]
    open_ends = set(zip(opened.et, opened.element, opened.bus, strict=True))
    for kind, sides in _BRANCHES.items():
        results = net[f"res_{kind}"].to_dict("index")
        for index, element in net[kind][net[kind].in_service].to_dict("index").items():
            ends = [
                (place[element[column]], _mva(results[index], side))
                for column, side in sides
                if element[column] in place and (_SWITCHED.get(kind), index, element[column]) not in open_ends
            ]
            name = f"net.{kind} {index}"
            if len(ends) > 1 and kind == "trafo3w":
                flows.ends += [End(name, node, INNER, mva) for node, mva in ends]
            elif len(ends) > 1:
                (start, start_mva), (end, end_mva) = ends
                flows.add_branch(name, start, end, start_mva, end_mva)
    switches = _bus_switches(net)
    for switch in switches[switches.z_ohm > 0].itertuples():
        result = net.res_switch.loc[switch.Index]
        one, other = place.get(switch.bus), place.get(switch.element)
        flows.add_branch(f"net.switch {switch.Index}", one, other, _mva(result, "from"), _mva(result, "to"))


def _running(net: Any, kind: str, place: dict[int, int]) -> Any:
    table = net[kind]
    return table[table.in_service & table.bus.isin(list(place))]


def _add_units(flows: OwnFlows, net: Any, place: dict[int, int]) -> None:
    gens = _running(net, "gen", place)
    ext_grids = _running(net, "ext_grid", place)
    for bus in (*ext_grids.bus, *gens.bus):
        flows.nodes[place[bus]].holds_voltage = True
    for bus in (*ext_grids.bus, *gens.bus[gens.slack]):
        flows.nodes[place[bus]].slack_mw = 0.0
    for kind, sign in {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}.items():
        table = _running(net, kind, place)
        if sign < 0:  # only what an OPF may move counts as a generator
            table = table[table.controllable.eq(True)] if "controllable" in table else table.iloc[:0]
        for index, bus in table.bus.items():
            node = flows.nodes[place[bus]]
            if node.slack_mw is not None:
                node.slack_mw += sign * net[f"res_{kind}"].p_mw[index]


def _add_hvdc(flows: OwnFlows, net: Any, place: dict[int, int]) -> None:
    terminals = [
        (line[column], net.res_dcline[f"p_{side}_mw"][index], True)
        for index, line in net.dcline[net.dcline.in_service].iterrows()
        for column, side in _FROM_TO
    ]
    for vsc in _running(net, "vsc", place).itertuples():
        terminals.append((vsc.bus, net.res_vsc.p_mw[vsc.Index], vsc.control_mode_ac != "q_mvar"))
    for bus, drawn_mw, holds_voltage in terminals:
        if bus in place:
            node = flows.nodes[place[bus]]
            node.hvdc_mw = (node.hvdc_mw or 0.0) - drawn_mw
            node.holds_voltage |= holds_voltage
