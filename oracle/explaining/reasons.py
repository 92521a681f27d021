"""Why an action is needed: what would be wrong just after its contingency, if nobody acted."""

from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Floats, Ints
from softsplit.cases.names import branch_names, bus_names, dc_branch_names, dc_bus_names
from softsplit.oracle.explaining.dc_flows import least_overloading_flow_mw
from softsplit.oracle.explaining.operations import elements_on
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined, megawatts, some_buses
from softsplit.oracle.network.aftermath import initial_flow_mw, initial_setpoint_mw
from softsplit.oracle.network.powerflow import intact_flow_mw, power_flow

#: Less than this is the solver's rounding, and no reason for anything.
_NOTHING_MW = 1e-6


@dataclass(frozen=True)
class Overload:
    """A branch or converter above its limit.

    Attributes:
        name: Such as `line:1-2`.
        flow_mw: What it would carry, in either direction.
        limit_mw: Its limit after a contingency.
    """

    name: str
    flow_mw: float
    limit_mw: float

    @property
    def excess_mw(self) -> float:
        """By how much it is above its limit."""
        return self.flow_mw - self.limit_mw

    @property
    def loading(self) -> float:
        """The flow as a multiple of the limit."""
        return self.flow_mw / max(self.limit_mw, _NOTHING_MW)

    def __str__(self) -> str:
        share = f" ({self.loading:.1%})" if self.limit_mw > 0 else ""
        return f"{self.name} by {megawatts(self.excess_mw)}{share}"


@dataclass(frozen=True)
class CutOff:
    """A part of the grid that an outage parts from the rest, out of balance.

    Attributes:
        buses: The names of its buses.
        surplus_mw: What it produces more than it draws. Negative if it is short.
        dc: Whether it is a part of a DC grid.
    """

    buses: tuple[str, ...]
    surplus_mw: float
    dc: bool = False

    def __str__(self) -> str:
        buses = some_buses(self.buses, "DC bus" if self.dc else "bus")
        balance = "surplus" if self.surplus_mw > 0 else "shortfall"
        verb = "is" if len(self.buses) == 1 else "are"
        return f"{buses} {verb} cut off with a {balance} of {megawatts(abs(self.surplus_mw))}"


@dataclass(frozen=True)
class LostPower:
    """Power that a failed generator, converter or DC branch no longer gives or carries, or a bus-bar's load.

    Attributes:
        name: Such as `gen:18`.
        lost_mw: How much, in either direction.
    """

    name: str
    lost_mw: float

    def __str__(self) -> str:
        return f"{self.name} drops {megawatts(self.lost_mw)}"


@dataclass(frozen=True)
class Reason:
    """What would be wrong after one contingency without its action.

    The flows are those just after the outage. A lost converter's power has spread over its DC grid by rating, and an
    island that is out of balance has scaled down its sources or its loads.

    Attributes:
        contingency: Its name.
        overloads: What would be above its limit, by loading, highest first.
        cut_off: The parts of the grid that are cut off.
        lost: The power that the failed equipment drops.
        takes_out: For a bus-bar fault, all that the plan has on that bus-bar.
    """

    contingency: str
    overloads: tuple[Overload, ...] = ()
    cut_off: tuple[CutOff, ...] = ()
    lost: tuple[LostPower, ...] = ()
    takes_out: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """The reason in one line."""
        clauses = [f"takes out {joined(self.takes_out, 8)}"] if self.takes_out else []
        clauses += [str(item) for item in (*self.cut_off, *self.lost)]
        if self.overloads:
            clauses.append(f"would overload {joined([str(overload) for overload in self.overloads], 4)}")
        return "; ".join(clauses) or "a limit is met only to within rounding"


class Reasons:
    """Finds the reasons of one plan. Each takes a power flow, and none an optimisation of the AC grid.

    Args:
        solution: One with a plan.
    """

    def __init__(self, solution: Solution) -> None:
        self._problem = solution.problem
        self._grid = grid = solution.problem.grid
        self._point = solution.require_plan().injections(grid)
        self._section = solution.require_plan().section
        assert solution.dc_flow_mw is not None
        self._dc_flow_mw = solution.dc_flow_mw
        self._power_flow = power_flow(grid)
        self._flow_mw = intact_flow_mw(self._problem, self._point)
        self._buses = bus_names(grid)
        self._dc_buses = dc_bus_names(grid)
        self._lines = branch_names(grid)
        self._dc_lines = dc_branch_names(grid)
        self._converters = solution.problem.controls.setpoint.names

    def of(self, outage: Contingency) -> Reason:
        """What would be wrong after a contingency."""
        problem = self._problem
        point = self._point
        takes_out = tuple(name for bus, side in outage.busbars for name in self._on_busbar(bus, side))
        outage = problem.on_layout(outage, self._section)
        losses = outage.losses
        flow_mw = initial_flow_mw(problem, outage, point, self._flow_mw)
        setpoint_mw = initial_setpoint_mw(problem, outage, point.setpoint_mw)
        overloads = _overloads(self._lines, flow_mw, problem.emergency_rating_mw)
        if losses.converters or losses.dc_branches:
            overloads += self._dc_overloads(outage, setpoint_mw)
        overloads.sort(key=lambda overload: -overload.loading)

        lost = []
        for failed, names, dropped_mw in (
            (losses.gens, problem.controls.gen_cut.names, point.gen_mw),
            (losses.converters, self._converters, point.setpoint_mw - setpoint_mw),
            (losses.dc_branches, self._dc_lines, self._dc_flow_mw),
        ):
            dropping = [i for i in failed if abs(dropped_mw[i]) > _NOTHING_MW]
            lost += [LostPower(names[i], abs(float(dropped_mw[i]))) for i in dropping]
        loaded = [bus for bus in losses.loads if abs(point.demand_mw[bus]) > _NOTHING_MW]
        lost += [LostPower(f"the load at bus {self._buses[bus]}", abs(float(point.demand_mw[bus]))) for bus in loaded]
        return Reason(outage.name, tuple(overloads), self._cut_off(outage, setpoint_mw), tuple(lost), takes_out)

    def _on_busbar(self, bus: int, side: int) -> list[str]:
        problem = self._problem
        substation = problem.substations.index(bus)
        modules = [f"{self._converters[station]}/{side + 1}" for station in problem.soft_converters[substation]]
        return elements_on(problem, self._section, substation, side) + modules

    def _dc_overloads(self, outage: Contingency, setpoint_mw: Floats) -> list[Overload]:
        low_mw, high_mw = self._problem.converter_range_mw
        overloads = _overloads(self._converters, setpoint_mw, np.where(setpoint_mw > 0, high_mw, -low_mw))
        dc_flow_mw = least_overloading_flow_mw(self._problem, outage, self._dc_injection_mw(setpoint_mw))
        return overloads + _overloads(self._dc_lines, dc_flow_mw, self._grid.dc_rating_mw)

    def _dc_injection_mw(self, setpoint_mw: Floats) -> Floats:
        grid = self._grid
        return -np.bincount(grid.converter_dc_bus, setpoint_mw, grid.n_dc_bus) - grid.dc_load_mw

    def _cut_off(self, outage: Contingency, setpoint_mw: Floats) -> tuple[CutOff, ...]:
        grid = self._grid
        gen_mw = self._point.gen_mw.copy()
        gen_mw[list(outage.losses.gens)] = 0.0
        demand_mw = self._point.demand_mw.copy()
        demand_mw[list(outage.losses.loads)] = 0.0
        left_mw = self._power_flow.bus_injections(Injections(gen_mw, setpoint_mw, demand_mw, grid.dc_load_mw))
        island = self._power_flow.islands_without(outage.losses.branches)
        parts = _parted(self._buses, grid.island, island, left_mw, dc=False)
        if outage.losses.dc_branches:
            injection_mw = self._dc_injection_mw(self._point.setpoint_mw)
            parts += _parted(self._dc_buses, grid.dc_island, self._problem.dc_islands(outage), injection_mw, dc=True)
        return tuple(parts)


def _overloads(names: list[str], flow_mw: Floats, limit_mw: Floats) -> list[Overload]:
    over = np.flatnonzero(np.abs(flow_mw) > limit_mw + _NOTHING_MW)
    return [Overload(names[i], abs(float(flow_mw[i])), abs(float(limit_mw[i]))) for i in over]


def _parted(names: list[str], before: Ints, after: Ints, injection_mw: Floats, dc: bool) -> list[CutOff]:
    """The pieces of each island that has split, but for its largest, if they are out of balance."""
    if after.max() == before.max():
        return []
    surplus_mw = np.bincount(after, injection_mw)
    has_main_piece = set()
    parts = []
    for piece in np.argsort(-np.bincount(after), kind="stable"):
        buses = np.flatnonzero(after == piece)
        island = before[buses[0]]
        if island in has_main_piece and abs(surplus_mw[piece]) > _NOTHING_MW:
            parts.append(CutOff(tuple(names[bus] for bus in buses), float(surplus_mw[piece]), dc))
        has_main_piece.add(island)
    return parts
