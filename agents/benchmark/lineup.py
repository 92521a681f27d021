"""The baselines that stand beside the user's policies: their names, and which of them suit a grid."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, partial

from softsplit.agents.benchmark.baselines import DoNothing, Dual, Greedy, Random
from softsplit.agents.benchmark.baselines.lookup import Lookup, LookupSearch
from softsplit.agents.benchmark.baselines.reference import HUGE_GRID_BUSES, SMALL_GRID_BUSES
from softsplit.agents.benchmark.matches import Player
from softsplit.agents.rollouts import OraclePolicy
from softsplit.agents.task import Task
from softsplit.cases import Grid
from softsplit.common.errors import unknown
from softsplit.oracle import Executor

#: The baselines, in the order of a report. `dual:N` is `dual` with a budget of N LPs.
BASELINES = ("do-nothing", "random", "lookup", "lookup+search", "dual", "greedy", "oracle")
#: The same optimum as `oracle`, which solves a fresh big-M MILP, found on the warm LP. Scores are against this.
EXACT = "branch-and-bound"
#: In a suite, scores are against the shipped couplers instead.
BEST_KNOWN = "best-known"
#: Those that mark the ends of the scale, and that nobody would choose instead of a policy.
YARDSTICKS = ("do-nothing", "random", "oracle", EXACT, BEST_KNOWN)
#: No policy of the user's may have these names. One called `dual` takes that baseline's place.
RESERVED_NAMES = (*YARDSTICKS, "lookup", "lookup+search", "greedy")
_DUAL_WITH_BUDGET = re.compile(r"dual:([1-9][0-9]{0,8})")


def choose_baselines(given: Iterable[str] | None, grid: Grid, proposals: int, own: Iterable[str]) -> list[str]:
    """The names of the baselines to score, checked and in order.

    Args:
        given: What the user asked for. None is all that take no more than seconds for an episode on this grid.
        grid: The grid to score on.
        proposals: How many actions a search checks. With 0, there is no `lookup+search`.
        own: The names of the user's players.
    """
    names = _affordable(grid) if given is None else [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in BASELINES and not _DUAL_WITH_BUDGET.fullmatch(str(name)):
            raise unknown("baseline", name, (*BASELINES, "dual:N"))
    own = list(own)
    if "lookup" in names and any(name.endswith("+search") for name in own):
        names.append("lookup+search")  # the control: how much of a search's score is due to its LPs alone
    chosen = {name for name in names if name not in own and (proposals or name != "lookup+search")}
    return sorted(chosen, key=lambda name: (BASELINES.index(name.partition(":")[0]), len(name), name))


def _affordable(grid: Grid) -> list[str]:
    if grid.n_bus <= SMALL_GRID_BUSES:
        return list(BASELINES)
    return ["do-nothing", "dual", "greedy"] if grid.n_bus <= HUGE_GRID_BUSES else ["do-nothing", "dual"]


def baseline_players(
    names: Iterable[str], task: Task, contingencies: Sequence[str], proposals: int, executor: Executor
) -> dict[str, Player]:
    """The players of the baselines that `choose_baselines` named. Lookup tables are fitted to `contingencies`."""
    lookup = cache(partial(Lookup, task, executor, contingencies))

    def player(name: str) -> Player:
        if budget := _DUAL_WITH_BUDGET.fullmatch(name):
            return Player(task, Dual(int(budget[1])))
        if name == "lookup+search":
            return Player(task, LookupSearch(lookup(), proposals))
        if name == "lookup":
            return Player(task, lookup())
        if name == "oracle":
            return Player(task, partial(OraclePolicy, method="milp"))
        return Player(task, {"do-nothing": DoNothing, "random": Random, "dual": Dual, "greedy": Greedy}[name]())

    return {name: player(name) for name in names}
