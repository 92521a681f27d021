"""The cost of load that outages cut off from all supply. No plan changes it, so a gap is measured without it."""

from functools import lru_cache

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow


@lru_cache(maxsize=4)
def unavoidable_cost(problem: Problem) -> float:
    """In $, over all contingencies with their weights. It is 0 where only the worst one counts."""
    if not problem.security.is_summed:
        return 0.0
    unserved_mw = np.array([_unserved_mw(problem, outage) for outage in problem.contingencies])
    return problem.shed_price * problem.security.of(unserved_mw)


def _unserved_mw(problem: Problem, outage: Contingency) -> float:
    """The load in the islands that an outage makes, beyond all that their units and converters could supply."""
    grid = problem.grid
    if outage.busbars or not outage.losses.branches:
        return 0.0
    losses = outage.losses
    island = power_flow(grid).islands_without(losses.branches)
    if island.max() == grid.island.max():
        return 0.0
    capacity_mw = np.maximum(grid.gen_max_mw, 0.0)
    capacity_mw[list(losses.gens)] = 0.0
    import_mw = problem.converter_range_mw[1] * problem.converter_shares(outage)
    supply_mw = np.bincount(grid.gen_bus, capacity_mw, grid.n_bus) + np.bincount(
        grid.converter_bus, import_mw, grid.n_bus
    )
    return float(np.maximum(np.bincount(island, grid.demand_mw - supply_mw), 0.0).sum())
