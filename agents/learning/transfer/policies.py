"""Two ways to act on a network's predictions. Both switch one coupler at a time, for as long as the cost falls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.columns import Bools, Floats
from softsplit.common.errors import InputError
from softsplit.envs.coupler_features import COUPLER_FEATURES, feature_ratio
from softsplit.oracle.corrective.switching import CouplerChoice

#: From an observation: the share of the present cost that switching each coupler is expected to save.
Predict = Callable[[Any], Floats]

_IS_OPEN, _CAN_SWITCH, _NO_DISPATCH = (
    COUPLER_FEATURES.index(name) for name in ("is_open", "can_switch", "no_dispatch")
)


#: A search ends with the first round that saves nothing, so until a round saves, it may check this many times more.
_LAST_CHANCE = 3


def estimated_savings(observation: Any) -> Floats:
    """A prediction that needs no training: the features' own estimate. It shows what a network adds to them."""
    return feature_ratio(observation["couplers"], "saving_if_cheap")


def _open_couplers(observation: Any) -> Bools:
    if not isinstance(observation, dict) or "couplers" not in observation:
        raise InputError('This policy reads coupler features. Make the environment with observation="couplers".')
    return np.asarray(observation["couplers"][:, _IS_OPEN] > 0)


def _shortlist(
    predict: Predict, observation: Any, cost: float, least_saving: float, length: int, max_open: int, tried: set[bytes]
) -> list[tuple[Bools, float]]:
    """The untried topologies one switching away that promise `least_saving` $ or more, each with its promise."""
    features = observation["couplers"]
    opened = _open_couplers(observation)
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

    It solves no LP itself. It keeps a step in hand for the way back, so with a horizon above 1 it ends no worse
    than doing nothing.

    Args:
        predict: The trained network.
        tries: How many couplers in a row may fail before it stops.
        least_promise: It tries only what is expected to save this share of the cost of doing nothing.
    """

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
        now = CouplerChoice(_open_couplers(observation), console.info["cost"])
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
        if at_best and self._waiting and (steps_left > 1 or console.horizon == 1):
            return console.action_for(self._waiting.pop(0)[0])
        return console.action_for(self._best.opened)


class ShortlistSearch(Policy):
    """Greedy search that checks by LP only the few couplers that the network puts first.

    It decides before its first step, and keeps only what the LP has confirmed, so it is never worse than doing
    nothing.

    Args:
        predict: The trained network.
        proposals: The most couplers that it checks in a round, once one of them saves anything.
        least_promise: It checks only what is expected to save this share of the cost of doing nothing.
        lead: It checks no more once a confirmed saving is this many times the next coupler's promise.
            With None it checks all its proposals, which finds alternatives.
    """

    def __init__(
        self, predict: Predict, proposals: int, least_promise: float = 0.0005, lead: float | None = 1.0
    ) -> None:
        self._predict = predict
        self._proposals = proposals
        self._least_promise = least_promise
        self._lead = lead

    def begin(self, seed: tuple[int, int]) -> None:
        self._path: list[Bools] = []

    def act(self, observation: Any, console: EpisodeView) -> Any:
        if not self._path:
            self._path = self._search(observation, console)
            # One coupler at a time, it retraces its own path, on which every LP is already solved.
            if not console.toggles or len(self._path) - 1 > console.horizon:
                self._path = self._path[-1:]
        if len(self._path) > 1:
            self._path.pop(0)
        return console.action_for(self._path[0])

    def _search(self, observation: Any, console: EpisodeView) -> list[Bools]:
        """The topologies from the present one to the best, each one switching from the last."""
        best = CouplerChoice(_open_couplers(observation), console.info["cost"])
        path = [best.opened]
        least = self._least_promise * best.cost
        tried = {best.opened.tobytes()}
        while best.cost > 0:
            start = best
            shortlist = _shortlist(
                self._predict, observation, start.cost, least, _LAST_CHANCE * self._proposals, console.max_open, tried
            )
            for checked, (opened, promise) in enumerate(shortlist):
                far_ahead = self._lead is not None and start.cost - best.cost >= self._lead * promise
                if best is not start and (far_ahead or checked >= self._proposals):
                    break
                tried.add(opened.tobytes())
                trial = CouplerChoice(opened, console.topology_cost(opened))
                best = trial if trial.beats(best) else best
            if best is start:
                break
            path.append(best.opened)
            observation = console.preview(best.opened)
        return path
