"""The best that whole converters can do: hard splits, with each station on whichever section serves best.

A whole converter is a modular one with γ at 0 or 1. So no hard split beats the best soft one, and no fixed place of
the converters beats the best hard split.
"""

from typing import Any

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.columns import Bools
from softsplit.oracle.corrective.switching import CouplerChoice, best_couplers, tie_margin, useful_couplers
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch, derived
from softsplit.oracle.model.problem import Problem

#: A module that carries less is idle. At $1,000/MW this is a tenth of a cent.
_IDLE_MW = 1e-6
#: The LPs of the local search that follows where branch and bound has proven nothing.
_SEARCH_LPS = 300
#: How many couplers in a row may fail before a descent ends.
_TRIES = 20


def has_free_gamma(problem: Problem) -> bool:
    """Whether an action chooses γ at any substation. If not, soft and hard splits cannot be compared."""
    return problem.fixed_gamma is None and any(len(stations) for stations in problem.soft_converters)


class WholeConverters(CorrectiveLp):
    """A corrective LP in which a station at an open coupler uses one section only, with its full rating.

    It branches on each station that would use both, so one solve may take several LPs. A station at an undecided
    coupler may use both, which keeps the bounds valid. All else is the given LP's, also the point and the count of LPs.

    Args:
        soft_lp: The LP of a layout, in which γ is free.
    """

    def __init__(self, soft_lp: CorrectiveLp) -> None:
        self._lp = soft_lp
        self.is_quick = soft_lp.is_quick
        stations = [len(converters) for converters in soft_lp.problem.soft_converters]
        self._substation = np.repeat(np.arange(len(stations)), stations)  # (n_soft,)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._lp, name)

    lp_solves = derived(lambda self: self._lp.lp_solves).setter(lambda self, n: setattr(self._lp, "lp_solves", n))
    keep_duals = derived(lambda self: self._lp.keep_duals).setter(lambda self, on: setattr(self._lp, "keep_duals", on))
    flow_mw = derived(lambda self: self._lp.flow_mw)
    load = derived(lambda self: self._lp.load)
    harmless = derived(lambda self: self._lp.harmless)
    totals_mw = derived(lambda self: self._lp.totals_mw)

    def solve(
        self, outage: Contingency | None, opened: Bools, *, undecided: Bools | None = None, hot: bool = False
    ) -> Dispatch:
        """Dispatch one topology, as `CorrectiveLp.solve` does."""
        relaxed = self._lp.solve(outage, opened, undecided=undecided, hot=hot)
        if outage is None:
            return relaxed
        return self._made_whole(relaxed, outage, opened, undecided, np.zeros((len(self.soft), 2), dtype=bool))

    def _made_whole(
        self, relaxed: Dispatch, outage: Contingency, opened: Bools, undecided: Bools | None, idle: Bools
    ) -> Dispatch:
        """The cheapest dispatch with whole converters that leaves the `idle` modules at 0, as `relaxed` does."""
        if not relaxed.feasible:
            return relaxed
        module_mw = np.abs(relaxed.soft_module_mw)  # (n_soft, 2)
        lesser_mw = module_mw.min(axis=1) * (opened[self._substation] & ~idle.any(axis=1))
        if lesser_mw.max(initial=0.0) <= _IDLE_MW:
            return relaxed
        station = lesser_mw.argmax()
        best = None
        for module in np.argsort(module_mw[station]):
            more_idle = idle.copy()
            more_idle[station, module] = True
            trial = self._lp.solve_idling(outage, opened, undecided, more_idle)
            if best is None or trial.cost < best.cost:
                trial = self._made_whole(trial, outage, opened, undecided, more_idle)
            if best is None or trial.cost < best.cost:
                best = trial
            if best.cost <= relaxed.cost + tie_margin(relaxed.cost):
                break
        assert best is not None
        return best


def best_hard_split(
    whole: WholeConverters, outage: Contingency, soft: CouplerChoice, max_open: int, max_solves: float
) -> CouplerChoice:
    """The best couplers for whole converters. Mostly they are those of the best soft split, which one LP shows.

    Args:
        whole: Loaded with the operating point.
        outage: The contingency.
        soft: The best known soft split, with a lower bound on all.
        max_open: The most couplers that may be open.
        max_solves: The LPs after which branch and bound gives up, and a local search goes on.
    """
    best = CouplerChoice(soft.opened, whole.cost(outage, soft.opened))
    as_good = soft.cost + tie_margin(soft.cost)
    bound = soft.bound
    if best.cost > as_good:
        best = best_couplers(
            whole, outage, hints=[soft.opened], enough=as_good, fewest=False, max_open=max_open, max_solves=max_solves
        )
        bound = max(bound, best.bound)
        if best.cost > as_good and not best.proven:
            best = _LocalSearch(whole, outage, max_open).improve(best, soft.opened)
    return CouplerChoice(best.opened, best.cost, best.cost <= bound + tie_margin(bound), min(bound, best.cost))


class _LocalSearch:
    """Descents that switch one coupler at a time, within `_SEARCH_LPS`."""

    def __init__(self, whole: WholeConverters, outage: Contingency, max_open: int) -> None:
        self._whole = whole
        self._outage = outage
        self._max_open = max_open
        self._useful = useful_couplers(whole, outage)
        self._last_lp = whole.lp_solves + _SEARCH_LPS

    def improve(self, best: CouplerChoice, soft_opened: Bools) -> CouplerChoice:
        """Descend from the soft split as it is, from it with the converters' couplers closed, and from `best`."""
        problem = self._whole.problem
        has_converter = np.zeros(problem.n_switches, bool)
        has_converter[: problem.n_couplers] = [len(stations) > 0 for stations in problem.soft_converters]
        starts = {opened.tobytes(): opened for opened in (soft_opened & ~has_converter, soft_opened, best.opened)}
        kept_duals = self._whole.keep_duals
        self._whole.keep_duals = True
        try:
            for opened in starts.values():
                if (found := self._descend(opened)).beats(best):
                    best = found
        finally:
            self._whole.keep_duals = kept_duals
        return best

    def _descend(self, opened: Bools) -> CouplerChoice:
        dispatch = self._whole.solve(self._outage, opened)
        best = CouplerChoice(opened, dispatch.cost)
        start = None
        while best is not start and dispatch.feasible:
            start = best
            for coupler in self._worth_switching(start.opened, dispatch):
                if self._whole.lp_solves >= self._last_lp:
                    break
                opened = start.opened.copy()
                opened[coupler] ^= True
                trial = self._whole.solve(self._outage, opened)
                if CouplerChoice(opened, trial.cost).beats(best):
                    best, dispatch = CouplerChoice(opened, trial.cost), trial
                    break
        return best

    def _worth_switching(self, opened: Bools, dispatch: Dispatch) -> list[int]:
        """The closed couplers with the most promising duals, and then the open ones."""
        order = np.argsort(dispatch.coupler_angle_dual * dispatch.coupler_flow_mw, kind="stable")
        may_open = self._useful & ~opened & (opened.sum() < self._max_open)
        return [*order[may_open[order]][:_TRIES], *np.flatnonzero(opened)]
