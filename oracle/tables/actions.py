"""The rows of `actions.csv` and `steps.csv`, for a plan and for `assess`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import loading_of
from softsplit.common.csv_writing import DECIMALS
from softsplit.oracle.explaining.operations import Operation, action_operations
from softsplit.oracle.explaining.steps import by_verb
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.branch_actions import nearest_tap
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.aftermath import initial_flow_mw
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw
from softsplit.oracle.network.topology import Topology
from softsplit.oracle.tables.equipment import Equipment, Piece, title_of

Row = tuple[Any, ...]


class ActionRow(NamedTuple):
    """One contingency and its action. The fields are the columns.

    Attributes:
        contingency: Its label, or else its name.
        limiting_element: The monitored AC branch that is loaded most before the action. Empty if none has a limit.
        loading_before: Its flow over its emergency rating, where 1 is the limit.
        loading_after: The same branch's after the action.
        open: The couplers and lines that the action opens, joined by semicolons.
        shed_mw: All consumption that is lost.
        curtailed_mw: All production that is turned down.
        raised_mw: All reserve that is called.
        cost: In $.
    """

    contingency: str
    limiting_element: str
    loading_before: float | None
    loading_after: float | None
    open: str
    shed_mw: float
    curtailed_mw: float
    raised_mw: float
    cost: float


ACTION_COLUMNS = ActionRow._fields
STEP_COLUMNS = ("contingency", "step", "verb", *Piece._fields, "before", "after", "unit", "tap", "detail", "by")


class ActionRows:
    """Makes rows for any actions on one layout. Make it once, as it works out the names and distribution factors.

    Args:
        problem: The study.
        section: 0 or 1 for each of `problem.elements`.
    """

    def __init__(self, problem: Problem, section: Ints) -> None:
        self.problem = problem
        self.section = section
        self.equipment = Equipment(problem)
        self._layout = LayoutFactors(problem, section)
        self._shifters = dict(zip(problem.controls.shift.names, problem.phase_shifters, strict=True))

    def flows_mw(
        self, point: Injections, outage: Contingency, action: CorrectiveAction, intact_mw: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The AC branches' flows before and after the action. `intact_mw` are those at the point, if they are known."""
        problem = self.problem
        on_layout = problem.on_layout(outage, self.section)
        before_mw = initial_flow_mw(problem, on_layout, point, intact_mw).copy()
        before_mw[list(on_layout.losses.branches)] = 0.0
        if action.open.any() or any(control.change_mw(point, action).any() for control in problem.controls):
            return before_mw, action_flow_mw(self._layout, point, outage, action)
        return before_mw, before_mw

    def action(
        self, point: Injections, outage: Contingency, action: CorrectiveAction, intact_mw: Floats | None = None
    ) -> ActionRow:
        """The row of an action in the DC model, from an operating point."""
        flows_mw = self.flows_mw(point, outage, action, intact_mw)
        before, after = (loading_of(flow_mw, self.problem.emergency_rating_mw) for flow_mw in flows_mw)
        return self.at_loadings(outage, action, before, after)

    def at_loadings(
        self, outage: Contingency, action: CorrectiveAction, before: Floats | None, after: Floats | None
    ) -> ActionRow:
        """The same from each branch's loading, which is 0 where no limit counts. None is a state without a flow."""
        element, loading_before, loading_after = "", None, None
        if before is not None and before.any():
            worst = int(np.argmax(before.round(DECIMALS)))  # rounded, so that of equal circuits it is the first
            element = self.equipment.lines[worst].element
            loading_before = float(before[worst])
            loading_after = None if after is None else float(after[worst])
        opened = "; ".join(self.problem.switches[i].name for i in np.flatnonzero(action.open))
        powers_mw = (action.shed_mw, action.curtailed_mw, float(action.reserve_mw.sum()))
        return ActionRow(title_of(outage), element, loading_before, loading_after, opened, *powers_mw, action.cost)

    def steps(
        self, point: Injections, outage: Contingency, action: CorrectiveAction, voltages: Sequence[Operation] = ()
    ) -> list[Row]:
        """The rows under `STEP_COLUMNS` of an action, and of the `voltages` that it sets in AC."""
        topology = Topology(self.problem, self.section, outage, action.open)
        operations = action_operations(topology, point, action)
        operations += self._small_moves(point, action)
        rows: list[Row] = []
        for alike in by_verb([*operations, *voltages]).values():
            for operation in alike:
                rows.append(self._step(operation))
                if operation.verb == "modules":
                    rows += map(self._step, self._module_powers(topology, point, action, operation))
        return [(title_of(outage), number, *row) for number, row in enumerate(rows, start=1)]

    def tap_at(self, name: str, shift_deg: float) -> int | None:
        """The position of the tap of a phase shifter that is nearest to a shift, if it has taps."""
        tap = nearest_tap(self.problem.grid, self._shifters[name], shift_deg)
        return None if tap is None else tap.position

    def _step(self, operation: Operation) -> Row:
        verb, name, bus = operation.verb, operation.element, operation.bus
        equipment = self.equipment
        piece = equipment.shunt(bus) if verb == "disconnect" and bus is not None else equipment.by_name[name]
        tap = self.tap_at(name, operation.after) if verb == "shift" else None
        return (verb, *piece, operation.before, operation.after, operation.unit, tap, operation.detail, operation.by)

    def _small_moves(self, point: Injections, action: CorrectiveAction) -> Iterator[Operation]:
        """What is too small to put into words. Without it, the steps would not balance."""
        for control in self.problem.controls:
            change = control.change_mw(point, action)
            if not (moved := np.flatnonzero(change.round(DECIMALS)).tolist()):
                continue
            before, after = control.reading(point, np.zeros_like(change)), control.reading(point, change)
            for i in moved:
                verb = (control.up if change[i] > 0 else control.down).verb
                move = Operation(verb, control.names[i], None, float(before[i]), float(after[i]), control.unit)
                if not move.is_notable:
                    yield move._replace(by=control.by)

    def _module_powers(
        self, topology: Topology, point: Injections, action: CorrectiveAction, shares: Operation
    ) -> Iterator[Operation]:
        """What each module in service injects, at a station whose modules no longer run as one."""
        station = self.problem.controls.setpoint.names.index(shares.element)
        before_mw = share_between_modules(self.problem, None, point.setpoint_mw)[station]
        for i, module in enumerate(self.equipment.modules[station]):
            if (station, i) not in topology.losses.modules:
                powers_mw = float(before_mw[i]), float(action.module_mw[station, i])
                yield Operation("inject", module.element, shares.bus, *powers_mw, "MW", by=shares.by)
