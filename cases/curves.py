"""Capability curves: the reactive limits of a generator or converter at each active power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Column, Floats
from softsplit.common.errors import InputError

#: Every curve of a table takes the room of the longest one. Operators' curves have a handful of points.
MAX_POINTS = 200
#: The three numbers of a point.
MW, MIN_MVAR, MAX_MVAR = range(3)


@dataclass(frozen=True)
class CurveColumn(Column):
    """One curve for each row, as an array (n_row, n_point, 3) that is filled up with NaN after each last point."""

    def checked(self, given: Any, sizes: dict[str, int], owner: str) -> Any:
        """A read-only array of `given`, which is such an array or a list of points for each row."""
        try:
            curves = [points_of(np.array(curve, dtype=np.float64)) for curve in given]
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{owner}: {self.name} must hold points of P, Qmin and Qmax for each row.") from None
        if len(curves) != sizes[self.table]:
            raise InputError(f"{owner}: {self.name} must have {sizes[self.table]} curves, empty ones included.")
        for points in curves:
            if fault := fault_of(points):
                raise InputError(f"{owner}: a curve of {self.name} {fault}.")
        values = np.full((len(curves), max(map(len, curves), default=0), 3), math.nan)
        for row, points in enumerate(curves):
            values[row, : len(points)] = points
        values.flags.writeable = False
        return values

    def to_plain(self, values: Any) -> list[Any]:
        """The list of points of each row."""
        return [points_of(curve).tolist() for curve in values]

    def from_plain(self, data: Mapping[str, Any], owner: str) -> list[Any]:
        """The list of points of each row in stored `data`."""
        return Column(self.table, width=3, name=self.name).from_plain(data, owner)


def points_of(curve: Floats) -> Floats:
    """A curve without its filling, as an array (n_point, 3)."""
    points = curve.reshape(len(curve), 3)
    return points[~np.isnan(points).all(axis=1)]


def fault_of(points: Floats) -> str:
    """What is wrong with a curve, or "" if nothing is."""
    if len(points) > MAX_POINTS:
        return f"has more than {MAX_POINTS} points"
    if not np.isfinite(points).all():
        return "has a point that is not three finite numbers"
    if (np.diff(points[:, MW]) < 0).any():
        return "is not in the order of rising P"
    return ""


def has_curve(curves: Floats) -> Bools:
    """Which rows have any point."""
    return np.asarray(np.isfinite(curves[:, :, MW]).any(axis=1))


def limits_at(curves: Floats | None, power_mw: Floats, min_mvar: Floats, max_mvar: Floats) -> tuple[Floats, Floats]:
    """The lower and upper Q limit of each row at its power: those of its curve, within its fixed ones.

    A curve is straight between its points and level beyond its ends. Where its two sides cross, they meet halfway.
    """
    if curves is None:
        return min_mvar, max_mvar
    low_mvar = min_mvar.copy()
    high_mvar = max_mvar.copy()
    rows = np.flatnonzero(has_curve(curves))
    last = np.isfinite(curves[rows, :, MW]).sum(axis=1) - 1
    n_passed = (curves[rows, :, MW] <= power_mw[rows, None]).sum(axis=1)
    left = curves[rows, np.maximum(n_passed - 1, 0)]  # (n_curve, 3)
    right = curves[rows, np.minimum(n_passed, last)]
    width_mw = right[:, MW] - left[:, MW]
    along = np.divide(power_mw[rows] - left[:, MW], width_mw, out=np.zeros(len(rows)), where=width_mw > 0)
    point = left + along[:, None] * (right - left)
    low_mvar[rows] = point[:, MIN_MVAR]
    high_mvar[rows] = point[:, MAX_MVAR]
    crossed = low_mvar > high_mvar
    low_mvar[crossed] = high_mvar[crossed] = (low_mvar[crossed] + high_mvar[crossed]) / 2
    return low_mvar.clip(min_mvar, max_mvar), high_mvar.clip(min_mvar, max_mvar)
