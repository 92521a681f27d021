"""Linear models as arrays, handed to HiGHS in one piece or in growing steps."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from softsplit.cases.grid import Floats, Ints

INF = np.inf
Status = highspy.HighsModelStatus
_REFUSED = highspy.HighsStatus.kError
#: For LPs that are solved again and again. The models are well scaled as built, and so degenerate that
#: perturbing their costs multiplies the pivots.
WARM_LP = {
    "presolve": "off",
    "parallel": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}


class SolverError(RuntimeError):
    """A solver failed on every way that was tried. No number came of it."""


def new_highs(**options: Any) -> highspy.Highs:
    """A silent solver. `threads` stays at its default: HiGHS refuses a change within a process."""
    highs = highspy.Highs()
    set_options(highs, output_flag=False, **options)
    return highs


def set_options(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        checked(highs.setOptionValue(name, value))


def checked(status: highspy.HighsStatus) -> None:
    """Raise if HiGHS refused a call."""
    if status == _REFUSED:
        raise SolverError("HiGHS refused the model. Check the case for extreme ratings, costs or reactances.")


class LinearModel:
    """Columns, rows and coefficients, added in vectors. Each `add_*` returns the new positions."""

    def __init__(self) -> None:
        self._columns = np.zeros((4, 1024))  # lower, upper, cost, integer
        self.n_columns = 0
        self.n_rows = 0
        self._sent = (0, 0)
        self._rows: list[Floats] = []
        self._terms: list[Floats] = []

    @property
    def lower(self) -> Floats:
        return self._columns[0, : self.n_columns]

    @property
    def upper(self) -> Floats:
        return self._columns[1, : self.n_columns]

    @property
    def cost(self) -> Floats:
        return self._columns[2, : self.n_columns]

    @property
    def integers(self) -> Ints:
        return np.flatnonzero(self._columns[3, : self.n_columns])

    def add_columns(
        self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, integer: bool = False
    ) -> Ints:
        start, end = self.n_columns, self.n_columns + count
        if end > self._columns.shape[1]:
            self._columns = np.pad(self._columns, ((0, 0), (0, end)))
        for field, values in zip(self._columns, (lower, upper, cost, integer), strict=True):
            field[start:end] = values
        self.n_columns = end
        return np.arange(start, end)

    def add_rows(self, count: int, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]) -> Ints:
        """Add rows, each with one entry from every (coefficients, columns) pair in `terms`."""
        bounds = np.empty((2, count))
        bounds[0], bounds[1] = lower, upper
        self._rows.append(bounds)
        rows = np.arange(self.n_rows, self.n_rows + count)
        self.n_rows += count
        for coefficients, columns in terms:
            self.add_terms(rows, coefficients, columns)
        return rows

    def add_terms(self, rows: ArrayLike, coefficients: ArrayLike, columns: ArrayLike) -> None:
        """Add coefficients to rows that have not been sent yet. The arguments broadcast."""
        terms = np.empty((3, np.broadcast(rows, coefficients, columns).size))
        terms[0], terms[1], terms[2] = rows, coefficients, columns
        self._terms.append(terms)

    def send(self, highs: highspy.Highs) -> highspy.Highs:
        """Give the solver whatever is new since the last call. It keeps its basis."""
        first_column, first_row = self._sent
        lower, upper, cost, integer = self._columns[:, first_column : self.n_columns]
        none = np.zeros(0, np.int32)
        checked(highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0)))
        if integer.any():
            whole = (first_column + np.flatnonzero(integer)).astype(np.int32)
            checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8)))
        if self.n_rows > first_row:
            rows, values, columns = np.concatenate(self._terms, axis=1)
            places = (rows.astype(np.int32) - first_row, columns.astype(np.int32))
            matrix = csr_array((values, places), shape=(self.n_rows - first_row, self.n_columns))
            matrix.eliminate_zeros()
            low, high = np.concatenate(self._rows, axis=1)
            checked(highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data))
        self._sent = (self.n_columns, self.n_rows)
        self._rows, self._terms = [], []
        return highs
