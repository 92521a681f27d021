"""`assess`: the best action for every contingency at every operating point of a schedule."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from softsplit.agents.assessing import jobs
from softsplit.agents.assessing.folder import Journal, claim, conclude, journal_of
from softsplit.agents.assessing.points import Points, check_series, own_point, planned_day, series_rows
from softsplit.agents.assessing.results import Assessment
from softsplit.agents.assessing.study import Study, as_one_plan, described, study_and_layout
from softsplit.agents.assessing.writing import write_results
from softsplit.agents.situation import Situation
from softsplit.agents.task import digest
from softsplit.cases import Grid, InputError, TimeSeries, read_timeseries
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_count, check_number
from softsplit.common.executor import Executor
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable
from softsplit.oracle.day import DaySolution, is_day_plan, load_day
from softsplit.oracle.day.rows import with_all_equipment

__all__ = ["Assessment", "assess"]

#: That many LPs take a tenth of a second on 500 buses, and prove all but a few actions under a cap of 3.
PROOF_LPS = 5000
#: Workers take seconds to start. By default they do so only once the rest of the work looks longer than this.
_WORTH_WORKERS_SECONDS = 6.0
#: The tables and the page take about so long for each byte of the journal. A time limit keeps that back, up to a share.
_WRITING_SECONDS_PER_BYTE = 1e-7
_MOST_KEPT_BACK = 0.5

#: Takes what is being done, and how many of how many pairs of a point and a contingency are done.
Progress = Callable[[str, int, int], None]


def assess(
    source: Any,
    timeseries: PathLike | TimeSeries | Any = None,
    *,
    out: PathLike | None = None,
    loading: str | None = None,
    dispatch: str | None = None,
    ac: bool = False,
    voltage_band: tuple[float, float] | str | None = None,
    proof_lps: int = PROOF_LPS,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    deadline: Deadline | None = None,
    **arguments: Any,
) -> Assessment:
    """Find the best action for every contingency at every operating point, with a lower bound on its cost.

    It changes no dispatch, set-point, phase shift or layout. Without a layout, all couplers stay closed.

    Args:
        source: A plan or a day plan, as a file or an object, or anything that `load_case` takes.
        timeseries: The operating points: a CSV file, a PyPSA network or a `TimeSeries`. A row without a schedule is
            dispatched economically. The default is the source's own point, or the rows of a day plan.
        out: The folder for the tables and the page. A run that was stopped goes on from what it saved there.
        loading: `nominal` or `stressed`, for a case.
        dispatch: As in `advise`. With a time series, only `economic`, which sets its schedule aside.
        ac: Also check each action under AC power flow, and repair it there.
        voltage_band: The lowest and highest voltage in p.u. after a contingency, in place of the case's.
        proof_lps: About so many LPs go into proving one action the best. More of them close more gaps.
        workers: How many processes to use. The default is one per core, up to 8, unless the work is short.
        scheduler: The address of a Dask scheduler, to run there.
        time_limit: In seconds. At the limit, or on Ctrl-C, it returns the pairs that are finished.
        overwrite: Replace a finished assessment in `out`, or an unfinished one of another study.
        progress: Called with what is being done, and how many of how many pairs are done.
        deadline: A running clock to keep to, instead of `time_limit`.
        **arguments: The study's settings and the keywords of `load_case`. `sections`, `plan` or the seed `layout`
            give a case its layout, unless its file has one.

    Returns:
        The assessment. A point that cannot be dispatched or balanced has no rows, and a note in the table `points`.

    Raises:
        InputError: If no point can be assessed, or `out` holds other results.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("hours.csv").write_text("hour,load_scale\\nnight,0.7\\nnoon,1\\n")
        >>> actions = assess("case39", "hours.csv", layout=1, max_open=2).table("actions")
        >>> sorted(set(actions["point"])), bool((actions["cost"] < actions["closed_cost"]).any())
        (['night', 'noon'], True)
    """
    check_count("proof_lps", proof_lps, 0)
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    if voltage_band is not None and not ac:
        raise InputError("A voltage band counts only in AC. Add --ac, or leave it out.")
    deadline = deadline or Deadline(time_limit)
    if out is not None:
        check_writable(out, folder=True)
    with locked(out), Executor(workers, scheduler) as executor:
        if workers is not None:
            executor.start(jobs.__name__)
        situation, day = _read(source, loading, dispatch, timeseries is not None, arguments)
        series = None if timeseries is None else _series(timeseries, situation.grid, dispatch)
        if series is not None:  # a load that only some rows have needs its place in the layout
            situation = replace(situation, grid=with_all_equipment(situation.grid, series))
        study = Study(*study_and_layout(situation), proof_lps)
        if ac:
            study = _in_ac(study, situation, voltage_band)
        points = _points(situation, day, study, series, dispatch)
        _require_a_point(study, points)
        folder = Path(tempfile.mkdtemp(prefix="softsplit-assessment-") if out is None else out)
        run = _Run(study, points, deadline, progress or (lambda *_: None))
        is_optional = workers is None and scheduler is None
        try:
            found = Assessment(folder, run.into(folder, overwrite, executor, is_optional))
        except BaseException:
            if out is None:
                shutil.rmtree(folder, ignore_errors=True)
            raise
    if out is None:
        weakref.finalize(found, shutil.rmtree, folder, ignore_errors=True)
    return found


def _read(
    source: Any, loading: str | None, dispatch: str | None, has_series: bool, arguments: dict[str, Any]
) -> tuple[Situation, DaySolution | None]:
    """The situation, and the source's day if it is a day plan."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if given.get("layout") == "random":
        raise InputError("An assessment is of one layout. Give layout a seed in place of random.")
    if has_series and dispatch not in (None, "economic"):
        raise InputError(f"The time series and dispatch {dispatch!r} each set the operating points. Give one.")
    if is_day_plan(given.get("plan")):
        given["plan"] = as_one_plan(load_day(given["plan"]))
    if not is_day_plan(source):
        return Situation.read(source, loading, dispatch, given), None
    day = load_day(source)
    return Situation.read(as_one_plan(day), loading, None, given), day


def _in_ac(study: Study, situation: Situation, voltage_band: tuple[float, float] | str | None) -> Study:
    from softsplit.oracle.ac import parse_voltage_band, with_ac_data

    with_ac_data(study.problem.grid)  # refuses a grid without them
    return replace(study, ac=True, voltage_band=parse_voltage_band(voltage_band) or situation.voltage_band)


def _series(timeseries: Any, grid: Grid, dispatch: str | None) -> TimeSeries:
    series = timeseries if isinstance(timeseries, TimeSeries) else read_timeseries(timeseries, grid)
    if dispatch == "economic":
        series = replace(series, gen_mw=None, setpoint_mw=None)
    check_series(series, grid)
    return series


def _points(
    situation: Situation, day: DaySolution | None, study: Study, series: TimeSeries | None, dispatch: str | None
) -> Points:
    if series is None:
        return own_point(situation, study) if day is None else planned_day(day, study, dispatch)
    problem = study.problem
    is_planned = situation.dispatch in ("plan", "repaired")
    return series_rows(series, problem, situation.operating_point(problem)[0].shift_deg if is_planned else None)


def _require_a_point(study: Study, points: Points) -> None:
    """Where every point fails, the fault is in the input as a whole."""
    if all(points.checked(study.problem, position)[0] is None for position in range(len(points.labels))):
        _, reason = points.checked(study.problem, 0)
        remedy = " Or ask for dispatch 'economic'." if "out of balance" in reason else ""
        which = f"No row can be assessed. At {points.labels[0]}: " if len(points.labels) > 1 else ""
        raise InputError(f"{study.problem.grid.name}: {which}{reason}{remedy}")


class _Run:
    """One go at an assessment, from whatever its folder has to the end or the deadline."""

    def __init__(self, study: Study, points: Points, deadline: Deadline, progress: Progress) -> None:
        self._study = study
        self._points = points
        self._deadline = deadline
        self._progress = progress
        self._n_pairs = len(points.labels) * len(study.problem.contingencies)

    def into(self, folder: Path, overwrite: bool, executor: Executor, workers_are_optional: bool) -> dict[str, Any]:
        """Do the work, write the results, and return their summary."""
        study = self._study
        request = {name: digest(data) for name, data in described(study).items()}
        request["operating points"] = digest([self._points.digest, jobs.job_size(study)])
        claim(folder, request, overwrite)
        with journal_of(folder, len(study.problem.contingencies), jobs.job_size(study)) as journal:
            try:
                with self._deadline.catching_interrupts():
                    if workers_are_optional and executor.workers > 1:
                        self._work(journal, Executor(workers=1), while_short=True)
                    self._work(journal, executor)
            finally:
                jobs.forget_study()
            executor.abandon()
            executor.close()
            self._progress("writing the results", journal.n_done, self._n_pairs)
            summary = write_results(folder, study, self._points.labels, journal)
        conclude(folder, summary, request)
        return summary

    def _work(self, journal: Journal, executor: Executor, while_short: bool = False) -> None:
        """Run the jobs that are open. `while_short` ends that once the rest is worth starting workers for."""
        deadline = self._deadline
        if journal.n_done == self._n_pairs or deadline():
            return
        self._progress("assessed", journal.n_done, self._n_pairs)
        started, n_before = deadline.elapsed, journal.n_done
        open_jobs = jobs.open_jobs(self._study, self._points, journal, deadline)
        for done in executor.map(jobs.run_job, open_jobs, stop=deadline, ordered=False):
            if done is not None:
                journal.add(*done)
            self._progress("assessed", journal.n_done, self._n_pairs)
            deadline.reserve = min(_WRITING_SECONDS_PER_BYTE * journal.n_bytes, _MOST_KEPT_BACK * deadline.limit)
            seconds_per_pair = (deadline.elapsed - started) / max(journal.n_done - n_before, 1)
            if while_short and seconds_per_pair * (self._n_pairs - journal.n_done) > _WORTH_WORKERS_SECONDS:
                return
