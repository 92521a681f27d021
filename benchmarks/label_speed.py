"""Labelling by screening and branch and bound, against solving each episode's MILP from scratch with HiGHS."""

import time

from softsplit.agents import Task
from softsplit.agents.data.labels import label_episodes

EPISODES = 200


def main() -> None:
    print("| stressed case | labels/s | MILPs/s | ratio | largest cost difference, $ |")
    for case in ("case24", "case39", "case67"):
        env = Task.define(case, "stressed").make()
        start = time.perf_counter()
        labels = label_episodes(env, range(EPISODES), (0,), focus=False)
        labelling, solving, difference = time.perf_counter() - start, 0.0, 0.0
        for point, contingency, cost in zip(
            labels["point"], labels["contingency"], labels["optimal_cost"], strict=True
        ):
            env.reset(options={"point": point, "contingency": env.problem.contingencies[contingency].name})
            start = time.perf_counter()
            opened = env.oracle_couplers("milp")
            solving += time.perf_counter() - start
            difference = max(difference, abs(env.topology_cost(opened) - cost))
        rates = f"{EPISODES / labelling:.0f} | {EPISODES / solving:.0f}"
        print(f"| {case} | {rates} | {solving / labelling:.1f} | {difference:.3f} |", flush=True)


if __name__ == "__main__":
    main()
