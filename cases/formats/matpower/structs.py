"""Read the tables of a case that is already data: a PYPOWER dict or a MATLAB `.mat` file."""

import os
import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
from scipy.sparse import issparse

from softsplit.cases.formats.fields import left_out
from softsplit.cases.formats.matpower.fields import VOLTAGE_DEPENDENCE
from softsplit.cases.formats.matpower.omissions import note_other_fields
from softsplit.cases.formats.tables import MODELLED, CaseTables, Table
from softsplit.cases.grid import Floats
from softsplit.common.errors import InputError
from softsplit.common.text import MAX_FILE_BYTES, read_bytes

_MAT_HEADER_BYTES = 128
_MAT_BYTE_ORDER = slice(126, 128)  # "IM" in a little-endian file
_MAT_COMPRESSED = 15
_PANDAPOWER_KEYS = ("internal", "svc")
_PANDAPOWER_DCLINE_WIDTH = 2  # loss_mw and loss_percent
_RATE_A_COLUMN = 5
# pandapower appends the shares of ZIP loads and a slack weight to MATPOWER's bus table, and a slack weight to gen.
_PANDAPOWER_BUS_WIDTH = 18
_PANDAPOWER_ZIP_COLUMNS = [13, 14, 16, 17]
_MATPOWER_WIDTHS = {"bus": 13, "gen": 25}
_LOAD_MAT = """
import io, pickle, sys
from scipy.io import loadmat
pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""
_LOAD_MAT_SECONDS = 120


def tables_from_dict(fields: Mapping[Any, Any], source: str) -> CaseTables:
    """The tables of a dict with MATPOWER's field names. The dict is left as it is."""
    case = CaseTables(source)
    others = {}
    for key, value in fields.items():
        name = str(key)
        if name.lower() in MODELLED:
            case.add(name, Table(source, name, _matrix(value, name, source)))
        elif _holds_data(value):
            is_array = isinstance(value, np.ndarray | Number)
            others[name] = (name, np.atleast_2d(np.asarray(value)) if is_array else None)
    note_other_fields(case, others)
    case.label_buses(_texts(fields.get("bus_name")))
    if all(key in fields for key in _PANDAPOWER_KEYS):
        _mend_pandapower_export(case)
    return case


def _mend_pandapower_export(case: CaseTables) -> None:
    """Read the tables of `to_mpc` and `to_ppc` as pandapower means them."""
    if "branch" in case.tables and case.tables["branch"].width > _RATE_A_COLUMN:
        rating = case.tables["branch"].values[:, _RATE_A_COLUMN]
        rating[np.isnan(rating)] = 0  # a branch without max_loading_percent has no limit
    if (bus := case.optional("bus")).width == _PANDAPOWER_BUS_WIDTH:
        has_zip_load = bus.values[:, _PANDAPOWER_ZIP_COLUMNS].any(axis=1)
        case.notes += left_out(
            VOLTAGE_DEPENDENCE, [f"{number:.0f}" for number in bus.values[has_zip_load, 0]], {}, "bus"
        )
    for name in _MATPOWER_WIDTHS.keys() & case.tables.keys():
        case.tables[name] = replace(case.tables[name], values=case.tables[name].values[:, : _MATPOWER_WIDTHS[name]])
    dcline = case.optional("dcline")
    if dcline.width == _PANDAPOWER_DCLINE_WIDTH:
        del case.tables["dcline"]
        case.notes.append(
            f"{len(dcline)} DC line(s) are left out, because pandapower's export holds their losses but not "
            "their buses or limits. To keep them, load the network itself or the file of pandapower.to_json."
        )


def tables_from_mat(path: str | os.PathLike[str]) -> CaseTables:
    """The tables of a `.mat` file that holds one case, as a struct or as separate variables."""
    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: version 7.3 files are not read. In MATLAB, save the case with '-v7'.")
    _check_unpacked_size(data, path)
    variables = _load_variables(data, path)
    cases = [name for name, value in variables.items() if _is_case(value)]
    if not cases:
        return tables_from_dict(variables, str(path))
    if len(cases) > 1 or variables[cases[0]].size != 1 or "bus" in variables:
        raise InputError(f"{path}: the file holds more than one case ({', '.join(cases)}). Save only one.")
    case = variables[cases[0]].flat[0]
    return tables_from_dict({name: case[name] for name in case.dtype.names}, str(path))


def _load_variables(data: bytes, path: str | os.PathLike[str]) -> dict[str, Any]:
    """Run SciPy's reader in a process of its own, because one damaged byte can crash the interpreter."""
    command = [sys.executable, "-P", "-c", _LOAD_MAT]
    try:
        child = subprocess.run(command, input=data, capture_output=True, check=True, timeout=_LOAD_MAT_SECONDS)
    except subprocess.SubprocessError:
        raise _damaged(path) from None
    return {name: value for name, value in pickle.loads(child.stdout).items() if not name.startswith("__")}


def _damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path}: this is not a MATLAB file, or it is empty, damaged or truncated. "
        "Save it again with MATPOWER's savecase."
    )


def _is_case(value: Any) -> bool:
    names = value.dtype.names if isinstance(value, np.ndarray) else None
    return any(MODELLED.get(name.lower()) in ("bus", "busdc") for name in names or ())


def _check_unpacked_size(data: bytes, path: str | os.PathLike[str]) -> None:
    """Hold the compressed variables of a file to the same size limit as the file."""
    tag = struct.Struct("<II" if data[_MAT_BYTE_ORDER] == b"IM" else ">II")  # a variable's kind, and its size
    position = _MAT_HEADER_BYTES
    room = MAX_FILE_BYTES
    while data.startswith(b"MATLAB") and position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size + size
        if kind == _MAT_COMPRESSED:
            try:
                room -= len(zlib.decompressobj().decompress(data[position - size : position], room + 1))
            except zlib.error:
                raise _damaged(path) from None
        if room < 0:
            raise InputError(
                f"{path}: the file unpacks to more than the limit of {MAX_FILE_BYTES / 2**20:g} MiB. "
                "Save the case alone."
            )


def _matrix(value: Any, name: str, source: str) -> Floats:
    try:
        matrix = np.atleast_2d(value)
        if matrix.dtype.kind == "O":  # a cell array holds each number as an array of its own
            matrix = np.array([np.asarray(cell).item() for cell in matrix.flat]).reshape(matrix.shape)
        if matrix.dtype.kind == "c" and not matrix.imag.any():
            matrix = matrix.real
        if matrix.ndim == 2 and matrix.dtype.kind in "biuf":
            return matrix.astype(np.float64) if matrix.size else np.zeros((0, 0))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {name} is not a matrix of real numbers. Give rows of equal length.")


def _texts(value: Any) -> list[str]:
    """The entries of a list or a cell array of texts, with "" for whatever is none."""
    if not isinstance(value, list | tuple | np.ndarray):
        return []
    cells = value.flat if isinstance(value, np.ndarray) else value
    entries = (cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell for cell in cells)
    return [entry if isinstance(entry, str) else "" for entry in entries]


def _holds_data(value: Any) -> bool:
    """Whether a field is neither empty nor a text."""
    if issparse(value):
        return all(value.shape)
    if isinstance(value, np.ndarray):
        return value.dtype.kind not in "US" and value.size > 0
    return isinstance(value, Number) or (isinstance(value, Mapping | list | tuple) and len(value) > 0)
