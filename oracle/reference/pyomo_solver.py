"""Running any Pyomo MILP solver, and reading its status and bound without trusting either to be there."""

import logging
import math
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from softsplit.common.deadline import Deadline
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
    TerminationCondition.feasible,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.userInterrupt,
    TerminationCondition.intermediateNonInteger,
)
#: How commercial solvers word a missing licence, or one that is too small for the model.
_LICENCE = re.compile(r"licen[cs]|community edition|promotional version|size limits", re.IGNORECASE)


@dataclass(frozen=True)
class Run:
    """What one run of a solver established.

    Attributes:
        bound: A lower bound in $; infinite if the model is infeasible.
        finished: Whether the solver reached the gap that was asked for.
        objective: The cost of the solution that is now in the model, if there is one.
    """

    bound: float
    finished: bool
    objective: float = INF


def make_solver(name: str) -> Any:
    """The Pyomo solver of that name, or an error that says how to get one."""
    cause = ""
    with LoggingIntercept(None, "pyomo", logging.WARNING):
        try:
            solver = pyo.SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
        except Exception as error:  # each solver's package has errors of its own
            cause = str(error)
    if name not in pyo.SolverFactory:
        raise unknown("solver", name, [*_OPTION_NAMES, *sorted(set(pyo.SolverFactory) - set(_OPTION_NAMES))])
    if _LICENCE.search(cause):
        raise _unlicensed(name, cause)
    raise InputError(
        f"The solver {name!r} is not installed, or has no licence. Install it so that Pyomo finds it, or use highs."
    )


def _unlicensed(name: str, cause: str) -> InputError:
    return InputError(f"The licence of {name} does not allow this solve ({cause.strip()}). Check it, or use highs.")


def run(model: pyo.ConcreteModel, name: str, gap: float, seconds: float) -> Run:
    """Solve a model to a relative gap and load its best solution. A second try gets the time that is left."""
    family = next((known for known in _OPTION_NAMES if known in name), "")
    deadline = Deadline(seconds)
    for retry in ({}, _SECOND_TRY.get(family, {})):
        solver = make_solver(name)
        try:
            results = _solve(solver, family, model, _options(family, gap, deadline.remaining) | retry)
        except Exception as error:  # each solver's package has errors of its own
            failure = str(error) or type(error).__name__
        else:
            condition = results.solver.termination_condition
            if condition in _INFEASIBLE:
                return Run(INF, finished=True)
            if condition in _SOLVED or condition in _CUT_SHORT:
                return _read(model, results, None if family in ("", "highs") else gap)
            failure = (
                f"status {condition}, {results.solver.message}" if results.solver.message else f"status {condition}"
            )
        if _LICENCE.search(failure):
            raise _unlicensed(name, failure)
        if deadline():
            return Run(-INF, finished=False)
    raise SolverError(f"The solver {name} failed twice on one model: {failure.rstrip('. ')}.")


def _options(family: str, gap: float, seconds: float) -> dict[str, Any]:
    options: dict[str, Any] = dict(_PRECISION.get(family, {}))
    if family:
        gap_name, time_name = _OPTION_NAMES[family]
        options[gap_name] = gap
        if seconds < INF:
            options[time_name] = seconds if family == "highs" else max(math.ceil(seconds), 1)
    return options


def _solve(solver: Any, family: str, model: pyo.ConcreteModel, options: dict[str, Any]) -> Any:
    with LoggingIntercept(None, "pyomo", logging.WARNING):
        if type(solver).__name__.endswith("Persistent"):  # those do not take the model from `solve`
            solver.set_instance(model)
        if family != "glpk":
            return solver.solve(model, load_solutions=False, options=options)
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "glpk.log")
            results = solver.solve(model, load_solutions=False, options=options, logfile=str(log))
            _correct_from_glpk_log(results, log.read_text(errors="replace"))
        return results


def _correct_from_glpk_log(results: Any, log: str) -> None:
    """Pyomo reports `feasible` or `other` for most ways in which GLPK ends, and no bound. Its log has both."""
    if re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        results.solver.termination_condition = TerminationCondition.infeasible
    elif "MIP GAP TOLERANCE REACHED" in log:
        results.solver.termination_condition = TerminationCondition.optimal
    elif "TIME LIMIT EXCEEDED" in log:
        results.solver.termination_condition = TerminationCondition.maxTimeLimit
        bounds = re.findall(r"^\+.* >= +(-?\d\.\d+e[-+]\d+)", log, re.MULTILINE)  # + marks branch and bound
        results.problem.lower_bound = float(bounds[-1]) if bounds else -INF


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
    elif condition == TerminationCondition.feasible and bound >= objective:
        bound = -INF  # a solver that does not say why it stopped has not proven its incumbent
    return Run(min(bound, objective), finished, objective)
