"""The AC side of a plan's page: the check of the DC plan, or the repaired plan with its own dispatch and actions."""

import dataclasses

import numpy as np

from softsplit.cases import Contingency
from softsplit.oracle import Solution
from softsplit.oracle.ac import AcCheck, AcState
from softsplit.oracle.ac.stored_states import as_repaired
from softsplit.oracle.explaining.reasons import Reasons
from softsplit.views.page.explorer import Cell, Variant, text_cell
from softsplit.views.page.packing import State
from softsplit.views.page.wording import Step, Wording, because, counted, dollars, reason_text
from softsplit.views.scene import PlanScenes, Scene

#: Of a state's violations, the page spells out this many.
_LISTED = 12
#: Voltage set-points are given to four decimals, so a smaller change would read as none.
_NOTABLE_PU = 5e-5


class AcResults:
    """Makes the AC variant of each row.

    Args:
        solution: One with a plan, and perhaps its repair.
        check: The result of `check_ac` on that solution.
        wording: Of the solution's study.
    """

    def __init__(self, solution: Solution, check: AcCheck, wording: Wording) -> None:
        self._states = {state.name: state for state in check.states}
        self._intact = check.states[0]
        self._wording = wording
        self._repair = solution.ac
        self._label = "AC check" if solution.ac is None else "AC-repaired plan"
        checked = as_repaired(solution)
        self._scenes = PlanScenes(checked)
        self._reasons = Reasons(checked)
        self.is_all_clean = not check.unclean

    def state(self, outage: Contingency) -> AcState:
        """The AC power flow after a contingency's action."""
        return self._states[outage.name]

    def repaired(self, outage: Contingency) -> tuple[Scene, Scene, str]:
        """The scenes before and after a repaired action, and the reason for it at the repaired plan's dispatch."""
        before, after = self._scenes.around(outage)
        if not self._steps(outage, after):
            return before, after, ""
        return before, after, reason_text(self._reasons.of(outage)) or "to keep the AC limits"

    def intact_variant(self) -> Variant:
        """The intact grid in AC."""
        scene = self._scenes.intact()
        steps = self._wording.plan_steps(scene, (state.action for state in self._states.values()))
        return self._variant(self._intact, None, scene, steps + self._voltage_steps(self._intact.name, scene))

    def variant(self, outage: Contingency, before: Scene, after: Scene, why: str) -> Variant:
        """A contingency in AC. Before any action there is only a DC power flow."""
        first = State("Before any action, in DC", self._wording.most_loaded(before.loading), before)
        variant = self._variant(self.state(outage), first, after, self._steps(outage, after))
        return dataclasses.replace(variant, reason=f"{because(why)} {variant.reason}".strip())

    def _steps(self, outage: Contingency, after: Scene) -> list[Step]:
        return self._wording.steps(after) + self._voltage_steps(outage.name, after)

    def _variant(self, state: AcState, first: State | None, scene: Scene, steps: list[Step]) -> Variant:
        findings = [_sentence(str(violation)) for violation in state.violations[:_LISTED]]
        if len(state.violations) > _LISTED:
            findings.append(f"And {len(state.violations) - _LISTED} smaller violations.")
        if first is not None:
            findings.append(f"The action costs {dollars(state.action.cost)} and sheds {state.action.shed_mw:,.1f} MW.")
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

    def _voltage_steps(self, name: str, scene: Scene) -> list[Step]:
        """The repair's set-points: all of them in the intact grid, and afterwards those that change."""
        if self._repair is None:
            return []
        wording = self._wording
        grid = wording.grid
        wanted = self._repair.voltages[name]
        earlier = self._repair.voltages[self._intact.name]
        sources = [
            (wording.units[i], grid.gen_bus[i], wanted.gen_pu[i], earlier.gen_pu[i])
            for i in range(grid.n_gen)
            if i not in scene.lost("gen")
        ]
        for i, module in np.ndindex(grid.n_converter, 2 if wording.problem.modular else 1):
            if module not in scene.lost_modules(i):
                source = wording.converters[i] + (f"/{module + 1}" if wording.problem.modular else "")
                pair = (wanted.module_pu[i, module], earlier.module_pu[i, module])
                sources.append((source, grid.converter_bus[i], *pair))
        return [
            Step(f"Set the voltage of {source} to {new_pu:.4f} p.u.", int(bus))
            for source, bus, new_pu, old_pu in sources
            if scene.outage is None or abs(new_pu - old_pu) > _NOTABLE_PU
        ]


def ac_cell(state: AcState) -> Cell:
    """A state's result for the table: `clean`, or its worst violation."""
    if state.clean:
        return text_cell("clean")
    others = len(state.violations) - 1
    more = f", and {counted(others, 'more violation')}" if others else ""
    return text_cell(f"{state.violations[0]}{more}", is_bad=True)


def _sentence(clause: str) -> str:
    return f"Violation: {clause}" + ("" if clause.endswith(".") else ".")
