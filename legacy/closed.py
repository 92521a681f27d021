"""The dispatch LP of a large grid with all couplers closed, holding only the few branches that bind.

The whole network costs HiGHS milliseconds to set up, however few pivots follow. Here each AC island is one
balance, and a branch's limit joins as a row of distribution factors once a solution overloads it.
"""

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency, losses_in
from softsplit.legacy.refusals import refuse_settings
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch
from softsplit.oracle.lp.linear import checked, set_options
from softsplit.oracle.lp.state import CopperPlateState
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow

#: So many of the worst overloads join at once. Relieving those usually relieves the rest.
_ADDED_AT_ONCE = 6
#: A flow may be this far above its limit: ten times the LP's tolerance, and a hundredth of `verify`'s.
_OVERLOAD_MW = 1e-6
#: Smaller distribution factors are rounding. HiGHS takes no lower threshold.
_SMALLEST_FACTOR = 1e-12


class ClosedDispatcher:
    """The same costs and actions as a `Dispatcher` with all couplers closed, at one operating point.

    Attributes:
        lp: The LP without AC branches. Its `action` reads a solution, and `harmless` works as ever.
    """

    def __init__(self, problem: Problem, point: Injections) -> None:
        refuse_settings(problem, "ClosedDispatcher", "phase_shifters")
        self.problem = problem
        self.lp = _CopperPlateDispatcher(
            problem.replace(substations=(), switchable_lines=()), np.zeros(0, np.int64), point
        )
        grid = problem.grid
        state = self.lp.state
        loaded = np.flatnonzero(point.demand_mw)
        # Each column that injects into the AC grid, with its bus and its sign.
        self._columns = np.concatenate([state.output, state.converter, state.demand[loaded]]).astype(np.int32)
        self._bus = np.concatenate([grid.gen_bus, grid.converter_bus, loaded])
        self._sign = np.repeat([1.0, -1.0], [grid.n_gen + grid.n_converter, len(loaded)])
        self._flow = power_flow(grid)
        self._n_rows = self.lp.highs.getNumRow()
        set_options(self.lp.highs, small_matrix_value=_SMALLEST_FACTOR)

    def flow_mw(self, values: Floats) -> Floats:
        """The flows that a solution's injections would cause in the intact grid."""
        injection_mw = np.bincount(self._bus, self._sign * values[self._columns], self.problem.grid.n_bus)
        return self._flow.flows(injection_mw.astype(float))

    def solve(self, outage: Contingency | None, rating_mw: Floats | None = None) -> LpDispatch | None:
        """The cheapest dispatch, or None if this LP finds none. Only the whole network can then tell why.

        Args:
            outage: The contingency, or None for the intact grid.
            rating_mw: The limits of the AC branches, if they are not the emergency ratings.
        """
        rating_mw = self.problem.emergency_rating_mw if rating_mw is None else rating_mw
        self.lp.prepare(outage)
        try:
            return self._add_limits_until_none_is_broken(list(losses_in(outage).branches), rating_mw)
        finally:
            added = np.arange(self._n_rows, self.lp.highs.getNumRow(), dtype=np.int32)
            checked(self.lp.highs.deleteRows(len(added), added))

    def _add_limits_until_none_is_broken(self, lost: list[int], rating_mw: Floats) -> LpDispatch | None:
        self._balance_islands(lost)
        factors = self._flow.outage_factors(lost)
        limited = np.zeros(len(rating_mw), dtype=bool)
        dispatch = None
        flow_mw = self.lp.flow_mw  # the first guess is that nothing moves
        while True:
            overload_mw = np.abs(flow_mw + factors @ flow_mw[lost]) - rating_mw
            overload_mw[lost] = 0.0
            overloaded = np.flatnonzero(overload_mw > _OVERLOAD_MW)
            if dispatch is not None and not len(overloaded):
                return dispatch
            if limited[overloaded].any():
                return None  # the row is in the LP already, so the solver's precision is at its end
            worst = overloaded[np.argsort(-overload_mw[overloaded])[:_ADDED_AT_ONCE]]
            limited[worst] = True
            self._limit(worst, lost, factors[worst], rating_mw[worst])
            dispatch = self.lp.run()
            if dispatch.values is None:
                return None
            flow_mw = self.flow_mw(dispatch.values)

    def _balance_islands(self, lost: list[int]) -> None:
        """Give each part that an outage cuts off a balance of its own. The rest of its island then balances too."""
        before = self.problem.grid.island
        after = self._flow.islands_without(lost)
        if after.max() > before.max():
            keeps_the_old_balance = after[np.unique(before, return_index=True)[1]]
            cut_off = np.setdiff1d(np.arange(after.max() + 1), keeps_the_old_balance)
            self._add_rows(after == cut_off[:, None], np.zeros(len(cut_off)), np.zeros(len(cut_off)))

    def _limit(self, branches: Ints, lost: list[int], factors: Floats, rating_mw: Floats) -> None:
        if not len(branches):
            return
        by_bus = np.array([self._flow.injection_factors(branch) for branch in branches.tolist()])
        for column, lost_branch in enumerate(lost):
            by_bus += factors[:, [column]] * self._flow.injection_factors(lost_branch)
        unloaded_mw = self._flow.unloaded_mw[branches] + factors @ self._flow.unloaded_mw[lost]
        self._add_rows(by_bus, -rating_mw - unloaded_mw, rating_mw - unloaded_mw)

    def _add_rows(self, by_bus: np.ndarray, low: Floats, high: Floats) -> None:
        """Add rows, each a weighted sum of the buses' injections."""
        matrix = by_bus[:, self._bus] * self._sign
        row, entry = np.nonzero(np.abs(matrix) > _SMALLEST_FACTOR)
        starts = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
        checked(self.lp.highs.addRows(len(low), low, high, len(row), starts, self._columns[entry], matrix[row, entry]))


class _CopperPlateDispatcher(Dispatcher):
    _state_class = CopperPlateState

    def prepare(self, outage: Contingency | None) -> None:
        """Set an outage's bounds, and go back to the basis in which nothing has moved."""
        start = self._basis(None)
        self._change_bounds(self.bounds(outage, self.closed))
        self._restart(start)

    def run(self) -> LpDispatch:
        """Solve, with the rows that were added since the last run."""
        self.lp_solves += 1
        return self._run(certain=False)
