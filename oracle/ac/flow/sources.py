"""What the sources do in one state: which run, their Q limits, their shares of the slack, and converter losses."""

import numpy as np

from softsplit.cases.curves import limits_at
from softsplit.cases.grid import Floats
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.lp.modules import nearest_gamma
from softsplit.oracle.model.plan import Injections

#: An island in which less than this is produced and consumed is idle, and is switched off.
_IDLE_MW = 1e-5
#: A module with less of its station's rating is off. The rest is an LP's rounding.
_NO_SHARE = 1e-8
#: Keeps 0 / 0 at 0.
_TINY = 1e-12


class Sources:
    """The sources and loads of one state, as far as they do not depend on the power flow.

    Only the Q limits on a capability curve do. The power flow keeps them up to date by `set_q_limits`.

    Attributes:
        share: Per source, its share of its Q range: 1 for a generator, γ or 1 − γ for a module, 0 if it is off.
        whole_min_mvar: Per source, its lower Q limit if it had the share 1. `min_mvar` is its share of that.
        whole_max_mvar: The same for its upper limit.
        live_island: Per island, whether it has a source of active power and something to do.
        regulates: Per node, whether its sources hold a voltage while their Q limits allow.
        balances: Per source, whether it takes part in its island's slack.
        planned_loss_mw: Per source, what the plan has it produce beyond its schedule, for the intact grid's losses.
        headroom_mw: Per source, how much of the slack it can take.
        load_mva: Per node, the complex power that its load draws.
        shunt_mva: Per node, the complex power that its shunt draws at 1 p.u.
        mvar_per_mw: Per bus, the reactive load that goes with each MW of its demand.
    """

    def __init__(self, topology: AcTopology, point: Injections, schedule: Schedule) -> None:
        self.topology = topology = topology.at_shifts(schedule.shift_deg)
        self.schedule = schedule
        self.network = network = topology.network
        self.scheduled_mw = schedule.source_mw
        self._place_loads(point)

        gamma = nearest_gamma(network.problem, schedule.module_mw)
        module_share = np.minimum(np.column_stack([gamma, 1 - gamma]), topology.module_cap)
        module_share[module_share < _NO_SHARE] = 0.0
        self.share = np.concatenate([topology.gen_on, module_share.ravel()])
        self.gen_max_mw = network.grid.gen_max_mw if point.gen_max_mw is None else point.gen_max_mw
        self._find_live_islands()
        self._share_slack(point.loss_mw)
        self._set_voltage_control()
        self.set_q_limits(self.scheduled_mw)
        self._share_dc_losses()

    def _place_loads(self, point: Injections) -> None:
        """Loads are scaled and shed at constant power factor. A shunt's conductance is shed with them.

        That conductance is demand, so it stays where an action disconnects the shunt's susceptance.
        """
        grid = self.network.grid
        ac = self.network.ac
        load_mw = point.demand_mw - grid.shunt_mw
        load_mvar = ac.load_mvar * _ratio(load_mw, grid.load_mw, otherwise=1.0)
        served = _ratio(self.schedule.demand_mw, point.demand_mw, otherwise=1.0)
        at_nodes = self.topology.at_load_nodes
        self.load_mva = at_nodes(served * load_mw) + 1j * at_nodes(served * load_mvar)
        shunt_mvar = ac.shunt_mvar.copy()
        shunt_mvar[list(self.schedule.shunts_off)] = 0.0
        self.shunt_mva = at_nodes(served * grid.shunt_mw) - 1j * at_nodes(shunt_mvar)
        self.mvar_per_mw = _ratio(load_mvar, point.demand_mw, otherwise=0.0)

    def _find_live_islands(self) -> None:
        topology = self.topology
        is_gen = self.network.is_gen
        self._generates = is_gen & (self.share > 0)
        self._generates[self.network.gens] &= self.gen_max_mw > 0
        self._has_generator = topology.in_islands(self._generates) > 0
        has_module = topology.in_islands(~is_gen * self.share) > 0
        drawn_mva = np.abs(self.load_mva) + np.abs(self.shunt_mva.real)
        activity_mw = topology.in_islands(np.abs(self.scheduled_mw)) + np.bincount(topology.island, drawn_mva)
        self.live_island = (self._has_generator | has_module) & (activity_mw > _IDLE_MW)
        self.live_node = self.live_island[topology.island]
        self.share *= self.live_island[topology.source_island]
        self.running = self.share > 0

    def _share_slack(self, loss_mw: Floats | None) -> None:
        """Generators cover their island's losses: as planned, and the rest as slack. Without any, converters do."""
        network = self.network
        topology = self.topology
        problem = network.problem
        self._beside_generator = self._has_generator[topology.source_island]
        self.balances = self.running & np.where(self._beside_generator, self._generates, ~network.is_gen)
        self._size_mw = self.share * np.concatenate([self.gen_max_mw, np.repeat(problem.converter_rating_mw, 2)])
        # A module is not held to its γ here, as γ follows the power.
        module_max_mw = topology.module_cap * problem.converter_range_mw[1][:, None]
        ceiling_mw = np.concatenate([self.gen_max_mw, module_max_mw.ravel()])
        consuming = network.is_gen & (self.scheduled_mw < 0)  # to raise it would be to shed it for free
        room_mw = np.maximum(ceiling_mw - self.scheduled_mw, 0.0) * (self.balances & ~consuming)
        self.planned_loss_mw = np.zeros(len(room_mw))
        if loss_mw is not None:
            self.planned_loss_mw[network.gens] = np.minimum(loss_mw, room_mw[network.gens])
        self.headroom_mw = room_mw - self.planned_loss_mw
        self.island_headroom_mw = topology.in_islands(self.headroom_mw)
        self._by_size = self._fractions(np.maximum(self._size_mw, _TINY), np.zeros(len(self.share)))
        self._by_headroom = self._fractions(self.headroom_mw, self._by_size)
        self._by_output = self._fractions(np.maximum(self.scheduled_mw + self.planned_loss_mw, 0.0), self._by_size)

    def _fractions(self, weight: Floats, otherwise: Floats) -> Floats:
        weight = weight * self.balances
        total = self.topology.in_islands(weight)[self.topology.source_island]
        return np.divide(weight, total, out=otherwise.copy(), where=total > 0)

    def slack_shares(self, slack_mw: Floats) -> tuple[Floats, Floats]:
        """Each source's part of its island's slack in MW, and its share of one MW more.

        The slack goes by headroom, and what exceeds all headroom by size. A negative one goes by output.
        """
        island = self.topology.source_island
        slack_mw = slack_mw[island]
        room_mw = self.island_headroom_mw[island]
        within_mw = np.minimum(np.maximum(slack_mw, 0.0), room_mw)
        outside = np.where(slack_mw < 0, self._by_output, self._by_size)
        part_mw = within_mw * self._by_headroom + (slack_mw - within_mw) * outside
        return part_mw, np.where(slack_mw == within_mw, self._by_headroom, outside)

    def _set_voltage_control(self) -> None:
        network = self.network
        topology = self.topology
        holds = self.running & network.has_q_range
        for island in np.flatnonzero(self.live_island & (topology.in_islands(holds) == 0)):
            # Some source has to set the voltage. The Q that this takes is reported as a shortage.
            holds[np.argmax(self._by_size * (topology.source_island == island))] = True
        self.regulates = topology.at_nodes(holds) > 0

        # Where set-points at one node disagree, the generators' count.
        beside_holding_gen = topology.at_nodes(holds & network.is_gen)[topology.source_node] > 0
        counts = holds & (network.is_gen | ~beside_holding_gen)
        total_pu = topology.at_nodes(counts * self.schedule.setpoint_pu)
        self.node_setpoint_pu = _ratio(total_pu, topology.at_nodes(counts), otherwise=1.0)

    def set_q_limits(self, source_mw: Floats) -> None:
        """Take the Q limits at these powers. A module with the share γ has its station's curve, scaled by γ."""
        network = self.network
        topology = self.topology
        whole_mw = _ratio(source_mw, self.share, otherwise=0.0)
        self.whole_min_mvar, self.whole_max_mvar = limits_at(
            network.curves, whole_mw, network.min_mvar, network.max_mvar
        )
        self.min_mvar = self.share * self.whole_min_mvar
        self.max_mvar = self.share * self.whole_max_mvar
        self.node_min_mvar = topology.at_nodes(self.min_mvar)
        self.node_max_mvar = topology.at_nodes(self.max_mvar)
        weight = self.max_mvar - self.min_mvar + _TINY * self.running
        self._mvar_share = _ratio(weight, topology.at_nodes(weight)[topology.source_node], otherwise=0.0)

    def source_mvar(self, node_mvar: Floats) -> Floats:
        """Share each node's Q so that its sources stand at the same point of their ranges, as MATPOWER does."""
        return self.min_mvar + self._mvar_share * (node_mvar - self.node_min_mvar)[self.topology.source_node]

    def _share_dc_losses(self) -> None:
        """A DC grid draws what it lacks through its modules that have a generator behind them, by their ratings."""
        network = self.network
        grid = network.grid
        dc_island, division = network.dc_division(self.topology.lost_dc_branches)
        station_mw = self.schedule.module_mw.sum(axis=1)
        drawn_mw = self.schedule.dc_load_mw + np.bincount(grid.converter_dc_bus, station_mw, grid.n_dc_bus)
        branch_loss_mw = (
            network.dc_resistance_pu * (division @ drawn_mw) ** 2 / (network.ac.dc_poles * network.base_mva)
        )
        self.dc_loss_mw = float(branch_loss_mw.sum())
        self._dc_grid_loss_mw = np.bincount(dc_island[grid.dc_branch_from], branch_loss_mw, grid.n_dc_bus)
        self._module_dc_grid = np.repeat(dc_island[grid.converter_dc_bus], 2)
        weight = (self._size_mw * self._beside_generator)[network.modules]
        total = np.bincount(self._module_dc_grid, weight, grid.n_dc_bus)[self._module_dc_grid]
        self.dc_supply_share = _ratio(weight, total, otherwise=0.0)

    def terminal_losses_mw(
        self, source_mvar: Floats, voltage_pu: Floats, slack_part_mw: Floats
    ) -> tuple[Floats, float]:
        """What each source draws at its AC terminal for converters and DC branches, and the converters' own total.

        A module with the share γ loses γ times what the station would lose at 1/γ times the module's current.
        """
        network = self.network
        drawn_mw = np.zeros(len(self.share))
        if not network.grid.n_converter:
            return drawn_mw, 0.0
        modules = network.modules
        # Q beyond a limit is switched away or reported as a shortage. Its losses could wreck the iteration.
        source_mvar = source_mvar.clip(self.min_mvar, self.max_mvar)
        share = self.share[modules].reshape(-1, 2).T
        as_station = np.maximum(share, _TINY)
        own_mw = share * network.ac.converter_losses_mw(
            self.schedule.module_mw.T * (share > 0) / as_station,
            source_mvar[modules].reshape(-1, 2).T / as_station,
            voltage_pu[self.topology.source_node[modules]].reshape(-1, 2).T,
        )
        # The slack that a module gives to an island without generators comes out of its DC grid.
        lent_mw = np.bincount(self._module_dc_grid, slack_part_mw[modules], network.grid.n_dc_bus)
        lacking_mw = (self._dc_grid_loss_mw + lent_mw)[self._module_dc_grid]
        drawn_mw[modules] = own_mw.T.ravel() + self.dc_supply_share * lacking_mw
        return drawn_mw, float(own_mw.sum())


def _ratio(part: Floats, whole: np.ndarray, otherwise: float) -> Floats:
    return np.divide(part, whole, out=np.full(len(part), otherwise), where=whole != 0)
