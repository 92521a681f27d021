"""A linear model with nonlinear terms in its rows, and squares in its objective."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.opf.terms import Products, Terms
from softsplit.oracle.lp.linear import LinearModel


class NonlinearModel(LinearModel):
    """Columns start at 0 and are powers, unless they say otherwise. Rows with a nonlinear term are powers too.

    Args:
        unit_mw: A power of the usual size, by which the solver measures.
        unit_dollars: What such a power usually costs.

    Attributes:
        fixed_cost: The part of the objective that no column carries.
    """

    def __init__(self, unit_mw: float, unit_dollars: float) -> None:
        super().__init__()
        self.unit_mw = unit_mw
        self.unit_dollars = unit_dollars
        self.fixed_cost = 0.0
        self._nonlinear: list[Any] = []
        self._given: dict[str, list[tuple[Ints, ArrayLike]]] = {"start": [], "unit": [], "square": []}

    def add_variables(self, start: Floats, lower: ArrayLike, upper: ArrayLike, unit: float | None = None) -> Ints:
        """Add a column for each value to start from. A `unit` is the usual size of one that is no power."""
        columns = self.add_columns(len(start), lower, upper)
        self._given["start"].append((columns, start))
        if unit is not None:
            self._given["unit"].append((columns, unit))
        return columns

    def add_square_costs(self, columns: Ints, coefficients: Floats) -> None:
        """Put coefficients × column² into the objective."""
        self._given["square"].append((columns, coefficients))

    def add_nonlinear(self, terms: Terms) -> None:
        """Add terms to their rows."""
        self._nonlinear.append(terms)

    def add_products(self, rows: ArrayLike, coefficients: ArrayLike, first: ArrayLike, second: ArrayLike) -> None:
        """Add coefficients × one column × another to rows. The arguments broadcast."""
        rows, coefficients, first, second = np.broadcast_arrays(np.atleast_1d(rows), coefficients, first, second)
        self.add_nonlinear(Products(rows[None], np.array([first, second]), coefficients.astype(float)))

    def _by_column(self, what: str, otherwise: float) -> Floats:
        values = np.full(self.n_columns, otherwise)
        for columns, given in self._given[what]:
            values[columns] = given
        return values

    @property
    def start(self) -> Floats:
        """Each column's value to start from."""
        return self._by_column("start", 0.0)

    @property
    def unit(self) -> Floats:
        """Each column's usual size."""
        return self._by_column("unit", self.unit_mw)

    @property
    def square_cost(self) -> Floats:
        """The coefficient of each column's square in the objective."""
        return self._by_column("square", 0.0)

    def objective(self, values: Floats) -> float:
        """In $."""
        return self.fixed_cost + float((self.cost + self.square_cost * values) @ values)

    def linear_rows(self) -> tuple[csr_array, Floats, Floats]:
        """The linear terms as a matrix, and each row's lower and upper bound."""
        rows, coefficients, columns = np.concatenate(self._terms, axis=1)
        places = (rows.astype(np.int64), columns.astype(np.int64))
        matrix = csr_array((coefficients, places), shape=(self.n_rows, self.n_columns))
        matrix.eliminate_zeros()
        lower, upper = np.concatenate(self._row_bounds, axis=1)
        return matrix, lower, upper

    def nonlinear_terms(self) -> list[Terms]:
        """One object for each kind, so that all states are worked out in the same few array operations."""
        joined = []
        for kind in dict.fromkeys(map(type, self._nonlinear)):
            parts = [terms for terms in self._nonlinear if type(terms) is kind]
            fields = ([getattr(part, field.name) for part in parts] for field in dataclasses.fields(kind))
            joined.append(kind(*(np.concatenate(field, axis=-1) for field in fields)))
        return joined
