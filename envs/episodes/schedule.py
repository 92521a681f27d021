"""Which episode comes next: a random one, the next in a fixed order, or the one that `reset`'s options name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from softsplit.cases import InputError
from softsplit.common.errors import check_count
from softsplit.oracle.model.problem import Problem

#: From one lap over the points to the next, each moves on by this share of the contingencies. It is the golden
#: section, which spreads the contingencies that a point has met as evenly as can be.
_STRIDE_SHARE = 0.382


class Schedule:
    """The episodes of a split, each a pair of positions: an operating point and a contingency.

    Args:
        problem: Gives the contingencies.
        n_points: How many operating points the split has.
        split: Its name, for messages.
        shard: `(i, n)` walks every n-th episode of the fixed order, from the i-th.
    """

    def __init__(self, problem: Problem, n_points: int, split: str, shard: tuple[int, int] = (0, 1)) -> None:
        self._problem = problem
        self._n_points = n_points
        self._n_outages = len(problem.contingencies)
        self._split = split
        self.n_episodes = n_points * self._n_outages
        # A stride that shares no factor with the count reaches every contingency before it repeats one.
        self._stride = max(round(_STRIDE_SHARE * self._n_outages), 1)
        while math.gcd(self._stride, self._n_outages) != 1:
            self._stride += 1
        self._first, self._step = _checked_shard(shard)
        self.start_over()

    def start_over(self) -> None:
        """Go back to the start of the fixed order."""
        self._next = self._first % self.n_episodes

    def at(self, index: int) -> tuple[int, int]:
        """The episode with this index in the fixed order, which visits every point before it repeats one."""
        lap, point = divmod(index, self._n_points)
        return point, (point + lap * self._stride) % self._n_outages

    def walk(self) -> tuple[int, int]:
        """The next episode in the fixed order."""
        index = self._next
        self._next = (index + self._step) % self.n_episodes
        return self.at(index)

    def upcoming(self, random: np.random.Generator | None) -> tuple[int, int]:
        """What `draw` would give next, or without a generator what `walk` would. Neither moves on."""
        if random is None:
            return self.at(self._next)
        state = random.bit_generator.state
        episode = self.draw(random)
        random.bit_generator.state = state
        return episode

    def draw(self, random: np.random.Generator) -> tuple[int, int]:
        """Any episode, each as likely as the others."""
        return divmod(int(random.random() * self.n_episodes), self._n_outages)

    def named(self, options: Mapping[str, Any]) -> tuple[int | None, int | None]:
        """The point and the contingency that `reset`'s options fix, with None for what they leave open."""
        for key, size in (("index", self.n_episodes), ("point", self._n_points)):
            if key in options and check_count(key, options[key], 0) >= size:
                raise InputError(f"{key} is {options[key]}, and this {self._split} split has 0 to {size - 1}.")
        if "index" in options:
            if len(options) > 1:
                raise InputError("The option index fixes both the point and the contingency. Give it alone.")
            return self.at(int(options["index"]))
        point = int(options["point"]) if "point" in options else None
        contingency = self._problem.contingency_index(options["contingency"]) if "contingency" in options else None
        return point, contingency


def _checked_shard(shard: object) -> tuple[int, int]:
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard is a pair (i, n), for the i-th of n environments, not {shard!r}.")
    first = check_count("The first number of shard", shard[0], 0)
    return first, check_count("The second number of shard", shard[1], first + 1)
