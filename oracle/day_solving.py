"""`solve` with a time series: one layout for all its rows, and the AC repair of such a day."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from softsplit.cases.columns import Ints
from softsplit.cases.grid import Grid
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError, WorkerLostError, check_number
from softsplit.common.executor import Executor
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike
from softsplit.oracle.day.checkpoints import DayCheckpoints, keeping_day
from softsplit.oracle.day.concluding import Standing, refuse_made_up_limits
from softsplit.oracle.day.jobs import Jobs, Share
from softsplit.oracle.day.pricing import DayPlan, on_sections
from softsplit.oracle.day.rows import Day
from softsplit.oracle.day.search import DaySearch
from softsplit.oracle.day.solution import ClosedDay, DaySolution, DayStatus, is_day_plan, load_day
from softsplit.oracle.explaining.assumed_limits import near_assumed_limits
from softsplit.oracle.explaining.comparison import BASELINE_GAP, without_splitting, without_switching
from softsplit.oracle.fast.warm_start import carry_couplers, carry_plan, check_same_network
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Iteration, Progress
from softsplit.oracle.model.settings import high_prices, lower_the_prices
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.running.checkpoints import STILL_RUNNING, is_same_file
from softsplit.oracle.search.rounds import take_up, topology_matters
from softsplit.oracle.verification import refuse_without_ac

#: Under a time limit, the most that the day with closed couplers takes, and what is kept for the AC repair.
_COMPARISON_SHARE = 0.3
_REPAIR_SHARE = 0.5
#: Working out and saving one action takes about so many seconds, and so many more for each bus.
_ACTION_SECONDS = 4e-4
_ACTION_SECONDS_PER_BUS = 1e-6
#: Whatever is kept back for that and for the caller, the search gets this share of the limit.
_LEAST_SHARE = 0.3
#: After Ctrl-C, or at the limit, the best actions and the cause of an infeasible row are sought for so long.
_GRACE_SECONDS = 0.5


def solve_day(
    grid: Grid,
    timeseries: Any,
    mode: str,
    settings: Mapping[str, Any],
    *,
    gap: float,
    time_limit: float | None,
    workers: int | None,
    scheduler: str | None,
    seed: int,
    start: PathLike | Solution | DaySolution | None,
    progress: Callable[[Iteration], None] | None,
    compare: bool,
    ac: bool,
    voltage_band: Sequence[float] | str | None,
    out: PathLike | None,
    overwrite: bool,
    activity: Callable[..., None] | None,
    finished: Callable[[DaySolution], None] | None,
    own_seconds: Callable[[Problem], float] | None,
) -> DaySolution:
    """What `solve` does with `timeseries`. It explains the arguments, and has checked the plain ones."""
    load_engine()  # before the clock starts, as the first run compiles it
    clock = Deadline(time_limit)
    band = None
    if ac:  # what the repair would refuse is refused now, and not after the long solve
        from softsplit.oracle.ac import parse_voltage_band, with_ac_data

        band = parse_voltage_band(voltage_band)
        grid = with_ac_data(grid)
    else:
        refuse_without_ac(voltage_band=voltage_band)
    day = Day.define(grid, timeseries, mode, settings)
    if prices := high_prices(day.problem):
        raise InputError(lower_the_prices(prices, "Too high for a day, whose bounds could not be confirmed"))
    closed = day.restricted(_with_couplers_closed) if compare else None
    earlier = None if start is None else _load_start(start, day)
    each_seconds = _ACTION_SECONDS + _ACTION_SECONDS_PER_BUS * grid.n_bus
    concluding_seconds = each_seconds * len(day) * len(day.problem.contingencies)
    most_kept_back = clock.limit * (1 - _LEAST_SHARE) / 2
    clock.reserve = min(0.0 if own_seconds is None else own_seconds(day.problem), most_kept_back)

    with keeping_day(out, overwrite) as checkpoints, Executor(workers, scheduler) as executor:
        options = {"method": "fast", "solver": "highs", "gap": gap, "time_limit": time_limit}
        options |= {"workers": executor.workers, "seed": seed}
        run = _Run(day, options, executor, clock, checkpoints, progress, activity or (lambda *_: None))
        with clock.catching_interrupts():
            in_dc = Share(clock, clock.remaining * (1 - _REPAIR_SHARE * ac))
            searching = Share(in_dc, in_dc.remaining - min(concluding_seconds, most_kept_back / (1 + ac)))
            run.solve(searching, in_dc, earlier, closed)
            try:
                if ac and run.result.section is not None:
                    run.repair(band)
            finally:  # whatever ends the repair, the day stays
                if finished is not None:
                    finished(run.result)
                checkpoints.finish(run.result)
    return run.result


def _with_couplers_closed(problem: Problem) -> Problem:
    return without_splitting(problem) if problem.has_branch_actions else without_switching(problem)


def _load_start(start: PathLike | Solution | DaySolution, day: Day) -> Solution | DaySolution:
    earlier: Solution | DaySolution
    if isinstance(start, DaySolution) or (not isinstance(start, Solution) and is_day_plan(start)):
        earlier = load_day(start)
        earlier.require_section()
    else:
        earlier = load_solution(start)
        earlier.require_plan()
    check_same_network(earlier.problem.grid, day.problem.grid)
    return earlier


class _Run:
    """What the stages of one solve share.

    Attributes:
        result: The day after the last stage, once there is one.
    """

    result: DaySolution

    def __init__(
        self,
        day: Day,
        options: dict[str, Any],
        executor: Executor,
        clock: Deadline,
        checkpoints: DayCheckpoints,
        progress: Callable[[Iteration], None] | None,
        activity: Callable[..., None],
    ) -> None:
        self._day = day
        self._options = options
        self._executor = executor
        self._clock = clock
        self._checkpoints = checkpoints
        self._progress = progress
        self._activity = activity
        self._search = DaySearch(day, executor, options["gap"], options["seed"], self._report)
        self._closed: ClosedDay | None = None
        self._kept: tuple[float, float] | None = None

    def solve(
        self, searching: Deadline, concluding: Deadline, earlier: Solution | DaySolution | None, closed: Day | None
    ) -> None:
        """The day in the DC model, into `result`."""
        search = self._search
        layout = None if earlier is None else self._take_up(earlier)
        failure = None
        try:
            if closed is not None and self._day.problem.may_split:
                self._solve_closed(closed, Share(searching, _COMPARISON_SHARE * searching.remaining))
            search.run(searching, layout)
        except KeyboardInterrupt:  # a second Ctrl-C, which does not wait for the jobs under way
            self._clock.interrupted = True
        except (SolverError, WorkerLostError) as error:
            if search.best.objective == INF:
                raise
            failure = str(error)
        self._executor.abandon()
        self._activity("working out every action")
        is_stopped = self._clock.interrupted or failure is not None
        if is_stopped or concluding.remaining < _GRACE_SECONDS:
            concluding = Deadline(_GRACE_SECONDS)
        deadline = Share(concluding)
        jobs = Jobs(self._executor, deadline, is_large=False)
        result = Standing.of(search).conclude(self._status(search, is_stopped), failure, self._options, jobs, deadline)
        refuse_made_up_limits(result)
        if closed is not None and not self._day.problem.may_split:
            self._closed = ClosedDay(result.status, result.objective, result.lower_bound)
        self.result = self._stamped(result)

    def repair(self, band: tuple[float, float] | None) -> None:
        """Add each row's AC repair to `result`."""
        from softsplit.oracle.day.repairing import repair_rows

        def keep(day: DaySolution) -> None:
            self.result = stamped = self._stamped(day)
            self._checkpoints.offer(lambda: stamped)

        keep(self.result)
        try:
            repair_rows(self.result, band, self._executor, self._clock, self._activity, keep)
        except KeyboardInterrupt:  # a second Ctrl-C gives up the row, but not the day
            keep(self.result)

    @staticmethod
    def _status(search: DaySearch, is_stopped: bool) -> DayStatus:
        return "interrupted" if is_stopped else "best_found" if search.is_finished else "time_limit"

    def _stamped(self, day: DaySolution) -> DaySolution:
        options = self._options | ({"interrupted": True} if self._clock.interrupted else {})
        return dataclasses.replace(day, options=options, seconds=self._clock.elapsed, closed=self._closed)

    def _take_up(self, earlier: Solution | DaySolution) -> Ints:
        """The earlier layout. Rows of the same label and grid are checked as they are, whatever the time."""
        day = self._day
        problem = day.problem
        section = problem.home_section.copy()
        sides = earlier.require_section() if isinstance(earlier, DaySolution) else earlier.require_plan().section
        known = {(each.kind, each.index): side for each, side in zip(earlier.problem.elements, sides, strict=True)}
        for position, element in enumerate(problem.elements if day.has_choice else ()):
            section[position] = known.get((element.kind, element.index), section[position])
        if isinstance(earlier, DaySolution):
            rows = []
            for label, row, places in zip(day.labels, day.rows, day.places, strict=True):
                checked = Progress(0.0, Deadline())
                if label in earlier.labels:
                    solution = earlier.row(label)
                    take_up(solution, section[places], carry_couplers(solution, row), row, checked)
                rows.append(checked.best)
            self._search.offer(DayPlan(section, tuple(rows), problem.move_cost(section)))
        return section

    def _solve_closed(self, closed: Day, deadline: Deadline) -> None:
        """The day with every coupler closed. Its plans are plans of the study too, but its bounds are not."""
        day = self._day

        def report(search: DaySearch, _: Iteration) -> None:
            self._activity("solving the day with every coupler closed")
            if search.best.objective < self._search.best.objective:
                has_same_elements = closed.problem.substations == day.problem.substations
                section = search.best.section if has_same_elements else day.problem.home_section
                rows = tuple(
                    plan and on_sections(carry_plan(planned, plan, row), section[places])
                    for plan, planned, row, places in zip(
                        search.best.rows, closed.rows, day.rows, day.places, strict=True
                    )
                )
                self._search.offer(DayPlan(section, rows, search.best.move_cost))
                self._keep()

        gap = self._options["gap"] if topology_matters(closed.problem) else BASELINE_GAP
        search = DaySearch(closed, self._executor, gap, self._options["seed"], report)
        search.run(deadline)
        upper, lower = search.best.objective, min(search.lower, search.best.objective)
        status = self._status(search, self._clock.interrupted)
        if search.is_closed:
            status = "optimal" if upper < INF else "infeasible"
        self._closed = ClosedDay(status, upper if upper < INF else None, lower if abs(lower) < INF else None)

    def _report(self, _: DaySearch, step: Iteration) -> None:
        self._keep()
        if self._progress is not None:
            self._progress(dataclasses.replace(step, seconds=self._clock.elapsed))

    def _keep(self) -> None:
        """Offer the best day to be saved, if it or its bound is new."""
        standing = Standing.of(self._search)
        if standing.best.objective == INF or self._kept == (standing.best.objective, standing.lower):
            return
        self._kept = (standing.best.objective, standing.lower)
        # A plan on a made-up limit may yet be refused, so it must not be left behind as a result.
        pairs = zip(self._day.rows, standing.best.rows, strict=True)
        if not any(plan and near_assumed_limits(row, plan.plan) for row, plan in pairs):
            self._checkpoints.offer(partial(self._checkpoint, standing))

    def _checkpoint(self, standing: Standing) -> DaySolution:
        no_time = Deadline(0.0)
        jobs = Jobs(Executor(1), no_time, is_large=False)
        return self._stamped(standing.conclude("interrupted", STILL_RUNNING, self._options, jobs, no_time))


def repair_day(
    plan: PathLike,
    *,
    out: PathLike | None,
    overwrite: bool,
    voltage_band: Sequence[float] | str | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[..., None],
    deadline: Deadline,
) -> DaySolution:
    """What `softsplit repair` does with a day plan. `repair` explains the arguments."""
    from softsplit.oracle.ac import parse_voltage_band
    from softsplit.oracle.day.repairing import repair_rows

    if deadline.limit < INF:
        check_number("time_limit", deadline.limit, positive=True)
    out = plan if out is None else out
    with locked(out):
        day = load_day(plan)
        day.require_section()
        day.problem.grid.require_ac()
        bands = {solution.ac.voltage_band for solution in day.solutions if solution.ac is not None}
        band = parse_voltage_band(voltage_band) or next(iter(bands), None)
        if overwrite:
            day = dataclasses.replace(day, solutions=tuple(dataclasses.replace(row, ac=None) for row in day.solutions))
        elif bands - {band}:
            raise InputError(f"{plan} holds a repair for another voltage band. To repair it afresh, pass --overwrite.")
        is_in_place = is_same_file(plan, out)
        if is_in_place and all(row.ac is not None and row.ac.finished for row in day.solutions):
            return day
        with keeping_day(out, overwrite or is_in_place) as checkpoints, Executor(workers, scheduler) as executor:

            def keep(repaired: DaySolution) -> None:
                nonlocal day
                day = repaired
                checkpoints.offer(lambda: repaired)

            try:
                with deadline.catching_interrupts():
                    repair_rows(day, band, executor, deadline, progress, keep)
            finally:
                checkpoints.finish(day)
    return day
