"""What message passing adds to a network per coupler, and what either adds to the features' own estimate.

    python benchmarks/transfer_ablation.py [--out runs/ablation] [--episodes 120]

Trains both networks by the recipe of `pretrained`, on the same priced states, unless their runs are there already.
Then plays them on the test split of the validation grids, which neither was fitted to. Shares are of the best saving
that any row found in each episode. The held-out grids play no part in this choice.
"""

import argparse
import dataclasses
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
from transfer_targets import PROPOSALS, wins_and_losses

from softsplit.agents.benchmark.reports.intervals import share_interval
from softsplit.agents.learning.transfer import TransferRun, resume_transfer, train_transfer
from softsplit.agents.learning.transfer.policies import ShortlistSearch, TrialAndError, estimated_savings
from softsplit.agents.learning.transfer.samples import LAYOUT_SEEDS
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import Rollout
from softsplit.cases import CaseWarning
from softsplit.envs import SoftSplitToggleEnv

EPISODES_PER_LAYOUT = 20
#: As in the large suite.
VARIATION = {"load_level": (0.85, 1.0), "load_per_bus": (0.9, 1.1), "availability": (0.9, 1.0)}


def train_both(out: Path) -> dict[str, TransferRun]:
    folder = out / "graph"
    graph = resume_transfer(folder) if (folder / "run.json").exists() else train_transfer(folder, network="graph")
    folder = out / "coupler"
    if not (folder / "run.json").exists():
        shutil.copytree(graph.folder / "priced", folder / "priced", dirs_exist_ok=True)
        settings = dataclasses.replace(graph.settings, network="coupler")
        TransferRun(folder, settings, graph.inputs, versions=graph.versions).save()
    return {"coupler": resume_transfer(folder), "graph": graph}


def compare(case: str, policies: dict[str, Policy], episodes: int) -> None:
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in policies}
    points = []
    for number in range(episodes):
        layout, place = divmod(number, EPISODES_PER_LAYOUT)
        if place == 0:
            env = SoftSplitToggleEnv(
                case,
                layout=LAYOUT_SEEDS + layout,
                split="test",
                variation=VARIATION,
                contingencies="n-1,-islanding",
                observation="couplers",
            )
        # Each episode has an operating point of its own, and the first costly contingency at that point.
        laps = range(number % len(env.points), env.n_episodes, len(env.points))
        index = next((index for index in laps if env.reset(options={"index": index})[1]["cost"] > 0), None)
        if index is None:
            continue
        points.append(env.episode_at(index)[0])
        for name, policy in policies.items():
            started = time.process_time()
            played = Rollout(env, policy).play(index)
            solves = played["lp_solves"] + played["step_lp_solves"]
            rows[name].append((played["do_nothing_cost"] - played["cost"], solves, time.process_time() - started))

    tables = {name: np.array(table) for name, table in rows.items()}
    possible = np.max([table[:, 0] for table in tables.values()], axis=0)
    print(f"\n{case}: {len(possible)} costly episodes")
    for name, table in tables.items():
        saved, solves, seconds = table.T
        line = f"  {name:<16} {saved.sum() / possible.sum():.3f}"
        line += f"  {solves.mean():5.1f} LPs  {1000 * seconds.mean():5.1f} ms"
        network, plus, search = name.partition("+")
        if network != "coupler":
            gained = saved - tables["coupler" + plus + search][:, 0]
            low, high = share_interval(gained, possible, np.array(points), 0, paired=True)
            line += f"  against coupler {gained.sum() / possible.sum():+.3f} ({low:+.3f} to {high:+.3f})"
            line += f", {wins_and_losses(gained, possible)}"
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/ablation"), help="The folder of the two runs.")
    parser.add_argument("--episodes", type=int, default=120, help="Per validation grid.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    runs = train_both(arguments.out)
    for name, run in runs.items():
        epoch_seconds = np.median(np.diff([point["seconds"] for point in run.curve]))
        print(
            f"{name}: first choice {run.best_epoch['recovered']:.3f} on priced states, {epoch_seconds:.0f} s an epoch"
        )

    import torch

    torch.set_num_threads(1)
    predictors = {name: run.predictor() for name, run in runs.items()}
    policies: dict[str, Policy] = {}
    for name, predict in {**predictors, "estimate": estimated_savings}.items():
        policies[name] = TrialAndError(predict)
        policies[f"{name}+search"] = ShortlistSearch(predict, PROPOSALS)
    for case in runs["graph"].settings.validation_grids:
        compare(case, policies, arguments.episodes)


if __name__ == "__main__":
    main()
