"""Turn a PSS/E case into MATPOWER's tables."""

from collections import defaultdict

import numpy as np

from softsplit.cases.ac_data import REFERENCE_BUS
from softsplit.cases.formats.fields import left_out
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.psse.branches import Branches
from softsplit.cases.formats.psse.buses import Buses
from softsplit.cases.formats.psse.case import Case
from softsplit.cases.formats.psse.fields import FIELDS
from softsplit.cases.formats.psse.hvdc import Hvdc
from softsplit.cases.formats.psse.raw import parse_raw
from softsplit.cases.formats.psse.rawx import parse_rawx
from softsplit.cases.formats.psse.units import Units
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, note_on
from softsplit.cases.grid import Grid, components
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt

PSSE_SUFFIXES = (".raw", ".rawx")
_BASE_MVA = 100.0


def grid_from_psse(text: str, *, name: str, source: str, with_costs: bool = True) -> Grid:
    """The grid of a `.raw` or `.rawx` file's text. The format has no costs, so `with_costs` is refused."""
    case = parse_rawx(text, source) if text.lstrip().startswith("{") else parse_raw(text, source)
    case.refuse_repeated()
    records = Records(_BASE_MVA, dc_poles=1)
    buses = Buses(case, records)
    Branches(case, buses).add_all()
    units = Units(case, buses)
    units.add_all()
    Hvdc(case, buses, units).add_all()
    case.notes += units.notes()
    case.notes += buses.place_second_bar_demand()
    case.notes += buses.leave_out_unsupplied(source)
    if with_costs:
        raise InputError(f"{source}: this format has no generator costs. {GIVE_COSTS}")
    tables = CaseTables(source, notes=[*case.notes, *_several_swing_buses(records), *_left_out(case)])
    records.add_to(tables)
    return build_grid(tables, name, with_costs=False)


def _several_swing_buses(records: Records) -> list[str]:
    """PSS/E holds the angle of each swing bus, which decides how those of one island share the balance."""
    position = {bus["bus_i"]: row for row, bus in enumerate(records.rows["bus"])}
    live = [branch for branch in records.rows["branch"] if branch["status"]]
    starts, ends = (np.array([position[branch[end]] for branch in live], dtype=np.int64) for end in ("fbus", "tbus"))
    by_island = defaultdict(list)
    for row, island in enumerate(components(len(position), starts, ends)):
        if records.rows["bus"][row]["type"] == REFERENCE_BUS:
            by_island[island].append(records.names["bus"][row])
    several = [name for names in by_island.values() if len(names) > 1 for name in names]
    return note_on("bus", several, "Several swing buses of one island start from their PG, and hold no angle")


def _left_out(case: Case) -> list[str]:
    """The notes on the fields and tables that are not modelled or not known."""
    notes = []
    for table in FIELDS:
        records = [case.header] if table.name == "caseid" else case.in_service(table.name)
        given = dict.fromkeys(field for record in records for field in record.values)
        columns = {field: [record.values.get(field) for record in records] for field in given}
        notes += left_out(table, [record.name for record in records], columns)
    known = {table.name for table in FIELDS}
    unknown = [excerpt(name) for name, records in case.tables.items() if records and name not in known]
    return notes + note_on("", unknown, "Not known, and so ignored: tables")
