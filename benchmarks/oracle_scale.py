"""One large study on 2 workers: its bounds, whether its plan verifies, and its time and memory.

python benchmarks/oracle_scale.py case3120_5_he dcc
python benchmarks/oracle_scale.py pglib_opf_case118_ieee ntrdcc-c --contingencies n-1,-islanding --time-limit 120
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
    parser.add_argument("--contingencies", default="n-1")
    parser.add_argument("--time-limit", type=float, default=500)
    parser.add_argument("--out", help="where to save the plan")
    arguments = parser.parse_args()
    start = time.perf_counter()
    options = {"contingencies": arguments.contingencies, "time_limit": arguments.time_limit, "workers": WORKERS}
    solution = solve(load_case(arguments.case), arguments.mode, **options)
    print(solution.status, f"at {solution.objective}, lower bound {solution.lower_bound}, gap {solution.gap}")
    if solution.status != "infeasible" and (violations := verify(solution)):
        raise SystemExit(f"The plan fails: {violations[0]}")
    if arguments.out:
        solution.save(arguments.out)
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    largest_worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak_gb = (own + WORKERS * largest_worker) * 1024 / 1e9
    print(
        f"solved and verified in {time.perf_counter() - start:.0f} s, and at most {peak_gb:.2f} GB over all processes"
    )


if __name__ == "__main__":
    main()
