"""Solving at a prohibitive price, where the solver may fail, or be wrong about a bound or about feasibility."""

import dataclasses
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import priced
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import allowance
from softsplit.oracle.model.remedies import action_cost
from softsplit.oracle.model.settings import RELIABLE_PRICE, high_prices, with_price_remedy
from softsplit.oracle.model.solution import Solution

Optimise = TypeVar("Optimise", bound=Callable[..., Solution])

_PROVEN = ("optimal", "infeasible")


def naming_high_prices(optimise: Optimise) -> Optimise:
    """Wrap `optimise`, so that above `RELIABLE_PRICE` it gives a confirmed result, or refuses the price by name.

    A second solve, at `RELIABLE_PRICE`, confirms the result. A lower bound that is not confirmed is dropped.
    """

    @wraps(optimise)
    def wrapped(problem: Problem, executor: Executor, deadline: Deadline, **options: Any) -> Solution:
        high = high_prices(problem)
        if not high:
            return optimise(problem, executor, deadline, **options)
        remedy = with_price_remedy(problem)
        try:
            solution = optimise(problem, executor, deadline, **options)
            if solution.status not in _PROVEN:
                cause = solution.cause and with_price_remedy(problem, solution.cause)
                return dataclasses.replace(solution, lower_bound=None, gap=None, cause=cause)
            lowered = problem.replace(**dict.fromkeys(high, RELIABLE_PRICE))
            reliable = optimise(lowered, executor, deadline, gap=solution.options["gap"])
        except SolverError as error:
            raise InputError(remedy) from error
        if _contradicts(reliable, solution):
            raise InputError(remedy)
        if reliable.status in _PROVEN:
            return solution
        unproven = dataclasses.replace(solution, lower_bound=None, gap=None, unsurvivable=())
        return dataclasses.replace(unproven, status=reliable.status, cause=reliable.cause)

    return cast(Optimise, wrapped)


def _contradicts(reliable: Solution, solution: Solution) -> bool:
    """Higher prices leave the same plans feasible, and make none of them cheaper."""
    if solution.objective is None:
        return reliable.plan is not None
    if reliable.plan is None:
        return reliable.status == "infeasible"
    problem = solution.problem
    point = reliable.plan.injections(problem.grid)
    costs = np.array([action_cost(problem, point, reliable.actions[outage.name]) for outage in problem.contingencies])
    at_most = priced(problem, reliable.plan, reliable.as_candidate().opened, costs).objective
    rounding = allowance(solution.objective, 0.0)
    bound_too_high = solution.lower_bound is not None and solution.lower_bound > at_most + rounding
    cost_too_low = reliable.lower_bound is not None and solution.objective < reliable.lower_bound - rounding
    return bound_too_high or cost_too_low
