"""Read the tables of a MATLAB case file. Only literal assignments are understood, and nothing is run."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np

from softsplit.cases.formats.tables import MAX_ROWS, MODELLED, CaseTables, Table, too_many_rows
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

# Possessive quantifiers keep every match linear in the length of the line.
_LINE = re.compile(r"^.*", re.MULTILINE)
_PLAIN_ROW = re.compile(r"[ \t]*+([-+.0-9][-+.0-9eE \t]*+);?[ \t]*+(?:%.*)?")
_HEADER = re.compile(r"%++\s*+col(?:umn|unm)_names\s*+%(.*)", re.IGNORECASE)  # public cases have the typo
_TOKEN = re.compile(
    r"""(?P<comment>[%\#].*) | (?P<continued>\.\.\..*)
      | (?P<text>'(?:[^']|'')*+' | "(?:[^"]|"")*+")
      | (?P<word>(?:[^\s\[\]{}();,=%\#'".] | \.(?!\.\.))++)
      | (?P<mark>\S)""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?|Inf|inf|NaN|nan)")
_NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]++[ \t]++-?[0-9]|[0-9][ \t]++-?[0-9]++,[0-9]")
_CLOSING = {"[": "]", "{": "}"}
_ENDS = ("\n", ";", ",")
_FINAL = ("return", "end", "endfunction")
_HARMLESS = ("define_constants", "clc")

# (kind, value). The kinds are "word", "text", "row" for a whole line of plain numbers, or the mark itself.
_Token = tuple[str, str]


def parse_m_file(text: str, source: str) -> CaseTables:
    """The tables that `text` assigns; `source` names it in errors."""
    return _Parser(text, source).parse()


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.case = CaseTables(source)
        self.line = 0
        self.code = ""  # the current line
        self.header: tuple[str, ...] = ()  # from a %column_names% line, for the next table
        self.struct: str | None = None  # what holds the tables: "mpc", or "" for version 1's variables
        self.tokens = self._tokenize(text)

    def parse(self) -> CaseTables:
        started = finished = False
        for kind, word in self.tokens:
            if kind in _ENDS:
                continue
            if kind != "word":
                raise self._statement_error()
            if word in _FINAL or word in _HARMLESS:
                finished |= word in _FINAL
                self._end_statement()
            elif finished:
                raise self._error(
                    f"{excerpt(self.code)} comes after the end of the function, so MATLAB would not run it. "
                    "Move it up or remove it."
                )
            elif word == "function" and not started:
                self._signature()
            else:
                self._assignment(word)
            started = True
        self.case.last_line = self.line
        return self.case

    def _tokenize(self, text: str) -> Iterator[_Token]:
        open_comments: list[int] = []
        for self.line, match in enumerate(_LINE.finditer(text.removesuffix("\n")), 1):
            self.code = code = match[0].strip()
            if code in ("%{", "#{"):
                open_comments.append(self.line)
            elif open_comments:
                if code in ("%}", "#}"):
                    open_comments.pop()
            elif code.startswith(("%", "#")):
                self._comment(code)
            elif (row := _PLAIN_ROW.fullmatch(code)) and "..." not in row[1]:
                yield "row", row[1]
                yield "\n", ""
            else:
                for token in _TOKEN.finditer(code):
                    if token.lastgroup == "continued":
                        break
                    if token.lastgroup == "comment":
                        self._comment(token[0])
                    else:
                        yield token[0] if token.lastgroup == "mark" else str(token.lastgroup), token[0]
                else:
                    yield "\n", ""
        if open_comments:
            raise self._error("this block comment is never closed. Add a line with %}.", open_comments[0])

    def _comment(self, comment: str) -> None:
        if header := _HEADER.match(comment):
            self.header = tuple(re.findall(r"[^\s,;]+", header[1].partition("%")[0]))

    def _next(self) -> _Token:
        return next(self.tokens, ("\n", ""))

    def _error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.case.source}, line {line or self.line}: {problem}")

    def _statement_error(self) -> InputError:
        return self._error(
            f"{excerpt(self.code)} is not a plain assignment of numbers or text, and MATLAB statements are "
            "not run. Write the result into the tables, or export the case with MATPOWER's savecase."
        )

    def _end_statement(self) -> None:
        if self._next()[0] not in _ENDS:
            raise self._statement_error()

    def _signature(self) -> None:
        """Read `function outputs = name(arguments)`; a single output is the struct with the tables."""
        words: list[str] = []
        depth = 0
        for kind, value in self.tokens:
            if kind in ("\n", ";") or (kind == "," and depth == 0):
                return
            if kind == "=" and self.struct is None:
                self.struct = words[0] if len(words) == 1 else ""
            elif kind == "word":
                words.append(value)
            elif kind in ("[", "(", "]", ")"):
                depth += 1 if kind in "[(" else -1
            elif kind != ",":
                raise self._statement_error()

    def _assignment(self, label: str) -> None:
        if not _NAME.fullmatch(label) or self._next()[0] != "=" or label == self.struct:
            raise self._statement_error()
        line = self.line
        parts = label.split(".")
        struct, name = ("", label) if len(parts) == 1 else parts[:2]
        modelled = name.lower() in MODELLED
        if modelled:
            self.struct = struct if self.struct is None else self.struct
            if len(parts) > 2:
                raise self._statement_error()
            if struct != self.struct:
                expected = f"{self.struct}.{name}".lstrip(".")
                raise self._error(f"{label} is not part of the case. Call it {expected}, or remove it.")

        kind, value = self._next()
        if kind in _CLOSING and modelled:
            self.case.add(name, self._table(label, kind))
        elif kind in _CLOSING:
            if self._skip_table(label, kind):
                self.case.ignore(name, ".".join(parts[:2]))
        elif kind in ("word", "row") and _NUMBER.fullmatch(value.strip()):
            if modelled:
                number = np.array([[self._number(value.strip(), label)]])
                self.case.add(name, Table(self.case.source, label, number, line, [line]))
        elif kind != "text" or modelled:
            raise self._statement_error()
        elif name == "version" and value[1:-1] not in ("1", "2"):
            raise self._error(f"the case format is version {excerpt(value[1:-1])}. Save it as version 2.")
        if kind in _CLOSING or len(self.header) == 1:  # a scalar leaves a table's header for that table
            self.header = ()
        self._end_statement()

    def _number(self, word: str, label: str) -> float:
        if not _NUMBER.fullmatch(word):
            raise self._error(
                f"{excerpt(word)} in {label} is not a number. Write the value out, as expressions are not "
                "evaluated, or close the table if it ends above."
            )
        return float(word.lower().replace("d", "e"))

    def _table(self, label: str, opening: str) -> Table:
        start = self.line
        values, lines, widths = array("d"), array("q"), array("q")
        row_start, previous = 0, ","
        has_point, comma_line, checked_line = False, 0, 0
        for kind, value in self.tokens:
            if kind in ("row", "word", "text"):
                if len(values) == row_start:
                    lines.append(self.line)
                has_point = has_point or "." in value
                if kind == "row":
                    values.extend(self._row(value, label))
                else:
                    values.append(self._number(value, label) if kind == "word" else self._text(label, opening))
            elif kind == "," and previous not in _ENDS:
                if not (has_point or comma_line) and checked_line != self.line:
                    checked_line = self.line
                    comma_line = self.line if _DECIMAL_COMMA.search(self.code.partition("%")[0]) else 0
            elif kind in ("\n", ";", _CLOSING[opening]):
                if len(values) > row_start:
                    widths.append(len(values) - row_start)
                    row_start = len(values)
                    if len(widths) > MAX_ROWS:
                        raise self._error(too_many_rows(label))
                if kind == _CLOSING[opening]:
                    break
            else:
                raise self._error(
                    f"{excerpt(value)} is out of place in {label}. Put only numbers in the table, and close "
                    f"it with {_CLOSING[opening]}."
                )
            previous = kind
        else:
            raise self._unclosed(label, opening, start)

        if comma_line and not has_point:
            raise self._error(
                f"the commas in {label} could be decimal commas, but MATLAB reads them as separators. "
                "Write decimals with a point, and use one kind of separator.",
                comma_line,
            )
        width = Counter(widths).most_common(1)[0][0] if widths else 0
        for line, found in zip(lines, widths, strict=True):
            if found != width:
                raise self._error(
                    f"this row of {label} has {found} values, but the row on line "
                    f"{lines[widths.index(width)]} has {width}. Give all rows the same length.",
                    line,
                )
        matrix = np.array(values).reshape(len(widths), width)
        return Table(self.case.source, label, matrix, start, lines, self.header)

    def _row(self, row: str, label: str) -> list[float]:
        try:
            return list(map(float, row.split()))
        except ValueError:
            return [self._number(word, label) for word in row.split()]

    def _text(self, label: str, opening: str) -> float:
        """Text in a cell table is a name in an extra column. It reads as NaN, which no used column takes."""
        if opening == "[":
            raise self._error(f"{label} holds quoted text. Remove it, or write the table in braces.")
        return np.nan

    def _skip_table(self, label: str, opening: str) -> bool:
        """Pass over a table that the model does not read, and say whether it holds anything."""
        start, depth, filled = self.line, 1, False
        for kind, _ in self.tokens:
            if kind == "=":  # the next assignment: skipping on would swallow it
                break
            depth += (kind in ("[", "{")) - (kind in ("]", "}"))
            if depth == 0:
                return filled
            filled = filled or kind in ("row", "word", "text")
        raise self._unclosed(label, opening, start)

    def _unclosed(self, label: str, opening: str, line: int) -> InputError:
        return self._error(
            f"{label} is never closed. Add {_CLOSING[opening]}, or check that the file is not truncated.", line
        )
