"""What can happen to a command from outside: its output fails, or it is told to end."""

import errno
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import FrameType
from typing import Any, TextIO, cast

from softsplit.common.storage import descriptor_of

#: `timeout` signals a command and then its whole group. Signals so close together are one request.
_SAME_REQUEST_SECONDS = 1.0
_STANDARD_OUTPUT = 1


class GuardedStream:
    """A text stream that notes its first failure and drops what follows, so that the command still saves its work.

    Args:
        stream: None if the command was started with it closed.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        """Whether it is a terminal."""
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        """Write, unless the stream has failed."""
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        """Flush, unless the stream has failed."""
        if self._stream is not None:
            self._attempt("flush")

    def _attempt(self, method: str, *arguments: str) -> None:
        if self.failure is not None:
            return
        if self._stream is None:
            self.failure = OSError(errno.EBADF, "it is closed")
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.failure = error
            # Python flushes the stream once more at its exit, and would report the failure in its own way.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[GuardedStream]:
    """Guard standard output and standard error, and give the former."""
    output = GuardedStream(sys.stdout)
    with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, GuardedStream(sys.stderr))):
        yield output


@contextmanager
def printing_beside(out: Path | None) -> Iterator[None]:
    """Print results on standard error if standard output carries the file `out`, which they would spoil."""
    is_taken = out is not None and descriptor_of(out) == _STANDARD_OUTPUT
    with redirect_stdout(sys.stderr) if is_taken else nullcontext():
        yield


@contextmanager
def ending_as_on_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM, as from a batch system, and SIGHUP, from a closed terminal, like Ctrl-C."""
    last_request = -math.inf

    def as_ctrl_c(_: int, frame: FrameType | None) -> None:
        nonlocal last_request
        if time.monotonic() - last_request < _SAME_REQUEST_SECONDS:
            return
        last_request = time.monotonic()
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    with ExitStack() as restore:
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) == signal.SIG_DFL:  # nohup has it ignored
                restore.callback(signal.signal, number, signal.signal(number, as_ctrl_c))
        yield
