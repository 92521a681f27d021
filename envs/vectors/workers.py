"""A process that keeps some of a vector's environments, and runs jobs on them."""

import contextlib
import os
import pickle
import signal
from collections.abc import Callable, Sequence
from typing import Any

from softsplit.common.errors import InputError
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.lp.linear import SolverError

#: Takes an environment and that environment's own arguments. It must be importable, as it is sent by name.
Job = Callable[..., Any]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def run_job(job: Job, envs: Sequence[Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    """A job's result for each environment."""
    return [job(env, *own) for env, own in zip(envs, arguments, strict=True)]


def work_ahead(envs: Sequence[Any], is_needed: Callable[[], bool]) -> None:
    """Prepare the environments' next episodes, one by one, until the process is needed for something else."""
    for env in envs:
        if env._prepared is None:
            if is_needed():
                return
            with contextlib.suppress(InputError, SolverError):  # its `reset` will meet the same error, and raise it
                env._prepare_next_episode()


class Worker:
    """Starts a process, which loads while the caller goes on, and ends when the caller closes it or dies.

    Args:
        engine: That of the environments, which the process loads too.
    """

    def __init__(self, engine: str = "highs") -> None:
        # Unlike multiprocessing, loky neither forks nor imports the user's script again, so that needs no guard.
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, engine), daemon=True, env=_ONE_THREAD)
        self._process.start()
        far_end.close()
        self._owner = os.getpid()
        self._unread = 1  # the process says when it has loaded

    def ready(self) -> bool:
        """Whether the process has loaded, or has finished its job, so that nothing would wait for it."""
        return bool(self._pipe.poll())

    def busy(self) -> bool:
        """Whether the process still owes an answer."""
        return self._unread > 0 and not self.ready()

    def adopt(self, envs: Sequence[Any]) -> None:
        """Give the process a copy of these environments, which goes on exactly as they would."""
        self.send(None, envs)
        self.receive()

    def send(self, job: Job | None, arguments: Sequence[Any]) -> None:
        """Start a job on each of the process's environments."""
        if os.getpid() != self._owner:
            raise RuntimeError("A vector environment with workers cannot be used after a fork. Make it in the child.")
        message = pickle.dumps((job, arguments), pickle.HIGHEST_PROTOCOL)
        while self._unread:  # its greeting, or the answer to a job that Ctrl-C or an error cut short
            self._read()
        with contextlib.suppress(OSError):  # if the process is gone, `receive` says so
            self._pipe.send_bytes(message)
        self._unread += 1

    def receive(self) -> list[Any]:
        """Wait for the job's results, or raise the error that it ended with."""
        results, error = pickle.loads(self._read())
        if error is not None:
            raise error
        return list(results)

    def _read(self) -> bytes:
        try:
            answer: bytes = self._pipe.recv_bytes()
        except (EOFError, OSError):
            raise RuntimeError(
                "A worker of the vector environment has ended, perhaps for lack of memory, and its episodes with it. "
                "Make the environment again. With workers=1 it starts no process."
            ) from None
        self._unread -= 1
        return answer

    def close(self) -> None:
        """End the process."""
        self._pipe.close()
        if os.getpid() == self._owner:
            self._process.terminate()
            self._process.join()


def _serve(pipe: Any, engine: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to deal with
    load_engine(engine)
    envs: Sequence[Any] = ()
    answer = b"loaded"
    with contextlib.suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send_bytes(answer)
            work_ahead(envs, pipe.poll)
            message = pipe.recv_bytes()
            try:
                job, arguments = pickle.loads(message)
                if job is None:
                    envs = arguments
                results = [] if job is None else run_job(job, envs, arguments)
                answer = pickle.dumps((results, None), pickle.HIGHEST_PROTOCOL)
            except Exception as error:
                answer = pickle.dumps(((), error))
