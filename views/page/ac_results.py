"""The AC side of a plan's page: the check of the DC plan, or the repaired plan with its own dispatch and actions."""

import dataclasses

from softsplit.cases import Contingency
from softsplit.oracle import Solution
from softsplit.oracle.ac import AcCheck, AcState
from softsplit.oracle.ac.stored_states import as_repaired
from softsplit.oracle.explaining.operations import Operation, needs_action, plan_operations, voltage_operations
from softsplit.oracle.explaining.reasons import Reasons
from softsplit.oracle.model.wording import counted, whole_dollars
from softsplit.views.page.explorer import Cell, Variant, text_cell
from softsplit.views.page.packing import State
from softsplit.views.page.wording import FlowWording, because, page_steps, reason_text
from softsplit.views.scene import PlanScenes, Scene

#: Of a state's violations, the page spells out this many.
_LISTED = 12


class AcResults:
    """Makes the AC variant of each row.

    Args:
        solution: One with a plan, and perhaps its repair.
        check: The result of `check_ac` on that solution.
        wording: Of the solution's study.
    """

    def __init__(self, solution: Solution, check: AcCheck, wording: FlowWording) -> None:
        self._states = {state.name: state for state in check.states}
        self._intact = check.states[0]
        self._wording = wording
        self._label = "AC check" if solution.ac is None else "AC-repaired plan"
        self._checked = as_repaired(solution)
        self._scenes = PlanScenes(self._checked)
        self._reasons = Reasons(self._checked)
        self.is_all_clean = not check.unclean

    def state(self, outage: Contingency) -> AcState:
        """The AC power flow after a contingency's action."""
        return self._states[outage.name]

    def repaired(self, outage: Contingency) -> tuple[Scene, Scene, str]:
        """The scenes before and after a repaired action, and the reason for it at the repaired plan's dispatch."""
        before, after = self._scenes.around(outage)
        if not needs_action(self.state(outage).action, self.operations(after)):
            return before, after, ""
        return before, after, reason_text(self._reasons.of(outage)) or "to keep the AC limits"

    def intact_variant(self) -> Variant:
        """The intact grid in AC."""
        operations = plan_operations(self._checked.problem, self._scenes.plan, self._checked.actions.values())
        operations += voltage_operations(self._checked, None)
        return self._variant(self._intact, None, self._scenes.intact(), operations)

    def variant(self, outage: Contingency, before: Scene, after: Scene, why: str) -> Variant:
        """A contingency in AC. Before any action there is only a DC power flow."""
        first = State("Before any action, in DC", self._wording.most_loaded(before.loading), before)
        variant = self._variant(self.state(outage), first, after, self.operations(after))
        return dataclasses.replace(variant, reason=f"{because(why)} {variant.reason}".strip())

    def operations(self, after: Scene) -> list[Operation]:
        """Those that lead to a scene, with the repair's changes of voltage set-points."""
        return after.operations + voltage_operations(self._checked, after.outage)

    def _variant(self, state: AcState, first: State | None, scene: Scene, operations: list[Operation]) -> Variant:
        steps = page_steps(operations)
        findings = [f"Violation: {str(violation).removesuffix('.')}." for violation in state.violations[:_LISTED]]
        if len(state.violations) > _LISTED:
            findings.append(f"And {len(state.violations) - _LISTED} smaller violations.")
        if first is not None:
            findings.append(
                f"The action costs {whole_dollars(state.action.cost)} and sheds {state.action.shed_mw:,.1f} MW."
            )
        if not state.converged:
            notice = "The AC power flow of this state diverges, so there is nothing to draw of it."
            return Variant(self._label, first, None, "The result is not clean in AC.", steps, findings, notice)
        if state.lowest_voltage_pu is not None:
            findings.append(f"Voltages are {state.lowest_voltage_pu:.3f} to {state.highest_voltage_pu:.3f} p.u.")
        findings.append(f"Losses are {sum(filter(None, state.losses_mw.values())):,.1f} MW.")
        caption = "Intact, in AC" if first is None else "After the action, in AC"
        last = State(caption, self._wording.most_loaded(state.loading), scene, state)
        verdict = "The result is clean in AC." if state.clean else f"In AC, {ac_cell(state).text}."
        return Variant(self._label, first, last, verdict, steps, findings)


def ac_cell(state: AcState) -> Cell:
    """A state's result for the table: `clean`, or its worst violation."""
    if state.clean:
        return text_cell("clean")
    others = len(state.violations) - 1
    more = f", and {counted(others, 'more violation')}" if others else ""
    return text_cell(f"{state.violations[0]}{more}", is_bad=True)
