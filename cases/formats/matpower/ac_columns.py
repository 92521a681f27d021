"""The columns of MATPOWER's and MatACDC's tables that only an AC power flow needs."""

from typing import Any

import numpy as np

from softsplit.cases import curves
from softsplit.cases.ac_data import DEFAULT_KV, DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, PQ_BUS, AcData
from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.formats.tables import CaseTables, Table

#: The columns of `branch_shunt`, our own table for what MATPOWER's branch table cannot hold.
END_SHUNTS = ("from_g_pu", "from_b_pu", "to_g_pu", "to_b_pu")


def bus_columns(bus: Table, on: Bools) -> dict[str, Any]:
    """The `AcData` arrays of the buses that are `on`."""
    vm_max = bus.column_or("Vmax", 0)
    has_band = vm_max > 0
    vm_min = np.where(has_band, np.maximum(bus.column_or("Vmin", 0), 0), DEFAULT_VM_MIN_PU)
    vm_max = np.where(has_band, vm_max, DEFAULT_VM_MAX_PU)
    bus.refuse(on & (vm_min > vm_max), lambda _: "Vmin is above Vmax. Lower Vmin or raise Vmax.")
    return {
        "load_mvar": bus.column("Qd", on)[on],
        "shunt_mvar": bus.column("Bs", on)[on],
        "bus_type": np.maximum(bus.integers("type"), PQ_BUS)[on],
        "bus_kv": _positive_or(bus, "baseKV", 0)[on],
        "vm_pu": _positive_or(bus, "Vm", 1)[on],
        "va_rad": np.radians(bus.column_or("Va", 0))[on],
        "vm_min_pu": vm_min[on],
        "vm_max_pu": vm_max[on],
    }


def outage_band_columns(case: CaseTables, on: Bools, ac: AcData) -> dict[str, Any]:
    """The voltage band after a contingency, for the buses that are `on`, as far as it is not the normal one."""
    columns = {}
    for name, normal_pu in (("outage_vm_min_pu", ac.vm_min_pu), ("outage_vm_max_pu", ac.vm_max_pu)):
        given_pu = np.asarray(case.extras.get(name, np.zeros(len(on))), dtype=np.float64)[on]
        band_pu = np.where(given_pu > 0, given_pu, normal_pu)
        if (band_pu != normal_pu).any():
            columns[name] = band_pu
    return columns


def generator_columns(gen: Table, on: Bools) -> dict[str, Any]:
    """The `AcData` arrays of the generators that are `on`."""
    min_mvar = gen.column_or("Qmin", -np.inf, infinite=True)
    max_mvar = gen.column_or("Qmax", np.inf, infinite=True)
    gen.refuse(on & (min_mvar > max_mvar), lambda _: "Qmin is above Qmax. Lower Qmin or raise Qmax.")
    return {
        "gen_mw": gen.column("Pg", on)[on],
        "gen_mvar": gen.column_or("Qg", 0)[on],
        "gen_min_mvar": min_mvar[on],
        "gen_max_mvar": max_mvar[on],
        "gen_vm_pu": _positive_or(gen, "Vg", 1)[on],
    }


def with_reactive_control(ac: AcData, case: CaseTables, kind: str, rows: Ints) -> AcData:
    """The AC data with the curves and fixed Q of `case.extras`, for the "gen" or "converter" in these `rows`."""
    given_curves = case.extras.get(f"{kind}_curve")
    holds_q = case.extras.get(f"{kind}_holds_q")
    if given_curves is None and holds_q is None:
        return ac
    table = case.optional("gen" if kind == "gen" else "convdc")
    min_mvar = getattr(ac, f"{kind}_min_mvar").copy()
    max_mvar = getattr(ac, f"{kind}_max_mvar").copy()
    kept: list[Any] = [()] * len(rows)
    for unit, row in enumerate(rows.tolist()):
        if holds_q is not None and holds_q[row]:
            min_mvar[unit] = max_mvar[unit] = getattr(ac, f"{kind}_mvar")[unit]
        elif given_curves is not None and len(given_curves[row]):
            kept[unit] = points = _checked_curve(table, row, given_curves[row])
            min_mvar[unit] = points[:, curves.MIN_MVAR].min()
            max_mvar[unit] = points[:, curves.MAX_MVAR].max()
    changes = {f"{kind}_min_mvar": min_mvar, f"{kind}_max_mvar": max_mvar}
    return ac.replace(**changes, **{f"{kind}_curve": kept if any(map(len, kept)) else None})


def _checked_curve(table: Table, row: int, given: Any) -> Floats:
    points = np.array(given, dtype=np.float64).reshape(-1, 3)
    points = points[np.argsort(points[:, curves.MW], kind="stable")]
    fault = curves.fault_of(points)
    if not fault and (points[:, curves.MIN_MVAR] > points[:, curves.MAX_MVAR]).any():
        fault = "has a point with Qmin above Qmax"
    if fault:
        raise table.error(f"its capability curve {fault}. Correct the curve.", row)
    return points


def branch_columns(branch: Table, on: Bools) -> dict[str, Any]:
    """The `AcData` arrays of the branches that are `on`, but the reactance."""
    return {
        "resistance_pu": branch.column("r", on)[on],
        "charging_pu": branch.column("b", on)[on],
        "tap_ratio": _positive_or(branch, "ratio", 1)[on],
    }


def end_shunt_columns(shunts: Table, on: Bools) -> dict[str, Any]:
    """The further shunts at the ends of the branches that are `on`, if the case has any."""
    if not len(shunts):
        return {}
    if len(shunts) != len(on):
        raise shunts.error(f"{shunts.label} has {len(shunts)} rows for {len(on)} branches. Give one for each.")
    shunts = shunts.named(" ".join(END_SHUNTS))
    return {name: shunts.column(name, on)[on] for name in END_SHUNTS}


def converter_columns(converter: Table, on: Bools, rating_mva: Floats) -> dict[str, Any]:
    """The `AcData` arrays of the converters that are `on`. One without Q limits keeps within `rating_mva`."""
    return {
        "converter_mw": converter.column_or("P_g", 0)[on],
        "converter_mvar": converter.column_or("Q_g", 0)[on],
        # Like Pacmin and Pacmax, these bound what the converter draws.
        "converter_min_mvar": -converter.column_or("Qacmax", rating_mva, infinite=True)[on],
        "converter_max_mvar": -converter.column_or("Qacmin", -rating_mva, infinite=True)[on],
        "converter_vm_pu": _positive_or(converter, "Vtar", 1)[on],
        "converter_kv": _positive_or(converter, "basekVac", DEFAULT_KV)[on],
        "loss_a_mw": converter.column_or("LossA", 0)[on],
        "loss_b_kv": converter.column_or("LossB", 0)[on],
        "loss_c_rectifier_ohm": converter.column_or("LossCrec", 0)[on],
        "loss_c_inverter_ohm": converter.column_or("LossCinv", 0)[on],
        "loss_share": converter.column_or("LossShare", 0)[on],  # our own column
    }


def dc_bus_columns(bus: Table) -> dict[str, Any]:
    """The `AcData` arrays of the DC buses."""
    return {"dc_bus_kv": _positive_or(bus, "basekVdc", DEFAULT_KV)}


def dcline_columns(dcline: Table, on: Bools) -> dict[str, Any]:
    """The `AcData` arrays of the two converters and two DC buses of each of MATPOWER's DC lines."""

    def both_ends(at_start: Floats, at_end: Floats) -> Floats:
        return np.column_stack([at_start, at_end])[on].ravel()

    def limits(name: str, default: float) -> Floats:
        at_start = dcline.column_or(f"{name}F", default, infinite=True)
        return both_ends(at_start, dcline.column_or(f"{name}T", default, infinite=True))

    none = np.zeros(len(dcline))
    n_ends = 2 * int(on.sum())
    return {
        "converter_mw": both_ends(-dcline.column_or("Pf", 0), dcline.column_or("Pt", 0)),
        "converter_mvar": both_ends(dcline.column_or("Qf", 0), dcline.column_or("Qt", 0)),
        "converter_min_mvar": limits("Qmin", -np.inf),
        "converter_max_mvar": limits("Qmax", np.inf),
        "converter_vm_pu": both_ends(_positive_or(dcline, "Vf", 1), _positive_or(dcline, "Vt", 1)),
        "converter_kv": np.full(n_ends, DEFAULT_KV),
        "loss_a_mw": both_ends(dcline.column_or("loss0", 0), none),
        "loss_share": both_ends(dcline.column_or("loss1", 0), none),
        "loss_b_kv": np.zeros(n_ends),
        "loss_c_rectifier_ohm": np.zeros(n_ends),
        "loss_c_inverter_ohm": np.zeros(n_ends),
        "dc_bus_kv": np.full(n_ends, DEFAULT_KV),
    }


def _positive_or(table: Table, name: str, default: float) -> Floats:
    """A column in which 0 means that the value is not given."""
    values = table.column_or(name, default)
    return np.where(values > 0, values, default)
