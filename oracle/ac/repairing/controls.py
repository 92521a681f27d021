"""What a state may change, by the rules of the study, and what that costs."""

import dataclasses
from typing import Protocol

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sources import Sources
from softsplit.oracle.ac.repairing.moves import MW_PER_DEGREE, Moves, StepLimits
from softsplit.oracle.explaining.dc_flows import add_dc_laws
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.remedies import Control


class ControlledState(Protocol):
    """The network of one state in a model, linearised or exact. Its controls are changes from `flow`."""

    flow: PowerFlow
    limits: StepLimits
    sources: Sources
    topology: AcTopology
    network: AcNetwork

    @property
    def model(self) -> LinearModel:
        """The model that holds it."""

    def add_power_moves(self, source_mw: Moves, demand_mw: Moves) -> None:
        """Let the sources' schedules and the served demand change."""

    def add_shift_moves(self, shift_deg: Moves) -> None:
        """Let the phase shifts change."""

    def setpoints_pu(self, values: Floats) -> Floats:
        """The sources' voltage set-points in a solution."""


def _highest_schedule_mw(state: ControlledState, point: Injections) -> Floats:
    """Each generator's Pmax at this point, less its planned part of the losses."""
    return state.sources.gen_max_mw - (0.0 if point.loss_mw is None else point.loss_mw)


class Controls:
    """Voltage set-points alone, which are free of charge.

    Attributes:
        point: The operating point that the state starts from.
    """

    def __init__(self, state: ControlledState, point: Injections) -> None:
        self.state = state
        self.point = point
        self.model = state.model
        self.problem = state.network.problem
        self._priced: list[tuple[Ints, Floats]] = []
        self._fixed_cost = 0.0

    def schedule(self, values: Floats) -> Schedule:
        """The state's controls in an LP's solution."""
        return self.state.flow.schedule.replace(setpoint_pu=self.state.setpoints_pu(values))

    def cost(self, values: Floats) -> float:
        """The action's cost in $ in an LP's solution."""
        return self._fixed_cost + sum(float(values[columns] @ prices) for columns, prices in self._priced)

    def minimise_cost(self, weight: float = 1.0) -> None:
        """Put the action's cost into the objective."""
        for columns, prices in self._priced:
            self.model.cost[columns] += weight * prices

    def bound_cost(self, security: Ints) -> None:
        """Keep the action's cost at or below a column."""
        row = self.model.add_rows(1, -INF, -self._fixed_cost, (-1, security))
        for columns, prices in self._priced:
            self.model.add_terms(row, prices, columns)


class _PowerControls(Controls):
    """Voltage set-points, powers and shifts, with the rules of converters and DC grids that all states share."""

    def _free_powers(self, gen_mw: tuple[Floats, Floats], demand_mw: tuple[Floats, Floats]) -> None:
        """Let generators and demand move within the given limits, and modules and phase shifts within theirs."""
        state = self.state
        topology = state.topology
        schedule = state.flow.schedule
        limits = state.limits
        live = state.sources.live_node
        low, high = (
            np.concatenate([of_gens * topology.gen_on, (topology.module_cap * of_stations[:, None]).ravel()])
            * live[topology.source_node]
            for of_gens, of_stations in zip(gen_mw, self.problem.converter_range_mw, strict=True)
        )
        self.source = Moves(self.model, schedule.source_mw, low, high, limits.source_mw, limits.power_friction)
        low, high = (limit * live[topology.load_node] for limit in demand_mw)
        self.demand = Moves(self.model, schedule.demand_mw, low, high, limits.demand_mw, limits.power_friction)
        state.add_power_moves(self.source, self.demand)
        friction = MW_PER_DEGREE * limits.power_friction
        low, high = self.problem.shift_range_deg
        self.shift = Moves(self.model, schedule.shift_deg, low, high, limits.shift_deg, friction)
        state.add_shift_moves(self.shift)
        self._station_mw = schedule.module_mw.sum(axis=1)

    def add_stations(self, rows: Ints, coefficient: float) -> None:
        """Add the change of each station's net injection to its row."""
        self.source.add_to(np.repeat(rows, 2), coefficient, self.state.network.modules)

    def _limit_stations(self, low_mw: Floats, high_mw: Floats) -> None:
        self.add_stations(self.model.add_rows(len(low_mw), low_mw - self._station_mw, high_mw - self._station_mw), 1)

    def _balance_dc_grid(self, dc_load_mw: tuple[Floats, Floats]) -> None:
        model = self.model
        grid = self.problem.grid
        schedule = self.state.flow.schedule
        self.dc_load = Moves(model, schedule.dc_load_mw, *dc_load_mw, INF, self.state.limits.power_friction)
        live = np.delete(np.arange(grid.n_dc_branch), list(self.state.topology.losses.dc_branches))
        rating_mw = np.zeros(grid.n_dc_branch)
        rating_mw[live] = grid.dc_rating_mw[live]
        self._dc_flow = model.add_columns(grid.n_dc_branch, -rating_mw, rating_mw)
        drawn_mw = schedule.dc_load_mw + np.bincount(grid.converter_dc_bus, self._station_mw, grid.n_dc_bus)
        balance = model.add_rows(grid.n_dc_bus, drawn_mw, drawn_mw)
        self.add_stations(balance[grid.converter_dc_bus], -1)
        self.dc_load.add_to(balance, -1)
        add_dc_laws(model, self.problem, balance, live, self._dc_flow[live])

    def schedule(self, values: Floats) -> Schedule:
        network = self.state.network
        topology = self.state.topology
        source_mw = self.source.moved(values)
        module_mw = source_mw[network.modules].reshape(-1, 2)
        whole_mw = share_between_modules(self.problem, topology.outage, module_mw.sum(axis=1))
        return Schedule(
            opened=topology.opened,
            gen_mw=source_mw[network.gens],
            module_mw=np.where(topology.is_split[:, None], module_mw, whole_mw),
            demand_mw=self.demand.moved(values),
            dc_load_mw=self.dc_load.moved(values),
            dc_flow_mw=values[self._dc_flow],
            setpoint_pu=self.state.setpoints_pu(values),
            shunts_off=self.state.flow.schedule.shunts_off,
            shift_deg=self.shift.moved(values),
        )


class IntactControls(_PowerControls):
    """The dispatch before any contingency. Nothing is shed, and moves cost only their friction.

    Where converters cannot move after a contingency, they keep the DC plan's set-points: only those are known
    to survive every converter outage.
    """

    def __init__(self, state: ControlledState, point: Injections, either_side: bool = False) -> None:
        super().__init__(state, point)
        grid = self.problem.grid
        # A unit that can consume stays on its side of zero, as its price after a contingency depends on the side.
        consumes = state.flow.schedule.gen_mw < 0
        low_mw = np.where(consumes, grid.gen_min_mw, np.maximum(grid.gen_min_mw, 0.0))
        high_mw = np.where(consumes, np.minimum(grid.gen_max_mw, 0.0), _highest_schedule_mw(state, point))
        if either_side:
            low_mw, high_mw = grid.gen_min_mw, _highest_schedule_mw(state, point)
        self.gen_range_mw = (np.minimum(low_mw, high_mw), high_mw)  # a point may have less capacity than Pmin
        self._free_powers(self.gen_range_mw, (point.demand_mw, point.demand_mw))
        if self.problem.redispatch:
            self._limit_stations(grid.converter_min_mw, grid.converter_max_mw)
        else:
            self._limit_stations(point.setpoint_mw, point.setpoint_mw)
        self._balance_dc_grid((point.dc_load_mw, point.dc_load_mw))

    def add_generation_cost(self) -> Ints:
        """Columns in the objective that hold each generator's cost in $."""
        grid = self.problem.grid
        cost = self.model.add_columns(grid.n_gen, -INF, INF, 1.0)
        at_present = grid.segment_intercept + grid.segment_slope * self.source.value[grid.segment_gen]
        rows = self.model.add_rows(len(at_present), at_present, INF, (1, cost[grid.segment_gen]))
        self.source.add_to(rows, -grid.segment_slope, grid.segment_gen)
        return cost


class CorrectiveControls(_PowerControls):
    """A corrective action on given couplers. With `intact`, the plan that it starts from is free to move too."""

    def __init__(self, state: ControlledState, point: Injections, intact: IntactControls | None = None) -> None:
        super().__init__(state, point)
        self._intact = intact
        grid = self.problem.grid
        controls = self.problem.controls
        self._fixed_cost += sum(self.problem.switches[i].price for i in np.flatnonzero(state.topology.opened))
        self._fixed_cost += self.problem.switch_price * len(state.flow.schedule.shunts_off)
        # All of each unit's reserve, as if it stood still. The limits of its output keep it below Pmax.
        at_standstill = dataclasses.replace(point, gen_mw=np.zeros(grid.n_gen))
        _, self._reserve_mw = controls.reserve.bounds(at_standstill)
        if intact is None:
            low_mw, high_mw = controls.gen_cut.bounds(point)
            high_mw = np.maximum(high_mw, np.minimum(high_mw + self._reserve_mw, _highest_schedule_mw(state, point)))
        else:
            furthest_mw = np.where(point.gen_mw < 0, grid.gen_min_mw, grid.gen_max_mw)
            low_mw, high_mw = controls.gen_cut.bounds(dataclasses.replace(point, gen_mw=furthest_mw))
        self._free_powers((low_mw, high_mw), controls.load_cut.bounds(point))
        self._balance_dc_grid(controls.dc_load_cut.bounds(point))
        self._price_generators()
        self._price_loads(controls.load_cut, self.demand, point.demand_mw)
        self._price_loads(controls.dc_load_cut, self.dc_load, point.dc_load_mw)
        self._move_converters()
        self._price_shifts()
        self._share_ratings()

    def _price_generators(self) -> None:
        """Output = planned output − cut + reserve, where a cut goes towards zero."""
        controls = self.problem.controls
        model = self.model
        units = np.flatnonzero(self.state.topology.gen_on)
        before_mw = self.point.gen_mw[units]
        consumes = before_mw < 0
        cut = model.add_columns(len(units), 0, INF)
        raised = model.add_columns(len(units), 0, self._reserve_mw[units])
        below_mw = before_mw - self.source.value[units]
        rows = model.add_rows(len(units), below_mw, below_mw, (np.where(consumes, -1, 1), cut), (-1, raised))
        self.source.add_to(rows, 1, units)
        if self._intact is not None:
            self._intact.source.add_to(rows, -1, units)
        self._priced.append((cut, controls.gen_cut.prices(before_mw)))
        self._priced.append((raised, self.problem.reserve_prices[units]))

    def _price_loads(self, cut: Control, served: Moves, before_mw: Floats) -> None:
        """A load that falls is shed, and a negative one that rises is curtailed."""
        per_mw_less = np.where(before_mw > 0, cut.up.price, -cut.down.price)
        self._fixed_cost += float(per_mw_less @ (before_mw - served.value))
        self._priced.append((served.fall, per_mw_less))
        self._priced.append((served.rise, -per_mw_less))

    def _move_converters(self) -> None:
        problem = self.problem
        topology = self.state.topology
        assert topology.outage is not None
        if not problem.redispatch:
            held_mw = problem.held_setpoint_mw(topology.outage, self.point.setpoint_mw)
            self._limit_stations(held_mw, held_mw)
            return
        setpoint = problem.controls.setpoint
        low_mw, high_mw = setpoint.bounds(self.point)
        self._limit_stations(topology.station_share * low_mw, topology.station_share * high_mw)
        count = problem.grid.n_converter
        up = self.model.add_columns(count, 0, INF)
        down = self.model.add_columns(count, 0, INF)
        below_mw = self.point.setpoint_mw - self._station_mw
        rows = self.model.add_rows(count, below_mw, below_mw, (-1, up), (1, down))
        self.add_stations(rows, 1)
        if self._intact is not None:
            self._intact.add_stations(rows, -1)
        self._priced.append((np.concatenate([up, down]), np.repeat([setpoint.up.price, setpoint.down.price], count)))

    def _price_shifts(self) -> None:
        shift = self.problem.controls.shift
        count = len(shift.names)
        up = self.model.add_columns(count, 0, INF)
        down = self.model.add_columns(count, 0, INF)
        below_deg = shift.at_rest(self.point) - self.shift.value
        rows = self.model.add_rows(count, below_deg, below_deg, (-1, up), (1, down))
        self.shift.add_to(rows, 1)
        if self._intact is not None:
            self._intact.shift.add_to(rows, -1)
        self._priced.append((np.concatenate([up, down]), np.repeat([shift.up.price, shift.down.price], count)))

    def _share_ratings(self) -> None:
        """Modules on separate sections have γ and 1 − γ of their station's range."""
        stations = np.flatnonzero(self.state.topology.is_split)
        if not len(stations):
            return
        model = self.model
        fixed = self.problem.fixed_gamma
        gamma = model.add_columns(len(stations), *((0, 1) if fixed is None else (fixed, fixed)))
        first = self.problem.grid.n_gen + 2 * stations
        second = first + 1
        present_mw = self.source.value
        for sign, limit_mw in zip((-1, 1), self.problem.converter_range_mw, strict=True):
            rating_mw = sign * limit_mw[stations]
            rows = model.add_rows(len(stations), -INF, -sign * present_mw[first], (-rating_mw, gamma))
            self.source.add_to(rows, sign, first)
            rows = model.add_rows(len(stations), -INF, rating_mw - sign * present_mw[second], (rating_mw, gamma))
            self.source.add_to(rows, sign, second)
