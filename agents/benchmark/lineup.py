"""The baselines that stand beside the user's policies: their names, and which of them suit a grid."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

from softsplit.agents.benchmark.baselines import DoNothing, Dual, Greedy, Random
from softsplit.agents.benchmark.baselines.estimate import Estimate
from softsplit.agents.benchmark.baselines.hard_splits import has_free_gamma
from softsplit.agents.benchmark.baselines.lookup import Lookup, LookupSearch
from softsplit.agents.benchmark.baselines.reference import HUGE_GRID_BUSES, SMALL_GRID_BUSES
from softsplit.agents.benchmark.baselines.searches import DUAL_LPS, ConvertersOnly
from softsplit.agents.benchmark.budget import name_at
from softsplit.agents.benchmark.matches import Player
from softsplit.agents.learning.settings import BOX, TOGGLE, TOPOLOGY
from softsplit.agents.learning.transfer.best_first import BestFirstSearch, estimated_promise
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import OraclePolicy
from softsplit.agents.task import Task, in_version_of
from softsplit.cases import Grid
from softsplit.common.errors import InputError, unknown
from softsplit.oracle import Executor

#: The best that whole converters can do. Like the oracles, it is a yardstick that no budget holds.
HARD_SPLITS = "hard-splits"
#: The baselines, in the order of a report. `dual:N` and `estimate:N` solve up to N LPs.
BASELINES = (
    *("do-nothing", "random", "converters-only", "lookup", "lookup+search"),
    *("dual", "estimate", "best-first", "greedy", HARD_SPLITS, "oracle"),
)
#: The same optimum as `oracle`, which solves a fresh big-M MILP, found on the warm LP. Scores are against this.
EXACT = "branch-and-bound"
#: In a suite, scores are against the shipped couplers instead.
BEST_KNOWN = "best-known"
#: Those that mark the ends of the scale, and that nobody would choose instead of a policy.
YARDSTICKS = ("do-nothing", "random", "oracle", EXACT, BEST_KNOWN, "hindsight")
#: Those whose effort is not measured, as they start from an answer that was found before.
WITHOUT_EFFORT = (BEST_KNOWN, HARD_SPLITS)
#: No policy of the user's may have these names. One with the name of another baseline takes its place.
RESERVED_NAMES = (*YARDSTICKS, "lookup", "lookup+search", "greedy", HARD_SPLITS)
#: Those that `--lp-budget` does not hold.
UNBUDGETED = ("do-nothing", "oracle")
_WITH_LPS = re.compile(r"(dual|estimate):([1-9][0-9]{0,8})")


def choose_baselines(
    given: Iterable[str] | None, grid: Grid, proposals: int, own: Iterable[str], task: Task | None = None
) -> list[str]:
    """The names of the baselines to score, checked and in order.

    Args:
        given: What the user asked for. None is all that take no more than seconds for an episode on this grid.
        grid: The grid to score on.
        proposals: How many actions a search checks. With 0, there is no `lookup+search`.
        own: The names of the user's players.
        task: What is scored, so that the default can leave out those that would only repeat another's row.
    """
    if given is None:
        given = [name for name in _affordable(grid) if task is None or _tells_something(name, task)]
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in BASELINES and not _WITH_LPS.fullmatch(str(name)):
            raise unknown("baseline", name, (*BASELINES, "dual:N", "estimate:N"))
    if HARD_SPLITS in names and task is not None and task.problem.fixed_gamma is not None:
        raise InputError(
            f"{HARD_SPLITS} sets γ to 0 or 1, and this study fixes it at {task.problem.fixed_gamma:g}. "
            "Give --gamma free, or leave that baseline out."
        )
    own = list(own)
    if "lookup" in names and any(name.endswith("+search") for name in own):
        names.append("lookup+search")  # the control: how much of a search's score is due to its LPs alone
    chosen = {name for name in names if name not in own and (proposals or name != "lookup+search")}
    return sorted(chosen, key=lambda name: (BASELINES.index(name.partition(":")[0]), len(name), name))


def _affordable(grid: Grid) -> list[str]:
    if grid.n_bus <= SMALL_GRID_BUSES:
        return list(BASELINES)
    quick = ["do-nothing", "converters-only", "dual", "estimate", "best-first", HARD_SPLITS]
    return [*quick, "greedy"] if grid.n_bus <= HUGE_GRID_BUSES else quick


def _tells_something(name: str, task: Task) -> bool:
    if name == "converters-only":  # elsewhere the LP moves the converters of a policy that does nothing
        return task.kind == BOX and task.problem.redispatch and task.grid.n_converter > 0
    return name != HARD_SPLITS or has_free_gamma(task.problem)


def baseline_players(
    names: Iterable[str],
    task: Task,
    contingencies: Sequence[str],
    proposals: int,
    executor: Executor,
    budgets: tuple[int, ...] = (),
    shipped_lookup: Callable[[Task], Lookup | None] = lambda task: None,
) -> dict[str, Player]:
    """The players of the baselines that `choose_baselines` named, but for `hard-splits`, which the match finds itself.

    Args:
        names: Of the baselines.
        task: What they are scored on.
        contingencies: Those that a lookup table has to be fitted to.
        proposals: How many actions `lookup+search` checks, unless a budget says so.
        executor: Where to fit that table.
        budgets: Those of `--lp-budget`. Each baseline then has a player for each, which spends up to all of it.
        shipped_lookup: Gives a suite's table for a task, or None if it has to be fitted.
    """
    task = _observing(task, "flat")  # or else their time would include features that they do not read
    # Flipping towards a topology costs an LP for each one on the way, which no search has asked for.
    at_once = _in_one_step(task)
    searched = at_once if budgets else task
    with_features = _observing(at_once, "couplers")
    lookup = cache(lambda: shipped_lookup(searched) or Lookup(searched, executor, contingencies))

    def player(name: str, budget: int | None) -> Player:
        kind, _, own_lps = name.partition(":")
        lps = int(own_lps or budget or DUAL_LPS)
        makers: dict[str, Callable[[], tuple[Task, Policy | Callable[..., Policy]]]] = {
            "do-nothing": lambda: (task, DoNothing()),
            "random": lambda: (task, Random()),
            "converters-only": lambda: (task, ConvertersOnly()),
            "lookup": lambda: (searched, lookup()),
            "lookup+search": lambda: (searched, LookupSearch(lookup(), budget or proposals)),
            "dual": lambda: (searched, Dual(lps)),
            "estimate": lambda: (with_features, Estimate(lps)),
            "best-first": lambda: (with_features, BestFirstSearch(estimated_promise, proposals=1)),
            "greedy": lambda: (searched, Greedy(by_duals=budget is not None)),
            "oracle": lambda: (task, partial(OraclePolicy, method="milp")),
        }
        played = Player(*makers[kind]())
        return played if budget is None else played.held_to(name, budget)

    players: dict[str, Player] = {}
    for name in names:
        if budgets and name not in (*UNBUDGETED, HARD_SPLITS):
            players |= {name_at(name, budget, budgets): player(name, budget) for budget in budgets}
        elif name != HARD_SPLITS:
            players[name] = player(name, None)
    return players


def _observing(task: Task, observation: str) -> Task:
    if task.options["observation"] == observation:
        return task
    return dataclasses.replace(task, options={**task.options, "observation": observation})


def _in_one_step(task: Task) -> Task:
    """A task of the toggle environment as one of the topology environment, with the same optima. Others stay."""
    if task.kind != TOGGLE:
        return task
    options = {**task.options, "horizon": 1}
    if options.get("max_open") is not None or task.options["horizon"] < task.problem.n_switches:
        options["max_open"] = min(task.problem.open_limit, task.options["horizon"])
    return dataclasses.replace(task, env_id=in_version_of(task.env_id, TOPOLOGY), options=options)
