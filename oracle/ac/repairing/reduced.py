"""A step's LP without the power flow's unknowns, which one sparse LU eliminates.

What is left has a column for each control and a dense row for each limit. It stays small, as limits become rows only
once a solution breaks them, and load becomes a column only once shedding it would pay.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.jacobian import factorise
from softsplit.oracle.lp.linear import INFEASIBLE, WARM_LP, LinearModel, Status, checked, new_highs

#: A limit that a control moves by less, per unit, does not depend on it.
_LEAST_SENSITIVITY = 1e-7
#: So many waiting columns enter at a time, if each would save this share of its price.
_COLUMNS_AT_A_TIME = 20
_LEAST_SAVING = 1e-3
#: A solve that takes more pivots has stalled.
_MOST_PIVOTS = 20_000

#: Rows or columns as HiGHS takes them: the number of entries, where each line starts, their places and their values.
_Packed = tuple[int, np.ndarray, np.ndarray, Floats]
_NO_ENTRIES: _Packed = (0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


class ReducedLp:
    """Solves a model again and again as it gains rows and columns.

    Args:
        model: The LP. Only this object may take rows from it.
        unknowns: Columns without bounds or cost.
        equations: As many rows, with zero on their right side, that determine them.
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
        rows, columns, entries, low, high = model.take_rows()
        equation = _places(equations, model.n_rows)[rows]
        is_limit = np.isfinite(low) | np.isfinite(high)
        is_limit[equations] = False
        is_waiting = is_control & (_places(waiting, model.n_columns) >= 0)

        # Controls act on the power flow. Any other column, such as that of a price, goes to the solver as it is.
        acts = is_waiting.copy()
        acts[columns[equation >= 0]] = True
        self._controls = np.flatnonzero(is_control & acts)
        self._is_waiting = is_waiting[self._controls]
        self._unknown_place = _places(unknowns, model.n_columns)
        self._control_place = _places(self._controls, model.n_columns)
        self._known_columns = model.n_columns
        self._sent = np.zeros(0, np.int64)  # the model's column for each of the solver's
        self._dense_rows = np.zeros(0, np.int64)  # the solver's rows that hold an unknown or a waiting column
        self._sensitivity: list[Floats] = []  # theirs to each control, in blocks of rows
        self._rows = np.zeros(0, np.int64)  # the model's row for each of the solver's
        self._duals = np.zeros(0)

        def transposed(place: Ints) -> tuple[Floats, tuple[Ints, Ints]]:
            inside = np.flatnonzero((equation >= 0) & (place >= 0) & (entries != 0))
            return entries[inside], (place[inside], equation[inside])

        # Of the transpose, as SuperLU is quicker at the plain solve, and each dense row takes one.
        size = len(unknowns)
        self._lu = factorise(csc_array(transposed(self._unknown_place[columns]), shape=(size, size)))
        self._by_equations = csr_array(transposed(self._control_place[columns]), shape=(len(self._controls), size))
        self._by_controls = self._by_equations.T
        self._send_columns(np.flatnonzero(is_control & ~is_waiting))
        kept = np.flatnonzero(is_limit[rows] & (entries != 0))
        limits = np.flatnonzero(is_limit)
        terms = (_places(limits, len(low))[rows[kept]], columns[kept], entries[kept])
        self._send_rows(limits, *terms, low[limits], high[limits])

    def _send_columns(self, columns: Ints, entries: _Packed = _NO_ENTRIES) -> None:
        model = self._model
        cost, lower, upper = model.cost[columns], model.lower[columns], model.upper[columns]
        count, starts, rows, coefficients = entries
        checked(self._highs.addCols(len(columns), cost, lower, upper, count, starts, rows, coefficients))
        self._sent = np.concatenate([self._sent, columns])

    def _send_rows(self, names: Ints, rows: Ints, columns: Ints, entries: Floats, low: Floats, high: Floats) -> None:
        """Rows, numbered from 0, with each unknown replaced by its response to the controls."""
        sent_place = _places(self._sent, self._model.n_columns)
        is_first = columns < len(self._unknown_place)
        unknown = np.where(is_first, self._unknown_place[columns * is_first], -1)
        control = np.where(is_first, self._control_place[columns * is_first], -1)
        is_dense = np.zeros(len(names), bool)
        is_dense[rows[(unknown >= 0) | ((control >= 0) & (sent_place[columns] < 0))]] = True
        for dense, chosen in ((False, ~is_dense), (True, is_dense)):
            if not (count := int(chosen.sum())):
                continue
            terms = chosen[rows]
            row = (np.cumsum(chosen) - 1)[rows[terms]]
            place = sent_place[columns[terms]]
            if dense:
                sensitivity = _table(row, control[terms], entries[terms], (count, len(self._controls)))
                gradient = _table(row, unknown[terms], entries[terms], (count, len(self._unknowns)))
                sensitivity -= (self._by_equations @ self._lu.solve(gradient.T)).T
                self._sensitivity.append(sensitivity)
                self._dense_rows = np.concatenate([self._dense_rows, len(self._rows) + np.arange(count)])
                table = _table(row, place, entries[terms], (count, len(self._sent)))
                active = np.flatnonzero(~self._is_waiting)
                table[:, sent_place[self._controls[active]]] = sensitivity[:, active]
                packed = _packed(table)
            else:
                sent = place >= 0
                matrix = csr_array((entries[terms][sent], (row[sent], place[sent])), shape=(count, len(self._sent)))
                packed = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
            checked(self._highs.addRows(count, low[chosen], high[chosen], *packed))
            self._rows = np.concatenate([self._rows, names[chosen]])

    def _admit(self, controls: Ints) -> None:
        """Let some waiting columns in, by their places among the controls."""
        table = np.concatenate([block[:, controls] for block in self._sensitivity]).T
        count, starts, rows, entries = _packed(table)
        self._send_columns(self._controls[controls], (count, starts, self._dense_rows[rows].astype(np.int32), entries))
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
        values[self._unknowns] = -self._lu.solve(self._by_controls @ values[self._controls], "T")
        return values

    def _run(self) -> Status:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
            # Once more from nothing, with presolve and scaling, which ties of next to no reactance need.
            seconds = max(float(highs.getOptionValue("time_limit")[1]) - highs.getRunTime(), 0.0)
            self._highs = new_highs(parallel="off", time_limit=seconds, simplex_iteration_limit=_MOST_PIVOTS)
            checked(self._highs.passModel(highs.getLp()))
            self._highs.run()
        return self._highs.getModelStatus()

    def admit_columns(self) -> bool:
        """Let in the waiting columns that would lower the last solution's cost the most. False if none would."""
        saving = -self._model.cost[self._controls] * (1 + _LEAST_SAVING)
        duals = self._duals[self._dense_rows]
        for block in self._sensitivity:
            saving += duals[: len(block)] @ block
            duals = duals[len(block) :]
        saving *= self._is_waiting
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


def _packed(table: Floats) -> _Packed:
    filled = np.abs(table) > _LEAST_SENSITIVITY
    lengths = filled.sum(axis=1)
    places = np.broadcast_to(np.arange(table.shape[1], dtype=np.int32), table.shape)[filled]
    return len(places), (np.cumsum(lengths) - lengths).astype(np.int32), places, table[filled]
