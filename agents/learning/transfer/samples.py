"""Training data: states of costly episodes, in which the LP has priced the switching of single couplers."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from softsplit.agents.learning.transfer.frontier_samples import priced_frontiers
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.cases import CaseWarning, Grid, InputError, load_case
from softsplit.cases.columns import Floats
from softsplit.cases.contingencies import select_contingencies
from softsplit.cases.substations import as_stored
from softsplit.cases.synthetic import with_hvdc
from softsplit.common.archive import Arrays
from softsplit.envs import SoftSplitToggleEnv
from softsplit.envs.arguments import branch_settings
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES
from softsplit.envs.versions import SoftSplitToggleEnvV1
from softsplit.oracle.network.factors import LayoutFactors

#: Training draws its layout seeds below this. The suites use those from here on.
LAYOUT_SEEDS = 1000
#: Validation episodes are few, and are spread over this many layouts of each grid.
_VALIDATION_LAYOUTS = 8
#: Narrower than the environments' default, so that heavily loaded cases have a feasible dispatch.
_VARIATION = {"load_level": (0.8, 1.0), "load_per_bus": (0.88, 1.12), "availability": (0.88, 1.0)}
#: The studies that layouts take in turn. Half are the paper's, which most users run.
_STUDIES: tuple[dict[str, Any], ...] = (
    {},
    {"preset": "operator", "contingencies": "n-1,generators"},
    {},
    {"mode": "ntrdcc-n", "curtail_price": 50.0},
    {},
    {"reserve": 0.1, "module_outage": "station", "contingencies": "all,generators"},
)
#: Those of the `frontier` network. Half are that of the `-v2` suites, and the rest vary the physics and the cap.
_OF_THE_SUITES = {"module_outage": "half", "max_open": 3, "switch_price": 100.0, "contingencies": "n-1,-islanding"}
_FRONTIER_STUDIES: tuple[dict[str, Any], ...] = (
    _OF_THE_SUITES,
    {},
    _OF_THE_SUITES,
    {"preset": "operator", "contingencies": "n-1,generators", "max_open": 3, "switch_price": 100.0, "gamma": 0.5},
    _OF_THE_SUITES,
    {"mode": "ntrdcc-n", "curtail_price": 50.0, "max_open": 2},
    _OF_THE_SUITES,
    {"reserve": 0.1, "module_outage": "station", "contingencies": "all,generators", "max_open": 5},
)
#: For that network, every third layout of an AC grid gets a synthetic DC grid of its own.
_HYBRID_EVERY = 3
#: Its episodes cost at least so many times `switch_price`. In cheaper ones a coupler seldom pays for itself.
_LEAST_COST_IN_SWITCHINGS = 30
#: The share of layouts whose contingencies are pairs, and how many pairs they have.
_DOUBLE_SHARE = 0.25
_DOUBLE_OUTAGES = 150
#: Small grids have few large substations, so half of the layouts also split buses with this many branches.
_SMALL_SUBSTATION = 4

#: Operating points cost an LP each, so each serves several episodes.
_EPISODES_PER_POINT = 3
#: A layout gives up after this many times the points that it would need.
_PATIENCE = 3
#: The most couplers that an episode switches.
_DEPTH = 6
#: Per state: at most so many couplers that promise a saving to first order are priced, and so many of the rest.
_PROMISING = 14
_UNPROMISING = 2
#: A first-order saving above this, as a compressed feature, counts as a promise: 0.1 % of the cost.
_LEAST_PROMISE = 0.01
#: An episode ends when no coupler saves this share of the cost of doing nothing.
_LEAST_SAVING = 0.002
#: How often an episode goes on with any coupler that saves, not the best, as a network will.
_DETOUR_SHARE = 0.3

_CAN_SWITCH, _SAVING_NOW, _SAVING_RESTORED = (
    COUPLER_FEATURES.index(name) for name in ("can_switch", "saving_now", "saving_restored")
)


@dataclass(frozen=True)
class Batch:
    """One job: the episodes of one layout of one grid.

    Attributes:
        case: The grid's name or file.
        split: `train` or `validation`.
        grid_number: The grid's position in its list.
        layout_number: The layout's position among the grid's.
        episodes: How many costly episodes to price.
    """

    case: str
    split: str
    grid_number: int
    layout_number: int
    episodes: int

    @property
    def name(self) -> str:
        return f"{self.split}-{self.grid_number}-{self.layout_number}"


def list_batches(settings: TransferSettings) -> list[Batch]:
    """Every job of a run. The episodes are shared evenly among them."""
    batches = []
    for split, cases, layouts, episodes in (
        ("validation", settings.validation_grids, _VALIDATION_LAYOUTS, settings.validation_episodes),
        ("train", settings.grids, settings.layouts, settings.episodes),
    ):
        layouts = min(layouts, settings.layouts)
        jobs = [(layout, grid) for layout in range(layouts) for grid in range(len(cases))]
        for job, (layout, grid) in enumerate(jobs[:episodes]):
            share = len(range(job, episodes, len(jobs)))
            batches.append(Batch(cases[grid], split, grid, layout, share))
    return batches


def price_batch(settings: TransferSettings, batch: Batch) -> Arrays:
    """The states of a batch. The result depends only on the arguments.

    Returns:
        Per state: `couplers`, its features; `saving`, the share of its `cost` that switching each coupler saves,
        or NaN where that was not priced; and for a graph network `nodes` and `edges`. Once: `edge_index` and
        `coupler_bus`. Empty if the batch has no costly episode. For the `frontier` network a state is a frontier, and
        its rows are moves.
    """
    random = np.random.default_rng([settings.seed, batch.split == "train", batch.grid_number, batch.layout_number])
    on_frontiers = settings.network == "frontier"
    env = make_env(settings.study, batch, random, on_frontiers)
    layout = LayoutFactors(env.problem, env.section)
    kept = ("couplers", "nodes", "edges") if settings.network == "graph" else ("couplers",)
    states = []
    least_cost = _LEAST_COST_IN_SWITCHINGS * env.problem.switch_price if on_frontiers else 0.0
    for observation in _costly_episodes(env, batch.episodes, least_cost, random):
        priced = (
            priced_frontiers(env, layout, observation, random)
            if on_frontiers
            else _priced_states(env, observation, random)
        )
        for state in priced:
            # Half precision keeps three digits, which is more than the network tells apart.
            seen = {name: state[name].astype(np.float16) for name in kept}
            states.append(seen | {"saving": state["saving"].astype(np.float32), "cost": state["cost"]})
    if not states:
        return {}
    arrays = {name: np.array([state[name] for state in states]) for name in states[0]}
    return arrays | {name: observation[name] for name in ("edge_index", "coupler_bus")}


@lru_cache(maxsize=32)
def _grid(case: str) -> Grid:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)  # the run has shown them once, when it checked its grids
        return load_case(case)


def make_env(
    study: Mapping[str, Any], batch: Batch, random: np.random.Generator, on_frontiers: bool = False
) -> SoftSplitToggleEnv:
    """The environment of a batch: under the user's study, or else under one of those that layouts take in turn."""
    env_class = SoftSplitToggleEnvV1 if on_frontiers or branch_settings(study) else SoftSplitToggleEnv
    arguments: dict[str, Any] = {"variation": _VARIATION}
    if "plan" not in study:
        arguments["layout"] = int(random.integers(LAYOUT_SEEDS))
    if study:
        arguments |= study
        if arguments.get("layout") == "random":  # a batch has one layout, and batches differ anyway
            arguments["layout"] = int(random.integers(LAYOUT_SEEDS))
        return env_class(batch.case, split=batch.split, observation="couplers", **arguments)
    grid = _grid(batch.case)
    if on_frontiers and not grid.n_converter and batch.layout_number % _HYBRID_EVERY == _HYBRID_EVERY - 1:
        with contextlib.suppress(InputError):  # a grid without a congested corridor stays as it is
            grid = with_hvdc(grid, int(random.integers(LAYOUT_SEEDS)))
    studies = _FRONTIER_STUDIES if on_frontiers else _STUDIES
    arguments |= studies[batch.layout_number % len(studies)]
    if batch.split == "train" and random.random() < 1 / 2:
        has_converter = np.isin(np.arange(grid.n_bus), grid.converter_bus)
        buses = grid.bus_id[grid.degree >= np.where(has_converter, 2, _SMALL_SUBSTATION)]
        arguments["substations"] = as_stored(grid, buses.tolist()) or None
    if random.random() < _DOUBLE_SHARE:
        singles = [outage.name for outage in select_contingencies(grid, "n-1")]
        if len(singles) > 1:
            arguments["contingencies"] = [
                "+".join(random.choice(singles, 2, replace=False)) for _ in range(_DOUBLE_OUTAGES)
            ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*-islanding takes nothing out", CaseWarning)  # no user has asked for it
        return env_class(grid, split=batch.split, observation="couplers", **arguments)


def _costly_episodes(
    env: SoftSplitToggleEnv, count: int, least_cost: float, random: np.random.Generator
) -> Iterator[Any]:
    """Start up to `count` episodes that start dearer than `least_cost`, and yield their first observations."""
    outages = env.problem.contingencies
    found = 0
    for point in random.integers(len(env.points), size=_PATIENCE * -(-count // _EPISODES_PER_POINT)).tolist():
        wanted = min(found + _EPISODES_PER_POINT, count)
        started = False
        for outage in (outages[i] for i in random.permutation(len(outages))):
            if started and env.episode.dispatcher.harmless(outage) is not None:
                continue  # several times quicker than a reset
            if (
                started
                and least_cost
                and env.episode.dispatcher.cost(outage, env.episode.dispatcher.closed) <= least_cost
            ):
                continue
            observation, info = env.reset(options={"point": point, "contingency": outage.name})
            started = True
            if info["cost"] > least_cost and info["feasible"]:
                found += 1
                yield observation
            if found == wanted:
                break
        if found == count:
            return


def _priced_states(env: SoftSplitToggleEnv, observation: Any, random: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Follow the episode downhill, and yield each observation with its `cost` and its couplers' `saving`."""
    do_nothing = env.result.cost
    for _ in range(min(_DEPTH, env.horizon)):
        cost = env.result.cost
        saving = _price(env, observation["couplers"], random)
        if np.isnan(saving).all():
            return
        yield observation | {"saving": saving, "cost": cost}
        worthwhile = np.flatnonzero(saving * cost > _LEAST_SAVING * do_nothing)
        if not len(worthwhile):
            return
        coupler = random.choice(worthwhile) if random.random() < _DETOUR_SHARE else np.nanargmax(saving)
        observation, *_ = env.step(1 + coupler)


def _price(env: SoftSplitToggleEnv, features: Floats, random: np.random.Generator) -> Floats:
    """The share of the present cost that switching each coupler saves, from -1 to 1, or NaN if it is not priced.

    Which are priced depends only on their features, so leaving the others out does not bias what is learnt.
    """
    candidates = random.permutation(np.flatnonzero((features[:, _CAN_SWITCH] > 0) & env.action_masks()[1:]))
    promise = features[:, [_SAVING_NOW, _SAVING_RESTORED]].max(axis=1)
    promising = promise[candidates] > _LEAST_PROMISE
    # The greater half of the promises is always priced, as the best coupler is mostly among them.
    first = candidates[promising]
    best = first[np.argsort(-promise[first], kind="stable")[: _PROMISING // 2]]
    others = first[~np.isin(first, best)][: _PROMISING - len(best)]
    saving = np.full(len(features), np.nan)
    episode = env.episode
    for coupler in (*best, *others, *candidates[~promising][:_UNPROMISING]):
        opened = env.result.opened.copy()
        opened[coupler] ^= True
        cost = episode.dispatcher.solve(episode.outage, opened, hot=True).cost
        saving[coupler] = max(1 - cost / env.result.cost, -1.0)
    return saving


def check_batch(arrays: Arrays, graph: bool, inputs: tuple[str, ...] = COUPLER_FEATURES) -> Arrays:
    """Stored states with their shapes and numbers checked, and without the graph unless it is wanted."""
    count, couplers = arrays["saving"].shape
    checked = {name: arrays[name] for name in ("couplers", "saving", "cost", "edge_index", "coupler_bus")}
    if graph:
        checked |= {name: arrays[name] for name in ("nodes", "edges")}
        places = np.concatenate([arrays["edge_index"].ravel(), arrays["coupler_bus"]])
        if places.dtype != np.int64 or not 0 <= places.min() <= places.max() < arrays["nodes"].shape[1]:
            raise ValueError("its graph points at nodes that it does not have")
    if arrays["couplers"].shape != (count, couplers, len(inputs)) or arrays["cost"].shape != (count,):
        raise ValueError("its arrays do not fit each other")
    finite = all(np.isfinite(array).all() for name, array in checked.items() if name != "saving")
    if not (count and finite and (arrays["cost"] > 0).all()) or np.isnan(arrays["saving"]).all(axis=1).any():
        raise ValueError("it holds numbers out of range")
    return checked
