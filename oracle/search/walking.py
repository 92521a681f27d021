"""Better plans by rewiring: strain the dispatch, rewire for it, and dispatch again.

At a plan's own dispatch many outages cost nothing, because the dispatch pays to keep them so. No rewiring can show a
saving there. Some way towards the dispatch of ideal substations they do cost, and the splits that help them show.
None of the constants bears on a bound.
"""

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan, Plan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.search.cuts import Cut
from softsplit.oracle.search.dispatching import settle
from softsplit.oracle.search.rewiring import Rewirer

#: A step goes between this share of the way to the ideal dispatch and all of it, evenly on a scale of logarithms.
_LEAST_STRAIN = 0.05
#: After a fruitless step, the next starts by giving up one or two splits with this chance.
_CHANCE_TO_GIVE_UP = 0.5
_MOST_GIVEN_UP = 2
#: The walk goes on from a dearer plan if that adds about this share of the gap, so that it can leave a local optimum.
_TOLERATED_SHARE = 0.1
#: After so many fruitless steps it goes back, in turn to the first plan and to the best.
_STEPS_TO_RESTART = 12
#: Under `sum`, a dispatch avoids most of an outage's cost under strain for far less. So that cost counts this much.
_SHARE_UNDER_STRAIN = (0.02, 1.0)
#: There a step also rewires for its own dispatch, until that gains nothing or so often.
_MOST_TURNS = 4


class Walker:
    """One seeded search, which can be sent to a worker, paused and resumed.

    Args:
        problem: The study.
        start: The best plan so far. Its cost may be infinite.
        ideal: The best plan on ideal substations.
        seed: For its random choices.

    Attributes:
        best: The cheapest plan that it found or was given.
    """

    def __init__(self, problem: Problem, start: CheckedPlan, ideal: CheckedPlan, seed: tuple[int, ...]) -> None:
        self._problem = problem
        self.best = self._first = self._present = start
        self._ideal = ideal
        self._fruitless = 0
        self._cuts: tuple[Cut, ...] = ()
        self._random = np.random.default_rng(seed)

    @property
    def relevant(self) -> list[int]:
        """The contingencies that its last dispatch rests on."""
        return sorted({cut.contingency for cut in self._cuts})

    def adopt(self, candidate: CheckedPlan) -> None:
        """Go on from another's plan if it is the better one."""
        if tolerated(candidate.objective) < self.best.objective:
            self.best = self._present = candidate
            self._fruitless = 0

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Walker":
        """Search until the effort is spent, or a plan costs no more than `goal`."""
        end = deadline.effort + effort
        while deadline.effort < end and self.best.objective > goal and not deadline():
            found = self._step(deadline)
            self._fruitless += 1
            if found is not None:
                self.adopt(found)
                gap = self.best.objective - self._ideal.objective
                if found.objective < self._present.objective + _TOLERATED_SHARE * gap * self._random.exponential():
                    self._present = found
            restarts, rest = divmod(self._fruitless, _STEPS_TO_RESTART)
            if restarts and not rest:
                self._present = self._first if restarts % 2 else self.best
        return self

    def _step(self, deadline: Deadline) -> CheckedPlan | None:
        problem = self._problem
        present, ideal = self._present, self._ideal
        section, opened = self._topology_to_start_from()
        if present.objective == INF:
            plan, level = Plan(ideal.plan.gen_mw, ideal.plan.setpoint_mw, section), ideal.security_cost
        else:
            strain = _LEAST_STRAIN ** self._random.random()
            gen_mw = _between(present.plan.gen_mw, ideal.plan.gen_mw, strain)
            plan = Plan(gen_mw, _between(present.plan.setpoint_mw, ideal.plan.setpoint_mw, strain), section)
            level = present.security_cost + strain * (ideal.security_cost - present.security_cost)
        if not problem.security.is_summed:
            return self._rewired(plan, opened, self._random.lognormal(size=len(opened)), level, deadline)

        share = np.exp(self._random.uniform(*np.log(_SHARE_UNDER_STRAIN)))
        found = self._rewired(plan, opened, share * problem.weights, 0.0, deadline)
        for _ in range(_MOST_TURNS):
            again = found and self._rewired(found.plan, found.opened, problem.weights, 0.0, deadline)
            if found is None or again is None or tolerated(again.objective) >= found.objective:
                break
            found = again
        return found

    def _rewired(
        self, plan: Plan, opened: Bools, weights: Floats, level: float, deadline: Deadline
    ) -> CheckedPlan | None:
        """The best dispatch on the topology that suits a plan's dispatch."""
        rewirer = Rewirer(self._problem, plan, opened, weights, level, self._random, deadline)
        rewirer.improve()
        found, self._cuts = settle(self._problem, rewirer.section, rewirer.opened, self._cuts, deadline)
        return found

    def _topology_to_start_from(self) -> tuple[Ints, Bools]:
        """The present sections and couplers, at times with a few substations put back as they were."""
        problem = self._problem
        section = self._present.plan.section
        opened = self._present.opened.copy()
        used = np.flatnonzero(opened.any(axis=0))
        if not (self._fruitless and len(used) and self._random.random() < _CHANCE_TO_GIVE_UP):
            return section, opened
        chosen = self._random.choice(used, self._random.integers(_MOST_GIVEN_UP) + 1)
        opened[:, chosen] = False
        return np.where(np.isin(problem.owner, chosen), problem.first_section(), section), opened


def _between(start: Floats, end: Floats, share: float) -> Floats:
    return start + share * (end - start)
