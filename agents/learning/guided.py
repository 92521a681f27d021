"""Trained policies: one forward pass, or a few proposals checked by the LP."""

import heapq
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from softsplit.agents.learning.features import MenuFeatures, converter_outputs
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.cases.columns import Bools, Floats
from softsplit.oracle.lp.orders import LPS_PER_ORDER

#: A proposal must save so many $ to replace the best so far. Less is the noise of the LP.
_LEAST_GAIN = 1e-3


class Forward(Policy):
    """The network's most likely action, as stable-baselines3's deterministic `predict` gives it.

    Args:
        actor: From `actor_of`.
        masked: Whether it is MaskablePPO's, and so keeps to the action masks.
    """

    def __init__(self, actor: torch.nn.Sequential, masked: bool) -> None:
        self._actor = actor
        self._masked = masked

    def scores(self, observation: Any, console: EpisodeView) -> Floats:
        """Logits, or the mean action. What a mask rules out is minus infinity."""
        with torch.inference_mode():
            scores = self._actor(torch.from_numpy(observation)).numpy()
        if self._masked and console.action_masks is not None:
            scores = np.where(console.action_masks(), scores, -np.inf)
            if not console.toggles:  # each coupler has a logit for closed, then one for open
                return scores[1::2] - scores[::2]
        return scores

    def act(self, observation: Any, console: EpisodeView) -> Any:
        """The action with the highest scores."""
        scores = self.scores(observation, console)
        if console.toggles:
            return scores.argmax()
        return scores.clip(-1, 1) if isinstance(console.action_space, spaces.Box) else (scores > 0).astype(np.int8)


class GuidedSearch(Forward):
    """Tries the network's likeliest actions on the LP and keeps the cheapest, or what it has if none is cheaper.

    A policy that was refitted to costs gives the first proposal only. Its next best are mostly as good and as bad
    as its best, so the others come from the chooser as it was cloned, which ranks the likely optima.

    Args:
        actor: From `actor_of`.
        masked: Whether it is MaskablePPO's.
        proposals: The most LPs that it solves in a step.
    """

    def __init__(self, actor: torch.nn.Sequential, masked: bool, proposals: int) -> None:
        super().__init__(actor, masked)
        self._proposals = proposals
        self._cloned = actor[0].cloned_chooser() if isinstance(actor[0], MenuFeatures) else None

    def begin(self, seed: tuple[int, int]) -> None:
        """Forget the last episode's action."""
        self._last: Any = None

    def act(self, observation: Any, console: EpisodeView) -> Any:
        """The cheapest of the proposals, or else the action that changes nothing."""
        best = console.zero_action() if console.toggles or self._last is None else self._last
        least = console.info["cost"]
        for action in islice(self._propose(observation, console), self._proposals if least > 0 else 0):
            has_much_to_lose = isinstance(console.action_space, spaces.Box) and least < console.info["cost"]
            if console.lps_left < (LPS_PER_ORDER if has_much_to_lose else 1):
                break
            if (cost := console.simulate(action)) < least - _LEAST_GAIN:
                best = action
                least = cost
            if least == 0:
                break
        self._last = best
        return best

    def _propose(self, observation: Any, console: EpisodeView) -> Iterator[Any]:
        if console.toggles:
            assert console.action_masks is not None
            allowed = console.action_masks()
            likeliest_first = np.argsort(-self.scores(observation, console))
            yield from (action for action in likeliest_first if action != 0 and allowed[action])  # 0 stops
            return
        box = isinstance(console.action_space, spaces.Box)
        for opened, converters in self._likeliest(observation, console, box):
            if box:
                yield np.concatenate([opened, converters.clip(-1, 1)], dtype=np.float32)
            elif opened.any():
                yield opened.astype(np.int8)

    def _likeliest(self, observation: Any, console: EpisodeView, box: bool) -> Iterator[tuple[Bools, Floats]]:
        """Sets of couplers, each with the network's γ and set-points for it."""
        extractor = self._actor[0]
        n_couplers = console.problem.n_couplers
        if not isinstance(extractor, MenuFeatures):
            scores = self.scores(observation, console)
            worthwhile = console.coupler_mask() | box  # under a given γ, even a module alone on its section matters
            coupler_logits = np.where(worthwhile, scores[:n_couplers], -np.inf)
            yield from zip(likeliest(coupler_logits), repeat(scores[n_couplers:]))
            return
        with torch.inference_mode():
            features = extractor.grid(torch.from_numpy(observation))
            logits = extractor.chooser(features) + extractor.unused
            if self._cloned is not None:
                refitted_choice = logits.argmax()
                logits = (self._cloned(features) + extractor.unused).index_fill(0, refitted_choice, torch.inf)
            wanted = min(self._proposals + 1, extractor.n_sets)  # one more, as the empty set may be passed over
            sets = extractor.menu[logits.topk(wanted).indices]
            converters = converter_outputs(self._actor, features, sets).numpy() if box else np.zeros((len(sets), 0))
        yield from zip(sets.numpy() > 0, converters, strict=True)


def likeliest(logits: Floats) -> Iterator[Bools]:
    """The outcomes of independent coins with these logits, from the likeliest down.

    Turning a coin from its likelier side lowers the log-probability by the size of its logit. With the coins sorted
    by that penalty, every set of flips follows from one cheaper set: by adding the next coin, or by moving the last
    flip on to it. So a heap yields them in order, and holds few.
    """
    mode = logits > 0
    yield mode
    order = np.argsort(np.abs(logits))[: np.isfinite(logits).sum()]  # a masked coin never turns
    penalty = np.abs(logits[order]).tolist()
    waiting: list[tuple[float, tuple[int, ...]]] = [(penalty[0], (0,))] if penalty else []
    while waiting:
        total, flips = heapq.heappop(waiting)
        outcome = mode.copy()
        outcome[order[list(flips)]] ^= True
        yield outcome
        if (following := flips[-1] + 1) < len(penalty):
            heapq.heappush(waiting, (total + penalty[following], (*flips, following)))
            heapq.heappush(waiting, (total + penalty[following] - penalty[flips[-1]], (*flips[:-1], following)))
