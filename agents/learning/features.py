"""Feature extractors for stable-baselines3 policies: what a network makes of the flat observation first."""

import copy
import itertools
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn
from torch.nn import functional

#: A standardised entry is cut off at so many standard deviations, so that a rare state cannot swamp the rest.
_LARGEST_DEVIATION = 4
#: The mark of an overload is a tanh of this times the excess loading: nearly full at 120 % of the rating.
_OVERLOAD_STEEPNESS = 10
#: A branch that the LP holds at its limit has a loading of 1. Its mark rises from 0 to 1 over the last thousandth.
_NEAR_LIMIT = 0.999
_LIMIT_STEEPNESS = 1000
#: Few branches are marked at a time, so a mark is made larger than a typical standardised entry.
_MARK_SIZE = 2
#: Added to the logit of an empty row of the menu, so that it is never chosen.
NEVER = -1e4


class GridFeatures(BaseFeaturesExtractor):
    """Standardises the observation, and marks the branches that were overloaded and those now at their limit.

    Whether a branch binds decides the best action, and a network is slow to find so sharp a threshold by itself.
    Each mark has the sign of the flow.

    Args:
        observation_space: That of the flat observation.
        after: Where the loadings just after the outage start and stop in it.
        now: Likewise for the loadings under the last dispatch.

    Attributes:
        mean: Subtracted from the observation. `networks.initialise` sets it.
        scale: The factor on the difference.
    """

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, observation_space: spaces.Box, after: tuple[int, int], now: tuple[int, int]) -> None:
        size = observation_space.shape[0]
        n_branch = now[1] - now[0]
        super().__init__(observation_space, features_dim=size + 2 * n_branch)
        self._after = slice(*after)
        self._now = slice(*now)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def grid(self, observations: torch.Tensor) -> torch.Tensor:
        """The features of the grid's state: the standardised observation, then two marks for each branch."""
        standardised = ((observations - self.mean) * self.scale).clamp(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
        # softshrink(x, a) is what lies beyond ±a.
        overloaded = torch.tanh(_OVERLOAD_STEEPNESS * functional.softshrink(observations[..., self._after], 1.0))
        at_limit = _LIMIT_STEEPNESS * functional.softshrink(observations[..., self._now], _NEAR_LIMIT)
        return torch.cat([standardised, _MARK_SIZE * overloaded, _MARK_SIZE * at_limit], dim=-1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The features that the rest of the policy sees."""
        return self.grid(observations)


class MenuFeatures(GridFeatures):
    """Also picks one set of couplers from a menu, and appends it to the features as ±1.

    A policy's outputs are independent, so between two good sets they blend into a bad one. One choice among
    whole sets cannot. The gradient is that of a soft choice, so RL can still tune it.

    Args:
        observation_space: That of the flat observation.
        after: Where the loadings just after the outage start and stop in it.
        now: Likewise for the loadings under the last dispatch.
        shape: The rows of the menu, and the number of couplers.
        hidden: The widths of the chooser's hidden layers.

    Attributes:
        chooser: The network from the grid's features to a logit for each row of the menu.
        menu: One set of couplers in each row, with 1 for open. Cloning fills it from the labels.
        unused: Added to the logits: 0 for a row that is filled, and `NEVER` for one that is empty.
        cloned: The chooser's weights before the refit, as one vector. All 0 if there was no refit.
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
        n_rows, n_couplers = shape
        layers: list[nn.Module] = []
        for inputs, outputs in itertools.pairwise((self.features_dim, *hidden)):
            layers += [nn.Linear(inputs, outputs), nn.SiLU()]
        self.chooser = nn.Sequential(*layers, nn.Linear(hidden[-1], n_rows))
        self._features_dim += n_couplers
        self.register_buffer("menu", torch.zeros(n_rows, n_couplers))
        self.register_buffer("unused", torch.zeros(n_rows))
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
        """How many rows of the menu are filled. They come first."""
        return int((self.unused == 0).sum())

    def extend(self, features: torch.Tensor, opened: torch.Tensor) -> torch.Tensor:
        """The grid's features, followed by 1 for each open coupler and -1 for each closed one."""
        return torch.cat([features, 2 * opened - 1], dim=-1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The grid's features, followed by the set with the highest logit."""
        features = self.grid(observations)
        logits = self.chooser(features) + self.unused
        opened = self.menu[logits.argmax(dim=-1)]
        if torch.is_grad_enabled():
            # This adds 0 to the value, and gives it the gradient of the sets' mean by their probabilities.
            soft = logits.softmax(dim=-1) @ self.menu
            opened = opened + soft - soft.detach()
        return self.extend(features, opened)


def menu_of(actor: nn.Sequential) -> MenuFeatures:
    """The first stage of an actor that is known to have a menu."""
    extractor = actor[0]
    assert isinstance(extractor, MenuFeatures)
    return extractor


def converter_outputs(actor: nn.Sequential, features: torch.Tensor, sets: torch.Tensor) -> torch.Tensor:
    """An actor's γ and set-points for each of several sets of couplers.

    Args:
        actor: One with a menu.
        features: The grid's features, of the shape (…, features).
        sets: Rows of the menu, of the shape (…, sets, couplers).

    Returns:
        The outputs after the couplers', of the shape (…, sets, outputs).
    """
    n_couplers = sets.shape[-1]
    features_per_set = features.unsqueeze(-2).expand(*sets.shape[:-1], -1)
    outputs = actor[1:](menu_of(actor).extend(features_per_set, sets))
    return torch.as_tensor(outputs)[..., n_couplers:]
