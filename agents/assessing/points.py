"""The operating points of an assessment, made one at a time. One that cannot be made says why."""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from softsplit.agents.assessing.study import Study
from softsplit.agents.situation import Situation, without_losses
from softsplit.cases import Grid, InputError, TimeSeries
from softsplit.cases.columns import Floats
from softsplit.envs.episodes.given_state import BALANCE_TOLERANCE_MW, checked_point
from softsplit.oracle import Problem, SolverError
from softsplit.oracle.day import DaySolution
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.model.ac_plan import VoltageSetpoints
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.wording import megawatts

#: Outputs that were rounded to a tenth of a MW can fall short of the load. Up to this share of it, that is made up.
_ROUNDING_SHARE = 5e-4


class Point(NamedTuple):
    """One operating point.

    Attributes:
        dispatch: Where it comes from: `schedule`, `economic`, `case`, `plan` or `repaired`.
        state: Its powers in the DC model.
        adjusted_mw: What was added to the given outputs so that they balance. Losses are taken off, so negative.
        in_ac: Its powers with each generator's part of the losses, and its voltage set-points, as far as it has any.
    """

    dispatch: str
    state: Injections
    adjusted_mw: float = 0.0
    in_ac: tuple[Injections, VoltageSetpoints | None] | None = None


class Points(NamedTuple):
    """Operating points that are made only when they are asked for.

    Attributes:
        labels: One for each.
        make: Takes a position. It raises an `InputError` for a point that cannot be dispatched.
        digest: Of all that they are made from.
    """

    labels: Sequence[str]
    make: Callable[[int], Point]
    digest: str

    def checked(self, problem: Problem, position: int) -> tuple[Point | None, str]:
        """A point, and a note if it is beyond a limit. Or None, and why it cannot be assessed."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                point = self.make(position)
                point = point._replace(state=checked_point(problem, point.state))
            except (InputError, SolverError) as error:
                return None, str(error)
        return point, " ".join(dict.fromkeys(str(warning.message) for warning in caught))


def own_point(situation: Situation, study: Study) -> Points:
    """The one operating point of a case or a plan, which goes by the name of its dispatch."""
    point = _of_situation(situation, study)
    return Points([situation.dispatch], lambda _: point, _digest([situation.dispatch], _arrays(point)))


def planned_day(day: DaySolution, study: Study, dispatch: str | None) -> Points:
    """The rows of a day plan, each with its own dispatch."""

    def make(row: int) -> Point:
        return _of_situation(Situation.read(day.solutions[row], None, dispatch or "plan", {}), study)

    arrays = [array for row in range(len(day.labels)) for array in _arrays(make(row))]
    return Points(day.labels, make, _digest(day.labels, arrays))


def _of_situation(situation: Situation, study: Study) -> Point:
    grid = situation.grid
    problem = study.problem if grid is study.problem.grid else study.problem.replace(grid=grid)
    state, losses_mw = situation.operating_point(problem)
    state = replace(state, gen_max_mw=grid.gen_max_mw)
    return Point(situation.dispatch, state, -losses_mw, situation.own_ac_state(state) if study.ac else None)


def series_rows(series: TimeSeries, problem: Problem, shift_deg: Floats | None) -> Points:
    """The rows of a time series: each as it is scheduled, or else dispatched economically, at given phase shifts."""
    grid = problem.grid
    shift_rad = grid.shift_rad.copy()
    if shift_deg is not None:
        shift_rad[list(problem.phase_shifters)] = np.radians(shift_deg)
    economic = load_engine().economic(problem.replace(grid=grid.replace(shift_rad=shift_rad)))

    def make(row: int) -> Point:
        demand_mw = series.load_mw[row] + grid.shunt_mw
        gen_max_mw = np.array(series.gen_max_mw[row], float)

        def state(gen_mw: Floats, setpoint_mw: Floats) -> Injections:
            return Injections(gen_mw, setpoint_mw, demand_mw, grid.dc_load_mw, gen_max_mw, shift_deg=shift_deg)

        if series.gen_mw is not None and series.is_scheduled(row):
            setpoint_mw = np.zeros(grid.n_converter) if series.setpoint_mw is None else series.setpoint_mw[row]
            return _scheduled(grid, state(np.array(series.gen_mw[row], float), np.array(setpoint_mw, float)))
        outputs = economic.solve(demand_mw, gen_max_mw, series.cost_scale[row])
        if outputs is None:
            raise InputError(_why_no_dispatch(grid, demand_mw, gen_max_mw))
        return Point("economic", state(*outputs))

    tables = (series.load_mw, series.gen_max_mw, series.cost_scale, series.gen_mw, series.setpoint_mw, shift_deg)
    return Points(series.labels, make, _digest(series.labels, tables))


def check_series(series: TimeSeries, grid: Grid) -> None:
    """Refuse tables that do not fit the grid, as those of a `TimeSeries` that was put together by hand may not."""
    if not len(series):
        raise InputError("The time series has no rows. Give at least one.")
    widths = dict.fromkeys(("gen_max_mw", "cost_scale", "gen_mw"), grid.n_gen)
    for name, width in (widths | {"load_mw": grid.n_bus, "setpoint_mw": grid.n_converter}).items():
        if (table := getattr(series, name)) is None:
            continue
        if np.shape(table) != (len(series), width):
            raise InputError(
                f"The time series' {name} is not for {grid.name}. Give {len(series)} rows of {width} values."
            )
        for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
            if name not in ("gen_mw", "setpoint_mw") or series.is_scheduled(row):
                raise InputError(f"The time series' {name} has a gap in row {series.labels[row]}. Give finite numbers.")


def _scheduled(grid: Grid, given: Injections) -> Point:
    """A schedule less its losses. Whatever imbalance is left, `checked_point` tells of."""
    gen_mw, setpoint_mw = without_losses(grid, given.gen_mw, given.setpoint_mw, given.demand_mw)
    state = replace(given, gen_mw=gen_mw, setpoint_mw=setpoint_mw)
    state = replace(state, gen_mw=_with_rounding_made_up(grid, state))
    adjusted_mw = float((state.gen_mw - given.gen_mw).sum())
    if adjusted_mw >= -_ROUNDING_SHARE * given.demand_mw.sum():  # too little to be the losses
        return Point("schedule", state, adjusted_mw if abs(adjusted_mw) > BALANCE_TOLERANCE_MW else 0.0)
    return Point("schedule", state, adjusted_mw, (replace(state, loss_mw=given.gen_mw - state.gen_mw), None))


def _with_rounding_made_up(grid: Grid, state: Injections) -> Floats:
    """The outputs, with a tiny shortfall of each island shared among its running units by their headroom."""
    assert state.gen_max_mw is not None
    island = grid.island[grid.gen_bus]
    drawn_mw = np.bincount(
        grid.island, state.demand_mw - np.bincount(grid.converter_bus, state.setpoint_mw, grid.n_bus)
    )
    short_mw = drawn_mw - np.bincount(island, state.gen_mw, len(drawn_mw))
    headroom_mw = np.maximum(state.gen_max_mw - state.gen_mw, 0.0) * (state.gen_mw > 0)
    spare_mw = np.bincount(island, headroom_mw, len(drawn_mw))
    load_mw = np.bincount(grid.island, np.abs(state.demand_mw))
    is_rounding = (short_mw > 0) & (short_mw <= np.minimum(_ROUNDING_SHARE * load_mw, spare_mw))
    share = np.divide(short_mw, spare_mw, out=np.zeros(len(drawn_mw)), where=is_rounding)
    return np.asarray(state.gen_mw + share[island] * headroom_mw)


def _why_no_dispatch(grid: Grid, demand_mw: Floats, gen_max_mw: Floats) -> str:
    load_mw = float(demand_mw.sum() + grid.dc_load_mw.sum())
    start = f"No dispatch serves its load of {megawatts(load_mw)}"
    if load_mw > gen_max_mw.sum():
        return f"{start}, as the generators have {megawatts(gen_max_mw.sum())}. Lower the load, or add capacity."
    if load_mw < grid.gen_min_mw.sum():
        least = megawatts(grid.gen_min_mw.sum())
        return f"{start}, as the generators' Pmin add up to {least}. Give a schedule, in which units may be off."
    return f"{start} within the limits of the intact grid. Lower the load, or give a schedule, which may break them."


def _arrays(point: Point) -> list[Floats | None]:
    arrays = list(vars(point.state).values())
    if point.in_ac is not None and point.in_ac[1] is not None:
        arrays += [point.in_ac[0].loss_mw, point.in_ac[1].by_source]
    return arrays


def _digest(labels: Sequence[str], arrays: Sequence[Floats | None]) -> str:
    digest = hashlib.sha256(ascii(list(labels)).encode())
    for array in arrays:
        digest.update(b"none" if array is None else np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()
