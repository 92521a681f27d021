"""Feeding the dearest outages back into the AC optimal power flow, round by round."""

import math
from collections.abc import Callable

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.common.deadline import Deadline
from softsplit.oracle.ac.candidates import Candidate, repairer_of
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sharing import Report
from softsplit.oracle.ac.opf.dc_outages import DcOutages
from softsplit.oracle.ac.opf.dispatch import DispatchProblem, Proposal
from softsplit.oracle.ac.opf.state import guessed_flow
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS
from softsplit.oracle.ac.sweeps import Sweeps
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.network.unavoidable import unavoidable_cost

_MOST_ROUNDS = 10
#: The dispatch stays as it is once a round promises less than this share of the cost that a plan can change.
_WORTH_A_ROUND = 1e-3
#: The first optimal power flow is solved so often at most, while the DC model has more to tell it.
_MOST_FIRST_SOLVES = 4
#: The outages that are held in AC have so many buses in all, which takes some seconds to solve; but are a few at least.
_MOST_HELD_BUSES = 3000
_FEWEST_HELD = 4
#: Each round holds more of them: outages of so many buses, or a few.
_ADDED_BUSES = 400
#: An outage's importance is its present one, or this share of what it was before.
_MEMORY = 0.9
#: States from this share of the dearest one's cost on hold a dispatch where it is. A few of them are searched.
_BINDING_SHARE = 0.97
_MOST_BINDING = 6
#: A round tries its dispatch on so many of the most important outages, beside those that are dear.
_ALWAYS_TRIED = 48
#: A round that gains less than this share of what it promised went too far, and the next is shorter.
_KEPT_PROMISE = 0.3
_SHORTER_STEP = 0.3
#: Under `sum`, a round searches the couplers only of an action whose cost has risen by this share of the total.
_LEEWAY = 0.005


class Redispatcher:
    """Looks for the best dispatch of one study.

    Args:
        network: The study.
        opened: By contingency, the couplers to start with.
        may_switch: Whether an action may open others.
        sweeps: Repairs the actions.
        deadline: When to stop.
        report: Is told what is being done.
    """

    def __init__(
        self, network: AcNetwork, opened: Bools, may_switch: bool, sweeps: Sweeps, deadline: Deadline, report: Report
    ) -> None:
        self.network = network
        self.opened = opened
        self.may_switch = may_switch
        self._problem = problem = network.problem
        self._sweeps = sweeps
        self._deadline = deadline
        self._report = report
        self.dc = DcOutages(problem, network.section, deadline)
        self._intact_topology = AcTopology(network)
        self._weights = np.array([problem.security.weight(i) for i in range(len(problem.contingencies))], float)
        self._unavoidable_cost = unavoidable_cost(problem)
        self._importance = np.zeros(len(self._weights))
        self._rounds = 0
        self._most_held = max(_MOST_HELD_BUSES // network.grid.n_bus, _FEWEST_HELD)
        self._added_at_once = self._room = max(_ADDED_BUSES // network.grid.n_bus, _FEWEST_HELD)
        self._reach_mw = math.inf

    def worth_having(self, total_cost: float) -> float:
        """The least gain in $ that is worth a round."""
        return _WORTH_A_ROUND * abs(total_cost - self._unavoidable_cost) + NEGLIGIBLE_DOLLARS

    def first(self, point: Injections, schedule: Schedule, stop: Callable[[], bool]) -> Proposal | None:
        """The optimal power flow with every outage in DC, from a DC dispatch. None if there is none in time."""
        self._report("AC repair: the optimal power flow", 0, 1)
        flow = guessed_flow(self._intact_topology, point, schedule, None)
        no_offset = np.zeros(len(self._weights))
        opf = DispatchProblem(flow, point, self.dc, no_offset, {})
        best = None
        for elastic in (False, True):
            if (best := opf.solve(stop, warm=False, elastic=elastic)) is not None:
                break
        for _ in range(_MOST_FIRST_SOLVES - 1):
            if (
                best is None
                or not len(self._weights)
                or (found := self.dc.learn(self._plan(best), self.opened)) is None
            ):
                break
            costs, known, missing_overloads = found
            missing = self._problem.security.of(costs) - self._problem.security.of(known) + missing_overloads
            if missing < self.worth_having(best.total_cost):
                break
            point, intact = best.intact
            flow = power_flow(self._intact_topology, point, intact.schedule) or flow
            again = DispatchProblem(flow, point, self.dc, no_offset, {}).solve(stop, warm=True, elastic=elastic)
            if again is None or (best.intact.repair.clean and not again.intact.repair.clean):
                break
            best = again
        return best

    def _plan(self, proposal: Proposal) -> Plan:
        return proposal.intact.point.as_plan(self.network.section)

    def improved(self, start: Candidate, to_beat: float) -> tuple[Candidate, Bools]:
        """A cheaper dispatch, or `start` itself, and which of its repairs are its own.

        Each round tries its dispatch only on the outages that matter. The others keep an earlier repair as an estimate.
        """
        best = start
        is_current = np.ones(len(self._weights), bool)
        dc_costs = self._noted(start)
        while dc_costs is not None and best.intact.clean and self._rounds < _MOST_ROUNDS and not self._deadline():
            self._rounds += 1
            text = f"round {self._rounds} of the dispatch"
            self._report(f"AC repair: {text}", 0, 1)
            held = self._held(best)
            proposal = self._propose(best, dc_costs, held)
            if proposal is None:
                break
            promised = best.total_cost - best.move_cost - proposal.total_cost
            # What a shortened step promises says nothing of where further ones would lead.
            goal = min(best.total_cost, to_beat if self._reach_mw == math.inf else math.inf)
            if proposal.total_cost + best.move_cost > goal - self.worth_having(goal):
                eased = self._with_binding_eased(best, is_current) if self.may_switch else best
                if eased is best:
                    break
                best, dc_costs = eased, self._noted(eased)
                continue
            trial, is_tried, trial_dc_costs = self._try(proposal, best, text)
            if trial is None:
                break
            self._adapt(best, proposal, trial, promised)
            if trial.rank < best.rank:
                best, is_current, dc_costs = trial, is_tried, trial_dc_costs
            else:
                self.dc.learn(best.repairer.plan, best.opened)
        return best, is_current

    def _with_binding_eased(self, best: Candidate, is_current: Bools) -> Candidate:
        """Search the couplers of the states that cost most. The same object, unless that gains enough for a round.

        A dispatch balances those states against each other, so to ease one of them lets it move on.
        """
        costs = self._weights * best.costs * is_current
        least = 0.0 if self._problem.security.is_summed else _BINDING_SHARE * best.security_cost
        dearest = np.argsort(-costs, kind="stable")[:_MOST_BINDING]
        is_binding = np.isin(np.arange(len(costs)), dearest) & (costs > max(least, self.worth_having(best.total_cost)))
        eased = self._sweeps.toggled(best, np.where(is_binding, 0.0, np.inf))
        gain = self._weights @ (best.costs - eased.costs)
        return eased if gain > self.worth_having(best.total_cost) else best

    def _adapt(self, before: Candidate, proposal: Proposal, trial: Candidate, promised: float) -> None:
        """Hold more outages if others were dearer than promised. If that does not explain a poor gain, go less far."""
        is_surprise = trial.costs > proposal.action_costs + NEGLIGIBLE_DOLLARS
        is_surprise |= before.is_clean & ~trial.is_clean
        is_surprise[list(proposal.hints)] = False
        added = min(int(np.count_nonzero(is_surprise)), self._added_at_once, self._most_held - self._room)
        self._room += added
        gain = before.total_cost - trial.total_cost
        if gain < _KEPT_PROMISE * promised and (self._problem.security.is_summed or not added):
            step_mw = np.abs(trial.intact.schedule.source_mw - before.intact.schedule.source_mw).max()
            self._reach_mw = _SHORTER_STEP * float(step_mw)

    def _noted(self, candidate: Candidate) -> Floats | None:
        """Note which outages matter at a dispatch, and return their DC costs there. None if time runs out."""
        if (found := self.dc.learn(candidate.repairer.plan, candidate.opened)) is None:
            return None
        dc_costs = found[0]
        # A sum has to hold those of which the DC model is most wrong. Otherwise the dearest count.
        is_summed = self._problem.security.is_summed
        present = self._weights * np.abs(candidate.costs - dc_costs) if is_summed else candidate.costs
        self._importance = np.maximum(_MEMORY * self._importance, present)
        self._importance[~candidate.is_clean] = max(self._importance.max(initial=0.0), 1.0)
        return dc_costs

    def _held(self, best: Candidate) -> dict[int, PowerFlow]:
        """The most important outages, in their present states.

        One that is not clean is left out. Shedding cannot cure it, so another dispatch would hardly do so.
        """
        importance = self._importance * best.is_clean
        repairer = best.repairer
        held = {}
        for position in np.argsort(-importance, kind="stable")[: self._room].tolist():
            if importance[position] > NEGLIGIBLE_DOLLARS:
                schedule = best.repairs[position].schedule
                topology = AcTopology(self.network, self._problem.contingencies[position], schedule.opened)
                if (flow := power_flow(topology, repairer.point, schedule, repairer.start)) is not None:
                    held[position] = flow
        return held

    def _propose(self, best: Candidate, dc_costs: Floats, held: dict[int, PowerFlow]) -> Proposal | None:
        """Each outage outside the model counts at its DC cost, shifted by what AC adds to that at present.

        Under `worst` a clean one is not shifted up: it may well fall with those that are held, and is held if not.
        """
        offset = best.costs - dc_costs
        if not self._problem.security.is_summed:
            offset = np.where(best.is_clean, np.minimum(offset, 0.0), offset)
        point = best.repairer.point
        flow = power_flow(self._intact_topology, point, best.intact.schedule)
        assert flow is not None  # it is clean
        return DispatchProblem(flow, point, self.dc, offset, held, self._reach_mw).solve(self._deadline, warm=True)

    def _try(self, proposal: Proposal, before: Candidate, text: str) -> tuple[Candidate | None, Bools, Floats | None]:
        """A proposal with its repairs, which of them are its own, and its DC costs."""
        is_summed = self._problem.security.is_summed
        repairer = repairer_of(self.network, proposal.intact, self._deadline)
        enough = NEGLIGIBLE_DOLLARS + (0.0 if is_summed else proposal.action_costs.max(initial=0.0))
        is_tried = ~before.is_clean | (before.costs > enough)
        is_tried[np.argsort(-self._importance, kind="stable")[:_ALWAYS_TRIED]] = True
        is_tried[list(proposal.hints)] = True
        if (found := self.dc.learn(repairer.plan, before.opened)) is not None:
            is_tried |= found[0] > enough
        hints = {i: proposal.hints.get(i, before.repairs[i].schedule) for i in np.flatnonzero(is_tried).tolist()}
        trial = self._sweeps.following(Candidate(repairer, proposal.intact.repair, before.repairs), hints, enough, text)
        if trial is not None and self.may_switch:
            trial = self.eased(trial, before, is_tried)
        return trial, is_tried, None if trial is None else self._noted(trial)

    def eased(self, candidate: Candidate, before: Candidate | None, allowed: Bools) -> Candidate:
        """Search the couplers of the states that decide the cost, and of those that have become unclean."""
        is_new = allowed & ~candidate.is_clean & (True if before is None else before.is_clean)
        candidate = self._sweeps.toggled(candidate, np.where(is_new, 0.0, np.inf))
        if not self._problem.security.is_summed:
            return self._sweeps.worst_toggled(candidate, NEGLIGIBLE_DOLLARS, allowed)
        known = np.zeros(len(allowed)) if before is None else before.costs
        leeway = _LEEWAY * abs(candidate.total_cost - self._unavoidable_cost)
        has_risen = allowed & (self._weights * (candidate.costs - known) > leeway)
        return self._sweeps.toggled(candidate, np.where(has_risen, known, np.inf))
