"""Operating points from a CSV file: loads, generator capacities and cost factors over time."""

import os
import re
import warnings
from dataclasses import dataclass

import numpy as np

from softsplit.cases.formats.tables import MAX_VALUE
from softsplit.cases.grid import Floats, Grid
from softsplit.common.errors import CaseWarning, unknown
from softsplit.common.spreadsheet import Sheet, read_sheet
from softsplit.common.text import excerpt

MAX_VALUES = 100_000_000  # in the three arrays together

_LABELS = ("time", "date", "timestamp", "hour")
_COLUMN = re.compile(r"load_scale|(?:load|pmax|cost_scale)_-?[0-9]+")
_NOT_A_TIME = re.compile(r"#|(?:(?:grand |sub)?totals?|sum|summe|average|mean|min|max)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """One row per operating point, with columns in the order of the grid's buses or generators.

    `cost_scale` multiplies a generator's cost curve.
    """

    load_mw: Floats
    gen_max_mw: Floats
    cost_scale: Floats

    def __len__(self) -> int:
        return len(self.load_mw)


def read_timeseries(path: str | os.PathLike[str], grid: Grid) -> TimeSeries:
    """Read operating points of `grid`; what the file has no column for keeps the grid's value.

    The columns are `load_<bus number>` and `pmax_<generator id>` in MW, `cost_scale_<generator id>`,
    `load_scale` for the AC loads with no column of their own, and labels that are ignored:
    `time`, `date`, `timestamp` or `hour`.
    """
    sheet = read_sheet(path, lambda name: bool(_COLUMN.fullmatch(name)))
    targets = {"load_scale": ("load_scale", 0)}
    for kind, ids in (("load", grid.bus_id), ("pmax", grid.gen_id), ("cost_scale", grid.gen_id)):
        targets |= {f"{kind}_{number}": (kind, index) for index, number in enumerate(ids.tolist())}
    columns = _data_columns(sheet, targets)
    _refuse_summary_rows(sheet)
    n_points = len(sheet.rows)
    if n_points * (grid.n_bus + 2 * grid.n_gen) > MAX_VALUES:
        raise sheet.error(
            sheet.rows[-1][0],
            f"{n_points:,} operating points of {grid.name} take over {MAX_VALUES:,} values. Use fewer rows.",
        )
    factors = {column for name, column in columns.items() if "scale" in name}
    table = np.fromiter(sheet.numbers(list(columns.values()), factors), np.dtype((float, (len(columns),))))
    values = dict(zip(columns, table.T, strict=True))

    for name, series in values.items():
        kind, index = targets[name]
        least = grid.gen_min_mw[index] if kind == "pmax" else -MAX_VALUE if kind == "load" else 0.0
        if (bad := (series < least) | (series > MAX_VALUE)).any():
            row = int(bad.argmax())
            why = " (the generator's Pmin)" if kind == "pmax" else ""
            raise sheet.error(
                sheet.rows[row][0], f"{name} is {series[row]:g}. Give a value from {least:g}{why} to {MAX_VALUE:g}."
            )
    if "load_scale" in values and grid.dc_load_mw.any():
        warnings.warn(f"{path}: load_scale leaves the loads at DC buses as they are.", CaseWarning, stacklevel=2)

    arrays = {
        "load": np.outer(values.pop("load_scale", np.ones(n_points)), grid.load_mw),
        "pmax": np.tile(grid.gen_max_mw, (n_points, 1)),
        "cost_scale": np.ones((n_points, grid.n_gen)),
    }
    for name, series in values.items():
        kind, index = targets[name]
        arrays[kind][:, index] = series
    for array in arrays.values():
        array.flags.writeable = False
    return TimeSeries(arrays["load"], arrays["pmax"], arrays["cost_scale"])


def _data_columns(sheet: Sheet, targets: dict[str, tuple[str, int]]) -> dict[str, int]:
    """The position of each column that holds data, by name."""
    columns: dict[str, int] = {}
    for position, name in enumerate(sheet.header):
        if not name or name in _LABELS:
            continue
        if name not in targets:
            raise sheet.error(sheet.header_line, str(unknown("column", name[:60], [*_LABELS, *targets])))
        if columns.setdefault(name, position) != position:
            raise sheet.error(sheet.header_line, f"column {name} occurs twice. Remove one of the two.")
    if not columns:
        raise sheet.error(
            sheet.header_line,
            "no column holds data. Add load_scale, load_<bus>, pmax_<generator> or cost_scale_<generator>.",
        )
    return columns


def _refuse_summary_rows(sheet: Sheet) -> None:
    """A row of totals, or one that is commented out, would otherwise pass for an operating point."""
    labels = [position for position, name in enumerate(sheet.header) if name in _LABELS]
    for line, cells in sheet.rows:
        for position in labels:
            if _NOT_A_TIME.match(cells[position]):
                raise sheet.error(
                    line, f"{excerpt(cells[position])} does not look like an operating point. Remove the row."
                )
