"""What the searches under both objectives share: their start, and rounds of searching beside refining."""

import operator
from functools import partial
from typing import Protocol

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.column_generation import ROUND_EFFORT, settle
from softsplit.oracle.fast.refinement import Refiner
from softsplit.oracle.fast.warm_start import carry_shifts
from softsplit.oracle.lp.first_stage import FirstStage
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress
from softsplit.oracle.model.solution import Solution

#: What a walk gets before the workers start: about a tenth of a second, but always one whole step.
_FIRST_EFFORT = ROUND_EFFORT / 10
#: All workers search while a round of that closes this share of the gap.
_GAINING_SHARE = 0.15
#: Refining goes on without a pause while a round of it closes this share.
_RISING_SHARE = 0.05
#: A refinement that is cut short counts this many times its effort, so that searching gets most of the time.
_CUT_SHORT_WEIGHT = 3
#: Workers stop at the deadline by themselves, and get so long to hand in what they have.
_HAND_IN_SECONDS = 0.5


class Search(Protocol):
    """What `alternate` needs of one worker's search for plans. `PlanSearch` says what each member does."""

    best: CheckedPlan

    @property
    def relevant(self) -> list[int]: ...

    def adopt(self, candidate: CheckedPlan) -> None: ...

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Search": ...


def topology_matters(problem: Problem) -> bool:
    """Whether switches or sections can change the cost of a contingency."""
    return problem.open_limit > 0 or (problem.has_busbar_faults and problem.fixed_section is None)


def take_up(start: Solution, section: Ints, opened: Bools, problem: Problem, progress: Progress) -> None:
    """Check an earlier plan as it is, if its dispatch holds in this study's intact grid."""
    earlier = start.require_plan()
    plan = Plan(earlier.gen_mw, earlier.setpoint_mw, section, shift_deg=carry_shifts(start.problem, earlier, problem))
    if start.problem.grid == problem.grid and FirstStage(problem).allows(plan):
        progress.record("start", candidate=check_plan(problem, plan, 0.0, opened, progress.deadline))


def record(progress: Progress, result: Search | Refiner) -> None:
    """Take in what a search or a refiner has found."""
    if isinstance(result, Refiner):
        progress.record("refinement", lower=result.lower, candidate=result.best, active=result.substation_models)
    else:
        active = result.relevant if result.best.objective < progress.upper else []
        progress.record("local search", candidate=result.best, active=active)


def begin_here_and_alternate(
    problem: Problem, progress: Progress, executor: Executor, walkers: list[Search], refiner: Refiner
) -> None:
    """A short walk and a round of refining in this process, which end many studies. Only then do workers start."""
    progress.record("local search", candidate=walkers[0].walk(_FIRST_EFFORT, progress.goal, progress.deadline).best)
    if not progress.done:
        refiner.refine(ROUND_EFFORT, progress.lower, progress.best, progress.deadline)
        active = () if problem.security.is_summed else refiner.substation_models
        progress.record("refinement", lower=refiner.lower, candidate=refiner.best, active=active)
    if not progress.done:
        executor.start(type(walkers[0]).__module__)
        alternate(problem, progress, executor, walkers, refiner)


def alternate(
    problem: Problem, progress: Progress, executor: Executor, searches: list[Search], refiner: Refiner
) -> None:
    """Run rounds of searching and refining. Their results are taken in a fixed order, so a run repeats.

    All workers search while that closes the gap quickly. Otherwise one refines while the others search, and
    gets less of the time if its bound is not rising.
    """
    searched = 0.0
    refined = 0.0
    gaining = progress.best is not None
    while not (progress.done or refiner.exhausted):
        upper = progress.upper
        lower = progress.lower
        refine = not gaining and refined <= searched
        effort = refiner.effort_wanted if refine else ROUND_EFFORT
        n_searching = len(searches) - refine
        job = partial(refiner.refine, effort, lower, progress.best, progress.deadline)
        refining = executor.begin(job, partial(_overdue, progress)) if refine else iter(())
        for _ in range(round(effort / ROUND_EFFORT) if n_searching else 0):
            if not progress.done:
                _search_one_round(problem, progress, executor, searches, n_searching)
        if progress.closed:
            return
        for refiner in refining:
            record(progress, refiner)

        gap = min(upper, 2 * abs(progress.upper)) - lower  # before the round, and finite once there is a plan
        gaining = progress.best is not None and upper - progress.upper > _GAINING_SHARE * gap
        searched += effort * n_searching
        if refine and progress.lower - lower > _RISING_SHARE * gap:
            refined = 0.0
        elif refine:
            refined += effort * (_CUT_SHORT_WEIGHT if refiner.cut_short else 1)


def _search_one_round(
    problem: Problem, progress: Progress, executor: Executor, searches: list[Search], count: int
) -> None:
    """Let the first few searches go on from the best plan, and put what they send back in their places."""
    before = progress.best
    relevant = sorted({contingency for search in searches for contingency in search.relevant})
    if before is not None:
        for search in searches:
            search.adopt(before)
    jobs = [partial(search.walk, ROUND_EFFORT, progress.goal, progress.deadline) for search in searches[:count]]
    for i, search in enumerate(executor.map(operator.call, jobs, partial(_overdue, progress))):
        searches[i] = search
        record(progress, search)
        if progress.closed:
            return
    if before is not None and not problem.security.is_summed:
        for search in searches[:count]:
            _combine(problem, progress, before, search.best, relevant)


def _overdue(progress: Progress) -> bool:
    deadline = progress.deadline
    return deadline.interrupted or deadline.elapsed > deadline.limit - deadline.reserve + _HAND_IN_SECONDS


def _combine(problem: Problem, progress: Progress, before: CheckedPlan, other: CheckedPlan, active: list[int]) -> None:
    """Try the best plan with the substations that another search changed in the same round."""
    best = progress.best
    assert best is not None
    if progress.done or not best.objective < other.objective < before.objective:
        return
    changed_by_other = problem.owner[other.plan.section != before.plan.section]
    changed_by_best = problem.owner[best.plan.section != before.plan.section]
    theirs = np.setdiff1d(changed_by_other, changed_by_best)
    if len(theirs):
        opened = best.opened.copy()
        opened[:, theirs] = other.opened[:, theirs]
        opened[opened.sum(axis=1) > problem.open_limit] = False
        section = np.where(np.isin(problem.owner, theirs), other.plan.section, best.plan.section)
        progress.record("local search", candidate=settle(problem, section, opened, active, progress.deadline))
