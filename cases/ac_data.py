"""What an AC power flow needs to know of a grid, beyond the arrays of the DC approximation."""

# ruff: noqa: RUF009  (the calls in the class body return dataclass fields, not shared defaults)

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.columns import (
    Bools,
    Column,
    Floats,
    Ints,
    given_columns,
    is_number,
    not_negative,
    positive,
    stored_columns,
)
from softsplit.cases.curves import CurveColumn
from softsplit.common.errors import InputError

#: MATPOWER's bus types.
PQ_BUS = 1
PV_BUS = 2
REFERENCE_BUS = 3
ISOLATED_BUS = 4

#: The voltage band, in p.u., of a source that gives none.
DEFAULT_VM_MIN_PU = 0.9
DEFAULT_VM_MAX_PU = 1.1
#: The voltage of a converter or a DC bus whose source gives none. Only converter losses depend on it.
DEFAULT_KV = 345.0

_OWNER = "AC data"


def _column(table: str, default: float | None = None, **options: Any) -> Any:
    return Column(table, default=default, **options).required()


def _lower_limit(table: str) -> Any:
    return _column(table, -math.inf, allowed=lambda values: values < math.inf, blank=-math.inf)


def _upper_limit(table: str) -> Any:
    return _column(table, math.inf, allowed=lambda values: values > -math.inf, blank=math.inf)


def _limit_factors() -> Any:
    return Column("branch", allowed=lambda factor: factor > 0, blank=math.inf, width=3).optional()


@dataclass(frozen=True, eq=False, repr=False)
class AcData:
    """The AC data of a `Grid`: read-only arrays in the order of the grid's own elements.

    Branches follow MATPOWER: an ideal transformer of ratio `tap_ratio` and angle `grid.shift_rad` at the
    from end, then a π section. Power at generators and converters counts as injected into the AC grid.
    The first array of each table must be given. The others may be left out, and then hold neutral values.
    Those from `gen_curve` on are None where the source has nothing of their kind.

    Attributes:
        base_mva: The base of all per-unit values, `grid.dc_resistance_pu` included.
        dc_poles: 1 or 2. A DC branch loses `r × P² / (dc_poles × base_mva)` MW at 1 p.u.
        load_mvar: Each bus's reactive load at the active load `grid.load_mw`.
        shunt_mvar: What each bus's shunt injects at 1 p.u. (Bs).
        bus_type: 1 (PQ), 2 (PV) or 3 (reference), as in the source.
        bus_kv: The nominal voltage, or 0 if the source gives none.
        vm_pu: The voltage in the source's own operating point.
        va_rad: The angle in the source's own operating point.
        vm_min_pu: The lower end of the voltage band.
        vm_max_pu: The upper end of the voltage band.
        gen_mw: Each generator's output in the source's own operating point.
        gen_mvar: Its reactive output there.
        gen_min_mvar: Its lower Q limit, or -Inf.
        gen_max_mvar: Its upper Q limit, or Inf.
        gen_vm_pu: Its voltage set-point.
        reactance_pu: Each branch's series reactance.
        resistance_pu: Its series resistance.
        charging_pu: Its total shunt susceptance, half at each end of the π section.
        tap_ratio: Its ratio; 1 for a line.
        from_g_pu: A further conductance at the from end of the π section, such as iron losses.
            MATPOWER's format has none of these four.
        from_b_pu: A further susceptance there.
        to_g_pu: A further conductance at the to end.
        to_b_pu: A further susceptance there.
        converter_mw: Each converter's power in the source's own operating point.
        converter_mvar: Its reactive power there.
        converter_min_mvar: Its lower Q limit, or -Inf.
        converter_max_mvar: Its upper Q limit, or Inf.
        converter_vm_pu: Its voltage set-point.
        converter_kv: The AC voltage at which its current is counted.
        loss_a_mw: Its losses at no load (LossA).
        loss_b_kv: Its losses in MW per kA (LossB).
        loss_c_rectifier_ohm: Its losses in MW per kA² while it draws from the AC grid (LossCrec).
        loss_c_inverter_ohm: The same while it injects (LossCinv).
        loss_share: Further losses, as a share of its active power.
        dc_bus_kv: Each DC bus's nominal voltage.
        gen_curve: Each generator's capability curve, which narrows its Q limits: points of P, Qmin and Qmax in
            the order of rising P, as an array (n_gen, n_point, 3) that is filled up with NaN. Lists will do.
        converter_curve: The same for converters.
        from_current_factor: Each branch's limit on the current at its from end, in MVA at 1 p.u., as a multiple
            of the grid's rating, or Inf for none. The three columns go with rateA, rateB and rateC.
        to_current_factor: The same at its to end.
        power_limit_factor: The same for its limit on the MVA at both ends. None stands for 1.
        outage_vm_min_pu: The lower end of each bus's voltage band after a contingency. None is `vm_min_pu`.
        outage_vm_max_pu: Its upper end. None is `vm_max_pu`.
    """

    base_mva: float = 100.0
    dc_poles: int = 2
    load_mvar: Floats = _column("bus")
    shunt_mvar: Floats = _column("bus", 0)
    bus_type: Ints = _column("bus", PQ_BUS, dtype=np.int64, allowed=lambda kind: (kind >= 1) & (kind <= 3))
    bus_kv: Floats = _column("bus", 0, allowed=not_negative)
    vm_pu: Floats = _column("bus", 1, allowed=positive)
    va_rad: Floats = _column("bus", 0)
    vm_min_pu: Floats = _column("bus", DEFAULT_VM_MIN_PU, allowed=not_negative)
    vm_max_pu: Floats = _column("bus", DEFAULT_VM_MAX_PU, allowed=positive)
    gen_mw: Floats = _column("gen")
    gen_mvar: Floats = _column("gen", 0)
    gen_min_mvar: Floats = _lower_limit("gen")
    gen_max_mvar: Floats = _upper_limit("gen")
    gen_vm_pu: Floats = _column("gen", 1, allowed=positive)
    reactance_pu: Floats = _column("branch")
    resistance_pu: Floats = _column("branch", 0)
    charging_pu: Floats = _column("branch", 0)
    tap_ratio: Floats = _column("branch", 1, allowed=positive)
    from_g_pu: Floats = _column("branch", 0)
    from_b_pu: Floats = _column("branch", 0)
    to_g_pu: Floats = _column("branch", 0)
    to_b_pu: Floats = _column("branch", 0)
    converter_mw: Floats = _column("converter")
    converter_mvar: Floats = _column("converter", 0)
    converter_min_mvar: Floats = _lower_limit("converter")
    converter_max_mvar: Floats = _upper_limit("converter")
    converter_vm_pu: Floats = _column("converter", 1, allowed=positive)
    converter_kv: Floats = _column("converter", DEFAULT_KV, allowed=positive)
    loss_a_mw: Floats = _column("converter", 0)
    loss_b_kv: Floats = _column("converter", 0)
    loss_c_rectifier_ohm: Floats = _column("converter", 0)
    loss_c_inverter_ohm: Floats = _column("converter", 0)
    loss_share: Floats = _column("converter", 0)
    dc_bus_kv: Floats = _column("dc_bus", allowed=positive)
    gen_curve: Floats | None = CurveColumn("gen").optional()
    converter_curve: Floats | None = CurveColumn("converter").optional()
    from_current_factor: Floats | None = _limit_factors()
    to_current_factor: Floats | None = _limit_factors()
    power_limit_factor: Floats | None = _limit_factors()
    outage_vm_min_pu: Floats | None = Column("bus", allowed=not_negative).optional()
    outage_vm_max_pu: Floats | None = Column("bus", allowed=positive).optional()

    def __post_init__(self) -> None:
        _require(is_number(self.base_mva) and 0 < self.base_mva < math.inf, "base_mva must be a number above 0")
        _require(is_number(self.dc_poles) and self.dc_poles in (1, 2), "dc_poles must be 1 or 2")
        object.__setattr__(self, "base_mva", float(self.base_mva))
        object.__setattr__(self, "dc_poles", int(self.dc_poles))
        sizes: dict[str, int] = {}
        for column in given_columns(self):
            given = getattr(self, column.name)
            if column.default is not None and isinstance(given, np.ndarray) and not given.size:
                given = np.full(sizes[column.table], column.default)
            object.__setattr__(self, column.name, column.checked(given, sizes, _OWNER))
        _require((self.vm_min_pu <= self.vm_max_pu).all(), "a bus has Vmin > Vmax")
        _require(np.less_equal(*self.outage_band_pu).all(), "a bus has Vmin > Vmax after a contingency")
        _require((self.gen_min_mvar <= self.gen_max_mvar).all(), "a generator has Qmin > Qmax")
        _require((self.converter_min_mvar <= self.converter_max_mvar).all(), "a converter has Qmin > Qmax")
        _require(((self.reactance_pu != 0) | (self.resistance_pu != 0)).all(), "a branch has no impedance")

    def __repr__(self) -> str:
        return f"<AcData of {len(self.load_mvar)} buses on {self.base_mva:g} MVA>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AcData) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.base_mva, *self.sizes.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return AcData, tuple(getattr(self, item.name) for item in dataclasses.fields(self))

    @property
    def sizes(self) -> dict[str, int]:
        """The number of rows of each table."""
        return {column.table: len(getattr(self, column.name)) for column in given_columns(self)}

    @property
    def has_current_limit(self) -> Bools:
        """Which branches have a limit on the current at either end."""
        limited = np.zeros(len(self.reactance_pu), dtype=bool)
        for factors in (self.from_current_factor, self.to_current_factor):
            if factors is not None:
                limited |= np.isfinite(factors).any(axis=1)
        return limited

    @property
    def outage_band_pu(self) -> tuple[Floats, Floats]:
        """Each bus's lowest and highest voltage after a contingency."""
        min_pu = self.vm_min_pu if self.outage_vm_min_pu is None else self.outage_vm_min_pu
        max_pu = self.vm_max_pu if self.outage_vm_max_pu is None else self.outage_vm_max_pu
        return min_pu, max_pu

    def converter_losses_mw(self, injected_mw: Floats, injected_mvar: Floats, vm_pu: Floats) -> Floats:
        """Each converter's losses, `LossA + LossB × I + LossC × I² + loss_share × |P|`, with the current I in kA.

        Args:
            injected_mw: The active power that each converter injects into the AC grid.
            injected_mvar: Its reactive power.
            vm_pu: The voltage at its AC terminal.

        Returns:
            The losses in MW.
        """
        current_ka = np.hypot(injected_mw, injected_mvar) / (math.sqrt(3) * self.converter_kv * vm_pu)
        loss_c_ohm = np.where(injected_mw < 0, self.loss_c_rectifier_ohm, self.loss_c_inverter_ohm)
        by_current_mw = self.loss_b_kv * current_ka + loss_c_ohm * current_ka**2
        return np.asarray(self.loss_a_mw + by_current_mw + self.loss_share * np.abs(injected_mw))

    def replace(self, **changes: Any) -> "AcData":
        """A copy with the fields in `changes` replaced."""
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON, with None for an infinite limit. Fields that are None are left out."""
        arrays = {column.name: column.to_plain(getattr(self, column.name)) for column in given_columns(self)}
        return {"base_mva": self.base_mva, "dc_poles": self.dc_poles, **arrays}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "AcData":
        """The inverse of `to_dict`. It raises `InputError` for data that `to_dict` cannot have written."""
        _require(isinstance(data, Mapping), "it is not a table of named arrays")
        stored = stored_columns(AcData, data)
        arrays: dict[str, Any] = {column.name: column.from_plain(data, _OWNER) for column in stored}
        scalars: dict[str, Any] = {name: data.get(name) for name in ("base_mva", "dc_poles")}
        return cls(**scalars, **arrays)


def _require(holds: bool | np.bool_, problem: str) -> None:
    if not holds:
        raise InputError(f"{_OWNER}: {problem}.")
