"""Collect another library's named elements one at a time, and turn them into MATPOWER's tables."""

from typing import Any

import numpy as np

from softsplit.cases.ac_data import PQ_BUS
from softsplit.cases.formats.matpower.ac_columns import END_SHUNTS
from softsplit.cases.formats.tables import CaseTables

# The columns that an element can have. Those that end in _section, and x and y, become arrays of `Grid` as they are.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs baseKV Vm Va Vmin Vmax x y load_section",
    "gen": "bus status Pmin Pmax Pg Qg Qmin Qmax Vg gen_section",
    "branch": "fbus tbus status r x b ratio angle rateA rateB rateC from_section to_section " + " ".join(END_SHUNTS),
    "busdc": "busdc_i Pdc basekVdc",
    "convdc": "busdc_i busac_i status Pacmin Pacmax Qacmin Qacmax P_g Q_g Vtar basekVac LossShare islcc "
    "converter_section",
    "branchdc": "fbusdc tbusdc status r rateA",
}
# A column that an element leaves out is 0, which for a voltage or a ratio is read as not given. These differ.
_DEFAULTS: dict[str, dict[str, float]] = {
    "bus": {"type": PQ_BUS, "x": np.nan, "y": np.nan},
    "gen": {"status": 1},
    "branch": {"status": 1},
    "busdc": {},
    "convdc": {"status": 1, "Qacmin": np.nan, "Qacmax": np.nan},
    "branchdc": {"status": 1, "rateA": np.inf},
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
        known = _COLUMNS[table].split()
        row = dict.fromkeys(known, 0) | _DEFAULTS[table] | columns
        assert len(row) == len(known), f"{table} lacks one of {list(columns)}"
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
            case.add_costs(self.costs, places["gen"])
        if self.couplers:
            case.extras["coupler_name"] = [self.couplers.get(bus["bus_i"], "") for bus in self.rows["bus"]]
        coordinates = np.column_stack([columns["bus"]["x"], columns["bus"]["y"]])
        coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
        if np.nan_to_num(coordinates).any():  # PyPSA puts a bus without a place at 0, 0
            case.extras["coordinates"] = coordinates

    def _columns(self, table: str) -> dict[str, Any]:
        return {name: np.array([row[name] for row in self.rows[table]], float) for name in _COLUMNS[table].split()}
