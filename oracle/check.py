"""Checking a plan against every contingency, which makes its cost an upper bound."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.grid import Bools, Floats
from softsplit.oracle.dispatch import Dispatcher
from softsplit.oracle.plan import Plan
from softsplit.oracle.problem import Problem
from softsplit.oracle.switching import best_couplers

#: A check needs a good answer, not a proof. A contingency it gives up on just enters the master.
_MAX_SOLVES = 60


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan, and for each contingency couplers to open and what they cost (infinite if nothing works)."""

    plan: Plan
    generation_cost: float
    opened: Bools
    costs: Floats

    @property
    def security_cost(self) -> float:
        return float(self.costs.max(initial=0.0))

    @property
    def objective(self) -> float:
        return self.generation_cost + self.security_cost

    def violated(self, security: float, known: Collection[int]) -> list[int]:
        """The contingencies outside `known` that cost more than `security`, dearest first."""
        dearest = np.argsort(-self.costs, kind="stable")[: (self.costs > tolerated(security)).sum()]
        return [contingency for contingency in dearest.tolist() if contingency not in known]


def tolerated(security: float) -> float:
    """The cost that still counts as `security`, given the precision of an LP."""
    return security * (1 + 1e-9) + 1e-4


def check_plan(
    problem: Problem,
    plan: Plan,
    security: float,
    hints: Bools,
    stop: Callable[[], bool],
    *,
    order: Sequence[int] | None = None,
    dispatcher: Dispatcher | None = None,
) -> Candidate | None:
    """Find couplers for each contingency, searching only while it would be the dearest.

    Args:
        problem: The study.
        plan: The plan to check.
        security: The master's Γ. No search goes below it.
        hints: Couplers to try first, by contingency.
        stop: Once this is true, the result is None.
        order: The contingencies to check; the others count as free. Likely dear ones first save searching.
        dispatcher: One built for the plan's sections, to reuse. An ideal one gives ideal costs.
    """
    point = plan.injections(problem.grid)
    dispatcher = dispatcher or Dispatcher(problem, plan.section, point)
    dispatcher.load(point)
    opened, costs = hints.copy(), np.zeros(len(problem.contingencies))
    enough = tolerated(security)
    for contingency in range(len(costs)) if order is None else order:
        if stop():
            return None
        choice = best_couplers(
            dispatcher,
            problem.contingencies[contingency],
            hints=[hints[contingency]],
            enough=enough,
            fewest=False,
            max_solves=_MAX_SOLVES,
            stop=stop,
        )
        opened[contingency], costs[contingency] = choice.opened, choice.cost
        enough = max(enough, choice.cost if choice.cost < np.inf else 0.0)
    return Candidate(plan, float(problem.grid.generation_costs(plan.gen_mw).sum()), opened, costs)
