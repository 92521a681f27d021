"""What a grid is: the data model, file readers, built-in cases, contingencies and substations."""

from softsplit.cases.ac_data import AcData
from softsplit.cases.builtin import BUILTIN_CASES
from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.formats.matpower.writer import write_matpower
from softsplit.cases.formats.timeseries import TimeSeries, read_timeseries
from softsplit.cases.grid import Grid
from softsplit.cases.load import LOADINGS, load_case
from softsplit.cases.substations import select_substations
from softsplit.common.aliases import keep_released_names
from softsplit.common.errors import CaseWarning, InputError
from softsplit.common.settings_file import read_settings

__all__ = [
    "BUILTIN_CASES",
    "LOADINGS",
    "AcData",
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

keep_released_names(__name__)
