"""The policies that need no training, and the search that all are scored against."""

from softsplit.agents.benchmark.baselines.searches import (
    DUAL_LPS,
    CouplerSearch,
    DoNothing,
    Dual,
    Greedy,
    Random,
    all_closed,
    flipped,
    follow_duals,
)

__all__ = [
    "DUAL_LPS",
    "CouplerSearch",
    "DoNothing",
    "Dual",
    "Greedy",
    "Random",
    "all_closed",
    "flipped",
    "follow_duals",
]
