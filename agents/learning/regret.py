"""Teaching a cloned policy what each set on its menu would cost.

A label names the best set, but not which others are as good and which are ruinous. So the LP prices the policy's
own proposals, and its logits are refitted to minus the logarithm of each set's mean regret. The largest logit is
then the least expected cost, not the likeliest optimum.
"""

import math
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from softsplit.agents.learning.cloning import mistake_weights, with_dropout
from softsplit.agents.learning.features import MenuFeatures, converter_outputs
from softsplit.cases.grid import Floats
from softsplit.common.archive import Arrays

#: How many sets are priced in an episode, and how many of them are the policy's best. One is the empty set,
#: and the rest are drawn.
_PROPOSALS, _BEST = 12, 2
_TEMPERATURE = 2.0
#: Regrets below this share of the mean saving count as much the same.
_SMALL_REGRET = 0.01
#: What an open coupler adds to a regret, in units of a small one, so that the fewest win among equals.
#: It adds more where doing nothing is free.
_PER_COUPLER, _PER_NEEDLESS_COUPLER = 0.2, 3.0
#: The pull of a set that was not priced towards the mean regret of those that were.
_UNPRICED_WEIGHT = 0.02
#: Beyond this logarithm of an underestimate the loss is linear, so that one episode cannot wreck a batch.
_STEEPEST = 3.0


def contingency_shares(labels: Arrays, count: int) -> Floats:
    """How often to price each contingency: by the root of what is at stake in its labels, and none never."""
    stake = np.bincount(labels["contingency"], mistake_weights(labels), count)
    shares = np.sqrt(np.maximum(stake, 0.1 * stake.mean()))
    return np.asarray(shares / shares.sum())


def propose(actor: torch.nn.Sequential, box: bool, random: np.random.Generator, observations: Any) -> tuple[Any, Any]:
    """For each observation, some rows of the menu and the policy's whole action for each."""
    extractor = actor[0]
    assert isinstance(extractor, MenuFeatures)
    with torch.no_grad():
        features = extractor.grid(torch.from_numpy(observations))
        menu = extractor.menu[: extractor.n_sets]
        logits = extractor.chooser(features)[:, : len(menu)].numpy()
        keys = logits / _TEMPERATURE + random.gumbel(size=logits.shape)
        np.put_along_axis(keys, np.argsort(-logits)[:, :_BEST], np.inf, axis=1)
        keys[:, ~menu.numpy().any(axis=1)] = np.inf
        choice = np.argsort(-keys, kind="stable")[:, :_PROPOSALS]
        opened = menu[torch.from_numpy(choice)]
        if not box:
            return choice, opened.numpy().astype(np.int8)
        return choice, torch.cat([opened, converter_outputs(actor, features, opened).clamp(-1, 1)], dim=-1).numpy()


class RegretLoss:
    """The Gamma deviance of the regrets. Like a squared error it is least at their mean, but it has no scale."""

    def __init__(self, priced: Arrays, labels: Arrays, extractor: MenuFeatures, dropout: float) -> None:
        saving = np.average(labels["do_nothing_cost"] - labels["optimal_cost"], weights=labels["weight"])
        least = np.minimum(priced["cost"].min(axis=1), priced["do_nothing_cost"])
        regret = 1 + (priced["cost"] - least[:, None]) / max(_SMALL_REGRET * saving, 1e-3)
        per_coupler = np.where(priced["do_nothing_cost"] > 0, _PER_COUPLER, _PER_NEEDLESS_COUPLER)
        regret += per_coupler[:, None] * extractor.menu.numpy().sum(axis=1)[priced["choice"]]
        self._choice = torch.from_numpy(priced["choice"])
        self._regret = torch.from_numpy(regret).float()
        self._observations = torch.from_numpy(priced["observation"])
        self._extractor, self._chooser = extractor, with_dropout(extractor.chooser, dropout)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        regret, choice = self._regret[rows], self._choice[rows]
        logits = self._chooser(self._extractor.grid(self._observations[rows])) + self._extractor.unused
        error = logits.gather(1, choice) + regret.log()
        rising = error.clamp(max=_STEEPEST).exp() + math.exp(_STEEPEST) * functional.relu(error - _STEEPEST)
        unpriced = functional.softplus(logits + regret.mean(dim=1, keepdim=True).log()).scatter(1, choice, 0.0)
        return ((rising - error - 1).sum() + _UNPRICED_WEIGHT * unpriced.sum()) / choice.numel()
