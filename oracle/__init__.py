"""Optimisation: the paper's model, its solution methods, the dispatch LP, plans and their verification.

Each name is imported at its first use, so that the command line can read `settings.py` without loading NumPy.
"""

from typing import TYPE_CHECKING

from softsplit.common.aliases import keep_released_names
from softsplit.common.lazy import lazy_exports

if TYPE_CHECKING:
    from softsplit.common.executor import Executor
    from softsplit.oracle.checking.check import check_case
    from softsplit.oracle.checking.results import CaseCheck, Difference, FlowComparison, Quantity
    from softsplit.oracle.day.solution import DaySolution, load_day
    from softsplit.oracle.day_verification import verify_day
    from softsplit.oracle.explaining.explanation import Explanation, explain
    from softsplit.oracle.explaining.reasons import CutOff, LostPower, Overload, Reason
    from softsplit.oracle.explaining.security import SecurityCause
    from softsplit.oracle.explaining.steps import Step, action_steps
    from softsplit.oracle.lp.linear import SolverError
    from softsplit.oracle.model.findings import Comparison, LeftOut, StudyCost
    from softsplit.oracle.model.plan import CorrectiveAction, Injections, Plan
    from softsplit.oracle.model.problem import MODES, Problem
    from softsplit.oracle.model.progress import Iteration
    from softsplit.oracle.model.solution import Solution, load_solution
    from softsplit.oracle.polishing import polish
    from softsplit.oracle.repairing import repair
    from softsplit.oracle.solving import METHODS, solve
    from softsplit.oracle.tables.files import export_tables
    from softsplit.oracle.tables.frames import read_table
    from softsplit.oracle.tables.tables import Tables
    from softsplit.oracle.verification import Coverage, Violation, coverage, verify
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "METHODS",
    "MODES",
    "CaseCheck",
    "Comparison",
    "CorrectiveAction",
    "Coverage",
    "CutOff",
    "DaySolution",
    "Difference",
    "Executor",
    "Explanation",
    "FlowComparison",
    "Injections",
    "Iteration",
    "LeftOut",
    "LostPower",
    "Overload",
    "Plan",
    "Problem",
    "Quantity",
    "Reason",
    "SecurityCause",
    "Solution",
    "SolverError",
    "Step",
    "StudyCost",
    "Tables",
    "Violation",
    "action_steps",
    "check_case",
    "coverage",
    "explain",
    "export_tables",
    "load_day",
    "load_solution",
    "polish",
    "read_table",
    "repair",
    "solve",
    "verify",
    "verify_day",
]

keep_released_names(__name__)
