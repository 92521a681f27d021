"""The order of a repair: an optimal power flow, every action, feedback into the dispatch, and the couplers."""

import math
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile

import numpy as np

from softsplit.cases.columns import Bools
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.ac.candidates import Candidate as Candidate
from softsplit.oracle.ac.candidates import repairer_of, stored_candidate
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import load_solver, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, intact_schedule, schedule_after
from softsplit.oracle.ac.flow.sharing import Report as Report
from softsplit.oracle.ac.opf.intact import IntactState
from softsplit.oracle.ac.redispatching import Redispatcher
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Repair
from softsplit.oracle.ac.repairing.intact import choose_voltages
from softsplit.oracle.ac.sweeps import Sweeps
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.solution import Solution

#: Time is kept back for the caller's check: so many power flows a state, but never more than a share of all the time.
_CHECK_FLOWS = 1.8
_TIMED_STATES = 3
_MOST_CHECK_SHARE = 0.5
#: Until one has been timed, a pass over the actions is reckoned at so many power flows a state.
_PASS_FLOWS = 5
#: A new dispatch is of no use without its actions. So many times the first pass over them is kept back for those.
_CONFIRMING_PASSES = 1.3
#: And so many times that are kept back to take needless voltage steps out of the last actions.
_TIDYING_PASSES = 1.2
#: The optimal power flow and the DC actions for it leave this share of the time to the actions in AC.
_ACTIONS_SHARE = 0.25
#: Where couplers may open, feedback on the DC plan's couplers leaves this share of the time to the later stages.
_LATER_SHARE = 0.55
#: Feedback with closed couplers then leaves this share to the last search of the couplers.
_COUPLERS_SHARE = 0.25


class RepairSearch:
    """Repairs one solution within a deadline.

    Args:
        solution: With the DC plan.
        network: Its grid and sections.
        executor: The workers.
        deadline: When to stop.
        report: Is told what is being done.
        keep: Is offered the best candidate so far, now and then.

    Attributes:
        cut_short: Whether time ran out, or Ctrl-C came, before the search had ended.
    """

    def __init__(
        self,
        solution: Solution,
        network: AcNetwork,
        executor: Executor,
        deadline: Deadline,
        report: Report,
        keep: Callable[[Candidate], None] = lambda _: None,
    ) -> None:
        self.solution = solution
        self.network = network
        self.executor = executor
        self.deadline = deadline
        self.report = report
        self.cut_short = False
        self.outages = network.problem.contingencies
        self._keep = keep
        self._best: Candidate | None = None
        self._sweeps = Sweeps(self.outages, executor, deadline, report)
        planned_open = [solution.require_action(outage.name).open for outage in self.outages]
        self._planned_open = np.array(planned_open, bool).reshape(len(self.outages), network.problem.n_switches)
        self._point = solution.require_plan().injections(network.grid)
        self._pass_seconds = 0.0
        self._until_the_end = ExitStack()

    def run(self, resume: bool = False) -> Candidate:
        """The best candidate found, from the DC plan or from its stored repair. Every state has an action."""
        load_solver()
        with self._until_the_end:
            self._search(resume)
        assert self._best is not None
        return self._best

    def _search(self, resume: bool) -> None:
        planned = self._redispatcher(self._planned_open, may_switch=self.network.problem.open_limit > 0)
        first = self._resumed() if resume else None
        if first is None or not first.intact.clean:
            first = self._first(planned, math.inf) or self._on_the_dc_dispatch()
        with self._keeping_back(_TIDYING_PASSES * self._pass_seconds):
            self._improve(planned, first)
        self._offer(self._sweeps.tidied(self._best_so_far, self._offer))

    def _improve(self, planned: Redispatcher, first: Candidate) -> None:
        may_switch = planned.may_switch
        with self._keeping_share(_LATER_SHARE * may_switch):
            self._feed_back(planned, first)
        if not may_switch or self.deadline():
            return
        # The search is local. So that splitting never looks dearer than it is, it also goes the way that a study
        # with closed couplers would, for as long as that may end cheaper.
        if self._planned_open.any() or self._best_so_far.opened.any():
            closed = self._redispatcher(np.zeros_like(self._planned_open), may_switch=False)
            with self._keeping_share(_COUPLERS_SHARE):
                if (first_closed := self._first(closed, self._to_beat)) is not None:
                    self._feed_back(closed, first_closed)
        for_free = np.full(len(self.outages), NEGLIGIBLE_DOLLARS)
        self._offer(self._sweeps.toggled(self._best_so_far, for_free, self._offer))

    def _redispatcher(self, opened: Bools, may_switch: bool) -> Redispatcher:
        return Redispatcher(self.network, opened, may_switch, self._sweeps, self.deadline, self.report)

    @property
    def _best_so_far(self) -> Candidate:
        assert self._best is not None
        return self._best

    @property
    def _to_beat(self) -> float:
        """The cost above which no dispatch is of interest."""
        return self._best_so_far.total_cost

    def _offer(self, candidate: Candidate) -> None:
        """Keep a candidate if it is the best so far, or has further actions for the best dispatch."""
        best = self._best
        if best is None:
            self._keep_time_for_the_check(candidate)
        if best is None or candidate.repairer is best.repairer or candidate.rank < best.rank:
            self._best = candidate
            self._keep(candidate)

    @contextmanager
    def _keeping_back(self, seconds: float) -> Iterator[None]:
        """Let time run out so much earlier, for the sake of the work that has to follow."""
        self.deadline.reserve += seconds
        try:
            yield
        finally:
            self.cut_short |= self.deadline()
            self.deadline.reserve -= seconds

    @contextmanager
    def _keeping_share(self, share: float) -> Iterator[None]:
        remaining = self.deadline.remaining
        with self._keeping_back(share * remaining if math.isfinite(remaining) else 0.0):
            yield

    def _keep_time_for_the_check(self, candidate: Candidate) -> None:
        """From now on. A few states' power flows tell how long the caller will take to check all."""
        repairer = candidate.repairer
        sample = range(0, len(self.outages), max(len(self.outages) // _TIMED_STATES, 1))
        seconds = []
        for position in takewhile(lambda _: not self.deadline(), sample if self.deadline.limit < math.inf else ()):
            began = self.deadline.elapsed
            schedule = candidate.repairs[position].schedule
            topology = AcTopology(self.network, self.outages[position], schedule.opened)
            power_flow(topology, repairer.point, schedule, repairer.start)
            seconds.append(self.deadline.elapsed - began)
        flows = _CHECK_FLOWS + (self.network.problem.short_term_rating is not None)  # one more before the action
        all_flows_seconds = statistics.median(seconds or [0.0]) * len(self.outages) / self.executor.workers
        self._pass_seconds = _PASS_FLOWS * all_flows_seconds
        needed = flows * all_flows_seconds
        self._until_the_end.enter_context(self._keeping_back(min(needed, _MOST_CHECK_SHARE * self.deadline.remaining)))

    def _schedule_at(self, point: Injections) -> Schedule:
        assert self.solution.dc_flow_mw is not None
        return intact_schedule(self.network.problem, point, self.solution.dc_flow_mw, self.network.case_setpoint_pu)

    def _first(self, redispatcher: Redispatcher, to_beat: float) -> Candidate | None:
        """The optimal power flow with its actions, as far as there is time for those. None if it is of no use."""
        point = self._point
        with self._keeping_share(_ACTIONS_SHARE):
            settled = redispatcher.dc.settle(redispatcher.opened) if self.outages else None
            # Converters that cannot move after an outage keep the DC plan's set-points.
            if settled is not None and (self.network.problem.redispatch or not self.network.grid.n_converter):
                point = settled.injections(self.network.grid)
            proposal = redispatcher.first(point, self._schedule_at(point), self.deadline)
            if proposal is None or proposal.total_cost > to_beat + redispatcher.worth_having(to_beat):
                return None
            repairer = repairer_of(self.network, proposal.intact, self.deadline)
            unrepaired = self._sweeps.unrepaired(repairer, proposal.intact.repair, redispatcher.opened)
        return unrepaired and self._completed(unrepaired, redispatcher.opened)

    def _on_the_dc_dispatch(self) -> Candidate:
        """For when there is no optimal power flow: the DC plan's own dispatch and actions take no time to find."""
        point = self._point
        intact = choose_voltages(AcTopology(self.network), point, self._schedule_at(point), self.deadline)
        repairs = []
        for outage in self.outages:
            action = self.solution.require_action(outage.name)
            schedule = schedule_after(point, self.network.on_layout(outage), action, intact.schedule.setpoint_pu)
            repairs.append(Repair(schedule, action.cost, clean=False, merit=action.cost, reached=False))
        repairer = repairer_of(self.network, IntactState(point, intact), self.deadline)
        return self._completed(Candidate(repairer, intact, tuple(repairs)), self._planned_open)

    def _resumed(self) -> Candidate | None:
        if (stored := self.solution.ac) is None:
            return None
        candidate = stored_candidate(self.network, stored, self.deadline)
        self._offer(candidate)
        return self._completed(candidate, self._planned_open) if candidate.intact.clean else candidate

    def _completed(self, candidate: Candidate, opened: Bools) -> Candidate:
        self._offer(candidate)
        began = self.deadline.elapsed
        n_waiting = sum(not repair.reached for repair in candidate.repairs)
        completed = self._sweeps.completed(candidate, opened, self._offer)
        if 2 * n_waiting > len(self.outages):  # a few states that are hard to clean say nothing of the others
            self._pass_seconds = (self.deadline.elapsed - began) * len(self.outages) / n_waiting
        self._offer(completed)
        return completed

    def _feed_back(self, redispatcher: Redispatcher, candidate: Candidate) -> None:
        """Improve the dispatch on the outages that matter, repair all for it, and go on while that shows new ones."""
        if not self.outages:
            return
        everywhere = np.ones(len(self.outages), bool)
        if redispatcher.may_switch:
            candidate = redispatcher.eased(candidate, None, everywhere)
            self._offer(candidate)
        while not self.deadline():
            to_beat = math.inf if redispatcher.may_switch else self._to_beat
            with self._keeping_back(_CONFIRMING_PASSES * self._pass_seconds):
                estimate, is_current = redispatcher.improved(candidate, to_beat)
            if estimate is candidate:
                return
            began = self.deadline.elapsed
            if (candidate_or_none := self._sweeps.confirmed(estimate, redispatcher.opened, is_current)) is None:
                return
            self._pass_seconds = self.deadline.elapsed - began
            candidate = candidate_or_none
            if redispatcher.may_switch:
                candidate = redispatcher.eased(candidate, estimate, ~is_current)
            self._offer(candidate)
            if candidate.total_cost < estimate.total_cost + redispatcher.worth_having(estimate.total_cost):
                return
