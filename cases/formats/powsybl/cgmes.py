"""What pypowsybl's CGMES importer passes over without a word, found by holding the files against its network."""

import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote_plus
from xml.etree import ElementTree

from softsplit.cases.formats.fields import left_out
from softsplit.cases.formats.powsybl.buses import name_of
from softsplit.cases.formats.powsybl.fields import CGMES
from softsplit.cases.formats.tables import note_on

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_CLASS = "class"  # the key of an object's class among its attributes, whose own names all hold a dot
# These only join nodes, so the importer rightly leaves them out where the file has the nodes joined already.
_JOINTS = ("BusbarSection", "Junction", "Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Jumper", "Fuse")
_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_MACHINES = ("SynchronousMachine", "AsynchronousMachine")
# The classes that are equipment even if no terminal points to them.
_EQUIPMENT = (*_LOADS, *_MACHINES, "ACLineSegment", "PowerTransformer", "SeriesCompensator", "LinearShuntCompensator")
_LIMITS = ("CurrentLimit", "ActivePowerLimit", "ApparentPowerLimit")

_Objects = dict[str, dict[str, str]]  # the attributes of each object, by its id


def notes_on_cgmes(archive: Path, network: Any) -> list[str]:
    """The warnings on a zip file of profiles from which `network` was imported."""
    objects = _read_objects(archive)

    def note(ids: Iterator[str], remark: str) -> list[str]:
        return note_on("", [_name(objects, key) for key in dict.fromkeys(ids)], remark)

    attributes = [attribute for names in CGMES.not_modelled for attribute in names.split()]
    units = [key for key, found in objects.items() if any(attribute in found for attribute in attributes)]
    columns = {attribute: [_number(objects[key].get(attribute, "")) for key in units] for attribute in attributes}
    return [
        *note(
            _dropped(objects, network),
            "pypowsybl's importer dropped equipment that it does not know, or that lacks data",
        ),
        *note(_with_zero_limit(objects), "pypowsybl's importer dropped limits of 0 or less"),
        *note(_without_power(objects), "Loads and machines without a power in the SSH profile take a default"),
        *note(
            _wrongly_in_service(objects, network),
            "Equipment with inService false is in service, as its terminals are connected",
        ),
        *left_out(CGMES, [_name(objects, key) for key in units], columns),
    ]


def _dropped(objects: _Objects, network: Any) -> Iterator[str]:
    kept = {*network.get_identifiables().index, *network.get_aliases().alias, *network.get_elements_properties().value}
    kept = set(map(_id, kept))
    with_terminal = {found.get("Terminal.ConductingEquipment") for found in objects.values()}
    for key, found in objects.items():
        is_equipment = key in with_terminal or found[_CLASS] in _EQUIPMENT
        if is_equipment and found[_CLASS] not in _JOINTS and key not in kept:
            yield key


def _with_zero_limit(objects: _Objects) -> Iterator[str]:
    for key, found in objects.items():
        kind = found[_CLASS]
        if kind in _LIMITS and _number(found.get(f"{kind}.value", found.get(f"{kind}.normalValue", ""))) <= 0:
            limit_set = objects.get(found.get("OperationalLimit.OperationalLimitSet", ""), {})
            terminal = objects.get(limit_set.get("OperationalLimitSet.Terminal", ""), {})
            yield terminal.get("Terminal.ConductingEquipment") or limit_set.get("OperationalLimitSet.Equipment", key)


def _without_power(objects: _Objects) -> Iterator[str]:
    for key, found in objects.items():
        if found[_CLASS] in (*_LOADS, *_MACHINES) and not found.keys() & {"EnergyConsumer.p", "RotatingMachine.p"}:
            yield key


def _wrongly_in_service(objects: _Objects, network: Any) -> Iterator[str]:
    terminals = network.get_terminals()
    connected = set(map(_id, terminals.index[terminals.connected]))
    for key, found in objects.items():
        if found.get("Equipment.inService") == "false" and key in connected and found[_CLASS] not in _JOINTS:
            yield key


def _read_objects(path: Path) -> _Objects:
    """The objects of all profiles. One profile defines an object, and others add to it."""
    objects: _Objects = defaultdict(dict)
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                for element in _objects_in(stream):
                    found = objects[_id(element.get(f"{_RDF}ID") or element.get(f"{_RDF}about", ""))]
                    if f"{_RDF}ID" in element.attrib or _CLASS not in found:
                        found[_CLASS] = _local(element.tag)
                    for attribute in element:
                        target = attribute.get(f"{_RDF}resource")
                        found[_local(attribute.tag)] = _id(target) if target else (attribute.text or "").strip()
    return dict(objects)


def _objects_in(stream: IO[bytes]) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(stream):
        if f"{_RDF}ID" in element.attrib or f"{_RDF}about" in element.attrib:
            yield element
            element.clear()


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _id(reference: str) -> str:
    """An id as the importer spells it, in a form that stays the same if it is passed again."""
    return unquote_plus(reference.rpartition("#")[2].removeprefix("urn:uuid:")).lstrip("_")


def _name(objects: _Objects, key: str) -> str:
    return name_of({"id": key, "name": objects.get(key, {}).get("IdentifiedObject.name", "")})


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("nan")
