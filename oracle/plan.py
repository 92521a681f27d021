"""The decisions: a plan before any contingency, and a corrective action after each."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from softsplit.cases.grid import Bools, Floats, Grid, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """The first stage. `section` is 0 or 1 for each of `Problem.elements`."""

    gen_mw: Floats
    setpoint_mw: Floats
    section: Ints

    def injections(self, grid: Grid) -> "Injections":
        return Injections(self.gen_mw, self.setpoint_mw, grid.demand_mw, grid.dc_load_mw)


@dataclass(frozen=True, eq=False)
class Injections:
    """What every bus, generator and converter does just before a contingency, in MW."""

    gen_mw: Floats
    setpoint_mw: Floats
    demand_mw: Floats
    dc_load_mw: Floats


@dataclass(frozen=True, eq=False)
class CorrectiveAction:
    """The second stage of one contingency.

    Attributes:
        cost: In $; infinite if the topology has no dispatch.
        open: Per substation, whether its coupler is open.
        setpoint_mw: Per converter, its net injection into the AC grid.
        module_mw: Per converter, the injections of modules 1 and 2. Without modules, all is on the first.
        gamma: Per converter, module 1's share of the rating.
        dc_flow_mw: Per DC branch.
        gen_cut_mw: Per generator, how far it moves towards zero: curtailed if positive, shed if negative.
        load_cut_mw: Per bus, how far its demand moves towards zero: shed if positive, curtailed if negative.
        dc_load_cut_mw: The same per DC bus.
        proven: Whether no other choice of couplers is cheaper, or as cheap with fewer open.
    """

    cost: float
    open: Bools
    setpoint_mw: Floats
    module_mw: Floats
    gamma: Floats
    dc_flow_mw: Floats
    gen_cut_mw: Floats
    load_cut_mw: Floats
    dc_load_cut_mw: Floats
    proven: bool = False

    def _withdrawal_cuts(self) -> Floats:
        return np.concatenate([self.load_cut_mw, self.dc_load_cut_mw, -self.gen_cut_mw])

    @property
    def shed_mw(self) -> float:
        """All consumption that is lost."""
        return float(np.maximum(self._withdrawal_cuts(), 0.0).sum())

    @property
    def curtailed_mw(self) -> float:
        """All production that is lost."""
        return float(np.maximum(-self._withdrawal_cuts(), 0.0).sum())


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """A plan, and for each contingency couplers to open and what they cost (infinite if nothing works)."""

    plan: Plan
    generation_cost: float
    opened: Bools
    costs: Floats

    @property
    def security_cost(self) -> float:
        return float(self.costs.max(initial=0.0))

    @property
    def objective(self) -> float:
        return self.generation_cost + self.security_cost

    def violated(self, security: float, known: Collection[int]) -> list[int]:
        """The contingencies outside `known` that cost more than `security`, dearest first."""
        dearest = np.argsort(-self.costs, kind="stable")[: (self.costs > tolerated(security)).sum()]
        return [contingency for contingency in dearest.tolist() if contingency not in known]


def tolerated(security: float) -> float:
    """The cost that still counts as `security`, given the precision of an LP."""
    return security * (1 + 1e-9) + 1e-4
