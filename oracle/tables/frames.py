"""Tables as pandas has them. Nothing else here needs pandas."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any

from softsplit.common.csv_writing import unguarded
from softsplit.common.errors import InputError
from softsplit.common.storage import PathLike, reading

#: Of the CSV files, which have it in their last column.
FORMAT_VERSION = 1
#: The columns that hold text, though it may look like a number.
_TEXTS = {
    *("point", "model", "contingency", "outage", "element", "kind", "source_name", "substation", "end"),
    *("bus", "bus_name", "from_bus", "from_bus_name", "to_bus", "to_bus_name"),
    *("limiting_element", "open", "verb", "unit", "detail", "by"),
    *("dispatch", "dearest", "note"),
}
#: The types of the others that are no floats. Those that pandas spells in its own way may have gaps.
_TYPES = {
    **dict.fromkeys(("id", "section", "step", "flows_left_out"), "int64"),
    **dict.fromkeys(("tap", "ac_section"), "Int64"),
    **dict.fromkeys(("in_service", "monitored"), "bool"),
    "ac_clean": "boolean",
}


def as_frame(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    """A `DataFrame` whose columns have their types, also if it has no rows."""
    frame = _pandas().DataFrame(rows, columns=list(columns))
    return frame.astype({name: _TYPES.get(name, float) for name in columns if name not in _TEXTS})


def read_table(path: PathLike) -> Any:
    """Read a CSV file of `export --tables` or `assess` into pandas, with every name exactly as it was.

    `pandas.read_csv` reads them too, but keeps the apostrophe of `'007`, and makes a number of the bus `7`.

    Args:
        path: The file.

    Returns:
        A `DataFrame`, without the column `format_version`.

    Raises:
        InputError: If pandas is not installed, or the file is missing, damaged or from a newer release.
    """
    pandas = _pandas()
    with reading(path, "table"), open(path, encoding="utf-8-sig", newline="") as file:
        frame = pandas.read_csv(file, converters=dict.fromkeys(_TEXTS, unguarded), dtype=_TYPES)
        if "format_version" in frame and (frame.pop("format_version") > FORMAT_VERSION).any():
            raise InputError(f"{path} has a format version above {FORMAT_VERSION}. Upgrade softsplit.")
        if frame.columns.intersection(list(_TEXTS)).empty:
            raise ValueError("none of its columns is known, so a spreadsheet may have saved it with another separator")
    return frame


def _pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError:
        raise InputError(
            "A table as a DataFrame needs pandas: pip install pandas. Tables.rows and export --tables work without it."
        ) from None
