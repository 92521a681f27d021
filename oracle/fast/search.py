"""The fast method: C&CG on LPs for a first plan and bound, then local search beside a refined relaxation."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.column_generation import generate, settle
from softsplit.oracle.fast.local_search import LocalSearch
from softsplit.oracle.fast.refinement import Refiner
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.plan import CheckedPlan, Plan
from softsplit.oracle.problem import Problem
from softsplit.oracle.progress import Progress
from softsplit.oracle.solution import Solution
from softsplit.oracle.verification import Audit
from softsplit.oracle.warm_start import carry_couplers, carry_sections

#: The effort of a short round, which takes about a second.
_ROUND = 3e7


def solve_fast(problem: Problem, progress: Progress, executor: Executor, seed: int, start: Solution | None) -> None:
    """Work until the gap in `progress` is closed or its time is up."""
    deadline = progress.deadline
    section = problem.first_section()
    closed = np.zeros((len(problem.contingencies), problem.n_couplers), bool)
    topologies = [(section, closed)]
    if start is not None:
        topologies.insert(0, (carry_sections(start, problem), carry_couplers(start, problem)))
        if start.problem.grid == problem.grid and not any(Audit(start).check_base()):
            plan = Plan(start.require_plan().gen_mw, start.require_plan().setpoint_mw, topologies[0][0])
            progress.record("start", candidate=check_plan(problem, plan, 0.0, topologies[0][1], deadline))
    active: list[int] = []
    for sections, opened in topologies if problem.open_limit else topologies[:1]:
        for step in generate(problem, sections, deadline, opened=opened, keep_couplers=True, executor=executor):
            # A master with a fixed topology in it bounds the study only if there is no other topology.
            bound = -INF if problem.open_limit and step.active else step.bound
            progress.record("fixed topology", lower=bound, candidate=step.candidate, active=step.binding)
            active = step.binding
            if progress.closed:
                return
    if not problem.open_limit:
        return

    ideal: list[int] = []
    for step in generate(problem, None, deadline, active=active, executor=executor):
        progress.record("ideal substations", lower=step.bound, active=step.binding)
        ideal = step.binding
        if progress.closed:
            return
    # Without a plan yet, the search starts from one that fails every contingency.
    first = progress.best or CheckedPlan(
        Plan(np.zeros(0), np.zeros(0), section), 0.0, closed, np.full(len(closed), INF)
    )
    walkers = [LocalSearch(problem, first, [*active, *ideal], (seed, i)) for i in range(executor.workers)]
    refiner = Refiner(problem, ideal, progress.gap)

    executor.start()  # While the workers load, make a start here; small studies need no more.
    _record(progress, walkers[0].walk(_ROUND / 2, progress.goal, deadline, persist=False))
    if walkers[0].stuck and not progress.done:
        _record(progress, refiner.refine(_ROUND / 2, progress.lower, progress.best, deadline))
    _alternate(problem, progress, executor, walkers, refiner)


def _record(progress: Progress, result: LocalSearch | Refiner) -> None:
    if isinstance(result, Refiner):
        progress.record("refinement", lower=result.lower, candidate=result.best, active=result.substation_models)
    else:
        active = result.relevant if result.best.objective < progress.upper else []
        progress.record("local search", candidate=result.best, active=active)


def _alternate(
    problem: Problem, progress: Progress, executor: Executor, walkers: list[LocalSearch], refiner: Refiner
) -> None:
    """Run rounds of searching and refining. Their results are taken in a fixed order, so a run repeats.

    All workers search while that closes the gap quickly. Otherwise one refines, in about half of the rounds
    unless its bound is rising. A master that is cut short gets twice the effort next time.
    """
    deadline = progress.deadline
    searched = refined = 0.0
    master_effort, gaining = _ROUND, progress.best is not None
    while not (progress.done or refiner.exhausted):
        before, upper, lower = progress.best, progress.upper, progress.lower
        relevant = sorted({contingency for walker in walkers for contingency in walker.relevant})
        if before is not None:
            for walker in walkers:
                walker.adopt(before, relevant)
        refine = not gaining and refined <= searched
        effort, searchers = master_effort if refine else _ROUND, len(walkers) - refine
        jobs: list[Callable[[], LocalSearch | Refiner]] = []
        jobs += [partial(walker.walk, effort, progress.goal, deadline) for walker in walkers[:searchers]]
        jobs += [partial(refiner.refine, effort, lower, before, deadline)] * refine
        for i, result in enumerate(executor.map(operator.call, jobs, partial(_overdue, progress))):
            _record(progress, result)
            if progress.closed:
                return
            if isinstance(result, LocalSearch):
                walkers[i] = result
            else:
                refiner = result
        if before is not None:
            for walker in walkers[:searchers]:
                _combine(problem, progress, before, walker.best, relevant)

        width = min(upper, 2 * abs(progress.upper)) - lower
        gaining = progress.best is not None and upper - progress.upper > 0.15 * width
        searched += effort * searchers
        if refine:
            rising = progress.lower - lower > 0.05 * width
            refined = 0.0 if rising else refined + effort * (4 if refiner.cut_short else 1)
            master_effort *= 2 if refiner.cut_short else 1


def _overdue(progress: Progress) -> bool:
    """Workers stop at the deadline by themselves; give them a moment to hand in what they have."""
    deadline = progress.deadline
    return deadline.interrupted or deadline.elapsed > deadline.limit - deadline.reserve + 0.5


def _combine(problem: Problem, progress: Progress, before: CheckedPlan, other: CheckedPlan, active: list[int]) -> None:
    """Try the best plan with the substations that another search changed in the same round."""
    best = progress.best
    assert best is not None
    if progress.done or not best.objective < other.objective < before.objective:
        return
    changed = np.unique(problem.owner[other.plan.section != before.plan.section])
    theirs = np.setdiff1d(changed, problem.owner[best.plan.section != before.plan.section])
    if len(theirs):
        opened = best.opened.copy()
        opened[:, theirs] = other.opened[:, theirs]
        opened[opened.sum(axis=1) > problem.open_limit] = False
        section = np.where(np.isin(problem.owner, theirs), other.plan.section, best.plan.section)
        progress.record("local search", candidate=settle(problem, section, opened, active, progress.deadline))
