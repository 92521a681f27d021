"""The entries of a list of outages, whatever its format, and the contingencies that they come to."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from softsplit.cases.contingencies import Contingency, holding
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.tables import listed
from softsplit.cases.lists.naming import Faults, OutageNames, takes_out, without_minus
from softsplit.cases.lists.sheets import caution
from softsplit.common.errors import InputError, check_weight
from softsplit.common.text import excerpt

#: The groups that read like a heading, with the kind of outage that would then stand below.
_HEADINGS = {"lines": "line", "generators": "gen", "converters": "converter", "dclines": "dcline", "busbars": "busbar"}


class Entry(NamedTuple):
    """One row of a list: a name, a group, or `-NAME`. Its `place` is such as `line 7`."""

    place: str
    cell: str
    label: str = ""
    weight: float | None = None


class Listed(NamedTuple):
    """An outage with its label, and the entry that it is from."""

    outage: Contingency
    entry: Entry


def resolve(entries: Sequence[Entry], names: OutageNames, faults: Faults) -> list[Listed]:
    """The outages of a list, each once. What is wrong with an entry goes to `faults`."""
    chosen: dict[frozenset[Contingency], Listed] = {}
    has_weights = any(entry.weight is not None for entry in entries)
    repeated = []
    above = None
    for entry in entries:
        with faults.at(entry.place):
            outages = names.outages(without_minus(entry.cell))
            if takes_out(entry.cell):
                _take_out(chosen, outages, entry, faults.source)
                continue
            if above is not None and len(outages) == 1 and _HEADINGS.get(above.cell.lower()) == outages[0].kind:
                faults.add(above.place, _heading_error(above.cell))
            if has_weights:
                _check_weight(entry)
            for outage in outages:
                label = clean_names([entry.label])[0]
                label = f"{label} ({outage.name})" if label and len(outages) > 1 else label
                first = chosen.setdefault(
                    outage.part_set, Listed(dataclasses.replace(outage, label=label), entry)
                ).entry
                if first.weight != entry.weight:
                    raise InputError(f"{outage.name} has another weight in {first.place}. Remove one of the two.")
                if first is not entry and len(outages) == 1:
                    repeated.append(f"{outage.name} in {entry.place}")
        above = entry
    if repeated:
        caution(faults.source, f"what is listed again counts once, as it was first given ({listed('', repeated)}).")
    return list(chosen.values())


def _take_out(
    chosen: dict[frozenset[Contingency], Listed], outages: list[Contingency], entry: Entry, source: str
) -> None:
    if not chosen:
        raise InputError(f"{excerpt(entry.cell)} takes outages out of the lines above it. Put a group first.")
    removed = holding((each.outage for each in chosen.values()), outages)
    for outage in removed:
        del chosen[outage.part_set]
    if not removed:
        caution(source, f"{excerpt(entry.cell)} in {entry.place} takes nothing out, as no line above has it.")


def _heading_error(word: str) -> InputError:
    return InputError(
        f"{excerpt(word)} could be a heading, or the group of all {word.lower()}. "
        "Put # before a heading, and a group below the single names."
    )


def _check_weight(entry: Entry) -> None:
    if entry.weight is None:
        raise InputError(f"{excerpt(entry.cell)} has no weight, and other rows have. Give one in each row, or none.")
    check_weight(f"The weight of {entry.cell}", entry.weight)
