"""The buses of a pypowsybl network: their numbers and names, what they draw, and where each terminal sits."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.ac_data import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, REFERENCE_BUS
from softsplit.cases.formats.bus_rows import BusRows, Terminal
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.busbars import Link, Place, Split, find_splits, place_of
from softsplit.cases.formats.powsybl.serialised import Serialised
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on

_UUID = re.compile(r"[0-9a-f]{8}-?(?:[0-9a-f]{4}-?){3}[0-9a-f]{12}", re.IGNORECASE)
_NUMBERED_BUS = re.compile(r"B([0-9]{1,9})")  # how pypowsybl calls the buses of a PSS/E file
# The tables of the elements that can sit on a bus-bar, and the suffix of each of their terminals' columns.
_TERMINALS = {
    **dict.fromkeys(("generators", "batteries", "loads", "shunt_compensators", "static_var_compensators"), ("",)),
    **dict.fromkeys(("vsc_converter_stations", "lcc_converter_stations", "boundary_lines"), ("",)),
    **dict.fromkeys(("lines", "2_windings_transformers"), ("1", "2")),
    "3_windings_transformers": ("1", "2", "3"),
}


class Elements:
    """A network's tables as lists of dicts, each read once."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self._tables: dict[str, list[dict[str, Any]]] = {}

    def __getitem__(self, table: str) -> list[dict[str, Any]]:
        if table not in self._tables:
            frame = getattr(self.network, f"get_{table}")(all_attributes=True)
            frame = frame.loc[:, ~frame.columns.duplicated() & ~frame.columns.isin(frame.index.names)]
            self._tables[table] = frame.reset_index().to_dict("records")
        return self._tables[table]

    @cached_property
    def serialised(self) -> Serialised:
        """What the tables do not show."""
        return Serialised(self.network)


def name_of(element: dict[str, Any]) -> str:
    """An element's id. CGMES's are UUIDs, which tell nobody anything, so there it is the name."""
    use_name = element["name"] and _UUID.search(element["id"])
    return clean_names([element["name"] if use_name else element["id"]])[0]


class Buses(BusRows):
    """Adds the electrical buses to `records`, and later what sits on them."""

    def __init__(self, elements: Elements, records: Records, notes: list[str]) -> None:
        super().__init__(records)
        self.elements = elements
        self.levels = {level["id"]: level for level in elements["voltage_levels"]}
        self.number: dict[str, int] = {}
        self._splits = self._find_splits()
        self._add_buses()
        many = [self._names[self.number[bus]] for bus, split in self._splits.items() if split.n_bars > 2]
        remark = "A substation with more than two bus-bars splits only where that parts its feeders most evenly"
        notes += note_on("bus", many, remark)

    def _is_node_breaker(self, level: str) -> bool:
        return bool(self.levels[level]["topology_kind"] == "NODE_BREAKER")

    def _add_buses(self) -> None:
        # In a bus-breaker voltage level the file names the buses. The electrical ones have made-up ids.
        names: dict[str, str] = {}
        for bus in self.elements["bus_breaker_view_buses"]:
            if not self._is_node_breaker(bus["voltage_level_id"]):
                names.setdefault(bus["bus_id"], name_of(bus))
        buses = self.elements["buses"]
        own_numbers = [_NUMBERED_BUS.fullmatch(names.get(bus["id"], "")) for bus in buses]
        numbers = [int(match[1]) for match in own_numbers if match]
        if len(set(numbers)) < len(buses):
            numbers = list(range(1, len(buses) + 1))
        positions = self.elements.network.get_extensions("substationPosition")
        for number, bus in zip(numbers, buses, strict=True):
            level = self.levels[bus["voltage_level_id"]]
            name = names.get(bus["id"]) or clean_names([bus["id"].replace(level["id"], name_of(level), 1)])[0]
            kv = level["nominal_v"]
            row = self._add(number, name, baseKV=kv, Vm=bus["v_mag"] / kv, Va=bus["v_angle"], **_band(level))
            row["Pd"] = np.nan_to_num(bus["fictitious_p0"])
            row["Qd"] = np.nan_to_num(bus["fictitious_q0"])
            if level["substation_id"] in positions.index:
                row["x"] = positions.longitude[level["substation_id"]]
                row["y"] = positions.latitude[level["substation_id"]]
            self.number[bus["id"]] = number
            if bus["id"] in self._splits:
                self.records.couplers[number] = clean_names([self._splits[bus["id"]].coupler])[0]

    def terminal(self, element: dict[str, Any], side: str = "") -> Terminal:
        """Where an element's terminal sits. One that is not connected gets any bus."""
        bus = element[f"bus{side}_id"]
        kv = self.levels[element[f"voltage_level{side}_id"]]["nominal_v"]
        if bus not in self.number:
            return Terminal(next(iter(self.rows)), 0, kv, connected=False)
        on_second = bus in self._splits and _place(element, side) in self._splits[bus].second
        return Terminal(self.number[bus], int(on_second), kv, connected=True)

    def mark_slacks(self) -> list[str]:
        """Make the file's slack buses the reference buses, and warn of several in one synchronous area."""
        area = {bus["id"]: bus["synchronous_component"] for bus in self.elements["buses"]}
        slacks = defaultdict(list)
        for bus in self.elements.network.get_extensions("slackTerminal").bus_id:
            if bus in area:
                self.rows[self.number[bus]]["type"] = REFERENCE_BUS
                slacks[area[bus]].append(self._names[self.number[bus]])
        several = [name for names in slacks.values() if len(names) > 1 for name in names]
        remark = "Of several slack buses in one area, each starts from its output in the file, whatever their angles"
        return note_on("bus", several, remark)

    def _find_splits(self) -> dict[str, Split]:
        bars: dict[Place, str] = {}
        for bar in self.elements["busbar_sections"]:
            bars[bar["voltage_level_id"], int(bar["node"])] = bar["bus_id"]
        for bus in self.elements["bus_breaker_view_buses"]:
            if not self._is_node_breaker(bus["voltage_level_id"]):
                bars[bus["voltage_level_id"], bus["id"]] = bus["bus_id"]
        n_bars = Counter(bars.values())
        bars = {place: bus for place, bus in bars.items() if bus and n_bars[bus] > 1}
        feeders = Counter(
            _place(element, side)
            for table, sides in _TERMINALS.items()
            for element in self.elements[table]
            for side in sides
            if element[f"bus{side}_id"]
        )
        return find_splits(self._links(dict.fromkeys(level for level, _ in bars)), bars, feeders)

    def _links(self, levels: dict[str, None]) -> Iterator[Link]:
        for switch in self.elements["switches"]:
            level = switch["voltage_level_id"]
            if level in levels and not switch["open"]:
                start, end = (place_of(level, switch[f"node{k}"], switch[f"bus_breaker_bus{k}_id"]) for k in "12")
                yield Link(start, end, "" if switch["kind"] == "DISCONNECTOR" else name_of(switch))
        for level in filter(self._is_node_breaker, levels):
            for wire in self.elements.network.get_node_breaker_topology(level).internal_connections.itertuples():
                yield Link((level, int(wire.node1)), (level, int(wire.node2)), "")


def _place(element: dict[str, Any], side: str) -> Place:
    return place_of(element[f"voltage_level{side}_id"], element[f"node{side}"], element[f"bus_breaker_bus{side}_id"])


def _band(level: dict[str, Any]) -> dict[str, float]:
    low_pu = level["low_voltage_limit"] / level["nominal_v"]
    high_pu = level["high_voltage_limit"] / level["nominal_v"]
    return {
        "Vmin": np.fmin(DEFAULT_VM_MIN_PU, high_pu) if np.isnan(low_pu) else low_pu,
        "Vmax": np.fmax(DEFAULT_VM_MAX_PU, low_pu) if np.isnan(high_pu) else high_pu,
    }
