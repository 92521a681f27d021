"""The states of a solution, each solved afresh from its stored controls."""

import copy
import dataclasses
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.contingencies import Contingency
from softsplit.common.errors import InputError, check_choice
from softsplit.common.storage import PathLike
from softsplit.oracle.ac.flow.inputs import VoltageBand, load_with_ac_data, parse_voltage_band
from softsplit.oracle.ac.flow.limits import unmonitored_overloads, violations
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology, Complexes
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, action_cost, action_towards, intact_schedule, schedule_after
from softsplit.oracle.ac.flow.state import AcState, BeforeAction, describe, without_flow
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.ac_plan import BASE, VoltageSetpoints
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.aftermath import initial_injections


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
        move_cost=repair.move_cost,
        overload_cost=repair.overload_cost,
    )


def flow_before_action(
    network: AcNetwork, point: Injections, intact: Schedule, outage: Contingency, start: Complexes | None
) -> BeforeAction:
    """The loadings just after an outage, at the powers that `explain` takes and the intact grid's set-points."""
    problem = network.problem
    topology = AcTopology(network, outage, before_action=True)
    outage = network.on_layout(outage)
    left = initial_injections(problem, outage, point)
    module_mw = share_between_modules(problem, outage, left.setpoint_mw)
    schedule = intact.replace(gen_mw=left.gen_mw, module_mw=module_mw, demand_mw=left.demand_mw)
    flow = power_flow(topology, point, schedule, start)
    if flow is None:
        return BeforeAction()
    normal_mva = _intact_topology(network).end_limit_mva(flow.voltage_pu[topology.end_node])
    peak_loading = (np.abs(flow.end_mva) / normal_mva).max(initial=0.0)
    short_term_loading = float(flow.loading.max(initial=0.0))
    overloads = [each for each in violations(flow) if each.kind == "overload"] if short_term_loading > 1 else []
    return BeforeAction(float(peak_loading), short_term_loading, tuple(overloads), unmonitored_overloads(flow))


@lru_cache(maxsize=1)
def _intact_topology(network: AcNetwork) -> AcTopology:
    return AcTopology(network)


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
        self._intact_topology = AcTopology(self.network)
        self._intact = power_flow(self.topology(BASE), self.point, self.schedule(BASE))
        self._start = None if self._intact is None else self._intact.bus_voltage

    def with_only(self, actions: dict[str, CorrectiveAction], voltages: dict[str, VoltageSetpoints]) -> "StoredStates":
        """A copy with these contingencies' controls alone. All of them together are too large to send to a worker."""
        few = copy.copy(self)
        if self.repair is not None:
            voltages = {BASE: self.repair.voltages[BASE], **voltages}
            few.repair = dataclasses.replace(self.repair, actions=actions, voltages=voltages)
        few.solution = dataclasses.replace(self.solution, actions=actions, ac=few.repair)
        return few

    def topology(self, name: str) -> AcTopology:
        """The topology of the state `name`."""
        if name == BASE:
            return self._intact_topology
        if name not in self.solution.actions:
            check_choice("state", name, self.names)
        return AcTopology(self.network, self._outage(name), self.solution.actions[name].open)

    def _outage(self, name: str) -> Contingency:
        return self.problem.contingencies[self.problem.contingency_index(name)]

    def schedule(self, name: str) -> Schedule:
        """The controls of the state `name`."""
        setpoint_pu = self.network.case_setpoint_pu if self.repair is None else self.repair.voltages[name].by_source
        if name == BASE:
            assert self.solution.dc_flow_mw is not None
            return intact_schedule(self.problem, self.point, self.solution.dc_flow_mw, setpoint_pu)
        outage = self.network.on_layout(self._outage(name))
        return schedule_after(self.point, outage, self.solution.actions[name], setpoint_pu)

    def solve(self, name: str) -> tuple[AcTopology, PowerFlow | None]:
        """A state's topology, and its power flow unless it diverges."""
        topology = self.topology(name)
        if name == BASE:
            return topology, self._intact
        return topology, power_flow(topology, self.point, self.schedule(name), self._start)

    def check(self, name: str) -> AcState:
        """Solve a state, hold it against its limits, and price its action."""
        topology, flow = self.solve(name)
        state = describe(topology, self.point, self.schedule(name), self._priced_action(name), flow)
        if name == BASE or self.problem.short_term_rating is None:
            return state
        before = flow_before_action(self.network, self.point, self.schedule(BASE), self._outage(name), self._start)
        return dataclasses.replace(state, before_action=before)

    @cached_property
    def loss_cost(self) -> float | None:
        """What the intact state's losses cost at the generators that cover them, in $. None if it diverges."""
        if self._intact is None:
            return None
        costs = self.problem.grid.generation_costs
        return float(costs(self._intact.source_mw[self.network.gens]).sum() - costs(self.point.gen_mw).sum())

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
