"""What injects power in a pypowsybl network: generators, batteries, static var compensators and other grids."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.ac_data import PV_BUS
from softsplit.cases.formats.bus_rows import Terminal
from softsplit.cases.formats.powsybl.buses import Buses, Elements, name_of
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import MAX_VALUE, note_on

#: What the importers of UCTE, PSS/E and IEEE files put in the place of a blank limit, with either sign.
BLANK_LIMIT_MW = 9999
_NO_OUTPUT_MW = 1e-4  # pypowsybl's load flow takes a unit below this for one that is not started
_VOLTAGE_MODES = ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")

_OFF = "Units at 0 MW whose limits exclude 0 are off. To let one run, give it an output"
_OUTSIDE = "Units whose output in the file is outside their limits have to move"
_NO_TARGET = "Units without an output in the file start from 0 MW"
_BLANK_MIN = f"Units with a blank minimum (-{BLANK_LIMIT_MW} MW or less) consume no more than they do in the file"
_BLANK_MAX = f"Units with a blank maximum can produce {BLANK_LIMIT_MW} MW"
_EQUIVALENT = "Equivalent injections without a range around their power stand for another grid, and keep that power"
_REMOTE_V = "Units that hold the voltage of another bus hold their own instead, at its value in the file"
_REMOTE_Q = "Units that hold the reactive power of another element keep their own instead"


def bound(value: float, if_none: float) -> float:
    """A limit; pypowsybl writes none as NaN or as the largest number there is."""
    return value if abs(value) <= MAX_VALUE else if_none


class Reactive(NamedTuple):
    """What a unit or a station does with reactive power. If it holds no voltage, both limits are its `mvar`."""

    mvar: float
    min_mvar: float
    max_mvar: float
    vm_pu: float = 1.0
    curve: tuple[tuple[float, float, float], ...] = ()


class Units:
    """Adds the generators to `records`, and reads the voltage control of all that has one."""

    def __init__(self, elements: Elements, buses: Buses, records: Records) -> None:
        self._elements = elements
        self._buses = buses
        self._records = records
        # A file in which nothing produces holds no operating point, and so does not say which units are off.
        self._has_dispatch = any(abs(generator["target_p"]) >= _NO_OUTPUT_MW for generator in elements["generators"])
        self._named: dict[str, list[str]] = defaultdict(list)  # by the remark about them

    def add_all(self, boundaries: dict[str, Terminal]) -> None:
        """Add every unit, in service or not. `boundaries` are the far ends of the boundary lines."""
        for generator in self._elements["generators"]:
            at = self._buses.terminal(generator)
            self._add(self._as_operated(generator) if at.connected else generator, at)
        for battery in self._elements["batteries"]:
            self._add(battery, self._buses.terminal(battery))
        for compensator in self._elements["static_var_compensators"]:
            at = self._buses.terminal(compensator)
            unit = compensator | {
                **dict.fromkeys(("min_p", "max_p", "target_p"), 0.0),
                "target_q": -compensator["target_q"] if compensator["regulating"] else 0.0,  # it counts as a load
                "min_q_at_target_p": compensator["b_min"] * at.kv**2,
                "max_q_at_target_p": compensator["b_max"] * at.kv**2,
            }
            self._add(unit, at)
        names = {line["id"]: line["name"] for line in self._elements["boundary_lines"]}
        for unit in self._elements["boundary_lines_generation"]:
            if unit["id"] in boundaries:  # another operator's power, which is not ours to move
                fixed = dict.fromkeys(("min_p", "max_p"), np.nan_to_num(unit["target_p"]))
                stored = self._elements.serialised.by_id[unit["id"]].get("minMaxReactiveLimits", {})
                limits = {f"{end}_q_at_target_p": float(stored.get(f"{end}Q", "nan")) for end in ("min", "max")}
                self._add(unit | fixed | limits | {"name": names[unit["id"]]}, boundaries[unit["id"]])

    def notes(self) -> list[str]:
        """The warnings on the units and stations that have been read."""
        return [note for remark, names in self._named.items() for note in note_on("", names, remark)]

    def reactive(self, unit: dict[str, Any], at: Terminal) -> Reactive:
        """The voltage control of a unit or a station."""
        mvar = float(np.nan_to_num(unit["target_q"]))
        if not at.connected:
            return Reactive(mvar, mvar, mvar)
        if not holds_voltage(unit):
            is_remote = unit.get("regulated_element_id", "") not in ("", unit["id"])
            if is_remote and unit.get("regulating") and unit["regulation_mode"] == "REACTIVE_POWER":
                self._named[_REMOTE_Q].append(name_of(unit))
            return Reactive(mvar, mvar, mvar)
        self._buses.rows[at.bus]["type"] = PV_BUS
        min_mvar = bound(unit.get("min_q_at_target_p", math.nan), -math.inf)
        max_mvar = bound(unit.get("max_q_at_target_p", math.nan), math.inf)
        return Reactive(mvar, min_mvar, max_mvar, self._set_point_pu(unit, at), self._curve(unit))

    def _as_operated(self, generator: dict[str, Any]) -> dict[str, Any]:
        """A connected generator with the limits that it really has."""
        name = name_of(generator)
        output_mw = float(np.nan_to_num(generator["target_p"]))
        has_range = -BLANK_LIMIT_MW < generator["min_p"] <= output_mw <= generator["max_p"] < BLANK_LIMIT_MW
        if generator.get("CGMES.originalClass") == "EquivalentInjection" and not has_range:
            self._named[_EQUIVALENT].append(name)
            return generator | dict.fromkeys(("min_p", "max_p"), output_mw)
        if generator["min_p"] <= -BLANK_LIMIT_MW:
            self._named[_BLANK_MIN].append(name)
            generator = generator | {"min_p": min(output_mw, generator["max_p"], 0.0)}
        if generator["max_p"] == BLANK_LIMIT_MW:
            self._named[_BLANK_MAX].append(name)
        if generator["min_p"] - _NO_OUTPUT_MW <= output_mw <= generator["max_p"] + _NO_OUTPUT_MW:
            return generator
        if abs(output_mw) >= _NO_OUTPUT_MW or not self._has_dispatch:
            self._named[_OUTSIDE].append(name)
            return generator
        self._named[_OFF].append(name)
        # As in pypowsybl's load flow, these two kinds hold their voltage without running, and the others their Q.
        keeps_control = holds_voltage(generator) and (generator["condenser"] or generator["fictitious"])
        return generator | {
            **dict.fromkeys(("min_p", "max_p", "target_p"), 0.0),
            **dict.fromkeys(("voltage_regulator_on", "regulating"), keeps_control),
            "is_off": not (keeps_control or np.nan_to_num(generator["target_q"])),
        }

    def _add(self, unit: dict[str, Any], at: Terminal) -> None:
        if at.connected and math.isnan(unit["target_p"]):
            self._named[_NO_TARGET].append(name_of(unit))
        reactive = self.reactive(unit, at)
        self._records.add(
            "gen",
            name_of(unit),
            bus=at.bus,
            status=at.connected and not unit.get("is_off"),
            Pmin=bound(unit["min_p"], -math.inf),
            Pmax=bound(unit["max_p"], math.inf),
            Pg=np.nan_to_num(unit["target_p"]),
            Qg=reactive.mvar,
            Qmin=reactive.min_mvar,
            Qmax=reactive.max_mvar,
            Vg=reactive.vm_pu,
            curve=reactive.curve,
            gen_section=at.section,
        )

    def _curve(self, unit: dict[str, Any]) -> tuple[tuple[float, float, float], ...]:
        points = self._elements.serialised.by_id[unit["id"]].get("reactiveCapabilityCurve", {}).get("points", [])
        values = np.array([[point["p"], point["minQ"], point["maxQ"]] for point in points], dtype=float)
        return tuple(map(tuple, np.clip(values, -MAX_VALUE, MAX_VALUE).tolist()))

    def _set_point_pu(self, unit: dict[str, Any], at: Terminal) -> float:
        own_bus = self._buses.rows[at.bus]
        held_bus = self._buses.rows[self._buses.number.get(self._held_bus_id(unit), at.bus)]
        local_kv = unit.get("local_target_v", math.nan)
        target_kv = unit.get("target_v", unit.get("regulation_value", math.nan))  # a battery has no target_v
        target_pu = float((target_kv if target_kv > 0 else local_kv) / held_bus["baseKV"])
        if held_bus is own_bus:
            return target_pu
        self._named[_REMOTE_V].append(name_of(unit))
        if own_bus["Vm"] > 0:
            return float(own_bus["Vm"])
        return float(local_kv / at.kv) if local_kv > 0 else target_pu

    def _held_bus_id(self, unit: dict[str, Any]) -> str:
        if "regulated_bus_id" in unit:
            return str(unit["regulated_bus_id"])
        regulation = self._elements.serialised.by_id[unit["id"]].get("voltageRegulation", {})
        held = regulation.get("terminalRef", {"id": unit["id"]})
        if held["id"] == unit["id"]:
            return ""
        terminals = (terminal for terminal in self._elements["terminals"] if terminal["element_id"] == held["id"])
        return next((end["bus_id"] for end in terminals if end["element_side"] == held.get("side", "")), "")


def holds_voltage(unit: dict[str, Any]) -> bool:
    """Whether a unit's or a station's voltage control is on."""
    return bool(
        unit.get("voltage_regulator_on") or (unit.get("regulating") and unit["regulation_mode"] in _VOLTAGE_MODES)
    )
