"""How often the 95 % intervals of a report hold the true value, beside a plain bootstrap over operating points.

    python benchmarks/interval_coverage.py [--samples 500] [--keep FOLDER]

Every contingency is played on every one of many test points, and the scores over all those episodes are the truth.
Each sample then draws its own points from them, and meets the contingencies in the order of a real scoring.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents import EpisodeView, Task
from softsplit.agents.benchmark.baselines import Dual, Greedy, Random
from softsplit.agents.benchmark.baselines.lookup import Lookup, LookupSearch
from softsplit.agents.benchmark.reports.intervals import LEAST_POINTS, share_interval
from softsplit.agents.measures import same_cost_margin
from softsplit.cases.grid import Floats, Ints
from softsplit.oracle import Executor

#: The test points of each stressed grid that make the truth. The larger grids take longer for each.
POINTS = {"case24": 500, "case39": 120}
EPISODES = (100, 300, 1000, 4000)
#: A network is mostly right, and now and then opens something harmful. These are greedy, but random so often.
CARELESS = {"careless 0.3 %": 0.003, "careless 1 %": 0.01, "careless 3 %": 0.03}
#: Those that check no action by LP, and so can be dearer than doing nothing.
UNCHECKED = ("random", "lookup", *CARELESS)
PAIRS = (("greedy", "lookup"), ("greedy", "lookup+search"), ("lookup+search", "dual:4"), ("careless 1 %", "greedy"))
BOOTSTRAP_DRAWS = 500


def play_everything(task: Task, points: int) -> dict[str, Floats]:
    """The cost in $ of each policy, by point and contingency."""
    env = task.make("test")
    console = EpisodeView(env)
    lookup = Lookup(task, Executor(1))
    policies = {"random": Random(), "lookup": lookup, "lookup+search": LookupSearch(lookup, 4)}
    policies |= {"dual:4": Dual(4), "greedy": Greedy()}
    outages = env.problem.contingencies
    costs = {name: np.zeros((points, len(outages))) for name in ("do-nothing", "oracle", *policies)}
    for point, position in np.ndindex(points, len(outages)):
        observation, console.info = env.reset(options={"point": point, "contingency": outages[position].name})
        costs["do-nothing"][point, position] = console.info["cost"]
        costs["oracle"][point, position] = console.info["cost"] and env.oracle_cost()
        for name, policy in policies.items():
            policy.begin((point, position))
            costs[name][point, position] = env.simulate(policy.act(observation, console))
    return costs


def plain_bootstrap(gained: Floats, possible: Floats, point: Ints, counts: Any) -> Any:
    """The percentile interval. `counts` says how often each draw holds each point."""
    gained_sum = counts @ np.bincount(point, gained)
    possible_sum = counts @ np.bincount(point, possible)
    return np.quantile(gained_sum[possible_sum > 0] / possible_sum[possible_sum > 0], [0.025, 0.975])


def simulate(task: Task, costs: dict[str, Floats], episodes: int, samples: int) -> None:
    env = task.make("test")
    slot, outage = np.array([env.episode_at(index) for index in range(episodes)]).T
    slots = slot.max() + 1
    possible = costs["do-nothing"] - costs["oracle"]
    has_saving = possible > same_cost_margin(costs["oracle"])
    gains = {name: costs["do-nothing"] - cost for name, cost in costs.items() if name not in ("do-nothing", "oracle")}
    gains |= {f"{policy} − {against}": costs[against] - costs[policy] for policy, against in PAIRS}
    random = np.random.default_rng(episodes)
    counts = random.multinomial(slots, np.full(slots, 1 / slots), BOOTSTRAP_DRAWS).astype(float)
    found: dict[str, list[Any]] = {name: [] for name in gains}
    for _ in range(samples):
        drawn = (random.integers(len(possible), size=slots)[slot], outage)
        if len(set(slot[has_saving[drawn]])) >= LEAST_POINTS:
            for name, gained in gains.items():
                policy, paired, other = name.partition(" − ")
                harm = {"may_harm": policy in UNCHECKED, "other_may_harm": other in UNCHECKED}
                ours = share_interval(gained[drawn], possible[drawn], slot, 0, paired=bool(paired), **harm)
                found[name].append([ours, plain_bootstrap(gained[drawn], possible[drawn], slot, counts)])
    given = len(found["greedy"])
    print(f"{task.grid.name}, {episodes} episodes: an interval is given in {given} of {samples} samples")
    for name, gained in gains.items() if given else ():
        truth = gained.sum() / possible.sum()
        low, high = np.transpose(found[name], (2, 0, 1))
        ours, plain = ((low <= truth) & (truth <= high)).mean(axis=0)
        width = np.median(high[:, 0] - low[:, 0])
        print(f"  {name:24} truth {truth:8.3f}  covers {ours:6.1%}  width {width:7.3f}  plain bootstrap {plain:6.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--keep", type=Path, help="A folder in which the played episodes are kept for the next run.")
    options = parser.parse_args()
    for case, points in POINTS.items():
        task = Task.define(case, "stressed")
        kept = options.keep and options.keep / f"{case}.npz"
        costs: Any = dict(np.load(kept)) if kept and kept.exists() else play_everything(task, points)
        if kept:
            np.savez(kept, **costs)
        chance = np.random.default_rng(1).random(costs["greedy"].shape)
        costs |= {name: np.where(chance < share, costs["random"], costs["greedy"]) for name, share in CARELESS.items()}
        for episodes in EPISODES:
            simulate(task, costs, episodes, options.samples)


if __name__ == "__main__":
    main()
