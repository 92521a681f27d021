"""Evaluate a MATLAB expression while reading it, by recursive descent."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from softsplit.cases.formats.matlab.matrices import FUNCTIONS, Calculator, Matrix, NotEvaluatedError, Subscripts, scalar
from softsplit.cases.formats.matlab.tokens import CLOSING, END_OF_FILE, NEWLINE, Token, Tokens
from softsplit.cases.formats.tables import MAX_ROWS, too_many_rows
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

#: Real cases nest three deep. The limit keeps a file from exhausting Python's stack.
MAX_NESTING = 30

# How tightly each binary operator binds. Signs, powers and transposes bind tighter than all of these.
_PRECEDENCE = {
    "||": 1,
    "&&": 2,
    "|": 3,
    "&": 4,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "~=", "!="), 5),
    ":": 6,
    **dict.fromkeys(("+", "-"), 7),
    **dict.fromkeys(("*", "/", ".*", "./"), 8),
}
_SIGNS = ("-", "+", "~", "!")
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]++[ \t]++-?[0-9]|[0-9][ \t]++-?[0-9]++,[0-9]")


@dataclass
class _Rows:
    """The rows of a table so far: their values end to end, and each one's width and line."""

    values: "array[float]" = field(default_factory=lambda: array("d"))
    widths: "array[int]" = field(default_factory=lambda: array("q"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    all_logical: bool = True

    def add(self, numbers: Sequence[float], line: int, *, logical: bool = False) -> None:
        self.values.extend(numbers)
        self.widths.append(len(numbers))
        self.lines.append(line)
        self.all_logical &= logical


class Evaluator:
    """Reads expressions from `tokens`, with the `variables` that the statements so far have set."""

    def __init__(self, tokens: Tokens, calculator: Calculator) -> None:
        self.tokens = tokens
        self.calculator = calculator
        #: By their full dotted names. None is a value that is not a matrix, or that was skipped.
        self.variables: dict[str, Matrix | None] = {}
        #: The variables that some expression has read.
        self.used: set[str] = set()
        #: What the present statement assigns, for errors.
        self.target = ""
        #: The last number or table that was written out, and the line of each of its rows.
        self.literal: Matrix | None = None
        self.literal_lines: Sequence[int] = ()
        # For each subscript being read: its matrix, its position, and how many brackets are open around it.
        self._open_subscripts: list[tuple[Matrix, int, int]] = []

    def expression(self, loosest: int = 1) -> Matrix:
        """The value of the next expression, as far as its operators bind at least as tightly as `loosest`."""
        if len(self.tokens.open_brackets) > MAX_NESTING:
            raise NotEvaluatedError(f"brackets nest more than {MAX_NESTING} deep")
        value = self._signed(self._power)
        while _PRECEDENCE.get((operator := self.tokens.peek()).kind, 0) >= loosest:
            if self.tokens.in_table and operator.kind in _SIGNS and operator.space_before and not operator.space_after:
                break  # [1 -2] has two elements, and [1 - 2] has one
            self.tokens.take()
            tighter = _PRECEDENCE[operator.kind] + 1
            right = self.expression(tighter)
            if operator.kind != ":":
                value = self.calculator.binary(operator.kind, value, right)
            elif self.tokens.accept(":"):
                value = self.calculator.range(value, right, self.expression(tighter))
            else:
                value = self.calculator.range(value, scalar(1.0), right)
        return value

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        signs = []
        while self.tokens.peek().kind in _SIGNS:
            signs.append(self.tokens.take().kind)
        value = operand()
        is_literal = value is self.literal and value.size == 1
        for sign in reversed(signs):
            value = self.calculator.unary(sign, value)
        if is_literal:
            self.literal = value
        return value

    def _power(self) -> Matrix:
        value = self._operand()
        while True:
            token = self.tokens.peek()
            if token.kind in ("'", ".'") and not token.space_before:
                self.tokens.take()
                value = value.T
            elif token.kind in ("^", ".^"):
                self.tokens.take()
                value = self.calculator.binary(token.kind, value, self._signed(self._operand))
            else:
                return value

    def _operand(self) -> Matrix:
        token = self.tokens.peek()
        if token.kind not in ("number", "name", "(", "[", "{"):
            raise self._unexpected(token)
        self.tokens.take()
        if token.kind == "number":
            self.literal = scalar(float(token.text.lower().replace("d", "e")))
            self.literal_lines = [self.tokens.line]
            return self.literal
        if token.kind == "name":
            return self._named(token)
        if token.kind == "(":
            value = self.expression()
            self._expect(")")
            return value
        return self._table(token.kind)

    def _named(self, token: Token) -> Matrix:
        name = token.text
        following = self.tokens.peek()
        has_arguments = following.kind == "(" and not (self.tokens.in_table and following.space_before)
        if name == "end" and self._open_subscripts:
            return scalar(float(self._last_index()))
        if name in self.variables or name not in FUNCTIONS:
            matrix = self.variable(name)
            return self.calculator.select(matrix, self.subscripts(matrix)) if has_arguments else matrix
        arguments: list[Matrix] = []
        if has_arguments:
            self.tokens.take()
            while not self.tokens.accept(")"):
                if arguments:
                    self._expect(",")
                arguments.append(self.expression())
        return self.calculator.call(name, arguments)

    def variable(self, name: str) -> Matrix:
        """The matrix that an earlier statement gave this name."""
        matrix = self.variables.get(name)
        if matrix is None:
            if self.tokens.in_table:
                raise self._unexpected(Token("name", name))
            known = "holds no numbers that are known" if name in self.variables else "is not defined in this file"
            raise NotEvaluatedError(f"{excerpt(name)} {known}")
        self.used.add(name)
        return matrix

    def subscripts(self, matrix: Matrix) -> Subscripts:
        """Read `(rows, columns)` or `(positions)` of a matrix."""
        self._expect("(")
        subscripts: list[Matrix | None] = []
        while not self.tokens.accept(")"):
            if subscripts:
                self._expect(",")
            if self.tokens.accept(":"):
                subscripts.append(None)
                continue
            self._open_subscripts.append((matrix, len(subscripts), len(self.tokens.open_brackets)))
            try:
                subscripts.append(self.expression())
            finally:
                self._open_subscripts.pop()
        return subscripts

    def _last_index(self) -> int:
        """What `end` means here: the number of rows or columns, or of all values in a lone subscript."""
        matrix, position, depth = self._open_subscripts[-1]
        if position == 0 and not self.tokens.comma_follows(depth):
            return matrix.size
        return int(matrix.shape[min(position, 1)])

    def _expect(self, kind: str) -> None:
        if not self.tokens.accept(kind):
            raise self._unexpected(self.tokens.peek())

    def _unexpected(self, token: Token) -> Exception:
        if self.tokens.in_table:
            return self.tokens.error(
                f"{excerpt(token.text)} in {self.target} is not a number or a variable that holds one. "
                "Correct it, or close the table if it ends above."
            )
        return NotEvaluatedError(f"{excerpt(token.text)} is out of place" if token.text else "it ends too early")

    def unclosed(self, opening: str, line: int) -> InputError:
        """The error for a bracket that the file never closes."""
        problem = f"{self.target} is never closed. Add {CLOSING[opening]}, or check that the file is not truncated."
        return self.tokens.error(problem, line)

    def _table(self, opening: str) -> Matrix:
        """Read the rest of `[…]` or `{…}`."""
        tokens = self.tokens
        start = tokens.line
        rows = _Rows()
        has_point = False
        comma_line = 0  # the first line whose commas look like decimal ones
        checked_line = 0
        while not tokens.accept(CLOSING[opening]):
            token = tokens.peek()
            if token.kind == END_OF_FILE:
                raise self.unclosed(opening, start)
            if token.kind in (NEWLINE, ";"):
                tokens.take()
            elif token.kind == "row":
                rows.add(tokens.take().numbers, tokens.line)
                has_point = has_point or "." in token.text
            else:
                if not has_point and checked_line != tokens.line:
                    checked_line = tokens.line
                    code = tokens.code.partition("%")[0].rpartition(opening)[2]
                    has_point = bool(re.search(r"[0-9]\.|\.[0-9]", code))
                    comma_line = comma_line or (tokens.line if _DECIMAL_COMMA.search(code) else 0)
                self._add_row(rows, opening)
            if len(rows.widths) > MAX_ROWS:
                raise tokens.error(too_many_rows(self.target))
        if comma_line and not has_point:
            raise tokens.error(
                f"the commas in {self.target} could be decimal commas, but MATLAB reads them as separators. "
                "Write decimals with a point, and use one kind of separator.",
                comma_line,
            )
        self.literal = self._rectangle(rows)
        self.literal_lines = rows.lines
        return self.literal

    def _add_row(self, rows: _Rows, opening: str) -> None:
        """Read elements up to the end of a row. Each can be a whole matrix."""
        line = self.tokens.line
        elements: list[Matrix] = []
        separated = True
        while (token := self.tokens.peek()).kind not in (NEWLINE, ";", END_OF_FILE, CLOSING[opening]):
            if not (separated or token.space_before):
                raise self._unexpected(token)
            if token.kind != "text":
                elements.append(self.expression())
            elif opening == "{":  # a name in an extra column; no column that is used takes NaN
                self.tokens.take()
                elements.append(scalar(np.nan))
            else:
                raise self.tokens.error(f"{self.target} holds quoted text. Remove it, or write the table in braces.")
            separated = self.tokens.accept(",")
        block = self.calculator.join(elements, axis=1)
        if len(block) > MAX_ROWS:
            raise self.tokens.error(too_many_rows(self.target))
        for row in block:
            rows.add(row.tolist(), line, logical=block.dtype == bool)

    def _rectangle(self, rows: _Rows) -> Matrix:
        if not rows.widths:
            return np.zeros((0, 0))
        width = Counter(rows.widths).most_common(1)[0][0]
        for line, found in zip(rows.lines, rows.widths, strict=True):
            if found != width:
                raise self.tokens.error(
                    f"this row of {self.target} has {found} values, but the row on line "
                    f"{rows.lines[rows.widths.index(width)]} has {width}. Give all rows the same length.",
                    line,
                )
        return np.array(rows.values, dtype=bool if rows.all_logical else float).reshape(-1, width)
