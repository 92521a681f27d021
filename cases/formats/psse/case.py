"""A PSS/E case as its file has it: records by table, each with the place that an error should name."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.psse.layouts import REVISIONS
from softsplit.cases.formats.tables import MAX_ROWS, MAX_VALUE, too_many_rows
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

_ASSUMED_REVISION = 33  # the one that most other tools write
_RATING = re.compile(r"(wdg.)?rate[0-9]+|[si]max[12]")
_UNIT_LIMITS = ("pt", "pb", "qt", "qb", "maxq1", "minq1", "maxq2", "minq2", "shmx")
# What an element is called. These are the ids that pypowsybl gives, where it reads the table.
_NAMES = {
    "bus": "B{ibus}",
    "load": "B{ibus}-L{loadid}",
    "fixshunt": "B{ibus}-SH{shntid}",
    "swshunt": "B{ibus}-SwSH{shntid}",
    "generator": "B{ibus}-G{machid}",
    "indmach": "B{ibus}-IM{imid}",
    "acline": "L-{ibus}-{jbus}-{ckt}",
    "sysswd": "S-{ibus}-{jbus}-{ckt}",
    "transformer": "T-{ibus}-{jbus}-{ckt}",
    "three windings": "T-{ibus}-{jbus}-{kbus}-{ckt}",
    "twotermdc": "TwoTerminalDc-{name}",
    "vscdc": "VscDcTransmissionLine-{name}",
    "ntermdc": "MultiTerminalDc-{name}",
    "ntermdcconv": "LccConverter-{ib}-{name}",
    "ntermdcbus": "{name}-{idc}",
    "ntermdclink": "{name}-{idc}-{jdc}-{dcckt}",
    "facts": "FactsDevice-{name}",
    "msline": "{ibus}-{jbus}-{mslid}",
    "area": "area {iarea}",
    "gne": "{name}",
    "sub": "substation {isub}",
    "subnode": "node {inode} of substation {isub}",
    "subswd": "switch {inode}-{jnode}-{swdid} of substation {isub}",
}
# The field that says whether an element is in service, with its default and its highest value. 0 is out of service.
_STATUS = {
    **dict.fromkeys(("load", "fixshunt", "swshunt", "generator", "indmach", "acline", "subnode"), ("stat", 1, 1)),
    **dict.fromkeys(("sysswd", "subswd"), ("stat", 1, 2)),  # 2 is stuck closed
    "transformer": ("stat", 1, 4),
    "twotermdc": ("mdc", 0, 2),
    "ntermdc": ("mdc", 0, 2),
    "vscdc": ("mdc", 1, 1),
    "facts": ("mode", 1, 8),
    "gne": ("stat", 1, 1),
}


@dataclass(slots=True)
class Record:
    """One record, with the fields that are not blank.

    Attributes:
        source: What errors call the file.
        table: Its table, as a `.rawx` file names it.
        place: Its first line, or its row in a `.rawx` file.
        values: Numbers and text, by field.
        further_places: The line of each field that is not on the first.
    """

    source: str
    table: str
    place: str
    values: dict[str, Any] = field(default_factory=dict)
    further_places: dict[str, str] = field(default_factory=dict)

    def error(self, problem: str, name: str = "") -> InputError:
        """The error for a problem with the record, or with the field `name`."""
        return InputError(f"{self.source}, {self.further_places.get(name, self.place)}: {problem}")

    def enter(self, name: str, value: Any, *, is_text: bool) -> None:
        """Set a field from what the file holds."""
        if is_text:
            self.values[name] = str(value)
            return
        try:
            number = float(value.upper().replace("D", "E") if isinstance(value, str) else value)  # Fortran has 1D-3
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if abs(number) > MAX_VALUE and _RATING.fullmatch(name):  # other tools write no limit as the largest number
            number = 0.0
        elif abs(number) > MAX_VALUE and name in _UNIT_LIMITS:
            number = math.copysign(math.inf, number)
        elif not abs(number) <= MAX_VALUE:
            raise self.error(
                f"{name.upper()} of this {self.table} record is {excerpt(str(value))}. Give a number, and check that "
                "the fields and sections are those of the revision at the top of the file.",
                name,
            )
        self.values[name] = number

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A field's number. Without a `default`, the record must have it."""
        value: float | None = self.values.get(name, default)
        if value is None:
            raise self.error(f"this {self.table} record has no {name.upper()}, which has no default. Add it.", name)
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        """A field's number, which must be above 0."""
        value = self.number(name, default)
        if value <= 0:
            raise self.error(f"{name.upper()} of this {self.table} record is {value:g}. Give a number above 0.", name)
        return value

    def integer(self, name: str, default: int | None = 0, among: range | None = None) -> int:
        """A field's whole number, such as a bus or a code."""
        value = self.number(name, default)
        if value != int(value) or (among is not None and int(value) not in among):
            wanted = "a whole number" + (f" from {among[0]} to {among[-1]}" if among else "")
            raise self.error(f"{name.upper()} of this {self.table} record is {value:g}. Give {wanted}.", name)
        return int(value)

    def bus(self, name: str = "ibus") -> int:
        """A bus's number, or 0 for none. A minus sign only marks the metered end."""
        return abs(self.integer(name))

    def text(self, name: str) -> str:
        """An id or a name, to look it up by. An id's default is 1."""
        return str(self.values.get(name, "1")).strip()

    @property
    def name(self) -> str:
        """What users call the element."""
        kind = "three windings" if self.table == "transformer" and self.bus("kbus") else self.table
        return clean_names([_NAMES[kind].format_map(_Words(self.values))])[0] if kind in _NAMES else self.place

    @property
    def status(self) -> int:
        """0 if it is out of service. Some tables have several codes for being in service."""
        if self.table not in _STATUS:
            return 1
        name, default, highest = _STATUS[self.table]
        return self.integer(name, default, range(highest + 1))


class _Words:
    """A record's fields as they appear in a name."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values

    def __getitem__(self, name: str) -> str:
        value = self.values.get(name, "1")
        return f"{abs(value):.0f}" if isinstance(value, float) else str(value)


class Case:
    """The records of a file by table, and what its first line says of them all.

    Attributes:
        header: The case identification.
        tables: The records of each table, in the file's order.
        notes: What the reader ignored or approximated.
    """

    def __init__(self, header: Record) -> None:
        self.header = header
        self.source = header.source
        self.tables: dict[str, list[Record]] = defaultdict(list)
        self.notes: list[str] = []
        self._n_records = 0
        self.revision = int(header.number("rev", _ASSUMED_REVISION))  # a minor revision may follow, as in 35.3
        if "rev" not in header.values:
            self.notes.append(f"The file does not give its PSS/E revision, and is read as {_ASSUMED_REVISION}.")
        if self.revision not in REVISIONS:
            raise header.error(
                f"the file is of PSS/E revision {self.revision}. Save it as one of {REVISIONS[0]} to {REVISIONS[-1]}."
            )
        if header.integer("ic", 0, range(2)):
            raise header.error(
                "this is a change case (IC = 1), which only adds to another case. Apply it in PSS/E and save the "
                "whole case, or set IC to 0 if the file is complete."
            )
        self.base_mva = header.positive("sbase", 100.0)

    def add(self, record: Record) -> Record:
        """Enter a record, and return it."""
        self._n_records += 1
        if self._n_records > MAX_ROWS:
            raise record.error(too_many_rows("the case"))
        self.tables[record.table].append(record)
        return record

    def in_service(self, table: str) -> list[Record]:
        """The records of a table that are in service."""
        return [record for record in self.tables[table] if record.status]

    def refuse_repeated(self) -> None:
        """PSS/E lets the later of two records of one element replace the earlier, but other tools mean both."""
        for table in [table for table in _NAMES if table not in ("area", "msline", "gne")]:
            first: dict[str, Record] = {}
            for record in self.tables[table]:
                earlier = first.setdefault(record.name, record)
                if earlier is not record:
                    raise record.error(
                        f"{record.name} is given twice, first in {earlier.place}. "
                        "Remove one of the two, or give it a number or id of its own."
                    )
