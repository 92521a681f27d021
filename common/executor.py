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
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

from softsplit.common.errors import InputError, WorkerLostError, WorkerWarning, check_count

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
#: A job is given up once it has been lost so often. By then, 8 workers have been halved to one.
_MOST_LOSSES = 4


def default_workers() -> int:
    """The cores that this process may use, up to 8."""
    import loky

    return min(int(loky.cpu_count()), _MOST_DEFAULT_WORKERS)


@dataclass(eq=False)
class _Task:
    """A job that was sent off, with all that it takes to send it again."""

    function: Callable[[Any], Any]
    job: Any
    future: Any = None
    losses: int = 0


class Executor:
    """Runs jobs and hands their results back. Use it as a context manager.

    If a local worker dies, as for lack of memory, half as many processes redo the unfinished jobs, with one
    `WorkerWarning`. Results stay the same. A job that keeps losing its worker raises a `WorkerLostError`, and
    any later jobs run in the calling process.

    Args:
        workers: How many jobs run at once. The default is `default_workers()`, or all threads of the cluster.
            One worker without a scheduler runs jobs in the calling process. So does any number in a daemonic
            process, such as one of a `multiprocessing.Pool`, which may start no others.
        scheduler: The address of a Dask scheduler. Dask reruns the jobs of a worker that dies.

    Attributes:
        workers: How many jobs do run at once, unless some workers have died.

    Examples:
        >>> with Executor(workers=1) as executor:
        ...     list(executor.map(abs, [-1, 2, -3]))
        [1, 2, 3]
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self.scheduler = scheduler
        self._pool: Any = None
        self._running: deque[_Task] = deque()
        self._beside: list[_Task] = []
        self._module: str | None = None
        self._deaths = 0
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
        futures = [task.future for task in (*self._running, *self._beside)]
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

            self._module = module or self._module
            self._pool = loky.ProcessPoolExecutor(
                max(self.workers // 2**self._deaths, 1),
                initializer=_prepare_worker,
                initargs=(os.getpid(), self._module),
                env=_ONE_THREAD | _LEAK_LIMIT,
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
        tasks = (self._send(_Task(function, job)) for job in jobs)
        running = self._running = deque(itertools.islice(tasks, _JOBS_PER_WORKER * self.workers))
        while running:
            task = self._next_done([running[0]] if ordered else running, stop)
            if task is None:
                return
            running.remove(task)
            result = task.future.result()
            running.extend(itertools.islice(tasks, 1))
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
        self._beside = [self._send(_Task(operator.call, job))]
        return self._awaited(self._beside[0], stop)

    def _awaited(self, task: _Task, stop: Callable[[], bool]) -> Iterator[Any]:
        if self._next_done([task], stop) is not None:
            yield task.future.result()

    def _send(self, task: _Task) -> _Task:
        if self.scheduler is not None:
            task.future = self._pool.submit(task.function, task.job, pure=False)  # or an equal job's result is reused
            return task
        from loky.process_executor import TerminatedWorkerError

        try:
            task.future = self._pool.submit(task.function, task.job)
        except TerminatedWorkerError as error:  # a worker died while none of its jobs was being waited for
            task.future = Future()
            task.future.set_exception(error)
        return task

    def _next_done(self, tasks: Collection[_Task], stop: Callable[[], bool]) -> _Task | None:
        """Wait for one of the tasks to end with a result, or with an error of its own. None once `stop()` is true."""
        while True:
            task = next((task for task in tasks if task.future.done()), None)
            if task is not None and not self._is_lost(task):
                return task
            if stop():
                return None
            if task is None:
                time.sleep(_POLL_SECONDS)
            else:
                self._redo_lost(task)

    def _is_lost(self, task: _Task) -> bool:
        """Whether a task that has ended did so because its worker or its cluster is gone."""
        if self.scheduler is not None:
            from distributed import KilledWorker

            return bool(task.future.cancelled()) or isinstance(task.future.exception(), KilledWorker)
        from loky.process_executor import TerminatedWorkerError

        return isinstance(task.future.exception(), TerminatedWorkerError)

    def _redo_lost(self, lost: _Task) -> None:
        """One death ends all of loky's workers, so every unfinished job goes to new ones."""
        if self.scheduler is not None:  # Dask has tried other workers already
            self._give_up(f"The Dask cluster at {self.scheduler} lost a job. Check its workers' memory and logs.")
        if lost.losses + 1 >= _MOST_LOSSES:
            self._give_up("The worker processes keep dying, as for lack of memory. Free some, or try a smaller study.")
        unfinished = [task for task in (*self._running, *self._beside) if not task.future.done() or self._is_lost(task)]
        self.close()
        self._deaths += 1
        if self._deaths == 1:
            message = "A worker process died, as for lack of memory. Fewer workers go on, and redo its jobs."
            warnings.warn(message, WorkerWarning, stacklevel=1)
        self.start()
        for task in dict.fromkeys([lost, *unfinished]):
            task.losses += 1
            self._send(task)

    def _give_up(self, message: str) -> NoReturn:
        """The caller can still finish up what it has, in its own process."""
        self.close()
        self._running.clear()
        self._beside = []
        self.scheduler = None
        self.workers = 1
        raise WorkerLostError(message)


def _prepare_worker(parent_id: int, module: str | None) -> None:
    """Leave Ctrl-C and its like to the parent, which saves what there is and then stops its workers."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # batch systems send the last two to all of a job's processes
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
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
