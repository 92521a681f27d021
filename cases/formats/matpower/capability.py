"""MATPOWER's capability curves: two straight lines that narrow a generator's Q limits."""

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.formats.matpower.fields import LAYOUTS
from softsplit.cases.formats.tables import Table

_CURVE = ("Pc1", "Pc2", "Qc1min", "Qc1max", "Qc2min", "Qc2max")
_ROUNDING_MVAR = 1e-9

_Line = np.polynomial.Polynomial  # Mvar as a function of MW


def read_curves(gen: Table, rows: Ints, min_mw: Floats, max_mw: Floats) -> list[Floats]:
    """For every row of `gen`, the points (P, Qmin, Qmax) of its curve; none if its fixed Q limits say it all.

    Only the `rows` are read, whose ranges of P are given. A curve ends early where it leaves no Q at all.
    """
    curves = [np.zeros((0, 3))] * len(gen)
    gen = gen.named(LAYOUTS["gen"])
    if not all(map(gen.has, _CURVE)):
        return curves
    columns = np.column_stack([gen.column_or(name, 0) for name in _CURVE])
    min_mvar = gen.column_or("Qmin", -np.inf, infinite=True)
    max_mvar = gen.column_or("Qmax", np.inf, infinite=True)
    for row, low_mw, high_mw in zip(rows.tolist(), min_mw.tolist(), max_mw.tolist(), strict=True):
        first_mw, second_mw, first_min, first_max, second_min, second_max = columns[row].tolist()
        if first_mw == second_mw:
            continue
        lower = _line_through(first_mw, first_min, second_mw, second_min)
        upper = _line_through(first_mw, first_max, second_mw, second_max)
        points = _points(lower, upper, min_mvar[row], max_mvar[row], low_mw, high_mw)
        has_room = points[:, 1] <= points[:, 2] + _ROUNDING_MVAR
        if not has_room.any():
            raise gen.error(
                f"the capability curve of generator {row + 1} leaves no Q between Pmin and Pmax. "
                "Correct Pc1 to Qc2max, or set them to 0.",
                row,
            )
        if (points[:, 1] > min_mvar[row]).any() or (points[:, 2] < max_mvar[row]).any():
            points[:, 1] = np.minimum(points[:, 1], points[:, 2])  # rounding, where the two sides meet
            curves[row] = points[has_room]
    return curves


def _line_through(first_mw: float, first_mvar: float, second_mw: float, second_mvar: float) -> _Line:
    slope = (second_mvar - first_mvar) / (second_mw - first_mw)
    return _Line([first_mvar - slope * first_mw, slope])


def _points(lower: _Line, upper: _Line, min_mvar: float, max_mvar: float, low_mw: float, high_mw: float) -> Floats:
    """The Q limits at both ends of the range of P, and wherever two of the four limits cross within it."""
    gaps = [line - limit for line in (lower, upper) for limit in (min_mvar, max_mvar) if np.isfinite(limit)]
    crossings_mw = np.concatenate([gap.roots() for gap in (*gaps, upper - lower)])
    power_mw = np.unique(np.clip([low_mw, *crossings_mw, high_mw], low_mw, high_mw))
    return np.column_stack([power_mw, np.maximum(lower(power_mw), min_mvar), np.minimum(upper(power_mw), max_mvar)])
