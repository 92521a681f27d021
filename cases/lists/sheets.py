"""Find the rows and columns of a list as people save it: with or without a header, titles and comments."""

import csv
import dataclasses
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from softsplit.cases.formats.tables import listed
from softsplit.cases.formats.workbooks import HEADER_WITHIN, Rows, is_workbook, sheet_of, workbook_rows
from softsplit.cases.lists.naming import Names
from softsplit.common.errors import CaseWarning, InputError
from softsplit.common.spreadsheet import Sheet, normalise
from softsplit.common.text import excerpt, read_text

PathLike = str | os.PathLike[str]
#: For each column of a list, the names that its header may have. The first column names the elements.
Columns = Mapping[str, Sequence[str]]

#: A million names fit.
MAX_LIST_BYTES = 32 * 2**20
_SUFFIXES = (".txt", ".csv", ".tsv", ".lst", ".list", ".json", ".m", ".mat", ".con")
#: What a setting can mean without any file. A file of such a name is given as ./NAME.
_SETTING_WORD = re.compile(
    r"n-1|all|none|file|free|lines|radial|islanding|converters|dclines|generators|busbars|[-+0-9.,]+"
    r"|(?:.*,\s*)?-?(?:line|dcline|converter|gen|busbar|transformer|bus):.*",
    re.IGNORECASE,
)
#: No cell holds NUL, so that one leaves each line whole. Of those that fit equally well, the first counts.
_WHOLE_LINES = "\0"
_SEPARATORS = (_WHOLE_LINES, ";", "\t", ",", "|")
#: A spreadsheet's own errors start with # too, and stand where a name was meant.
_COMMENT = re.compile(r"#(?!N/?[AV]$|(?:REF|NAME|VALUE|NUM|NULL|DIV/0|SPILL|BEZUG|WERT)[!?]$)|%|//")
#: `line:1-2 #2` is a circuit, and no comment.
_TRAILING_COMMENT = re.compile(r"\s+(?:#(?![0-9]|\s*[0-9]+$)|%|//).*")
#: A unit behind a column's name, once that is normalised. One that would change the numbers is not passed over.
_UNIT = re.compile(r"_?[(\[](?!.*(?:%|cent|ct|[kg]w|k[$€£e]|p\.?u)).*[)\]]$")
#: The columns that change nothing: remarks, and what our own tables say about an element beside its name.
_REMARK_COLUMNS = (
    *("comment", "comments", "note", "notes", "remark", "remarks", "description"),
    *("kind", "source_name", "id", "end", "bus_name", "format_version"),
)
#: How an element's name starts, even with a slip in it: `line:`, `87-`, or a bare number.
_LIKE_A_NAME = re.compile(r"""['="-]*(?:[a-z]+:\S|(?:(?:line|gen|bus)\W*)?[0-9]+(?:[-.,#/]|$))|#""", re.IGNORECASE)
_SURELY_A_NAME = re.compile(r"(?:line|gen|converter|dcline|transformer|busbar):\S+|[0-9]+-[0-9]+", re.IGNORECASE)
#: A first line that is this much like a name (0 to 1) is a slip in one, and no title.
_LIKENESS_OF_A_SLIP = 0.75
_CIRCUIT_COLUMNS = ("circuit", "ckt", "circuit_id")
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")


def is_list_file(value: object) -> bool:
    """Whether a setting's value is a file: a path object, or a text with a list's suffix or of a file that exists."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    if _SETTING_WORD.fullmatch(value.strip()):
        return False
    return value.lower().endswith(_SUFFIXES) or is_workbook(value) or os.path.isfile(os.path.expanduser(value))


def caution(source: str, text: str) -> None:
    """Warn of something in a list that is passed over, or read in a way that may surprise."""
    warnings.warn(f"{source}: {text}", CaseWarning, stacklevel=3)


@dataclass(frozen=True)
class ListSheet:
    """The rows of a list, and the position of each column that it has."""

    sheet: Sheet
    positions: dict[str, int]

    def rows(self, *columns: str) -> Iterator[tuple[str, ...]]:
        """Each row's place, such as `line 7`, and then its cells. A column that the list lacks is empty."""
        for line, cells in self.sheet.rows:
            yield f"line {line}", *(cells[self.positions[name]] if name in self.positions else "" for name in columns)

    def numbers(self, column: str) -> list[float | None]:
        """A column's values, with None for an empty cell."""
        if column not in self.positions:
            return [None] * len(self.sheet.rows)
        position = self.positions[column]
        filled = dataclasses.replace(self.sheet, rows=[row for row in self.sheet.rows if row[1][position]])
        values = filled.numbers([position], set())
        return [next(values)[0] if cell else None for cell in self.sheet.cells(position)]


def read_list(path: PathLike, names: Names, columns: Columns, n_required: int = 1) -> ListSheet:
    """Read a text file, a CSV file or a sheet of a workbook.

    Args:
        path: The file.
        names: What the first of the columns names.
        columns: Those that are read. A table without a header has them in this order.
        n_required: How many of them, from the first, it must have. With 1, it is a plain list.
    """
    source = os.path.expanduser(path)
    layout = _Layout(source, names, columns)
    if is_workbook(source):
        separator = ","  # its numbers have decimal points
        rows = workbook_rows(source, lambda cell: layout.is_title(cell) or (names.knows(cell) and not cell.isdigit()))
    else:
        lines = read_text(source, MAX_LIST_BYTES).split("\n")
        separator = max(_SEPARATORS, key=lambda mark: layout.fit(list(islice(_split(lines, mark), HEADER_WITHIN))))
        rows = list(_split(lines, separator, source))
        separator = separator.replace(_WHOLE_LINES, "")
    kept = layout.without_comments(rows)
    if not kept:
        raise InputError(f"{source}: the list holds nothing but comments. Name at least one {names.kind}.")
    start = layout.header_row(kept)
    if start is None:
        return layout.without_header(kept, separator, n_required)
    table = layout.with_header(kept[start], kept[start + 1 :], separator, n_required)
    layout.warn_of_lost_entries(rows, table)
    return table


def _split(lines: list[str], separator: str, source: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty. With a `source` to name, a stray quotation mark is refused."""
    # A comment may hold a quotation mark that it never closes.
    plain = (line.replace('"', "") if _COMMENT.match(line.lstrip()) and line.count('"') % 2 else line for line in lines)
    padded = (line.rstrip(" ") + "\n" for line in plain)
    reader = csv.reader(padded, delimiter=separator, skipinitialspace=True, strict=source is not None)
    line = 1
    try:
        for row in reader:
            cells = [" ".join(cell.splitlines()).strip().replace("\u2212", "-") for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if source is not None:
            raise InputError(f"{source}, line {line}: {error}. Check its quotation marks.") from None


def _first(cells: list[str]) -> str:
    return next(filter(None, cells), "")


class _Layout:
    """Tells titles, the header, comments and entries apart, by the names of the columns and of the elements."""

    def __init__(self, source: str, names: Names, columns: Columns) -> None:
        self.source = source
        self.names = names
        self.columns = columns
        self.key = next(iter(columns))

    def is_title(self, cell: str) -> bool:
        """Whether a cell is the name of a column."""
        return any(_column_name(cell) in spellings for spellings in self.columns.values())

    def fit(self, rows: Rows) -> tuple[int, int]:
        """How well a separator fits: the columns that it finds in a header, and the rows that start with a name."""
        rows = self.without_comments(rows)
        start = self.header_row(rows)
        n_titles = 0 if start is None else sum(map(self.is_title, rows[start][1]))
        return n_titles, sum(self._is_entry(self._cut_comment(cells)) for _, cells in rows)

    def _is_entry(self, cells: list[str]) -> bool:
        return self.names.knows(_first(cells))

    def without_comments(self, rows: Rows) -> Rows:
        """The other rows. A header may stand behind a `#`, as NumPy writes it."""
        kept: Rows = []
        for line, cells in rows:
            if not _COMMENT.match(_first(cells)) or self._is_entry(cells):
                kept.append((line, cells))
                continue
            titles = [cell.lstrip("#% ") for cell in cells]
            if len(cells) > 1 and any(titles) and all(map(self.is_title, filter(None, titles))):
                kept.append((line, titles))
        return kept

    def _cut_comment(self, cells: list[str]) -> list[str]:
        for position, cell in enumerate(cells):
            if position and _COMMENT.match(cell) and not cell[1:].strip().isdigit():
                return cells[:position]
            if (comment := _TRAILING_COMMENT.search(cell)) and not self.names.knows(cell):
                return [*cells[:position], cell[: comment.start()]]
        return cells

    def header_row(self, rows: Rows) -> int | None:
        """Of the rows above the first entry, the one that names the most columns. Of equals, the lowest."""
        n_titles = {}
        for position, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
            if self._is_entry(self._cut_comment(cells)):
                break
            if not any(map(self.names.knows, cells)) and not _LIKE_A_NAME.match(_first(cells)):
                n_titles[position] = sum(map(self.is_title, cells))
        best = max(reversed(n_titles), key=n_titles.__getitem__, default=None)
        return best if best is not None and n_titles[best] else None

    def with_header(self, header: tuple[int, list[str]], rows: Rows, separator: str, n_required: int) -> ListSheet:
        """Find the columns by their names."""
        rows = [row for row in rows if row[1] != header[1]]  # where two files were joined
        if sum(map(bool, header[1])) == 1:
            rows = [(line, self._cut_comment(cells)) for line, cells in rows]
        sheet = sheet_of(self.source, separator, header, rows)
        titles = [_column_name(title) for title in sheet.titles]
        positions: dict[str, int] = {}
        for column, spellings in self.columns.items():
            found = [at for name in spellings for at, title in enumerate(titles) if title == name]
            found = [at for at in found if at not in positions.values()]
            if len({titles[at] for at in found}) < len(found):
                raise sheet.error(sheet.header_line, f"column {column} occurs twice. Remove one of the two.")
            if column == self.key:  # a column such as `contingency` may hold the user's own names instead
                if not found and (n_required == 1 or sheet.is_index(0)):
                    found = [at for at, title in enumerate(sheet.titles) if not self.is_title(title)]
                found.sort(key=lambda at: -sum(map(self.names.knows, sheet.cells(at)[:HEADER_WITHIN])))
            if found:
                positions[column] = found[0]
        for column in list(self.columns)[:n_required]:
            if column not in positions:
                raise sheet.error(sheet.header_line, f"there is no column {column}. {self._header_remedy}")
        self._check_other_columns(sheet, positions)
        return ListSheet(sheet, positions)

    def warn_of_lost_entries(self, rows: Rows, table: ListSheet) -> None:
        """Of a name above the header, and of one in a row that passed for a comment, as its label starts with #."""
        column = table.positions[self.key]
        read = {line for line, _ in table.sheet.rows}
        lost = [
            line
            for line, cells in rows
            if line not in read
            and any(self.names.knows(cell) or _SURELY_A_NAME.fullmatch(cell) for cell in cells[column : column + 1])
        ]
        if lost:
            caution(self.source, f"names above the header or behind a # are not read ({listed('line', lost)}).")

    @property
    def _header_remedy(self) -> str:
        return f"The header that names the columns is `{','.join(self.columns)}`."

    def without_header(self, rows: Rows, separator: str, n_required: int) -> ListSheet:
        """Take the columns in their order. A plain list may have labels beside its names, but no numbers."""
        rows = [(line, self._cut_comment(cells)) for line, cells in rows]
        start = next((at for at, (_, cells) in enumerate(rows) if self._may_be_entry(_first(cells))), 0)
        for line, cells in rows[:start]:
            if sum(map(bool, cells)) > 1 and line == rows[start - 1][0]:  # a header in words that we do not know
                return self.with_header((line, cells), rows[start:], separator, n_required)
            caution(self.source, f"line {line}, {excerpt(_first(cells))}, is taken as a title. Put # before it.")
        indent = min(cells.index(_first(cells)) for _, cells in rows[start:])
        rows = [(line, cells[indent:]) for line, cells in rows[start:]]
        columns = list(self.columns) if n_required > 1 else [self.key]
        sheet = sheet_of(self.source, separator, (rows[0][0], columns), rows)
        positions = {column: position for position, column in enumerate(columns)}
        if n_required == 1 and "label" in self.columns and len(sheet.header) > 1:
            labels = list(filter(None, sheet.cells(1)))
            if len(set(labels)) == len(labels) and not any(map(self._is_data, labels)):
                positions["label"] = 1
        self._check_other_columns(sheet, positions)
        return ListSheet(sheet, positions)

    def _may_be_entry(self, cell: str) -> bool:
        """Whether a cell is a name, or one with a slip in it, which must not pass for a title."""
        return bool(self.names.knows(cell) or _LIKE_A_NAME.match(cell) or self.names.nearest(cell, _LIKENESS_OF_A_SLIP))

    def _is_data(self, cell: str) -> bool:
        return bool(_NUMBER.fullmatch(cell.lstrip("# ")) or self.names.knows(cell))

    def _check_other_columns(self, sheet: Sheet, positions: dict[str, int]) -> None:
        """Refuse names and numbers in a column without a name, and warn of the other columns that are not read."""
        unread = []
        for column, name in enumerate(sheet.header):
            filled = [(line, cells[column]) for line, cells in sheet.rows if cells[column]]
            if column in positions.values() or not filled or name in _REMARK_COLUMNS or sheet.is_index(column):
                continue
            for line, cell in filled:
                if name in _CIRCUIT_COLUMNS and cell != "1":  # or else the first circuit would stand in for it
                    raise sheet.error(line, "the circuit belongs in the name, as in line:1-2#2. Remove its column.")
                if not name and self._is_data(cell):
                    raise sheet.error(
                        line,
                        f"{excerpt(cell)} stands in a column without a name. Give one {self.names.kind} a line, and "
                        f"semicolons between columns if numbers have decimal commas. {self._header_remedy}",
                    )
            unread.append(excerpt(sheet.titles[column]) if name else str(column + 1))
        if unread:
            caution(self.source, f"it is read for {', '.join(self.columns)}, and not {listed('column', unread)}.")


def _column_name(title: str) -> str:
    return _UNIT.sub("", normalise(title)).rstrip(":")
