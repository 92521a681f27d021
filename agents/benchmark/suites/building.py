"""How the data of a grid with several layouts are made. `benchmarks/build_suites.py` runs it.

Every budget is a count of LPs, so the result does not depend on the machine's speed, or on where a build was resumed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from softsplit.agents.benchmark.baselines.hard_splits import WholeConverters, has_free_gamma
from softsplit.agents.benchmark.baselines.lookup import Lookup
from softsplit.agents.benchmark.baselines.reference import SMALL_GRID_BUSES
from softsplit.agents.benchmark.suites.catalogue import FIRST_SEED, SuiteGrid
from softsplit.agents.benchmark.suites.stored import COLUMNS
from softsplit.agents.learning.transfer import PRETRAINED_V2, load_transferable
from softsplit.agents.learning.transfer.best_first import BestFirstSearch, estimated_promise
from softsplit.agents.policies import EpisodeView
from softsplit.agents.task import Task, shared_env
from softsplit.cases import BUILTIN_CASES, Contingency, InputError
from softsplit.cases.columns import Bools
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.oracle import Executor
from softsplit.oracle.corrective.reach import ReachSearch
from softsplit.oracle.corrective.switching import tie_margin
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.lp.interface import CorrectiveLp

#: Narrower than the default ranges, in which the PGLib cases seldom have a feasible dispatch.
VARIATION = {"load_level": [0.85, 1.0], "load_per_bus": [0.9, 1.1], "cost": [0.5, 1.5], "availability": [0.9, 1.0]}
#: On these grids a few operating points hold most of the saving. The default 500 then limit what a score can tell
#: apart, however many episodes they give.
_TEST_POINTS = {"case24": 10_000, "case67": 10_000}
#: The price of shedding 10 MW. A cheaper episode takes as long to solve, and hardly moves a score.
LEAST_COST = 10_000.0
#: A lost module leaves half the rating. The cap and the price of a switching are those of the preset `strict`.
STUDY = {"contingencies": "n-1,-islanding", "module_outage": "half", "max_open": 3, "switch_price": 100.0}
#: By the most buses, the LPs after which a proof is given up. On the largest grids it would take tens of thousands.
_PROOF_LPS = {300: 20_000, 1000: 3000, np.inf: 0}
#: Above so many buses the relaxed LP takes longer than the whole search.
_MOST_BUSES_TO_RELAX = 2000
#: The best-first searches judge their frontier again after so many LPs, as when they are scored.
_PROPOSALS = 4


def empty_data(grid: SuiteGrid) -> dict[str, Any]:
    """What a grid's file holds before its first episode."""
    points: dict[str, Any] = {"loading": "stressed"} if grid.case in BUILTIN_CASES else {"variation": VARIATION}
    if grid.case in _TEST_POINTS:
        points["test_points"] = _TEST_POINTS[grid.case]
    return {
        "labelled_by": "oracle",
        "arguments": {"case": grid.case, "env": "SoftSplitTopology-v1", **points, **STUDY},
        "layouts": list(range(FIRST_SEED, FIRST_SEED + grid.layouts)),
        **{name: [] for name in COLUMNS},
        "lookup": {},
    }


def add_episodes(data: dict[str, Any], count: int) -> Iterator[None]:
    """Add the next costly test episodes to a grid's data until it has so many, and yield after each.

    They are dealt to the layouts in turn. With all couplers closed, every layout costs the same.
    """
    env = Task.define(**data["arguments"], layout=FIRST_SEED).make("test")
    sections = [seeded_sections(env.problem, layout) for layout in data["layouts"]]
    lps = [corrective_lp(env.problem, section, env.points[0], True, env.engine) for section in sections]
    envs: dict[int, ContingencyEnv] = {}
    index = data["index"][-1] if data["index"] else -1
    while len(data["index"]) < count:
        index += 1
        if index == env.n_episodes:
            raise InputError(f"{env.problem.grid.name} has {len(data['index'])} costly episodes. Ask for no more.")
        do_nothing = env.reset(options={"index": index})[1]["cost"]
        if do_nothing > LEAST_COST:
            turn = len(data["index"]) % len(lps)
            lp = lps[turn]
            lp.load(env.episode.point)
            hints = partial(_best_first_choices, data["arguments"] | {"layout": data["layouts"][turn]}, index, envs)
            row = {"index": index, "do_nothing": round(do_nothing, 2), **_searched(lp, env.episode.outage, hints)}
            for name in COLUMNS:
                data[name].append(row[name])
            yield


def _best_first_choices(arguments: dict[str, Any], index: int, envs: dict[int, ContingencyEnv]) -> Iterator[Bools]:
    """What the best-first search opens, by its rule and by `pretrained-v2`. It finds pairs that save only together."""
    if (env := envs.get(arguments["layout"])) is None:
        env = envs[arguments["layout"]] = Task.define(**arguments, observation="couplers").make("test")
    console = EpisodeView(env)
    observation, console.info = env.reset(options={"index": index})
    by_rule = BestFirstSearch(estimated_promise, _PROPOSALS, least_promise=0.0)
    for search in (by_rule, load_transferable(PRETRAINED_V2).policy(_PROPOSALS)):
        search.begin((0, index))
        yield np.asarray(search.act(observation, console), bool)


def _searched(lp: CorrectiveLp, outage: Contingency, hints: Callable[[], Iterator[Bools]]) -> dict[str, Any]:
    """The columns `best`, `bound`, `open` and `hard` of an episode. `hints` are asked for only without a proof."""
    problem = lp.problem
    proof_lps = next(lps for most_buses, lps in _PROOF_LPS.items() if problem.grid.n_bus <= most_buses)
    lp.keep_duals = True
    search = ReachSearch(lp, outage, problem.open_limit)
    soft = hard = search.best(proof_lps)
    if not soft.proven:
        for opened in hints():
            search.price(opened)
        better = search.best(0)
        soft = hard = replace(better, bound=min(max(better.bound, soft.bound), better.cost))
    whole = WholeConverters(lp)
    if has_free_gamma(problem) and whole.cost(outage, soft.opened) > soft.cost + tie_margin(soft.cost):
        hard = search.best(proof_lps, whole=whole)
        if not soft.proven and (other := search.best(0)).beats(soft):  # those LPs came upon a better soft split
            soft = other
            hard = search.best(0, whole=whole)
    bound = soft.bound
    if not soft.proven and problem.grid.n_bus <= _MOST_BUSES_TO_RELAX:
        bound = max(bound, min(search.relaxed_bound(), soft.cost))
    buses = np.array(problem.substation_ids)
    row = {"best": round(soft.cost, 2), "open": buses[soft.opened].tolist(), "hard": None}
    if hard.cost > soft.cost + tie_margin(soft.cost) or (hard.opened != soft.opened).any():
        row["hard"] = [round(hard.cost, 2), round(max(hard.bound, bound), 2), buses[hard.opened].tolist()]
    return row | {"bound": None if bound >= soft.cost else round(bound, 2)}


def add_tables(data: dict[str, Any], executor: Executor) -> Iterator[None]:
    """Fit `lookup` to the training split of each layout that lacks it, and yield after each.

    Of the test episodes it learns only which contingencies to prepare for. It is no default baseline above
    `SMALL_GRID_BUSES`, so no table is made there.
    """
    for turn, layout in enumerate(data["layouts"]):
        task = Task.define(**data["arguments"], layout=layout)
        if task.grid.n_bus > SMALL_GRID_BUSES:
            return
        env = shared_env(task, "test")
        positions = {env.episode_at(index)[1] for index in data["index"][turn :: len(data["layouts"])]}
        table = data["lookup"].setdefault(str(layout), {})
        names = [env.problem.contingencies[position].name for position in sorted(positions)]
        table |= Lookup(task, executor, [name for name in names if name not in table]).to_stored(task)
        data["lookup"][str(layout)] = dict(sorted(table.items()))
        yield
