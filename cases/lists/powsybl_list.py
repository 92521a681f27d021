"""The JSON list of contingencies that pypowsybl's `add_contingencies_from_json_file` reads."""

import json
import re
from typing import Any

import msgspec

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.tables import listed
from softsplit.cases.lists.entries import Entry
from softsplit.cases.lists.naming import Faults, OutageNames
from softsplit.cases.lists.sheets import MAX_LIST_BYTES, caution
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt, read_text

_BRANCHES = ("BRANCH", "LINE", "TWO_WINDINGS_TRANSFORMER", "TIE_LINE", "DANGLING_LINE", "BOUNDARY_LINE")
#: The prefix of our names for each type of element that can fail here.
_PREFIXES = dict.fromkeys(_BRANCHES, "line:") | {
    "THREE_WINDINGS_TRANSFORMER": "transformer:",
    "GENERATOR": "gen:",
    "BATTERY": "gen:",
    "HVDC_LINE": "dcline:",
}
_ID = re.compile(r'"id"\s*:\s*("(?:[^"\\]|\\.)*")')
_FORM = 'Give a list of the type "default", with "contingencies" that each have an "id" and "elements".'


class _Element(msgspec.Struct, forbid_unknown_fields=True, rename="camel"):
    id: str
    type: str
    voltage_level_id: str | None = None


class _Contingency(msgspec.Struct, forbid_unknown_fields=True):
    id: str
    elements: list[_Element]
    name: str | None = None
    extensions: dict[str, Any] = {}


class _List(msgspec.Struct):
    contingencies: list[_Contingency]


def powsybl_entries(names: OutageNames, faults: Faults) -> list[Entry]:
    """An entry for each contingency, with its id as the label."""
    source = faults.source
    text = read_text(source, MAX_LIST_BYTES)
    try:
        contingencies = msgspec.convert(json.loads(text), _List).contingencies
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: this is not JSON ({error.msg}). {_FORM}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this is not pypowsybl's list of contingencies ({error}). {_FORM}") from None
    line_of = _lines_of_ids(text)
    entries = []
    for contingency in contingencies:
        words = []
        for element in contingency.elements:
            with faults.at(f"line {line_of.get(element.id, 1)}"):
                words.append(names.spelt_out(_name(element)))
        if words and len(words) == len(contingency.elements):
            place = f"line {line_of.get(contingency.id, 1)}"
            entries.append(Entry(place, "+".join(dict.fromkeys(words)), contingency.id))

    one_sided = [each for each in contingencies if any(element.voltage_level_id for element in each.elements)]
    for remark, concerned in (
        ("an element that opens at one end only is taken out whole", one_sided),
        ("extensions are not read", [each for each in contingencies if each.extensions]),
        ("contingencies without elements are left out", [each for each in contingencies if not each.elements]),
    ):
        if concerned:
            caution(source, f"{remark} ({listed('', [excerpt(each.id) for each in concerned])}).")
    return entries


def _name(element: _Element) -> str:
    if element.type not in _PREFIXES:
        raise InputError(
            f"{excerpt(element.id)} is of the type {excerpt(element.type)}, whose outage is not modelled. Remove its "
            "contingency. For a bus-bar, give a list of names with busbar:BUS/1."
        )
    return _PREFIXES[element.type] + clean_names([element.id])[0]


def _lines_of_ids(text: str) -> dict[str, int]:
    """The first line that gives each id, as a JSON parser keeps none."""
    line_of: dict[str, int] = {}
    for line, content in enumerate(text.split("\n"), 1):
        for found in _ID.finditer(content):
            line_of.setdefault(json.loads(found[1]), line)
    return line_of
