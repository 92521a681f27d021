"""A weight for each contingency of a study, from a CSV file or from a table by name."""

import functools
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from softsplit.cases.contingencies import MAX_COMBINATIONS, Contingency, outage_finder
from softsplit.cases.formats.workbooks import is_workbook, read_table
from softsplit.cases.grid import Grid
from softsplit.cases.lists.naming import Faults
from softsplit.common.errors import CaseWarning, InputError, check_weight
from softsplit.common.spreadsheet import Sheet
from softsplit.common.text import excerpt

#: The names that each of the two columns may have. Of several, the first counts.
_NAME_COLUMNS = ("contingency", "contingencies", "outage", "name", "element")
_WEIGHT_COLUMNS = ("weight", "weights", "probability")
#: A remark behind a column's name, as in `weight (1/year)`, once it is normalised. Percent would change the numbers.
_REMARK = re.compile(r"_?[(\[](?!.*(?:%|cent)).*[)\]]$")
_HEADER_REMEDY = "Write the header `contingency,weight`, then rows such as `line:1-2,0.01`."
#: A message names this many contingencies or rows, and counts the rest.
_LISTED = 5


class _Row(NamedTuple):
    """An entry of the table. `place` is such as `line 7`."""

    place: str
    name: str
    weight: Any


def contingency_weights(
    table: str | os.PathLike[str] | Mapping[str, Any], grid: Grid, outages: Sequence[Contingency], *, modular: bool
) -> list[float]:
    """The weight of each of the outages, with a `CaseWarning` on the rows that are for none of them.

    Args:
        table: A CSV file with the columns `contingency` and `weight`, or the weights by name. A name that stands
            for several outages, such as a station with two modules or a group, gives its weight to each.
        grid: The grid whose equipment is named.
        outages: The study's contingencies. Each needs exactly one weight.
        modular: Whether converters have two modules.
    """
    if isinstance(table, Mapping):
        source = "weight"
        rows = [_Row(f"entry {number}", str(name), table[name]) for number, name in enumerate(table, 1)]
    else:
        source = os.path.expanduser(table)
        rows = _read_rows(source)
    by_name = {outage.name: outage for outage in outages}
    studied = {outage.part_set for outage in outages}
    finder = functools.cache(lambda: outage_finder(grid, modular=modular))  # a stored table never needs it
    row_of: dict[frozenset[Contingency], _Row] = {}
    unused = []
    faults = Faults(source)
    for row in rows:
        try:
            named = [by_name[row.name]] if row.name in by_name else finder()(row.name)
            check_weight(f"The weight of {row.name}", row.weight)
        except InputError as error:
            faults.add(row.place, error)
            continue
        for outage in named:
            if (earlier := row_of.setdefault(outage.part_set, row)) is not row:
                raise InputError(
                    f"{source}, {row.place}: {outage.name} has a weight already, from {excerpt(earlier.name)} in "
                    f"{earlier.place}. Remove one of the two."
                )
        if studied.isdisjoint(outage.part_set for outage in named):
            unused.append(f"{row.name} ({row.place})")
    faults.refuse()
    if missing := [outage.name for outage in outages if outage.part_set not in row_of]:
        end = f"{source}, {rows[-1].place}" if rows else source
        raise InputError(
            f"{end}: the table ends without a weight for {_some(missing)}. "
            "Give one for each of the study's contingencies, or one number for all."
        )
    if unused:
        message = f"{source}: the weights of outages that this study lacks are ignored: {_some(unused)}."
        warnings.warn(message, CaseWarning, stacklevel=2)
    return [float(row_of[outage.part_set].weight) for outage in outages]


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def _read_rows(path: str) -> list[_Row]:
    if not (os.path.exists(path) or is_workbook(path)):
        raise InputError(
            f"weight is {path!r}, which is neither a number nor a file. "
            "Give a number such as 0.01, or a CSV file with the columns contingency and weight."
        )
    sheet = read_table(path, _is_weight, 2 * MAX_COMBINATIONS, "which no study has contingencies for")
    weight_column = _column(sheet, _WEIGHT_COLUMNS)
    name_column = _column(sheet, _NAME_COLUMNS)
    rows = []
    for (line, cells), (weight,) in zip(sheet.rows, sheet.numbers([weight_column], set()), strict=True):
        if not cells[name_column]:
            raise sheet.error(line, "the row names no contingency. Name one, or remove the row.")
        rows.append(_Row(f"line {line}", cells[name_column], weight))
    return rows


def _is_weight(name: str) -> bool:
    return _REMARK.sub("", name) in _WEIGHT_COLUMNS


def _column(sheet: Sheet, spellings: Sequence[str]) -> int:
    """The position of the column with the first of these names. The names may also be an index that pandas saved."""
    header = [_REMARK.sub("", name) for name in sheet.header]
    for name in spellings:
        if header.count(name) > 1:
            raise sheet.error(sheet.header_line, f"column {name} occurs twice. Remove one of the two.")
        if name in header:
            return header.index(name)
    if spellings is _NAME_COLUMNS:
        for column, name in enumerate(header):
            if name and sheet.is_index(column) and sheet.is_text(column):
                return column
    raise sheet.error(sheet.header_line, f"there is no column {spellings[0]}. {_HEADER_REMEDY}")
