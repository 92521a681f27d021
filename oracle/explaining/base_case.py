"""Why no dispatch serves the intact grid: a part without enough generation, or the branches at fault."""

import highspy
import numpy as np

from softsplit.cases.grid import Bools, Grid, Ints, components
from softsplit.cases.names import branch_names, bus_names, converter_names, dc_branch_names, dc_bus_names
from softsplit.oracle.lp.linear import INF, LinearModel, Status, checked, new_highs
from softsplit.oracle.lp.network import add_network
from softsplit.oracle.lp.state import towards_zero
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.wording import joined, megawatts, some_buses

#: Below this an LP's value is rounding.
_NOTHING = 1e-6
_MOST_PARTS = 3
_UNKNOWN_CAUSE = "no dispatch serves all load within the ratings of the branches and converters"


def base_case_cause(problem: Problem) -> str:
    """The cause of an infeasible base case, in words."""
    reasons = _unbalanced_parts(problem.grid)
    if len(reasons) > _MOST_PARTS:
        reasons[_MOST_PARTS:] = [f"{len(reasons) - _MOST_PARTS} more parts of the grid cannot be balanced"]
    return f"The base case is infeasible before any contingency: {'; '.join(reasons) or _bottleneck(problem)}."


def _unbalanced_parts(grid: Grid) -> list[str]:
    """A clause for each connected part, AC and DC together, whose generators cannot match its demand."""
    start = np.concatenate([grid.branch_from, grid.converter_bus, grid.n_bus + grid.dc_branch_from])
    end = np.concatenate([grid.branch_to, grid.n_bus + grid.converter_dc_bus, grid.n_bus + grid.dc_branch_to])
    part_of = components(grid.n_bus + grid.n_dc_bus, start, end)
    n_parts = part_of.max() + 1
    demand_mw = np.bincount(part_of, np.concatenate([grid.demand_mw, grid.dc_load_mw]))
    n_units = np.bincount(part_of[grid.gen_bus], minlength=n_parts)
    least_mw = np.bincount(part_of[grid.gen_bus], grid.gen_min_mw, n_parts)
    most_mw = np.bincount(part_of[grid.gen_bus], grid.gen_max_mw, n_parts)

    reasons = []
    for part in np.flatnonzero((demand_mw > most_mw + _NOTHING) | (demand_mw < least_mw - _NOTHING)):
        demand = megawatts(demand_mw[part])
        if not n_units[part]:
            whose = "its" if np.count_nonzero(part_of == part) == 1 else "their"
            reasons.append(f"{_named(grid, part_of == part)} and {whose} {demand} are cut off from every generator")
            continue
        is_short = demand_mw[part] > most_mw[part]
        supply = f"at most {megawatts(most_mw[part])}" if is_short else f"at least {megawatts(least_mw[part])}"
        where = "" if n_parts == 1 else f"at {_named(grid, part_of == part)}, cut off from the rest, "
        reasons.append(f"{where}demand is {demand} and the generators give {supply}")
    return reasons


def _named(grid: Grid, chosen: Bools) -> str:
    """Some of the AC buses followed by the DC buses, in words."""
    ac = [name for name, is_chosen in zip(bus_names(grid), chosen, strict=False) if is_chosen]
    dc = [name for name, is_chosen in zip(dc_bus_names(grid), chosen[grid.n_bus :], strict=True) if is_chosen]
    return some_buses(ac) if ac else some_buses(dc, "DC bus")


def _bottleneck(problem: Problem) -> str:
    """Give up as little load and must-run generation as possible. The limits that then bind are at fault."""
    grid = problem.grid
    model = LinearModel()
    load_mw = np.concatenate([grid.demand_mw, grid.dc_load_mw])
    load = model.add_columns(len(load_mw), *towards_zero(load_mw), cost=-np.sign(load_mw))
    gen = model.add_columns(grid.n_gen, np.minimum(grid.gen_min_mw, 0), np.maximum(grid.gen_max_mw, 0))
    below_min = model.add_columns(grid.n_gen, 0, INF, cost=1)
    above_max = model.add_columns(grid.n_gen, 0, INF, cost=1)  # a unit that has to consume, and does not
    model.add_rows(grid.n_gen, grid.gen_min_mw, grid.gen_max_mw, (1, gen), (1, below_min), (-1, above_max))
    converter = model.add_columns(grid.n_converter, grid.converter_min_mw, grid.converter_max_mw)
    injections = (gen, load[: grid.n_bus], converter, load[grid.n_bus :])
    network = add_network(
        model, grid, *injections, rating_mw=problem.rating_mw, dc_resistance_pu=problem.dc_resistance_pu
    )
    network.add_shifts(model, problem)
    limited = np.concatenate([network.flow, network.dc_flow, converter])
    names = branch_names(grid) + dc_branch_names(grid) + converter_names(grid)

    highs = model.send(new_highs())
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return _forced_overloads(highs, model, limited, names)
    values = np.array(highs.getSolution().col_value)
    reduced_costs = np.array(highs.getSolution().col_dual)
    given_up_mw = load_mw - values[load]
    unserved_mw = np.maximum(given_up_mw, 0)
    stranded_mw = np.maximum(-given_up_mw, 0).sum() + values[below_min].sum()
    shortfalls = []
    if (total_mw := unserved_mw.sum() + values[above_max].sum()) > _NOTHING:
        where = f", for instance at {_named(grid, unserved_mw > _NOTHING)}" if unserved_mw.max() > _NOTHING else ""
        shortfalls.append(f"{megawatts(total_mw)} of load cannot be served{where}")
    if stranded_mw > _NOTHING:
        shortfalls.append(f"{megawatts(stranded_mw)} of generation that has to run cannot be carried away")
    at_fault = [
        f"{names[i]} ({megawatts(abs(values[limited[i]]))})"
        for i in np.argsort(-np.abs(reduced_costs[limited]), kind="stable")
        if abs(reduced_costs[limited[i]]) > _NOTHING
    ]
    if not (shortfalls and at_fault):
        return _UNKNOWN_CAUSE
    return f"within the limit{'s' * (len(at_fault) > 1)} of {joined(at_fault, 8)}, {', and '.join(shortfalls)}"


def _forced_overloads(highs: highspy.Highs, model: LinearModel, limited: Ints, names: list[str]) -> str:
    """No shedding helps, as when a phase shifter drives a loop flow. Find the least that limits must give way."""
    count = len(limited)
    every_column = np.arange(model.n_columns, dtype=np.int32)
    checked(highs.changeColsCost(model.n_columns, every_column, np.zeros(model.n_columns)))
    checked(highs.changeColsBounds(count, limited.astype(np.int32), np.full(count, -INF), np.full(count, INF)))
    above = model.add_columns(count, 0, INF, cost=1)
    below = model.add_columns(count, 0, INF, cost=1)
    model.add_rows(count, model.lower[limited], model.upper[limited], (1, limited), (-1, above), (1, below))
    model.send(highs).run()
    if highs.getModelStatus() != Status.kOptimal:
        return _UNKNOWN_CAUSE
    values = np.array(highs.getSolution().col_value)
    excess_mw = values[above] + values[below]
    beyond = [f"{names[i]} by {megawatts(excess_mw[i])}" for i in np.flatnonzero(excess_mw > _NOTHING)]
    return f"whatever is shed, a limit is broken, such as that of {joined(beyond, 8)}" if beyond else _UNKNOWN_CAUSE
