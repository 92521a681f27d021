"""One worker's search for better plans, in which two methods take turns.

Relief is quick, and moves many substations at once, but cannot see how a split and a redispatch work together. Descent
can, but only a few substations at a time. So each goes on from where the other is stuck. Every other turn of relief
starts afresh, because the first few splits often decide which plans are within reach.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.legacy.descent import Descent
from softsplit.legacy.members import factors_fit
from softsplit.oracle.fast.relief import ReliefSearch
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem

#: Relief ends its turn after so many fruitless steps. That doubles if the turn beat the best plan, and else halves.
_LEAST_PATIENCE = 25
#: A descent is stuck after so many fruitless neighbourhoods.
_MOST_FRUITLESS = 6


class LocalSearch:
    """One seeded local search, which can be sent to a worker, paused and resumed.

    Attributes:
        best: The cheapest plan that it found or was given.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, active: Iterable[int], seed: tuple[int, ...]) -> None:
        self.problem = problem
        self.best = self._first = start
        self._random = np.random.default_rng(seed)
        self._descent = Descent(problem, start, active, self._random)
        self._relief = ReliefSearch(problem, start, self.idle, self._random) if factors_fit(problem) else None
        self._patience = _LEAST_PATIENCE
        # Of the present turn of relief, or of the one before the present descent:
        self._is_relieving = self._relief is not None
        self._started_afresh = False
        self._cost_at_start = start.objective
        self._has_beaten_best = False

    def adopt(self, candidate: CheckedPlan, active: Iterable[int]) -> None:
        """Take another's plan if it is the better one, and go on from it unless this turn started afresh."""
        if candidate.objective < self.best.objective:
            self.best = candidate
            if not self._started_afresh:
                self._descent.adopt(candidate, active)
                if self._relief is not None:
                    self._relief.best = candidate

    @property
    def current(self) -> CheckedPlan:
        """The plan that its last descent has reached, which may be dearer than the best."""
        return self._descent.current

    @current.setter
    def current(self, plan: CheckedPlan) -> None:
        self._descent.current = plan

    @property
    def idle(self) -> dict[int, int]:
        """For each contingency in that descent's LPs, the neighbourhoods since it last bound the cost."""
        return self._descent.idle

    @idle.setter
    def idle(self, idle: dict[int, int]) -> None:
        self._descent.idle = idle

    @property
    def relevant(self) -> list[int]:
        """The contingencies that bound the cost lately."""
        return self._relief.states if self._relief is not None and self._is_relieving else self._descent.relevant

    @property
    def stuck(self) -> bool:
        """Whether its descent has long failed to find a better plan."""
        return not self._is_relieving and self._descent.fruitless >= _MOST_FRUITLESS

    def walk(self, effort: float, goal: float, deadline: Deadline, persist: bool = True) -> "LocalSearch":
        """Search until the effort is spent, a plan costs no more than `goal`, or, unless `persist`, it is stuck."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            if self.stuck and not persist:
                break
            found = self._step(goal, deadline)
            if found.objective < self.best.objective:
                self.best = found
        if self._relief is not None:
            self._relief.pause()
        return self

    def _step(self, goal: float, deadline: Deadline) -> CheckedPlan:
        """One step of the method whose turn it is. Returns the plan that it has reached."""
        relief = self._relief
        if relief is not None and self.stuck:
            self._start_relief(relief)
        if relief is None or not self._is_relieving:
            self._descent.step(goal, deadline)
            return self._descent.current
        if relief.fruitless < self._patience and relief.step(goal, deadline):
            self._has_beaten_best |= relief.best.objective < self.best.objective
            return relief.best
        self._start_descent(relief, deadline)
        return self._descent.current

    def _start_relief(self, relief: ReliefSearch) -> None:
        self._patience = 2 * self._patience if self._has_beaten_best else max(self._patience // 2, _LEAST_PATIENCE)
        self._is_relieving = True
        self._started_afresh = not self._started_afresh
        self._cost_at_start = self.best.objective
        self._has_beaten_best = False
        relief.restart(self._first if self._started_afresh else self.best, self._descent.relevant)

    def _start_descent(self, relief: ReliefSearch, deadline: Deadline) -> None:
        """Descend from the best plan if that is new, or else from the best that this turn of relief has to offer."""
        start: CheckedPlan | None = self.best
        if not self.best.objective < self._cost_at_start:
            start = relief.best if self._started_afresh else relief.nearest_miss(deadline)
        if start is None or start.objective == INF:
            start = self.best
        self._descent = Descent(self.problem, start, relief.states, self._random)
        self._is_relieving = False
