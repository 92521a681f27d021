"""The search for one layout that serves all rows, and its lower bound.

A pass solves each row alone, uses each of those layouts all day, crosses them substation by substation, rewires for
all rows at once, and tidies. Where the layouts are few, it solves them all. Each pass gives its stages more time.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.day.jobs import Jobs, Share
from softsplit.oracle.day.layouts import all_layouts, crossed, crossings, own_layout, tidyings, with_fewest_moves
from softsplit.oracle.day.pricing import (
    DayPlan,
    Priced,
    RowSolve,
    cheapest,
    dispatch_on,
    on_sections,
    price_exactly,
    price_quickly,
    solve_row,
)
from softsplit.oracle.day.rewiring import rewire
from softsplit.oracle.day.rows import Day
from softsplit.oracle.day.solution import OwnLayout
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import tolerated
from softsplit.oracle.model.progress import Iteration, allowance
from softsplit.oracle.search.rounds import topology_matters

#: In the first pass a stage gets so many seconds of one worker for each row, and in each later one so many times more.
_FIRST_SECONDS = 5.0
_GROWTH = 4
#: A row's bound starts from nothing in each pass, so it is solved again only with so many times as long.
_LEAST_GROWTH = 1.5
#: Under a time limit, the most that a stage takes of what is left: the rows alone, one that looks for better
#: layouts, one that works on layouts at hand, and the last tidying.
_ALONE_SHARE = 0.45
_SEARCH_SHARE = 0.5
_STAGE_SHARE = 0.15
_LAST_TIDYING_SHARE = 0.05
#: The rows are solved to this share of the gap, which leaves the rest for what one layout costs them.
_ROW_GAP_SHARE = 0.5
#: Rewiring ends after so many steps in a row that each close less than this share of the gap.
_PATIENCE = 24
_TELLING_SHARE = 0.02
#: Branches × contingencies from which a row's solve is worth waiting for the workers.
_WORTH_WORKERS = 5_000
#: A search aims a hair inside the gap, so that rounding cannot leave it just outside.
_INSIDE = 0.999

Job = Callable[[Deadline], Priced]


class DaySearch:
    """What is known of a day so far, and the stages that add to it.

    Args:
        day: The study.
        executor: Its workers.
        gap: The relative gap that counts as optimal.
        seed: For the random choices.
        report: Called with the search and its state after each job.

    Attributes:
        day: The study.
        best: The best day so far. Some rows may lack a plan.
        alone: Each row's own solve.
        is_finished: Whether it has ended by itself, and not for lack of time.
    """

    def __init__(
        self, day: Day, executor: Executor, gap: float, seed: int, report: Callable[["DaySearch", Iteration], None]
    ) -> None:
        self.day = day
        self.best = self._without_plans(day.problem.home_section)
        self.alone = [RowSolve()] * len(day)
        self.is_finished = False
        self._executor = executor
        self._gap = gap
        self._row_gap = gap * (_ROW_GAP_SHARE if day.has_choice and len(day) > 1 else 1)
        self._seed = seed
        self._report = report
        self._steps = itertools.count()
        self._alone_seconds = 0.0
        self._is_cut_short = False
        self._clock = Deadline()
        self._jobs = Jobs(executor, self._clock, is_large=False)
        self._all_layouts = all_layouts(day.problem) if day.has_choice else []
        # By layout: the row whose own it is, its best day, its lower bound, and whether it was priced to the end.
        self._owners: dict[bytes, int] = {}
        self._days: dict[bytes, DayPlan] = {}
        self._bounds: dict[bytes, float] = {}
        self._tried: set[bytes] = set()
        self._solved: set[bytes] = set()

    @property
    def lower(self) -> float:
        """A lower bound in $. An infinite one proves that no layout serves every row."""
        if any(own.lower == INF for own in self.alone):
            return INF
        by_layout = (self._bounds.get(layout.tobytes(), -INF) for layout in self._all_layouts)
        return max(sum(own.lower for own in self.alone), min(by_layout, default=-INF))

    @property
    def is_closed(self) -> bool:
        """Whether the best day is proven optimal, or the study infeasible."""
        return self.lower >= self._cutoff

    @property
    def own_layout(self) -> OwnLayout | None:
        """The best of the rows' own layouts, if any serves all rows."""
        best = self._best_own()
        if best is None or best.objective == INF:
            return None
        label = self.day.labels[self._owners[best.section.tobytes()]]
        return OwnLayout(label, best.objective, len(self._tried & self._owners.keys()), len(self._owners))

    @property
    def _cutoff(self) -> float:
        """A lower bound that would close the gap."""
        upper = self.best.objective
        return upper - _INSIDE * allowance(upper, self._gap, self.day.unavoidable_cost) if upper < INF else INF

    def offer(self, plan: DayPlan) -> None:
        """Take a day if it is better than the best, or row by row if it has the same layout."""
        key = plan.section.tobytes()
        if key in self._days:
            plan = self._days[key] = self._days[key].merged(plan)
        if np.array_equal(plan.section, self.best.section):
            self.best = self.best.merged(plan)
        elif plan.rank < self.best.rank:
            self.best = plan

    def run(self, deadline: Deadline, start: Ints | None = None) -> None:
        """Search until the gap is closed, nothing is left to try, or time is up. `start` is a layout to try too."""
        day = self.day
        problem = day.problem
        self._clock = Share(deadline)
        self._jobs = Jobs(
            self._executor, self._clock, problem.grid.n_branch * len(problem.contingencies) > _WORTH_WORKERS
        )
        searching = Share(deadline, deadline.remaining * (1 - _LAST_TIDYING_SHARE * day.has_choice))
        if topology_matters(problem) and self.best.objective == INF:
            self._with_switches_closed(searching)
        seconds = _FIRST_SECONDS * math.ceil(len(day) / self._jobs.width)
        while not (searching() or self.is_finished):
            self._is_cut_short = False
            is_solved_anew = self._solve_alone(searching, seconds)
            if self.lower == INF or not (day.has_choice or is_solved_anew):
                break
            if day.has_choice:
                # With no time for the rows' bounds, rewiring gets all that the others leave.
                self._choose_layout(searching, seconds, start, _SEARCH_SHARE if is_solved_anew else 1.0)
            has_more = self._is_cut_short or not all(own.is_finished for own in self.alone)
            self.is_finished = self.is_closed or not has_more
            seconds *= _GROWTH
        if day.has_choice and self.lower < INF:
            self._tidy(Share(deadline))

    def _choose_layout(self, searching: Deadline, seconds: float, start: Ints | None, rewiring_share: float) -> None:
        def stage(share: float = _STAGE_SHARE) -> Deadline:
            return Share(searching, min(seconds, share * searching.remaining))

        self._use_own_layouts(stage(_SEARCH_SHARE), start)
        self._solve_layouts(stage(), "solving the rows' own layouts", self._own_layouts_to_solve())
        self._cross(stage(_SEARCH_SHARE))
        if self.best.move_cost:
            self._tidy(stage())
        self._solve_layouts(stage(_SEARCH_SHARE), "solving every layout", self._layouts_to_solve(self._all_layouts))
        self._solve_layouts(stage(), "solving the best layout", self._layouts_to_solve([self.best.section]))
        before = self.best
        self._rewire(stage(rewiring_share))
        self._is_cut_short |= not np.array_equal(before.section, self.best.section)  # so that it is solved too

    # The rows by themselves

    def _with_switches_closed(self, stage: Deadline) -> None:
        """A first plan, so that there is one to keep within moments."""
        day = self.day
        section = day.problem.home_section
        jobs = (partial(dispatch_on, day.rows[row], section[day.places[row]], None) for row in range(len(day)))
        rows = list(self._without_plans(section).rows)
        for row, plan in enumerate(self._jobs.run(jobs, stage)):
            rows[row] = plan
            self.offer(DayPlan(section, tuple(rows), 0.0))
            self._record(f"closed switches, row {row + 1} of {len(day)}")

    def _solve_alone(self, searching: Deadline, seconds: float) -> bool:
        """Solve the rows that are not finished. False if time is too short to get further than before."""
        day = self.day
        rows = [row for row, own in enumerate(self.alone) if not own.is_finished]
        seconds = min(seconds, searching.remaining * (_ALONE_SHARE if day.has_choice else 1))
        if not day.has_choice and searching.remaining < seconds * (1 + _LEAST_GROWTH):
            seconds = searching.remaining  # what would be left is of no use to another pass
        if not rows:
            return True
        if seconds / len(rows) < _LEAST_GROWTH * self._alone_seconds:
            return False
        self._alone_seconds = seconds / len(rows)
        known = [cheapest(self.alone[row].best, None if day.has_choice else self.best.rows[row]) for row in rows]
        jobs = (
            partial(solve_row, day.alone(row), plan, self._row_gap, self._seed)
            for row, plan in zip(rows, known, strict=True)
        )
        results = self._jobs.run(jobs, Share(searching, seconds), len(rows))
        for done, (solved, row) in enumerate(zip(results, rows, strict=False), 1):
            self.alone[row] = solved._replace(lower=max(solved.lower, self.alone[row].lower))
            if not day.has_choice:
                self.offer(self._on_the_only_layout())
            self._record(f"each row alone, {done} of {len(rows)}")
        return True

    def _on_the_only_layout(self) -> DayPlan:
        """The rows' own plans, where their sections are fixed or bear on nothing."""
        section = self.day.problem.home_section
        pairs = zip(self.alone, self.day.places, strict=True)
        return DayPlan(
            section, tuple(own.best and on_sections(own.best, section[places]) for own, places in pairs), 0.0
        )

    # Their layouts, used all day

    def _own_layouts(self) -> Iterator[tuple[int, Ints]]:
        """Each row with its layout, first those that the best day serves worst."""

        def loss(row: int) -> float:
            own, planned = self.alone[row].best, self.best.rows[row]
            return INF if planned is None or own is None else planned.objective - own.objective

        for row in sorted(range(len(self.day)), key=loss, reverse=True):
            if (own := self.alone[row].best) is not None:
                yield row, own_layout(self.day, row, own)

    def _best_own(self) -> DayPlan | None:
        return min((self._days[key] for key in self._owners), key=lambda plan: plan.rank, default=None)

    def _own_ceiling(self) -> float:
        return INF if (best := self._best_own()) is None else best.objective

    def _use_own_layouts(self, stage: Deadline, start: Ints | None) -> None:
        layouts = {} if start is None else {start.tobytes(): start}
        for row, layout in self._own_layouts():
            key = layout.tobytes()
            layouts[key] = layout
            if key not in self._owners:  # any earlier trial gave it up at the best day's cost, which is too soon here
                self._owners[key] = row
                self._days[key] = self._without_plans(layout)
                self._tried.discard(key)
                self._solved.discard(key)
            self.offer(self._with_own_plan(row, layout))
        self.offer(self.best)  # its layout may be one of theirs
        untried = [layout for key, layout in layouts.items() if key not in self._tried]
        for priced in self._run(
            stage, "the rows' own layouts", (self._quick(each, self._own_ceiling()) for each in untried)
        ):
            if priced.is_finished:
                self._tried.add(priced.plan.section.tobytes())

    def _with_own_plan(self, row: int, layout: Ints) -> DayPlan:
        """A day that has only this row's own plan. Tidying and mirroring its layout have changed none of its costs."""
        own = self.alone[row].best
        plan = own and on_sections(own, layout[self.day.places[row]])
        rows = tuple(plan if other == row else None for other in range(len(self.day)))
        return dataclasses.replace(self._without_plans(layout), rows=rows)

    def _own_layouts_to_solve(self) -> Iterator[Job]:
        """Also once the gap is closed, as a quick price may overstate what they cost."""
        for key in sorted(self._owners.keys() - self._solved, key=lambda key: (self._days[key].rank, key)):
            yield self._exact(self._days[key], self._own_ceiling())

    # Other layouts

    def _cross(self, stage: Deadline) -> None:
        """Take substations from the rows' own layouts, until none of those pays."""
        problem = self.day.problem

        def jobs() -> Iterator[Job]:
            for _, layout in self._own_layouts():
                for substations in crossings(problem, self.best.section, layout):
                    section = crossed(problem, self.best.section, layout, substations)
                    if not self.is_closed and section.tobytes() not in self._tried:
                        yield self._quick(section, self.best.objective)

        before = None
        while before is not self.best.section:
            before = self.best.section
            for priced in self._run(stage, "crossing layouts", jobs()):
                if priced.is_finished:
                    self._tried.add(priced.plan.section.tobytes())

    def _rewire(self, stage: Deadline) -> None:
        n_fruitless = 0

        def jobs() -> Iterator[Job]:
            while n_fruitless < _PATIENCE and not self.is_closed:
                yield partial(rewire, self.day, tuple(self.alone), self.best, (self._seed, next(self._steps)))

        before = self.best.objective
        for _ in self._run(stage, "rewiring", jobs()):
            upper = self.best.objective
            is_telling = upper < before and before - upper >= _TELLING_SHARE * (upper - max(self.lower, -abs(upper)))
            n_fruitless = 0 if is_telling else n_fruitless + 1
            before = upper

    def _layouts_to_solve(self, layouts: list[Ints]) -> Iterator[Job]:
        for layout in layouts:
            key = layout.tobytes()
            if not (self.is_closed or key in self._solved or self._bounds.get(key, -INF) >= self._cutoff):
                is_best = np.array_equal(layout, self.best.section)
                yield self._exact(self.best if is_best else self._without_plans(layout), self._cutoff)

    def _solve_layouts(self, stage: Deadline, name: str, jobs: Iterator[Job]) -> None:
        for priced in self._run(stage, name, jobs):
            self._is_cut_short |= not priced.is_finished
            if priced.is_finished:
                self._solved.add(priced.plan.section.tobytes())

    def _tidy(self, stage: Deadline) -> None:
        """Put back what does not pay for its moves. A layout with fewer moves may be dearer by rounding."""
        problem = self.day.problem
        ceiling = tolerated(self.best.objective)
        if ceiling == INF:
            return
        if self.is_closed:
            ceiling = min(ceiling, self.best.objective + self.lower - self._cutoff)
        mirrored = with_fewest_moves(problem, self.best.section)
        pairs = zip(self.best.rows, self.day.places, strict=True)
        rows = tuple(plan and on_sections(plan, mirrored[places]) for plan, places in pairs)
        self.best = DayPlan(mirrored, rows, problem.move_cost(mirrored))

        def moves(plan: DayPlan) -> Bools:
            return problem.moved(plan.section)

        def jobs(trials: list[Bools]) -> Iterator[Job]:
            for elements in trials:
                if (elements & moves(self.best)).any():
                    yield self._quick(np.where(elements, problem.home_section, self.best.section), ceiling)

        has_lost_one = True
        while has_lost_one and not stage():
            has_lost_one = False
            for priced in self._jobs.run(jobs(list(tidyings(problem, self.best.section))), stage):
                ceiling = min(ceiling, tolerated(self.best.objective))
                if priced.plan.objective <= ceiling:
                    if (moves(priced.plan) <= moves(self.best)).all():
                        self.best = priced.plan
                    else:  # another job of its wave has changed the layout, so it is tried again
                        has_lost_one = True
                self._record("tidying")

    # Jobs

    def _quick(self, section: Ints, ceiling: float) -> Job:
        return partial(price_quickly, self.day, tuple(self.alone), self.best, section, ceiling)

    def _exact(self, known: DayPlan, ceiling: float) -> Job:
        return partial(price_exactly, self.day, tuple(self.alone), known, ceiling, self._row_gap, self._seed)

    def _run(self, stage: Deadline, name: str, jobs: Iterator[Job]) -> Iterator[Priced]:
        """Run jobs, and take in each one's day and bound."""
        for priced in self._jobs.run(jobs, stage):
            self.offer(priced.plan)
            if priced.lower > self._bounds.get(key := priced.plan.section.tobytes(), -INF):
                self._bounds[key] = priced.lower
            yield priced
            self._record(name)
        self._is_cut_short |= stage()

    def _without_plans(self, section: Ints) -> DayPlan:
        return DayPlan(section, (None,) * len(self.day), self.day.problem.move_cost(section))

    def _record(self, stage: str) -> None:
        upper = self.best.objective
        least, most = (float(bound) if abs(bound) < INF else None for bound in (min(self.lower, upper), upper))
        n_active = len({contingency for own in self.alone for contingency in own.umbrella})
        self._report(self, Iteration(self._clock.elapsed, stage, least, most, n_active))
