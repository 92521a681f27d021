"""The order of a repair: the intact grid, every action, their couplers, and then the plan itself."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.ac.feedback import Proposal, propose
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import load_solver, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, intact_schedule, schedule_after
from softsplit.oracle.ac.flow.sharing import Report as Report
from softsplit.oracle.ac.flow.sharing import run_jobs
from softsplit.oracle.ac.repairing.actions import ActionRepairer
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Repair
from softsplit.oracle.ac.repairing.intact import choose_voltages, redispatch
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.unavoidable import unavoidable_cost

#: The plan moves so many times at most, and starts moving again so often after couplers have eased it.
_MOST_ROUNDS = 8
_RESTARTS = 2
#: States from this share of the security cost on hold the plan where it is. Only a few of them are searched.
_BINDING_SHARE = 0.97
_MOST_BINDING = 4
#: The plan stays where it is once a step promises less than this share of its cost.
_WORTH_A_ROUND = 1e-3
#: A step that gains less than this share of what it promised was too long, and the next is half as long.
_KEPT_PROMISE = 0.3
#: A state that so many moves of the plan have not cleaned no longer has a say in them.
_PATIENCE = 3
#: A state's weight is its cost in the latest round, or this share of its weight before.
_MEMORY = 0.9
#: Under a moved plan, couplers are searched only where a state exceeds its promised cost by this share of the total.
_LEEWAY = 0.01
#: Time kept back: to finish a moved plan, in first passes over all states; and for the caller's check,
#: in power flows a state, but never more than a share of all the time.
_FINISHING_PASSES = 2
_WRAP_UP_FLOWS = 2
_MOST_WRAP_UP_SHARE = 0.5
#: The DC actions for a changed dispatch may take this share of the time that is left. Without them it is of no use.
_DC_ACTIONS_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Candidate:
    """An intact state, and a repair of every contingency that starts from it."""

    repairer: ActionRepairer
    intact: Repair
    repairs: tuple[Repair, ...]

    @property
    def generation_cost(self) -> float:
        return float(self.repairer.network.grid.generation_costs(self.intact.schedule.gen_mw).sum())

    @property
    def costs(self) -> Floats:
        """Of each contingency's action."""
        return np.array([repair.cost for repair in self.repairs], float)

    @property
    def security_cost(self) -> float:
        return self.repairer.network.problem.security.of(self.costs)

    @property
    def move_cost(self) -> float:
        network = self.repairer.network
        return network.problem.move_cost(network.section)

    @property
    def objective(self) -> float:
        return self.generation_cost + self.move_cost + self.repairer.overload_cost + self.security_cost

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: first the states that are not clean, then the cost."""
        return sum(not repair.clean for repair in (self.intact, *self.repairs)), self.objective


class RepairSearch:
    """Repairs one solution within a deadline.

    Attributes:
        cut_short: Whether time ran out, or Ctrl-C came, before the search had ended.
    """

    def __init__(
        self, solution: Solution, network: AcNetwork, executor: Executor, deadline: Deadline, report: Report
    ) -> None:
        self.solution = solution
        self.network = network
        self.executor = executor
        self.deadline = deadline
        self.report = report
        self.cut_short = False
        self.outages = network.problem.contingencies
        self._planned_open = [solution.require_action(outage.name).open for outage in self.outages]
        self._intact_topology = AcTopology(network)
        self._security = network.problem.security
        self._counts_for = np.array([self._security.weight(position) for position in range(len(self.outages))], float)
        self._unavoidable_cost = unavoidable_cost(network.problem)

    def _at_stake(self, objective: float) -> float:
        """The part of a cost that a plan can change, against which a gain is large or small."""
        return abs(objective - self._unavoidable_cost)

    def run(self) -> Candidate:
        """The best candidate found. Every state has an action, whatever the time."""
        point = self.solution.require_plan().injections(self.network.grid)
        assert self.solution.dc_flow_mw is not None
        planned = intact_schedule(self.network.problem, point, self.solution.dc_flow_mw, self.network.case_setpoint_pu)
        self.report("AC repair: the intact grid", 0, 1)
        with self._keeping_back(self._wrap_up_seconds(point, planned)):
            return self._search(point, planned)

    def _search(self, point: Injections, planned: Schedule) -> Candidate:
        tuned = choose_voltages(self._intact_topology, point, planned, self.deadline)
        moved = tuned if tuned.clean else redispatch(self._intact_topology, point, tuned.schedule, self.deadline)
        unrepaired = None if moved is tuned else self._with_new_dc_actions(moved)
        began = self.deadline.elapsed
        first = self._afresh(unrepaired or self._with_planned_actions(tuned, point))
        pass_seconds = self.deadline.elapsed - began
        if self._security.is_summed:  # the couplers of every action would leave no time to move the plan
            first = self._toggle_binding(self._toggle_each(first, np.inf))
        else:
            first = self._toggle_worst(first, NEGLIGIBLE_DOLLARS)
        with self._keeping_back(_FINISHING_PASSES * pass_seconds):
            best = self._move_plan(first)
            for _ in range(_RESTARTS):
                eased = self._toggle_binding(best)
                if eased is best:
                    break
                best = self._move_plan(eased)
        # A moved plan counts only once each of its actions has been held against that with all couplers closed.
        finished = None if best is first or self.deadline() else self._finish(best)
        best = finished if finished is not None and finished.rank < first.rank else first
        return self._toggle_each(best, NEGLIGIBLE_DOLLARS) if self._security.is_summed else best

    @contextmanager
    def _keeping_back(self, seconds: float) -> Iterator[None]:
        """Let time run out so much earlier, for the sake of the work that has to follow."""
        self.deadline.reserve += seconds
        try:
            yield
        finally:
            self.cut_short |= self.deadline()
            self.deadline.reserve -= seconds

    def _wrap_up_seconds(self, point: Injections, planned: Schedule) -> float:
        """About how long it takes the caller to check every state."""
        load_solver()
        began = self.deadline.elapsed
        power_flow(self._intact_topology, point, planned)
        seconds = _WRAP_UP_FLOWS * (self.deadline.elapsed - began) * len(self.outages)
        if self.network.problem.short_term_rating is not None:
            seconds *= 2  # the state before each action is checked too
        return min(seconds, _MOST_WRAP_UP_SHARE * self.deadline.remaining)

    def _for_all(
        self, text: str, method: Callable[[Any], Repair | None], jobs: Sequence[Any]
    ) -> tuple[Repair, ...] | None:
        """One repair for each contingency, or None if one has none or time runs out."""
        results = run_jobs(self.executor, method, jobs, self.deadline, partial(self.report, text))
        return None if self.deadline() else _complete(results, len(jobs))

    def _with_planned_actions(self, intact: Repair, point: Injections) -> Candidate:
        """The DC plan's own dispatch and actions, which take no time to find."""
        repairs = []
        for outage in self.outages:
            action = self.solution.require_action(outage.name)
            schedule = schedule_after(point, self.network.on_layout(outage), action, intact.schedule.setpoint_pu)
            repairs.append(Repair(schedule, action.cost, clean=False, merit=action.cost, reached=False))
        return Candidate(ActionRepairer(self.network, intact.schedule, self.deadline), intact, tuple(repairs))

    def _with_new_dc_actions(self, intact: Repair) -> Candidate | None:
        """A changed dispatch with the DC model's actions, so that the repair can end at any moment after this.

        None if time runs out, or if an outage is left without any action, as it can be where converters cannot move.
        """
        repairer = ActionRepairer(self.network, intact.schedule, self.deadline)
        jobs = list(zip(self.outages, self._planned_open, strict=True))
        is_timed = math.isfinite(self.deadline.remaining)
        with self._keeping_back((1 - _DC_ACTIONS_SHARE) * self.deadline.remaining if is_timed else 0.0):
            repairs = self._for_all("AC repair: DC actions for the new dispatch", repairer.unrepaired, jobs)
        return None if repairs is None else Candidate(repairer, intact, repairs)

    def _afresh(self, unrepaired: Candidate) -> Candidate:
        """Repair as many states as time allows. The others keep their DC actions."""
        jobs = list(zip(self.outages, self._planned_open, strict=True))
        report = partial(self.report, "AC repair: the actions")
        results = run_jobs(self.executor, unrepaired.repairer.afresh, jobs, self.deadline, report)
        if None in results.values():
            raise SolverError("The plan leaves a contingency without any action. Check it with `softsplit verify`.")
        repairs = tuple(results.get(position) or before for position, before in enumerate(unrepaired.repairs))
        return dataclasses.replace(unrepaired, repairs=repairs)

    def _toggle_each(self, candidate: Candidate, enough: Floats | float) -> Candidate:
        """Search the couplers of each state that is not clean, or that costs more than is `enough` for it."""
        if not self.network.problem.open_limit:
            return candidate
        is_clean = np.array([repair.clean for repair in candidate.repairs], bool)
        most_urgent_first = np.lexsort((-self._counts_for * candidate.costs, is_clean))
        is_waiting = ~is_clean | (candidate.costs > enough)
        waiting = most_urgent_first[is_waiting[most_urgent_first]].tolist()
        return self._toggle(candidate, waiting, NEGLIGIBLE_DOLLARS, partial(self.report, "AC repair: couplers"))

    def _toggle_worst(self, candidate: Candidate, enough: float) -> Candidate:
        """Search the couplers of each state that is not clean, or that costs more than any other is left with."""
        searched: set[int] = set()
        while self.network.problem.open_limit and not self.deadline():
            repairs = candidate.repairs
            enough = max([enough, *(repairs[position].cost for position in searched)])
            waiting = [
                position
                for position, repair in enumerate(repairs)
                if position not in searched and (not repair.clean or repair.cost > enough)
            ]
            if not waiting:
                break
            self.report("AC repair: couplers", len(searched), len(searched) + len(waiting))
            batch = sorted(waiting, key=lambda position: repairs[position].rank, reverse=True)[: self.executor.workers]
            candidate = self._toggle(candidate, batch, enough)
            searched.update(batch)
        return candidate

    def _toggle_binding(self, candidate: Candidate) -> Candidate:
        """Search the couplers of the states that cost about as much as the dearest, or that add most to a sum.

        A moved plan balances them against each other, so to ease one lets the plan move on.
        """
        if not self.network.problem.open_limit:
            return candidate
        costs = self._counts_for * candidate.costs
        dearest = np.argsort(-costs, kind="stable")[:_MOST_BINDING].tolist()
        least = _WORTH_A_ROUND * self._at_stake(candidate.objective)
        if not self._security.is_summed:
            least = max(least, _BINDING_SHARE * candidate.security_cost)
        binding = [position for position in dearest if costs[position] > least]
        return self._toggle(candidate, binding, NEGLIGIBLE_DOLLARS)

    def _toggle(
        self,
        candidate: Candidate,
        positions: Sequence[int],
        enough: float,
        report: Callable[[int, int], None] = lambda *_: None,
    ) -> Candidate:
        """The candidate after a search of some states' couplers; the same object if that gains nothing."""
        jobs = [(self.outages[position], candidate.repairs[position], enough) for position in positions]
        repairs = list(candidate.repairs)
        for place, repair in run_jobs(self.executor, candidate.repairer.toggled, jobs, self.deadline, report).items():
            repairs[positions[place]] = repair
        gained = any(repairs[position].rank < candidate.repairs[position].rank for position in positions)
        return dataclasses.replace(candidate, repairs=tuple(repairs)) if gained else candidate

    def _move_plan(self, first: Candidate) -> Candidate:
        """Step from plan to plan, also uphill, as each shows which states matter. Returns the best."""
        best = current = first
        weights = np.zeros(len(self.outages))
        rounds_unclean = np.zeros(len(self.outages), np.int64)
        reach = 1.0
        for number in range(1, _MOST_ROUNDS + 1):
            if self.deadline():
                break
            # An action's cost counts by its weight, and its violations count in full.
            merits = np.array([repair.merit for repair in current.repairs]) + (self._counts_for - 1) * current.costs
            weights = np.maximum(_MEMORY * weights, np.nan_to_num(merits))
            rounds_unclean = (rounds_unclean + 1) * np.array([not repair.clean for repair in current.repairs], bool)
            hopeless = set(np.flatnonzero(rounds_unclean > _PATIENCE).tolist())
            proposal = propose(current.repairer, current.repairs, weights, hopeless, reach, self.deadline)
            if proposal is None:
                break
            promised = current.objective - proposal.objective
            worth_cleaning = current.rank[0] > len(hopeless)
            worth_reaching = best.objective - _WORTH_A_ROUND * self._at_stake(best.objective)
            if not worth_cleaning and proposal.objective > worth_reaching:
                break
            trial = self._follow(proposal, current, f"AC repair: move {number} of the plan")
            if trial is None or current.objective - trial.objective < _KEPT_PROMISE * promised:
                reach /= 2
            if trial is not None:
                current = trial
                best = min(best, trial, key=lambda candidate: candidate.rank)
        return best

    def _follow(self, proposal: Proposal, before: Candidate, text: str) -> Candidate | None:
        """Repair every state under a proposed plan, as far as it bears on the plan's cost."""
        intact = redispatch(self._intact_topology, before.repairer.point, proposal.intact, self.deadline)
        repairer = ActionRepairer(self.network, intact.schedule, self.deadline)
        enough = NEGLIGIBLE_DOLLARS + (0.0 if self._security.is_summed else proposal.security_cost)
        jobs = [
            (outage, proposal.hints.get(position, before.repairs[position].schedule), enough)
            for position, outage in enumerate(self.outages)
        ]
        repairs = self._for_all(text, repairer.following, jobs)
        if repairs is None:
            return None
        moved = Candidate(repairer, intact, repairs)
        leeway = _LEEWAY * self._at_stake(proposal.objective)
        if not self._security.is_summed:
            return self._toggle_worst(moved, enough + leeway)
        has_risen = self._counts_for * (moved.costs - before.costs) > leeway
        return self._toggle_each(moved, np.where(has_risen, before.costs, np.inf))

    def _finish(self, candidate: Candidate) -> Candidate | None:
        jobs = list(zip(self.outages, self._planned_open, candidate.repairs, strict=True))
        repairs = self._for_all("AC repair: the last actions", candidate.repairer.finished, jobs)
        if repairs is None:
            return None
        finished = dataclasses.replace(candidate, repairs=repairs)
        return finished if self._security.is_summed else self._toggle_worst(finished, NEGLIGIBLE_DOLLARS)


def _complete(results: Mapping[int, Repair | None], count: int) -> tuple[Repair, ...] | None:
    repairs = tuple(repair for position in range(count) if (repair := results.get(position)) is not None)
    return repairs if len(repairs) == count else None
