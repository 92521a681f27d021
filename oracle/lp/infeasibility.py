"""Proofs that an LP has no solution, kept so that the next set of bounds may need no solve.

When HiGHS finds an LP infeasible, it gives a weighted sum of the rows that the columns cannot reach within their
bounds (Farkas's lemma). Such a sum says, for instance, that the lines out of a pocket cannot carry what its converters
inject. It holds for the same rows under any bounds, so testing it again is one dot product.
"""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from softsplit.cases.columns import Floats

#: On `case67`, so many proofs settle about 97 % of the infeasible LPs.
_MOST_PROOFS = 64
#: 16 MB. On a large grid that allows fewer proofs.
_MOST_NUMBERS = 2_000_000
#: Stands in for an infinite bound, as zero times infinity is no number.
_HUGE = 1e12
#: Weights that are this small beside the largest are what rounding left of a zero.
_NOISE = 1e-11
#: A proof counts only if it still holds with every bound relaxed by this, 1,000 times the solver's tolerance.
#: So it never refuses bounds that HiGHS would accept.
_MARGIN = 1e-4


class InfeasibilityProofs:
    """The proofs found so far for one LP, of which only the columns' bounds ever change."""

    def __init__(self, n_columns: int) -> None:
        capacity = min(_MOST_PROOFS, _MOST_NUMBERS // (2 * n_columns))
        # Each proof: weights on the lower and then the upper bounds, whose sum must reach `_needed`.
        self._weights = np.zeros((capacity, 2 * n_columns))
        self._needed = np.zeros(capacity)
        self._count = 0
        self._rows: tuple[csr_array | csc_array, Floats] | None = None

    def refute(self, bounds: Floats) -> bool:
        """Whether a known proof shows that the LP has no solution within these lower and upper bounds."""
        count = self._count
        return count > 0 and bool(np.count_nonzero(self._weights[:count] @ _finite(bounds) < self._needed[:count]))

    def learn(self, highs: highspy.Highs, bounds: Floats) -> None:
        """Keep the proof of the solver's last run, which found these bounds infeasible."""
        solver: Any = highs  # its type stubs lack the rays
        if self._count == len(self._needed) or not solver.getDualRayExist()[1]:
            return
        ray = np.asarray(solver.getDualRay()[2])
        if not ray.any():
            return
        if self._rows is None:
            self._rows = _rows_of(highs.getLp())
        matrix, (row_low, row_high) = self._rows
        ray = ray / np.abs(ray).max()
        column_weight = ray @ matrix
        column_weight[np.abs(column_weight) < _NOISE] = 0.0
        weights = np.concatenate([np.minimum(column_weight, 0.0), np.maximum(column_weight, 0.0)])
        needed = ray @ np.where(ray > 0, row_low, row_high)
        needed -= _MARGIN * (np.abs(column_weight).sum() + np.abs(ray).sum())
        if weights @ _finite(bounds) < needed:  # else it is too close to call, and of no use
            self._weights[self._count] = weights
            self._needed[self._count] = needed
            self._count += 1


def _finite(bounds: Floats) -> Floats:
    return np.minimum(np.maximum(bounds, -_HUGE), _HUGE).ravel()


def _rows_of(lp: highspy.HighsLp) -> tuple[csr_array | csc_array, Floats]:
    """An LP's matrix, and its rows' lower and upper bounds."""
    stored = lp.a_matrix_
    layout = csc_array if stored.format_ == highspy.MatrixFormat.kColwise else csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_))
    return matrix, np.clip([lp.row_lower_, lp.row_upper_], -_HUGE, _HUGE)
