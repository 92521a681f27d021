"""Carrying a saved plan over to another loading or mode of the same network."""

import numpy as np

from softsplit.cases.grid import Bools, Grid, Ints
from softsplit.common.errors import InputError
from softsplit.oracle.problem import Problem
from softsplit.oracle.solution import Solution

_WIRING = ("bus_id", "branch_from", "branch_to", "gen_bus", "converter_bus")


def carry_sections(source: Solution, problem: Problem) -> Ints:
    """The source's section for each element of the problem; section 1 for those that it does not have."""
    check_same_network(source.problem.grid, problem.grid)
    sections, buses = source.sections, problem.substation_ids
    return np.array([sections.get(buses[e.substation], {}).get(e.name, 1) - 1 for e in problem.elements], np.int64)


def carry_couplers(source: Solution, problem: Problem) -> Bools:
    """The source's open couplers for each contingency of the problem, where the problem allows them."""
    opened = np.zeros((len(problem.contingencies), problem.n_couplers), dtype=bool)
    for row, outage in zip(opened, problem.contingencies, strict=True):
        action = source.actions.get(outage.name) or source.actions.get(outage.name.split("/")[0])
        if action is not None and action.open.sum() <= problem.open_limit:
            row[:] = np.isin(problem.substations, np.array(source.problem.substations)[action.open])
    return opened


def check_same_network(planned: Grid, grid: Grid) -> None:
    if not all(np.array_equal(getattr(planned, name), getattr(grid, name)) for name in _WIRING):
        raise InputError(
            f"The plan is for {planned.name}, whose buses, branches, generators or converters differ from "
            f"those of {grid.name}. Use a plan of this network."
        )
