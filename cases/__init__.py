"""What a grid is: the data model, file readers, built-in cases, contingencies and substations."""

from softsplit.cases.builtin import BUILTIN_CASES
from softsplit.cases.errors import CaseWarning, InputError
from softsplit.cases.grid import Grid
from softsplit.cases.load import LOADINGS, load_case

__all__ = ["BUILTIN_CASES", "LOADINGS", "CaseWarning", "Grid", "InputError", "load_case"]
