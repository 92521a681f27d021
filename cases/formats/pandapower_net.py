"""Turn a pandapower network into MATPOWER's tables.

pandapower computes the branch parameters and merges switched buses. Generators and costs are read here,
because its own export renumbers them and drops the constants of some costs.
"""

import copy
import warnings
from typing import Any

import numpy as np

from softsplit.cases.formats.matpower import build_grid
from softsplit.cases.formats.tables import CaseTables, Table, listed
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.common.errors import InputError

_SOURCE = "pandapower network"
# The tables that give generators, in the order of their ids, and the sign of their power as an injection.
_UNITS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_UNMODELLED = (
    *("bus_dc", "line_dc", "load_dc", "source_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"),
    *("tcsc", "svc", "ssc", "controller"),
)
_RATED = ("line", "trafo", "trafo3w")


def is_pandapower_net(case: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def grid_from_pandapower(net: Any) -> Grid:
    """The grid of a network, which is left as it is. Buses keep their pandapower index as their number."""
    notes: list[str] = []
    case = CaseTables(_SOURCE)
    try:
        numbers = _add_network(case, net, notes)
        _add_generators(case, net, numbers, notes)
        _add_dclines(case, net, numbers, notes)
    except InputError:
        raise
    except Exception as error:  # pandapower raises all kinds, UserWarning included, on inconsistent tables
        raise InputError(
            f"{_SOURCE}: it cannot be converted ({type(error).__name__}: {error}). "
            "Check that pandapower.rundcpp accepts it."
        ) from error
    for name in _UNMODELLED:
        if len(net.get(name, ())):
            case.ignore(name, f"net.{name}")
    grid = build_grid(case, str(net.name or "pandapower"))
    return grid.replace(notes=(*grid.notes, *notes), ac=None)


def _controllable(net: Any, kind: str) -> Bools:
    table, default = net[kind], kind in ("ext_grid", "gen")
    if kind == "ext_grid" or "controllable" not in table:  # an external grid's flag is about its voltage
        return np.full(len(table), default)
    return table.controllable.astype("boolean").fillna(default).to_numpy(bool)


def _passive_network(net: Any) -> Any:
    """A copy with only the branches and the fixed demand, after pandapower has converted it."""
    from pandapower import create_ext_grid
    from pandapower.converter.pypower.to_ppc import to_ppc

    passive = copy.deepcopy(net)
    for kind in ("ext_grid", "gen", "sgen", "dcline", *_UNMODELLED):
        if kind in passive:
            passive[kind] = passive[kind].iloc[:0].copy()
    for kind in ("load", "storage"):
        passive[kind] = passive[kind][~_controllable(net, kind)].copy()
    for kind in _RATED:
        if "max_loading_percent" not in passive[kind]:
            passive[kind]["max_loading_percent"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        create_ext_grid(passive, net.bus.index[net.bus.in_service][0])
        to_ppc(passive, init="flat", mode="pf", check_connectivity=False, voltage_depend_loads=False)
    return passive


def _add_network(case: CaseTables, net: Any, notes: list[str]) -> dict[int, int]:
    """Add the buses and branches. Return the grid's bus number for each pandapower bus in service."""
    passive = _passive_network(net)
    bus, branch = (passive._ppc[name].real[:, :11].copy() for name in ("bus", "branch"))
    lookups = passive._pd2ppc_lookups
    own = np.sort(net.bus.index[net.bus.in_service].to_numpy(np.int64))
    own_rows = lookups["bus"][own]
    rows, first = np.unique(own_rows, return_index=True)
    live = np.isin(np.arange(len(bus)), rows)

    # pandapower adds buses of its own: star points, which stay, and the loose ends of open branches.
    ends = branch[:, :2].astype(np.int64)
    dead = np.isin(np.arange(len(bus)), lookups["bus"][net.bus.index.to_numpy(np.int64)]) & ~live
    on = (branch[:, 10] == 1) & ~dead[ends].any(axis=1)
    while (loose := ~live & (np.bincount(ends[on].ravel(), minlength=len(bus)) == 1)).any():
        on &= ~loose[ends].any(axis=1)
    on &= ends[:, 0] != ends[:, 1]  # bypassed by a closed switch
    kept = live | np.isin(np.arange(len(bus)), ends[on])

    number: Ints = net.bus.index.max() + np.cumsum(~live)
    number[rows] = own[first]
    bus[:, 0], bus[:, 1] = number, np.where(kept, 1, 4)
    bus[~kept, 2:6] = 0
    branch[:, :2], branch[:, 10] = number[ends], on
    branch[:, 5] = np.nan_to_num(branch[:, 5], posinf=np.inf)
    if "switch" in lookups["branch"]:
        branch[slice(*lookups["branch"]["switch"]), 5] = 0
    names = [
        f"net.{kind} row {row}"
        for kind, (start, stop) in sorted(lookups["branch"].items(), key=lambda item: item[1])
        for row in range(stop - start)
    ]
    case.add("baseMVA", Table(_SOURCE, "net.sn_mva", np.array([[float(net.sn_mva)]])))
    case.add("bus", Table(_SOURCE, "net.bus", bus, row_names=[f"bus {index}" for index in number]))
    case.add("branch", Table(_SOURCE, "the branches", branch, row_names=names))

    if len(merged := own[number[own_rows] != own]):
        notes.append(f"Buses joined by closed switches take the lowest index ({listed('bus', merged)}).")
    if n_unrated := int((on & (branch[:, 5] == 0)).sum()):
        notes.append(f"{n_unrated} branch(es) have no max_loading_percent and so no limit.")
    return dict(zip(own.tolist(), number[own_rows].tolist(), strict=True))


def _add_generators(case: CaseTables, net: Any, numbers: dict[int, int], notes: list[str]) -> None:
    costs = _cost_rows(net, notes)
    gens, gencost, names, free = [], [], [], []
    for kind, sign in _UNITS.items():
        units = zip(net[kind].index, net[kind].to_dict("records"), _controllable(net, kind), strict=True)
        for index, unit, controllable in units:
            if sign < 0 and not controllable:
                continue  # part of its bus's load
            if controllable:
                low, high = _value(unit, "min_p_mw", -np.inf), _value(unit, "max_p_mw", np.inf)
            else:
                low = high = unit["p_mw"] * unit["scaling"]
            low, high = (low, high) if sign > 0 else (-high, -low)
            on = unit["in_service"] and net.bus.in_service[unit["bus"]]
            gens.append([_bus(numbers, unit["bus"]), 0, 0, 0, 0, 1, 0, on, high, low])
            gencost.append(costs.get((kind, index), [2, 0, 0, 1, 0]))
            names.append(f"net.{kind} {index}")
            if on and controllable and (kind, index) not in costs:
                free.append(names[-1])
    case.add("gen", Table(_SOURCE, "the generators", _padded(gens), row_names=names))
    case.add("gencost", Table(_SOURCE, "the costs", _padded(gencost), row_names=names))
    if free:
        notes.append(f"{len(free)} controllable unit(s) have no cost and run for free (first: {free[0]}).")
    if net.storage.in_service.any():
        notes.append("Storage is a load, or a generator if controllable; its state of charge is ignored.")


def _cost_rows(net: Any, notes: list[str]) -> dict[tuple[str, int], list[float]]:
    """Each element's row of a gencost table, in terms of the power that it injects."""
    rows: list[tuple[Any, list[float]]] = []
    for cost in net.poly_cost.itertuples():
        linear = _UNITS.get(cost.et, 1) * cost.cp1_eur_per_mw
        rows.append((cost, [2, 0, 0, 3, cost.cp2_eur_per_mw2, linear, cost.cp0_eur]))
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        low, high, slope = np.array(cost.points, dtype=float).T
        if (low[1:] != high[:-1]).any():
            raise InputError(f"{_SOURCE}, net.pwl_cost {cost.Index}: its ranges have a gap. Make them meet.")
        total = np.cumsum([low[0] * slope[0], *((high - low) * slope)])
        sign = _UNITS.get(cost.et, 1)
        points = np.column_stack([sign * np.append(low[0], high), total])[::sign]
        rows.append((cost, [1, 0, 0, len(points), *points.ravel()]))
    if not rows:
        raise InputError(f"{_SOURCE}: it has no costs. Add them with pandapower.create_poly_cost.")
    by_element: dict[tuple[str, int], list[float]] = {}
    for cost, row in rows:
        if by_element.setdefault((cost.et, cost.element), row) is not row:
            raise InputError(f"{_SOURCE}, net.{cost.et} {cost.element}: it has two costs. Remove one.")
    used = {(kind, index) for kind in ("ext_grid", "gen", "sgen") for index in net[kind].index}
    used |= {(kind, i) for kind in ("load", "storage") for i in net[kind].index[_controllable(net, kind)]}
    if unused := sorted({kind for kind, _ in by_element.keys() - used}):
        notes.append(f"Costs of elements that are not generators here are ignored ({', '.join(unused)}).")
    return by_element


def _add_dclines(case: CaseTables, net: Any, numbers: dict[int, int], notes: list[str]) -> None:
    rows = []
    for line in net.dcline.to_dict("records"):
        ends = [line["from_bus"], line["to_bus"]]
        limit = _value(line, "max_p_mw", np.inf)
        low, high = (0.0, limit) if line["p_mw"] > 0 else (-limit, 0.0)
        on = line["in_service"] and net.bus.in_service[ends].all()
        losses = line["loss_mw"], line["loss_percent"] / 100
        rows.append([*(_bus(numbers, end) for end in ends), on, *[0] * 6, low, high, *[0] * 4, *losses])
    names = [f"net.dcline {index}" for index in net.dcline.index]
    case.add("dcline", Table(_SOURCE, "net.dcline", _padded(rows), row_names=names))
    if any(row[2] for row in rows):
        notes.append("A DC line runs one way, as in pandapower's OPF: forwards if p_mw > 0, else backwards.")


def _bus(numbers: dict[int, int], index: int) -> int:
    """The grid's number for a bus. Elements at a bus out of service are out too, so any bus will do."""
    return numbers[index] if index in numbers else next(iter(numbers.values()))


def _value(row: dict[str, Any], column: str, default: float) -> float:
    value = row.get(column)
    return default if value is None or np.isnan(value) else float(value)


def _padded(rows: list[list[Any]]) -> Floats:
    matrix = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
