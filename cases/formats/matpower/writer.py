"""Write a `Grid`, or a PYPOWER dict, as a MATPOWER case file with PowerModelsACDC's DC tables."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.ac_data import DEFAULT_KV, PQ_BUS, PV_BUS, REFERENCE_BUS, AcData
from softsplit.cases.curves import MAX_MVAR, MIN_MVAR, MW
from softsplit.cases.formats.costs import PIECEWISE, POLYNOMIAL
from softsplit.cases.formats.matpower import build, hvdc
from softsplit.cases.formats.matpower.ac_columns import END_SHUNTS
from softsplit.cases.formats.matpower.stand_ins import as_matpower_has_it
from softsplit.cases.formats.tables import MAX_ROWS, padded
from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common.errors import CaseWarning, InputError
from softsplit.common.storage import write_atomic

_COLUMNS = {
    **build.STANDARD_COLUMNS,
    "gencost": "model startup shutdown n coefficients or points",
    "branch_shunt": " ".join(END_SHUNTS),
    **hvdc.STANDARD_COLUMNS,
    "convdc": hvdc.STANDARD_COLUMNS["convdc"] + " LossShare",
}
_SCALARS = ("baseMVA", "dcpol", "dc_only")
_NAME_LISTS = ("bus_name", "gen_name", "branch_name")
# MATPOWER's own functions index the generator table up to its last column, the participation factor.
_GEN_WIDTH = 21
# A cost segment that is the highest over less than this is rounding, and would be written as a repeated point.
_SHORTEST_SEGMENT_MW = 1e-6
# The states of a plan have most columns in common, and are written one after the other. One has 47.
_CACHED_COLUMNS = 64


def write_matpower(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Write a `.m` file that `load_case` reads back as the same grid, up to rounding.

    Gaps in the element ids become rows that are out of service, so ids survive. A grid without AC data gets
    neutral values and the mark `mpc.dc_only`, so that nobody takes them for data. Names are written for other
    tools; read back, elements go by their bus numbers. Bus-bar sections and coordinates are not written.

    A `CaseWarning` and the head of the file name what the format cannot hold, and say what stands in for it: limits
    on current, limits of 0, three-winding transformers, the ranges and taps of phase shifters, a voltage band for
    outages, and capability curves other than a generator's two straight lines.

    Args:
        grid: The grid to write.
        path: The file, whose name must end in `.m`. It is replaced atomically.

    Examples:
        >>> from softsplit.cases import load_case, write_matpower
        >>> write_matpower(load_case("case5"), "five.m")
        >>> load_case("five.m").n_bus
        10
    """
    grid, notes = as_matpower_has_it(grid)
    ac = grid.ac or _neutral_ac_data(grid)
    case: dict[str, Any] = {
        "baseMVA": ac.base_mva,
        "bus": _bus_table(grid, ac),
        "gen": _gen_table(grid, ac),
        "branch": _branch_table(grid, ac),
        "gencost": _gencost(grid),
    }
    end_shunts = {name: getattr(ac, name) for name in END_SHUNTS}
    if any(values.any() for values in end_shunts.values()):
        case["branch_shunt"] = _table("branch_shunt", _rows(grid.branch_id), end_shunts)
    if grid.n_dc_bus:
        case |= _dc_tables(grid, ac)
    case |= _name_lists(grid)
    comment = "Written by softsplit."
    if grid.ac is None:
        case["dc_only"] = 1
        comment += " Only the data of a DC power flow are meaningful."
    write_tables(case, path, "\n".join([comment, *notes]))
    for note in notes:
        warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)


def write_tables(case: Mapping[str, Any], path: str | os.PathLike[str], comment: str = "") -> None:
    """Write the `case_text` of a PYPOWER dict atomically, to a file whose name ends in `.m`."""
    if Path(path).suffix.lower() != ".m":
        raise InputError(f"{path}: a MATPOWER case is written as text. Give a name that ends in .m.")
    write_atomic(path, case_text(case, Path(path).stem, comment))


def case_text(case: Mapping[str, Any], name: str, comment: str = "") -> str:
    """A PYPOWER dict as the text of a MATPOWER case, at full precision.

    Args:
        case: `baseMVA`, the tables, and optionally lists of text such as `bus_name`. Other keys are passed over.
        name: The name of the file without `.m`, from which the function's name is made.
        comment: Lines of text for the head of the file.

    Returns:
        The content of the file.
    """
    function = re.sub(r"\W", "_", name, flags=re.ASCII)
    if not function[:1].isalpha():
        function = f"case_{function}"
    lines = [f"function mpc = {function}", *(f"% {line}" for line in comment.splitlines()), "mpc.version = '2';"]
    lines += [f"mpc.{key} = {_number(float(case[key]))};" for key in _SCALARS if key in case]
    for key, header in _COLUMNS.items():
        if key in case:
            mark = "%column_names%" if key in hvdc.DC_TABLES else "%"
            columns = [_column_text(column.tobytes()) for column in np.asarray(case[key], float).T]
            rows = ("\t" + "\t".join(row) + ";" for row in zip(*columns, strict=True))
            lines += ["", f"{mark} {header}", f"mpc.{key} = [", *rows, "];"]
    for key in _NAME_LISTS:
        if key in case:
            lines += ["", f"mpc.{key} = {{", *(f"\t{_quoted(text)};" for text in case[key]), "};"]
    return "\n".join(lines) + "\n"


@lru_cache(maxsize=_CACHED_COLUMNS)
def _column_text(column: bytes) -> tuple[str, ...]:
    """The numbers of a column, which is given as bytes so that it can be looked up."""
    return tuple(map(_number, np.frombuffer(column).tolist()))


def _number(value: float) -> str:
    text = repr(value + 0.0)  # + 0.0: -0.0 is 0.0
    return text.removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _quoted(text: str) -> str:
    one_line = " ".join(str(text).splitlines())
    return "'" + one_line.replace("'", "''") + "'"


def _neutral_ac_data(grid: Grid) -> AcData:
    base_mva = 100.0
    return AcData(
        base_mva=base_mva,
        load_mvar=np.zeros(grid.n_bus),
        bus_kv=np.full(grid.n_bus, DEFAULT_KV),
        gen_mw=np.zeros(grid.n_gen),
        gen_min_mvar=np.zeros(grid.n_gen),
        gen_max_mvar=np.zeros(grid.n_gen),
        reactance_pu=base_mva / grid.susceptance_mw,
        converter_mw=np.zeros(grid.n_converter),
        converter_min_mvar=np.zeros(grid.n_converter),
        converter_max_mvar=np.zeros(grid.n_converter),
        dc_bus_kv=np.full(grid.n_dc_bus, DEFAULT_KV),
    )


def _bus_table(grid: Grid, ac: AcData) -> Floats:
    columns = {
        "bus_i": grid.bus_id,
        "type": _bus_types(grid),
        "Pd": grid.load_mw,
        "Qd": ac.load_mvar,
        "Gs": grid.shunt_mw,
        "Bs": ac.shunt_mvar,
        "area": 1,
        "Vm": ac.vm_pu,
        "Va": np.degrees(ac.va_rad),
        "baseKV": ac.bus_kv,
        "zone": 1,
        "Vmax": ac.vm_max_pu,
        "Vmin": ac.vm_min_pu,
    }
    return _table("bus", np.arange(grid.n_bus), columns)


def _bus_types(grid: Grid) -> Ints:
    """The source's types, or PQ and PV. An island without a reference bus gets one, at a generator if it has one."""
    if grid.ac is not None:
        types = grid.ac.bus_type.copy()
    else:
        types = np.full(grid.n_bus, PQ_BUS)
        types[grid.gen_bus] = PV_BUS
    highest_first = np.argsort(-types, kind="stable")
    first_of_island = np.unique(grid.island[highest_first], return_index=True)[1]
    types[highest_first[first_of_island]] = REFERENCE_BUS
    return types


def _gen_table(grid: Grid, ac: AcData) -> Floats:
    columns = {
        "bus": grid.bus_id[grid.gen_bus],
        "Pg": ac.gen_mw,
        "Qg": ac.gen_mvar,
        "Qmax": ac.gen_max_mvar,
        "Qmin": ac.gen_min_mvar,
        "Vg": ac.gen_vm_pu,
        "mBase": ac.base_mva,
        "Pmax": _as_in_source(grid, grid.gen_max_mw),
        "Pmin": _as_in_source(grid, grid.gen_min_mw),
    }
    table = _table("gen", _rows(grid.gen_id), columns)
    if ac.gen_curve is not None and ac.gen_curve.size:
        first, second = np.nan_to_num(ac.gen_curve).transpose(1, 2, 0)  # each (3, n_gen)
        of_units = [first[MW], second[MW], first[MIN_MVAR], first[MAX_MVAR], second[MIN_MVAR], second[MAX_MVAR]]
        curve_columns = np.zeros((len(table), len(of_units)))
        curve_columns[_rows(grid.gen_id)] = np.column_stack(of_units)
        table = np.hstack([table, curve_columns])
    return np.pad(table, ((0, 0), (0, _GEN_WIDTH - table.shape[1])))


def _as_in_source(grid: Grid, limit_mw: Floats) -> Floats:
    """Limits with Inf again where the reader made one up, so that it does not pass for data."""
    return np.where(grid.at_assumed_limit(limit_mw), np.copysign(np.inf, limit_mw), limit_mw)


def _branch_table(grid: Grid, ac: AcData) -> Floats:
    reactance_pu = ac.base_mva / grid.susceptance_mw / ac.tap_ratio
    # The source's own figure has fewer digits, but the susceptance is what the grid is solved with.
    agrees = np.isclose(reactance_pu, ac.reactance_pu, rtol=1e-15, atol=0)
    columns = {
        "fbus": grid.bus_id[grid.branch_from],
        "tbus": grid.bus_id[grid.branch_to],
        "r": ac.resistance_pu,
        "x": np.where(agrees, ac.reactance_pu, reactance_pu),
        "b": ac.charging_pu,
        "rateA": np.where(np.isinf(grid.rating_mw), 0, grid.rating_mw),
        "rateB": 0 if grid.rating_b_mw is None else grid.rating_b_mw,
        "rateC": 0 if grid.rating_c_mw is None else grid.rating_c_mw,
        "ratio": np.where(ac.tap_ratio == 1, 0, ac.tap_ratio),
        "angle": np.degrees(grid.shift_rad),
        "angmin": -360,
        "angmax": 360,
    }
    return _table("branch", _rows(grid.branch_id), columns)


def _dc_tables(grid: Grid, ac: AcData) -> dict[str, Any]:
    buses: dict[str, Any] = {
        "busdc_i": grid.dc_bus_id,
        "grid": grid.dc_island + 1,
        "Pdc": grid.dc_load_mw,
        "basekVdc": ac.dc_bus_kv,
    }
    buses |= {"Vdc": 1, "Vdcmax": 1.1, "Vdcmin": 0.9}
    rating_mva = np.maximum(-grid.converter_min_mw, grid.converter_max_mw)
    converters: dict[str, Any] = {
        "busdc_i": grid.dc_bus_id[grid.converter_dc_bus],
        "busac_i": grid.bus_id[grid.converter_bus],
        "P_g": ac.converter_mw,
        "Q_g": ac.converter_mvar,
        "Vtar": ac.converter_vm_pu,
        "basekVac": ac.converter_kv,
        "Imax": rating_mva / ac.base_mva,
        "LossA": ac.loss_a_mw,
        "LossB": ac.loss_b_kv,
        "LossCrec": ac.loss_c_rectifier_ohm,
        "LossCinv": ac.loss_c_inverter_ohm,
        "LossShare": ac.loss_share,
        # The table bounds what a converter draws, and the grid what it injects.
        "Pacmax": -_as_in_source(grid, grid.converter_min_mw),
        "Pacmin": -_as_in_source(grid, grid.converter_max_mw),
        "Qacmax": -ac.converter_min_mvar,
        "Qacmin": -ac.converter_max_mvar,
    }
    converters |= {"type_dc": 1, "type_ac": 2, "tm": 1, "Vdcset": 1, "Vmmax": 1.1, "Vmmin": 0.9}
    branches = {
        "fbusdc": grid.dc_bus_id[grid.dc_branch_from],
        "tbusdc": grid.dc_bus_id[grid.dc_branch_to],
        "r": 0 if grid.dc_resistance_pu is None else grid.dc_resistance_pu,
        "rateA": grid.dc_rating_mw,
    }
    return {
        "dcpol": ac.dc_poles,
        "busdc": _table("busdc", np.arange(grid.n_dc_bus), buses),
        "convdc": _table("convdc", _rows(grid.converter_id), converters),
        "branchdc": _table("branchdc", _rows(grid.dc_branch_id), branches),
    }


def _name_lists(grid: Grid) -> dict[str, list[str]]:
    all_rows = zip(_NAME_LISTS, (np.arange(grid.n_bus), _rows(grid.gen_id), _rows(grid.branch_id)), strict=True)
    lists = {key: _spread(getattr(grid, key), rows, "") for key, rows in all_rows if getattr(grid, key) is not None}
    return lists if grid.bus_label is None else {"bus_name": grid.bus_label.tolist()} | lists


def _spread(entries: Iterable[Any], rows: Ints, between: Any) -> list[Any]:
    """A list with the entries in their `rows`, and `between` in the others."""
    by_row = dict(zip(rows.tolist(), entries, strict=True))
    return [by_row.get(row, between) for row in range(rows.max(initial=-1) + 1)]


def _rows(ids: Ints) -> Ints:
    """The table row of each element: the one its id names, if all the ids can be row numbers."""
    usable = len(np.unique(ids)) == len(ids) and ((ids >= 1) & (ids <= MAX_ROWS)).all()
    return ids - 1 if usable else np.arange(len(ids))


def _table(name: str, rows: Ints, columns: Mapping[str, Any]) -> Floats:
    """A table with the elements in `rows`. The rows between copy the first element, but are out of service."""
    header = _COLUMNS[name].split()
    matrix = np.zeros((rows.max(initial=-1) + 1, len(header)))
    for index, column in enumerate(header):
        if column == "status":
            matrix[rows, index] = 1
        elif column in columns and len(rows):
            matrix[:, index] = np.ravel(columns[column])[0]
            matrix[rows, index] = columns[column]
    return matrix


def _gencost(grid: Grid) -> Floats:
    rows = _rows(grid.gen_id)
    lines: list[list[tuple[float, float]]] = [[] for _ in rows]
    for gen, slope, intercept in zip(grid.segment_gen, grid.segment_slope, grid.segment_intercept, strict=True):
        lines[gen].append((float(slope), float(intercept)))
    costs = map(_cost_row, lines, grid.gen_min_mw.tolist(), grid.gen_max_mw.tolist())
    return padded(_spread(costs, rows, [POLYNOMIAL, 0, 0, 2]))  # the rows that are out of service are free of charge


class _Piece(NamedTuple):
    """A cost segment, and the output from which it is the highest one."""

    slope: float
    intercept: float
    start_mw: float


def _cost_row(lines: list[tuple[float, float]], low_mw: float, high_mw: float) -> list[float]:
    """The highest of the lines between two outputs: linear if one line is enough, else by its corners."""
    envelope: list[_Piece] = []
    for slope, intercept in dict(sorted(lines)).items():  # of parallel lines, the dict keeps the highest
        start_mw = low_mw
        while envelope:
            last = envelope[-1]
            start_mw = max(low_mw, (last.intercept - intercept) / (slope - last.slope))
            if start_mw > last.start_mw + _SHORTEST_SEGMENT_MW:
                break
            start_mw = envelope.pop().start_mw
        if not envelope or start_mw < high_mw - _SHORTEST_SEGMENT_MW:
            envelope.append(_Piece(slope, intercept, start_mw))
    if len(envelope) == 1:
        return [POLYNOMIAL, 0, 0, 2, envelope[0].slope, envelope[0].intercept]
    envelope.append(envelope[-1]._replace(start_mw=high_mw))
    points = [value for slope, intercept, at in envelope for value in (at, intercept + slope * at)]
    return [PIECEWISE, 0, 0, len(envelope), *points]
