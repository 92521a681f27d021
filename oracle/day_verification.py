"""Re-checking a day plan: every row as a plan by itself, the layout that they share, and the totals."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from softsplit.common.storage import PathLike
from softsplit.oracle.auditing.bookkeeping import _above, _check_gap
from softsplit.oracle.auditing.physics import differs
from softsplit.oracle.day.solution import DaySolution, load_with_summaries
from softsplit.oracle.model.findings import StudyCost
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined
from softsplit.oracle.verification import Violation, dc_violations, refuse_without_ac


def verify_day(
    day: PathLike | DaySolution, *, ac: bool = False, voltage_band: Sequence[float] | str | None = None
) -> list[Violation]:
    """Check a day plan, as `verify` checks a plan. It cannot confirm a lower bound, or the cost of another layout.

    Args:
        day: A `DaySolution` or its file.
        ac: Also run every state of every row under AC power flow.
        voltage_band: With `ac`, a wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.

    Returns:
        Everything that is wrong, at `row LABEL, PLACE`, `layout` or `totals`. An empty list means that it holds.

    Raises:
        InputError: If the file is damaged or holds no plan.
    """
    if not ac:
        refuse_without_ac(voltage_band=voltage_band)
    day, summaries = (day, [None] * len(day.labels)) if isinstance(day, DaySolution) else load_with_summaries(day)
    violations = day_violations(day, summaries)
    for label, solution in zip(day.labels, day.solutions, strict=True) if ac else ():
        from softsplit.oracle.ac import check_ac

        check = check_ac(solution, voltage_band=voltage_band)
        for state in check.unclean:
            violations += [Violation(f"row {label}, {state.name} in AC", str(each)) for each in state.violations]
        violations += [Violation(f"row {label}, AC plan", fault) for fault in check.faults]
    return violations


def day_violations(
    day: DaySolution, summaries: Sequence[dict[str, Any] | None], progress: Callable[[int, int], None] = lambda *_: None
) -> list[Violation]:
    """All that is wrong in the DC model, given the `summary` that a file states for each row."""
    day.require_section()
    violations = []
    for done, (label, solution, summary) in enumerate(zip(day.labels, day.solutions, summaries, strict=True)):
        progress(done, len(day.labels))
        violations += [
            Violation(f"row {label}, {each.place}", each.message) for each in dc_violations(solution, summary)
        ]
        violations += [Violation("layout", f"row {label} {message}") for message in _check_shared(day, solution)]
    return violations + [Violation("totals", message) for message in _check_totals(day)]


def _check_shared(day: DaySolution, solution: Solution) -> Iterator[str]:
    """Where a row, in DC or as repaired in AC, has another study or other sections than the day."""
    problem = solution.problem
    if problem.settings() != day.problem.settings():
        yield "has other settings or contingencies than the day"
        return
    shared = dict(zip(day.problem.elements, day.require_section().tolist(), strict=True))
    plans = {"": solution.require_plan()} | ({} if solution.ac is None else {" in AC": solution.ac.plan})
    for where, plan in plans.items():
        if differing := [
            f"{element.name} at bus {problem.substation_ids[element.substation]}"
            for element, side in zip(problem.elements, plan.section.tolist(), strict=True)
            if shared.get(element) != side
        ]:
            yield f"has {joined(differing)} on another section{where} than the day"


def _check_totals(day: DaySolution) -> Iterator[str]:
    problem = day.problem
    placed = zip(problem.elements, day.require_section().tolist(), strict=True)
    moves = problem.move_price * sum(side != problem.grid.section_in_source(e.kind, e.index) for e, side in placed)
    rows = day.solutions
    objective = moves + math.fsum(
        (row.generation_cost or 0) + row.overload_cost + (row.security_cost or 0) for row in rows
    )
    unavoidable = math.fsum(row.unavoidable_cost for row in rows)
    yield from differs("the move cost", day.move_cost, moves)
    yield from differs("the unavoidable cost", day.unavoidable_cost, unavoidable)
    yield from differs("the objective", day.objective, objective)
    stated = StudyCost(day.status, day.objective, day.lower_bound, day.gap, day.seconds)
    yield from _check_gap(stated, objective, unavoidable, day.options.get("gap"))
    if day.own_layout is not None:
        if day.own_layout.row not in day.labels:
            yield f"own_layout names {day.own_layout.row}, which is not among the rows"
        if _above(objective, day.own_layout.objective):
            yield f"the layout of row {day.own_layout.row} is given as cheaper than the day's"
    if day.closed is not None and _above(objective, day.closed.objective):
        yield "the day with every coupler closed is given as cheaper than this one"
    for label, own_cost, row in zip(day.labels, day.own_costs, rows, strict=True):
        if _above(own_cost, row.objective) or _above(row.lower_bound, own_cost):
            yield f"what row {label} costs alone does not lie between its lower bound and its cost"
