"""From an environment's arguments to what its episodes share: the study, the sections and the operating points."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from softsplit.cases import CaseWarning, Grid, InputError, TimeSeries, load_case, read_timeseries
from softsplit.cases.columns import Ints
from softsplit.common.storage import PathLike
from softsplit.envs.episodes.given_state import checked_point, planned_point
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.envs.episodes.plans import resolve_plan
from softsplit.envs.episodes.points import Points, RandomPoints, SeriesPoints, Variation
from softsplit.oracle import Problem, Solution, load_solution
from softsplit.oracle.fast.warm_start import carry_sections
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import priced_under

Init = TypeVar("Init", bound=Callable[..., None])

#: The keywords of `load_case`, which an environment passes on.
CASE_ARGUMENTS = tuple(
    name for name, item in inspect.signature(load_case).parameters.items() if item.kind is item.KEYWORD_ONLY
)
#: A dict with any of these keys is a PYPOWER case or a pandapower network, and no dict of arguments.
_CASE_TABLES = ("bus", "branch", "gen", "baseMVA", "mpc")


def takes_config(init: Init) -> Init:
    """Let a constructor take its arguments as one dict in the first place, which is how RLlib passes them."""

    @functools.wraps(init)
    def unpacking(self: Any, *positional: Any, **keywords: Any) -> None:
        config = positional[0] if len(positional) == 1 else None
        if isinstance(config, Mapping) and not any(table in config for table in _CASE_TABLES):
            init(self, **{**config, **keywords})
        else:
            init(self, *positional, **keywords)

    return cast(Init, unpacking)


def find_grid(
    case: Any, loading: str | None, plan: PathLike | Solution | None, **case_arguments: Any
) -> tuple[Grid, PathLike | Solution | None]:
    """The case's grid, or else the plan's, or else `case39`; and the plan, read if that took reading it."""
    if case is None and plan is not None:
        if loading is not None:
            raise InputError("A plan's grid has its loading in it. Name the case too, or leave out the loading.")
        plan = load_solution(plan)
        case = plan.problem.grid
    return load_case("case39" if case is None else case, loading or "nominal", **case_arguments), plan


def find_study(
    grid: Grid,
    plan: PathLike | Solution | None,
    layout: int | str | None,
    dispatch: str,
    settings: Mapping[str, Any],
    check: Callable[[Problem], None] = lambda problem: None,
) -> tuple[Problem, Solution | None, Ints]:
    """The problem, its plan if it needs one, and the section of each element. `check` may refuse it."""
    grid = priced_under(grid, settings.get("preset"))
    solution = None
    problem = Problem.define(grid, **settings) if plan is None else None
    if problem is not None:
        check(problem)  # before a plan is solved for it
    if problem is None or dispatch == "plan" or (layout is None and problem.fixed_section is None):
        problem, solution = resolve_plan(grid, plan, settings, exact=dispatch == "plan")
        check(problem)
    if not problem.contingencies:
        raise InputError(f"This study of {grid.name} has no contingency, so it has no episode.")

    if problem.fixed_section is not None:
        if layout is not None:
            raise InputError(f"layout and sections={problem.sections!r} each set the sections. Give one.")
        return problem, solution, problem.first_section()
    if layout is not None:  # with `random`, these sections only stand in until the first episode
        return problem, solution, seeded_sections(problem, layout if isinstance(layout, int) else 0)
    assert solution is not None
    return problem, solution, carry_sections(solution, problem)


def branch_settings(arguments: Mapping[str, Any]) -> list[str]:
    """Which of `switchable_lines` and `phase_shifters` an environment's arguments, or else their plan, turn on."""
    planned = {} if arguments.get("plan") is None else load_solution(arguments["plan"]).problem.settings()
    chosen = planned | dict(arguments)
    return [name for name in ("switchable_lines", "phase_shifters") if _names_anything(chosen.get(name))]


def _names_anything(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() != "none"
    return value is not None and bool(np.size(value))


def find_series(timeseries: PathLike | TimeSeries | Any, grid: Grid) -> TimeSeries | None:
    """The time series, read if it is a file or a PyPSA network."""
    if timeseries is None:
        return None
    series = timeseries if isinstance(timeseries, TimeSeries) else read_timeseries(timeseries, grid)
    if series.gen_mw is not None:
        warnings.warn(
            "The time series' schedule (p_<generator>, setpoint_<converter>) is not used: an environment dispatches "
            "every row economically. `softsplit assess` takes a schedule as given, and so does reset's option gen_mw.",
            CaseWarning,
            stacklevel=2,
        )
    return series


def find_points(
    problem: Problem,
    plan: Solution | None,
    dispatch: str,
    split: str,
    variation: Variation,
    series: TimeSeries | None,
    engine: str = "highs",
    test_points: int | None = None,
) -> Points:
    """The operating points of a split."""
    if test_points is not None and (series is not None or dispatch != "economic"):
        raise InputError("test_points counts random operating points, and these are given. Leave it out.")
    if dispatch == "given":
        return Points(_typical_point(problem.grid))
    if dispatch == "plan":
        assert plan is not None
        point = planned_point(plan.problem, plan.require_plan(), problem)
        # A plan that was made for free DC flows may overload a resistive DC grid.
        return Points(point if problem.dc_grid == plan.problem.dc_grid else checked_point(problem, point))
    if series is None:
        return RandomPoints(problem, split, variation, engine, test_points if split == "test" else None)
    return SeriesPoints(problem, split, series, engine)


def _typical_point(grid: Grid) -> Injections:
    """The case's demand, shared among the generators by capacity. It only gives the LPs a basis to start from."""
    capacity_mw = np.maximum(grid.gen_max_mw, 0.0)
    share = min(max(grid.demand_mw.sum(), 0.0) / max(capacity_mw.sum(), 1.0), 1.0)
    return Injections(share * capacity_mw, np.zeros(grid.n_converter), grid.demand_mw, grid.dc_load_mw)
