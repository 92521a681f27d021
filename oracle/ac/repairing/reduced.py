"""A step's LP without the power flow's unknowns, which one sparse LU eliminates.

What is left has a column for each control and a dense row for each limit. It stays small, as limits become rows only
once a solution breaks them, and load becomes a column only once shedding it would pay.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.jacobian import factorise
from softsplit.oracle.lp.linear import INF, INFEASIBLE, WARM_LP, LinearModel, Status, checked, new_highs

#: A limit that a control moves by less, per unit, does not depend on it.
_LEAST_SENSITIVITY = 1e-7
#: So many waiting columns enter at a time, if each would save this share of its price.
_COLUMNS_AT_A_TIME = 20
_LEAST_SAVING = 1e-3
#: A solve that takes more pivots has stalled.
_MOST_PIVOTS = 20_000
_NO_ENTRIES = np.zeros(0, np.int32)


class ReducedLp:
    """Solves a model again and again as it gains rows and columns.

    Args:
        model: The LP. Only this object may take rows from it.
        unknowns: Columns without bounds or cost.
        equations: As many rows, with zero on their right side, that determine them. Each goes with the unknown at its place.
        waiting: Columns from zero upwards, with a price, that are seldom used.
        seconds: The limit for all solves together.

    Raises:
        RuntimeError: If the equations are singular.
    """

    def __init__(self, model: LinearModel, unknowns: Ints, equations: Ints, waiting: Ints, seconds: float) -> None:
        self._model = model
        self._unknowns = unknowns
        self._highs = new_highs(time_limit=seconds, simplex_iteration_limit=_MOST_PIVOTS, **WARM_LP)
        is_control = (model.lower != 0) | (model.upper != 0)
        is_control[unknowns] = False
        self._controls = np.flatnonzero(is_control)
        self._is_waiting = _places(waiting, model.n_columns)[self._controls] >= 0
        self._first_columns = self._known_columns = model.n_columns
        self._unknown_place = _places(unknowns, model.n_columns)
        self._control_place = _places(self._controls, model.n_columns)
        self._sent = np.zeros(0, np.int64)  # the model's column for each of the solver's
        self._sensitivity = np.zeros((0, len(self._controls)))  # (n_row of the solver, n_control)
        self._rows = np.zeros(0, np.int64)  # the model's row for each of the solver's

        rows, columns, entries, low, high = model.take_rows()
        equation = _places(equations, model.n_rows)[rows]
        size = len(unknowns)

        def block(place: Ints) -> tuple[Floats, tuple[Ints, Ints]]:
            inside = (equation >= 0) & (place >= 0) & (entries != 0)
            return entries[inside], (equation[inside], place[inside])

        self._lu = factorise(csc_array(block(self._unknown_place[columns]), shape=(size, size)))
        self._by_controls = csr_array(block(self._control_place[columns]), shape=(size, len(self._controls)))
        self._by_equations = self._by_controls.T
        self._send_columns(self._controls[~self._is_waiting])
        is_limit = np.isfinite(low) | np.isfinite(high)
        is_limit[equations] = False
        kept = is_limit[rows]
        limits = np.flatnonzero(is_limit)
        self._send_rows(
            limits, _places(limits, len(low))[rows[kept]], columns[kept], entries[kept], low[limits], high[limits]
        )

    def _send_columns(self, columns: Ints) -> None:
        """Columns that are in no row of the solver yet."""
        model = self._model
        bounds = (model.lower[columns], model.upper[columns])
        checked(
            self._highs.addCols(len(columns), model.cost[columns], *bounds, 0, _NO_ENTRIES, _NO_ENTRIES, np.zeros(0))
        )
        self._sent = np.concatenate([self._sent, columns])

    def _send_rows(self, names: Ints, rows: Ints, columns: Ints, entries: Floats, low: Floats, high: Floats) -> None:
        """Rows, numbered from 0, with each unknown replaced by its response to the controls."""
        count = len(low)
        is_first = columns < self._first_columns
        later = (rows[~is_first], columns[~is_first], entries[~is_first])
        rows, columns, entries = rows[is_first], columns[is_first], entries[is_first]
        sensitivity = _table(rows, self._control_place[columns], entries, (count, len(self._controls)))
        unknown = self._unknown_place[columns]
        dense, place = np.unique(rows[unknown >= 0], return_inverse=True)
        if len(dense):
            gradient = _table(place, unknown[unknown >= 0], entries[unknown >= 0], (len(dense), len(self._unknowns)))
            sensitivity[dense] -= (self._by_equations @ self._lu.solve(gradient.T, "T")).T
        sensitivity[np.abs(sensitivity) < _LEAST_SENSITIVITY] = 0.0
        self._sensitivity = np.concatenate([self._sensitivity, sensitivity])
        self._rows = np.concatenate([self._rows, names])

        sent_place = _places(self._sent, self._model.n_columns)
        table = _table(later[0], sent_place[later[1]], later[2], (count, len(self._sent)))
        table[:, sent_place[self._controls[~self._is_waiting]]] = sensitivity[:, ~self._is_waiting]
        checked(self._highs.addRows(count, low, high, *_packed(table)))

    def _admit(self, controls: Ints) -> None:
        """Let some waiting columns in, by their places among the controls."""
        model = self._model
        columns = self._controls[controls]
        entries = _packed(self._sensitivity[:, controls].T)
        checked(
            self._highs.addCols(len(columns), model.cost[columns], model.lower[columns], model.upper[columns], *entries)
        )
        self._sent = np.concatenate([self._sent, columns])
        self._is_waiting[controls] = False

    def solve(self) -> Floats | None:
        """The optimum, in all of the model's columns, with the rows that it has by now. None if there is none."""
        model = self._model
        if model.n_rows > (first := model.n_taken_rows):
            self._send_columns(np.arange(self._known_columns, model.n_columns))
            self._known_columns = model.n_columns
            rows, columns, entries, low, high = model.take_rows()
            self._send_rows(np.arange(first, model.n_rows), rows - first, columns, entries, low, high)
        status = self._run()
        if status in INFEASIBLE and self._is_waiting.any():
            self._admit(np.flatnonzero(self._is_waiting))
            status = self._run()
        if status != Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        self._duals = np.array(solution.row_dual)
        values = np.zeros(model.n_columns)
        values[self._sent] = solution.col_value
        values[self._unknowns] = -self._lu.solve(self._by_controls @ values[self._controls])
        return values

    def _run(self) -> Status:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
            # Once more from nothing, with presolve and scaling, which ties of next to no reactance need.
            seconds = max(highs.getOptionValue("time_limit")[1] - highs.getRunTime(), 0.0)
            self._highs = new_highs(parallel="off", time_limit=seconds, simplex_iteration_limit=_MOST_PIVOTS)
            checked(self._highs.passModel(highs.getLp()))
            self._highs.run()
        return self._highs.getModelStatus()

    def admit_columns(self) -> bool:
        """Let in the waiting columns that would lower the last solution's cost the most. False if none would."""
        price = self._model.cost[self._controls]
        saving = np.where(self._is_waiting, self._duals @ self._sensitivity - price * (1 + _LEAST_SAVING), -INF)
        paying = np.flatnonzero(saving > 0)
        if len(paying):
            self._admit(paying[np.argsort(-saving[paying], kind="stable")[:_COLUMNS_AT_A_TIME]])
        return bool(len(paying))

    def binding_rows(self) -> Ints:
        """The model's rows that have a price in the last solution."""
        return self._rows[np.flatnonzero(self._duals)]


def _places(chosen: Ints, count: int) -> Ints:
    """For each of so many positions, its place among the chosen ones, or −1."""
    place = np.full(count, -1)
    place[chosen] = np.arange(len(chosen))
    return place


def _table(rows: Ints, columns: Ints, entries: Floats, shape: tuple[int, int]) -> Floats:
    """A dense table in which entries add up. Those in column −1 are left out."""
    kept = columns >= 0
    flat = np.bincount(rows[kept] * shape[1] + columns[kept], entries[kept], shape[0] * shape[1])
    return flat.astype(float, copy=False).reshape(shape)


def _packed(table: Floats) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    """A table's lines as HiGHS takes them: the number of entries, where each line starts, their places and values."""
    filled = table != 0
    lengths = filled.sum(axis=1)
    places = np.broadcast_to(np.arange(table.shape[1], dtype=np.int32), table.shape)[filled]
    return len(places), (np.cumsum(lengths) - lengths).astype(np.int32), places, table[filled]
