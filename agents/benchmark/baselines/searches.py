"""The baselines that need no training."""

from typing import Any

import numpy as np
from gymnasium import spaces

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.grid import Bools
from softsplit.common.errors import check_count
from softsplit.oracle.corrective.switching import CouplerChoice
from softsplit.oracle.lp.orders import LPS_PER_ORDER

#: The LPs that the baseline `dual` may solve in an episode, unless its name gives a number.
DUAL_LPS = 16
#: A smaller dual × flow is the noise of the LP's tolerances and tie-breaking prices.
_LEAST_PROMISE = 1e-2


class DoNothing(Policy):
    """Leaves every coupler closed."""

    never_worse = True

    def act(self, observation: Any, console: EpisodeView) -> Any:
        return console.zero_action()


class Random(Policy):
    """Uniform over the action space."""

    def begin(self, seed: tuple[int, int]) -> None:
        self._seed: int | None = int(np.random.SeedSequence(seed).generate_state(1)[0])

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if self._seed is not None:
            console.action_space.seed(self._seed)
            self._seed = None
        return console.action_space.sample()


class ConvertersOnly(Policy):
    """Opens no coupler, and gives the converters their best set-points. Where the LP does that, it does nothing."""

    never_worse = True

    def act(self, observation: Any, console: EpisodeView) -> Any:
        return console.action_for(np.zeros(console.problem.n_switches, dtype=bool))


class CouplerSearch(Policy):
    """A policy that settles on its couplers at the first step, and then moves to them."""

    never_worse = True

    def begin(self, seed: tuple[int, int]) -> None:
        self._opened: Bools | None = None

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if console.info["do_nothing_cost"] == 0:
            return console.zero_action()
        if self._opened is None:
            self._opened = self.search(console).opened
        return console.action_for(self._opened)

    def search(self, console: EpisodeView) -> CouplerChoice:
        """The couplers to open in this episode, with their cost in $."""
        raise NotImplementedError


class Greedy(CouplerSearch):
    """Opens the coupler that saves most by the LP, and repeats while one saves anything.

    Args:
        by_duals: Try the couplers in the order of their duals, which matters only if a budget cuts a round short.
    """

    def __init__(self, by_duals: bool = False) -> None:
        self.needs_duals = by_duals

    def search(self, console: EpisodeView) -> CouplerChoice:
        candidates = console.coupler_mask()
        best = all_closed(console)
        start = None
        while best is not start and _may_improve(best, console):
            start = best
            order = np.flatnonzero(candidates & ~start.opened)
            if self.needs_duals:
                order = order[np.argsort(-console.coupler_duals(start.opened)[order], kind="stable")]
            for coupler in order:
                if spare_lps(console) < 1:
                    return best
                trial = flipped(start, coupler, console, cutoff=best.cost)
                if trial.beats(best):
                    best = trial
        return best


class Dual(CouplerSearch):
    """Tries couplers in the order of `EpisodeView.coupler_duals`, keeps the first that saves, and ranks again.

    Args:
        budget: The most LPs that it solves in an episode. It stops sooner if no coupler is promising.
    """

    needs_duals = True

    def __init__(self, budget: int = DUAL_LPS) -> None:
        self.budget = check_count("The dual baseline's budget of LPs", budget)

    def search(self, console: EpisodeView) -> CouplerChoice:
        return follow_duals(all_closed(console), console.coupler_mask(), self.budget, console)


def follow_duals(best: CouplerChoice, candidates: Bools, budget: int, console: EpisodeView) -> CouplerChoice:
    """Open further `candidates` in the order of their duals, while that saves, with at most `budget` LPs."""
    # A coupler that did not save will mostly not save after the next opening either, so others go first.
    failures = np.zeros(len(candidates), dtype=int)
    start = None
    while best is not start and budget and _may_improve(best, console):
        start = best
        promise = np.where(candidates & ~start.opened, console.coupler_duals(start.opened), 0.0)
        order = np.lexsort((-promise, failures))
        for coupler in order[promise[order] > _LEAST_PROMISE][:budget]:
            if spare_lps(console) < 1:
                return best
            budget -= 1
            trial = flipped(start, coupler, console)
            if trial.beats(best):
                best = trial
                break
            failures[coupler] += 1
    return best


def spare_lps(console: EpisodeView) -> float:
    """The LPs that a search may still solve under `--lp-budget`, if it is to afford the step to what it finds."""
    orders_setpoints = isinstance(console.action_space, spaces.Box) and console.problem.redispatch
    return console.lps_left - (LPS_PER_ORDER if orders_setpoints else 0)


def all_closed(console: EpisodeView) -> CouplerChoice:
    """The choice that opens nothing, priced."""
    closed = np.zeros(console.problem.n_switches, dtype=bool)
    return CouplerChoice(closed, console.topology_cost(closed))


def flipped(
    choice: CouplerChoice, coupler: int | np.integer, console: EpisodeView, cutoff: float = np.inf
) -> CouplerChoice:
    """A choice with one coupler the other way, priced by one LP, which may give up once it is above the cutoff."""
    opened = choice.opened.copy()
    opened[coupler] ^= True
    return CouplerChoice(opened, console.topology_cost(opened, cutoff))


def _may_improve(choice: CouplerChoice, console: EpisodeView) -> bool:
    n_open = int(choice.opened.sum())
    return n_open < console.max_open and choice.cost > console.problem.switch_price * (n_open + 1)
