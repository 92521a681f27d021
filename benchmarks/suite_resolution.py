"""The second suites against their targets: what their episodes can tell apart, and how many optima are proven.

    python benchmarks/suite_resolution.py [GRID ...] [--lp-budget 8] [--workers N]

It scores three baselines on every grid, at the same budget. A difference can be told from zero if it is larger than
the distance to the lower end of its 95 % interval. That distance is taken for the two strongest, `best-first` and
`estimate`, which differ about as much as two good policies do. A GRID is any part of a name. Exits with 1 on a miss.
"""

import argparse
import sys
import warnings

from softsplit.agents import SUITES, evaluate_suite

BASELINES = ("dual", "estimate", "best-first")
SMALL_BUSES = 300
#: The difference to tell from zero, and the least share of proven optima: up to `SMALL_BUSES`, and above.
SMALL_TARGETS = (0.02, 0.8)
LARGE_TARGETS = (0.05, 0.0)
HEADER = (
    *("Grid", "Episodes, layouts", "Proven", "Saving: converters, couplers, γ"),
    *(f"`{name}`" for name in BASELINES),
    "Tells apart",
)


def percent(share: float | None) -> str:
    return "–" if not share else f"{100 * share:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grids", nargs="*", default=[""])
    parser.add_argument("--lp-budget", type=int, default=8)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    suite_of = {grid: name for name, grids in SUITES.items() for grid in grids if grid.generation == 2}
    chosen = [grid for grid in suite_of if any(part in grid.case for part in options.grids)]
    if not chosen:
        parser.error("No grid of the second suites has such a name.")

    print(f"| {' | '.join(HEADER)} |\n|---|{'---:|' * (len(HEADER) - 1)}")
    missed = []
    for grid in chosen:
        scored = evaluate_suite(
            (),
            suite_of[grid],
            cases=[grid.case],
            baselines=BASELINES,
            lp_budget=options.lp_budget,
            workers=options.workers,
        )
        report = scored.reports[grid.case]
        summary = report.summary()
        pair = report.difference("best-first", "estimate")
        resolution = pair["difference"] - pair["interval"][0]
        cells = (
            f"`{grid.case.removeprefix('pglib_opf_')}`",
            f"{grid.episodes:,}, {grid.layouts}",
            f"{100 * summary['share_proven']:.0f} %",
            ", ".join(percent(summary["saving"][part]) for part in ("converters", "couplers", "gamma")) + " %",
            *(f"{report.policies[name]['recovered']:.3f}" for name in BASELINES),
            f"{resolution:.3f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        difference, least_proven = SMALL_TARGETS if report.task.grid.n_bus <= SMALL_BUSES else LARGE_TARGETS
        if resolution > difference:
            missed.append(f"{grid.case}: it tells apart {resolution:.3f}, and not {difference}")
        if summary["share_proven"] < least_proven:
            missed.append(f"{grid.case}: only {summary['share_proven']:.0%} of the optima are proven")
    print("\n" + ("\n".join(f"MISSED {miss}" for miss in missed) or "Every target is met."))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
