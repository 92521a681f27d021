"""Action spaces that sample within a mask of the couplers that can change anything."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

#: What Gymnasium's mask of a `MultiBinary` holds where it is to draw; 0 and 1 fix the entry.
_DRAW = 2


def _is_boolean(mask: Any) -> bool:
    return isinstance(mask, np.ndarray) and mask.dtype == bool


class ToggleSpace(spaces.Discrete):
    """A `Discrete` whose `sample` also takes the boolean mask of `action_masks()`. Gymnasium's own wants int8."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        return super().sample(mask.astype(np.int8) if _is_boolean(mask) else mask, probability)


class CouplerSpace(spaces.MultiBinary):
    """A `MultiBinary` whose `sample` also takes the boolean masks of `action_masks()` and `coupler_mask()`."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        if _is_boolean(mask) and mask.shape == self.shape:
            mask = np.where(mask, _DRAW, 0).astype(np.int8)
        elif _is_boolean(mask) and mask.shape == (2 * self.shape[0],):
            may_close, may_open = mask.reshape(-1, 2).T
            mask = np.where(may_close & may_open, _DRAW, may_open).astype(np.int8)
        return super().sample(mask, probability)


class _ToggleBatch(spaces.MultiDiscrete):
    """The actions of a vector of toggle environments. `sample` takes one mask for each."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        if mask is not None:
            mask = tuple(row.astype(np.int8) if _is_boolean(row) else row for row in mask)
        return super().sample(mask, probability)


class _CouplerBatch(spaces.Box):
    """The actions of a vector of topology environments. `sample` takes one mask for each."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        if mask is None:
            return super().sample(mask, probability)
        single = CouplerSpace(self.shape[1], seed=self.np_random)
        return np.array([single.sample(row, probability) for row in mask])


@batch_space.register(ToggleSpace)
def _batch_toggles(space: ToggleSpace, n: int = 1) -> _ToggleBatch:
    plain: Any = batch_space.dispatch(spaces.Discrete)(space, n)
    return _ToggleBatch(plain.nvec, plain.dtype, seed=plain.np_random)


@batch_space.register(CouplerSpace)
def _batch_couplers(space: CouplerSpace, n: int = 1) -> _CouplerBatch:
    plain: Any = batch_space.dispatch(spaces.MultiBinary)(space, n)
    return _CouplerBatch(plain.low, plain.high, dtype=plain.dtype, seed=plain.np_random)
