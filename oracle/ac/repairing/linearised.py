"""One state's AC power flow, linearised at its solution, as rows of an LP.

Columns are changes from that solution: powers in MW and Mvar, voltages in percent, phase shifts in degrees, and angles
in hundredths of a radian. A limit that holds is a hard bound. One that is broken may stay broken at a high price, so
that the step of length zero is always feasible.
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.flow.limits import TOLERANCE, open_couplers
from softsplit.oracle.ac.flow.network import Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.repairing.curve_rows import CurveRows
from softsplit.oracle.ac.repairing.moves import Moves, StepLimits
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.model.problem import Problem

#: One unit of a voltage column.
VOLTAGE_UNIT_PU = 0.01
#: A limit is worth shedding so many MW for each tolerance by which it is broken.
SHED_MW_PER_TOLERANCE = 100.0
#: A branch gets a row from this loading on. One that overloads from below it gets a row in the next step.
_WATCHED_LOADING = 0.6
#: From this loading on, an end keeps within chords whose corners lie at these angles from its present power.
#: A tangent would let Q grow for free, and every step would end in a new overload.
_TIGHT_LOADING = 0.9
_CORNERS_RAD = (-0.25, -0.06, 0.0, 0.06, 0.25)
_CHORDS_RAD = tuple(itertools.pairwise(_CORNERS_RAD))
#: The first and last angle of each side that an end can be kept behind: the tangent, of no length, then the chords.
_SIDES_RAD = np.array([(0.0, 0.0), *_CHORDS_RAD])
#: A module's share counts as one half up to an LP's rounding.
_SHARE_NOISE = 1e-6
#: The part of a voltage band that leaves room for outages, which mostly lower voltages; and that of a Q range.
_ROOMY_VOLTAGE = (0.4, 0.8)
_ROOMY_MVAR = (0.15, 0.75)
#: So many Mvar of lacking room weigh as much as one percent of voltage.
MVAR_PER_PERCENT = 20.0


def violation_price(problem: Problem) -> float:
    """What the LP charges, in $, for each tolerance by which a limit is broken."""
    prices = (problem.shed_price, problem.curtail_price, problem.redispatch_price, problem.highest_reserve_price, 1.0)
    return SHED_MW_PER_TOLERANCE * max(prices)


class LinearState:
    """The network of one state, with its voltage set-points free. `add_power_moves` frees its powers too."""

    def __init__(self, model: LinearModel, flow: PowerFlow, limits: StepLimits) -> None:
        self.model = model
        self.flow = flow
        self.limits = limits
        self.sources = sources = flow.sources
        self.topology = topology = flow.topology
        self.network = network = topology.network
        self._excess: list[tuple[Ints, Floats]] = []  # columns, and tolerances per unit of each
        self._holding = np.flatnonzero(sources.regulates)
        self._lone_modules = self._find_lone_modules()

        free = np.where(sources.live_node, INF, 0.0)
        self.voltage = model.add_columns(network.n_nodes, -free, free)
        free[topology.first_node] = 0.0  # each island's reference angle
        self.angle = model.add_columns(network.n_nodes, -free, free)
        self.mvar = model.add_columns(len(self._holding), -INF, INF)
        free_slack = np.where(sources.live_island, INF, 0.0)
        self.slack = model.add_columns(topology.n_islands, -free_slack, free_slack)
        self.shift = model.add_columns(len(network.shifters), 0, 0)

        self._balance_nodes()
        self._limit_voltages()
        self._limit_sources()
        self._limit_branches()
        self._limit_coupler_angles()

    def _find_lone_modules(self) -> Ints:
        """The modules that hold a voltage apart from their twin, which is on the other section or has failed.

        Under a fixed γ none counts, as its share of the Q range cannot change.
        """
        topology = self.topology
        problem = self.network.problem
        gamma_is_free = problem.modular and problem.fixed_gamma is None
        apart = gamma_is_free & (topology.is_split | (topology.module_cap == 0).any(axis=1))
        modules = self.network.grid.n_gen + np.flatnonzero(np.repeat(apart, 2))
        return modules[self.sources.running[modules] & self.sources.regulates[topology.source_node[modules]]]

    def _add_end_power(self, rows: Ints, direction: ArrayLike, end: Ints, branch: Ints) -> None:
        """Add to rows the change of the power into some branch ends, along a direction in the P-Q plane."""
        along = np.conj(direction)
        own, mutual = (along * term[end, branch] for term in self.flow.end_terms_mva)
        near = self.topology.end_node[end, branch]
        far = self.topology.end_node[1 - end, branch]
        per_percent = VOLTAGE_UNIT_PU / self.flow.voltage_pu
        self.model.add_terms(rows, -mutual.imag * ANGLE_UNIT_RAD, self.angle[near])
        self.model.add_terms(rows, mutual.imag * ANGLE_UNIT_RAD, self.angle[far])
        self.model.add_terms(rows, (2 * own + mutual).real * per_percent[near], self.voltage[near])
        self.model.add_terms(rows, mutual.real * per_percent[far], self.voltage[far])
        if len(self.shift):  # a higher shift acts as a lower angle at the from end
            entry, shifter = np.nonzero(branch[:, None] == self.network.shifters)
            per_degree = np.radians(mutual.imag * (1 - 2 * end))
            self.model.add_terms(rows[entry], per_degree[entry], self.shift[shifter])

    def _balance_nodes(self) -> None:
        """At each live node, the changes of all that leaves it sum to zero, in P and in Q."""
        model = self.model
        sources = self.sources
        topology = self.topology
        room = np.where(sources.live_node, 0.0, INF)
        shunt_mva: Complexes = 2 * sources.shunt_mva * self.flow.voltage_pu * VOLTAGE_UNIT_PU
        self._active = model.add_rows(len(room), -room, room, (shunt_mva.real, self.voltage))
        self._reactive = model.add_rows(len(room), -room, room, (shunt_mva.imag, self.voltage))
        end, branch = np.nonzero(topology.branch_on & sources.live_node[topology.end_node])
        node = topology.end_node[end, branch]
        self._add_end_power(self._active[node], 1.0, end, branch)
        self._add_end_power(self._reactive[node], 1j, end, branch)
        model.add_terms(self._reactive[self._holding], -1, self.mvar)
        _, slack_share = sources.slack_shares(self.flow.slack_mw)
        model.add_terms(self._active[topology.source_node], -slack_share, self.slack[topology.source_island])

    def _add_limits(self, room: Floats, tolerance: ArrayLike) -> Ints:
        """Rows whose terms may sum to at most `room`. Those with less than no room may be exceeded at a price."""
        rows = self.model.add_rows(len(room), -INF, room)
        broken = room < 0
        if broken.any():
            per_unit = 1 / np.broadcast_to(tolerance, room.shape)[broken]
            excess = self.model.add_columns(len(per_unit), 0, INF, violation_price(self.network.problem) * per_unit)
            self.model.add_terms(rows[broken], -1, excess)
            self._excess.append((excess, per_unit))
        return rows

    def _keep_between(self, columns: Ints, least: Floats, most: Floats, tolerance: float) -> None:
        self.model.lower[columns] = np.where(least <= 0, least, -INF)
        self.model.upper[columns] = np.where(most >= 0, most, INF)
        for sign, room in ((-1, -least), (1, most)):
            if (broken := room < 0).any():
                self.model.add_terms(self._add_limits(room[broken], tolerance), sign, columns[broken])

    def _limit_voltages(self) -> None:
        topology = self.topology
        live = self.sources.live_node
        least = (topology.min_pu - self.flow.voltage_pu)[live] / VOLTAGE_UNIT_PU
        most = (topology.max_pu - self.flow.voltage_pu)[live] / VOLTAGE_UNIT_PU
        self._keep_between(self.voltage[live], least, most, TOLERANCE["voltage"] / VOLTAGE_UNIT_PU)

        reach = np.full(self.network.n_nodes, INF)
        np.minimum.at(reach, topology.source_node, self.limits.voltage)
        count = len(self._holding)
        setpoints = Moves(self.model, np.zeros(count), -INF, INF, reach[self._holding], self.limits.voltage_friction)
        self._setpoint_rows = self.model.add_rows(count, 0, 0, (-1, self.voltage[self._holding]))
        setpoints.add_to(self._setpoint_rows, 1)

    def _limit_sources(self) -> None:
        sources = self.sources
        least = (sources.node_min_mvar - self.flow.node_mvar)[self._holding]
        most = (sources.node_max_mvar - self.flow.node_mvar)[self._holding]
        # Where a module's share of the Q range can change, the limits are rows, which `_move_q_ranges` adds to.
        # So they are where they follow a capability curve.
        self._curves = CurveRows(self.model, self.flow, self.slack)
        varying = np.concatenate([self._lone_modules, self._curves.sources])
        varies = np.isin(self._holding, self.topology.source_node[varying])
        self._limit_mvar(varies, least, most)
        self._mvar_rows = np.full((2, self.network.n_nodes), -1)
        for side, (sign, room) in enumerate(((-1, -least), (1, most))):
            rows = self._add_limits(room[varies], TOLERANCE["reactive"])
            self.model.add_terms(rows, sign, self.mvar[varies])
            self._mvar_rows[side, self._holding[varies]] = rows
        self._curves.widen(self._mvar_rows)
        room_mw = np.where(sources.live_island, sources.island_headroom_mw - self.flow.slack_mw, INF)
        self._headroom = self._add_limits(room_mw, TOLERANCE["active"])
        self.model.add_terms(self._headroom, 1, self.slack)

    def _limit_mvar(self, varies: Bools, least: Floats, most: Floats) -> None:
        """Bound the change of Q at each node that holds a voltage, unless its range `varies`."""
        self._keep_between(self.mvar[~varies], least[~varies], most[~varies], TOLERANCE["reactive"])

    def _limit_branches(self) -> None:
        """Keep each watched end within its MVA circle: by a tangent, or near the limit by chords."""
        limit_mva = self.flow.end_limit_mva
        end_mva = self.flow.end_mva  # (2, n_branch)
        loading = np.abs(end_mva) / limit_mva
        is_worse_end = np.arange(2)[:, None] == loading.argmax(axis=0)
        needs_chords = loading > _TIGHT_LOADING
        needs_tangent = is_worse_end & (loading > _WATCHED_LOADING) & ~needs_chords
        needs_side = [needs_tangent] + [needs_chords] * len(_CHORDS_RAD)  # (n_side, 2, n_branch)
        side, end, branch = np.nonzero(needs_side)  # one row each

        # A side faces along its middle, and stands as far from the centre as a chord of its width does.
        first_rad, last_rad = _SIDES_RAD[side].T
        middle_rad = (first_rad + last_rad) / 2
        half_width_rad = (last_rad - first_rad) / 2
        allowed_mva = limit_mva[end, branch] * np.cos(half_width_rad)
        power_mva = end_mva[end, branch]
        used_mva = np.abs(power_mva) * np.cos(middle_rad)
        direction = np.exp(1j * (np.angle(power_mva) + middle_rad))

        # An overload breaks several chords at once, and is to be charged only once.
        rows_of_end = np.where(needs_chords[end, branch], len(_CHORDS_RAD), 1)
        tolerance_mva = TOLERANCE["overload"] * limit_mva[end, branch] * rows_of_end
        rows = self._add_limits(allowed_mva - used_mva, tolerance_mva)
        self._add_end_power(rows, direction, end, branch)
        self._follow_voltage(rows, allowed_mva, end, branch)

    def _follow_voltage(self, rows: Ints, allowed_mva: Floats, end: Ints, branch: Ints) -> None:
        """Under a limit on current, the circle grows with the end's voltage."""
        is_current = self.flow.end_limit_mva[end, branch] < self.topology.power_limit_mva[branch]
        node = self.topology.end_node[end, branch][is_current]
        mva_per_percent = allowed_mva[is_current] * VOLTAGE_UNIT_PU / self.flow.voltage_pu[node]
        self.model.add_terms(rows[is_current], -mva_per_percent, self.voltage[node])

    def _limit_coupler_angles(self) -> None:
        if not self.topology.opened.any():
            return
        first, second, across_rad = open_couplers(self.flow)
        for sign in (1, -1):
            room = (self.network.problem.max_angle_rad - sign * across_rad) / ANGLE_UNIT_RAD
            rows = self._add_limits(room, TOLERANCE["angle"] / ANGLE_UNIT_RAD)
            self.model.add_terms(rows, sign, self.angle[second])
            self.model.add_terms(rows, -sign, self.angle[first])

    def prefer_room(self, price: float) -> None:
        """Charge `price` for each percent by which a voltage is near a limit, and likewise for Q."""
        sources = self.sources
        live = sources.live_node
        min_pu = self.topology.min_pu[live]
        width_pu = self.topology.max_pu[live] - min_pu
        low, high = (
            (min_pu + part * width_pu - self.flow.voltage_pu[live]) / VOLTAGE_UNIT_PU for part in _ROOMY_VOLTAGE
        )
        self._prefer_between(self.voltage[live], low, high, price)
        min_mvar = sources.node_min_mvar[self._holding]
        width_mvar = sources.node_max_mvar[self._holding] - min_mvar
        low, high = (min_mvar + part * width_mvar - self.flow.node_mvar[self._holding] for part in _ROOMY_MVAR)
        self._prefer_between(self.mvar, low, high, price / MVAR_PER_PERCENT)

    def _prefer_between(self, columns: Ints, low: Floats, high: Floats, price: float) -> None:
        below = self.model.add_columns(len(columns), 0, INF, price)
        above = self.model.add_columns(len(columns), 0, INF, price)
        self.model.add_rows(len(columns), low, high, (1, columns), (1, below), (-1, above))

    def add_power_moves(self, source_mw: Moves, demand_mw: Moves) -> None:
        """Let the sources' schedules and the served demand change, in balance within each island."""
        sources = self.sources
        topology = self.topology
        island = topology.source_island
        # A source that is scheduled higher has less headroom, and so takes less of the slack.
        used = self.flow.slack_mw / np.maximum(sources.island_headroom_mw, TOLERANCE["unserved"])
        takes_slack = sources.balances & ~(self.network.is_gen & (sources.scheduled_mw < 0))
        passed_on = 1 - takes_slack * np.clip(used, 0.0, 1.0)[island]
        source_mw.add_to(self._active[topology.source_node], -passed_on)
        source_mw.add_to(self._headroom[island], takes_slack * passed_on)
        self._curves.add_power_moves(source_mw, passed_on)
        demand_mw.add_to(self._active[topology.load_node], 1)
        demand_mw.add_to(self._reactive[topology.load_node], sources.mvar_per_mw)

        load_island = topology.island[topology.load_node]
        served_mw = np.bincount(load_island, demand_mw.value, topology.n_islands)
        lacking_mw = served_mw - topology.in_islands(source_mw.value)
        balance = self.model.add_rows(topology.n_islands, lacking_mw, lacking_mw)
        source_mw.add_to(balance[island], 1)
        demand_mw.add_to(balance[load_island], -1)
        if len(self._lone_modules):
            self._move_q_ranges(source_mw)

    def add_shift_moves(self, shift_deg: Moves) -> None:
        """Let the phase shifts change."""
        shift_deg.tie(self.shift)

    def _move_q_ranges(self, source_mw: Moves) -> None:
        """A module's share of the Q range is ½, or more if its power needs more, or less if its twin's does.

        The rows never promise more than the share that the powers then give.
        """
        network = self.network
        model = self.model
        modules = self._lone_modules
        station, side = np.divmod(modules - network.grid.n_gen, 2)
        twins = modules + 1 - 2 * side
        share = self.sources.share[modules]
        above_half = share > 0.5 + _SHARE_NOISE
        gain = model.add_columns(len(modules), -share, np.where(above_half, INF, np.maximum(0.5 - share, 0.0)))
        node = self.topology.source_node[modules]
        model.add_terms(self._mvar_rows[0, node], self.sources.whole_min_mvar[modules], gain)
        model.add_terms(self._mvar_rows[1, node], -self.sources.whole_max_mvar[modules], gain)
        for sign, limit_mw in zip((-1, 1), network.problem.converter_range_mw, strict=True):
            rating_mw = sign * limit_mw[station]
            room_mw = np.maximum(rating_mw * (1 - share) - sign * source_mw.value[twins], 0.0)
            source_mw.add_to(model.add_rows(len(modules), -INF, room_mw, (rating_mw, gain)), sign, twins)
            needs = above_half & (sign * source_mw.value[modules] > 0)
            rows = model.add_rows(needs.sum(), -INF, 0, (rating_mw[needs], gain[needs]))
            source_mw.add_to(rows, -sign, modules[needs])

    def power_flow_basis(self) -> tuple[Ints, Ints]:
        """The power flow's unknowns, and as many of its equations: a basis for the simplex method to start at."""
        live = self.sources.live_node
        angles = self.angle[self.model.upper[self.angle] > 0]
        columns = np.concatenate([self.voltage[live], angles, self.mvar, self.slack[self.sources.live_island]])
        return columns, np.concatenate([self._active[live], self._reactive[live], self._setpoint_rows])

    def voltages_pu(self, values: Floats) -> Floats:
        """The nodes' voltages in an LP's solution."""
        return np.asarray(self.flow.voltage_pu + VOLTAGE_UNIT_PU * values[self.voltage])

    def setpoints_pu(self, values: Floats) -> Floats:
        """The sources' voltage set-points in an LP's solution."""
        node = self.topology.source_node
        return np.where(self.sources.regulates[node], self.voltages_pu(values)[node], self.flow.schedule.setpoint_pu)

    def excess(self, values: Floats) -> float:
        """By how many tolerances, in all, the LP's solution still breaks limits."""
        return sum(float(values[columns] @ per_unit) for columns, per_unit in self._excess)
