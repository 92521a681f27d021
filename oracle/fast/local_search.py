"""Better plans by local search: free the sections and couplers of a few substations at a time.

The constants were tuned on the paper's switching studies. None of them bears on a bound.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.column_generation import HAND_IN_EFFORT, settle
from softsplit.oracle.fast.master import Master
from softsplit.oracle.fast.neighbourhood import UNDECIDED
from softsplit.oracle.fast.tree import Tree
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.plan import CheckedPlan
from softsplit.oracle.problem import Problem

#: The LPs that one neighbourhood gets. A search that keeps failing gives them several times as many.
_SOLVES_PER_TREE = 100
#: A contingency leaves the LP after this many neighbourhoods in which it did not bind.
_PATIENCE = 5
#: One that bound within this many is passed on to the other searches.
_LATELY = 2
#: A search is stuck after this many fruitless neighbourhoods per substation.
_STUCK = 3
#: Only a gain of this share of the cost counts as progress against being stuck.
_REAL_GAIN = 2e-4
#: After a fruitless tree, neighbourhoods grow by so many substations if it finished, and else shrink.
_SIZE_STEP = 0.15
# A substation's odds of being freed are its promise, from 0 to 1, plus these.
_BASE_ODDS = 0.05
_ODDS_IF_IN_USE = 0.2
#: So many substations are soon all tried. Among more, the LP's duals point out where to start.
_FEW_SUBSTATIONS = 15
#: The share of neighbourhoods in which the open couplers of the other substations may close.
_SHARE_RECONSIDERING = 0.5
#: How many substations a stuck search gives up, and the odds of one that no contingency opens.
_GIVEN_UP = 2
_ODDS_IF_UNUSED = 0.1


class LocalSearch:
    """One seeded local search, which can be sent to a worker, paused and resumed.

    It prefers the substations whose relaxation promised most, frees more of them while its trees finish,
    and when it is stuck, forgets the sections of a few and climbs back.

    Attributes:
        best: The cheapest plan that it found or was given.
        current: The plan that it is working on, which is dearer after it has given up some sections.
        idle: For each contingency in its LPs, the neighbourhoods since it last bound the cost.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, active: Iterable[int], seed: tuple[int, ...]) -> None:
        self.problem = problem
        self.best = self.current = start
        self.idle = dict.fromkeys(active, 0)
        self._random = np.random.default_rng(seed)
        self._promise = np.full(problem.n_couplers, INF)  # in $; infinite until a substation has been tried
        self._pressure_at: tuple[float, Floats] | None = None  # with the cost of the plan that it belongs to
        self._tries = np.zeros(problem.n_couplers)
        self._size = 1.0  # the mean number of substations in a neighbourhood
        self._failures = 0

    def adopt(self, candidate: CheckedPlan, active: Iterable[int]) -> None:
        """Go on from another's plan if it is the better one."""
        if candidate.objective < self.best.objective:
            self.best = self.current = candidate
            self.idle = dict.fromkeys(active, 1) | self.idle
            self._failures = 0

    @property
    def relevant(self) -> list[int]:
        """The contingencies that bound the cost lately."""
        return [contingency for contingency, age in self.idle.items() if age < _LATELY]

    @property
    def stuck(self) -> bool:
        """Whether it has a plan, and has long failed to improve it."""
        return self._failures > _STUCK * self.problem.n_couplers and self.best.objective < INF

    def walk(self, effort: float, goal: float, deadline: Deadline, persist: bool = True) -> "LocalSearch":
        """Search until the effort is spent, a plan costs no more than `goal`, or, unless `persist`, it is stuck."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            if self.stuck and not persist:
                break
            if self.stuck:
                self._give_up_sections(deadline)
            self._search_one_neighbourhood(deadline)
            if self.current.objective < self.best.objective:
                self.best = self.current
                end = min(end, deadline.effort + HAND_IN_EFFORT)
        return self

    def _choose_substations(self, deadline: Deadline) -> Ints:
        count = self.problem.n_couplers
        if self.current.objective == INF:
            return np.arange(count)
        highest = self._promise[self._promise < INF].max(initial=np.finfo(float).eps)
        promise = np.minimum(self._promise / highest, 1.0)
        if count > _FEW_SUBSTATIONS:
            pressure = self._pressure(deadline)
            promise = np.where(self._promise < INF, (promise + pressure) / 2, pressure)
        in_use = self.current.opened[list(self.idle)].any(axis=0)
        base_odds = _BASE_ODDS * min(_FEW_SUBSTATIONS / count, 1.0)
        odds = (promise + base_odds + _ODDS_IF_IN_USE * in_use) / (1 + self._tries) ** 2
        size = min(count, int(self._size + self._random.random()))
        return self._random.choice(count, size, replace=False, p=odds / odds.sum())

    def _pressure(self, deadline: Deadline) -> Floats:
        """For each substation, from 0 to 1, how hard the current plan's duals press on its branches."""
        problem = self.problem
        if self._pressure_at is None or self._pressure_at[0] != self.current.objective:
            master = Master(problem, self.current.plan.section, deadline)
            for contingency in sorted(self.idle):
                master.add_state(contingency, self.current.opened[contingency].astype(int))
            master.solve(relaxed=True)
            by_branch = master.branch_pressure()
            by_element = [by_branch[element.index] if element.is_end else 0.0 for element in problem.elements]
            pressure = np.bincount(problem.owner, by_element, problem.n_couplers)
            self._pressure_at = self.current.objective, pressure / pressure.max(initial=np.finfo(float).eps)
        return self._pressure_at[1]

    def _search_one_neighbourhood(self, deadline: Deadline) -> None:
        problem = self.problem
        current = self.current
        chosen = self._choose_substations(deadline)
        section = np.where(np.isin(problem.owner, chosen), open_sections(problem), current.plan.section)
        couplers = current.opened.astype(np.int64)
        if self._random.random() < _SHARE_RECONSIDERING:
            couplers[current.opened] = UNDECIDED
        couplers[:, chosen] = UNDECIDED
        tree = Tree(problem, current, sorted(self.idle), section, couplers, deadline, self._random)
        # Without any plan, the one neighbourhood is the whole problem, and only a longer search can help.
        extra_shares = self._failures / problem.n_couplers if current.objective < INF else 2 + self._failures
        finished = tree.search(_SOLVES_PER_TREE * (1 + extra_shares))
        self._learn_from(tree, chosen, finished)

    def _learn_from(self, tree: Tree, chosen: Ints, finished: bool) -> None:
        self._tries[chosen] += 1
        # Each chosen substation promises between an equal part of the tree's promise and all of it.
        self._promise[chosen] = np.clip(self._promise[chosen], tree.promise / len(chosen), tree.promise)
        aged = {contingency: age + 1 for contingency, age in self.idle.items() if age + 1 < _PATIENCE}
        self.idle = aged | dict.fromkeys(tree.relevant, 0)
        if tree.best is self.current:
            self._failures += 1
            self._size += _SIZE_STEP if finished else -_SIZE_STEP
            self._size = min(max(self._size, 1.0), self.problem.n_couplers)
            return
        if tree.best.objective < self.current.objective - _REAL_GAIN * abs(tree.best.objective):
            self._failures = 0
        self.current = tree.best
        self._tries /= 2  # the new plan makes earlier tries count less

    def _give_up_sections(self, deadline: Deadline) -> None:
        """Leave a local optimum by undoing a few of the substations that the best plan uses."""
        problem = self.problem
        best = self.best
        odds = best.opened[list(self.idle)].sum(axis=0) + _ODDS_IF_UNUSED
        chosen = self._random.choice(len(odds), min(_GIVEN_UP, len(odds)), replace=False, p=odds / odds.sum())
        section = np.where(np.isin(problem.owner, chosen), problem.first_section(), best.plan.section)
        opened = best.opened.copy()
        opened[:, chosen] = False
        self.current = settle(problem, section, opened, sorted(self.idle), deadline) or best
        self._tries[:] = 0
        self._tries[chosen] = 2  # as if just tried, so that the others adapt first
        self._failures = 0
        self._size = 1.0
