"""What a row costs alone, and what a day costs on a given layout. Each function here can run on a worker."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import priced
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.day.jobs import Share
from softsplit.oracle.day.rows import Day
from softsplit.oracle.fast.busbar_faults import faults_at
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress, allowance
from softsplit.oracle.network.unavoidable import unavoidable_cost
from softsplit.oracle.search.dispatching import settle
from softsplit.oracle.search.summed import solve_summed
from softsplit.oracle.search.worst import solve_fast

#: LPs for the switches of one contingency. A quick price needs good ones, not a proof.
_MAX_SOLVES = 30
#: A row within this share of what it would cost alone has nothing to gain from another layout.
_CONTENT_SHARE = 1e-4
#: A solve that ends within this share of its time, with its gap open, has met the limit of the solver's precision.
_EARLY_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class DayPlan:
    """A layout, and a checked plan on it for each row.

    Attributes:
        section: For each of the day's elements, 0 or 1.
        rows: Each without a move cost. None where no plan is known.
        move_cost: In $.
    """

    section: Ints
    rows: tuple[CheckedPlan | None, ...]
    move_cost: float

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: first the rows without a plan, then the cost of the rest."""
        costs = [row.objective for row in self.rows if row is not None]
        return len(self.rows) - len(costs), self.move_cost + sum(costs)

    @property
    def objective(self) -> float:
        """In $; infinite unless every row has a plan."""
        n_unserved, cost = self.rank
        return INF if n_unserved else cost

    def merged(self, other: "DayPlan") -> "DayPlan":
        """The cheaper plan of each row, of two days on the same layout."""
        return dataclasses.replace(self, rows=tuple(map(cheapest, self.rows, other.rows)))


class RowSolve(NamedTuple):
    """What a solve of one row has established.

    Attributes:
        best: Its cheapest plan, if it has found any.
        lower: A lower bound in $. An infinite one proves the row infeasible.
        umbrella: The contingencies behind that bound.
        is_finished: Whether more time would change nothing.
    """

    best: CheckedPlan | None = None
    lower: float = -INF
    umbrella: Sequence[int] = ()
    is_finished: bool = False


class Priced(NamedTuple):
    """What is known of one layout.

    Attributes:
        plan: Its day. Rows lack a plan also if it was given up, as too dear or for lack of time.
        lower: In $. No day on it costs less.
        is_finished: Whether more time would change nothing.
    """

    plan: DayPlan
    lower: float
    is_finished: bool


def cheapest(*plans: CheckedPlan | None) -> CheckedPlan | None:
    """The cheapest of some plans that survives every contingency. Of equals, the first."""
    holding = [plan for plan in plans if plan is not None and plan.objective < INF]
    return min(holding, key=lambda plan: plan.objective, default=None)


def on_sections(checked: CheckedPlan, section: Ints) -> CheckedPlan:
    """A plan on other sections, without a move cost. Its costs still hold if it relies on none that change."""
    return dataclasses.replace(checked, plan=dataclasses.replace(checked.plan, section=section), move_cost=0.0)


def relied_on(problem: Problem, checked: CheckedPlan) -> Bools:
    """The substations whose sections bear on a plan's costs: those that it splits, and those that can fail."""
    can_fail = np.array([bool(faults_at(problem, i)) for i in range(problem.n_couplers)], bool)
    return np.asarray(checked.opened[:, : problem.n_couplers].any(axis=0) | can_fail)


def solve_row(problem: Problem, known: CheckedPlan | None, gap: float, seed: int, deadline: Deadline) -> RowSolve:
    """Method `fast` on one row, without its final actions. The result is no dearer than `known`."""
    progress = Progress(gap, deadline, unavoidable=unavoidable_cost(problem))
    progress.best = known and dataclasses.replace(known, move_cost=problem.move_cost(known.plan.section))
    try:
        (solve_summed if problem.security.is_summed else solve_fast)(problem, progress, Executor(1), seed, None)
    except SolverError:
        if progress.best is None:
            raise
    if progress.lower == INF and progress.best is not None:
        raise SolverError("The solver calls a row infeasible, but a checked plan exists.")
    has_given_up = not deadline() and deadline.elapsed < _EARLY_SHARE * deadline.limit
    return RowSolve(progress.best, progress.lower, progress.umbrella, progress.closed or has_given_up)


def dispatch_on(problem: Problem, section: Ints, opened: Bools | None, deadline: Deadline) -> CheckedPlan | None:
    """The best dispatch on given sections and switches, which by default are all closed."""
    if opened is None:
        opened = np.zeros((len(problem.contingencies), problem.n_switches), bool)
    try:
        return cheapest(settle(problem, section, opened, (), Share(deadline))[0])
    except SolverError:  # one trial less, and the row's own solve reports a failure that lasts
        return None


def price_quickly(
    day: Day,
    alone: Sequence[RowSolve],
    near: DayPlan,
    section: Ints,
    ceiling: float,
    deadline: Deadline,
    opened: Sequence[Bools] | None = None,
) -> Priced:
    """A good day on a layout, from the dispatches of a day on another, and of each row alone.

    Args:
        day: The study.
        alone: Each row's own solve.
        near: A day to start from.
        section: The layout.
        ceiling: It is given up once it looks dearer than so many $.
        deadline: When to stop.
        opened: For each row, switches to try too.
    """
    move_cost = day.problem.move_cost(section)
    expected = _less_moves(day, section, [-INF if own.best is None else own.best.objective for own in alone])
    expected = np.minimum(expected, [INF if row is None else row.objective for row in near.rows])
    changed = np.isin(np.arange(day.problem.n_couplers), day.problem.owner[section != near.section])
    rows: list[CheckedPlan | None] = [None] * len(day)
    for row in _most_affected_first(near, alone, changed):
        if deadline() or move_cost + expected.sum() > ceiling:
            break
        problem = day.rows[row]
        sides = section[day.places[row]]
        present = near.rows[row]
        best = None
        if present is not None and not (relied_on(problem, present) & changed).any():
            best = on_sections(present, sides)
        if opened is not None and not is_content(problem, best, expected[row]):
            best = cheapest(best, dispatch_on(problem, sides, opened[row], deadline))
        for start in (present, alone[row].best):
            if start is not None and not is_content(problem, best, _alone_cost(day, alone, row, section)):
                best = cheapest(best, _operate(problem, sides, start, deadline))
        rows[row] = best
        if best is not None or ceiling < INF:
            expected[row] = INF if best is None else best.objective
    return Priced(DayPlan(section, tuple(rows), move_cost), -INF, not deadline())


def price_exactly(
    day: Day, alone: Sequence[RowSolve], known: DayPlan, ceiling: float, gap: float, seed: int, deadline: Deadline
) -> Priced:
    """Solve each row on the layout of `known`, until the day's lower bound there reaches `ceiling`."""
    section = known.section
    lower = _less_moves(day, section, [own.lower for own in alone])
    rows = list(known.rows)
    # A row without a plan yet, or far above its bound, is the likeliest to rule the layout out.
    doubt = [INF if plan is None else plan.objective - bound for plan, bound in zip(rows, lower, strict=True)]
    is_finished = True
    for done, row in enumerate(np.argsort(-np.array(doubt), kind="stable").tolist()):
        plan = rows[row]
        if plan is not None and doubt[row] <= allowance(plan.objective, gap, unavoidable_cost(day.rows[row])):
            continue
        if (lower == INF).any() or known.move_cost + lower.sum() >= ceiling:
            break
        share = Share(deadline, deadline.remaining / (len(day) - done))
        solved = RowSolve(plan) if share() else solve_row(day.on_layout(row, section), plan, gap, seed, share)
        rows[row] = solved.best
        lower[row] = max(lower[row], solved.lower)
        is_finished &= solved.is_finished
    bound = INF if (lower == INF).any() else known.move_cost + float(lower.sum())
    return Priced(dataclasses.replace(known, rows=tuple(rows)), bound, is_finished or bound >= ceiling)


def is_content(problem: Problem, plan: CheckedPlan | None, least: float) -> bool:
    """Whether a row's plan costs hardly more than the least that can be hoped for."""
    if plan is None:
        return False
    return plan.objective - least <= allowance(plan.objective, _CONTENT_SHARE, unavoidable_cost(problem))


def _alone_cost(day: Day, alone: Sequence[RowSolve], row: int, section: Ints) -> float:
    best = alone[row].best
    return -INF if best is None else best.objective - _move_share(day, row, section)


def _move_share(day: Day, row: int, section: Ints) -> float:
    return day.move_share * int(day.problem.moved(section)[day.places[row]].sum())


def _less_moves(day: Day, section: Ints, costs: Sequence[float]) -> Floats:
    """From what each row costs at least with its share of the moves, what it costs at least on this layout."""
    return np.array([cost - _move_share(day, row, section) for row, cost in enumerate(costs)])


def _most_affected_first(near: DayPlan, alone: Sequence[RowSolve], changed: Bools) -> list[int]:
    """The rows by how often they split the changed substations, so that a poor layout is given up early."""

    def uses(row: int) -> int:
        plans = (near.rows[row], alone[row].best)
        return sum(int(plan.opened[:, np.flatnonzero(changed)].sum()) for plan in plans if plan is not None)

    return sorted(range(len(alone)), key=uses, reverse=True)


def _operate(problem: Problem, section: Ints, start: CheckedPlan, deadline: Deadline) -> CheckedPlan | None:
    """The best switches for a plan's dispatch on other sections, and then the best dispatch for those switches."""
    plan = dataclasses.replace(start.plan, section=section)
    lp = lp_of_plan(problem, plan)
    enough = 0.0 if problem.security.is_summed else tolerated(start.security_cost)
    opened = start.opened.copy()
    costs = np.zeros(len(opened))
    for contingency, outage in enumerate(problem.contingencies):
        if deadline():
            return None
        hints = [start.opened[contingency]]
        choice = best_couplers(lp, outage, hints=hints, enough=enough, fewest=False, max_solves=_MAX_SOLVES)
        opened[contingency], costs[contingency] = choice.opened, choice.cost
    as_it_was = priced(problem, plan, opened, costs)
    return cheapest(as_it_was, dispatch_on(problem, section, opened, deadline))
