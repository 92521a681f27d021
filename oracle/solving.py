"""`solve`: from a grid and settings to a solution, by any method, within a time limit."""

import dataclasses
from collections.abc import Callable
from typing import Any

from softsplit.cases.grid import Grid
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError, check_choice, check_count, check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.fast.search import solve_fast
from softsplit.oracle.infeasible import explain
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.problem import SETTINGS, Problem
from softsplit.oracle.progress import Iteration, Progress, allowance
from softsplit.oracle.solution import Solution, load_solution

METHODS = ("fast", "paper", "extensive")


def solve(
    grid: Grid,
    mode: str = "ntrdcc-c",
    *,
    method: str = "fast",
    solver: str = "highs",
    gap: float = 1e-3,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    start: PathLike | Solution | None = None,
    progress: Callable[[Iteration], None] | None = None,
    **settings: Any,
) -> Solution:
    """Find the plan with the least generation cost plus worst-case corrective cost.

    At the time limit, or on Ctrl-C, it returns the best checked plan with its true gap.

    Args:
        grid: From `softsplit.cases.load_case`.
        mode: `scopf`, `dcc`, `ntr`, `ntrdcc-n` or `ntrdcc-c`.
        method: `fast`, or the references `paper` (Algorithm 1) and `extensive` (Model 1 in one piece).
        solver: Any Pyomo MILP solver, for `paper` and `extensive`.
        gap: The relative gap that counts as optimal. Below 1e-6 it is 1e-6.
        time_limit: In seconds.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        seed: For the local search. With the same seed and workers a solve repeats, unless time cuts it short.
        start: A plan of the same network to go on from, also one for another loading or mode.
        progress: Called with the bounds after each step.
        settings: Contingencies, substations, prices and rules, as `Problem.define` takes them.
    """
    deadline = Deadline(None if time_limit is None else check_number("time_limit", time_limit, positive=True))
    for name in settings:
        check_choice("argument", name, SETTINGS)
    problem = Problem.define(grid, mode, **settings)
    check_choice("method", method, METHODS)
    if check_number("gap", gap) >= 1:
        raise InputError(f"gap is a fraction below 1, such as 0.001 for 0.1 %, not {gap}.")
    check_count("seed", seed, 0)
    if method != "fast":
        if start is not None:
            raise InputError(f"Only method fast can start from a plan, and {method} cannot.")
        from softsplit.oracle.reference.pyomo_solver import make_solver  # Pyomo takes a while to import

        make_solver(solver)
    elif solver != "highs":
        raise InputError(
            f"Method fast runs on highs only. For the solver {solver!r}, choose method paper or extensive."
        )
    earlier = None if start is None else load_solution(start)

    state, failure = Progress(gap, deadline, progress), None
    with Executor(workers, scheduler) as executor, deadline.catching_interrupts(abort=method != "fast"):
        try:
            if method == "fast":
                solve_fast(problem, state, executor, seed, earlier)
            else:
                _solve_literally(problem, state, method, solver, executor)
            if not state.done:
                raise SolverError("The solver's precision does not reach the gap asked for. Ask for a wider one.")
        except KeyboardInterrupt:
            deadline.interrupted = True
        except SolverError as error:
            if state.best is None:
                raise
            failure = str(error)
        options = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit}
        options |= {"workers": executor.workers, "seed": seed}
        executor.abandon()
        return _conclude(problem, state, executor, options, failure)


def _solve_literally(problem: Problem, state: Progress, method: str, solver: str, executor: Executor) -> None:
    from softsplit.oracle.reference.methods import solve_extensive, solve_paper

    if method == "paper":
        solve_paper(problem, state, solver, executor)
    else:
        solve_extensive(problem, state, solver)
    if not state.done and state.deadline.remaining < 1 + 0.05 * state.deadline.elapsed:
        state.deadline.reserve = state.deadline.limit  # the solver's own clock ran out first


def _conclude(
    problem: Problem, state: Progress, executor: Executor, options: dict[str, Any], failure: str | None
) -> Solution:
    deadline = state.deadline
    stopped = deadline.interrupted or failure is not None
    solution = Solution(
        problem,
        "interrupted" if stopped else "time_limit",
        options,
        seconds=0.0,
        lower_bound=state.lower if abs(state.lower) < INF else None,
        umbrella=tuple(problem.contingencies[contingency].name for contingency in state.umbrella),
        history=tuple(state.history),
        cause=failure,
    )
    grace = deadline.grace(stopped)
    if state.lower == INF:
        if state.best is not None:
            raise SolverError("The solver calls the study infeasible, but a checked plan exists.")
        cause, unsurvivable = explain(problem, state.umbrella, grace)
        solution = dataclasses.replace(solution, status="infeasible", cause=cause, unsurvivable=unsurvivable)
    elif state.best is not None:
        solution = with_plan(solution, state.best, executor, grace)
        assert solution.objective is not None
        if solution.objective - state.lower <= allowance(solution.objective, state.gap):
            solution = dataclasses.replace(solution, status="optimal", cause=None)
    return dataclasses.replace(solution, seconds=deadline.elapsed)
