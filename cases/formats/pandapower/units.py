"""The generators of a pandapower network, and their costs."""

from typing import Any

import numpy as np

from softsplit.cases.formats.costs import PIECEWISE, POLYNOMIAL
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, listed, note_on
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import InputError

# The tables that give generators, in the order of their ids, and the sign of their power as an injection.
_SIGN = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_HOLD_THE_VOLTAGE = ("ext_grid", "gen")
_FREE_OF_CHARGE = [POLYNOMIAL, 0, 0, 1, 0]

_Element = tuple[str, int]  # its table and its index there


def numbers_or(table: Any, column: str, default: float) -> Floats:
    """A column of a pandapower table as numbers, with `default` where it is absent or empty."""
    if column not in table:
        return np.full(len(table), default, dtype=float)
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def controllable(net: Any, kind: str) -> Bools:
    """Which rows of a table an OPF may dispatch."""
    if kind == "ext_grid":  # an external grid's flag is about its voltage
        return np.full(len(net.ext_grid), True)
    return numbers_or(net[kind], "controllable", kind == "gen") != 0


def bus_numbers(buses: Any, numbers: dict[int, int]) -> tuple[Ints, Bools]:
    """The grid's number for each bus, and whether it is in the grid. If not, any number will do."""
    any_number = next(iter(numbers.values()))
    found = [numbers.get(bus, any_number) for bus in buses.tolist()]
    return np.array(found, dtype=np.int64), np.isin(buses, list(numbers))


def add_generators(case: CaseTables, net: Any, numbers: dict[int, int], *, with_costs: bool) -> Bools:
    """Add the generator table and its costs. Return for each row whether it is a slack."""
    elements: list[_Element] = []
    parts = []
    for kind, sign in _SIGN.items():
        flexible = controllable(net, kind)
        is_unit = flexible | (sign > 0)  # a fixed load is part of its bus's demand
        table = net[kind][is_unit]
        if len(strays := table.index[~table.bus.isin(net.bus.index)]):
            raise InputError(f"{case.source}, net.{kind} {strays[0]}: its bus is not in net.bus. Correct it.")
        elements += [(kind, index) for index in table.index.tolist()]
        parts.append(_unit_columns(table, kind, flexible[is_unit], numbers))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    names = [f"net.{kind} {index}" for kind, index in elements]
    case.add_columns("gen", "the generators", names, columns)

    if len(scaled := np.flatnonzero(columns["status"] & columns["is_scaled_gen"])):
        case.notes.append(
            "A gen that is not controllable is fixed at p_mw × scaling, as in pandapower's power flow; rundcopp "
            f"ignores the scaling, so its cost differs ({listed('net.gen', [elements[row][1] for row in scaled])})."
        )
    if net.storage.in_service.any():
        case.notes.append("Storage is a load, or a generator if controllable; its state of charge is ignored.")
    if with_costs:
        costs = _cost_rows(case.source, net)
        case.add_costs([costs.get(element, _FREE_OF_CHARGE) for element in elements], names)
        in_service = {elements[row]: bool(columns["flexible"][row]) for row in np.flatnonzero(columns["status"])}
        case.notes += _cost_notes(net, set(costs), set(elements), in_service)
    return np.asarray(columns["is_slack"])


def _unit_columns(table: Any, kind: str, flexible: Bools, numbers: dict[int, int]) -> dict[str, Any]:
    """One table's rows of the generator table, with power as injected."""
    sign = _SIGN[kind]
    scaling = numbers_or(table, "scaling", 1)
    power_mw = np.zeros(len(table)) if kind == "ext_grid" else table.p_mw.to_numpy(float) * scaling
    low_mw = np.where(flexible, numbers_or(table, "min_p_mw", -np.inf), power_mw)
    high_mw = np.where(flexible, numbers_or(table, "max_p_mw", np.inf), power_mw)
    power_mvar = sign * numbers_or(table, "q_mvar", 0) * scaling
    holds_voltage = kind in _HOLD_THE_VOLTAGE
    bus, in_grid = bus_numbers(table.bus, numbers)
    return {
        "bus": bus,
        "status": table.in_service.to_numpy(bool) & in_grid,
        "Pmin": low_mw if sign > 0 else -high_mw,
        "Pmax": high_mw if sign > 0 else -low_mw,
        "Pg": sign * np.nan_to_num(power_mw),
        "Qg": power_mvar,
        "Qmin": numbers_or(table, "min_q_mvar", -np.inf) if holds_voltage else power_mvar,
        "Qmax": numbers_or(table, "max_q_mvar", np.inf) if holds_voltage else power_mvar,
        "Vg": numbers_or(table, "vm_pu", 1),
        "flexible": flexible,
        "is_slack": numbers_or(table, "slack", kind == "ext_grid") != 0,
        "is_scaled_gen": (kind == "gen") & ~flexible & (scaling != 1),
    }


def _cost_rows(source: str, net: Any) -> dict[_Element, list[float]]:
    """Each element's row of a gencost table, in terms of the power that it injects."""
    rows: list[tuple[_Element, list[float]]] = []
    for cost in net.poly_cost.itertuples():
        linear = _SIGN.get(cost.et, 1) * cost.cp1_eur_per_mw
        rows.append(((cost.et, cost.element), [POLYNOMIAL, 0, 0, 3, cost.cp2_eur_per_mw2, linear, cost.cp0_eur]))
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        low, high, slope = np.array(cost.points, dtype=float).T
        if (low[1:] != high[:-1]).any():
            raise InputError(f"{source}, net.pwl_cost {cost.Index}: its ranges have a gap. Make them meet.")
        total = np.cumsum([low[0] * slope[0], *((high - low) * slope)])
        sign = _SIGN.get(cost.et, 1)
        points = np.column_stack([sign * np.append(low[0], high), total])[::sign]
        rows.append(((cost.et, cost.element), [PIECEWISE, 0, 0, len(points), *points.ravel()]))
    if not rows:
        raise InputError(f"{source}: it has no costs. {GIVE_COSTS} Or add them with pandapower.create_poly_cost.")
    by_element: dict[_Element, list[float]] = {}
    for (kind, index), row in rows:
        if by_element.setdefault((kind, index), row) is not row:
            raise InputError(f"{source}, net.{kind} {index}: it has two costs. Remove one.")
    return by_element


def _cost_notes(net: Any, priced: set[_Element], units: set[_Element], flexible: dict[_Element, bool]) -> list[str]:
    """Where costs are missing, unused, or counted otherwise than by `rundcopp`. `flexible` has the units in service."""
    notes = []
    if unused := sorted({kind for kind, _ in priced - units}):
        notes.append(f"Costs of elements that are not generators here are ignored ({', '.join(unused)}).")
    if free := [
        f"net.{kind} {index}" for (kind, index), can in flexible.items() if can and (kind, index) not in priced
    ]:
        notes.append(f"{len(free)} controllable unit(s) have no cost and run for free (first: {free[0]}).")

    polynomials = [cost for cost in net.poly_cost.itertuples() if (cost.et, cost.element) in flexible]
    curves = [cost for cost in net.pwl_cost.itertuples() if (cost.et, cost.element) in flexible]
    differences = {
        "The cost of an sgen that is not controllable counts here, and rundcopp leaves it out": [
            cost for cost in polynomials + curves if cost.et == "sgen" and not flexible["sgen", cost.element]
        ],
        "cp0_eur and cp2_eur_per_mw2 of a load or storage are added here, and rundcopp subtracts them": [
            cost for cost in polynomials if _SIGN[cost.et] < 0 and (cost.cp0_eur or cost.cp2_eur_per_mw2)
        ],
        "The ranges of a piecewise cost of a load or storage are of the power drawn here, and not in rundcopp": [
            cost for cost in curves if _SIGN[cost.et] < 0 and len(cost.points) > 1
        ],
        "cp0_eur counts here, and rundcopp drops it from a network that has piecewise costs": [
            cost for cost in polynomials if len(net.pwl_cost) and cost.cp0_eur
        ],
    }
    for difference, costs in differences.items():
        notes += note_on("", [f"net.{cost.et} {cost.element}" for cost in costs], difference)
    return notes
