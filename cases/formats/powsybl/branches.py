"""The AC branches of a pypowsybl network: lines, transformers, and the lines to other grids, with their ratings."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.buses import Buses, Elements, Terminal, name_of
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import MAX_VALUE

_PERMANENT = -1  # the acceptable duration of a permanent limit
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_AMPERES_PER_KA = 1000


class _Series(NamedTuple):
    """A branch as pypowsybl has it: at side 1 a ratio and an angle, then a π section in ohms and siemens."""

    impedance: complex
    shunt_1: complex = 0j
    shunt_2: complex = 0j
    rho: float = 1.0
    alpha_deg: float = 0.0


class _Ratings(NamedTuple):
    """In MVA: the permanent limit, the temporary one that may last longest, and the highest temporary one."""

    a: float = math.inf
    b: float = math.inf
    c: float = math.inf


class Branches:
    """Adds the branches to `records`: lines, two- and three-winding transformers, tie lines, boundary lines."""

    def __init__(self, elements: Elements, buses: Buses, records: Records) -> None:
        self.elements = elements
        self.buses = buses
        self.records = records
        # For each element and side, and each kind of limit there: the value by acceptable duration.
        self._limits: dict[tuple[str, str], dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        for limit in elements.network.get_operational_limits().reset_index().itertuples():
            if 0 < limit.value <= MAX_VALUE:
                self._limits[limit.element_id, limit.side][limit.type][limit.acceptable_duration] = limit.value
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
        for transformer in self.elements["3_windings_transformers"]:
            self._add_three_windings(transformer)
        halves = {line["id"]: line for line in self.elements["boundary_lines"]}
        for tie in self.elements["tie_lines"]:
            self._add_tie_line(tie, halves.pop(tie["boundary_line1_id"]), halves.pop(tie["boundary_line2_id"]))
        for line in halves.values():
            self._add_boundary_line(line)

    def _add_between_buses(self, element: dict[str, Any], series: _Series) -> None:
        start = self.buses.terminal(element, "1")
        end = self.buses.terminal(element, "2")
        ratings = [self._ratings(element, "1", start), self._ratings(element, "2", end)]
        self._add(name_of(element), start, end, series, ratings)

    def _add_three_windings(self, transformer: dict[str, Any]) -> None:
        name = name_of(transformer)
        legs = {side: self.buses.terminal(transformer, side) for side in "123"}
        live = [leg for leg in legs.values() if leg.connected]
        star = legs["1"]._replace(kv=transformer["rated_u0"], connected=False)
        if len(live) > 1:
            star = self.buses.add_inner_bus(f"{name} star", star.kv, live[0].bus)
        for side, leg in legs.items():
            ratings = [self._ratings(transformer, side, leg)]
            self._add(f"{name} winding {side}", leg, star, _winding(transformer, side), ratings)

    def _add_tie_line(self, tie: dict[str, Any], first: dict[str, Any], second: dict[str, Any]) -> None:
        start = self.buses.terminal(first)
        end = self.buses.terminal(second)
        one = _half_line(first)
        other = _half_line(second)
        series = _Series(one.impedance + other.impedance, one.shunt_1, other.shunt_1)
        self._add(name_of(tie), start, end, series, [self._ratings(first, "", start), self._ratings(second, "", end)])

    def _add_boundary_line(self, line: dict[str, Any]) -> None:
        """The grid beyond it is a fixed load at its far end."""
        start = end = self.buses.terminal(line)
        if start.connected:
            end = self.buses.add_inner_bus(f"{name_of(line)} boundary", start.kv, start.bus)
            self.buses.add_demand(end, Pd=line["p0"], Qd=line["q0"])
            self.boundaries[line["id"]] = end
        self._add(name_of(line), start, end, _half_line(line), [self._ratings(line, "", start)])

    def _ratings(self, element: dict[str, Any], side: str, at: Terminal) -> _Ratings:
        found = [_Ratings()]
        for kind, by_duration in self._limits.get((element["id"], _SIDES[side]), {}).items():
            to_mva = math.sqrt(3) * at.kv / _AMPERES_PER_KA if kind == "CURRENT" else 1.0
            permanent = by_duration.get(_PERMANENT, math.inf)
            temporary = [value for duration, value in sorted(by_duration.items()) if duration != _PERMANENT]
            temporary = temporary or [permanent]
            found.append(_Ratings(permanent * to_mva, temporary[-1] * to_mva, max(temporary) * to_mva))
        return _Ratings(*np.min(found, axis=0))

    def _add(self, name: str, start: Terminal, end: Terminal, series: _Series, ratings: list[_Ratings]) -> None:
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
        rate_a, rate_b, rate_c = np.nan_to_num(np.min(ratings, axis=0), posinf=0)
        self.records.add(
            "branch",
            clean_names([name])[0],
            fbus=start.bus,
            tbus=end.bus,
            status=start.connected and end.connected and start.bus != end.bus,
            r=impedance.real,
            x=impedance.imag,
            b=2 * half_charging,
            from_g_pu=shunt_1.real,
            from_b_pu=shunt_1.imag - half_charging,
            to_g_pu=shunt_2.real,
            to_b_pu=shunt_2.imag - half_charging,
            ratio=ratio,
            angle=-series.alpha_deg,
            rateA=rate_a,
            rateB=rate_b,
            rateC=rate_c,
            from_section=start.section,
            to_section=end.section,
        )


def _winding(transformer: dict[str, Any], side: str) -> _Series:
    """A transformer, or one of its three windings, at the present tap."""
    r, x, g, b = (transformer[f"{quantity}{side}_at_current_tap"] for quantity in "rxgb")
    return _Series(complex(r, x), complex(g, b), rho=transformer[f"rho{side}"], alpha_deg=transformer[f"alpha{side}"])


def _half_line(line: dict[str, Any]) -> _Series:
    """A boundary line, whose whole shunt is at the end in the network."""
    return _Series(complex(line["r"], line["x"]), complex(line["g"], line["b"]))
