"""A sheet of an Excel workbook as rows of text, so that it reads like a CSV file."""

import datetime
import io
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from softsplit.cases.formats.libraries import check_zip_size, reading_with_library
from softsplit.common.errors import InputError, unknown
from softsplit.common.spreadsheet import Sheet, check_row_count, normalise, read_sheet
from softsplit.common.text import read_bytes

#: The rows that are not empty, each with its line in the file.
Rows = list[tuple[int, list[str]]]

#: A header is looked for in this many rows.
HEADER_WITHIN = 50
#: A workbook, and perhaps one of its sheets, as in `day.xlsx#Loads`.
_WORKBOOK = re.compile(r"(?P<file>.*\.(?P<suffix>xls[xmb]?|ods|numbers))(?:#(?P<sheet>[^/\\]+))?", re.IGNORECASE)
_READ_SUFFIXES = ("xlsx", "xlsm")
_SAVE_AGAIN = "Save it as .xlsx, without a password, or as CSV."


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Whether a path is that of a spreadsheet program's own file, by its suffix."""
    return bool(_WORKBOOK.fullmatch(os.fspath(path)))


def read_table(path: str | os.PathLike[str], is_column: Callable[[str], bool], max_rows: int, why: str) -> Sheet:
    """The table in a CSV file or a workbook, below the first row with a name that `is_column` accepts.

    Args:
        path: The file.
        is_column: Takes a normalised cell.
        max_rows: A longer table is refused.
        why: Explains that limit.
    """
    if not is_workbook(path):
        check_row_count(path, is_column, max_rows, why)
        return read_sheet(path, is_column, index_name="index")
    rows = workbook_rows(path, lambda cell: is_column(normalise(cell)))
    head = rows[:HEADER_WITHIN]
    headers = (at for at, (_, cells) in enumerate(head) if any(is_column(normalise(cell)) for cell in cells))
    widest = max(range(len(head)), key=lambda at: sum(map(bool, head[at][1])))  # for the caller's error to name
    start = next(headers, widest)
    sheet = sheet_of(str(path), ",", rows[start], rows[start + 1 :])
    if len(sheet.rows) > max_rows:
        raise sheet.error(sheet.rows[max_rows][0], f"there are more than {max_rows:,} rows, {why}. Use fewer rows.")
    for column, name in enumerate(sheet.header):
        if not name and any(sheet.cells(column)):
            raise sheet.error(sheet.header_line, f"column {column + 1} has values but no name. Name or remove it.")
    return sheet


def sheet_of(source: str, separator: str, header: tuple[int, list[str]], rows: Rows) -> Sheet:
    """A header and its rows, filled up to one width. A first column with values and no name is pandas' `index`."""
    line, titles = header
    if not rows:
        raise InputError(f"{source}, line {line}: there are no rows below the header. Add at least one.")
    width = max(len(cells) for _, cells in (header, *rows))
    titles, *table = ([*cells, *[""] * (width - len(cells))] for _, cells in (header, *rows))
    names = [normalise(title) for title in titles]
    if not names[0] and any(cells[0] for cells in table):
        names[0] = "index"
    lines = [line for line, _ in rows]
    return Sheet(source, separator, line, names, list(zip(lines, table, strict=True)), titles)


def workbook_rows(path: str | os.PathLike[str], is_wanted: Callable[[str], bool]) -> Rows:
    """The rows of the sheet that the path names, or else of the only visible one with a cell that `is_wanted`."""
    import openpyxl  # takes a while to import

    parts = _WORKBOOK.fullmatch(os.fspath(path))
    assert parts
    file = parts["file"]
    data = read_bytes(file)
    if parts["suffix"].lower() not in _READ_SUFFIXES:
        raise InputError(f"{file}: workbooks of the type .{parts['suffix']} are not read. {_SAVE_AGAIN}")
    with reading_with_library(file, "this is no Excel workbook, or it is damaged", _SAVE_AGAIN):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip_size(Path(file), archive)
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        if parts["sheet"]:
            titles = [title for title in values.sheetnames if title.lower() == parts["sheet"].lower()]
            if not titles:
                raise InputError(f"{file}: {unknown('sheet', parts['sheet'], values.sheetnames)}")
        else:
            titles = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        filled = {title: rows for title in titles if (rows := _rows(values[title]))}
        wanted = [
            title
            for title, rows in filled.items()
            if any(is_wanted(cell) for _, cells in rows[:HEADER_WITHIN] for cell in cells if cell)
        ]
        choices = wanted or list(filled)
        if len(choices) > 1:
            raise InputError(
                f"{file}: the sheets {', '.join(map(repr, choices))} could each be meant. "
                f"Name one, as in '{file}#{choices[0]}'."
            )
        for title in choices or titles:
            _require_results(str(path), formulas[title], values[title])
    if not choices:
        raise InputError(f"{path}: there is no filled cell. Check that the workbook was saved.")
    return filled[choices[0]]


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def _text(value: object) -> str:
    """A cell as a program would write it in a CSV file: 7 and not 7.0, and a date as in ISO 8601."""
    if isinstance(value, datetime.datetime | datetime.time):
        return str(value) if value.second or value.microsecond else str(value).removesuffix(":00")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).splitlines()).strip().replace("\u2212", "-")


def _require_results(source: str, formulas: Any, values: Any) -> None:
    """Refuse a formula that a script wrote and no spreadsheet has worked out, as it would pass for an empty cell."""
    formulas.reset_dimensions()
    for written, results in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for cell, result in zip(written, results, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{source}, line {cell.row}: the formula in {cell.coordinate} has no stored result. "
                    "Open the workbook in a spreadsheet program, and save it."
                )
