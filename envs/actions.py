"""Checks on an agent's action, and the cap on open switches."""

import math
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import NDArray

from softsplit.cases import InputError
from softsplit.cases.columns import Bools
from softsplit.oracle.model.problem import Problem


def checked_action(space: Space[Any], action: Any) -> NDArray[Any]:
    """An action as an array of finite numbers in the shape of the action space."""
    array = np.asarray(action)
    if array.shape != space.shape:
        raise InputError(f"The action has shape {array.shape}, and {space} takes {space.shape}.")
    is_whole = array.dtype.kind in "biu"
    if not (is_whole or (array.dtype.kind == "f" and all(map(math.isfinite, array.ravel().tolist())))):
        raise InputError(f"The action holds NaN, infinity or something that is no number: {action!r}.")
    return array


def checked_couplers(problem: Problem, opened: Any) -> Bools:
    """A choice of switches as a new array with one truth value for each."""
    array = np.array(opened, dtype=bool)
    if array.shape != (problem.n_switches,):
        lines = f" and then the {len(problem.switchable_lines)} switchable lines" if problem.switchable_lines else ""
        raise InputError(
            f"Say for each of the {problem.n_couplers} couplers{lines} whether it is open, not {opened!r}."
        )
    return array


def within_cap(problem: Problem, wishes: NDArray[Any]) -> tuple[Bools, int]:
    """Open the switches whose wish is above zero. Over the cap, the strongest win, then the first.

    Returns:
        Which switches open, and how many were refused.
    """
    opened = wishes > 0
    refused = max(int(np.count_nonzero(opened)) - problem.open_limit, 0)
    if refused:
        strongest_first = np.argsort(-wishes.astype(float), kind="stable")
        opened[strongest_first[problem.open_limit :]] = False
    return opened, refused
