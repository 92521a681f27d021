"""The limits that make a state clean, and how far a power flow is beyond them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from softsplit.cases.grid import Floats, Ints
from softsplit.oracle.ac.flow.powerflow import PowerFlow

#: How far past each kind of limit a state is still clean: a share of the MVA limit, p.u., Mvar, MW, MW and rad.
TOLERANCE = {"overload": 1e-3, "voltage": 1e-3, "reactive": 1.0, "active": 1.0, "unserved": 1e-3, "angle": 1e-3}


@dataclass(frozen=True)
class AcViolation:
    """One reason why a state is not clean.

    Attributes:
        kind: `divergence`; `overload` of a branch; `voltage` outside the band; `reactive` for sources outside
            their Q limits; `active` for an island whose sources cannot cover its losses; `unserved` for power
            scheduled in a dead island; `angle` across an open coupler or line; `unchecked` if time ran out first.
        element: The branch, the bus or the sources concerned. For a divergence that Q limits cause, the sources
            that would be furthest past theirs, with `value` and `limit` in Mvar.
        value: By kind: the loading (1 is the limit), p.u., Mvar, MW, MW or rad.
        limit: The limit that it breaks, in the same unit.
    """

    kind: str
    element: str = ""
    value: float = 0.0
    limit: float = 0.0

    @property
    def severity(self) -> float:
        """The excess as a multiple of its tolerance, by which violations of different kinds are ranked."""
        if self.kind == "unchecked":
            return 0.0
        return np.inf if self.kind == "divergence" else abs(self.value - self.limit) / TOLERANCE[self.kind]

    def __str__(self) -> str:
        excess = abs(self.value - self.limit)
        above = self.value > self.limit
        match self.kind:
            case "unchecked":
                return "not checked in time"
            case "overload":
                return f"{self.element} is loaded to {self.value:.1%}"
            case "voltage":
                return f"{self.element} is at {self.value:.3f} p.u., {'above' if above else 'below'} {self.limit:g}"
            case "reactive" if above:
                return f"{self.element} is {excess:.1f} Mvar short, at a Q limit of {self.limit:.1f}"
            case "reactive":
                return f"{self.element} would have to go {excess:.1f} Mvar below its Q limit of {self.limit:.1f}"
            case "active":
                return f"the island of {self.element} is {excess:.1f} MW short of covering its losses"
            case "unserved":
                return f"{self.element} is dead, but has {self.value:.3f} MW scheduled"
            case "angle":
                switch = self.element if self.element.startswith("line:") else f"coupler at {self.element}"
                return f"the open {switch} has {self.value:.3f} rad across it, above {self.limit:g}"
        if self.element:
            return f"the power flow diverges for want of Q: {self.element} would pass its limit by {excess:.0f} Mvar"
        return "the power flow diverges"


class _Range(NamedTuple):
    """One kind of limit: the branches, nodes or switches that have it, their values, and the nearest allowed."""

    kind: str
    places: Ints
    value: Floats
    allowed: Floats

    @property
    def severity(self) -> Floats:
        return np.abs(self.value - self.allowed) / TOLERANCE[self.kind]


def _open_switches(flow: PowerFlow) -> tuple[Ints, Ints, Ints, Floats]:
    """The switches behind `open_couplers`, and then all that it gives."""
    topology = flow.topology
    network = topology.network
    switches = np.flatnonzero(topology.opened)
    lines = np.array(topology.open_lines, np.int64)
    section_2 = network.grid.n_bus + np.flatnonzero(topology.split)
    first = np.concatenate([network.node_bus[section_2], topology.end_node[1, lines]])
    second = np.concatenate([section_2, topology.end_node[0, lines]])
    turn = np.exp(1j * np.concatenate([np.zeros(len(section_2)), topology.shift_rad[lines]]))
    counts = (topology.island[first] == topology.island[second]) & flow.sources.live_node[first]
    counts[len(section_2) :] &= ~np.isin(lines, topology.losses.branches)
    across_rad = np.angle(flow.voltage[second] / flow.voltage[first] / turn)
    return switches[counts], first[counts], second[counts], across_rad[counts]


def open_couplers(flow: PowerFlow) -> tuple[Ints, Ints, Floats]:
    """The two nodes of each open coupler or line that lies within one live island, and the angle in rad across it."""
    return _open_switches(flow)[1:]


def unmonitored_overloads(flow: PowerFlow) -> tuple[AcViolation, ...]:
    """The overloads of branches that are not monitored, worst first. They leave a state clean."""
    topology = flow.topology
    if topology.network.problem.monitored is None:
        return ()
    loading = (np.abs(flow.end_mva) / topology.unmonitored_limit_mva(flow.voltage_pu[topology.end_node])).max(axis=0)
    above = sorted(np.flatnonzero(loading > 1 + TOLERANCE["overload"]).tolist(), key=lambda branch: -loading[branch])
    return tuple(AcViolation("overload", topology.network.branch_names[i], float(loading[i]), 1.0) for i in above)


def _ranges(flow: PowerFlow) -> Iterator[_Range]:
    topology = flow.topology
    sources = flow.sources
    yield _Range("overload", np.arange(len(flow.loading)), flow.loading, np.minimum(flow.loading, 1.0))

    live = np.flatnonzero(sources.live_node)
    voltage_pu = flow.voltage_pu[live]
    yield _Range("voltage", live, voltage_pu, voltage_pu.clip(topology.min_pu[live], topology.max_pu[live]))

    holding = np.flatnonzero(sources.regulates)
    mvar = flow.node_mvar[holding]
    yield _Range("reactive", holding, mvar, mvar.clip(sources.node_min_mvar[holding], sources.node_max_mvar[holding]))

    yield _Range("active", topology.first_node, flow.slack_mw, np.minimum(flow.slack_mw, sources.island_headroom_mw))

    dead = np.flatnonzero(~sources.live_node)
    scheduled_mw = topology.at_load_nodes(np.abs(flow.schedule.demand_mw))
    scheduled_mw += topology.at_nodes(np.abs(sources.scheduled_mw))
    yield _Range("unserved", dead, scheduled_mw[dead], np.zeros(len(dead)))

    if topology.opened.any():
        switches, *_, across_rad = _open_switches(flow)
        across_rad = np.abs(across_rad)
        yield _Range("angle", switches, across_rad, np.minimum(across_rad, topology.network.problem.max_angle_rad))


def severities(flow: PowerFlow) -> Floats:
    """How far the flow is beyond each of its limits, in tolerances. It is clean if none is above 1."""
    return np.concatenate([limit.severity for limit in _ranges(flow)])


def violations(flow: PowerFlow | None) -> tuple[AcViolation, ...]:
    """Every limit that is broken by more than its tolerance, worst first."""
    if flow is None:
        return (AcViolation("divergence"),)
    found = [
        AcViolation(
            limit.kind, _name(flow, limit.kind, limit.places[i]), float(limit.value[i]), float(limit.allowed[i])
        )
        for limit in _ranges(flow)
        for i in np.flatnonzero(limit.severity > 1)
    ]
    return tuple(sorted(found, key=lambda violation: -violation.severity))


def divergence(without_q_limits: PowerFlow | None) -> AcViolation:
    """A divergence, with the worst shortage of Q if the state has a solution without Q limits."""
    for violation in violations(without_q_limits):
        if violation.kind == "reactive":
            return replace(violation, kind="divergence")
    return AcViolation("divergence")


def _name(flow: PowerFlow, kind: str, place: int) -> str:
    network = flow.topology.network
    if kind == "overload":
        return network.branch_names[place]
    if kind == "angle":
        switch = network.problem.switches[place]
        return network.node_names[switch.bus] if switch.branch is None else switch.name
    if kind == "reactive":
        there = np.flatnonzero((flow.topology.source_node == place) & flow.sources.running)
        return " with ".join(network.source_names[source] for source in there)
    return network.node_names[place]
