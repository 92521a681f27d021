"""The page of a day plan: its totals, a line for each row, the layout, and each row's actions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from softsplit.oracle import Solution
from softsplit.oracle.ac import AcCheck
from softsplit.oracle.ac.flow.check import as_operated
from softsplit.oracle.day import DaySolution
from softsplit.oracle.day.summary import DaySummary
from softsplit.oracle.explaining.operations import needs_action, operations_after, plan_operations, voltage_operations
from softsplit.oracle.explaining.steps import Step, as_steps
from softsplit.oracle.model.wording import counted, joined, whole_dollars
from softsplit.views.page import verdict
from softsplit.views.page.document import render
from softsplit.views.page.verdict import Card

#: A row lists so many of its actions, the dearest first. A day of a large grid then still fits in an attachment.
_MOST_ACTIONS = 200
_STATUS = {
    "optimal": "Optimal within the gap asked for",
    "best_found": "The best that was found",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
    "infeasible": "Infeasible",
}


class _Action(NamedTuple):
    contingency: str
    cost: str
    shed_mw: str
    steps: list[Step]


class _Row(NamedTuple):
    """What to do in one row: before any contingency, and after those that need an action."""

    heading: str
    before: list[Step]
    actions: list[_Action]
    n_not_listed: int


def day_page(day: DaySolution, checks: Sequence[AcCheck] = ()) -> str:
    """The page that `softsplit report` writes for a day plan, with each row's AC check if those are given."""
    summary = DaySummary(day)
    facts = verdict.facts(day.problem)
    loads_mw = [row["load_mw"] for row in summary.rows]
    facts |= {"load": f"{min(loads_mw):,.0f} to {max(loads_mw):,.0f} MW", "rows": f"{len(day.labels):,}"}
    shared: dict[str, Any] = {
        "title": f"Day plan for {day.problem.grid.name}",
        "facts": facts,
        "warnings": day.problem.grid.notes,
    }
    shared |= {"explorer": None, "appendices": ()}
    if day.section is None:
        card = Card("cost", "No plan", _STATUS[day.status], day.cause or "", "bad")
        return render("plan.html", {}, (), cards=[[card]], notes=(), cause=None, **shared)

    header, lines = summary.table
    if checks:
        header.append("clean in AC")
        for line, check in zip(lines, checks, strict=True):
            line.append(f"{len(check.states) - len(check.unclean):,} of {len(check.states):,}")
    looser = [limit.text for limit in summary.looser_limits()]
    notes = [summary.of_a_row.assumed]
    notes += [" ".join(["Some limits are looser than the case's or the usual ones.", *looser])] * bool(looser)
    in_ac: Sequence[AcCheck | None] = checks or [None] * len(day.labels)
    return render(
        "day.html",
        {},
        (),
        cards=[_cards(summary, checks)],
        notes=[note for note in notes if note],
        cause=day.cause,
        header=header,
        lines=lines,
        substations=[(each, summary.rows_named(each.split_in)) for each in summary.substations],
        rows=[_row(*parts) for parts in zip(day.labels, day.solutions, in_ac, strict=True)],
        **shared,
    )


def _cards(summary: DaySummary, checks: Sequence[AcCheck]) -> list[Card]:
    day = summary.day
    assert day.objective is not None

    def whole(total: float) -> str:
        return verdict.whole_total(day.solutions[0], total)

    parts = joined([f"{label.removesuffix(' cost')} {whole_dollars(cost)}" for label, cost in summary.cost_parts])
    score = summary.of_a_row.score
    cards = [
        Card(
            "total",
            "Score of the day" if score else "Cost of the day",
            whole(day.objective),
            f"{parts.capitalize()}. {score}",
        )
    ]
    if day.gap is None or day.lower_bound is None:
        cards.append(Card("gap", "Gap", "unknown", f"{_STATUS[day.status]}. There is no lower bound."))
    else:
        detail = f"{summary.gap_text or _STATUS[day.status] + '.'} No day comes to less than {whole(day.lower_bound)}."
        cards.append(Card("gap", "Gap", f"{100 * day.gap:z.3f} %", detail, "good" if day.status == "optimal" else ""))
    if summary.own_layout_text:
        figure = "none" if day.own_layout is None else whole(day.own_layout.objective)
        cards.append(Card("own", "Best layout of one row, used all day", figure, summary.own_layout_text))
    if day.closed is not None:
        figure = "no plan" if day.closed.objective is None else whole(day.closed.objective)
        cards.append(Card("closed", "With every coupler closed", figure, summary.closed_text))
    return [*cards, _ac_card(summary, checks)]


def _ac_card(summary: DaySummary, checks: Sequence[AcCheck]) -> Card:
    if not checks:
        return Card("in-ac", "In AC", "not checked", "All flows here are DC power flows, without voltages or losses.")
    failing = [label for label, check in zip(summary.day.labels, checks, strict=True) if not check.holds]
    repaired = [label for label, check in zip(summary.day.labels, checks, strict=True) if check.repaired]
    detail = f"Repaired in {summary.rows_named(repaired)}. The costs above and in the table are the DC plan's."
    if (band := checks[0].voltage_band) is not None:
        detail += f" After a contingency, voltages of {band[0]:g} to {band[1]:g} p.u. count as clean."
    if failing:
        return Card("in-ac", "In AC", "does not hold", f"It fails in {summary.rows_named(failing)}. {detail}", "bad")
    return Card("in-ac", "In AC", "holds, once repaired" if repaired else "holds", detail, "good")


def _row(label: str, solution: Solution, check: AcCheck | None) -> _Row:
    """A repaired row shows its repair, as that is what would be carried out."""
    is_repaired = check is not None and check.repaired
    if check is not None and is_repaired:
        solution = as_operated(solution, check)
    problem = solution.problem
    actions = []
    for outage in sorted(
        problem.contingencies, key=lambda outage: -round(solution.require_action(outage.name).cost, 2)
    ):
        action = solution.require_action(outage.name)
        operations = operations_after(solution, outage) + voltage_operations(solution, outage)
        if needs_action(action, operations):
            name = f"{outage.label} ({outage.name})" if outage.label else outage.name
            actions.append(_Action(name, whole_dollars(action.cost), f"{action.shed_mw:,.1f}", as_steps(operations)))
    studied = counted(len(problem.contingencies), "contingency", "contingencies")
    heading = f"Row {label}{', as repaired in AC' * is_repaired}: an action after {len(actions):,} of {studied}"
    set_up = plan_operations(problem, solution.require_plan(), ()) + voltage_operations(solution, None)
    before = [step for step in as_steps(set_up) if step.verb != "arrange"]
    return _Row(heading, before, actions[:_MOST_ACTIONS], max(len(actions) - _MOST_ACTIONS, 0))
