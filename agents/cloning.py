"""What cloning asks of a network: how much each label weighs, and how far an output is from it."""

import numpy as np
import torch
from gymnasium import spaces
from torch.nn import functional

from softsplit.agents.archive import Arrays
from softsplit.cases.grid import Floats
from softsplit.envs import ContingencyEnv, SoftSplitEnv
from softsplit.envs.continuous import DEAD_BAND, outside_dead_band

#: How far beyond a limit an output should lie where the label is at that limit. Clipping then makes it exact.
_OVERSHOOT = 0.4
#: A missed split forgoes more than a needless one does harm, so the labels that open count for more.
_OPENING_WEIGHT = 1.5
#: A move that falls short sheds load, and one that goes too far mostly costs only redispatch.
_SHORTFALL_WEIGHT = 1.5


def mistake_weights(labels: Arrays) -> Floats:
    """What a wrong action forgoes: the episode's saving, and a floor for the harm that it can do anyway.

    Savings span five orders of magnitude, and without the square root a few episodes would be learnt by heart.
    """
    stake = np.sqrt(np.maximum(labels["do_nothing_cost"] - labels["optimal_cost"], 0.0))
    return np.asarray(labels["weight"] * (stake + max(0.3 * np.average(stake, weights=labels["weight"]), 1e-9)))


class CloningLoss:
    """Cross-entropy on couplers, and on γ and set-points the distance from the outputs that do as the label does."""

    def __init__(self, env: ContingencyEnv, labels: Arrays) -> None:
        self._actions = torch.from_numpy(labels["action"])
        self._couplers = None if isinstance(env.action_space, spaces.Discrete) else env.problem.n_couplers
        self._range = torch.from_numpy(_equivalent_range(env, labels)) if isinstance(env, SoftSplitEnv) else None

    def __call__(self, scores: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        actions, count = self._actions[rows], self._couplers
        if count is None:
            return functional.cross_entropy(scores, actions)
        loss = functional.binary_cross_entropy_with_logits(
            scores[:, :count], actions[:, :count].float(), reduction="sum", pos_weight=torch.tensor(_OPENING_WEIGHT)
        )
        if self._range is not None:
            values = scores[:, count:]
            nearest = values.detach().clamp(*self._range[:, rows])
            weight = torch.where((nearest - values) * actions[:, count:] > 0, _SHORTFALL_WEIGHT, 0.5)
            loss = loss + (weight * functional.smooth_l1_loss(values, nearest, reduction="none", beta=0.01)).sum()
        return loss / len(rows)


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
