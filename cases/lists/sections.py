"""The wiring of substations from a sheet: which element is on which bus-bar."""

from typing import Any

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.cases.grid import Grid
from softsplit.cases.lists.elements import BUS_TITLES
from softsplit.cases.lists.naming import BusNames, Faults, Names, OutageNames, UnknownNameError, spellings
from softsplit.cases.lists.sheets import PathLike, caution, read_list
from softsplit.cases.names import bus_captions
from softsplit.cases.substations import Element, list_elements
from softsplit.common.csv_writing import unguarded
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

_COLUMNS = {
    "substation": BUS_TITLES,
    "element": ("element", "elements", "name"),
    "section": ("section", "sections", "busbar", "bus_bar"),
}
_SECTIONS = {"1": 0, "2": 1}


def with_sections(grid: Grid, path: PathLike, *, modular: bool = False) -> tuple[Grid, tuple[int, ...]]:
    """Write a sheet with the columns `substation`, `element` and `section` into a grid's own bus-bar data.

    At a listed substation, an element that is not listed is on section 1. Other substations stay as they are.

    Args:
        grid: The grid whose buses and elements are named.
        path: The sheet.
        modular: Each converter has a module on each section, so that a row for one has no effect.

    Returns:
        The grid, and the positions of the listed substations, ascending.
    """
    buses = BusNames(grid)
    table = read_list(path, buses, _COLUMNS, n_required=len(_COLUMNS))
    faults = Faults(table.sheet.source)
    bays = _Bays(grid)
    substations = set()
    given: dict[tuple[str, int], tuple[int, str]] = {}  # by the element's kind and index: its section, and the place
    for place, bus_cell, element_cell, section_cell in table.rows(*_COLUMNS):
        with faults.at(place):
            bus = buses.position(bus_cell)
            element = bays.find(bus, element_cell)
            section = _section(section_cell)
            first_section, first_place = given.setdefault((element.kind, element.index), (section, place))
            if first_section != section:
                raise InputError(f"{element.name} is on the other section in {first_place}. Remove one of the two.")
            substations.add(bus)
    faults.refuse()
    if modular and any(kind == "converter" for kind, _ in given):
        caution(faults.source, "the rows for converters have no effect, as this mode has a module on each section.")

    changes: dict[str, Any] = {"coupler_name": [""] * grid.n_bus} if grid.coupler_name is None else {}
    for kind, bus_of in _buses_by_kind(grid).items():
        in_source = getattr(grid, f"{kind}_section")
        changes[f"{kind}_section"] = np.where(
            np.isin(bus_of, list(substations)), 0, 0 if in_source is None else in_source
        )
    for (kind, index), (section, _) in given.items():
        changes[f"{kind}_section"][index] = section
    return grid.replace(**changes), tuple(sorted(substations))


def _buses_by_kind(grid: Grid) -> dict[str, Ints]:
    return {
        "from": grid.branch_from,
        "to": grid.branch_to,
        "gen": grid.gen_bus,
        "converter": grid.converter_bus,
        "load": np.arange(grid.n_bus),
    }


def _section(cell: str) -> int:
    for word in spellings(cell):
        if word in _SECTIONS:
            return _SECTIONS[word]
    raise InputError(f"The section is {excerpt(cell) if cell else 'empty'}. Give 1 or 2.")


class _Bays:
    """Finds an element among those of its substation."""

    def __init__(self, grid: Grid) -> None:
        self._captions = bus_captions(grid)
        self._equipment = OutageNames(grid, "element")
        self._at_bus: list[dict[str, Element]] = [{} for _ in range(grid.n_bus)]
        for element in list_elements(grid, tuple(range(grid.n_bus)), modular=False):
            self._at_bus[element.substation][element.name] = element

    def find(self, bus: int, cell: str) -> Element:
        """The element that a cell names. `load` is known even where this operating point has none."""
        if unguarded(cell).lower() == "load":
            return Element("load", "load", bus, bus)
        here = self._at_bus[bus]
        if not self._equipment.knows(cell):
            raise UnknownNameError("element", cell, Names("element", list(here), here.__contains__).nearest)
        named = self._equipment.outages(cell)
        if len(named) != 1 or named[0].name not in here:
            raise InputError(f"{excerpt(cell)} is not at bus {self._captions[bus]}, which has {', '.join(here)}.")
        return here[named[0].name]
