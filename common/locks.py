"""One writer for each output. The operating system holds the lock, so it ends with the process, however that ends."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from softsplit.common.errors import InputError
from softsplit.common.litter import lock_beside, sweep
from softsplit.common.storage import NOT_SUPPORTED, PathLike, is_stream, unwritable

#: Windows frees a dead process's locks a moment after its end, and a rerun should not fail on that.
_PATIENCE_SECONDS = 1.0

#: By process and output, so that a forked child does not take its parent's locks for its own.
_holders: Counter[tuple[int, Path]] = Counter()
_releases: dict[tuple[int, Path], ExitStack] = {}
_bookkeeping = threading.RLock()


@contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """Keep other processes from writing an output. Check whether it exists inside the block, not before it.

    The lock is a hidden file beside the output, deleted at the end. One that a kill left behind blocks nobody.
    A process may lock a path that it already holds, from any thread. A pipe or a device is not locked, nor is
    anything on a file system that has no locks.

    Args:
        path: A file or folder, which need not exist. None locks nothing, which suits an optional output.

    Raises:
        InputError: Another process holds the lock, or the place cannot be written.

    Examples:
        >>> with locked("result.txt"):
        ...     _ = Path("result.txt").write_text("ours alone")
    """
    if path is None or is_stream(path):
        yield
        return
    output = Path(os.path.realpath(path))
    key = (os.getpid(), output)
    with _bookkeeping:
        if key not in _releases:
            _releases[key] = _acquire(output, shown=Path(path))
        _holders[key] += 1
    try:
        yield
    finally:
        with _bookkeeping:
            _holders[key] -= 1
            if not _holders[key] and key[0] == os.getpid():
                del _holders[key]
                _releases.pop(key).close()


def _acquire(output: Path, shown: Path) -> ExitStack:
    """Take the lock, and return the steps that give it back."""
    import filelock

    with ExitStack() as release:
        try:
            # A folder such as a home or a mounted volume can be written although its parent cannot.
            inside = output.is_dir() and not (output.name and os.access(output.parent, os.W_OK))
            lock_file = lock_beside(output / "folder" if inside else output)
            for folder in reversed([parent for parent in lock_file.parents if not parent.exists()]):
                folder.mkdir(exist_ok=True)
                release.callback(_if_possible, folder.rmdir)  # unless it holds something by then
            # No marker file stands in for a lock: after a kill on another machine, it would block for ever.
            lock = filelock.FileLock(lock_file, timeout=_PATIENCE_SECONDS, thread_local=False, fallback_to_soft=False)
            release.enter_context(lock)
        except filelock.Timeout:
            raise InputError(
                f"{shown} is being written by another softsplit command. Wait for it to end, or choose another path."
            ) from None
        except OSError as error:
            if error.errno not in NOT_SUPPORTED:
                raise unwritable(shown, error) from error
            _if_possible(lock_file.unlink)
            return release.pop_all()  # and nothing is swept, as a half-written file may be a running command's
        # Deleted while still held: filelock notices when it has locked a deleted file, and tries again.
        # Windows refuses while the file is open. There, filelock deletes it on release.
        release.callback(_if_possible, lock_file.unlink)
        with suppress(OSError):
            sweep(output)
        return release.pop_all()


def _if_possible(delete: Callable[[], None]) -> None:
    with suppress(OSError):
        delete()
