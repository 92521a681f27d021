"""A day plan on the terminal: what `solve --timeseries`, `verify` and `repair` print of it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from softsplit.cli.briefing import show_cost, show_item
from softsplit.cli.running import last_check
from softsplit.cli.terminal import show, show_json, show_table, show_wrapped
from softsplit.common.deadline import Deadline
from softsplit.oracle.day import DaySolution
from softsplit.oracle.day.summary import DaySummary
from softsplit.oracle.model.wording import counted, joined

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcCheck

#: A row is checked in AC even with no time left, so those beyond the limit get this long in all.
_OVERRUN_SECONDS = 1.0


def show_day(day: DaySolution) -> None:
    """Print a day: its totals, its rows and its layout."""
    summary = DaySummary(day)
    show(f"{summary.of_a_row.study}, {summary.size}: {day.status} after {day.seconds:.1f} s")
    if day.cause:
        show_wrapped(day.cause)
    if day.section is None:
        _paragraphs(summary.closed_text)
        return
    is_score = day.problem.security.is_summed
    show()
    for label, cost in summary.cost_parts:
        show_cost(label, cost)
    show_cost("total", day.objective, "a score" if is_score else "", is_score)
    show_cost("lower bound", day.lower_bound, "" if day.gap is None else f"gap {day.gap:.3%}", is_score)
    _paragraphs(summary.gap_text, summary.own_layout_text, summary.closed_text)
    _paragraphs(summary.of_a_row.score, summary.of_a_row.assumed)
    header, lines = summary.table
    show()
    show_table(header, lines, left=(0, len(header) - 1))
    substations = summary.substations
    show("\nThe layout, all day" if substations else "\nNo substation is rewired or split.")
    for substation in substations:
        show_item(
            f"bus {substation.bus}", "on section 2: " + (", ".join(substation.second) or "converter modules only")
        )
        show_item("", f"split in {summary.rows_named(substation.split_in)}", break_anywhere=True)


def report_day(day: DaySolution, clock: Deadline, json: bool, ac: bool, band: str | None, workers: int | None) -> None:
    """Print the result of a solve or a repair, and with `ac` check its rows while there is time."""
    if not json:
        show_day(day)
    checks: list[AcCheck | None] = []
    with clock.catching_interrupts():
        limit = clock.limit
        for solution in day.solutions if ac and day.section is not None else ():
            is_reached = solution.ac is not None and clock.elapsed < limit + _OVERRUN_SECONDS and not clock.interrupted
            checks.append(last_check(solution, clock, band, workers) if is_reached else None)
    if json:
        document = DaySummary(day).to_dict()
        for row, check in zip(document["rows"], checks, strict=False):
            row["ac"] = check and check.summary()
        show_json(document)
    elif checks:
        show_ac(day, checks)


def show_ac(day: DaySolution, checks: Sequence["AcCheck | None"]) -> None:
    """Print a line for each row's AC check, of which some may be missing."""
    summary = DaySummary(day)
    lines = []
    costs = []
    for label, solution, check in zip(day.labels, day.solutions, checks, strict=True):
        plan = "DC plan" if solution.ac is None else "repaired" if solution.ac.finished else "partly repaired"
        if check is None:
            lines.append((label, plan, "not checked", "", ""))
            continue
        cost = None if check.total_cost is None else check.total_cost - check.move_cost
        if check.holds and check.repaired and cost is not None:
            costs.append(cost)
        unclean = [state.name for state in check.unclean if state.reached]
        remarks = [f"not clean: {joined(unclean, 3)}"] * bool(unclean)
        remarks += [f"{counted(len(check.not_reached), 'state')} not checked in time"] * bool(check.not_reached)
        remarks += [f"fault: {fault}" for fault in check.faults[:1]]
        clean = f"{len(check.states) - len(check.unclean):,} of {len(check.states):,}"
        lines.append((label, plan, clean, summary.total(cost), "; ".join(remarks)))
    show("\nUnder AC power flow")
    show_table(("row", "of", "states clean", "with losses", ""), lines, left=(0, 1, 4))
    if len(costs) == len(checks):
        remark = "with losses and moves; a local search, not proven least"
        show_cost("AC total", sum(costs) + day.move_cost, remark, day.problem.security.is_summed)


def _paragraphs(*texts: str) -> None:
    for text in filter(None, texts):
        show()
        show_wrapped(text)
