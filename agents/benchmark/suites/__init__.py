"""The benchmark suites: fixed tasks and episodes, and what a long search found out about each."""

from softsplit.agents.benchmark.suites.catalogue import (
    SUITE_VERSION,
    SUITES,
    SuiteGrid,
    newer_suite,
    suite_env,
    suite_name,
    suite_title,
)
from softsplit.agents.benchmark.suites.stored import (
    DATA_FOLDER,
    FORMAT_VERSION,
    BestKnown,
    KnownEpisode,
    SuiteData,
    load_suite_data,
    load_suite_parts,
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
    "load_suite_parts",
    "newer_suite",
    "suite_env",
    "suite_name",
    "suite_title",
]
