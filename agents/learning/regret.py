"""Teaching a cloned policy what each set on its menu would cost.

A label names the best set, but not which others are as good and which are ruinous. So the LP prices the policy's
own proposals, and its logits are refitted to minus the logarithm of each set's mean regret: what the set costs
more than the cheapest. The largest logit is then the least expected cost, not the likeliest optimum.
"""

import math
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from softsplit.agents.learning.cloning import mistake_weights, with_dropout
from softsplit.agents.learning.features import MenuFeatures, converter_outputs, menu_of
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays

#: How many sets are priced in an episode: the empty one, the policy's `_BEST`, and others that are drawn.
PROPOSALS = 12
_BEST = 2
#: The draw flattens the policy's probabilities by this, so that it also prices sets that the policy doubts.
_TEMPERATURE = 2.0
#: Regrets below this share of the mean saving count as much the same. Where nothing is saved, those below so many $.
_SMALL_REGRET = 0.01
_SMALLEST_REGRET_DOLLARS = 1e-3
#: What an open coupler adds to a regret, in units of a small one, so that the fewest win among equals.
#: It adds more where doing nothing is free.
_PER_COUPLER = 0.2
_PER_NEEDLESS_COUPLER = 3.0
#: The pull of a set that was not priced towards the mean regret of those that were.
_UNPRICED_WEIGHT = 0.02
#: Beyond this logarithm of an underestimate the loss is linear, so that one episode cannot wreck a batch.
_STEEPEST = 3.0
#: Every contingency is priced as if at least this share of the mean were at stake in it.
_LEAST_STAKE_SHARE = 0.1


def contingency_shares(labels: Arrays, count: int) -> Floats:
    """How often to price each of `count` contingencies: by the root of what is at stake in its labels."""
    stake = np.bincount(labels["contingency"], mistake_weights(labels), count)
    shares = np.sqrt(np.maximum(stake, _LEAST_STAKE_SHARE * stake.mean()))
    return np.asarray(shares / shares.sum())


def propose(actor: torch.nn.Sequential, box: bool, random: np.random.Generator, observations: Any) -> tuple[Any, Any]:
    """Choose the sets of couplers to price.

    Args:
        actor: One with a menu.
        box: Whether an action has γ and set-points too.
        random: For the sets that are drawn.
        observations: A batch of them.

    Returns:
        For each observation, some rows of the menu, and the policy's whole action for each.
    """
    extractor = menu_of(actor)
    with torch.no_grad():
        features = extractor.grid(torch.from_numpy(observations))
        menu = extractor.menu[: extractor.n_sets]
        logits = extractor.chooser(features)[:, : len(menu)].numpy()
        # The highest logits after Gumbel noise are a draw without replacement.
        priority = logits / _TEMPERATURE + random.gumbel(size=logits.shape)
        best = np.argsort(-logits)[:, :_BEST]
        np.put_along_axis(priority, best, np.inf, axis=1)
        opens_nothing = ~menu.numpy().any(axis=1)
        priority[:, opens_nothing] = np.inf
        choice = np.argsort(-priority, kind="stable")[:, :PROPOSALS]
        opened = menu[torch.from_numpy(choice)]
        if not box:
            return choice, opened.numpy().astype(np.int8)
        converters = converter_outputs(actor, features, opened).clamp(-1, 1)
        return choice, torch.cat([opened, converters], dim=-1).numpy()


class RegretLoss:
    """The Gamma deviance of the regrets. Like a squared error it is least at their mean, but it has no scale.

    For a regret r and its estimate e = exp(-logit), the deviance is r/e - log(r/e) - 1. Call the loss with the
    positions of a batch of priced episodes.

    Args:
        priced: From `price_proposals`.
        labels: Their mean saving sets the unit of regret.
        extractor: Holds the chooser to fit.
        dropout: The share of hidden units to drop.
    """

    def __init__(self, priced: Arrays, labels: Arrays, extractor: MenuFeatures, dropout: float) -> None:
        mean_saving = np.average(labels["do_nothing_cost"] - labels["optimal_cost"], weights=labels["weight"])
        small_regret = max(_SMALL_REGRET * mean_saving, _SMALLEST_REGRET_DOLLARS)
        cheapest = np.minimum(priced["cost"].min(axis=1), priced["do_nothing_cost"])
        regret = 1 + (priced["cost"] - cheapest[:, None]) / small_regret  # from 1, so that it has a logarithm
        per_coupler = np.where(priced["do_nothing_cost"] > 0, _PER_COUPLER, _PER_NEEDLESS_COUPLER)
        couplers_open = extractor.menu.numpy().sum(axis=1)[priced["choice"]]
        regret += per_coupler[:, None] * couplers_open
        self._choice = torch.from_numpy(priced["choice"])
        self._regret = torch.from_numpy(regret).float()
        self._observations = torch.from_numpy(priced["observation"])
        self._extractor = extractor
        self._chooser = with_dropout(extractor.chooser, dropout)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        regret = self._regret[rows]
        choice = self._choice[rows]
        logits = self._chooser(self._extractor.grid(self._observations[rows])) + self._extractor.unused
        log_ratio = logits.gather(1, choice) + regret.log()
        # exp(log_ratio), going on along its tangent beyond _STEEPEST.
        ratio = log_ratio.clamp(max=_STEEPEST).exp() + math.exp(_STEEPEST) * functional.relu(log_ratio - _STEEPEST)
        # A set that was not priced should not look better than the mean of those that were.
        too_hopeful = functional.softplus(logits + regret.mean(dim=1, keepdim=True).log())
        unpriced = too_hopeful.scatter(1, choice, 0.0)
        return ((ratio - log_ratio - 1).sum() + _UNPRICED_WEIGHT * unpriced.sum()) / choice.numel()
