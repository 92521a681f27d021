"""A plan or an action as a list of operations, each on one piece of equipment. `steps.py` puts them into words."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.names import bus_names
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.branch_actions import nearest_tap
from softsplit.oracle.model.plan import CorrectiveAction, Injections, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import Control, PhaseShift
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import NOTABLE_MW
from softsplit.oracle.network.topology import Topology

#: Voltage set-points are given to four decimals at most, so a smaller change would read as none.
_NOTABLE_PU = 5e-5
#: Phase shifts are given to two decimals.
NOTABLE_DEG = 0.005
#: Costs are shown to the cent, so anything less would read as $0.00.
_NOTABLE_DOLLARS = 0.005


class Operation(NamedTuple):
    """One thing that is done to one piece of equipment.

    Attributes:
        verb: `open`, a verb of `Problem.controls`, `modules`, and in AC `disconnect` or `hold`. A plan has `arrange`,
            `generate`, `inject` and `preset`, and from the file's own schedule `move`, `shift` and `reconnect`.
        element: Its name, such as `coupler at bus 7`, `gen:18` or `bus 4`.
        bus: The position of the AC bus whose substation holds it, or None in a DC grid.
        before: Its value just before the outage. A plan sets everything up from 0.
        after: Its value afterwards: what it then produces, draws or holds, 1 for a switch that is open, or the
            section (1 or 2) that it is on.
        unit: Of both values. A switch, a section and a γ have none.
        detail: What the values leave out: the elements on each section, the powers of two modules, or the nearest tap.
        by: What brings it about if nobody has to, such as `droop`.
        caption: `element` with the name of its bus, such as `bus 7 (OAK HILL)`, if the case has one. For display.
    """

    verb: str
    element: str
    bus: int | None
    before: float
    after: float
    unit: str = ""
    detail: str = ""
    by: str = ""
    caption: str = ""

    @property
    def amount(self) -> float:
        """How far the value changes, in either direction."""
        return abs(self.after - self.before)

    @property
    def is_notable(self) -> bool:
        """Whether a move of a power or a phase shift is large enough to show."""
        return self.amount > (NOTABLE_DEG if self.unit == PhaseShift.unit else NOTABLE_MW)


def costs_something(cost: float) -> bool:
    """Whether a cost in $ is more than the solver's rounding."""
    return cost >= _NOTABLE_DOLLARS


def switching_cost(problem: Problem, action: CorrectiveAction) -> float:
    """The part of an action's cost that is for what it opens and disconnects, in $."""
    for_shunts = problem.switch_price * len(action.shunts_off)
    return float(sum(problem.switches[i].price for i in np.flatnonzero(action.open)) + for_shunts)


def needs_action(action: CorrectiveAction, operations: Iterable[Operation]) -> bool:
    """Whether a contingency costs something, or somebody has to act. Droop and a surviving module need nobody."""
    return costs_something(action.cost) or any(not operation.by for operation in operations)


def operations_after(solution: Solution, outage: Contingency) -> list[Operation]:
    """The operations of a plan's action after one of its contingencies."""
    action = solution.require_action(outage.name)
    plan = solution.require_plan()
    topology = Topology(solution.problem, plan.section, outage, action.open)
    return action_operations(topology, plan.injections(solution.problem.grid), action)


def action_operations(topology: Topology, point: Injections, action: CorrectiveAction) -> list[Operation]:
    """What an action opens and moves, from an operating point. Equipment that is out of service has no operation."""
    problem = topology.problem
    operations = [_at_switch(problem, topology.section, i, "open") for i in np.flatnonzero(topology.opened).tolist()]
    operations += [_at_shunt(problem, bus) for bus in action.shunts_off]
    # Generators come last, so that a list of what is shed starts with the loads.
    for control in sorted(problem.controls, key=lambda control: control is problem.controls.gen_cut):
        operations += _moves(control, point, action)
    operations += _module_shares(topology, point, action)
    if cut_off := {problem.controls.load_cut.names[bus] for bus in topology.losses.loads}:
        operations = [each._replace(by="the fault") if each.element in cut_off else each for each in operations]
    lost = {problem.controls.setpoint.names[i] for i in np.flatnonzero(topology.station_share == 0)}
    shifters = zip(problem.controls.shift.names, problem.phase_shifters, strict=True)
    lost |= {name for name, branch in shifters if branch in topology.losses.branches}
    return [_captioned(problem, operation) for operation in operations if operation.element not in lost]


def plan_operations(problem: Problem, plan: Plan, actions: Iterable[CorrectiveAction]) -> list[Operation]:
    """What to set up before any contingency."""
    sections = [_at_switch(problem, plan.section, i, "arrange") for i in arranged(problem, plan, actions)]
    sections = [_captioned(problem, operation) for operation in sections]
    return sections + [each for each in _dispatch(problem, plan) if each.verb != "generate" or each.is_notable]


def redispatch_operations(problem: Problem, before: Plan, after: Plan) -> list[Operation]:
    """The moves that lead from one plan's dispatch to another's."""
    pairs = zip(_dispatch(problem, before), _dispatch(problem, after), strict=True)
    moves = [new._replace(verb="shift" if new.verb == "preset" else "move", before=old.after) for old, new in pairs]
    return [move for move in moves if move.is_notable]


def has_schedule(problem: Problem) -> bool:
    """Whether the case's file gives a dispatch of its own."""
    return problem.grid.ac is not None and bool(problem.grid.ac.gen_mw.any())


def schedule_operations(problem: Problem, plan: Plan) -> list[Operation]:
    """The steps that lead to a plan from the dispatch and the sections in the file, as far as it has those."""
    grid = problem.grid
    operations = []
    if grid.ac is not None and has_schedule(problem):
        scheduled = Plan(grid.ac.gen_mw, grid.ac.converter_mw, problem.home_section)
        operations = redispatch_operations(problem, scheduled, plan)
    if grid.coupler_name is not None:
        buses = bus_names(grid)
        for member in np.flatnonzero(problem.moved(plan.section)).tolist():
            bus = problem.substations[problem.owner[member]]
            name = f"{problem.elements[member].name} at bus {buses[bus]}"
            before, after = 1.0 + problem.home_section[member], 1.0 + plan.section[member]
            operations.append(_captioned(problem, Operation("reconnect", name, bus, float(before), float(after))))
    return operations


def voltage_operations(solution: Solution, outage: Contingency | None) -> list[Operation]:
    """The voltage set-points of an AC repair: all of them in the intact grid, and after an outage those that change."""
    if solution.ac is None:
        return []
    after_pu = solution.ac.voltages[BASE if outage is None else outage.name].by_source
    before_pu = solution.ac.voltages[BASE].by_source
    if outage is None and (in_file := solution.problem.grid.ac) is not None:
        before_pu = np.concatenate([in_file.gen_vm_pu, np.repeat(in_file.converter_vm_pu, 2)])
    return setpoint_operations(Topology(solution.problem, solution.ac.plan.section, outage), before_pu, after_pu)


def setpoint_operations(topology: Topology, before_pu: Floats, after_pu: Floats) -> list[Operation]:
    """The voltage set-points, given by source, that change after an outage. In the intact grid, all of them."""
    return [
        Operation("hold", name, int(bus), float(before_pu[i]), float(after_pu[i]), "p.u.")
        for i, name, bus in _sources(topology)
        if topology.outage is None or abs(after_pu[i] - before_pu[i]) > _NOTABLE_PU
    ]


def used_couplers(problem: Problem, actions: Iterable[CorrectiveAction]) -> list[int]:
    """The positions of the substations that any of the actions splits."""
    return sorted({i for action in actions for i in np.flatnonzero(action.open[: problem.n_couplers]).tolist()})


def arranged(problem: Problem, plan: Plan, actions: Iterable[CorrectiveAction]) -> list[int]:
    """The positions of the substations whose sections an operator has to know: those that split, or are rewired."""
    return sorted({*used_couplers(problem, actions), *problem.owner[problem.moved(plan.section)].tolist()})


def elements_on(problem: Problem, section: Ints, substation: int, side: int) -> list[str]:
    """The names of a substation's elements on section 1 (`side` 0) or section 2 (`side` 1)."""
    return [problem.elements[member].name for member in problem.members[substation] if section[member] == side]


def _captioned(problem: Problem, operation: Operation) -> Operation:
    """The operation with a caption, if its element ends in a bus that has a name beside its number."""
    if operation.bus is None:
        return operation
    plain = problem.controls.load_cut.names[operation.bus]
    shown = f"bus {problem.bus_captions[operation.bus]}"
    if shown == plain or not operation.element.endswith(plain):
        return operation
    return operation._replace(caption=operation.element.removesuffix(plain) + shown)


def _at_switch(problem: Problem, section: Ints, position: int, verb: str) -> Operation:
    switch = problem.switches[position]
    detail = ""
    if position < problem.n_couplers:
        first, second = (", ".join(elements_on(problem, section, position, side)) or "nothing" for side in (0, 1))
        detail = f"section 1 has {first}; section 2 has {second}"
    return Operation(verb, switch.name, int(switch.bus), 0.0, float(verb == "open"), detail=detail)


def _at_shunt(problem: Problem, bus: int) -> Operation:
    """Its value is what it injects at 1 p.u., which is negative for a reactor."""
    mvar = float(problem.grid.require_ac().shunt_mvar[bus])
    kind = "capacitor" if mvar > 0 else "reactor"
    return Operation("disconnect", f"{kind} at {problem.controls.load_cut.names[bus]}", bus, mvar, 0.0, "Mvar")


def _moves(control: Control, point: Injections, action: CorrectiveAction) -> Iterator[Operation]:
    change = control.change_mw(point, action)
    before = control.reading(point, np.zeros_like(change))
    after = control.reading(point, change)
    is_shift = isinstance(control, PhaseShift)
    for i in np.flatnonzero(np.abs(change) > (NOTABLE_DEG if is_shift else NOTABLE_MW)).tolist():
        verb = (control.up if change[i] > 0 else control.down).verb
        bus = None if control.bus is None else int(control.bus[i])
        detail = _tap_in_words(control.problem, i, after[i]) if is_shift else ""
        yield Operation(
            verb, control.names[i], bus, float(before[i]), float(after[i]), control.unit, detail, control.by
        )


def _tap_in_words(problem: Problem, shifter: int, shift_deg: float) -> str:
    tap = nearest_tap(problem.grid, problem.phase_shifters[shifter], shift_deg)
    return "" if tap is None else f"the nearest tap is {tap.position}, at {tap.shift_deg:z.2f}°"


def _module_shares(topology: Topology, point: Injections, action: CorrectiveAction) -> Iterator[Operation]:
    """The stations whose modules no longer run as one: those at a split bus, and those that have lost one."""
    problem = topology.problem
    gamma_before = 0.5 if problem.fixed_gamma is None else problem.fixed_gamma
    split = [problem.substations[i] for i in used_couplers(problem, [action])]
    for i, bus in enumerate(problem.grid.converter_bus.tolist() if problem.modular else ()):
        if bus in split or i in topology.losses.converters:
            name = problem.controls.setpoint.names[i]
            first_mw, second_mw = action.module_mw[i]
            detail = f"{first_mw:z.1f} and {second_mw:z.1f} MW, from {point.setpoint_mw[i]:z.1f} MW in all"
            by = "" if bus in split else "the surviving module"
            yield Operation("modules", name, bus, gamma_before, float(action.gamma[i]), detail=detail, by=by)


def _dispatch(problem: Problem, plan: Plan) -> Iterator[Operation]:
    output_mw = plan.injections(problem.grid).output_mw
    for name, bus, gen_mw in zip(problem.controls.gen_cut.names, problem.grid.gen_bus, output_mw, strict=True):
        yield Operation("generate", name, int(bus), 0.0, float(gen_mw), "MW")
    for i, name in enumerate(problem.controls.setpoint.names):
        yield Operation("inject", name, int(problem.grid.converter_bus[i]), 0.0, float(plan.setpoint_mw[i]), "MW")
    shift = problem.controls.shift
    for i, shift_deg in enumerate(shift.at_rest(plan).tolist()):
        bus = int(problem.grid.branch_from[problem.phase_shifters[i]])
        yield Operation("preset", shift.names[i], bus, 0.0, shift_deg, shift.unit, _tap_in_words(problem, i, shift_deg))


def _sources(topology: Topology) -> Iterator[tuple[int, str, int]]:
    """The position in `VoltageSetpoints.by_source`, the name and the bus of each source that is in service."""
    problem = topology.problem
    grid = problem.grid
    for i in np.flatnonzero(topology.gen_on).tolist():
        yield i, problem.controls.gen_cut.names[i], grid.gen_bus[i]
    for i, module in np.argwhere(topology.module_cap > 0).tolist():
        name = problem.controls.setpoint.names[i] + (f"/{module + 1}" if problem.modular else "")
        yield grid.n_gen + 2 * i + module, name, grid.converter_bus[i]
