"""One study, from its `Problem` to its `Solution`, by any method and within a deadline."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError, WorkerLostError, check_choice, check_count, check_number
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.explaining.assumed_limits import near_assumed_limits, refuse_assumed_limits
from softsplit.oracle.explaining.high_prices import naming_high_prices
from softsplit.oracle.explaining.infeasible import explain
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Iteration, Progress, allowance
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.unavoidable import unavoidable_cost
from softsplit.oracle.running.checkpoints import STILL_RUNNING
from softsplit.oracle.search.worst import solve_fast

#: The solution methods: ours, the paper's Algorithm 1, and Model 1 in one piece.
METHODS = ("fast", "paper", "extensive")
#: A Pyomo solver keeps its own clock. One that stops within a second and 5 % of the limit has run out of time.
_CLOCK_SLACK_SECONDS = 1.0
_CLOCK_SLACK_SHARE = 0.05


def check_method(method: str, solver: str, gap: float, seed: int, has_start: bool) -> None:
    """Refuse arguments of `optimise` that do not fit together, before any work is done."""
    check_choice("method", method, METHODS)
    if check_number("gap", gap) >= 1:
        raise InputError(f"gap is a fraction below 1, such as 0.001 for 0.1 %, not {gap}.")
    check_count("seed", seed, 0)
    if method != "fast":
        if has_start:
            raise InputError(f"Only method fast can start from a plan, and {method} cannot.")
        from softsplit.oracle.reference.pyomo_solver import make_solver  # Pyomo takes a while to import

        make_solver(solver)
    elif solver != "highs":
        raise InputError(
            f"Method fast runs on highs only. For the solver {solver!r}, choose method paper or extensive."
        )


@naming_high_prices
def optimise(
    problem: Problem,
    executor: Executor,
    deadline: Deadline,
    *,
    method: str = "fast",
    solver: str = "highs",
    gap: float = 1e-3,
    seed: int = 0,
    start: Solution | None = None,
    known: CheckedPlan | None = None,
    progress: Callable[[Iteration], None] | None = None,
    keep: Callable[[Solution, CheckedPlan], None] | None = None,
) -> Solution:
    """Solve one study. `solve` is the door for users, and explains `method`, `solver`, `gap`, `seed` and `start`.

    Args:
        problem: The study.
        executor: Its workers.
        deadline: This solve's own. It is moved on to allow time for the final actions.
        method: One of `METHODS`.
        solver: A Pyomo solver, for the reference methods.
        gap: The relative gap that counts as optimal.
        seed: For the local search.
        start: A plan of the same network to go on from.
        known: A checked plan of this very problem, which the result will be no dearer than.
        progress: Called with the bounds after each step.
        keep: Called after each step with a solution that lacks only its plan, and the best plan so far.

    Returns:
        The best plan found, with its actions and its true gap.
    """
    time_limit = deadline.limit if deadline.limit < INF else None
    options: dict[str, Any] = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit}
    options |= {"workers": executor.workers, "seed": seed}

    def report(step: Iteration) -> None:
        # A plan on a made-up limit may yet be refused, so it must not be left behind as a result.
        if keep is not None and state.best is not None and not near_assumed_limits(problem, state.best.plan):
            keep(_without_plan(problem, state, options, "interrupted", STILL_RUNNING), state.best)
        if progress is not None:
            progress(step)

    state = Progress(gap, deadline, report, unavoidable_cost(problem))
    failure = None
    with deadline.catching_interrupts(abort=method != "fast"):
        try:
            if known is not None:
                state.record("without switching", candidate=known)
            if method == "fast" and problem.security.is_summed:
                from softsplit.oracle.search.summed import solve_summed  # loads the compiled code

                solve_summed(problem, state, executor, seed, start)
            elif method == "fast":
                solve_fast(problem, state, executor, seed, start)
            else:
                _solve_literally(problem, state, method, solver, executor)
            if not state.done:
                raise SolverError("The solver's precision does not reach the gap asked for. Ask for a wider one.")
        except KeyboardInterrupt:
            deadline.interrupted = True
        except (SolverError, WorkerLostError) as error:
            if state.best is None:
                raise
            failure = str(error)
        executor.abandon()
        solution = _conclude(problem, state, executor, options, failure)
    refuse_assumed_limits(solution)
    return solution


def _solve_literally(problem: Problem, state: Progress, method: str, solver: str, executor: Executor) -> None:
    from softsplit.oracle.reference.methods import solve_extensive, solve_paper

    if method == "paper":
        solve_paper(problem, state, solver, executor)
    else:
        solve_extensive(problem, state, solver)
    deadline = state.deadline
    if not state.done and deadline.remaining < _CLOCK_SLACK_SECONDS + _CLOCK_SLACK_SHARE * deadline.elapsed:
        deadline.reserve = deadline.limit


def _without_plan(
    problem: Problem, state: Progress, options: dict[str, Any], status: str, cause: str | None
) -> Solution:
    return Solution(
        problem,
        status,
        options,
        seconds=state.deadline.elapsed,
        lower_bound=state.lower if abs(state.lower) < INF else None,
        umbrella=tuple(problem.contingencies[contingency].name for contingency in state.umbrella),
        history=tuple(state.history),
        cause=cause,
    )


def _as_in_the_file(problem: Problem, checked: CheckedPlan) -> CheckedPlan:
    """Give each substation that never splits the sections of its file, so that nobody rewires it for nothing."""
    if problem.grid.coupler_name is None or problem.has_busbar_faults:
        return checked
    splits = np.asarray(checked.opened.any(axis=0))
    section = np.where(splits[problem.owner], checked.plan.section, problem.home_section)
    plan = dataclasses.replace(checked.plan, section=section)
    return dataclasses.replace(checked, plan=plan, move_cost=problem.move_cost(section))


def _conclude(
    problem: Problem, state: Progress, executor: Executor, options: dict[str, Any], failure: str | None
) -> Solution:
    """Work out the final actions, or the cause of infeasibility, and give the status that the bounds allow."""
    deadline = state.deadline
    stopped = deadline.interrupted or failure is not None
    solution = _without_plan(problem, state, options, "interrupted" if stopped else "time_limit", failure)
    grace = deadline.grace(stopped)
    if state.lower == INF:
        if state.best is not None:
            raise SolverError("The solver calls the study infeasible, but a checked plan exists.")
        cause, unsurvivable = explain(problem, state.umbrella, grace)
        solution = dataclasses.replace(solution, status="infeasible", cause=cause, unsurvivable=unsurvivable)
    elif state.best is not None:
        solution = with_plan(solution, _as_in_the_file(problem, state.best), executor, grace)
        assert solution.objective is not None
        if solution.objective - state.lower <= allowance(solution.objective, state.gap, state.unavoidable):
            solution = dataclasses.replace(solution, status="optimal", cause=None)
    return dataclasses.replace(solution, seconds=deadline.elapsed)
