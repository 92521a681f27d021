"""Better plans by exact steps: free the sections and couplers of a few substations at a time.

The constants were tuned on the paper's switching studies. None of them bears on a bound.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.legacy.members import branch_pressure
from softsplit.legacy.neighbourhood import UNDECIDED
from softsplit.legacy.refusals import refuse_settings
from softsplit.legacy.tree import Tree
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.column_generation import settle
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem

#: The LPs that one neighbourhood gets. A search that keeps failing gives them more.
_SOLVES_PER_TREE = 100
# Those that a contingency gets to find better couplers, and the effort of each, for each branch of the grid.
_SOLVES_PER_CONTINGENCY = 60
_EFFORT_PER_DISPATCH = 150
#: A contingency leaves the LP after this many neighbourhoods in which it did not bind.
_PATIENCE = 5
#: One that bound within this many is passed on to the other searches.
_LATELY = 2
#: Only a gain of this share of the way to the goal counts as progress.
_REAL_GAIN = 0.03
#: After a fruitless tree, neighbourhoods grow by so many substations if it finished, and else shrink.
_SIZE_STEP = 0.15
# A substation's odds of being freed are its promise, from 0 to 1, plus these.
_BASE_ODDS = 0.05
_ODDS_IF_IN_USE = 0.2
#: So many substations are soon all tried. Among more, the LP's duals point out where to start.
_FEW_SUBSTATIONS = 15
#: The share of neighbourhoods in which the open couplers of the other substations may close.
_SHARE_RECONSIDERING = 0.5


class Descent:
    """Goes from one plan to ever cheaper ones.

    It prefers the substations whose relaxation promised most, and frees more of them while its trees finish.

    Attributes:
        current: The cheapest plan so far.
        idle: For each contingency in its LPs, the neighbourhoods since it last bound the cost.
        fruitless: How many neighbourhoods it has searched since its last real gain.
    """

    def __init__(
        self, problem: Problem, start: CheckedPlan, active: Iterable[int], random: np.random.Generator
    ) -> None:
        refuse_settings(problem, "Descent", "switchable_lines", "phase_shifters")
        self.problem = problem
        self.current = start
        self.idle = dict.fromkeys(active, 0)
        self.fruitless = 0
        self._random = random
        self._recoupled_at = INF  # the cost of the last plan whose couplers were chosen again
        self._promise = np.full(problem.n_couplers, INF)  # in $; infinite until a substation has been tried
        self._pressure_at: tuple[float, Floats] | None = None  # with the cost of the plan that it belongs to
        self._tries = np.zeros(problem.n_couplers)
        self._size = 1.0  # the mean number of substations in a neighbourhood

    def adopt(self, candidate: CheckedPlan, active: Iterable[int]) -> None:
        """Go on from another plan."""
        self.current = candidate
        self.idle = dict.fromkeys(active, 1) | self.idle
        self.fruitless = 0

    @property
    def relevant(self) -> list[int]:
        """The contingencies that bound the cost lately."""
        return [contingency for contingency, age in self.idle.items() if age < _LATELY]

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
            pressure = problem.sum_over_ends(branch_pressure(master))
            self._pressure_at = self.current.objective, pressure / pressure.max(initial=np.finfo(float).eps)
        return self._pressure_at[1]

    def step(self, goal: float, deadline: Deadline) -> None:
        """Choose the couplers again if the plan is new, or else search one neighbourhood. `goal` is a cost in $."""
        before = self.current.objective
        if self.current.objective < self._recoupled_at:
            self._choose_couplers_again(deadline)
        else:
            self._search_one_neighbourhood(deadline)
            self.fruitless += 1
        cost = self.current.objective
        if cost + _REAL_GAIN * min(cost - goal, abs(cost)) < before:
            self.fruitless = 0

    def _choose_couplers_again(self, deadline: Deadline) -> None:
        """Give the binding contingencies their best couplers, and let the dispatch use the room that this makes.

        A check stops at couplers that are good enough, and a tree frees only those of a few substations.
        """
        problem = self.problem
        current = self.current
        dispatcher = lp_of_plan(problem, current.plan)
        opened = current.opened.copy()
        for contingency in self.relevant:
            outage = problem.contingencies[contingency]
            hints = [current.opened[contingency]]
            choice = best_couplers(
                dispatcher, outage, hints=hints, fewest=False, max_solves=_SOLVES_PER_CONTINGENCY, stop=deadline
            )
            opened[contingency] = choice.opened
        deadline.spend(_EFFORT_PER_DISPATCH * dispatcher.lp_solves * problem.grid.n_branch)
        found = settle(problem, current.plan.section, opened, sorted(self.idle), deadline)
        if found is not None and found.objective < current.objective:
            self._move_to(found)
        self._recoupled_at = self.current.objective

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
        extra_shares = self.fruitless / problem.n_couplers if current.objective < INF else 2 + self.fruitless
        finished = tree.search(_SOLVES_PER_TREE * (1 + extra_shares))
        self._learn_from(tree, chosen, finished)

    def _learn_from(self, tree: Tree, chosen: Ints, finished: bool) -> None:
        self._tries[chosen] += 1
        # Each chosen substation promises between an equal part of the tree's promise and all of it.
        self._promise[chosen] = np.clip(self._promise[chosen], tree.promise / len(chosen), tree.promise)
        aged = {contingency: age + 1 for contingency, age in self.idle.items() if age + 1 < _PATIENCE}
        self.idle = aged | dict.fromkeys(tree.relevant, 0)
        if tree.best is self.current:
            self._size += _SIZE_STEP if finished else -_SIZE_STEP
            self._size = min(max(self._size, 1.0), self.problem.n_couplers)
        else:
            self._move_to(tree.best)

    def _move_to(self, cheaper: CheckedPlan) -> None:
        self.current = cheaper
        self._tries /= 2  # the new plan makes earlier tries count less
