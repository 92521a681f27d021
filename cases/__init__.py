"""What a grid is: the data model, file readers, built-in cases, contingencies and substations."""

from softsplit.cases.builtin import BUILTIN_CASES
from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.errors import CaseWarning, InputError
from softsplit.cases.grid import Grid
from softsplit.cases.load import LOADINGS, load_case
from softsplit.cases.settings_file import read_settings
from softsplit.cases.substations import select_substations
from softsplit.cases.timeseries import TimeSeries, read_timeseries
from softsplit.cases.writer import write_matpower

__all__ = [
    "BUILTIN_CASES",
    "LOADINGS",
    "CaseWarning",
    "Contingency",
    "Grid",
    "InputError",
    "TimeSeries",
    "load_case",
    "read_settings",
    "read_timeseries",
    "select_contingencies",
    "select_substations",
    "write_matpower",
]
