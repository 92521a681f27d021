"""The AC branches of a case: lines, transformers, switching devices, and the series part of FACTS devices.

Impedances pass through ohms and ratings through amperes, in the order of pypowsybl's arithmetic. That keeps the last
digit, and so the fingerprint by which a stored run knows its grid.
"""

import math
from typing import Any, NamedTuple

from softsplit.cases.formats.bus_rows import Terminal
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.phase_taps import PhaseTaps
from softsplit.cases.formats.psse.buses import Buses
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.psse.transformers import Corrections, PhaseShifters, Winding, impedance_pu, magnetising_pu
from softsplit.cases.formats.tables import note_on

_JUMPER_PU = 1e-4  # for a line or switch without reactance; up to this, PSS/E takes a line for a jumper
_STAR_KV = 1.0
_AMPERES_PER_KA = 1000
_WINDING_ENDS = {"1": "ibus", "2": "jbus", "3": "kbus"}
# The modes of a FACTS device in which its series part is bypassed, or is the impedance of SET1 and SET2.
_BYPASSED, _CONSTANT_IMPEDANCE = 2, 3
_FACTS_LINK_PU = 0.05  # the default of LINX


class _Section(NamedTuple):
    """A ratio and an angle at the start, then a π section. All in p.u. on the base of `Records`."""

    impedance: complex
    ratio: float = 1.0
    angle_deg: float = 0.0
    charging: float = 0.0
    from_shunt: complex = 0j
    to_shunt: complex = 0j
    taps: PhaseTaps | None = None


class Branches:
    """Adds every branch to `records`, in service or not, so that ids count the file's records."""

    def __init__(self, case: Case, buses: Buses) -> None:
        self.case = case
        self.buses = buses
        self.records = buses.records
        self.corrections = Corrections(case)
        self.shifters = PhaseShifters(self.corrections)
        self._to_admittance_base = case.base_mva / self.records.base_mva

    def add_all(self) -> None:
        """Lines, two-winding transformers, windings of the others, switching devices, and FACTS devices."""
        transformers = self.case.tables["transformer"]
        for line in self.case.tables["acline"]:
            self._add_line(line, complex(line.number("rpu"), line.number("xpu", None)))
        for transformer in (record for record in transformers if not record.bus("kbus")):
            self._add_two_windings(transformer)
        for transformer in (record for record in transformers if record.bus("kbus")):
            self._add_three_windings(transformer)
        for switch in self.case.tables["sysswd"]:
            self._add_line(switch, complex(0, switch.number("xpu")))
        self._add_series_devices([device for device in self.case.tables["facts"] if device.bus("jbus")])
        self.case.notes += self.corrections.notes() + self.shifters.notes()

    def _from_ohms(self, impedance_ohm: complex, kv: float) -> complex:
        return impedance_ohm / (kv**2 / self.records.base_mva)

    def _add_line(self, line: Record, impedance: complex) -> None:
        start, end = self._ends(line)
        impedance = complex(impedance.real, impedance.imag or _JUMPER_PU)
        impedance_ohm = impedance * start.kv * end.kv / self.case.base_mva
        section = _Section(
            self._from_ohms(impedance_ohm, end.kv) * (end.kv / start.kv),
            charging=line.number("bpu") * self._to_admittance_base,
            from_shunt=complex(line.number("gi"), line.number("bi")) * self._to_admittance_base,
            to_shunt=complex(line.number("gj"), line.number("bj")) * self._to_admittance_base,
        )
        self._add_between_buses(line, section, self._ratings(line, "rate", "nxfrat", start, end))

    def _add_two_windings(self, transformer: Record) -> None:
        start, end = self._ends(transformer)
        transformer.integer("stat", 1, range(2))
        first, second = Winding(transformer, "1", start.kv), Winding(transformer, "2", end.kv)
        impedance = impedance_pu(transformer, "1_2", self.case.base_mva) * self.corrections.factor(first)
        impedance *= end.kv * end.kv / self.case.base_mva
        impedance = self._from_ohms(impedance * (second.ratio * second.ratio), end.kv)  # the second ratio moves ahead
        section = self._winding_section(first, impedance, first.ratio / second.ratio, end.kv)
        self._add_between_buses(transformer, section, self._ratings(transformer, "wdg1rate", "xfrrat", start, end))

    def _add_three_windings(self, transformer: Record) -> None:
        name = transformer.name
        legs = {side: self.buses.terminal(transformer, end) for side, end in _WINDING_ENDS.items()}
        live = [leg for leg in legs.values() if leg.connected]
        star = legs["1"]._replace(kv=_STAR_KV, connected=False)
        if len(live) > 1:
            voltage = {"Vm": transformer.number("vmstar", 1), "Va": transformer.number("anstar")}
            star = self.buses.add_inner_bus(f"{name} star", _STAR_KV, live[0].bus, **voltage)
        z12, z23, z31 = (impedance_pu(transformer, pair, self.case.base_mva) for pair in ("1_2", "2_3", "3_1"))
        to_star = {"1": (z12 + z31 - z23) / 2, "2": (z12 + z23 - z31) / 2, "3": (z23 + z31 - z12) / 2}
        for side, leg in legs.items():
            winding = Winding(transformer, side, leg.kv)
            impedance_ohm = to_star[side] * self.corrections.factor(winding) * (_STAR_KV**2 / self.case.base_mva)
            section = self._winding_section(winding, self._from_ohms(impedance_ohm, _STAR_KV), winding.ratio, _STAR_KV)
            ratings = self._ratings(transformer, f"wdg{side}rate", "xfrrat", leg)
            self._add(clean_names([f"{name} winding {side}"])[0], leg, star, section, group=name, **ratings)

    def _winding_section(self, winding: Winding, impedance: complex, ratio: float, to_kv: float) -> _Section:
        """The magnetising admittance is at the first winding's bus in the file, and behind the ratio for us."""
        voltage_ratio = to_kv / winding.bus_kv * (1 / ratio)
        ratio = to_kv / (voltage_ratio * winding.bus_kv)
        shunt = magnetising_pu(winding, self.case.base_mva) if winding.side == "1" else 0j
        from_shunt = shunt * ratio**2 * self._to_admittance_base
        return _Section(impedance, ratio, winding.angle_deg, from_shunt=from_shunt, taps=self.shifters.taps(winding))

    def _add_series_devices(self, devices: list[Record]) -> None:
        controlling = []
        for device in devices:
            impedance = complex(0, device.number("linx", _FACTS_LINK_PU))
            if device.status == _BYPASSED:
                impedance = 0j
            elif device.status == _CONSTANT_IMPEDANCE:
                impedance = complex(device.number("set1"), device.number("set2"))
            elif device.status:
                controlling.append(device.name)
            self._add_line(device, impedance)
        remark = "The series part of a FACTS device is its reactance LINX, and controls no flow or voltage"
        self.case.notes += note_on("", controlling, remark)

    def _ends(self, record: Record) -> tuple[Terminal, Terminal]:
        if record.bus() == record.bus("jbus"):
            raise record.error(f"{record.name} starts and ends at bus {record.bus()}. Correct one end.")
        return self.buses.terminal(record), self.buses.terminal(record, "jbus")

    def _ratings(self, record: Record, prefix: str, unit_field: str, *ends: Terminal) -> dict[str, Any]:
        """The first three ratings. The header's `unit_field` says if they are MVA, or currents as MVA at 1 p.u."""
        ratings_mva = []
        for name in (f"{prefix}1", f"{prefix}2", f"{prefix}3"):
            if record.number(name) < 0:
                raise record.error(f"a rating of {record.name} is negative. Give one above 0, or 0 for none.", name)
            ratings_mva.append(min(_through_amperes(record.number(name), end.kv) for end in ends))
        if self.case.header.number(unit_field) > 0:
            return dict.fromkeys(("from_current", "to_current")[: len(ends)], tuple(ratings_mva))
        return dict(zip(("rateA", "rateB", "rateC"), ratings_mva, strict=True))

    def _add_between_buses(self, record: Record, section: _Section, ratings: dict[str, Any]) -> None:
        start, end = self._ends(record)
        from_shunt = section.from_shunt + 0.5j * section.charging
        to_shunt = section.to_shunt + 0.5j * section.charging
        # A branch that is open at one end carries no active power, but its charging stays.
        if self.buses.is_open_end(record, "jbus"):
            admittance = from_shunt + to_shunt / (1 + section.impedance * to_shunt)
            self.buses.add_demand(start, Bs=admittance.imag / section.ratio**2 * self.records.base_mva)
        if self.buses.is_open_end(record, "ibus"):
            admittance = to_shunt + from_shunt / (1 + section.impedance * from_shunt)
            self.buses.add_demand(end, Bs=admittance.imag * self.records.base_mva)
        self._add(record.name, start, end, section, **ratings)

    def _add(self, name: str, start: Terminal, end: Terminal, section: _Section, **columns: Any) -> None:
        self.records.add(
            "branch",
            name,
            fbus=start.bus,
            tbus=end.bus,
            status=start.connected and end.connected and start.bus != end.bus,
            r=section.impedance.real,
            x=section.impedance.imag,
            b=section.charging,
            from_g_pu=section.from_shunt.real,
            from_b_pu=section.from_shunt.imag,
            to_g_pu=section.to_shunt.real,
            to_b_pu=section.to_shunt.imag,
            ratio=section.ratio,
            angle=section.angle_deg,
            taps=section.taps,
            from_section=start.section,
            to_section=end.section,
            **columns,
        )


def _through_amperes(rating_mva: float, kv: float) -> float:
    amperes = rating_mva / (math.sqrt(3) * kv) * _AMPERES_PER_KA
    return amperes * (math.sqrt(3) * kv / _AMPERES_PER_KA)
