"""One way to run independent jobs: in this process, in local processes, or on a Dask cluster."""

import itertools
import signal
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from softsplit.common.errors import InputError, check_count

Job = TypeVar("Job")
Result = TypeVar("Result")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
#: loky restarts a worker that has grown by so many bytes. Its own default takes loading torch for a leak.
_LEAK_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
_CONNECT_SECONDS = 10
_CLUSTER_WAIT_SECONDS = 600


def default_workers() -> int:
    """The cores that this process may use, up to 8."""
    import loky

    return min(int(loky.cpu_count()), 8)


class Executor:
    """Runs jobs and hands their results back. Use it as a context manager.

    Args:
        workers: How many jobs run at once. The default is `default_workers()`, or all threads of the cluster.
            One worker without a scheduler runs jobs in the calling process.
        scheduler: The address of a Dask scheduler. Dask reruns the jobs of a worker that dies.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self.scheduler = scheduler
        self._pool: Any = None
        self._running: deque[Any] = deque()
        if workers is not None:
            check_count("workers", workers)
        if scheduler is None:
            self.workers = workers or default_workers()
        else:
            self._pool = _connect(scheduler)
            self.workers = workers or sum(self._pool.nthreads().values())

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop local workers at once, or leave the cluster."""
        pool, self._pool = self._pool, None
        if pool is not None and self.scheduler is None:
            pool.shutdown(wait=True, kill_workers=True)
        elif pool is not None:
            pool.close()

    def abandon(self) -> None:
        """Drop the jobs of the last `map` that were not waited for."""
        if self.scheduler is not None:
            self._pool.cancel(list(self._running))
        elif not all(future.done() for future in self._running):
            self.close()
        self._running.clear()

    def start(self) -> None:
        """Have local workers load while the caller does something else."""
        if self._pool is None and self.workers > 1:
            import loky

            self._pool = loky.ProcessPoolExecutor(
                self.workers, initializer=_prepare_worker, env=_ONE_THREAD | _LEAK_LIMIT
            )
            self._pool.submit(int)

    def map(
        self,
        function: Callable[[Job], Result],
        jobs: Iterable[Job],
        stop: Callable[[], bool] = lambda: False,
        ordered: bool = True,
    ) -> Iterator[Result]:
        """Yield `function(job)` for each job, in order or as they finish. Once `stop()` is true, end at once."""
        if self.scheduler is None and self.workers == 1:
            yield from map(function, itertools.takewhile(lambda _: not stop(), jobs))
            return
        self.start()
        options = {} if self.scheduler is None else {"pure": False}
        futures = (self._pool.submit(function, job, **options) for job in jobs)
        running = self._running = deque(itertools.islice(futures, 4 * self.workers))
        while running:
            while not (ready := [future for future in ([running[0]] if ordered else running) if future.done()]):
                if stop():
                    return
                time.sleep(0.002)
            running.remove(ready[0])
            result = ready[0].result()
            running.extend(itertools.islice(futures, 1))
            yield result


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, which saves what there is and then stops its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install the extra: pip install '.[cluster]'.") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from error
    try:
        client.wait_for_workers(1, timeout=_CLUSTER_WAIT_SECONDS)
    except TimeoutError as error:
        client.close()
        raise InputError(f"The Dask scheduler at {address!r} has no workers. Start one with `dask worker`.") from error
    return client
