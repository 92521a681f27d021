"""The buses of a source that has bus-bars: their demand, the buses that a reader adds, and those it leaves out."""

from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS
from softsplit.cases.formats.libraries import clean_names, supplied_buses
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import listed, note_on
from softsplit.common.errors import InputError

# Nobody measures the voltage at a star point or a border, so its band is too wide to matter.
_INNER_BAND_PU = {"Vmin": 0.5, "Vmax": 1.5}


class Terminal(NamedTuple):
    """Where an element is connected: the bus's number, the bus-bar (0 or 1), and the nominal voltage."""

    bus: int
    section: int
    kv: float
    connected: bool


class BusRows:
    """Adds buses to `records`, and later what they draw.

    Attributes:
        rows: Each bus's row of `records`, by its number.
    """

    def __init__(self, records: Records) -> None:
        self.records = records
        self.rows: dict[int, dict[str, Any]] = {}
        self._names: dict[int, str] = {}
        self._highest_number = 0
        self._second_bar_demand: dict[int, dict[str, float]] = {}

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

    def leave_out_unsupplied(self, source: str) -> list[str]:
        """Take out the islands that no generator reaches, even through HVDC. No power flow solves them."""
        rows = self.records.rows
        position = {bus["bus_i"]: row for row, bus in enumerate(rows["bus"])}
        dc_position = {bus["busdc_i"]: len(position) + row for row, bus in enumerate(rows["busdc"])}
        connections = (
            ("branch", position, "fbus", position, "tbus"),
            ("convdc", position, "busac_i", dc_position, "busdc_i"),
            ("branchdc", dc_position, "fbusdc", dc_position, "tbusdc"),
        )
        joined = [
            (starts[element[start]], ends[element[end]])
            for table, starts, start, ends, end in connections
            for element in rows[table]
            if element["status"]
        ]
        sources = np.array([position[gen["bus"]] for gen in rows["gen"] if gen["status"]], dtype=np.int64)
        if not len(sources):
            raise InputError(f"{source}: no generator is connected. Check that the case is complete.")
        pairs = np.array(joined, dtype=np.int64).reshape(-1, 2)
        is_supplied = supplied_buses(len(position) + len(dc_position), pairs, sources)
        dead = np.flatnonzero(~is_supplied[: len(position)])
        if not len(dead):
            return []
        names = listed("bus", [self.records.names["bus"][row] for row in dead])
        lost_mw = sum(rows["bus"][row]["Pd"] for row in dead)
        for row in dead:
            rows["bus"][row] |= {"type": ISOLATED_BUS, "Pd": 0, "Gs": 0}
        for table, column in (("branch", "fbus"), ("convdc", "busac_i")):
            for element in rows[table]:
                element["status"] &= rows["bus"][position[element[column]]]["type"] != ISOLATED_BUS
        return [f"Buses that no generator supplies are left out, with {lost_mw:g} MW of load ({names})."]
