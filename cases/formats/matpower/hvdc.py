"""What the DC tables mean: MatACDC's, PowerModelsACDC's, and MATPOWER's `dcline`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from softsplit.cases.formats.matpower import ac_columns
from softsplit.cases.formats.tables import Buses, CaseTables, Table, listed, note_on
from softsplit.cases.grid import Bools, Floats, Ints

DC_TABLES = ("busdc", "convdc", "branchdc")

_BUS = "busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_CONVERTER = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
    "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset "
    "Pacmax Pacmin Qacmax Qacmin"
)
_BRANCH = "fbusdc tbusdc r l c rateA rateB rateC status"
# MatACDC itself has the AC bus in the DC bus table, no power limits, and optional droop columns.
_MATACDC_BUS = "busdc_i busac_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_MATACDC_CONVERTER = (
    "busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc basekVac Vmmax Vmmin Imax status "
    "LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset"
)
_MATACDC_WIDTHS = (20, 24)  # of the converter table, without and with the droop columns
DCLINE_COLUMNS = "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"
_DEFAULT_POLES = 2  # as in PowerModelsACDC

STANDARD_COLUMNS = {"busdc": _BUS, "convdc": _CONVERTER, "branchdc": _BRANCH}


@dataclass
class DcSide:
    """The DC arrays of a `Grid`, with `converter_bus` as rows of the AC bus table.

    `lossy` names the kinds of element that have losses, and `stranded` counts the converters and
    DC lines that are in service at an isolated AC bus. `ac` holds the DC side's arrays of `AcData`, and
    `poles` is the number of conductors that share the current of a DC branch.
    """

    arrays: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    lossy: list[str] = field(default_factory=list)
    stranded: int = 0
    ac: dict[str, Any] = field(default_factory=dict)
    poles: int = _DEFAULT_POLES

    def extend(self, **arrays: Any) -> None:
        """Append rows to the grid's arrays."""
        _append(self.arrays, arrays)


def _append(arrays: dict[str, Any], more: dict[str, Any]) -> None:
    for name, values in more.items():
        arrays[name] = np.concatenate([arrays[name], values]) if name in arrays else values


def read_dc_side(case: CaseTables, ac_buses: Buses, live: Bools) -> DcSide:
    """The DC grids and point-to-point lines of a case whose `live` AC buses are in service."""
    bus, converter, branch = (case.optional(name) for name in DC_TABLES)
    if len(bus) or len(converter) or len(branch):
        case.require("busdc")
        case.require("convdc")
    if len(bus) > 1:
        case.require("branchdc", "Add it, as [] if there is no DC branch, or check for truncation.")
    side = DcSide()
    _read_poles(side, case)
    bus, converter = name_columns(bus, converter)
    dc_buses = Buses(bus, "busdc_i", "DC bus")
    side.extend(dc_bus_id=dc_buses.ids, dc_load_mw=_dc_loads(side, bus, converter))
    _append(side.ac, ac_columns.dc_bus_columns(bus))

    dc_bus = dc_buses.rows(converter, "busdc_i", "converter")
    if converter.has("busac_i"):
        ac_bus = ac_buses.rows(converter, "busac_i", "converter")
    else:
        has_converter = np.isin(np.arange(len(bus)), dc_bus)
        ac_bus = ac_buses.rows(bus, "busac_i", "DC bus row", has_converter)[dc_bus]
    _add_converters(side, case, converter, ac_bus, dc_bus, live)
    _add_branches(side, branch.named(_BRANCH), dc_buses, _resistance_factor(case))
    _add_dclines(side, case.optional("dcline").named(DCLINE_COLUMNS), ac_buses, live, len(converter), len(branch))
    if len(branch) and not branch.named(_BRANCH).has("r"):
        side.arrays["dc_resistance_pu"] = None
    return side


def _read_poles(side: DcSide, case: CaseTables) -> None:
    """MatACDC has `pol` and PowerModelsACDC `dcpol`. Only the losses in AC rest on it, so a fault stops nothing."""
    given = [case.tables[name] for name in ("pol", "dcpol") if name in case.tables]
    if not given:
        return
    first = given[0]
    if first.values.tolist() in ([[1]], [[2]]):
        side.poles = int(first.values.item())
    else:
        side.notes.append(f"{first.label} is neither 1 nor 2, so DC branches are taken to have {side.poles} poles.")
    if not np.array_equal(first.values, given[-1].values):
        side.notes.append(f"{given[-1].label} is ignored, as it contradicts {first.label}. Remove one of the two.")
    if "busdc" not in case.tables:
        side.notes.append(f"{first.label} is set but there are no DC tables. Check that the file is not truncated.")


def converter_base_mva(case: CaseTables) -> float:
    """The MVA base of the converters' currents."""
    return case.base_mva("baseMVAac" if "baseMVAac" in case.tables else "baseMVA")


def _resistance_factor(case: CaseTables) -> float:
    """What takes a DC resistance from MatACDC's own MVA base to that of the AC case."""
    return case.base_mva() / case.base_mva("baseMVAdc") if "baseMVAdc" in case.tables else 1.0


def name_columns(bus: Table, converter: Table) -> tuple[Table, Table]:
    """Tell the two layouts apart by the converter table's header or width."""
    if len(converter) and not converter.header and converter.width not in (*_MATACDC_WIDTHS, len(_CONVERTER.split())):
        raise converter.error(
            f"{converter.label} has {converter.width} columns, which is neither MatACDC's 20 or 24 nor "
            "PowerModelsACDC's 34. Name the columns on a %column_names% line above the table."
        )
    converter = converter.named(_MATACDC_CONVERTER if converter.width in _MATACDC_WIDTHS else _CONVERTER)
    layout = _BUS if converter.has("busac_i") else _MATACDC_BUS
    if len(bus) and not bus.header and bus.width != len(layout.split()):
        raise bus.error(
            f"{bus.label} has {bus.width} columns, but {converter.label} goes with these: {layout}. "
            "Name the columns on a %column_names% line above the table."
        )
    return bus.named(layout), converter


def _dc_loads(side: DcSide, bus: Table, converter: Table) -> Floats:
    if converter.has("busac_i"):
        return bus.column("Pdc")
    if bus.nonzero("Pdc").any():
        side.notes.append(f"Pdc in {bus.label} is ignored: in MatACDC's layout it is a result, not a load.")
    return np.zeros(len(bus))


def _add_converters(side: DcSide, case: CaseTables, table: Table, ac_bus: Ints, dc_bus: Ints, live: Bools) -> None:
    in_service = table.in_service()
    on = in_service & live[ac_bus]
    side.stranded += int((in_service & ~on).sum())
    if table.has("Pacmin") or table.has("Pacmax") or not table.has("Imax"):
        drawn_min, drawn_max = table.limits("Pacmin", "Pacmax", on, "converter")
    else:
        current_pu = table.column("Imax", on, infinite=True)
        table.refuse(current_pu < 0, lambda row: f"converter {row + 1} has a negative Imax. Give 0 or more.")
        base_mva = converter_base_mva(case)
        drawn_max = current_pu * base_mva
        drawn_min = -drawn_max
        side.notes.append(
            f"{table.label} has no Pacmin and Pacmax, so each converter is limited to "
            f"±Imax × {base_mva:g} MVA, its current limit at 1 p.u. voltage."
        )
    # Pacmin and Pacmax bound what the converter draws from the AC grid; a set-point is what it injects.
    side.extend(
        converter_id=np.flatnonzero(on) + 1,
        converter_bus=ac_bus[on],
        converter_dc_bus=dc_bus[on],
        converter_min_mw=-drawn_max[on],
        converter_max_mw=-drawn_min[on],
    )
    _append(side.ac, ac_columns.converter_columns(table, on, np.maximum(-drawn_min, drawn_max)))
    # A table that was converted from another library's network (it has row names) leaves no doubt.
    if (unequal := on & (drawn_min != -drawn_max)).any() and not table.row_names:
        side.notes.append(
            "Pacmin and Pacmax are read as limits on the power drawn from the AC grid, as in "
            f"PowerModelsACDC; the direction matters for {listed('converter', np.flatnonzero(unequal) + 1)}."
        )
    if table.nonzero("LossA", "LossB", "LossCrec", "LossCinv", "LossShare")[on].any():
        side.lossy.append("converters")
    commutated = np.flatnonzero(table.nonzero("islcc") & on) + 1
    side.notes += note_on("converter", commutated, "Line-commutated converters are modelled as voltage-source ones")


def _add_branches(side: DcSide, table: Table, buses: Buses, resistance_factor: float) -> None:
    on = table.in_service()
    # Back-to-back cases fill this table with one row that is out of service and leads nowhere.
    start = buses.rows(table, "fbusdc", "DC branch", on)
    end = buses.rows(table, "tbusdc", "DC branch", on)
    table.refuse(
        on & (start == end),
        lambda row: f"DC branch {row + 1} starts and ends at DC bus {buses.ids[end[row]]}. Correct one end.",
    )
    rating = table.rating(on)
    if (blocked := on & (rating == 0)).any():
        side.notes.append(
            "A DC branch with rateA = 0 carries nothing, as in PowerModelsACDC, and is left out "
            f"({listed('DC branch', np.flatnonzero(blocked) + 1)}). Write Inf for no limit."
        )
    on &= ~blocked
    side.extend(
        dc_branch_id=np.flatnonzero(on) + 1, dc_branch_from=start[on], dc_branch_to=end[on], dc_rating_mw=rating[on]
    )
    side.extend(dc_resistance_pu=table.column_or("r", 0)[on] * resistance_factor)
    if table.nonzero("r")[on].any():
        side.lossy.append("DC branches")


def _add_dclines(side: DcSide, table: Table, buses: Buses, live: Bools, n_converter: int, n_branch: int) -> None:
    """Give each line two DC buses, two converters and a DC branch, numbered after the case's own."""
    start = buses.rows(table, "fbus", "DC line")
    end = buses.rows(table, "tbus", "DC line")
    in_service = table.in_service()
    on = in_service & live[start] & live[end]
    side.stranded += int((in_service & ~on).sum())
    low, high = table.limits("Pmin", "Pmax", on, "DC line")
    low = low[on]
    high = high[on]
    rows = np.flatnonzero(on)

    def pairs(at_start: Any, at_end: Any) -> Any:
        return np.column_stack([at_start, at_end]).ravel()

    numbers = pairs(2 * rows + 1, 2 * rows + 2)
    dc_bus = len(side.arrays["dc_bus_id"]) + np.arange(len(numbers))
    rating = np.maximum(-low, high)
    side.extend(
        dc_bus_id=side.arrays["dc_bus_id"].max(initial=0) + numbers,
        dc_load_mw=np.zeros(len(numbers)),
        converter_id=n_converter + numbers,
        converter_bus=pairs(start[on], end[on]),
        converter_dc_bus=dc_bus,
        converter_min_mw=pairs(-high, low),
        converter_max_mw=pairs(-low, high),
        dc_branch_id=n_branch + rows + 1,
        dc_branch_from=dc_bus[::2],
        dc_branch_to=dc_bus[1::2],
        dc_rating_mw=np.where(rating > 0, rating, np.inf),
        dc_resistance_pu=np.zeros(len(rows)),
    )
    _append(side.ac, ac_columns.dcline_columns(table, on))
    if table.nonzero("loss0", "loss1")[on].any():
        side.lossy.append("DC lines")
