"""Trying actions after one outage: where a descent can start, and the least that any action costs."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology, Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, action_towards, schedule_after
from softsplit.oracle.ac.repairing.controls import CorrectiveControls
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Descent, Repair, judged
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.network.factors import LayoutFactors

#: Powers that are out of balance by less are in balance but for an LP's rounding.
_BALANCED_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Origin:
    """The intact state that all actions start from.

    Attributes:
        start: Its voltages, from which power flows start as they do in the check. None if it diverges.
        stop: Whether time is up.
    """

    network: AcNetwork
    intact: Schedule
    point: Injections
    start: Complexes | None
    stop: Callable[[], bool]

    @cached_property
    def reserve_mw(self) -> Floats:
        """How far each generator may rise, beside its planned part of the losses."""
        return self.network.problem.controls.reserve.bounds(self.point)[1].clip(max=self._headroom_mw)

    @cached_property
    def _max_mw(self) -> Floats:
        return self.network.grid.gen_max_mw if self.point.gen_max_mw is None else self.point.gen_max_mw

    @cached_property
    def _headroom_mw(self) -> Floats:
        loss_mw = 0.0 if self.point.loss_mw is None else self.point.loss_mw
        return np.maximum(self._max_mw - loss_mw - self.point.gen_mw, 0.0)

    @cached_property
    def dispatcher(self) -> CorrectiveLp:
        """The DC model at this dispatch. It knows no losses, so a unit whose reserve they limit has a lower Pmax."""
        is_limited = self.reserve_mw < self.network.problem.controls.reserve.bounds(self.point)[1]
        max_mw = np.where(is_limited, self.point.gen_mw + self._headroom_mw, self._max_mw)
        point = dataclasses.replace(self.point, gen_max_mw=max_mw) if is_limited.any() else self.point
        return corrective_lp(self.network.problem, self.network.section, point)

    @cached_property
    def factors(self) -> LayoutFactors:
        return LayoutFactors(self.network.problem, self.network.section)


class Trials:
    """The actions after one outage.

    Args:
        origin: The intact state.
        outage: The contingency.
        waived_buses: Their voltage bands do not count.
        waived_branches: Their limits do not count.
    """

    def __init__(
        self,
        origin: Origin,
        outage: Contingency,
        waived_buses: tuple[int, ...] = (),
        waived_branches: tuple[int, ...] = (),
    ) -> None:
        self.origin = origin
        self.outage = outage
        self.waived_buses = waived_buses
        self.waived_branches = waived_branches
        self.network = origin.network
        self.problem = origin.network.problem
        self.stop = origin.stop
        self._spelt_out = origin.network.on_layout(outage)
        self._topologies: dict[bytes, AcTopology] = {}

    def topology(self, opened: Bools) -> AcTopology:
        """The grid after the outage with these couplers open, and without the limits that are waived."""
        if (key := opened.tobytes()) not in self._topologies:
            topology = self._topologies[key] = AcTopology(self.network, self.outage, opened)
            if self.waived_buses or self.waived_branches:
                at_node = np.isin(self.network.node_bus, self.waived_buses)
                topology.min_pu = np.where(at_node, 0.0, topology.min_pu)
                topology.max_pu = np.where(at_node, np.inf, topology.max_pu)
                on_branch = np.isin(np.arange(self.network.grid.n_branch), self.waived_branches)
                topology.power_limit_mva = np.where(on_branch, np.inf, topology.power_limit_mva)
                topology.current_limit_mva = np.where(on_branch, np.inf, topology.current_limit_mva)
        return self._topologies[key]

    def flow(self, schedule: Schedule) -> PowerFlow | None:
        """The power flow that the check will find, or None if it diverges."""
        return power_flow(self.topology(schedule.opened), self.origin.point, schedule, self.origin.start)

    def judged(self, schedule: Schedule) -> Repair:
        """How controls fare that keep the study's rules."""
        return judged(self.topology(schedule.opened), self.origin.point, schedule, self.flow(schedule))

    def cost(self, schedule: Schedule) -> float:
        """Of the action that leads to a state, in $."""
        return action_towards(self.problem, self.origin.point, self._spelt_out, schedule).cost

    def descent(self, schedule: Schedule, allowed: bool = True) -> Descent:
        """A search from a state, of which it has run the power flow. `allowed` says that it keeps the study's rules."""
        origin = self.origin
        topology = self.topology(schedule.opened)
        return Descent(topology, origin.point, schedule, CorrectiveControls, origin.start, allowed)

    def run(self, descent: Descent, enough: float = 0.0) -> Repair | None:
        """Take a search to its end, or until it is clean at a cost that is `enough` or that cannot be beaten."""
        n_open = int(np.count_nonzero(descent.topology.opened))
        return descent.run(self.stop, enough=max(enough, self.least_cost(n_open) + NEGLIGIBLE_DOLLARS))

    def first_guess(self, opened: Bools) -> Schedule | None:
        """An action on given couplers that keeps the study's rules: to move nothing, or else the DC model's best."""
        return self.at_rest(opened) or self.dc_action(opened)

    def at_rest(self, opened: Bools) -> Schedule | None:
        """The state if nothing is moved. None unless its powers are still in balance, and within their limits."""
        point = self.origin.point
        intact = self.origin.intact
        losses = self._spelt_out.losses
        if point.is_strained or losses.dc_branches or point.demand_mw[list(losses.loads)].any():
            return None  # only an LP knows whether the rest of a DC grid can carry the set-points
        topology = self.topology(opened)
        if losses.converters:
            low_mw, high_mw = (topology.station_share * limit_mw for limit_mw in self.problem.converter_range_mw)
            held_mw = self.problem.held_setpoint_mw(self._spelt_out, point.setpoint_mw)
            if (held_mw != point.setpoint_mw).any() or (held_mw < low_mw).any() or (held_mw > high_mw).any():
                return None
        module_mw = share_between_modules(self.problem, self._spelt_out, point.setpoint_mw)
        schedule = intact.replace(opened=opened, gen_mw=point.gen_mw * topology.gen_on, module_mw=module_mw)
        served_mw = np.bincount(topology.island[topology.load_node], point.demand_mw, topology.n_islands)
        is_balanced = np.abs(topology.in_islands(schedule.source_mw) - served_mw).max() < _BALANCED_MW
        return schedule if is_balanced else None

    def dc_action(self, opened: Bools) -> Schedule | None:
        """The DC model's best action on given couplers, at the intact grid's voltage set-points."""
        dispatcher = self.origin.dispatcher
        dispatch = dispatcher.solve(self.outage, opened)
        if not dispatch.feasible:
            return None
        action = dispatcher.action(self.outage, opened, dispatch)
        return schedule_after(self.origin.point, self._spelt_out, action, self.origin.intact.setpoint_pu)

    def least_cost(self, n_switchings: int = 0) -> float:
        """No action with so many switchings costs less, in $."""
        return self.problem.switch_price * n_switchings + self._balancing_cost

    @cached_property
    def _balancing_cost(self) -> float:
        """What it costs to make up for the power that the outage takes from each island, whatever the limits."""
        problem = self.problem
        point = self.origin.point
        topology = self.topology(self.network.closed)
        size = topology.n_islands
        # Converters can pass power from one island to another, so all that have one count as the island `size`.
        has_converter = topology.in_islands(~self.network.is_gen) > 0
        pool = np.where(has_converter, size, np.arange(size))[topology.island]
        gen_pool = pool[topology.source_node[self.network.gens]]
        lacking_mw = np.bincount(pool[topology.load_node], point.demand_mw, size + 1)
        lacking_mw -= np.bincount(gen_pool, point.gen_mw * topology.gen_on, size + 1)
        lacking_mw[size] += point.dc_load_mw.sum()
        short_mw = np.maximum(lacking_mw, 0.0)
        raised_mw = np.minimum(short_mw, np.bincount(gen_pool, self.origin.reserve_mw * topology.gen_on, size + 1))
        lowest_price = problem.reserve_prices[problem.rising_units].min(initial=problem.shed_price)
        return float(
            lowest_price * raised_mw.sum()
            + problem.shed_price * (short_mw - raised_mw).sum()
            + problem.curtail_price * (short_mw - lacking_mw).sum()
        )

    def may_gain(self, repair: Repair, n_switchings: int, enough: float = 0.0) -> bool:
        """Whether there is time and reason to look for a better action with so many switchings."""
        least = max(enough, self.least_cost(n_switchings) + NEGLIGIBLE_DOLLARS)
        return not (repair.clean and repair.cost <= least) and not self.stop()


def n_switchings(schedule: Schedule) -> int:
    """The couplers that are open and the shunts that are disconnected."""
    return int(np.count_nonzero(schedule.opened)) + len(schedule.shunts_off)


def best_of(*repairs: Repair | None) -> Repair | None:
    """The best of some repairs; of equally good ones, the first."""
    return min((repair for repair in repairs if repair is not None), key=lambda repair: repair.rank, default=None)
