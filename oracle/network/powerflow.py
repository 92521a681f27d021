"""The DC power flow of the intact grid, and what every distribution factor is made of.

A *cut* is a set of branch ends: a lost branch, or all those on one section of an open coupler. As an array it has 1
for each branch that starts behind it, and -1 for each that ends there.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.grid import Grid, components
from softsplit.common.errors import InputError
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

#: Flows within this much of a rating count as within it; the LP solver's own tolerance is the same.
TOLERANCE_MW = 1e-7
#: A branch that carries all but this share of a transfer between its own ends is the only path between them.
_NO_OTHER_PATH = 1e-8
_ZERO = 1e-100  # stands in for zero in a division
_CACHED_NUMBERS = 20_000_000  # 160 MB of distribution factors


def incidence_matrix(starts: Ints, ends: Ints, n_bus: int) -> csr_array:
    """Branch × bus: 1 where a branch starts, and -1 where it ends."""
    count = len(starts)
    branches = np.tile(np.arange(count), 2)
    return csr_array((np.repeat([1.0, -1.0], count), (branches, np.concatenate([starts, ends]))), (count, n_bus))


def susceptance_matrix(grid: Grid) -> csc_array:
    """Bus × bus, in MW per radian. The first bus of each island is tied to earth, which fixes its angles."""
    incidence = incidence_matrix(grid.branch_from, grid.branch_to, grid.n_bus)
    flow_per_angle = diags_array(grid.susceptance_mw, shape=(grid.n_branch,) * 2) @ incidence
    to_earth = np.zeros(grid.n_bus)
    first_buses = np.unique(grid.island, return_index=True)[1]
    to_earth[first_buses] = np.abs(grid.susceptance_mw).max(initial=1.0)
    return (incidence.T @ flow_per_angle + diags_array(to_earth)).tocsc()


class PowerFlow:
    """One factorisation of a grid's susceptance matrix, and its line-outage distribution factors.

    Attributes:
        unloaded_mw: The flows that phase shifters drive when no bus injects anything.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        try:
            self._factors = splu(susceptance_matrix(grid))
        except RuntimeError as error:
            raise InputError(f"{grid.name}: reactances cancel around a loop, so flows are undefined.") from error
        self._shift_mw = grid.susceptance_mw * grid.shift_rad
        self._shift_injection = incidence_matrix(grid.branch_from, grid.branch_to, grid.n_bus).T @ self._shift_mw
        self.unloaded_mw = self.flows(np.zeros(grid.n_bus))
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

    def response(self, cuts: Floats) -> Floats:
        """Cut × branch: the flows in MW that one radian across each cut drives."""
        grid = self.grid
        response = cuts * grid.susceptance_mw
        for pushed_mw in response:
            injection_mw = np.bincount(grid.branch_to, pushed_mw, grid.n_bus)
            injection_mw -= np.bincount(grid.branch_from, pushed_mw, grid.n_bus)
            pushed_mw += self.flows(injection_mw.astype(float)) - self.unloaded_mw
        return response

    def shift_factors(self, branch: int) -> Floats:
        """For each branch, the MW that it gains if the angle that drives this branch rises by one radian."""
        return self.response(branch_cuts(self.grid, [branch]))[0]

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
        share = self._driven(self._along(branch))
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

        A branch is as good as lost if an angle across it brings its flow to zero. Where the loss splits an island
        no angle can, and the flow from the one part to the other stays where it is.
        """
        lost = list(branches)
        if len(lost) < 2:
            share = self.outage(lost[0])[0] if lost else None
            return np.zeros((self.grid.n_branch, len(lost))) if share is None else share[:, None]
        response = self.response(branch_cuts(self.grid, lost))
        compliance, _ = compliance_of(response[:, lost], np.abs(self.grid.susceptance_mw[lost]))
        return -response.T @ compliance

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


def intact_flow_mw(problem: Problem, point: Injections) -> Floats:
    """The branch flows at an operating point, with its phase shifts."""
    flow = power_flow(problem.grid)
    return with_shifts(problem, flow.flows(flow.bus_injections(point)), point.shift_deg)


def with_shifts(problem: Problem, flow_mw: Floats, shift_deg: Floats | None) -> Floats:
    """Flows of the intact grid at the case's own phase shifts, once the study's shifters are at these."""
    if shift_deg is None or not problem.phase_shifters:
        return flow_mw
    return np.asarray(flow_mw + (shift_deg - problem.controls.shift.in_case_deg) @ mw_per_degree(problem))


@lru_cache(maxsize=4)
def mw_per_degree(problem: Problem) -> Floats:
    """Phase shifter × branch: how the intact grid's flows change as each shift rises by one degree."""
    return -np.radians(power_flow(problem.grid).response(branch_cuts(problem.grid, problem.phase_shifters)))


def branch_cuts(grid: Grid, branches: Sequence[int]) -> Floats:
    """Cut × branch: a cut for each of some branches."""
    cuts = np.zeros((len(branches), grid.n_branch))
    cuts[np.arange(len(branches)), list(branches)] = 1.0
    return cuts


def compliance_of(stiffness: Floats, susceptance: Floats, least: float = _NO_OTHER_PATH) -> tuple[Floats, Bools]:
    """The angles across some cuts that take 1 MW off each, and which of the cuts lie between two islands.

    Leading axes hold several topologies at once.

    Args:
        stiffness: Cut × cut: the MW that an angle across the one drives through the other.
        susceptance: Per cut, that of its branches, in the same unit.
        least: Cuts that are less stiff than this share of their susceptance part two islands.

    Returns:
        The pseudo-inverse of the stiffness, and a flag for each cut.
    """
    scale = reciprocal(np.sqrt(susceptance))
    values, modes = np.linalg.eigh(stiffness * (scale[..., :, None] * scale[..., None, :]))
    is_loose = np.abs(values) <= least
    scaled_modes = modes * scale[..., :, None]
    inverted = scaled_modes / np.where(is_loose, np.inf, values)[..., None, :]
    share_in_loose_modes = (modes**2 * is_loose[..., None, :]).sum(axis=-1)
    return inverted @ scaled_modes.swapaxes(-1, -2), share_in_loose_modes > least


def reciprocal(values: Floats) -> Floats:
    """One over each value, and 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=np.abs(values) > _ZERO)


def in_balance(injection_mw: Floats, island: Ints) -> Floats:
    """Injections, with the larger side of each island, its sources or its sinks, scaled down to the smaller."""
    side = 2 * island + (injection_mw < 0)
    totals_mw = np.bincount(side, np.abs(injection_mw), 2 * island.max() + 2).reshape(-1, 2).astype(float)
    kept = totals_mw.min(axis=1, keepdims=True) / np.maximum(totals_mw, _ZERO)
    return np.asarray(injection_mw * kept.ravel()[side])
