"""`gymnasium.make_vec` against `-v0` of release 8bb817e: 32 environments of stressed `case67`, from a cold start.

    python benchmarks/env_vector.py [--release FOLDER]

Each side makes its vector and plays the same 15,000 episodes with the same random actions, in a new process.
Making the vector, loading the compiled code and starting the workers count; importing `softsplit.envs` does not.
The costs of the episodes must agree, but in `SoftSplit`, where several possible set-points can be as near to a request.
"""

import argparse
import json
import resource
import time
from typing import Any

import numpy as np
from release import add_release_argument, newest_id, run_both

IDS = ("SoftSplitTopology", "SoftSplitToggle", "SoftSplit")
NUM_ENVS = 32
SAME_COST = 0.05  # $
#: About one operating point in 1,000 has two sets of set-points that HiGHS cannot tell apart by their cost.
MOST_DIFFERENT = 0.005


def play(name: str, episodes: int) -> dict[str, Any]:
    import gymnasium

    env_id = newest_id(name)
    started = time.perf_counter()
    envs = gymnasium.make_vec(env_id, NUM_ENVS, case="case67", loading="stressed")
    envs.action_space.seed(0)
    envs.reset(seed=0)
    costs: list[float] = []
    while len(costs) < episodes:
        _, _, terminated, _, infos = envs.step(envs.action_space.sample())
        costs += infos["cost"][terminated].tolist()
    seconds = time.perf_counter() - started
    envs.close()
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return {"seconds": seconds, "costs": costs, "peak_mb": [part.ru_maxrss / 1024 for part in usage]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--episodes", type=int, default=15_000)
    parser.add_argument("--env", choices=IDS, help="only this one")
    parser.add_argument("--runs", type=int, default=1, help="how often to compare, as the times vary")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(play(arguments.one, arguments.episodes)))
        return
    print("| Environment | Release, s | Now, s | Ratio | Peak MB: release | now, and a worker | Costs that differ |")
    for env_id in ([arguments.env] if arguments.env else IDS) * arguments.runs:
        before, now = run_both(arguments.release, __file__, "--one", env_id, "--episodes", arguments.episodes)
        differ = np.mean(np.abs(np.subtract(before["costs"], now["costs"])) > SAME_COST)
        times = f"{before['seconds']:.1f} | {now['seconds']:.1f} | {before['seconds'] / now['seconds']:.2f}"
        memory = f"{before['peak_mb'][0]:.0f} | {now['peak_mb'][0]:.0f}, {now['peak_mb'][1]:.0f}"
        print(f"| {env_id} | {times} | {memory} | {differ:.2%} |", flush=True)
        if differ > MOST_DIFFERENT and env_id != "SoftSplit":
            raise SystemExit("The same episodes cost something else than in the release.")


if __name__ == "__main__":
    main()
