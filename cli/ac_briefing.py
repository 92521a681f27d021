"""An AC check or repair in an operator's words: what is clean, what is not and why, and what it costs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from softsplit.cli.briefing import show_action, show_cost, show_findings, show_item, show_section_2, show_steps
from softsplit.cli.terminal import show, show_wrapped
from softsplit.oracle import Plan, Problem, Solution
from softsplit.oracle.ac import AcCheck
from softsplit.oracle.ac.flow.check import as_operated
from softsplit.oracle.explaining.operations import (
    costs_something,
    elements_on,
    operations_after,
    plan_operations,
    redispatch_operations,
    voltage_operations,
)
from softsplit.oracle.explaining.steps import as_data, as_steps, largest_changes
from softsplit.oracle.explaining.unmonitored import overloads_in_words
from softsplit.oracle.explaining.verdict import Finding
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.wording import counted, dollars, joined, megawatts

#: So many states and faults are spelt out. The other states are only named.
_SHOWN = 10
_KINDS = {
    "divergence": "divergence",
    "overload": "overload",
    "voltage": "voltage outside its band",
    "reactive": "shortage of Q",
    "active": "losses not covered",
    "unserved": "power in a dead island",
    "angle": "coupler angle",
}


def print_ac(check: AcCheck, solution: Solution, top: int = 3) -> None:
    """Print an AC check. For a repaired plan, add its cost, its dispatch and its `top` dearest actions."""
    figures = check.summary()
    subject = "the repaired plan" if check.repaired else "the DC plan at the case's voltage set-points"
    show(f"\nAC power flow of {subject}: {figures['clean']} of {figures['states']} states are clean")
    if check.voltage_band is not None:
        low_pu, high_pu = check.voltage_band
        _wrapped(f"After a contingency, the case's voltage band is widened to {low_pu:g} to {high_pu:g} p.u.")
    if check.not_reached:
        _wrapped(
            f"Time ran out before the check of {_counted(check.not_reached)}. None of them counts as clean. "
            "`softsplit verify --ac` checks every state of a saved plan."
        )
    if figures["lowest_voltage_pu"] is not None:
        voltages = f"{figures['lowest_voltage_pu']:.3f} to {figures['highest_voltage_pu']:.3f} p.u."
        show(f"  {figures['converged']} converge, with loadings up to {figures['worst_loading']:.1%} and {voltages}")
    _show_verdict(check, solution.problem)
    _show_losses(check)
    if check.repaired:
        _show_repair(check, solution, top)
    _show_unclean(check, solution)
    if check.faults:
        show(f"\nThe repaired plan has {len(check.faults)} fault(s):")
    for fault in check.faults[:_SHOWN]:
        show(f"  {fault}")
    if len(check.unclean) > len(check.not_reached) and not check.repaired:
        show("\n`softsplit repair` repairs a saved plan, and `softsplit solve --ac` a new one.")


def ac_document(check: AcCheck, solution: Solution) -> dict[str, Any]:
    """The object `ac` of `--json`: the check's summary, and a repaired plan's steps in `base` and after each outage."""
    if solution.ac is None:
        return check.summary()
    problem = solution.problem
    operated = as_operated(solution, check)
    set_up = plan_operations(problem, operated.require_plan(), operated.actions.values())
    steps = {BASE: set_up + voltage_operations(solution, None)}
    intact_pu = solution.ac.voltages[BASE].by_source
    planned_deg = problem.controls.shift.at_rest(operated.require_plan())
    for outage in problem.contingencies:
        action = operated.actions[outage.name]
        sets_voltages = not np.array_equal(solution.ac.voltages[outage.name].by_source, intact_pu)
        is_set_anew = sets_voltages or not np.array_equal(action.shift_deg, planned_deg)
        if costs_something(action.cost) or action.n_switchings or action.curtailed_mw or is_set_anew:
            steps[outage.name] = operations_after(operated, outage) + voltage_operations(solution, outage)
    listed = {name: as_data(operations) for name, operations in steps.items() if operations}
    return check.summary() | {"finished": solution.ac.finished, "steps": listed}


def _show_verdict(check: AcCheck, problem: Problem) -> None:
    """The parts of the DC verdict that AC power flow or the repair can change."""
    verdict = check.verdict()
    lines = {}
    if check.repaired:
        outages = f"{verdict['shedding']:,} of {counted(len(check.states) - 1, 'outage')}"
        lines["load shed"] = f"{megawatts(verdict['shed_mw'])} in all, in {outages}" if verdict["shedding"] else "none"
    if verdict["peak_loading"] is not None:
        lines["peak loading"] = f"{verdict['peak_loading']:.1%} of rateA in MVA, before any action"
    if any(state.before_action is not None for state in check.states):
        lines["short-term limits"] = _short_term_limits(check)
    if problem.monitored is not None:
        lines["not monitored"] = "none overloaded"
        if overloads := check.unmonitored_overloads:
            lines["not monitored"] = f"{len(overloads):,} overloaded: {overloads_in_words(problem, overloads, _SHOWN)}"
    if check.repaired:
        lines["switchings"] = f"at most {verdict['most_open']:,} in one action" if verdict["most_open"] else "none"
    show_findings(Finding("", label, text) for label, text in lines.items())


def _short_term_limits(check: AcCheck) -> str:
    clauses = []
    if above := [f"{name} ({loading:.1%} of a limit)" for name, loading in check.above_short_term.items()]:
        clauses.append(f"exceeded in {counted(len(above), 'outage')} before any action: {joined(above, _SHOWN)}")
    if diverging := list(check.diverging_before_action):
        outages = counted(len(diverging), "outage")
        clauses.append(f"unknown in {outages} with no power flow before the action: {joined(diverging, _SHOWN)}")
    return "; ".join(clauses) or ("kept in the states that were checked" if check.not_reached else "kept")


def _show_losses(check: AcCheck) -> None:
    intact = check.state(BASE)
    if not intact.converged:
        return
    losses = f"{intact.branch_loss_mw:,.1f} MW in AC branches"
    if intact.module_mvar.size:
        losses += f", {intact.converter_loss_mw:,.1f} MW in converters, {intact.dc_loss_mw:,.1f} MW in DC branches"
    cost = "" if check.repaired else f" That costs {dollars(check.loss_cost)}, which the DC total leaves out."
    _wrapped(f"The intact grid loses {losses}.{cost}")


def _show_costs(check: AcCheck, solution: Solution) -> None:
    is_score = check.security.is_summed
    show()
    show_cost("generation cost", check.generation_cost)
    if check.loss_cost is not None:
        show_cost("loss cost", check.loss_cost)
    if check.move_cost:
        show_cost("move cost", check.move_cost)
    if solution.problem.short_term_rating is not None:
        show_cost("overload cost", check.overload_cost, "by DC flows of this dispatch")
    show_cost("security cost", check.security_cost)
    total_cost = check.objective if check.total_cost is None else check.total_cost
    losses = "without losses" if check.total_cost is None else "with losses"
    meaning = "a local search, not proven least" if check.holds else "not that of a secure plan"
    show_cost("AC score" if is_score else "AC cost", total_cost, f"{losses}; {meaning}", is_score)
    dc_cost = solution.objective or 0.0
    change = f"without losses; AC is {total_cost / dc_cost - 1:+.1%}" if dc_cost > 0 else ""
    show_cost("DC optimum" if solution.status == "optimal" else "best DC plan", solution.objective, change, is_score)


def _show_dispatch(solution: Solution, plan: Plan) -> None:
    """What to set before any contingency, and where that is not as in the DC plan."""
    problem = solution.problem
    in_dc = solution.require_plan()
    show("\nIn AC, before any contingency, losses included")
    show_steps(step for step in as_steps(plan_operations(problem, plan, actions=())) if step.verb != "arrange")
    if moves := redispatch_operations(problem, in_dc, plan):
        show_item("from DC", largest_changes(moves))
    buses = problem.bus_captions
    rewired = set(problem.owner[problem.moved(plan.section)].tolist())
    as_in_file = []
    for substation in np.unique(problem.owner[plan.section != in_dc.section]).tolist():
        bus = buses[problem.substations[substation]]
        if substation in rewired:
            show_section_2(bus, elements_on(problem, plan.section, substation, 1))
        else:
            as_in_file.append(f"bus {bus}")
    if as_in_file:
        show_item("leave", f"{', '.join(as_in_file)} as in the file, and not as in the DC plan")


def _show_repair(check: AcCheck, solution: Solution, top: int) -> None:
    assert solution.ac is not None
    _show_costs(check, solution)
    if not solution.ac.finished:
        show("  The repair was cut short. With more time it may find a cleaner or cheaper plan.")
    if check.not_repaired:
        _wrapped(f"It did not reach {_counted(check.not_repaired)}. Their actions are those of the DC model.")

    operated = as_operated(solution, check)
    _show_dispatch(solution, operated.require_plan())

    costly = sorted(
        (state for state in check.states if costs_something(state.action.cost)), key=lambda state: -state.action.cost
    )
    if costly and top:
        show(
            f"\nIn AC, {len(costly)} contingencies have a cost" + (f"; the worst {top}:" if top < len(costly) else ".")
        )
    for state in costly[:top]:
        show_action(operated, state.name)
        outage = solution.problem.contingencies[solution.problem.contingency_index(state.name)]
        show_item("hold", largest_changes(voltage_operations(solution, outage)))


def _show_unclean(check: AcCheck, solution: Solution) -> None:
    unclean = [state for state in check.unclean if state.reached]
    if not unclean:
        return
    counts = Counter(kind for state in unclean for kind in {violation.kind for violation in state.violations})
    show("\nNot clean, worst first")
    kinds = _KINDS | ({"angle": "angle across an open coupler or line"} if solution.problem.switchable_lines else {})
    _wrapped("States with " + ", ".join(f"{words}: {counts[kind]}" for kind, words in kinds.items() if counts[kind]))
    for state in unclean[:_SHOWN]:
        worst_of_kind = {violation.kind: violation for violation in reversed(state.violations)}
        listed = [str(violation) for violation in state.violations if violation is worst_of_kind[violation.kind]]
        if more := len(state.violations) - len(listed):
            listed.append(f"and {more} more")
        _wrapped(f"{solution.problem.caption(state.name)}: {'; '.join(listed)}", hanging=6)
        if state.cause:
            show_wrapped(state.cause, " " * 6, 6)
    if others := [state.name for state in unclean[_SHOWN:]]:
        # A repair has to name every state that it gave up. Other plans can have thousands, which are in --json.
        names_all = check.repaired and not check.not_repaired
        _wrapped(f"and {joined(others, len(others) if names_all else 3 * _SHOWN)}", hanging=6)


def _counted(names: Sequence[str]) -> str:
    return f"{len(names):,} state{'s' * (len(names) != 1)}: {joined(list(names), _SHOWN)}"


def _wrapped(text: str, hanging: int = 2) -> None:
    show_wrapped(text, "  ", hanging)
