"""Column-and-constraint generation where the master is an LP: on fixed couplers, or on ideal substations."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import check_plan, worth_sending
from softsplit.oracle.fast.master import IDEAL, Master
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem

#: The effort of a short round of searching or refining, which takes about a second.
ROUND_EFFORT = 3e7
#: A round adds this many of the dearest contingencies, or this share of those in the master if that is more.
_ADDED_AT_ONCE = 3
_ADDED_SHARE = 0.25
#: The effort of checking one contingency, for each branch of the grid.
_CHECK_EFFORT = 100.0


@dataclass(frozen=True, eq=False)
class Round:
    """One master, and the check of its plan.

    Attributes:
        bound: A lower bound in $, which holds for that master's restriction or relaxation only.
        active: The contingencies in the master.
        binding: Those of them that its cost depends on.
        candidate: The checked plan, or None if there is none yet or time ran out.
        weights: Beside a checked plan, how much the cost of each contingency in the master bears on the bound.
    """

    bound: float
    active: list[int]
    binding: list[int]
    candidate: CheckedPlan | None
    weights: Mapping[int, float] = field(default_factory=dict)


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
            Each bound then also comes before its check, which the caller may have no need of.
        deadline: Its reserve is raised to what a last pass over all contingencies will take.
        active: Contingencies to start with.
        opened: Couplers by contingency. One that enters later takes the best that its check found.
        keep_couplers: Those that enter later take theirs from `opened` too.
        executor: For the checks of large grids.
    """
    ideal = section is None
    sections = problem.first_section() if section is None else section
    if opened is None:
        opened = np.zeros((len(problem.contingencies), problem.n_switches), dtype=bool)
    master = Master(problem, sections, deadline)
    checker = _Checker(problem, ideal, deadline, executor)
    entering = list(active)
    # The only binaries here keep a unit from producing and consuming at once. They seldom matter, and without
    # them each master goes on from the last one's basis.
    relaxed = True
    while not deadline():
        for contingency in entering:
            models = np.full(problem.n_switches, IDEAL) if ideal else opened[contingency].astype(int)
            master.add_state(contingency, models)
        result = master.solve(relaxed=relaxed)
        active = list(master.substation_models)
        if result.values is None:
            yield Round(result.bound, active, active, None)
            return
        binding = master.binding()
        weights = master.weights()
        if ideal:
            yield Round(result.bound, active, binding, None)

        security = result.values[master.security]
        hints = opened.copy()
        for contingency, couplers in master.opened(result.values).items():
            hints[contingency] = couplers
        candidate = checker.check(master.plan(result.values, sections), security, hints)
        yield Round(result.bound, active, binding, candidate, weights)
        if candidate is None:
            return
        entering = candidate.violated(security, active)[: max(_ADDED_AT_ONCE, int(_ADDED_SHARE * len(active)))]
        if not entering:
            binaries_matter = relaxed and len(master.model.integers) > 0 and candidate.violated(security, ())
            if not binaries_matter:
                return
            relaxed = False
        opened = opened if keep_couplers else candidate.opened


def settle(
    problem: Problem, section: Ints, opened: Bools, active: Iterable[int], deadline: Deadline
) -> CheckedPlan | None:
    """The best dispatch found for given sections, starting from given couplers."""
    rounds = generate(problem, section, deadline, active=active, opened=opened)
    found = [step.candidate for step in rounds if step.candidate is not None]
    return min(found, key=lambda candidate: candidate.objective, default=None)


def check_effort(problem: Problem) -> float:
    """About what one check costs, in the deadline's measure."""
    return _CHECK_EFFORT * len(problem.contingencies) * problem.grid.n_branch


class _Checker:
    """Checks one plan after another on the same sections, taking first what was dearest last time."""

    def __init__(self, problem: Problem, ideal: bool, deadline: Deadline, executor: Executor | None) -> None:
        self._problem = problem
        self._ideal = ideal
        self._deadline = deadline
        self._executor = executor
        self._order = list(range(len(problem.contingencies)))
        self._dispatcher: CorrectiveLp | None = None

    def check(self, plan: Plan, security: float, hints: Bools) -> CheckedPlan | None:
        problem = self._problem
        deadline = self._deadline
        executor = self._executor
        started = deadline.elapsed
        # Reporting a plan takes one more pass like this one, so this one gets half of the time.
        allowed = Deadline((deadline.remaining + deadline.reserve) / 2)
        if executor is not None and worth_sending(problem, executor):
            job = partial(_check_share, problem, plan, self._ideal, security, hints, allowed)
            shares = [self._order[i :: executor.workers] for i in range(executor.workers)]
            candidate = _merge(shares, list(executor.map(job, shares, deadline)))
        else:
            self._dispatcher = self._dispatcher or _dispatcher_for(problem, plan, self._ideal)
            stop = partial(_either, deadline, allowed)
            candidate = check_plan(problem, plan, security, hints, stop, order=self._order, dispatcher=self._dispatcher)
        deadline.spend(check_effort(problem))
        deadline.reserve = max(deadline.reserve, min(deadline.elapsed - started, deadline.limit / 2))
        if candidate is not None:
            self._order = np.argsort(-candidate.costs, kind="stable").tolist()
        return candidate


def _dispatcher_for(problem: Problem, plan: Plan, ideal: bool) -> CorrectiveLp:
    return corrective_lp(problem, None if ideal else plan.section, plan.injections(problem.grid))


def _either(first: Deadline, second: Deadline) -> bool:
    return first() or second()


def _check_share(
    problem: Problem, plan: Plan, ideal: bool, security: float, hints: Bools, deadline: Deadline, share: list[int]
) -> CheckedPlan | None:
    dispatcher = _dispatcher_for(problem, plan, ideal)
    return check_plan(problem, plan, security, hints, deadline, order=share, dispatcher=dispatcher)


def _merge(shares: list[list[int]], results: list[CheckedPlan | None]) -> CheckedPlan | None:
    parts = [part for part in results if part is not None]
    if len(parts) < len(shares):
        return None
    whole = parts[0]
    for share, part in zip(shares, parts, strict=True):
        whole.opened[share] = part.opened[share]
        whole.costs[share] = part.costs[share]
    return whole
