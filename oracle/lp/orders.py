"""Carrying out an agent's own γ and set-points, which are moved as little as it takes to make them possible."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch

#: Among equally small moves, stay near the even one. Leaving that choice to the cost would let a policy
#: ask for the impossible and be handed the optimum.
EVENNESS = 0.01
#: An order takes up to so many LPs, rounding trouble aside: as it stands, for the nearest set-points, and at those.
LPS_PER_ORDER = 3
#: A DC grid that is out of balance by less is in balance.
_BALANCE_NOISE_MW = 1e-8
#: The nearest set-points lie on a limit, to the solver's precision. These are tried in turn as room around them.
_SLACKS_MW = (0.0, 1e-6, 1e-4)


class _DcGrid(NamedTuple):
    """A DC grid's stations, and the least and most that they can inject into the AC grid in all."""

    stations: Ints
    least_mw: float
    most_mw: float


class Projection(ABC):
    """Carries out orders for γ and set-points. Each engine defines its two LPs.

    Args:
        dispatcher: Prices each order at its operating point, and counts the LPs.
    """

    def __init__(self, dispatcher: CorrectiveLp) -> None:
        self.dispatcher = dispatcher
        problem = dispatcher.problem
        grid = problem.grid
        self._limits = np.array(problem.converter_range_mw)
        # A DC load may be shed, so a DC grid's stations may draw anything between that load and nothing.
        least_mw = (-np.bincount(grid.dc_island, np.maximum(grid.dc_load_mw, 0))).tolist()
        most_mw = (-np.bincount(grid.dc_island, np.minimum(grid.dc_load_mw, 0))).tolist()
        island = grid.dc_island[grid.converter_dc_bus]
        self._dc_grids = [_DcGrid(np.flatnonzero(island == i), least_mw[i], most_mw[i]) for i in np.unique(island)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.dispatcher,)  # the rest only saves time

    def _possible(self, gamma: Floats) -> Floats:
        """An order's γ, unless the study fixes it."""
        fixed = self.dispatcher.problem.fixed_gamma
        return gamma if fixed is None else np.full(len(gamma), fixed)

    def limits(self, outage: Contingency, gamma: Floats) -> Floats:
        """The lowest and highest net set-point of each station, in MW."""
        outage = self.dispatcher.on_layout(outage)
        if not outage.losses.converters:
            return self._limits
        gamma = self._possible(gamma)
        shares = self.dispatcher.problem.converter_shares(outage)
        for station, module in outage.losses.modules:
            survivor_share = gamma[station] if module else 1 - gamma[station]
            shares[station] = min(survivor_share, shares[station])
        return self._limits * shares

    def balance(self, request_mw: Floats, limits: Floats) -> Floats:
        """Shift the stations of each DC grid by one common amount, within their limits, until it balances."""
        balanced_mw = _within(request_mw, limits[0], limits[1])
        for stations, least_mw, most_mw in self._dc_grids:
            total_mw = sum(balanced_mw[stations].tolist())
            target_mw = min(max(total_mw, least_mw), most_mw)
            if abs(target_mw - total_mw) > _BALANCE_NOISE_MW:
                asked_mw = request_mw[stations]
                low, high = limits[:, stations]
                # The total is linear in the shift between those shifts at which a station meets a limit.
                shifts_mw = np.sort(np.concatenate([low - asked_mw, high - asked_mw]))
                totals_mw = _within(asked_mw + shifts_mw[:, None], low, high).sum(axis=1)
                balanced_mw[stations] = _within(asked_mw + np.interp(target_mw, totals_mw, shifts_mw), low, high)
        return balanced_mw

    def carry_out(self, outage: Contingency, opened: Bools, request_mw: Floats, gamma: Floats) -> Dispatch | None:
        """The cheapest dispatch at the nearest possible set-points. None if a power flow shows that it is free."""
        dispatcher = self.dispatcher
        gamma = self._possible(gamma)
        limits = self.limits(outage, gamma)
        balanced_mw = self.balance(request_mw, limits)
        unchanged = not (np.count_nonzero(opened) or np.count_nonzero(balanced_mw - dispatcher.point.setpoint_mw))
        if unchanged and dispatcher.harmless(outage) is not None:
            return None

        outcome = self._dispatch(outage, opened, gamma, balanced_mw, None)
        if outcome.feasible:
            return outcome
        nearest_mw = self._nearest(outage, opened, gamma, limits, request_mw, balanced_mw)
        if nearest_mw is None:
            return outcome
        for slack_mw in _SLACKS_MW:
            outcome = self._dispatch(outage, opened, gamma, nearest_mw, slack_mw)
            if outcome.feasible:
                break
        return outcome

    @abstractmethod
    def _dispatch(
        self, outage: Contingency, opened: Bools, gamma: Floats, setpoint_mw: Floats, slack_mw: float | None
    ) -> Dispatch:
        """The dispatch at these set-points, give or take the slack. That is None for the request as it stands."""

    @abstractmethod
    def _nearest(
        self, outage: Contingency, opened: Bools, gamma: Floats, limits: Floats, request_mw: Floats, balanced_mw: Floats
    ) -> Floats | None:
        """The possible set-points that are nearest to the request. None if this topology allows none."""


def _within(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # quicker than np.clip
