"""From a cell of a list to what it names, with one error for all the cells that name nothing."""

import difflib
import heapq
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from softsplit.cases.columns import MAX_NAME_LENGTH
from softsplit.cases.contingencies import Catalogue, Contingency
from softsplit.cases.grid import Grid
from softsplit.cases.names import Lookup, bus_captions, bus_lookup
from softsplit.common.csv_writing import unguarded
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

#: An error lists this many lines. A file with more is one for another grid.
_MOST_REPORTED = 200
#: difflib is slow, so it only compares this many names: those with the most pairs of letters in common.
_SHORTLIST = 30
#: How alike (0 to 1) a name must be for it to be suggested.
_LEAST_LIKENESS = 0.4
#: What a spreadsheet makes of `1-2`: 2027-01-02, 1/2/2027, 02.01.2027, 2-Jan, 02. Jan or Jan-87.
_MONTH = r"(?:jan|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[iy]|ju[nli]|a[uog]|sep|o[ck]t|nov|d[eéi][cz]|ene)[a-zû]{0,6}\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}(?:[ T][\d:]+)?|\d{{1,2}}[-. ]+{_MONTH}(?:[-. ]+\d+)?|{_MONTH}[- ]\d{{2,4}}",
    re.IGNORECASE,
)
#: A date of this century as a spreadsheet counts it, once its cell has lost the format.
_DAY_NUMBER = re.compile(r"[3-6][0-9]{4}")
#: A whole number that was saved with decimals. Three zeros could be thousands.
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)[.,](?:0{1,2}|0{4,})")
_WITH_EXPONENT = re.compile(r"([1-9])(?:[.,]([0-9]+))?[eE]\+?([0-9]{1,2})")
#: A formula that keeps a cell text in a spreadsheet.
_TEXT_FORMULA = re.compile(r'="(.*)"')
_DASH = re.compile(r"\s*[-\u2010-\u2014]\s*")
_GAP_AT_MARK = re.compile(r"(?<=:)\s+|\s+(?=#[0-9])")
_KINDS = ("line:", "transformer:", "gen:", "converter:", "dcline:")


def spellings(cell: str) -> Iterator[str]:
    """What a cell may stand for, the most literal first."""
    yield cell
    formula = _TEXT_FORMULA.fullmatch(cell)
    cell = formula[1] if formula else unguarded(cell)
    yield cell
    if whole := _WHOLE_FLOAT.fullmatch(cell):
        yield whole[1]
    if (power := _WITH_EXPONENT.fullmatch(cell)) and len(digits := power[1] + (power[2] or "")) > int(power[3]):
        n_whole = int(power[3]) + 1  # with fewer digits than these, it has been rounded
        if not digits[n_whole:].strip("0"):
            yield digits[:n_whole]
    yield _GAP_AT_MARK.sub("", _DASH.sub("-", cell))


class UnknownNameError(InputError):
    """A cell names nothing. The nearest name takes time to find, so it is only worded when it is shown."""

    def __init__(self, kind: str, cell: str, nearest: Callable[[str], str | None]) -> None:
        self.kind = kind
        self.cell = cell
        self.nearest = nearest

    def __str__(self) -> str:
        could_be_number = self.kind in ("bus", "generator")
        if _DATE.fullmatch(self.cell) or (_DAY_NUMBER.fullmatch(self.cell) and not could_be_number):
            return (
                f"{excerpt(self.cell)} looks like a date, which is what a spreadsheet makes of a name such as 1-2. "
                "Format the column as text and type the name again, or write it as line:1-2."
            )
        if not self.cell:
            return f"The row names no {self.kind}. Name one in each row."
        nearest = self.nearest(self.cell)
        remedy = f"Did you mean {nearest!r}?" if nearest else "Nothing in service has a name like it."
        return f"Unknown {self.kind} {excerpt(self.cell)}. {remedy}"


class Faults:
    """What is wrong in a file, row by row, to be reported at once."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._found: list[tuple[str, InputError]] = []

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note an `InputError` of this block for a place such as `line 7`, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.add(place, error)

    def add(self, place: str, error: InputError) -> None:
        """Note one fault."""
        self._found.append((place, error))

    def refuse(self) -> None:
        """Raise one error with all of them, if there are any."""
        lines = [f"{place}: {error}" for place, error in self._found[:_MOST_REPORTED]]
        if len(self._found) > _MOST_REPORTED:
            lines.append(f"… and {len(self._found) - _MOST_REPORTED:,} more. Check that the list is for this grid.")
        if len(lines) == 1:
            raise InputError(f"{self.source}, {lines[0]}")
        if lines:
            raise InputError("\n  ".join([f"{self.source}: {len(self._found):,} entries need correcting.", *lines]))


class Names:
    """The names of one kind of thing, as the cells of a list may spell them.

    Args:
        kind: What an error calls such a thing.
        printed: The names to suggest.
        is_name: Whether a word, as it stands, names one.
    """

    def __init__(self, kind: str, printed: Sequence[str], is_name: Callable[[str], bool]) -> None:
        self.kind = kind
        self._printed = printed
        self._is_name = is_name

    def knows(self, cell: str) -> bool:
        """Whether a cell names anything."""
        return any(map(self._is_name, spellings(cell)))

    def word(self, cell: str) -> str:
        """The spelling of a cell that is a name."""
        for word in spellings(cell):
            if self._is_name(word):
                return word
        raise UnknownNameError(self.kind, cell, self.nearest)

    def nearest(self, cell: str, least_likeness: float = _LEAST_LIKENESS) -> str | None:
        """The name most like a cell, with or without its prefix."""
        word = cell[:MAX_NAME_LENGTH].lower()
        pairs = _letter_pairs(word)
        shortlist = heapq.nlargest(_SHORTLIST, self._pairs, key=lambda name: len(pairs & self._pairs[name]))
        shortlist.sort(key=lambda name: name.startswith("line:"))  # without a prefix, 1-2 is an AC branch: it wins
        by_spelling = {(name if ":" in word else name.split(":", 1)[-1]).lower(): name for name in shortlist}
        matches = difflib.get_close_matches(word, by_spelling, n=1, cutoff=least_likeness)
        return by_spelling[matches[0]] if matches else None

    @cached_property
    def _pairs(self) -> dict[str, set[str]]:
        return {name: _letter_pairs(name.lower()) for name in self._printed}


def _letter_pairs(word: str) -> set[str]:
    padded = f":{word}$"
    return {padded[start : start + 2] for start in range(len(padded) - 1)}


class BusNames(Names):
    """AC buses, also as they are shown: `7 (OAK HILL)`."""

    def __init__(self, grid: Grid) -> None:
        self._by_name = bus_lookup(grid)
        self._by_caption = Lookup("bus", bus_captions(grid))
        super().__init__("bus", self._by_caption.names, lambda word: self._lookup_for(word).knows(word))

    def _lookup_for(self, word: str) -> Lookup:
        return self._by_name if self._by_name.knows(word) else self._by_caption

    def position(self, cell: str) -> int:
        """That of the bus which a cell names."""
        word = self.word(cell)
        return self._lookup_for(word).find(word)


class OutageNames(Names):
    """Equipment and its groups, as contingencies name them. A name that the source gave needs no prefix."""

    def __init__(self, grid: Grid, kind: str, *, modular: bool = False, substations: Sequence[int] = ()) -> None:
        self._catalogue = Catalogue(grid, modular, substations)
        super().__init__(kind, self._catalogue.words, lambda word: all(map(self._meanings, self.parts(word))))

    def knows(self, cell: str) -> bool:
        """Whether a cell names anything, with or without a minus before it."""
        return super().knows(without_minus(cell))

    def outages(self, cell: str) -> list[Contingency]:
        """What a cell stands for."""
        return self._catalogue.outages(self.spelt_out(cell))

    def spelt_out(self, cell: str) -> str:
        """A cell as a word of `select_contingencies`."""
        if not any(map(self._is_name, spellings(cell))):
            if cell.lower().startswith("busbar"):
                return cell  # the catalogue can say why this one cannot fail
            strangers = [part for part in self._catalogue.names_in(cell) if not self.knows(part)]
            raise UnknownNameError(self.kind, strangers[0] if strangers and strangers[0] else cell, self.nearest)
        names = []
        for part in self.parts(self.word(cell)):
            meanings = self._meanings(part)
            if len(meanings) > 1:
                raise InputError(f"{excerpt(part)} could be {' or '.join(map(repr, meanings))}. Write one of them.")
            names += meanings
        return "+".join(names)

    def parts(self, word: str) -> list[str]:
        """The names in `a+b`, unless that is one name."""
        return [word] if self._meanings(word) else self._catalogue.names_in(word)

    def _meanings(self, name: str) -> list[str]:
        if self._catalogue.is_name(name):
            return [name]
        if name.isdecimal():  # it could be a row or a bus as well as a name
            return []
        return [kind + name for kind in _KINDS if self._catalogue.is_name(kind + name)]


def takes_out(cell: str) -> bool:
    """Whether a cell starts with a minus, and so takes its outages out of those above it."""
    return unguarded(cell).startswith("-")


def without_minus(cell: str) -> str:
    """The name in a cell that may take it out."""
    return unguarded(cell)[1:].strip() if takes_out(cell) else cell
