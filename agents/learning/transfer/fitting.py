"""Fitting a network to priced states, one epoch at a time."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from softsplit.agents.learning.transfer.networks import (
    CouplerNetwork,
    GraphNetwork,
    join_states,
    network_with,
    weights_of,
)
from softsplit.agents.learning.transfer.predictor import inputs_of
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.common.archive import Arrays
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES

_STATES_PER_STEP = 64
_WEIGHT_DECAY = 0.02
#: Larger gradients are scaled down, as a rare state has features at their limits.
_LARGEST_GRADIENT = 1.0
#: The ranking loss's weight beside the loss on the size of each saving.
_RANKING_WEIGHT = 0.25
#: Scores count dollars, so a dear state weighs more, but at most this many times a typical one of its layout.
_HEAVIEST_STATE = 3.0
_MOMENTS = ("exp_avg", "exp_avg_sq", "step")


def split_states(batches: list[Arrays]) -> list[Arrays]:
    """The states of some batches one by one, each with its `weight` in the loss."""
    states = []
    for batch in filter(None, batches):
        weight = np.sqrt(batch["cost"] / batch["cost"].mean()).clip(1 / _HEAVIEST_STATE, _HEAVIEST_STATE)
        shared = {name: batch[name] for name in ("edge_index", "coupler_bus")}
        own = {name: array for name, array in batch.items() if name not in shared} | {"weight": weight}
        states += [{name: array[row] for name, array in own.items()} | shared for row in range(len(weight))]
    return states


class Fitter:
    """A network and its optimiser. An epoch's result depends only on the seed, its number and the state before it.

    Args:
        settings: The run's settings.
        states: What to fit, from `split_states`.
        weights: Weights to start from, in place of random ones.
    """

    def __init__(self, settings: TransferSettings, states: list[Arrays], weights: Arrays | None = None) -> None:
        self._settings = settings
        self._states = states
        self._graph = settings.network == "graph"
        with torch.random.fork_rng():
            torch.manual_seed(settings.seed)
            if weights is not None:
                self.network = network_with(weights)
            elif self._graph:
                self.network = GraphNetwork(settings.width)
            else:
                self.network = CouplerNetwork(settings.width, len(inputs_of(settings.network)) - len(COUPLER_FEATURES))
        self._optimiser = torch.optim.AdamW(self.network.parameters(), weight_decay=_WEIGHT_DECAY)

    def fit_epoch(self, epoch: int) -> None:
        """One pass over the states. `epoch` counts from 0."""
        order = np.random.default_rng([self._settings.seed, epoch]).permutation(len(self._states))
        for start in range(0, len(order), _STATES_PER_STEP):
            done = (epoch + start / len(order)) / self._settings.epochs
            self._optimiser.param_groups[0]["lr"] = self._settings.learning_rate * (1 + math.cos(math.pi * done)) / 2
            loss = self._loss([self._states[i] for i in order[start : start + _STATES_PER_STEP]])
            self._optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), _LARGEST_GRADIENT)
            self._optimiser.step()

    def _priced(self, states: list[Arrays]) -> tuple[Tensor, Tensor, Tensor]:
        """State × priced coupler, padded: the logits, the savings from 0 to 1, and which entries are real."""
        savings = np.concatenate([state["saving"] for state in states])
        asked = np.flatnonzero(~np.isnan(savings))
        counts = torch.tensor([np.count_nonzero(~np.isnan(state["saving"])) for state in states])
        real = torch.arange(int(counts.max())) < counts[:, None]
        logits = self.network(join_states(states, self._graph), torch.from_numpy(asked))
        padding = torch.zeros(real.shape)
        saving = torch.from_numpy(savings[asked]).clamp(0, 1)
        return padding.masked_scatter(real, logits), padding.masked_scatter(real, saving), real

    def _loss(self, states: list[Arrays]) -> Tensor:
        logits, saving, real = self._priced(states)
        # Cross-entropy on a share makes the output its expected value, which tells a policy when to stop.
        sizes = (functional.binary_cross_entropy_with_logits(logits, saving, reduction="none") * real).sum(dim=1)
        # Soft labels: each coupler takes a share of the choice in proportion to its saving.
        chosen = functional.logsigmoid(logits).masked_fill(~real, -1e9).log_softmax(dim=1)
        wanted = saving / saving.sum(dim=1, keepdim=True).clamp(min=1e-9)
        ranks = -(wanted * chosen).sum(dim=1) * saving.amax(dim=1).sqrt()
        weight = torch.tensor([float(state["weight"]) for state in states])
        return (weight * (sizes + _RANKING_WEIGHT * ranks)).mean()

    def score(self, states: list[Arrays]) -> dict[str, float | None]:
        """How good the first choice is among the priced couplers of some states, weighted as in the loss.

        Returns:
            `mean_cost`, the share of the cost that is left after it, and `recovered`, its share of what the best
            single switching saves; None if none saves anything.
        """
        saved = 0.0
        possible = 0.0
        with torch.no_grad():
            for start in range(0, len(states), _STATES_PER_STEP):
                some = states[start : start + _STATES_PER_STEP]
                logits, saving, real = self._priced(some)
                choice = logits.masked_fill(~real, -math.inf).argmax(dim=1, keepdim=True)
                weight = torch.tensor([float(state["weight"]) for state in some])
                saved += float(weight @ saving.gather(1, choice)[:, 0])
                possible += float(weight @ saving.amax(dim=1))
        total = sum(float(state["weight"]) for state in states)
        left = max(1 - saved / total, 0.0)  # single precision can save a little more than all
        return {"mean_cost": left, "recovered": saved / possible if possible > 0 else None}

    def weights(self) -> Arrays:
        return weights_of(self.network)

    def moments(self) -> Arrays:
        """The optimiser's state, by weight."""
        return {
            f"{moment}/{name}": self._optimiser.state[weight][moment].numpy().copy()
            for name, weight in self.network.named_parameters()
            for moment in _MOMENTS
        }

    def restore_moments(self, arrays: Arrays) -> None:
        """Go on from what `moments` returned."""
        for name, weight in self.network.named_parameters():
            moments = {moment: torch.tensor(arrays[f"{moment}/{name}"]) for moment in _MOMENTS}
            if not weight.shape == moments["exp_avg"].shape == moments["exp_avg_sq"].shape:
                raise ValueError(f"the optimiser's state of {name} has the wrong shape")
            self._optimiser.state[weight] = moments
