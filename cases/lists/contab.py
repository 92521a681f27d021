"""MATPOWER's change table, `contab`, as a list of contingencies. Rows with one label are one contingency."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from softsplit.cases.formats.matlab.constants import INDEX_FUNCTIONS
from softsplit.cases.formats.matpower.m_file import parse_change_table
from softsplit.cases.formats.tables import listed
from softsplit.cases.grid import Grid
from softsplit.cases.lists.entries import Entry
from softsplit.cases.lists.naming import Faults
from softsplit.cases.lists.sheets import MAX_LIST_BYTES, caution
from softsplit.cases.names import branch_names, generator_names
from softsplit.common.errors import InputError
from softsplit.common.text import read_text

_CT = INDEX_FUNCTIONS["idx_ct"]
#: The kind of element whose status each table and column holds.
_STATUS_OF: dict[tuple[float, float], str] = {
    (_CT["CT_TBRCH"], INDEX_FUNCTIONS["idx_brch"]["BR_STATUS"]): "branch",
    (_CT["CT_TGEN"], INDEX_FUNCTIONS["idx_gen"]["GEN_STATUS"]): "generator",
}


#: How the head of MATPOWER's own tables names their case.
_OWN_CASE = re.compile(r"for use with (case\w+)")
#: At most this share of a branch table is believed to be switched off at its end.
_MOST_OFF_AT_THE_END = 0.05


class _Change(NamedTuple):
    """A row of the table, in MATPOWER's order of columns."""

    label: float
    probability: float
    table: float
    row: float
    column: float
    how: float
    value: float

    def lost_kind(self) -> str:
        """What it takes out of service. Any other change is refused."""
        kind = _STATUS_OF.get((self.table, self.column))
        if kind is None or self.value != 0 or self.how not in (_CT["CT_REP"], _CT["CT_REL"]):
            raise InputError(
                f"Change {self.label:.15g} is no outage: only BR_STATUS in CT_TBRCH and GEN_STATUS in CT_TGEN can be "
                "set, and only to 0. Remove the row, or make the change in the case."
            )
        if self.row < 1 or self.row % 1:
            meaning = ", which means all" if self.row == 0 else ""
            raise InputError(f"Change {self.label:.15g} is for row {self.row:g}{meaning}. Give the row of one {kind}.")
        return kind


def contab_entries(grid: Grid, faults: Faults) -> list[Entry]:
    """An entry for each label that takes out something in service. Its probability is its weight, unless all are 0."""
    source = faults.source
    names = {
        "branch": dict(zip(grid.branch_id.tolist(), branch_names(grid), strict=True)),
        "generator": dict(zip(grid.gen_id.tolist(), generator_names(grid), strict=True)),
    }
    first_of: dict[float, tuple[str, _Change]] = {}
    lost: dict[float, dict[str, None]] = defaultdict(dict)  # by label: the names, each once
    absent: dict[str, list[int]] = defaultdict(list)
    text = read_text(source, MAX_LIST_BYTES)
    for place, change in _changes(text, source):
        with faults.at(place):
            kind = change.lost_kind()
            first_place, first = first_of.setdefault(change.label, (place, change))
            if change.probability not in (0, first.probability):  # MATPOWER reads that of a label's first row
                raise InputError(f"Change {change.label:.15g} has another probability in {first_place}. Give one.")
            if name := names[kind].get(int(change.row)):
                lost[change.label][name] = None
            else:
                absent[kind].append(int(change.row))
    _check_rows(grid, absent, source)
    if (own_case := _OWN_CASE.search(text)) and not re.search(rf"{own_case[1]}(?![0-9k])", grid.name):
        caution(source, f"it says that it is for {own_case[1]}, and its rows are taken as those of {grid.name}.")

    probabilities = [first_of[label][1].probability for label in lost]
    if any(probabilities):
        n_zero = probabilities.count(0)
        free = f" Those with the probability 0, {n_zero} in all, then cost nothing." if n_zero else ""
        caution(source, f"the probabilities are read as weights, which count under objective sum.{free}")
    entries = []
    for label, parts in lost.items():
        place, first = first_of[label]
        name = "+".join(parts)
        entries.append(Entry(place, name, f"{label:.15g} ({name})", first.probability if any(probabilities) else None))
    return entries


def _changes(text: str, source: str) -> list[tuple[str, _Change]]:
    table = parse_change_table(text, source)
    if table.width != len(_Change._fields):
        raise table.error(
            f"{table.label} has {table.width} columns. Give label, prob, table, row, col, chgtype and newval."
        )
    table.refuse(np.asarray(np.isnan(table.values).any(axis=1)), lambda _: "the row holds NaN. Give numbers.")
    places = [f"line {line}" for line in table.lines] if table.lines else [f"row {n + 1}" for n in range(len(table))]
    return [(place, _Change(*row)) for place, row in zip(places, table.values.tolist(), strict=True)]


def _check_rows(grid: Grid, absent: dict[str, list[int]], source: str) -> None:
    """A grid holds only what is in service, so a row that it lacks may be switched off, or be another case's."""
    if grid.branch_name is not None:
        caution(source, f"it goes by the rows of a MATPOWER case, and {grid.name} is none. Check the names it gives.")
    last_row = int(grid.branch_id.max(initial=0))
    beyond = {row for row in absent.get("branch", []) if row > last_row}
    if beyond and max(beyond) > last_row * (1 + _MOST_OFF_AT_THE_END) + 1:
        raise InputError(
            f"{source}: it takes out branch {max(beyond)}, and the last in service in {grid.name} is {last_row}. "
            "Give the change table that belongs to this case."
        )
    for kind, rows in absent.items():
        caution(
            source, f"outages of what is not in service in {grid.name} are left out ({listed(f'{kind} row', rows)})."
        )
