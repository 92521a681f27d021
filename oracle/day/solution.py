"""The result of a solve over a time series, and its JSON file, which carries the grid and every row with it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from softsplit.cases.columns import Ints
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError, unknown
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_stamp, read_json, reading, stamp, write_json
from softsplit.oracle.model import solution as plans
from softsplit.oracle.model.plan_file import dump_sections, load_sections
from softsplit.oracle.model.plan_format import Sections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.stored_values import Count, Name, Number, build, checked, dump, require_unique

FORMAT_VERSION = 1
_KIND = "day-plan"
#: The format's name is a file's first key, so its first bytes tell what it is.
_HEAD_BYTES = 4096
_OWN_FORMAT = re.compile(rb'"format"\s*:\s*"softsplit-day-plan"')
#: All that a row may change in the day's grid, and in its AC data.
_ROW_COLUMNS = ("load_mw", "gen_max_mw", "segment_slope", "segment_intercept", "cost_error")
_ROW_AC_COLUMNS = ("load_mvar", "gen_mw", "converter_mw")

#: `best_found` is a search that has ended by itself, with the gap still open.
DayStatus = Literal["optimal", "best_found", "time_limit", "interrupted", "infeasible"]


@dataclass(frozen=True)
class OwnLayout:
    """The best of the layouts that the rows would each choose alone, when it is used all day.

    Attributes:
        row: The label of the row that it was made for.
        objective: The cost in $ of the best day that was found on it.
        n_tried: How many of the rows' layouts were tried on the whole day.
        n_layouts: How many different ones there are.
    """

    row: Name
    objective: Number
    n_tried: Count
    n_layouts: Count


@dataclass(frozen=True)
class ClosedDay:
    """The same day with every coupler closed. Switchable lines and phase shifters stay.

    Attributes:
        status: As that of a `DaySolution`.
        objective: The cost in $ of its best plan, or None without one.
        lower_bound: In $. No such day costs less.
    """

    status: DayStatus
    objective: Number | None
    lower_bound: Number | None


class _StoredTotals(Struct, kw_only=True):
    status: DayStatus
    objective: Number | None
    lower_bound: Number | None
    gap: Number | None
    move_cost: Number
    unavoidable_cost: Number
    own_layout: OwnLayout | None
    closed: ClosedDay | None
    seconds: Number
    cause: str | None
    sections: Sections | None


class _StoredRow(Struct, kw_only=True):
    """`solution` is a plan file without its settings and its grid, which are the day's but for the `changes`."""

    label: Name
    own_cost: Number | None
    changes: dict[str, Any]
    ac_changes: dict[str, Any]
    solution: dict[str, Any]


class _StoredDay(_StoredTotals, kw_only=True):
    options: dict[str, Any]
    settings: dict[str, Any]
    grid: dict[str, Any]
    rows: Annotated[list[_StoredRow], Meta(min_length=1)]


@dataclass(frozen=True, eq=False, repr=False)
class DaySolution:
    """One layout for all rows of a time series, with each row's dispatch and actions. Costs are in $, or None.

    Attributes:
        problem: The study, with every element and contingency that any row has.
        labels: Of the rows, no two alike.
        solutions: For each row, a whole plan on that row's grid. A load that is 0 there is none of its elements.
            Each counts the move cost, as it would if it stood alone.
        own_costs: For each row, the least that it was found to cost on a layout of its own, with an equal share of
            that layout's move cost.
        status: `optimal` (within the gap asked for), `best_found` (the search ended by itself, without that proof),
            `time_limit`, `interrupted` or `infeasible`.
        options: How it was solved: gap, time limit, workers and seed.
        seconds: How long that took.
        section: For each of `problem.elements`, 0 for section 1, or 1 for section 2. None without a plan.
        objective: The rows' generation, overload and security costs, and the move cost once.
        lower_bound: No day on one layout costs less.
        gap: (objective − lower_bound) / (objective − unavoidable_cost).
        move_cost: For the elements that the layout moves to another section.
        unavoidable_cost: The sum of the rows'.
        own_layout: The best of the rows' own layouts, used all day. None if there is no layout to choose, or
            none of them was found to serve every row.
        closed: The day with every coupler closed, after `compare=True`.
        cause: Why there is no plan, with the rows at fault, or what ended the solve.

    Examples:
        >>> from pathlib import Path
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> _ = Path("hours.csv").write_text("hour,load_scale\\nnight,0.7\\nnoon,1\\n")
        >>> day = solve(load_case("case5"), timeseries="hours.csv", workers=1)
        >>> day.status, day.labels, round(day.row("noon").objective)
        ('optimal', ('night', 'noon'), 465)
    """

    problem: Problem
    labels: tuple[str, ...]
    solutions: tuple[Solution, ...]
    own_costs: tuple[float | None, ...]
    status: DayStatus
    options: Mapping[str, Any]
    seconds: float
    section: Ints | None = None
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    move_cost: float = 0.0
    unavoidable_cost: float = 0.0
    own_layout: OwnLayout | None = None
    closed: ClosedDay | None = None
    cause: str | None = None

    def __repr__(self) -> str:
        study = f"{self.problem.grid.name!r}, {len(self.labels)} rows"
        return f"<DaySolution of {study}: {self.status}, objective {self.objective}, lower bound {self.lower_bound}>"

    @property
    def sections(self) -> dict[int, dict[str, int]]:
        """For each switchable bus, the section (1 or 2) of each of its elements."""
        return {int(bus): elements for bus, elements in dump_sections(self.problem, self.require_section()).items()}

    def require_section(self) -> Ints:
        """The layout, or an `InputError` that says why there is none."""
        if self.section is None:
            reason = self.cause or "None was found in time."
            raise InputError(f"This day of {self.problem.grid.name} holds no plan. {reason}")
        return self.section

    def row(self, label: str) -> Solution:
        """One row as a plan by itself.

        Args:
            label: One of `labels`.

        Returns:
            Its solution, which can be saved, and given to whatever takes a plan.
        """
        if str(label) not in self.labels:
            raise unknown("row", label, self.labels)
        return self.solutions[self.labels.index(str(label))]

    def totals(self) -> dict[str, Any]:
        """The headline figures and the layout, with which the file and `softsplit solve --json` begin."""
        sections = None if self.section is None else dump_sections(self.problem, self.section)
        return dump(_StoredTotals, self, sections=sections)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        grid = self.problem.grid.to_dict()
        rows = []
        for label, own_cost, solution in zip(self.labels, self.own_costs, self.solutions, strict=True):
            stored = solution.to_dict()
            del stored["settings"]
            own_grid = stored.pop("grid")
            changes = _changed(grid, own_grid, _ROW_COLUMNS)
            ac_changes = _changed(grid.get("ac", {}), own_grid.get("ac", {}), _ROW_AC_COLUMNS)
            rows.append(
                {"label": label, "own_cost": own_cost, "changes": changes, "ac_changes": ac_changes, "solution": stored}
            )
        study = {"options": dict(self.options), "settings": self.problem.settings(), "grid": grid}
        return stamp(_KIND, FORMAT_VERSION, self.totals() | study | {"rows": rows})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "DaySolution":
        """The inverse of `to_dict`. It checks types, shapes, names and counts; `verify_day` checks the numbers."""
        stored = checked(data, _StoredDay)
        labels = tuple(row.label for row in stored.rows)
        require_unique("rows", labels)
        checked(stored.options.get("gap"), Number | None, "options.gap")
        solutions = tuple(_load_row(stored, row) for row in stored.rows)
        parts = [stored.sections, stored.objective, *(solution.plan for solution in solutions)]
        is_missing = [part is None for part in parts]
        if any(is_missing) and (not all(is_missing) or stored.status == "optimal"):
            raise ValueError("it has only some of a layout, its cost, and a plan for each row")
        problem = solutions[0].problem.replace(grid=Grid.from_dict(stored.grid))
        return build(
            cls,
            stored,
            problem=problem,
            labels=labels,
            solutions=solutions,
            own_costs=tuple(row.own_cost for row in stored.rows),
            section=None if stored.sections is None else load_sections(problem, stored.sections),
        )

    def save(self, path: PathLike) -> None:
        """Write the day plan as JSON, atomically.

        Args:
            path: The file. One that is there is replaced, unless another command is writing it.
        """
        with locked(path):
            write_json(path, self.to_dict())


def is_day_plan(source: object) -> bool:
    """Whether something is a `DaySolution`, or the path of a file that calls itself a day plan.

    Args:
        source: Anything. A pipe is not looked into, as that would use up its content.

    Returns:
        False also for a file that is missing or cannot be read.
    """
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        return isinstance(source, DaySolution)
    try:
        with open(source, "rb") as file:
            return _OWN_FORMAT.search(file.read(_HEAD_BYTES)) is not None
    except OSError:
        return False


def load_day(source: "PathLike | DaySolution") -> DaySolution:
    """Read a day plan.

    Args:
        source: A file that `DaySolution.save` or `softsplit solve --timeseries --out` wrote. A `DaySolution` passes
            through.

    Returns:
        The day, with each row's grid. Whether its numbers hold is for `verify_day` to say.

    Raises:
        InputError: If the file is missing, damaged, too large or from a newer release.
    """
    return source if isinstance(source, DaySolution) else load_with_summaries(source)[0]


def load_with_summaries(path: PathLike) -> tuple[DaySolution, list[dict[str, Any] | None]]:
    """A file's day, and the `summary` that it states for each row. A solution works out its own."""
    data = read_json(path, _KIND, FORMAT_VERSION)
    with reading(path, "day plan"):
        return DaySolution.from_dict(data), [row["solution"].get("summary") for row in data["rows"]]


def _changed(shared: Mapping[str, Any], own: Mapping[str, Any], columns: tuple[str, ...]) -> dict[str, Any]:
    return {name: own[name] for name in columns if own.get(name) != shared.get(name)}


def _load_row(day: _StoredDay, row: _StoredRow) -> Solution:
    for name in (row.changes.keys() - set(_ROW_COLUMNS)) | (row.ac_changes.keys() - set(_ROW_AC_COLUMNS)):
        raise ValueError(f"row {row.label} changes {name}, which all rows share")
    grid = day.grid | row.changes
    if row.ac_changes:
        grid["ac"] = grid["ac"] | row.ac_changes
    check_stamp(row.solution, "plan", plans.FORMAT_VERSION, f"row {row.label}")
    try:
        return Solution.from_dict(row.solution | {"settings": day.settings, "grid": grid})
    except ValueError as error:
        raise ValueError(f"row {row.label}: {error}") from error
