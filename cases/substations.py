"""Switchable substations: two bus-bar sections, a coupler, and the elements that sit on either section."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softsplit.cases.grid import Grid
from softsplit.cases.names import branch_names, converter_names, generator_names
from softsplit.common.errors import unknown

ElementKind = Literal["from", "to", "gen", "converter", "load"]


@dataclass(frozen=True)
class Element:
    """A branch end, generator, converter or load that a plan assigns to a section.

    `index` is its position in its own table (the bus, for a load), and `substation` the position of its
    bus among the switchable ones.
    """

    name: str
    kind: ElementKind
    index: int
    substation: int

    @property
    def is_end(self) -> bool:
        """Whether it is the end of a branch."""
        return self.kind in ("from", "to")


def select_substations(grid: Grid, buses: str | Iterable[int] | None = None) -> tuple[int, ...]:
    """The positions of the switchable buses, from a list or comma-separated string of bus numbers.

    The default is every converter bus with at least 2 branches, and every bus with at least 5.
    """
    if buses is None:
        has_converter = np.isin(np.arange(grid.n_bus), grid.converter_bus)
        return tuple(np.flatnonzero(grid.degree >= np.where(has_converter, 2, 5)).tolist())
    if isinstance(buses, str):
        words = [] if buses.strip().lower() == "none" else buses.split(",")
    else:
        words = [str(bus) for bus in buses]
    position = {str(bus): i for i, bus in enumerate(grid.bus_id)}
    for word in words:
        if word.strip() not in position:
            raise unknown("bus", word.strip(), position)
    return tuple(sorted({position[word.strip()] for word in words}))


def list_elements(grid: Grid, substations: tuple[int, ...], *, modular: bool) -> tuple[Element, ...]:
    """The assignable elements, substation by substation. Modules are not: each has its own section."""
    lines = branch_names(grid)
    tables: list[tuple[ElementKind, np.ndarray, list[str]]] = [
        ("from", grid.branch_from, lines),
        ("to", grid.branch_to, lines),
        ("gen", grid.gen_bus, generator_names(grid)),
    ]
    if not modular:
        tables.append(("converter", grid.converter_bus, converter_names(grid)))
    demand = grid.demand_mw
    elements = []
    for substation, bus in enumerate(substations):
        for kind, at, names in tables:
            elements += [Element(names[i], kind, int(i), substation) for i in np.flatnonzero(at == bus)]
        if demand[bus] != 0:
            elements.append(Element("load", "load", bus, substation))
    return tuple(elements)
