"""What operators do today: prepared actions for each contingency, whatever the operating point."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from softsplit.agents.benchmark.baselines.reference import Reference
from softsplit.agents.benchmark.baselines.searches import spare_lps
from softsplit.agents.measures import LEAST_SAVING
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.task import Task, shared_env
from softsplit.cases.grid import Floats
from softsplit.envs import ContingencyEnv
from softsplit.oracle import Executor

#: The training points on which candidates are priced, and how many of them propose one. This takes seconds.
_POINTS = 100
_PROPOSING_POINTS = 25

#: A table of couplers as plain data: by contingency, the open buses of its entry and then of each on its shortlist.
StoredTable = Mapping[str, list[list[int]]]


class Lookup(Policy):
    """For each contingency, the action with the least total cost on 100 training points.

    The candidates are doing nothing, and the oracle's actions on the first 25 of those where doing nothing costs.

    Args:
        task: Its training split gives the points.
        executor: Where to fit the table.
        contingencies: The names of those to prepare for. The default is all.

    Attributes:
        table: By contingency, the action; in the toggle environment, the couplers to end up with.
        shortlists: By contingency, all candidates that act, in the order in which a search should try them.
    """

    def __init__(self, task: Task, executor: Executor, contingencies: Iterable[str] | None = None) -> None:
        if contingencies is None:
            contingencies = [outage.name for outage in shared_env(task, "train").problem.contingencies]
        names = list(contingencies)
        self.table: dict[str, Any] = {}
        self.shortlists: dict[str, list[Any]] = {}
        for name, (entry, shortlist) in zip(names, executor.map(partial(_fit, task), names), strict=True):
            self.table[name] = entry
            self.shortlists[name] = shortlist

    @classmethod
    def from_stored(cls, stored: StoredTable, task: Task) -> Self:
        """The table that `to_stored` gave, for the topology or the toggle environment."""
        dtype = bool if task.kind == "SoftSplitToggle-v0" else np.int8
        lookup = cls.__new__(cls)
        lookup.table, lookup.shortlists = {}, {}
        for name, choices in stored.items():
            entries = [np.isin(task.problem.substation_ids, buses).astype(dtype) for buses in choices]
            lookup.table[name], *lookup.shortlists[name] = entries
        return lookup

    def to_stored(self, task: Task) -> StoredTable:
        """Plain data, of a table that was fitted in the topology or the toggle environment of this task."""
        buses = np.array(task.problem.substation_ids)
        return {
            name: [buses[entry.astype(bool)].tolist() for entry in (best, *self.shortlists[name])]
            for name, best in self.table.items()
        }

    def act(self, observation: Any, console: EpisodeView) -> Any:
        return _action(self.table[console.info["contingency"]], console)


class LookupSearch(Policy):
    """Checks a few prepared actions by LP, and keeps the cheapest. This is the control for `NAME+search`.

    Args:
        lookup: The fitted table.
        proposals: How many actions it checks in an episode.
    """

    never_worse = True

    def __init__(self, lookup: Lookup, proposals: int) -> None:
        self._shortlists = {name: entries[:proposals] for name, entries in lookup.shortlists.items()}

    def begin(self, seed: tuple[int, int]) -> None:
        self._entry: Any = None

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if self._entry is None:
            self._entry = self._cheapest(console)
        return _action(self._entry, console)

    def _cheapest(self, console: EpisodeView) -> Any:
        best = _idle_entry(console)
        least = console.info["do_nothing_cost"]
        for entry in self._shortlists[console.info["contingency"]]:
            must_step = least < console.info["do_nothing_cost"]
            if least == 0 or (spare_lps(console) if must_step else console.lps_left) < 1:
                break
            cost = _cost(entry, console)
            if cost < least - LEAST_SAVING:
                best = entry
                least = cost
        return best


def _idle_entry(console: EpisodeView) -> Any:
    return np.zeros(console.problem.n_switches, bool) if console.toggles else console.zero_action()


def _action(entry: Any, console: EpisodeView) -> Any:
    return console.action_for(entry) if console.toggles else entry


def _cost(entry: Any, console: EpisodeView) -> float:
    return console.topology_cost(entry) if console.toggles else console.simulate(entry)


def _fit(task: Task, contingency: str) -> tuple[Any, list[Any]]:
    """The best fixed entry for a contingency, and its shortlist."""
    env = shared_env(task, "train")
    console = EpisodeView(env)
    points = np.unique(np.linspace(0, len(env.points) - 1, _POINTS).astype(int)).tolist()
    candidates = _candidates(env, contingency, points)
    if len(candidates) == 1:
        return candidates[0], []
    costs = np.zeros((len(points), len(candidates)))
    for row, point in enumerate(points):
        env.reset(options={"point": point, "contingency": contingency})
        costs[row] = [_cost(entry, console) for entry in candidates]
    return candidates[costs.sum(axis=0).argmin()], [candidates[column] for column in _complementary(costs)]


def _candidates(env: ContingencyEnv, contingency: str, points: list[int]) -> list[Any]:
    """Doing nothing, then the distinct entries that the oracle chooses."""
    console = EpisodeView(env)
    idle = _idle_entry(console)
    candidates = {idle.tobytes(): idle}
    proposals = 0
    for point in points:
        _, console.info = env.reset(options={"point": point, "contingency": contingency})
        if console.info["cost"] > 0:
            opened = Reference(env).search(console).opened
            entry = opened if console.toggles else console.action_for(opened)
            candidates[entry.tobytes()] = entry
            proposals += 1
        if proposals == _PROPOSING_POINTS:
            break
    return list(candidates.values())


def _complementary(costs: Floats) -> list[int]:
    """The candidates but the first, each next one being that which saves most where those before it fail.

    The candidates that are best on their own are mostly alike, so checking them all would add little.

    Args:
        costs: In $, by point and candidate. The first candidate does nothing.
    """
    least = costs[:, 0]
    waiting = list(range(1, costs.shape[1]))
    order = []
    while waiting:
        totals = np.minimum(costs[:, waiting], least[:, None]).sum(axis=0)
        order.append(waiting.pop(int(totals.argmin())))
        least = np.minimum(least, costs[:, order[-1]])
    return order
