"""The AC repair of a day: each row's in turn, on the layout that they share."""

import dataclasses
from collections.abc import Callable
from functools import partial

from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.ac import repair_ac
from softsplit.oracle.day.jobs import Share
from softsplit.oracle.day.solution import DaySolution
from softsplit.oracle.model.solution import Solution


def repair_rows(
    day: DaySolution,
    voltage_band: tuple[float, float] | None,
    executor: Executor,
    deadline: Deadline,
    activity: Callable[..., None],
    keep: Callable[[DaySolution], None],
) -> DaySolution:
    """Repair the rows that have no finished repair, each in an equal share of the time that is left.

    Those that were not reached come first. `keep` is given the day after each row, and every few seconds within one.
    """
    to_do = [row for row, solution in enumerate(day.solutions) if solution.ac is None]
    to_do += [row for row, solution in enumerate(day.solutions) if solution.ac is not None and not solution.ac.finished]

    def keep_row(row: int, repaired: Solution) -> None:
        nonlocal day
        solutions = (*day.solutions[:row], _on_the_shared_layout(repaired), *day.solutions[row + 1 :])
        day = dataclasses.replace(day, solutions=solutions)
        keep(day)

    def report(row: int, text: str, done: int, total: int) -> None:
        activity(f"row {day.labels[row]}: {text}", done, total)

    for done, row in enumerate(to_do):
        if deadline():
            break
        repaired = repair_ac(
            day.solutions[row],
            voltage_band=voltage_band,
            executor=executor,
            deadline=Share(deadline, deadline.remaining / (len(to_do) - done)),
            progress=partial(report, row),
            resume=True,
            keep=partial(keep_row, row),
        )
        keep_row(row, repaired)
    return day


def _on_the_shared_layout(solution: Solution) -> Solution:
    """A repair puts back a substation that it never splits. Other rows may split it, and to this one it is all one."""
    ac = solution.ac
    assert ac is not None
    plan = dataclasses.replace(ac.plan, section=solution.require_plan().section)
    objective = ac.objective - ac.move_cost + solution.move_cost
    ac = dataclasses.replace(ac, plan=plan, move_cost=solution.move_cost, objective=objective)
    return dataclasses.replace(solution, ac=ac)
