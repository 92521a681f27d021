"""One large study: its bounds, whether its plan verifies, and its time and memory against 10 minutes and 4 GB.

python benchmarks/oracle_scale.py case3120_5_he dcc
python benchmarks/oracle_scale.py pglib_opf_case588_sdet_acdc.m ntrdcc-c     a file of PowerModelsACDC.jl
"""

import argparse
import resource
import time

from softsplit.cases import load_case
from softsplit.oracle import solve, verify

WORKERS = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("mode")
    parser.add_argument("--time-limit", type=float, default=500)
    parser.add_argument("--out", help="where to save the plan")
    arguments = parser.parse_args()
    start = time.perf_counter()
    solution = solve(load_case(arguments.case), arguments.mode, time_limit=arguments.time_limit, workers=WORKERS)
    print(solution.summary())
    if solution.status != "infeasible" and (violations := verify(solution)):
        raise SystemExit(f"The plan fails: {violations[0]}")
    if arguments.out:
        solution.save(arguments.out)
    own, largest_worker = (
        resource.getrusage(who).ru_maxrss * 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    seconds, memory = time.perf_counter() - start, (own + WORKERS * largest_worker) / 1e9
    print(f"solved and verified in {seconds:.0f} s ({seconds / 600:.0%} of 10 minutes)")
    print(f"and at most {memory:.2f} GB over all processes ({memory / 4:.0%} of 4 GB)")


if __name__ == "__main__":
    main()
