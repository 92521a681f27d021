"""Flows above their short-term limits between an outage and the action, and what a plan pays for those."""

from functools import lru_cache

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import TOLERANCE_MW, intact_flow_mw, power_flow

#: An optimal plan sits right on its limits, to within a solver's rounding. No flow is named as above one by less.
ON_THE_LIMIT_MW = 1e-5


@lru_cache(maxsize=4)
def priced_contingencies(problem: Problem) -> list[int]:
    """The contingencies whose overloads have a price: those that lose only AC branches, and split no island."""
    if problem.short_term_rating_mw is None:
        return []
    flow = power_flow(problem.grid)
    n_islands = problem.grid.island.max()
    return [
        contingency
        for contingency, outage in enumerate(problem.contingencies)
        if not outage.busbars and outage.losses.only_branches
        if flow.islands_without(outage.losses.branches).max() == n_islands
    ]


def overloads_mw(problem: Problem, flow_mw: Floats) -> dict[tuple[int, int], float]:
    """By priced contingency and branch, the MW above its short-term limit, from the intact grid's flows."""
    flow = power_flow(problem.grid)
    found = {}
    for contingency in priced_contingencies(problem):
        after_mw = flow.without_all(flow_mw, problem.contingencies[contingency].losses.branches)
        assert after_mw is not None and problem.short_term_rating_mw is not None
        above_mw = np.abs(after_mw) - problem.short_term_rating_mw
        for branch in np.flatnonzero(above_mw > TOLERANCE_MW).tolist():
            found[contingency, branch] = float(above_mw[branch])
    return found


def overload_cost(problem: Problem, plan: Plan) -> float:
    """In $: the price of shedding for each MW above a short-term limit."""
    if not priced_contingencies(problem):
        return 0.0
    above_mw = overloads_mw(problem, intact_flow_mw(problem, plan.injections(problem.grid)))
    weighted_mw = sum(problem.security.weight(contingency) * mw for (contingency, _), mw in above_mw.items())
    return problem.shed_price * weighted_mw
