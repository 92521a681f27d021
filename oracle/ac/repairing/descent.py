"""Cleaning one state on fixed couplers by sequential linear programming.

Each step linearises the power flow, solves an LP for the cheapest controls within a step's reach, and runs the
power flow again. A control that turns back has overshot, so its reach shrinks. The best state met is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.common.deadline import seconds_left
from softsplit.oracle.ac.flow.limits import severities
from softsplit.oracle.ac.flow.network import AcTopology, Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, action_towards
from softsplit.oracle.ac.repairing.controls import Controls
from softsplit.oracle.ac.repairing.lazy import LazyState, Watched
from softsplit.oracle.ac.repairing.linearised import (
    SHED_MW_PER_TOLERANCE,
    VOLTAGE_UNIT_PU,
    LinearState,
    violation_price,
)
from softsplit.oracle.ac.repairing.moves import MW_PER_DEGREE, StepLimits
from softsplit.oracle.ac.repairing.step import solve_step
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.model.plan import Injections

MOST_STEPS = 25
#: A cost below this is no cost.
NEGLIGIBLE_DOLLARS = 0.01
#: A clean state is left alone once a step promises less than this share of its cost, plus the price of so many MW shed.
_WORTH_A_STEP = 3e-3
_WORTH_A_STEP_MW = 2e-3
#: A step that promises less than so many times that, beyond the step before it, only has to end clean. If it does, it
#: is the last. If not, the next has half the reach and so many times the friction.
_LAST_GAINS = 3.0
_FIRMER = 4.0
#: A state that is not clean is given up once a step promises less than this share of its violations.
_STALLED = 0.02
#: The first and the least reach of a voltage set-point, in percent. Within the least, the linear model is exact enough.
_FIRST_VOLTAGE_REACH = 4.0
_LEAST_VOLTAGE_REACH = 0.15
#: Moving every set-point by one percent has to save this share of the cost. From so many steps on, the share
#: doubles with each step, so that the last steps only restore the limits.
_FRICTION_SHARE = 2e-3
_SETTLING_FROM = 6
#: In $ per percent, well above the LP's precision.
_LEAST_FRICTION = 2e-3
#: Where powers move too, a percent of a set-point has to save the price of so many MW shed.
_LEAST_FRICTION_MW = 1e-3
#: A move of so many MW weighs as much as one percent of voltage.
MW_PER_PERCENT = 20.0
#: A state that diverges is linearised at the largest of these shares of its powers that converges.
_SHARES_OF_POWER = (0.7, 0.4, 0.1)
#: Among states that are not clean, one tolerance less is worth this share of what the LP pays for it: 1 MW shed.
#: At the LP's own price, a state that cannot be cleaned would shed half the grid to be a little less unclean.
_UNCLEAN_PRICE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Repair:
    """Controls for one state that keep to the study's rules, and how they fare.

    Attributes:
        cost: Of the action, in $.
        clean: Whether the state is clean.
        merit: The cost, plus a charge on the violations of a state that is not clean; infinite if it diverges.
        reached: False if time ran out before any power flow of the state. It then does not count as clean.
    """

    schedule: Schedule
    cost: float
    clean: bool
    merit: float
    reached: bool = True

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better, and any clean state is better than any other."""
        return not self.clean, self.merit

    @property
    def is_free(self) -> bool:
        """Whether it is clean at no cost, so that nothing is better."""
        return self.clean and self.cost <= NEGLIGIBLE_DOLLARS


def judged(topology: AcTopology, point: Injections, schedule: Schedule, flow: PowerFlow | None) -> Repair:
    """How some controls fare, given their power flow with Q limits."""
    return _judged(topology, point, schedule, None if flow is None else severities(flow))


def _judged(topology: AcTopology, point: Injections, schedule: Schedule, severity: Floats | None) -> Repair:
    problem = topology.network.problem
    cost = 0.0 if topology.outage is None else action_towards(problem, point, topology.outage, schedule).cost
    if severity is None:
        return Repair(schedule, cost, clean=False, merit=INF)
    clean = bool(severity.max() <= 1)
    charge = 0.0 if clean else _UNCLEAN_PRICE_SHARE * violation_price(problem) * severity.sum()
    return Repair(schedule, cost, clean, cost + charge)


class Descent:
    """The search for one state's controls, which can be run in parts.

    Args:
        topology: The state's outage and couplers.
        point: The operating point before the contingency.
        schedule: Where to begin.
        controls: Makes the controls that may move.
        start: The intact grid's voltages, from which power flows start as they do in the check.
        allowed: Whether `schedule` keeps to the rules. If not, the first step goes as far as it takes to keep them.
        flow: The power flow of `schedule` from `start`, if the caller has it.

    Attributes:
        closest: Of the power flows of controls that keep to the rules, the one with the least violations in all.
        best: The best controls met that keep to the rules, if any.
        forecast: The merit that the last LP promised.
    """

    def __init__(
        self,
        topology: AcTopology,
        point: Injections,
        schedule: Schedule,
        controls: Callable[[LinearState, Injections], Controls],
        start: Complexes | None = None,
        allowed: bool = True,
        flow: PowerFlow | None = None,
    ) -> None:
        self.topology = topology
        self.point = point
        self.best: Repair | None = None
        self.closest: PowerFlow | None = None
        self.forecast = INF
        self._least_excess = INF
        self._watched = Watched()
        self._firmness = 1.0
        self._controls = controls
        self._start = start
        self._problem = topology.network.problem
        self._unclean_price = _UNCLEAN_PRICE_SHARE * violation_price(self._problem)
        self._price_per_mw = violation_price(self._problem) / SHED_MW_PER_TOLERANCE
        self._steps = 0
        n_sources = len(schedule.setpoint_pu)
        self._reach = np.full(2 * n_sources + len(schedule.demand_mw) + len(schedule.shift_deg), INF)
        self._reach[:n_sources] = _FIRST_VOLTAGE_REACH
        self._least_reach = np.full(len(self._reach), _LEAST_VOLTAGE_REACH * MW_PER_PERCENT)
        self._least_reach[:n_sources] = _LEAST_VOLTAGE_REACH
        self._last_step = np.zeros(len(self._reach))
        self._flow: PowerFlow | None = None
        self._cost = 0.0
        self._excess = INF
        # Voltage set-points alone could not bring lighter powers back.
        if not self._arrive(schedule, allowed, flow) and controls is not Controls:
            any(self._arrive(schedule.scaled(share), allowed=False) for share in _SHARES_OF_POWER)

    def run(
        self, stop: Callable[[], bool], steps: int = MOST_STEPS, enough: float = NEGLIGIBLE_DOLLARS
    ) -> Repair | None:
        """Go on for some steps, or until a clean state costs no more than `enough`. Returns `best`."""
        for _ in range(min(steps, MOST_STEPS - self._steps)):
            if self._flow is None or stop() or (self.best and self.best.clean and self.best.cost <= enough):
                break
            self._step(self._flow, seconds_left(stop))
        return self.best

    def _arrive(self, schedule: Schedule, allowed: bool, flow: PowerFlow | None = None) -> bool:
        """Make a schedule the present one, unless it diverges even without Q limits."""
        flow = flow or power_flow(self.topology, self.point, schedule, self._start)
        converged = flow is not None
        # A voltage collapse for want of Q has a solution without Q limits, which shows where Q is short.
        flow = flow or power_flow(self.topology, self.point, schedule, self._start, q_limits=False)
        severity = np.array([INF]) if flow is None else severities(flow)
        excess = float(severity.sum())
        repair = _judged(self.topology, self.point, schedule, severity if converged else None)
        if allowed and (self.best is None or repair.rank < self.best.rank):
            self.best = repair
        if allowed and converged and excess < self._least_excess:
            self.closest = flow
            self._least_excess = excess
        if flow is not None:
            self._flow = flow
            self._cost = repair.cost
            self._excess = excess if allowed else INF
        return flow is not None

    def _solve(self, flow: PowerFlow, seconds: float) -> tuple[LinearState, Controls, Floats | None]:
        """Set-points alone keep to the LP with all its rows, on which the environments' AC check rests."""
        kind = LinearState if self._controls is Controls else LazyState
        state = kind(LinearModel(), flow, self._step_limits(len(flow.source_mw)))
        controls = self._controls(state, self.point)
        controls.minimise_cost()
        if not isinstance(state, LazyState):
            return state, controls, solve_step(state.model, [state], seconds)
        values = state.solve(self._watched, seconds)
        self._watched = state.watched
        return state, controls, values

    def _step(self, flow: PowerFlow, seconds: float) -> None:
        state, controls, values = self._solve(flow, seconds)
        self._steps += 1
        if values is None:
            self._flow = None
            return
        cost = controls.cost(values)
        excess = state.excess(values)
        earlier = self.forecast
        self.forecast = cost + self._unclean_price * excess
        least_gain = _WORTH_A_STEP * cost + _WORTH_A_STEP_MW * self._price_per_mw
        is_settling = (
            self._controls is not Controls and excess < 1 and self.forecast > earlier - _LAST_GAINS * least_gain
        )
        if self.best is not None and self.best.clean:
            finished = cost > NEGLIGIBLE_DOLLARS and cost >= self.best.cost - least_gain
            finished |= cost >= self.best.cost - NEGLIGIBLE_DOLLARS
        else:
            finished = excess > max((1 - _STALLED) * self._excess, 1.0)
        if finished:
            self._flow = None
            return
        schedule = controls.schedule(values)
        moved_pu = state.voltages_pu(values) - flow.voltage_pu
        step = np.concatenate(
            [
                (moved_pu * flow.sources.regulates)[self.topology.source_node] / VOLTAGE_UNIT_PU,
                schedule.source_mw - flow.schedule.source_mw,
                schedule.demand_mw - flow.schedule.demand_mw,
                MW_PER_DEGREE * (schedule.shift_deg - flow.schedule.shift_deg),
            ]
        )
        self._adapt_reach(step, arrived=self._arrive(schedule, allowed=True))
        if is_settling:
            self._reach = np.maximum(self._reach / 2, self._least_reach)
            self._firmness *= _FIRMER
            if self.best is not None and self.best.clean and self.best.schedule is schedule:
                self._flow = None

    def _step_limits(self, n_sources: int) -> StepLimits:
        friction = max(_FRICTION_SHARE * self._cost / n_sources, _LEAST_FRICTION)
        if self._controls is not Controls:
            friction = self._firmness * max(friction, _LEAST_FRICTION_MW * self._price_per_mw)
        friction *= 2.0 ** max(self._steps - _SETTLING_FROM, 0)
        voltage, source_mw, demand_mw, shifted_mw = np.split(
            self._reach, np.cumsum([n_sources, n_sources, self._problem.grid.n_bus])
        )
        return StepLimits(
            voltage, source_mw, demand_mw, friction, friction / MW_PER_PERCENT, shifted_mw / MW_PER_DEGREE
        )

    def _adapt_reach(self, step: Floats, arrived: bool) -> None:
        length = np.abs(step)
        moved = length > self._least_reach / 2
        overshot = moved & (step * self._last_step < 0) if arrived else moved
        held_back = (step * self._last_step > 0) & np.isclose(length, self._reach)
        longer = np.minimum(np.maximum(length, np.abs(self._last_step)), self._reach)
        self._reach[held_back] *= 1.5
        self._reach[overshot] = np.maximum(longer / 2, self._least_reach)[overshot]
        if arrived:
            self._last_step[moved] = step[moved]
