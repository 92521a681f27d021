"""The AC power flow of one state.

lightsim2grid takes the Newton steps, one island at a time and with fixed bus types. The loop around it switches
nodes between PV and PQ, shares out the slack, and brings converter losses into line with the currents, and Q limits
with the active powers.

Most states lie near the intact one. `_ChordLoop` solves the same equations for those several times quicker, on the
intact grid's factors, and leaves to Newton's method whatever does not settle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrf, dgetrs

from softsplit.cases.grid import Floats
from softsplit.oracle.ac.flow.cold_start import dc_start, spread_setpoints_pu
from softsplit.oracle.ac.flow.jacobian import StateJacobian, state_jacobian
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
#: Chord steps take 5 to 15 where they converge. Each is extrapolated from so many before it.
_CHORD_STEPS = 40
_CHORD_MEMORY = 5
#: Their last step does not overshoot the tolerance by digits as Newton's does, and none has to wait for an outer loop.
_CHORD_TOLERANCE_MVA = _SETTLED_MW
#: The bus types of one chord step settle in so many rounds, or else they cycle.
_TYPE_ROUNDS = 12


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
        mutual = scale * near * np.conj(topology.mutual_admittance * near[::-1])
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
    if start is not None and sources.live_island.sum() == 1:
        jacobian = state_jacobian(sources.topology, sources.live_node, start)
        if jacobian is not None and (flow := _ChordLoop(sources, jacobian, q_limits).run()) is not None:
            return flow
    return _by_newton(sources, start, q_limits)


def newton_flow(
    topology: AcTopology, point: Injections, schedule: Schedule, start: Complexes | None
) -> PowerFlow | None:
    """`power_flow` by Newton's method alone. Where a state has several solutions, the environments keep to this one."""
    return _by_newton(Sources(topology, point, schedule), start, q_limits=True)


def _by_newton(sources: Sources, start: Complexes | None, q_limits: bool) -> PowerFlow | None:
    topology = sources.topology
    if start is not None:
        flow = _OuterLoop(sources, start[topology.network.node_bus], q_limits, cautious=False).run()
        if flow is not None:
            return flow
    cold = dc_start(sources)
    if sources.planned_loss_mw.any():  # the environments, and plans from before the optimal power flow, keep to 1 p.u.
        cold = cold * spread_setpoints_pu(sources)
    return _OuterLoop(sources, cold, q_limits, cautious=True).run()


def load_solver() -> Any:
    """The class of the Newton solver. Its import can take seconds, which no deadline can cut short."""
    from lightsim2grid.algorithm import NR_KLU

    return NR_KLU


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


class _ChordLoop:
    """One attempt at the power flow of a state with one live island, by steps that all use the same Jacobian.

    Each step finds the slack and the bus types that suit its linear model. Anderson's extrapolation makes up for the
    Jacobian's age. A result meets the tolerance on the exact equations, with every source on the right side of
    its set-point.
    """

    def __init__(self, sources: Sources, jacobian: StateJacobian, q_limits: bool) -> None:
        self.sources = sources
        self.jacobian = jacobian
        self.holders = holders = jacobian.intact.holders
        self.regulates = sources.regulates[holders]
        self.may_switch = self.regulates & q_limits
        self.setpoint_pu = np.where(self.regulates, sources.node_setpoint_pu[holders], 1.0)
        # Per holder: +1 at Qmax, −1 at Qmin. One without a running source has the fixed Q of a load.
        self.pinned = (sources.live_node[holders] & ~self.regulates).astype(np.int64)
        # (n_holder + 1)²: each holder's Mvar and the reference's MW, by each holder's voltage and the slack
        self.response = np.empty((len(holders) + 1,) * 2)
        self.response[:, :-1] = jacobian.aside_response
        self._take_q_limits()
        self._slack_share = np.zeros(len(sources.share))
        self._node_share = np.zeros(0)
        self._factors: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._history: list[tuple[Floats, Floats]] = []  # each step, and where it led

    def run(self) -> PowerFlow | None:
        sources = self.sources
        topology = sources.topology
        network = topology.network
        intact = self.jacobian.intact
        n = network.n_nodes
        live = sources.live_node
        if self.regulates.sum() != sources.regulates.sum():  # a source without a Q range has to set the voltage
            return None
        start = np.where(live, intact.voltage, 1.0)
        start_pu = np.abs(start)
        unknowns = np.concatenate([np.angle(start), start_pu, [0.0]])  # the last is the slack, in p.u.
        scheduled_mw = sources.running * sources.scheduled_mw + sources.planned_loss_mw
        solved_for = np.concatenate([live, live]) & ~intact.is_aside
        loss_mw = np.zeros(len(scheduled_mw))
        converter_loss_mw = 0.0
        for _ in range(_CHORD_STEPS):
            voltage_pu = unknowns[n:-1]
            if not (voltage_pu.min() > _COLLAPSED_PU and voltage_pu.max() < 1 / _COLLAPSED_PU):
                return None
            voltage = voltage_pu * np.exp(1j * unknowns[:n])
            generated_mva = network.base_mva * voltage * self.jacobian.current_pu(voltage).conj()
            generated_mva = live * (generated_mva + sources.load_mva + sources.shunt_mva * voltage_pu**2)
            node_mvar = generated_mva.imag
            slack_mw = sources.live_island * unknowns[-1] * network.base_mva
            slack_part_mw, slack_share = sources.slack_shares(slack_mw)
            if network.grid.n_converter:
                source_mvar = sources.source_mvar(node_mvar)
                loss_mw, converter_loss_mw = sources.terminal_losses_mw(source_mvar, voltage_pu, slack_part_mw)
            source_mw = scheduled_mw + slack_part_mw - loss_mw
            if network.curves is not None:
                sources.set_q_limits(source_mw)
                self._take_q_limits()
            lacking_mw = topology.at_nodes(source_mw) - generated_mva.real
            lacking = np.concatenate([lacking_mw, sources.node_min_mvar - node_mvar]) * solved_for
            at_aside = np.concatenate([-lacking_mw, node_mvar])[intact.aside]
            held_pu = voltage_pu[self.holders]
            if np.abs(lacking).max() < _CHORD_TOLERANCE_MVA and self._holders_agree(held_pu, at_aside):
                return PowerFlow(sources, voltage, node_mvar, source_mw, loss_mw, slack_mw, converter_loss_mw)
            self._share_slack(slack_share, solved_for)
            step = self._step(lacking, held_pu, at_aside)
            if step is None:
                return None
            unknowns = self._extrapolate(unknowns, step)
        return None

    def _take_q_limits(self) -> None:
        self.min_mvar = self.sources.node_min_mvar[self.holders]
        self.max_mvar = self.sources.node_max_mvar[self.holders]

    def _holders_agree(self, held_pu: Floats, at_aside: Floats) -> bool:
        """Whether the equations that are set aside hold too, with the right bus types."""
        mvar = at_aside[:-1]
        off_mvar = (mvar - np.where(self.pinned > 0, self.max_mvar, self.min_mvar))[self.pinned != 0]
        off_pu = (held_pu - self.setpoint_pu)[self.pinned == 0]
        return bool(
            np.abs(off_mvar).max(initial=abs(at_aside[-1])) < _CHORD_TOLERANCE_MVA
            and np.abs(off_pu).max(initial=0.0) < _SWITCH_PU
            and not self._switch(held_pu, mvar)
        )

    def _switch(self, held_pu: Floats, mvar: Floats) -> bool:
        """Pin the holders that are past a Q limit, and free those that have crossed their set-point, if any."""
        above = mvar - self.max_mvar > _SWITCH_MVAR
        past_limit = (above | (self.min_mvar - mvar > _SWITCH_MVAR)) & (self.pinned == 0)
        crossed = self.pinned * (held_pu - self.setpoint_pu) > _SWITCH_PU
        (switching,) = ((past_limit | crossed) & self.may_switch).nonzero()
        if len(switching):
            self.pinned[switching] = (past_limit * (2 * above - 1))[switching]
            self._factors = None
        return bool(len(switching))

    def _share_slack(self, slack_share: Floats, solved_for: np.ndarray) -> None:
        """Work out the response to the slack, if its shares have changed, as they do with its sign."""
        if (slack_share == self._slack_share).all():
            return
        topology = self.sources.topology
        node_share = topology.network.base_mva * topology.at_nodes(slack_share)
        self._slack_share = slack_share
        self._node_share = np.concatenate([node_share, np.zeros(len(node_share))]) * solved_for
        self.response[:, -1] = self.jacobian.aside_of(self.jacobian.solve(self._node_share))
        self.response[-1, -1] -= node_share[self.jacobian.intact.reference]
        self._factors = None

    def _step(self, lacking: Floats, held_pu: Floats, at_aside: Floats) -> Floats | None:
        """The change of all unknowns that solves the linear model, or None if its bus types do not settle."""
        jacobian = self.jacobian
        at_aside = at_aside + jacobian.aside_of(jacobian.solve(lacking))
        change = np.zeros(len(at_aside))  # of each holder's voltage, and of the slack
        wanted = np.zeros(len(at_aside))  # of the equations that are set aside
        for _ in range(_TYPE_ROUNDS):
            holding = self.pinned == 0
            if self._factors is None:
                (free,) = np.concatenate([~holding, [True]]).nonzero()
                lu, pivots, singular = dgetrf(self.response[free].take(free, axis=1))
                if singular or not (holding & self.regulates).any():
                    return None
                self._factors = (free, lu, pivots)
                self._history.clear()
            free, lu, pivots = self._factors
            change[:-1] = self.setpoint_pu - held_pu
            change[free] = 0.0
            wanted[:-1] = np.where(self.pinned > 0, self.max_mvar, self.min_mvar)
            change[free] = dgetrs(lu, pivots, (wanted - at_aside - self.response @ change)[free])[0]
            if not self._switch(held_pu + change[:-1], (at_aside + self.response @ change)[:-1]):
                right = lacking + change[-1] * self._node_share
                right[jacobian.intact.aside[:-1]] = change[:-1]
                return np.concatenate([jacobian.solve(right), change[-1:]])
        return None

    def _extrapolate(self, unknowns: Floats, step: Floats) -> Floats:
        """Mix the ends of the last steps in the proportions in which those steps come nearest to cancelling."""
        self._history = [*self._history[-_CHORD_MEMORY:], (step, unknowns + step)]
        if len(self._history) == 1:
            return unknowns + step
        steps = np.array([earlier for earlier, _ in self._history[:-1]]) - step
        ends = np.array([end for _, end in self._history])
        *_, weights, singular = dgesv(steps @ steps.T, steps @ step)
        return np.asarray(ends[-1] if singular else ends[-1] - weights @ (ends[:-1] - ends[-1]))
