"""Keeping the best plan of a running solve on disk, so that a kill loses seconds and not hours."""

import dataclasses
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.executor import Executor
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.progress import relative_gap
from softsplit.oracle.model.solution import Solution, load_solution

#: Seconds between two looks at the solve. The file may be 15 s behind; the rest is for working out the actions.
INTERVAL_SECONDS = 3.0
#: The `cause` of a plan that was saved on the way.
STILL_RUNNING = "The solve was still running when this plan was saved. Go on from it with --start."


class Checkpoints:
    """Writes the latest plan that it is offered, from a thread of its own. Get one from `keeping`.

    A thread, because one solver call can take minutes, and a plan found just before it must not wait that long.
    """

    def __init__(self, path: PathLike | None) -> None:
        self.path = path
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
        if self.path is None:
            return
        self._offered = (draft, candidate, self._n_saved)
        if self._thread.ident is None:
            self._thread.start()

    def save(self, solution: Solution) -> None:
        """Save the result of a stage now, in place of all earlier offers. One that says nothing leaves no file."""
        with self._writing:
            self._n_saved += 1
            self._offered = None
            if self.path is not None and (solution.plan is not None or solution.status == "infeasible"):
                solution.save(self.path)

    def close(self) -> None:
        """Stop the thread. What it wrote last stays."""
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _watch(self) -> None:
        assert self.path is not None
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
                solution = self._complete(draft, candidate)
                with self._writing:
                    if n_saved == self._n_saved:
                        solution.save(self.path)
            except (InputError, SolverError) as error:
                # The solve is worth more than its checkpoint, and a full disk may have room again by the end.
                warnings.warn(f"The best plan so far could not be saved. {error}", stacklevel=1)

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
            gap=None if lower is None else relative_gap(lower, solution.objective),
            umbrella=draft.umbrella,
            history=draft.history,
        )


@contextmanager
def keeping(path: PathLike | None, overwrite: bool) -> Iterator[Checkpoints]:
    """Lock a plan file for the length of a solve, and give the writer of its checkpoints.

    Args:
        path: The plan file. With None, nothing is written.
        overwrite: Whether the file may exist.
    """
    with locked(path):
        if path is not None:
            if not overwrite and _is_checkpoint(path):
                raise InputError(
                    f"{path} already exists, and holds the best plan of a solve that did not end. "
                    f"To go on from it, pass --start {path} --overwrite."
                )
            check_writable(path, overwrite=overwrite)
        checkpoints = Checkpoints(path)
        try:
            yield checkpoints
        finally:
            checkpoints.close()


def _is_checkpoint(path: PathLike) -> bool:
    try:
        return os.path.isfile(path) and load_solution(path).cause == STILL_RUNNING
    except InputError:
        return False
