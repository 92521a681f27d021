"""Rebuild the best known costs and bounds that the suites ship, and print how hard each grid is.

    python benchmarks/build_suites.py [SUITE ...] [--case CASE] [--out DIR] [--episodes N] [--workers N] [--overwrite]

Every budget is a count of LPs, so the result does not depend on the machine's speed or on the workers. A file is
saved as it grows: without --overwrite, the command goes on from what is there. A grid with several layouts is
searched in one process; to build such grids side by side, run one command for each --case.
"""

import argparse
import dataclasses
import itertools
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from softsplit.agents import EpisodeView, Task
from softsplit.agents.benchmark.baselines import Greedy
from softsplit.agents.benchmark.baselines.reference import HUGE_GRID_BUSES, SMALL_GRID_BUSES, Reference
from softsplit.agents.benchmark.suites import FORMAT_VERSION, SUITES, SuiteGrid, load_suite_parts, suite_name
from softsplit.agents.benchmark.suites.building import LEAST_COST, VARIATION, add_episodes, add_tables, empty_data
from softsplit.agents.benchmark.suites.catalogue import FIRST_SEED
from softsplit.agents.benchmark.suites.stored import suite_file
from softsplit.agents.measures import same_cost_margin
from softsplit.agents.task import shared_env
from softsplit.cases import CaseWarning, load_case
from softsplit.cases.names import branch_names
from softsplit.common.locks import locked
from softsplit.common.storage import read_json, stamp, write_json
from softsplit.oracle import Executor

DOUBLE_OUTAGES = 200
SAVE_SECONDS = 10.0


def double_outages(case: str) -> list[str]:
    """Seeded pairs of branches that meet at a bus, as in a fault at a substation, and that cut nothing off."""
    grid = load_case(case)
    ends = list(zip(grid.branch_from.tolist(), grid.branch_to.tolist(), strict=True))
    graph = nx.MultiGraph()
    graph.add_edges_from((start, end, branch) for branch, (start, end) in enumerate(ends))
    at_bus = ([branch for *_, branch in graph.edges(bus, keys=True)] for bus in graph)
    pairs = sorted({pair for branches in at_bus for pair in itertools.combinations(sorted(branches), 2)})
    chosen = []
    for position in np.random.Generator(np.random.PCG64(FIRST_SEED)).permutation(len(pairs)):
        lost = [(*ends[branch], branch) for branch in pairs[position]]
        graph.remove_edges_from(lost)
        if all(nx.has_path(graph, start, end) for start, end, _ in lost):
            chosen.append(pairs[position])
        graph.add_edges_from(lost)
        if len(chosen) == DOUBLE_OUTAGES:
            break
    names = branch_names(grid)
    return [f"{names[first]}+{names[second]}" for first, second in sorted(chosen)]


def task_arguments(grid: SuiteGrid) -> dict[str, Any]:
    if grid.outages == "shipped":
        return {"case": grid.case, "loading": "stressed"}
    contingencies = "n-1,-islanding" if grid.outages == "single" else double_outages(grid.case)
    return {"case": grid.case, "layout": FIRST_SEED, "variation": VARIATION, "contingencies": contingencies}


def solve_episode(task: Task, least_cost: float, index: int) -> dict[str, Any] | None:
    """The row of an episode, or None if doing nothing costs no more than `least_cost`."""
    env = shared_env(task, "test")
    console = EpisodeView(env)
    _, console.info = env.reset(options={"index": index})
    if console.info["cost"] <= least_cost:
        return None
    solves_before = env.lp_solves
    row: dict[str, Any] = {"index": index, "do_nothing": round(console.info["cost"], 2)}
    if SMALL_GRID_BUSES < task.grid.n_bus <= HUGE_GRID_BUSES:  # the search below needs these LPs anyway
        row["greedy"] = round(Greedy().search(console).cost, 2)
        row["greedy_lps"] = env.lp_solves - solves_before
    reference = Reference(env)
    opened = reference.search(console).opened
    return row | {
        "best": round(env.topology_cost(opened), 2),
        "bound": round(reference.bound, 2),
        "open": np.array(env.problem.substation_ids)[opened].tolist(),
        "lps": env.lp_solves - solves_before,
    }


def grow(grid: SuiteGrid, data: dict[str, Any], workers: int | None) -> Iterator[None]:
    """Add episodes to a grid's data until it has them all, and yield after each."""
    task = Task.define(**data["arguments"])
    takes_all = grid.outages == "shipped"
    indices = range(data["scanned"], shared_env(task, "test").n_episodes)
    with Executor(workers) as executor:
        rows = executor.map(partial(solve_episode, task, 0.0 if takes_all else LEAST_COST), indices)
        while (data["scanned"] if takes_all else len(data["costly"])) < grid.episodes:
            if (row := next(rows)) is not None:
                data["costly"].append(row)
            data["scanned"] += 1
            yield


def grow_in_layouts(grid: SuiteGrid, data: dict[str, Any], workers: int | None) -> Iterator[None]:
    yield from add_episodes(data, grid.episodes)
    with Executor(workers) as executor:
        yield from add_tables(data, executor)


def build(grid: SuiteGrid, path: Path, workers: int | None, overwrite: bool) -> dict[str, Any]:
    with locked(path):
        if path.exists() and not overwrite:
            data = read_json(path, "suite", FORMAT_VERSION)
        elif grid.generation == 1:
            content = {"labelled_by": "oracle", "arguments": task_arguments(grid), "scanned": 0, "costly": []}
            data = stamp("suite", 1, content)
        else:
            data = stamp("suite", FORMAT_VERSION, empty_data(grid))
        saved_at = time.monotonic()
        for _ in (grow if grid.generation == 1 else grow_in_layouts)(grid, data, workers):
            if time.monotonic() > saved_at + SAVE_SECONDS:
                write_json(path, data)
                saved_at = time.monotonic()
        write_json(path, data)
    return data


def describe_layouts(grid: SuiteGrid, folder: Path) -> str:
    known = [episode for part in load_suite_parts(grid, folder=folder) for episode in part.known.values()]
    costs = [(episode.do_nothing_cost, episode.hard_cost, episode.best_cost, episode.lower_bound) for episode in known]
    nothing, hard, best, bound = np.array(costs).T
    return (
        f"{grid.case}: {len(known)} episodes, {np.mean(best < nothing - same_cost_margin(nothing)):.0%} with something "
        f"to save; best known saves {1 - best.sum() / nothing.sum():.1%}, the bound allows "
        f"{1 - bound.sum() / nothing.sum():.1%}; {np.mean(best <= bound + same_cost_margin(best)):.1%} proven; "
        f"γ makes {(hard - best).sum() / (nothing - best).sum():.1%} of the saving"
    )


def describe(grid: SuiteGrid, data: dict[str, Any]) -> str:
    def column(name: str) -> Any:
        return np.array([row[name] for row in data["costly"]])

    nothing = column("do_nothing")
    best = column("best")
    bound = column("bound")
    possible = (nothing - best).sum()
    text = (
        f"{grid.file_name}: {len(best)} costly episodes of {data['scanned']}, "
        f"{np.sum(best < nothing - same_cost_margin(nothing))} with something to save; "
        f"best known saves {possible / nothing.sum():.1%}, the bound allows {1 - bound.sum() / nothing.sum():.1%}; "
        f"{np.mean(best <= bound + same_cost_margin(best)):.0%} proven; {column('lps').mean():.0f} LPs"
    )
    if "greedy" in data["costly"][0]:
        text += f"; greedy recovers {(nothing - column('greedy')).sum() / possible:.3f}"
        text += f" with {column('greedy_lps').mean():.0f} LPs"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
    parser.add_argument("--case", help="Only this grid.")
    parser.add_argument("--out", type=Path, help="The default is the package's own data.")
    parser.add_argument("--episodes", type=int, help="Stop at so many for each grid, for a trial.")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    for grid in dict.fromkeys(grid for suite in options.suites for grid in SUITES[suite_name(suite)]):
        if options.case in (None, grid.case):
            started = time.process_time()
            sized = dataclasses.replace(grid, episodes=options.episodes or grid.episodes)
            path = suite_file(grid, options.out and options.out / f"v{grid.generation}")
            data = build(sized, path, options.workers, options.overwrite)
            text = describe(grid, data) if grid.generation == 1 else describe_layouts(sized, path.parent)
            print(f"{text}; {time.process_time() - started:.0f} s in this process", flush=True)


if __name__ == "__main__":
    main()
