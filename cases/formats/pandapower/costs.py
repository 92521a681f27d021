"""The costs of a pandapower network's generators."""

from typing import Any

import numpy as np

from softsplit.cases.formats.costs import PIECEWISE, POLYNOMIAL
from softsplit.cases.formats.pandapower.columns import SIGN, Element
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, listed, note_on
from softsplit.common.errors import InputError

_FREE_OF_CHARGE = [POLYNOMIAL, 0, 0, 1, 0]


def add_costs(case: CaseTables, net: Any, elements: list[Element], flexible: dict[Element, bool]) -> None:
    """Add a cost for each of the generator table's `elements`. `flexible` says which of those in service can move."""
    units = {element for element in elements if element[0] in SIGN}
    costs = _cost_rows(case.source, net)
    rows = [costs.get(element, _FREE_OF_CHARGE) if element in units else _FREE_OF_CHARGE for element in elements]
    case.add_costs(rows, [f"net.{kind} {index}" for kind, index in elements])
    in_service = {element: can_move for element, can_move in flexible.items() if element in units}
    case.notes += _cost_notes(net, set(costs), units, in_service)


def _cost_rows(source: str, net: Any) -> dict[Element, list[float]]:
    """Each element's row of a gencost table, in terms of the power that it injects."""
    rows: list[tuple[Element, list[float]]] = []
    for cost in net.poly_cost.itertuples():
        linear = SIGN.get(cost.et, 1) * cost.cp1_eur_per_mw
        rows.append(((cost.et, cost.element), [POLYNOMIAL, 0, 0, 3, cost.cp2_eur_per_mw2, linear, cost.cp0_eur]))
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        low, high, slope = np.array(cost.points, dtype=float).T
        if (low[1:] != high[:-1]).any():
            raise InputError(f"{source}, net.pwl_cost {cost.Index}: its ranges have a gap. Make them meet.")
        total = np.cumsum([low[0] * slope[0], *((high - low) * slope)])
        sign = SIGN.get(cost.et, 1)
        points = np.column_stack([sign * np.append(low[0], high), total])[::sign]
        rows.append(((cost.et, cost.element), [PIECEWISE, 0, 0, len(points), *points.ravel()]))
    if not rows:
        raise InputError(f"{source}: it has no costs. {GIVE_COSTS} Or add them with pandapower.create_poly_cost.")
    by_element: dict[Element, list[float]] = {}
    for (kind, index), row in rows:
        if by_element.setdefault((kind, index), row) is not row:
            raise InputError(f"{source}, net.{kind} {index}: it has two costs. Remove one.")
    return by_element


def _cost_notes(net: Any, priced: set[Element], units: set[Element], flexible: dict[Element, bool]) -> list[str]:
    """Where costs are missing, unused, or counted otherwise than by `rundcopp`. `flexible` has the units in service."""
    unused = [f"net.{kind} {index}" for kind, index in sorted(priced - units)]
    notes = note_on("", unused, "Costs of elements that are not generators here are ignored")
    if free := [
        f"net.{kind} {index}" for (kind, index), can in flexible.items() if can and (kind, index) not in priced
    ]:
        notes.append(f"{len(free)} controllable unit(s) have no cost and run for free ({listed('', free)}).")

    polynomials = [cost for cost in net.poly_cost.itertuples() if (cost.et, cost.element) in flexible]
    curves = [cost for cost in net.pwl_cost.itertuples() if (cost.et, cost.element) in flexible]
    differences = {
        "The cost of an sgen that is not controllable counts here, and rundcopp leaves it out": [
            cost for cost in polynomials + curves if cost.et == "sgen" and not flexible["sgen", cost.element]
        ],
        "cp0_eur and cp2_eur_per_mw2 of a load or storage are added here, and rundcopp subtracts them": [
            cost for cost in polynomials if SIGN[cost.et] < 0 and (cost.cp0_eur or cost.cp2_eur_per_mw2)
        ],
        "The ranges of a piecewise cost of a load or storage are of the power drawn here, and not in rundcopp": [
            cost for cost in curves if SIGN[cost.et] < 0 and len(cost.points) > 1
        ],
        "cp0_eur counts here, and rundcopp drops it from a network that has piecewise costs": [
            cost for cost in polynomials if len(net.pwl_cost) and cost.cp0_eur
        ],
    }
    for difference, costs in differences.items():
        notes += note_on("", [f"net.{cost.et} {cost.element}" for cost in costs], difference)
    return notes
