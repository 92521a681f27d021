"""An AC check or repair in an operator's words: what is clean, what is not and why, and what it costs."""

import textwrap
from collections import Counter

import numpy as np

from softsplit.cases.names import converter_names, generator_names
from softsplit.cli.briefing import show_action, show_item
from softsplit.cli.terminal import dollars, show
from softsplit.oracle import Solution
from softsplit.oracle.ac import AcCheck, AcState
from softsplit.oracle.ac.network import source_names
from softsplit.oracle.ac.stored_states import as_repaired
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.wording import joined

_WIDTH = 100
#: So many states and faults are spelt out. The other states are only named.
_SHOWN = 10
#: Smaller changes do not show in the digits that are printed.
_NOTABLE_MW = 0.05
_NOTABLE_PU = 0.0005
_LISTED_CHANGES = 8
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
    if figures["lowest_voltage_pu"] is not None:
        voltages = f"{figures['lowest_voltage_pu']:.3f} to {figures['highest_voltage_pu']:.3f} p.u."
        show(f"  {figures['converged']} converge, with loadings up to {figures['worst_loading']:.1%} and {voltages}")
    _show_losses(check)
    if check.repaired:
        _show_repair(check, solution, top)
    _show_unclean(check)
    if check.faults:
        show(f"\nThe repaired plan has {len(check.faults)} fault(s):")
    for fault in check.faults[:_SHOWN]:
        show(f"  {fault}")
    if check.unclean and not check.repaired:
        show("\n`softsplit solve --ac` repairs a plan.")


def _show_losses(check: AcCheck) -> None:
    intact = check.state(BASE)
    if not intact.converged:
        return
    losses = f"{intact.branch_loss_mw:,.1f} MW in AC branches"
    if intact.module_mvar.size:
        losses += f", {intact.converter_loss_mw:,.1f} MW in converters, {intact.dc_loss_mw:,.1f} MW in DC branches"
    _wrapped(f"The intact grid loses {losses}. That costs {dollars(check.loss_cost)}, which no total includes.")


def _show_repair(check: AcCheck, solution: Solution, top: int) -> None:
    assert solution.ac is not None
    dc_name = "DC optimum" if solution.status == "optimal" else "best DC plan"
    dc_cost = solution.objective or 0.0
    change = f"  (AC is {check.objective / dc_cost - 1:+.1%})" if dc_cost > 0 else ""
    meaning = "a local search, not proven least" if check.holds else "not that of a secure plan"
    show(f"\n  generation cost  {dollars(check.generation_cost):>16}")
    show(f"  security cost    {dollars(check.security_cost):>16}")
    show(f"  AC cost          {dollars(check.objective):>16}  ({meaning})")
    show(f"  {dc_name:<15}  {dollars(solution.objective):>16}{change}")
    if not solution.ac.finished:
        show("  The repair was cut short. With more time it may find a cleaner or cheaper plan.")

    grid = solution.problem.grid
    planned = solution.require_plan()
    repaired = solution.ac.plan
    names = generator_names(grid) + converter_names(grid)
    after_mw = np.concatenate([repaired.gen_mw, repaired.setpoint_mw])
    moved_mw = after_mw - np.concatenate([planned.gen_mw, planned.setpoint_mw])
    moves = [f"{names[i]} to {round(after_mw[i], 1) + 0:.1f} MW" for i in _largest(moved_mw, _NOTABLE_MW)]
    if moves:
        show("\nIn AC, before any contingency")
        show_item("move", joined(moves, _LISTED_CHANGES))

    costly = sorted((state for state in check.states if state.action.cost > 0), key=lambda state: -state.action.cost)
    if costly and top:
        show(
            f"\nIn AC, {len(costly)} contingencies have a cost" + (f"; the worst {top}:" if top < len(costly) else ".")
        )
    for state in costly[:top]:
        show_action(as_repaired(solution), state.name)
        _show_voltage_moves(solution, state)


def _show_voltage_moves(solution: Solution, state: AcState) -> None:
    assert solution.ac is not None
    names = source_names(solution.problem)
    after_pu = solution.ac.voltages[state.name].by_source
    moved_pu = after_pu - solution.ac.voltages[BASE].by_source
    holds = dict.fromkeys(f"{names[i]} at {after_pu[i]:.3f} p.u." for i in _largest(moved_pu, _NOTABLE_PU))
    if holds:
        show_item("hold", joined(list(holds), _LISTED_CHANGES))


def _largest(change: np.ndarray, notable: float) -> list[int]:
    return [i for i in np.argsort(-np.abs(change), kind="stable").tolist() if abs(change[i]) > notable]


def _show_unclean(check: AcCheck) -> None:
    if not check.unclean:
        return
    counts = Counter(kind for state in check.unclean for kind in {violation.kind for violation in state.violations})
    show("\nNot clean, worst first")
    _wrapped("States with " + ", ".join(f"{words}: {counts[kind]}" for kind, words in _KINDS.items() if counts[kind]))
    for state in check.unclean[:_SHOWN]:
        worst_of_kind = {violation.kind: violation for violation in reversed(state.violations)}
        listed = [str(violation) for violation in state.violations if violation is worst_of_kind[violation.kind]]
        if more := len(state.violations) - len(listed):
            listed.append(f"and {more} more")
        _wrapped(f"{state.name}: {'; '.join(listed)}", hanging=6)
    if others := [state.name for state in check.unclean[_SHOWN:]]:
        # The repair has to name every state that it leaves. A DC plan's can be thousands, and are in --json.
        _wrapped(f"and {joined(others, len(others) if check.repaired else 3 * _SHOWN)}", hanging=6)


def _wrapped(text: str, hanging: int = 2) -> None:
    for line in textwrap.wrap(
        text, _WIDTH, initial_indent="  ", subsequent_indent=" " * hanging, break_on_hyphens=False
    ):
        show(line)
