"""One worker's search for better plans: turns of relief, each until it has long been fruitless.

Every other turn starts afresh and not from the best plan, because the first few splits often decide which plans are
within reach.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.relief import ReliefSearch
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.search.rounds import Search

#: A turn ends after so many fruitless steps. That doubles if the turn beat the best plan, and else halves.
_LEAST_PATIENCE = 25
#: What the end of a turn counts as, about one small LP, so that turns which fail at once still use up a round.
_EFFORT_PER_TURN = 100_000
#: A rival keeps its turn while a round of it closes this share of the gap.
_GAINING_SHARE = 0.05


class PlanSearch:
    """One seeded search, which can be sent to a worker, paused and resumed.

    Attributes:
        best: The cheapest plan that it found or was given.
        stuck: Whether its turn has ended, so that the next step starts another.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, active: Iterable[int], seed: tuple[int, ...]) -> None:
        self.best = self._first = start
        self.stuck = False
        self._relief = ReliefSearch(problem, start, active, np.random.default_rng(seed))
        self._patience = _LEAST_PATIENCE
        self._started_afresh = False
        self._has_beaten_best = False

    @property
    def relevant(self) -> list[int]:
        """The contingencies that it works on."""
        return self._relief.states

    def adopt(self, candidate: CheckedPlan) -> None:
        """Take another's plan if it is the better one, and aim below it unless this turn started afresh."""
        if candidate.objective < self.best.objective:
            self.best = candidate
            if not self._started_afresh:
                self._relief.best = candidate

    def walk(self, effort: float, goal: float, deadline: Deadline, persist: bool = True) -> "PlanSearch":
        """Search until the effort is spent, a plan costs no more than `goal`, or, unless `persist`, it is stuck."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            if self.stuck and not persist:
                break
            if self.stuck:
                self._start_turn()
            self._step(goal, deadline)
        self._relief.pause()
        return self

    def _start_turn(self) -> None:
        self._patience = 2 * self._patience if self._has_beaten_best else max(self._patience // 2, _LEAST_PATIENCE)
        self._started_afresh = not self._started_afresh
        self._has_beaten_best = False
        self.stuck = False
        self._relief.restart(self._first if self._started_afresh else self.best, ())

    def _step(self, goal: float, deadline: Deadline) -> None:
        relief = self._relief
        self.stuck = relief.fruitless >= self._patience or not relief.step(goal, deadline)
        if relief.best.objective < self.best.objective:
            self.best = relief.best
            self._has_beaten_best = True
        if self.stuck:
            deadline.spend(_EFFORT_PER_TURN)
            # A turn that went on from the best plan in vain may still have passed a topology that beats it.
            if not (self._started_afresh or self._has_beaten_best) and (missed := relief.nearest_miss(deadline)):
                self.adopt(missed)


class Rivals:
    """Several searches on one worker. One goes on while it gains, and then hands over to the next.

    Args:
        searches: They share the best plan.
        first: Counts off the one that begins.
    """

    def __init__(self, searches: list[Search], first: int) -> None:
        self._searches = searches
        self._turn = first % len(searches)
        self.best = min((search.best for search in searches), key=lambda plan: plan.objective)

    @property
    def relevant(self) -> list[int]:
        """The contingencies that the last of them works on."""
        return self._searches[-1].relevant

    def adopt(self, candidate: CheckedPlan) -> None:
        """Take another's plan if it is the better one."""
        if candidate.objective < self.best.objective:
            self.best = candidate

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Rivals":
        """Let the one whose turn it is search, as `PlanSearch.walk` does."""
        before = self.best.objective
        search = self._searches[self._turn]
        search.adopt(self.best)
        self.adopt(search.walk(effort, goal, deadline).best)
        if not before - self.best.objective > _GAINING_SHARE * (self.best.objective - goal):
            self._turn = (self._turn + 1) % len(self._searches)
        return self
