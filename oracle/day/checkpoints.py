"""Keeping the best day of a running solve on disk, as `running/checkpoints.py` does for one plan."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, cast

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.storage import PathLike, is_stream
from softsplit.oracle.day.solution import DaySolution, is_day_plan, load_day
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.running.checkpoints import INTERVAL_SECONDS, STILL_RUNNING, claimed, save_or_rescue

#: Working out every row's actions holds up the search, so it takes at most about this share of the time.
_SAVING_SHARE = 0.2


class DayCheckpoints:
    """Writes the latest day that it is offered, from a thread of its own. Get one from `keeping_day`.

    Attributes:
        path: The file, if any. A pipe or a device gets only the result.
    """

    def __init__(self, path: PathLike | None) -> None:
        self.path = path
        self._offered: Callable[[], DaySolution] | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="softsplit checkpoints")

    def offer(self, work_out: Callable[[], DaySolution]) -> None:
        """Have a day saved within seconds. It is worked out if and when it is written."""
        if self.path is not None and not is_stream(self.path):
            self._offered = work_out
            if self._thread.ident is None:
                self._thread.start()

    def finish(self, day: DaySolution) -> None:
        """Stop the thread, and save the result. One that says nothing leaves no file."""
        self.close()
        if self.path is not None and (day.section is not None or day.status == "infeasible"):
            save_or_rescue(cast(Any, day), self.path)

    def close(self) -> None:
        """Stop the thread. What it wrote last stays."""
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _watch(self) -> None:
        written = None
        pause = INTERVAL_SECONDS
        while not self._closed.wait(pause):
            offered = self._offered
            pause = INTERVAL_SECONDS
            if offered is None or offered is written or self.path is None:
                continue
            written = offered
            clock = Deadline()
            try:
                offered().save(self.path)
            except (InputError, SolverError) as error:  # the solve is worth more than its checkpoint
                warnings.warn(f"The best day so far could not be saved. {error}", stacklevel=1)
            pause = max(pause, clock.elapsed * (1 / _SAVING_SHARE - 1))


@contextmanager
def keeping_day(path: PathLike | None, overwrite: bool) -> Iterator[DayCheckpoints]:
    """Lock a day plan's file for the length of a solve, and give the writer of its checkpoints."""
    with claimed(path, overwrite, _refuse_checkpoint), closing(DayCheckpoints(path)) as checkpoints:
        yield checkpoints


def _refuse_checkpoint(path: PathLike) -> None:
    if _is_checkpoint(path):
        raise InputError(
            f"{path} already exists, and holds the best day of a solve that did not end. "
            f"To go on from it, pass --start {path} --overwrite."
        )


def _is_checkpoint(path: PathLike) -> bool:
    with suppress(InputError):
        return os.path.isfile(path) and is_day_plan(path) and load_day(path).cause == STILL_RUNNING
    return False
