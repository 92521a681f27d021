"""Cut MATLAB text into tokens, one line at a time."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from softsplit.common.errors import InputError

# Possessive quantifiers keep every match linear in the length of the line.
_LINE = re.compile(r"^.*", re.MULTILINE)
_PLAIN_ROW = re.compile(r"([-+.0-9][-+.0-9eE \t,]*+);?[ \t]*+(?:%.*)?")
_EMPTY_CELL = re.compile(r",[ \t]*+,")
_HEADER = re.compile(r"%++\s*+col(?:umn|unm)_names\s*+%(.*)", re.IGNORECASE)  # public cases have the typo
_TOKEN = re.compile(
    r"""(?P<comment>[%\#].*)
      | (?P<continued>\.\.\..*)
      | (?P<text>(?<![\w)\]}.'])'(?:[^']|'')*+' | "(?:[^"]|"")*+")  # straight after a value, ' transposes it
      | (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?+(?!\w|\.[0-9]))
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+(?:\.[A-Za-z][A-Za-z0-9_]*+)*+)
      | (?P<garbled>[0-9][\w.]*+)
      | (?P<mark>\.[*/^']|[<>=~!]=|&&|\|\||\S)""",
    re.VERBOSE,
)

CLOSING = {"[": "]", "{": "}", "(": ")"}
NEWLINE = "\n"
END_OF_FILE = "end of file"
STATEMENT_ENDS = (NEWLINE, ";", ",", END_OF_FILE)


class Token(NamedTuple):
    """One piece of code. Between brackets, the spaces around it decide where an element ends.

    `kind` is "number", "name", "text", "garbled", "row" for a whole table line of plain `numbers`,
    or else the mark itself.
    """

    kind: str
    text: str = ""
    space_before: bool = True
    space_after: bool = True
    numbers: Sequence[float] = ()


_LAST = Token(END_OF_FILE)
_LONGEST_SUBSCRIPT = 200  # tokens


class Tokens:
    """The tokens of a text, read on demand, so that `line` and `code` are those of the last one looked at."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.line = 0
        self.code = ""
        #: The names on the last %column_names% line, until a table takes them.
        self.header: tuple[str, ...] = ()
        #: The brackets that have been taken and not closed, innermost last.
        self.open_brackets: list[str] = []
        #: Whether an = has been taken outside all brackets since this was last cleared.
        self.seen_equals = False
        self._stream = self._read(text)
        self._ahead: deque[Token] = deque()

    def peek(self, distance: int = 0) -> Token:
        """The next token, or one further on. It stays to be taken."""
        while len(self._ahead) <= distance:
            self._ahead.append(next(self._stream, _LAST))
        return self._ahead[distance]

    def comma_follows(self, level: int) -> bool:
        """Whether the `level`-th of the open brackets holds another comma of its own."""
        depth = len(self.open_brackets) - level
        for distance in range(_LONGEST_SUBSCRIPT):
            kind = self.peek(distance).kind
            depth += (kind in CLOSING) - (kind in CLOSING.values())
            if depth < 0 or kind == END_OF_FILE or (depth == 0 and kind in (",", NEWLINE)):
                return kind == ","
        raise self.error("this subscript is too long to tell what `end` means in it. Put it in a variable.")

    def take(self) -> Token:
        """The next token."""
        token = self.peek()
        self._ahead.popleft()
        if token.kind == "=" and not self.open_brackets:
            self.seen_equals = True
        if token.kind in CLOSING:
            self.open_brackets.append(token.kind)
        elif self.open_brackets and token.kind == CLOSING[self.open_brackets[-1]]:
            self.open_brackets.pop()
        return token

    def accept(self, kind: str) -> bool:
        """Take the next token if it is of this kind."""
        found = self.peek().kind == kind
        if found:
            self.take()
        return found

    @property
    def in_table(self) -> bool:
        """Whether spaces separate elements here."""
        return bool(self.open_brackets) and self.open_brackets[-1] != "("

    def error(self, problem: str, line: int | None = None) -> InputError:
        """The error for a problem on the present line, or on another."""
        return InputError(f"{self.source}, line {line or self.line}: {problem}")

    def _read(self, text: str) -> Iterator[Token]:
        open_comments: list[int] = []
        continued = False
        for self.line, match in enumerate(_LINE.finditer(text.removesuffix("\n")), 1):
            self.code = code = match[0].strip()
            if code in ("%{", "#{"):
                open_comments.append(self.line)
            elif open_comments:
                if code in ("%}", "#}"):
                    open_comments.pop()
            elif code.startswith(("%", "#")):
                self._comment(code)
            elif self.in_table and not continued and (row := _plain_row(code)):
                yield row
            else:
                continued = False
                for token in self._split(code):
                    if token.kind == "continued":
                        continued = True
                    else:
                        yield token
                if not continued:
                    yield Token(NEWLINE)
        if open_comments:
            raise self.error("this block comment is never closed. Add a line with %}.", open_comments[0])

    def _split(self, code: str) -> Iterator[Token]:
        for match in _TOKEN.finditer(code):
            if match.lastgroup == "comment":
                self._comment(match[0])
                return
            start, end = match.span()
            kind = match[0] if match.lastgroup == "mark" else str(match.lastgroup)
            space_before = start == 0 or code[start - 1].isspace()
            space_after = end == len(code) or code[end].isspace() or code.startswith("...", end)
            yield Token(kind, match[0], space_before, space_after)

    def _comment(self, comment: str) -> None:
        if header := _HEADER.match(comment):
            self.header = tuple(re.findall(r"[^\s,;]+", header[1].partition("%")[0]))


def _plain_row(code: str) -> Token | None:
    """A line that holds nothing but one row of numbers. Nearly all of a large case takes this short cut."""
    match = _PLAIN_ROW.fullmatch(code)
    if not match:
        return None
    row = match[1]
    if "," in row and ("." not in row or _EMPTY_CELL.search(row)):
        return None  # these could be decimal commas, which the parser looks into
    try:
        return Token("row", row, numbers=list(map(float, row.replace(",", " ").split())))
    except ValueError:
        return None  # an expression, such as 100 - 9.5
