"""Checking a plan against every contingency, which makes its cost an upper bound."""

from collections.abc import Callable, Sequence

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.model.plan import CheckedPlan, Plan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.short_term import overload_cost

#: A check needs a good answer, not a proof. A contingency it gives up on just enters the master.
_MAX_SOLVES = 60
#: Contingencies × branches from which a pass over them takes longer than sending it to other processes.
_WORTH_SENDING = 5_000_000


def worth_sending(problem: Problem, executor: Executor) -> bool:
    """Whether to spread a pass over all contingencies across the executor's workers."""
    large = len(problem.contingencies) * problem.grid.n_branch >= _WORTH_SENDING
    return executor.scheduler is not None or (large and executor.workers > 1)


def check_plan(
    problem: Problem,
    plan: Plan,
    security: float,
    hints: Bools,
    stop: Callable[[], bool],
    *,
    order: Sequence[int] | None = None,
    dispatcher: CorrectiveLp | None = None,
) -> CheckedPlan | None:
    """Find couplers for each contingency, searching only while it would be the dearest.

    Args:
        problem: The study.
        plan: The plan to check.
        security: The master's Γ. No search goes below it. Under `sum` each search goes as low as it can.
        hints: Couplers to try first, by contingency.
        stop: Once this is true, the result is None.
        order: The contingencies to check; the others count as free. Likely dear ones first save searching.
        dispatcher: One built for the plan's sections, to reuse. An ideal one gives ideal costs.
    """
    point = plan.injections(problem.grid)
    dispatcher = dispatcher or corrective_lp(problem, plan.section, point)
    dispatcher.load(point)
    opened = hints.copy()
    costs = np.zeros(len(problem.contingencies))
    is_summed = problem.security.is_summed
    enough = 0.0 if is_summed else tolerated(security)
    for contingency in range(len(costs)) if order is None else order:
        if stop():
            return None
        outage = problem.contingencies[contingency]
        hint = hints[contingency]
        choice = best_couplers(
            dispatcher, outage, hints=[hint], enough=enough, fewest=False, max_solves=_MAX_SOLVES, stop=stop
        )
        opened[contingency] = choice.opened
        costs[contingency] = choice.cost
        if choice.cost < np.inf and not is_summed:
            enough = max(enough, choice.cost)
    return priced(problem, plan, opened, costs)


def priced(problem: Problem, plan: Plan, opened: Bools, costs: Floats) -> CheckedPlan:
    """A plan with all its costs, from the couplers and the cost of each contingency."""
    generation_cost = float(problem.grid.generation_costs(plan.gen_mw).sum())
    move_cost = problem.move_cost(plan.section)
    return CheckedPlan(plan, generation_cost, opened, costs, move_cost, overload_cost(problem, plan), problem.security)
