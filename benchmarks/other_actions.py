"""What splitting adds over line switching and phase shifters, under the preset `strict`, as a Markdown table.

    python benchmarks/other_actions.py [STUDY ...] [--time-limit 60] [--workers 2]
    python benchmarks/other_actions.py --target

Each study is solved three times, for so long each: with splitting alone, with the other actions alone, and with both.
The last starts from the better of the first two. Every plan is verified. A STUDY is any part of a name.

Every meshed line is switchable. No case has a phase shifter that it regulates, so each gets two: on the meshed lines
that the plain OPF loads most. `--target` solves 118 buses for 120 s from nothing, with those lines and without.
"""

import argparse
import warnings

import numpy as np
from strict_grids import verified

from softsplit.cases import CaseWarning, Grid, load_case
from softsplit.cases.names import branch_names
from softsplit.oracle import Problem, Solution, solve
from softsplit.oracle.network.powerflow import intact_flow_mw

MESHED = "lines,-islanding"
N_SHIFTERS = 2
TARGET_SECONDS = 120
#: The paper's cases where splitting saves anything under `strict`, and the public grids where it saves most.
STUDIES = {
    "case5 at 120 %": ("case5", {"load_scale": 1.2}),
    "case24 stressed": ("case24", {"loading": "stressed"}),
    "case39": ("case39", {}),
    "case67 stressed": ("case67", {"loading": "stressed"}),
    **{
        f"case{name}": (f"pglib_opf_case{name}", {})
        for name in ("30_ieee", "39_epri", "118_ieee", "162_ieee_dtc", "300_ieee")
    },
}
HEADER = ("Study", "Closed: score", "Splitting", "Lines and shifters", "Both", "Splitting adds", "MW shed")


def fullest_lines(grid: Grid) -> list[str]:
    opf = solve(grid, "dcc", contingencies="none", workers=1)
    loading = np.abs(intact_flow_mw(opf.problem, opf.plan.injections(grid))) / grid.rating_mw
    meshed = Problem.define(grid, switchable_lines=MESHED).switchable_lines
    fullest = sorted(meshed, key=lambda branch: -round(loading[branch], 6))[:N_SHIFTERS]
    return [branch_names(grid)[branch] for branch in fullest]


def row(name: str, grid: Grid, study: dict[str, object]) -> str:
    """Savings are shares of the closed score, less what is unavoidable. Each has the most that its bound allows."""
    others = {"switchable_lines": MESHED, "phase_shifters": fullest_lines(grid)}
    closed = verified(solve(grid, max_open=0, gap=0.0, **study))
    split = verified(solve(grid, **study))
    unsplit = verified(solve(grid, substations=[], **others, **study))
    both = verified(solve(grid, start=min(split, unsplit, key=lambda each: each.objective), **others, **study))
    whole = closed.objective - closed.unavoidable_cost

    def share(saving: float) -> str:
        return f"{100 * saving / whole:z.1f}"

    def saved(solution: Solution) -> str:
        most = "" if solution.status == "optimal" else f" ({share(closed.objective - solution.lower_bound)})"
        return f"{share(closed.objective - solution.objective)}{most} %"

    least, most = max(unsplit.lower_bound - both.objective, 0.0), unsplit.objective - both.lower_bound
    cells = (
        f"`{name.partition(' ')[0]}` {name.partition(' ')[2]}".strip(),
        f"{closed.objective:,.0f}",
        *map(saved, (split, unsplit, both)),
        f"{share(unsplit.objective - both.objective)} % ({share(least)} to {share(most)})",
        " / ".join(f"{each.verdict.shed_mw:,.0f}" for each in (closed, split, unsplit, both)),
    )
    return f"| {' | '.join(cells)} |"


def target(workers: int) -> None:
    grid = load_case("pglib_opf_case118_ieee")
    study = {"preset": "strict", "time_limit": TARGET_SECONDS, "workers": workers}
    without, with_lines = (verified(solve(grid, switchable_lines=lines, **study)) for lines in ("none", MESHED))
    for name, each in (("Without lines", without), ("With every meshed line", with_lines)):
        print(f"{name}: a score of {each.objective:,.0f}, with a gap of {each.gap:.2%}, in {each.seconds:.0f} s")
    if with_lines.objective > without.objective or with_lines.seconds > TARGET_SECONDS:
        raise SystemExit("The target is missed.")
    print("The target is met.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=[""])
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--target", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    if options.target:
        target(options.workers)
        return
    print(f"| {' | '.join(HEADER)} |\n|---|{'---:|' * (len(HEADER) - 1)}")
    study = {"preset": "strict", "time_limit": options.time_limit, "workers": options.workers}
    for name, (case, loading) in STUDIES.items():
        if any(part in name for part in options.studies):
            print(row(name, load_case(case, **loading), study), flush=True)


if __name__ == "__main__":
    main()
