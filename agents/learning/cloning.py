"""What cloning asks of a network: how much each label weighs, and how far an output is from it."""

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from torch import nn
from torch.nn import functional

from softsplit.agents.learning.features import NEVER, GridFeatures, MenuFeatures
from softsplit.cases.columns import Bools, Floats
from softsplit.common.archive import Arrays
from softsplit.envs import ContingencyEnv, SoftSplitEnv
from softsplit.envs.continuous import DEAD_BAND, outside_dead_band

#: Savings span five orders of magnitude. Weighted by them in full, a few episodes would be learnt by heart.
_SAVING_POWER = 0.75
#: A wrong action does harm even where nothing can be saved. So every label weighs this share of the mean on top.
_FLOOR_SHARE = 0.15
#: Stands in for a 0 that would be divided by.
_TINY = 1e-9

#: How far beyond a limit an output should lie where the label is at that limit. Clipping then makes it exact.
_OVERSHOOT = 0.4
#: A label is at its limit from this γ on, or within this share of the station's rating. Labels are only float32.
_GAMMA_AT_LIMIT = 0.999
_SETPOINT_AT_LIMIT = 1e-4
#: An output for a set-point that stays may use this share of the dead band, which leaves room for error.
_DEAD_BAND_SHARE = 0.5
#: A move that falls short sheds load, and one that goes too far mostly costs only redispatch.
_SHORTFALL_WEIGHT = 1.5
_EXCESS_WEIGHT = 0.5
#: The loss on γ and set-points is the absolute error, as costs are linear in it. Below this error it is rounded off.
_ROUNDED_ERROR = 0.01


def mistake_weights(labels: Arrays) -> Floats:
    """For each label, what a wrong action forgoes: a power of the episode's saving, and a floor."""
    stake = np.maximum(labels["do_nothing_cost"] - labels["optimal_cost"], 0.0) ** _SAVING_POWER
    floor = max(_FLOOR_SHARE * np.average(stake, weights=labels["weight"]), _TINY)
    return np.asarray(labels["weight"] * (stake + floor))


class CloningLoss:
    """Cross-entropy on couplers, and on γ and set-points the distance from the outputs that do as the label does.

    Call it with the positions of a batch of labels, for their mean loss.

    Args:
        env: An environment of the labels' task.
        labels: Their columns.
        actor: From `actor_of`. If it has an empty menu, that is filled with the weightiest sets in the labels.
        dropout: The share of hidden units to drop.
    """

    def __init__(self, env: ContingencyEnv, labels: Arrays, actor: nn.Sequential, dropout: float) -> None:
        self._observations = torch.from_numpy(labels["observation"])
        self._actions = torch.from_numpy(labels["action"])
        self._toggles = isinstance(env.action_space, spaces.Discrete)
        self._n_switches = env.problem.n_switches
        self._range = torch.from_numpy(_equivalent_range(env, labels)) if isinstance(env, SoftSplitEnv) else None
        extractor, hidden, head = actor
        assert isinstance(extractor, GridFeatures)
        self._extractor = extractor
        self._layers = nn.Sequential(with_dropout(hidden, dropout), head)
        if isinstance(extractor, MenuFeatures):
            self._chooser = with_dropout(extractor.chooser, dropout)
            opened = labels["action"][:, : self._n_switches] > 0
            self._choice = _menu_choices(extractor, opened, mistake_weights(labels))

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        features = self._extractor.grid(self._observations[rows])
        actions = self._actions[rows]
        if self._toggles:
            return functional.cross_entropy(self._layers(features), actions)
        couplers = slice(0, self._n_switches)
        converters = slice(self._n_switches, None)
        opened = actions[:, couplers].float()
        loss = torch.zeros(())
        if isinstance(self._extractor, MenuFeatures):
            logits = self._chooser(features) + self._extractor.unused
            loss = functional.cross_entropy(logits, self._choice[rows], reduction="sum")
            if self._range is None:  # the choice is the whole action
                return loss / len(rows)
            # γ and set-points are learnt for the label's couplers, whichever the chooser would pick.
            features = self._extractor.extend(features, opened)
        outputs = self._layers(features)
        loss = loss + functional.binary_cross_entropy_with_logits(outputs[:, couplers], opened, reduction="sum")
        if self._range is not None:
            loss = loss + _converter_loss(outputs[:, converters], actions[:, converters], *self._range[:, rows])
        return loss / len(rows)


def _converter_loss(
    outputs: torch.Tensor, labelled: torch.Tensor, lowest: torch.Tensor, highest: torch.Tensor
) -> torch.Tensor:
    nearest = outputs.detach().clamp(lowest, highest)
    falls_short = (nearest - outputs) * labelled > 0
    distance = functional.smooth_l1_loss(outputs, nearest, reduction="none", beta=_ROUNDED_ERROR)
    return (torch.where(falls_short, _SHORTFALL_WEIGHT, _EXCESS_WEIGHT) * distance).sum()


def with_dropout(layers: nn.Module, rate: float) -> nn.Sequential:
    """The same layers, with dropout after each activation. The policy itself has none, so PPO can take it over."""
    stack = nn.Sequential()
    for layer in layers.children():
        stack.append(layer)
        if not isinstance(layer, nn.Linear):
            stack.append(nn.Dropout(rate))
    return stack


def _menu_choices(extractor: MenuFeatures, opened: Bools, weights: Floats) -> torch.Tensor:
    """For each label, the row of the menu that differs from its couplers in the fewest places."""
    sets, set_of_label = np.unique(opened, axis=0, return_inverse=True)
    set_of_label = set_of_label.ravel()
    menu_is_empty = not (extractor.menu.any() or extractor.unused.any())
    if menu_is_empty:
        weightiest_first = np.argsort(-np.bincount(set_of_label, weights), kind="stable")
        offered = sets[weightiest_first[: len(extractor.menu)]]
        extractor.menu[: len(offered)] = torch.from_numpy(offered)
        extractor.unused[len(offered) :] = NEVER
    distance = torch.cdist(torch.from_numpy(sets).float(), extractor.menu, p=1) - extractor.unused
    return distance.argmin(dim=1)[set_of_label]


def _equivalent_range(env: SoftSplitEnv, labels: Arrays) -> NDArray[np.float32]:
    """The lowest and highest output, for each label's γ and set-points, that is as good as the label."""
    gamma = labels["action"][:, env.action_slices["gamma"]]
    move = labels["action"][:, env.action_slices["setpoints"]]
    target = np.hstack([gamma, move])

    # At a limit, any output that pushes further that way does the same.
    side = np.hstack([np.sign(gamma) * (np.abs(gamma) > _GAMMA_AT_LIMIT), _limit_reached(env, labels, move)])
    already_there = target == 0
    target = np.where(side != 0, side * np.where(already_there, _OVERSHOOT, 1 + _OVERSHOOT), target)

    slack = np.hstack([np.zeros_like(gamma), _DEAD_BAND_SHARE * DEAD_BAND * (move == 0)]) * (side == 0)
    idle = np.zeros(target.shape, dtype=bool)
    if gamma.shape[1]:
        idle[:, : gamma.shape[1]] = _idle_gamma(env, labels)
    lowest = np.where(idle | (side < 0), -np.inf, target - slack)
    highest = np.where(idle | (side > 0), np.inf, target + slack)
    return np.array([lowest, highest], np.float32)


def _limit_reached(env: SoftSplitEnv, labels: Arrays, move: Floats) -> Floats:
    """For each label and station that may move: 1 if it ends at its highest set-point, -1 at its lowest, or else 0."""
    moving = slice(0, move.shape[1])  # all stations, or none
    # All in shares of the station's rating, as the observation has them.
    before = labels["observation"][:, env.observation_slices["setpoint_before"]][:, moving]
    rating_mw = np.maximum(env.problem.converter_rating_mw, _TINY)
    low_mw, high_mw = env.problem.converter_range_mw
    low = (low_mw / rating_mw)[moving]
    high = (high_mw / rating_mw)[moving]
    after = before + outside_dead_band(move) * np.where(move > 0, high - before, before - low)
    return np.asarray(1.0 * (after > high - _SETPOINT_AT_LIMIT) - (after < low + _SETPOINT_AT_LIMIT))


def _idle_gamma(env: SoftSplitEnv, labels: Arrays) -> Bools:
    """For each label and station, whether γ has no effect: both modules work, and their substation is not split."""
    problem = env.problem
    damaged = np.zeros((len(problem.contingencies), problem.grid.n_converter), dtype=bool)
    for stations, outage in zip(damaged, problem.contingencies, strict=True):
        stations[list(problem.on_layout(outage, env.section).losses.converters)] = True
    at_substation = problem.grid.converter_bus == np.array(problem.substations, dtype=int)[:, None]
    split = labels["action"][:, env.action_slices["couplers"]] @ at_substation.astype(np.float32) != 0
    return np.asarray(~damaged[labels["contingency"]] & ~split)
