"""One layout for all rows of a time series: the rows' studies, the search, and the day plan with its file."""

from softsplit.oracle.day.solution import DaySolution, is_day_plan, load_day

__all__ = ["DaySolution", "is_day_plan", "load_day"]
