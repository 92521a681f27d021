"""Switchable substations: two bus-bar sections, a coupler, and the elements that sit on either section."""

import numbers
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.cases.grid import Grid
from softsplit.cases.names import branch_names, bus_lookup, converter_names, generator_names
from softsplit.common.errors import CaseWarning

ElementKind = Literal["from", "to", "gen", "converter", "load"]

# How many branches make a bus switchable by default, as in the first author's public study script.
_BRANCHES_AT_A_CONVERTER_BUS = 2
_BRANCHES_AT_ANOTHER_BUS = 5


@dataclass(frozen=True)
class Element:
    """A branch end, generator, converter or load that a plan assigns to a section.

    Attributes:
        name: Such as `line:1-2`, `gen:30` or `load`.
        kind: `from` or `to` for the end of a branch; `gen`, `converter` or `load`.
        index: Its position in its own table of the grid. For a load, that of its bus.
        substation: The position of its bus among the switchable ones.
    """

    name: str
    kind: ElementKind
    index: int
    substation: int

    @property
    def is_end(self) -> bool:
        """Whether it is the end of a branch."""
        return self.kind in ("from", "to")


def select_substations(grid: Grid, buses: str | Iterable[int | str] | None = None) -> tuple[int, ...]:
    """Find the buses that may split.

    Args:
        grid: The grid whose buses are named.
        buses: Names, as a list or joined by commas, or `none`. An integer in a list is a number of `grid.bus_id`,
            as plans store it, with a warning if another bus has that name. Where the file has real bus-bars,
            the default is the buses with a coupler. Elsewhere it is every converter bus with at least 2 branches,
            and every bus with at least 5.

    Returns:
        Their positions in the grid's bus table, in ascending order.
    """
    if buses is None and grid.coupler_name is not None:
        return tuple(bus for bus, coupler in enumerate(grid.coupler_name) if coupler)
    if buses is None:
        has_converter = np.isin(np.arange(grid.n_bus), grid.converter_bus)
        needed = np.where(has_converter, _BRANCHES_AT_A_CONVERTER_BUS, _BRANCHES_AT_ANOTHER_BUS)
        return tuple(np.flatnonzero(grid.degree >= needed).tolist())
    return find_buses(grid, buses, "substations")


def find_buses(grid: Grid, buses: str | Iterable[int | str], setting: str) -> tuple[int, ...]:
    """The positions of the buses that a setting names, in any of the ways that `select_substations` takes."""
    lookup = bus_lookup(grid)
    if isinstance(buses, str):
        return () if buses.strip().lower() == "none" else tuple(sorted(set(lookup.find_all(buses))))
    by_number = {number: position for position, number in enumerate(grid.bus_id.tolist())}
    positions = set()
    for bus in buses:
        position = by_number.get(int(bus)) if isinstance(bus, numbers.Integral) and not isinstance(bus, bool) else None
        if position is None:
            position = lookup.find(str(bus))
        elif not isinstance(buses, _StoredNumbers) and lookup.get(str(bus)) not in (None, position):
            warnings.warn(
                f"{setting}: the integer {bus} is the bus named {lookup.names[position]!r}, by its number in "
                f"grid.bus_id. For the bus named '{bus}', write the name in quotes.",
                CaseWarning,
                stacklevel=2,
            )
        positions.add(position)
    return tuple(sorted(positions))


class _StoredNumbers(list[int]):
    """Numbers of `Grid.bus_id` that are surely not meant as names."""


def as_stored(grid: Grid, buses: list[int]) -> list[int]:
    """Bus numbers that softsplit itself wrote down, so that `select_substations` takes them without a warning."""
    return _StoredNumbers(buses) if grid.bus_name is not None and isinstance(buses, list) else buses


def list_elements(grid: Grid, substations: tuple[int, ...], *, modular: bool) -> tuple[Element, ...]:
    """The elements that a plan assigns, substation by substation.

    A `modular` converter is not among them, as each of its modules has its own section.
    """
    lines = branch_names(grid)
    tables: list[tuple[ElementKind, Ints, list[str]]] = [
        ("from", grid.branch_from, lines),
        ("to", grid.branch_to, lines),
        ("gen", grid.gen_bus, generator_names(grid)),
    ]
    if not modular:
        tables.append(("converter", grid.converter_bus, converter_names(grid)))
    demand_mw = grid.demand_mw
    elements = []
    for substation, bus in enumerate(substations):
        for kind, buses, names in tables:
            elements += [Element(names[i], kind, int(i), substation) for i in np.flatnonzero(buses == bus)]
        if demand_mw[bus] != 0:
            elements.append(Element("load", "load", bus, substation))
    return tuple(elements)
