"""What `solve` and `repair` share: their clock, their last AC check, and what they say of the file that they write."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from softsplit.cli.terminal import progress_line, say
from softsplit.common.deadline import Deadline
from softsplit.common.storage import is_stream

if TYPE_CHECKING:
    from softsplit.oracle import Solution
    from softsplit.oracle.ac import AcCheck
    from softsplit.oracle.day import DaySolution

#: Loading the LP engine takes under a second. Much longer, and it was compiled, which does not count towards the limit.
_COMPILED_AFTER_SECONDS = 5.0
#: After Ctrl-C, the last AC check gets so long. That is enough for a small grid.
_STOPPED_CHECK_SECONDS = 3.0
#: It gets so long even past the limit. The rest of the allowed overrun is for printing and for Python's exit.
_LEAST_CHECK_SECONDS = 0.5


def with_engine_loaded(clock: Deadline) -> Deadline:
    """Load the LP engine. Returns the clock, or a new one if the engine had to be compiled."""
    from softsplit.oracle.lp.factory import load_engine

    before = clock.elapsed
    load_engine()
    return Deadline(clock.limit) if clock.elapsed - before > _COMPILED_AFTER_SECONDS else clock


def after_ctrl_c(clock: Deadline) -> Deadline:
    """The time that the report still gets."""
    return Deadline(min(_STOPPED_CHECK_SECONDS, max(clock.limit - clock.elapsed, 0.0)))


def last_check(solution: "Solution", clock: Deadline, band: str | None, workers: int | None) -> "AcCheck":
    """Check as many states as the time allows."""
    from softsplit.oracle.ac import check_ac

    if not clock.interrupted:
        clock.limit = max(clock.limit, clock.elapsed + _LEAST_CHECK_SECONDS)
    with progress_line() as update:
        return check_ac(solution, voltage_band=band, workers=workers, deadline=clock, progress=update)


class Output:
    """A plan file that a command is about to write, if there is one."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._before = self._identity()

    def _identity(self) -> tuple[int, int] | None:
        """What changes when a file is written. None if there is none."""
        with suppress(OSError):
            if self.path is not None and not is_stream(self.path):
                status = os.stat(self.path)
                return status.st_ino, status.st_mtime_ns
        return None

    @property
    def is_unchanged(self) -> bool:
        """Whether the file was there before, and has not been written since."""
        return self._before is not None and self._identity() == self._before

    def say_how_to_go_on(self, result: "Solution | DaySolution") -> None:
        """For a plan whose AC repair is missing or unfinished, or a day with such a row."""
        from softsplit.oracle.day import DaySolution

        solutions = result.solutions if isinstance(result, DaySolution) else [result]
        if all(each.plan is None or (each.ac is not None and each.ac.finished) for each in solutions):
            return
        if self._identity() is None:
            say("The AC repair is not finished. `softsplit repair` goes on from a plan that --out has saved.")
        else:
            say(f"The AC repair is not finished. Go on with: softsplit repair {shlex.quote(str(self.path))}")
