"""Choosing the sections that the worst-case objective leaves arbitrary, so that the mean contingency gains."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.plan import CheckedPlan, Injections, tolerated
from softsplit.oracle.solution import Solution

_MAX_PATTERNS = 64
_MAX_OTHER_EPISODES = 400
_MAX_SOLVES = 40
_LEAST_SAVING = 1e-3


@dataclass(frozen=True, eq=False)
class _Setup:
    """Sections, and the couplers and cost of each episode under them."""

    section: Ints
    opened: Bools
    costs: Floats


def polish(
    solution: Solution,
    *,
    points: Sequence[Injections] = (),
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """Reassign sections to lower the mean corrective cost. The dispatch stays, and the objective cannot rise.

    Args:
        solution: One with a plan.
        points: Other operating points whose contingencies count towards the mean as well. The mean at the
            plan's own dispatch then still does not rise.
        time_limit: In seconds; by default it runs until no substation can be improved. Ctrl-C ends it too.
        progress: Called with the mean cost of the costly episodes after each substation.
    """
    deadline = Deadline(None if time_limit is None else check_number("time_limit", time_limit, positive=True))
    candidate = solution.as_candidate()
    with deadline.catching_interrupts():
        search = _Search(solution, candidate, points, deadline)
        count, unchanged = solution.problem.n_couplers, 0
        for substation in itertools.cycle(range(count if solution.problem.open_limit else 0)):
            if unchanged == count or deadline():
                break
            unchanged = 1 if search.improve(substation) else unchanged + 1
            if progress is not None and len(search.setup.costs):
                progress(float(search.setup.costs.mean()))
        own = slice(len(search.own))
        opened, costs = np.zeros_like(candidate.opened), np.zeros_like(candidate.costs)
        opened[search.own], costs[search.own] = search.setup.opened[own], search.setup.costs[own]
        plan = dataclasses.replace(candidate.plan, section=search.setup.section)
        grace = deadline.grace(deadline.interrupted)
        polished = with_plan(solution, CheckedPlan(plan, candidate.generation_cost, opened, costs), Executor(1), grace)
    options = {**solution.options, "polished_with_points": len(points)}
    return dataclasses.replace(polished, options=options, seconds=solution.seconds + deadline.elapsed)


class _Search:
    """Coordinate descent over substations. An episode is an operating point and a contingency that costs."""

    def __init__(
        self, solution: Solution, candidate: CheckedPlan, points: Sequence[Injections], deadline: Deadline
    ) -> None:
        self.problem, self.deadline = solution.problem, deadline
        problem, section = self.problem, candidate.plan.section
        self.point = candidate.plan.injections(problem.grid)
        self.own = np.flatnonzero((candidate.costs > 0) | candidate.opened.any(axis=1))
        self._worst, self._own_total = (tolerated(candidate.security_cost), tolerated(float(candidate.costs.sum())))
        self._random = np.random.default_rng(0)
        dispatcher = Dispatcher(problem, section, self.point)
        others: list[tuple[Injections, Contingency, float]] = []
        for i in self._random.permutation(len(points) * len(problem.contingencies)).tolist():
            if len(others) == _MAX_OTHER_EPISODES or deadline():
                break
            point, outage = points[i % len(points)], problem.contingencies[i // len(points)]
            dispatcher.load(point)
            if (
                dispatcher.harmless(outage) is None
                and 0 < (cost := dispatcher.solve(outage, dispatcher.closed).cost) < np.inf
            ):
                others.append((point, outage, cost))
        self.episodes = [(self.point, problem.contingencies[i]) for i in self.own] + [other[:2] for other in others]
        opened = np.vstack([candidate.opened[self.own], np.zeros((len(others), problem.n_couplers), bool)])
        self.setup = _Setup(
            section, opened, np.concatenate([candidate.costs[self.own], [other[2] for other in others]])
        )
        ideal = Dispatcher(problem, None, self.point)
        self._floor = np.array(
            [self._cost(ideal, i, ideal.closed) if not deadline() else 0.0 for i in range(len(opened))]
        )
        self._choose_couplers()

    def improve(self, substation: int) -> bool:
        """Try the ways to share the branches between the sections, then move single elements."""
        before, members = self.setup, self.problem.members[substation]
        closed = _Setup(before.section, before.opened.copy(), before.costs.copy())
        closed.opened[:, substation] = False
        dispatcher = Dispatcher(self.problem, before.section, self.point)
        for episode in np.flatnonzero(before.opened[:, substation]).tolist():
            closed.costs[episode] = self._cost(dispatcher, episode, closed.opened[episode])
        for section in self._patterns(substation):
            self._attempt(section, substation, closed)
        for member in members[~self.problem.live_ends()[members]] if self.setup.opened[:, substation].any() else ():
            section = self.setup.section.copy()
            section[member] ^= 1
            self._attempt(section, substation, closed)
        if self.setup is not before:
            self._choose_couplers()
        return self.setup is not before

    def _attempt(self, section: Ints, substation: int, closed: _Setup) -> None:
        """Take new sections for one substation if they are better, when each episode may open its coupler or not.

        Episodes come in order of what ideal substations would save, so that a poor attempt ends early.
        """
        opened, costs, own = closed.opened.copy(), closed.costs.copy(), slice(len(self.own))
        hope = np.where(opened.sum(axis=1) < self.problem.open_limit, np.maximum(costs - self._floor, 0.0), 0.0)
        order = np.argsort(-hope, kind="stable")[: (hope > _LEAST_SAVING).sum()]
        settled = np.where(hope > _LEAST_SAVING, self._floor, costs)  # the least that each episode can still cost
        goal = self.setup.costs.sum() * (1 - 1e-4) - 10 * _LEAST_SAVING

        def possible() -> bool:
            keeps_own = settled[own].sum() <= self._own_total and (settled[own] <= self._worst).all()
            return bool(keeps_own and settled.sum() < goal)

        dispatcher = None
        for episode in order.tolist():
            if not possible() or self.deadline():
                return
            dispatcher = dispatcher or Dispatcher(self.problem, section, self.point)
            opened[episode, substation] = True
            cost = self._cost(dispatcher, episode, opened[episode])
            opened[episode, substation] = cost < costs[episode] - _LEAST_SAVING
            settled[episode] = cost if opened[episode, substation] else costs[episode]
        if possible():
            self.setup = _Setup(section, opened, settled)

    def _patterns(self, substation: int) -> Iterator[Ints]:
        """The sections with this substation's branches shared in every way, or in a sample of the ways."""
        members = self.problem.members[substation]
        ends = members[self.problem.live_ends()[members]]
        mirrored = len(ends) == len(members)  # with nothing but branches, the two sections are alike
        free = len(ends) - mirrored
        if 2**free <= _MAX_PATTERNS:
            patterns = np.array(list(itertools.product((0, 1), repeat=max(free, 0))), dtype=np.int64)
        else:
            patterns = self._random.integers(0, 2, (_MAX_PATTERNS, free))
        start = self.setup.section
        for pattern in patterns:
            section = start.copy()
            section[ends] = [0] * mirrored + pattern.tolist()
            if len(set(section[ends].tolist())) == 2 and (section != start).any():
                yield section

    def _cost(self, dispatcher: Dispatcher, episode: int, opened: Bools) -> float:
        point, outage = self.episodes[episode]
        dispatcher.load(point)
        return dispatcher.solve(outage, opened).cost

    def _choose_couplers(self) -> None:
        """Search anew where the couplers leave more than a little to gain."""
        section, opened, costs = self.setup.section, self.setup.opened.copy(), self.setup.costs.copy()
        dispatcher = Dispatcher(self.problem, section, self.point)
        for episode in np.flatnonzero(costs - self._floor > _LEAST_SAVING + 1e-4 * costs.sum()).tolist():
            if self.deadline():
                break
            point, outage = self.episodes[episode]
            dispatcher.load(point)
            choice = best_couplers(dispatcher, outage, hints=[opened[episode]], fewest=False, max_solves=_MAX_SOLVES)
            opened[episode], costs[episode] = choice.opened, choice.cost
        self.setup = _Setup(section, opened, costs)
