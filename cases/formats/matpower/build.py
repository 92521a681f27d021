"""What MATPOWER's tables mean: from a case's tables to a `Grid`. Every source is read through here."""

from dataclasses import replace
from typing import Any

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS, AcData
from softsplit.cases.columns import columns_of
from softsplit.cases.formats.costs import Segments, cost_segments
from softsplit.cases.formats.matpower import ac_columns, capability, omissions
from softsplit.cases.formats.matpower.hvdc import DC_TABLES, DcSide, read_dc_side
from softsplit.cases.formats.matpower.ratings import Ratings
from softsplit.cases.formats.phase_taps import notes_on_taps, tap_fields
from softsplit.cases.formats.tables import GIVE_COSTS, Buses, CaseTables, Table, listed, note_on
from softsplit.cases.grid import NO_AC_DATA, Bools, Floats, Grid
from softsplit.common.errors import InputError

STANDARD_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
#: The susceptance of a branch without reactance, in MW per radian: 1e-6 p.u. on 100 MVA. That is about a
#: thousandth of a short line's reactance, while rounding in the angles still moves its flow by under 1e-7 MW.
TIE_SUSCEPTANCE_MW = 1e8
_ZERO_REACTANCE_PU = 1e-12
# An infinite limit becomes this many times the sum of all loads and finite limits.
_ASSUMED_LIMIT_FACTOR = 10
_POWER_LIMITS = ("gen_min_mw", "gen_max_mw", "converter_min_mw", "converter_max_mw")
_DEMANDS = ("load_mw", "shunt_mw", "dc_load_mw")


class _AcSide:
    """The three AC tables, which of their rows are in service, and each element's rows in the bus table."""

    def __init__(self, case: CaseTables) -> None:
        if "bus" not in case.tables and any(table in case.tables for table in DC_TABLES):
            case.require("bus", "This is the DC file of a MatACDC pair: give both, as 'ac.m+dc.m'.")
        self.bus, self.gen, self.branch = (case.require(name).named(order) for name, order in STANDARD_COLUMNS.items())
        self.buses = Buses(self.bus, "bus_i", "bus")
        self.live = _live_buses(self.bus)
        self.gen_bus = self.buses.rows(self.gen, "bus", "generator")
        self.gen_on = (self.gen.column("status") > 0) & self.live[self.gen_bus]
        self.from_bus = self.buses.rows(self.branch, "fbus", "branch")
        self.to_bus = self.buses.rows(self.branch, "tbus", "branch")
        self.branch_on = self.branch.in_service() & self.live[self.from_bus] & self.live[self.to_bus]
        self.branch.refuse(
            self.branch_on & (self.from_bus == self.to_bus),
            lambda row: f"branch {row + 1} starts and ends at bus {self.buses.ids[self.to_bus[row]]}. Correct one end.",
        )


def build_grid(case: CaseTables, name: str, *, with_costs: bool = True) -> Grid:
    """The in-service part of a case, with a note for everything that is ignored or approximated.

    Without `with_costs`, the case's costs are not read and every generator is free of charge.
    """
    side = _AcSide(case)
    dc = read_dc_side(case, side.buses, side.live)
    position = np.cumsum(side.live) - 1
    gen_min_mw, gen_max_mw = side.gen.limits("Pmin", "Pmax", side.gen_on, "generator")
    reactance_pu, ties = _reactances(side.branch, side.branch_on, case.base_mva())
    ratings = Ratings(case, side.branch, side.branch_on)
    fields: dict[str, Any] = {
        "bus_id": side.buses.ids[side.live],
        "load_mw": side.bus.column("Pd", side.live)[side.live],
        "shunt_mw": side.bus.column("Gs", side.live)[side.live],
        "gen_id": np.flatnonzero(side.gen_on) + 1,
        "gen_bus": position[side.gen_bus[side.gen_on]],
        "gen_min_mw": gen_min_mw[side.gen_on],
        "gen_max_mw": gen_max_mw[side.gen_on],
        "branch_id": np.flatnonzero(side.branch_on) + 1,
        "branch_from": position[side.from_bus[side.branch_on]],
        "branch_to": position[side.to_bus[side.branch_on]],
        **_branch_parameters(side.branch, side.branch_on, reactance_pu, case.base_mva()),
        **ratings.grid_fields(),
        **dc.arrays,
        "converter_bus": position[dc.arrays["converter_bus"]],
    }
    fields |= _extras_in_service(case, side.live, fields)

    notes = [f"Table {label} is not modelled and is ignored." for label in case.ignored.values()]
    notes += _replace_infinite_limits(fields)
    costs = _costs(case, side.gen, fields) if with_costs else Segments.free(len(fields["gen_id"]))
    notes += costs.notes + dc.notes + _network_notes(side, dc, ties) + case.notes
    if shifters := case.extras.get("phase_taps"):
        fields |= tap_fields(shifters, fields["branch_id"])
        notes += notes_on_taps(shifters, fields["branch_id"], case.extras.get("branch_name") or side.branch.row_names)
    try:
        fields["ac"] = _ac_data(_with_own_curves(case, fields), side, dc, reactance_pu, ratings)
    except InputError as error:  # the DC studies need none of it
        notes.append(f"{NO_AC_DATA} {error}")
    grid = Grid(name, **fields, **costs.grid_fields())
    return grid.replace(notes=(*notes, *omissions.notes_on(case, grid, with_costs=with_costs)))


def _live_buses(bus: Table) -> Bools:
    kind = bus.integers("type")
    bus.refuse(
        (kind < 0) | (kind > ISOLATED_BUS),
        lambda row: f"the bus type is {kind[row]}. Give 1, 2 or 3, or 4 for an isolated bus.",
    )
    if (kind == ISOLATED_BUS).all():
        raise bus.error(f"{bus.label} has no bus in service. Add buses of type 1, 2 or 3.")
    return kind != ISOLATED_BUS


def _tap_ratios(branch: Table, on: Bools) -> Floats:
    tap = branch.column("ratio", on)
    branch.refuse(tap < 0, lambda row: f"branch {row + 1} has a negative tap ratio. Give 0 for none.")
    return np.where(tap == 0, 1.0, tap)


def _reactances(branch: Table, on: Bools, base_mva: float) -> tuple[Floats, Bools]:
    """Each row's series reactance in p.u., and which rows are ties: in service without one."""
    reactance_pu = branch.column("x", on)
    tap = _tap_ratios(branch, on)
    ties = on & (np.abs(reactance_pu * tap) < _ZERO_REACTANCE_PU)
    return np.where(ties, base_mva / TIE_SUSCEPTANCE_MW / tap, reactance_pu), ties


def _branch_parameters(branch: Table, on: Bools, reactance_pu: Floats, base_mva: float) -> dict[str, Any]:
    return {
        "susceptance_mw": base_mva / (reactance_pu * _tap_ratios(branch, on))[on],
        "shift_rad": np.radians(branch.column("angle", on)[on]),
    }


def _extras_in_service(case: CaseTables, live: Bools, fields: dict[str, Any]) -> dict[str, Any]:
    """The names, coordinates and sections of the elements that are in the grid."""
    rows = {table: fields[f"{table}_id"] - 1 for table in ("gen", "branch", "converter", "dc_branch")}
    rows |= {"bus": live, "dc_bus": slice(None)}
    given = [column for column in columns_of(Grid) if column.name in case.extras]
    return {column.name: np.asarray(case.extras[column.name], column.dtype)[rows[column.table]] for column in given}


def _with_own_curves(case: CaseTables, fields: dict[str, Any]) -> CaseTables:
    """The case with the capability curves of its generator table among its extras."""
    rows = fields["gen_id"] - 1
    curves = capability.read_curves(case.require("gen"), rows, fields["gen_min_mw"], fields["gen_max_mw"])
    return replace(case, extras=case.extras | {"gen_curve": curves}) if any(map(len, curves)) else case


def _ac_data(case: CaseTables, side: _AcSide, dc: DcSide, reactance_pu: Floats, ratings: Ratings) -> AcData | None:
    """None if the case is written for DC studies, and an `InputError` if its AC data are faulty."""
    needed = ((side.bus, "Qd"), (side.bus, "Bs"), (side.gen, "Pg"), (side.branch, "r"), (side.branch, "b"))
    if case.optional("dc_only").values.any() or not all(table.has(column) for table, column in needed):
        return None
    ac = AcData(
        base_mva=case.base_mva(),
        dc_poles=dc.poles,
        reactance_pu=reactance_pu[side.branch_on],
        **ac_columns.bus_columns(side.bus, side.live),
        **ac_columns.generator_columns(side.gen, side.gen_on),
        **ac_columns.branch_columns(side.branch, side.branch_on),
        **ac_columns.end_shunt_columns(case.optional("branch_shunt"), side.branch_on),
        **ratings.ac_fields(),
        **dc.ac,
    )
    if outage_band := ac_columns.outage_band_columns(case, side.live, ac):
        ac = ac.replace(**outage_band)
    ac = ac_columns.with_reactive_control(ac, case, "gen", np.flatnonzero(side.gen_on))
    return ac_columns.with_reactive_control(ac, case, "converter", dc.arrays["converter_id"] - 1)


def _network_notes(side: _AcSide, dc: DcSide, ties: Bools) -> list[str]:
    notes = []
    n_stranded = dc.stranded
    n_stranded += ((side.gen.column("status") > 0) & ~side.gen_on).sum()
    n_stranded += (side.branch.in_service() & ~side.branch_on).sum()
    if n_stranded or side.bus.nonzero("Pd", "Gs")[~side.live].any():
        notes.append(
            f"Isolated buses (type 4) are left out with their loads and {n_stranded} element(s) in service "
            f"({listed('bus', side.buses.ids[~side.live])})."
        )
    untyped = side.buses.ids[side.bus.integers("type") == 0]
    notes += note_on("bus", untyped, "Bus type 0 is read as 1, a load bus in service")
    notes += note_on("branch", np.flatnonzero(ties) + 1, "Branches without reactance are ties, of 1e-6 p.u. on 100 MVA")
    lossy = ["AC branches"] if side.branch.nonzero("r")[side.branch_on].any() else []
    if lossy := lossy + dc.lossy:
        notes.append(f"Losses are ignored ({', '.join(lossy)}).")
    return notes


def _replace_infinite_limits(fields: dict[str, Any]) -> list[str]:
    """Put a bound far above any use in the place of Inf, because the big-M constants need finite ones."""
    if all(np.isfinite(fields[name]).all() for name in _POWER_LIMITS):
        return []
    powers_mw = np.concatenate([fields[name] for name in (*_POWER_LIMITS, *_DEMANDS)])
    total_mw = np.abs(powers_mw[np.isfinite(powers_mw)]).sum()
    bound_mw = float(np.ceil(_ASSUMED_LIMIT_FACTOR * max(total_mw, 1.0)))
    for name in _POWER_LIMITS:
        fields[name] = np.clip(fields[name], -bound_mw, bound_mw)
    fields["assumed_limit_mw"] = bound_mw
    return [f"Infinite generator and converter limits are replaced by ±{bound_mw:.0f} MW."]


def _costs(case: CaseTables, gen: Table, fields: dict[str, Any]) -> Segments:
    table = case.optional("gencost")
    if len(gen) and not len(table):
        prefix = gen.label[: gen.label.rfind(".") + 1]
        remedy = (
            f"Generator costs are needed. {GIVE_COSTS} Or add `{prefix}gencost = [2 0 0 2 <$/MW> 0; …];` with one "
            f"row for each of the {len(gen)} generators, beside {gen.label} and above any `return`."
        )
        raise case.require("gencost", remedy).error(f"{table.label} is empty. {remedy}")
    if len(table) not in (len(gen), 2 * len(gen)):
        raise table.error(
            f"{table.label} has {len(table)} rows for {len(gen)} generators. "
            f"Give one row for each row of {gen.label}, in service or not."
        )
    demand_mw = float(sum(np.abs(fields[name]).sum() for name in _DEMANDS))
    return cost_segments(table, fields["gen_id"] - 1, fields["gen_min_mw"], fields["gen_max_mw"], demand_mw)
