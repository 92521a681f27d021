"""Check a folder of PyPSA's CSV files, and copy it in a form that PyPSA cannot misread."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from softsplit.cases.formats.libraries import check_unpacked_size
from softsplit.cases.formats.pypsa.attributes import defaults_of
from softsplit.cases.formats.tables import note_on
from softsplit.common.errors import InputError
from softsplit.common.spreadsheet import normalise
from softsplit.common.text import excerpt, read_text

#: By kind of component and attribute, the names of the components that have no value.
Blanks = dict[str, dict[str, list[str]]]

# The files that hold no components.
_OTHER_FILES = ("network", "snapshots", "investment_periods", "scenarios")
# PyPSA's versions call a table's first column one of these, or by the kind of component.
_NAME_COLUMNS = ("name", "", "scenario")
# What pandas takes for a missing number, in lower case.
_BLANK = ("", "n/a", "na", "nan", "-nan", "null", "none", "#n/a", "#na", "<na>")
# PyPSA would take any text for true, and a blank for false.
_FLAGS = {**dict.fromkeys(("true", "1", "1.0", "yes"), True), **dict.fromkeys(("false", "0", "0.0", "no"), False)}


def copy_as_plain_csv(folder: Path, target: Path, network: Any) -> tuple[Blanks, list[str]]:
    """Write the tables in UTF-8, without empty rows, spaces around the cells, or blanks that have a default.

    Args:
        folder: The user's files.
        target: An empty folder.
        network: An empty network, for its lists of components and attributes.

    Returns:
        The blanks that were filled, and notes on what PyPSA will pass over.
    """
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv" and path.name[0] != ".")
    kinds = {component.list_name: component.name for component in network.components.values()}
    static = {path.stem for path in files if path.suffix == ".csv" and path.stem in (*kinds, *_OTHER_FILES)}
    known = [path for path in files if path.suffix == ".csv" and path.stem.split("-")[0] in static]
    check_unpacked_size(folder, sum(path.stat().st_size for path in known))
    others = [path.name for path in files if path not in known]
    notes = note_on("", others, "Files that are no table of PyPSA's, or a time series without its table, are ignored")

    snapshots = _Csv(folder / "snapshots.csv") if "snapshots" in static else None
    labels = [] if snapshots is None else [list(column) for column in zip(*snapshots.rows(), strict=True)]
    blanks: Blanks = {}
    for path in known:
        table = _Csv(path)
        if kind := kinds.get(path.stem):
            standard_types = network.components[kind].static.index
            rows = _component_rows(table, network, kind, blanks.setdefault(kind, {}))
            repeated = [row[0] for row in rows if row[0] in standard_types]
            notes += note_on(kind, repeated, "A standard type keeps PyPSA's own values, and not those of the file")
        else:
            rows = _series_rows(table, labels) if "-" in path.stem else list(table.rows())
        with open(target / path.name, "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([table.header, *rows])
    return blanks, notes


class _Csv:
    """A file's header, and its rows one at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._reader = csv.reader(io.StringIO(read_text(path)), skipinitialspace=True)
        self._rows = ([cell.strip() for cell in row] for row in self._reader if "".join(row).strip())
        self.header = next(self._rows, [""])
        if any(mark in self.header[0] for mark in ";\t|"):
            raise self.header_error()

    def rows(self) -> Iterator[list[str]]:
        if repeated := [name for name, count in Counter(self.header).items() if name and count > 1]:
            raise self.error(f"column {excerpt(repeated[0])} occurs twice. Remove one of the two.")
        for cells in self._rows:
            if len(cells) != len(self.header):
                raise self.error(
                    f"the row has {len(cells)} cells and the header {len(self.header)}. "
                    "Put the header first, with commas between columns and points in numbers."
                )
            yield cells

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._reader.line_num}: {problem}")

    def header_error(self) -> InputError:
        return self.error(
            f"the header starts with {excerpt(self.header[0])}. PyPSA needs the header first, with commas between the "
            "columns, and the names in the first column."
        )


def _component_rows(table: _Csv, network: Any, kind: str, blanks: dict[str, list[str]]) -> list[list[str]]:
    """The rows of a static table. A blank number or flag takes its default, and is entered in `blanks`."""
    if normalise(table.header[0]) not in (*_NAME_COLUMNS, kind.lower()):
        raise table.header_error()
    table.header = [normalise(name) for name in table.header]
    types = dict(network.components[kind].defaults.typ)
    defaults = defaults_of(network, kind)
    has_scenarios = table.header[0] == "scenario"
    rows = []
    names = set()
    for cells in table.rows():
        name = cells[0]
        if not name or (name in names and not has_scenarios):
            problem = f"{excerpt(name)} occurs twice" if name else "the row has no name"
            raise table.error(f"{problem}. Give each row a name of its own.")
        names.add(name)
        for position, (attribute, cell) in enumerate(zip(table.header, cells, strict=True)):
            if types.get(attribute) not in (bool, int, float):
                cells[position] = cell or str(defaults.get(attribute, ""))
            elif cell.lower() in _BLANK:
                cells[position] = str(defaults.get(attribute, ""))
                if attribute in defaults:
                    blanks.setdefault(attribute, []).append(name)
            elif types[attribute] is bool:
                if cell.lower() not in _FLAGS:
                    raise table.error(f"{attribute} of {name} is {excerpt(cell)}. Give True or False.")
                cells[position] = str(_FLAGS[cell.lower()])
            elif not _is_number(cell):
                raise table.error(f"{attribute} of {name} is {excerpt(cell)}. Give a number.")
        rows.append(cells)
    return rows


def _series_rows(table: _Csv, snapshot_labels: list[list[str]]) -> list[list[str]]:
    """The rows of a time series, which PyPSA gives to the snapshots by position and not by label."""
    is_load = table.path.stem == "loads-p_set"
    rows = []
    for cells in table.rows():
        if is_load:  # PyPSA would make a load of 0 of a gap
            for name, cell in zip(table.header[1:], cells[1:], strict=True):
                if name and not any(map(str.isdigit, cell)):
                    raise table.error(f"the load of {name} is {excerpt(cell)}. Give a number.")
        rows.append(cells)
    labels = [cells[0] for cells in rows]
    n_snapshots = len(snapshot_labels[0]) if snapshot_labels else 1
    if len(rows) != n_snapshots and table.header[0] != "scenario":
        raise table.error(f"it has {len(rows)} rows for {n_snapshots} snapshot(s). Give one for each in snapshots.csv.")
    if labels not in snapshot_labels and sorted(labels) in map(sorted, snapshot_labels):
        raise table.error("the rows are in another order than those of snapshots.csv. Sort both alike.")
    return rows


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
