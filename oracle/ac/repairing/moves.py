"""Controls as columns of a step's LP, and how far they may move in one step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.lp.linear import LinearModel

#: One number for all, or one each.
Limit = Floats | float
#: One degree of a phase shift weighs as much as a move of so many MW, which is about what it drives round a loop.
MW_PER_DEGREE = 10.0


@dataclass(frozen=True)
class StepLimits:
    """How far one step may go, and the small price that keeps a control still unless moving it gains something.

    Attributes:
        voltage: Per source, in percent.
        source_mw: Per source.
        demand_mw: Per bus.
        voltage_friction: In $ per percent.
        power_friction: In $ per MW.
        shift_deg: Per phase shifter.
    """

    voltage: Floats
    source_mw: Floats
    demand_mw: Floats
    voltage_friction: float
    power_friction: float
    shift_deg: Limit = np.inf


class Moves:
    """Quantities that each rise or fall by at most `reach`, or as far as it takes to get between their limits."""

    def __init__(
        self, model: LinearModel, value: Floats, low: Limit, high: Limit, reach: Limit, friction: Limit
    ) -> None:
        self._model = model
        self.value = value
        self._limits = (low, high)
        least = low - value
        most = high - value
        must_rise = np.maximum(least, 0.0)
        must_fall = np.maximum(-most, 0.0)
        self.rise = model.add_columns(len(value), must_rise, np.maximum(np.minimum(most, reach), must_rise), friction)
        self.fall = model.add_columns(len(value), must_fall, np.maximum(np.minimum(-least, reach), must_fall), friction)

    def add_to(self, rows: ArrayLike, coefficients: ArrayLike, which: Ints | slice = slice(None)) -> None:
        """Add coefficients × change to rows."""
        self._model.add_terms(rows, coefficients, self.rise[which])
        self._model.add_terms(rows, np.negative(coefficients), self.fall[which])

    def tie(self, change: Ints) -> None:
        """Make some columns equal the changes."""
        model = self._model
        model.lower[change] = -model.upper[self.fall]
        model.upper[change] = model.upper[self.rise]
        self.add_to(model.add_rows(len(change), 0, 0, (-1, change)), 1)

    def moved(self, values: Floats) -> Floats:
        """The quantities in an LP's solution."""
        return np.clip(self.value + values[self.rise] - values[self.fall], *self._limits)
