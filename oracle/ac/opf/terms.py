"""The three kinds of nonlinear term in an AC optimal power flow, each with its first and second derivatives.

One object holds many terms of a kind, along the last axis of its arrays. Each term adds something to a few `rows`,
and depends on a few `columns`. A row of `NO_ROW` is left out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.network import Complexes

NO_ROW = -1


class Terms(Protocol):
    """`x` holds the values of `columns`, and has their shape."""

    rows: Ints  # (n_output, n_term)
    columns: Ints  # (n_input, n_term)

    def values(self, x: Floats) -> Floats:
        """(n_output, n_term)"""

    def slopes(self, x: Floats) -> Floats:
        """(n_output, n_input, n_term)"""

    def curvature(self, x: Floats, weights: Floats) -> Floats:
        """(n_input, n_input, n_term): the second derivatives of the outputs, summed by their `weights`."""


@dataclass(eq=False)
class Products:
    """`coefficient` times one column times another, or times itself."""

    rows: Ints
    columns: Ints
    coefficient: Floats

    def values(self, x: Floats) -> Floats:
        return (self.coefficient * x[0] * x[1])[None]

    def slopes(self, x: Floats) -> Floats:
        return (self.coefficient * x[::-1])[None]

    def curvature(self, x: Floats, weights: Floats) -> Floats:
        return np.array([[0.0, 1.0], [1.0, 0.0]])[:, :, None] * self.coefficient * weights[0]


@dataclass(eq=False)
class BranchEnds:
    """The power S into branch ends. The outputs are P, Q and `square_weight` × |S|².

    The inputs are the angles at the near and the far end in rad, and then their voltages in p.u.

    Attributes:
        own_mva: The part of S that goes with the near voltage alone, at 1 p.u.
        mutual_mva: The part that goes with both voltages, at 1 p.u. and equal angles.
    """

    rows: Ints
    columns: Ints
    own_mva: Complexes
    mutual_mva: Complexes
    square_weight: Floats

    def _parts(self, x: Floats) -> tuple[Complexes, Complexes]:
        near_rad, far_rad, near_pu, far_pu = x
        return self.own_mva * near_pu**2, self.mutual_mva * near_pu * far_pu * np.exp(1j * (near_rad - far_rad))

    @staticmethod
    def _power_slopes(x: Floats, own: Complexes, mutual: Complexes) -> Complexes:
        near_pu, far_pu = x[2:]
        return np.array([1j * mutual, -1j * mutual, (2 * own + mutual) / near_pu, mutual / far_pu])

    def values(self, x: Floats) -> Floats:
        own, mutual = self._parts(x)
        power = own + mutual
        return np.array([power.real, power.imag, self.square_weight * (power.real**2 + power.imag**2)])

    def slopes(self, x: Floats) -> Floats:
        own, mutual = self._parts(x)
        of_power = self._power_slopes(x, own, mutual)
        of_square = 2 * self.square_weight * (np.conj(own + mutual) * of_power).real
        return np.array([of_power.real, of_power.imag, of_square])

    def curvature(self, x: Floats, weights: Floats) -> Floats:
        near_pu, far_pu = x[2:]
        own, mutual = self._parts(x)
        of_power = self._power_slopes(x, own, mutual)
        on_square = 2 * self.square_weight * weights[2]
        # The weighted outputs bend as the real part of this times S does, and by the square's own bend.
        on_power = weights[0] - 1j * weights[1] + on_square * np.conj(own + mutual)
        mutual = on_power * mutual
        angle = -mutual.real
        angle_near = -mutual.imag / near_pu
        angle_far = -mutual.imag / far_pu
        near = 2 * (on_power * own).real / near_pu**2
        near_far = mutual.real / (near_pu * far_pu)
        bend = np.array(
            [
                [angle, -angle, angle_near, angle_far],
                [-angle, angle, -angle_near, -angle_far],
                [angle_near, -angle_near, near, near_far],
                [angle_far, -angle_far, near_far, np.zeros(len(near))],
            ]
        )
        for part in (of_power.real, of_power.imag):
            bend += (on_square * part)[:, None] * part
        return bend


@dataclass(eq=False)
class ConverterLosses:
    """The losses in MW that go with a module's load. The inputs are its P, its Q and its voltage.

    With the current I as MVA at 1 p.u., they are `linear` × I + `quadratic` × I² + `of_power` × |P|. That has a corner
    at zero, which an interior-point method cannot settle in. So it is rounded off within `rounding_mva`.
    """

    rows: Ints
    columns: Ints
    linear: Floats
    quadratic: Floats
    of_power: Floats
    rounding_mva: Floats

    def _sizes(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """|P|, |S| and the current."""
        mw, mvar, voltage_pu = x
        size_mw = np.hypot(mw, self.rounding_mva)
        mva = np.hypot(size_mw, mvar)
        return size_mw, mva, mva / voltage_pu

    def _current_slopes(self, x: Floats, mva: Floats, current: Floats) -> Floats:
        mw, mvar, voltage_pu = x
        return np.array([mw / mva, mvar / mva, -current]) / voltage_pu

    def values(self, x: Floats) -> Floats:
        size_mw, _, current = self._sizes(x)
        return (self.linear * current + self.quadratic * current**2 + self.of_power * size_mw)[None]

    def slopes(self, x: Floats) -> Floats:
        size_mw, mva, current = self._sizes(x)
        slopes = (self.linear + 2 * self.quadratic * current) * self._current_slopes(x, mva, current)
        slopes[0] += self.of_power * x[0] / size_mw
        return slopes[None]

    def curvature(self, x: Floats, weights: Floats) -> Floats:
        size_mw, mva, current = self._sizes(x)
        voltage_pu = x[2]
        of_current = self._current_slopes(x, mva, current)
        direction = x[:2] / mva
        current_bend = np.empty((3, 3, len(mva)))
        current_bend[:2, :2] = (np.eye(2)[:, :, None] - direction[:, None] * direction) / (mva * voltage_pu)
        current_bend[2, :2] = current_bend[:2, 2] = -direction / voltage_pu**2
        current_bend[2, 2] = 2 * current / voltage_pu**2
        bend = (self.linear + 2 * self.quadratic * current) * current_bend
        bend += 2 * self.quadratic * of_current[:, None] * of_current
        bend[0, 0] += self.of_power * self.rounding_mva**2 / size_mw**3
        return bend * weights[0]
