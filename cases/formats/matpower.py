"""What MATPOWER's tables mean: from a case's tables to a `Grid`."""

from typing import Any

import numpy as np

from softsplit.cases.ac_data import AcData
from softsplit.cases.formats import ac_columns
from softsplit.cases.formats.costs import Segments, cost_segments
from softsplit.cases.formats.hvdc import DC_TABLES, read_dc_side
from softsplit.cases.formats.tables import Buses, CaseTables, Table, listed
from softsplit.cases.grid import NO_AC_DATA, Bools, Grid
from softsplit.common.errors import InputError

STANDARD_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_ISOLATED = 4
_MIN_REACTANCE = 1e-12  # p.u.
_POWER_LIMITS = ("gen_min_mw", "gen_max_mw", "converter_min_mw", "converter_max_mw")


def build_grid(case: CaseTables, name: str) -> Grid:
    """The in-service part of a case, with a note for everything that is ignored or approximated."""
    if "bus" not in case.tables and any(table in case.tables for table in DC_TABLES):
        case.require("bus", "This is the DC file of a MatACDC pair: give both, as 'ac.m+dc.m'.")
    bus, gen, branch = (case.require(table).named(columns) for table, columns in STANDARD_COLUMNS.items())
    buses = Buses(bus, "bus_i", "bus")
    live = _live_buses(bus)
    position = np.cumsum(live) - 1

    gen_bus = buses.rows(gen, "bus", "generator")
    gen_in_service = gen.column("status") > 0
    gen_on = gen_in_service & live[gen_bus]
    gen_min, gen_max = gen.limits("Pmin", "Pmax", gen_on, "generator")

    start, end = (buses.rows(branch, column, "branch") for column in ("fbus", "tbus"))
    branch_in_service = branch.in_service()
    branch_on = branch_in_service & live[start] & live[end]
    branch.refuse(
        branch_on & (start == end),
        lambda row: f"branch {row + 1} starts and ends at bus {buses.ids[end[row]]}. Correct one end.",
    )

    dc = read_dc_side(case, buses, live)
    arrays: dict[str, Any] = {
        "bus_id": buses.ids[live],
        "load_mw": bus.column("Pd", live)[live],
        "shunt_mw": bus.column("Gs", live)[live],
        "gen_id": np.flatnonzero(gen_on) + 1,
        "gen_bus": position[gen_bus[gen_on]],
        "gen_min_mw": gen_min[gen_on],
        "gen_max_mw": gen_max[gen_on],
        "branch_id": np.flatnonzero(branch_on) + 1,
        "branch_from": position[start[branch_on]],
        "branch_to": position[end[branch_on]],
        **_branch_parameters(branch, branch_on, case.base_mva()),
        **dc.arrays,
        "converter_bus": position[dc.arrays["converter_bus"]],
    }
    notes = [f"Table {label} is not modelled and is ignored." for label in case.ignored.values()]
    notes += _replace_infinite_limits(arrays)
    costs = _costs(case, gen, arrays)
    notes += costs.notes + dc.notes

    stranded = (gen_in_service & ~gen_on).sum() + (branch_in_service & ~branch_on).sum() + dc.stranded
    if stranded or bus.nonzero("Pd", "Gs")[~live].any():
        notes.append(
            f"Isolated buses (type 4) are left out with their loads and {stranded} element(s) in service "
            f"({listed('bus', buses.ids[~live])})."
        )
    if lossy := ["AC branches"] * bool(branch.nonzero("r")[branch_on].any()) + dc.lossy:
        notes.append(f"Losses are ignored ({', '.join(lossy)}).")
    if n_limited := _has_angle_limit(branch)[branch_on].sum():
        notes.append(f"The angle limits of {n_limited} branch(es) are ignored.")
    try:
        arrays["ac"] = AcData(
            base_mva=case.base_mva(),
            dc_poles=1 if case.optional("dcpol").values.tolist() == [[1]] else 2,
            **ac_columns.bus_columns(bus, live),
            **ac_columns.generator_columns(gen, gen_on),
            **ac_columns.branch_columns(branch, branch_on),
            **ac_columns.end_shunt_columns(case.optional("branch_shunt"), branch_on),
            **dc.ac,
        )
    except InputError as error:  # the DC studies need none of it
        notes.append(f"{NO_AC_DATA} {error}")
    if case.optional("dc_only").values.any():
        arrays["ac"] = None
    return Grid(
        name,
        segment_gen=costs.gen,
        segment_slope=costs.slope,
        segment_intercept=costs.intercept,
        cost_error=costs.error,
        notes=tuple(notes),
        **arrays,
    )


def _live_buses(bus: Table) -> Bools:
    kind = bus.integers("type")
    bus.refuse(
        (kind < 1) | (kind > _ISOLATED),
        lambda row: f"the bus type is {kind[row]}. Give 1, 2 or 3, or 4 for an isolated bus.",
    )
    if (kind == _ISOLATED).all():
        raise bus.error(f"{bus.label} has no bus in service. Add buses of type 1, 2 or 3.")
    return kind != _ISOLATED


def _branch_parameters(branch: Table, on: Bools, base_mva: float) -> dict[str, Any]:
    tap = branch.column("ratio", on)
    branch.refuse(tap < 0, lambda row: f"branch {row + 1} has a negative tap ratio. Give 0 for none.")
    reactance = branch.column("x", on) * np.where(tap == 0, 1.0, tap)
    branch.refuse(
        on & (np.abs(reactance) < _MIN_REACTANCE),
        lambda row: (
            f"branch {row + 1} has zero reactance, so its flow is undefined. "
            "Give it a small reactance, such as 0.0001, or merge its two buses."
        ),
    )
    rating = branch.rating(on)[on]
    return {
        "susceptance_mw": base_mva / reactance[on],
        "shift_rad": np.radians(branch.column("angle", on)[on]),
        "rating_mw": np.where(rating == 0, np.inf, rating),
        "rating_b_mw": np.maximum(branch.column_or("rateB", 0, infinite=True), 0)[on],
        "rating_c_mw": np.maximum(branch.column_or("rateC", 0, infinite=True), 0)[on],
    }


def _has_angle_limit(branch: Table) -> Bools:
    """In MATPOWER a limit of 0, or at or beyond ±360°, is no limit."""
    columns = [index for index, name in enumerate(branch.header) if name in ("angmin", "angmax")]
    size = np.abs(branch.values[:, columns])
    return np.asarray(((size > 0) & (size < 360)).any(axis=1))


def _replace_infinite_limits(arrays: dict[str, Any]) -> list[str]:
    """Put a bound far above any use in the place of Inf, because the big-M constants need finite ones."""
    if all(np.isfinite(arrays[name]).all() for name in _POWER_LIMITS):
        return []
    powers = np.concatenate([arrays[name] for name in (*_POWER_LIMITS, "load_mw", "shunt_mw", "dc_load_mw")])
    bound = float(np.ceil(10 * max(np.abs(powers[np.isfinite(powers)]).sum(), 1.0)))
    for name in _POWER_LIMITS:
        arrays[name] = np.clip(arrays[name], -bound, bound)
    arrays["assumed_limit_mw"] = bound
    return [f"Infinite generator and converter limits are replaced by ±{bound:.0f} MW."]


def _costs(case: CaseTables, gen: Table, arrays: dict[str, Any]) -> Segments:
    table = case.optional("gencost")
    if len(gen):
        prefix = gen.label[: gen.label.rfind(".") + 1]
        table = case.require(
            "gencost",
            f"Generator costs are needed: add `{prefix}gencost = [2 0 0 2 <$/MW> 0; …];` with one row for "
            f"each of the {len(gen)} generators, beside {gen.label} and above any `return`.",
        )
    if len(table) not in (len(gen), 2 * len(gen)):
        raise table.error(
            f"{table.label} has {len(table)} rows for {len(gen)} generators. "
            f"Give one row for each row of {gen.label}, in service or not."
        )
    demand_mw = float(sum(np.abs(arrays[name]).sum() for name in ("load_mw", "shunt_mw", "dc_load_mw")))
    costs = cost_segments(table, arrays["gen_id"] - 1, arrays["gen_min_mw"], arrays["gen_max_mw"], demand_mw)
    if len(table) > len(gen):
        costs.notes.append(f"The second half of {table.label}, the cost of reactive power, is ignored.")
    return costs
