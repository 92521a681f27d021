"""Optimisation: the paper's model, its solution methods, the dispatch LP, plans and their verification.

Each name is imported at its first use, so that the command line can read `settings.py` without loading NumPy.
"""

from typing import TYPE_CHECKING

from softsplit.common.aliases import keep_released_names
from softsplit.common.lazy import lazy_exports

if TYPE_CHECKING:
    from softsplit.common.executor import Executor
    from softsplit.oracle.lp.linear import SolverError
    from softsplit.oracle.plan import CorrectiveAction, Injections, Plan
    from softsplit.oracle.polishing import polish
    from softsplit.oracle.problem import MODES, Problem
    from softsplit.oracle.progress import Iteration
    from softsplit.oracle.solution import Solution, load_solution
    from softsplit.oracle.solving import METHODS, solve
    from softsplit.oracle.verification import Violation, verify
else:
    __getattr__, __dir__ = lazy_exports(__name__)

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

keep_released_names(__name__)
