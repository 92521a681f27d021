"""Better plans by local search: free the sections and couplers of a few substations at a time."""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.column_generation import settle
from softsplit.oracle.fast.neighbourhood import UNDECIDED
from softsplit.oracle.fast.tree import Tree
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.plan import CheckedPlan
from softsplit.oracle.problem import Problem

_SOLVES_PER_TREE = 100
#: A contingency leaves the LP after this many neighbourhoods in which it did not bind.
_PATIENCE = 5
#: A search is stuck after this many fruitless neighbourhoods per substation.
_STUCK = 3


class LocalSearch:
    """One seeded local search, which can be sent to a worker, paused and resumed.

    It prefers the substations whose relaxation promised most, frees more of them while its trees finish,
    and when it is stuck, forgets the sections of a few and climbs back.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, active: Iterable[int], seed: tuple[int, ...]) -> None:
        self.problem = problem
        self.best = self.current = start
        self.idle = dict.fromkeys(active, 0)
        self._random = np.random.default_rng(seed)
        self._promise = np.full(problem.n_couplers, INF)
        self._tried = np.zeros(problem.n_couplers)
        self._size, self._failures = 1.0, 0

    def adopt(self, candidate: CheckedPlan, active: Iterable[int]) -> None:
        """Go on from another's plan if it is the better one."""
        if candidate.objective < self.best.objective:
            self.best = self.current = candidate
            self.idle = dict.fromkeys(active, 1) | self.idle
            self._failures = 0

    @property
    def relevant(self) -> list[int]:
        """The contingencies that bound the cost lately."""
        return [contingency for contingency, age in self.idle.items() if age < 2]

    @property
    def stuck(self) -> bool:
        return self._failures > _STUCK * self.problem.n_couplers and self.best.objective < INF

    def walk(self, effort: float, goal: float, deadline: Deadline, persist: bool = True) -> "LocalSearch":
        """Search until the effort is spent, a plan costs no more than `goal`, or, unless `persist`, it is stuck."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            if self.stuck and not persist:
                break
            if self.stuck:
                self._kick(deadline)
            self._step(deadline)
            if self.current.objective < self.best.objective:
                self.best = self.current
        return self

    def _choose(self) -> Ints:
        count = self.problem.n_couplers
        if self.current.objective == INF:
            return np.arange(count)
        known = self._promise[self._promise < INF]
        promise = np.minimum(self._promise / max(known.max(initial=0.0), 1e-9), 1.0)
        odds = (promise + 0.05 + 0.2 * self.current.opened[list(self.idle)].any(axis=0)) / (1 + self._tried) ** 2
        return self._random.choice(count, min(count, int(self._size + self._random.random())), False, odds / odds.sum())

    def _step(self, deadline: Deadline) -> None:
        problem, current, chosen = self.problem, self.current, self._choose()
        section = np.where(np.isin(problem.owner, chosen), open_sections(problem), current.plan.section)
        couplers = current.opened.astype(np.int64)
        if self._random.random() < 0.5:
            couplers[current.opened] = UNDECIDED
        couplers[:, chosen] = UNDECIDED
        tree = Tree(problem, current, sorted(self.idle), section, couplers, deadline)
        stuck = self._failures / problem.n_couplers if current.objective < INF else 2 + self._failures
        finished = tree.search(_SOLVES_PER_TREE * (1 + stuck))

        self._tried[chosen] += 1
        self._promise[chosen] = np.clip(self._promise[chosen], tree.promise / len(chosen), tree.promise)
        self.idle = {k: age + 1 for k, age in self.idle.items() if age + 1 < _PATIENCE} | dict.fromkeys(
            tree.relevant, 0
        )
        if tree.best is current:
            self._failures += 1
            self._size = min(max(self._size + (0.15 if finished else -0.15), 1.0), problem.n_couplers)
        else:
            large = tree.best.objective < current.objective - 2e-4 * abs(tree.best.objective)
            self.current, self._failures = tree.best, 0 if large else self._failures
            self._tried *= 0.5

    def _kick(self, deadline: Deadline) -> None:
        """Give up the sections of two substations that the best plan uses."""
        problem, best = self.problem, self.best
        odds = best.opened[list(self.idle)].sum(axis=0) + 0.1
        chosen = self._random.choice(len(odds), min(2, len(odds)), False, odds / odds.sum())
        section = np.where(np.isin(problem.owner, chosen), problem.first_section(), best.plan.section)
        opened = best.opened.copy()
        opened[:, chosen] = False
        self.current = settle(problem, section, opened, sorted(self.idle), deadline) or best
        self._tried[:] = 0
        self._tried[chosen] = 2  # first let the others adapt
        self._failures, self._size = 0, 1.0
