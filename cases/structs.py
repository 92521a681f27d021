"""Read the tables of a case that is already data: a PYPOWER dict or a MATLAB `.mat` file."""

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from softsplit.cases.errors import InputError
from softsplit.cases.tables import MODELLED, CaseTables, Table
from softsplit.cases.text import read_bytes


def tables_from_dict(fields: Mapping[Any, Any], source: str) -> CaseTables:
    """The tables of a dict with MATPOWER's field names. The dict is left as it is."""
    case = CaseTables(source)
    for key, value in fields.items():
        name = str(key)
        if name.lower() in MODELLED:
            case.add(name, Table(source, name, _matrix(value, name, source)))
        elif _is_table(value):
            case.ignore(name, name)
    return case


def tables_from_mat(path: str | os.PathLike[str]) -> CaseTables:
    """The tables of a `.mat` file that holds one case, as a struct or as separate variables."""
    from scipy.io import loadmat

    data = read_bytes(path)
    variables = loadmat(io.BytesIO(data))
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    return tables_from_dict(variables, str(path))


def _matrix(value: Any, name: str, source: str) -> Any:
    try:
        matrix = np.atleast_2d(value.toarray() if issparse(value) else value)
        if matrix.dtype.kind == "c" and not matrix.imag.any():
            matrix = matrix.real
        if matrix.ndim == 2 and matrix.dtype.kind in "biufO":
            return matrix.astype(np.float64) if matrix.size else np.zeros((0, 0))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {name} is not a matrix of real numbers. Give rows of equal length.")


def _is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind not in "US" and value.size > (0 if value.dtype.kind in "OV" else 1)
    return issparse(value) or (isinstance(value, Mapping | list | tuple) and len(value) > 0)
