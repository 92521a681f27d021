"""The paper's experiments: a load sweep of the 5-bus case, and other cases at both loadings, in all modes."""

from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np

from softsplit.cases import BUILTIN_CASES, LOADINGS, Grid, InputError, load_case
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike, check_writable, write_csv
from softsplit.oracle.problem import MODES
from softsplit.oracle.solution import Solution, load_solution
from softsplit.oracle.solving import solve

FORMAT_VERSION = 1
SWEPT_CASE = "case5"
SWEEP_PERCENT = range(75, 125, 5)


@dataclass(frozen=True)
class StudyRow:
    """One solve. `loading` is a name, or in the sweep a percentage.

    `shed_percent` is of the total load, in the worst contingency. `redispatch_mw` is how far the converters
    move in all, in the worst contingency; `max_redispatch_mw` is the most in any.
    """

    case: str
    loading: str
    mode: str
    status: str
    objective: float | None
    lower_bound: float | None
    gap: float | None
    generation_cost: float | None
    security_cost: float | None
    worst_contingency: str | None
    shed_percent: float | None
    redispatch_mw: float | None
    max_redispatch_mw: float | None
    seconds: float


def run_study(
    out: PathLike,
    cases: Iterable[str] = (),
    *,
    gap: float = 1e-3,
    time_limit: float = 120.0,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[StudyRow]:
    """Solve every case, loading and mode, one worker each, into `out/plans` and `out/results.csv`.

    Plans that are already there are kept, so an interrupted study goes on where it stopped. A longer time limit
    or a tighter gap goes on from the plans that did not meet it. `overwrite` solves everything anew.
    """
    check_number("time_limit", time_limit, positive=True)
    check_number("gap", gap)
    check_writable(out, folder=True)
    jobs: dict[Path, tuple[str, Grid, str]] = {}
    for case in dict.fromkeys(cases or BUILTIN_CASES):
        base = load_case(case)
        if any(grid.name == base.name for _, grid, _ in jobs.values()):
            raise InputError(f"Two of the cases are called {base.name}. Rename one file.")
        loadings = (
            {f"{percent}%": (percent / 100, 1.0) for percent in SWEEP_PERCENT} if case == SWEPT_CASE else LOADINGS
        )
        for loading, scales in loadings.items():
            for mode in MODES:
                jobs[Path(out, "plans", f"{base.name}-{loading.rstrip('%')}-{mode}.json")] = (
                    loading,
                    base.scaled(*scales),
                    mode,
                )
    solutions = {path: load_solution(path) for path in jobs if path.exists() and not overwrite}
    for path, solution in solutions.items():
        if (solution.problem.grid, solution.problem.mode) != jobs[path][1:]:
            raise InputError(f"{path} is a plan for other data. Choose another folder, or pass --overwrite.")
    todo = [
        (path, *job[1:], solutions.get(path))
        for path, job in jobs.items()
        if not _settles(solutions.get(path), gap, time_limit)
    ]
    done = len(jobs) - len(todo)
    with Executor(workers, scheduler) as executor:
        for path, solution in executor.map(partial(_solve, gap, time_limit), todo, ordered=False):
            solution.save(path)
            solutions[path], done = solution, done + 1
            if progress is not None:
                progress(done, len(jobs))
    rows = [_row(jobs[path][0], solutions[path]) for path in jobs]
    write_csv(Path(out, "results.csv"), FORMAT_VERSION, [item.name for item in fields(StudyRow)], map(astuple, rows))
    return rows


def _settles(solution: Solution | None, gap: float, time_limit: float) -> bool:
    if solution is None or solution.status == "interrupted":
        return False
    if solution.status == "time_limit":
        return bool(solution.options["time_limit"] >= time_limit)
    return solution.status == "infeasible" or solution.options["gap"] <= gap


def _solve(gap: float, time_limit: float, job: tuple[Path, Grid, str, Solution | None]) -> tuple[Path, Solution]:
    path, grid, mode, earlier = job
    start = earlier if earlier is not None and earlier.plan is not None else None
    solution = solve(grid, mode, gap=gap, time_limit=time_limit, workers=1, start=start)
    if solution.status == "interrupted" and solution.cause is None:
        raise KeyboardInterrupt
    return path, solution


def _row(loading: str, solution: Solution) -> StudyRow:
    grid = solution.problem.grid
    shed = moved = most_moved = None
    if solution.plan is not None:
        moves = {
            name: float(np.abs(a.setpoint_mw - solution.plan.setpoint_mw).sum()) for name, a in solution.actions.items()
        }
        worst = solution.actions.get(str(solution.worst_contingency))
        shed = 100 * worst.shed_mw / float(np.maximum(grid.demand_mw, 0).sum()) if worst else 0.0
        moved, most_moved = moves.get(str(solution.worst_contingency), 0.0), max(moves.values(), default=0.0)
    figures = (solution.objective, solution.lower_bound, solution.gap, solution.generation_cost, solution.security_cost)
    study = grid.name, loading, solution.problem.mode, solution.status
    return StudyRow(*study, *figures, solution.worst_contingency, shed, moved, most_moved, solution.seconds)
