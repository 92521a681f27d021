"""Labelling by screening and branch and bound, against solving each episode's MILP from scratch with HiGHS."""

import time

from softsplit.agents import Task
from softsplit.agents.data.labels import label_episodes

EPISODES = 200


def compare(case: str) -> str:
    """One row of the table."""
    env = Task.define(case, "stressed").make()
    start = time.perf_counter()
    labels = label_episodes(env, range(EPISODES), (0,), focus=False)
    labelling_seconds = time.perf_counter() - start

    milp_seconds = 0.0
    largest_difference = 0.0
    for point, contingency, cost in zip(labels["point"], labels["contingency"], labels["optimal_cost"], strict=True):
        env.reset(options={"point": point, "contingency": env.problem.contingencies[contingency].name})
        start = time.perf_counter()
        opened = env.oracle_couplers("milp")
        milp_seconds += time.perf_counter() - start
        largest_difference = max(largest_difference, abs(env.topology_cost(opened) - cost))
    rates = f"{EPISODES / labelling_seconds:.0f} | {EPISODES / milp_seconds:.0f}"
    return f"| {case} | {rates} | {milp_seconds / labelling_seconds:.1f} | {largest_difference:.3f} |"


def main() -> None:
    print("| stressed case | labels/s | MILPs/s | ratio | largest cost difference, $ |")
    for case in ("case24", "case39", "case67"):
        print(compare(case), flush=True)


if __name__ == "__main__":
    main()
