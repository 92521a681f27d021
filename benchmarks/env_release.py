"""Episodes, greedy search and labels on `-v1`, beside `-v0` of release 8bb817e, each in a process of its own.

    python benchmarks/env_release.py episodes    random actions in the topology environment, on a first visit
    python benchmarks/env_release.py greedy      the baseline's search, on episodes that cost something
    python benchmarks/env_release.py labels      the oracle's labels

Making the environment and its first episode do not count. The costs must agree.
"""

import argparse
import json
import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from release import add_release_argument, newest_id, run_both

#: The cases of each kind of work, and how many episodes each gets.
CASES = {
    "episodes": {
        "case39": 2000,
        "case67": 2000,
        "pglib_opf_case118_ieee": 1000,
        "pglib_opf_case500_goc": 300,
        "pglib_opf_case588_sdet": 300,
        "pglib_opf_case1354_pegase": 100,
        "case3120_5_he": 40,
    },
    "greedy": {
        "pglib_opf_case300_ieee": 60,
        "pglib_opf_case588_sdet": 20,
        "pglib_opf_case1354_pegase": 3,
        "case3120_5_he": 2,
    },
    "labels": {"case67": 500},
}
#: In $. Tie-breaking prices can move a cost by about a cent.
SAME_COST = 0.05


def episodes(env: Any, count: int) -> Callable[[], list[float]]:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(count)]

    def play(index: int) -> float:
        env.reset(options={"index": index + 1})  # each at an operating point of its own
        return float(env.step(actions[index])[4]["cost"])

    return lambda: [play(index) for index in range(count)]


def greedy(env: Any, count: int) -> Callable[[], list[float]]:
    from softsplit.agents.benchmark.baselines import Greedy
    from softsplit.agents.policies import EpisodeView

    costly = []
    index = 0
    while len(costly) < count:
        costly += [index] * (env.reset(options={"index": index})[1]["cost"] > 1)
        index += 1

    def search(index: int) -> float:
        env.reset(options={"index": index})
        return Greedy().search(EpisodeView(env.unwrapped)).cost

    return lambda: [search(index) for index in costly]


def labels(env: Any, count: int) -> Callable[[], list[float]]:
    from softsplit.agents.data.labels import label_episodes

    return lambda: label_episodes(env.unwrapped, range(count), (0, 0), focus=False)["optimal_cost"].tolist()


def measure(work: str, case: str) -> dict[str, Any]:
    import gymnasium

    warnings.simplefilter("ignore")
    study = {"loading": "stressed"} if case in ("case39", "case67") else {"preset": "operator", "layout": 0}
    env = gymnasium.make(newest_id("SoftSplitTopology"), case=case, **study)
    env.reset(options={"index": 0})
    run = {"episodes": episodes, "greedy": greedy, "labels": labels}[work](env, CASES[work][case])
    started = time.perf_counter()
    costs = run()
    seconds = time.perf_counter() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": seconds, "costs": costs, "mb": peak_mb, "fallbacks": getattr(env.unwrapped, "lp_fallbacks", 0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", choices=CASES)
    parser.add_argument("--case", action="append", help="only these cases")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    add_release_argument(parser)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure(arguments.work, arguments.one)))
        return
    print("| Case | Release, ms | Now, ms | Ratio | Peak MB | LPs sent to HiGHS | Costs that differ |")
    for case in arguments.case or CASES[arguments.work]:
        before, now = run_both(arguments.release, __file__, arguments.work, "--one", case)
        old_ms, new_ms = (1000 * side["seconds"] / len(side["costs"]) for side in (before, now))
        differ = int((np.abs(np.subtract(before["costs"], now["costs"])) > SAME_COST).sum())
        figures = f"{old_ms:.3g} | {new_ms:.3g} | {old_ms / new_ms:.1f} | {before['mb']:.0f} → {now['mb']:.0f}"
        print(f"| {case} | {figures} | {now['fallbacks']} | {differ} of {len(now['costs'])} |", flush=True)


if __name__ == "__main__":
    main()
