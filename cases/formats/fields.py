"""The class of each field of a format: read, without effect on a flow, limit or cost, or not modelled.

Each source lists its format's tables in the `FIELDS` of its own `fields.py`. Its warnings about what is left out,
its test against the format's library, and the manual's table all come from that list.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools
from softsplit.cases.formats.tables import note_on


class Use(Enum):
    """A class that needs no warning."""

    READ = "read"
    NO_EFFECT = "without effect"


@dataclass(frozen=True)
class NotModelled:
    """The class of a field that could change a flow, a limit or a cost, and is left out.

    Attributes:
        would: What it would do, to follow "which would", as in "limit how fast a unit moves".
        default: The value that changes nothing, or a tuple of such values. None, NaN and "" always are.
    """

    would: str
    default: Any = 0


@dataclass(frozen=True)
class Table:
    """A table, record, extension or group of options of a format, with the class of each column.

    Columns are listed with spaces between them. A `*` stands for any text, and a name in full wins over it.

    Example:
        >>> ramps = NotModelled("limit how fast a unit moves")
        >>> gen = Table("gen", read="bus Pmax", no_effect="name mu_*", not_modelled={"ramp_10 ramp_30": ramps})
        >>> left_out(gen, ["G1", "G2"], {"Pmax": [50, 80], "ramp_10": [0, 5]})
        ['Not modelled: ramp_10 of gen, which would limit how fast a unit moves (G2).']

    Attributes:
        name: What the format calls the table.
        read: The columns that the reader takes in, refuses, or words a warning of its own about.
        no_effect: The columns that change no flow, limit or cost, such as labels and results.
        not_modelled: The other columns. Those of one key share a warning.
        whole: The class of every column that is not listed. If it is `NotModelled`, each row is warned of.
    """

    name: str
    read: str = ""
    no_effect: str = ""
    not_modelled: Mapping[str, NotModelled] = field(default_factory=dict)
    whole: Use | NotModelled | None = None

    def class_of(self, column: str) -> Use | NotModelled | None:
        """The class of a column, or None if it is not known."""
        groups: list[tuple[str, Use | NotModelled]] = [(self.read, Use.READ), (self.no_effect, Use.NO_EFFECT)]
        groups += self.not_modelled.items()
        classes = {name: use for names, use in groups for name in names.split()}
        by_pattern = (use for name, use in classes.items() if "*" in name and fnmatchcase(column, name))
        return classes.get(column) or next(by_pattern, self.whole)


def left_out(table: Table, names: Sequence[object], columns: Any, kind: str = "") -> list[str]:
    """The notes on what is not modelled or not known, and differs from its default.

    Args:
        table: The classes of the columns.
        names: The elements' names. Pass only elements that are in service.
        columns: A dict or DataFrame, with a value for each element in each column.
        kind: A word to put before the names, if they are mere numbers.
    """
    if isinstance(table.whole, NotModelled):
        return note_on(kind, list(names), f"Not modelled: {table.name}, which would {table.whole.would}")
    set_in: dict[str | None, dict[str, Bools]] = {}  # by what they would do: the columns, and the rows that set them
    for column, values in columns.items():
        use = table.class_of(str(column))
        if not isinstance(use, Use) and (rows := _differs(values, use.default if use else 0)).any():
            set_in.setdefault(use.would if use else None, {})[str(column)] = rows
    notes = []
    for would, found in set_in.items():
        place = f"{', '.join(found)} of {table.name}"
        remark = f"Not modelled: {place}, which would {would}" if would else f"Not known, and so ignored: {place}"
        is_set = np.any(list(found.values()), axis=0)
        notes += note_on(kind, [name for name, chosen in zip(names, is_set, strict=True) if chosen], remark)
    return notes


def unclassed(table: Table, columns: Iterable[object]) -> list[str]:
    """The columns that are in no class."""
    return [str(column) for column in columns if table.class_of(str(column)) is None]


def _differs(values: Any, default: Any) -> Bools:
    """The rows that hold something other than a blank or a default."""
    defaults = default if isinstance(default, tuple) else (default,)
    if getattr(values, "ndim", 0) == 1 and np.asarray(values).dtype.kind in "biuf":
        numbers = np.asarray(values, dtype=float)
        return ~np.isnan(numbers) & ~np.isin(numbers, [value for value in defaults if isinstance(value, int | float)])
    return np.array([_is_set(value, defaults) for value in values], dtype=bool)


def _is_set(value: Any, defaults: tuple[Any, ...]) -> bool:
    if isinstance(value, list | tuple | dict | set) or np.ndim(value):
        return len(value) > 0
    try:
        return bool(value == value) and value not in (None, "", *defaults)  # NaN does not equal itself
    except TypeError:  # pandas' NA is neither true nor false
        return False
