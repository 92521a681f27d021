"""The decisions: a plan before any contingency, and a corrective action after each."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Grid
from softsplit.oracle.model.objective import WORST, SecurityObjective

# Two LPs that should give the same cost can differ by this share of it, and by this many $.
_RELATIVE_NOISE = 1e-9
_ABSOLUTE_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Plan:
    """What is decided before any contingency: the first stage.

    Attributes:
        gen_mw: Each generator's output.
        setpoint_mw: Each converter's injection into the AC grid.
        section: For each of `Problem.elements`, 0 for bus-bar section 1, or 1 for section 2.
        loss_mw: In a plan repaired in AC, what each generator produces beyond `gen_mw` to cover the losses.
            With None, the generators share the losses by their headroom.
        shift_deg: The shift of each of `Problem.phase_shifters`. With None, they keep those of the case.
    """

    gen_mw: Floats
    setpoint_mw: Floats
    section: Ints
    loss_mw: Floats | None = None
    shift_deg: Floats | None = field(default=None, kw_only=True)

    def injections(self, grid: Grid) -> "Injections":
        """The plan's operating point, with the grid's own loads."""
        powers_mw = (self.gen_mw, self.setpoint_mw, grid.demand_mw, grid.dc_load_mw)
        return Injections(*powers_mw, loss_mw=self.loss_mw, shift_deg=self.shift_deg)


@dataclass(frozen=True, eq=False)
class Injections:
    """An operating point: what every bus, generator and converter does just before a contingency.

    Attributes:
        gen_mw: Each generator's output.
        setpoint_mw: Each converter's injection into the AC grid.
        demand_mw: What each AC bus draws, its shunt included.
        dc_load_mw: What each DC bus draws.
        gen_max_mw: Each generator's Pmax at this point, from which its reserve counts. None for the grid's.
        loss_mw: Each generator's planned part of the AC losses, as in `Plan`. It leaves less room for reserve.
        shift_deg: The phase shifts, as in `Plan`.
        is_strained: Whether it may break a limit before any outage, so that no power flow can call one harmless.
    """

    is_strained: ClassVar[bool] = False

    gen_mw: Floats
    setpoint_mw: Floats
    demand_mw: Floats
    dc_load_mw: Floats
    gen_max_mw: Floats | None = None
    loss_mw: Floats | None = field(default=None, kw_only=True)
    shift_deg: Floats | None = field(default=None, kw_only=True)

    def as_plan(self, section: Ints) -> Plan:
        """Its dispatch as a plan on these sections."""
        return Plan(self.gen_mw, self.setpoint_mw, section, self.loss_mw, shift_deg=self.shift_deg)

    @property
    def output_mw(self) -> Floats:
        """What each generator is set to: its schedule, and its planned part of the losses."""
        return self.gen_mw if self.loss_mw is None else self.gen_mw + self.loss_mw


@dataclass(frozen=True, eq=False)
class CorrectiveAction:
    """What is done after one contingency: the second stage.

    Attributes:
        cost: In $; infinite if the topology has no dispatch.
        open: For each of `Problem.switches`, whether it is open: the couplers, and then any switchable lines.
        setpoint_mw: Per converter, its net injection into the AC grid.
        module_mw: Per converter, the injections of modules 1 and 2. Without modules, all is on the first.
        gamma: Per converter, module 1's share of the rating.
        dc_flow_mw: Per DC branch.
        gen_cut_mw: Per generator, how far it moves towards zero: curtailed if positive, shed if negative.
            A unit that the contingency takes out has no cut.
        load_cut_mw: Per bus, how far its demand moves towards zero: shed if positive, curtailed if negative.
        dc_load_cut_mw: The same per DC bus.
        proven: Whether no other choice of switches is cheaper, or as cheap with fewer open.
        reserve_mw: Per generator, how far it rises. All zero if it is left out.
        shunts_off: In AC, the positions of the buses whose shunt it disconnects, in ascending order.
        shift_deg: The shift of each of `Problem.phase_shifters` after it.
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
    reserve_mw: Floats = field(default_factory=lambda: np.zeros(0))
    shunts_off: tuple[int, ...] = ()
    shift_deg: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.reserve_mw):
            object.__setattr__(self, "reserve_mw", np.zeros(len(self.gen_cut_mw)))

    def gen_output_mw(self, before_mw: Floats, outage: Contingency) -> Floats:
        """Each generator's output after the action, from its output before the outage."""
        output_mw = before_mw - self.gen_cut_mw + self.reserve_mw
        output_mw[list(outage.losses.gens)] = 0.0
        return output_mw

    @property
    def n_switchings(self) -> int:
        """The switches that it opens and the shunts that it disconnects."""
        return int(np.count_nonzero(self.open)) + len(self.shunts_off)

    def _withdrawal_cuts(self) -> Floats:
        return np.concatenate([self.load_cut_mw, self.dc_load_cut_mw, -self.gen_cut_mw])

    @property
    def shed_mw(self) -> float:
        """All consumption that is lost."""
        return float(np.maximum(self._withdrawal_cuts(), 0.0).sum())

    @property
    def curtailed_mw(self) -> float:
        """All production that is turned down."""
        return float(np.maximum(-self._withdrawal_cuts(), 0.0).sum())


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """A plan that was checked against every contingency, so that its cost is an upper bound.

    Attributes:
        plan: The first stage.
        generation_cost: In $.
        opened: By contingency and switch, whether it opens.
        costs: By contingency, the cost in $ with those couplers; infinite if nothing works.
        move_cost: In $, for the elements that it moves.
        overload_cost: In $, for the flows above short-term limits.
        security: How the costs add up.
    """

    plan: Plan
    generation_cost: float
    opened: Bools
    costs: Floats
    move_cost: float = 0.0
    overload_cost: float = 0.0
    security: SecurityObjective = WORST

    @property
    def security_cost(self) -> float:
        """Γ, the cost of the dearest contingency, or the weighted sum of all."""
        return self.security.of(self.costs)

    @property
    def objective(self) -> float:
        """The sum of its four costs."""
        return self.generation_cost + self.move_cost + self.overload_cost + self.security_cost

    def violated(self, security: float, known: Collection[int]) -> list[int]:
        """The contingencies outside `known` that cost more than `security`, dearest first."""
        dearest_first = np.argsort(-self.costs, kind="stable")
        n_violated = (self.costs > tolerated(security)).sum()
        return [contingency for contingency in dearest_first[:n_violated].tolist() if contingency not in known]


def tolerated(security: float) -> float:
    """The cost that still counts as `security`, given the precision of an LP."""
    return security * (1 + _RELATIVE_NOISE) + _ABSOLUTE_NOISE
