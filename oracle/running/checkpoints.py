"""Keeping the best plan of a running solve on disk, so that a kill loses seconds and not hours."""

import dataclasses
import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.executor import Executor
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, WriteError, check_writable, is_stream
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.progress import relative_gap
from softsplit.oracle.model.solution import Solution, load_solution

#: Seconds between two looks at the solve. The file may be 15 s behind; the rest is for working out the actions.
INTERVAL_SECONDS = 3.0
#: The `cause` of a plan that was saved on the way.
STILL_RUNNING = "The solve was still running when this plan was saved. Go on from it with --start."


class UnsavedSolutionError(WriteError):
    """A finished solution could not be written where it was asked for.

    Attributes:
        solution: The solution, which can be saved elsewhere.
    """

    solution: Solution


def save_or_rescue(solution: Solution, path: PathLike) -> None:
    """Save a solution. If that fails, try the folder for temporary files, and raise an error that says where it is."""
    try:
        solution.save(path)
    except (InputError, KeyboardInterrupt) as error:  # a pipe that nobody reads waits until Ctrl-C
        cause = str(error).removesuffix(" Choose another path.") or f"Writing {path} was interrupted."
        rescued = _rescue(solution)
        outcome = f"The plan is in {rescued} instead." if rescued else "The plan is not saved, here or elsewhere."
        failure = UnsavedSolutionError(f"{cause} {outcome}")
        failure.solution = solution
        raise failure from error


def _rescue(solution: Solution) -> str | None:
    with suppress(OSError):
        descriptor, path = tempfile.mkstemp(prefix="softsplit-plan-", suffix=".json")
        os.close(descriptor)
        with suppress(InputError):
            solution.save(path)
            return path
        os.unlink(path)
    return None


class Checkpoints:
    """Writes the latest plan that it is offered, from a thread of its own. Get one from `keeping`.

    A thread, because one solver call can take minutes, and a plan found just before it must not wait that long.
    A pipe or a device gets only the result, from `finish`.

    Attributes:
        path: The plan file, if any.
        latest: The last plan whose actions the thread worked out.
        outdone: Says of a solution that what the file held at the start is better. It is asked until it says no.
    """

    def __init__(self, path: PathLike | None) -> None:
        self.path = path
        self.latest: Solution | None = None
        self.outdone: Callable[[Solution], bool] | None = None
        self._is_file = path is not None and not is_stream(path)
        self._offered: tuple[Solution, CheckedPlan, int] | None = None
        self._n_saved = 0  # an offer from before the last `save` is out of date
        self._worked_out: tuple[CheckedPlan, Solution] | None = None
        self._closed = threading.Event()
        self._writing = threading.Lock()
        self._thread = threading.Thread(target=self._watch, name="softsplit checkpoints")

    def offer(self, draft: Solution, candidate: CheckedPlan) -> None:
        """Have a plan saved within seconds. This returns at once.

        Args:
            draft: A solution with the status, bound and history to save.
            candidate: The plan to put into it. Its actions are worked out if and when it is written.
        """
        if not self._is_file:
            return
        self._offered = (draft, candidate, self._n_saved)
        if self._thread.ident is None:
            self._thread.start()

    def save(self, solution: Solution) -> None:
        """Save the result of a stage now, in place of all earlier offers. One that says nothing leaves no file."""
        with self._writing:
            self._n_saved += 1
            self._offered = None
            self._write(solution)

    def finish(self, solution: Solution) -> None:
        """Save the result, and stop the thread.

        Raises:
            UnsavedSolutionError: If the file cannot be written.
        """
        self.close()
        if self.path is not None and self._is_worth_writing(solution):
            save_or_rescue(solution, self.path)

    def _write(self, solution: Solution) -> None:
        if self.path is not None and self._is_file and self._is_worth_writing(solution):
            try:
                solution.save(self.path)
            except InputError as error:
                _warn_unsaved(error)

    def _is_worth_writing(self, solution: Solution) -> bool:
        if solution.plan is None and solution.status != "infeasible":
            return False
        if self.outdone is not None and self.outdone(solution):
            return False
        self.outdone = None
        return True

    def close(self) -> None:
        """Stop the thread. What it wrote last stays."""
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _watch(self) -> None:
        written = None
        next_look = Deadline(INTERVAL_SECONDS)
        while not self._closed.wait(next_look.remaining):
            next_look = Deadline(INTERVAL_SECONDS)  # from now, so that a slow checkpoint is not followed by a pause
            offered = self._offered
            if offered is None or offered is written:
                continue
            written = offered
            draft, candidate, n_saved = offered
            try:
                self.latest = solution = self._complete(draft, candidate)
                with self._writing:
                    if n_saved == self._n_saved:
                        self._write(solution)
            except (InputError, SolverError) as error:
                _warn_unsaved(error)

    def _complete(self, draft: Solution, candidate: CheckedPlan) -> Solution:
        if self._worked_out is None or self._worked_out[0] is not candidate:
            # With no time given, each action keeps the couplers that the check found.
            self._worked_out = (candidate, with_plan(draft, candidate, Executor(1), Deadline(0.0)))
        # Most steps only raise the bound, and then the actions are still those of the last checkpoint.
        solution = self._worked_out[1]
        assert solution.objective is not None
        lower = None if draft.lower_bound is None else min(draft.lower_bound, solution.objective)
        return dataclasses.replace(
            solution,
            options=draft.options,
            seconds=draft.seconds,
            lower_bound=lower,
            gap=None if lower is None else relative_gap(lower, solution.objective, solution.unavoidable_cost),
            umbrella=draft.umbrella,
            history=draft.history,
        )


def _warn_unsaved(error: Exception) -> None:
    """The solve is worth more than its checkpoint, and a full disk may have room again by the end."""
    warnings.warn(f"The best plan so far could not be saved. {error}", stacklevel=1)


@contextmanager
def keeping(path: PathLike | None, overwrite: bool) -> Iterator[Checkpoints]:
    """Lock a plan file for the length of a solve, and give the writer of its checkpoints.

    Args:
        path: The plan file. With None, nothing is written.
        overwrite: Whether the file may exist.
    """
    with claimed(path, overwrite, _refuse_checkpoint), closing(Checkpoints(path)) as checkpoints:
        yield checkpoints


@contextmanager
def claimed(path: PathLike | None, overwrite: bool, refuse_checkpoint: Callable[[PathLike], None]) -> Iterator[None]:
    """Lock the file of a solve, and make sure that it may be written. Unfinished work in it gets its own error."""
    with locked(path):
        if path is not None:
            if not overwrite:
                refuse_checkpoint(path)
            check_writable(path, overwrite=overwrite)
        yield


def _refuse_checkpoint(path: PathLike) -> None:
    """Say how to go on from a file that holds unfinished work."""
    try:
        held = load_solution(path) if not is_stream(path) and os.path.isfile(path) else None
    except InputError:
        return
    if held is not None and held.ac is not None and not held.ac.finished:
        raise InputError(
            f"{path} already exists, and holds a plan whose AC repair did not end. "
            f"To go on from it, run `softsplit repair {path}`. To replace it, pass --overwrite."
        )
    if held is not None and held.cause == STILL_RUNNING:
        raise InputError(
            f"{path} already exists, and holds the best plan of a solve that did not end. "
            f"To go on from it, pass --start {path} --overwrite."
        )


def is_same_file(start: PathLike | Solution | None, out: PathLike | None) -> bool:
    """Whether work goes on from the very file that it writes."""
    if start is None or out is None or isinstance(start, Solution):
        return False
    return os.path.realpath(start) == os.path.realpath(out)
