"""When to stop: at a time limit, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    """Call it to ask whether to stop. `reserve` seconds are kept back for the work that follows a search.

    It also counts `effort`, in simplex pivots × LP rows. Searches are budgeted in that, not in seconds, so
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
        self.effort += effort

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self.limit - self.reserve - self.elapsed, 0.0)

    def grace(self, stopped: bool) -> "Deadline":
        """Allow time to finish up: a second if the work was `stopped`, or else until just past the limit.

        Ctrl-C ends that time too.
        """
        seconds = 1.0 if stopped else 1.04 * self.limit + 0.5 - self.elapsed
        self.limit, self.reserve, self.interrupted = self.elapsed + max(seconds, 0.0), 0.0, False
        return self

    @contextmanager
    def catching_interrupts(self, abort: bool = False) -> Iterator[None]:
        """Let Ctrl-C end the time, and raise only if it has ended already, or, with `abort`, at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            again, self.interrupted = self.interrupted, True
            if again or abort:
                raise KeyboardInterrupt

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
