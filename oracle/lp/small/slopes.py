"""How the cost of an action changes with the plan and with the angles across branches, from the small LP's duals."""

from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.small.bounds import BOUNDING, HELD, N_SEGMENTS
from softsplit.oracle.lp.small.engine import SmallLp


class PlanSlopes(NamedTuple):
    """In $ per MW or degree. The cost is convex in all five, so with these it is never overstated at another plan.

    Attributes:
        produced: Per generator, for what it produces in the plan.
        consumed: Per generator, for what it consumes in the plan, as a pump does.
        headroom: For each of `problem.rising_units`, for how far it may rise.
        setpoint: Per converter.
        shift: Per phase shifter.
    """

    produced: Floats
    consumed: Floats
    headroom: Floats
    setpoint: Floats
    shift: Floats


class SlopedLp(SmallLp):
    """A small LP that tells the slopes of its last solve."""

    _has_factors = False

    def bounding_cost(self, outage: Contingency, opened: Bools, undecided: Bools | None = None) -> float:
        """The cost in $, under tie prices so small that its slopes make a valid bound."""
        work = self._solver.arrays.work
        work.gradient[:] = work.factors[:] = 0.0  # a solve without any row leaves both alone
        fallbacks = self.fallbacks
        cost = self.run(outage, opened, self.closed if undecided is None else undecided, BOUNDING)
        self._has_factors = cost < np.inf and self.fallbacks == fallbacks
        return cost

    def plan_slopes(self, outage: Contingency) -> PlanSlopes | None:
        """The slopes of that solve. None if it had no dispatch, or went to HiGHS."""
        if not self._has_factors:
            return None
        problem, terms = self.problem, self.terms
        # What 1 MW more of each column is worth, by the limits that bind
        worth = self._solver.arrays.work.gradient
        of_gen = worth[: len(terms.gen_on)]
        first_reserve = len(terms.point_mw)
        first_station = first_reserve + len(terms.rising_unit)
        of_reserve = worth[first_reserve:first_station]
        of_station = worth[first_station : first_station + N_SEGMENTS * len(terms.gamma) : N_SEGMENTS]

        # A unit that does harm is curtailed or shed at its price, so it costs no more than that.
        produced = np.minimum(-of_gen, problem.curtail_price) * terms.gen_on
        consumed = np.minimum(of_gen, problem.shed_price) * terms.gen_on
        headroom = np.minimum(terms.rise_price - of_reserve, 0.0) * terms.gen_on[problem.rising_units]
        shift = np.clip(-worth[self._columns.shift_moves[:, 0]], -problem.shift_price, problem.shift_price)
        if not problem.redispatch:
            setpoint = -of_station @ problem.droop_matrix(self.on_layout(outage))
            return PlanSlopes(produced, consumed, headroom, setpoint, shift)
        price = problem.redispatch_price
        setpoint = np.clip(-of_station, -price, price)
        low, high = terms.station_range
        setpoint[terms.target_mw[HELD] > high] = price
        setpoint[terms.target_mw[HELD] < low] = -price
        return PlanSlopes(produced, consumed, headroom, setpoint, shift)

    def angle_slopes(self) -> Floats:
        """Per branch, how the cost of that solve changes with a hundredth of a radian more across it."""
        network, *_, work = self._solver.arrays
        if not self._has_factors or not work.factors.any():
            return np.zeros(len(network.susceptance))
        drop = work.factors[network.branch_from] - work.factors[network.branch_to]
        return np.asarray(network.susceptance * (drop - work.weight[: len(drop)]))
