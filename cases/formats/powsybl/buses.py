"""The buses of a pypowsybl network: their numbers and names, what they draw, and where each terminal sits."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.ac_data import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.busbars import Link, Place, Split, find_splits, place_of
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on

_UUID = re.compile(r"[0-9a-f]{8}-?(?:[0-9a-f]{4}-?){3}[0-9a-f]{12}", re.IGNORECASE)
_NUMBERED_BUS = re.compile(r"B([0-9]{1,9})")  # how pypowsybl calls the buses of a PSS/E file
# Nobody measures the voltage at a star point or a border, so its band is too wide to matter.
_INNER_BAND_PU = {"Vmin": 0.5, "Vmax": 1.5}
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


def name_of(element: dict[str, Any]) -> str:
    """An element's id. CGMES's are UUIDs, which tell nobody anything, so there it is the name."""
    use_name = element["name"] and _UUID.search(element["id"])
    return clean_names([element["name"] if use_name else element["id"]])[0]


class Terminal(NamedTuple):
    """Where an element is connected: the bus's number, the bus-bar (0 or 1), and the nominal voltage."""

    bus: int
    section: int
    kv: float
    connected: bool


class Buses:
    """Adds the electrical buses to `records`, and later what sits on them."""

    def __init__(self, elements: Elements, records: Records, notes: list[str]) -> None:
        self.elements = elements
        self.records = records
        self.levels = {level["id"]: level for level in elements["voltage_levels"]}
        #: Each bus's row of `records`, by its number.
        self.rows: dict[int, dict[str, Any]] = {}
        self.number: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._highest_number = 0
        self._splits = self._find_splits()
        self._second_bar_demand: dict[int, dict[str, float]] = {}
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

    def _add(self, number: int, name: str, **columns: Any) -> dict[str, Any]:
        self.rows[number] = self.records.add("bus", name, bus_i=number, **columns)
        self._names[number] = name
        self._highest_number = max(self._highest_number, number)
        return self.rows[number]

    def add_inner_bus(self, name: str, kv: float, beside: int, **columns: Any) -> Terminal:
        """A bus that the file does not have, such as a star point. It is drawn where the bus `beside` is."""
        number = self._highest_number + 1
        like = {key: self.rows[beside][key] for key in ("x", "y", "Vm", "Va")}
        self._add(number, clean_names([name])[0], **({"baseKV": kv} | _INNER_BAND_PU | like | columns))
        return Terminal(number, 0, kv, connected=True)

    def terminal(self, element: dict[str, Any], side: str = "") -> Terminal:
        """Where an element's terminal sits. One that is not connected gets any bus."""
        bus = element[f"bus{side}_id"]
        kv = self.levels[element[f"voltage_level{side}_id"]]["nominal_v"]
        if bus not in self.number:
            return Terminal(next(iter(self.rows)), 0, kv, connected=False)
        on_second = bus in self._splits and _place(element, side) in self._splits[bus].second
        return Terminal(self.number[bus], int(on_second), kv, connected=True)

    def add_demand(self, at: Terminal, **columns: float) -> None:
        """Add to a bus's Pd, Qd, Gs or Bs."""
        if at.connected:
            row = self.rows[at.bus]
            if at.section:
                row = self._second_bar_demand.setdefault(at.bus, dict.fromkeys(("Pd", "Qd", "Gs", "Bs"), 0.0))
            for name, value in columns.items():
                row[name] += value

    def place_second_bar_demand(self) -> list[str]:
        """A bus has one load. If both bars draw power, the second's goes to a bus of its own behind a tie."""
        tied = []
        for number, demand in self._second_bar_demand.items():
            row = self.rows[number]
            first_draws = row["Pd"] + row["Gs"] != 0
            second_draws = demand["Pd"] + demand["Gs"] != 0
            if first_draws and second_draws:
                name = clean_names([f"{self._names[number]} load 2"])[0]
                band = {key: row[key] for key in ("Vmin", "Vmax")}
                behind = self.add_inner_bus(name, row["baseKV"], number, **band, **demand)
                self.records.add("branch", name, fbus=number, tbus=behind.bus, from_section=1)
                tied.append(self._names[number])
            else:
                row["load_section"] = int(second_draws)
                row |= {name: row[name] + value for name, value in demand.items()}
        return note_on("bus", tied, "Where both bus-bars have loads, those of the second are on a bus behind a tie")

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
