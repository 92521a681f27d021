"""Read a CSV table of numbers as spreadsheets save it, whatever their separator and decimal mark."""

import csv
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from softsplit.common.errors import InputError
from softsplit.common.text import excerpt, read_text, skim_lines

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # rows that are not empty
_NUMERIC = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?")
_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?[0-9][0-9.,\s']*+(?:[eE][-+]?[0-9]+)?\s*(?:%|[kMG]W|pu)?")
#: What pandas and R call a table's index once it has been read and saved again.
_SAVED_INDEX = re.compile(r"index|level_0|unnamed:_0(?:\.[0-9]+)*|x(?:\.[0-9]+)?|\.\.\.1")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Numbers with this decimal mark. Thousands may also be set off by spaces, or by apostrophes as the Swiss do."""
    whole = rf"[1-9][0-9]{{0,2}}(?:[{thousands} \u00a0\u202f'’][0-9]{{3}})++|[0-9]++"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*+)?|[{decimal}][0-9]++)(?:[eE][-+]?[0-9]++)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", \u00a0\u202f'’"), ",": str.maketrans(",", ".", ". \u00a0\u202f'’")}


@dataclass(frozen=True)
class Sheet:
    """A header of normalised names and the rows of text below it.

    `separator` is "" for one column. `titles` are the header's cells as the file spells them.
    """

    source: str
    separator: str
    header_line: int
    header: list[str]
    rows: list[tuple[int, list[str]]]
    titles: list[str] = field(default_factory=list)

    def cells(self, column: int) -> list[str]:
        """The text of one column, row by row."""
        return [cells[column] for _, cells in self.rows]

    def is_index(self, column: int) -> bool:
        """Whether a column is the index that pandas or R saves with a table."""
        name = self.header[column]
        return name == "index" or all(_SAVED_INDEX.fullmatch(name) for name in self.header[: column + 1])

    def is_text(self, column: int) -> bool:
        """Whether a column is remarks. If half of its entries are numbers, it is data."""
        filled = [cell for cell in self.cells(column) if cell]
        n_numbers = sum(bool(_STARTS_AS_NUMBER.fullmatch(cell)) for cell in filled)
        return n_numbers == 0 or 2 * n_numbers < len(filled)

    def error(self, line: int, problem: str) -> InputError:
        """The error for a problem on a line of the file."""
        return InputError(f"{self.source}, line {line}: {problem}")

    def numbers(self, columns: list[int], factors: set[int]) -> Iterator[list[float]]:
        """Each row's values in `columns`. Those in `factors` are near 1, so they never hold thousands."""
        decimal = self._decimal_mark(columns, factors)
        for line, cells in self.rows:
            values = []
            for column in columns:
                cell = cells[column]
                matches = _NUMBER[decimal].fullmatch(cell)
                values.append(float(cell.translate(_TO_PYTHON[decimal])) if matches else math.nan)
                if not math.isfinite(values[-1]):
                    found = f"holds {excerpt(cell)}" if cell else "is empty"
                    raise self.error(line, f"{self.header[column]} {found}. Give a finite number, with no unit.")
            yield values

    def _decimal_mark(self, columns: list[int], factors: set[int]) -> str:
        """The one decimal mark that fits every cell; 1,234 and 1.234 fit both and need other evidence."""
        evidence: dict[str, tuple[int, str]] = {}
        doubts: dict[str, tuple[int, str]] = {}
        for line, cells in self.rows:
            for column in columns:
                cell = cells[column]
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    mark = cell[-4]  # three digits follow it
                    (evidence if column in factors else doubts).setdefault(mark, (line, cell))
                elif len(fits := [mark for mark in _NUMBER if _NUMBER[mark].fullmatch(cell)]) == 1:
                    evidence.setdefault(fits[0], (line, cell))
        if len(evidence) == 2:
            earlier, later = evidence.values()
            first_line, first = earlier
            line, cell = later
            raise self.error(
                line,
                f"{excerpt(cell)} and {excerpt(first)} on line {first_line} have different decimal marks. "
                "Use a point or a comma throughout.",
            )
        if evidence:
            return next(iter(evidence))
        if self.separator in ("", ","):  # the format of programs, and of spreadsheets with decimal points
            doubts.pop(".", None)
        for line, cell in doubts.values():
            raise self.error(
                line,
                f"{excerpt(cell)} is ambiguous: the mark could separate decimals or thousands. "
                f"Write {cell}0 for decimals, or {cell[:-4]}{cell[-3:]} for thousands.",
            )
        return "."


def read_sheet(path: str | os.PathLike[str], is_column: Callable[[str], bool], index_name: str = "") -> Sheet:
    """Read the table whose header is the first row with a name that `is_column` accepts.

    Title rows above the header, empty rows and empty columns are passed over. A first column with values but no
    name, which is how pandas writes its index, is called `index_name`, or refused if there is none.
    """
    text = read_text(path)
    source = str(path)
    separator, header_line = _find_header(lambda: _lines(text), source, is_column)
    rows = _rows(_lines(text), separator or ";", source)  # in a single column, commas belong to the numbers
    for line, names in rows:
        if line == header_line:
            break
        if all(_NUMERIC.fullmatch(cell) for cell in names if cell):
            raise InputError(f"{source}, line {line}: there are values above the header. Move them below.")
    else:
        raise InputError(f"{source}, line {header_line}: the header is unreadable. Check its quotation marks.")
    sheet = Sheet(source, separator, header_line, [normalise(name) for name in names], [], names)
    named = max(index for index, name in enumerate(sheet.header) if name) + 1
    for line, cells in rows:
        if len(cells) < named or any(cells[named:]):
            raise sheet.error(
                line,
                f"the row has {len(cells)} cells and the header names {named}. Give one value per column, "
                "and separate columns with semicolons if numbers have decimal commas.",
            )
        if cells[0] and not sheet.header[0]:
            sheet.header[0] = index_name
        for index in range(named):
            if cells[index] and not sheet.header[index]:
                raise sheet.error(header_line, f"column {index + 1} has values but no name. Name or remove it.")
        sheet.rows.append((line, cells))
    if not sheet.rows:
        raise sheet.error(header_line, "there are no rows below the header. Add at least one.")
    return sheet


def check_row_count(path: str | os.PathLike[str], is_column: Callable[[str], bool], max_rows: int, why: str) -> None:
    """Refuse a table with too many rows before `read_sheet` holds it in memory. `why` explains the limit."""
    if not any(line.strip() for line in skim_lines(path)):
        return  # `read_sheet` says that it is empty
    separator, header_line = _find_header(lambda: skim_lines(path), str(path), is_column)
    below_header = islice(skim_lines(path), header_line, None)
    reader = csv.reader(below_header, delimiter=separator or ";", skipinitialspace=True)
    try:
        row_past_limit = next(islice(filter(any, reader), max_rows, None), None)
    except csv.Error as error:
        raise _unreadable(str(path), header_line + reader.line_num, error) from None
    if row_past_limit:
        line = header_line + reader.line_num
        raise InputError(f"{path}, line {line}: there are more than {max_rows:,} rows, {why}. Use fewer rows.")


def normalise(name: str) -> str:
    """A column's name as a `Sheet` has it: in lower case, with `_` for spaces and for a hyphen after a letter."""
    return re.sub(r"\s+|(?<=[a-z])-", "_", name.lower())


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends. `io.StringIO` would first copy the text, at 4 bytes a character."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _rows(lines: Iterable[str], separator: str, source: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    at_end = False

    def watched_lines() -> Iterator[str]:
        nonlocal at_end
        yield from lines
        at_end = True  # only inside quotation marks does a row ask for a line after the last

    reader = csv.reader(watched_lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip().replace("\u2212", "-") for cell in row]
            if strict and (at_end or (reader.line_num > line and _swallows_rows(row, separator))):
                raise csv.Error("a quotation mark is not closed")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise _unreadable(source, line, error) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a row of several lines is really several rows between two stray quotation marks, and not a remark.

    It is if two of its lines have as many cells as the row, with numbers where the row has them.
    """
    if not any("\n" in cell and separator in cell for cell in cells):
        return False
    with_numbers = [column for column, cell in enumerate(cells) if _NUMERIC.fullmatch(cell.strip(" "))]
    unquoted = separator.join(cell if "\n" in cell else cell.replace(separator, "") for cell in cells)
    lines = [line.split(separator) for line in unquoted.split("\n")]
    full_lines = [line for line in lines if len(line) >= len(cells)]
    return sum(all(_NUMERIC.fullmatch(line[column].strip()) for column in with_numbers) for line in full_lines) > 1


def _unreadable(source: str, line: int, error: csv.Error) -> InputError:
    return InputError(f"{source}, line {line}: {error}. Save the table again as CSV.")


class _Header(NamedTuple):
    """A row that could be the header, and how many cells it has if `separator` is the file's."""

    line: int
    width: int
    separator: str


def _find_header(lines: Callable[[], Iterable[str]], source: str, is_column: Callable[[str], bool]) -> tuple[str, int]:
    """The separator and the header's line. Without a known name, the best guess, for the error to name."""
    known: list[_Header] = []
    guesses: list[_Header] = []
    for separator in _SEPARATORS:
        for line, cells in islice(_rows(lines(), separator, source, strict=False), _HEADER_WITHIN):
            if any(is_column(normalise(cell)) for cell in cells):
                known.append(_Header(line, len(cells), separator))
                break
            if not any(_NUMERIC.fullmatch(cell) for cell in cells):
                guesses.append(_Header(line, len(cells), separator))
    if known:
        header = min(known, key=lambda found: (found.line, -found.width, found.separator))
    elif guesses:
        header = min(guesses, key=lambda found: (-found.width, found.line, found.separator))
    else:
        raise InputError(f"{source}, line 1: there is no header. Add a row that names the columns.")
    return header.separator if header.width > 1 else "", header.line
