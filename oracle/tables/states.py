"""The branch flows of a plan's states, in the DC model and, for a repaired plan, in AC."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import loading_of
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.stored_states import StoredStates, as_repaired
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.aftermath import initial_injections
from softsplit.oracle.network.powerflow import intact_flow_mw
from softsplit.oracle.tables.actions import ActionRows


class Flows(NamedTuple):
    """What each AC branch carries in one state. NaN where there is no value, as in a state that diverges.

    Attributes:
        mw: Into its from end.
        mvar: The same.
        limit: In MW, or in AC in MVA at its more loaded end. Inf for none.
        loading: Over that limit, be it monitored or not.
    """

    mw: Floats
    mvar: Floats
    limit: Floats
    loading: Floats

    @classmethod
    def unknown(cls, n_branch: int) -> "Flows":
        """No value for any branch."""
        return cls(*np.full((4, n_branch), np.nan))


class DcStates:
    """The states of the DC plan.

    Attributes:
        model: What the tables call it.
        solution: With this model's plan and actions in its own fields.
    """

    model = "dc"

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.problem = problem = solution.problem
        self.plan = solution.require_plan()
        self.point = self.plan.injections(problem.grid)
        self.rows = ActionRows(problem, self.plan.section)

    @cached_property
    def intact(self) -> Flows:
        """The flows before any contingency."""
        return _dc_flows(intact_flow_mw(self.problem, self.point), self.problem.grid.rating_mw)

    def around_action(self, outage: Contingency) -> tuple[Flows, Flows]:
        """The flows before and after a contingency's action, both against the emergency ratings."""
        action = self.solution.actions[outage.name]
        before_mw, after_mw = self.rows.flows_mw(self.point, outage, action, self.intact.mw)
        rating_mw = self.problem.fully_monitored.emergency_rating_mw
        return _dc_flows(before_mw, rating_mw), _dc_flows(after_mw, rating_mw)


class AcStates(DcStates):
    """The states of the repaired plan, each by an AC power flow."""

    model = "ac"

    def __init__(self, solution: Solution) -> None:
        super().__init__(as_repaired(solution))

    @cached_property
    def _stored(self) -> StoredStates:
        return StoredStates(replace(self.solution, problem=self.problem.fully_monitored))

    @cached_property
    def intact(self) -> Flows:
        return self._ac_flows(self._stored.solve(BASE)[1])

    def around_action(self, outage: Contingency) -> tuple[Flows, Flows]:
        stored = self._stored
        on_layout = stored.network.on_layout(outage)
        left = initial_injections(stored.problem, on_layout, self.point)
        module_mw = share_between_modules(stored.problem, on_layout, left.setpoint_mw)
        schedule = stored.schedule(BASE).replace(gen_mw=left.gen_mw, module_mw=module_mw, demand_mw=left.demand_mw)
        intact = stored.solve(BASE)[1]
        start = None if intact is None else intact.bus_voltage
        before = power_flow(AcTopology(stored.network, outage), self.point, schedule, start)
        return self._ac_flows(before), self._ac_flows(stored.solve(outage.name)[1])

    def _ac_flows(self, flow: PowerFlow | None) -> Flows:
        if flow is None:
            return Flows.unknown(self.problem.grid.n_branch)
        fuller_end = (np.abs(flow.end_mva) / flow.end_limit_mva).argmax(axis=0)
        return Flows(flow.end_mva[0].real, flow.end_mva[0].imag, fuller_end.choose(flow.end_limit_mva), flow.loading)


def _dc_flows(flow_mw: Floats, rating_mw: Floats) -> Flows:
    return Flows(flow_mw, np.full(len(flow_mw), np.nan), rating_mw, loading_of(flow_mw, rating_mw))
