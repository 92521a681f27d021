"""Turn a pypowsybl network into MATPOWER's tables, from its own tables: its MATPOWER export drops HVDC links."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import reading_with_library
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.powsybl.branches import Branches
from softsplit.cases.formats.powsybl.buses import Buses, Elements, name_of
from softsplit.cases.formats.powsybl.hvdc import HvdcLines
from softsplit.cases.formats.powsybl.importing import notes_on_import
from softsplit.cases.formats.powsybl.units import Units
from softsplit.cases.formats.powsybl.unread import notes_on_unread
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, listed
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError

_BASE_MVA = 100.0
_PSSE_NOTE = (
    "pypowsybl drops parts of a PSS/E file (further ratings, voltage bands, distributed generation, switching devices, "
    "multi-terminal DC), so those are left out. Give the file's path instead."
)


def grid_from_powsybl(
    network: Any, *, name: str = "", source: str = "pypowsybl network", with_costs: bool = True
) -> Grid:
    """The grid of a network, which is left as it is. These formats have no costs, so `with_costs` is refused."""
    if with_costs:
        raise InputError(f"{source}: this format has no generator costs. {GIVE_COSTS}")
    case = CaseTables(source)
    remedy = "Check that pypowsybl's load flow accepts it."
    with reading_with_library(source, "it cannot be converted", remedy), _in_physical_units(network):
        _convert(Elements(network), case)
    return build_grid(case, name or name_of({"id": network.id, "name": network.name}), with_costs=False)


@contextmanager
def _in_physical_units(network: Any) -> Iterator[None]:
    per_unit = network.per_unit
    network.per_unit = False
    try:
        yield
    finally:
        network.per_unit = per_unit


def _convert(elements: Elements, case: CaseTables) -> None:
    if not elements["buses"]:
        raise InputError(
            f"{case.source}: it has no bus with anything connected. Check that it is complete; CGMES needs its "
            "SSH profile."
        )
    records = Records(_BASE_MVA, dc_poles=1)
    buses = Buses(elements, records, case.notes)
    branches = Branches(elements, buses, records)
    branches.add_all()
    _add_demand(elements, buses, case.source)
    units = Units(elements, buses, records)
    units.add_all(branches.boundaries)
    hvdc_lines = HvdcLines(elements, buses, units, records)
    hvdc_lines.add_all()
    case.notes += buses.mark_slacks()
    case.notes += buses.place_second_bar_demand()
    case.notes += buses.leave_out_unsupplied(case.source)
    records.add_to(case)

    case.notes += branches.notes() + units.notes() + hvdc_lines.notes()
    case.notes += notes_on_unread(elements) + notes_on_import(elements.network)
    if elements.network.source_format == "PSS/E":
        case.notes.append(_PSSE_NOTE)


def _add_demand(elements: Elements, buses: Buses, source: str) -> None:
    loads = [load for load in elements["loads"] if load["connected"]]
    if blank := [name_of(load) for load in loads if np.isnan(load["p0"])]:
        raise InputError(
            f"{source}: it gives no power for {listed('load', blank)}. Add the operating point; in CGMES, that is "
            "the SSH profile."
        )
    for load in elements["loads"]:
        buses.add_demand(buses.terminal(load), Pd=load["p0"], Qd=load["q0"])
    for shunt in elements["shunt_compensators"]:
        at = buses.terminal(shunt)
        buses.add_demand(at, Gs=np.nan_to_num(shunt["g"]) * at.kv**2, Bs=shunt["b"] * at.kv**2)
