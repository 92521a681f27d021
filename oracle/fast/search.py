"""The fast method: C&CG on LPs for a first plan and bound, then local search beside a refined relaxation."""

import operator
from functools import partial
from typing import Protocol

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.column_generation import ROUND_EFFORT, generate, settle
from softsplit.oracle.fast.refinement import Refiner
from softsplit.oracle.fast.tidying import with_fewer_splits
from softsplit.oracle.fast.turns import PlanSearch
from softsplit.oracle.fast.warm_start import carry_couplers, carry_sections
from softsplit.oracle.lp.first_stage import FirstStage
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress
from softsplit.oracle.model.solution import Solution

#: All workers search while a round of that closes this share of the gap.
_GAINING_SHARE = 0.15
#: Refining goes on without a pause while a round of it closes this share.
_RISING_SHARE = 0.05
#: A refinement that is cut short counts this many times its effort, so that searching gets most of the time.
_CUT_SHORT_WEIGHT = 3
# Starting the workers takes about a round, and meanwhile slows this process.
_EFFORT_BEFORE_WORKERS = ROUND_EFFORT / 2
_EFFORT_WHILE_WORKERS_LOAD = ROUND_EFFORT / 2
#: Workers stop at the deadline by themselves, and get so long to hand in what they have.
_HAND_IN_SECONDS = 0.5


class Search(Protocol):
    """What `alternate` needs of one worker's search for plans. `PlanSearch` says what each member does."""

    best: CheckedPlan

    @property
    def relevant(self) -> list[int]: ...

    def adopt(self, candidate: CheckedPlan) -> None: ...

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Search": ...


def solve_fast(problem: Problem, progress: Progress, executor: Executor, seed: int, start: Solution | None) -> None:
    """Work until the gap in `progress` is closed or its time is up."""
    closed = np.zeros((len(problem.contingencies), problem.n_couplers), bool)
    topologies = [(problem.first_section(), closed)]
    if start is not None:
        topologies.insert(0, (carry_sections(start, problem), carry_couplers(start, problem)))
        take_up(start, *topologies[0], problem, progress)
    active: list[int] = []
    for section, opened in topologies if topology_matters(problem) or problem.move_price else topologies[:1]:
        active = _dispatch_on(section, opened, problem, progress, executor)
        if progress.closed:
            return
    if not problem.open_limit:
        if topology_matters(problem):
            _choose_sections(active, problem, progress)
        return
    ideal = _bound_with_ideal_substations(active, problem, progress, executor)
    if progress.closed:
        return

    # Without a plan yet, the search starts from one that fails every contingency.
    no_plan = Plan(np.zeros(0), np.zeros(0), problem.first_section())
    first = progress.best or CheckedPlan(no_plan, 0.0, closed, np.full(len(closed), INF))
    searches = [PlanSearch(problem, first, [*active, *ideal], (seed, i)) for i in range(executor.workers)]
    refiner = Refiner(problem, ideal, progress.gap)

    # Small studies end here, before any worker is started or while the workers load.
    _search_here(searches[0], _EFFORT_BEFORE_WORKERS, progress)
    if not progress.done:
        executor.start(__name__)
        _search_here(searches[0], _EFFORT_WHILE_WORKERS_LOAD, progress)
    if searches[0].stuck and not progress.done:
        _record(progress, refiner.refine(ROUND_EFFORT / 2, progress.lower, progress.best, progress.deadline))
    alternate(problem, progress, executor, [*searches], refiner)
    if progress.best is not None and progress.best is not first:
        progress.exchange(with_fewer_splits(problem, progress.best, progress.deadline))


def topology_matters(problem: Problem) -> bool:
    """Whether couplers or sections can change the cost of a contingency."""
    return problem.open_limit > 0 or (problem.has_busbar_faults and problem.fixed_section is None)


def _choose_sections(active: list[int], problem: Problem, progress: Progress) -> None:
    """With every coupler closed, sections bear on bus-bar faults alone, and the refined masters choose them."""
    refiner = Refiner(problem, active, progress.gap)
    while not (progress.done or refiner.exhausted):
        _record(progress, refiner.refine(refiner.effort_wanted, progress.lower, progress.best, progress.deadline))


def _search_here(search: PlanSearch, effort: float, progress: Progress) -> None:
    _record(progress, search.walk(effort, progress.goal, progress.deadline, persist=False))


def take_up(start: Solution, section: Ints, opened: Bools, problem: Problem, progress: Progress) -> None:
    """Check an earlier plan as it is, if its dispatch holds in this study's intact grid."""
    earlier = start.require_plan()
    if start.problem.grid == problem.grid and FirstStage(problem).allows(earlier):
        plan = Plan(earlier.gen_mw, earlier.setpoint_mw, section)
        progress.record("start", candidate=check_plan(problem, plan, 0.0, opened, progress.deadline))


def _dispatch_on(section: Ints, opened: Bools, problem: Problem, progress: Progress, executor: Executor) -> list[int]:
    """Find the best dispatch on a fixed topology, and return the contingencies that bind it."""
    binding: list[int] = []
    for step in generate(problem, section, progress.deadline, opened=opened, keep_couplers=True, executor=executor):
        # A master with a fixed topology in it bounds the study only if no other could do better, and without its moves.
        bound = -INF if topology_matters(problem) and step.active else step.bound - problem.move_cost(section)
        binding = step.binding
        progress.record("fixed topology", lower=bound, candidate=step.candidate, active=binding)
        if progress.closed:
            break
    return binding


def _bound_with_ideal_substations(
    active: list[int], problem: Problem, progress: Progress, executor: Executor
) -> list[int]:
    """Raise the lower bound to that of ideal substations, and return the contingencies that bind it."""
    binding: list[int] = []
    for step in generate(problem, None, progress.deadline, active=active, executor=executor):
        binding = step.binding
        if step.candidate is None:  # the check that follows each bound has nothing to add
            progress.record("ideal substations", lower=step.bound, active=binding)
        if progress.closed:
            break
    return binding


def _record(progress: Progress, result: Search | Refiner) -> None:
    if isinstance(result, Refiner):
        progress.record("refinement", lower=result.lower, candidate=result.best, active=result.substation_models)
    else:
        active = result.relevant if result.best.objective < progress.upper else []
        progress.record("local search", candidate=result.best, active=active)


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
            _record(progress, refiner)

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
        _record(progress, search)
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
