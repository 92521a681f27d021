"""Repairing the corrective actions of one plan, couplers included."""

from collections.abc import Callable
from functools import cached_property
from itertools import takewhile

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, action_towards, schedule_after
from softsplit.oracle.ac.repairing.controls import CorrectiveControls
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Descent, Repair
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.network.short_term import overload_cost

#: Of all couplers, so many that look best after one step are toggled in earnest.
_TOGGLES_TRIED = 3
#: A toggle has to save this share of the cost.
_WORTH_A_TOGGLE = 2e-3


class ActionRepairer:
    """Finds actions that start from one intact state. No result depends on the calls before it.

    Each public method takes one job, so that workers can run it. None stands for an outage without any action.

    Args:
        network: The study.
        intact: The state before any contingency.
        stop: Whether time is up. Each method then returns what it has.
        loss_mw: Each generator's planned part of the intact grid's losses.
    """

    def __init__(
        self, network: AcNetwork, intact: Schedule, stop: Callable[[], bool], loss_mw: Floats | None = None
    ) -> None:
        self.network = network
        self.intact = intact
        self.stop = stop
        self.point = Injections(
            intact.gen_mw, intact.module_mw.sum(axis=1), intact.demand_mw, intact.dc_load_mw, loss_mw=loss_mw
        )
        flow = power_flow(AcTopology(network), self.point, intact)
        self.start = None if flow is None else flow.bus_voltage

    @cached_property
    def _dispatcher(self) -> CorrectiveLp:
        return corrective_lp(self.network.problem, self.network.section, self.point)

    @cached_property
    def plan(self) -> Plan:
        """The intact state's dispatch, with the study's sections."""
        return Plan(self.point.gen_mw, self.point.setpoint_mw, self.network.section, self.point.loss_mw)

    @cached_property
    def overload_cost(self) -> float:
        """What that dispatch pays in $ for DC flows above short-term limits."""
        return overload_cost(self.network.problem, self.plan)

    def _descent(self, outage: Contingency, schedule: Schedule, allowed: bool) -> Descent:
        topology = AcTopology(self.network, outage, schedule.opened)
        return Descent(topology, self.point, schedule, CorrectiveControls, self.start, allowed)

    def _from_dc(
        self, outage: Contingency, opened: Bools, setpoint_pu: Floats, enough: float = NEGLIGIBLE_DOLLARS
    ) -> Repair | None:
        """Repair the DC model's best action on given couplers."""
        start = self._dc_action(outage, opened, setpoint_pu)
        return start and self._descent(outage, start.schedule, allowed=True).run(self.stop, enough=enough)

    def _dc_action(self, outage: Contingency, opened: Bools, setpoint_pu: Floats) -> Repair | None:
        """The DC model's best action on given couplers. Without a power flow it does not count as clean."""
        dispatch = self._dispatcher.solve(outage, opened)
        if not dispatch.feasible:
            return None
        action = self._dispatcher.action(outage, opened, dispatch)
        outage = self.network.on_layout(outage)
        schedule = schedule_after(self.point, outage, action, setpoint_pu)
        cost = action_towards(self.network.problem, self.point, outage, schedule).cost
        return Repair(schedule, cost, clean=False, merit=cost, reached=False)

    def unrepaired(self, job: tuple[Contingency, Bools]) -> Repair | None:
        """For when time runs out: the DC model's action, with all couplers closed unless the given ones are cheaper."""
        outage, opened = job
        choices = [self.network.closed, opened] if opened.any() else [opened]
        return best_of(*(self._dc_action(outage, choice, self.intact.setpoint_pu) for choice in choices))

    def closed(self, outage: Contingency) -> Repair | None:
        """The repair with all couplers closed, which no final action is dearer than."""
        return self._from_dc(outage, self.network.closed, self.intact.setpoint_pu)

    def afresh(self, job: tuple[Contingency, Bools]) -> Repair | None:
        """The better repair of an outage: with all couplers closed, or with the given ones open."""
        outage, opened = job
        closed = self.closed(outage)
        if not opened.any() or (closed and closed.is_free):
            return closed
        return best_of(closed, self._from_dc(outage, opened, self.intact.setpoint_pu))

    def following(self, job: tuple[Contingency, Schedule, float]) -> Repair | None:
        """A repair from controls that suited another plan. It ends once it is clean at a given cost."""
        outage, hint, enough = job
        found = None
        if not np.array_equal(hint.demand_mw, self.point.demand_mw):  # where load is shed, DC is a poor guide
            found = self._descent(outage, hint, allowed=False).run(self.stop, enough=enough)
        if found and found.clean:
            return found
        return best_of(found, self._from_dc(outage, hint.opened, hint.setpoint_pu, enough))

    def finished(self, job: tuple[Contingency, Bools, Repair]) -> Repair | None:
        """The better of a repair that is taken to its end, and one made `afresh` with the given couplers."""
        outage, opened, repair = job
        fresh = self.afresh((outage, opened))
        if fresh and fresh.is_free:
            return fresh
        return best_of(fresh, self._descent(outage, repair.schedule, allowed=True).run(self.stop))

    def toggled(self, job: tuple[Contingency, Repair, float]) -> Repair:
        """Toggle one coupler after another while that helps, or until the state is clean at a given cost."""
        outage, best, enough = job
        if not best.schedule.opened.any():
            enough = max(enough, self._least_cost_with_switching(outage))
        while not (self.stop() or (best.clean and best.cost <= enough)):
            trials = []
            for opened in takewhile(lambda _: not self.stop(), self._toggles(outage, best)):
                trials.append(self._descent(outage, best.schedule.replace(opened=opened), allowed=False))
                trials[-1].run(self.stop, steps=1)
            to_beat = best.merit * (1 - _WORTH_A_TOGGLE)
            # A state that is not clean is worth cleaning at any cost.
            promising = [trial for trial in trials if trial.forecast < (to_beat if best.clean else np.inf)]
            promising.sort(key=lambda trial: trial.forecast)
            found = best_of(*(trial.run(self.stop) for trial in promising[:_TOGGLES_TRIED]))
            if found is None or found.rank >= (not best.clean, to_beat):
                break
            best = found
        return best

    def _least_cost_with_switching(self, outage: Contingency) -> float:
        """No action that opens a coupler costs less: it pays for that, and for reserve or shedding for lost units."""
        problem = self.network.problem
        lost_mw = self.point.gen_mw[list(self.network.on_layout(outage).losses.gens)].sum()
        return problem.switch_price + min(problem.reserve_price, problem.shed_price) * max(float(lost_mw), 0.0)

    def _toggles(self, outage: Contingency, repair: Repair) -> list[Bools]:
        """The coupler states one switching away, and at the limit on open couplers also those one swap away."""
        problem = self.network.problem
        opened = repair.schedule.opened
        single = np.eye(problem.n_couplers, dtype=bool)
        working = ~self.network.faulted(outage)
        if opened.sum() < problem.open_limit:
            return list(opened ^ single[working | opened])
        closings = list(opened ^ single[opened])
        return closings + [fewer | other for fewer in closings for other in single[working & ~opened]]


def best_of(*repairs: Repair | None) -> Repair | None:
    """The best of some repairs; of equally good ones, the first."""
    return min((repair for repair in repairs if repair is not None), key=lambda repair: repair.rank, default=None)
