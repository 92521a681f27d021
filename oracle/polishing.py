"""Choosing the sections that the worst-case objective leaves arbitrary, so that the mean contingency gains."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.common.errors import CaseWarning, check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.explaining.comparison import compared_anew
from softsplit.oracle.explaining.left_out import price_left_out
from softsplit.oracle.fast.busbar_faults import faults_at
from softsplit.oracle.lp.factory import corrective_lp, load_engine
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.model.plan import CheckedPlan, Injections, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.running.checkpoints import STILL_RUNNING, keeping
from softsplit.oracle.running.time_shares import TimeShares

#: Every way to share up to 6 branches between two sections is tried; of more, a sample of this size.
_MAX_PATTERNS = 64
#: Costly episodes at other operating points. Each attempt takes up to one LP for every one of them.
_MAX_OTHER_EPISODES = 400
#: LPs for the couplers of one episode. The search needs good couplers, not a proof.
_MAX_SOLVES = 40
#: In $. Less is the LP's rounding.
_LEAST_SAVING = 1e-3
#: A change must also save this share of the total, or the descent would creep on for next to nothing.
_LEAST_SHARE = 1e-4


def polish(
    solution: Solution,
    *,
    points: Sequence[Injections] = (),
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Solution:
    """Reassign sections to lower the mean corrective cost. The dispatch stays, and the objective cannot rise.

    Sections that the objective itself decides stay too: all of them under `objective="sum"` or a `move_price`, and
    those of a substation with bus-bar faults. If that leaves none, a warning says so.

    Args:
        solution: One with a plan.
        points: Other operating points whose contingencies count towards the mean as well. The mean at the
            plan's own dispatch then still does not rise.
        time_limit: In seconds; by default it runs until no substation can be improved. Ctrl-C ends it too.
        progress: Called with the mean cost in $ of the costly episodes after each substation.
        out: A plan file for the result. Until then it holds the best plan so far, at most 15 s behind.
        overwrite: Whether that file may exist.

    Returns:
        The solution with the new sections and their actions. Its left-out outages are priced anew. An AC repair is
        dropped, as it was made for the old sections.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = solve(load_case("case5"), workers=1)
        >>> round(solution.objective), round(polish(solution).objective)
        (465, 465)
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    left_out = [outage.contingency for outage in solution.left_out]
    load_engine()  # before the clock starts, as the first run compiles it
    shares = TimeShares(time_limit, ["polish", *(["left out"] if left_out else [])])
    with keeping(out, overwrite) as checkpoints, shares.catching_interrupts():
        polished = polish_within(solution, points, shares.start("polish"), progress, checkpoints.offer)
        if left_out:
            checkpoints.save(polished)
            priced = price_left_out(polished, left_out, Executor(1), shares.start("left out"))
            polished = dataclasses.replace(polished, left_out=priced)
        polished = dataclasses.replace(polished, seconds=solution.seconds + shares.elapsed)
        checkpoints.finish(polished)
    return polished


def polish_within(
    solution: Solution,
    points: Sequence[Injections],
    deadline: Deadline,
    progress: Callable[[float], None] | None,
    keep: Callable[[Solution, CheckedPlan], None],
) -> Solution:
    """`polish`, as a stage of a solve. `keep` is offered each better plan, with a solution to put it into."""
    problem = solution.problem
    candidate = solution.as_candidate()
    bare = dataclasses.replace(solution, comparison=None, left_out=(), ac=None)
    draft = dataclasses.replace(bare, status="interrupted", cause=STILL_RUNNING)
    movable = _arbitrary_substations(problem)
    with deadline.catching_interrupts():
        search = _Search(candidate, solution, points, deadline)
        keep(draft, search.checked_plan())
        unchanged = 0  # substations in a row that are as good as they can be, given the others
        for substation in itertools.cycle(movable):
            if unchanged == len(movable) or deadline():
                break
            improved = search.improve(substation, lambda: keep(draft, search.checked_plan()))
            unchanged = 1 if improved else unchanged + 1
            if progress is not None and len(search.setup.costs):
                progress(float(search.setup.costs.mean()))
        cut_short = bool(movable) and deadline()
        polished = with_plan(bare, search.checked_plan(), Executor(1), deadline.grace(deadline.interrupted))
    options = {**solution.options, "polished_with_points": len(points), "polish_finished": not cut_short}
    polished = dataclasses.replace(polished, options=options, seconds=solution.seconds + deadline.elapsed)
    return compared_anew(dataclasses.replace(polished, comparison=solution.comparison))


def _arbitrary_substations(problem: Problem) -> list[int]:
    """The substations whose sections bear on the objective only through the dearest action."""
    if not problem.may_split or problem.fixed_section is not None:
        return []
    if problem.security.is_summed:
        reason = "objective sum counts every contingency already"
    elif problem.move_price:
        reason = "move_price makes every move part of the objective"
    elif without_faults := [i for i in range(problem.n_couplers) if not faults_at(problem, i)]:
        return without_faults
    else:
        reason = "the bus-bar faults decide them at every substation"
    warnings.warn(f"Polishing keeps the sections as they are, since {reason}.", CaseWarning, stacklevel=2)
    return []


@dataclass(frozen=True, eq=False)
class _Setup:
    """Sections, and the couplers and cost of each episode under them."""

    section: Ints
    opened: Bools
    costs: Floats


class _Search:
    """Coordinate descent over substations. An episode is an operating point and a contingency that costs.

    The plan's own episodes come first, in the order of `own`, and those of other points after them.
    """

    def __init__(
        self, candidate: CheckedPlan, solution: Solution, points: Sequence[Injections], deadline: Deadline
    ) -> None:
        self.problem = problem = solution.problem
        self.deadline = deadline
        self._start = candidate
        self.point = candidate.plan.injections(problem.grid)
        self.own = np.flatnonzero((candidate.costs > 0) | candidate.opened.any(axis=1))
        self._worst = tolerated(candidate.security_cost)
        self._own_total = tolerated(float(candidate.costs.sum()))
        self._random = np.random.default_rng(0)

        other_episodes, other_costs = self._costly_episodes(points)
        self.episodes = [(self.point, problem.contingencies[i]) for i in self.own] + other_episodes
        all_closed = np.zeros((len(other_episodes), problem.n_switches), bool)
        opened = np.vstack([candidate.opened[self.own], all_closed])
        costs = np.concatenate([candidate.costs[self.own], other_costs])
        self.setup = _Setup(candidate.plan.section, opened, costs)

        # No sections can make an episode cheaper than ideal substations do.
        ideal = corrective_lp(problem, None, self.point)
        self._floor = np.array([0.0 if deadline() else self._cost(ideal, i, ideal.closed) for i in range(len(costs))])
        self._choose_couplers()

    def _costly_episodes(
        self, points: Sequence[Injections]
    ) -> tuple[list[tuple[Injections, Contingency]], list[float]]:
        """A sample of the episodes at other points that cost something with all couplers closed, and those costs."""
        contingencies = self.problem.contingencies
        dispatcher = corrective_lp(self.problem, self._start.plan.section, self.point)
        episodes: list[tuple[Injections, Contingency]] = []
        costs = []
        for pair in self._random.permutation(len(points) * len(contingencies)).tolist():
            if len(episodes) == _MAX_OTHER_EPISODES or self.deadline():
                break
            point = points[pair % len(points)]
            outage = contingencies[pair // len(points)]
            dispatcher.load(point)
            if dispatcher.harmless(outage) is not None:
                continue
            cost = dispatcher.cost(outage, dispatcher.closed)
            if 0 < cost < np.inf:
                episodes.append((point, outage))
                costs.append(cost)
        return episodes, costs

    def checked_plan(self) -> CheckedPlan:
        """The plan with the present sections. A contingency that was free with all couplers closed still is."""
        start = self._start
        opened = np.zeros_like(start.opened)
        costs = np.zeros_like(start.costs)
        opened[self.own] = self.setup.opened[: len(self.own)]
        costs[self.own] = self.setup.costs[: len(self.own)]
        plan = dataclasses.replace(start.plan, section=self.setup.section)
        return dataclasses.replace(start, plan=plan, opened=opened, costs=costs)

    def improve(self, substation: int, on_gain: Callable[[], None]) -> bool:
        """Try the ways to share the branches between the sections, then move single elements."""
        before = self.setup
        closed = _Setup(before.section, before.opened.copy(), before.costs.copy())
        closed.opened[:, substation] = False
        dispatcher = corrective_lp(self.problem, before.section, self.point)
        for episode in np.flatnonzero(before.opened[:, substation]).tolist():
            closed.costs[episode] = self._cost(dispatcher, episode, closed.opened[episode])
        for section in itertools.chain(self._patterns(substation), self._single_moves(substation)):
            if self._attempt(section, substation, closed):
                on_gain()
        if self.setup is before:
            return False
        self._choose_couplers()
        on_gain()
        return True

    def _attempt(self, section: Ints, substation: int, closed: _Setup) -> bool:
        """Take new sections for one substation if they are better, when each episode may open its coupler or not.

        Episodes come in order of what ideal substations would save, so that a poor attempt ends early.
        """
        opened = closed.opened.copy()
        may_open = opened.sum(axis=1) < self.problem.open_limit
        most_saving = np.where(may_open, np.maximum(closed.costs - self._floor, 0.0), 0.0)
        is_promising = most_saving > _LEAST_SAVING
        order = np.argsort(-most_saving, kind="stable")[: is_promising.sum()]
        least_costs = np.where(is_promising, self._floor, closed.costs)  # each turns into the real cost in its turn
        goal = self.setup.costs.sum() * (1 - _LEAST_SHARE) - 10 * _LEAST_SAVING

        def can_still_gain() -> bool:
            own_costs = least_costs[: len(self.own)]
            keeps_own = own_costs.sum() <= self._own_total and (own_costs <= self._worst).all()
            return bool(keeps_own and least_costs.sum() < goal)

        dispatcher = None
        for episode in order.tolist():
            if not can_still_gain() or self.deadline():
                return False
            dispatcher = dispatcher or corrective_lp(self.problem, section, self.point)
            opened[episode, substation] = True
            cost = self._cost(dispatcher, episode, opened[episode])
            helps = cost < closed.costs[episode] - _LEAST_SAVING
            opened[episode, substation] = helps
            least_costs[episode] = cost if helps else closed.costs[episode]
        if not can_still_gain():
            return False
        self.setup = _Setup(section, opened, least_costs)
        return True

    def _patterns(self, substation: int) -> Iterator[Ints]:
        """The sections with this substation's branches shared in every way, or in a sample of the ways."""
        members = self.problem.members[substation]
        ends = members[self.problem.live_ends()[members]]
        # With nothing but branches the two sections are alike, so the first branch may stay on section 1.
        n_pinned = 1 if len(ends) == len(members) else 0
        n_free = len(ends) - n_pinned
        if 2**n_free <= _MAX_PATTERNS:
            patterns = np.array(list(itertools.product((0, 1), repeat=max(n_free, 0))), dtype=np.int64)
        else:
            patterns = self._random.integers(0, 2, (_MAX_PATTERNS, n_free))
        start = self.setup.section
        for pattern in patterns:
            section = start.copy()
            section[ends] = [0] * n_pinned + pattern.tolist()
            uses_both = len(set(section[ends].tolist())) == 2
            if uses_both and (section != start).any():
                yield section

    def _single_moves(self, substation: int) -> Iterator[Ints]:
        """The best sections so far with one generator, load or converter moved, if the coupler is ever open."""
        if not self.setup.opened[:, substation].any():
            return
        members = self.problem.members[substation]
        for member in members[~self.problem.live_ends()[members]]:
            section = self.setup.section.copy()
            section[member] = 1 - section[member]
            yield section

    def _cost(self, dispatcher: CorrectiveLp, episode: int, opened: Bools) -> float:
        point, outage = self.episodes[episode]
        dispatcher.load(point)
        return dispatcher.cost(outage, opened)

    def _choose_couplers(self) -> None:
        """Search anew where the couplers leave more than a little to gain."""
        opened = self.setup.opened.copy()
        costs = self.setup.costs.copy()
        dispatcher = corrective_lp(self.problem, self.setup.section, self.point)
        for episode in np.flatnonzero(costs - self._floor > _LEAST_SAVING + _LEAST_SHARE * costs.sum()).tolist():
            if self.deadline():
                break
            point, outage = self.episodes[episode]
            dispatcher.load(point)
            choice = best_couplers(dispatcher, outage, hints=[opened[episode]], fewest=False, max_solves=_MAX_SOLVES)
            opened[episode] = choice.opened
            costs[episode] = choice.cost
        self.setup = _Setup(self.setup.section, opened, costs)
