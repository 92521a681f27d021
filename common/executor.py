"""One way to run independent jobs: in this process, in local processes, or on a Dask cluster."""

import importlib
import itertools
import multiprocessing
import operator
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from softsplit.common.errors import InputError, check_count

Job = TypeVar("Job")
Result = TypeVar("Result")
#: The workers fill the cores already, and threads of their own would only get in each other's way.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
#: loky restarts a worker that has grown by so many bytes. Its own default takes loading torch for a leak.
_LEAK_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
#: Each worker loads the libraries and holds its own LPs, so by default a large machine's cores are not all taken.
_MOST_DEFAULT_WORKERS = 8
#: Enough jobs wait that no worker idles behind a slow one, and few enough that a stop wastes little.
_JOBS_PER_WORKER = 4
#: Short beside any job. Polling serves loky's and Dask's futures alike, and lets `stop` be asked meanwhile.
_POLL_SECONDS = 0.002
#: How often a worker looks whether its parent was killed.
_ORPHAN_SECONDS = 1.0
_CONNECT_SECONDS = 10
#: A batch system may take minutes to start a cluster's first worker.
_CLUSTER_WAIT_SECONDS = 600


def default_workers() -> int:
    """The cores that this process may use, up to 8."""
    import loky

    return min(int(loky.cpu_count()), _MOST_DEFAULT_WORKERS)


class Executor:
    """Runs jobs and hands their results back. Use it as a context manager.

    Args:
        workers: How many jobs run at once. The default is `default_workers()`, or all threads of the cluster.
            One worker without a scheduler runs jobs in the calling process. So does any number in a daemonic
            process, such as one of a `multiprocessing.Pool`, which may start no others.
        scheduler: The address of a Dask scheduler. Dask reruns the jobs of a worker that dies.

    Attributes:
        workers: How many jobs do run at once.

    Examples:
        >>> with Executor(workers=1) as executor:
        ...     list(executor.map(abs, [-1, 2, -3]))
        [1, 2, 3]
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self.scheduler = scheduler
        self._pool: Any = None
        self._running: deque[Any] = deque()
        self._beside: list[Any] = []
        if workers is not None:
            check_count("workers", workers)
        if scheduler is None:
            self.workers = 1 if multiprocessing.current_process().daemon else workers or default_workers()
        else:
            self._pool = _connect(scheduler)
            self.workers = workers or sum(self._pool.nthreads().values())

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop local workers at once, or leave the cluster."""
        pool = self._pool
        self._pool = None
        if pool is not None and self.scheduler is None:
            pool.shutdown(wait=True, kill_workers=True)
        elif pool is not None:
            pool.close()

    def abandon(self) -> None:
        """Drop the jobs of the last `map` and `begin` that were not waited for."""
        futures = [*self._running, *self._beside]
        if self.scheduler is not None:
            self._pool.cancel(futures)
        elif not all(future.done() for future in futures):
            self.close()
        self._running.clear()
        self._beside = []

    def start(self, module: str | None = None) -> None:
        """Have local workers load while the caller does something else.

        Args:
            module: The name of the module that their jobs will come from, which they then import at once.
        """
        if self._pool is None and self.workers > 1:
            import loky

            self._pool = loky.ProcessPoolExecutor(
                self.workers, initializer=_prepare_worker, initargs=(os.getpid(), module), env=_ONE_THREAD | _LEAK_LIMIT
            )
            self._pool.submit(int)  # loky starts its workers at the first job

    def map(
        self,
        function: Callable[[Job], Result],
        jobs: Iterable[Job],
        stop: Callable[[], bool] = lambda: False,
        ordered: bool = True,
    ) -> Iterator[Result]:
        """Run a function on each job.

        Args:
            function: It is sent to the workers, so it must be picklable.
            jobs: Its arguments. They are taken only as workers become free.
            stop: Once it returns true, no more results are waited for.
            ordered: Whether results come in the order of the jobs, or as they finish.

        Yields:
            `function(job)` for each job.
        """
        if self.scheduler is None and self.workers == 1:
            yield from map(function, itertools.takewhile(lambda _: not stop(), jobs))
            return
        self.start()
        futures = (self._submit(function, job) for job in jobs)
        running = self._running = deque(itertools.islice(futures, _JOBS_PER_WORKER * self.workers))
        while running:
            while not (ready := [future for future in ([running[0]] if ordered else running) if future.done()]):
                if stop():
                    return
                time.sleep(_POLL_SECONDS)
            running.remove(ready[0])
            result = ready[0].result()
            running.extend(itertools.islice(futures, 1))
            yield result

    def begin(self, job: Callable[[], Result], stop: Callable[[], bool] = lambda: False) -> Iterator[Result]:
        """Start one long job, which takes up a worker while `map` goes on with the others.

        Args:
            job: It must be picklable. With one worker, it runs only once its result is asked for.
            stop: Once it returns true, the result is not waited for.

        Returns:
            An iterator that waits for the job, and gives its one result.
        """
        if self.scheduler is None and self.workers == 1:
            return self.map(operator.call, [job], stop)
        self.start()
        self._beside = [self._submit(operator.call, job)]
        return _awaited(self._beside[0], stop)

    def _submit(self, function: Callable[[Job], Result], job: Job) -> Any:
        options = {} if self.scheduler is None else {"pure": False}  # or Dask would reuse an equal job's result
        return self._pool.submit(function, job, **options)


def _awaited(future: Any, stop: Callable[[], bool]) -> Iterator[Any]:
    while not future.done():
        if stop():
            return
        time.sleep(_POLL_SECONDS)
    yield future.result()


def _prepare_worker(parent_id: int, module: str | None) -> None:
    """Leave Ctrl-C to the parent, which saves what there is and then stops its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(parent_id,), daemon=True).start()
    if module is not None:
        importlib.import_module(module)


def _end_with_parent(parent_id: int) -> None:
    """The workers of a killed parent would otherwise wait for jobs for ever, with all their memory."""
    if sys.platform == "win32":  # where an orphan keeps its parent's id
        parent = multiprocessing.parent_process()
        if parent is None:
            return
        parent.join()
    else:
        while os.getppid() == parent_id:
            time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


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
