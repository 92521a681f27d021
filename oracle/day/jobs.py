"""Running the jobs of a day's search within a share of its time: here while they are few, and then on the workers."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor

Result = TypeVar("Result")

#: Workers take a few seconds to load. They start once a search has lasted this long, and get jobs from the next.
_START_AFTER_SECONDS = 1.0
_LOAD_SECONDS = 3.0
#: Workers stop at the deadline by themselves, and get so long to hand in what they have.
_HAND_IN_SECONDS = 0.5


class Share(Deadline):
    """A part of another deadline's time, from now. Ctrl-C ends both, but what one keeps in reserve is its own."""

    def __init__(self, whole: Deadline, seconds: float = math.inf) -> None:
        self._whole = whole
        super().__init__(min(seconds, whole.remaining))

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has ended the time."""
        return self._whole.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        if value:
            self._whole.interrupted = True


class Jobs:
    """Runs jobs in waves of one for each worker. Where a job runs does not change its result.

    Args:
        executor: The workers.
        deadline: That of the whole search, past which no worker is waited for.
        is_large: Whether one job is worth waiting for the workers to load.
    """

    def __init__(self, executor: Executor, deadline: Deadline, is_large: bool) -> None:
        self._executor = executor
        self._deadline = deadline
        self._start_at = 0.0 if is_large else _START_AFTER_SECONDS
        self._wait_seconds = 0.0 if is_large else _LOAD_SECONDS
        self._ready_at = 0.0 if executor.scheduler is not None else math.inf

    @property
    def width(self) -> int:
        """How many jobs a wave has."""
        return self._executor.workers

    def run(
        self, jobs: Iterable[Callable[[Deadline], Result]], stage: Deadline, count: int | None = None
    ) -> Iterator[Result]:
        """The result of each job in turn, until the stage's time is up.

        Args:
            jobs: Each takes its deadline. A wave's are made only once the last wave's results were taken in.
            stage: The time for them all.
            count: Their number, if each is to get an equal share of the time. Otherwise each may take all.
        """
        jobs = iter(jobs)
        n_done = 0
        while not stage() and (wave := list(itertools.islice(jobs, self.width))):
            while wave and not self._has_workers():
                n_left = 1 if count is None else count - n_done
                yield wave.pop(0)(Share(stage, stage.remaining / n_left))
                n_done += 1
            n_waves = 1 if count is None else 1 + math.ceil((count - n_done - len(wave)) / self.width)
            sent = [partial(job, Share(stage, stage.remaining / n_waves)) for job in wave]
            results = list(self._executor.map(operator.call, sent, self._is_overdue)) if sent else []
            n_done += len(results)
            yield from results
            if len(results) < len(sent):
                self._executor.abandon()
                return

    def _has_workers(self) -> bool:
        elapsed = self._deadline.elapsed
        is_worthwhile = self.width > 1 and elapsed >= self._start_at and self._deadline.remaining > 2 * _LOAD_SECONDS
        if self._ready_at == math.inf and is_worthwhile:
            self._executor.start("softsplit.oracle.day.rewiring")
            self._ready_at = elapsed + self._wait_seconds
        return elapsed >= self._ready_at

    def _is_overdue(self) -> bool:
        return self._deadline.interrupted or self._deadline.elapsed > self._deadline.limit + _HAND_IN_SECONDS
