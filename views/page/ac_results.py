"""The AC side of a plan's page: the check of the DC plan, or the repaired plan with its own dispatch and actions."""

import dataclasses
from functools import cached_property

from softsplit.cases import Contingency
from softsplit.common.errors import InputError
from softsplit.oracle import Solution
from softsplit.oracle.ac import AcCheck, AcState
from softsplit.oracle.ac.flow.check import as_operated
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.state import describe
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.explaining.operations import Operation, needs_action, plan_operations, voltage_operations
from softsplit.oracle.explaining.reasons import Reasons
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.wording import counted, joined, whole_dollars
from softsplit.views.page.explorer import Cell, Variant, text_cell
from softsplit.views.page.packing import State
from softsplit.views.page.wording import FlowWording, because, page_steps, reason_text
from softsplit.views.scene import PlanScenes, Scene

#: Of a state's violations, the page spells out this many.
_LISTED = 12
#: And a reason, which has one line, this many, the count of the rest included.
_IN_A_REASON = 3
#: The reason for a repaired action whose state is clean without it.
OPTIONAL = "no AC limit is broken without these steps"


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
        self._voltage_band = check.voltage_band
        self._unacted: dict[str, AcState] = {}
        self.label = "AC check" if solution.ac is None else "AC-repaired plan"
        self._checked = as_operated(solution, check)
        self._scenes = PlanScenes(self._checked)
        self._reasons = Reasons(self._checked)
        self.security_cost = check.security_cost
        self.above_short_term = check.above_short_term
        self.is_all_clean = all(state.clean for state in check.states)

    def state(self, outage: Contingency) -> AcState:
        """The AC power flow after a contingency's action."""
        return self._states[outage.name]

    def repaired(self, outage: Contingency) -> tuple[Scene, Scene, str]:
        """The scenes before and after a repaired action, and the reason for it, by an AC power flow without it."""
        before, after = self._scenes.around(outage)
        if not needs_action(self.state(outage).action, self.operations(after)):
            return before, after, ""
        # The repaired dispatch is made for AC. A DC power flow of it overloads branches that are within their limits.
        reason = self._reasons.of(outage)
        in_dc_grid = tuple(overload for overload in reason.overloads if overload.name not in self._wording.branches)
        clauses = [reason_text(dataclasses.replace(reason, overloads=in_dc_grid))]
        unacted = self.without_action(before)
        if unacted is not None:
            clauses += _broken_limits(unacted)
        otherwise = "to keep the AC limits" if unacted is None else OPTIONAL
        return before, after, "; ".join(filter(None, clauses)) or otherwise

    def without_action(self, before: Scene) -> AcState | None:
        """The AC power flow of a repaired plan just after an outage, at the intact grid's voltage set-points.

        None if the plan is not a repaired one, or if its AC data are not at hand.
        """
        if (stored := self._stored) is None:
            return None
        outage = before.outage
        assert outage is not None and before.gen_mw is not None and before.served_mw is not None
        if outage.name not in self._unacted:
            schedule = Schedule(
                opened=before.opened,
                gen_mw=before.gen_mw,
                module_mw=before.module_mw,
                demand_mw=before.served_mw,
                dc_load_mw=stored.point.dc_load_mw,
                dc_flow_mw=before.dc_flow_mw,
                setpoint_pu=stored.schedule(BASE).setpoint_pu,
                shift_deg=before.shifts_deg[1],
            )
            topology = AcTopology(stored.network, outage, before.opened)
            intact = stored.solve(BASE)[1]
            flow = power_flow(topology, stored.point, schedule, None if intact is None else intact.bus_voltage)
            # Only the latest is kept: a row asks for it several times, and no other row does.
            self._unacted = {outage.name: describe(topology, stored.point, schedule, self._intact.action, flow)}
        return self._unacted[outage.name]

    @cached_property
    def _stored(self) -> StoredStates | None:
        if self._checked.ac is None:
            return None
        try:
            return StoredStates(self._checked, voltage_band=self._voltage_band)
        except InputError:  # the check was given a case file, which the plan does not hold
            return None

    def loading_before_percent(self, before: Scene) -> float | None:
        """The highest loading in a repaired plan just after an outage. None without an AC power flow of that."""
        unacted = self.without_action(before)
        return None if unacted is None or unacted.worst_loading is None else 100 * unacted.worst_loading

    def intact_variant(self) -> Variant:
        """The intact grid in AC."""
        operations = plan_operations(self._checked.problem, self._scenes.plan, self._checked.actions.values())
        operations += voltage_operations(self._checked, None)
        return self._variant(self._intact, None, self._scenes.intact(), operations)

    def variant(self, outage: Contingency, before: Scene, after: Scene, why: str) -> Variant:
        """A contingency in AC. Where `without_action` has no power flow, a DC one shows the state before the action."""
        unacted = self.without_action(before)
        if unacted is not None and unacted.converged:
            first = State("Before any action, in AC", self._wording.most_loaded(unacted.loading), before, unacted)
        else:
            first = State("Before any action, in DC", self._wording.most_loaded(before.loading), before)
        variant = self._variant(self.state(outage), first, after, self.operations(after))
        sentences = [f"The repair leaves steps, but {why}." if why == OPTIONAL else because(why), variant.reason]
        if self._checked.ac is not None and outage.name in self._checked.ac.not_reached:
            sentences.append("The repair did not reach this state in time, so it keeps the DC model's action.")
        return dataclasses.replace(variant, reason=" ".join(filter(None, sentences)))

    def operations(self, after: Scene) -> list[Operation]:
        """Those that lead to a scene, with the repair's changes of voltage set-points."""
        return after.operations + voltage_operations(self._checked, after.outage)

    def _variant(self, state: AcState, first: State | None, scene: Scene, operations: list[Operation]) -> Variant:
        steps = page_steps(operations)
        if not state.reached:
            notice = "The AC check ran out of time before this state, so there is nothing to draw of it."
            return Variant(self.label, first, None, "The result is not checked in AC.", steps, [], notice)
        findings = [f"Violation: {str(violation).removesuffix('.')}." for violation in state.violations[:_LISTED]]
        if len(state.violations) > _LISTED:
            findings.append(f"And {len(state.violations) - _LISTED} smaller violations.")
        if state.cause:
            findings.append(state.cause)
        if state.before_action is not None and (overloads := state.before_action.overloads):
            above = joined([f"{each.element} at {each.value:.1%}" for each in overloads], _LISTED)
            findings.append(f"Above their short-term limits before the action: {above}.")
        if state.unmonitored:
            above = joined([f"{each.element} at {each.value:.1%}" for each in state.unmonitored], _LISTED)
            findings.append(f"Not monitored, and overloaded: {above}.")
        if first is not None:
            findings.append(
                f"The action costs {whole_dollars(state.action.cost)} and sheds {state.action.shed_mw:,.1f} MW."
            )
        if not state.converged:
            notice = "The AC power flow of this state diverges, so there is nothing to draw of it."
            return Variant(self.label, first, None, "The result is not clean in AC.", steps, findings, notice)
        if state.lowest_voltage_pu is not None:
            findings.append(f"Voltages are {state.lowest_voltage_pu:.3f} to {state.highest_voltage_pu:.3f} p.u.")
        findings.append(f"Losses are {sum(filter(None, state.losses_mw.values())):,.1f} MW.")
        caption = "Intact, in AC" if first is None else "After the action, in AC"
        last = State(caption, self._wording.most_loaded(state.loading), scene, state)
        verdict = "The result is clean in AC." if state.clean else f"In AC, {ac_cell(state).text}."
        return Variant(self.label, first, last, verdict, steps, findings)


def _broken_limits(unacted: AcState) -> list[str]:
    """What would be wrong without an action: a clause for the overloads, and one for the rest."""
    overloads = [f"{each.element} ({each.value:.1%})" for each in unacted.violations if each.kind == "overload"]
    others = [str(each) for each in unacted.violations if each.kind != "overload"]
    leads = {"would overload": overloads, "with no action,": others}
    return [f"{lead} {joined(listed, _IN_A_REASON)}" for lead, listed in leads.items() if listed]


def ac_cell(state: AcState) -> Cell:
    """A state's result for the table: `clean`, or its worst violation."""
    if state.clean:
        return text_cell("clean")
    others = len(state.violations) - 1
    more = f", and {counted(others, 'more violation')}" if others else ""
    return text_cell(f"{state.violations[0]}{more}", is_bad=True)
