"""Why a state is not clean, in words that an operator can act on. It is all read from the state's power flow."""

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.ac.flow.limits import TOLERANCE, AcViolation
from softsplit.oracle.ac.flow.nearness import branches_away, outside_band_pu
from softsplit.oracle.ac.flow.powerflow import PowerFlow

#: A shunt at a bus, or at its neighbour, is named if it accounts for at least this share of the voltage's violation.
_TELLING_SHARE = 0.25
#: A source is looked for within so many branches.
_REACH = 8


def cause_of(flow: PowerFlow, worst: AcViolation) -> str:
    """The cause of a state's worst violation. Empty if there is nothing to add to the violation's own words."""
    if worst.kind == "overload":
        return _of_overload(flow)
    if worst.kind == "voltage":
        outside_pu = outside_band_pu(flow)
        node = int(np.argmax(np.abs(outside_pu)))
        distance = branches_away(flow.topology, np.arange(len(outside_pu)) == node, _REACH)
        return _shunt(flow, distance, outside_pu[node]) or _sources(flow, distance, node, outside_pu[node])
    return ""


def _of_overload(flow: PowerFlow) -> str:
    branch = int(np.argmax(flow.loading))
    mvar = np.abs(flow.end_mva[:, branch].imag)
    if (mvar < flow.end_limit_mva[:, branch]).all():
        return ""
    name = flow.topology.network.branch_names[branch]
    return f"The reactive flow of {name}, {mvar.max():,.0f} Mvar, is by itself above its limit."


def _shunt(flow: PowerFlow, distance: Floats, outside_pu: float) -> str:
    """The reactor that pulls a voltage down, or the capacitor that pushes it up."""
    topology = flow.topology
    network = topology.network
    drawn_mvar = flow.sources.shunt_mva.imag
    # A shunt moves its voltage by at least its Mvar over the admittance of the branches there.
    ends = topology.end_node[:, topology.branch_on].ravel()
    admittance_pu = np.bincount(ends, np.abs(network.own_admittance[:, topology.branch_on]).ravel(), network.n_nodes)
    harm_pu = -np.sign(outside_pu) * drawn_mvar / network.base_mva / np.where(admittance_pu > 0, admittance_pu, np.inf)
    node = int(np.argmax(harm_pu * (distance <= 1)))
    if distance[node] > 1 or harm_pu[node] < _TELLING_SHARE * abs(outside_pu):
        return ""
    kind, effect = ("reactor", "pulls the voltage down") if outside_pu < 0 else ("capacitor", "pushes the voltage up")
    bus = int(network.node_bus[node])
    cause = f"The {abs(drawn_mvar[node]):,.0f} Mvar {kind} at {network.node_names[bus]} {effect}."
    if topology.outage is None or bus in network.problem.switchable_shunts:
        return cause
    return f"{cause} With --switchable-shunts, an action may disconnect it."


def _sources(flow: PowerFlow, distance: Floats, node: int, outside_pu: float) -> str:
    """How far the nearest source is that could give the Mvar which a voltage needs, or take them."""
    topology = flow.topology
    sources = flow.sources
    room_mvar = sources.node_max_mvar - flow.node_mvar if outside_pu < 0 else flow.node_mvar - sources.node_min_mvar
    able = sources.running & topology.network.has_q_range & (room_mvar > TOLERANCE["reactive"])[topology.source_node]
    away = np.where(able, distance[topology.source_node], np.inf)
    source = int(np.argmin(away))
    place = topology.network.node_names[node]
    if away[source] == 0:
        return ""
    if np.isinf(away[source]):
        cause = f"No source within {_REACH} branches of {place} has Mvar to spare."
    else:
        branches = "1 branch" if away[source] == 1 else f"{away[source]:.0f} branches"
        name = topology.network.source_names[source]
        cause = f"No source holds the voltage of {place}: the nearest with Mvar to spare, {name}, is {branches} away."
    return cause if topology.outage is None else f"{cause} --voltage-band allows a wider band after an outage."
