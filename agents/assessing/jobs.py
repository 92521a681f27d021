"""The work in pieces that a worker can do by itself, and that are saved one by one."""

import pickle
import threading
import uuid
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from softsplit.agents.assessing.findings import Part
from softsplit.agents.assessing.folder import Journal
from softsplit.agents.assessing.in_dc import DcAssessor
from softsplit.agents.assessing.points import Point, Points
from softsplit.agents.assessing.study import Study
from softsplit.common.deadline import Deadline

if TYPE_CHECKING:
    from softsplit.agents.assessing.in_ac import AcAssessor

#: A job has so many contingencies, and takes a second or a few. A kill or a time limit loses the jobs in hand.
_PER_JOB = 200
_PER_JOB_IN_AC = 10


def job_size(study: Study) -> int:
    """How many contingencies a job has, unless it is an operating point's last."""
    return _PER_JOB_IN_AC if study.ac else _PER_JOB


class Job(NamedTuple):
    """Some contingencies at one operating point.

    Attributes:
        run: Tells a worker whether it has prepared for this study.
        study: Pickled once for all jobs, and unpickled once by each worker.
        part: Which point and contingencies, still without findings.
        point: The operating point.
        deadline: When to give up.
    """

    run: str
    study: bytes
    part: Part
    point: Point
    deadline: Deadline


class Done(NamedTuple):
    """A finished job: its point's position, that of its first contingency, and its `Part` as JSON."""

    point: int
    first: int
    line: bytes


def open_jobs(study: Study, points: Points, journal: Journal, deadline: Deadline) -> Iterator[Job]:
    """The jobs that the journal lacks. A point that cannot be assessed goes straight into it."""
    run = uuid.uuid4().hex
    pickled = pickle.dumps(study)
    for position in range(len(points.labels)):
        if deadline():
            return
        if not (missing := journal.missing(position)):
            continue
        point, note = points.checked(study.problem, position)
        if point is None:
            journal.add_failure(position, note)
            continue
        for first in missing:
            yield Job(run, pickled, Part(position, first, point.dispatch, point.adjusted_mw, note), point, deadline)


class _Prepared(threading.local):
    """What a worker keeps from one job to the next. A Dask worker has several threads, and an LP serves one."""

    run = ""
    study: Study
    dc: DcAssessor
    ac: "tuple[int, AcAssessor] | None" = None


_prepared = _Prepared()


def forget_study() -> None:
    """Free what the jobs that ran in this thread have kept."""
    vars(_prepared).clear()


def run_job(job: Job) -> Done | None:
    """None if time ran out. A search that was cut short is not kept, so that no result depends on the clock."""
    kept = _prepared
    if kept.run != job.run:
        forget_study()
        kept.study = pickle.loads(job.study)
        kept.dc = DcAssessor(kept.study, job.point.state)
        kept.run = job.run
    part = job.part
    in_ac = _in_ac(job) if kept.study.ac else None
    if in_ac is not None:
        part.intact_ac_clean = in_ac.intact.clean
        if not in_ac.intact.clean:
            part.note = f"{part.note} In AC, before any outage, {in_ac.intact.violations[0]}.".lstrip()
    outages = kept.study.problem.contingencies[part.first : part.first + job_size(kept.study)]
    for outage, (finding, action) in zip(
        outages, kept.dc.findings(job.point.state, outages, job.deadline), strict=True
    ):
        part.dc.append(finding)
        if in_ac is not None:
            part.ac.append(in_ac.finding(outage, finding, action, job.deadline))
        if job.deadline() or (in_ac is not None and in_ac.was_hurried):
            return None
    return Done(part.point, part.first, msgspec.json.encode(part, enc_hook=lambda number: number.item()))


def _in_ac(job: Job) -> "AcAssessor":
    from softsplit.agents.assessing.in_ac import AcAssessor

    kept = _prepared
    if kept.ac is None or kept.ac[0] != job.part.point:
        kept.ac = job.part.point, AcAssessor(kept.study, kept.dc.rows, job.point)
    return kept.ac[1]
