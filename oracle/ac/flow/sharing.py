"""Spreading the states of a study over the workers."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor

Job = TypeVar("Job")
Result = TypeVar("Result")
#: Takes what is being done, and how many of how many parts of it are done.
Report = Callable[[str, int, int], None]

#: States × buses from which the work takes longer than starting workers, which is a few seconds.
WORTH_WORKERS_TO_CHECK = 200_000
WORTH_WORKERS_TO_REPAIR = 2_000
#: With less time than this, too much of it would go into starting workers.
SECONDS_FOR_WORKERS = 10.0
#: Each batch carries the grid with it, so there are few; but several a worker, as states differ in their work.
_BATCHES_PER_WORKER = 4
_LARGEST_BATCH = 32
#: A batch that is under way when time runs out is lost, so it hands back what it has after so long.
_BATCH_SECONDS = 2.0


def run_jobs(
    executor: Executor,
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    stop: Callable[[], bool] = lambda: False,
    report: Callable[[int, int], None] = lambda *_: None,
    helping: bool = False,
) -> dict[int, Result]:
    """The result of each job by its position. Once `stop()` is true, those that are not done are left out.

    `report` is told how many of how many jobs are done. With `helping`, this process does jobs itself until the
    workers have loaded, which can take most of a short limit. That suits short jobs only.
    """
    in_process = executor.workers == 1 and executor.scheduler is None
    results: dict[int, Result] = {}
    to_help_with = list(enumerate(jobs)) if helping and not in_process else []

    def is_over() -> bool:
        """The executor asks this again and again while it waits."""
        if to_help_with and not stop():
            position, job = to_help_with.pop()
            results[position] = function(job)
            report(len(results), len(jobs))
        return len(results) == len(jobs) or stop()

    while not is_over():
        waiting = [(position, job) for position, job in enumerate(jobs) if position not in results]
        even_share = math.ceil(len(waiting) / (_BATCHES_PER_WORKER * executor.workers))
        size = 1 if in_process else min(even_share, _LARGEST_BATCH)
        batches = [waiting[first : first + size] for first in range(0, len(waiting), size)]
        for part in executor.map(partial(_run_batch, function), batches, is_over, ordered=False):
            to_help_with.clear()
            results.update(part)
            report(len(results), len(jobs))
        executor.abandon()
    return results


def _run_batch(function: Callable[[Job], Result], batch: Sequence[tuple[int, Job]]) -> dict[int, Result]:
    overdue = Deadline(_BATCH_SECONDS)
    results = {}
    for position, job in batch:
        results[position] = function(job)
        if overdue():
            break
    return results
