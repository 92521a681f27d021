"""Branch and bound inside one neighbourhood. Contingencies enter its LP when a plan fails them."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.legacy.neighbourhood import UNDECIDED, Neighbourhood, RelaxedSolution
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import UNASSIGNED
from softsplit.oracle.fast.column_generation import check_effort
from softsplit.oracle.fast.master import CLOSED, FREE, OPEN
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem

#: One branching places this many branch ends, which gives it at most 16 children.
_ENDS_PER_BRANCHING = 4
#: A plan counts as better only if it saves this share of the cost.
_LEAST_GAIN = 1e-5
#: The weight in branching of a contingency that does not bear on the cost, so that it still comes up in the end.
_LEAST_WEIGHT = 1e-4
#: Few trees run to their end. Scores for branching vary by this share, so that a second try sees other nodes.
_JITTER = 0.5
#: Each contingency slows every later node, so a failed check adds only the dearest few.
_ADDED_AT_ONCE = 2


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    section: Ints
    couplers: Ints
    branch_on: tuple[int, int] | int  # a contingency and substation, or an element
    basis: Any
    ends_to_place: Ints | None = None  # if the coupler opens


class Tree:
    """A search for a plan that is cheaper than `best`.

    Args:
        problem: The study.
        best: The plan to beat.
        active: The contingencies that the LP starts with.
        section: Each element's section, or `UNASSIGNED`.
        couplers: By contingency and substation, CLOSED, OPEN or UNDECIDED.
        deadline: Ends the search, and counts its effort.
        random: Varies the order of branching.

    Attributes:
        best: The cheapest plan known.
        promise: What the root's relaxation would have saved, in $.
        relevant: The contingencies that bound the cost somewhere.
    """

    def __init__(
        self,
        problem: Problem,
        best: CheckedPlan,
        active: Iterable[int],
        section: Ints,
        couplers: Ints,
        deadline: Deadline,
        random: np.random.Generator | None = None,
    ) -> None:
        self._random = random
        self.problem = problem
        self.best = best
        self.deadline = deadline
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
            node = node or heapq.heappop(waiting)[-1]
            evaluated = [self._evaluate(section, couplers, node.basis) for section, couplers in self._branches(node)]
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
        is_root = basis is None
        while not self.deadline():
            bound = lp.relax(section, couplers, self._cutoff, basis)
            if bound >= self._cutoff:
                break
            relaxed = RelaxedSolution(lp, section, couplers)
            if is_root or not relaxed.excess_angle.any():
                self.relevant.update(lp.binding())
            if relaxed.excess_angle.any():
                coupler = self._costliest_excess(relaxed)
                return _Node(bound, section, couplers, coupler, lp.basis(), self._heaviest_ends(relaxed, *coupler))
            if relaxed.straddling_mw.any():
                return _Node(bound, section, couplers, int(np.argmax(relaxed.straddling_mw)), lp.basis())
            if not self._check(relaxed):
                break
        return None

    def _costliest_excess(self, relaxed: RelaxedSolution) -> tuple[int, int]:
        """The contingency and substation whose impossible angle bears most on the cost."""
        weight = np.zeros(len(self.problem.contingencies))
        for contingency, share in self._lp.weights().items():
            weight[contingency] = share + _LEAST_WEIGHT
        excess = relaxed.excess_angle * self._jittered(weight)[:, None]
        return divmod(int(np.argmax(excess)), self.problem.n_couplers)

    def _heaviest_ends(self, relaxed: RelaxedSolution, contingency: int, substation: int) -> Ints:
        """The loose branch ends to place first: those with the most flow, which decide most about the split."""
        ends, flow_mw = relaxed.loose_ends(contingency, substation)
        return ends[np.argsort(-self._jittered(flow_mw), kind="stable")[:_ENDS_PER_BRANCHING]]

    def _jittered(self, scores: Floats) -> Floats:
        if self._random is None:
            return scores
        return scores * self._random.uniform(1 - _JITTER, 1 + _JITTER, len(scores))

    def _check(self, relaxed: RelaxedSolution) -> bool:
        """Check a real plan against all contingencies. True if that added some to the LP."""
        lp = self._lp
        active = list(lp.substation_models)
        indifferent = relaxed.preferred_section == UNASSIGNED
        plan = lp.plan(relaxed.values, np.where(indifferent, self.best.plan.section, relaxed.preferred_section))
        hints = self.best.opened.copy()
        hints[active] = relaxed.opened[active]
        security = relaxed.values[lp.security]
        dearest_first = np.argsort(-self.best.costs, kind="stable").tolist()
        found = check_plan(self.problem, plan, security, hints, self.deadline, order=dearest_first)
        self.deadline.spend(check_effort(self.problem))
        if found is None:
            return False
        if found.objective < self._cutoff:
            self.best = found
        violated = found.violated(security, active)[:_ADDED_AT_ONCE]
        for contingency in violated:
            self._add(contingency)
        self.relevant.update(violated)
        return bool(violated)

    def _branches(self, node: _Node) -> Iterator[tuple[Ints, Ints]]:
        """The sections and couplers of a node's children."""
        if node.bound >= self._cutoff:
            return
        if isinstance(node.branch_on, int):
            for side in (0, 1):
                section = node.section.copy()
                section[node.branch_on] = side
                yield section, node.couplers
        else:
            yield from self._coupler_branches(node, *node.branch_on)

    def _coupler_branches(self, node: _Node, contingency: int, substation: int) -> Iterator[tuple[Ints, Ints]]:
        """Close a coupler, or open it on each way to share its branches between the sections."""
        problem = self.problem
        couplers = node.couplers.copy()
        if couplers[contingency, substation] == UNDECIDED:
            couplers[contingency, substation] = CLOSED
            yield node.section, couplers.copy()
        couplers[contingency, substation] = OPEN
        if (couplers[contingency] == OPEN).sum() > problem.open_limit:
            return
        ends = np.flatnonzero(problem.live_ends(problem.contingencies[contingency]) & (problem.owner == substation))
        loose = node.ends_to_place
        assert loose is not None
        for sides in itertools.product((0, 1), repeat=len(loose)):
            section = node.section.copy()
            section[loose] = sides
            all_on_one_section = (section[ends] == 0).all() or (section[ends] == 1).all()
            if not all_on_one_section:
                yield section, couplers


def _splittable(problem: Problem, section: Ints) -> Bools:
    """For each substation, whether it can have a branch on each section."""
    ends = problem.live_ends()
    may_be_on_first = np.bincount(problem.owner[ends], section[ends] != 1, problem.n_couplers)
    may_be_on_second = np.bincount(problem.owner[ends], section[ends] != 0, problem.n_couplers)
    return (may_be_on_first > 0) & (may_be_on_second > 0)
