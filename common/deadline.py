"""When to stop: at a time limit, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Finishing up may take this long after Ctrl-C. Otherwise it may run past the limit by this share and these seconds.
_STOPPED_GRACE_SECONDS = 1.0
_OVERRUN_SHARE = 0.04
_OVERRUN_SECONDS = 0.5


class Deadline:
    """Call it to ask whether to stop.

    Args:
        seconds: The time limit, from now. None sets no limit.

    Attributes:
        limit: The time limit in seconds.
        reserve: Seconds that are kept back for the work that follows a search.
        interrupted: Whether Ctrl-C has ended the time.
        effort: The work so far, in simplex pivots × LP rows. Searches are budgeted in that, not in seconds, so
            that they repeat exactly.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._start = time.monotonic()
        self.limit = math.inf if seconds is None else seconds
        self.reserve = 0.0
        self.interrupted = False
        self.effort = 0.0

    def __call__(self) -> bool:
        return self.remaining <= 0

    def __reduce__(self) -> tuple[type, tuple[float]]:
        # Clocks differ between machines, so a worker is sent the time that is left.
        return Deadline, (self.remaining,)

    def spend(self, effort: float) -> None:
        """Count some effort."""
        self.effort += effort

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Seconds until it is time to stop."""
        return 0.0 if self.interrupted else max(self.limit - self.reserve - self.elapsed, 0.0)

    def grace(self, stopped: bool) -> "Deadline":
        """Allow time to finish up: a second if the work was `stopped`, or else until just past the limit.

        Ctrl-C ends that time too.
        """
        if stopped:
            self.limit = self.elapsed + _STOPPED_GRACE_SECONDS
        else:
            self.limit = max((1 + _OVERRUN_SHARE) * self.limit + _OVERRUN_SECONDS, self.elapsed)
        self.reserve = 0.0
        self.interrupted = False
        return self

    @contextmanager
    def catching_interrupts(self, abort: bool = False) -> Iterator[None]:
        """Let Ctrl-C end the time, and raise only if it has ended already, or, with `abort`, at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            again = self.interrupted
            self.interrupted = True
            if again or abort:
                raise KeyboardInterrupt

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


def seconds_left(stop: Callable[[], bool]) -> float:
    """The time limit to give a solver. Only a `Deadline` knows in advance when it will say stop."""
    return stop.remaining if isinstance(stop, Deadline) else math.inf
