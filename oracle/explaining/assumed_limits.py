"""Refusing a result that rests on a limit which the case does not give.

The models need finite limits, so a reader puts `Grid.assumed_limit_mw` in the place of an infinite one. That is
harmless while the result would be the same with a wider limit.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.grid import Bools, Floats
from softsplit.cases.names import converter_names, generator_names
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CorrectiveAction, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import allowance
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined

#: The test widens the limits by this factor. On a fixed topology the cost is convex in them, so any factor tells.
_WIDER = 2.0
#: For an infeasible study they have to be wide enough for any load that a user might scale the case to.
_FAR_WIDER = 1e3
#: Under the rule `half`, a converter meets its limit at half of its rating. A little less allows for rounding.
_NEAR_SHARE = 0.499


def near_assumed_limits(problem: Problem, plan: Plan, actions: Iterable[CorrectiveAction] = ()) -> list[str]:
    """The generators and converters that a made-up limit may be holding back, in the plan or in an action."""
    grid = problem.grid
    if grid.assumed_limit_mw is None:
        return []
    units = grid.at_assumed_limit(plan.gen_mw)
    converter_mw = np.abs(plan.setpoint_mw)
    for action in actions:
        units |= grid.at_assumed_limit(plan.gen_mw + action.reserve_mw)
        if problem.reserve and not isinstance(problem.reserve, tuple):  # a share of a made-up Pmax is made up too
            units |= grid.at_assumed_limit(action.reserve_mw / problem.reserve)
        converter_mw = np.maximum(converter_mw, np.abs(action.module_mw).sum(axis=1))
    return _named(problem, units, converter_mw >= _NEAR_SHARE * grid.assumed_limit_mw)


def refuse_assumed_limits(solution: Solution) -> None:
    """Raise an `InputError` that names the units, if wider made-up limits would change the result."""
    problem = solution.problem
    grid = problem.grid
    if grid.assumed_limit_mw is None:
        return
    held_back = [] if solution.plan is None else near_assumed_limits(problem, solution.plan, solution.actions.values())
    if held_back:
        cost = _cost_on_topology(problem, solution)
        matters = _cost_on_topology(_widened(problem, _WIDER), solution) < cost - allowance(cost, 0.0)
    else:
        base_fails = solution.status == "infeasible" and not solution.unsurvivable
        matters = base_fails and _cost_on_topology(_widened(problem, _FAR_WIDER), solution) < INF
    if not matters:
        return
    # Power that one unit makes without end, another takes without end, so all of them are named.
    units = _is_assumed(problem, grid.gen_min_mw) | _is_assumed(problem, grid.gen_max_mw)
    stations = _is_assumed(problem, grid.converter_min_mw) | _is_assumed(problem, grid.converter_max_mw)
    names = list(dict.fromkeys([*held_back, *_named(problem, units, stations)]))
    raise InputError(
        f"{grid.name}: the result rests on the limit of ±{grid.assumed_limit_mw:,.0f} MW that was assumed for "
        f"{joined(names, 10)}, where the case gives none. Give a finite Pmin and Pmax there."
    )


def _named(problem: Problem, units: Bools, stations: Bools) -> list[str]:
    names = generator_names(problem.grid) + converter_names(problem.grid)
    return [names[i] for i in np.flatnonzero(np.concatenate([units, stations]))]


def _is_assumed(problem: Problem, limit_mw: Floats) -> Bools:
    return np.abs(limit_mw) == problem.grid.assumed_limit_mw


def _widened(problem: Problem, factor: float) -> Problem:
    changes = {}
    for name in ("gen_min_mw", "gen_max_mw", "converter_min_mw", "converter_max_mw"):
        limit_mw = getattr(problem.grid, name)
        changes[name] = np.where(_is_assumed(problem, limit_mw), factor * limit_mw, limit_mw)
    return problem.replace(grid=problem.grid.replace(**changes))


def _cost_on_topology(problem: Problem, solution: Solution) -> float:
    """The least cost with the solution's sections, and its couplers in the contingencies that shaped it."""
    if solution.plan is None:
        return Master(problem, np.zeros(len(problem.elements), np.int64), Deadline()).solve().bound
    master = Master(problem, solution.plan.section, Deadline())
    paid_for = [solution.worst_contingency] if solution.worst_contingency else []
    if problem.security.is_summed:
        paid_for = [name for name, action in solution.actions.items() if action.cost > 0]
    for name in dict.fromkeys([*solution.umbrella, *paid_for]):
        master.add_state(problem.contingency_index(name), solution.actions[name].open.astype(np.int64))
    return master.solve().bound
