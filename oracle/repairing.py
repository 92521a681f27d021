"""`repair`: the AC repair of a stored plan, saved as it goes, and taken up again where it stopped."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError, check_number
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, is_stream
from softsplit.oracle.ac import parse_voltage_band, repair_ac
from softsplit.oracle.ac.flow.inputs import load_with_ac_data
from softsplit.oracle.model.shunts import select_shunts
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.running.checkpoints import Checkpoints, is_same_file, keeping
from softsplit.oracle.starting import EarlierRepair, is_repaired_for


def repair(
    plan: PathLike | Solution,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    time_limit: float | None = None,
    voltage_band: Sequence[float] | str | None = None,
    switchable_shunts: Sequence[int | str] | str | None = None,
    case: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    deadline: Deadline | None = None,
) -> Solution:
    """Repair a plan under AC power flow, and keep its file up to date on the way.

    The same call again goes on after a time limit, Ctrl-C or a kill, and never ends worse than it began.
    Once the file holds a finished repair, that is returned as it is.

    Args:
        plan: A plan file of any format version, or a `Solution`.
        out: The file to write. By default it is `plan` itself, and none for a `Solution`.
        overwrite: Whether to replace a finished repair, one for other settings, or any other file at `out`.
        time_limit: In seconds.
        voltage_band: A wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
            The default is that of the plan's earlier repair, or else the case's own.
        switchable_shunts: `all`, `none`, or the buses whose shunt an action may disconnect. The default is the plan's.
        case: For a plan without AC data: the case that it was solved on, unless that is built in.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with what is being done, and how many of how many parts of it are done.
        deadline: A running clock to keep to, instead of `time_limit`.

    Returns:
        The solution with the repaired plan in `ac`, whose `finished` says whether anything is left to do.

    Raises:
        InputError: If there is no plan or no AC data, or if a result would be lost.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import repair, solve
        >>> _ = solve(load_case("case5"), "dcc", contingencies="line:1-2", workers=1, out="to-repair.json")
        >>> repaired = repair("to-repair.json", time_limit=600, workers=1).ac
        >>> repaired.finished, repaired.unclean
        (True, ())
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    deadline = deadline or Deadline(time_limit)
    band = parse_voltage_band(voltage_band)
    if out is None and not isinstance(plan, Solution):
        if is_stream(plan):
            raise InputError(f"{plan} is a pipe or a device, so it cannot be repaired in place. Give --out.")
        out = plan
    with locked(out):
        began = deadline.elapsed
        given = load_solution(plan)
        wanted = _to_repair(given, case, switchable_shunts)
        if band is None and given.ac is not None:
            band = given.ac.voltage_band
        held = given if is_same_file(plan, out) else _same_plan_at(out, given)
        saving_seconds = deadline.elapsed - began  # it takes about as long as loading

        if held is not None and held.ac is not None:
            fits = is_repaired_for(held, wanted.problem, band)
            if not fits and not overwrite:
                raise InputError(
                    f"{out} holds a repair for another voltage band, other switchable shunts or other AC data. "
                    "Choose another path with --out, or pass --overwrite."
                )
            if fits and held.ac.finished and not overwrite:
                return held
            if fits and not held.ac.finished:
                wanted = dataclasses.replace(wanted, ac=held.ac)
        elif not overwrite and is_repaired_for(given, wanted.problem, band):
            wanted = dataclasses.replace(wanted, ac=given.ac)

        with keeping(out, overwrite or held is not None) as checkpoints, deadline.catching_interrupts():
            deadline.reserve += saving_seconds
            try:
                running = {"workers": workers, "scheduler": scheduler, "progress": progress, "deadline": deadline}
                return _repair_and_save(wanted, band, checkpoints, running)
            finally:
                deadline.reserve -= saving_seconds


def _to_repair(given: Solution, case: Any, switchable_shunts: Any) -> Solution:
    """The DC plan alone, with the AC data and the shunts that were asked for."""
    solution = load_with_ac_data(given, case)
    problem = solution.problem
    if switchable_shunts is not None:
        problem = problem.replace(switchable_shunts=select_shunts(problem.grid, switchable_shunts))
    options = dict(solution.options)
    stages = [stage for stage in str(options.pop("not_reached", "")).split(", ") if stage not in ("", "ac")]
    if stages:
        options["not_reached"] = ", ".join(stages)
    return dataclasses.replace(solution, problem=problem, options=options, ac=None)


def _same_plan_at(path: PathLike | None, given: Solution) -> Solution | None:
    """What a file holds, if that is the given DC plan: as a rule, from an earlier run of the same call."""
    if path is None or is_stream(path) or not os.path.isfile(path):
        return None
    with suppress(InputError):  # not a plan, which is refused like any other file that is in the way
        held = load_solution(path)
        mine, theirs = given.require_plan(), held.require_plan()
        if (held.objective, held.seconds) == (given.objective, given.seconds) and all(
            np.array_equal(getattr(mine, name), getattr(theirs, name)) for name in ("gen_mw", "setpoint_mw", "section")
        ):
            return held
    return None


def _repair_and_save(
    start: Solution, band: tuple[float, float] | None, checkpoints: Checkpoints, running: dict[str, Any]
) -> Solution:
    """Go on from `start.ac` if there is one, and write nothing that is worse than it."""
    earlier = None if start.ac is None else EarlierRepair(start)
    best = start

    def keep(solution: Solution) -> None:
        nonlocal best
        if earlier is None or not earlier.claims_to_beat(solution):
            best = solution
            checkpoints.save(solution)

    try:
        found = repair_ac(start, voltage_band=band, resume=earlier is not None, keep=keep, **running)
    except KeyboardInterrupt:  # a second Ctrl-C, which does not wait for the states under way
        if best.ac is None:
            raise
        found = best
    if earlier is not None and earlier.claims_to_beat(found) and earlier.is_as_stated:
        assert start.ac is not None and found.ac is not None
        finished = start.ac.finished or (found.ac.finished and not start.ac.not_reached)
        found = dataclasses.replace(start, ac=dataclasses.replace(start.ac, finished=finished))
    checkpoints.finish(found)
    return found
