"""A solution in an operator's words: costs, what sets them, the worst contingencies, and what to do after each."""

import textwrap

import numpy as np

from softsplit.cases.names import bus_names, converter_names, generator_names
from softsplit.cli.terminal import dollars, show, show_table
from softsplit.oracle import Comparison, Explanation, LeftOut, Reason, Solution, action_steps, explain
from softsplit.oracle.explaining.steps import listed_powers

_WIDTH = 100
_LABEL_WIDTH = 9
#: Stands in for the spaces at which a line must not break.
_HARD_SPACE = "\0"


def show_solution(solution: Solution, top: int) -> None:
    """Print a solution, with the `top` dearest of its actions and of the outages that it leaves out."""
    problem = solution.problem
    explanation = explain(solution)
    show(
        f"{problem.grid.name}, mode {problem.mode}, {solution.n_contingencies} contingencies: "
        f"{solution.status} after {solution.seconds:.1f} s"
    )
    if solution.cause:
        show(solution.cause)
    if solution.plan is not None:
        _show_costs(solution)
    elif solution.status != "infeasible":
        show(f"No plan was found. The lower bound is {dollars(solution.lower_bound)}. Allow more time.")
    if explanation.security is not None and problem.contingencies:
        _paragraph(explanation.security.text)
    for note in explanation.notes:
        _paragraph(f"Note: {note}")
    if solution.comparison is not None:
        _show_comparison(solution.comparison)
    if solution.plan is not None:
        _show_plan(solution)
        _show_actions(solution, explanation, top)
        _show_left_out(solution, top)


def show_action(solution: Solution, name: str, reason: Reason | None = None) -> None:
    """Print the action after the contingency `name`, and the reason for it if one is given."""
    action = solution.require_action(name)
    # No action of an AC repair is proven, however much time it had, and its briefing says so once for all.
    is_repaired = solution.ac is not None and action is solution.ac.actions.get(name)
    remark = "" if action.proven or is_repaired else "  (the best found in time)"
    show(f"{name}  {dollars(action.cost)}{remark}")
    if reason is not None:
        show_item("why", reason.text, break_anywhere=True)
    for step in action_steps(solution, name):
        show_item(step.verb, step.text)


def _show_costs(solution: Solution) -> None:
    gap = "" if solution.gap is None else f"  (gap {solution.gap:.3%})"
    show(f"  generation cost  {dollars(solution.generation_cost):>16}")
    show(f"  security cost    {dollars(solution.security_cost):>16}")
    show(f"  total            {dollars(solution.objective):>16}")
    show(f"  lower bound      {dollars(solution.lower_bound):>16}{gap}")


def _show_comparison(comparison: Comparison) -> None:
    studies = {
        "plain OPF": comparison.opf,
        "without switching": comparison.without_switching,
        "this study": comparison.study,
    }
    rows = [
        (name, dollars(study.objective), "" if study.gap is None else f"{study.gap:.3%}", study.status)
        for name, study in studies.items()
    ]
    show()
    show_table(("comparison", "cost", "gap", "status"), rows, left=(0, 3))
    _paragraph(comparison.text)


def _show_plan(solution: Solution) -> None:
    problem = solution.problem
    plan = solution.require_plan()
    show("\nBefore any contingency")
    show_item("generate", listed_powers(generator_names(problem.grid), plan.gen_mw))
    show_item("inject", listed_powers(converter_names(problem.grid), plan.setpoint_mw))
    # The sections matter only where some action opens the coupler.
    ever_open = np.zeros(problem.n_couplers, bool)
    for action in solution.actions.values():
        ever_open |= action.open
    buses = bus_names(problem.grid)
    for substation in np.flatnonzero(ever_open):
        on_second = [problem.elements[i].name for i in problem.members[substation] if plan.section[i] == 1]
        show_item(f"bus {buses[problem.substations[substation]]}", "on section 2: " + ", ".join(on_second))


def _show_actions(solution: Solution, explanation: Explanation, top: int) -> None:
    reasons = list(explanation.reasons.values())
    if solution.actions:
        ending = f"; the worst {top}:" if 0 < top < len(reasons) else "."
        show(f"\n{len(reasons)} of {solution.n_contingencies} contingencies need an action{ending}")
    for reason in reasons[:top]:
        show_action(solution, reason.contingency, reason)


def _show_left_out(solution: Solution, top: int) -> None:
    outages = solution.left_out
    if not outages:
        return
    n_unpriced = sum(outage.status == "not_priced" for outage in outages)
    heading = f"The preset leaves out {len(outages)} islanding and generator outages, which are no part of the total."
    if n_unpriced:
        heading += f" Time ran out before {n_unpriced} of them were priced."
    if top:
        heading += f" Under this plan, {f'the worst {top}' if top < len(outages) else 'they'} would cost:"
    _paragraph(heading)
    width = max((len(outage.contingency) for outage in outages[:top]), default=0)
    for outage in outages[:top]:
        show(f"  {outage.contingency:<{width}}  {_left_out_cost(outage)}")


def _left_out_cost(outage: LeftOut) -> str:
    if outage.cost is None:
        return "the plan cannot survive it" if outage.status == "no_action" else "not priced"
    remark = "" if outage.status == "cheapest" else "  (the best found)"
    return f"{dollars(outage.cost):>14}  {outage.shed_mw:,.1f} MW shed{remark}"


def _paragraph(text: str) -> None:
    """Wrapped prose after a blank line. A flag stays on one line with its value, so that it can be copied."""
    prose, flag, value = text.partition("--contingencies ")
    unbroken = prose + (flag + value).replace(" ", _HARD_SPACE)
    if unbroken:
        show()
    for line in textwrap.wrap(unbroken, _WIDTH, break_on_hyphens=False, break_long_words=False):
        show(line.replace(_HARD_SPACE, " "))


def show_item(label: str, text: str, break_anywhere: bool = False) -> None:
    """Print a labelled list that wraps between its entries, or with `break_anywhere` at any space."""
    if not break_anywhere:
        text = ", ".join(entry.replace(" ", _HARD_SPACE) for entry in text.split(", "))
    first = f"  {label:<{_LABEL_WIDTH}} "
    later = " " * (_LABEL_WIDTH + 3)
    for line in textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False):
        show(line.replace(_HARD_SPACE, " "))
