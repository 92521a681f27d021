"""What cloning asks of a network: how much each label weighs, and how far an output is from it."""

import itertools

import numpy as np
import torch
from gymnasium import spaces
from torch import nn
from torch.nn import functional

from softsplit.agents.learning.features import GridFeatures, MenuFeatures
from softsplit.cases.grid import Bools, Floats
from softsplit.common.archive import Arrays
from softsplit.envs import ContingencyEnv, SoftSplitEnv
from softsplit.envs.continuous import DEAD_BAND, outside_dead_band

#: How far beyond a limit an output should lie where the label is at that limit. Clipping then makes it exact.
_OVERSHOOT = 0.4
#: A move that falls short sheds load, and one that goes too far mostly costs only redispatch.
_SHORTFALL_WEIGHT = 1.5


def mistake_weights(labels: Arrays) -> Floats:
    """What a wrong action forgoes: the episode's saving, and a floor for the harm that it can do anyway.

    Savings span five orders of magnitude. Without a root, a few episodes would be learnt by heart.
    """
    stake = np.maximum(labels["do_nothing_cost"] - labels["optimal_cost"], 0.0) ** 0.75
    return np.asarray(labels["weight"] * (stake + max(0.15 * np.average(stake, weights=labels["weight"]), 1e-9)))


class CloningLoss:
    """Cross-entropy on couplers, and on γ and set-points the distance from the outputs that do as the label does.

    An empty menu is filled with the weightiest sets of couplers in the labels.
    """

    def __init__(self, env: ContingencyEnv, labels: Arrays, actor: nn.Sequential, dropout: float) -> None:
        self._observations, self._actions = torch.from_numpy(labels["observation"]), torch.from_numpy(labels["action"])
        self._couplers = None if isinstance(env.action_space, spaces.Discrete) else env.problem.n_couplers
        self._range = torch.from_numpy(_equivalent_range(env, labels)) if isinstance(env, SoftSplitEnv) else None
        features, hidden, head = actor
        assert isinstance(features, GridFeatures)
        self._features, self._rest = features, nn.Sequential(with_dropout(hidden, dropout), head)
        if isinstance(features, MenuFeatures):
            self._chooser = with_dropout(features.chooser, dropout)
            self._choice = _menu_choices(features, labels["action"][:, : self._couplers] > 0, mistake_weights(labels))

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        features, actions, count = self._features.grid(self._observations[rows]), self._actions[rows], self._couplers
        if count is None:
            return functional.cross_entropy(self._rest(features), actions)
        opened, loss = actions[:, :count].float(), torch.zeros(())
        if isinstance(self._features, MenuFeatures):
            logits = self._chooser(features) + self._features.unused
            loss = functional.cross_entropy(logits, self._choice[rows], reduction="sum")
            if self._range is None:
                return loss / len(rows)
            features = self._features.extend(features, opened)
        scores = self._rest(features)
        loss = loss + functional.binary_cross_entropy_with_logits(scores[:, :count], opened, reduction="sum")
        if self._range is not None:
            values = scores[:, count:]
            nearest = values.detach().clamp(*self._range[:, rows])
            weight = torch.where((nearest - values) * actions[:, count:] > 0, _SHORTFALL_WEIGHT, 0.5)
            loss = loss + (weight * functional.smooth_l1_loss(values, nearest, reduction="none", beta=0.01)).sum()
        return loss / len(rows)


def with_dropout(layers: nn.Module, rate: float) -> nn.Sequential:
    """The same layers, with dropout after each activation. The policy itself has none, so PPO can take it over."""
    stack = [[layer] if isinstance(layer, nn.Linear) else [layer, nn.Dropout(rate)] for layer in layers.children()]
    return nn.Sequential(*itertools.chain(*stack))


def _menu_choices(features: MenuFeatures, opened: Bools, weights: Floats) -> torch.Tensor:
    """For each label, the row of the menu that is nearest to its couplers."""
    sets, which = np.unique(opened, axis=0, return_inverse=True)
    if not (features.menu.any() or features.unused.any()):
        offered = sets[np.argsort(-np.bincount(which.ravel(), weights), kind="stable")[: len(features.menu)]]
        features.menu[: len(offered)] = torch.from_numpy(offered)
        features.unused[len(offered) :] = -1e4
    distance = torch.cdist(torch.from_numpy(sets).float(), features.menu, p=1) - features.unused
    return distance.argmin(dim=1)[which.ravel()]


def _equivalent_range(env: SoftSplitEnv, labels: Arrays) -> np.ndarray:
    """The lowest and highest output, for each label's γ and set-points, that is as good as the label."""
    problem, parts, actions = env.problem, env.action_slices, labels["action"]
    gamma, move = actions[:, parts["gamma"]], actions[:, parts["setpoints"]]
    before = labels["observation"][:, env.observation_slices["setpoint_before"]][:, : move.shape[1]]
    low, high = (
        limit[: move.shape[1]] / np.maximum(problem.converter_rating_mw, 1e-9)[: move.shape[1]]
        for limit in problem.converter_range_mw
    )
    after = before + outside_dead_band(move) * np.where(move > 0, high - before, before - low)
    target = np.hstack([gamma, move])
    # At a limit, any output that pushes further that way does the same.
    side = np.hstack([np.sign(gamma) * (np.abs(gamma) > 0.999), 1.0 * (after > high - 1e-4) - (after < low + 1e-4)])
    target = np.where(side != 0, side * np.where(target == 0, _OVERSHOOT, 1 + _OVERSHOOT), target)
    # γ matters only at a split substation, and at a station that has lost a module.
    idle = np.zeros(target.shape, dtype=bool)
    if problem.modular:
        at = (problem.grid.converter_bus == np.array(problem.substations, dtype=int)[:, None]).astype(np.float32)
        failed = np.array([outage.index if outage.kind == "converter" else -1 for outage in problem.contingencies])
        intact = failed[labels["contingency"], None] != np.arange(gamma.shape[1])
        idle[:, : gamma.shape[1]] = intact & (actions[:, parts["couplers"]] @ at == 0)
    slack = np.hstack([np.zeros_like(gamma), 0.5 * DEAD_BAND * (move == 0)]) * (side == 0)
    lowest, highest = (
        np.where(idle | (side < 0), -np.inf, target - slack),
        np.where(idle | (side > 0), np.inf, target + slack),
    )
    return np.array([lowest, highest], np.float32)
