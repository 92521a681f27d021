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
    "convdc": "busdc_i busac_i status Pacmin Pacmax Qacmin Qacmax P_g Q_g Vtar basekVac LossA LossShare "
    "islcc converter_section",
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
# What MATPOWER's tables cannot hold: for each further column, its key in `CaseTables.extras` and its default.
_EXTRAS: dict[str, dict[str, tuple[str, Any]]] = {
    "bus": {"Vmin_emergency": ("outage_vm_min_pu", 0), "Vmax_emergency": ("outage_vm_max_pu", 0)},
    "gen": {"curve": ("gen_curve", ()), "holds_q": ("gen_holds_q", False)},
    "convdc": {"curve": ("converter_curve", ()), "holds_q": ("converter_holds_q", False)},
    "branch": {
        "from_current": ("from_current", (0, 0, 0)),
        "to_current": ("to_current", (0, 0, 0)),
        "nominal_rating": ("nominal_rating", (0, 0, 0)),
        "zero_limit": ("zero_limit", False),
        "group": ("branch_group", ""),
        "taps": ("phase_taps", None),
    },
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

    A row may also have the columns below, which MATPOWER lacks. A reader that fills `CaseTables` by itself sets the
    key in brackets in `case.extras`, with an entry for every row of the table.

    - A branch's `from_current` and `to_current` (the same keys): the limits A, B and C on the current at that end,
      each in MVA at 1 p.u., which is √3 × the bus's baseKV × kA. 0 or NaN is not given, and B and C then are A.
      `rateA`, `rateB` and `rateC` are then only for limits on power: leave them 0 if there are none. DC studies
      take the tightest of all, and the AC check takes each as what it is.
    - A branch's `nominal_rating` (the same key): the ratings A, B and C that DC studies take instead, where above 0.
      It is for a transformer whose rated kV are not its buses'.
    - A branch's `zero_limit` (the same key): its permanent limit really is 0, whereas a `rateA` of 0 is no limit.
    - A branch's `group` (`branch_group`): the name of the three-winding transformer of which it is a winding, or "".
      Branches with the same name fail as one, so give each transformer its own. Its star point holds no load.
    - A branch's `taps` (`phase_taps`): its `PhaseTaps` if it is a phase shifter, or None.
    - A bus's `Vmin_emergency` and `Vmax_emergency` (`outage_vm_min_pu`, `outage_vm_max_pu`): its voltage band after a
      contingency. 0 or NaN is the normal one.
    - A generator's or converter's `curve` (`gen_curve`, `converter_curve`): its capability curve, as points
      (P, Qmin, Qmax) in MW and Mvar *injected* into the AC grid, or (). It is straight between the points and level
      beyond them, and it takes the place of the row's own Q limits.
    - A generator's or converter's `holds_q` (`gen_holds_q`, `converter_holds_q`): it keeps its `Qg` or `Q_g`, whatever
      its Q limits and curve. Any other unit with a Q range holds its voltage, whatever the type of its bus.

    A converter that only holds a voltage is in service with `Pacmin` and `Pacmax` of 0, and with its Q limits or
    curve. Its DC bus needs no DC branch. Parallel circuits are a row each.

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
        extras = {column: default for column, (_, default) in _EXTRAS.get(table, {}).items()}
        row = dict.fromkeys(known, 0) | _DEFAULTS[table] | extras | columns
        assert len(row) == len(known) + len(extras), f"{table} lacks one of {list(columns)}"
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
            for column, (key, default) in _EXTRAS.get(table, {}).items():
                values = [row[column] for row in self.rows[table]]
                if not all(np.array_equal(value, default) for value in values):
                    case.extras[key] = values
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
