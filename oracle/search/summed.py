"""The fast method under `sum`: cuts for a first plan and bound, then rewiring beside a refined relaxation."""

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.executor import Executor
from softsplit.oracle.fast.warm_start import carry_couplers, carry_sections
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.search.bounding import SummedRefiner
from softsplit.oracle.search.dispatching import Pass, dispatch_by_cuts
from softsplit.oracle.search.rounds import begin_here_and_alternate, take_up, topology_matters
from softsplit.oracle.search.walking import Walker


def solve_summed(problem: Problem, progress: Progress, executor: Executor, seed: int, start: Solution | None) -> None:
    """Work until the gap in `progress` is closed or its time is up."""
    closed = np.zeros((len(problem.contingencies), problem.n_switches), bool)
    has_choice = topology_matters(problem)
    if start is not None:
        topology = (carry_sections(start, problem), carry_couplers(start, problem))
        take_up(start, *topology, problem, progress)
        if has_choice:
            _dispatch_on(*topology, problem, progress, is_all=False)
    _dispatch_on(problem.first_section(), closed, problem, progress, is_all=not has_choice)
    if progress.done or not has_choice:
        return
    ideal = _bound_with_ideal_substations(closed, problem, progress)
    if progress.done or ideal.candidate is None:
        return

    ideal_plan = ideal.candidate.plan
    best = progress.best or CheckedPlan(ideal_plan, 0.0, closed, np.full(len(closed), INF))
    walkers = [Walker(problem, best, ideal.candidate, (seed, i)) for i in range(executor.workers)]
    begin_here_and_alternate(problem, progress, executor, [*walkers], SummedRefiner(problem, ideal.cuts, progress.gap))


def _dispatch_on(section: Ints, opened: Bools, problem: Problem, progress: Progress, is_all: bool) -> None:
    """Find the best dispatch on a fixed topology. Its bound is the study's if that `is_all` the choice there is.

    It goes on within the gap too. That takes a few more passes, and generation is often a small part of the sum.
    """
    for step in dispatch_by_cuts(problem, section, opened, (), progress.deadline):
        active = sorted({cut.contingency for cut in step.cuts})
        progress.record("fixed topology", lower=step.bound if is_all else -INF, candidate=step.candidate, active=active)


def _bound_with_ideal_substations(closed: Bools, problem: Problem, progress: Progress) -> Pass:
    """Raise the lower bound to that of ideal substations."""
    last = Pass(-INF)
    for step in dispatch_by_cuts(problem, None, closed, (), progress.deadline):
        last = step if step.candidate else last
        progress.record("ideal substations", lower=step.bound)
        if progress.closed:
            break
    return last
