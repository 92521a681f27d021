"""DC power flow with all couplers closed. It proves many outages harmless without an LP."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from softsplit.cases.grid import Floats, Grid, Ints, components
from softsplit.common.errors import InputError
from softsplit.oracle.plan import Injections

#: Flows within this much of a rating count as within it; the LP solver's own tolerance is the same.
TOLERANCE_MW = 1e-7
_CACHED_NUMBERS = 20_000_000


class PowerFlow:
    """One factorisation of a grid's susceptance matrix, and its line-outage distribution factors."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        branches = np.tile(np.arange(grid.n_branch), 2)
        ends = np.concatenate([grid.branch_from, grid.branch_to])
        incidence = csr_array((np.repeat([1.0, -1.0], grid.n_branch), (branches, ends)), (grid.n_branch, grid.n_bus))
        drive = diags_array(grid.susceptance_mw, shape=(grid.n_branch,) * 2) @ incidence
        ground = np.zeros(grid.n_bus)  # tying one bus of each island to earth fixes its angles
        ground[np.unique(grid.island, return_index=True)[1]] = np.abs(grid.susceptance_mw).max(initial=1.0)
        try:
            self._factors = splu((incidence.T @ drive + diags_array(ground)).tocsc())
        except RuntimeError as error:
            raise InputError(f"{grid.name}: reactances cancel around a loop, so flows are undefined.") from error
        self._shift_mw = grid.susceptance_mw * grid.shift_rad
        self._shift_injection = incidence.T @ self._shift_mw
        self._outages: dict[int, tuple[Floats | None, Ints]] = {}

    def _driven(self, injection_mw: Floats) -> Floats:
        angle = self._factors.solve(injection_mw)
        return self.grid.susceptance_mw * (angle[self.grid.branch_from] - angle[self.grid.branch_to])

    def flows(self, injection_mw: Floats) -> Floats:
        """Branch flows for bus injections that balance in every island."""
        return self._driven(injection_mw + self._shift_injection) - self._shift_mw

    def bus_injections(self, point: Injections) -> Floats:
        grid = self.grid
        return (
            np.bincount(grid.gen_bus, point.gen_mw, grid.n_bus)
            + np.bincount(grid.converter_bus, point.setpoint_mw, grid.n_bus)
            - point.demand_mw
        )

    def outage(self, branch: int) -> tuple[Floats | None, Ints]:
        """How a branch's flow spreads over the others (None if it cannot), and each bus's island without it."""
        if branch in self._outages:
            return self._outages[branch]
        grid = self.grid
        transfer = np.zeros(grid.n_bus)
        transfer[[grid.branch_from[branch], grid.branch_to[branch]]] = 1.0, -1.0
        share = self._driven(transfer)
        result: tuple[Floats | None, Ints]
        if abs(1 - share[branch]) < 1e-8:
            result = (
                None,
                components(grid.n_bus, np.delete(grid.branch_from, branch), np.delete(grid.branch_to, branch)),
            )
        else:
            share /= 1 - share[branch]
            share[branch] = -1.0
            result = share, grid.island
        if len(self._outages) * grid.n_branch < _CACHED_NUMBERS:
            self._outages[branch] = result
        return result

    def without(self, flow_mw: Floats, branch: int) -> Floats | None:
        """The flows once a branch is lost, or None if that leaves an island out of balance."""
        share = self.outage(branch)[0]
        if share is None:
            return flow_mw if abs(flow_mw[branch]) <= TOLERANCE_MW else None
        return flow_mw + share * flow_mw[branch]


@lru_cache(maxsize=4)
def power_flow(grid: Grid) -> PowerFlow:
    """The grid's power flow, factorised once per process."""
    return PowerFlow(grid)
