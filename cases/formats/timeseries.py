"""Operating points from a CSV file: loads, generator capacities and cost factors over time."""

import os
import re
import warnings
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from softsplit.cases.formats.pypsa import files as pypsa_files
from softsplit.cases.formats.pypsa.snapshots import operating_points
from softsplit.cases.formats.summary_rows import check_labels, check_last_row
from softsplit.cases.formats.tables import MAX_VALUE
from softsplit.cases.grid import Floats, Grid
from softsplit.cases.names import Lookup, bus_lookup, generator_lookup, generator_names
from softsplit.common.errors import CaseWarning, InputError, unknown
from softsplit.common.spreadsheet import Sheet, check_row_count, normalise, read_sheet
from softsplit.common.text import excerpt

MAX_VALUES = 100_000_000  # in the three arrays together

#: A capacity above this many times the unit's Pmax is more likely another unit's than an upgrade.
FAR_ABOVE_PMAX = 1.5

_LABELS = ("time", "date", "timestamp", "hour", "snapshot", "datetime", "timestep", "period")
#: A column's kind, and the name of its element. A space or a hyphen may stand for an underscore.
_KIND_AND_NAME = re.compile(r"(load|pmax|cost(?:[_-]|\s+)scale)(?:[_-]|\s+)(.+)", re.IGNORECASE | re.DOTALL)
_COLUMN = re.compile(r"load_scale|(?:load|pmax|cost_scale)_-?[0-9]+|(?:load_bus|pmax_gen|cost_scale_gen):.+")
_MEANT_AS_DATA = re.compile(r"(?:load|pmax|cost)(?:_|[0-9])")


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """One row per operating point, with columns in the order of the grid's buses or generators.

    Attributes:
        load_mw: Each bus's load.
        gen_max_mw: Each generator's capacity.
        cost_scale: The factor on each generator's cost curve.
    """

    load_mw: Floats
    gen_max_mw: Floats
    cost_scale: Floats

    def __len__(self) -> int:
        return len(self.load_mw)


_Kind = Literal["load_scale", "load", "pmax", "cost_scale"]


class _Target(NamedTuple):
    """What a column sets, and for which bus or generator."""

    kind: _Kind
    position: int


def read_timeseries(path: str | os.PathLike[str] | Any, grid: Grid) -> TimeSeries:
    """Read operating points of a grid. What the source does not give keeps the grid's value.

    The columns of a CSV file are `load_<bus>` and `pmax_<generator>` in MW, `cost_scale_<generator>`, and
    `load_scale` for the AC loads with no column of their own. A generator is its printed name, as in
    `pmax_gen:18`, or its row, as in `pmax_4`. Where the source names elements by numbers, a number is a name.
    Labels such as `time` and columns of text are passed over.

    Args:
        path: A CSV file, or a PyPSA network whose snapshots are read: the object, a netCDF file or a CSV folder.
        grid: The grid that the operating points belong to.

    Returns:
        The operating points, in the order of the source.

    Raises:
        InputError: If a column is unknown, or a value is missing, ambiguous or out of range.

    Examples:
        >>> from pathlib import Path
        >>> from softsplit.cases import load_case, read_timeseries
        >>> _ = Path("day.csv").write_text("hour,load_scale,pmax_gen:7\\n1,0.8,130\\n2,1.1,90\\n")
        >>> read_timeseries("day.csv", load_case("case5")).gen_max_mw[:, 3].tolist()
        [130.0, 90.0]
    """
    if pypsa_files.holds_network(path):
        *arrays, notes = operating_points(pypsa_files.network_of(path), grid, MAX_VALUES)
    elif isinstance(path, str | os.PathLike):
        *arrays, notes = _read_csv(path, grid)
    else:
        raise InputError(f"A time series cannot be a {type(path).__name__}. Give a CSV file or a PyPSA network.")
    for note in notes:
        warnings.warn(note, CaseWarning, stacklevel=2)
    for array in arrays:
        array.flags.writeable = False
    return TimeSeries(*arrays)


def _read_csv(path: str | os.PathLike[str], grid: Grid) -> tuple[Floats, Floats, Floats, list[str]]:
    targets = _Targets(grid)
    max_points = MAX_VALUES // (grid.n_bus + 2 * grid.n_gen)
    check_row_count(path, targets.is_column, max_points, f"which for {grid.name} take over {MAX_VALUES:,} values")
    sheet = read_sheet(path, targets.is_column, index_name="index")
    notes: list[str] = []
    columns = _data_columns(sheet, targets, notes)
    times = [column for column, name in enumerate(sheet.header) if name in _LABELS]
    notes += check_labels(sheet, times, list(columns.values()))
    n_points = len(sheet.rows)
    factors = {column for target, column in columns.items() if target.kind.endswith("scale")}
    one_row: np.dtype[Any] = np.dtype((float, (len(columns),)))
    table = np.fromiter(sheet.numbers(list(columns.values()), factors), one_row)
    values = dict(zip(columns, table.T, strict=True))
    for target, series in values.items():
        _check_range(sheet, columns[target], target, series, grid)
    notes += check_last_row(sheet, times, table)
    notes += _capacity_notes(sheet, columns, values, grid)

    load_scale = values.pop(_Target("load_scale", 0), None)
    if load_scale is not None and grid.dc_load_mw.any():
        notes.append("load_scale leaves the loads at DC buses as they are.")
    arrays = {
        "load": np.outer(np.ones(n_points) if load_scale is None else load_scale, grid.load_mw),
        "pmax": np.tile(grid.gen_max_mw, (n_points, 1)),
        "cost_scale": np.ones((n_points, grid.n_gen)),
    }
    for target, series in values.items():
        arrays[target.kind][:, target.position] = series
    return arrays["load"], arrays["pmax"], arrays["cost_scale"], [f"{path}: {note}" for note in notes]


class _Targets:
    """Finds what a column sets, by its title."""

    def __init__(self, grid: Grid) -> None:
        generators = generator_lookup(grid)
        self._elements: dict[_Kind, Lookup] = {"load": bus_lookup(grid), "pmax": generators, "cost_scale": generators}

    def get(self, title: str) -> _Target | None:
        """None if it is no column of data. A title that fits two elements is refused."""
        if normalise(title) == "load_scale":
            if self._elements["load"].knows("scale"):
                raise InputError("It could scale all loads, or set that of the bus 'scale'. Write load_bus:scale.")
            return _Target("load_scale", 0)
        if not (parts := _KIND_AND_NAME.fullmatch(title)):
            return None
        kind = cast(_Kind, normalise(parts[1]))
        position = self._elements[kind].get(parts[2], in_header=True)
        return None if position is None else _Target(kind, position)

    def is_column(self, name: str) -> bool:
        """Whether a row with this cell is the header."""
        try:
            return bool(_COLUMN.fullmatch(name) or self.get(name))
        except InputError:  # it fits more than one element, which its exact spelling may yet settle
            return True

    def titles(self) -> list[str]:
        """A title for each column that there could be."""
        return ["load_scale", *(f"{kind}_{name}" for kind, lookup in self._elements.items() for name in lookup.names)]


def _data_columns(sheet: Sheet, targets: _Targets, notes: list[str]) -> dict[_Target, int]:
    """The position of each column that holds data."""
    columns: dict[_Target, int] = {}
    for position, (name, title) in enumerate(zip(sheet.header, sheet.titles, strict=True)):
        if not name or name in _LABELS or sheet.is_index(position):
            continue
        try:
            target = targets.get(title)
        except InputError as error:
            raise sheet.error(sheet.header_line, f"column {excerpt(title)}: {error}") from None
        if target is None:
            if _MEANT_AS_DATA.match(name) or not sheet.is_text(position):
                known = [*_LABELS[:6], *targets.titles()]
                raise sheet.error(sheet.header_line, str(unknown("column", title[:60], known)))
            notes.append(f"column {excerpt(name)} holds text, not numbers, and is passed over.")
        elif (first := columns.setdefault(target, position)) != position:
            twice = "occurs twice" if sheet.header[first] == name else f"means the same as {sheet.titles[first]}"
            raise sheet.error(sheet.header_line, f"column {title} {twice}. Remove one of the two.")
    if not columns:
        raise sheet.error(
            sheet.header_line,
            "no column holds data. Add load_scale, load_<bus>, pmax_<generator> or cost_scale_<generator>.",
        )
    return columns


def _check_range(sheet: Sheet, column: int, target: _Target, series: Floats, grid: Grid) -> None:
    least = -MAX_VALUE if target.kind == "load" else 0.0
    why = ""
    if target.kind == "pmax":
        least = grid.gen_min_mw[target.position]
        why = " (the generator's Pmin)"
    if (bad := (series < least) | (series > MAX_VALUE)).any():
        row = int(bad.argmax())
        problem = f"{sheet.header[column]} is {series[row]:g}. Give a value from {least:g}{why} to {MAX_VALUE:g}."
        raise sheet.error(sheet.rows[row][0], problem)


def _capacity_notes(sheet: Sheet, columns: dict[_Target, int], values: dict[_Target, Floats], grid: Grid) -> list[str]:
    """Warn of a capacity that looks like another unit's: `pmax_18` is row 18, but `gen:18` is at bus 18."""
    names = generator_names(grid)
    notes = []
    for target, series in values.items():
        gen = target.position
        if target.kind == "pmax" and series.max() > FAR_ABOVE_PMAX * max(grid.gen_max_mw[gen], 0):
            column = sheet.header[columns[target]]
            note = f"{column} reaches {series.max():g} MW, far above the {grid.gen_max_mw[gen]:g} MW of {names[gen]}."
            if column == f"pmax_{grid.gen_id[gen]}" and grid.gen_name is None:
                note += f" The number is the generator's row, not its bus; pmax_{names[gen]} goes by the printed name."
            notes.append(note)
    return notes
