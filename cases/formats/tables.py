"""A case's tables as the source has them, each row with the place that an error should name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import InputError

MAX_ROWS = 1_000_000
MAX_VALUE = 1e15  # whole numbers up to here are exact, and products of a few such values are finite
#: The remedy for a case without costs.
GIVE_COSTS = "Give them with --costs FILE.csv or --costs redispatch (costs= in Python)."

_MOST_LISTED = ContextVar("most_listed", default=5)
_NAMES = (
    *("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost"),
    *("baseMVAac", "baseMVAdc", "pol", "dcpol", "busdc", "convdc", "branchdc"),
    *("branch_shunt", "dc_only"),  # our writer's own
)
#: The tables that the model reads, by each of their spellings in lower case.
MODELLED = {name.lower(): name for name in _NAMES} | {"dcbus": "busdc", "dcconv": "convdc", "dcbranch": "branchdc"}

# PowerModels' and MATPOWER's own constants for the columns that we read.
_COLUMN_ALIASES = {
    "bus_type": "type",
    "gen_bus": "bus",
    "gen_status": "status",
    "br_status": "status",
    "f_bus": "fbus",
    "t_bus": "tbus",
    "br_r": "r",
    "br_x": "x",
    "br_b": "b",
    "base_kv": "basekv",
    "rate_a": "ratea",
    "rate_b": "rateb",
    "rate_c": "ratec",
    "tap": "ratio",
    "shift": "angle",
}


@dataclass(frozen=True)
class Table:
    """A matrix of numbers that the source calls `label`.

    Errors place a row by `lines` in a text file, or by `row_names` if it was converted from something else.
    """

    source: str
    label: str
    values: Floats
    line: int | None = None
    lines: Sequence[int] | None = None
    header: tuple[str, ...] = ()
    row_names: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    def error(self, problem: str, row: int | None = None) -> InputError:
        """The error for a problem with the table or with one of its rows."""
        if row is not None and self.lines is not None:
            return InputError(f"{self.source}, line {self.lines[row]}: {problem}")
        place = f"{self.source}, line {self.line}" if self.line else self.source
        if row is not None:
            place += f", {self.row_names[row]}" if self.row_names else f", {self.label} row {row + 1}"
        return InputError(f"{place}: {problem}")

    def refuse(self, bad: Bools, problem: Callable[[int], str]) -> None:
        """Raise `problem(row)` for the first row that is `bad`."""
        if bad.any():
            row = int(bad.argmax())
            raise self.error(problem(row), row)

    def named(self, standard: str) -> "Table":
        """The table with a header: its own, or else the `standard` column order."""
        names = tuple(standard.split())
        if not len(self):
            return replace(self, header=_keys(names), values=np.zeros((0, len(names))))
        if self.header and len(self.header) != self.width:
            raise self.error(
                f"the %column_names% line above {self.label} names {len(self.header)} columns, but the rows "
                f"have {self.width}. Give each column one name."
            )
        return replace(self, header=_keys(self.header or names[: self.width]))

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return name.lower() in self.header

    def column(self, name: str, rows: Bools | None = None, *, infinite: bool = False) -> Floats:
        """A column that must hold numbers in the given `rows`; the other rows read as 0."""
        count = self.header.count(name.lower())
        if count > 1:
            raise self.error(f"{self.label} has {count} columns called {name}. Rename all but one.")
        if count == 0:
            raise self.error(
                f"{self.label} has no column {name} among its {self.width}. Add the column, or name the "
                "columns on a %column_names% line above the table."
            )
        values = self.values[:, self.header.index(name.lower())]
        if rows is not None:
            values = np.where(rows, values, 0.0)
        self.refuse(np.isnan(values), lambda _: f"{name} in {self.label} is NaN or text. Give a number.")
        self.refuse(
            (np.abs(values) > MAX_VALUE) & ~(np.isinf(values) & infinite),
            lambda row: (
                f"{name} in {self.label} is {values[row]:g}. "
                f"Give a number within ±{MAX_VALUE:g}{', or Inf for no limit' if infinite else ''}."
            ),
        )
        return values

    def column_or(self, name: str, default: float | Floats, *, infinite: bool = False) -> Floats:
        """A column that the case may lack, with `default` wherever it gives no number."""
        if not self.has(name):
            return np.full(len(self), default, dtype=np.float64)
        values = self.values[:, self.header.index(name.lower())]
        return np.where((np.abs(values) <= MAX_VALUE) | (np.isinf(values) & infinite), values, default)

    def nonzero(self, *names: str) -> Bools:
        """The rows with a number other than 0 in any of these columns, which may be absent."""
        found = [index for index, name in enumerate(self.header) if name in _keys(names)]
        return np.asarray((np.abs(self.values[:, found]) > 0).any(axis=1))

    def integers(self, name: str) -> Ints:
        """A column that must hold whole numbers."""
        values = self.column(name)
        self.refuse(
            values != np.round(values),
            lambda row: f"{name} in {self.label} is {values[row]:.15g}. Give a whole number.",
        )
        return values.astype(np.int64)

    def in_service(self) -> Bools:
        """The rows whose status is 1."""
        status = self.integers("status")
        self.refuse(
            (status != 0) & (status != 1),
            lambda row: f"status in {self.label} is {status[row]}. Give 1 (in service) or 0 (out).",
        )
        return status == 1

    def limits(self, low: str, high: str, rows: Bools, element: str) -> tuple[Floats, Floats]:
        """Two columns that bound a power in the given `rows`; either bound can be infinite."""
        lower = self.column(low, rows, infinite=True)
        upper = self.column(high, rows, infinite=True)
        self.refuse(
            (lower > upper) | (lower == np.inf) | (upper == -np.inf),
            lambda row: (
                f"{element} {row + 1} has {low} = {lower[row]:.15g} and {high} = {upper[row]:.15g}, so no "
                f"power is allowed. Lower {low} or raise {high}."
            ),
        )
        return lower, upper

    def rating(self, rows: Bools) -> Floats:
        """The rateA of the given `rows`, in MW."""
        rating = self.column("rateA", rows, infinite=True)
        self.refuse(
            rating < 0, lambda row: f"rateA in {self.label} is {rating[row]:g}. Give a rating above 0, or Inf for none."
        )
        return rating


class Buses:
    """The bus numbers of an AC or DC bus table, for looking up what other tables refer to."""

    def __init__(self, table: Table, column: str, kind: str) -> None:
        self.label = table.label
        self.kind = kind
        self.ids = table.integers(column)
        self._row: dict[int, int] = {}
        for row, number in enumerate(self.ids.tolist()):
            if self._row.setdefault(number, row) != row:
                raise table.error(
                    f"{kind} {number} occurs twice in {table.label}. Give each {kind} its own number.", row
                )

    def rows(self, table: Table, column: str, element: str, among: Bools | None = None) -> Ints:
        """The bus-table row of the bus that each row of `table` names; only rows `among` must name one."""
        numbers = table.integers(column)
        rows = np.array([self._row.get(number, -1) for number in numbers.tolist()], dtype=np.int64)
        table.refuse(
            rows < 0 if among is None else (rows < 0) & among,
            lambda row: (
                f"{element} {row + 1} is connected to {self.kind} {numbers[row]}, which is not in "
                f"{self.label}. Add the {self.kind} or remove the {element}."
            ),
        )
        return rows


@dataclass
class CaseTables:
    """One case as MATPOWER's tables.

    Attributes:
        source: What errors call the case.
        tables: The modelled tables, by their standard names.
        ignored: The labels of the other tables, by name.
        last_line: Where a text file ends.
        notes: What the reader ignored or approximated.
        extras: Optional arrays of `Grid`, such as names, with an entry for every row of their table.
    """

    source: str
    tables: dict[str, Table] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    last_line: int | None = None
    notes: list[str] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, table: Table) -> None:
        """Enter a modelled table, under any of its spellings."""
        if len(table) > MAX_ROWS:
            raise table.error(too_many_rows(table.label))
        first = self.tables.setdefault(MODELLED[name.lower()], table)
        if first is not table:
            where = f" on line {first.line}" if first.line else ""
            where += f" of {first.source}" if first.source != table.source else ""
            raise table.error(f"{table.label} replaces {first.label}{where}. Remove one of the two.")

    def add_columns(self, name: str, label: str, row_names: Sequence[str], columns: Mapping[str, Any]) -> None:
        """Enter a table that is made from another library's network. A column can be one value for all rows."""
        if len(row_names) > MAX_ROWS:
            raise InputError(f"{self.source}: {too_many_rows(label)}")
        values = np.zeros((len(row_names), len(columns)))
        for position, column in enumerate(columns.values()):
            values[:, position] = column
        self.add(name, Table(self.source, label, values, header=tuple(columns), row_names=list(row_names)))

    def add_number(self, name: str, label: str, value: float) -> None:
        """Enter a single number, such as the MVA base."""
        self.add(name, Table(self.source, label, np.array([[float(value)]])))

    def add_costs(self, rows: Sequence[Sequence[float]], row_names: Sequence[str]) -> None:
        """Enter the rows of gencost that are made from another library's network."""
        self.add("gencost", Table(self.source, "the costs", padded(rows), row_names=row_names))

    def label_buses(self, labels: Sequence[str]) -> None:
        """Enter MATPOWER's `bus_name`, if it has a text for each bus. It is only ever shown."""
        if any(labels) and len(labels) == len(self.optional("bus")):
            self.extras["bus_label"] = [" ".join(label.split()) for label in clean_names(labels)]

    def ignore(self, name: str, label: str) -> None:
        """Record a table that the model does not read and that has no class."""
        self.ignored.setdefault(name, label)

    def require(self, name: str, remedy: str = "Add it, or check that the file is not truncated.") -> Table:
        """A table that the case must have."""
        if name not in self.tables:
            place = f"{self.source}, line {self.last_line}" if self.last_line else self.source
            raise InputError(f"{place}: the case ends without {name}. {remedy}")
        return self.tables[name]

    def optional(self, name: str) -> Table:
        """A table that is empty if the case lacks it."""
        return self.tables.get(name, Table(self.source, name, np.zeros((0, 0))))

    def base_mva(self, name: str = "baseMVA") -> float:
        """The MVA base of the AC tables, or another by its name."""
        table = self.require(name)
        if table.values.size != 1 or not 0 < table.values.item() <= MAX_VALUE:
            raise table.error(f"{table.label} is not one number above 0. Give the MVA base, usually 100.")
        return table.values.item()


def too_many_rows(label: str) -> str:
    """The problem of a table that exceeds `MAX_ROWS`."""
    return f"{label} has more than {MAX_ROWS:,} rows, which is the limit. Reduce the case."


def listed(kind: str, numbers: Ints | Sequence[object]) -> str:
    """Up to five elements for a note, as in 'branch 3, 7'."""
    most = _MOST_LISTED.get()
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return f"{kind} {', '.join(map(str, numbers[:most]))}{more}".lstrip()


@contextmanager
def naming_up_to(most: int) -> Iterator[None]:
    """Let the notes of the cases that are read in this block name `most` elements each, in the place of five."""
    before = _MOST_LISTED.set(most)
    try:
        yield
    finally:
        _MOST_LISTED.reset(before)


def note_on(kind: str, elements: Ints | Sequence[object], remark: str) -> list[str]:
    """A note that names the elements which `remark` is about, or no note if there are none."""
    return [f"{remark} ({listed(kind, elements)})."] if len(elements) else []


def padded(rows: Sequence[Sequence[float]]) -> Floats:
    """Rows of any lengths as a matrix, with zeros after the shorter ones."""
    return np.array(list(zip_longest(*rows, fillvalue=0)), dtype=float, ndmin=2).T


def _keys(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(_COLUMN_ALIASES.get(name.lower(), name.lower()) for name in names)
