"""pypowsybl's power flows of its network, by OpenLoadFlow."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases.formats.flows import INNER, End, Node, NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl import files
from softsplit.cases.formats.tables import note_on

_PSSE_BUS = re.compile(r"B([0-9]+)")  # how pypowsybl calls the buses of a PSS/E file
_OPTIONS = {
    "slackBusSelectionMode": "LARGEST_GENERATOR",
    "newtonRaphsonConvEpsPerEq": "1e-8",  # in p.u.; the default would leave 0.01 MW at each bus
    "maxNewtonRaphsonIterations": "30",
}
_EXPORT_ALL = {"iidm.export.xml.force-export-network-with-beta-features": "true"}
_SETTINGS = "pypowsybl ran with one slack bus in each island, and with taps and shunts as they stand in the case."
_PSSE_GAPS = (
    "Of a PSS/E file, pypowsybl drops switching devices, distributed generation and multi-terminal DC. It has its own "
    "reading of buses of type 4, switched shunts, admittance loads and the reactive power of LCC stations. Where the "
    "file has any of those, expect a difference."
)
_UUID_LENGTH = 32  # an id of this length or more is CGMES's, and tells nobody anything
_UNITS = ("generators", "batteries")
_STATIONS = ("vsc_converter_stations", "lcc_converter_stations")


def own_reading(case: Any) -> OwnReading:
    """The power flows of a network, or of the file at a path. Each is run on a copy."""
    network = files.read_network(case) if isinstance(case, Path) else case
    if len(network.get_dc_nodes()):
        raise NoFlows("The case has DC equipment in pypowsybl's detailed model, which softsplit leaves out.")
    is_psse = network.source_format == "PSS/E"
    remarks = (_SETTINGS, _PSSE_GAPS) if is_psse else (_SETTINGS,)
    text = network.save_to_string("XIIDM", _EXPORT_ALL)
    return OwnReading(partial(_run, text, is_psse), remarks, dc_has_shunts=False)


def _run(xiidm: str, is_psse: bool, ac: bool) -> OwnFlows:
    from pypowsybl import loadflow
    from pypowsybl.network import load_from_string

    network = load_from_string("copy.xiidm", xiidm)
    parameters = loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        transformer_voltage_control_on=False,
        phase_shifter_regulation_on=False,
        shunt_compensator_voltage_control_on=False,
        provider_parameters=_OPTIONS,
    )
    islands = (loadflow.run_ac if ac else loadflow.run_dc)(network, parameters, provider="OpenLoadFlow")
    solved = [island for island in islands if island.status.name == "CONVERGED"]
    failed = [island for island in islands if island.status.name not in ("CONVERGED", "NO_CALCULATION")]
    if failed or not solved:
        raise NoFlows(f"pypowsybl's power flow does not converge ({(failed or islands)[0].status_text}).")

    flows = OwnFlows()
    place = _add_nodes(flows, network, solved, is_psse)
    _add_branches(flows, network, place)
    _add_injections(flows, network, place, solved, ac)
    return flows


def _rows(network: Any, table: str) -> list[dict[str, Any]]:
    frame = getattr(network, f"get_{table}")(all_attributes=True)
    return [row | {"id": index} for index, row in frame.loc[:, ~frame.columns.duplicated()].to_dict("index").items()]


def _add_nodes(flows: OwnFlows, network: Any, solved: list[Any], is_psse: bool) -> dict[str, int]:
    """Add the buses of the solved islands, under every name that they have. Return the node of each bus's id."""
    islands = {(island.connected_component_num, island.synchronous_component_num) for island in solved}
    levels = {level["id"]: level for level in _rows(network, "voltage_levels")}
    place: dict[str, int] = {}
    for bus in _rows(network, "buses"):
        if (bus["connected_component"], bus["synchronous_component"]) in islands:
            level = levels[bus["voltage_level_id"]]
            names = clean_names([bus["id"], bus["id"].replace(level["id"], level["name"] or level["id"], 1)])
            place[bus["id"]] = len(flows.nodes)
            flows.nodes.append(Node(tuple(names), bus["v_mag"] / level["nominal_v"]))
    for bus in _rows(network, "bus_breaker_view_buses"):
        if bus["bus_id"] in place and levels[bus["voltage_level_id"]]["topology_kind"] != "NODE_BREAKER":
            node = flows.nodes[place[bus["bus_id"]]]
            number = is_psse and _PSSE_BUS.fullmatch(bus["id"])
            names = clean_names([bus["id"], bus["name"] or bus["id"]])
            node.keys = (int(number[1]), *node.keys) if number else (*names, *node.keys)
    return place


def _name(element: dict[str, Any]) -> str:
    return str(element["name"] if element["name"] and len(element["id"]) >= _UUID_LENGTH else element["id"])


def _mva(element: dict[str, Any], side: str = "") -> complex:
    return complex(element[f"p{side}"], np.nan_to_num(element[f"q{side}"]))


def _add_branches(flows: OwnFlows, network: Any, place: dict[str, int]) -> None:
    for branch in (*_rows(network, "lines"), *_rows(network, "2_windings_transformers")):
        start, end = place.get(branch["bus1_id"]), place.get(branch["bus2_id"])
        flows.add_branch(_name(branch), start, end, _mva(branch, "1"), _mva(branch, "2"))
    for transformer in _rows(network, "3_windings_transformers"):
        sides = [side for side in "123" if transformer[f"bus{side}_id"] in place]
        for side in sides if len(sides) > 1 else ():
            name = f"{_name(transformer)} winding {side}"
            flows.ends.append(End(name, place[transformer[f"bus{side}_id"]], INNER, _mva(transformer, side)))
    halves = {line["id"]: line for line in _rows(network, "boundary_lines")}
    for tie in _rows(network, "tie_lines"):
        first, second = (halves.pop(tie[f"boundary_line{side}_id"]) for side in "12")
        flows.add_branch(_name(tie), place.get(first["bus_id"]), place.get(second["bus_id"]), _mva(first), _mva(second))
    for line in halves.values():
        if line["bus_id"] in place:
            flows.ends.append(End(_name(line), place[line["bus_id"]], INNER, _mva(line)))


def _add_injections(flows: OwnFlows, network: Any, place: dict[str, int], solved: list[Any], ac: bool) -> None:
    for island in solved:
        for slack in island.slack_bus_results:
            if slack.id in place:
                flows.nodes[place[slack.id]].slack_mw = slack.active_power_mismatch
    remote = []
    for table in (*_UNITS, *_STATIONS, "static_var_compensators"):
        for unit in _rows(network, table):
            if unit["bus_id"] not in place:
                continue
            node = flows.nodes[place[unit["bus_id"]]]
            injected_mw = -np.nan_to_num(unit["p"])
            if table in _STATIONS:
                node.hvdc_mw = (node.hvdc_mw or 0.0) + injected_mw
            elif node.slack_mw is not None:
                node.slack_mw += injected_mw
            if unit.get("voltage_regulator_on") or (unit.get("regulating") and "VOLTAGE" in unit["regulation_mode"]):
                node.holds_voltage = True
                if unit.get("regulated_bus_id") not in (None, "", unit["bus_id"]):
                    remote.append(_name(unit))
    if ac:
        flows.remarks += note_on("", remote, "pypowsybl lets units hold the voltage of another bus than their own")
