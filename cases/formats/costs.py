"""Turn MATPOWER's generator costs into convex segments, with a bound on the error."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from softsplit.cases.formats.tables import MAX_VALUE, Table
from softsplit.cases.grid import Floats, Ints
from softsplit.common.errors import InputError

TOLERANCE = 1e-4  # of a generator's cost
MAX_SEGMENTS = 5_000_000

#: MATPOWER's two cost models.
PIECEWISE = 1
POLYNOMIAL = 2
# A row of gencost starts with: model, start-up cost, shut-down cost, n. Its coefficients or points follow.
_MODEL_COLUMN = 0
_COUNT_COLUMN = 3
_FIRST_VALUE = 4
# A cost near zero would need ever shorter chords, so below a tenth of the output that a unit can usefully
# have, the error stays what it is there.
_OUTPUT_OVER_FLOOR = 10
# Two points closer than this are one.
_SAME_OUTPUT_MW = 1e-9
# A dent below this share of the cost is rounding in the last digits, not an approximation.
_ROUNDING = 1e-12

_Lines = list[tuple[float, float]]  # slope in $/MW, intercept in $


@dataclass(frozen=True)
class Segments:
    """Cost segments as a `Grid` holds them. Their sum is within `error` $ of the case's own curves."""

    gen: Ints
    slope: Floats
    intercept: Floats
    error: float
    notes: list[str]

    @classmethod
    def free(cls, n_gen: int) -> "Segments":
        """No cost for any generator."""
        return cls(np.arange(n_gen), np.zeros(n_gen), np.zeros(n_gen), 0.0, [])

    def grid_fields(self) -> dict[str, Any]:
        """The segments and their error, by their names in a `Grid`."""
        arrays = {"segment_gen": self.gen, "segment_slope": self.slope, "segment_intercept": self.intercept}
        return arrays | {"cost_error": self.error}


def cost_segments(table: Table, rows: Ints, min_mw: Floats, max_mw: Floats, demand_mw: float) -> Segments:
    """The segments of the generators whose costs are in `rows` of a gencost table."""
    header = [name.lower() for name in table.header]
    for name, position in (("model", _MODEL_COLUMN), ("ncost", _COUNT_COLUMN), ("n", _COUNT_COLUMN)):
        if name in header and header.index(name) != position:
            raise table.error(f"{table.label} is reordered. Use the order: model startup shutdown n, costs.")
    lines: _Lines = []
    counts = []
    error = 0.0
    approximated = 0
    surplus = False
    for row, low, high in zip(rows.tolist(), min_mw.tolist(), max_mw.tolist(), strict=True):
        values = table.values[row].tolist()
        try:
            model, data = _split(values)
            own, own_error = (
                _piecewise(data, low, high) if model == PIECEWISE else _polynomial(data, low, high, demand_mw)
            )
        except InputError as problem:
            raise table.error(f"the cost of generator {row + 1} {problem}", row) from None
        lines += own
        if len(lines) > MAX_SEGMENTS:
            raise table.error(f"the costs need over {MAX_SEGMENTS:,} segments. Give simpler curves.", row)
        counts.append(len(own))
        error += own_error
        approximated += own_error > 0
        surplus |= any(abs(value) > 0 for value in values[_FIRST_VALUE + len(data) :])
    notes = []
    if approximated:
        notes.append(
            f"The cost curves of {approximated} generator(s) are approximated by convex segments; the "
            f"generation cost is off by at most ${error:.3g}."
        )
    if surplus:
        notes.append(f"{table.label} has values beyond the n that its fourth column gives; they are ignored.")
    slope, intercept = np.array(lines).reshape(-1, 2).T
    return Segments(np.repeat(np.arange(len(rows)), counts), slope, intercept, error, notes)


def _split(values: list[float]) -> tuple[float, list[float]]:
    """A row's cost model and its coefficients or points."""
    if len(values) < _FIRST_VALUE:
        raise InputError("has no coefficients. Write it as: 2 0 0 2 <$/MW> <$>.")
    model = values[_MODEL_COLUMN]
    n = values[_COUNT_COLUMN]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"has model {model:g}. Give 1 (piecewise linear) or 2 (polynomial).")
    least = 2 if model == PIECEWISE else 0
    size = 2 * n if model == PIECEWISE else n
    given = values[_FIRST_VALUE:]
    if not (n >= least and n.is_integer()):
        raise InputError(f"has n = {n:g}. Give a whole number of {least} or more in the fourth column.")
    if size > len(given):
        raise InputError(f"needs {size:g} values after n = {n:g}, but has {len(given)}. Add the rest.")
    data = given[: int(size)]
    if not all(abs(value) <= MAX_VALUE for value in data):
        raise InputError(f"holds NaN, Inf or text. Give numbers within ±{MAX_VALUE:g}.")
    return model, data


def _polynomial(data: list[float], low: float, high: float, demand_mw: float) -> tuple[_Lines, float]:
    """Chords of a parabola that exceed it by at most `TOLERANCE` of the cost at the output in question."""
    *higher, a, b, c = [0.0, 0.0, 0.0, *data]
    if any(higher):
        raise InputError("has a degree above 2. Give a quadratic or a piecewise-linear cost.")
    if a == 0:
        return [(b, c)], 0.0
    if a < 0 and low < high:
        raise InputError(f"is not convex: its quadratic coefficient is {a:g}. Give 0 or more.")
    useful_mw = max(min(max(-low, high), demand_mw), 1.0)
    floor = useful_mw / _OUTPUT_OVER_FLOOR

    def steps(start: float, stop: float) -> list[float]:
        points = [start]
        while points[-1] < stop:
            output = max(points[-1], floor)
            # A chord of length d lies at most a·d²/4 above the parabola.
            cost_over_a = output**2 + (abs(b) * output + abs(c)) / a
            points.append(min(points[-1] + 2 * math.sqrt(TOLERANCE * cost_over_a), stop))
        return points

    idle = min(max(0.0, low), high)
    points = [-point for point in reversed(steps(-idle, -low))] + steps(idle, high)[1:]
    chords = list(pairwise(points)) or [(low, high)]
    error = max(a * (right - left) ** 2 / 4 for left, right in chords)
    return [(a * (left + right) + b, c - a * left * right) for left, right in chords], abs(error)


def _distinct_points(data: list[float]) -> list[tuple[float, float]]:
    """The points as MW and $, without those that repeat the one before, as padding does."""
    points = list(zip(data[::2], data[1::2], strict=True))
    size = max(abs(cost) for _, cost in points)
    distinct = points[:1]
    for output, cost in points[1:]:
        last_output, last_cost = distinct[-1]
        if output - last_output >= _SAME_OUTPUT_MW:
            distinct.append((output, cost))
        elif last_output - output >= _SAME_OUTPUT_MW or abs(cost - last_cost) > _ROUNDING * size:
            raise InputError("has outputs that do not increase. List the points as MW, $ from low to high MW.")
    return distinct


def _piecewise(data: list[float], low: float, high: float) -> tuple[_Lines, float]:
    """The lower convex hull of the points, which may miss them by as much as rounding explains."""
    points = _distinct_points(data)
    if len(points) == 1:
        if high - low > _SAME_OUTPUT_MW:
            raise InputError("has a single point, but the unit can move. Give points from Pmin to Pmax.")
        return [(0.0, points[0][1])], 0.0

    def slope(left: tuple[float, float], right: tuple[float, float]) -> float:
        return (right[1] - left[1]) / (right[0] - left[0])

    hull = points[:1]
    for point in points[1:]:
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    outputs, costs = np.array(points).T
    excess = costs - np.interp(outputs, *np.array(hull).T)
    size = np.abs(costs).max()
    if excess.max() > TOLERANCE * size:
        at = outputs[excess.argmax()]
        raise InputError(f"is not convex: its slope falls at {at:g} MW. Give slopes that never decrease.")
    lines = [(slope(left, right), left[1] - slope(left, right) * left[0]) for left, right in pairwise(hull)]
    return lines, float(excess.max()) if excess.max() > _ROUNDING * size else 0.0
