"""Spreading the states of a study over the workers."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from softsplit.common.executor import Executor

Job = TypeVar("Job")
Result = TypeVar("Result")

#: States × buses from which the work takes longer than starting workers, which is a few seconds.
WORTH_WORKERS_TO_CHECK = 200_000
WORTH_WORKERS_TO_REPAIR = 2_000
#: Each batch carries the grid with it, so there are few; but several a worker, as states differ in their work.
_BATCHES_PER_WORKER = 4
#: A batch that is under way when time runs out is lost.
_LARGEST_BATCH = 32


def run_jobs(
    executor: Executor,
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    stop: Callable[[], bool] = lambda: False,
    report: Callable[[int, int], None] = lambda *_: None,
) -> dict[int, Result]:
    """The result of each job by its position. Once `stop()` is true, those that are not done are left out.

    `report` is told how many of how many jobs are done.
    """
    if not jobs:
        return {}
    in_process = executor.workers == 1 and executor.scheduler is None
    size = 1 if in_process else min(math.ceil(len(jobs) / (_BATCHES_PER_WORKER * executor.workers)), _LARGEST_BATCH)
    numbered = list(enumerate(jobs))
    batches = [numbered[first : first + size] for first in range(0, len(jobs), size)]
    results: dict[int, Result] = {}
    for part in executor.map(partial(_run_batch, function), batches, stop, ordered=False):
        results |= part
        report(len(results), len(jobs))
    executor.abandon()
    return results


def _run_batch(function: Callable[[Job], Result], batch: Sequence[tuple[int, Job]]) -> dict[int, Result]:
    return {position: function(job) for position, job in batch}
