"""Find the electrical buses of a case, from its bus records and from the nodes and switches of its substations."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS, PQ_BUS
from softsplit.cases.formats.powsybl.busbars import Link, Place, Split, find_splits
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import components

_Item = TypeVar("_Item")
_BREAKER = 2  # the type of a switching device that can open under load
_WINDING_OUT = {2: "jbus", 3: "kbus", 4: "ibus"}  # by a three-winding transformer's status
# For each table of equipment: its letter in a substation's terminal records, its id, and its buses.
_EQUIPMENT = {
    "load": ("L", "loadid", ("ibus",)),
    "fixshunt": ("F", "shntid", ("ibus",)),
    "swshunt": ("S", "shntid", ("ibus",)),
    "generator": ("M", "machid", ("ibus",)),
    "indmach": ("I", "imid", ("ibus",)),
    "acline": ("B", "ckt", ("ibus", "jbus")),
    "sysswd": ("B", "ckt", ("ibus", "jbus")),
    "transformer": ("T", "ckt", ("ibus", "jbus", "kbus")),
    "twotermdc": ("D", "name", ("ipr", "ipi")),
    "vscdc": ("V", "name", ("ibus1", "ibus2")),
    "ntermdcconv": ("N", "name", ("ib",)),
    "facts": ("A", "name", ("ibus", "jbus")),
}
# The other fields that must name a bus of the file, unless they are 0.
_REFERENCES = {
    "msline": ("ibus", "jbus", *(f"dum{number}" for number in range(1, 10))),
    "ntermdcbus": ("ib",),
    "gne": ("bus1", "bus2"),
    "subnode": ("ibus",),
    "subterm": ("ibus", "jbus", "kbus"),
}
_MAY_BE_0 = {("transformer", "kbus"), ("facts", "jbus")}


class _Feeder(NamedTuple):
    """One end of a piece of equipment, as a substation's terminal records tell them apart."""

    letter: str
    id: str
    bus: int
    far_buses: frozenset[int]


@dataclass
class ElectricalBus:
    """A bus record, or the nodes that closed switches join.

    Attributes:
        name: `B7` for bus 7, or `VL7_3` for those of its nodes that hang together with node 3.
        record: The bus record that gives its voltage and its band.
        places: The bus record's own place, or those of the nodes.
        substation: The record of the substation, if it is made of nodes.
        split: How it can part, if it has several bus-bars.
    """

    name: str
    record: Record
    places: list[Place] = field(default_factory=list)
    substation: Record | None = None
    split: Split | None = None


def base_kv(bus: Record) -> float:
    """A bus's nominal voltage. A file in per unit may give none."""
    return bus.positive("baskv") if bus.number("baskv") else 1.0


class Topology:
    """Where each piece of equipment is connected.

    Attributes:
        bus_records: By number.
        buses: Those with anything connected, by voltage level.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bus_records = {bus.integer("ibus", None): bus for bus in case.tables["bus"]}
        self._refuse_unknown_buses()
        self._nodes = {_node(node, "inode"): node for node in case.tables["subnode"]}
        self._refuse_unknown_nodes()
        self._terminals = {_feeder_of(terminal): _node(terminal, "inode") for terminal in case.tables["subterm"]}
        self._nodes_of: dict[int, list[Place]] = defaultdict(list)
        for place, node in self._nodes.items():
            self._nodes_of[node.bus()].append(place)
        levels = self._voltage_levels()
        self._detailed = self._buses_with_nodes(levels)
        self._n_feeders = Counter(filter(None, (self.place(record, end) for record, end in self._ends())))
        self.buses = self._electrical_buses(levels)
        self._note_isolated_buses()

    def place(self, record: Record, end: str) -> Place | None:
        """The bus or node at the end of a record that the field `end` names, or None if that is not connected."""
        bus = record.bus(end)
        if not _is_on(record, end) or self._is_isolated(bus):
            return None
        if bus not in self._detailed:
            return ("bus", bus)
        place = self._terminals[_feeder(record, end)]
        return place if self._nodes[place].status else None

    def _is_isolated(self, bus: int) -> bool:
        return self.bus_records[bus].integer("ide", PQ_BUS, range(PQ_BUS, ISOLATED_BUS + 1)) == ISOLATED_BUS

    def _ends(self) -> Iterator[tuple[Record, str]]:
        """Each piece of equipment, with the field of each of its buses."""
        for table, (_, _, ends) in _EQUIPMENT.items():
            for record in self.case.tables[table]:
                yield from ((record, end) for end in ends if record.bus(end) or (table, end) not in _MAY_BE_0)

    def _refuse_unknown_buses(self) -> None:
        references = [
            (record, name)
            for table, names in _REFERENCES.items()
            for record in self.case.tables[table]
            for name in names
            if record.bus(name)
        ]
        for record, name in (*self._ends(), *references):
            if record.bus(name) not in self.bus_records:
                raise record.error(
                    f"this {record.table} record is connected to bus {record.bus(name)}, which is not in the bus "
                    "data. Add the bus or remove the record.",
                    name,
                )

    def _refuse_unknown_nodes(self) -> None:
        for table, name in (("subswd", "inode"), ("subswd", "jnode"), ("subterm", "inode")):
            for record in self.case.tables[table]:
                if _node(record, name) not in self._nodes:
                    raise record.error(
                        f"this {table} record is connected to node {record.integer(name)}, which its substation "
                        "does not have. Add the node or remove the record."
                    )

    def _voltage_levels(self) -> list[list[int]]:
        """The buses of one voltage that transformers or a substation keep together. They set names and order."""
        together = [
            (transformer.bus(), transformer.bus(end))
            for transformer in self.case.tables["transformer"]
            for end in ("jbus", "kbus")
            if transformer.bus(end)
        ]
        first_bus: dict[str, int] = {}
        for (substation, _), node in self._nodes.items():
            together.append((first_bus.setdefault(substation, node.integer("ibus", None)), node.bus()))
        site = _islands(list(self.bus_records), together)
        levels = defaultdict(list)
        for number, bus in self.bus_records.items():
            levels[site[number], base_kv(bus)].append(number)
        return list(levels.values())

    def _buses_with_nodes(self, levels: list[list[int]]) -> set[int]:
        """The buses of the voltage levels that one substation describes in full."""
        described = {bus for bus, nodes in self._nodes_of.items() if nodes}
        if not described:
            return set()
        unplaced = {
            record.bus(end)
            for record, end in self._ends()
            if _is_on(record, end) and _feeder(record, end) not in self._terminals
        }
        detailed: set[int] = set()
        for level in levels:
            substations = {substation for bus in level for substation, _ in self._nodes_of[bus]}
            if len(substations) == 1 and described.issuperset(level) and unplaced.isdisjoint(level):
                detailed.update(level)
        remark = "Nodes and switches are ignored where a substation lacks a bus or a terminal of a voltage level"
        self.case.notes += note_on("bus", [self.bus_records[bus].name for bus in sorted(described - detailed)], remark)
        return detailed

    def _electrical_buses(self, levels: list[list[int]]) -> list[ElectricalBus]:
        level_name = {bus: "VL" + "-".join(map(str, sorted(level))) for level in levels for bus in level}
        links = list(self._closed_switches(level_name))
        island = _islands(list(self._nodes), [(link.start, link.end) for link in links])
        substations = {f"substation {record.integer('isub')}": record for record in self.case.tables["sub"]}
        with_terminal = set(self._terminals.values())
        buses = []
        bars: dict[Place, str] = {}
        for level in levels:
            if level[0] not in self._detailed:
                records = [self.bus_records[bus] for bus in level if self._n_feeders["bus", bus]]
                buses += [ElectricalBus(record.name, record, [("bus", record.bus())]) for record in records]
                continue
            joined = defaultdict(list)
            for place in sorted(place for bus in level for place in self._nodes_of[bus]):
                joined[island[place]].append(place)
            for places in joined.values():
                own_bars = [place for place in places if place not in with_terminal]
                # A lone feeder that reaches no bus-bar is an open end.
                if sum(self._n_feeders[place] for place in places) >= (1 if own_bars else 2):
                    substation, lowest_node = places[0]
                    name = f"{level_name[level[0]]}_{lowest_node}"
                    record = self.bus_records[self._nodes[places[0]].bus()]
                    buses.append(ElectricalBus(name, record, places, substations.get(substation)))
                    bars |= dict.fromkeys(own_bars, name)
        splits = find_splits(links, bars, self._n_feeders)
        for bus in buses:
            bus.split = splits.get(bus.name)
        return buses

    def _closed_switches(self, level_name: dict[int, str]) -> Iterator[Link]:
        for switch in self.case.in_service("subswd"):
            start, end = _node(switch, "inode"), _node(switch, "jnode")
            nodes = (self._nodes[start], self._nodes[end])
            level = level_name[nodes[0].bus()]
            if level != level_name[nodes[1].bus()]:
                raise switch.error("this switch joins buses of different voltages. Correct one of its nodes.")
            if all(node.status and not self._is_isolated(node.bus()) for node in nodes):
                name = f"{level}-Sw-{start[1]}-{end[1]}-{switch.values.get('swdid', '1')}".strip()
                yield Link(start, end, name if switch.integer("type", 1) == _BREAKER else "")

    def _note_isolated_buses(self) -> None:
        used = {record.bus(end) for record, end in self._ends() if _is_on(record, end)}
        isolated = [
            bus.name for number, bus in self.bus_records.items() if self._is_isolated(number) and number in used
        ]
        remark = "Isolated buses (type 4) are left out, with the loads, units and branches that are in service on them"
        self.case.notes += note_on("bus", isolated, remark)


def _is_on(record: Record, end: str) -> bool:
    """Whether the record itself has that end in service."""
    if record.table == "vscdc" and not record.integer(f"type{end[-1]}", None, range(3)):
        return False
    return record.status > 0 and not (record.table == "transformer" and _WINDING_OUT.get(record.status) == end)


def _node(record: Record, name: str) -> Place:
    return (f"substation {record.integer('isub', None)}", record.integer(name, None))


def _feeder(record: Record, end: str) -> _Feeder:
    letter, id_field, ends = _EQUIPMENT[record.table]
    far_buses = {record.bus(other) for other in ends if other != end and letter in "BT"}
    return _Feeder(letter, record.text(id_field), record.bus(end), frozenset(far_buses - {0}))


def _feeder_of(terminal: Record) -> _Feeder:
    letter = terminal.text("type").upper()
    letter = "T" if letter in ("2", "3") else letter
    far_buses = {terminal.bus(other) for other in ("jbus", "kbus") if letter in "BT"}
    return _Feeder(letter, terminal.text("eqid"), terminal.bus(), frozenset(far_buses - {0}))


def _islands(items: list[_Item], pairs: Iterable[tuple[_Item, _Item]]) -> dict[_Item, int]:
    """A label for each item, which is the same for those that the pairs join."""
    position = {item: row for row, item in enumerate(items)}
    ends = np.array([[position[item] for item in pair] for pair in pairs], dtype=np.int64).reshape(-1, 2)
    return dict(zip(items, components(len(items), ends[:, 0], ends[:, 1]).tolist(), strict=True)) if items else {}
