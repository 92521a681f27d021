"""One worker's search for better plans, in which two methods take turns.

Relief is quick, and moves many substations at once, but cannot see how a split and a redispatch work together. Descent
can, but only a few substations at a time. So each goes on from where the other is stuck.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.column_generation import HAND_IN_EFFORT
from softsplit.oracle.fast.descent import Descent
from softsplit.oracle.fast.relief import ReliefSearch, _E
from softsplit.oracle.fast.splits import factors_fit
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.plan import CheckedPlan
from softsplit.oracle.problem import Problem

#: Relief ends its turn after so many fruitless steps. That doubles after a turn that found a plan, and else halves.
_LEAST_PATIENCE = _E("RP", 10)
#: A descent is stuck after one fruitless neighbourhood for each substation, or after so many.
_MOST_FRUITLESS = _E("MF", 15)


class LocalSearch:
    """One seeded local search, which can be sent to a worker, paused and resumed.

    Attributes:
        best: The cheapest plan that it found or was given.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, active: Iterable[int], seed: tuple[int, ...]) -> None:
        self.problem = problem
        self.best = start
        self._random = np.random.default_rng(seed)
        self._descent = Descent(problem, start, active, self._random)
        self._relief = ReliefSearch(problem, start, self.idle, self._random) if factors_fit(problem) else None
        self._is_relieving = True
        self._patience = _LEAST_PATIENCE
        self._relief_has_gained = False
        self._best_is_new = True  # no descent has started from it yet

    def adopt(self, candidate: CheckedPlan, active: Iterable[int]) -> None:
        """Go on from another's plan if it is the better one."""
        if candidate.objective < self.best.objective:
            self.best = candidate
            self._best_is_new = self._is_relieving
            self._descent.adopt(candidate, active)
            if self._relief is not None:
                self._relief.best = candidate

    @property
    def current(self) -> CheckedPlan:
        """The plan that its descent has reached, which may be dearer than the best."""
        return self._descent.current

    @property
    def idle(self) -> dict[int, int]:
        """For each contingency in its descent's LPs, the neighbourhoods since it last bound the cost."""
        return self._descent.idle

    @property
    def relevant(self) -> list[int]:
        """The contingencies that bound the cost lately."""
        return self._relief.states if self._is_relieving and self._relief else self._descent.relevant

    @property
    def stuck(self) -> bool:
        """Whether its descent has long failed to find a better plan."""
        return not self._is_relieving and self._descent.fruitless >= min(self.problem.n_couplers, _MOST_FRUITLESS)

    def walk(self, effort: float, goal: float, deadline: Deadline, persist: bool = True) -> "LocalSearch":
        """Search until the effort is spent, a plan costs no more than `goal`, or, unless `persist`, it is stuck."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            if self.stuck and not persist:
                break
            found = self._relieve(goal, deadline) if self._is_relieving else self._descend(deadline)
            if found.objective < self.best.objective:
                self.best = found
                end = min(end, deadline.effort + HAND_IN_EFFORT)
        if self._relief is not None:
            self._relief.pause()
        return self

    def _descend(self, deadline: Deadline) -> CheckedPlan:
        """One neighbourhood, or the end of the turn. Returns the plan that it has reached."""
        if not self.stuck:
            self._descent.step(deadline)
            return self._descent.current
        self._is_relieving = True
        self._relief_has_gained = False
        if self._relief is not None:
            self._relief.restart(self.best, self._descent.relevant)
        return self.best

    def _relieve(self, goal: float, deadline: Deadline) -> CheckedPlan:
        """One step of relief, or the end of the turn. Returns the plan that it has reached."""
        relief = self._relief
        if relief is not None and relief.fruitless < self._patience and relief.step(goal, deadline):
            if relief.best.objective < self.best.objective:
                self._relief_has_gained = self._best_is_new = True
            return relief.best

        self._patience = 2 * self._patience if self._relief_has_gained else max(self._patience / 2, _LEAST_PATIENCE)
        start = None if self._best_is_new or relief is None else relief.nearest_miss(deadline)
        if start is None or start.objective == INF:
            start = self.best
        self._descent = Descent(self.problem, start, self.relevant, self._random)
        self._is_relieving = self._best_is_new = False
        if _E("V", 0): print(f"  {deadline.elapsed:.1f} descent from {start.objective:.0f} best {self.best.objective:.0f} K {len(self.idle)}", flush=True)
        return start
