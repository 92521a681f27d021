"""The fast method under `worst`: C&CG on LPs for a first plan and bound, then search beside a refined relaxation."""

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.executor import Executor
from softsplit.oracle.fast.column_generation import ROUND_EFFORT, generate
from softsplit.oracle.fast.refinement import Refiner
from softsplit.oracle.fast.tidying import with_fewer_splits
from softsplit.oracle.fast.warm_start import carry_couplers, carry_sections
from softsplit.oracle.lp.factory import default_engine
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.search.rounds import (
    Search,
    alternate,
    begin_here_and_alternate,
    record,
    take_up,
    topology_matters,
)
from softsplit.oracle.search.turns import PlanSearch, Rivals

# Starting the workers takes about a round, and meanwhile slows this process.
_EFFORT_BEFORE_WORKERS = ROUND_EFFORT / 2
_EFFORT_WHILE_WORKERS_LOAD = ROUND_EFFORT / 2


def solve_fast(problem: Problem, progress: Progress, executor: Executor, seed: int, start: Solution | None) -> None:
    """Work until the gap in `progress` is closed or its time is up."""
    closed = np.zeros((len(problem.contingencies), problem.n_switches), bool)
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
            _refine_alone(active, problem, progress)
        return
    ideal, ideal_plan = _bound_with_ideal_substations(active, problem, progress, executor)
    if progress.closed:
        return

    # Without a plan yet, the search starts from one that fails every contingency.
    no_plan = Plan(np.zeros(0), np.zeros(0), problem.first_section())
    first = progress.best or CheckedPlan(no_plan, 0.0, closed, np.full(len(closed), INF))
    if problem.has_branch_actions:
        _without_relief(problem, progress, executor, first, ideal, ideal_plan, seed)
        return
    searches = [PlanSearch(problem, first, [*active, *ideal], (seed, i)) for i in range(executor.workers)]
    refiner = Refiner(problem, ideal, progress.gap)

    # Small studies end here, before any worker is started or while the workers load.
    _search_here(searches[0], _EFFORT_BEFORE_WORKERS, progress)
    if not progress.done:
        executor.start("softsplit.oracle.search.walking" if default_engine() == "small" else __name__)
        _search_here(searches[0], _EFFORT_WHILE_WORKERS_LOAD, progress)
    if searches[0].stuck and not progress.done:
        record(progress, refiner.refine(ROUND_EFFORT / 2, progress.lower, progress.best, progress.deadline))
    rivals = [_with_rewiring(problem, search, first, ideal_plan, (seed, i)) for i, search in enumerate(searches)]
    alternate(problem, progress, executor, rivals, refiner)
    if progress.best is not None and progress.best is not first:
        progress.exchange(with_fewer_splits(problem, progress.best, progress.deadline))


def _with_rewiring(
    problem: Problem, relief: PlanSearch, first: CheckedPlan, ideal: CheckedPlan | None, seed: tuple[int, int]
) -> Search:
    """Relief and rewiring in turns, as each finds plans that the other misses. Rewiring needs the small LP."""
    if ideal is None or ideal.objective == INF or default_engine() != "small":
        return relief
    from softsplit.oracle.search.walking import Walker  # loads the compiled code

    return Rivals([Walker(problem, first, ideal, seed), relief], first=seed[1])


def _without_relief(
    problem: Problem,
    progress: Progress,
    executor: Executor,
    first: CheckedPlan,
    binding: list[int],
    ideal: CheckedPlan | None,
    seed: int,
) -> None:
    """Rewiring alone beside the refinement, as relief knows neither switchable lines nor phase shifters."""
    if ideal is None or ideal.objective == INF:
        _refine_alone(binding, problem, progress)
        return
    from softsplit.oracle.search.walking import Walker  # loads the compiled code

    walkers: list[Search] = [Walker(problem, first, ideal, (seed, i)) for i in range(executor.workers)]
    begin_here_and_alternate(problem, progress, executor, walkers, Refiner(problem, binding, progress.gap))
    if progress.best is not None and progress.best is not first:
        progress.exchange(with_fewer_splits(problem, progress.best, progress.deadline))


def _refine_alone(active: list[int], problem: Problem, progress: Progress) -> None:
    """Leave the choice to the refined masters, as where sections bear on bus-bar faults alone."""
    refiner = Refiner(problem, active, progress.gap)
    while not (progress.done or refiner.exhausted):
        record(progress, refiner.refine(refiner.effort_wanted, progress.lower, progress.best, progress.deadline))


def _search_here(search: PlanSearch, effort: float, progress: Progress) -> None:
    record(progress, search.walk(effort, progress.goal, progress.deadline, persist=False))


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
) -> tuple[list[int], CheckedPlan | None]:
    """Raise the lower bound to that of ideal substations. Return the contingencies that bind it, and its plan."""
    plan = None
    binding: list[int] = []
    for step in generate(problem, None, progress.deadline, active=active, executor=executor):
        binding = step.binding
        plan = step.candidate or plan
        if step.candidate is None:  # the check that follows each bound has nothing to add
            progress.record("ideal substations", lower=step.bound, active=binding)
        if progress.closed:
            break
    return binding, plan
