"""What a grid is: the data model, file readers, built-in cases, contingencies and substations."""

from softsplit.cases.errors import CaseWarning, InputError
from softsplit.cases.grid import Grid

__all__ = ["CaseWarning", "Grid", "InputError"]
