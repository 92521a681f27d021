"""`pretrained-v2` against its targets, on grids that neither its training nor its tuning has seen.

    python benchmarks/transfer_targets.py [--cases NAME …] [--episodes N] [--run RUN_DIR] [--keep FOLDER]

The episodes are those of `unseen-v2`. Shares are of the best known saving, with the 95 % intervals of `evaluate`.
Each rival gets the least budget with which it solves as many LPs an episode, on average, as the policy beside it.
One that stops sooner shows fewer. `best-first` is the same search, with a rule in the place of the network.
A last table holds all to the same LPs in every episode, as `--lp-budget` does. Exits with 1 if a target is missed.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.benchmark.baselines import Dual
from softsplit.agents.benchmark.baselines.estimate import Estimate
from softsplit.agents.benchmark.reports.scores import Scores
from softsplit.agents.benchmark.suites import SUITES, SuiteData, SuiteGrid, load_suite_parts
from softsplit.agents.learning.transfer import PRETRAINED, TransferRun, load_transferable
from softsplit.agents.learning.transfer.best_first import BestFirstSearch, estimated_promise
from softsplit.agents.learning.transfer.runs import PRETRAINED_V2
from softsplit.agents.measures import same_cost_margin
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.rollouts import MEASURES
from softsplit.cases import CaseWarning
from softsplit.cases.columns import Bools, Floats
from softsplit.common.storage import write_json
from softsplit.envs import ContingencyEnv

PROPOSALS = 4
#: The targets: the share with search on every grid, and on how many grids the leads must exclude zero.
LEAST_SHARE_WITH_SEARCH = 0.97
LEAST_CLEAR_GRIDS = 3
BASELINES = ("estimate", "dual")
#: The baselines are followed for so many LPs.
LARGEST_BUDGET = 200
EQUAL_BUDGETS = (4, 8, 16)
#: The policies of an episode take their turns within one long episode of the environment.
HORIZON = 10_000

#: An episode: its `layout`, `point` and `best` known cost, and by policy the least cost after 0, 1, 2 … LPs.
Played = dict[str, Any]


class TracingView(EpisodeView):
    """Notes the least cost after each topology that a policy prices or steps to, which `evaluate` counts as an LP.

    Every policy here ends on the cheapest topology that it has seen, and tries them in an order that does not depend
    on its budget. So one trace gives its cost under every budget.
    """

    def __init__(self, env: ContingencyEnv) -> None:
        super().__init__(env)
        self._env = env
        self.topology_cost = self._noted_cost

    def _noted_cost(self, opened: Bools, cutoff: float = np.inf) -> float:
        cost = self._env.topology_cost(opened)
        if opened.tobytes() not in self._seen:
            self._seen.add(opened.tobytes())
            self._least.append(min([cost, *self._least[-1:]]))
        return cost

    def trace(self, policy: Policy) -> list[float]:
        """Play the present episode from closed couplers. The LPs and features of earlier turns are not solved again."""
        self._seen: set[bytes] = set()
        self._least: list[float] = []
        policy.begin((0, 0))
        action = self.zero_action()
        while True:
            observation, *_, self.info = self._env.step(action)
            self._noted_cost(self.opened)
            action = policy.act(observation, self)
            if np.array_equal(action, self.opened):
                break
        if abs(self.info["cost"] - self._least[-1]) > same_cost_margin(self._least[-1]):
            raise RuntimeError(f"{type(policy).__name__} did not end on the cheapest topology that it saw.")
        return self._least


def entrants(run: TransferRun) -> dict[str, Policy]:
    return {
        "alone": run.policy(),
        "search": run.policy(PROPOSALS),
        "estimate": Estimate(LARGEST_BUDGET),
        "dual": Dual(LARGEST_BUDGET),
        "best-first": BestFirstSearch(estimated_promise, proposals=1),
        PRETRAINED: load_transferable(PRETRAINED).policy(),
    }


def play_layout(part: SuiteData, policies: dict[str, Policy], kept: Path | None) -> Iterator[Played]:
    """The episodes of one layout. Those in the file `kept` are not played again, and new ones are added to it."""
    played = json.loads(kept.read_text()) if kept and kept.exists() else {}
    env = None
    for index, known in part.known.items():
        if str(index) not in played:
            env = env or part.task(env="SoftSplitTopology-v1", observation="couplers", horizon=HORIZON).make("test")
            _, info = env.reset(options={"index": index})
            if abs(info["cost"] - known.do_nothing_cost) > same_cost_margin(known.do_nothing_cost):
                raise RuntimeError(f"Episode {index} of {env.problem.grid.name} is not that of the suite.")
            view = TracingView(env)
            played[str(index)] = {"point": info["point"]} | {name: view.trace(p) for name, p in policies.items()}
            if kept:
                write_json(kept, played)
        yield played[str(index)] | {"layout": part.arguments["layout"], "best": known.best_cost}


def lps_at(episodes: list[Played], name: str, budget: int = sys.maxsize) -> float:
    return float(np.mean([min(len(episode[name]) - 1, budget) for episode in episodes]))


def matching_budget(episodes: list[Played], rival: str, name: str) -> int:
    """The least budget at which a rival solves as many LPs as a policy, or else all that it wants."""
    wanted = min(lps_at(episodes, name), lps_at(episodes, rival))
    return next(budget for budget in range(sys.maxsize) if lps_at(episodes, rival, budget) >= wanted)


def scores_at(part: SuiteData, episodes: list[Played], budgets: dict[str, int]) -> Scores:
    """The scores of some policies, each cut off at its budget."""
    task = part.task(env="SoftSplitTopology-v1")
    tables = {name: np.zeros((len(episodes), len(MEASURES))) for name in budgets}
    for name, table in tables.items():
        table[:, MEASURES.index("cost")] = [episode[name][: budgets[name] + 1][-1] for episode in episodes]
        table[:, MEASURES.index("do_nothing_cost")] = [episode[name][0] for episode in episodes]
    point, best, layout = (np.array([episode[key] for episode in episodes]) for key in ("point", "best", "layout"))
    envs = dict.fromkeys(tables, task.env_id)
    names = [""] * len(episodes)
    return Scores(task, "test", 0, point, names, best, tables, envs, {}, never_worse=tuple(tables), layout=layout)


def with_interval(value: float | None, interval: list[float] | None, sign: str = "") -> str:
    if value is None:
        return "nothing to save"
    return f"{value:{sign}.3f}" + ("" if interval is None else f" ({interval[0]:{sign}.3f} to {interval[1]:{sign}.3f})")


def wins_and_losses(gained: Floats, cost: Floats) -> str:
    margin = same_cost_margin(cost)
    return f"cheaper in {np.sum(gained > margin)} episodes and dearer in {np.sum(gained < -margin)}"


def compare(part: SuiteData, episodes: list[Played], name: str, rivals: tuple[str, ...]) -> dict[str, Any]:
    """Print a policy beside its rivals at as many LPs. Return its `share`, and by rival its lead."""
    budgets = {name: sys.maxsize - 1} | {rival: matching_budget(episodes, rival, name) for rival in rivals}
    scores = scores_at(part, episodes, budgets)
    score = scores.policies[name]
    print(
        f"  {name:<20}{with_interval(score['recovered'], score['recovered_interval'])}, {lps_at(episodes, name):.1f} "
        f"LPs; per episode {score['recovered_per_episode']:.3f}; beats the best known in {score['beats_best_known']}"
    )
    leads = {rival: scores.difference(name, rival) for rival in rivals}
    for rival, lead in leads.items():
        print(
            f"    {rival:<18}{scores.policies[rival]['recovered']:.3f}, {lps_at(episodes, rival, budgets[rival]):.1f} "
            f"LPs; lead {with_interval(lead['difference'], lead['interval'], '+')}; "
            f"per episode {with_interval(lead['per_episode'], lead['per_episode_interval'], '+')}; "
            f"cheaper in {lead['cheaper']}, dearer in {lead['dearer']}"
        )
    return leads | {"share": score["recovered"]}


def score_grid(grid: SuiteGrid, run: TransferRun, arguments: argparse.Namespace) -> tuple[list[str], bool]:
    """Print one grid's figures. Return the targets that it misses, and whether both leads exclude zero."""
    parts = load_suite_parts(grid, episodes=arguments.episodes, folder=arguments.data)
    policies = entrants(run)
    episodes = []
    for part in parts:
        kept = arguments.keep and arguments.keep / f"{run.name}-{grid.case}-{part.arguments['layout']}.json"
        episodes += play_layout(part, policies, kept)
    print(f"\n{grid.case}: {len(episodes)} of {grid.episodes} episodes, under {len(parts)} layouts")
    alone = compare(parts[0], episodes, "alone", (*BASELINES, "best-first", PRETRAINED))
    search = compare(parts[0], episodes, "search", (*BASELINES, "best-first"))
    for budget in EQUAL_BUDGETS:
        held = scores_at(parts[0], episodes, dict.fromkeys(("alone", *BASELINES, "best-first", PRETRAINED), budget))
        shares = ", ".join(f"{name} {score['recovered']:.3f}" for name, score in held.policies.items())
        print(f"  at most {budget} LPs: {shares}", flush=True)

    missed = [f"{grid.case}: alone it is not ahead of {name}" for name in BASELINES if alone[name]["difference"] <= 0]
    if search["share"] < LEAST_SHARE_WITH_SEARCH:
        missed.append(f"{grid.case}: with search it recovers less than {LEAST_SHARE_WITH_SEARCH}")
    return missed, all(alone[name]["interval"] and alone[name]["interval"][0] > 0 for name in BASELINES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    grids = {grid.case: grid for grid in SUITES["unseen-v2"]}
    parser.add_argument("--cases", nargs="+", choices=list(grids), default=list(grids))
    parser.add_argument("--episodes", type=int, help="Only the first so many of each grid.")
    parser.add_argument("--run", default=PRETRAINED_V2, help="Another run on many grids.")
    parser.add_argument("--keep", type=Path, help="A folder for the episodes played, to go on from after a stop.")
    parser.add_argument("--data", type=Path, help="A folder of the suite's files, in place of the shipped ones.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    run = load_transferable(arguments.run)
    results = [score_grid(grids[case], run, arguments) for case in arguments.cases]
    missed = [miss for misses, _ in results for miss in misses]
    if (clear := sum(is_clear for _, is_clear in results)) < LEAST_CLEAR_GRIDS:
        missed.append(f"both leads exclude zero on {clear} of {len(results)} grids, and not on {LEAST_CLEAR_GRIDS}")
    print("\n" + ("\n".join(f"MISSED {miss}" for miss in missed) or "Every target is met."))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
