"""The outages that a plan has to survive."""

import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from softsplit.cases.grid import Grid
from softsplit.cases.names import (
    Lookup,
    branch_names,
    bus_lookup,
    bus_names,
    circuits_by_ends,
    converter_names,
    dc_branch_names,
    generator_names,
    source_spellings,
    split_names,
)
from softsplit.cases.substations import Element
from softsplit.cases.transformers import Transformer, list_transformers
from softsplit.common.errors import CaseWarning, InputError, unknown

#: The most contingencies that one `a+b` may stand for. Every pair of 707 lines still fits.
MAX_COMBINATIONS = 250_000
#: The group of bus-bars, or one of them with its bus and perhaps its section.
_BUSBAR = re.compile(r"busbars|busbar:(?P<bus>.+?)(?:/[12])?", re.IGNORECASE)

OutageKind = Literal["line", "dcline", "converter", "gen", "load", "busbar", "multiple"]
_KINDS = get_args(OutageKind)


class Losses(NamedTuple):
    """What an outage takes out of service, by positions in the grid's tables.

    Attributes:
        branches: AC branches.
        dc_branches: DC branches.
        gens: Generators.
        converters: The stations that lose anything.
        modules: The modules that fail by themselves, each as its station and 0 or 1.
        stations: The stations that fail as a whole.
        loads: The buses whose load is cut off with its bus-bar.
    """

    branches: tuple[int, ...] = ()
    dc_branches: tuple[int, ...] = ()
    gens: tuple[int, ...] = ()
    converters: tuple[int, ...] = ()
    modules: tuple[tuple[int, int], ...] = ()
    stations: tuple[int, ...] = ()
    loads: tuple[int, ...] = ()

    @property
    def only_branches(self) -> bool:
        """Whether nothing is lost but AC branches, so that every injection can stay as it is."""
        return not (self.dc_branches or self.gens or self.converters or self.loads)

    def removes(self, element: Element) -> bool:
        """Whether an element of a substation is out of service."""
        if element.is_end:
            return element.index in self.branches
        return element.index in {"gen": self.gens, "converter": self.converters, "load": self.loads}[element.kind]


@dataclass(frozen=True)
class Contingency:
    """The loss of one piece of equipment, or of several at once.

    Attributes:
        name: Such as `line:1-2`, `converter:7/1`, `transformer:T1` or `line:1-2+gen:18`.
        kind: `line` (an AC branch), `dcline`, `converter`, `gen`, `busbar`, or `multiple` for several at once, such
            as the windings of a three-winding transformer. A `load` is only ever lost with its bus-bar.
        index: The position of the equipment in its table of the grid; -1 if there are several.
        module: 0 or 1 if only that module of a converter fails.
        together: The single outages that a `multiple` one is made of.
        section: 0 or 1 for the bus-bar that fails, at the bus `index`.
        label: What the user's list calls it, or "". Two outages that differ only in this are equal.
    """

    name: str
    kind: OutageKind
    index: int
    module: int | None = None
    together: tuple["Contingency", ...] = ()
    section: int | None = None
    label: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:  # or else it would lose nothing, and pass for harmless
            raise InputError(f"{self.name}: {unknown('kind of contingency', self.kind, _KINDS)}")

    @cached_property
    def losses(self) -> Losses:
        """What it takes out of service. For a bus-bar fault that depends on the layout: see `Problem.on_layout`."""
        if self.busbars:  # or else it would lose nothing, and pass for harmless
            raise ValueError(f"What {self.name} loses depends on the sections. Ask Problem.on_layout first.")
        return self.certain_losses

    @cached_property
    def busbars(self) -> tuple[tuple[int, int], ...]:
        """The bus-bars that fail, each as the position of its bus and 0 or 1."""
        return tuple((part.index, part.section or 0) for part in self.parts if part.kind == "busbar")

    @cached_property
    def certain_losses(self) -> Losses:
        """What it takes out of service, but for what is on its bus-bars."""
        converters = [part for part in self.parts if part.kind == "converter"]
        modules = tuple((part.index, part.module) for part in converters if part.module is not None)
        stations = tuple(part.index for part in converters if part.module is None)
        return Losses(
            self.lost("line"),
            self.lost("dcline"),
            self.lost("gen"),
            self.lost("converter"),
            modules,
            stations,
            self.lost("load"),
        )

    @property
    def parts(self) -> tuple["Contingency", ...]:
        """Its single outages: just itself, unless it is `multiple`. An empty bus-bar has none."""
        return self.together if self.kind == "multiple" else (self,)

    @property
    def part_set(self) -> frozenset["Contingency"]:
        """Its single outages in no order, by which `a+b` is the same contingency as `b+a`."""
        return frozenset(self.parts)

    def lost(self, kind: str) -> tuple[int, ...]:
        """The positions of the equipment of one kind that fails. A converter counts if any module does."""
        if not self.together:
            return (self.index,) if self.kind == kind else ()
        return tuple(dict.fromkeys(part.index for part in self.together if part.kind == kind))

    def removes(self, element: Element) -> bool:
        """Whether an element of a substation is out of service in this contingency."""
        return self.losses.removes(element)


def losses_in(outage: Contingency | None) -> Losses:
    """What a contingency takes out of service; nothing for None, the intact grid."""
    return Losses() if outage is None else outage.losses


def holding(outages: Iterable[Contingency], held: Iterable[Contingency]) -> list[Contingency]:
    """Those of the `outages` that lose all that one of `held` loses: that one itself, and every pair with it."""
    by_size = defaultdict(set)
    for outage in held:
        by_size[len(outage.parts)].add(outage.part_set)

    def holds(outage: Contingency, size: int) -> bool:
        return not by_size[size].isdisjoint(map(frozenset, itertools.combinations(outage.parts, size)))

    return [outage for outage in outages if any(holds(outage, size) for size in by_size)]


def select_contingencies(
    grid: Grid,
    choice: str | Iterable[str] = "n-1",
    *,
    modular: bool = False,
    warn: bool = True,
    substations: Iterable[int] = (),
) -> tuple[Contingency, ...]:
    """Turn groups and names into contingencies.

    | Word | Stands for |
    |---|---|
    | `lines` | AC branches, but for the radial ones |
    | `radial` | AC branches that end at a bus with no other branch and no converter |
    | `islanding` | AC branches whose loss splits an AC island |
    | `converters`, `dclines` | Each converter; each DC branch |
    | `generators` | Each unit with Pmax > 0 |
    | `busbars` | Both sections of each switchable substation |
    | `busbar:7/1`, `busbar:7` | One section with all that is on it; each of the two |
    | `n-1`, `all`, `none` | Lines and converters; all branches and converters; nothing |
    | `line:1-2`, `dcline:1-2`, `converter:7`, `gen:18` | One piece of equipment |
    | `transformer:T1` | All windings of a three-winding transformer |
    | `line:1-2+line:2-3` | Several at once |
    | `lines+lines` | Every pair, of which there may be 250,000 |
    | `-WORD` | Takes a word's outages out of what stands before it, and every pair that holds one |

    In the groups, a three-winding transformer counts as one AC branch. A single winding has to be named.
    A branch's ends may come in either order, and `1-2` is short for `line:1-2`.
    A name may hold a comma or a plus, and may stand in double quotes.

    Args:
        grid: The grid whose equipment is named.
        choice: The words, as a list or joined by commas.
        modular: A converter stands for the loss of each of its modules, `converter:7/1` and `converter:7/2`.
        warn: Give a `CaseWarning` for each `-WORD` that takes nothing out.
        substations: The positions of the switchable buses, whose bus-bars may fail.

    Returns:
        The outages of one piece of equipment in the order of the grid's tables, then the others in the order given.

    Examples:
        >>> from softsplit.cases import load_case
        >>> chosen = select_contingencies(load_case("case5"), "converters,-converter:7,line:1-2+gen:1")
        >>> [outage.name for outage in chosen]
        ['converter:2', 'line:1-2+gen:1']
    """
    catalogue = Catalogue(grid, modular, substations)
    if isinstance(choice, str):
        words = split_names(choice, ",", lambda word: catalogue.knows(word.removeprefix("-").strip()))
    else:
        words = [str(word).strip() for word in choice]
    if words == [""]:
        raise InputError("The list of contingencies is empty. Say 'none' for a plain DC OPF.")
    if words and words[0].startswith("-"):
        raise InputError(f"{words[0]} takes outages out of what stands before it. Put a group first: n-1,{words[0]}.")

    chosen: dict[frozenset[Contingency], Contingency] = {}
    for word in words:
        outages = catalogue.outages(word.removeprefix("-").strip())
        if not word.startswith("-"):
            for outage in outages:
                chosen.setdefault(outage.part_set, outage)
            continue
        removed = holding(chosen.values(), outages)
        for outage in removed:
            del chosen[outage.part_set]
        if warn and not removed:
            cause = "no contingency before it in the list has such an outage" if outages else "the grid has none"
            warnings.warn(f"{grid.name}: {word} takes nothing out, as {cause}.", CaseWarning, stacklevel=2)
    wanted = set(chosen.values())
    singles = [outage for outage in catalogue.singles if outage in wanted]
    return tuple(dict.fromkeys([*singles, *chosen.values()]))


def find_contingency(grid: Grid, name: str, *, modular: bool, substations: Iterable[int] = ()) -> Contingency | None:
    """The one outage that a name stands for, in any spelling. None if it is unknown, or stands for several."""
    catalogue = Catalogue(grid, modular, substations)
    outages = catalogue.outages(name) if catalogue.knows(name) else []
    return outages[0] if len(outages) == 1 else None


def outage_finder(grid: Grid, *, modular: bool) -> Callable[[str], list[Contingency]]:
    """A function from a name or a group to its outages, that knows all which any study of the grid could hold.

    Those are the bus-bars of every bus too, and the modules even where a converter stands for itself.
    """
    own = Catalogue(grid, modular, range(grid.n_bus))
    with_modules = own if modular else Catalogue(grid, True, range(grid.n_bus))
    return lambda word: (with_modules if with_modules.knows(word) and not own.knows(word) else own).outages(word)


class Catalogue:
    """The outage of each piece of a grid's equipment, by its name and by its groups."""

    def __init__(self, grid: Grid, modular: bool, substations: Iterable[int] = ()) -> None:
        self._grid = grid
        branches = [Contingency(name, "line", i) for i, name in enumerate(branch_names(grid))]
        self._transformers = {_transformer_outage(each, branches): each for each in list_transformers(grid)}
        windings = {winding for outage in self._transformers for winding in outage.parts}
        self._lines = lines = [branch for branch in branches if branch not in windings]
        dc_lines = [Contingency(name, "dcline", i) for i, name in enumerate(dc_branch_names(grid))]
        generators = [Contingency(name, "gen", i) for i, name in enumerate(generator_names(grid))]
        stations = {name: _station_outages(name, i, modular) for i, name in enumerate(converter_names(grid))}
        converters = [outage for station in stations.values() for outage in station]
        split = _busbar_faults(grid, substations)
        busbars = [outage for faults in split.values() for outage in faults]
        self.singles = branches + list(self._transformers) + converters + dc_lines + generators + busbars

        has_converter = np.isin(np.arange(grid.n_bus), grid.converter_bus)
        dead_end = (grid.degree == 1) & ~has_converter
        ends_dead = dead_end[grid.branch_from] | dead_end[grid.branch_to]
        is_radial = {line: ends_dead[line.index] for line in lines}
        is_radial |= {outage: (~dead_end[each.terminals]).sum() <= 1 for outage, each in self._transformers.items()}
        meshed = [outage for outage in is_radial if not is_radial[outage]]
        radial = [outage for outage in is_radial if is_radial[outage]]
        self._by_word = {
            "n-1": meshed + converters,
            "none": [],
            "all": list(is_radial) + converters + dc_lines,
            "lines": meshed,
            "radial": radial,
            "converters": converters,
            "dclines": dc_lines,
            "generators": [unit for unit in generators if grid.gen_max_mw[unit.index] > 0],
            "islanding": [],  # found when it is asked for
            "busbars": busbars,
            **stations,
            **split,
            **{outage.name: [outage] for outage in self.singles},
        }
        self.words = list(self._by_word)
        position = {word: i for i, word in enumerate(self.words)}
        aliases = [
            (spelling, position[printed[row]])
            for prefix, own, printed in (
                ("line:", grid.branch_name, [outage.name for outage in branches]),
                ("dcline:", grid.dc_branch_name, [outage.name for outage in dc_lines]),
                ("gen:", grid.gen_name, [outage.name for outage in generators]),
                ("converter:", grid.converter_name, list(stations)),
            )
            for spelling, row in source_spellings(prefix, own)
        ]
        self._lookup = Lookup("contingency", self.words, aliases)

    def knows(self, word: str) -> bool:
        """Whether a word is a name or a group, or several with a plus between them."""
        return all(map(self.is_name, self.names_in(word)))

    def names_in(self, word: str) -> list[str]:
        """The parts of `a+b`, known or not."""
        return split_names(word, "+", self.is_name)

    def is_name(self, name: str) -> bool:
        """Whether it is one name or group."""
        return self._lookup.knows(name) or bool(self._circuits(name))

    def _circuits(self, name: str) -> list[str]:
        """The branches that a name could mean by its ends. A printed name never comes here, so it keeps its meaning."""
        return self._by_ends.get(name.strip().lower(), []) if "-" in name else []

    @cached_property
    def _by_ends(self) -> dict[str, list[str]]:
        return circuits_by_ends(self._grid)

    def _printed(self, name: str) -> str:
        """The catalogue's own word for a name in any spelling."""
        circuits = [] if self._lookup.knows(name) else self._circuits(name)
        if len(circuits) > 1:
            raise InputError(
                f"{name} could be {' or '.join(map(repr, circuits))}, as circuits run both ways between these buses. "
                "Spell it as one of them."
            )
        return circuits[0] if circuits else self.words[self._lookup.find(name)]

    def outages(self, word: str) -> list[Contingency]:
        """What one word stands for."""
        groups = [self._group(name) for name in self.names_in(word)]
        if len(groups) == 1:
            return groups[0]
        combinations = groups[0] if all(groups) else []
        for group in groups[1:]:
            combinations = _combined(word, combinations, group)
        if all(groups) and not combinations:
            raise InputError(f"{word} names one outage twice. Give each once.")
        return combinations

    def _group(self, name: str) -> list[Contingency]:
        if busbar := _BUSBAR.fullmatch(name):
            self._require_switchable(name, busbar["bus"])
        word = self._printed(name)
        return self._islanding if word == "islanding" else self._by_word[word]

    def _require_switchable(self, name: str, bus: str | None) -> None:
        rule = f"{name}: only a switchable substation has bus-bars that can fail"
        if not self._by_word["busbars"]:
            raise InputError(
                f"{rule}, and this study has none. "
                "Choose a switching mode, if need be with max_open 0, or name buses with substations."
            )
        if bus is not None and not self._lookup.knows(name):
            position = bus_lookup(self._grid, by_number=False).get(bus)
            if position is not None and all(fault.index != position for fault in self._by_word["busbars"]):
                raise InputError(f"{rule}, and bus {bus} is not switchable in this study. Add it to substations.")

    @cached_property
    def _islanding(self) -> list[Contingency]:
        import networkx  # takes a while to import

        ends = list(zip(self._grid.branch_from.tolist(), self._grid.branch_to.tolist(), strict=True))
        bridges = {frozenset(bridge) for bridge in networkx.bridges(networkx.MultiGraph(ends))}
        lines = [line for line in self._lines if frozenset(ends[line.index]) in bridges]
        return lines + [outage for outage, each in self._transformers.items() if each.splits_island(self._grid)]


def _combined(word: str, firsts: list[Contingency], seconds: list[Contingency]) -> list[Contingency]:
    """Each of the first outages together with each of the second. `a+b` and `b+a` count once, and `a+a` not at all."""
    pairs: dict[frozenset[Contingency], tuple[Contingency, Contingency]] = {}
    with_parts = [[(outage, outage.part_set) for outage in group] for group in (firsts, seconds)]
    for (first, first_parts), (second, second_parts) in itertools.product(*with_parts):
        if first_parts.isdisjoint(second_parts):
            pairs.setdefault(first_parts | second_parts, (first, second))
        if len(pairs) > MAX_COMBINATIONS:
            raise InputError(
                f"{word} stands for over {MAX_COMBINATIONS:,} contingencies, the most that one word may. "
                "Put a name or a smaller group on one side of the plus."
            )
    return [
        Contingency(f"{first.name}+{second.name}", "multiple", -1, None, first.parts + second.parts)
        for first, second in pairs.values()
    ]


def _transformer_outage(transformer: Transformer, branches: list[Contingency]) -> Contingency:
    windings = tuple(branches[branch] for branch in transformer.windings)
    return Contingency(transformer.name, "multiple", -1, None, windings)


def _busbar_faults(grid: Grid, substations: Iterable[int]) -> dict[str, list[Contingency]]:
    """For each switchable substation, by its name, the faults of its two sections."""
    buses = list(substations)
    names = bus_names(grid) if buses else []
    return {
        f"busbar:{names[bus]}": [
            Contingency(f"busbar:{names[bus]}/{section + 1}", "busbar", bus, section=section) for section in (0, 1)
        ]
        for bus in buses
    }


def _station_outages(name: str, index: int, modular: bool) -> list[Contingency]:
    if not modular:
        return [Contingency(name, "converter", index)]
    return [Contingency(f"{name}/{module + 1}", "converter", index, module) for module in (0, 1)]
