"""The AC power flow of one state.

lightsim2grid takes the Newton steps, one island at a time and with fixed bus types. The loop around it switches
nodes between PV and PQ, shares out the slack, and brings converter losses into line with the currents, and Q limits
with the active powers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from softsplit.cases.grid import Floats
from softsplit.oracle.ac.flow.network import AcTopology, Complexes
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sources import Sources
from softsplit.oracle.model.plan import Injections

#: The largest mismatch at a node that Newton's method leaves. It must be well below `_SETTLED_MW` on any base.
_NEWTON_TOLERANCE_MVA = 1e-6
#: It needs 2 to 8 steps where there is a solution.
_NEWTON_STEPS = 20
#: The slack and the converter losses have settled when they change by less. Voltages then stand to 1e-7 p.u.
_SETTLED_MW = 1e-5
_OUTER_ROUNDS = 80
#: A source changes between PV and PQ only if it is this far past its limit, so that rounding switches nothing.
_SWITCH_MVAR = 1e-4
_SWITCH_PU = 1e-8
#: A node that has returned to PV so often stays at its limit, which ends cycles.
_MOST_RETURNS = 4
#: Newton's equations also have solutions near zero voltage, which no grid can run at.
_COLLAPSED_PU = 0.3


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A converged state. Dead nodes stand at 1 p.u., and nothing flows there.

    Attributes:
        voltage: Per node, in p.u.
        node_mvar: Per node, what its sources inject together.
        source_mw: Per source, what it injects with its slack and less its losses.
        terminal_loss_mw: Per source, what it draws for converter and DC losses.
        slack_mw: Per island, what its sources give beyond their schedules and their planned losses.
    """

    sources: Sources
    voltage: Complexes
    node_mvar: Floats
    source_mw: Floats
    terminal_loss_mw: Floats
    slack_mw: Floats
    converter_loss_mw: float

    @property
    def topology(self) -> AcTopology:
        return self.sources.topology

    @property
    def schedule(self) -> Schedule:
        return self.sources.schedule

    @cached_property
    def voltage_pu(self) -> Floats:
        return np.abs(self.voltage)

    @cached_property
    def end_terms_mva(self) -> tuple[Complexes, Complexes]:
        """The power into each branch end (2 × branches) in two parts: by its own voltage, and by the far end's."""
        topology = self.topology
        network = topology.network
        near = self.voltage[topology.end_node]
        scale = network.base_mva * (topology.branch_on & self.sources.live_node[topology.end_node[0]])
        own = scale * near * np.conj(network.own_admittance * near)
        mutual = scale * near * np.conj(network.mutual_admittance * near[::-1])
        return own, mutual

    @cached_property
    def end_mva(self) -> Complexes:
        """The power into each branch end (2 × branches)."""
        own, mutual = self.end_terms_mva
        return own + mutual

    @cached_property
    def end_limit_mva(self) -> Floats:
        """The most MVA that each branch end may carry (2 × branches). A limit on current goes with the voltage."""
        return self.topology.end_limit_mva(self.voltage_pu[self.topology.end_node])

    @cached_property
    def loading(self) -> Floats:
        """Each branch's MVA or current over its limit, at its more loaded end."""
        return np.asarray((np.abs(self.end_mva) / self.end_limit_mva).max(axis=0))

    @property
    def bus_voltage(self) -> Complexes:
        """The voltages of the buses, from which the power flows of other states start."""
        return self.voltage[: self.topology.network.grid.n_bus]


def power_flow(
    topology: AcTopology, point: Injections, schedule: Schedule, start: Complexes | None = None, q_limits: bool = True
) -> PowerFlow | None:
    """Solve one state, or return None if it diverges.

    Args:
        topology: The state's outage and couplers.
        point: The operating point before the contingency, which gives the loads' power factors and each Pmax.
        schedule: The state's controls.
        start: A voltage per bus to try first, as a rule the intact state's.
        q_limits: If false, sources hold their voltages whatever Q it takes.
    """
    sources = Sources(topology, point, schedule)
    if start is not None:
        flow = _OuterLoop(sources, start[topology.network.node_bus], q_limits, cautious=False).run()
        if flow is not None:
            return flow
    return _OuterLoop(sources, _dc_start(sources), q_limits, cautious=True).run()


def load_solver() -> Any:
    """The class of the Newton solver. Its import can take seconds, which no deadline can cut short."""
    from lightsim2grid.algorithm import NR_KLU

    return NR_KLU


def _dc_start(sources: Sources) -> Complexes:
    """1 p.u. at the angles of a DC power flow. A flat start fails behind large phase shifts."""
    topology = sources.topology
    grid = topology.network.grid
    size = topology.network.n_nodes
    start, end = topology.end_node[:, topology.branch_on]
    susceptance_mw = grid.susceptance_mw[topology.branch_on]
    shifted_mw = susceptance_mw * grid.shift_rad[topology.branch_on]
    injected_mw = topology.at_nodes(sources.scheduled_mw) - sources.load_mva.real - sources.shunt_mva.real
    injected_mw += np.bincount(start, shifted_mw, size) - np.bincount(end, shifted_mw, size)
    grounded = topology.first_node
    rows = np.concatenate([start, end, start, end, grounded])
    columns = np.concatenate([start, end, end, start, grounded])
    ground_mw = np.full(len(grounded), np.abs(susceptance_mw).max(initial=1.0))
    entries = np.concatenate([susceptance_mw, susceptance_mw, -susceptance_mw, -susceptance_mw, ground_mw])
    try:
        angle_rad = splu(csc_array((entries, (rows, columns)), shape=(size, size))).solve(injected_mw)
    except RuntimeError:  # series capacitors can cancel a path's reactance exactly
        angle_rad = np.zeros(size)
    return np.exp(1j * angle_rad)


class _OuterLoop:
    """One attempt at a power flow. If `cautious`, only the sources furthest past their Q limits switch at a time."""

    def __init__(self, sources: Sources, start: Complexes, q_limits: bool, cautious: bool) -> None:
        solver = load_solver()
        self.newton = solver()
        self.sources = sources
        self.topology = topology = sources.topology
        self.q_limits = q_limits
        self.cautious = cautious
        self.voltage = np.where(sources.live_node, start, 1.0 + 0j)
        self.islands = np.flatnonzero(sources.live_island).tolist()
        self.pinned = np.zeros(len(start), np.int64)  # +1 at Qmax, −1 at Qmin
        self.returns = np.zeros(len(start), np.int64)
        self.admittances = {}
        for island in self.islands:
            matrix = topology.matrix(island)
            admittance = self.admittances[island] = matrix.admittance.copy()
            admittance.data[matrix.diagonal] += sources.shunt_mva[matrix.nodes].conj() / topology.network.base_mva

    def run(self) -> PowerFlow | None:
        sources = self.sources
        topology = self.topology
        slack_mw = np.zeros(topology.n_islands)
        slack_part_mw, slack_share = sources.slack_shares(slack_mw)
        no_mvar = np.zeros(len(slack_part_mw))
        loss_mw, _ = sources.terminal_losses_mw(no_mvar, np.abs(self.voltage), slack_part_mw)
        for _ in range(_OUTER_ROUNDS):
            source_mw = sources.running * sources.scheduled_mw + sources.planned_loss_mw + slack_part_mw - loss_mw
            if topology.network.curves is not None:
                sources.set_q_limits(source_mw)
            node_mw = topology.at_nodes(source_mw)
            generated_mva = self._solve_islands(node_mw, topology.at_nodes(slack_share))
            if generated_mva is None:
                return None
            # Newton's method lets PV nodes alone take up the slack. The next round shares it among all.
            holding = sources.regulates & (self.pinned == 0)
            missing_mw = np.bincount(topology.island, (generated_mva.real - node_mw) * holding)
            slack_mw = slack_mw + missing_mw
            slack_part_mw, slack_share = sources.slack_shares(slack_mw)
            node_mvar = generated_mva.imag
            used_mw = loss_mw
            loss_mw, converter_loss_mw = sources.terminal_losses_mw(
                sources.source_mvar(node_mvar), np.abs(self.voltage), slack_part_mw
            )
            switched = self.q_limits and self._switch(node_mvar)
            change_mw = max(np.abs(missing_mw).max(), np.abs(loss_mw - used_mw).max(initial=0.0))
            if not switched and change_mw < _SETTLED_MW:
                return PowerFlow(sources, self.voltage, node_mvar, source_mw, used_mw, slack_mw, converter_loss_mw)
        return None

    def _solve_islands(self, node_mw: Floats, slack_share: Floats) -> Complexes | None:
        """Solve every live island with the present bus types. Returns what each node's sources inject."""
        sources = self.sources
        base_mva = self.topology.network.base_mva
        holding = sources.regulates & (self.pinned == 0)
        fixed_mvar = np.where(self.pinned > 0, sources.node_max_mvar, sources.node_min_mvar)
        injected_pu = (node_mw + 1j * fixed_mvar - sources.load_mva) / base_mva
        self.voltage[holding] *= sources.node_setpoint_pu[holding] / np.abs(self.voltage[holding])
        generated_mva = np.zeros(len(node_mw), complex)
        for island in self.islands:
            nodes = self.topology.matrix(island).nodes
            admittance = self.admittances[island]
            voltage = self.voltage[nodes]
            if len(nodes) > 1:
                held = holding[nodes]
                weight = slack_share[nodes] * held
                if not weight.any():
                    weight[np.argmax(held)] = 1.0
                is_slack = weight > 0
                slack, pv, pq = (np.flatnonzero(kind).astype(np.int32) for kind in (is_slack, held & ~is_slack, ~held))
                self.newton.reset()
                converged = self.newton.compute_pf(
                    admittance,
                    voltage,
                    injected_pu[nodes],
                    slack,
                    weight / weight.sum(),
                    pv,
                    pq,
                    _NEWTON_STEPS,
                    _NEWTON_TOLERANCE_MVA / base_mva,
                )
                if not converged:
                    return None
                voltage = self.voltage[nodes] = self.newton.get_V()
                if not np.abs(voltage).min() > _COLLAPSED_PU:
                    return None
            generated_mva[nodes] = base_mva * voltage * np.conj(admittance @ voltage) + sources.load_mva[nodes]
        return generated_mva

    def _switch(self, node_mvar: Floats) -> bool:
        """Pin nodes that are past a Q limit, and free those whose voltage has crossed its set-point."""
        sources = self.sources
        holding = sources.regulates & (self.pinned == 0)
        over_mvar = node_mvar - sources.node_max_mvar
        excess_mvar = np.maximum(over_mvar, sources.node_min_mvar - node_mvar) * holding
        past_limit = excess_mvar > _SWITCH_MVAR
        crossed = self.pinned * (np.abs(self.voltage) - sources.node_setpoint_pu) > _SWITCH_PU
        crossed &= self.returns < _MOST_RETURNS
        if not (past_limit.any() or crossed.any()):
            return False
        if self.cautious:
            worst_mvar = np.zeros(self.topology.n_islands)
            np.maximum.at(worst_mvar, self.topology.island, excess_mvar)
            past_limit &= excess_mvar >= worst_mvar[self.topology.island] / 2
        pinned = self.pinned.copy()
        pinned[past_limit] = np.where(over_mvar[past_limit] > 0, 1, -1)
        pinned[crossed] = 0
        self.returns += crossed
        for island in self.islands:
            self._keep_a_holder(self.topology.matrix(island).nodes, pinned, past_limit)
        switched = bool((pinned != self.pinned).any())
        self.pinned = pinned
        return switched

    def _keep_a_holder(self, nodes: np.ndarray, pinned: np.ndarray, past_limit: np.ndarray) -> None:
        """An island needs one node that holds its voltage. If none can, the last one does, and is short of Q."""
        sources = self.sources
        if (sources.regulates[nodes] & (pinned[nodes] == 0)).any():
            return
        leaving = nodes[past_limit[nodes]]
        last = leaving[np.argmax((sources.node_max_mvar - sources.node_min_mvar)[leaving])]
        able_to_help = nodes[(pinned[nodes] == -pinned[last]) & (self.returns[nodes] < _MOST_RETURNS)]
        self.returns[able_to_help] += 1
        pinned[able_to_help if len(able_to_help) else last] = 0
