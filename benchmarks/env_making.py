"""The time to make an environment and to solve its first LP, on 1,354 and on 13,659 buses.

    python benchmarks/env_making.py [--with-release [--release FOLDER]]

Each environment is made in a new process, from a grid that is already read and a plan that is already there, so
that both sides do the same work. The release takes minutes on the larger grid, so it runs only when asked for.
"""

import argparse
import json
import resource
import sys
import time
import warnings

import numpy as np
from release import add_release_argument, last_json, run_both

CASES = ("pglib_opf_case1354_pegase", "pglib_opf_case13659_pegase")


def make(case: str) -> dict[str, float]:
    import gymnasium

    import softsplit.envs  # noqa: F401
    from softsplit.cases import load_case
    from softsplit.oracle import Plan, Problem, Solution

    warnings.simplefilter("ignore")
    grid = load_case(case)
    problem = Problem.define(grid)
    # Only the sections of this plan are used: every other element stands on section 2.
    plan = Plan(np.zeros(grid.n_gen), np.zeros(grid.n_converter), np.arange(len(problem.elements)) % 2)
    started = time.perf_counter()
    env = gymnasium.make("SoftSplitTopology-v1", plan=Solution(problem, "optimal", {}, 0.0, plan=plan))
    made = time.perf_counter()
    env.reset(options={"index": 0})
    action = np.zeros(problem.n_couplers, np.int8)
    action[0] = 1  # so that the step needs an LP
    cost = env.step(action)[4]["cost"]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"make": made - started, "first": time.perf_counter() - made, "peak_mb": peak_mb, "cost": cost}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--with-release", action="store_true")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(make(arguments.one)))
        return
    print("| Case | Code | Making, s | First episode, s | Peak MB | Its cost, $ |")
    today = []
    for case in CASES:
        if arguments.with_release:
            runs = dict(zip(("release", "now"), run_both(arguments.release, __file__, "--one", case), strict=True))
        else:
            runs = {"now": last_json([sys.executable, __file__, "--one", case])}
        for code, run in runs.items():
            figures = f"{run['make']:.2f} | {run['first']:.2f} | {run['peak_mb']:.0f} | {run['cost']:,.2f}"
            print(f"| {case} | {code} | {figures} |", flush=True)
        today.append(runs["now"])
    small, large = today
    with_first = (large["make"] + large["first"]) / (small["make"] + small["first"])
    print(f"10 times the buses take {large['make'] / small['make']:.1f} times as long to make,")
    print(f"and {with_first:.1f} times as long with the first episode.")


if __name__ == "__main__":
    main()
