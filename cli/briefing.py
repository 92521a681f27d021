"""A solution in an operator's words: the verdict, the costs, what sets them, and what to do after each outage."""

from collections.abc import Iterable, Sequence

from softsplit.cli.terminal import HARD_SPACE, show, show_table, show_wrapped
from softsplit.oracle import Reason, Solution, Step, action_steps
from softsplit.oracle.explaining.operations import arranged, elements_on, plan_operations, switching_cost
from softsplit.oracle.explaining.steps import as_steps, by_verb, largest_changes
from softsplit.oracle.explaining.summary import PARTS_HEADER, Summary, actions_needed
from softsplit.oracle.explaining.verdict import Finding
from softsplit.oracle.model.wording import counted, dollars, total

_LABEL_WIDTH = 9
_FINDING_WIDTH = 18


def show_solution(solution: Solution, top: int) -> None:
    """Print a solution, with the `top` dearest of its actions and of the outages that it leaves out."""
    summary = Summary(solution)
    show(f"{summary.study}, {solution.n_contingencies} contingencies: {solution.status} after {solution.seconds:.1f} s")
    if solution.cause:
        show(solution.cause)
    if solution.plan is not None:
        show_findings(summary.findings)
        _paragraph(summary.assumed)
        _show_costs(summary)
    elif solution.status != "infeasible":
        show(summary.no_plan)
    explanation = summary.explanation  # only now, so that a failure or a Ctrl-C in it cannot hide the costs
    if explanation.security is not None and solution.n_contingencies:
        _paragraph(f"{summary.score} {explanation.security.text}".lstrip())
    for note in explanation.notes:
        _paragraph(f"Note: {note}")
    if solution.comparison is not None:
        show()
        show_table(summary.comparison_header, summary.comparison_rows, left=(0, 3))
        if summary.parts_rows:
            show()
            show_table(PARTS_HEADER, summary.parts_rows)
        _paragraph(summary.comparison_text)
    if solution.plan is not None:
        _show_plan(solution)
        _show_from_schedule(summary)
        _show_actions(summary, top)
        _show_left_out(summary, top)


def show_findings(findings: Iterable[Finding]) -> None:
    """Print a verdict, a line for each finding."""
    for finding in findings:
        text = f"{finding.figure} {finding.detail}".rstrip()
        show_wrapped(text, f"  {finding.label:<{_FINDING_WIDTH}} ", _FINDING_WIDTH + 3)


def show_action(solution: Solution, name: str, reason: Reason | None = None) -> None:
    """Print the action after the contingency `name`, and the reason for it if one is given."""
    action = solution.require_action(name)
    # No action of an AC repair is proven, however much time it had, and its briefing says so once for all.
    is_repaired = solution.ac is not None and action is solution.ac.actions.get(name)
    remark = "" if action.proven or is_repaired else "  (the best found in time)"
    switchings = ""
    if cost := switching_cost(solution.problem, action):
        switchings = f", of which {dollars(cost)} for {counted(action.n_switchings, 'switching')}"
    show(f"{solution.problem.caption(name)}  {dollars(action.cost)}{switchings}{remark}")
    if reason is not None:
        show_item("why", reason.text, break_anywhere=True)
    show_steps(action_steps(solution, name))


def show_steps(steps: Iterable[Step]) -> None:
    """Print each step under its verb."""
    for step in steps:
        show_item(step.verb, step.text)


def show_section_2(bus: str, elements: Sequence[str]) -> None:
    """Print what a substation has on its second section."""
    show_item(f"bus {bus}", "on section 2: " + (", ".join(elements) or "converter modules only"))


def show_cost(label: str, cost: float | None, remark: str = "", is_score: bool = False) -> None:
    """Print one line of a sum."""
    show(f"  {label:<15}  {total(cost, is_score):>16}" + (f"  ({remark})" if remark else ""))


def show_item(label: str, text: str, break_anywhere: bool = False) -> None:
    """Print a labelled list that wraps between its entries, or with `break_anywhere` at any space."""
    if not break_anywhere:
        text = ", ".join(entry.replace(" ", HARD_SPACE) for entry in text.split(", "))
        text = text.replace(f"{HARD_SPACE}and{HARD_SPACE}", f" and{HARD_SPACE}")
    show_wrapped(text, f"  {label:<{_LABEL_WIDTH}} ", _LABEL_WIDTH + 3)


def _show_costs(summary: Summary) -> None:
    solution = summary.solution
    is_score = solution.problem.security.is_summed
    show()
    for label, cost in summary.cost_parts:
        show_cost(label, cost)
    show_cost("total", solution.objective, "a score" if is_score else "", is_score)
    show_cost("lower bound", solution.lower_bound, "" if solution.gap is None else f"gap {solution.gap:.3%}", is_score)


def _show_from_schedule(summary: Summary) -> None:
    _paragraph(summary.from_schedule)
    for verb, alike in by_verb(summary.schedule_operations).items():
        show_item(verb, largest_changes(alike) if verb == "move" else as_steps(alike)[0].text)


def _show_plan(solution: Solution) -> None:
    problem = solution.problem
    plan = solution.require_plan()
    show("\nBefore any contingency")
    show_steps(step for step in as_steps(plan_operations(problem, plan, actions=())) if step.verb != "arrange")
    buses = problem.bus_captions
    for substation in arranged(problem, plan, solution.actions.values()):
        elements = elements_on(problem, plan.section, substation, 1)
        if elements or len(problem.soft_converters[substation]):
            show_section_2(buses[problem.substations[substation]], elements)


def _show_actions(summary: Summary, top: int) -> None:
    reasons = list(summary.explanation.reasons.values())
    if summary.solution.actions:
        ending = f"; the worst {top}:" if 0 < top < len(reasons) else "."
        show(f"\n{actions_needed(summary.solution, summary.explanation)}{ending}")
    for reason in reasons[:top]:
        show_action(summary.solution, reason.contingency, reason)


def _show_left_out(summary: Summary, top: int) -> None:
    rows = summary.left_out_rows
    if not rows:
        return
    which = f"the worst {top}" if top < len(rows) else "they"
    _paragraph(summary.left_out + (f" Under this plan, {which} would cost:" if top else ""))
    width = max((len(name) for name, *_ in rows[:top]), default=0)
    for name, cost, shed, remark in rows[:top]:
        price = f"{cost:>14}  {shed} shed" + (f"  ({remark})" if remark else "")
        show(f"  {name:<{width}}  {price if cost else remark}")


def _paragraph(text: str) -> None:
    """Wrapped prose after a blank line. A flag stays on one line with its value, so that it can be copied."""
    prose, flag, value = text.partition("--contingencies ")
    if text:
        show()
        show_wrapped(prose + (flag + value).replace(" ", HARD_SPACE))
