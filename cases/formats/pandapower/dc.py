"""The DC side of a pandapower network: `dcline`, and the DC grids of `bus_dc`, `line_dc`, `load_dc` and `vsc`."""

from typing import Any

import numpy as np

from softsplit.cases.formats.pandapower.columns import (
    PERCENT,
    bus_numbers,
    circuits,
    note_rows,
    numbers_or,
    rows_of_circuits,
)
from softsplit.cases.formats.tables import CaseTables
from softsplit.cases.grid import Bools, Floats, Ints, components


def add_dc_side(case: CaseTables, net: Any, numbers: dict[int, int]) -> None:
    """Add the DC tables. `numbers` has the grid's number for each AC bus that is in the grid."""
    _add_dclines(case, net, numbers)
    if "bus_dc" not in net or not net.bus_dc.in_service.any():
        return
    case.add_number("dcpol", "the number of poles", 1)  # a line_dc is one conductor, with P = V × I
    buses = net.bus_dc[net.bus_dc.in_service]
    dc_numbers = {index: index for index in buses.index.tolist()}
    load_mw = np.zeros(len(buses))
    if "load_dc" in net and len(loads := net.load_dc[net.load_dc.in_service]):
        by_bus = (loads.p_dc_mw * numbers_or(loads, "scaling", 1)).groupby(loads.bus_dc).sum()
        load_mw = by_bus.reindex(buses.index, fill_value=0).to_numpy(float)
    columns = {"busdc_i": buses.index, "Pdc": load_mw, "basekVdc": buses.vn_kv}
    case.add_columns("busdc", "net.bus_dc", _row_names("bus_dc", buses), columns)

    each_circuit = net.line_dc.iloc[rows_of_circuits(circuits(case.source, net, "line_dc"))]
    lines = _line_columns(net, each_circuit, dc_numbers)
    case.add_columns("branchdc", "net.line_dc", _row_names("line_dc", each_circuit), lines)
    _add_converters(case, net, numbers, dc_numbers, lines, load_mw)


def _row_names(kind: str, table: Any) -> list[str]:
    return [f"net.{kind} {index}" for index in table.index]


def _add_dclines(case: CaseTables, net: Any, numbers: dict[int, int]) -> None:
    table = net.dcline
    start, start_in_grid = bus_numbers(table.from_bus, numbers)
    end, end_in_grid = bus_numbers(table.to_bus, numbers)
    on = table.in_service.to_numpy(bool) & start_in_grid & end_in_grid
    limit_mw = numbers_or(table, "max_p_mw", np.inf)
    power_mw = numbers_or(table, "p_mw", 0)
    least_mw = numbers_or(table, "min_p_mw", 0)
    both_ways = least_mw < 0
    forwards = (power_mw > 0) | both_ways | ((power_mw == 0) & (least_mw > 0))
    columns = {
        "fbus": start,
        "tbus": end,
        "status": on,
        "Pf": power_mw,
        "Pt": power_mw,
        "Vf": numbers_or(table, "vm_from_pu", 1),
        "Vt": numbers_or(table, "vm_to_pu", 1),
        "Pmin": np.where(forwards, least_mw, -limit_mw),
        "Pmax": np.where(forwards, limit_mw, 0 - least_mw),
        "QminF": numbers_or(table, "min_q_from_mvar", -np.inf),
        "QmaxF": numbers_or(table, "max_q_from_mvar", np.inf),
        "QminT": numbers_or(table, "min_q_to_mvar", -np.inf),
        "QmaxT": numbers_or(table, "max_q_to_mvar", np.inf),
        "loss0": numbers_or(table, "loss_mw", 0),
        "loss1": numbers_or(table, "loss_percent", 0) / PERCENT,
    }
    case.add_columns("dcline", "net.dcline", _row_names("dcline", table), columns)
    one_way = "A DC line runs one way, as in pandapower's OPF: forwards if p_mw > 0, else backwards"
    case.notes += note_rows(net, "dcline", on & (least_mw == 0), one_way)
    case.notes += note_rows(net, "dcline", on & (least_mw != 0), "min_p_mw limits a DC line here, and not in rundcopp")


def _line_columns(net: Any, table: Any, dc_numbers: dict[int, int]) -> dict[str, Any]:
    start, start_in_grid = bus_numbers(table.from_bus_dc, dc_numbers)
    end, end_in_grid = bus_numbers(table.to_bus_dc, dc_numbers)
    kv = net.bus_dc.vn_kv[start].to_numpy(float)
    current_ka = numbers_or(table, "max_i_ka", np.inf) * numbers_or(table, "df", 1)
    resistance_ohm = (table.r_ohm_per_km * table.length_km).to_numpy(float)
    return {
        "fbusdc": start,
        "tbusdc": end,
        "status": table.in_service.to_numpy(bool) & start_in_grid & end_in_grid,
        "r": resistance_ohm * net.sn_mva / kv**2,
        "rateA": current_ka * kv * numbers_or(table, "max_loading_percent", PERCENT) / PERCENT,
    }


def _add_converters(
    case: CaseTables, net: Any, numbers: dict[int, int], dc_numbers: dict[int, int], lines: Any, load_mw: Floats
) -> None:
    dc_buses = net.bus_dc.index[net.bus_dc.in_service]
    starts = dc_buses.get_indexer(lines["fbusdc"][lines["status"]])
    ends = dc_buses.get_indexer(lines["tbusdc"][lines["status"]])
    dc_island = components(len(dc_buses), starts, ends)
    reach_mw = np.abs(load_mw)  # the most that each DC bus's lines and loads can take or give
    np.add.at(reach_mw, np.append(starts, ends), np.tile(lines["rateA"][lines["status"]], 2))

    table = net.vsc
    bus, ac_in_grid = bus_numbers(table.bus, numbers)
    dc_bus, dc_in_grid = bus_numbers(table.bus_dc, dc_numbers)
    on = table.in_service.to_numpy(bool) & ac_in_grid & dc_in_grid
    dc_row = dc_buses.get_indexer(dc_bus)
    # Converters that share a DC bus can pass any power to each other, so its lines do not bound them.
    is_alone = np.bincount(dc_row[on], minlength=len(reach_mw))[dc_row] == 1
    given_mw = numbers_or(table, "max_p_mw", np.nan)
    rating_mw = np.where(np.isnan(given_mw), np.where(is_alone, reach_mw[dc_row], np.inf), given_mw)
    no_rating = (
        "A vsc has no rating in pandapower, so it may carry all that the DC lines at its bus can. "
        "For a rating, add a column max_p_mw to net.vsc"
    )
    case.notes += note_rows(net, "vsc", on & np.isnan(given_mw), no_rating)
    # Its DC lines do not bound its Q: with all of them out, it still holds its voltage.
    limit_mvar = np.where(given_mw > 0, given_mw, np.inf)
    case.notes += _control_notes(net, on, dc_island[dc_row])
    holds_mvar = (table.control_mode_ac == "q_mvar").to_numpy()
    ac_value = numbers_or(table, "control_value_ac", 0)
    ac_kv = net.bus.vn_kv[table.bus].to_numpy(float)
    dc_kv = net.bus_dc.vn_kv[dc_bus].to_numpy(float)
    # Losses are LossC × I² in the AC current: three phases, and the DC current at the ratio of the voltages.
    loss_c_ohm = 3 * (numbers_or(table, "r_ohm", 0) + numbers_or(table, "r_dc_ohm", 0) * (ac_kv / dc_kv) ** 2)
    columns = {
        "busdc_i": dc_bus,
        "busac_i": bus,
        "status": on,
        "Pacmax": rating_mw,
        "Pacmin": -rating_mw,
        "P_g": _injected_mw(table, on, dc_island[dc_row], np.bincount(dc_island, load_mw).astype(float)),
        "Q_g": np.where(holds_mvar, -ac_value, 0),
        "Qacmax": np.where(holds_mvar, ac_value, limit_mvar),
        "Qacmin": np.where(holds_mvar, ac_value, -limit_mvar),
        "Vtar": np.where(holds_mvar, 1, ac_value),
        "basekVac": ac_kv,
        "LossA": numbers_or(table, "pl_dc_mw", 0),
        "LossCrec": loss_c_ohm,
        "LossCinv": loss_c_ohm,
    }
    case.add_columns("convdc", "net.vsc", _row_names("vsc", table), columns)


def _holds_power(table: Any) -> Bools:
    return np.asarray((table.control_mode_dc == "p_mw") & (table.control_mode_ac != "slack"), dtype=bool)


def _control_notes(net: Any, on: Bools, dc_island: Ints) -> list[str]:
    """Where the converters' starting point is not that of pandapower's power flow."""
    table = net.vsc
    holds_dc_voltage = on & ~_holds_power(table) & (table.control_mode_ac != "slack").to_numpy(bool)
    n_holding = (dc_island[:, np.newaxis] == dc_island[holds_dc_voltage]).sum(axis=1)
    remarks = {
        "A DC voltage other than 1 p.u. is not modelled": (
            holds_dc_voltage & (numbers_or(table, "control_value_dc", 1) != 1)
        ),
        "Converters that hold the voltage of one DC grid start from equal shares of its balance": (
            holds_dc_voltage & (n_holding > 1)
        ),
        "No vsc in service holds the voltage of this DC grid, so its converters start from set-points that balance": (
            on & (n_holding == 0)
        ),
    }
    return [note for remark, rows in remarks.items() for note in note_rows(net, "vsc", rows, remark)]


def _injected_mw(table: Any, on: Bools, dc_island: Ints, island_load_mw: Floats) -> Floats:
    """Each converter's power into the AC grid: its set-point, and its share of what balances its DC grid."""
    is_set = on & _holds_power(table)
    set_mw = np.where(is_set, numbers_or(table, "control_value_dc", 0), 0)  # drawn from the DC bus
    drawn_mw = island_load_mw + np.bincount(dc_island, set_mw, len(island_load_mw))
    # Where the converter that balanced a DC grid is off, the others share its part.
    balances = on & ~(is_set & np.isin(dc_island, dc_island[on & ~is_set]))
    n_balancing = np.bincount(dc_island, balances, len(island_load_mw))
    return np.asarray(set_mw - balances * drawn_mw[dc_island] / np.maximum(n_balancing[dc_island], 1))
