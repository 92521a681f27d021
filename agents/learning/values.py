"""What open couplers cost in the rest of a storm, fitted by value iteration to steps that were priced by LP.

With k steps to go, the value of a topology T is

    V(T, k) = mean over outages of  min over T' within one flip of  [ cost of the step under T' + V(T', k - 1) ],

less the same for closed couplers. It is fitted as a price for each open coupler, plus a term for each coupler, pair
and triple that training has met. A topology that it has not met is thus valued by its parts.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from softsplit.agents.lookahead import LookAhead
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays, checked_array
from softsplit.envs.episodes.hindsight import OpenSet, as_set

#: A term covers at most so many couplers. Under the default cap, each topology can then have a value of its own.
_LARGEST_GROUP = 3
#: Each term is drawn towards 0 as by so many steps that showed no effect. Chosen on training outages.
_PRIOR_STEPS = 20.0
#: Pads a group of fewer couplers in a checkpoint.
_NO_COUPLER = -1


class FittedValues(LookAhead):
    """Looks one step ahead by LP, and beyond it by the fitted values.

    Args:
        groups: The couplers of each term.
        terms: In $, of the shape (1 + groups, horizon): the price of any open coupler, and then each group's term,
            by the number of steps to go.
    """

    def __init__(self, groups: Sequence[OpenSet], terms: Floats) -> None:
        self._row_of = {group: row for row, group in enumerate(groups, 1)}
        self._terms = terms

    @classmethod
    def untrained(cls, horizon: int) -> "FittedValues":
        """All values are 0, which is greedy."""
        return cls([], np.zeros((1, horizon)))

    def later_cost(self, topology: OpenSet, steps: int) -> float:
        """The sum of the topology's terms."""
        terms = self._terms[:, steps]
        rows = (self._row_of[group] for group in _groups_in(topology) if group in self._row_of)
        return float(len(topology) * terms[0] + sum(terms[row] for row in rows))

    def to_arrays(self) -> Arrays:
        """For a checkpoint."""
        groups = np.full((len(self._row_of), _LARGEST_GROUP), _NO_COUPLER)
        for padded, group in zip(groups, self._row_of, strict=True):
            padded[: len(group)] = sorted(group)
        return {"groups": groups, "terms": self._terms}

    @classmethod
    def from_arrays(cls, arrays: Arrays, n_switches: int, horizon: int) -> "FittedValues":
        """The inverse of `to_arrays`. Call it inside `reading`."""
        count = len(arrays["groups"])
        groups = checked_array(arrays, "groups", (count, _LARGEST_GROUP), np.int64, _NO_COUPLER, n_switches - 1)
        terms = checked_array(arrays, "terms", (1 + count, horizon), np.float64)
        return cls([frozenset(padded) - {_NO_COUPLER} for padded in groups.tolist()], terms)


def fit_values(priced: Arrays, horizon: int) -> FittedValues:
    """Fit the values for 1 step to go, then from those for 2, and so on.

    Args:
        priced: For each outage, several topologies to start from. `opened` has the shape (outages, starts,
            couplers). `cost` in $ and `allowed` have the shape (outages, starts, actions).
        horizon: The steps of a storm.
    """
    n_outages, n_starts, n_switches = priced["opened"].shape
    distinct, start_of = np.unique(priced["opened"].reshape(-1, n_switches), axis=0, return_inverse=True)
    start_of = start_of.reshape(n_outages, n_starts)
    starts = [as_set(opened) for opened in distinct]
    groups = list(dict.fromkeys(group for start in starts for group in _groups_in(start)))
    flips = [frozenset(), *(frozenset([coupler]) for coupler in range(n_switches))]  # by action
    terms_of_start = _term_counts(starts, groups)
    terms_after_action = _term_counts((start ^ flip for start in starts for flip in flips), groups)

    # Ridge regression on how the starts of one outage differ from their mean. That takes out what the outage costs
    # anyway, which is most of the noise. Its matrix is the same for any number of steps to go.
    of_each = terms_of_start[start_of.ravel()]  # (outages × starts, terms)
    of_outage = sparse.kron(sparse.identity(n_outages), np.ones((1, n_starts)), format="csr") @ of_each
    spread = of_each.T @ of_each - of_outage.T @ of_outage / n_starts
    regression = splu((spread + _PRIOR_STEPS * sparse.identity(1 + len(groups))).tocsc())
    cost = np.where(priced["allowed"], priced["cost"], np.inf)
    terms = np.zeros((1 + len(groups), horizon))
    for steps in range(1, horizon):
        later = (terms_after_action @ terms[:, steps - 1]).reshape(len(starts), len(flips))
        best = (cost + later[start_of]).min(axis=2)  # (outages, starts)
        terms[:, steps] = regression.solve(of_each.T @ (best - best.mean(axis=1, keepdims=True)).ravel())
    return FittedValues(groups, terms)


def _groups_in(topology: OpenSet) -> Iterator[OpenSet]:
    for size in range(1, _LARGEST_GROUP + 1):
        yield from map(frozenset, itertools.combinations(sorted(topology), size))


def _term_counts(topologies: Iterable[OpenSet], groups: Sequence[OpenSet]) -> sparse.csr_matrix:
    """Topologies × terms: how often each term counts in each value."""
    column_of = {group: column for column, group in enumerate(groups, 1)}
    columns: list[int] = []
    ends = [0]
    for topology in topologies:
        columns += [0] * len(topology) + [column_of[group] for group in _groups_in(topology) if group in column_of]
        ends.append(len(columns))
    counts = sparse.csr_matrix((np.ones(len(columns)), columns, ends), shape=(len(ends) - 1, 1 + len(groups)))
    counts.sum_duplicates()
    return counts
