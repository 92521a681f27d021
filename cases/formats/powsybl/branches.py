"""The AC branches of a pypowsybl network: lines, transformers, and the lines to other grids, with their ratings."""

from collections import Counter
from typing import Any, NamedTuple

from softsplit.cases.formats.bus_rows import Terminal
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.buses import Buses, Elements, name_of
from softsplit.cases.formats.powsybl.limits import EndLimits, Limits, has_limit, rating_columns
from softsplit.cases.formats.powsybl.taps import read_phase_taps
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on


class _Series(NamedTuple):
    """A branch as pypowsybl has it: at side 1 a ratio and an angle, then a π section in ohms and siemens."""

    impedance: complex
    shunt_1: complex = 0j
    shunt_2: complex = 0j
    rho: float = 1.0
    alpha_deg: float = 0.0


class Branches:
    """Adds the branches to `records`: lines, two- and three-winding transformers, tie lines, boundary lines."""

    def __init__(self, elements: Elements, buses: Buses, records: Records) -> None:
        self.elements = elements
        self.buses = buses
        self.records = records
        self._limits = Limits(elements)
        self._taps = read_phase_taps(elements)
        self._short_circuited: list[str] = []
        self._only_rated: list[str] = []  # the transformers with a rated power, and no limit
        #: The far end of each boundary line that no tie line pairs, by the line's id.
        self.boundaries: dict[str, Terminal] = {}

    def add_all(self) -> None:
        """Add every branch, in service or not, so that ids count the rows of pypowsybl's tables."""
        for line in self.elements["lines"]:
            shunt_1 = complex(line["g1"], line["b1"])
            shunt_2 = complex(line["g2"], line["b2"])
            self._add_between_buses(line, _Series(complex(line["r"], line["x"]), shunt_1, shunt_2))
        for transformer in self.elements["2_windings_transformers"]:
            self._add_between_buses(transformer, _winding(transformer, ""))
        n_named = Counter(map(name_of, self.elements["3_windings_transformers"]))
        for transformer in self.elements["3_windings_transformers"]:
            name = name_of(transformer)  # CGMES may give two the same, which must not fail as one
            self._add_three_windings(transformer, name if n_named[name] == 1 else clean_names([transformer["id"]])[0])
        halves = {line["id"]: line for line in self.elements["boundary_lines"]}
        for tie in self.elements["tie_lines"]:
            self._add_tie_line(tie, halves.pop(tie["boundary_line1_id"]), halves.pop(tie["boundary_line2_id"]))
        for line in halves.values():
            self._add_boundary_line(line)

    def notes(self) -> list[str]:
        """The warnings on the branches that have been added."""
        return [
            *self._limits.notes(),
            *note_on("", self._only_rated, "A rated power is no limit, so these transformers have none"),
            *note_on("", self._short_circuited, "Branches with both ends on one electrical bus are left out"),
        ]

    def _add_between_buses(self, element: dict[str, Any], series: _Series) -> None:
        start = self.buses.terminal(element, "1")
        end = self.buses.terminal(element, "2")
        limits = rating_columns(self._limits.at(element, "1", start), self._limits.at(element, "2", end))
        taps = self._taps.get((element["id"], ""))
        self._add(name_of(element), start, end, series, element.get("rated_s", 0.0), taps=taps, **limits)

    def _add_three_windings(self, transformer: dict[str, Any], group: str) -> None:
        name = name_of(transformer)
        legs = {side: self.buses.terminal(transformer, side) for side in "123"}
        live = [leg for leg in legs.values() if leg.connected]
        star = legs["1"]._replace(kv=transformer["rated_u0"], connected=False)
        if len(live) > 1:
            star = self.buses.add_inner_bus(f"{name} star", star.kv, live[0].bus)
        for side, leg in legs.items():
            limits = rating_columns(self._limits.at(transformer, side, leg), EndLimits())
            rated_mva = transformer[f"rated_s{side}"]
            series = _winding(transformer, side)
            taps = self._taps.get((transformer["id"], side))
            self._add(f"{name} winding {side}", leg, star, series, rated_mva, group=group, taps=taps, **limits)

    def _add_tie_line(self, tie: dict[str, Any], first: dict[str, Any], second: dict[str, Any]) -> None:
        start = self.buses.terminal(first)
        end = self.buses.terminal(second)
        one = _half_line(first)
        other = _half_line(second)
        series = _Series(one.impedance + other.impedance, one.shunt_1, other.shunt_1)
        limits = rating_columns(self._limits.at(first, "", start), self._limits.at(second, "", end))
        self._add(name_of(tie), start, end, series, **limits)

    def _add_boundary_line(self, line: dict[str, Any]) -> None:
        """The grid beyond it is a fixed load at its far end."""
        start = end = self.buses.terminal(line)
        if start.connected:
            end = self.buses.add_inner_bus(f"{name_of(line)} boundary", start.kv, start.bus)
            self.buses.add_demand(end, Pd=line["p0"], Qd=line["q0"])
            self.boundaries[line["id"]] = end
        limits = rating_columns(self._limits.at(line, "", start), EndLimits())
        self._add(name_of(line), start, end, _half_line(line), **limits)

    def _add(
        self, name: str, start: Terminal, end: Terminal, series: _Series, rated_mva: float = 0.0, **columns: Any
    ) -> None:
        name = clean_names([name])[0]
        base_mva = self.records.base_mva
        base_ohm = end.kv**2 / base_mva
        ratio = end.kv / (series.rho * start.kv)
        impedance = series.impedance / base_ohm
        shunt_1 = series.shunt_1 * base_ohm
        shunt_2 = series.shunt_2 * base_ohm
        # A branch that is open at one end carries no active power, but its charging stays.
        if start.connected and not end.connected:
            open_end = shunt_1 + shunt_2 / (1 + impedance * shunt_2)
            self.buses.add_demand(start, Bs=open_end.imag / ratio**2 * base_mva)
        if end.connected and not start.connected:
            open_end = shunt_2 + shunt_1 / (1 + impedance * shunt_1)
            self.buses.add_demand(end, Bs=open_end.imag * base_mva)
        # What both ends have in common is MATPOWER's charging.
        half_charging = min(shunt_1.imag, shunt_2.imag, key=abs)
        is_connected = start.connected and end.connected
        if is_connected and start.bus == end.bus:
            self._short_circuited.append(name)
        if is_connected and rated_mva > 0 and not has_limit(columns):
            self._only_rated.append(name)
        self.records.add(
            "branch",
            name,
            fbus=start.bus,
            tbus=end.bus,
            status=is_connected and start.bus != end.bus,
            r=impedance.real,
            x=impedance.imag,
            b=2 * half_charging,
            from_g_pu=shunt_1.real,
            from_b_pu=shunt_1.imag - half_charging,
            to_g_pu=shunt_2.real,
            to_b_pu=shunt_2.imag - half_charging,
            ratio=ratio,
            angle=-series.alpha_deg,
            from_section=start.section,
            to_section=end.section,
            **columns,
        )


def _winding(transformer: dict[str, Any], side: str) -> _Series:
    """A transformer, or one of its three windings, at the present tap."""
    r, x, g, b = (transformer[f"{quantity}{side}_at_current_tap"] for quantity in "rxgb")
    return _Series(complex(r, x), complex(g, b), rho=transformer[f"rho{side}"], alpha_deg=transformer[f"alpha{side}"])


def _half_line(line: dict[str, Any]) -> _Series:
    """A boundary line, whose whole shunt is at the end in the network."""
    return _Series(complex(line["r"], line["x"]), complex(line["g"], line["b"]))
