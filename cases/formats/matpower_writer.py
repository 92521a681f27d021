"""Write a `Grid` as a MATPOWER case file with PowerModelsACDC's DC tables."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases.formats import hvdc, matpower
from softsplit.cases.formats.tables import MAX_ROWS
from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common.errors import InputError
from softsplit.common.storage import write_atomic

_BASE_MVA = 100.0
_BASE_KV = 345.0
_COLUMNS = matpower.STANDARD_COLUMNS | hvdc.STANDARD_COLUMNS


def write_matpower(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Write a `.m` file that `load_case` reads back as the same grid, up to rounding.

    Gaps in the element ids become rows that are out of service, so ids survive. What a `Grid` does not
    hold (voltages, reactive power, resistance) gets neutral values: the file is fit for DC studies only.
    """
    if Path(path).suffix.lower() != ".m":
        raise InputError(f"{path}: a MATPOWER case is written as text. Give a name that ends in .m.")
    bus, dc_bus = grid.bus_id, grid.dc_bus_id
    gen_rows = _rows(grid.gen_id)
    voltage = {"area": 1, "Vm": 1, "baseKV": _BASE_KV, "zone": 1, "Vmax": 1.1, "Vmin": 0.9}
    buses = {"bus_i": bus, "type": _bus_types(grid), "Pd": grid.load_mw, "Gs": grid.shunt_mw}
    gens = {"bus": bus[grid.gen_bus], "Pmax": grid.gen_max_mw, "Pmin": grid.gen_min_mw}
    branches = {
        "fbus": bus[grid.branch_from],
        "tbus": bus[grid.branch_to],
        "x": _BASE_MVA / grid.susceptance_mw,
        "rateA": np.where(np.isinf(grid.rating_mw), 0, grid.rating_mw),
        "angle": np.degrees(grid.shift_rad),
    }
    name = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)
    parts = [
        f"function mpc = {name if name[:1].isalpha() else f'case_{name}'}\n"
        "% Written by softsplit. Only the data of a DC power flow are meaningful.\n"
        f"mpc.version = '2';\nmpc.baseMVA = {_BASE_MVA:g};\n",
        _table("bus", np.arange(grid.n_bus), buses | voltage),
        _table("gen", gen_rows, gens | {"Vg": 1, "mBase": _BASE_MVA}),
        _table("branch", _rows(grid.branch_id), branches | {"angmin": -360, "angmax": 360}),
        _matrix("gencost", "% model startup shutdown n coefficients or points", _gencost(grid, gen_rows)),
    ]
    if grid.n_dc_bus:
        dc_voltage = {"grid": 1, "Vdc": 1, "basekVdc": _BASE_KV, "Vdcmax": 1.1, "Vdcmin": 0.9}
        controls = {"type_dc": 1, "type_ac": 1, "Vtar": 1, "tm": 1, "Vdcset": 1}
        converters = {
            "busdc_i": dc_bus[grid.converter_dc_bus],
            "busac_i": bus[grid.converter_bus],
            "Pacmax": -grid.converter_min_mw,
            "Pacmin": -grid.converter_max_mw,
            "Imax": np.maximum(-grid.converter_min_mw, grid.converter_max_mw) / _BASE_MVA,
            "basekVac": _BASE_KV,
            "Vmmax": 1.1,
            "Vmmin": 0.9,
        }
        dc_branches = {
            "fbusdc": dc_bus[grid.dc_branch_from],
            "tbusdc": dc_bus[grid.dc_branch_to],
            "rateA": grid.dc_rating_mw,
        }
        parts += [
            _table("busdc", np.arange(grid.n_dc_bus), {"busdc_i": dc_bus, "Pdc": grid.dc_load_mw} | dc_voltage),
            _table("convdc", _rows(grid.converter_id), converters | controls),
            _table("branchdc", _rows(grid.dc_branch_id), dc_branches),
        ]
    write_atomic(path, "\n".join(parts))


def _bus_types(grid: Grid) -> Ints:
    """PQ or PV, and one reference bus in each island, at a generator if it has one."""
    types = np.ones(grid.n_bus, dtype=np.int64)
    types[grid.gen_bus] = 2
    order = np.argsort(-types, kind="stable")
    types[order[np.unique(grid.island[order], return_index=True)[1]]] = 3
    return types


def _rows(ids: Ints) -> Ints:
    """The table row of each element: the one its id names, if all the ids can be row numbers."""
    usable = len(np.unique(ids)) == len(ids) and ((ids >= 1) & (ids <= MAX_ROWS)).all()
    return ids - 1 if usable else np.arange(len(ids))


def _table(name: str, rows: Ints, columns: Mapping[str, Any]) -> str:
    header = _COLUMNS[name].split()
    matrix = np.zeros((rows.max(initial=-1) + 1, len(header)))
    for index, column in enumerate(header):
        if column == "status":
            matrix[rows, index] = 1
        elif column in columns and len(rows):
            matrix[:, index] = np.ravel(columns[column])[0]
            matrix[rows, index] = columns[column]
    mark = "%column_names%" if name in hvdc.DC_TABLES else "%"
    return _matrix(name, f"{mark} {_COLUMNS[name]}", matrix)


def _matrix(name: str, comment: str, matrix: Floats) -> str:
    def number(value: float) -> str:
        return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf")

    body = "".join("\t" + "\t".join(map(number, row)) + ";\n" for row in matrix.tolist())
    return f"{comment}\nmpc.{name} = [\n{body}];\n"


def _gencost(grid: Grid, rows: Ints) -> Floats:
    lines: list[list[tuple[float, float]]] = [[] for _ in rows]
    for gen, slope, intercept in zip(grid.segment_gen, grid.segment_slope, grid.segment_intercept, strict=True):
        lines[gen].append((float(slope), float(intercept)))
    costs = list(map(_cost_row, lines, grid.gen_min_mw.tolist(), grid.gen_max_mw.tolist()))
    matrix = np.zeros((rows.max(initial=-1) + 1, max(map(len, costs), default=0)))
    if costs:
        matrix[:, :4] = 2, 0, 0, 2
    for row, cost in zip(rows, costs, strict=True):
        matrix[row, : len(cost)] = cost
    return matrix


def _cost_row(lines: list[tuple[float, float]], low: float, high: float) -> list[float]:
    """The highest of the lines between two outputs: linear if one line is enough, else by its corners."""
    envelope: list[tuple[float, float, float]] = []  # slope, intercept, and the output where it takes over
    for slope, intercept in dict(sorted(lines)).items():
        start = low
        while envelope:
            last_slope, last_intercept, last_start = envelope[-1]
            start = max(low, (last_intercept - intercept) / (slope - last_slope))
            if start > last_start + 1e-6:
                break
            envelope.pop()
            start = last_start
        if not envelope or start < high - 1e-6:
            envelope.append((slope, intercept, start))
    if len(envelope) == 1:
        return [2, 0, 0, 2, *envelope[0][:2]]
    envelope.append((*envelope[-1][:2], high))
    points = [value for slope, intercept, at in envelope for value in (at, intercept + slope * at)]
    return [1, 0, 0, len(envelope), *points]
