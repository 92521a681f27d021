"""Solving a nonlinear model to a local optimum with POUNCE, a port of the interior-point solver Ipopt."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.opf.model import NonlinearModel
from softsplit.oracle.ac.opf.terms import NO_ROW, Terms

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "max_iter": 200,
    "mu_strategy": "adaptive",
    # The workers fill the cores already. On power grids this ordering, without refinement, saves a third of the time.
    "feral_num_threads": 1,
    "feral_ordering": "amd",
    "feral_refine": "no",
    # The study's rules are checked to a far finer tolerance than the solver's own.
    "bound_relax_factor": 0.0,
}
#: From solved states, a barrier that only falls takes half the iterations. A tenth of the precision will do there, as
#: every state is repaired afterwards, and a failure is not worth a second try.
_WARM_OPTIONS = {"mu_strategy": "monotone", "mu_strategy_fallback": "no", "tol": 1e-5, "max_iter": 120}
#: States that set no cost leave the optimum flat, and the solver would creep on. So it ends once the cost stands.
_WARM_OPTIONS |= {
    "acceptable_iter": 3,
    "acceptable_obj_change_tol": 3e-5,
    "acceptable_progress_kappa": 0.0,
    "acceptable_tol": 1e-2,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-4,
}
#: A bound of a row below so many units is the rounding of a zero. The solver would hold the row to a share of it.
_ROUNDING_UNITS = 1e-9
#: A point is of use, optimal or not, if it keeps the linear rows to so many units, as they are the study's rules.
_FEASIBLE_UNITS = 1e-7
#: It has to keep the others only to so many, as a power flow comes after it.
_NEARLY_FEASIBLE_UNITS = 1e-3
#: Columns whose range is narrower than so many units are fixed.
_NO_RANGE_UNITS = 1e-9
#: A curvature on every column, for those that nothing determines, such as the level of the DC voltages.
_LEAST_CURVATURE = 1e-9


def solve_nonlinear(model: NonlinearModel, stop: Callable[[], bool], warm: bool) -> Floats | None:
    """The columns where the solver ends, or None if those break a row.

    That is a local optimum unless it gives up or is stopped. No result is called optimal on its word, so the rows are
    checked in place of its status.

    Args:
        model: The problem.
        stop: Asked after each iteration.
        warm: Whether the columns start from a solved state, and not from a guess.
    """
    scaled = _ScaledProblem(model, stop)
    if scaled.is_infeasible or stop():
        return None
    problem = _quiet_pounce().Problem(
        n=len(scaled.start),
        m=len(scaled.row_lower),
        problem_obj=scaled,
        lb=scaled.lower,
        ub=scaled.upper,
        cl=scaled.row_lower,
        cu=scaled.row_upper,
    )
    for name, value in (_OPTIONS | (_WARM_OPTIONS if warm else {})).items():
        problem.add_option(name, value)
    point, _ = problem.solve(x0=scaled.start)
    if not scaled.is_usable(point):
        return None
    return scaled.in_own_units(point)


def _quiet_pounce() -> Any:
    """POUNCE logs to stderr whatever its print level, unless `RUST_LOG` says otherwise while it loads."""
    is_ours = "RUST_LOG" not in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        import pounce
    finally:
        if is_ours:
            del os.environ["RUST_LOG"]
    return pounce


class _Entries:
    """Adds up contributions to a sparse matrix whose places never change. One at a negative index is left out."""

    def __init__(self, rows: Ints, columns: Ints, n_columns: int) -> None:
        self._counts = np.flatnonzero((rows >= 0) & (columns >= 0))
        places, self._place = np.unique(rows[self._counts] * n_columns + columns[self._counts], return_inverse=True)
        self.rows, self.columns = np.divmod(places, n_columns)

    def summed(self, contributions: list[Floats]) -> Floats:
        return np.bincount(self._place, _flat(contributions)[self._counts], len(self.rows)).astype(float, copy=False)


def _flat(arrays: list[Any]) -> Any:
    return np.concatenate([array.ravel() for array in arrays])


class _ScaledProblem:
    """A model in its units, without fixed columns and idle rows. The solver calls its methods by Ipopt's names."""

    def __init__(self, model: NonlinearModel, stop: Callable[[], bool]) -> None:
        self._stop = stop
        self._terms = model.nonlinear_terms()
        self._matrix, row_lower, row_upper = model.linear_rows()
        self._term_rows = _flat([terms.rows for terms in self._terms])
        is_nonlinear = np.isin(np.arange(model.n_rows), self._term_rows)
        unit = model.unit
        lower, upper, is_needed = _tightened(model, self._matrix, row_lower, row_upper, is_nonlinear)
        self.is_infeasible = bool((lower - upper > _FEASIBLE_UNITS * unit).any())

        self._free = free = np.flatnonzero(upper - lower > _NO_RANGE_UNITS * unit)
        self._all_values = np.clip(model.start, lower, np.maximum(lower, upper))
        self._unit = unit[free]
        self.start = self._all_values[free] / self._unit
        self.lower = lower[free] / self._unit
        self.upper = upper[free] / self._unit

        self._rows = rows = np.flatnonzero(is_needed)
        largest_term = (abs(self._matrix[:, free]) * self._unit).max(axis=1).toarray().ravel()
        self._row_unit = np.where(is_nonlinear, model.unit_mw, largest_term)[rows]
        self._allowed_units = np.where(is_nonlinear, _NEARLY_FEASIBLE_UNITS, _FEASIBLE_UNITS)[rows]
        self.row_lower = row_lower[rows] / self._row_unit
        self.row_upper = row_upper[rows] / self._row_unit
        for bounds in (self.row_lower, self.row_upper):
            bounds[np.abs(bounds) < _ROUNDING_UNITS] = 0.0

        self._cost = model.cost[free] * self._unit / model.unit_dollars
        self._square_cost = model.square_cost[free] * self._unit**2 / model.unit_dollars
        self._place_derivatives(_positions(rows, model.n_rows), _positions(free, model.n_columns))

    def _place_derivatives(self, row_position: Ints, column_position: Ints) -> None:
        n_free = len(self._free)
        linear = self._matrix.tocoo()
        self._linear_slopes = linear.data
        pairs = [np.broadcast_arrays(terms.rows[:, None], terms.columns) for terms in self._terms]
        rows = _flat([linear.row, *(rows for rows, _ in pairs)])
        columns = _flat([linear.col, *(columns for _, columns in pairs)])
        self._jacobian = _Entries(row_position[rows], column_position[columns], n_free)
        self._jacobian_scale = self._unit[self._jacobian.columns] / self._row_unit[self._jacobian.rows]

        pairs = [np.broadcast_arrays(terms.columns[:, None], terms.columns) for terms in self._terms]
        first = column_position[_flat([self._free, *(first for first, _ in pairs)])]
        second = column_position[_flat([self._free, *(second for _, second in pairs)])]
        self._hessian = _Entries(np.where(first >= second, first, -1), second, n_free)  # the lower triangle
        self._hessian_scale = self._unit[self._hessian.rows] * self._unit[self._hessian.columns]

    def in_own_units(self, point: Floats) -> Floats:
        """Every column of the model."""
        values = self._all_values.copy()
        values[self._free] = point * self._unit
        return values

    def _row_weights(self, multipliers: Floats) -> Floats:
        """For every row of the model, and then a 0 for `NO_ROW`."""
        weights = np.zeros(self._matrix.shape[0] + 1)
        weights[self._rows] = multipliers / self._row_unit
        return weights

    def is_usable(self, point: Floats) -> bool:
        """Whether a point keeps every row well enough."""
        sums = self.constraints(point)
        return bool((np.maximum(sums - self.row_upper, self.row_lower - sums) <= self._allowed_units).all())

    def _inputs(self, point: Floats) -> list[tuple[Terms, Floats]]:
        values = self.in_own_units(point)
        return [(terms, values[terms.columns]) for terms in self._terms]

    def objective(self, point: Floats) -> float:
        return float((self._cost + self._square_cost * point) @ point)

    def gradient(self, point: Floats) -> Floats:
        return self._cost + 2 * self._square_cost * point

    def constraints(self, point: Floats) -> Floats:
        outputs = _flat([terms.values(x) for terms, x in self._inputs(point)])
        nonlinear = np.bincount(self._term_rows - NO_ROW, outputs, self._matrix.shape[0] + 1)[1:]
        return (self._matrix @ self.in_own_units(point) + nonlinear)[self._rows] / self._row_unit

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, point: Floats) -> Floats:
        slopes = [terms.slopes(x) for terms, x in self._inputs(point)]
        return self._jacobian_scale * self._jacobian.summed([self._linear_slopes, *slopes])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, point: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        weights = self._row_weights(multipliers)
        of_objective = (2 * objective_weight * self._square_cost + _LEAST_CURVATURE) / self._unit**2
        of_rows = [terms.curvature(x, weights[terms.rows]) for terms, x in self._inputs(point)]
        return self._hessian_scale * self._hessian.summed([of_objective, *of_rows])

    def intermediate(self, *_: Any, **__: Any) -> bool:
        """Whether to go on."""
        return not self._stop()


def _positions(kept: Ints, count: int) -> Ints:
    """Each index's position among those that are kept, or −1. One more entry serves `NO_ROW`."""
    positions = np.full(count + 1, -1)
    positions[kept] = np.arange(len(kept))
    return positions


def _tightened(
    model: NonlinearModel, matrix: csr_array, row_lower: Floats, row_upper: Floats, is_nonlinear: Bools
) -> tuple[Floats, Floats, Bools]:
    """The columns' bounds once each linear row with one free column has become a bound, and the rows that are left.

    An interior-point method needs room inside every bound, and rows that do not repeat each other.
    """
    lower = model.lower.copy()
    upper = model.upper.copy()
    least_range = _NO_RANGE_UNITS * model.unit
    is_needed = np.isfinite(row_lower) | np.isfinite(row_upper)
    while True:
        is_free = upper - lower > least_range
        free_terms = (matrix * is_free).tocsr()
        free_terms.eliminate_zeros()
        n_free = np.diff(free_terms.indptr)
        is_needed &= is_nonlinear | (n_free > 0)
        rows = np.flatnonzero(is_needed & ~is_nonlinear & (n_free == 1))
        if not len(rows):
            return lower, upper, is_needed
        columns = free_terms.indices[free_terms.indptr[rows]]
        coefficients = free_terms.data[free_terms.indptr[rows]]
        fixed_sum = (matrix @ np.where(is_free, 0.0, lower))[rows]
        ends = (np.array([row_lower[rows], row_upper[rows]]) - fixed_sum) / coefficients
        np.maximum.at(lower, columns, ends.min(axis=0))
        np.minimum.at(upper, columns, ends.max(axis=0))
        is_needed[rows] = False
