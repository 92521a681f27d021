"""Method fast beside release 8bb817e, one solve at a time on 2 workers. Each plan is verified.

python benchmarks/oracle_release.py plain        the scopf and dcc studies of the paper, about a minute
python benchmarks/oracle_release.py switching    its switching studies that are proven within 60 s, 4 minutes
python benchmarks/oracle_release.py large        1,354 and 3,120 buses, 5 minutes
"""

import argparse
import json
import resource
import statistics
import time
import warnings

from reference import OPEN, STUDIES, SWITCHING
from release import add_release_argument, run_both

WORKERS = 2
GROUPS = {
    "plain": [(s.case, s.load_scale, s.rating_scale, s.mode) for s in STUDIES if not s.mode.startswith("ntr")],
    "switching": [(s.case, s.load_scale, s.rating_scale, s.mode) for s in SWITCHING if s not in OPEN],
    "large": [("pglib_opf_case1354_pegase", 1.0, 1.0, "dcc"), ("case3120_5_he", 1.0, 1.0, "ntrdcc-c")],
}
#: Most plain studies take 10 ms, which one solve cannot time. They get the median of so many.
REPEATS = 7
#: Two plans that are both proven to 0.1 % can be that far apart.
SAME_COST = 1e-3


def measure(group: str) -> None:
    """Solve a group with whichever softsplit is on the path, and print the figures as JSON."""
    from softsplit.cases import load_case
    from softsplit.oracle import solve, verify

    warnings.simplefilter("ignore")
    solve(load_case("case5"), "dcc", workers=1)  # so that no study pays for the imports
    rows = []
    for case, load_scale, rating_scale, mode in GROUPS[group]:
        grid = load_case(case, load_scale=load_scale, rating_scale=rating_scale)
        times = []
        for _ in range(REPEATS if group == "plain" else 1):
            start = time.perf_counter()
            solution = solve(grid, mode, time_limit=60 if group == "switching" else None, workers=WORKERS)
            times.append(time.perf_counter() - start)
        seconds = statistics.median(times)
        own, worker = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        if solution.plan is not None and (violations := verify(solution)):
            raise SystemExit(f"The plan of {case} in mode {mode} fails: {violations[0]}")
        peak_gb = (own + WORKERS * worker) * 1024 / 1e9
        rows.append({"seconds": seconds, "status": solution.status, "cost": solution.objective, "gb": peak_gb})
    print(json.dumps(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    add_release_argument(parser)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.group)
        return
    before, after = run_both(arguments.release, __file__, arguments.group, "--measure")
    ratios = []
    print("| Study | Status | Cost, $ | Release, s | Now, s | Ratio | Peak GB so far |")
    for study, old, new in zip(GROUPS[arguments.group], before, after, strict=True):
        both_proven = "time_limit" not in (old["status"], new["status"])
        if both_proven and abs((old["cost"] or 0) - (new["cost"] or 0)) > SAME_COST * (old["cost"] or 0):
            raise SystemExit(f"{study} cost {old['cost']}, and now costs {new['cost']}")
        ratios.append(old["seconds"] / new["seconds"])
        figures = f"{new['cost'] or 0:,.0f} | {old['seconds']:.2f} | {new['seconds']:.2f} | {ratios[-1]:.2f}"
        print(f"| {' '.join(map(str, study))} | {new['status']} | {figures} | {old['gb']:.2f} → {new['gb']:.2f} |")
    print(f"{statistics.geometric_mean(ratios):.2f} times quicker (geometric mean)")
    print(f"from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main()
