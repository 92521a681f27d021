"""One worker's search for better plans: strain the dispatch, rewire for it, and dispatch again.

At a plan's own dispatch many outages cost nothing, because the dispatch pays to keep them so. No rewiring can show a
saving there. Some way towards the dispatch of ideal substations they do cost, and the splits that help them show.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.column_generation import check_effort
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan, Plan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.summed.cuts import Cut
from softsplit.oracle.summed.dispatching import settle
from softsplit.oracle.summed.rewiring import Rewirer

#: The shares of the way to the ideal dispatch, in turn.
_STRAINS = (0.3, 1.0, 0.1, 0.6, 0.03)
#: A step that is tried in vain is followed by one that first gives up so many splits.
_GIVEN_UP = 2
#: A step goes back and forth between dispatch and wiring at most so often.
_MOST_TURNS = 4


class Walker:
    """One seeded search, which can be sent to a worker, paused and resumed.

    Args:
        problem: The study.
        start: The best plan so far. Its cost may be infinite.
        ideal: The dispatch of ideal substations.
        cuts: Those of the start's topologies.
        seed: For its random choices.

    Attributes:
        best: The cheapest plan that it found or was given.
        fruitless: How many steps it has made since it last found a better plan.
    """

    def __init__(
        self, problem: Problem, start: CheckedPlan, ideal: Plan, cuts: Iterable[Cut], seed: tuple[int, ...]
    ) -> None:
        self._problem = problem
        self.best = start
        self.fruitless = 0
        self._ideal = ideal
        self._cuts = tuple(cuts)
        self._random = np.random.default_rng(seed)
        self._steps = seed[-1]  # so that the workers start at different strains

    @property
    def relevant(self) -> list[int]:
        """The contingencies that its best plan's dispatch rests on."""
        return sorted({cut.contingency for cut in self._cuts})

    def adopt(self, candidate: CheckedPlan) -> None:
        """Take another's plan if it is the better one."""
        if candidate.objective < self.best.objective:
            self.best = candidate

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Walker":
        """Search until the effort is spent, or a plan costs no more than `goal`."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            before = self.best.objective
            self._step(deadline)
            self.fruitless = 0 if tolerated(self.best.objective) < before else self.fruitless + 1
        return self

    def _step(self, deadline: Deadline) -> None:
        problem = self._problem
        strain = 1.0 if self.best.objective == INF else _STRAINS[self._steps % len(_STRAINS)]
        self._steps += 1
        section, opened = self._with_splits_given_up() if self.fruitless else (self.best.plan.section, self.best.opened)
        own, ideal = self.best.plan, self._ideal
        gen_mw = own.gen_mw + strain * (ideal.gen_mw - own.gen_mw)
        plan = Plan(gen_mw, own.setpoint_mw + strain * (ideal.setpoint_mw - own.setpoint_mw), section)
        # Most of what an outage costs under strain, a dispatch would avoid for far less.
        weights = problem.weights * (1.0 if self._steps % 2 else self._random.uniform(0.02, 0.5))
        cuts = self._cuts
        last = INF
        for _ in range(_MOST_TURNS):
            checked = check_plan(problem, plan, 0.0, opened, deadline)
            deadline.spend(check_effort(problem))
            if checked is None:
                return
            rewirer = Rewirer(problem, checked, weights, self._random, deadline)
            rewirer.improve()
            is_same = np.array_equal(rewirer.section, plan.section) and np.array_equal(rewirer.opened, opened)
            if is_same and last < INF:
                return
            found, cuts = settle(problem, rewirer.section, rewirer.opened, (*self._cuts, *cuts), deadline)
            if found is None or tolerated(found.objective) >= last:
                return
            if found.objective < self.best.objective:
                self.best = found
                self._cuts = cuts
            plan, opened, last, weights = found.plan, found.opened, found.objective, problem.weights

    def _with_splits_given_up(self) -> tuple[Ints, Bools]:
        """The best plan's sections and couplers, with a few substations put back as they were."""
        problem = self._problem
        section = self.best.plan.section
        opened = self.best.opened.copy()
        used = np.flatnonzero(opened.any(axis=0))
        count = min(self._random.integers(0, _GIVEN_UP + 1 + self.fruitless // 4), len(used))
        chosen = self._random.choice(used, count, replace=False)
        opened[:, chosen] = False
        return np.where(np.isin(problem.owner, chosen), problem.first_section(), section), opened
