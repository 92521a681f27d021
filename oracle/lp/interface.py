"""The corrective LP as the rest of the code sees it, whichever engine solves it. `factory.py` makes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.common.errors import InputError
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import TOLERANCE_MW, intact_flow_mw, power_flow

#: Smaller moves are the solver's rounding, and read as zero.
NO_MOVE_MW = 1e-9
#: Smaller costs are the solver's rounding, and read as zero.
NO_COST = 1e-6


def derived(read: Callable[[Any], Any]) -> Any:
    """A property in the place of an attribute, which mypy would refuse as read-only."""
    return property(read)


def distance_mw(first: Floats, second: Floats) -> float:
    """How far two sets of set-points lie apart in all."""
    return sum(map(abs, (first - second).tolist()), 0.0)  # quicker than numpy on a handful of numbers


class Dispatch:
    """One solution of the corrective LP. If it is not `feasible`, it has nothing but its cost.

    Attributes:
        cost: In $, with the price of each open switch; infinite if there is no dispatch.
        feasible: Whether there is one.
        flow_mw: Per AC branch.
        dc_flow_mw: Per DC branch.
        setpoint_mw: Per converter.
        kept_mw: What each generator keeps of its planned output, then each AC bus of its demand, then each DC bus.
        raised_mw: For each of `problem.rising_units`, how far it rises.
        soft_module_mw: For each of `CorrectiveLp.soft`, the injections of its two modules.
        off_case_deg: Per phase shifter, how far it is from its shift in the case. Only a study with any reads it.
        coupler_flow_mw: Per switch: from section 2 to section 1, or along a line towards its from end.
        coupler_angle: Per switch, the size of the angle across it, in hundredths of a radian.
        has_duals: Whether the LP kept the two that follow.
        flow_dual: Per AC branch, in $/MW: how the cost changes as the limit that it is at moves up.
        coupler_angle_dual: Per switch, how the cost changes as the angle across it rises by such a hundredth.
    """

    cost: float
    feasible: bool
    flow_mw: Floats
    dc_flow_mw: Floats
    setpoint_mw: Floats
    kept_mw: Floats
    raised_mw: Floats
    soft_module_mw: Floats
    off_case_deg: Floats
    coupler_flow_mw: Floats
    coupler_angle: Floats
    has_duals: bool
    flow_dual: Floats
    coupler_angle_dual: Floats


class CorrectiveLp(ABC):
    """The cheapest moves of all of a study's controls, for any point, outage and switches of a layout.

    No result depends on the solves before it, but for a `hot` one. An engine defines `solve`, and ends its `__init__`
    with `load(reference)`.

    Args:
        problem: The study.
        section: Each element's section. With None every substation is ideal and every line undecided, which bounds
            the cost under any assignment from below. It pays for no switch, and bounds a bus-bar fault by 0.
        reference: A typical operating point, and the first to be loaded.
        many_points: Each contingency will be solved at many points, so that it pays to prepare for each.

    Attributes:
        point: The operating point that is loaded.
        closed: All switches closed, as `solve` takes them.
        soft: The converters that have a module on each section.
        demands: Where the AC buses are in a dispatch's `kept_mw`.
        lp_solves: How many LPs were solved.
        keep_duals: Whether each solution carries its duals.
        is_quick: Whether it sees as soon as `harmless` does that nothing has to move, and makes use of a cutoff.
    """

    is_quick = False

    def __init__(
        self, problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
    ) -> None:
        self.problem = problem
        self.section = section
        self.reference = reference
        self.many_points = many_points
        self.lp_solves = 0
        self.keep_duals = False
        self.closed = np.zeros(len(problem.switches), dtype=bool)
        self.closed.flags.writeable = False
        at_substations = () if section is None else problem.soft_converters
        self.soft = np.concatenate([np.zeros(0, np.int64), *at_substations])
        grid = problem.grid
        self._sizes = (grid.n_gen, grid.n_converter, grid.n_bus, grid.n_dc_bus)
        self._is_gen = np.arange(grid.n_gen + grid.n_bus + grid.n_dc_bus) < grid.n_gen
        self.demands = slice(grid.n_gen, grid.n_gen + grid.n_bus)
        self._highest_mw = problem.emergency_rating_mw + TOLERANCE_MW
        self._intact_may_overload = bool((problem.emergency_rating_mw < problem.rating_mw).any())
        self._signs = b"unset"
        self._spelt_out: dict[Contingency, Contingency] = {}

    def on_layout(self, outage: Contingency) -> Contingency:
        """A contingency with each bus-bar spelt out as the equipment that this LP's sections have on it."""
        if not outage.busbars or self.section is None:
            return outage
        if outage not in self._spelt_out:
            self._spelt_out[outage] = self.problem.on_layout(outage, self.section)
        return self._spelt_out[outage]

    def _needs_sections(self, outage: Contingency | None) -> bool:
        """Whether only sections could tell what is lost. An engine then dispatches the intact grid, for nothing."""
        return self.section is None and outage is not None and bool(outage.busbars)

    def switching_cost(self, opened: Bools) -> float:
        """What opening these switches costs in $."""
        price = self.problem.switch_price
        return price * int(np.count_nonzero(opened)) if price and self.section is not None else 0.0

    def cut_off_cost(self, outage: Contingency) -> float:
        """What the loads on failed bus-bars cost in $, whatever the action. One that feeds the grid is curtailed."""
        if not (loads := self.on_layout(outage).certain_losses.loads):
            return 0.0
        load_mw = self.point.demand_mw[list(loads)]
        return float(self.problem.controls.load_cut.prices(load_mw) @ np.abs(load_mw))

    @abstractmethod
    def solve(
        self, outage: Contingency | None, opened: Bools, *, undecided: Bools | None = None, hot: bool = False
    ) -> Dispatch:
        """Dispatch one topology.

        Args:
            outage: The contingency, or None for the intact grid.
            opened: For each switch, whether it is open.
            undecided: The switches that may both carry flow and take an angle, for free, which relaxes the LP.
            hot: Go on from the last solve, which is quicker within one search.
        """

    def cost(self, outage: Contingency, opened: Bools, *, cutoff: float = np.inf, hot: bool = False) -> float:
        """The cost in $ of one topology. Well above `cutoff` an engine may give up early, and call it infinite."""
        return self.solve(outage, opened, hot=hot).cost

    def solve_idling(self, outage: Contingency, opened: Bools, undecided: Bools | None, idle: Bools) -> Dispatch:
        """`solve` with some modules at 0 MW, which makes their stations whole. `idle` has the shape (n_soft, 2)."""
        raise NotImplementedError

    @property
    def fallbacks(self) -> int:
        """How many solves the engine could not certify, and handed to HiGHS."""
        return 0

    def __reduce__(self) -> tuple[Any, ...]:
        # A solver cannot be pickled, and holds nothing that a result depends on.
        arguments = (self.problem, self.section, self.reference, self.many_points)
        return type(self), arguments, (self.point, self.lp_solves, self.keep_duals)

    def __setstate__(self, state: tuple[Injections, int, bool]) -> None:
        point, self.lp_solves, self.keep_duals = state
        self.load(point)

    def load(self, point: Injections) -> None:
        """Set the operating point of the solves that follow."""
        sizes = (len(point.gen_mw), len(point.setpoint_mw), len(point.demand_mw), len(point.dc_load_mw))
        if sizes != self._sizes:
            raise InputError(
                f"An operating point has {sizes} generators, converters, buses and DC buses, but "
                f"{self.problem.grid.name} has {self._sizes}. Give one of that grid."
            )
        if point.shift_deg is not None and len(point.shift_deg) != len(self.problem.phase_shifters):
            raise InputError(
                f"An operating point has {len(point.shift_deg)} phase shifts, but the study has "
                f"{len(self.problem.phase_shifters)} phase_shifters. Give one of that study."
            )
        self.point = point
        self._flow_mw: Floats | None = None
        self._screened: tuple[Contingency | None, Floats | None] = (None, None)
        self._before_mw = np.concatenate([point.gen_mw, point.demand_mw, point.dc_load_mw])

    def _check_signs(self) -> None:
        negative = self._before_mw < 0
        if negative.tobytes() != self._signs:
            self._signs = negative.tobytes()
            self._take_signs(negative)

    def _take_signs(self, negative: Bools) -> None:
        """Note which generators and loads produce, and which consume. That seldom changes between points."""
        producing = self._is_gen != negative
        self._shed_and_curtailed = np.array([~producing, producing]) * np.where(negative, -1.0, 1.0)

    @property
    def flow_mw(self) -> Floats:
        """Branch flows before any outage."""
        if self._flow_mw is None:
            self._flow_mw = self._intact_flow_mw()
        return self._flow_mw

    def _intact_flow_mw(self) -> Floats:
        return intact_flow_mw(self.problem, self.point)

    def harmless(self, outage: Contingency) -> Floats | None:
        """The flows after an outage, if a power flow shows that nothing has to move; otherwise None."""
        if self._screened[0] is not outage:  # an episode asks again and again
            self._screened = (outage, None if self._needs_sections(outage) else self._screen(self.on_layout(outage)))
        return self._screened[1]

    def _screen(self, outage: Contingency) -> Floats | None:
        losses = outage.losses
        if self.point.is_strained or not (losses.only_branches or self._injections_can_stay(outage)):
            return None
        if not (losses.branches or self._intact_may_overload):
            return self.flow_mw
        flow_mw = power_flow(self.problem.grid).without_all(self.flow_mw, losses.branches)
        if flow_mw is None or np.count_nonzero(np.abs(flow_mw) > self._highest_mw):
            return None
        return flow_mw

    def _injections_can_stay(self, outage: Contingency) -> bool:
        losses = outage.losses
        if losses.dc_branches:
            return False  # only an LP knows whether the rest of the DC grid can carry the set-points
        if any(abs(self.point.gen_mw[unit]) > TOLERANCE_MW for unit in losses.gens):
            return False
        if any(abs(self.point.demand_mw[bus]) > NO_MOVE_MW for bus in losses.loads):
            return False
        low, high = self.problem.converter_range_mw
        shares = self.problem.converter_shares(outage)
        return all(
            shares[i] * low[i] - TOLERANCE_MW <= self.point.setpoint_mw[i] <= shares[i] * high[i] + TOLERANCE_MW
            for i in losses.converters
        )

    def shed_and_curtailed_mw(self, kept_mw: Floats) -> tuple[float, float]:
        """All consumption that is shed and all production that is curtailed, from a dispatch's `kept_mw`."""
        self._check_signs()
        shed_mw, curtailed_mw = (self._shed_and_curtailed @ (self._before_mw - kept_mw)).tolist()
        return max(shed_mw, 0.0), max(curtailed_mw, 0.0)

    def totals_mw(self, outage: Contingency, outcome: Dispatch) -> tuple[float, float, float]:
        """All that a feasible dispatch sheds and curtails, and how far it moves the converters beyond their droop."""
        held_mw = self.problem.held_setpoint_mw(self.on_layout(outage), self.point.setpoint_mw)
        return *self.shed_and_curtailed_mw(outcome.kept_mw), distance_mw(outcome.setpoint_mw, held_mw)

    def by_generator(self, raised_mw: Floats) -> Floats:
        """How far each generator rises, from a dispatch's `raised_mw`."""
        reserve_mw = np.zeros(self.problem.grid.n_gen)
        reserve_mw[self.problem.rising_units] = raised_mw
        reserve_mw[reserve_mw < NO_MOVE_MW] = 0.0
        return reserve_mw

    def shift_deg(self, outcome: Dispatch) -> Floats:
        """The phase shifts in a feasible solution. One that has not moved is the operating point's, bit for bit."""
        shift = self.problem.controls.shift
        before_deg = shift.at_rest(self.point)
        if not len(before_deg):
            return before_deg
        after_deg = np.clip(shift.in_case_deg + outcome.off_case_deg, *self.problem.shift_range_deg)
        return np.where(np.abs(after_deg - before_deg) < NO_MOVE_MW, before_deg, after_deg)

    def action(self, outage: Contingency, opened: Bools, outcome: Dispatch, proven: bool = False) -> CorrectiveAction:
        """Read a feasible solution in the terms of the grid."""
        if not outcome.feasible:
            raise SolverError(f"There is no dispatch to report for {outage.name}.")
        grid = self.problem.grid
        cut_mw = self._before_mw - outcome.kept_mw
        cut_mw[np.abs(cut_mw) < NO_MOVE_MW] = 0.0
        gen_cut_mw, load_cut_mw, dc_load_cut_mw = np.split(cut_mw, [grid.n_gen, grid.n_gen + grid.n_bus])
        setpoint_mw = outcome.setpoint_mw
        module_mw = share_between_modules(self.problem, self.on_layout(outage), setpoint_mw)
        module_mw[self.soft] = outcome.soft_module_mw
        return CorrectiveAction(
            cost=outcome.cost,
            open=opened.copy(),
            setpoint_mw=setpoint_mw,
            module_mw=module_mw,
            gamma=nearest_gamma(self.problem, module_mw),
            dc_flow_mw=outcome.dc_flow_mw,
            gen_cut_mw=gen_cut_mw,
            load_cut_mw=load_cut_mw,
            dc_load_cut_mw=dc_load_cut_mw,
            proven=proven,
            reserve_mw=self.by_generator(outcome.raised_mw),
            shift_deg=self.shift_deg(outcome),
        )
