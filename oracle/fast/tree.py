"""Branch and bound inside one neighbourhood. Contingencies enter its LP when a plan fails them."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import UNASSIGNED
from softsplit.oracle.fast.column_generation import check_effort
from softsplit.oracle.fast.master import CLOSED, FREE, OPEN
from softsplit.oracle.fast.neighbourhood import UNDECIDED, Neighbourhood, RelaxedSolution
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.plan import CheckedPlan
from softsplit.oracle.problem import Problem

_ENDS_PER_BRANCHING = 4
_LEAST_GAIN = 1e-5


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    section: Ints
    couplers: Ints
    branch_on: tuple[int, int] | int  # a contingency and substation, or an element
    basis: Any


class Tree:
    """A search for a plan that is cheaper than `best`, among the undecided `section` and `couplers`.

    Afterwards `best` is the cheapest plan known, `promise` what the root's relaxation would have saved, and
    `relevant` the contingencies that bound the cost somewhere.
    """

    def __init__(
        self,
        problem: Problem,
        best: CheckedPlan,
        active: Iterable[int],
        section: Ints,
        couplers: Ints,
        deadline: Deadline,
    ) -> None:
        self.problem, self.best, self.deadline = problem, best, deadline
        self.promise = 0.0
        self.relevant: set[int] = set()
        self._lp = Neighbourhood(problem, section, deadline)
        # A contingency that enters later may use any coupler that can help it.
        self._couplers = np.where(_splittable(problem, section), UNDECIDED, CLOSED) * np.ones_like(couplers)
        for contingency in active:
            self._couplers[contingency] = couplers[contingency]
            self._add(contingency)

    @property
    def _cutoff(self) -> float:
        objective = self.best.objective
        return objective - _LEAST_GAIN * abs(objective) if objective < INF else INF

    def search(self, max_solves: float) -> bool:
        """Dive from the most promising node, again and again. True if no node is left."""
        before = self.best.objective
        node = self._evaluate(self._lp.section, self._couplers.copy(), None)
        reached = node.bound if node else self.best.objective
        self.promise = before - reached if reached < before < INF else 0.0
        waiting: list[tuple[float, int, _Node]] = []
        order = itertools.count()
        while node is not None or waiting:
            if self._lp.solves > max_solves or self.deadline():
                return False
            node = node or heapq.heappop(waiting)[2]
            evaluated = [self._evaluate(*decisions, node.basis) for decisions in self._branches(node)]
            children = sorted(filter(None, evaluated), key=lambda child: child.bound)
            for child in children[1:]:
                heapq.heappush(waiting, (child.bound, next(order), child))
            node = children[0] if children else None
        return True

    def _add(self, contingency: int) -> None:
        couplers = self._couplers[contingency]
        self._lp.add_state(contingency, np.where(couplers == UNDECIDED, FREE, couplers))

    def _evaluate(self, section: Ints, couplers: Ints, basis: Any) -> _Node | None:
        """A node to branch on, or None if these decisions are too dear or already make a real plan."""
        lp = self._lp
        while not self.deadline():
            bound = lp.relax(section, couplers, self._cutoff, basis)
            if bound >= self._cutoff:
                break
            relaxed = RelaxedSolution(lp, section, couplers)
            if basis is None or not relaxed.excess_angle.any():
                self.relevant.update(lp.binding())
            if relaxed.excess_angle.any():
                weight = np.zeros(len(couplers))
                for contingency, share in lp.weights().items():
                    weight[contingency] = share + 1e-4
                pair = np.unravel_index(np.argmax(relaxed.excess_angle * weight[:, None]), couplers.shape)
                return _Node(bound, section, couplers, (int(pair[0]), int(pair[1])), lp.basis())
            if relaxed.straddling_mw.any():
                return _Node(bound, section, couplers, int(np.argmax(relaxed.straddling_mw)), lp.basis())
            if not self._check(relaxed):
                break
        return None

    def _check(self, relaxed: RelaxedSolution) -> bool:
        """Check a real plan against all contingencies. True if that added some to the LP."""
        lp, states = self._lp, list(self._lp.substation_models)
        plan = lp.plan(
            relaxed.values,
            np.where(relaxed.preferred_section == UNASSIGNED, self.best.plan.section, relaxed.preferred_section),
        )
        hints = self.best.opened.copy()
        hints[states] = relaxed.opened[states]
        security, order = relaxed.values[lp.security], np.argsort(-self.best.costs, kind="stable").tolist()
        found = check_plan(self.problem, plan, security, hints, self.deadline, order=order)
        self.deadline.spend(check_effort(self.problem))
        if found is None:
            return False
        if found.objective < self._cutoff:
            self.best = found
        violated = found.violated(security, states)[:2]
        for contingency in violated:
            self._add(contingency)
        self.relevant.update(violated)
        return bool(violated)

    def _branches(self, node: _Node) -> Iterator[tuple[Ints, Ints]]:
        """Put an element on either section; or close a coupler, or open it on each way to share the branches."""
        problem = self.problem
        if node.bound >= self._cutoff:
            return
        if isinstance(node.branch_on, int):
            for side in (0, 1):
                section = node.section.copy()
                section[node.branch_on] = side
                yield section, node.couplers
            return
        contingency, substation = node.branch_on
        couplers = node.couplers.copy()
        if couplers[contingency, substation] == UNDECIDED:
            couplers[contingency, substation] = CLOSED
            yield node.section, couplers.copy()
        couplers[contingency, substation] = OPEN
        if (couplers[contingency] == OPEN).sum() > problem.open_limit:
            return
        ends = np.flatnonzero(problem.live_ends(problem.contingencies[contingency]) & (problem.owner == substation))
        loose = ends[node.section[ends] == UNASSIGNED][:_ENDS_PER_BRANCHING]
        for pattern in itertools.product((0, 1), repeat=len(loose)):
            section = node.section.copy()
            section[loose] = pattern
            if not ((section[ends] == 0).all() or (section[ends] == 1).all()):
                yield section, couplers


def _splittable(problem: Problem, section: Ints) -> Bools:
    """For each substation, whether it can have a branch on each section."""
    ends = problem.live_ends()
    first, second = (np.bincount(problem.owner[ends], section[ends] != side, problem.n_couplers) for side in (1, 0))
    return (first > 0) & (second > 0)
