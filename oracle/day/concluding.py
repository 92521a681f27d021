"""From the state of a day's search to its `DaySolution`: every action, the totals, and the status that they allow."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.day.jobs import Jobs
from softsplit.oracle.day.pricing import DayPlan, RowSolve
from softsplit.oracle.day.rows import Day
from softsplit.oracle.day.search import DaySearch
from softsplit.oracle.day.solution import DaySolution, DayStatus, OwnLayout
from softsplit.oracle.explaining.assumed_limits import refuse_assumed_limits
from softsplit.oracle.explaining.infeasible import explain
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.progress import allowance, relative_gap
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import counted, joined

#: The `cause` of a row that is not proven to be the best by itself.
SHARED_LAYOUT = "This is one row of a day plan, whose layout was chosen for all rows together."
#: Two solves that disagree by so many times the smallest gap show a fault, not rounding.
_BEYOND_ROUNDING = 10
#: So many infeasible rows get their cause spelt out in the day's. Each has it in its own solution.
_MOST_CAUSES = 3


@dataclass(frozen=True, eq=False)
class Standing:
    """The state of a search at one moment, which another thread can work on. `DaySearch` explains the fields."""

    day: Day
    best: DayPlan
    alone: tuple[RowSolve, ...]
    lower: float
    own_layout: OwnLayout | None

    @classmethod
    def of(cls, search: DaySearch) -> "Standing":
        """The state as it is now."""
        return cls(search.day, search.best, tuple(search.alone), search.lower, search.own_layout)

    def conclude(
        self, status: DayStatus, cause: str | None, options: Mapping[str, Any], jobs: Jobs, deadline: Deadline
    ) -> DaySolution:
        """The solution, with this status and cause unless the bounds prove it optimal or infeasible.

        Every contingency gets an action, whatever the time. The deadline only limits the search for the best one.
        """
        day = self.day
        drafts = tuple(self._draft(row, options) for row in range(len(day)))
        own_costs = tuple(None if own.best is None else own.best.objective for own in self.alone)
        lower = self.lower if abs(self.lower) < INF else None
        draft = DaySolution(day.problem, day.labels, drafts, own_costs, status, options, 0.0, lower_bound=lower)
        if self.best.objective == INF:
            return self._without_plan(draft, cause, deadline)
        if self.lower == INF:
            raise SolverError("The solver calls the day infeasible, but a checked plan exists.")
        work = [partial(_with_actions, each, plan) for each, plan in zip(drafts, self.best.rows, strict=True) if plan]
        solutions = list(jobs.run(work, deadline, len(work)))
        solutions += [job(Deadline(0.0)) for job in work[len(solutions) :]]
        return self._with_totals(dataclasses.replace(draft, solutions=tuple(solutions), cause=cause))

    def _draft(self, row: int, options: Mapping[str, Any]) -> Solution:
        """A row without its plan. Its bound holds at the whole move price too, as that is the higher one."""
        problem = self.day.problem.replace(grid=self.day.grids[row])
        lower = self.alone[row].lower
        return Solution(problem, "interrupted", options, 0.0, lower_bound=lower if abs(lower) < INF else None)

    def _with_totals(self, draft: DaySolution) -> DaySolution:
        day = self.day
        move_cost = self.best.move_cost
        objective = move_cost + sum((row.objective or 0.0) - row.move_cost for row in draft.solutions)
        lower = draft.lower_bound
        if lower is not None and lower > objective + _BEYOND_ROUNDING * len(day) * allowance(objective, 0.0):
            raise SolverError(f"The lower bound {lower} lies above the cost {objective} of a checked day.")
        unavoidable = day.unavoidable_cost
        is_optimal = objective - self.lower <= allowance(objective, draft.options["gap"], unavoidable)
        own_layout = self.own_layout
        if own_layout is not None:
            # On the same layout, the final actions are that layout's too. Otherwise the two differ only by rounding.
            is_same = own_layout.objective <= self.best.objective + allowance(objective, 0.0, unavoidable)
            own_cost = objective if is_same else max(own_layout.objective, objective)
            own_layout = dataclasses.replace(own_layout, objective=own_cost)
        own_costs = (
            min(INF if own is None else own, (row.objective or 0.0) - row.move_cost * (1 - 1 / len(day)))
            for own, row in zip(draft.own_costs, draft.solutions, strict=True)
        )
        return dataclasses.replace(
            draft,
            status="optimal" if is_optimal else draft.status,
            cause=None if is_optimal else draft.cause,
            section=self.best.section,
            objective=objective,
            lower_bound=None if lower is None else min(lower, objective),
            gap=None if lower is None else relative_gap(lower, objective, unavoidable),
            move_cost=move_cost,
            unavoidable_cost=unavoidable,
            own_layout=own_layout,
            own_costs=tuple(own_costs),
        )

    def _without_plan(self, draft: DaySolution, cause: str | None, deadline: Deadline) -> DaySolution:
        """Name the rows at fault."""
        labels = self.day.labels
        solutions = list(draft.solutions)
        infeasible = [row for row, own in enumerate(self.alone) if own.lower == INF]
        for row in infeasible:
            why, unsurvivable = explain(solutions[row].problem, self.alone[row].umbrella, deadline)
            solutions[row] = dataclasses.replace(
                solutions[row], status="infeasible", cause=why, unsurvivable=unsurvivable
            )
            _refuse_assumed_limits(solutions[row], labels[row])
        unserved = joined([label for label, plan in zip(labels, self.best.rows, strict=True) if plan is None])
        if infeasible:
            named = joined([labels[row] for row in infeasible], 20)
            sentences = [f"{counted(len(infeasible), 'row has', 'rows have')} no plan on any layout: {named}."]
            sentences += [f"Row {labels[row]}: {solutions[row].cause}" for row in infeasible[:_MOST_CAUSES]]
        elif self.lower == INF:
            sentences = [f"No one layout serves every row. The best that was found fails in: {unserved}."]
        else:
            sentences = [f"No layout was found that serves every row. The best so far has no plan for: {unserved}."]
            sentences += [cause] if cause else []
        status = "infeasible" if self.lower == INF else draft.status
        return dataclasses.replace(draft, solutions=tuple(solutions), status=status, cause=" ".join(sentences))


def refuse_made_up_limits(day: DaySolution) -> None:
    """Refuse a day in which some row's plan rests on a limit that the case does not give."""
    for label, solution in zip(day.labels, day.solutions, strict=True):
        if solution.plan is not None:
            _refuse_assumed_limits(solution, label)


def _refuse_assumed_limits(solution: Solution, label: str) -> None:
    try:
        refuse_assumed_limits(solution)
    except InputError as error:
        raise InputError(f"Row {label}: {error}") from None


def _with_actions(draft: Solution, checked: CheckedPlan, deadline: Deadline) -> Solution:
    solution = with_plan(draft, checked, Executor(1), deadline)
    assert solution.objective is not None
    lower = -INF if solution.lower_bound is None else solution.lower_bound
    if solution.objective - lower <= allowance(solution.objective, solution.options["gap"], solution.unavoidable_cost):
        return dataclasses.replace(solution, status="optimal")
    return dataclasses.replace(solution, cause=SHARED_LAYOUT)
