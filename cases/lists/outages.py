"""A list of contingencies, with their labels and weights."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.grid import Grid
from softsplit.cases.lists.contab import contab_entries
from softsplit.cases.lists.entries import Entry, resolve
from softsplit.cases.lists.naming import Faults, OutageNames
from softsplit.cases.lists.powsybl_list import powsybl_entries
from softsplit.cases.lists.sheets import PathLike, caution, read_list
from softsplit.common.csv_writing import unguarded
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

_COLUMNS = {
    "contingency": (
        "contingency",
        "contingencies",
        "outage",
        "outages",
        "name",
        "element",
        "elements",
        "branch",
        "line",
    ),
    # Beside a column of elements, these hold the user's own names.
    "label": ("label", "labels", "contingency", "outage", "name", "id"),
    "weight": ("weight", "weights", "probability"),
}
_NOT_READ = {
    ".mat": "a change table is read as MATLAB text. Write it with MATPOWER's savechgtab, to a name that ends in .m.",
    ".con": "PSS/E's lists are not read. Give one name a line, or convert it with MATPOWER's pssecon2chgtab.",
}


class ContingencyList(NamedTuple):
    """What a file of contingencies holds.

    Attributes:
        outages: In the order of `select_contingencies`, each with its label.
        weights: The weight of each by its name, or None if the file gives none.
    """

    outages: tuple[Contingency, ...]
    weights: dict[str, float] | None


def read_contingencies(
    path: PathLike, grid: Grid, *, modular: bool = False, substations: Iterable[int] = ()
) -> ContingencyList:
    """Read a text file, a sheet, pypowsybl's JSON list or MATPOWER's change table.

    Args:
        path: The file. Its suffix tells the last two, `.json` and `.m`, from the others.
        grid: The grid whose equipment is named.
        modular: A converter stands for the loss of each of its modules.
        substations: The positions of the switchable buses, whose bus-bars may fail.

    Raises:
        InputError: With every entry that is unknown or is no outage.
    """
    source = os.path.expanduser(path)
    suffix = Path(source).suffix.lower()
    if suffix in _NOT_READ:
        raise InputError(f"{source}: {_NOT_READ[suffix]}")
    substations = tuple(substations)
    names = OutageNames(grid, "contingency", modular=modular, substations=substations)
    faults = Faults(source)
    if suffix == ".json":
        entries = powsybl_entries(names, faults)
    elif suffix == ".m":
        entries = contab_entries(grid, faults)
    else:
        entries = _sheet_entries(names, faults)
    _check_labels(entries, faults)
    chosen = {each.outage.name: each for each in resolve(entries, names, faults)}
    faults.refuse()
    if not entries:
        raise InputError(f"{source}: the list holds no outage of anything in service. Check that it is for this grid.")
    in_order = select_contingencies(grid, list(chosen), modular=modular, substations=substations)
    outages = tuple(chosen[outage.name].outage for outage in in_order)
    weights = {name: each.entry.weight for name, each in chosen.items() if each.entry.weight is not None}
    return ContingencyList(outages, weights or None)


def _sheet_entries(names: OutageNames, faults: Faults) -> list[Entry]:
    table = read_list(faults.source, names, _COLUMNS)
    rows = zip(table.rows("contingency", "label"), table.numbers("weight"), strict=True)
    entries = [Entry(place, cell, unguarded(label), weight) for (place, cell, label), weight in rows]
    if "weight" in table.positions and table.sheet.header[table.positions["weight"]].startswith("probability"):
        caution(faults.source, "the probabilities are read as weights, which count under objective sum.")
    return entries


def _check_labels(entries: list[Entry], faults: Faults) -> None:
    """Tables go by the label. And some tools write one row for each element of a contingency, under one label."""
    first_with: dict[str, Entry] = {}
    for entry in entries:
        first = first_with.setdefault(entry.label, entry)
        if entry.label and first.cell != entry.cell:
            problem = (
                f"The label {excerpt(entry.label)} is in {first.place} too. Give each contingency its own, "
                f"or write {first.cell}+{entry.cell} in one row if they fail together."
            )
            faults.add(entry.place, InputError(problem))
