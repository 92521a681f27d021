"""Feature extractors for stable-baselines3 policies."""

import copy
import itertools
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn


class GridFeatures(BaseFeaturesExtractor):
    """Standardises the observation, and marks the lines that were overloaded and those now at their limit."""

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, observation_space: spaces.Box, after: tuple[int, int], now: tuple[int, int]) -> None:
        size = observation_space.shape[0]
        super().__init__(observation_space, size + 2 * (now[1] - now[0]))
        self._after, self._now = slice(*after), slice(*now)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def grid(self, observations: torch.Tensor) -> torch.Tensor:
        overload = torch.tanh(10 * nn.functional.softshrink(observations[..., self._after], 1.0))
        at_limit = 1000 * nn.functional.softshrink(observations[..., self._now], 0.999)
        return torch.cat([((observations - self.mean) * self.scale).clamp(-4, 4), 2 * overload, 2 * at_limit], dim=-1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.grid(observations)


class MenuFeatures(GridFeatures):
    """Also picks one set of couplers from a menu, and appends it to the features as ±1.

    A policy's outputs are independent, so between two good sets they blend into a bad one. One choice among
    whole sets cannot. The gradient is that of a soft choice, so RL can still tune it.
    """

    menu: torch.Tensor
    unused: torch.Tensor
    cloned: torch.Tensor

    def __init__(
        self,
        observation_space: spaces.Box,
        after: tuple[int, int],
        now: tuple[int, int],
        shape: tuple[int, int],
        hidden: tuple[int, ...],
    ) -> None:
        super().__init__(observation_space, after, now)
        layers = [(nn.Linear(*pair), nn.SiLU()) for pair in itertools.pairwise((self.features_dim, *hidden))]
        self.chooser = nn.Sequential(*itertools.chain(*layers), nn.Linear(hidden[-1], shape[0]))
        self._features_dim += shape[1]
        self.register_buffer("menu", torch.zeros(shape))
        self.register_buffer("unused", torch.zeros(shape[0]))  # very negative for the rows of the menu that are empty
        self.register_buffer("cloned", torch.zeros(sum(weights.numel() for weights in self.chooser.parameters())))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        state_dict.setdefault(f"{prefix}cloned", torch.zeros_like(self.cloned))  # weights may be stored without it
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def keep_cloned(self) -> None:
        """Keep a copy of the chooser as it is now, before it is refitted to costs."""
        self.cloned.copy_(nn.utils.parameters_to_vector(self.chooser.parameters()).detach())

    def cloned_chooser(self) -> nn.Module | None:
        """The copy, if one was kept."""
        if not self.cloned.any():
            return None
        chooser = copy.deepcopy(self.chooser)
        nn.utils.vector_to_parameters(self.cloned, chooser.parameters())
        return chooser

    @property
    def n_sets(self) -> int:
        """How many rows of the menu are filled."""
        return int((self.unused == 0).sum())

    def extend(self, features: torch.Tensor, opened: torch.Tensor) -> torch.Tensor:
        return torch.cat([features, 2 * opened - 1], dim=-1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        features = self.grid(observations)
        logits = self.chooser(features) + self.unused
        opened = self.menu[logits.argmax(dim=-1)]
        if torch.is_grad_enabled():
            soft = logits.softmax(dim=-1) @ self.menu
            opened = opened + soft - soft.detach()
        return self.extend(features, opened)


def converter_outputs(actor: nn.Sequential, features: torch.Tensor, sets: torch.Tensor) -> torch.Tensor:
    """An actor's γ and set-points for each of several sets from its menu, which lie along the last axis but one."""
    extractor = actor[0]
    assert isinstance(extractor, MenuFeatures)
    extended = extractor.extend(features.unsqueeze(-2).expand(*sets.shape[:-1], -1), sets)
    return torch.as_tensor(actor[1:](extended))[..., sets.shape[-1] :]
