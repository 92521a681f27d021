"""Column-and-constraint generation where the master is an LP: on fixed couplers, or on ideal substations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan, worth_sending
from softsplit.oracle.fast.master import IDEAL, Master
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.plan import CheckedPlan, Plan
from softsplit.oracle.problem import Problem

_ADDED_AT_ONCE = 3


@dataclass(frozen=True, eq=False)
class Round:
    """One master and the check of its plan. `bound` holds for that master's restriction or relaxation only."""

    bound: float
    active: list[int]
    binding: list[int]
    candidate: CheckedPlan | None


def generate(
    problem: Problem,
    section: Ints | None,
    deadline: Deadline,
    *,
    active: Iterable[int] = (),
    opened: Bools | None = None,
    keep_couplers: bool = False,
    executor: Executor | None = None,
) -> Iterator[Round]:
    """Add the dearest contingencies to a master until none costs more than its Γ, or time is up.

    Args:
        problem: The study.
        section: The fixed sections. With None all substations are ideal, and candidates are no real plans.
        deadline: Its reserve is raised to what a last pass over all contingencies will take.
        active: Contingencies to start with.
        opened: Couplers by contingency. One that enters later takes the best that its check found.
        keep_couplers: Those that enter later take theirs from `opened` too.
        executor: For the checks of large grids.
    """
    shape = len(problem.contingencies), problem.n_couplers
    opened = np.zeros(shape, dtype=bool) if opened is None else opened
    sections = np.zeros(len(problem.elements), np.int64) if section is None else section
    master, dispatcher = Master(problem, sections, deadline), None
    entering, order = list(active), list(range(shape[0]))
    while not deadline():
        for contingency in entering:
            master.add_state(
                contingency, np.full(shape[1], IDEAL) if section is None else opened[contingency].astype(int)
            )
        result = master.solve()
        active = list(master.substation_models)
        if result.values is None:
            yield Round(result.bound, active, active, None)
            return
        plan, security = master.plan(result.values, sections), result.values[master.security]
        hints = opened.copy()
        for contingency, couplers in master.opened(result.values).items():
            hints[contingency] = couplers
        # Reporting a plan takes one more pass like this one, so this one gets half of the time.
        started, allowed = deadline.elapsed, Deadline((deadline.remaining + deadline.reserve) / 2)
        if executor is not None and worth_sending(problem, executor):
            job = partial(_check_share, problem, plan, section is None, security, hints, allowed)
            shares = [order[i :: executor.workers] for i in range(executor.workers)]
            candidate = _merge(shares, list(executor.map(job, shares, deadline)))
        else:
            dispatcher = dispatcher or Dispatcher(problem, section, plan.injections(problem.grid))
            stop = partial(_either, deadline, allowed)
            candidate = check_plan(problem, plan, security, hints, stop, order=order, dispatcher=dispatcher)
        deadline.spend(check_effort(problem))
        deadline.reserve = max(deadline.reserve, min(deadline.elapsed - started, deadline.limit / 2))
        yield Round(result.bound, active, master.binding(), candidate)
        if candidate is None or not (violated := candidate.violated(security, active)):
            return
        entering = violated[: max(_ADDED_AT_ONCE, len(active) // 4)]
        opened = opened if keep_couplers else candidate.opened
        order = np.argsort(-candidate.costs, kind="stable").tolist()


def settle(
    problem: Problem, section: Ints, opened: Bools, active: Iterable[int], deadline: Deadline
) -> CheckedPlan | None:
    """The best dispatch found for given sections, starting from given couplers."""
    rounds = generate(problem, section, deadline, active=active, opened=opened)
    found = [step.candidate for step in rounds if step.candidate is not None]
    return min(found, key=lambda candidate: candidate.objective, default=None)


def check_effort(problem: Problem) -> float:
    """About what one check costs, in the deadline's measure."""
    return 100.0 * len(problem.contingencies) * problem.grid.n_branch


def _either(first: Deadline, second: Deadline) -> bool:
    return first() or second()


def _check_share(
    problem: Problem, plan: Plan, ideal: bool, security: float, hints: Bools, deadline: Deadline, share: list[int]
) -> CheckedPlan | None:
    dispatcher = Dispatcher(problem, None if ideal else plan.section, plan.injections(problem.grid))
    return check_plan(problem, plan, security, hints, deadline, order=share, dispatcher=dispatcher)


def _merge(shares: list[list[int]], results: list[CheckedPlan | None]) -> CheckedPlan | None:
    parts = [part for part in results if part is not None]
    if len(parts) < len(shares):
        return None
    for share, part in zip(shares, parts, strict=True):
        parts[0].opened[share], parts[0].costs[share] = part.opened[share], part.costs[share]
    return parts[0]
