"""DC power flow with all couplers closed. It proves many outages harmless without an LP."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid, components
from softsplit.common.errors import InputError
from softsplit.oracle.model.plan import Injections

#: Flows within this much of a rating count as within it; the LP solver's own tolerance is the same.
TOLERANCE_MW = 1e-7
#: A branch that carries all but this share of a transfer between its own ends is the only path between them.
_NO_OTHER_PATH = 1e-8
_CACHED_NUMBERS = 20_000_000  # 160 MB of distribution factors


class PowerFlow:
    """One factorisation of a grid's susceptance matrix, and its line-outage distribution factors."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        branches = np.tile(np.arange(grid.n_branch), 2)
        ends = np.concatenate([grid.branch_from, grid.branch_to])
        signs = np.repeat([1.0, -1.0], grid.n_branch)
        incidence = csr_array((signs, (branches, ends)), (grid.n_branch, grid.n_bus))
        flow_per_angle = diags_array(grid.susceptance_mw, shape=(grid.n_branch,) * 2) @ incidence
        # Tying the first bus of each island to earth fixes its angles.
        to_earth = np.zeros(grid.n_bus)
        first_buses = np.unique(grid.island, return_index=True)[1]
        to_earth[first_buses] = np.abs(grid.susceptance_mw).max(initial=1.0)
        try:
            self._factors = splu((incidence.T @ flow_per_angle + diags_array(to_earth)).tocsc())
        except RuntimeError as error:
            raise InputError(f"{grid.name}: reactances cancel around a loop, so flows are undefined.") from error
        self._shift_mw = grid.susceptance_mw * grid.shift_rad
        self._shift_injection = incidence.T @ self._shift_mw
        self._outages: dict[int, tuple[Floats | None, Ints]] = {}
        self._injection_factors: dict[int, Floats] = {}

    def _driven(self, injection_mw: Floats) -> Floats:
        angle = self._factors.solve(injection_mw)
        return self.grid.susceptance_mw * (angle[self.grid.branch_from] - angle[self.grid.branch_to])

    def flows(self, injection_mw: Floats) -> Floats:
        """Branch flows for bus injections that balance in every island."""
        return self._driven(injection_mw + self._shift_injection) - self._shift_mw

    def bus_injections(self, point: Injections) -> Floats:
        """What each bus injects in all at an operating point, in MW."""
        grid = self.grid
        return (
            np.bincount(grid.gen_bus, point.gen_mw, grid.n_bus)
            + np.bincount(grid.converter_bus, point.setpoint_mw, grid.n_bus)
            - point.demand_mw
        )

    def _along(self, branch: int) -> Floats:
        """The injections that send 1 MW from one end of a branch to the other."""
        injection_mw = np.zeros(self.grid.n_bus)
        injection_mw[self.grid.branch_from[branch]] = 1.0
        injection_mw[self.grid.branch_to[branch]] = -1.0
        return injection_mw

    def _transfer(self, branch: int) -> Floats:
        return self._driven(self._along(branch))

    def shift_factors(self, branch: int) -> Floats:
        """For each branch, the MW that it gains if the angle that drives this branch rises by one radian."""
        factors = -self._transfer(branch)
        factors[branch] += 1.0
        return self.grid.susceptance_mw[branch] * factors

    def islands_without(self, branches: Sequence[int]) -> Ints:
        """Each bus's island once some branches are lost."""
        grid = self.grid
        if len(branches) < 2:
            return self.outage(branches[0])[1] if branches else grid.island
        return self._components_without(list(branches))

    def _components_without(self, lost: list[int]) -> Ints:
        grid = self.grid
        return components(grid.n_bus, np.delete(grid.branch_from, lost), np.delete(grid.branch_to, lost))

    def outage(self, branch: int) -> tuple[Floats | None, Ints]:
        """How a branch's flow spreads over the others (None if it cannot), and each bus's island without it."""
        if branch in self._outages:
            return self._outages[branch]
        share = self._transfer(branch)
        result: tuple[Floats | None, Ints]
        if abs(1 - share[branch]) < _NO_OTHER_PATH:
            result = None, self._components_without([branch])
        else:
            share /= 1 - share[branch]
            share[branch] = -1.0
            result = share, self.grid.island
        if len(self._outages) * self.grid.n_branch < _CACHED_NUMBERS:
            self._outages[branch] = result
        return result

    def without(self, flow_mw: Floats, branch: int) -> Floats | None:
        """The flows once a branch is lost, or None if that leaves an island out of balance."""
        share = self.outage(branch)[0]
        if share is None:
            return flow_mw if abs(flow_mw[branch]) <= TOLERANCE_MW else None
        return flow_mw + share * flow_mw[branch]

    def without_all(self, flow_mw: Floats, branches: Sequence[int]) -> Floats | None:
        """The same for any number of branches that are lost at once."""
        if len(branches) < 2:
            return self.without(flow_mw, branches[0]) if branches else flow_mw
        after_mw, mismatch_mw = self.rerouted(flow_mw, branches)
        return after_mw if mismatch_mw <= TOLERANCE_MW else None

    def rerouted(self, flow_mw: Floats, branches: Sequence[int]) -> tuple[Floats, float]:
        """The flows without some branches, and the most MW that one of them carried and no other path takes."""
        lost = list(branches)
        after_mw = flow_mw + self.outage_factors(lost) @ flow_mw[lost]
        mismatch_mw = float(np.abs(after_mw[lost]).max())
        after_mw[lost] = 0.0
        return after_mw, mismatch_mw

    def outage_factors(self, branches: Sequence[int]) -> Floats:
        """By branch and lost branch, the share of the lost one's flow that the other takes on.

        A branch is as good as lost if a transfer between its ends equals its flow, as the rest of the grid
        then sees nothing of it. Where the loss splits an island those equations are dependent, and the flow
        from the one part to the other stays where it is.
        """
        lost = list(branches)
        if len(lost) < 2:
            share = self.outage(lost[0])[0] if lost else None
            return np.zeros((self.grid.n_branch, len(lost))) if share is None else share[:, None]
        transfers = np.column_stack([self._transfer(branch) for branch in lost])
        transfers[lost] -= np.eye(len(lost))
        left, strength, right = np.linalg.svd(-transfers[lost])
        has_path = strength > _NO_OTHER_PATH
        return transfers @ (right[has_path].T / strength[has_path]) @ left[:, has_path].T

    def injection_factors(self, branch: int) -> Floats:
        """For each bus, the MW that an injection of 1 MW there adds to a branch: a row of the PTDF matrix."""
        if branch in self._injection_factors:
            return self._injection_factors[branch]
        # The susceptance matrix is symmetric, so the row is the angles of a transfer along the branch.
        factors = self.grid.susceptance_mw[branch] * self._factors.solve(self._along(branch))
        if len(self._injection_factors) * self.grid.n_bus < _CACHED_NUMBERS:
            self._injection_factors[branch] = factors
        return factors


@lru_cache(maxsize=4)
def power_flow(grid: Grid) -> PowerFlow:
    """The grid's power flow, factorised once per process."""
    return PowerFlow(grid)
