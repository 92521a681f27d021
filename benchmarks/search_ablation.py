"""What each part of method fast adds: relief, rewiring and refinement are switched off in turn.

python benchmarks/search_ablation.py [STUDY ...] [--rounds 20] [--seeds 0]      about 8 minutes of one core

The search's constants were tuned on none of these studies. Each run gets the same effort, in pivots and not in
seconds, so its result repeats on a busy machine too.
"""

import argparse
import contextlib
import math
import warnings
from typing import Any
from unittest import mock

from softsplit.cases import CaseWarning, load_case
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle import Problem
from softsplit.oracle.fast.column_generation import ROUND_EFFORT
from softsplit.oracle.fast.refinement import Refiner
from softsplit.oracle.fast.relief import ReliefSearch
from softsplit.oracle.model.progress import Progress, relative_gap
from softsplit.oracle.search import worst

GAP = 1e-3
OPERATOR = {"preset": "operator"}
#: By name: the case, its load scale, its rating scale, and the settings. Each is one that the search has to work on.
STUDIES: dict[str, tuple[str, float, float, dict[str, Any]]] = {
    "30 buses": ("pglib_opf_case30_as", 1.0, 0.7, OPERATOR),
    "39 buses": ("pglib_opf_case39_epri", 1.0, 1.0, {"contingencies": "n-1,-islanding"}),
    "57 buses": ("pglib_opf_case57_ieee__api", 1.0, 1.0, OPERATOR),
    "60 buses": ("pglib_opf_case60_c", 1.0, 0.8, OPERATOR),
    "162 buses": ("pglib_opf_case162_ieee_dtc", 1.0, 1.0, OPERATOR),
    "179 buses": ("pglib_opf_case179_goc", 1.0, 1.0, OPERATOR),
    "500 buses": ("pglib_opf_case500_goc", 1.0, 1.0, OPERATOR),
    "588 buses": ("pglib_opf_case588_sdet", 1.0, 1.0, OPERATOR),
    # The paper's hybrid grids, at loadings that it does not have.
    "case24": ("case24", 1.1, 0.85, {"mode": "ntrdcc-c"}),
    "case39": ("case39", 0.9, 0.9, {"mode": "ntr"}),
    "case67": ("case67", 1.1, 0.95, {"mode": "ntrdcc-n"}),
}


class EffortLimit(Deadline):
    """Ends a search after so much effort."""

    def __init__(self, most: float) -> None:
        super().__init__()
        self.most = most

    @property
    def remaining(self) -> float:
        return math.inf if self.effort < self.most else 0.0


VARIANTS: dict[str, Any] = {
    "all": contextlib.nullcontext(),
    "no relief": mock.patch.object(ReliefSearch, "step", lambda *_: False),
    "no rewiring": mock.patch.object(worst, "_with_rewiring", lambda problem, relief, *_: relief),
    "no refinement": mock.patch.object(Refiner, "refine", lambda refiner, *_: refiner),
}


def cell(problem: Problem, rounds: float, seed: int) -> str:
    """The cost, the bound and the gap that one search ends with, and the rounds that it took."""
    progress = Progress(GAP, EffortLimit(rounds * ROUND_EFFORT))
    with Executor(1) as executor:
        worst.solve_fast(problem, progress, executor, seed, None)
    gap = relative_gap(progress.lower, progress.upper)
    return f"{progress.upper:,.0f} / {progress.lower:,.0f} ({gap:.2%}, {progress.deadline.effort / ROUND_EFFORT:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--rounds", type=float, default=20, help="the effort of each run; a round takes about a second")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    print("Each cell is cost / bound (gap, rounds).")
    print(f"| Study | Seed | {' | '.join(VARIANTS)} |")
    for seed in arguments.seeds:
        for name in arguments.studies:
            case, load_scale, rating_scale, settings = STUDIES[name]
            problem = Problem.define(load_case(case, load_scale=load_scale, rating_scale=rating_scale), **settings)
            cells = []
            for switched_off in VARIANTS.values():
                with switched_off:
                    cells.append(cell(problem, arguments.rounds, seed))
            print(f"| {name} | {seed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
