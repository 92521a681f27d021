"""The parts of a plan's objective, worked out from the raw data of the grid and the raw settings."""

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Floats, Ints, components
from softsplit.oracle.auditing.physics import Audit, in_service
from softsplit.oracle.model.solution import Solution

#: Two power flows agree to within this, and an optimal plan has many flows right on their limits.
_ROUNDING_MW = 1e-6


def generation_cost(solution: Solution) -> float:
    """Each unit's cost is the highest of its segments."""
    grid = solution.problem.grid
    output_mw = solution.require_plan().gen_mw
    on_segments = grid.segment_intercept + grid.segment_slope * output_mw[grid.segment_gen]
    by_unit = np.full(grid.n_gen, -np.inf)
    np.maximum.at(by_unit, grid.segment_gen, on_segments)
    return float(by_unit.sum())


def move_cost(solution: Solution) -> float:
    """The price of each element that is not on its section in the file."""
    problem = solution.problem
    placed = zip(problem.elements, solution.require_plan().section.tolist(), strict=True)
    return problem.move_price * sum(side != problem.grid.section_in_source(e.kind, e.index) for e, side in placed)


def security_cost(solution: Solution) -> float:
    """The cost of the dearest action, or the weighted sum of all."""
    if solution.problem.objective != "sum":
        return max((action.cost for action in solution.actions.values()), default=0.0)
    weights = _weights(solution)
    return sum(weights.get(name, 1.0) * action.cost for name, action in solution.actions.items())


def _weights(solution: Solution) -> dict[str, float]:
    """What each contingency counts for in a sum."""
    problem = solution.problem
    weight = problem.weight if problem.objective == "sum" else 1.0
    if isinstance(weight, tuple):
        return {outage.name: 1.0 for outage in problem.contingencies} | dict(weight)
    return {outage.name: weight for outage in problem.contingencies}


def overload_cost(audit: Audit) -> tuple[float, float]:
    """The cost of flows above short-term limits before any action, and how far rounding can move it.

    It counts after each contingency that loses only AC branches and splits no island.
    """
    problem = audit.problem
    if problem.short_term_rating is None:
        return 0.0, 0.0
    limit_mw = np.maximum(audit.rating_mw(problem.short_term_rating), audit.rating_mw(problem.emergency_rating))
    no_action = audit.base_state()
    weights = _weights(audit.solution)
    above_mw = rounding_mw = 0.0
    for outage in problem.contingencies:
        if all(part.kind == "line" for part in outage.parts) and _new_islands(audit, outage) is None:
            excess_mw = np.abs(audit.power_flow(outage, no_action)[0]) - limit_mw
            above_mw += weights[outage.name] * float(np.maximum(excess_mw, 0).sum())
            rounding_mw += weights[outage.name] * _ROUNDING_MW * int(np.count_nonzero(excess_mw > -_ROUNDING_MW))
    return problem.shed_price * above_mw, problem.shed_price * rounding_mw


def unavoidable_cost(audit: Audit) -> float:
    """Under `sum`, the cost of the load that outages cut off, beyond what its island could ever serve.

    What a bus-bar fault cuts off depends on the plan, so none of that counts.
    """
    problem = audit.problem
    if problem.objective != "sum":
        return 0.0
    weights = _weights(audit.solution)
    unserved_mw = 0.0
    for outage in problem.contingencies:
        if all(part.kind != "busbar" for part in outage.parts) and (island := _new_islands(audit, outage)) is not None:
            lacking_mw = np.bincount(island, audit.grid.demand_mw - _most_supply_mw(audit, outage))
            unserved_mw += weights[outage.name] * float(np.maximum(lacking_mw, 0).sum())
    return problem.shed_price * unserved_mw


def _new_islands(audit: Audit, outage: Contingency) -> Ints | None:
    """Each bus's island after a contingency, or None if that splits none."""
    grid = audit.grid
    live = in_service(outage, "line", grid.n_branch)
    island = components(grid.n_bus, grid.branch_from[live], grid.branch_to[live])
    return island if island.max() > grid.island.max() else None


def _most_supply_mw(audit: Audit, outage: Contingency) -> Floats:
    """By bus, all that its units and converters could inject after a contingency."""
    grid = audit.grid
    supply_mw = np.zeros(grid.n_bus)
    np.add.at(supply_mw, grid.gen_bus, np.maximum(grid.gen_max_mw, 0) * in_service(outage, "gen", grid.n_gen))
    share = np.minimum(audit.largest_module_shares(outage).sum(axis=1), 1.0)
    np.add.at(supply_mw, grid.converter_bus, share * np.maximum(grid.converter_max_mw, 0))
    return supply_mw
