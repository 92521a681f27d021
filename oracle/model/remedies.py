"""What a corrective action may do: open a `Switch`, or move a `Control`.

Each kind says here what it is called, how far it may go, what it costs, and where a plan file keeps it. The LPs, the AC
repair, the plan file and the steps that an operator reads all ask `Problem.switches` and `Problem.controls`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.names import branch_names, bus_names, converter_names, dc_bus_names, generator_names
from softsplit.oracle.model.plan import CorrectiveAction, Injections, Plan

if TYPE_CHECKING:
    from softsplit.oracle.model.problem import Problem

#: A change below this is an LP's rounding, and no part of an action.
NOISE_MW = 1e-7


@dataclass(frozen=True)
class Switch:
    """Something that an action may open. An array `opened` has one entry for each of `Problem.switches`.

    Attributes:
        name: Such as `coupler at bus 7` or `line:1-2`.
        bus: The position of the bus whose substation holds it. For a line, that of its from end.
        key: The list in which a stored action names it, if it is open.
        stored_as: Its entry in that list.
        price: In $, for opening it.
        branch: The position of the line, or None for a coupler.
    """

    name: str
    bus: int
    key: str
    stored_as: int | str
    price: float = 0.0
    branch: int | None = None


def list_switches(problem: "Problem") -> tuple[Switch, ...]:
    """The coupler of each switchable substation, by its own name if the file has one. Then each switchable line."""
    grid = problem.grid
    names = bus_names(grid)
    switches = []
    for bus, number in zip(problem.substations, problem.substation_ids, strict=True):
        own_name = "" if grid.coupler_name is None else grid.coupler_name[bus]
        coupler = f"coupler {own_name}" if own_name else "coupler"
        switches.append(Switch(f"{coupler} at bus {names[bus]}", bus, "open", number, problem.switch_price))
    lines = branch_names(grid) if problem.switchable_lines else []
    for branch in problem.switchable_lines:
        name = lines[branch]
        switches.append(Switch(name, int(grid.branch_from[branch]), "open_lines", name, problem.switch_price, branch))
    return tuple(switches)


class Direction(NamedTuple):
    """What it is called to move a control one way, and its usual price in $ for each unit. See `Control.prices`."""

    verb: str
    price: float


@dataclass(frozen=True, eq=False)
class Control:
    """One kind of setting that an action may move, on all the equipment that has it. Values are in `unit`.

    Attributes:
        problem: The study.
        key: The field of a `CorrectiveAction` that holds its values, and their key in a plan file.
        up: What a value above `at_rest` means.
        down: What a value below it means.
        bus: The position of each piece of equipment's AC bus, or None in a DC grid.
        ids: The numbers under which a plan file lists the values that are not zero. None if it lists all.
    """

    problem: "Problem"
    key: str
    up: Direction
    down: Direction
    bus: Ints | None
    ids: Ints | None
    unit: ClassVar[str] = "MW"

    @cached_property
    def names(self) -> list[str]:
        """The name of each piece of equipment."""
        raise NotImplementedError

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        """Its lowest and highest values at an operating point, for equipment that is in service."""
        raise NotImplementedError

    def at_rest(self, point: Injections) -> Floats | float:
        """Its values if nobody acts."""
        return 0.0

    def reading(self, point: Injections, change_mw: Floats) -> Floats:
        """What an operator reads off the equipment after a change, such as a generator's output."""
        return self.at_rest(point) + change_mw

    @property
    def by(self) -> str:
        """What moves it if nobody has to."""
        return ""

    def change_mw(self, point: Injections, action: CorrectiveAction) -> Floats:
        """How far an action moves it."""
        return without_noise(getattr(action, self.key) - self.at_rest(point))

    def prices(self, change_mw: Floats) -> Floats:
        """The price in $/MW of each change, by its direction."""
        return np.where(change_mw < 0, self.down.price, self.up.price)


class ConverterSetpoint(Control):
    """Each station's injection into the AC grid (eq. 5a)."""

    @cached_property
    def names(self) -> list[str]:
        return converter_names(self.problem.grid)

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        return self.problem.converter_range_mw

    def at_rest(self, point: Injections) -> Floats:
        return point.setpoint_mw

    @property
    def by(self) -> str:
        return "droop" if self.problem.droop else ""


class Reserve(Control):
    """How far each generator rises: by its own MW or its share of the capacity at that point, and never above that."""

    @cached_property
    def names(self) -> list[str]:
        return generator_names(self.problem.grid)

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        problem = self.problem
        max_mw = problem.grid.gen_max_mw if point.gen_max_mw is None else point.gen_max_mw
        spare_mw = np.maximum(np.minimum(problem.most_rise_mw(max_mw), max_mw - point.output_mw), 0.0)
        headroom_mw = np.zeros(len(spare_mw))
        headroom_mw[problem.rising_units] = spare_mw[problem.rising_units]
        return np.zeros(len(spare_mw)), headroom_mw

    def reading(self, point: Injections, change_mw: Floats) -> Floats:
        return point.output_mw + change_mw

    def prices(self, change_mw: Floats) -> Floats:
        return self.problem.reserve_prices


class GeneratorCut(Control):
    """How far each generator moves towards zero (eq. 6h)."""

    @cached_property
    def names(self) -> list[str]:
        return generator_names(self.problem.grid)

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        return towards_zero(point.gen_mw)

    def reading(self, point: Injections, change_mw: Floats) -> Floats:
        return point.output_mw - change_mw


class LoadCut(Control):
    """How far each AC bus's demand moves towards zero (eq. 6g)."""

    @cached_property
    def names(self) -> list[str]:
        return [f"bus {name}" for name in bus_names(self.problem.grid)]

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        return towards_zero(point.demand_mw)

    def reading(self, point: Injections, change_mw: Floats) -> Floats:
        return point.demand_mw - change_mw


class DcLoadCut(Control):
    """How far each DC bus's load moves towards zero."""

    @cached_property
    def names(self) -> list[str]:
        return [f"DC bus {name}" for name in dc_bus_names(self.problem.grid)]

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        return towards_zero(point.dc_load_mw)

    def reading(self, point: Injections, change_mw: Floats) -> Floats:
        return point.dc_load_mw - change_mw


class PhaseShift(Control):
    """The whole shift of each of `Problem.phase_shifters`. A higher one holds back the flow from the from end."""

    unit = "°"

    @cached_property
    def names(self) -> list[str]:
        lines = branch_names(self.problem.grid) if self.problem.phase_shifters else []
        return [lines[branch] for branch in self.problem.phase_shifters]

    @cached_property
    def in_case_deg(self) -> Floats:
        """The shifts that the grid itself has."""
        return np.degrees(self.problem.grid.shift_rad[list(self.problem.phase_shifters)])

    def bounds(self, point: Injections) -> tuple[Floats, Floats]:
        low_deg, high_deg = self.problem.shift_range_deg
        return low_deg, high_deg

    def at_rest(self, point: Injections | Plan) -> Floats:
        return self.in_case_deg if point.shift_deg is None else point.shift_deg

    def off_case_deg(self, point: Injections | Plan) -> Floats:
        """How far the shifts of an operating point or a plan are from the grid's own."""
        return self.at_rest(point) - self.in_case_deg


class Controls(NamedTuple):
    """The controls of a study."""

    setpoint: ConverterSetpoint
    gen_cut: GeneratorCut
    load_cut: LoadCut
    dc_load_cut: DcLoadCut
    reserve: Reserve
    shift: PhaseShift

    def cost(self, point: Injections, action: CorrectiveAction) -> float:
        """What an action's moves cost in $."""
        changes = ((control, control.change_mw(point, action)) for control in self)
        return sum(float(control.prices(change_mw) @ np.abs(change_mw)) for control, change_mw in changes)


def list_controls(problem: "Problem") -> Controls:
    """Whatever produces is curtailed and whatever consumes is shed, be it a generator or a load."""
    grid = problem.grid
    shed = Direction("shed", problem.shed_price)
    curtail = Direction("curtail", problem.curtail_price)
    rise = Direction("raise", problem.reserve_price)
    # Without redispatch, converters move by droop alone, which is free.
    move = Direction("move", problem.redispatch_price if problem.redispatch else 0.0)
    shift = Direction("shift", problem.shift_price)
    return Controls(
        ConverterSetpoint(problem, "setpoint_mw", move, move, grid.converter_bus, None),
        GeneratorCut(problem, "gen_cut_mw", curtail, shed, grid.gen_bus, grid.gen_id),
        LoadCut(problem, "load_cut_mw", shed, curtail, np.arange(grid.n_bus), grid.bus_id),
        DcLoadCut(problem, "dc_load_cut_mw", shed, curtail, None, grid.dc_bus_id),
        Reserve(problem, "reserve_mw", rise, rise, grid.gen_bus, grid.gen_id),
        PhaseShift(problem, "shift_deg", shift, shift, grid.branch_from[list(problem.phase_shifters)], None),
    )


def action_cost(problem: "Problem", point: Injections, action: CorrectiveAction) -> float:
    """What an action costs in $, from what it opens, disconnects and moves."""
    switching_cost = sum(problem.switches[i].price for i in np.flatnonzero(action.open))
    switching_cost += problem.switch_price * len(action.shunts_off)
    return switching_cost + problem.controls.cost(point, action)


def towards_zero(power_mw: Floats) -> tuple[Floats, Floats]:
    """The range of a load or generator after a contingency: between where it is and zero (eqs. 6g, 6h)."""
    return np.minimum(power_mw, 0.0), np.maximum(power_mw, 0.0)


def without_noise(power_mw: Floats) -> Floats:
    """Powers, with an LP's rounding read as zero."""
    return np.where(np.abs(power_mw) < NOISE_MW, 0.0, power_mw)
