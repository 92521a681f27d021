"""Read the tables of a MATLAB case file, by following its assignments and `if` blocks. Nothing is run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from softsplit.cases.formats.fields import NotModelled
from softsplit.cases.formats.matlab.constants import DCLINE_FIELDS, INDEX_FUNCTIONS
from softsplit.cases.formats.matlab.expressions import Evaluator
from softsplit.cases.formats.matlab.matrices import Calculator, Matrix, NotEvaluatedError, is_true, scalar
from softsplit.cases.formats.matlab.tokens import END_OF_FILE, NEWLINE, STATEMENT_ENDS, Tokens
from softsplit.cases.formats.matpower.fields import CASE
from softsplit.cases.formats.matpower.omissions import note_other_fields
from softsplit.cases.formats.tables import MODELLED, CaseTables, Table, listed
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

_BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch")
_NOT_AN_ASSIGNMENT = "it is neither an assignment nor an `if`"


def parse_m_file(text: str, source: str) -> CaseTables:
    """The tables that `text` assigns; `source` names it in errors."""
    with np.errstate(all="ignore"):  # 1/0 is Inf in MATLAB; the tables are checked later
        return _Interpreter(text, source).read()


def parse_change_table(text: str, source: str) -> Table:
    """The matrix that a file such as `contab_ACTIVSg500.m` returns."""
    with np.errstate(all="ignore"):
        return _MatrixInterpreter(text, source).matrix()


class _Interpreter:
    def __init__(self, text: str, source: str) -> None:
        self.tokens = Tokens(text, source)
        self.calculator = Calculator(len(text))
        self.evaluator = Evaluator(self.tokens, self.calculator)
        self.variables = self.evaluator.variables
        self.struct: str | None = None  # what the function returns: "mpc", or "" for version 1's variables
        self.tables: dict[str, Table] = {}  # those with a modelled name, by their full label
        self.others: dict[str, bool] = {}  # the labels of the rest, and whether each is a table with content
        self.skipped: dict[str, int] = {}  # each unused field that a statement sets, and the first such line
        self.open_ifs: list[int] = []  # the line of each `if` whose chosen branch is being read
        self.texts: dict[str, list[str]] = {}  # the cell arrays that start with texts, such as mpc.bus_name
        self.finished = False

    def read(self) -> CaseTables:
        self._run()
        return self._case()

    def _run(self) -> None:
        tokens = self.tokens
        started = False
        while (token := tokens.peek()).kind != END_OF_FILE:
            if token.kind in STATEMENT_ENDS:
                tokens.take()
                continue
            line = tokens.line
            code = tokens.code
            try:
                if token.text == "function" and not started:
                    self._signature()
                else:
                    self._statement()
            except NotEvaluatedError as cause:
                raise tokens.error(
                    f"{excerpt(code)} cannot be evaluated, as {cause}; MATLAB itself is not run. "
                    "Write the result into the tables, or export the case with MATPOWER's savecase.",
                    line,
                ) from None
            started = True
        if self.open_ifs:
            raise self._unclosed_if(self.open_ifs[-1])

    def _signature(self) -> None:
        """Read `function outputs = name(arguments)`; a single output is the struct with the tables."""
        self.tokens.take()
        names: list[str] = []
        while (token := self.tokens.take()).kind not in (NEWLINE, ";", END_OF_FILE):
            if token.kind == "," and not self.tokens.open_brackets:
                break
            if token.kind == "=" and self.struct is None:
                self.struct = names[0] if len(names) == 1 else ""
            elif token.kind == "name":
                names.append(token.text)
            elif self.struct is None and token.kind not in ("[", "]", "(", ")", ","):
                # After the outputs anything may stand: MATLAB goes by the file's name, such as case-5.
                raise NotEvaluatedError(f"{excerpt(token.text)} is out of place")
        if self.tokens.open_brackets:
            raise NotEvaluatedError("a bracket is not closed")

    def _statement(self) -> None:
        token = self.tokens.take()
        word = token.text
        if self.finished and word not in ("return", "end", "endfunction"):
            raise self.tokens.error(
                f"{excerpt(self.tokens.code)} comes after the end of the function, so MATLAB would not run it. "
                "Move it up or remove it."
            )
        if word == "if":
            self._enter_if()
            return
        if self.open_ifs and word in ("else", "elseif"):
            self._skip_to(("end",), self.open_ifs.pop())
        elif self.open_ifs and word in ("end", "endif"):
            self.open_ifs.pop()
        elif self.open_ifs and word == "return":
            self.open_ifs.clear()
            while self.tokens.take().kind != END_OF_FILE:
                pass
        elif word in ("return", "end", "endfunction"):
            self.finished = True
        elif word == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {name: scalar(number) for name, number in constants.items()}
        elif word == "[":
            self._column_numbers()
        elif token.kind != "name" or word == self.struct:
            raise NotEvaluatedError("it replaces the whole case" if word == self.struct else _NOT_AN_ASSIGNMENT)
        elif word != "clc":
            self._assignment(word)
        self._require_statement_end()

    def _require_statement_end(self) -> None:
        if (token := self.tokens.peek()).kind not in STATEMENT_ENDS:
            raise NotEvaluatedError(f"{excerpt(token.text)} is out of place")

    def _enter_if(self) -> None:
        """Go to the first branch whose condition holds, or past the block."""
        line = self.tokens.line
        keyword = "if"
        self.evaluator.target = "the condition"
        while keyword in ("if", "elseif") and not is_true(self.evaluator.expression()):
            keyword = self._skip_to(("elseif", "else", "end"), line)
        if keyword != "end":
            self.open_ifs.append(line)

    def _skip_to(self, keywords: tuple[str, ...], if_line: int) -> str:
        """Pass over code that MATLAB would not run, whatever it is, up to one of this block's `keywords`."""
        depth = 0
        while (token := self.tokens.take()).kind != END_OF_FILE:
            if token.kind != "name" or self.tokens.open_brackets:
                continue
            word = "end" if token.text in _BLOCK_ENDS else token.text
            if depth == 0 and word in keywords:
                self.tokens.header = ()
                return word
            depth += (word in _BLOCK_STARTS) - (word == "end")
        raise self._unclosed_if(if_line)

    def _unclosed_if(self, line: int) -> InputError:
        return self.tokens.error("this `if` is never closed. Add `end`, or check that the file is not truncated.", line)

    def _column_numbers(self) -> None:
        """Read the rest of `[PQ, PV, …] = idx_bus`. The names take the numbers by position."""
        names = []
        while (token := self.tokens.take()).kind in ("name", "~", ","):
            if token.kind != ",":
                names.append(token.text)
        if token.kind != "]" or not self.tokens.accept("="):
            raise NotEvaluatedError(_NOT_AN_ASSIGNMENT)
        function = self.tokens.take().text
        numbers = INDEX_FUNCTIONS.get(function, {}).values()
        if len(names) > len(numbers) or any("." in name or name.lower() in MODELLED for name in names):
            raise NotEvaluatedError(f"only {', '.join(INDEX_FUNCTIONS)} can set several plain names, one per column")
        self._accept_empty_arguments()
        self.variables |= {name: scalar(number) for name, number in zip(names, numbers, strict=False)}

    def _accept_empty_arguments(self) -> None:
        if self.tokens.accept("(") and not self.tokens.accept(")"):
            raise NotEvaluatedError("the function takes no arguments")

    def _assignment(self, label: str) -> None:
        if self.tokens.peek().kind not in ("=", "(", "{"):
            raise NotEvaluatedError(_NOT_AN_ASSIGNMENT)
        self.evaluator.target = label
        if _field(label).lower() not in MODELLED:
            was_used = label in self.evaluator.used
            self._assign_unmodelled(label)
            if not was_used:  # changing a table by its own values does not bring it into the case
                self.evaluator.used.discard(label)
        elif label.count(".") > 1:
            raise NotEvaluatedError(f"{_field(label)} must be a matrix")
        elif self.tokens.accept("="):
            self._assign_table(label)
        else:
            values = self._assign_part(label)
            table = self.tables[label]
            lines = table.lines if len(values) == len(table) else None
            self.tables[label] = replace(table, values=values, lines=lines)

    def _assign_whole(self, label: str) -> tuple[Matrix, bool]:
        """Read the right side of `label = …`. Return the value, and whether it was simply written out."""
        value = self.evaluator.expression()
        self._require_statement_end()
        is_literal = value is self.evaluator.literal
        self.evaluator.literal = None
        if not is_literal:
            self.calculator.charge(value.size)
        # A copy, because parts are assigned in place and `b = a` must leave a as it is.
        self.variables[label] = value if is_literal else value.copy()
        return value, is_literal

    def _assign_part(self, label: str) -> Matrix:
        """Read the rest of `label(rows, columns) = …`."""
        matrix = self.variables.get(label)
        if matrix is None:
            raise NotEvaluatedError(f"{excerpt(label)} is not a matrix of this file")
        subscripts = self.evaluator.subscripts(matrix)
        if not self.tokens.accept("="):
            raise NotEvaluatedError(_NOT_AN_ASSIGNMENT)
        value = self.evaluator.expression()
        self._require_statement_end()
        if value is self.evaluator.literal and not value.size:
            matrix = self.calculator.delete(matrix, subscripts)
        else:
            matrix = self.calculator.assign(matrix, subscripts, value)
        self.variables[label] = matrix
        return matrix

    def _assign_table(self, label: str) -> None:
        line = self.tokens.line
        earlier = self.tables.get(label)
        self.evaluator.used.discard(label)
        value, is_literal = self._assign_whole(label)
        # Written out twice, a table is more likely a slip in pasting than a wish.
        if earlier is not None and is_literal and not self.open_ifs and label not in self.evaluator.used:
            raise self.tokens.error(f"{label} replaces {label} on line {earlier.line}. Remove one of the two.", line)
        values = self.variables[label]
        assert values is not None
        origin = next((table for table in self.tables.values() if table.values is value), earlier)
        header = self._take_header(value) or (origin.header if origin is not None else ())
        lines = self.evaluator.literal_lines if is_literal else None
        self.tables[label] = Table(self.tokens.source, label, values, line, lines, header)

    def _take_header(self, value: Matrix | None) -> tuple[str, ...]:
        header = self.tokens.header
        if value is not None and value.size == 1 and len(header) != 1:
            return ()  # a scalar leaves a table's header for that table
        self.tokens.header = ()
        return header

    def _assign_unmodelled(self, label: str) -> None:
        """Set a variable, which must be evaluated, or a field that the model does not use, which need not be."""
        tokens = self.tokens
        line = tokens.line
        is_field = "." in label
        if not is_field and any(_struct(table) == label for table in self.tables):
            raise NotEvaluatedError("it replaces the whole case")
        tokens.seen_equals = False
        is_whole = tokens.accept("=")
        first = tokens.peek()
        if is_whole and first.kind == "text":
            self._assign_text(label)
            is_plain = tokens.peek().kind in STATEMENT_ENDS
            if is_field and not is_plain:
                self._skip_statement(line)
        elif is_whole and first.text == "idx_dcline":
            tokens.take()
            self._accept_empty_arguments()
            self.variables |= {f"{label}.{name}": scalar(number) for name, number in DCLINE_FIELDS.items()}
            is_plain = True
        elif is_whole and first.kind in ("[", "{"):
            is_plain = self._assign_other_table(label)
        else:
            is_plain = False
            try:
                if is_whole:
                    value, is_plain = self._assign_whole(label)
                    is_plain |= first.text.lower() in ("inf", "nan")
                    self._take_header(value)
                else:
                    self._assign_part(label)
            except (NotEvaluatedError, InputError):
                if not is_field:
                    raise
                self._forget(label)
                self._skip_statement(line)
        if is_field and not is_plain:
            self.skipped.setdefault(label, line)
        if first.kind not in ("[", "{") or not is_whole:
            self.others.setdefault(label, False)

    def _assign_text(self, label: str) -> None:
        text = self.tokens.take().text[1:-1]
        if _field(label) == "version" and text not in ("1", "2"):
            raise self.tokens.error(f"the case format is version {excerpt(text)}. Save it as version 2.")
        self._forget(label)

    def _assign_other_table(self, label: str) -> bool:
        """Read a table that the model does not use. It may hold anything, unless a later statement needs it."""
        line = self.tokens.line
        is_empty = False
        try:
            if self.tokens.peek().kind == "{":  # names, by the ten thousand
                self.tokens.take()
                while self.tokens.accept(NEWLINE):
                    pass
                is_empty = self.tokens.peek().kind == "}"
                self.texts[label] = self._take_texts()
                raise NotEvaluatedError("it is a cell array")
            is_empty = not self._assign_whole(label)[0].size
        except (NotEvaluatedError, InputError):
            self._forget(label)
            self._skip_statement(line)
        self.tokens.header = ()
        if is_empty:
            self.others.pop(label, None)
        else:
            self.others[label] = True
        return True

    def _take_texts(self) -> list[str]:
        texts = []
        while self.tokens.peek().kind in ("text", ";", ",", NEWLINE):
            token = self.tokens.take()
            if token.kind == "text":
                quote = token.text[0]
                texts.append(token.text[1:-1].replace(2 * quote, quote))
        return texts

    def _forget(self, label: str) -> None:
        """Make a variable unknown, so that no later statement works with an outdated value of it."""
        self.variables[label] = None
        self.calculator.charge(len(self.variables))
        for name in self.variables:
            if name.startswith(f"{label}."):
                self.variables[name] = None

    def _skip_statement(self, line: int) -> None:
        """Pass over the rest of an assignment."""
        tokens = self.tokens
        while tokens.open_brackets or tokens.peek().kind not in STATEMENT_ENDS:
            if tokens.peek().kind == "=" and tokens.seen_equals and not tokens.open_brackets:
                raise NotEvaluatedError("it holds two assignments")
            kind = tokens.take().kind
            # An = in a table is the next assignment: skipping on would swallow it.
            if kind == END_OF_FILE or (kind == "=" and tokens.in_table) or (kind == NEWLINE and not tokens.in_table):
                raise self.evaluator.unclosed(tokens.open_brackets[-1], line)
        if not tokens.seen_equals:
            raise NotEvaluatedError(_NOT_AN_ASSIGNMENT)

    def _case(self) -> CaseTables:
        case = CaseTables(self.tokens.source, last_line=self.tokens.line)
        struct = self.struct
        if struct is None:  # a script has no signature to tell
            struct = next((_struct(label) for label in self.tables if "." in label), "")
        for label, table in self.tables.items():
            if _struct(label) == struct:
                case.add(_field(label), replace(table, values=np.asarray(table.values, dtype=float)))
            elif label not in self.evaluator.used:
                expected = f"{struct}.{_field(label)}".lstrip(".")
                raise table.error(f"{label} is not part of the case. Call it {expected}, or remove it.")
        self._note_others(case, struct)
        names = f"{struct}.bus_name".lstrip(".")
        # A statement that changes the names or reorders the buses may have parted the two.
        if names not in self.skipped and case.optional("bus").lines is not None:
            case.label_buses(self.texts.get(names, []))
        return case

    def _note_others(self, case: CaseTables, struct: str) -> None:
        """Name what the file sets beside the modelled tables, unless it only serves to work those out."""
        found: dict[str, tuple[str, Matrix | None]] = {}
        skipped: dict[str, int] = {}
        for label, is_table in self.others.items():
            name = _field(label)
            short_label = ".".join(label.split(".")[:2])
            value = self.variables.get(short_label)
            is_in_struct = bool(struct) and _struct(label) == struct
            if is_in_struct and isinstance(CASE.class_of(name), NotModelled):
                found[name] = (short_label, value)
            elif label in self.evaluator.used:
                continue
            elif label in self.skipped and not is_table:
                skipped[label] = self.skipped[label]
            elif is_table or (is_in_struct and self.variables.get(label) is not None):
                found[name] = (short_label, value)
        note_other_fields(case, found)
        if skipped:
            case.notes.append(
                f"Statements that only set fields which the model does not use are skipped "
                f"({listed('line', list(skipped.values()))}: {listed('', list(skipped))})."
            )


class _MatrixInterpreter(_Interpreter):
    """Reads a file that returns one plain matrix, and no case."""

    def __init__(self, text: str, source: str) -> None:
        super().__init__(text, source)
        self.output: str | None = None
        self.lines: dict[str, Sequence[int]] = {}  # of each matrix that is written out, the line of each row

    def matrix(self) -> Table:
        """What the function returns. A script has no signature, so there it is the last matrix."""
        self._run()
        name = self.output or next(reversed(self.lines), "")
        values = self.variables.get(name)
        if values is None or self.tables:
            raise InputError(f"{self.tokens.source}: this is no change table. Give a file such as contab_ACTIVSg500.m.")
        lines = self.lines.get(name, ())
        values = np.asarray(values, dtype=float)
        return Table(self.tokens.source, name, values, lines=lines if len(lines) == len(values) else None)

    def _signature(self) -> None:
        super()._signature()
        self.output = self.struct
        self.struct = ""

    def _assign_other_table(self, label: str) -> bool:
        if self.tokens.peek().kind == "{":
            return super()._assign_other_table(label)
        is_literal = self._assign_whole(label)[1]
        self.lines[label] = self.evaluator.literal_lines if is_literal else ()
        return True


def _struct(label: str) -> str:
    """`mpc` of `mpc.bus`; nothing for a plain variable."""
    return label.split(".")[0] if "." in label else ""


def _field(label: str) -> str:
    """`bus` of `mpc.bus`, or a plain variable's own name."""
    return label.split(".")[1] if "." in label else label
