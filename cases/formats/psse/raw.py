"""Split the text of a `.raw` file into records."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.psse.layouts import SECTIONS, layout
from softsplit.common.errors import InputError

# A field is quoted or bare, and ends at a comma or at blanks. A comma alone is a blank field.
_FIELD = re.compile(r"""\s*(?:('[^']*'|"[^"]*"|[^\s,'"/]+)\s*,?|,)""")
_CLOSING_COMMENT = re.compile(r"/\s*END OF (.*)", re.IGNORECASE)
_LONGEST_LINE = 10_000  # characters; the longest record has about 400
_N_TITLE_LINES = 2
_POINTS_ON_A_LINE = 6  # of an impedance correction table, from revision 34 on
_GNE_VALUES_ON_A_LINE = 10
_TERMINAL_LINES = {"B": "branch terminal", "2": "branch terminal", "3": "winding terminal"}


class _Line(NamedTuple):
    """A line's number, its fields with their quotes, and the comment after them."""

    number: int
    fields: list[str]
    comment: str

    @property
    def ends_section(self) -> bool:
        return self.fields[:1] == ["0"]

    @property
    def ends_file(self) -> bool:
        return self.fields[:1] in (["Q"], ["q"])


def parse_raw(text: str, source: str) -> Case:
    """The records of a file's text. `source` names it in errors."""
    return _Parser(text, source).parse()


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        numbered = enumerate((match[0] for match in re.finditer(r".*\n|.+", text)), start=1)
        self._texts = ((number, line) for number, line in numbered if not line.lstrip().startswith("@!"))
        self._last_number = 1
        self._put_back: _Line | None = None
        self._has_ended = False
        self.revision = 32
        header = self._record("caseid", self._next_filled() or self._required("caseid"))
        self.case = Case(header)
        self.revision = self.case.revision
        for _ in range(_N_TITLE_LINES):
            next(self._texts, None)

    def parse(self) -> Case:
        if self.revision >= 34:
            self._skip_system_wide_data()
        readers = {
            "transformer": self._add_transformer,
            "twotermdc": self._add_two_terminal_dc,
            "vscdc": self._add_vsc_dc,
            "impcor": self._add_correction_table,
            "ntermdc": self._add_multi_terminal_dc,
            "gne": self._add_gne_device,
            "sub": self._add_substation,
        }
        for table in [table for table, first_revision, _ in SECTIONS if first_revision <= self.revision]:
            for line in self._section(table):
                if table in readers:
                    readers[table](line)
                else:
                    self._add(table, line)
        while not self._has_ended and (further := self._next_filled()) and not further.ends_file:
            if not further.ends_section:
                raise self._error(
                    f"a record follows the last section of revision {self.revision}. Check the revision at the top "
                    "of the file, and that each section ends with one line of 0."
                )
        return self.case

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self._last_number}: {problem}")

    def _next(self) -> _Line | None:
        if self._put_back:
            line, self._put_back = self._put_back, None
            return line
        self._last_number, text = next(self._texts, (self._last_number, ""))
        if not text:
            return None
        if len(text) > _LONGEST_LINE:
            raise self._error("this line is longer than any record. Check that it is a PSS/E file.")
        fields = []
        end = 0
        while match := _FIELD.match(text, end):
            fields.append(match[1] or "")
            end = match.end()
        comment = text[end:].strip()
        if comment and not comment.startswith("/"):
            raise self._error("a quotation mark is not closed. Close it.")
        return _Line(self._last_number, fields, comment)

    def _next_filled(self) -> _Line | None:
        while (line := self._next()) and not any(line.fields):
            pass
        return line

    def _required(self, table: str) -> _Line:
        """A record's next line. A blank one leaves all its fields at their defaults."""
        line = self._next()
        if line is None or line.ends_file:
            raise self._error(f"the file ends within its {table} data. Check that it is complete.")
        return line

    def _section(self, table: str) -> Iterator[_Line]:
        """The first line of each record, up to the line of 0 that ends the section."""
        has_records = False
        while not self._has_ended:
            line = self._next_filled()
            if line is None:
                self._end_without_q(table, has_records)
            elif line.ends_file:
                self._has_ended = True
            elif line.ends_section:
                if has_records:
                    self._check_closing_comment(table, line)
                return
            else:
                has_records = True
                yield line

    def _end_without_q(self, table: str, has_records: bool) -> None:
        tables = [name for name, _, _ in SECTIONS]
        if has_records or table not in tables[tables.index("acline") + 1 :]:
            raise self._error(f"the file ends within its {table} data. Check that it is complete.")
        if tables.index(table) <= tables.index("swshunt"):
            self.case.notes.append(f"The file ends before its {table} data, without a Q. Check that it is complete.")
        self._has_ended = True

    def _check_closing_comment(self, table: str, line: _Line) -> None:
        """A section that is missing or too many would make us read one kind of record as another."""
        comment = _CLOSING_COMMENT.match(line.comment)
        closed = [name for name, _, title in SECTIONS if comment and comment[1].upper().startswith(title)]
        if closed and closed != [table] and not table.startswith("sub"):
            raise self._error(
                f"by its comment this line ends the {closed[0]} data, but revision {self.revision} has the {table} "
                "data here. Check the revision at the top of the file, and that each section ends with one line of 0."
            )

    def _skip_system_wide_data(self) -> None:
        """The solver's options and the names of the ratings. Each line starts with a word; some files have none."""
        while (line := self._next_filled()) and line.fields[0][:1].isalpha():
            pass
        if line and not line.ends_section:
            self._put_back = line

    def _record(self, table: str, line: _Line, kind: str = "") -> Record:
        record = Record(self.source, table, f"line {line.number}")
        self._fill(record, line.fields, kind or table)
        return record

    def _add(self, table: str, line: _Line, kind: str = "", **owner: float | str) -> Record:
        record = self._record(table, line, kind)
        record.values |= owner
        if table == "acline" and self.revision >= 34 and len(line.fields) > 6 and _is_number(line.fields[6]):
            raise record.error(
                f"revision {self.revision} has a branch's name in quotes before its ratings, but here is a number. "
                "Check the revision at the top of the file."
            )
        return self.case.add(record)

    def _fill(self, record: Record, fields: list[str], kind: str, side: str = "") -> None:
        names = layout(kind, self.revision, side)
        further = ((f"field {position + 1}", False) for position in range(len(names), len(fields)))
        for (name, is_text), value in zip(chain(names.items(), further), fields, strict=False):
            if value:
                is_text = is_text or (name not in names and not _is_number(value))
                record.enter(name, value[1:-1] if value[0] in "'\"" else value, is_text=is_text)

    def _continue(self, record: Record, kind: str, side: str = "") -> None:
        line = self._required(record.table)
        record.further_places |= dict.fromkeys(layout(kind, self.revision, side), f"line {line.number}")
        self._fill(record, line.fields, kind, side)

    def _add_transformer(self, line: _Line) -> None:
        record = self._add("transformer", line)
        self._continue(record, "impedances")
        for winding in "123" if record.bus("kbus") else "12":
            self._continue(record, "winding", winding)

    def _add_two_terminal_dc(self, line: _Line) -> None:
        record = self._add("twotermdc", line)
        for rectifier_or_inverter in "ri":
            self._continue(record, "bridges", rectifier_or_inverter)

    def _add_vsc_dc(self, line: _Line) -> None:
        record = self._add("vscdc", line)
        for converter in "12":
            self._continue(record, "vsc", converter)

    def _add_correction_table(self, line: _Line) -> None:
        """Each point becomes a record, as in a `.rawx` file. A point of zeros ends the table."""
        table_number, *fields = line.fields
        width = len(layout("impcor", self.revision)) - 1
        while True:
            for start in range(0, len(fields), width):
                point = self._record("impcor", line._replace(fields=[table_number, *fields[start : start + width]]))
                if not (point.number("refact") or point.number("imfact")):
                    return
                self.case.add(point)
            if self.revision < 34 or len(fields) < width * _POINTS_ON_A_LINE:
                return
            line = self._required("impcor")
            fields = line.fields
            if len(fields) % width:  # the next table, or the section's end
                self._put_back = line
                return

    def _add_multi_terminal_dc(self, line: _Line) -> None:
        record = self._add("ntermdc", line)
        for table, count in (("ntermdcconv", "nconv"), ("ntermdcbus", "ndcbs"), ("ntermdclink", "ndcln")):
            for _ in range(record.integer(count, None)):
                self._add(table, self._required("ntermdc"), name=record.values.get("name", "1"))

    def _add_gne_device(self, line: _Line) -> None:
        """Its first line has its buses and how many reals, integers and texts follow the line of its status."""
        n_fixed = len(layout("gne", self.revision))
        record = self._add("gne", line._replace(fields=line.fields[:n_fixed]))
        buses = [f"bus{number + 1}" for number in range(record.integer("nterm", 1, range(1, 100)))]
        counts = ("nreal", "nintg", "nchar")
        fields = chain(
            zip((*buses, *counts), line.fields[n_fixed:], strict=False),
            zip(("stat",), self._required("gne").fields, strict=False),
        )
        for name, value in fields:
            if value:
                record.enter(name, value, is_text=False)
        for _ in range(sum(math.ceil(record.integer(count) / _GNE_VALUES_ON_A_LINE) for count in counts)):
            self._required("gne")

    def _add_substation(self, line: _Line) -> None:
        number = self._add("sub", line).number("isub")
        for table in ("subnode", "subswd"):
            for part in self._section(table):
                self._add(table, part, isub=number)
        for part in self._section("subterm"):
            equipment = "".join(part.fields[2:3]).strip("'\" ").upper()
            self._add("subterm", part, _TERMINAL_LINES.get(equipment, ""), isub=number)


def _is_number(field: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", field) is not None
