"""What draws or injects power at one bus: loads, shunts, generators, induction machines and STATCOMs."""

import math

from softsplit.cases.ac_data import PQ_BUS, PV_BUS, REFERENCE_BUS
from softsplit.cases.formats.bus_rows import Terminal
from softsplit.cases.formats.psse.buses import Buses
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.tables import note_on

#: The default of a limit in MW or Mvar, which PSS/E also writes where none was entered.
BLANK_LIMIT = 9999.0
# WMOD: a wind or solar unit's Q may range up to that of its power factor, or is that of its power factor, or is QG.
_UP_TO_POWER_FACTOR, _AT_POWER_FACTOR, _INFEED = 2, 3, 4

_REMOTE = "Units that hold the voltage of another bus hold their own instead, at its value in the file"
_AT_LOAD_BUS = "Units in service at a load bus (type 1) hold their QG, and no voltage. If they are off, set STAT to 0"
_OFF = "Units at 0 MW with a PB above 0 are taken as off, and stay at 0 MW. To let one run, give it a PG"
_NO_MINIMUM = "Units without a lower limit (PB = -9999) go down to 0 MW, or to their PG if that is negative"
_NO_MAXIMUM = "Units without an upper limit (PT = 9999) may rise to 9999 MW"
_BY_VOLTAGE = "A load's IP, IQ and YP count as constant power, at their value for 1 p.u."
_INDUCTION = "Induction machines are loads of their PSET, without their losses and reactive power"


def reactive_mvar(active_mw: float, power_factor: float) -> float:
    """The Q that goes with a P. A negative power factor gives the two opposite signs."""
    return active_mw * math.sqrt(max(1 - power_factor**2, 0)) / power_factor if power_factor else 0.0


class Units:
    """Adds demand to the buses, and the generators to their `records`."""

    def __init__(self, case: Case, buses: Buses) -> None:
        self.case = case
        self.buses = buses
        self._remarks: dict[str, list[str]] = {}

    def add_all(self) -> None:
        """Add all of them. Generators count whether in service or not, so that ids count the file's records."""
        self._add_demand()
        generators = self.case.tables["generator"]
        has_dispatch = any(unit.number("pg") for unit in self.case.in_service("generator"))
        for unit in generators:
            self._add_generator(unit, has_dispatch)
        for device in self.case.tables["facts"]:
            if not device.bus("jbus") or device.number("shmx", BLANK_LIMIT):
                self._add_statcom(device)

    def notes(self) -> list[str]:
        """The warnings, once the converters have been added too."""
        return [note for remark, names in self._remarks.items() for note in note_on("", names, remark)]

    def _remark(self, remark: str, record: Record, at: Terminal) -> None:
        if at.connected:
            self._remarks.setdefault(remark, []).append(record.name)

    def _add_demand(self) -> None:
        for load in self.case.tables["load"]:
            at = self.buses.terminal(load)
            load_mw = load.number("pl") + load.number("ip") + load.number("yp")
            # Unlike QL and IQ, YQ is negative for a load that draws reactive power, as a shunt's is.
            self.buses.add_demand(at, Pd=load_mw, Qd=load.number("ql") + load.number("iq"), Bs=load.number("yq"))
            if load.integer("dgenm", 0, range(2)):
                self.buses.add_demand(at, Pd=-load.number("dgenp"), Qd=-load.number("dgenq"))
            if any(map(load.number, ("ip", "iq", "yp"))):
                self._remark(_BY_VOLTAGE, load, at)
        for shunt in self.case.tables["fixshunt"]:
            at = self.buses.terminal(shunt)
            siemens = shunt.number("gl") / (at.kv * at.kv)  # as for the branches, this keeps the last digit
            self.buses.add_demand(at, Gs=siemens * at.kv**2, Bs=shunt.number("bl"))
        for shunt in self.case.tables["swshunt"]:
            self.buses.add_demand(self.buses.terminal(shunt), Bs=shunt.number("binit"))
        for machine in self.case.tables["indmach"]:
            at = self.buses.terminal(machine)
            self.buses.add_demand(at, Pd=machine.number("pset"))
            self._remark(_INDUCTION, machine, at)

    def _add_generator(self, unit: Record, has_dispatch: bool) -> None:
        at = self.buses.terminal(unit)
        bus_type = self.buses.record(unit).integer("ide", PQ_BUS)
        output_mw = unit.number("pg")
        min_mw, max_mw = unit.number("pb", -BLANK_LIMIT), unit.number("pt", BLANK_LIMIT)
        if at.connected and min_mw > max_mw:
            raise unit.error(f"{unit.name} has PB = {min_mw:g} and PT = {max_mw:g}. Lower PB or raise PT.")
        if min_mw <= -BLANK_LIMIT:
            min_mw = min(0.0, output_mw, max_mw)
            self._remark(_NO_MINIMUM, unit, at)
        if min_mw > 0 and output_mw == 0 and has_dispatch and bus_type != REFERENCE_BUS:
            min_mw = max_mw = 0.0
            self._remark(_OFF, unit, at)
        if max_mw == BLANK_LIMIT:
            self._remark(_NO_MAXIMUM, unit, at)

        output_mvar = unit.number("qg")
        min_mvar, max_mvar = _reactive_limits(unit)
        if bus_type == PQ_BUS:
            self._remark(_AT_LOAD_BUS, unit, at)
        elif min_mvar == max_mvar:
            output_mvar = min_mvar
        vm_pu = 1.0
        if bus_type != PQ_BUS and min_mvar < max_mvar and unit.number("vs", 1) > 0:
            vm_pu = self.held_voltage(unit, "ibus", "ireg", unit.number("vs", 1))
        else:
            min_mvar = max_mvar = output_mvar
        limits = {"Pmin": min_mw, "Pmax": max_mw, "Qmin": min_mvar, "Qmax": max_mvar}
        self._add(unit, at, Pg=output_mw, Qg=output_mvar, Vg=vm_pu, **limits)

    def _add_statcom(self, device: Record) -> None:
        """The shunt part of a FACTS device."""
        limit_mvar = device.number("shmx", BLANK_LIMIT)
        vm_pu = self.held_voltage(device, "ibus", "fcreg", device.number("vset", 1))
        self._add(device, self.buses.terminal(device), Qmin=-limit_mvar, Qmax=limit_mvar, Vg=vm_pu)

    def _add(self, record: Record, at: Terminal, **columns: float) -> None:
        self.buses.records.add("gen", record.name, bus=at.bus, status=at.connected, gen_section=at.section, **columns)

    def held_voltage(self, record: Record, end: str, held_field: str, target_pu: float) -> float:
        """The set-point of a unit at the bus `end`, which the file has hold the bus that `held_field` names."""
        at = self.buses.terminal(record, end)
        own_bus = self.buses.rows[at.bus]
        if at.connected:
            own_bus["type"] = max(own_bus["type"], PV_BUS)
        if record.bus(held_field) in (0, record.bus(end)):
            return target_pu
        self._remark(_REMOTE, record, at)
        return float(own_bus["Vm"]) if own_bus["Vm"] > 0 else target_pu


def _reactive_limits(unit: Record) -> tuple[float, float]:
    """A generator's lower and upper limit in Mvar."""
    mode = unit.integer("wmod", 0, range(_INFEED + 1))
    at_power_factor = reactive_mvar(unit.number("pg"), unit.number("wpf", 1))
    if mode == _UP_TO_POWER_FACTOR:
        return -abs(at_power_factor), abs(at_power_factor)
    if mode == _AT_POWER_FACTOR:
        return at_power_factor, at_power_factor
    if mode == _INFEED:
        return unit.number("qg"), unit.number("qg")
    return unit.number("qb", -BLANK_LIMIT), unit.number("qt", BLANK_LIMIT)
