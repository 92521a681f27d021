"""Linear models as arrays, handed to HiGHS in one piece or in growing steps."""

import os
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from softsplit.cases.columns import Floats, Ints

INF = np.inf
Status = highspy.HighsModelStatus
#: What HiGHS says of a model without a solution. None of ours is unbounded.
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
#: Two of HiGHS's rules for choosing a dual pivot. Dantzig's is the plainest; Devex needs fewer pivots.
DANTZIG = 0
DEVEX = 1
#: For LPs that are solved again and again. The models are well scaled as built, and so degenerate that
#: perturbing their costs multiplies the pivots.
WARM_LP = {
    "presolve": "off",
    "parallel": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": DEVEX,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}

_REFUSED = highspy.HighsStatus.kError
# The rows of `LinearModel._columns`.
_LOWER, _UPPER, _COST, _INTEGER = range(4)
_FIRST_CAPACITY = 1024
# Where a column or row stands in a basis.
_AT_LOWER, _BASIC, _AT_UPPER, _AT_ZERO = range(4)
_STATUS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper", "kZero")], object
)

# A forked child inherits HiGHS's scheduler but not its worker threads, so its first MILP would wait for ever.
# HiGHS makes a new scheduler at the next solve, in the parent and in the child. Windows has no fork.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class SolverError(RuntimeError):
    """A solver failed on every way that was tried. No number came of it."""


def new_highs(**options: Any) -> highspy.Highs:
    """A silent solver. `threads` stays at its default: HiGHS refuses a change within a process."""
    highs = highspy.Highs()
    set_options(highs, output_flag=False, **options)
    return highs


def warm_highs(n_rows: int) -> highspy.Highs:
    """A solver for an LP of so many rows that is solved again and again."""
    # A solve that takes many times more pivots than there are rows has stalled, and is better started afresh.
    return new_highs(simplex_iteration_limit=20 * n_rows + 1000, **WARM_LP)


def set_options(highs: highspy.Highs, **options: Any) -> None:
    """Set options by HiGHS's own names."""
    for name, value in options.items():
        checked(highs.setOptionValue(name, value))


def checked(status: highspy.HighsStatus) -> None:
    """Raise if HiGHS refused a call."""
    if status == _REFUSED:
        raise SolverError("HiGHS refused the model. Check the case for extreme ratings, costs or reactances.")


class LinearModel:
    """Columns, rows and coefficients, added in vectors. Each `add_*` returns the new positions."""

    def __init__(self) -> None:
        self._columns = np.zeros((4, _FIRST_CAPACITY))
        self.n_columns = 0
        self.n_rows = 0
        self._sent_columns = 0
        self._sent_rows = 0
        self._row_bounds: list[Floats] = []
        self._terms: list[Floats] = []  # rows of: row, coefficient, column
        self._solved_for: list[tuple[ArrayLike, ArrayLike]] = []
        self._starting_high: list[Ints] = []

    @property
    def lower(self) -> Floats:
        """Each column's lower bound. It can be written to until the column is sent."""
        return self._columns[_LOWER, : self.n_columns]

    @property
    def upper(self) -> Floats:
        """Each column's upper bound, likewise."""
        return self._columns[_UPPER, : self.n_columns]

    @property
    def cost(self) -> Floats:
        """Each column's coefficient in the objective, likewise."""
        return self._columns[_COST, : self.n_columns]

    @property
    def integers(self) -> Ints:
        """The columns that take whole numbers only."""
        return np.flatnonzero(self._columns[_INTEGER, : self.n_columns])

    def add_columns(
        self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, integer: bool = False
    ) -> Ints:
        """Add columns. Bounds and costs are one number for all, or one for each."""
        start = self.n_columns
        end = start + count
        if end > self._columns.shape[1]:
            self._columns = np.pad(self._columns, ((0, 0), (0, end)))
        for field, values in zip(self._columns, (lower, upper, cost, integer), strict=True):
            field[start:end] = values
        self.n_columns = end
        return np.arange(start, end)

    def add_column(self, lower: float, upper: float, cost: float = 0.0, integer: bool = False) -> int:
        """Add one column."""
        return int(self.add_columns(1, lower, upper, cost, integer)[0])

    def add_rows(self, count: int, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]) -> Ints:
        """Add rows, each with one entry from every (coefficients, columns) pair in `terms`."""
        bounds = np.empty((2, count))
        bounds[0] = lower
        bounds[1] = upper
        self._row_bounds.append(bounds)
        rows = np.arange(self.n_rows, self.n_rows + count)
        self.n_rows += count
        for coefficients, columns in terms:
            self.add_terms(rows, coefficients, columns)
        return rows

    def add_terms(self, rows: ArrayLike, coefficients: ArrayLike, columns: ArrayLike) -> None:
        """Add coefficients to rows that have not been sent yet. The arguments broadcast."""
        terms = np.empty((3, np.broadcast(rows, coefficients, columns).size))
        terms[0] = rows
        terms[1] = coefficients
        terms[2] = columns
        self._terms.append(terms)

    def solves_for(self, rows: ArrayLike, columns: ArrayLike) -> None:
        """Say that these new rows determine as many new columns, as Kirchhoff's laws determine the flows."""
        self._solved_for.append((rows, columns))

    def starts_high(self, columns: Ints) -> None:
        """Say that these new columns usually end at their upper bounds."""
        self._starting_high.append(columns)

    def send(self, highs: highspy.Highs, *, head_start: bool = False) -> highspy.Highs:
        """Give the solver whatever is new since the last call. It keeps its basis.

        With `head_start`, the basis also takes in what `solves_for` and `starts_high` were told. That saves the
        pivot which the simplex method would spend on each of those columns.
        """
        self._send_columns(highs)
        if self.n_rows > self._sent_rows:
            self._send_rows(highs)
            if head_start:
                self._extend_basis(highs)
        self._solved_for = []
        self._starting_high = []
        self._sent_columns = self.n_columns
        self._sent_rows = self.n_rows
        self._row_bounds = []
        self._terms = []
        return highs

    @property
    def n_taken_rows(self) -> int:
        """How many rows have been sent or taken."""
        return self._sent_rows

    def take_rows(self) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Instead of `send`: the new terms' rows, columns and coefficients, and the new rows' two bounds."""
        rows, coefficients, columns = np.concatenate(self._terms, axis=1)
        low, high = np.concatenate(self._row_bounds, axis=1)
        self._sent_rows = self.n_rows
        self._row_bounds = []
        self._terms = []
        return rows.astype(np.int64), columns.astype(np.int64), coefficients, low, high

    def _extend_basis(self, highs: highspy.Highs) -> None:
        columns = np.where(np.isfinite(self.lower), _AT_LOWER, np.where(np.isfinite(self.upper), _AT_UPPER, _AT_ZERO))
        rows = np.full(self.n_rows, _BASIC)
        for high in self._starting_high:
            columns[high] = _AT_UPPER
        for tight, basic in self._solved_for:
            rows[np.asarray(tight)] = _AT_LOWER
            columns[np.asarray(basic)] = _BASIC
        basis = highs.getBasis()
        if not basis.valid and self._sent_rows:
            return  # the solver has lost the basis that this one would extend
        column_status = basis.col_status[: self._sent_columns] + _STATUS[columns[self._sent_columns :]].tolist()
        row_status = basis.row_status[: self._sent_rows] + _STATUS[rows[self._sent_rows :]].tolist()
        extended = highspy.HighsBasis()
        extended.col_status = column_status
        extended.row_status = row_status
        extended.alien = False  # it is complete, so HiGHS need not factorise it twice
        checked(highs.setBasis(extended))

    def _send_columns(self, highs: highspy.Highs) -> None:
        lower, upper, cost, integer = self._columns[:, self._sent_columns : self.n_columns]
        no_entries = np.zeros(0, np.int32)
        checked(highs.addCols(len(cost), cost, lower, upper, 0, no_entries, no_entries, np.zeros(0)))
        if integer.any():
            whole = (self._sent_columns + np.flatnonzero(integer)).astype(np.int32)
            checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8)))

    def _send_rows(self, highs: highspy.Highs) -> None:
        rows, coefficients, columns = np.concatenate(self._terms, axis=1)
        places = (rows.astype(np.int32) - self._sent_rows, columns.astype(np.int32))
        matrix = csr_array((coefficients, places), shape=(self.n_rows - self._sent_rows, self.n_columns))
        matrix.eliminate_zeros()
        low, high = np.concatenate(self._row_bounds, axis=1)
        checked(highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data))
