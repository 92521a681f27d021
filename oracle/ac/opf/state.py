"""One state's AC power flow, exactly, as rows of a nonlinear model.

Voltages are in p.u., angles in rad, and powers in MW and Mvar. As in a `LinearState`, the controls are changes from
a given state, so the same `Controls` add the study's rules. Three things are approximate: each module keeps that
state's share of its station's Q range, and its LossC, and the shares of the slack are linearised.
"""

import math

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.flow.cold_start import dc_start
from softsplit.oracle.ac.flow.limits import open_couplers
from softsplit.oracle.ac.flow.network import AcTopology, Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sources import Sources
from softsplit.oracle.ac.opf.converters import add_converter_losses
from softsplit.oracle.ac.opf.model import NonlinearModel
from softsplit.oracle.ac.opf.terms import NO_ROW, BranchEnds
from softsplit.oracle.ac.repairing.curve_rows import CurveRows
from softsplit.oracle.ac.repairing.moves import MW_PER_DEGREE, Moves, StepLimits
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

#: An elastic state may take Q from nowhere, or overload a branch, at so many times the highest price of an action.
_ELASTIC_PRICE_FACTOR = 20.0
#: A band that reaches further down is cut here, as the equations have false solutions near zero voltage.
_LOWEST_PU = 0.5
#: A slack that takes more than this share of the headroom is no guide to what it will take once the powers have moved.
_MOST_TAKEN = 0.5
#: On a grid of a few kW the solver measures in its load, and otherwise in so many MW.
_USUAL_MW = 100.0
_LEAST_MW = 0.01


def highest_price(problem: Problem) -> float:
    """Of any move, in $/MW."""
    return max(problem.shed_price, problem.curtail_price, problem.redispatch_price, problem.highest_reserve_price, 1.0)


def new_model(problem: Problem, usual_price: float) -> NonlinearModel:
    """An empty model whose objective changes by about `usual_price` $ for each MW that moves."""
    unit_mw = float(np.clip(np.abs(problem.grid.demand_mw).sum(), _LEAST_MW, _USUAL_MW))
    return NonlinearModel(unit_mw, unit_mw * usual_price)


def free_limits(flow: PowerFlow, reach_mw: float = INF, friction: float = 0.0) -> StepLimits:
    """Any voltages, and sources and shifts that move by up to `reach_mw`, at `friction` $/MW."""
    n_sources = len(flow.source_mw)
    anywhere = np.full(len(flow.schedule.demand_mw), INF)
    source_mw = np.full(n_sources, reach_mw)
    return StepLimits(np.full(n_sources, INF), source_mw, anywhere, 0.0, friction, reach_mw / MW_PER_DEGREE)


def guessed_flow(topology: AcTopology, point: Injections, schedule: Schedule, start: Complexes | None) -> PowerFlow:
    """A state that is not solved: at the given bus voltages or at DC angles, and with each Q mid-range."""
    sources = Sources(topology, point, schedule)
    node_bus = topology.network.node_bus
    voltage = dc_start(sources) if start is None else start[node_bus]
    node_mvar = (sources.node_min_mvar + sources.node_max_mvar) / 2
    source_mw = sources.running * sources.scheduled_mw + sources.planned_loss_mw
    return PowerFlow(sources, voltage, node_mvar, source_mw, 0 * source_mw, np.zeros(topology.n_islands), 0.0)


def starting_flow(topology: AcTopology, point: Injections, schedule: Schedule, start: Complexes | None) -> PowerFlow:
    """A state's power flow, or a guess if it diverges."""
    return power_flow(topology, point, schedule, start) or guessed_flow(topology, point, schedule, start)


class ExactState:
    """The network of one state, with its voltage set-points free. `add_power_moves` frees its powers too.

    Args:
        model: The model to add to.
        flow: The state to start from.
        limits: How far the powers may move.
        elastic: Whether Q limits and ratings may be broken at a price, so that there always is a solution.
        watched: 2 × branches: the ends whose limits count. By default all.
        as_given: Whether a voltage or a flow that `flow` has past its limit, within the tolerance, may stay there.

    Attributes:
        slack: The column of each island's change of slack.
    """

    def __init__(
        self,
        model: NonlinearModel,
        flow: PowerFlow,
        limits: StepLimits,
        elastic: bool = False,
        watched: Bools | None = None,
        as_given: bool = False,
    ) -> None:
        self.model = model
        self.flow = flow
        self.limits = limits
        self.sources = sources = flow.sources
        self.topology = topology = flow.topology
        self.network = topology.network
        self.is_elastic = elastic
        self.excess_price = _ELASTIC_PRICE_FACTOR * highest_price(self.network.problem)
        self._as_given = as_given
        self._excess: list[Ints] = []

        live = sources.live_node
        low_pu = np.maximum(topology.min_pu, _LOWEST_PU)
        high_pu = topology.max_pu
        if as_given:
            low_pu, high_pu = np.minimum(low_pu, flow.voltage_pu), np.maximum(high_pu, flow.voltage_pu)
        self.voltage = model.add_variables(flow.voltage_pu, np.where(live, low_pu, 1), np.where(live, high_pu, 1), 1.0)
        angle_rad = _unwrapped_rad(flow)
        free = np.where(live, INF, 0.0)
        free[topology.first_node] = 0.0  # each island's reference angle
        self.angle = model.add_variables(angle_rad, angle_rad - free, angle_rad + free, 1.0)
        self._add_shifts(angle_rad)
        free_slack = np.where(sources.live_island, INF, 0.0)
        self.slack = model.add_columns(topology.n_islands, -free_slack, free_slack)
        self._slack_part_mw, self._slack_share = sources.slack_shares(flow.slack_mw)
        self._takes_slack = 1.0 * (sources.balances & ~(self.network.is_gen & (sources.scheduled_mw < 0)))
        self._passed_on = self._output_per_scheduled_mw()

        self._balance_nodes()
        self._add_branches(np.ones(topology.end_node.shape, bool) if watched is None else watched)
        self._limit_sources()
        self._limit_coupler_angles()

    def _add_shifts(self, angle_rad: Floats) -> None:
        """The change of each phase shift acts as an angle of its own at its branch's from end."""
        model = self.model
        shifters = self.network.shifters
        self.shift = model.add_columns(len(shifters), 0, 0)
        self._end_angle = self.angle[self.topology.end_node]  # (2, n_branch)
        node = self.topology.end_node[0, shifters]
        behind = self._end_angle[0, shifters] = model.add_variables(angle_rad[node], -INF, INF, 1.0)
        per_rad = model.unit_mw  # scales the rows to the size of a power
        terms = (per_rad, behind), (-per_rad, self.angle[node]), (np.radians(per_rad), self.shift)
        model.add_rows(len(shifters), 0, 0, *terms)

    def add_shift_moves(self, shift_deg: Moves) -> None:
        """Let the phase shifts change."""
        shift_deg.tie(self.shift)

    def _output_per_scheduled_mw(self) -> Floats:
        """A source that is scheduled higher takes less of a slack, or gives more of a negative one back."""
        sources = self.sources
        topology = self.topology
        slack_mw = self.flow.slack_mw
        if topology.outage is None:  # the planned losses are to leave no slack
            return np.ones(len(self._takes_slack))
        output_mw = topology.in_islands(self._takes_slack * (sources.scheduled_mw + sources.planned_loss_mw))
        shared_by_mw = np.where(slack_mw < 0, output_mw, sources.island_headroom_mw)
        taken = np.divide(np.abs(slack_mw), shared_by_mw, out=np.zeros(len(slack_mw)), where=shared_by_mw > 0)
        return 1 - self._takes_slack * np.minimum(taken, _MOST_TAKEN)[topology.source_island]

    def _allow_excess(self, rows: Ints, sign: float) -> None:
        if self.is_elastic:
            self._excess.append(self.model.add_columns(len(rows), 0, INF, self.excess_price))
            self.model.add_terms(rows, sign, self._excess[-1])

    def _balance_nodes(self) -> None:
        """At each live node, what the branches, the shunt and the load take is what the sources give."""
        model = self.model
        sources = self.sources
        topology = self.topology
        given_mw = sources.running * sources.scheduled_mw + sources.planned_loss_mw + self._slack_part_mw
        spare_mva = topology.at_nodes(given_mw) - sources.load_mva
        room = np.where(sources.live_node, 0.0, INF)
        self._active = model.add_rows(len(room), spare_mva.real - room, spare_mva.real + room)
        self._reactive = model.add_rows(len(room), spare_mva.imag - room, spare_mva.imag + room)
        shunts = np.flatnonzero(sources.shunt_mva)
        for rows, shunt in ((self._active, sources.shunt_mva.real), (self._reactive, sources.shunt_mva.imag)):
            model.add_products(rows[shunts], shunt[shunts], self.voltage[shunts], self.voltage[shunts])
        model.add_terms(self._active[topology.source_node], -self._slack_share, self.slack[topology.source_island])
        for sign in (1, -1):
            self._allow_excess(self._reactive[sources.live_node], sign)

    def _add_branches(self, watched: Bools) -> None:
        topology = self.topology
        model = self.model
        is_live = topology.branch_on & self.sources.live_node[topology.end_node]  # (2, n_branch)
        beyond = np.maximum(np.abs(self.flow.end_mva) / self.flow.end_limit_mva, 1.0) if self._as_given else 1.0
        power_limit_mva = beyond * np.broadcast_to(topology.power_limit_mva, is_live.shape)
        current_limit_mva = beyond * topology.current_limit_mva

        # Each limit is written as |S|² / limit² ≤ 1, or ≤ V² for a current, and scaled to the size of a power.
        node = topology.end_node[is_live]
        limit_rows = np.full(len(node), NO_ROW)
        is_limited = (watched & np.isfinite(power_limit_mva))[is_live]
        limit_rows[is_limited] = model.add_rows(int(is_limited.sum()), -INF, model.unit_mw)
        self._allow_excess(limit_rows[is_limited], -1)
        self._add_ends(is_live, [self._active[node], self._reactive[node], limit_rows], power_limit_mva)

        in_amperes = is_live & watched & np.isfinite(current_limit_mva)
        voltage = self.voltage[topology.end_node[in_amperes]]
        limit_rows = model.add_rows(len(voltage), -INF, 0)
        model.add_products(limit_rows, -model.unit_mw, voltage, voltage)
        self._allow_excess(limit_rows, -1)
        no_rows = np.full(len(voltage), NO_ROW)
        self._add_ends(in_amperes, [no_rows, no_rows, limit_rows], current_limit_mva)

    def _add_ends(self, chosen: Bools, rows: list[Ints], limit_mva: Floats) -> None:
        network = self.network
        near = self.topology.end_node[chosen]
        far = self.topology.end_node[::-1][chosen]
        ends = BranchEnds(
            rows=np.array(rows),
            columns=np.array([self._end_angle[chosen], self._end_angle[::-1][chosen], *self.voltage[[near, far]]]),
            own_mva=network.base_mva * network.own_admittance[chosen].conj(),
            mutual_mva=network.base_mva * self.topology.mutual_admittance[chosen].conj(),
            square_weight=self.model.unit_mw / limit_mva[chosen] ** 2,
        )
        self.model.add_nonlinear(ends)

    def _limit_sources(self) -> None:
        """A column for the Q of each node's sources. On a capability curve its limits are rows."""
        model = self.model
        sources = self.sources
        low_mvar, high_mvar = sources.node_min_mvar, sources.node_max_mvar
        self._curves = CurveRows(model, self.flow, self.slack)
        on_curve = np.isin(np.arange(len(low_mvar)), self.topology.source_node[self._curves.sources])
        unbounded = np.where(on_curve, INF, 0.0)
        self.mvar = model.add_variables(self.flow.node_mvar, low_mvar - unbounded, high_mvar + unbounded)
        model.add_terms(self._reactive, -1, self.mvar)
        mvar_rows = np.full((2, len(low_mvar)), NO_ROW)
        for rows, sign, limit_mvar in zip(mvar_rows, (-1, 1), (low_mvar, high_mvar), strict=True):
            rows[on_curve] = model.add_rows(
                on_curve.sum(), -INF, sign * limit_mvar[on_curve], (sign, self.mvar[on_curve])
            )
        self._curves.widen(mvar_rows)

    def _limit_coupler_angles(self) -> None:
        first, second, across_rad = open_couplers(self.flow)
        angle_rad = _unwrapped_rad(self.flow)
        # The nodes of an open line can differ by a phase shift, or by whole turns, beside the angle across it.
        aside_rad = angle_rad[second] - angle_rad[first] - across_rad
        least_rad, most_rad = (aside_rad + sign * self.network.problem.max_angle_rad for sign in (-1, 1))
        self.model.add_rows(len(first), least_rad, most_rad, (1, self.angle[second]), (-1, self.angle[first]))

    def add_power_moves(self, source_mw: Moves, demand_mw: Moves) -> None:
        """Let the sources' schedules and the served demand change, in balance within each island."""
        model = self.model
        sources = self.sources
        topology = self.topology
        island = topology.source_island
        source_mw.add_to(self._active[topology.source_node], -self._passed_on)
        self._curves.add_power_moves(source_mw, self._passed_on)
        demand_mw.add_to(self._active[topology.load_node], 1)
        demand_mw.add_to(self._reactive[topology.load_node], sources.mvar_per_mw)

        load_island = topology.island[topology.load_node]
        lacking_mw = np.bincount(load_island, demand_mw.value, topology.n_islands) - topology.in_islands(
            source_mw.value
        )
        balance = model.add_rows(topology.n_islands, lacking_mw, lacking_mw)
        source_mw.add_to(balance[island], 1)
        demand_mw.add_to(balance[load_island], -1)

        # The slack has to fit below the ceilings of the sources that share it.
        room_mw = np.where(sources.live_island, sources.island_headroom_mw - self.flow.slack_mw, INF)
        self.headroom = model.add_rows(topology.n_islands, -INF, room_mw, (1, self.slack))
        source_mw.add_to(self.headroom[island], self._takes_slack * self._passed_on)
        self._allow_excess(self.headroom[sources.live_island], -1)
        if self.network.grid.n_converter:
            columns = (self.voltage, self.mvar, self.slack)
            add_converter_losses(model, self.flow, self._active, *columns, source_mw)

    def add_planned_losses(self, loss_mw: Moves) -> None:
        """Let each source's planned part of the losses change too, after `add_power_moves`."""
        topology = self.topology
        passed_on = self._takes_slack * self._passed_on
        loss_mw.add_to(self._active[topology.source_node], -passed_on)
        loss_mw.add_to(self.headroom[topology.source_island], passed_on)
        self._curves.add_power_moves(loss_mw, passed_on)

    def setpoints_pu(self, values: Floats) -> Floats:
        """The sources' voltage set-points in a solution."""
        node = self.topology.source_node
        return np.where(self.sources.regulates[node], values[self.voltage[node]], self.flow.schedule.setpoint_pu)

    def bus_voltage(self, values: Floats) -> Complexes:
        """The buses' voltages in a solution."""
        buses = slice(self.network.grid.n_bus)
        return values[self.voltage[buses]] * np.exp(1j * values[self.angle[buses]])

    def excess_cost(self, values: Floats) -> float:
        """What an elastic state pays in a solution for its broken limits."""
        return math.fsum(float(self.model.cost[columns] @ values[columns]) for columns in self._excess)


def _unwrapped_rad(flow: PowerFlow) -> Floats:
    """The nodes' angles. Section 2 of a substation is on the same turn as section 1, so that the two compare."""
    of_bus = flow.voltage[flow.topology.network.node_bus]
    return np.angle(of_bus) + np.angle(flow.voltage / of_bus)
