"""Seeded layouts: a bus-bar section for every element, drawn without a solve."""

import hashlib
import itertools

import numpy as np

from softsplit.cases import InputError
from softsplit.cases.columns import Ints
from softsplit.common.errors import check_count
from softsplit.envs.episodes.points import SPLITS
from softsplit.oracle.model.problem import Problem

#: The value of `layout` that gives every episode a layout of its own.
RANDOM = "random"
#: Each split's episodes take their layout seeds from a block this long. The first block is left to users.
_SEEDS_PER_SPLIT = 2**48


def checked_layout(layout: object) -> int | str | None:
    """The `layout` argument as None, a seed or `random`. A seed may come as text, as from a command line."""
    if layout is None or (isinstance(layout, str) and layout == RANDOM):
        return layout
    if isinstance(layout, str) and layout.isdecimal():
        return int(layout)
    try:
        return check_count("layout", layout, 0)
    except InputError:
        raise InputError(f"layout is a seed of 0 or more, or {RANDOM!r}, not {layout!r}.") from None


def seeded_sections(problem: Problem, seed: int) -> Ints:
    """A random layout in which every substation with two or more branches has one on each section.

    A fair coin places each element, and a substation is drawn again until both its sections have a branch.
    The coins are SHA-256 bits of the seed, the bus number and the element's name. So a seed gives the same layout
    on every machine and with every NumPy, whatever the loading, the mode and the other substations.

    Args:
        problem: Names the switchable substations and their elements.
        seed: A whole number of 0 or more.

    Returns:
        For each of `problem.elements`, 0 for section 1 and 1 for section 2.

    Examples:
        >>> from softsplit.cases import load_case
        >>> problem = Problem.define(load_case("case39"))
        >>> section = seeded_sections(problem, seed=1)
        >>> len(section) == len(problem.elements), sorted(set(section.tolist()))
        (True, [0, 1])
    """
    section = np.zeros(len(problem.elements), np.int64)
    for bus, members in zip(problem.substation_ids, problem.members, strict=True):
        elements = [problem.elements[member] for member in members]
        branches = sum(element.is_end for element in elements)
        for attempt in itertools.count():
            sides = [_coin(f"{seed}/{bus}/{attempt}/{element.name}") for element in elements]
            on_second = sum(side for side, element in zip(sides, elements, strict=True) if element.is_end)
            if branches < 2 or 0 < on_second < branches:
                break
        section[members] = sides
    return section


def episode_layout_seed(split: str, episode: int) -> int:
    """The seed of an episode's own layout. No two episodes share one, whatever their splits."""
    return (1 + list(SPLITS).index(split)) * _SEEDS_PER_SPLIT + episode


def _coin(text: str) -> int:
    return hashlib.sha256(text.encode()).digest()[0] & 1
