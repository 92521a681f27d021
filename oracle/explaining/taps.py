"""What becomes of a plan if every phase shifter goes to its nearest tap, and nothing else changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.grid import loading_of
from softsplit.oracle.model.branch_actions import nearest_tap, taps_of
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw
from softsplit.oracle.network.powerflow import intact_flow_mw


class Worst(NamedTuple):
    """The highest loading of a branch, where 1 is its limit in that state. No contingency is the intact grid."""

    loading: float
    branch: int
    contingency: str | None


def at_taps_deg(problem: Problem, shift_deg: Floats) -> Floats:
    """The shifts of the nearest taps. A shifter without taps keeps its shift."""
    rounded_deg = shift_deg.copy()
    for shifter, branch in enumerate(problem.phase_shifters):
        if (tap := nearest_tap(problem.grid, branch, shift_deg[shifter])) is not None:
            rounded_deg[shifter] = tap.shift_deg
    return rounded_deg


def worst_at_taps(solution: Solution) -> Worst | None:
    """Over the intact grid and the state after each action. None if no shifter of the study has taps."""
    problem = solution.problem
    if not any(len(taps_of(problem.grid, branch)[0]) for branch in problem.phase_shifters):
        return None
    plan = solution.require_plan()
    point = plan.injections(problem.grid)
    planned_deg = at_taps_deg(problem, problem.controls.shift.at_rest(plan))
    intact_mw = intact_flow_mw(problem, replace(point, shift_deg=planned_deg))
    layout = LayoutFactors(problem, plan.section)
    worst = _highest(loading_of(intact_mw, problem.rating_mw), None)
    for outage in problem.contingencies:
        if (action := solution.actions.get(outage.name)) is not None:
            rounded = replace(action, shift_deg=at_taps_deg(problem, action.shift_deg))
            flow_mw = action_flow_mw(layout, point, outage, rounded)
            here = _highest(loading_of(flow_mw, problem.emergency_rating_mw), outage.name)
            worst = here if here.loading > worst.loading else worst
    return worst


def _highest(loading: Floats, contingency: str | None) -> Worst:
    branch = int(np.argmax(loading))
    return Worst(float(loading[branch]), branch, contingency)
