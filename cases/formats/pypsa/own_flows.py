"""PyPSA's power flows of the first snapshot of its network: `lpf` and `pf`."""

from functools import partial
from typing import Any

import numpy as np

from softsplit.cases.formats.flows import Node, NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.tables import note_on

# The components that a power flow takes a p_set of, and where an optimisation leaves its result.
_DISPATCHED = {"Generator": "p", "StorageUnit": "p", "Store": "p", "Link": "p0"}
_UNITS = ("Generator", "StorageUnit", "Store")
_MISMATCH_MW = 1e-6


def own_reading(network: Any) -> OwnReading:
    """The network's power flows, each run on a copy."""
    is_solved = any(len(network.components[kind].dynamic[result].columns) for kind, result in _DISPATCHED.items())
    remarks = ("The network holds results, so PyPSA was given those as its p_set.",) if is_solved else ()
    return OwnReading(partial(_run, network), remarks, hvdc_has_mvar=False)


def _first_snapshot(original: Any) -> Any:
    network = original.copy(snapshots=original.snapshots[:1])
    for kind, result in _DISPATCHED.items():
        component = network.components[kind]
        set_mw = network.get_switchable_as_dense(kind, "p_set")
        solved_mw = component.dynamic[result].reindex(columns=set_mw.columns)
        component.dynamic["p_set"] = solved_mw.fillna(set_mw).fillna(0.0)
    return network


def _remove_dc_lines(network: Any) -> None:
    """`pf` fails on them. The AC side does not feel them, as every link has its set-point."""
    lines = network.components["Line"].static
    carrier = network.components["Bus"].static.carrier
    network.remove("Line", lines.index[lines.bus0.map(carrier) == "DC"])


def _add_slacks(network: Any) -> list[str]:
    """`pf` also fails on an island without a generator, so add an idle one. Return the buses that got one."""
    network.determine_network_topology()
    island = network.components["Bus"].static.sub_network
    generators = network.components["Generator"].static
    buses = island[~island.isin(island[generators.bus[generators.active]])].drop_duplicates().index.tolist()
    if buses:
        network.add("Generator", [f"added slack at {bus}" for bus in buses], bus=buses, control="Slack", p_set=0.0)
    return list(buses)


def _run(original: Any, ac: bool) -> OwnFlows:
    network = _first_snapshot(original)
    _remove_dc_lines(network)
    made_slack = _add_slacks(network)
    network.lpf()
    if ac and not network.pf(use_seed=True, x_tol=_MISMATCH_MW)["converged"].to_numpy().all():
        raise NoFlows("PyPSA's power flow does not converge.")

    def result(kind: str, attribute: str) -> Any:
        component = network.components[kind]
        return component.dynamic[attribute].iloc[0].reindex(component.static.index, fill_value=0.0)

    def active(kind: str) -> Any:
        table = network.components[kind].static
        return table[table.active]

    buses = network.components["Bus"].static
    buses = buses[buses.carrier != "DC"]
    place = {bus: row for row, bus in enumerate(buses.index)}
    vm_pu = result("Bus", "v_mag_pu")
    remark = "PyPSA needs a generator in each island, and was given one"
    flows = OwnFlows(remarks=note_on("bus", [bus for bus in made_slack if bus in place], remark))
    for name, (bus, control) in zip(clean_names(buses.index), buses.control.items(), strict=True):
        flows.nodes.append(Node((name,), vm_pu[bus], holds_voltage=control != "PQ"))
    for kind in ("Line", "Transformer"):
        start_mva, end_mva = (result(kind, f"p{side}") + 1j * ac * result(kind, f"q{side}").fillna(0) for side in "01")
        table = active(kind)
        for name, branch in zip(clean_names(table.index), table.itertuples(), strict=True):
            start, end = place.get(branch.bus0), place.get(branch.bus1)
            flows.add_branch(name, start, end, start_mva[branch.Index], end_mva[branch.Index])

    for side in "01":
        link_mw = result("Link", f"p{side}")
        for link, bus in active("Link")[f"bus{side}"].items():
            if bus in place:
                node = flows.nodes[place[bus]]
                node.hvdc_mw = (node.hvdc_mw or 0.0) - link_mw[link]
    given_mw = np.zeros(len(place))
    for kind in _UNITS:
        units = active(kind)[active(kind).bus.isin(list(place))]
        np.add.at(given_mw, [place[bus] for bus in units.bus], (result(kind, "p")[units.index] * units.sign).to_numpy())
    for bus in buses.index[buses.control == "Slack"]:
        flows.nodes[place[bus]].slack_mw = given_mw[place[bus]]
    return flows
