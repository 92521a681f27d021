"""The state before any contingency: voltage set-points that suit it, and the least redispatch that cleans it."""

from collections.abc import Callable

import numpy as np

from softsplit.common.deadline import seconds_left
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.controls import Controls, IntactControls
from softsplit.oracle.ac.repairing.descent import Descent, Repair
from softsplit.oracle.ac.repairing.linearised import LinearState
from softsplit.oracle.ac.repairing.moves import StepLimits
from softsplit.oracle.ac.repairing.step import solve_step
from softsplit.oracle.lp.linear import LinearModel
from softsplit.oracle.model.plan import Injections

#: The reach, in percent, of the steps that move voltages away from their limits.
_CENTRING_REACH = (5.0, 1.5)
#: In $ per percent. Room is worth more than keeping a set-point, and far less than any limit.
_ROOM_PRICE = 1.0
_CENTRING_FRICTION = 0.05
#: Set-points alone have done what they can after so many further steps.
_VOLTAGE_STEPS = 8


def choose_voltages(topology: AcTopology, point: Injections, schedule: Schedule, stop: Callable[[], bool]) -> Repair:
    """Set-points that clean the intact grid if any do, and leave its voltages and Q room for an outage."""
    for reach in _CENTRING_REACH:
        flow = power_flow(topology, point, schedule) or power_flow(topology, point, schedule, q_limits=False)
        if flow is None or stop():
            break
        model = LinearModel()
        no_power = np.zeros(0)
        limits = StepLimits(np.full(len(flow.source_mw), reach), no_power, no_power, _CENTRING_FRICTION, 0.0)
        state = LinearState(model, flow, limits)
        state.prefer_room(_ROOM_PRICE)
        if (values := solve_step(model, [state], seconds_left(stop))) is not None:
            schedule = schedule.replace(setpoint_pu=state.setpoints_pu(values))
    best = Descent(topology, point, schedule, Controls).run(stop, _VOLTAGE_STEPS)
    assert best is not None  # the given powers keep to the rules
    return best


def redispatch(topology: AcTopology, point: Injections, schedule: Schedule, stop: Callable[[], bool]) -> Repair:
    """Clean the intact grid with the least change to its set-points and dispatch."""
    best = Descent(topology, point, schedule, IntactControls).run(stop)
    assert best is not None
    return best
