"""The paper's experiments: a load sweep of the 5-bus case, and other cases at both loadings, in all modes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases import BUILTIN_CASES, LOADINGS, InputError, load_case
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable, is_stream, remove_output, write_csv
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.settings import MODES
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.model.stored_values import build
from softsplit.oracle.running.checkpoints import save_or_rescue
from softsplit.oracle.solving import solve

#: Of `results.csv`.
FORMAT_VERSION = 1
#: The paper sweeps the load of this case, over these percentages.
SWEPT_CASE = "case5"
SWEEP_PERCENT = range(75, 125, 5)


@dataclass(frozen=True)
class StudyRow:
    """One solve, as a row of `results.csv`. Costs are in $, and None where there is no value.

    Attributes:
        case: The grid's name.
        loading: `nominal` or `stressed`, or in the sweep a percentage.
        mode: One of `MODES`.
        status: As in `Solution`, like the six figures that follow it.
        shed_percent: Of the total load, in the worst contingency.
        redispatch_mw: How far the converters move in all, in the worst contingency.
        max_redispatch_mw: The most that they move in any contingency.
        seconds: On one worker.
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


@dataclass(frozen=True)
class _Job:
    """One solve of the study, and the file of its plan."""

    path: Path
    loading: str
    problem: Problem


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
    **settings: Any,
) -> list[StudyRow]:
    """Solve every case, loading and mode, one worker each, into `out/plans` and `out/results.csv`.

    Plans that are already there are kept, so an interrupted study goes on where it stopped. A longer time limit
    or a tighter gap goes on from the plans that did not meet it.

    Args:
        out: The folder.
        cases: Names or files, as for `load_case`. By default, the built-in cases.
        gap: The relative gap that counts as optimal.
        time_limit: Seconds for each solve.
        workers: How many solves run at once.
        scheduler: The address of a Dask scheduler to run on instead.
        overwrite: Delete these cases' plans first, and solve everything anew.
        progress: Called with the number of solves done, and their total.
        **settings: For every solve, as `Problem.define` takes them, but for `mode`.

    Returns:
        One row for each solve.
    """
    check_number("time_limit", time_limit, positive=True)
    check_number("gap", gap)
    if "mode" in settings:
        raise InputError("A study runs all five modes, so it takes no mode. For one of them, use solve.")
    table = Path(out, "results.csv")
    with locked(out):
        check_writable(out, folder=True)
        jobs = _list_jobs(Path(out, "plans"), cases or BUILTIN_CASES, settings)
        with Executor(workers, scheduler) as executor:
            solutions = {} if overwrite else _earlier_solutions(jobs)
            todo = [job for job in jobs if not _settles(solutions.get(job.path), gap, time_limit)]
            # A kill must leave neither a table that no longer tells of the plans, nor old plans among new ones.
            if todo:
                remove_output(table)
            for job in jobs if overwrite else ():
                remove_output(job.path)
            starts = [(job, solutions.get(job.path)) for job in todo]
            solved = executor.map(partial(_solve, gap, time_limit), starts, ordered=False)
            for done, (path, solution) in enumerate(solved, start=len(jobs) - len(todo) + 1):
                save_or_rescue(solution, path)
                solutions[path] = solution
                if progress is not None:
                    progress(done, len(jobs))
        rows = [_row(job.loading, solutions[job.path]) for job in jobs]
        write_csv(table, FORMAT_VERSION, [column.name for column in fields(StudyRow)], map(astuple, rows))
    return rows


def _list_jobs(folder: Path, cases: Iterable[str], settings: Mapping[str, Any]) -> list[_Job]:
    jobs: list[_Job] = []
    for case in dict.fromkeys(cases):
        base = load_case(case)
        if any(job.problem.grid.name == base.name for job in jobs):
            raise InputError(f"Two of the cases are called {base.name}. Rename one file.")
        sweep = {f"{percent}%": (percent / 100, 1.0) for percent in SWEEP_PERCENT}
        for loading, scales in (sweep if case == SWEPT_CASE else LOADINGS).items():
            grid = base.scaled(*scales)
            for mode in MODES:
                path = folder / f"{base.name}-{loading.rstrip('%')}-{mode}.json"
                jobs.append(_Job(path, loading, Problem.define(grid, mode, **settings)))
    return jobs


def _earlier_solutions(jobs: Iterable[_Job]) -> dict[Path, Solution]:
    solutions = {}
    for job in jobs:
        if job.path.exists() and not is_stream(job.path):
            solutions[job.path] = load_solution(job.path)
            if solutions[job.path].problem != job.problem:
                raise InputError(
                    f"{job.path} is a plan for other data or settings. Choose another folder, or pass --overwrite."
                )
    return solutions


def _settles(solution: Solution | None, gap: float, time_limit: float) -> bool:
    """Whether an earlier solve has done all that this one would."""
    if solution is None or solution.status == "interrupted":
        return False
    if solution.status == "time_limit":
        return bool((solution.options.get("time_limit") or 0.0) >= time_limit)
    earlier_gap = solution.options.get("gap")
    return solution.status == "infeasible" or (earlier_gap is not None and earlier_gap <= gap)


def _solve(gap: float, time_limit: float, work: tuple[_Job, Solution | None]) -> tuple[Path, Solution]:
    job, earlier = work
    start = earlier if earlier is not None and earlier.plan is not None else None
    solution = solve(job.problem.grid, gap=gap, time_limit=time_limit, workers=1, start=start, **job.problem.settings())
    if solution.options.get("interrupted"):  # by Ctrl-C, which is meant for the whole study
        raise KeyboardInterrupt
    return job.path, solution


def _row(loading: str, solution: Solution) -> StudyRow:
    grid = solution.problem.grid
    shed_percent = redispatch_mw = max_redispatch_mw = None
    if solution.plan is not None:
        planned_mw = solution.plan.setpoint_mw
        moved_mw = {
            name: float(np.abs(action.setpoint_mw - planned_mw).sum()) for name, action in solution.actions.items()
        }
        worst = solution.actions.get(str(solution.worst_contingency))
        load_mw = float(np.maximum(grid.demand_mw, 0).sum())
        shed_percent = 100 * worst.shed_mw / load_mw if worst and load_mw else 0.0
        redispatch_mw = moved_mw.get(str(solution.worst_contingency), 0.0)
        max_redispatch_mw = max(moved_mw.values(), default=0.0)
    return build(
        StudyRow,
        solution,
        case=grid.name,
        loading=loading,
        mode=solution.problem.mode,
        shed_percent=shed_percent,
        redispatch_mw=redispatch_mw,
        max_redispatch_mw=max_redispatch_mw,
    )
