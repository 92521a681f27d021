"""Two ways to act on a network's predictions. Both switch one coupler at a time, guided by the LP's costs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.columns import Bools, Floats
from softsplit.common.errors import InputError
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, feature_ratio
from softsplit.oracle.corrective.switching import CouplerChoice

#: From an observation: the share of the present cost that switching each coupler is expected to save.
Predict = Callable[[Any], Floats]
#: Topologies with their costs, each one switching away from the one before.
_Path = list[CouplerChoice]

_IS_OPEN, _CAN_SWITCH, _NO_DISPATCH = (
    COUPLER_FEATURES.index(name) for name in ("is_open", "can_switch", "no_dispatch")
)


# The numbers below were chosen on the training and validation grids.
#: A descent ends with the first round that saves nothing, so until a round saves, it may check this many times more.
_LAST_CHANCE = 3
#: The search checks only what is expected to save this share of the cost of doing nothing.
_LEAST_PROMISE = 0.0005
#: The most detours, and the share of the cost of doing nothing that one must be able to gain on the best so far.
_DETOURS = 4
_LEAST_DETOUR_GAIN = 0.02
#: While a detour is behind the best, a round checks only so many couplers, which must promise this share of the gap.
_DETOUR_PROPOSALS = 2
_LEAST_CATCHING_UP = 0.25
#: Once the search has spent this share of what greedy search would, it starts no detour, and asks for `_THRIFT` times
#: the promise. Effort is a count, so that results repeat: an LP is 1, and a topology's features take about 1.3 LPs.
_EFFORT_SHARE = 0.14
_THRIFT = 10
_FEATURE_EFFORT = 1.3


def estimated_savings(observation: Any) -> Floats:
    """A prediction that needs no training: the features' own estimate. It shows what a network adds to them."""
    return feature_ratio(observation["couplers"], "saving_if_cheap")


def open_couplers(observation: Any) -> Bools:
    """Which couplers are open, by an observation that must have their features."""
    if not isinstance(observation, dict) or "couplers" not in observation:
        raise InputError('This policy reads coupler features. Make the environment with observation="couplers".')
    return np.asarray(observation["couplers"][:, _IS_OPEN] > 0)


def require_steps(console: EpisodeView) -> None:
    """Refuse an environment that leaves no step for the way back."""
    if console.horizon == 1:
        raise InputError("This policy tries couplers step by step. Give it a longer horizon, or use its search.")


def _shortlist(
    predict: Predict, observation: Any, cost: float, least_saving: float, length: int, max_open: int, tried: set[bytes]
) -> list[tuple[Bools, float]]:
    """The untried topologies one switching away that promise `least_saving` $ or more, each with its promise."""
    features = observation["couplers"]
    opened = open_couplers(observation)
    allowed = (features[:, _CAN_SWITCH] > 0) & (opened | (np.count_nonzero(opened) < max_open))
    if not allowed.any():
        return []
    if features[0, _NO_DISPATCH]:  # without a dispatch there are no duals to go by, and anything is worth trying
        promise = np.full(len(opened), cost)
        length = len(opened)
    else:
        promise = predict(observation) * cost
    shortlist: list[tuple[Bools, float]] = []
    for coupler in np.argsort(-promise, kind="stable").tolist():
        if len(shortlist) == length or promise[coupler] < least_saving:
            break
        switched = opened.copy()
        switched[coupler] ^= True
        if allowed[coupler] and switched.tobytes() not in tried:
            shortlist.append((switched, float(promise[coupler])))
    return shortlist


class TrialAndError(Policy):
    """Switches the most promising coupler, and switches it back if the step shows that the cost did not fall.

    It solves no LP itself. It keeps a step in hand for the way back, so it needs a horizon above 1, and
    ends no worse than doing nothing.

    Args:
        predict: The trained network.
        tries: How many couplers in a row may fail before it stops.
        least_promise: It tries only what is expected to save this share of the cost of doing nothing.
    """

    never_worse = True

    def __init__(self, predict: Predict, tries: int = 6, least_promise: float = 0.001) -> None:
        self._predict = predict
        self._tries = tries
        self._least_promise = least_promise

    def begin(self, seed: tuple[int, int]) -> None:
        self._best: CouplerChoice | None = None
        self._waiting: list[tuple[Bools, float]] = []
        self._tried: set[bytes] = set()
        self._steps = 0

    def act(self, observation: Any, console: EpisodeView) -> Any:
        now = CouplerChoice(open_couplers(observation), console.info["cost"])
        require_steps(console)
        steps_left = console.horizon - self._steps
        self._steps += 1
        self._tried.add(now.opened.tobytes())
        if self._best is None or now.beats(self._best):
            self._best = now
            least = self._least_promise * console.info["do_nothing_cost"]
            self._waiting = _shortlist(
                self._predict, observation, now.cost, least, self._tries, console.max_open, self._tried
            )
        at_best = np.array_equal(now.opened, self._best.opened)
        if at_best and self._waiting and steps_left > 1 and console.lps_left >= 1:
            return console.action_for(self._waiting.pop(0)[0])
        return console.action_for(self._best.opened)


class ShortlistSearch(Policy):
    """Greedy search that checks by LP only the few couplers that the network puts first, and then tries detours.

    A detour starts with a coupler that relieves the binding branches, even if it costs more alone, as a second one
    may remove the overload that it causes. The search decides before its first step, and keeps only what the LP has
    confirmed, so it is never worse than doing nothing.

    Args:
        predict: The trained network.
        proposals: The most couplers that it checks in a round, once one of them saves anything.
        thorough: Check all those proposals and detours, however little they promise. That finds alternatives.
    """

    never_worse = True

    def __init__(self, predict: Predict, proposals: int, thorough: bool = False) -> None:
        self._predict = predict
        self._proposals = proposals
        self._thorough = thorough

    def begin(self, seed: tuple[int, int]) -> None:
        self._ahead: list[Bools] = []

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if not self._ahead:
            self._ahead = [choice.opened for choice in self._search(observation, console)]
            # One coupler at a time, it retraces its own path, on which every LP is already solved.
            if not console.toggles or len(self._ahead) - 1 > console.horizon:
                self._ahead = self._ahead[-1:]
        if len(self._ahead) > 1:
            self._ahead.pop(0)
        return console.action_for(self._ahead[0])

    def _search(self, observation: Any, console: EpisodeView) -> _Path:
        start = CouplerChoice(open_couplers(observation), console.info["cost"])
        self._least_saving = 0.0 if self._thorough else _LEAST_PROMISE * start.cost
        self._tried = {start.opened.tobytes()}
        self._effort = 0.0
        best = self._descend([start], np.inf, console)
        for hope, origin, opened in _detours(best, console):
            if self._has_spent_its_share(best[-1]) or console.lps_left < 1:
                break
            if best[-1].cost - hope >= _LEAST_DETOUR_GAIN * start.cost:
                path = self._descend([*origin, self._priced(opened, console)], best[-1].cost, console)
                if path[-1].beats(best[-1]):
                    best = path
        return best

    def _descend(self, path: _Path, cost_to_beat: float, console: EpisodeView) -> _Path:
        """Add to a path, round by round, the best of a few proposals, until a round saves nothing."""
        while path[-1].cost > 0:
            start = best = path[-1]
            gap = start.cost - cost_to_beat
            least = max(self._least_saving, _LEAST_CATCHING_UP * gap)
            length = _DETOUR_PROPOSALS if gap > 0 else _LAST_CHANCE * self._proposals
            observation = console.preview(start.opened)
            self._effort += _FEATURE_EFFORT
            shortlist = _shortlist(self._predict, observation, start.cost, least, length, console.max_open, self._tried)
            for checked, (opened, promise) in enumerate(shortlist):
                unbeatable = start.cost - best.cost >= promise and not self._thorough
                if best is not start and (unbeatable or checked >= self._proposals):
                    break
                if console.lps_left < 1 or (
                    promise < _THRIFT * self._least_saving and self._has_spent_its_share(start)
                ):
                    break
                trial = self._priced(opened, console)
                if trial.beats(best):
                    best = trial
            if best is start:
                break
            path.append(best)
        return path

    def _has_spent_its_share(self, choice: CouplerChoice) -> bool:
        """Greedy search would price every coupler once for each that is open, and once more."""
        greedy_effort = len(choice.opened) * (np.count_nonzero(choice.opened) + 1)
        return bool(self._effort > _EFFORT_SHARE * greedy_effort) and not self._thorough

    def _priced(self, opened: Bools, console: EpisodeView) -> CouplerChoice:
        self._effort += opened.tobytes() not in self._tried
        self._tried.add(opened.tobytes())
        return CouplerChoice(opened, console.topology_cost(opened))


def _detours(path: _Path, console: EpisodeView) -> list[tuple[float, _Path, Bools]]:
    """The most hopeful openings off the start or the end of a path.

    Returns:
        For each: the cost in $ if the overloads that it causes were free to remove, the path that it leaves, and
        its topology.
    """
    best = path[-1]
    if best.cost == 0:
        return []
    rated = []
    for origin in [path[:1], path] if len(path) > 1 else [path]:
        here = origin[-1]
        if np.count_nonzero(here.opened) >= console.max_open:
            continue
        features = console.preview(here.opened)["couplers"]
        # The duals overstate a large relief, so it counts as a share of the whole priced overload.
        whole = np.maximum(feature_ratio(features, "priced_overload"), 1.0)
        hope = here.cost * (1 - np.minimum(feature_ratio(features, "priced_overload_removed") / whole, 1.0))
        merit = (best.cost - hope) / (1 + feature_ratio(features, "overload_caused"))
        for coupler in np.flatnonzero((features[:, _CAN_SWITCH] > 0) & ~best.opened & (merit > 0)):
            opened = here.opened.copy()
            opened[coupler] ^= True
            rated.append((merit[coupler], (float(hope[coupler]), origin, opened)))
    rated.sort(key=lambda entry: -entry[0])
    return [detour for _, detour in rated[:_DETOURS]]
