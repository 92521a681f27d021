"""Optimisation: the paper's model, its solution methods, the dispatch LP, plans and their verification."""

from softsplit.oracle.executor import Executor
from softsplit.oracle.linear import SolverError
from softsplit.oracle.plan import CorrectiveAction, Injections, Plan
from softsplit.oracle.polishing import polish
from softsplit.oracle.problem import MODES, Problem
from softsplit.oracle.progress import Iteration
from softsplit.oracle.solution import Solution, load_solution
from softsplit.oracle.solving import METHODS, solve
from softsplit.oracle.verification import Violation, verify

__all__ = [
    "METHODS",
    "MODES",
    "CorrectiveAction",
    "Executor",
    "Injections",
    "Iteration",
    "Plan",
    "Problem",
    "Solution",
    "SolverError",
    "Violation",
    "load_solution",
    "polish",
    "solve",
    "verify",
]
