"""The benchmark suites: fixed tasks and episodes, and what a long search found out about each."""

from softsplit.agents.benchmark.suites.catalogue import (
    DATA_FOLDER,
    FORMAT_VERSION,
    SUITE_VERSION,
    SUITES,
    BestKnown,
    KnownEpisode,
    SuiteData,
    SuiteGrid,
    load_suite_data,
    suite_name,
)

__all__ = [
    "DATA_FOLDER",
    "FORMAT_VERSION",
    "SUITES",
    "SUITE_VERSION",
    "BestKnown",
    "KnownEpisode",
    "SuiteData",
    "SuiteGrid",
    "load_suite_data",
    "suite_name",
]
