"""Collect another library's named elements one at a time, and turn them into MATPOWER's tables."""

from typing import Any

import numpy as np

from softsplit.cases.ac_data import PQ_BUS
from softsplit.cases.formats.ac_columns import END_SHUNTS
from softsplit.cases.formats.tables import CaseTables, Table

_NOT_GIVEN = np.nan
# Each table's columns, with the value of one that an element leaves out.
_DEFAULTS: dict[str, dict[str, float]] = {
    "bus": {
        "bus_i": 0,
        "type": PQ_BUS,
        "Pd": 0,
        "Qd": 0,
        "Gs": 0,
        "Bs": 0,
        "load_section": 0,
        **dict.fromkeys(("baseKV", "Vm", "Va", "Vmin", "Vmax", "x", "y"), _NOT_GIVEN),
    },
    "gen": {
        "bus": 0,
        "status": 1,
        "Pmin": 0,
        "Pmax": 0,
        "Pg": 0,
        "gen_section": 0,
        "Qg": 0,
        "Qmin": 0,
        "Qmax": 0,
        "Vg": 1,
    },
    "branch": {
        "fbus": 0,
        "tbus": 0,
        "status": 1,
        "r": 0,
        "x": 0,
        "b": 0,
        "ratio": 1,
        "angle": 0,
        **dict.fromkeys(("rateA", "rateB", "rateC", "from_section", "to_section", *END_SHUNTS), 0),
    },
    "busdc": {"busdc_i": 0, "Pdc": 0, "basekVdc": _NOT_GIVEN},
    "convdc": {
        "busdc_i": 0,
        "busac_i": 0,
        "status": 1,
        "Pacmin": 0,
        "Pacmax": 0,
        "converter_section": 0,
        "P_g": 0,
        "Q_g": 0,
        "Vtar": 1,
        "LossShare": 0,
        "islcc": 0,
        **dict.fromkeys(("Qacmin", "Qacmax", "basekVac"), _NOT_GIVEN),
    },
    "branchdc": {"fbusdc": 0, "tbusdc": 0, "status": 1, "r": 0, "rateA": np.inf},
}
# For each table: what an error calls one of its rows, and the field of `Grid` that holds their names.
_NAMING = {
    "bus": ("bus", "bus_name"),
    "gen": ("generator", "gen_name"),
    "branch": ("branch", "branch_name"),
    "busdc": ("DC bus", "dc_bus_name"),
    "convdc": ("converter", "converter_name"),
    "branchdc": ("DC branch", "dc_branch_name"),
}


class Records:
    """The rows of a case so far, each a dict by MATPOWER's or PowerModelsACDC's column names.

    Attributes:
        rows: By table. A row may be changed until `add_to`.
        names: The name of each row, by table.
        costs: The rows of gencost, if there are costs.
        couplers: The name of the coupler at each bus number that has two bus-bars.
    """

    def __init__(self, base_mva: float, dc_poles: int) -> None:
        self.base_mva = base_mva
        self.dc_poles = dc_poles
        self.rows: dict[str, list[dict[str, Any]]] = {table: [] for table in _DEFAULTS}
        self.names: dict[str, list[str]] = {table: [] for table in _DEFAULTS}
        self.costs: list[list[float]] = []
        self.couplers: dict[int, str] = {}

    def add(self, table: str, name: str, **columns: Any) -> dict[str, Any]:
        """Add an element, and return its row."""
        row = _DEFAULTS[table] | columns
        assert len(row) == len(_DEFAULTS[table]), f"{table} lacks one of {list(columns)}"
        self.rows[table].append(row)
        self.names[table].append(name)
        return row

    def add_to(self, case: CaseTables) -> None:
        """Enter all tables into the case, with names, and with coordinates and sections if there are any."""
        case.add_number("baseMVA", "the MVA base", self.base_mva)
        case.add_number("dcpol", "the number of poles", self.dc_poles)
        places = {table: [f"{_NAMING[table][0]} {name!r}" for name in names] for table, names in self.names.items()}
        columns = {table: self._columns(table) for table in _DEFAULTS}
        for table, (element, name_field) in _NAMING.items():
            case.add_columns(table, f"the {element} table", places[table], columns[table])
            case.extras[name_field] = self.names[table]
            if self.couplers:
                case.extras |= {name: values for name, values in columns[table].items() if name.endswith("_section")}
        end_shunts = {name: columns["branch"][name] for name in END_SHUNTS}
        case.add_columns("branch_shunt", "the branch table", places["branch"], end_shunts)
        if self.costs:
            case.add("gencost", Table(case.source, "the costs", np.array(self.costs, float), row_names=places["gen"]))
        if self.couplers:
            case.extras["coupler_name"] = [self.couplers.get(bus["bus_i"], "") for bus in self.rows["bus"]]
        coordinates = np.column_stack([columns["bus"]["x"], columns["bus"]["y"]])
        coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
        if np.nan_to_num(coordinates).any():  # PyPSA puts a bus without a place at 0, 0
            case.extras["coordinates"] = coordinates

    def _columns(self, table: str) -> dict[str, Any]:
        return {name: np.array([row[name] for row in self.rows[table]], dtype=float) for name in _DEFAULTS[table]}
