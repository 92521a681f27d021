"""A linearised state whose limits become rows only once a solution of its LP breaks them.

A branch end gets a tangent to its MVA circle at the power that the LP predicts, and may get several. With only the
tangent at its present power, Q would grow for free, and every step would end in a new overload.
"""

from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.flow.limits import TOLERANCE
from softsplit.oracle.ac.flow.network import Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.repairing.linearised import MVAR_PER_PERCENT, VOLTAGE_UNIT_PU, LinearState, violation_price
from softsplit.oracle.ac.repairing.moves import Moves, StepLimits
from softsplit.oracle.ac.repairing.reduced import ReducedLp
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD

#: A limit gets a row once it is broken by this share of its tolerance, beyond what its rows know of.
_WORTH_A_ROW = 0.2
#: So many of the worst get one at a time, as neighbours are mostly cured together.
_ROWS_AT_A_TIME = 20
#: An LP has all the rows that it needs after 2 to 10 solves. After so many, its solution is taken as it is.
_MOST_SOLVES = 60
#: A node is at its set-point, or at a Q limit, within so much. Both are far below the tolerances of a clean state.
_AT_SETPOINT_PU = 1e-7
_AT_LIMIT_MVAR = 1e-3
#: A node at a Q limit may leave it by so many Mvar for each percent of a set-point's reach.
_REACH_MVAR_PER_PERCENT = 50.0
#: The rows of the table of bounds. Each has a place for every node.
_VOLTAGE, _MVAR, _SETPOINT = range(3)


class Watched(NamedTuple):
    """The rows that bound one step, with which the next one starts.

    Attributes:
        bounds: Places in the flattened table of bounds.
        ends: Places in the flattened table of branch ends (2 × branches).
        directions: For each of those, where its tangent faces in the P-Q plane.
    """

    bounds: Ints = np.zeros(0, np.int64)
    ends: Ints = np.zeros(0, np.int64)
    directions: Complexes = np.zeros(0, complex)


class LazyState(LinearState):
    """Each limit may be broken at the same high price, so that no step fails for a limit.

    A node that stands at a Q limit stays there for free, and its voltage follows the grid. Its control is its Q.

    Attributes:
        watched: After `solve`, the rows that bind.
    """

    def __init__(self, model: LinearModel, flow: PowerFlow, limits: StepLimits) -> None:
        # (bound, side, node): how far a column may go down and up from the present state, in its own units
        self._room = np.full((3, 2, len(flow.voltage)), INF)
        self._waiting = np.zeros(0, np.int64)
        self.watched = Watched()
        super().__init__(model, flow, limits)
        mvar = np.zeros(len(flow.voltage), np.int64)
        mvar[self._holding] = self.mvar
        self._bounded = np.array([self.voltage, mvar, self.voltage])  # (bound, node)
        percent = TOLERANCE["voltage"] / VOLTAGE_UNIT_PU
        self._tolerance = np.array([percent, TOLERANCE["reactive"], percent])
        self._bounds = self._bound_rows = self._ends = self._end_rows = np.zeros(0, np.int64)
        self._directions = np.zeros(0, complex)
        self._overload = np.full(self.network.grid.n_branch, -1)  # each branch's column of excess, if it has one

    def _limit_voltages(self) -> None:
        flow = self.flow
        topology = self.topology
        live = self.sources.live_node
        room_pu = np.array([flow.voltage_pu - topology.min_pu, topology.max_pu - flow.voltage_pu])
        self._room[_VOLTAGE] = np.where(live, room_pu / VOLTAGE_UNIT_PU, INF)

    def _limit_mvar(self, varies: Bools, least: Floats, most: Floats) -> None:
        """Give each node its control, which is bounded as a column. What follows from it is bounded by rows."""
        nodes = self._holding
        self._room[_MVAR][:, nodes] = np.where(varies, INF, [-least, most])
        below_pu = (self.sources.node_setpoint_pu - self.flow.voltage_pu)[nodes]
        pinned = (np.abs(below_pu) > _AT_SETPOINT_PU) & ~varies
        self._pinned = pinned
        reach = np.full(self.network.n_nodes, INF)
        np.minimum.at(reach, self.topology.source_node, self.limits.voltage)
        reach = reach[nodes] * np.where(pinned, _REACH_MVAR_PER_PERCENT, 1.0)
        friction = self.limits.voltage_friction / np.where(pinned, MVAR_PER_PERCENT, 1.0)
        down, up = np.where(pinned, [-least, most], self._room[_VOLTAGE][:, nodes]).clip(min=0.0)
        controls = Moves(self.model, np.zeros(len(nodes)), -down, up, reach, friction)
        controlled = np.where(pinned, self.mvar, self.voltage[nodes])
        self._setpoint_rows = self.model.add_rows(len(nodes), 0, 0, (-1, controlled))
        controls.add_to(self._setpoint_rows, 1)
        # A pinned node's voltage passes its set-point only if that moves along.
        side = (below_pu > 0).astype(np.int64)
        self._room[_SETPOINT, side[pinned], nodes[pinned]] = np.abs(below_pu[pinned]) / VOLTAGE_UNIT_PU
        self._room[_SETPOINT][self._room[_SETPOINT] >= self._room[_VOLTAGE] - _AT_SETPOINT_PU] = INF

    def _limit_branches(self) -> None:
        """None has a row at first."""

    def add_power_moves(self, source_mw: Moves, demand_mw: Moves) -> None:
        super().add_power_moves(source_mw, demand_mw)
        # Load that is served in full waits outside the LP.
        self._waiting = demand_mw.fall[
            (self.model.upper[demand_mw.rise] == 0) & (self.model.lower[demand_mw.fall] == 0)
        ]

    def power_flow_basis(self) -> tuple[Ints, Ints]:
        """Each unknown stands at the place of an equation that depends much on it, which keeps the LU sparse."""
        live = self.sources.live_node
        by_active = self.angle.copy()
        by_active[self.topology.first_node] = self.slack
        by_reactive = self.voltage.copy()
        by_reactive[self._holding] = np.where(self._pinned, self.voltage[self._holding], self.mvar)
        controlled = np.where(self._pinned, self.mvar, self.voltage[self._holding])
        columns = np.concatenate([by_active[live], by_reactive[live], controlled])
        return columns, np.concatenate([self._active[live], self._reactive[live], self._setpoint_rows])

    def solve(self, watched: Watched, seconds: float = INF) -> Floats | None:
        """The solution of the model, which holds this state alone, or None if there is none to be had.

        A step that fails is not taken, so no failure of the solver can make a result wrong.
        """
        waiting = self._waiting[self.model.cost[self._waiting] > 0]
        try:
            lp = ReducedLp(self.model, *self.power_flow_basis(), waiting, seconds)
        except RuntimeError:
            return None
        self._add_bounds(watched.bounds[np.isfinite(self._room.ravel()[watched.bounds])])
        self._add_tangents(watched.ends, watched.directions)
        values = np.zeros(self.model.n_columns)
        self._add_broken(values)
        for _ in range(_MOST_SOLVES):
            if (solution := lp.solve()) is None:
                return None
            values = solution
            if not lp.admit_columns() | self._add_broken(values):
                break
        binds = np.zeros(self.model.n_rows, bool)
        binds[lp.binding_rows()] = True
        tight = binds[self._end_rows]
        self.watched = Watched(self._bounds[binds[self._bound_rows]], self._ends[tight], self._directions[tight])
        return np.pad(values, (0, self.model.n_columns - len(values)))

    def _beyond_bounds(self, values: Floats) -> Floats:
        """(bound, side, node): by how many tolerances a solution passes each."""
        change = values[self._bounded]
        return np.asarray((np.stack([-change, change], axis=1) - self._room) / self._tolerance[:, None, None])

    def _predicted_ends(self, values: Floats) -> tuple[Complexes, Floats]:
        """The power into each branch end in a solution, and its limit there (2 × branches)."""
        flow = self.flow
        own, mutual = flow.end_terms_mva
        ends = self.topology.end_node
        growth = (values[self.voltage] * VOLTAGE_UNIT_PU / flow.voltage_pu)[ends]
        across_rad = ANGLE_UNIT_RAD * np.subtract(*values[self.angle][ends])
        across_rad[self.network.shifters] -= np.radians(values[self.shift])
        turn = np.array([1j * across_rad, -1j * across_rad])
        power_mva = flow.end_mva + 2 * own * growth + mutual * (growth.sum(axis=0) + turn)
        is_current = flow.end_limit_mva < self.topology.power_limit_mva
        return power_mva, flow.end_limit_mva * (1 + is_current * growth.clip(min=-0.5))

    def _add_broken(self, values: Floats) -> bool:
        """Add rows for the limits that a solution breaks the most. False if it breaks none that it does not pay for."""
        beyond = self._beyond_bounds(values).ravel()
        beyond[self._bounds] = 0.0
        power_mva, limit_mva = self._predicted_ends(values)
        loading = np.abs(power_mva) / limit_mva
        known = np.ones(loading.size)
        along_mva = (power_mva.ravel()[self._ends] * self._directions.conj()).real
        np.maximum.at(known, self._ends, along_mva / limit_mva.ravel()[self._ends])
        overload = (loading - known.reshape(2, -1).max(axis=0)) / TOLERANCE["overload"]
        overload[0] *= loading[0] >= loading[1]  # a branch counts by its worse end
        overload[1] *= loading[1] > loading[0]
        bounds, ends = _worst(beyond), _worst(overload.ravel())
        self._add_bounds(bounds)
        self._add_tangents(ends, np.exp(1j * np.angle(power_mva.ravel()[ends])))
        return bool(len(bounds) or len(ends))

    def _add_bounds(self, places: Ints) -> None:
        if not len(places):
            return
        bound, side, node = np.unravel_index(places, self._room.shape)
        price = violation_price(self.network.problem) / self._tolerance[bound]
        price[bound == _SETPOINT] = self.limits.voltage_friction
        excess = self.model.add_columns(len(places), 0, INF, price)
        terms = (2 * side - 1, self._bounded[bound, node]), (-1, excess)
        rows = self.model.add_rows(len(places), -INF, self._room[bound, side, node], *terms)
        self._bounds = np.concatenate([self._bounds, places])
        self._bound_rows = np.concatenate([self._bound_rows, rows])

    def _add_tangents(self, places: Ints, direction: Complexes) -> None:
        if not len(places):
            return
        model = self.model
        end, branch = np.unravel_index(places, self.flow.end_mva.shape)
        limit_mva = self.flow.end_limit_mva[end, branch]
        used_mva = (self.flow.end_mva[end, branch] * direction.conj()).real
        rows = model.add_rows(len(places), -INF, limit_mva - used_mva)
        self._add_end_power(rows, direction, end, branch)
        self._follow_voltage(rows, limit_mva, end, branch)
        # All tangents of a branch share one excess, so that an overload is charged once.
        new = np.unique(branch[self._overload[branch] < 0])
        price = violation_price(self.network.problem) / TOLERANCE["overload"]
        unit_mva = self.flow.end_limit_mva.min(axis=0)
        self._overload[new] = model.add_columns(len(new), 0, INF, price / unit_mva[new])
        model.add_terms(rows, -limit_mva / unit_mva[branch], self._overload[branch])
        self._ends = np.concatenate([self._ends, places])
        self._end_rows = np.concatenate([self._end_rows, rows])
        self._directions = np.concatenate([self._directions, direction])

    def setpoints_pu(self, values: Floats) -> Floats:
        """A set-point stays as it is, bit for bit, if its node gets to the solution's voltage under it."""
        sources = self.sources
        nodes = self._holding
        voltage_pu = self.voltages_pu(values)
        below_pu = (sources.node_setpoint_pu - voltage_pu)[nodes]
        room_down, room_up = self._room[_MVAR][:, nodes]
        change_mvar = values[self.mvar]
        from_limit_mvar = np.where(below_pu > 0, room_up - change_mvar, room_down + change_mvar)
        moves = np.zeros(len(voltage_pu), bool)
        moves[nodes] = (np.abs(below_pu) > _AT_SETPOINT_PU) & (from_limit_mvar > _AT_LIMIT_MVAR)
        # So does that of a pinned node that passes it by too little for a row.
        passed_pu = below_pu * np.sign(self.flow.voltage_pu - sources.node_setpoint_pu)[nodes]
        moves[nodes] &= ~(self._pinned & (passed_pu > 0) & (passed_pu <= _WORTH_A_ROW * TOLERANCE["voltage"]))
        node = self.topology.source_node
        return np.where(moves[node], voltage_pu[node], self.flow.schedule.setpoint_pu)

    def excess(self, values: Floats) -> float:
        power_mva, limit_mva = self._predicted_ends(values)
        overload = ((np.abs(power_mva) / limit_mva).max(axis=0) - 1) / TOLERANCE["overload"]
        beyond = np.concatenate([overload, self._beyond_bounds(values)[:_SETPOINT].ravel()])
        return super().excess(values) + float(beyond[beyond > _WORTH_A_ROW].sum())


def _worst(tolerances: Floats) -> Ints:
    broken = np.flatnonzero(tolerances > _WORTH_A_ROW)
    return broken[np.argsort(-tolerances[broken], kind="stable")[:_ROWS_AT_A_TIME]]
