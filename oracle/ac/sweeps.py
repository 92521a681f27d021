"""Passes over the contingencies of one dispatch, on the workers and within a deadline."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.candidates import Candidate
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sharing import Report, run_jobs
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Repair

#: A long pass offers what it has to be saved after every so many outages.
_OUTAGES_BETWEEN_SAVES = 256


def _final(repairer: ActionRepairer, job: tuple[Contingency, Bools, Bools, Repair | None]) -> Repair | None:
    """An action to hand on: from a repair at this dispatch if there is one, or else afresh on the couplers to try."""
    outage, dc_opened, to_try, repair = job
    repair = repair or repairer.afresh((outage, to_try))
    return repair and repairer.finished((outage, dc_opened, repair))


def _following(repairer: ActionRepairer, job: tuple[Contingency, Schedule, float]) -> Repair | None:
    """A state that stays unclean counts at what it would cost in the end, and not with its spending in vain."""
    repair = repairer.following(job)
    return repair if repair is None or repair.clean else repairer.tidied((job[0], repair))


def _toggled(repairer: ActionRepairer, job: tuple[Contingency, Repair, float]) -> Repair:
    outage, before, _ = job
    repair = repairer.toggled(job)
    return before if repair is before else min(before, repairer.tidied((outage, repair)), key=lambda each: each.rank)


def _tidied(repairer: ActionRepairer, job: tuple[Contingency, Repair]) -> Repair:
    tidying = copy.copy(repairer)
    tidying.tidy = True
    return tidying.tidied(job)


class Sweeps:
    """Each pass returns what it has when time is up."""

    def __init__(self, outages: Sequence[Contingency], executor: Executor, deadline: Deadline, report: Report) -> None:
        self._outages = outages
        self._executor = executor
        self._deadline = deadline
        self._report = report

    def _run(
        self,
        text: str,
        work: Callable[[ActionRepairer, Any], Repair | None],
        candidate: Candidate,
        jobs: Mapping[int, Any],
        keep: Callable[[Candidate], None] | None = None,
    ) -> dict[int, Repair | None]:
        """By position, the result of each job that there was time for."""
        positions = list(jobs)
        results: dict[int, Repair | None] = {}
        size = max(len(jobs), 1) if keep is None else _OUTAGES_BETWEEN_SAVES
        for first in takewhile(lambda _: not self._deadline(), range(0, len(jobs), size)):
            part = positions[first : first + size]

            def report(done: int, _: int, before: int = first) -> None:
                self._report(f"AC repair: {text}", before + done, len(jobs))

            function = partial(work, candidate.repairer)
            found = run_jobs(self._executor, function, [jobs[position] for position in part], self._deadline, report)
            results |= {part[place]: repair for place, repair in found.items()}
            if keep is not None and first + size < len(jobs):
                keep(candidate.with_repairs(results))
        return results

    def unrepaired(self, repairer: ActionRepairer, intact: Repair, opened: Bools) -> Candidate | None:
        """A dispatch with the DC model's actions, so that the repair can end at any moment after this.

        None if time runs out, or if an outage is left without any action, as it can be where converters cannot move.
        """
        repairs = []
        for job in zip(self._outages, opened, strict=True):
            if self._deadline() or (repair := repairer.unrepaired(job)) is None:
                return None
            repairs.append(repair)
        return Candidate(repairer, intact, tuple(repairs))

    def completed(self, candidate: Candidate, dc_opened: Bools, keep: Callable[[Candidate], None]) -> Candidate:
        """Final actions for the states that have not been reached, as far as time allows."""
        jobs = {
            position: (self._outages[position], dc_opened[position], repair.schedule.opened, None)
            for position, repair in enumerate(candidate.repairs)
            if not repair.reached
        }
        return candidate.with_repairs(self._run("the actions", _final, candidate, jobs, keep))

    def confirmed(self, estimate: Candidate, dc_opened: Bools, is_current: Bools) -> Candidate | None:
        """Final actions for all states, or None. Only some of the estimate's repairs are of its own dispatch."""
        jobs = {
            position: (outage, dc_opened[position], repair.schedule.opened, repair if is_current[position] else None)
            for position, (outage, repair) in enumerate(zip(self._outages, estimate.repairs, strict=True))
        }
        return self._whole(estimate, jobs, self._run("the actions for the new dispatch", _final, estimate, jobs))

    def following(self, moved: Candidate, hints: Mapping[int, Schedule], enough: float, text: str) -> Candidate | None:
        """Some states repaired for a new dispatch, each until it costs no more than `enough`, or None."""
        jobs = {position: (self._outages[position], hint, enough) for position, hint in hints.items()}
        return self._whole(moved, jobs, self._run(text, _following, moved, jobs))

    def _whole(
        self, candidate: Candidate, jobs: Mapping[int, Any], results: Mapping[int, Repair | None]
    ) -> Candidate | None:
        is_whole = len(results) == len(jobs) and None not in results.values() and not self._deadline()
        return candidate.with_repairs(results) if is_whole else None

    def toggled(
        self, candidate: Candidate, enough: Floats, keep: Callable[[Candidate], None] | None = None
    ) -> Candidate:
        """Search the couplers of each state that costs more than is `enough` for it; the most urgent first."""
        security = candidate.repairer.network.problem.security
        weighted = candidate.costs * [security.weight(position) for position in range(len(enough))]
        is_waiting = np.isfinite(enough) & (~candidate.is_clean | (candidate.costs > enough))
        jobs = {
            position: (self._outages[position], candidate.repairs[position], max(enough[position], NEGLIGIBLE_DOLLARS))
            for position in np.lexsort((-weighted, candidate.is_clean)).tolist()
            if is_waiting[position] and candidate.repairs[position].reached
        }
        return candidate.with_repairs(self._run("couplers", _toggled, candidate, jobs, keep))

    def tidied(self, candidate: Candidate, keep: Callable[[Candidate], None]) -> Candidate:
        """Put back the voltage set-points that an action does not need. The actions that move most come first."""
        intact_pu = candidate.intact.schedule.setpoint_pu
        n_moved = np.array([np.count_nonzero(repair.schedule.setpoint_pu != intact_pu) for repair in candidate.repairs])
        jobs = {
            position: (self._outages[position], candidate.repairs[position])
            for position in np.argsort(-n_moved, kind="stable").tolist()
            if n_moved[position] and candidate.repairs[position].reached
        }
        return candidate.with_repairs(self._run("needless voltage steps", _tidied, candidate, jobs, keep))

    def worst_toggled(self, candidate: Candidate, enough: float, allowed: Bools) -> Candidate:
        """Search the couplers of the dearest allowed state, until that is one that has been searched."""
        is_searched = np.zeros(len(allowed), bool)
        while not self._deadline():
            enough = float(candidate.costs[is_searched].max(initial=enough))
            waiting = np.flatnonzero(allowed & ~is_searched & (candidate.costs > enough))
            if not len(waiting):
                break
            batch = waiting[np.argsort(-candidate.costs[waiting], kind="stable")[: self._executor.workers]]
            candidate = self.toggled(candidate, np.where(np.isin(np.arange(len(allowed)), batch), enough, np.inf))
            is_searched[batch] = True
        return candidate
