"""What splitting buys under the preset `strict`, on public grids and the hybrid cases, as a Markdown table.

python benchmarks/strict_grids.py [CASE ...] [--time-limit 120] [--out FOLDER]

Each study is solved with every coupler closed, and then with splitting. Both plans are verified.
"""

import argparse
import warnings
from pathlib import Path

from softsplit.cases import CaseWarning, load_case
from softsplit.oracle import Solution, solve, verify

PUBLIC = ("14_ieee", "24_ieee_rts", "30_ieee", "39_epri", "57_ieee", "73_ieee_rts", "89_pegase", "118_ieee")
LARGER = ("162_ieee_dtc", "300_ieee", "588_sdet", "1354_pegase")
#: PGLib-OPF's grids as published, and the paper's three hybrid cases at their nominal loading.
CASES = [*(f"pglib_opf_case{name}" for name in PUBLIC + LARGER), "case24", "case39", "case67"]
WORKERS = 2
HEADER = (
    "| Grid | Outages | Closed: s | Split: gap, s | Score (saved) | Generation cost, $ | MW shed | Switchings "
    "| Moved |\n|---|---:|---:|---:|---:|---|---|---:|---:|"
)


def verified(solution: Solution) -> Solution:
    if violations := verify(solution):
        raise SystemExit(f"The plan of {solution.problem.grid.name} does not hold: {violations[0]}")
    return solution


def row(closed: Solution, split: Solution) -> str:
    """One grid's line of the table. An open gap is bold, and the saving leaves out what is unavoidable."""
    gap = f"{100 * split.gap:.2f} %"
    saved = (closed.objective - split.objective) / (closed.objective - closed.unavoidable_cost)
    cells = [
        f"`{split.problem.grid.name.removeprefix('pglib_opf_')}`",
        f"{split.n_contingencies:,}",
        f"{closed.seconds:.1f}" + ("" if closed.status == "optimal" else f" (**{100 * closed.gap:.2f} %**)"),
        f"{gap if split.status == 'optimal' else f'**{gap}**'}, {split.seconds:.1f}",
        f"{split.objective:,.0f} ({round(100 * saved, 1) + 0:.1f} %)",
        f"{closed.generation_cost:,.0f} → {split.generation_cost:,.0f}",
        f"{closed.verdict.shed_mw:,.0f} → {split.verdict.shed_mw:,.0f}",
        str(sum(int(action.open.sum()) for action in split.actions.values())),
        str(split.verdict.moved),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--mode", default="ntrdcc-c")
    parser.add_argument("--loading", default="nominal")
    parser.add_argument("--out", type=Path, help="a folder to keep the plans in")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    print(HEADER)
    for case in arguments.cases:
        grid = load_case(case, arguments.loading)
        study = {"mode": arguments.mode, "preset": "strict", "time_limit": arguments.time_limit, "workers": WORKERS}
        closed = verified(solve(grid, max_open=0, gap=0.0, **study))
        split = verified(solve(grid, **study))
        if split.objective > closed.objective * (1 + 1e-6):
            raise SystemExit(f"{case} costs {split.objective} with splitting, and {closed.objective} without.")
        if arguments.out is not None:
            split.save(arguments.out / f"{grid.name}.json")
        print(row(closed, split), flush=True)


if __name__ == "__main__":
    main()
