"""The HVDC of a case: two-terminal and multi-terminal lines with line-commutated converters, and VSC lines."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.psse.buses import Buses
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.psse.units import BLANK_LIMIT, Units, reactive_mvar
from softsplit.cases.formats.tables import note_on

_RATING_FACTOR = 1.2  # on the schedule of a link that has no rating; pypowsybl assumes the same
_KILO = 1000
_CURRENT_ORDER = 2  # the MDC of a line whose SETVL is in amperes, and not in MW
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # a VSC's TYPE
_HOLDS_AC_VOLTAGE = 1  # a VSC's MODE; with 2 it holds a power factor
_BRIDGE_VOLTAGE = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's DC voltage without load, over its AC voltage


class _BridgeFields(NamedTuple):
    """What a table calls the data of a line-commutated converter."""

    bus: str
    n_bridges: str
    min_angle: str
    max_angle: str
    reactance: str
    ac_kv: str
    ratio: str
    tap: str


_TWO_TERMINAL = {
    side: _BridgeFields(*(name + side for name in ("ip", "nb", "anmn", "anmx", "xc", "ebas", "tr", "tap")))
    for side in "ri"
}
_MULTI_TERMINAL = _BridgeFields("ib", "nbrdg", "angmn", "angmx", "xc", "ebas", "tr", "tap")


class Hvdc:
    """Adds DC buses, converters and DC branches to `records`, in service or not."""

    def __init__(self, case: Case, buses: Buses, units: Units) -> None:
        self.case = case
        self.buses = buses
        self.units = units
        self.records = buses.records
        self._unrated: list[str] = []

    def add_all(self) -> None:
        """Two-terminal lines, VSC lines, and multi-terminal lines."""
        for line in self.case.tables["twotermdc"]:
            self._add_two_terminal(line)
        for line in self.case.tables["vscdc"]:
            self._add_vsc_line(line)
        parts: dict[str, dict[str, list[Record]]] = {
            line.text("name"): defaultdict(list) for line in self.case.tables["ntermdc"]
        }
        for table in ("ntermdcconv", "ntermdcbus", "ntermdclink"):
            for part in self.case.tables[table]:
                if part.text("name") not in parts:
                    raise part.error("the table ntermdc has no line of this name. Add it or remove the record.")
                parts[part.text("name")][table].append(part)
        for line in self.case.in_service("ntermdc"):
            self._add_multi_terminal(line, parts[line.text("name")])
        remark = f"The file gives these HVDC links no rating, so it is {_RATING_FACTOR} times their schedule, both ways"
        self.case.notes += note_on("", self._unrated, remark)

    def _add_two_terminal(self, line: Record) -> None:
        is_on = all(self.buses.terminal(line, fields.bus).connected for fields in _TWO_TERMINAL.values())
        dc_kv = line.positive("vschd") if is_on else line.number("vschd")
        flow_mw = abs(_order_mw(line, line.number("setvl"), dc_kv))  # its sign says at which end it is measured
        rating_mw = flow_mw * _RATING_FACTOR
        dc_buses = []
        for fields, injected_mw in zip(_TWO_TERMINAL.values(), (-flow_mw, flow_mw), strict=True):
            name = _converter_name("Lcc", line, fields.bus)
            dc_buses.append(self._add_dc_bus(name, dc_kv))
            self._add_commutated(name, line, fields, dc_buses[-1], injected_mw, rating_mw, is_on=is_on)
        self._add_dc_branch(line, *dc_buses, status=is_on, rateA=rating_mw)
        self._unrated += [line.name] * is_on

    def _add_multi_terminal(self, line: Record, parts: dict[str, list[Record]]) -> None:
        converters = parts["ntermdcconv"]
        poles = {line.bus(field): _pole(line, field, converters) for field in ("vconv", "vconvn") if line.bus(field)}
        if line.bus("vconv") not in poles:
            raise line.error(f"{line.name} has no converter that holds its voltage. Give that one's bus as VCONV.")
        dc_kv = abs(poles[line.bus("vconv")][0].number("setvl"))
        dc_buses = {bus.integer("idc", None): self._add_dc_bus(bus.name, dc_kv) for bus in parts["ntermdcbus"]}
        dc_bus_of = {bus.bus("ib"): dc_buses[bus.integer("idc")] for bus in parts["ntermdcbus"]}
        for holder, *others in poles.values():
            pole_kv = abs(holder.number("setvl"))
            live = [converter for converter in others if self.buses.terminal(converter, "ib").connected]
            drawn_mw = [_order_mw(line, converter.number("setvl"), pole_kv) for converter in live]
            for converter, mw in zip((holder, *live), (-sum(drawn_mw), *drawn_mw), strict=True):
                if converter.bus("ib") not in dc_bus_of:
                    raise converter.error(f"no DC bus of {line.name} has this converter's bus as its IB. Add one.")
                dc_bus = dc_bus_of[converter.bus("ib")]
                self._add_commutated(converter.name, converter, _MULTI_TERMINAL, dc_bus, -mw, abs(mw) * _RATING_FACTOR)
        for link in parts["ntermdclink"]:
            for end in ("idc", "jdc"):
                if link.bus(end) not in dc_buses:
                    raise link.error(
                        f"this DC link ends at DC bus {link.bus(end)}, which {line.name} does not have. "
                        "Add the DC bus or remove the link."
                    )
            self._add_dc_branch(link, dc_buses[link.bus("idc")], dc_buses[link.bus("jdc")])
        self._unrated.append(line.name)

    def _add_vsc_line(self, line: Record) -> None:
        """With one converter out of service, the other still holds its voltage."""
        ends = {side: self.buses.terminal(line, f"ibus{side}") for side in "12"}
        is_on = all(at.connected for at in ends.values())
        side_of = {line.integer(f"type{side}", None): side for side in "21"}
        dc_kv = max(at.kv for at in ends.values())
        if _HOLDS_DC_VOLTAGE in side_of:
            dc_kv = abs(line.number(f"dcset{side_of[_HOLDS_DC_VOLTAGE]}")) or dc_kv
        injected_mw = dict.fromkeys(ends, 0.0)
        if is_on and _HOLDS_POWER in side_of:
            order_mw = line.number(f"dcset{side_of[_HOLDS_POWER]}")
            injected_mw = {side: order_mw if side == side_of[_HOLDS_POWER] else -order_mw for side in ends}
        limits_mva = [line.number(f"smax{side}") for side in ends]
        limits_mva += [math.sqrt(3) * at.kv * line.number(f"imax{side}") / _KILO for side, at in ends.items()]
        rating_mw = min((limit for limit in limits_mva if limit > 0), default=0.0)
        if not rating_mw:
            rating_mw = abs(injected_mw["1"]) * _RATING_FACTOR
            self._unrated += [line.name] * is_on
        dc_buses = []
        for side in ends:
            name = _converter_name("Vsc", line, f"ibus{side}")
            dc_buses.append(self._add_dc_bus(name, dc_kv))
            converter = self._add_converter(
                name, line, f"ibus{side}", dc_buses[-1], injected_mw[side], rating_mw * is_on
            )
            converter |= self._vsc_control(line, side, injected_mw[side]) | _vsc_losses(line, side, dc_kv)
        self._add_dc_branch(line, *dc_buses, status=is_on, rateA=rating_mw)

    def _vsc_control(self, line: Record, side: str, injected_mw: float) -> dict[str, float]:
        set_point = line.number(f"acset{side}", 1)
        if line.integer(f"mode{side}", _HOLDS_AC_VOLTAGE, range(1, 3)) != _HOLDS_AC_VOLTAGE:
            return _fixed_q(reactive_mvar(injected_mw, set_point))
        return {
            "Vtar": self.units.held_voltage(line, f"ibus{side}", f"vsreg{side}", set_point),
            "Qacmin": -line.number(f"maxq{side}", BLANK_LIMIT),
            "Qacmax": -line.number(f"minq{side}", -BLANK_LIMIT),
        }

    def _add_commutated(
        self,
        name: str,
        record: Record,
        fields: _BridgeFields,
        dc_bus: dict[str, Any],
        injected_mw: float,
        rating_mw: float,
        *,
        is_on: bool = True,
    ) -> None:
        converter = self._add_converter(name, record, fields.bus, dc_bus, injected_mw, rating_mw)
        converter |= {"islcc": True, "status": converter["status"] and is_on}
        if converter["status"]:
            vm_pu = self.buses.record(record, fields.bus).number("vm", 1)
            converter |= _fixed_q(-_drawn_mvar(record, fields, abs(injected_mw), dc_bus["basekVdc"], vm_pu))

    def _add_converter(
        self, name: str, record: Record, end: str, dc_bus: dict[str, Any], injected_mw: float, rating_mw: float
    ) -> dict[str, Any]:
        at = self.buses.terminal(record, end)
        return self.records.add(
            "convdc",
            name,
            busdc_i=dc_bus["busdc_i"],
            busac_i=at.bus,
            status=at.connected,
            Pacmin=-rating_mw,
            Pacmax=rating_mw,
            P_g=injected_mw,
            basekVac=at.kv,
            converter_section=at.section,
        )

    def _add_dc_bus(self, name: str, kv: float) -> dict[str, Any]:
        return self.records.add("busdc", name, busdc_i=len(self.records.rows["busdc"]) + 1, basekVdc=kv)

    def _add_dc_branch(self, record: Record, start: dict[str, Any], end: dict[str, Any], **columns: Any) -> None:
        kv = start["basekVdc"]
        resistance_pu = record.number("rdc") * self.records.base_mva / kv**2 if kv else 0.0
        self.records.add(
            "branchdc", record.name, fbusdc=start["busdc_i"], tbusdc=end["busdc_i"], r=resistance_pu, **columns
        )


def _converter_name(kind: str, line: Record, end: str) -> str:
    return clean_names([f"{kind}Converter-{line.bus(end)}-{line.values.get('name', '1')}"])[0]


def _order_mw(line: Record, order: float, dc_kv: float) -> float:
    """A SETVL in MW."""
    return order * dc_kv / _KILO if line.status == _CURRENT_ORDER else order


def _pole(line: Record, holder_field: str, converters: list[Record]) -> list[Record]:
    """The converters of a multi-terminal line's positive or negative pole. The first holds its voltage."""
    own = converters
    if line.bus("vconvn"):
        own = [one for one in converters if (one.number("cnvcod", 1) < 0) == (holder_field == "vconvn")]
    own = sorted(own, key=lambda converter: converter.bus("ib") != line.bus(holder_field))
    if not own or own[0].bus("ib") != line.bus(holder_field) or not own[0].number("setvl"):
        raise line.error(
            f"{holder_field.upper()} of {line.name} is bus {line.bus(holder_field)}, but that pole has no converter "
            "there with a voltage in SETVL. Correct one of the two."
        )
    return own


def _fixed_q(injected_mvar: float) -> dict[str, float]:
    return {"Q_g": injected_mvar, "Qacmin": -injected_mvar, "Qacmax": -injected_mvar}


def _vsc_losses(line: Record, side: str, dc_kv: float) -> dict[str, float]:
    """ALOSS is in kW, and BLOSS in kW for each ampere of DC current."""
    return {"LossA": line.number(f"aloss{side}") / _KILO, "LossShare": line.number(f"bloss{side}") / dc_kv}


def _drawn_mvar(record: Record, fields: _BridgeFields, power_mw: float, dc_kv: float, vm_pu: float) -> float:
    """The reactive power of a line-commutated converter, by the equations of its bridges.

    The firing or extinction angle is the one that the file's tap gives. Where that is out of its range, PSS/E would
    move the tap, so the angle is the nearest in the range.
    """
    n_bridges = record.number(fields.n_bridges)
    commutation_kv = 3 / math.pi * n_bridges * record.number(fields.reactance) * power_mw / dc_kv
    valve_kv = vm_pu * record.number(fields.ac_kv) * record.number(fields.ratio, 1) / record.positive(fields.tap, 1)
    no_load_kv = _BRIDGE_VOLTAGE * n_bridges * valve_kv
    angle = math.radians(record.number(fields.max_angle))
    if no_load_kv > 0:
        needed = math.acos(min(abs(dc_kv + commutation_kv) / no_load_kv, 1))
        angle = max(min(needed, angle), math.radians(record.number(fields.min_angle)))
    # The power factor is the DC voltage over the one without load, which the angle and the commutation both lower.
    power_factor = math.cos(angle) * dc_kv / (dc_kv + abs(commutation_kv))
    return abs(reactive_mvar(power_mw, power_factor))
