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
from softsplit.cases.lists import is_list_file
from softsplit.common.storage import PathLike
from softsplit.envs.episodes.points import training_points
from softsplit.oracle import Problem, Solution, load_solution, polish, solve
from softsplit.oracle.fast.warm_start import check_same_network
from softsplit.oracle.model.setting_files import with_sheet_of
from softsplit.oracle.model.settings import with_preset

#: Without a plan, making an environment takes up to a minute: these seconds to solve, and then to polish.
SOLVE_SECONDS = 30.0
POLISH_SECONDS = 30.0
#: As many operating points as the shipped plans are polished on.
_POLISH_POINTS = 50
_SHIPPED = Path(__file__).parents[1] / "shipped"


def resolve_plan(
    grid: Grid, plan: PathLike | Solution | None, settings: Mapping[str, Any], exact: bool
) -> tuple[Problem, Solution]:
    """The environment's problem, and a plan whose sections fit it.

    Args:
        grid: The environment's grid.
        plan: The user's plan, if any. Its settings are the defaults.
        settings: The arguments of `Problem.define` that the user gave.
        exact: The plan's dispatch will be used too, so it must be a plan of this very grid.
    """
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
    grid = with_sheet_of(planned.grid, grid)
    return Problem.define(grid, **with_defaults_from(planned.settings(), settings)), solution


def with_defaults_from(planned: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given settings, and a plan's for all that neither they nor their preset speak of."""
    spoken_for = with_preset(given)
    kept = {name: value for name, value in planned.items() if name not in spoken_for}
    if "contingencies" in spoken_for or spoken_for.get("objective", "sum") != "sum":
        kept.pop("weight", None)  # the plan's weights are for its own sum of contingencies, and bear on no episode
    if spoken_for.get("mode", planned["mode"]) != planned["mode"]:
        kept.pop("gamma", None)  # only the plan's own mode has modules
    if is_list_file(given.get("sections")):
        kept.pop("substations", None)  # the sheet has its own
    return kept | dict(given)


def _shipped(problem: Problem, exact: bool) -> Solution | None:
    """The shipped plan of this grid. Where that study is infeasible, the nominal plan lends its sections."""
    name = problem.grid.name
    if name not in BUILTIN_CASES:
        return None
    for loading in LOADINGS:
        solution = load_solution(_SHIPPED / f"{name}-{loading}.json")
        planned = solution.problem
        if (planned.grid, planned.mode, planned.substations) != (problem.grid, problem.mode, problem.substations):
            continue
        if solution.plan is None and not exact:
            return load_solution(_SHIPPED / f"{name}-nominal.json")
        if solution.plan is not None and (planned == problem or not exact):
            return solution
    return None


def cache_folder() -> Path:
    """`$SOFTSPLIT_CACHE`, or else `softsplit` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "softsplit"
    return Path(os.environ.get("SOFTSPLIT_CACHE") or default)


def _cached(problem: Problem) -> Solution:
    """The cached plan of a study. Of several processes that miss it, one solves and the others wait for it."""
    import filelock

    key = hashlib.sha256(json.dumps([problem.fingerprint, problem.dc_settings()]).encode()).hexdigest()[:20]
    path = cache_folder() / f"plan-{key}.json"
    with contextlib.suppress(InputError):  # missing or damaged, which is dealt with under the lock
        return _read(path, problem)
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):  # then saving fails too, and says so
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(filelock.FileLock(path.with_suffix(".turn")))
        if os.path.exists(path):
            try:
                return _read(path, problem)
            except InputError as error:
                _set_aside(path, error)
        solution = _solved(problem, path)
        try:
            solution.save(path)
        except InputError as error:
            warnings.warn(f"The plan is not cached. {error} (Set SOFTSPLIT_CACHE.)", stacklevel=2)
            return solution
        return load_solution(path)


def _read(path: Path, problem: Problem) -> Solution:
    solution = load_solution(path)
    if solution.plan is None or solution.problem != problem:
        raise InputError(f"{path} holds no plan of this study.")
    return solution


def _set_aside(path: Path, error: InputError) -> None:
    aside = path.with_suffix(".damaged")
    with contextlib.suppress(OSError):
        os.replace(path, aside)
    warnings.warn(f"The cached plan cannot be used, and makes way as {aside.name}. {error}", stacklevel=2)


def _solved(problem: Problem, path: Path) -> Solution:
    grid = problem.grid
    warnings.warn(
        f"No plan is shipped for this study of {grid.name} in mode {problem.mode}. Solving it for up to "
        f"{SOLVE_SECONDS + POLISH_SECONDS:.0f} s and keeping the plan in {path}. A time-limited plan can differ "
        "between machines; for results that others can repeat, pass plan= or layout=.",
        stacklevel=2,
    )
    solution = solve(grid, time_limit=SOLVE_SECONDS, workers=1, **problem.settings())
    if solution.status == "interrupted" and solution.cause is None:
        raise KeyboardInterrupt
    if solution.plan is None:
        reason = solution.cause or f"None was found in {SOLVE_SECONDS:.0f} s; run `softsplit solve` and pass plan=."
        raise InputError(f"There is no plan for {grid.name} in mode {problem.mode}. {reason}")
    points = []
    with contextlib.suppress(InputError):  # the default ranges need not suit this grid
        points = training_points(problem, _POLISH_POINTS)
    return polish(solution, points=points, time_limit=POLISH_SECONDS)
