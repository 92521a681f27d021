"""What a grid is: the data model, file readers, built-in cases, contingencies and substations."""

from softsplit.cases.builtin import BUILTIN_CASES
from softsplit.cases.errors import CaseWarning, InputError
from softsplit.cases.grid import Grid
from softsplit.cases.load import LOADINGS, load_case
from softsplit.cases.settings_file import read_settings
from softsplit.cases.timeseries import TimeSeries, read_timeseries
from softsplit.cases.writer import write_matpower

__all__ = [
    "BUILTIN_CASES",
    "LOADINGS",
    "CaseWarning",
    "Grid",
    "InputError",
    "TimeSeries",
    "load_case",
    "read_settings",
    "read_timeseries",
    "write_matpower",
]
