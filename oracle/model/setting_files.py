"""Settings that are given as files. A study keeps what they say, so that its plan outlives them."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Grid
from softsplit.cases.lists import (
    is_list_file,
    read_branches,
    read_buses,
    read_contingencies,
    read_reserve,
    with_sections,
)
from softsplit.cases.substations import as_stored
from softsplit.common.errors import CaseWarning, InputError, unknown

#: The note of a grid whose bus-bar data come from the setting `sections`.
SECTIONS_FROM_A_SHEET = "The sections of some substations are from a sheet, and not from the case."
_BUS_BAR_DATA = ("coupler_name", "from_section", "to_section", "gen_section", "converter_section", "load_section")


class LabelledNames(list[str]):
    """The names of contingencies as a plain list, which hands their labels on to the next `Problem.define`."""

    def __init__(self, names: Iterable[str], labels: Mapping[str, str]) -> None:
        super().__init__(names)
        self.labels = dict(labels)


def read_equipment_files(grid: Grid, values: dict[str, Any], *, modular: bool) -> Grid:
    """Put each file's content in its place among the `values`, but for the contingencies.

    Returns:
        The grid, with the bus-bar data of a sheet of sections.
    """
    buses = None
    if is_list_file(values["sections"]):
        grid, buses = with_sections(grid, values["sections"], modular=modular)
        grid = _noting_the_sheet(grid)
        values["sections"] = "file"
    elif values["sections"] not in ("free", "file"):
        refusal = unknown("choice of sections", values["sections"], ("free", "file"))
        raise InputError(f"{refusal} Or give a CSV or Excel file of substation, element and section.")
    if is_list_file(values["substations"]):
        buses = read_buses(values["substations"], grid)
    elif values["substations"] is not None:
        buses = None
    if buses is not None:
        values["substations"] = as_stored(grid, grid.bus_id[list(buses)].tolist())
    for name in ("monitored", "switchable_lines", "phase_shifters"):
        if is_list_file(values[name]):
            values[name] = read_branches(values[name], grid)
    if is_list_file(values["reserve"]):
        values["reserve"] = read_reserve(values["reserve"], grid)
    elif isinstance(values["reserve"], str):
        raise InputError(
            f"reserve is {values['reserve']!r}, which is neither a number nor a file. "
            "Give a share such as 0.2, or a CSV or Excel file with the columns generator and mw."
        )
    return grid


def read_contingency_file(grid: Grid, values: dict[str, Any], *, modular: bool, has_weight: bool) -> None:
    """The same for the contingencies and their weights, once the substations are known.

    Args:
        grid: The grid whose equipment is named.
        values: The checked settings.
        modular: Whether converters have two modules.
        has_weight: Whether the user gave the setting `weight`.
    """
    path = values["contingencies"]
    if not is_list_file(path):
        return
    outages, weights = read_contingencies(path, grid, modular=modular, substations=values["substations"])
    labels = {outage.name: outage.label for outage in outages if outage.label}
    values["contingencies"] = LabelledNames((outage.name for outage in outages), labels)
    if weights is None:
        return
    if values["objective"] != "sum":
        caution = f"{path}: its weights are not used, as they count only under objective sum."
        warnings.warn(caution, CaseWarning, stacklevel=1)
    elif has_weight:
        raise InputError(f"{path} has weights, and so has the setting weight. Leave out that setting, or the column.")
    else:
        values["weight"] = weights


def labelled(outages: tuple[Contingency, ...], names: Any) -> tuple[Contingency, ...]:
    """The outages with the labels that their `names` came with, if any."""
    if not isinstance(names, LabelledNames):
        return outages
    return tuple(dataclasses.replace(outage, label=names.labels.get(outage.name, "")) for outage in outages)


def with_sheet_of(planned: Grid, grid: Grid) -> Grid:
    """A grid with the sections that another copy of the same network got from a sheet, if that did."""
    if SECTIONS_FROM_A_SHEET not in planned.notes or SECTIONS_FROM_A_SHEET in grid.notes:
        return grid
    return _noting_the_sheet(grid.replace(**{name: getattr(planned, name) for name in _BUS_BAR_DATA}))


def _noting_the_sheet(grid: Grid) -> Grid:
    return grid.replace(notes=tuple(dict.fromkeys([*grid.notes, SECTIONS_FROM_A_SHEET])))
