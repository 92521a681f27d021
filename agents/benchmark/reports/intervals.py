"""A 95 % interval for a share of the possible saving, where a few episodes hold most of that saving.

A plain bootstrap only redraws the mistakes that it has seen, so it is too narrow whenever the dear ones are rare.
This is a Bayesian bootstrap over operating points with one more, unseen point: for the lower end, one on which the
policy does badly, and for the upper end, one on which it does well. With equal savings that are either made or
missed, that is the Clopper-Pearson interval. `benchmarks/interval_coverage.py` measures its coverage.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from softsplit.cases.grid import Floats, Ints

#: Fewer operating points with something to save tell too little about how large a saving can be.
LEAST_POINTS = 20
#: A policy that checks nothing is taken to be capable of this much harm, in units of a typical saving. With 1, the
#: simulation finds 87 % coverage for one that slips in 1 % of 300 episodes.
_LEAST_HARM = 2.0
_TAILS = (0.025, 0.975)
#: The ends then move by about 2 % of the width from one seed to the next.
_DRAWS = 2000


def share_interval(
    gained: Floats,
    possible: Floats,
    point: Ints,
    seed: int,
    *,
    paired: bool = False,
    may_harm: bool = False,
    other_may_harm: bool = False,
) -> list[float]:
    """The interval of Σ gained / Σ possible.

    Args:
        gained: For each episode, the $ that a policy saves over doing nothing, or over another policy.
        possible: For each episode, the $ that can be saved. Some must be above zero.
        point: The operating point of each episode. Episodes of one point are not independent.
        seed: For the random weights.
        paired: Whether `gained` is over another policy, so that a whole saving can be lost as well as won.
        may_harm: Whether the policy could be dearer than doing nothing, as one that checks nothing by LP can.
        other_may_harm: The same for the other policy of a pair.

    Returns:
        The lower and the upper end.
    """
    group = np.unique(point, return_inverse=True)[1]
    gained = np.bincount(group, gained).astype(float)
    possible = np.bincount(group, possible).astype(float)

    weights = _weights(seed, 1 + len(gained))
    unseen_weight = weights[0]
    gained_sum = gained @ weights[1:]
    possible_sum = possible @ weights[1:]
    # The unseen point is as large as the one in which a dollar of saving typically lies.
    size = float(possible @ possible / possible.sum())

    def shares(unseen_gain: float, unseen_possible: float) -> Floats:
        return (gained_sum + unseen_weight * unseen_gain) / (possible_sum + unseen_weight * unseen_possible)

    def worst_harm(harm: Floats, is_possible: bool) -> float:
        """Harm is often rare and large. So where it is possible, the worst seen is no limit if it is small."""
        return max(float(harm.max()), _LEAST_HARM * size if is_possible else 0.0)

    # The unseen point may have a saving, which is made or missed. Or it has none, and can only be harmed.
    if paired:
        loss = worst_harm(-gained - possible, may_harm)
        win = worst_harm(gained - possible, other_may_harm)
        lowest = np.minimum(shares(min(-size - loss, gained.min()), size), shares(-loss, 0))
        highest = np.maximum(shares(max(size + win, gained.max()), size), shares(win, 0))
    else:
        loss = worst_harm(-gained, may_harm)
        lowest = np.minimum(shares(-loss, size), shares(-loss, 0))
        highest = np.maximum(shares(size, size), shares(0, 0))
    return [float(np.quantile(lowest, _TAILS[0])), float(np.quantile(highest, _TAILS[1]))]


def margin_of_seeds(shares: Floats) -> float:
    """How far the mean share of some runs may lie from that of all seeds: Student's t on their spread."""
    return float(stdtrit(len(shares) - 1, _TAILS[1]) * shares.std(ddof=1) / np.sqrt(len(shares)))


def margin_of_layouts(gained: Floats, possible: Floats, layout: Ints) -> float:
    """How far Σ gained / Σ possible may lie from that of all layouts, beyond what the draw of the episodes explains.

    The spread between the layouts' sums holds the episodes' own noise too, which `share_interval` has counted. So
    that noise is taken off, as in an analysis of variance.
    """
    _, group, episodes = np.unique(layout, return_inverse=True, return_counts=True)
    if (layouts := len(episodes)) < 2:
        return 0.0
    residual = (gained - possible * gained.sum() / possible.sum()) / possible.sum()
    of_layout = np.bincount(group, residual)
    between = of_layout @ of_layout * layouts / (layouts - 1)
    squares = np.bincount(group, (residual - (of_layout / episodes)[group]) ** 2)
    within = squares @ (episodes / np.maximum(episodes - 1, 1))
    return float(stdtrit(layouts - 1, _TAILS[1]) * math.sqrt(max(float(between - within), 0.0)))


def widened(ends: list[float], share: float, margins: Sequence[float]) -> list[float]:
    """The interval of a share, with the margins of further sources of chance that are independent of the episodes."""
    if not any(margins):
        return ends
    low, high = ends
    return [share - math.hypot(share - low, *margins), share + math.hypot(high - share, *margins)]


@lru_cache(maxsize=1)  # all intervals of a report use the same
def _weights(seed: int, points: int) -> Floats:
    """A random weight for each point in each draw. Divided by their sum, they are uniform over all weightings."""
    return np.random.default_rng(seed).standard_exponential((points, _DRAWS))
