"""Dataclass fields that are the columns of a table: how they are declared, checked and stored."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softsplit.common.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]

#: NumPy gives every name in an array the room of the longest one.
MAX_NAME_LENGTH = 200
# From here on the LP solver takes a number for infinity.
_LARGEST_NUMBER = 1e20


@dataclass(frozen=True)
class Column:
    """An array with one entry for each row of a table.

    Attributes:
        table: The kind of element that the rows are, such as "bus".
        dtype: The type of the entries.
        into: The table that the entries point into, if they are positions.
        allowed: Tells which entries are in range.
        blank: The value that strict JSON cannot hold and that is stored as None, such as Inf for no limit.
        width: The number of values in an entry, if there are several.
        default: The value of every row if the column is left out.
        name: The field's name, which `columns_of` fills in.
        is_optional: Whether the field may be None, which `columns_of` fills in too.
    """

    table: str
    dtype: type = np.float64
    into: str | None = None
    allowed: Callable[[Any], Any] = np.isfinite
    blank: float | None = None
    width: int | None = None
    default: float | None = None
    name: str = ""
    is_optional: bool = False

    def required(self) -> Any:
        """The dataclass field of a column that is empty unless it is given."""
        return dataclasses.field(default_factory=lambda: np.zeros(0, self.dtype), metadata=self._metadata())

    def optional(self) -> Any:
        """The dataclass field of a column that is None unless it is given."""
        return dataclasses.field(default=None, metadata=self._metadata())

    def _metadata(self) -> dict[str, Any]:
        return {"column": self, "table": self.table, "dtype": self.dtype, "into": self.into}

    def checked(self, given: Any, sizes: dict[str, int], owner: str) -> Any:
        """A read-only copy of `given`. A table's first column enters the table's length in `sizes`."""
        try:
            values: NDArray[Any] = np.array(given, dtype=self.dtype)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{owner}: {self.name} is not an array of fitting values.") from None
        values.flags.writeable = False
        size = sizes.setdefault(self.table, values.size)
        if self.width is not None and not values.size:
            values = values.reshape(0, self.width)  # an empty list has no width
        if self.width is None and values.shape != (size,):
            raise InputError(f"{owner}: {self.name} must be a flat array of {size} entries.")
        if self.width is not None and values.shape != (size, self.width):
            raise InputError(f"{owner}: {self.name} must have {size} rows of {self.width} numbers.")
        if not self.allowed(values).all():
            raise InputError(f"{owner}: {self.name} holds NaN or a value out of range.")
        if self.into and not ((values >= 0) & (values < sizes[self.into])).all():
            raise InputError(f"{owner}: {self.name} points outside the {self.into} table.")
        return values

    def to_plain(self, values: Any) -> list[Any]:
        """The column as a list for strict JSON."""
        if self.blank is None:
            return list(values.tolist())
        return list(np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist())

    def from_plain(self, data: Mapping[str, Any], owner: str) -> list[Any]:
        """This column of stored `data`. NumPy alone would read "3" as 3, and 1.5 as the position 1."""

        def entry(value: Any) -> Any:
            if value is None and self.blank is not None:
                return self.blank
            if self.width is not None and isinstance(value, list):
                return [entry(part) for part in value]
            if self.dtype is np.str_:
                fits = isinstance(value, str) and len(value) <= MAX_NAME_LENGTH
            else:
                fits = is_number(value) and (self.blank is not None or abs(value) < _LARGEST_NUMBER)
                fits = fits and (self.dtype is np.float64 or value % 1 == 0)
            if not fits:
                raise InputError(f"{owner}: {self.name} cannot hold {value!r:.40}.")
            return value

        stored = data.get(self.name)
        if not isinstance(stored, list | tuple | np.ndarray):
            raise InputError(f"{owner}: {self.name} is missing or is not a list.")
        return [entry(value) for value in stored]


@cache
def columns_of(holder: type) -> tuple[Column, ...]:
    """The columns among the fields of a dataclass, in their order."""
    return tuple(
        dataclasses.replace(item.metadata["column"], name=item.name, is_optional=item.default is None)
        for item in dataclasses.fields(holder)
        if item.metadata
    )


def given_columns(instance: object) -> list[Column]:
    """The columns of a dataclass, but for the optional ones that are None in this instance."""
    holder: type = type(instance)
    return stored_columns(holder, vars(instance))


def stored_columns(holder: type, data: Mapping[str, Any]) -> list[Column]:
    """The columns of a dataclass, but for the optional ones that `data` lacks."""
    return [column for column in columns_of(holder) if not column.is_optional or data.get(column.name) is not None]


def is_number(value: Any) -> bool:
    """Whether stored data is a number; in Python a bool would pass for one."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def printable(names: Texts) -> Bools:
    """The names that are short enough, and hold nothing that a terminal would act on."""
    return np.array([name.isprintable() and len(name) <= MAX_NAME_LENGTH for name in names.tolist()], dtype=bool)


def positive(values: Floats) -> Bools:
    """The entries that are finite and above 0."""
    return (values > 0) & (values < math.inf)


def not_negative(values: Floats) -> Bools:
    """The entries that are finite and 0 or more."""
    return (values >= 0) & (values < math.inf)
