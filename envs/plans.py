"""The plan behind an environment: the user's, a shipped one, or one that is solved once and cached."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from softsplit.cases import BUILTIN_CASES, LOADINGS, Grid, InputError
from softsplit.common.storage import PathLike
from softsplit.envs.points import training_points
from softsplit.oracle import Problem, Solution, load_solution, polish, solve
from softsplit.oracle.warm_start import check_same_network

SOLVE_SECONDS = 30.0
POLISH_SECONDS = 30.0
_SHIPPED = Path(__file__).parent / "shipped"


def resolve_plan(
    grid: Grid, plan: PathLike | Solution | None, settings: Mapping[str, Any], exact: bool
) -> tuple[Problem, Solution]:
    """The environment's problem, and a plan whose sections fit it. If `exact`, a plan of that very problem."""
    if plan is None:
        problem = Problem.define(grid, **settings)
        return problem, _shipped(problem, exact) or _cached(problem)
    solution = load_solution(plan)
    solution.require_plan()
    planned = solution.problem
    if settings.get("mode", planned.mode) != planned.mode:
        raise InputError(f"The plan is for mode {planned.mode}, not {settings['mode']}. Leave out the mode.")
    if exact and grid != planned.grid:
        raise InputError(
            f"The plan's dispatch is for {planned.grid.name} at another loading, or with other data, than the "
            "case asked for. Leave out the case, or use dispatch='economic'."
        )
    check_same_network(planned.grid, grid)
    return Problem.define(grid, **(planned.settings() | dict(settings))), solution


def _shipped(problem: Problem, exact: bool) -> Solution | None:
    """The shipped plan of this grid. Where that study is infeasible, the nominal plan lends its sections."""
    name = problem.grid.name
    for loading in LOADINGS if name in BUILTIN_CASES else ():
        solution = load_solution(_SHIPPED / f"{name}-{loading}.json")
        planned = solution.problem
        fits = (planned.grid, planned.mode, planned.substations) == (problem.grid, problem.mode, problem.substations)
        if fits and solution.plan is None and not exact:
            return load_solution(_SHIPPED / f"{name}-nominal.json")
        if fits and solution.plan is not None and (planned == problem or not exact):
            return solution
    return None


def cache_folder() -> Path:
    """`$SOFTSPLIT_CACHE`, or else `softsplit` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "softsplit"
    return Path(os.environ.get("SOFTSPLIT_CACHE") or default)


def _cached(problem: Problem) -> Solution:
    grid, settings = problem.grid, problem.settings()
    key = hashlib.sha256(json.dumps([grid.fingerprint, settings]).encode()).hexdigest()[:20]
    path = cache_folder() / f"plan-{key}.json"
    if path.exists():
        return load_solution(path)
    warnings.warn(
        f"No plan is shipped for this study of {grid.name} in mode {problem.mode}. Solving it for up to "
        f"{SOLVE_SECONDS + POLISH_SECONDS:.0f} s and keeping the plan in {path}. A time-limited plan can differ "
        "between machines; for results that others can repeat, pass plan=.",
        stacklevel=2,
    )
    solution = solve(grid, time_limit=SOLVE_SECONDS, workers=1, **settings)
    if solution.status == "interrupted" and solution.cause is None:
        raise KeyboardInterrupt
    if solution.plan is None:
        reason = solution.cause or f"None was found in {SOLVE_SECONDS:.0f} s; run `softsplit solve` and pass plan=."
        raise InputError(f"There is no plan for {grid.name} in mode {problem.mode}. {reason}")
    points = []
    with contextlib.suppress(InputError):  # the default ranges need not suit this grid
        points = training_points(problem, 50)
    solution = polish(solution, points=points, time_limit=POLISH_SECONDS)
    # Parallel environments may all have solved. Linking fails if the name is taken, so they agree on the first.
    draft = path.with_suffix(f".{os.getpid()}.draft")
    try:
        solution.save(draft)
    except InputError as error:
        warnings.warn(f"The plan is not cached. {error} (Set SOFTSPLIT_CACHE.)", stacklevel=2)
        return solution
    try:
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:
        os.replace(draft, path)
    draft.unlink(missing_ok=True)
    return load_solution(path)
