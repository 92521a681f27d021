"""Names of a grid's equipment: the source's own if it has them, or else by the case's bus numbers.

Every name is unique among its kind, whatever its letter case. A name that a user gives is found by a `Lookup`.
"""

import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from softsplit.cases.columns import Ints, Texts
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError, unknown
from softsplit.common.spreadsheet import normalise
from softsplit.common.text import excerpt

#: A name may hold the mark that joins a list, so up to this many pieces of a list are tried as one name.
_MOST_PIECES_IN_A_NAME = 8
_CIRCUIT_NUMBER = re.compile(r"(?:#[0-9]+)?")
_WHOLE_NUMBER = re.compile(r"-?[0-9]+")


def bus_names(grid: Grid) -> list[str]:
    """The name of each AC bus: its number as text, unless the source names it."""
    return _names("", grid.bus_name, map(str, grid.bus_id.tolist()))


def bus_captions(grid: Grid) -> list[str]:
    """Each AC bus as it is shown, such as `7 (OAK HILL)`. Without a label in the source, that is its name."""
    names = bus_names(grid)
    if grid.bus_label is None:
        return names
    labelled = zip(names, grid.bus_label.tolist(), strict=True)
    return [name if label in ("", name) else f"{name} ({label})" for name, label in labelled]


def dc_bus_names(grid: Grid) -> list[str]:
    """The name of each DC bus: its number as text, unless the source names it."""
    return _names("", grid.dc_bus_name, map(str, grid.dc_bus_id.tolist()))


def branch_names(grid: Grid) -> list[str]:
    """`line:1-2`; further branches between the same two buses are `line:1-2#2` and so on."""
    return _names("line:", grid.branch_name, _by_ends(bus_names(grid), grid.branch_from, grid.branch_to))


def dc_branch_names(grid: Grid) -> list[str]:
    """`dcline:1-2`, by DC bus numbers."""
    by_ends = _by_ends(dc_bus_names(grid), grid.dc_branch_from, grid.dc_branch_to)
    return _names("dcline:", grid.dc_branch_name, by_ends)


def converter_names(grid: Grid) -> list[str]:
    """`converter:7`, by the AC bus."""
    buses = bus_names(grid)
    return _names("converter:", grid.converter_name, (buses[bus] for bus in grid.converter_bus.tolist()))


def generator_names(grid: Grid) -> list[str]:
    """`gen:30`, by the bus; a second unit there is `gen:30#2`."""
    buses = bus_names(grid)
    return _names("gen:", grid.gen_name, (buses[bus] for bus in grid.gen_bus.tolist()))


def _by_ends(buses: list[str], starts: Ints, ends: Ints) -> list[str]:
    return [f"{buses[start]}-{buses[end]}" for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _names(prefix: str, own: Texts | None, by_position: Iterable[str]) -> list[str]:
    """Each element's own name, or the one by its position if it has none, with repeats numbered."""
    if own is not None:
        by_position = (name or fallback for name, fallback in zip(own.tolist(), by_position, strict=True))
    count: Counter[str] = Counter()
    unique = []
    for name in by_position:
        key = name.lower()
        count[key] += 1
        if count[key] > 1:
            while count[f"{key}#{count[key]}"]:  # the source itself may have a name that ends in #2
                count[key] += 1
            count[f"{key}#{count[key]}"] = 1
            name = f"{name}#{count[key]}"
        unique.append(prefix + name)
    return unique


def circuits_by_ends(grid: Grid) -> dict[str, list[str]]:
    """Further spellings of the branches that go by their ends, in lower case, each with the names that it could mean.

    They have the ends in either order, `#1` for the first circuit, and for AC branches `line:` or no prefix. Where
    circuits run both ways, each direction has its own numbers, so `line:2-1#2` could mean any circuit of the pair.
    """
    meanings: dict[str, list[str]] = defaultdict(list)
    for prefixes, names, buses, starts, ends in (
        (("line:", ""), branch_names(grid), bus_names(grid), grid.branch_from, grid.branch_to),
        (("dcline:",), dc_branch_names(grid), dc_bus_names(grid), grid.dc_branch_from, grid.dc_branch_to),
    ):
        circuits = defaultdict(list)  # by their ends as written: each one's name, and its `#2` or ""
        for name, forwards, backwards in zip(
            names, _by_ends(buses, starts, ends), _by_ends(buses, ends, starts), strict=True
        ):
            number = name.removeprefix(prefixes[0] + forwards)
            if _CIRCUIT_NUMBER.fullmatch(number):  # or else the source has named it
                circuits[forwards, backwards].append((name, number))
        for (forwards, backwards), parallel in circuits.items():
            opposed = [name for name, _ in circuits.get((backwards, forwards), [])]
            numbers_opposed = {number for _, number in circuits.get((backwards, forwards), [])}
            for (name, number), prefix in itertools.product(parallel, prefixes):
                for suffix in (number,) if number else ("", "#1"):
                    meanings[f"{prefix}{forwards}{suffix}".lower()] += [name]
                    if number not in numbers_opposed:
                        meanings[f"{prefix}{backwards}{suffix}".lower()] += [name, *opposed]
    return dict(meanings)


class Lookup:
    """Finds what a user's word names. An exact match wins, and a word that fits several elements is refused.

    Where no spelling is exact, letter case and the amount of space do not count.

    Args:
        kind: What an error calls an element, such as `bus`.
        names: The printed name of each element.
        aliases: Other spellings, each with its element's position. A name wins over an alias, and an alias over
            a later one.

    Examples:
        >>> buses = Lookup("bus", ["North A", "North-A", "Mill, old"])
        >>> buses.find("north-a"), buses.find_all("Mill, old,North A")
        (1, [2, 0])
    """

    def __init__(self, kind: str, names: Sequence[str], aliases: Iterable[tuple[str, int]] = ()) -> None:
        self.kind = kind
        self.names = names
        self._exact = {name: position for position, name in enumerate(names)}
        for alias, position in aliases:
            self._exact.setdefault(alias, position)
        self._simplified: dict[Callable[[str], str], dict[str, set[int]]] = {}

    def knows(self, word: str) -> bool:
        """Whether the word fits any element."""
        return bool(self._fits(word, in_header=False))

    def get(self, word: str, *, in_header: bool = False) -> int | None:
        """The position of the element that a word names, or None if there is none.

        Args:
            word: The name.
            in_header: It is part of a column's name, where `_` may stand for a space or a hyphen.

        Raises:
            InputError: If it fits several.
        """
        found = sorted(self._fits(word, in_header))
        if len(found) > 1:
            choices = " or ".join(repr(self.names[position]) for position in found)
            raise InputError(f"The {self.kind} {excerpt(word)} could be {choices}. Spell it exactly as one of them.")
        return found[0] if found else None

    def find(self, word: str) -> int:
        """The same as `get`, but it refuses an unknown name, and suggests the nearest."""
        position = self.get(word)
        if position is None:
            raise unknown(self.kind, word.strip(), self.names)
        return position

    def find_all(self, words: str | Iterable[str]) -> list[int]:
        """The position for each name of a list, or of a text that joins them by commas."""
        return [self.find(word) for word in (split_names(words, ",", self.knows) if isinstance(words, str) else words)]

    def _fits(self, word: str, in_header: bool) -> set[int]:
        for spelling in (word, word.strip()):
            if spelling in self._exact:
                return {self._exact[spelling]}
        for simplify in (_any_case, _any_gaps) if in_header else (_any_case,):
            if simplify not in self._simplified:
                self._simplified[simplify] = {}
                for spelling, position in self._exact.items():
                    self._simplified[simplify].setdefault(simplify(spelling), set()).add(position)
            if found := self._simplified[simplify].get(simplify(word)):
                return found
        return set()


def _any_case(name: str) -> str:
    """Also makes one of the two ways to store an accent, and of the two minus signs."""
    return " ".join(unicodedata.normalize("NFC", name).lower().replace("\u2212", "-").split())


def _any_gaps(name: str) -> str:
    return normalise(_any_case(name))


def bus_lookup(grid: Grid, *, by_number: bool = True) -> Lookup:
    """AC buses by name, with or without `bus:`.

    Args:
        grid: The grid.
        by_number: Also by `Grid.bus_id`, unless the source names buses by other numbers.
    """
    names = bus_names(grid)
    plain = [*_positions(names), *source_spellings("", grid.bus_name)]
    if by_number:
        plain += _numbers(grid.bus_id, grid.bus_name)
    return Lookup("bus", names, [*plain, *((f"bus:{name}", bus) for name, bus in plain)])


def generator_lookup(grid: Grid, *, plain: Literal["row", "name"] = "row") -> Lookup:
    """Generators by their printed name, or by the source's own.

    Args:
        grid: The grid.
        plain: What else a word without `gen:` means. `row` is the generator's row, unless the source names
            generators by numbers. `name` is the rest of its printed name, so that `18` is `gen:18`.
    """
    names = generator_names(grid)
    aliases = source_spellings("gen:", grid.gen_name)
    if plain == "row":  # first, as an unnamed unit at bus 2 is printed gen:2, and yet 2 is the row
        aliases += _numbers(grid.gen_id, grid.gen_name)
    if grid.gen_name is not None or plain == "name":
        aliases += _positions(name.removeprefix("gen:") for name in names)
        aliases += source_spellings("", grid.gen_name)
    return Lookup("generator", names, aliases)


def converter_lookup(grid: Grid) -> Lookup:
    """Converters by name, with or without `converter:`."""
    names = converter_names(grid)
    aliases = source_spellings("converter:", grid.converter_name)
    aliases += _positions(name.removeprefix("converter:") for name in names)
    return Lookup("converter", names, [*aliases, *source_spellings("", grid.converter_name)])


def source_spellings(prefix: str, own: Texts | None) -> list[tuple[str, int]]:
    """Aliases for the source's own names. Of `Mill` and `MILL`, the second is printed `MILL#2`, yet is `MILL`."""
    return [] if own is None else [(prefix + name, position) for name, position in _positions(own.tolist()) if name]


def _positions(names: Iterable[str]) -> list[tuple[str, int]]:
    return [(name, position) for position, name in enumerate(names)]


def named_by_numbers(numbers: Ints, own: Texts | None) -> bool:
    """Whether the source names some elements by numbers that are not theirs in the grid's tables."""
    pairs = [] if own is None else zip(own.tolist(), numbers.tolist(), strict=True)
    return any(_WHOLE_NUMBER.fullmatch(name) and name != str(number) for name, number in pairs)


def _numbers(numbers: Ints, own: Texts | None) -> list[tuple[str, int]]:
    """Aliases for the elements' numbers. There are none beside names that are numbers, lest a typo find a row."""
    return [] if named_by_numbers(numbers, own) else _positions(map(str, numbers.tolist()))


def split_names(text: str, mark: str, is_name: Callable[[str], bool]) -> list[str]:
    """Split a list at a mark, but not inside a name that holds the mark. A name may stand in double quotes.

    A text that is one name as a whole is that name. What is no name comes back too, for the caller to refuse.

    Raises:
        InputError: If the text can be split into names in two ways.
    """

    def word_of(pieces: list[str]) -> str:
        word = mark.join(pieces).strip()
        is_quoted = len(word) > 1 and word[0] == word[-1] == '"' and '"' not in word[1:-1]
        return word[1:-1] if is_quoted and not is_name(word) else word

    pieces = text.split(mark)
    if len(pieces) == 1 or is_name(word_of(pieces)):
        return [word_of(pieces)]

    # From the end backwards: the fewest unknown words in the rest of the list, and where its first word may then end.
    fewest_unknown = [0] * (len(pieces) + 1)
    best_ends: dict[int, list[int]] = {}
    for start in reversed(range(len(pieces))):
        n_unknown = {start + 1: fewest_unknown[start + 1] + 1}
        for end in range(start + 1, min(start + _MOST_PIECES_IN_A_NAME, len(pieces)) + 1):
            if is_name(word_of(pieces[start:end])):
                n_unknown[end] = fewest_unknown[end]
        fewest_unknown[start] = min(n_unknown.values())
        best_ends[start] = [end for end, count in n_unknown.items() if count == fewest_unknown[start]]

    words = []
    start = 0
    while start < len(pieces):
        choices = [word_of(pieces[start:end]) for end in best_ends[start]]
        if len(choices) > 1 and not fewest_unknown[0]:
            raise InputError(
                f"{excerpt(text)} could name {' or '.join(map(repr, choices))}. Put each name in double quotes."
            )
        words.append(choices[-1])
        start = best_ends[start][-1]
    return words
