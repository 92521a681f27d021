"""A transformer's ratios, impedances and magnetising admittance in per unit, from the units that its codes choose."""

import math
from collections import defaultdict

import numpy as np

from softsplit.cases.formats.phase_taps import MOST_TAPS, PhaseTaps, phase_taps, varies
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.tables import note_on

_WATTS_PER_MW = 1_000_000
# CW: a winding's voltage is in p.u. of its bus's, in kV, or in p.u. of its own nominal one.
_OF_BUS, _IN_KV, _OF_WINDING = 1, 2, 3
# CZ: an impedance is on the system's base, on the winding's, or is a loss in W and a magnitude. CM 2 is like the last.
_SYSTEM_BASE, _WINDING_BASE, _LOSS_AND_MAGNITUDE = 1, 2, 3
# The COD of a phase shifter. A negative code only turns the control off.
_ANGLE_CONTROLS = (3, 5)
_ASYMMETRIC = 5  # its ratio changes with its angle
_RATIO_LIMITS = (0.9, 1.1)  # the defaults of RMI and RMA, which writers fill in although they are no angles
_SAMPLED_ANGLES = 33  # at which a shift without steps is looked up in its correction table
_RATIO_RANGE = (0.5, 1.5)  # a correction table that reaches beyond is one of angles


class Winding:
    """One winding of a transformer at its present tap.

    Attributes:
        ratio: In p.u. of its bus's nominal voltage.
        angle_deg: By which its bus leads.
    """

    def __init__(self, transformer: Record, side: str, bus_kv: float) -> None:
        self.transformer = transformer
        self.side = side
        self.bus_kv = bus_kv
        self.nominal_kv = transformer.number(f"nomv{side}") or bus_kv
        self.control = abs(transformer.integer(f"cod{side}"))
        self.angle_deg = transformer.number(f"ang{side}")
        unit = transformer.integer("cw", _OF_BUS, range(_OF_BUS, _OF_WINDING + 1))
        voltage = transformer.positive(f"windv{side}", bus_kv if unit == _IN_KV else 1.0)
        self.ratio = {_OF_BUS: voltage, _IN_KV: voltage / bus_kv, _OF_WINDING: voltage * self.nominal_kv / bus_kv}[unit]


def impedance_pu(transformer: Record, pair: str, base_mva: float) -> complex:
    """The impedance between two windings, such as `1_2`, on the system's base."""
    resistance, reactance = transformer.number(f"r{pair}"), transformer.number(f"x{pair}", None)
    unit = transformer.integer("cz", _SYSTEM_BASE, range(_SYSTEM_BASE, _LOSS_AND_MAGNITUDE + 1))
    if unit == _SYSTEM_BASE:
        return complex(resistance, reactance)
    winding_mva = transformer.positive(f"sbase{pair}", base_mva)
    if unit == _LOSS_AND_MAGNITUDE:
        resistance = resistance / winding_mva / _WATTS_PER_MW
        if abs(resistance) > reactance:
            raise transformer.error(
                f"the load loss of {transformer.name} is more than its impedance allows. With CZ = 3, give the loss "
                "in W and the impedance's magnitude in p.u.",
                f"r{pair}",
            )
        reactance = math.sqrt(reactance * reactance - resistance * resistance)
    return complex(resistance, reactance) * base_mva / winding_mva


def magnetising_pu(first: Winding, base_mva: float) -> complex:
    """The admittance at the first winding's bus, on the system's base."""
    transformer = first.transformer
    if transformer.integer("cm", _SYSTEM_BASE, range(1, 3)) == _SYSTEM_BASE:
        return complex(transformer.number("mag1"), transformer.number("mag2"))
    to_bus_voltage = (first.bus_kv / first.nominal_kv) ** 2
    conductance = transformer.number("mag1") / _WATTS_PER_MW / base_mva
    magnitude = transformer.number("mag2") * transformer.positive("sbase1_2", base_mva) / base_mva
    return complex(conductance, -math.sqrt(max(magnitude**2 - conductance**2, 0))) * to_bus_voltage


class Corrections:
    """The tables by which a winding's impedance changes with its ratio or angle."""

    def __init__(self, case: Case) -> None:
        self._points: dict[int, dict[float, complex]] = defaultdict(dict)
        self._without_table: list[str] = []
        for point in case.tables["impcor"]:
            if factor := complex(point.number("refact"), point.number("imfact")):
                self._points[point.integer("itable", None)][point.number("tap")] = factor

    def factor(self, winding: Winding, angle_deg: float | None = None) -> complex:
        """The factor on a winding's impedance, at its own angle or another.

        It is straight between a table's points, and level beyond them.
        """
        angle_deg = winding.angle_deg if angle_deg is None else angle_deg
        number = winding.transformer.integer(f"tab{winding.side}")
        if number not in self._points:
            if number and winding.transformer.status:
                self._without_table.append(winding.transformer.name)
            return 1
        taps = sorted(self._points[number])
        of_angles = winding.control in _ANGLE_CONTROLS or taps[0] < _RATIO_RANGE[0] or taps[-1] > _RATIO_RANGE[1]
        tap = angle_deg if of_angles else winding.ratio * winding.bus_kv / winding.nominal_kv
        return complex(np.interp(tap, taps, [self._points[number][point] for point in taps]))

    def notes(self) -> list[str]:
        """A warning of the transformers that were asked for so far."""
        remark = "An impedance stays uncorrected where the file lacks its correction table"
        return note_on("", list(dict.fromkeys(self._without_table)), remark)


class PhaseShifters:
    """The range and taps of each winding whose control is one of its angle, be that control on or off."""

    def __init__(self, corrections: Corrections) -> None:
        self._corrections = corrections
        self._without_range: list[str] = []

    def taps(self, winding: Winding) -> PhaseTaps | None:
        """NTP even steps from RMI to RMA. The file numbers none, so they count from 0, as in pypowsybl."""
        if winding.control not in _ANGLE_CONTROLS:
            return None
        transformer = winding.transformer
        low_deg, high_deg = (transformer.number(f"{limit}{winding.side}", math.nan) for limit in ("rmi", "rma"))
        if not low_deg <= high_deg or (low_deg, high_deg) == _RATIO_LIMITS:
            if transformer.status:
                self._without_range.append(transformer.name)
            return None
        n_taps = int(transformer.number(f"ntp{winding.side}"))
        has_steps = 1 < n_taps <= MOST_TAPS
        shift_deg = np.linspace(low_deg, high_deg, n_taps if has_steps else _SAMPLED_ANGLES)
        factors = [abs(self._corrections.factor(winding, angle_deg)) for angle_deg in shift_deg.tolist()]
        changes_impedance = winding.control == _ASYMMETRIC or varies(factors)
        return phase_taps(np.arange(n_taps) if has_steps else None, shift_deg, changes_impedance=changes_impedance)

    def notes(self) -> list[str]:
        """A warning of the transformers that were asked for so far."""
        remark = "A phase shifter whose RMI and RMA are no range of angles does not count as regulated"
        return note_on("", list(dict.fromkeys(self._without_range)), remark)
