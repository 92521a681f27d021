"""A study over a time series: one problem for each row, all with the same substations and contingencies."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.formats.prices import REDISPATCH, redispatch_price_of
from softsplit.cases.formats.timeseries import TimeSeries, read_timeseries
from softsplit.cases.grid import Grid
from softsplit.common.errors import CaseWarning, InputError
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.wording import counted, joined
from softsplit.oracle.network.unavoidable import unavoidable_cost

#: Every row is held in memory and stored, with an action for each contingency. A leap year of days is the most.
MOST_ROWS = 366
#: An action takes about 2.5 kB when its file is parsed, so more of them pass `limits.JSON_MEMORY_BYTES`.
_MOST_READABLE_ACTIONS = 200_000


@dataclass(frozen=True, eq=False)
class Day:
    """The studies that share one layout. Build it with `Day.define`.

    Attributes:
        problem: The study on the case's grid, with every element and contingency that any row has.
        labels: Of the rows.
        grids: The grid of each row.
    """

    problem: Problem
    labels: tuple[str, ...]
    grids: tuple[Grid, ...]

    @classmethod
    def define(cls, grid: Grid, timeseries: Any, mode: str, settings: Mapping[str, Any]) -> "Day":
        """Read the time series, unless it is a `TimeSeries`, and check the settings."""
        if not isinstance(grid, Grid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}. Make one with load_case().")
        series = timeseries if isinstance(timeseries, TimeSeries) else read_timeseries(timeseries, grid)
        _check_fit(series, grid)
        problem = Problem.define(with_all_equipment(grid, series), mode, **settings)
        # Settings can add to a grid, as a sheet of sections does, so the rows start from the study's.
        case = problem.grid.replace(load_mw=grid.load_mw, gen_max_mw=grid.gen_max_mw)
        for caution in _cautions(problem, series):
            warnings.warn(caution, CaseWarning, stacklevel=1)
        return cls(problem, series.labels, tuple(_grid_of_row(case, series, row) for row in range(len(series))))

    def __len__(self) -> int:
        return len(self.labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return Day, (self.problem.replace(), self.labels, self.grids)  # a worker is sent nothing that it can work out

    def restricted(self, restrict: Callable[[Problem], Problem]) -> "Day":
        """The same rows under other settings."""
        return dataclasses.replace(self, problem=restrict(self.problem))

    @cached_property
    def rows(self) -> tuple[Problem, ...]:
        """The study of each row. Its moves are free, as the day pays for them."""
        return tuple(self.problem.replace(grid=grid, move_price=0.0) for grid in self.grids)

    @cached_property
    def places(self) -> tuple[Ints, ...]:
        """For each row, the position of each of its elements among the day's. It lacks a load that is 0 in it."""
        position = {element: i for i, element in enumerate(self.problem.elements)}
        return tuple(np.array([position[element] for element in row.elements], np.int64) for row in self.rows)

    @property
    def move_share(self) -> float:
        """Each row's part of the price of a move, in $."""
        return self.problem.move_price / len(self)

    @cached_property
    def unavoidable_cost(self) -> float:
        """The cost in $ that every plan of the day has."""
        return sum(map(unavoidable_cost, self.rows))

    @property
    def has_choice(self) -> bool:
        """Whether there is a layout to choose, that can change any cost."""
        problem = self.problem
        return problem.fixed_section is None and (problem.may_split or problem.has_busbar_faults)

    def alone(self, row: int) -> Problem:
        """A row with a layout of its own, and its share of the move price.

        On one layout these costs add up to no more than the day's, so their lower bounds add up to one for the day.
        """
        return self.rows[row].replace(move_price=self.move_share)

    def on_layout(self, row: int, section: Ints) -> Problem:
        """A row whose sections are fixed, as if its file had this layout."""
        grid = self.grids[row]
        sizes = {"from": grid.n_branch, "to": grid.n_branch, "gen": grid.n_gen, "converter": grid.n_converter}
        sides = {kind: np.zeros(size, np.int64) for kind, size in (sizes | {"load": grid.n_bus}).items()}
        for element, side in zip(self.problem.elements, section.tolist(), strict=True):
            sides[element.kind][element.index] = side
        couplers = np.where(np.isin(np.arange(grid.n_bus), self.problem.substations), "coupler", "")
        wired = grid.replace(coupler_name=couplers, **{f"{kind}_section": side for kind, side in sides.items()})
        return self.rows[row].replace(grid=wired, sections="file")

    def layout_of(self, row: int, section: Ints) -> Ints:
        """A row's sections as a layout of the day. A load that the row lacks stays as in the file."""
        layout = self.problem.home_section.copy()
        layout[self.places[row]] = section
        return layout


def _check_fit(series: TimeSeries, grid: Grid) -> None:
    if not 0 < len(series) <= MOST_ROWS:
        raise InputError(
            f"The time series has {len(series):,} rows, and a day plan holds 1 to {MOST_ROWS}. "
            "Solve for typical and extreme rows, and give that plan and all rows to `softsplit assess`."
        )
    by_unit = [series.gen_max_mw, series.cost_scale, *([] if series.gen_mw is None else [series.gen_mw])]
    if series.load_mw.shape[1:] != (grid.n_bus,) or any(each.shape != (len(series), grid.n_gen) for each in by_unit):
        raise InputError(f"The time series does not fit {grid.name}. Read it for this grid, with read_timeseries.")
    if not (series.cost_scale >= 0).all():
        raise InputError("The time series has a cost_scale below 0. Give factors of 0 or more.")


def with_all_equipment(grid: Grid, series: TimeSeries) -> Grid:
    """The grid with each load and each unit that is at 0 in the case, but not in some row, at its largest."""
    demand_mw = np.abs(series.load_mw + grid.shunt_mw)  # (n_row, n_bus)
    largest_mw = series.load_mw[demand_mw.argmax(axis=0), np.arange(grid.n_bus)]
    load_mw = np.where(grid.demand_mw == 0, largest_mw, grid.load_mw)
    capacity_mw = np.maximum(grid.gen_max_mw, series.gen_max_mw.max(axis=0))
    return grid.replace(load_mw=load_mw, gen_max_mw=np.where(grid.gen_max_mw > 0, grid.gen_max_mw, capacity_mw))


def _grid_of_row(case: Grid, series: TimeSeries, row: int) -> Grid:
    """Loads change at constant power factor, and a schedule takes the place of the case's own dispatch."""
    load_mw = series.load_mw[row]
    intercept = case.segment_intercept
    ac = case.ac
    if ac is not None:
        growth = np.divide(load_mw, case.load_mw, out=np.ones(case.n_bus), where=case.load_mw != 0)
        ac = ac.replace(load_mvar=ac.load_mvar * growth)
    if series.gen_mw is not None and series.is_scheduled(row):
        scheduled_mw: Floats = series.gen_mw[row]
        if redispatch_price_of(case):
            intercept = -case.segment_slope * scheduled_mw[case.segment_gen]
        if ac is not None:
            setpoint_mw = np.zeros(case.n_converter) if series.setpoint_mw is None else series.setpoint_mw[row]
            ac = ac.replace(gen_mw=scheduled_mw, converter_mw=setpoint_mw)
    cost_scale = series.cost_scale[row]
    return case.replace(
        load_mw=load_mw,
        gen_max_mw=series.gen_max_mw[row],
        segment_slope=case.segment_slope * cost_scale[case.segment_gen],
        segment_intercept=intercept * cost_scale[case.segment_gen],
        cost_error=case.cost_error * float(cost_scale.max(initial=0.0)),
        ac=ac,
    )


def _cautions(problem: Problem, series: TimeSeries) -> list[str]:
    """What a solve does with a schedule, where a user could expect otherwise, and a file too large to read back."""
    unscheduled = [label for row, label in enumerate(series.labels) if not series.is_scheduled(row)]
    has_schedule = len(unscheduled) < len(series)
    cautions = []
    if redispatch_price_of(problem.grid):
        if unscheduled:
            cautions.append(
                f"The time series has no schedule in {counted(len(unscheduled), 'row')} ({joined(unscheduled)}), so "
                "redispatch there counts from the case's own dispatch. To give one, add columns p_<generator>."
            )
        if has_schedule and problem.grid.n_converter:
            cautions.append("A solve chooses the converters' set-points anew, and leaving their schedule is free.")
    elif has_schedule:
        cautions.append(
            "A solve dispatches every row anew, so the schedule in the columns p_ and setpoint_ is not kept. To pay "
            f"for leaving it, give --costs {REDISPATCH}. To keep it as it stands, use `softsplit assess`."
        )
    if (n_actions := len(series) * len(problem.contingencies)) > _MOST_READABLE_ACTIONS:
        cautions.append(
            f"The day plan will hold {n_actions:,} actions, so reading its file may need SOFTSPLIT_LIMIT_SCALE. "
            "Fewer rows or contingencies avoid that."
        )
    return cautions
