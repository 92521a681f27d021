"""Not a test: small grids that hold what MATPOWER's tables cannot."""

from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import CaseTables

CURVE = [(0, -100, 120), (60, -80, 100), (200, -10, 5)]


def grid_of(records, name="built"):
    """The grid of some records, in which each generator is dearer than the one before."""
    records.costs = [[2, 0, 0, 2, 10 + 20 * unit, 0] for unit in range(len(records.rows["gen"]))]
    case = CaseTables(name)
    records.add_to(case)
    return build_grid(case, name)


def with_buses(**loads_mw):
    records = Records(100, dc_poles=1)
    for number, (name, load_mw) in enumerate(loads_mw.items(), 1):
        records.add("bus", name, bus_i=number, baseKV=110, Pd=load_mw, Qd=0.3 * load_mw)
    return records


def add_branch(records, name, start, end, **columns):
    buses = records.names["bus"]
    ends = {"fbus": buses.index(start) + 1, "tbus": buses.index(end) + 1}
    return records.add("branch", name, **{"r": 0.01, "x": 0.1} | ends | columns)


def add_unit(records, name, bus, **columns):
    at = records.names["bus"].index(bus) + 1
    return records.add("gen", name, **{"bus": at, "Pmax": 200, "Qmin": -200, "Qmax": 200, "Vg": 1} | columns)


def add_windings(records, name, star, terminals, **columns):
    for terminal in terminals:
        add_branch(records, f"{name} {terminal}", terminal, star, x=0.05, group=name, **columns)


def yard():
    """A three-winding transformer inside a triangle, with one of everything else that a grid can hold."""
    records = with_buses(HV=0, MV=70, LV=30, star=0, Spare=0)
    add_unit(records, "Grid", "HV", curve=CURVE)
    add_unit(records, "CHP", "MV", Pmax=60, Qmin=-40, Qmax=40)
    add_windings(records, "T3", "star", ("HV", "MV", "LV"), rateA=90)
    add_branch(records, "HM", "HV", "MV", from_current=(45, 50, 0), to_current=(48, 0, 0))
    add_branch(records, "HL", "HV", "LV", rateA=45)
    add_branch(records, "ML", "MV", "LV", rateA=45)
    add_branch(records, "Shut", "LV", "Spare", zero_limit=True)
    records.rows["bus"][2]["Vmin_emergency"] = 0.85
    records.add("busdc", "Alone", busdc_i=1)
    records.add("convdc", "Statcom", busdc_i=1, busac_i=3, Vtar=1, curve=[(0, -20, 20)])
    return records
