"""Whether the storm's recipe trains within 10 minutes, and beats greedy with a tuned penalty on test storms.

It runs the documented command for each grid and seed, and scores each grid's runs together. Runs and reports stay in
the folder, so the same command goes on after a kill. It exits with 1 if a target is missed.

    python benchmarks/storm_recipe.py FOLDER [--cases case24,case39] [--workers 2]
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

SEEDS = (0, 1, 2)
RIVAL = "greedy-penalty"
#: Processor seconds of the whole command, workers included. So the target holds even on one core.
MOST_SECONDS = 600


def softsplit(*arguments: object) -> float:
    """Run a command, and return the processor seconds that it took."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "softsplit.cli", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def trained(run: Path, case: str, seed: int, workers: int) -> float:
    """The processor seconds that a run took. One that was killed starts again, so that its time is whole."""
    note = run.with_suffix(".seconds")
    if not note.exists():
        recipe = ("train", "--algo", "value-iteration", "--case", case, "--loading", "stressed", "--out", run)
        note.write_text(f"{softsplit(*recipe, '--seed', seed, '--workers', workers, '--overwrite'):.0f}")
    return float(note.read_text())


def with_interval(share: float, ends: list[float]) -> str:
    """A share of the saving in hindsight, with its 95 % interval."""
    return f"{share:.3f} ({ends[0]:.3f} to {ends[1]:.3f})"


def meets_targets(folder: Path, case: str, episodes: int, workers: int) -> bool:
    """Train and score on one grid, and print the figures."""
    runs = [folder / f"{case}-{seed}" for seed in SEEDS]
    seconds = [trained(run, case, seed, workers) for run, seed in zip(runs, SEEDS, strict=True)]
    report = folder / f"{case}-report-{episodes}"
    if not (report / "scores.json").exists():
        baselines = f"greedy,{RIVAL},no-foresight"
        softsplit(
            "evaluate", *runs, "--episodes", episodes, "--baselines", baselines, "--workers", workers, "--out", report
        )
    scores: dict[str, Any] = json.loads((report / "scores.json").read_text())
    print(f"Stressed {case}, {scores['episodes']:,} test storms. Training took {seconds} processor seconds.")
    for name, score in scores["policies"].items():
        recovered = with_interval(score["recovered"], score["recovered_interval"])
        print(f"  {name:<16} recovers {recovered} with {score['total_lp_solves']:.0f} LPs")
    own = {*(run.name for run in runs), *scores["pools"]}
    leads = [pair for pair in scores["differences"] if pair["policy"] in own and pair["against"] == RIVAL]
    for pair in leads:
        print(f"  {pair['policy']:<16} leads {RIVAL} by {with_interval(pair['difference'], pair['interval'])}")
    is_ahead = len(leads) == len(own) and all(pair["interval"][0] > 0 for pair in leads)
    return is_ahead and max(seconds) <= MOST_SECONDS


def main() -> None:
    """Measure each grid."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", default="case24,case39")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    met = [meets_targets(given.folder, case, given.episodes, given.workers) for case in given.cases.split(",")]
    print("Every target is met." if all(met) else "A target is missed.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
