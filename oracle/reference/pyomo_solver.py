"""Running any Pyomo MILP solver, and reading its status and bound without trusting either to be there."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from softsplit.common.errors import InputError, unknown
from softsplit.oracle.lp.linear import INF, SolverError

# What solvers call their relative gap and time limit. Others run on their own defaults.
_OPTION_NAMES = {
    "highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "sec"),
    "scip": ("limits/gap", "limits/time"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "xpress": ("miprelstop", "maxtime"),
}
# A binary that is 1e-6 off lets a big-M constraint leak enough MW to matter at 1000 $/MW.
_PRECISION = {"highs": {"mip_feasibility_tolerance": 1e-8}, "gurobi": {"IntFeasTol": 1e-8}}
_SECOND_TRY = {"highs": {"presolve": "off"}, "cbc": {"preprocess": "off"}}
_SOLVED = (TerminationCondition.optimal, TerminationCondition.globallyOptimal)
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_CUT_SHORT = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.userInterrupt,
    TerminationCondition.intermediateNonInteger,
)


@dataclass(frozen=True)
class Run:
    """A lower bound (infinite if infeasible), and the objective of the solution now in the model, if any."""

    bound: float
    finished: bool
    objective: float = INF


def make_solver(name: str) -> Any:
    """The Pyomo solver of that name, or an error that says how to get one."""
    with LoggingIntercept(None, "pyomo", logging.WARNING):
        solver = pyo.SolverFactory(name)
        try:
            if solver.available(exception_flag=False):
                return solver
        except (ApplicationError, RuntimeError):
            pass
    if name not in pyo.SolverFactory:
        raise unknown("solver", name, [*_OPTION_NAMES, *sorted(set(pyo.SolverFactory) - set(_OPTION_NAMES))])
    raise InputError(f"The solver {name!r} is not installed. Install it so that Pyomo finds it, or use highs.")


def run(model: pyo.ConcreteModel, name: str, gap: float, seconds: float) -> Run:
    """Solve a model and load its best solution."""
    family = next((known for known in _OPTION_NAMES if known in name), None)
    options: dict[str, Any] = dict(_PRECISION.get(family or "", {}))
    if family is not None:
        gap_name, time_name = _OPTION_NAMES[family]
        options[gap_name] = gap
        if seconds < INF:
            options[time_name] = seconds if family == "highs" else max(math.ceil(seconds), 1)
    for retry in ({}, _SECOND_TRY.get(family or "", {})):
        try:
            with LoggingIntercept(None, "pyomo", logging.WARNING):
                results = make_solver(name).solve(model, load_solutions=False, options=options | retry)
        except ApplicationError as error:
            failure = str(error)
            continue
        condition = results.solver.termination_condition
        if condition in _INFEASIBLE:
            return Run(INF, finished=True)
        if condition in _SOLVED or condition in _CUT_SHORT:
            return _read(model, results, gap if family not in (None, "highs") else None)
        failure = f"status {condition}"
    raise SolverError(f"The solver {name} failed twice on one model: {failure}.")


def _read(model: pyo.ConcreteModel, results: Any, gap: float | None) -> Run:
    condition = results.solver.termination_condition
    finished = condition in _SOLVED
    objective = INF
    if len(results.solution) and condition != TerminationCondition.intermediateNonInteger:
        with LoggingIntercept(None, "pyomo", logging.WARNING):
            model.solutions.load_from(results)
        objective = pyo.value(model.total_cost, exception=False)
        objective = INF if objective is None else objective
    bound = results.problem.lower_bound
    bound = float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else -INF
    if finished and gap is not None:
        # Some interfaces give the incumbent as the bound, or round it. The gap that was met is reliable.
        bound = objective - gap * abs(objective)
    return Run(min(bound, objective), finished, objective)
