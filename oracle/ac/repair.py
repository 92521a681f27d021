"""`repair_ac`: from a DC plan to one whose states are clean under AC power flow."""

import dataclasses
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.ac.candidates import Candidate
from softsplit.oracle.ac.flow.inputs import VoltageBand, load_with_ac_data, parse_voltage_band
from softsplit.oracle.ac.flow.network import AcNetwork
from softsplit.oracle.ac.flow.sharing import SECONDS_FOR_WORKERS, WORTH_WORKERS_TO_REPAIR, Report
from softsplit.oracle.model.solution import Solution

#: A repair is offered to be saved so seldom, and more seldom if that would take more than this share of the time.
_SECONDS_BETWEEN_SAVES = 5.0
_SAVING_SHARE = 0.05


def repair_ac(
    solution: PathLike | Solution,
    *,
    case: Any = None,
    voltage_band: VoltageBand = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Report | None = None,
    executor: Executor | None = None,
    deadline: Deadline | None = None,
    resume: bool = False,
    keep: Callable[[Solution], None] | None = None,
) -> Solution:
    """Find voltage set-points, a dispatch and actions under which every state of a plan is clean.

    It starts from an AC optimal power flow, and keeps every setting of the study. It is a local search, so its cost
    is an upper bound. At the time limit, or on Ctrl-C, it returns the best that it has. It keeps back
    up to half of the time for `check_ac`.

    Args:
        solution: A solution, or the path of a plan file. The repair starts from its DC plan.
        case: For a plan without AC data: the case that it was solved on, unless that is built in.
        voltage_band: A wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
        time_limit: In seconds.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with what is being done, and how many of how many parts of it are done.
        executor: Running workers to use, instead of `workers` and `scheduler`.
        deadline: A running clock to keep to, instead of `time_limit`.
        resume: Go on from the solution's own repair, if it has one. The result is then no worse than that.
        keep: Called every few seconds with the best solution so far, in which every state has an action.

    Returns:
        The solution with the repaired plan in `ac`, whose `unclean` names any state that is not clean.
        The DC plan, its actions and its bounds are as they were.

    Raises:
        InputError: If there is no plan, or no AC data.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = repair_ac(solve(load_case("case5"), "dcc", workers=1), workers=1)
        >>> solution.ac.unclean
        ()
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    band = parse_voltage_band(voltage_band)
    from softsplit.oracle.ac.search import RepairSearch  # it loads Numba, which a check does without

    with ExitStack() as stack:
        if deadline is None:
            deadline = Deadline(time_limit)
            stack.enter_context(deadline.catching_interrupts())
        solution = load_with_ac_data(solution, case)
        problem = solution.problem
        saver = _Saver(solution, keep, solution.ac.seconds if resume and solution.ac is not None else 0.0)
        executor = executor or stack.enter_context(Executor(workers, scheduler))
        is_small = (len(problem.contingencies) + 1) * problem.grid.n_bus < WORTH_WORKERS_TO_REPAIR
        if executor.scheduler is None and (is_small or deadline.remaining < SECONDS_FOR_WORKERS):
            executor = Executor(1)
        executor.start()
        network = AcNetwork(problem, solution.require_plan().section, band)
        search = RepairSearch(solution, network, executor, deadline, progress or (lambda *_: None), saver.offer)
        best = search.run(resume)
    return saver.with_plan(best, finished=not search.cut_short)


class _Saver:
    """Hands the best candidate so far to `keep`, seldom enough that saving takes little of the time."""

    def __init__(self, solution: Solution, keep: Callable[[Solution], None] | None, seconds_before: float) -> None:
        self._solution = solution
        self._keep = keep
        self._clock = Deadline()
        self._seconds_before = seconds_before
        self._next_at = _SECONDS_BETWEEN_SAVES

    def with_plan(self, candidate: Candidate, finished: bool) -> Solution:
        seconds = self._seconds_before + self._clock.elapsed
        return dataclasses.replace(self._solution, ac=candidate.as_plan(finished, seconds))

    def offer(self, candidate: Candidate) -> None:
        began = self._clock.elapsed
        if self._keep is not None and began >= self._next_at:
            self._keep(self.with_plan(candidate, finished=False))
            self._next_at = began + max(_SECONDS_BETWEEN_SAVES, (self._clock.elapsed - began) / _SAVING_SHARE)
