"""What security costs and what splitting saves on public grids, under the preset `operator`, as a Markdown table.

python benchmarks/operator_grids.py [CASE ...] [--time-limit SECONDS] [--workers N] [--out FOLDER]

It runs `solve(compare=True)` on each grid, and verifies each plan.
"""

import argparse
import warnings
from pathlib import Path

from softsplit.cases import CaseWarning, load_case
from softsplit.oracle import Solution, StudyCost, solve, verify

#: PGLib-OPF's grids from 14 to 1,354 buses, as published, with neither loads nor ratings scaled.
CASES = [
    f"pglib_opf_case{name}"
    for name in (
        "14_ieee",
        "24_ieee_rts",
        "30_ieee",
        "39_epri",
        "57_ieee",
        "73_ieee_rts",
        "118_ieee",
        "300_ieee",
        "588_sdet",
        "1354_pegase",
    )
]
#: Seconds for one grid: so many for each branch, within these bounds, as a larger grid has more outages to check.
SECONDS_PER_BRANCH = 0.15
SECONDS = (60.0, 300.0)
HEADER = (
    "| Grid | Outages | Couplers | OPF, $ (gap, s) | Without switching, $ (gap, s) | With splitting, $ (gap, s) "
    "| Saving | Most MW shed |\n|---|---:|---:|---:|---:|---:|---:|---:|"
)


def cell(study: StudyCost) -> str:
    """A cost with its gap and its time. A gap that was not closed is bold."""
    if study.objective is None:
        return f"{'infeasible' if study.status == 'infeasible' else 'no plan'} ({study.seconds:.1f})"
    gap = "no bound" if study.gap is None else f"{100 * study.gap:.2f} %"
    return f"{study.objective:,.0f} ({gap if study.status == 'optimal' else f'**{gap}**'}, {study.seconds:.1f})"


def row(solution: Solution) -> str:
    """One grid's line of the table."""
    comparison = solution.comparison
    assert comparison is not None
    saving = "" if comparison.saving_share is None else f"{round(100 * comparison.saving_share, 1) + 0:.1f} %"
    shed_mw = max((action.shed_mw for action in solution.actions.values()), default=0.0)
    cells = [
        f"`{solution.problem.grid.name.removeprefix('pglib_opf_')}`",
        f"{solution.n_contingencies:,}",
        str(solution.problem.n_couplers),
        *map(cell, (comparison.opf, comparison.without_switching, comparison.study)),
        saving,
        "" if solution.plan is None else f"{shed_mw:,.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Solve each grid, and print its line as soon as it is there."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--time-limit", type=float, help="for each grid (default: 60 to 300, by its size)")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="a folder to keep the plans in")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    print(HEADER)
    for case in arguments.cases:
        grid = load_case(case)
        shortest, longest = SECONDS
        time_limit = arguments.time_limit or min(max(SECONDS_PER_BRANCH * grid.n_branch, shortest), longest)
        solution = solve(grid, preset="operator", compare=True, time_limit=time_limit, workers=arguments.workers)
        if solution.plan is not None and (violations := verify(solution)):
            raise SystemExit(f"The plan of {case} does not hold: {violations[0]}")
        if arguments.out is not None:
            solution.save(arguments.out / f"{grid.name}.json")
        print(row(solution), flush=True)


if __name__ == "__main__":
    main()
