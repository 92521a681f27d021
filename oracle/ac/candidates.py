"""A dispatch with an action for every contingency, and the same as a plan to store."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import action_towards, intact_schedule, schedule_after
from softsplit.oracle.ac.opf.intact import IntactState
from softsplit.oracle.ac.opf.single import nlp_schedule
from softsplit.oracle.ac.repairing.controls import Controls
from softsplit.oracle.ac.repairing.descent import Descent, Repair
from softsplit.oracle.model.ac_plan import BASE, AcPlan, VoltageSetpoints


def repairer_of(network: AcNetwork, intact: IntactState, deadline: Deadline) -> ActionRepairer:
    """What repairs the actions that start from an intact state. It leaves their set-points untidy, to save time."""
    return ActionRepairer(network, intact.repair.schedule, deadline, intact.point.loss_mw, nlp_schedule, tidy=False)


@dataclass(frozen=True, eq=False)
class Candidate:
    """An intact state, and a repair of every contingency that starts from it."""

    repairer: ActionRepairer
    intact: Repair
    repairs: tuple[Repair, ...]

    def with_repairs(self, repairs: Mapping[int, Repair | None]) -> "Candidate":
        """The same with other repairs at some positions."""
        merged = tuple(repairs.get(position) or before for position, before in enumerate(self.repairs))
        return dataclasses.replace(self, repairs=merged)

    @cached_property
    def costs(self) -> Floats:
        """Of each contingency's action."""
        return np.array([repair.cost for repair in self.repairs], float)

    @cached_property
    def is_clean(self) -> Bools:
        """For each contingency."""
        return np.array([repair.clean for repair in self.repairs], bool)

    @cached_property
    def opened(self) -> Bools:
        """By contingency and switch, whether it is open."""
        shape = (len(self.repairs), self.repairer.network.problem.n_switches)
        return np.array([repair.schedule.opened for repair in self.repairs], bool).reshape(shape)

    @cached_property
    def section(self) -> Ints:
        """The DC plan's sections. Where moves have a price, a substation that no action splits stays as it is."""
        network = self.repairer.network
        problem = network.problem
        if not problem.move_price or problem.has_busbar_faults:
            return network.section
        is_used = np.asarray(self.opened.any(axis=0))
        return np.where(is_used[problem.owner], network.section, problem.home_section)

    @property
    def generation_cost(self) -> float:
        """Of the schedule, without losses."""
        return float(self.repairer.network.grid.generation_costs(self.intact.schedule.gen_mw).sum())

    @cached_property
    def loss_cost(self) -> float | None:
        """What the intact grid's losses cost. None if it diverges."""
        network = self.repairer.network
        flow = power_flow(AcTopology(network), self.repairer.point, self.intact.schedule)
        if flow is None:
            return None
        return float(network.grid.generation_costs(flow.source_mw[network.gens]).sum()) - self.generation_cost

    @property
    def security_cost(self) -> float:
        return self.repairer.network.problem.security.of(self.costs)

    @property
    def move_cost(self) -> float:
        return self.repairer.network.problem.move_cost(self.section)

    @property
    def objective(self) -> float:
        return self.generation_cost + self.move_cost + self.repairer.overload_cost + self.security_cost

    @property
    def total_cost(self) -> float:
        return self.objective + (self.loss_cost or 0.0)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: first the states that are not clean, then the cost with losses."""
        return int(np.count_nonzero(~self.is_clean)) + (not self.intact.clean), self.total_cost

    def as_plan(self, finished: bool, seconds: float) -> AcPlan:
        """What a solution keeps of it."""
        network = self.repairer.network
        problem = network.problem
        point = self.repairer.point
        outages = problem.contingencies
        names = [BASE, *(outage.name for outage in outages)]
        states = dict(zip(names, [self.intact, *self.repairs], strict=True))
        unclean = [name for name, repair in states.items() if repair.reached and not repair.clean]
        unclean.sort(key=lambda name: states[name].cost - states[name].merit)
        not_reached = tuple(name for name, repair in states.items() if not repair.reached)
        return AcPlan(
            plan=dataclasses.replace(self.repairer.plan, section=self.section),
            dc_flow_mw=self.intact.schedule.dc_flow_mw,
            actions={
                outage.name: action_towards(problem, point, network.on_layout(outage), states[outage.name].schedule)
                for outage in outages
            },
            voltages={
                name: VoltageSetpoints.from_sources(repair.schedule.setpoint_pu, problem.grid.n_gen)
                for name, repair in states.items()
            },
            voltage_band=network.voltage_band,
            objective=self.objective,
            generation_cost=self.generation_cost,
            security_cost=self.security_cost,
            unclean=(*unclean, *not_reached),
            finished=finished,
            seconds=seconds,
            not_reached=not_reached,
            move_cost=self.move_cost,
            overload_cost=self.repairer.overload_cost,
            loss_cost=self.loss_cost,
        )


def stored_candidate(network: AcNetwork, stored: AcPlan, deadline: Deadline) -> Candidate:
    """A stored repair to go on from. A state counts as not reached unless it was clean within the same band."""
    problem = network.problem
    point = stored.plan.injections(problem.grid)
    schedule = intact_schedule(problem, point, stored.dc_flow_mw, stored.voltages[BASE].by_source)
    intact = Descent(AcTopology(network), point, schedule, Controls).best
    assert intact is not None  # stored powers keep to the rules
    unclean = set(stored.unclean if stored.voltage_band == network.voltage_band else stored.actions)
    repairs = []
    for outage in problem.contingencies:
        action = stored.actions[outage.name]
        schedule = schedule_after(point, network.on_layout(outage), action, stored.voltages[outage.name].by_source)
        is_clean = outage.name not in unclean
        repairs.append(Repair(schedule, action.cost, is_clean, merit=action.cost, reached=is_clean))
    return Candidate(repairer_of(network, IntactState(point, intact), deadline), intact, tuple(repairs))
