"""What every source and load is told to do in one state, and the corrective action that says the same."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import action_cost, without_noise


@dataclass(frozen=True, eq=False)
class Schedule:
    """The controls of one state. The powers balance in every island without losses.

    Attributes:
        opened: Per switch.
        gen_mw: Per generator, its output before it takes its share of the losses.
        module_mw: Per converter, what modules 1 and 2 inject before their losses.
        demand_mw: Per bus, the demand that is served.
        dc_load_mw: The same per DC bus.
        dc_flow_mw: Per DC branch.
        setpoint_pu: Per source, the voltage that it holds.
        shunts_off: The positions of the buses whose shunt is disconnected, in ascending order.
        shift_deg: Per phase shifter of the study.
    """

    opened: Bools
    gen_mw: Floats
    module_mw: Floats
    demand_mw: Floats
    dc_load_mw: Floats
    dc_flow_mw: Floats
    setpoint_pu: Floats
    shunts_off: tuple[int, ...] = ()
    shift_deg: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))

    @property
    def source_mw(self) -> Floats:
        return np.concatenate([self.gen_mw, self.module_mw.ravel()])

    def replace(self, **changes: Any) -> "Schedule":
        return dataclasses.replace(self, **changes)

    def as_point(self, point: Injections) -> Injections:
        """An operating point with this state's outputs, set-points and phase shifts."""
        shift_deg = self.shift_deg if len(self.shift_deg) else None
        setpoint_mw = self.module_mw.sum(axis=1)
        return dataclasses.replace(point, gen_mw=self.gen_mw, setpoint_mw=setpoint_mw, shift_deg=shift_deg)

    def scaled(self, share: float) -> "Schedule":
        """The same state with every power multiplied, which keeps it in balance."""
        powers = ("gen_mw", "module_mw", "demand_mw", "dc_load_mw", "dc_flow_mw")
        return self.replace(**{name: share * getattr(self, name) for name in powers})


def intact_schedule(problem: Problem, point: Injections, dc_flow_mw: Floats, setpoint_pu: Floats) -> Schedule:
    """An operating point before any contingency."""
    module_mw = share_between_modules(problem, None, point.setpoint_mw)
    closed = np.zeros(problem.n_switches, bool)
    powers_mw = (point.gen_mw, module_mw, point.demand_mw, point.dc_load_mw, dc_flow_mw)
    return Schedule(closed, *powers_mw, setpoint_pu, shift_deg=problem.controls.shift.at_rest(point))


def schedule_after(point: Injections, outage: Contingency, action: CorrectiveAction, setpoint_pu: Floats) -> Schedule:
    """The state that an action leads to. A bus-bar fault has to be spelt out, by `Problem.on_layout`."""
    return Schedule(
        opened=action.open,
        gen_mw=action.gen_output_mw(point.gen_mw, outage),
        module_mw=action.module_mw,
        demand_mw=point.demand_mw - action.load_cut_mw,
        dc_load_mw=point.dc_load_mw - action.dc_load_cut_mw,
        dc_flow_mw=action.dc_flow_mw,
        setpoint_pu=setpoint_pu,
        shunts_off=action.shunts_off,
        shift_deg=action.shift_deg,
    )


def action_towards(
    problem: Problem, point: Injections, outage: Contingency | None, schedule: Schedule
) -> CorrectiveAction:
    """The action that leads from an operating point to a state, with its cost."""
    lowered_mw = without_noise(point.gen_mw - schedule.gen_mw)
    if outage is not None:
        lowered_mw[list(outage.losses.gens)] = 0.0
    # A unit that consumes moves up when it is shed. For any other, up is reserve.
    raised = (lowered_mw < 0) & (point.gen_mw >= 0)
    action = CorrectiveAction(
        cost=0.0,
        open=schedule.opened,
        setpoint_mw=schedule.module_mw.sum(axis=1),
        module_mw=schedule.module_mw,
        gamma=nearest_gamma(problem, schedule.module_mw),
        dc_flow_mw=schedule.dc_flow_mw,
        gen_cut_mw=np.where(raised, 0.0, lowered_mw),
        load_cut_mw=without_noise(point.demand_mw - schedule.demand_mw),
        dc_load_cut_mw=without_noise(point.dc_load_mw - schedule.dc_load_mw),
        reserve_mw=np.where(raised, -lowered_mw, 0.0),
        shunts_off=schedule.shunts_off,
        shift_deg=schedule.shift_deg,
    )
    return dataclasses.replace(action, cost=action_cost(problem, point, action))
