"""Operating points from a CSV file: loads, generator capacities, cost factors and a schedule over time."""

import os
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from softsplit.cases.formats.pypsa import files as pypsa_files
from softsplit.cases.formats.pypsa.components import Components
from softsplit.cases.formats.pypsa.snapshots import operating_points
from softsplit.cases.formats.summary_rows import check_labels, check_last_row
from softsplit.cases.formats.tables import MAX_VALUE, note_on
from softsplit.cases.formats.workbooks import read_table
from softsplit.cases.grid import Bools, Floats, Grid
from softsplit.cases.names import (
    Lookup,
    bus_lookup,
    converter_lookup,
    converter_names,
    generator_lookup,
    generator_names,
)
from softsplit.common.errors import CaseWarning, InputError, unknown
from softsplit.common.spreadsheet import Sheet, normalise
from softsplit.common.text import excerpt

MAX_VALUES = 100_000_000  # in the loads, capacities and cost factors together

#: A capacity above this many times the unit's Pmax is more likely another unit's than an upgrade.
FAR_ABOVE_PMAX = 1.5

_LABELS = ("time", "date", "timestamp", "hour", "snapshot", "datetime", "timestep", "period")
#: Further titles of a column of labels. Like the index, it says nothing of time.
_OTHER_LABELS = ("label", "point")
#: A column's kind, and the name of its element. A space or a hyphen may stand for an underscore.
_KIND_AND_NAME = re.compile(r"(load|pmax|p|setpoint|cost(?:[_-]|\s+)scale)(?:[_-]|\s+)(.+)", re.IGNORECASE | re.DOTALL)
_COLUMN = re.compile(
    r"load_scale|(?:load|pmax|p|setpoint|cost_scale)_-?[0-9]+|(?:load_bus|(?:pmax|p|cost_scale)_gen|setpoint_converter):.+"
)
_MEANT_AS_DATA = re.compile(r"(?:load|pmax|cost|setpoint)(?:_|[0-9])|p_(?:gen:|[0-9])")
#: The kinds of column that make up a schedule.
_SCHEDULED = ("p", "setpoint")


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """One row per operating point, with columns in the order of the grid's buses or generators.

    Attributes:
        load_mw: Each bus's load.
        gen_max_mw: Each generator's capacity.
        cost_scale: The factor on each generator's cost curve.
        labels: A different text for each row. The default is the row's number, from 1.
        gen_mw: Each generator's scheduled output, or None. A row of NaN has no schedule.
        setpoint_mw: Each converter's scheduled injection into the AC grid, or None for 0 MW in every schedule.
    """

    load_mw: Floats
    gen_max_mw: Floats
    cost_scale: Floats
    labels: tuple[str, ...] = ()
    gen_mw: Floats | None = None
    setpoint_mw: Floats | None = None

    def __post_init__(self) -> None:
        labels = [str(label) for label in self.labels] or [str(row + 1) for row in range(len(self))]
        if len(labels) != len(self):
            raise InputError(f"The time series has {len(self)} rows and {len(labels)} labels. Give one for each row.")
        if self.gen_mw is None and self.setpoint_mw is not None:
            raise InputError("The time series has setpoint_mw and no gen_mw. Give both, or neither.")
        object.__setattr__(self, "labels", _distinct(labels))

    def __len__(self) -> int:
        return len(self.load_mw)

    def is_scheduled(self, row: int) -> bool:
        """Whether a row gives the generators' outputs. If not, it is to be dispatched economically."""
        return self.gen_mw is not None and not np.isnan(self.gen_mw[row]).all()


def _distinct(labels: list[str]) -> tuple[str, ...]:
    """A label that comes again, as an hour does when the clocks go back, becomes `02:00 #2`."""
    given = set(labels)
    count: Counter[str] = Counter()
    distinct = []
    for label in labels:
        count[label] += 1
        while count[label] > 1 and f"{label} #{count[label]}" in given:
            count[label] += 1
        distinct.append(label if count[label] == 1 else f"{label} #{count[label]}")
    return tuple(distinct)


_Kind = Literal["load_scale", "load", "pmax", "cost_scale", "p", "setpoint"]


class _Target(NamedTuple):
    """What a column sets, and for which bus, generator or converter."""

    kind: _Kind
    position: int


def read_timeseries(path: str | os.PathLike[str] | Any, grid: Grid) -> TimeSeries:
    """Read operating points of a grid. What the source does not give keeps the grid's value.

    The columns of a CSV file are `load_<bus>` and `pmax_<generator>` in MW, `cost_scale_<generator>`, and
    `load_scale` for the AC loads with no column of their own. A generator is its printed name, as in
    `pmax_gen:18`, or its row, as in `pmax_4`. Where the source names elements by numbers, a number is a name.
    Columns such as `time` give the labels, and other columns of text are passed over.

    `p_<generator>` and `setpoint_<converter>` are a schedule in MW, in which a unit or converter with no column is
    at 0 MW. A row in which they are all empty has no schedule.

    Args:
        path: A CSV file, an Excel sheet, or a PyPSA network whose snapshots are read: the object, its file or folder.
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
        network = pypsa_files.network_of(path)
        load_mw, gen_max_mw, cost_scale, notes = operating_points(network, grid, MAX_VALUES)
        series = TimeSeries(load_mw, gen_max_mw, cost_scale, _snapshot_labels(network))
    elif isinstance(path, str | os.PathLike):
        series, notes = _read_csv(path, grid)
    else:
        raise InputError(f"A time series cannot be a {type(path).__name__}. Give a CSV file or a PyPSA network.")
    for note in notes:
        warnings.warn(note, CaseWarning, stacklevel=2)
    for array in vars(series).values():
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return series


def _snapshot_labels(network: Any) -> tuple[str, ...]:
    snapshots = Components(network, "PyPSA network", n_snapshots=None).snapshots
    return tuple(" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in snapshots)


def _read_csv(path: str | os.PathLike[str], grid: Grid) -> tuple[TimeSeries, list[str]]:
    targets = _Targets(grid)
    max_points = MAX_VALUES // (grid.n_bus + 2 * grid.n_gen)
    sheet = read_table(path, targets.is_column, max_points, f"which for {grid.name} take over {MAX_VALUES:,} values")
    notes: list[str] = []
    columns = _data_columns(sheet, targets, notes)
    times = [column for column, name in enumerate(sheet.header) if name in _LABELS]
    notes += check_labels(sheet, times, list(columns.values()))
    n_points = len(sheet.rows)
    sheet, has_schedule = _with_schedules_filled(sheet, columns)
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
    for kind, width in (("p", grid.n_gen), ("setpoint", grid.n_converter)):
        if any(target.kind == kind for target in columns):
            arrays[kind] = np.zeros((n_points, width))
    for target, series in values.items():
        arrays[target.kind][:, target.position] = series
    for kind in arrays.keys() & _SCHEDULED:
        arrays[kind][~has_schedule] = np.nan
    notes += _schedule_notes(columns, grid)
    labels = _labels(sheet, times, set(columns.values()))
    found = TimeSeries(
        arrays["load"], arrays["pmax"], arrays["cost_scale"], labels, arrays.get("p"), arrays.get("setpoint")
    )
    return found, [f"{path}: {note}" for note in notes]


def _labels(sheet: Sheet, times: list[int], data: set[int]) -> tuple[str, ...]:
    """Each row's label: its own, or its times, or the index or the text of the first column, or else its number."""
    own = [column for column, name in enumerate(sheet.header) if name in _OTHER_LABELS]
    others = [column for column, name in enumerate(sheet.header) if name and column not in data]
    first = [column for column in others if sheet.is_index(column)][-1:] or [0] * (0 in others)
    columns = own or times or first
    labels = []
    above = [""] * len(columns)
    for row, (_, cells) in enumerate(sheet.rows):
        # Beside a filled cell, an empty one is merged with that above it, as a date is over the hours of its day.
        here = [cells[column] for column in columns]
        above = [cell or earlier for cell, earlier in zip(here, above, strict=True)]
        labels.append(" ".join(" ".join(above).split()) if any(here) else str(row + 1))
    return tuple(labels)


def _with_schedules_filled(sheet: Sheet, columns: dict[_Target, int]) -> tuple[Sheet, Bools]:
    """The sheet with zeros in the rows whose whole schedule is empty, and which rows have a schedule."""
    scheduled = {column for target, column in columns.items() if target.kind in _SCHEDULED}
    if not scheduled:
        return sheet, np.zeros(len(sheet.rows), bool)
    if not any(target.kind == "p" for target in columns):
        raise sheet.error(
            sheet.header_line,
            "there are set-points of converters, and no outputs of generators. Add p_<generator> for each unit that "
            "runs, or remove the set-points to have each row dispatched economically.",
        )
    has_schedule = [any(cells[column] for column in scheduled) for _, cells in sheet.rows]
    rows = [
        (line, cells if is_given else ["0" if column in scheduled else cell for column, cell in enumerate(cells)])
        for (line, cells), is_given in zip(sheet.rows, has_schedule, strict=True)
    ]
    return replace(sheet, rows=rows), np.array(has_schedule)


def _schedule_notes(columns: dict[_Target, int], grid: Grid) -> list[str]:
    """Name what a schedule leaves out. A unit that can give no active power, as a condenser, needs no column."""
    if not any(target.kind == "p" for target in columns):
        return []
    can_run = (grid.gen_max_mw != 0) | (grid.gen_min_mw != 0)
    units = [name for i, name in enumerate(generator_names(grid)) if can_run[i] and _Target("p", i) not in columns]
    converters = [name for i, name in enumerate(converter_names(grid)) if _Target("setpoint", i) not in columns]
    notes = note_on("generator", units, "Units with no column p_<generator> are scheduled at 0 MW")
    return notes + note_on("converter", converters, "Converters with no column setpoint_<converter> are at 0 MW")


class _Targets:
    """Finds what a column sets, by its title."""

    def __init__(self, grid: Grid) -> None:
        generators = generator_lookup(grid)
        self._elements: dict[_Kind, Lookup] = {
            "load": bus_lookup(grid),
            "pmax": generators,
            "cost_scale": generators,
            "p": generators,
            "setpoint": converter_lookup(grid),
        }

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
        if not name or name in _LABELS + _OTHER_LABELS or sheet.is_index(position):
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
    least = -MAX_VALUE if target.kind in ("load", *_SCHEDULED) else 0.0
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
        if target.kind in ("pmax", "p") and series.max() > FAR_ABOVE_PMAX * max(grid.gen_max_mw[gen], 0):
            column = sheet.header[columns[target]]
            note = f"{column} reaches {series.max():g} MW, far above the {grid.gen_max_mw[gen]:g} MW of {names[gen]}."
            if column == f"{target.kind}_{grid.gen_id[gen]}" and grid.gen_name is None:
                by_name = f"{target.kind}_{names[gen]}"
                note += f" The number is the generator's row, not its bus; {by_name} goes by the printed name."
            notes.append(note)
    return notes
