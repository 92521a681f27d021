"""The fast method: C&CG on LPs for a first plan and bound, then local search beside a refined relaxation."""

import operator
import os
from collections.abc import Callable
from functools import partial

import numpy as np

from softsplit.oracle.check import Candidate
from softsplit.oracle.executor import Executor
from softsplit.oracle.generation import generate, settle
from softsplit.oracle.linear import INF, SolverError
from softsplit.oracle.local_search import Walker
from softsplit.oracle.plan import Plan
from softsplit.oracle.problem import Problem
from softsplit.oracle.progress import Progress, allowance
from softsplit.oracle.refinement import Refiner

#: The effort of a short round, which is about a second on a grid of 50 buses.
_ROUND = float(os.environ.get("R", 3e7))


def solve_fast(problem: Problem, progress: Progress, executor: Executor, seed: int, start: Candidate | None) -> None:
    """Work until the gap in `progress` is closed or its time is up. `start` lends sections and couplers."""
    deadline, switching = progress.deadline, problem.open_limit > 0
    section = np.zeros(len(problem.elements), np.int64) if start is None else start.plan.section
    opened = np.zeros((len(problem.contingencies), problem.n_couplers), bool) if start is None else start.opened
    active: list[int] = []
    for step in generate(problem, section, deadline, opened=opened, executor=executor):
        # With a fixed topology in it, a master bounds the study only if there is no other topology.
        bound = step.bound if not (switching and step.active) else -INF
        progress.record("fixed topology", lower=bound, candidate=step.candidate, active=step.binding)
        active = step.binding
        if progress.closed:
            return
    if not switching:
        return

    ideal: list[int] = []
    for step in generate(problem, None, deadline, active=active, executor=executor):
        progress.record("ideal substations", lower=step.bound, active=step.binding)
        ideal = step.binding
        if progress.closed:
            return
    # Without a plan yet, the search starts from one that fails every contingency.
    nothing = Candidate(Plan(np.zeros(0), np.zeros(0), section), 0.0, opened, np.full(len(opened), INF))
    walkers = [Walker(problem, progress.best or nothing, [*active, *ideal], (seed, i)) for i in range(executor.workers)]
    _alternate(problem, progress, executor, walkers, Refiner(problem, ideal, progress.lower, progress.gap))


def _alternate(problem: Problem, progress: Progress, executor: Executor, walkers: list[Walker], refiner: Refiner) -> None:
    """Run rounds of searching and refining. Their results are taken in a fixed order, so a run repeats."""
    deadline = progress.deadline
    executor.start()
    searched, refined = 0.0, 0.0  # effort since the last real gain, of each kind
    master_effort, gained = _ROUND, True
    first = True
    while not progress.done:
        if refiner.exhausted:
            raise SolverError("The solver's precision does not reach the gap asked for. Ask for a wider one.")
        upper, lower = progress.upper, progress.lower
        refine = not first and (not gained or progress.best is None) and refined <= searched
        effort = master_effort if refine else _ROUND
        goal = progress.lower + 0.999 * allowance(progress.lower, progress.gap)
        count = 1 if first else len(walkers) - refine
        jobs: list[Callable[[], Walker | Refiner]] = [partial(w.walk, effort / (2 if first else 1), goal, deadline) for w in walkers[:count]]
        if refine:
            refiner.best, refiner.lower = progress.best, progress.lower
            jobs.append(partial(refiner.refine, effort, deadline))
        # The first round runs here, while the workers load.
        results = map(operator.call, jobs) if first else executor.map(operator.call, jobs, partial(_overdue, progress))
        before = progress.best
        for i, result in enumerate(results):
            if isinstance(result, Walker):
                walkers[i] = result
                progress.record("local search", candidate=result.best, active=result.idle if result.best.objective < progress.upper else ())
            else:
                refiner = result
                progress.record("refinement", lower=result.lower, candidate=result.best, active=result.treatment)
            if progress.closed:
                return
        relevant = sorted({contingency for walker in walkers for contingency, age in walker.idle.items() if age < 2})
        if before is not None and progress.best is not None:
            for walker in walkers[:count]:
                _combine(problem, progress, before, walker.best, relevant)
        for walker in walkers if progress.best else ():
            walker.adopt(progress.best, relevant)

        width = min(upper, progress.upper * 2) - lower
        gained = upper - progress.upper > 0.15 * width if upper < INF else progress.best is not None
        searched += effort * count
        if refine:
            refined = 0.0 if progress.lower - lower > 0.05 * width else refined + effort * (2 if refiner.cut_short else 0.5)
            master_effort *= 2 if refiner.cut_short else 1
        first = False


def _overdue(progress: Progress) -> bool:
    """Workers stop at the deadline by themselves; give them a moment to hand in what they have."""
    deadline = progress.deadline
    return deadline.interrupted or deadline.elapsed > deadline.limit - deadline.reserve + 0.5


def _combine(problem: Problem, progress: Progress, before: Candidate, other: Candidate, active: list[int]) -> None:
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
