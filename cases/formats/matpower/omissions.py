"""The notes on what a MATPOWER case holds and the model leaves out, by the classes of its fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from softsplit.cases import curves
from softsplit.cases.ac_data import PQ_BUS, REFERENCE_BUS
from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.formats import fields as classes
from softsplit.cases.formats.costs import PIECEWISE
from softsplit.cases.formats.fields import NotModelled, left_out
from softsplit.cases.formats.matpower import fields, hvdc
from softsplit.cases.formats.tables import CaseTables, Table, listed, note_on
from softsplit.cases.grid import Grid

# Version 1 has its results where version 2 has capability curves and angle limits. These widths give it away.
_VERSION_1_OPF_GEN_WIDTH = 14
_VERSION_1_POWER_FLOW_BRANCH_WIDTH = 15

_DROOP_CONTROL = 3  # type_dc
_DROOP_COLUMNS = ("droop", "Pdcset", "Vdcset", "dVdcset")
_STATION_PARTS = {"transformer": ("rtf", "xtf", "tm"), "filter": ("bf",), "reactor": ("rc", "xc")}
_COST_HEAD = ("model", "startup", "shutdown", "ncost")
_ROUNDING = 1e-9

_Columns = dict[str, Floats]


def note_other_fields(case: CaseTables, found: Mapping[str, tuple[str, Any]]) -> None:
    """Enter the notes on the fields beside the modelled tables.

    Args:
        case: Gets the notes.
        found: For each field that is not empty, by its name: what the source calls it, and its value if known.
    """
    labels_by_effect: dict[str, list[str]] = {}
    for name, (label, value) in found.items():
        use = fields.CASE.class_of(name)
        is_matrix = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf"
        if isinstance(use, NotModelled):
            rows = f" ({listed('row', np.arange(len(value)) + 1)})" if is_matrix and value.shape[1] > 1 else ""
            labels_by_effect.setdefault(use.would, []).append(label + rows)
        elif use is None and not (is_matrix and not value.any()):
            case.ignore(name, label)
    case.notes += [
        f"Not modelled: {', '.join(labels)}, which would {would}." for would, labels in labels_by_effect.items()
    ]


def notes_on(case: CaseTables, grid: Grid, *, with_costs: bool = True) -> list[str]:
    """The notes on the columns of the elements that are in `grid`, which was built from `case`."""
    if case.require("bus").row_names:  # made from another library's network, whose reader has its own classes
        return []
    layouts = fields.LAYOUTS | (fields.VERSION_1_LAYOUTS if _has_results_of_version_1(case) else {})
    tables = {name: case.optional(name) for name in (*layouts, *hvdc.DC_TABLES)}
    tables["busdc"], tables["convdc"] = hvdc.name_columns(tables["busdc"], tables["convdc"])
    layouts["branchdc"] = f"{hvdc.STANDARD_COLUMNS['branchdc']} Pfdc Ptdc"  # with MatACDC's results

    def columns(table: classes.Table) -> _Columns:
        return _by_name(tables[table.name], layouts.get(table.name, ""), table)

    bus, gen, converter, dc_bus = map(columns, (fields.BUS, fields.GEN, fields.CONVERTER, fields.DC_BUS))
    bus = _rows_of(bus, np.flatnonzero(np.isin(bus["bus_i"], grid.bus_id)))
    converter_ids = grid.converter_id[grid.converter_id <= len(tables["convdc"])]
    dc_branch_ids = grid.dc_branch_id[grid.dc_branch_id <= len(tables["branchdc"])]
    dcline_ids = grid.dc_branch_id[len(dc_branch_ids) :] - len(tables["branchdc"])

    notes = left_out(fields.BUS, grid.bus_id.tolist(), bus, "bus")
    notes += left_out(fields.FURTHER_REFERENCES, _further_references(bus, grid), {}, "bus")
    notes += _on_rows(fields.GEN, gen, grid.gen_id, "generator")
    notes += left_out(fields.POWER_FACTOR, _loads_with_power_factor(grid), {}, "generator")
    notes += left_out(fields.CLOSED_CURVE, _with_closed_curve(grid), {}, "generator")
    notes += _pq_bus_notes(grid)
    notes += _on_rows(fields.BRANCH, _with_plain_angle_limits(columns(fields.BRANCH)), grid.branch_id, "branch")
    notes += _on_rows(fields.DCLINE, columns(fields.DCLINE), dcline_ids, "DC line")
    notes += left_out(fields.DC_BUS, grid.dc_bus_id[: len(tables["busdc"])].tolist(), dc_bus, "DC bus")
    notes += _on_rows(fields.CONVERTER, _without_unused_parts(converter), converter_ids, "converter")
    notes += left_out(fields.CURRENT_LIMIT, _current_limited(case, converter, converter_ids), {}, "converter")
    notes += _on_rows(
        fields.DC_BRANCH, _without_repeated_ratings(columns(fields.DC_BRANCH)), dc_branch_ids, "DC branch"
    )
    return notes + (_cost_notes(case, grid.gen_id, dcline_ids) if with_costs else [])


def _has_results_of_version_1(case: CaseTables) -> bool:
    return (
        case.require("gen").width == _VERSION_1_OPF_GEN_WIDTH
        or case.require("branch").width == _VERSION_1_POWER_FLOW_BRANCH_WIDTH
    ) and not (case.require("gen").header or case.require("branch").header)


def _by_name(table: Table, layout: str, known: classes.Table) -> _Columns:
    """The columns, spelt as their classes spell them. Those past the `layout` go by their number."""
    header = table.named(layout).header if len(table) else ()
    spelling = {name.lower(): name for name in " ".join([known.read, known.no_effect, *known.not_modelled]).split()}
    names = [spelling.get(name, name) for name in header]
    names += [f"column {position + 1}" for position in range(len(header), table.width if len(table) else 0)]
    return dict(zip(names, table.values.T, strict=False))


def _rows_of(columns: _Columns, rows: Ints) -> _Columns:
    return {name: values[rows] for name, values in columns.items()}


def _on_rows(table: classes.Table, columns: _Columns, ids: Ints, kind: str) -> list[str]:
    """The notes on the elements with these ids, which are their rows from 1."""
    return left_out(table, ids.tolist(), _rows_of(columns, ids - 1), kind)


def _blanked(columns: _Columns, names: Sequence[str], rows: Bools) -> _Columns:
    """The columns, with no value under these names in the `rows` where it has no effect."""
    return columns | {name: np.where(rows, np.nan, columns[name]) for name in names if name in columns}


def _further_references(bus: _Columns, grid: Grid) -> list[int]:
    references = np.flatnonzero(bus["type"] == REFERENCE_BUS)
    first_of_island = np.unique(grid.island[references], return_index=True)[1]
    return list(grid.bus_id[np.delete(references, first_of_island)].tolist())


def _loads_with_power_factor(grid: Grid) -> list[int]:
    """MATPOWER takes a unit with Pmin < Pmax = 0 for a load, whose Q limit then sets its power factor."""
    if grid.ac is None:
        return []
    is_load = (grid.gen_min_mw < 0) & (grid.gen_max_mw == 0)
    return list(grid.gen_id[is_load & ((grid.ac.gen_min_mvar != 0) | (grid.ac.gen_max_mvar != 0))].tolist())


def _with_closed_curve(grid: Grid) -> list[int]:
    """The units whose capability curve ends before their Pmin or Pmax."""
    if grid.ac is None or grid.ac.gen_curve is None:
        return []
    power_mw = grid.ac.gen_curve[:, :, curves.MW]  # (n_gen, n_point), filled up with NaN
    starts_late = power_mw[:, 0] > grid.gen_min_mw
    ends_early = np.fmax.reduce(power_mw, axis=1) < grid.gen_max_mw
    return list(grid.gen_id[starts_late | ends_early].tolist())


def _pq_bus_notes(grid: Grid) -> list[str]:
    """MATPOWER's power flow and its OPF read a unit at a load bus differently."""
    if grid.ac is None:
        return []
    holds_voltage = (grid.ac.bus_type[grid.gen_bus] == PQ_BUS) & (grid.ac.gen_min_mvar < grid.ac.gen_max_mvar)
    remark = (
        "A unit at a PQ bus (type 1) holds its voltage here, with its Q free as in MATPOWER's OPF. "
        "To keep its Qg, as runpf does, set Qmin and Qmax to it"
    )
    return note_on("generator", grid.gen_id[holds_voltage], remark)


def _with_plain_angle_limits(branch: _Columns) -> _Columns:
    """In MATPOWER two zeros are no limit, and nor is one at or beyond ±360°."""
    limits = {name: branch[name] for name in ("angmin", "angmax") if name in branch}
    both_zero = np.all([values == 0 for values in limits.values()], axis=0)
    clipped = {
        name: values.clip(-fields.NO_ANGLE_LIMIT_DEG, fields.NO_ANGLE_LIMIT_DEG) for name, values in limits.items()
    }
    return _blanked(branch | clipped, list(limits), np.asarray(both_zero))


def _without_unused_parts(converter: _Columns) -> _Columns:
    """Files fill in the data of parts that they switch off, and a droop for converters that have none."""
    for flag, names in _STATION_PARTS.items():
        if flag in converter:
            converter = _blanked(converter, names, converter[flag] == 0)
    if "type_dc" in converter:
        converter = _blanked(converter, _DROOP_COLUMNS, converter["type_dc"] != _DROOP_CONTROL)
    return converter


def _current_limited(case: CaseTables, converter: _Columns, ids: Ints) -> list[int]:
    if not {"Imax", "Pacmin", "Pacmax"} <= converter.keys():
        return []
    limit_mva = converter["Imax"] * hvdc.converter_base_mva(case)
    rating_mw = np.maximum(-converter["Pacmin"], converter["Pacmax"])
    binds = (limit_mva > 0) & (limit_mva < rating_mw * (1 - _ROUNDING)) & np.isfinite(rating_mw)
    return list(ids[binds[ids - 1]].tolist())


def _without_repeated_ratings(dc_branch: _Columns) -> _Columns:
    """After an outage a DC branch keeps its rateA."""
    for name in {"rateB", "rateC"} & dc_branch.keys():
        dc_branch = _blanked(dc_branch, [name], dc_branch[name] == dc_branch["rateA"])
    return dc_branch


def _cost_notes(case: CaseTables, gen_ids: Ints, dcline_ids: Ints) -> list[str]:
    costs = case.optional("gencost").values
    reactive_costs = costs[len(case.require("gen")) :]
    notes = _on_rows(fields.GENCOST, dict(zip(_COST_HEAD, costs.T, strict=False)), gen_ids, "generator")
    notes += left_out(fields.REACTIVE_COSTS, _priced(reactive_costs, gen_ids), {}, "generator")
    return notes + left_out(fields.DCLINE_COSTS, _priced(case.optional("dclinecost").values, dcline_ids), {}, "DC line")


def _priced(costs: Floats, ids: Ints) -> list[int]:
    """The ids whose row in a table like gencost is not free of charge."""
    priced = []
    for number in ids[ids <= len(costs)].tolist():
        row = costs[number - 1]
        values = row[len(_COST_HEAD) :]
        if (values[1::2] if row[0] == PIECEWISE else values).any():  # points are pairs of MW and $
            priced.append(number)
    return priced
