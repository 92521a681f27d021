"""The states of a solution, each solved afresh from its stored controls."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.common.errors import InputError, check_choice
from softsplit.common.storage import PathLike
from softsplit.oracle.ac.inputs import VoltageBand, load_with_ac_data, parse_voltage_band
from softsplit.oracle.ac.network import AcNetwork, AcTopology
from softsplit.oracle.ac.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.schedule import Schedule, action_cost, action_towards, intact_schedule, schedule_after
from softsplit.oracle.ac.state import AcState, describe, without_flow
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.model.solution import Solution


def as_repaired(solution: Solution) -> Solution:
    """The solution with its repaired plan, actions and costs in place of the DC ones, if it has a repair."""
    if (repair := solution.ac) is None:
        return solution
    return dataclasses.replace(
        solution,
        plan=repair.plan,
        dc_flow_mw=repair.dc_flow_mw,
        actions=repair.actions,
        objective=repair.objective,
        generation_cost=repair.generation_cost,
        security_cost=repair.security_cost,
    )


class StoredStates:
    """The repaired plan of a solution if it has one, or else its DC plan at the case's own voltage set-points.

    Attributes:
        solution: With the plan, actions and costs that are checked in its own fields.
        names: `base`, then the contingencies.
    """

    def __init__(self, source: PathLike | Solution, case: Any = None, voltage_band: VoltageBand = None) -> None:
        band = parse_voltage_band(voltage_band)
        solution = load_with_ac_data(source, case)
        self.repair = solution.ac
        if self.repair is not None:
            band = band or self.repair.voltage_band
        self.solution = solution = as_repaired(solution)
        self.problem = problem = solution.problem
        self.names = [BASE, *(outage.name for outage in problem.contingencies)]
        for name in self.names[1:]:
            if name not in solution.actions:
                raise InputError(f"The plan of {problem.grid.name} has no action for {name}. Solve it again.")
        plan = solution.require_plan()
        self.point = plan.injections(problem.grid)
        self.network = AcNetwork(problem, plan.section, band)
        self._intact = power_flow(self.topology(BASE), self.point, self.schedule(BASE))

    def topology(self, name: str) -> AcTopology:
        """The topology of the state `name`."""
        if name == BASE:
            return AcTopology(self.network)
        if name not in self.solution.actions:
            check_choice("state", name, self.names)
        outage = self.problem.contingencies[self.problem.contingency_index(name)]
        return AcTopology(self.network, outage, self.solution.actions[name].open)

    def schedule(self, name: str) -> Schedule:
        """The controls of the state `name`."""
        setpoint_pu = self.network.case_setpoint_pu if self.repair is None else self.repair.voltages[name].by_source
        if name == BASE:
            assert self.solution.dc_flow_mw is not None
            return intact_schedule(self.problem, self.point, self.solution.dc_flow_mw, setpoint_pu)
        outage = self.problem.contingencies[self.problem.contingency_index(name)]
        return schedule_after(self.point, outage, self.solution.actions[name], setpoint_pu)

    def solve(self, name: str) -> tuple[AcTopology, PowerFlow | None]:
        """A state's topology, and its power flow unless it diverges."""
        topology = self.topology(name)
        if name == BASE:
            return topology, self._intact
        start = None if self._intact is None else self._intact.bus_voltage
        return topology, power_flow(topology, self.point, self.schedule(name), start)

    def check(self, name: str) -> AcState:
        """Solve a state, hold it against its limits, and price its action."""
        topology, flow = self.solve(name)
        return describe(topology, self.point, self.schedule(name), self._priced_action(name), flow)

    def unchecked(self, name: str) -> AcState:
        """The state after a contingency, if there is no time for its power flow."""
        return without_flow(self.problem.grid, name, self._priced_action(name), self._outage_band_pu)

    @cached_property
    def _outage_band_pu(self) -> Floats:
        """It is the same after every contingency."""
        topology = self.topology(self.names[1])
        return np.column_stack([topology.min_pu, topology.max_pu])[: self.problem.grid.n_bus]

    def _priced_action(self, name: str) -> CorrectiveAction:
        if name == BASE:
            return action_towards(self.problem, self.point, None, self.schedule(BASE))
        stored = self.solution.actions[name]
        return dataclasses.replace(stored, cost=action_cost(self.problem, self.point, stored))
