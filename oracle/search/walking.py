"""Better plans by rewiring: strain the dispatch, rewire for it, and dispatch again.

At a plan's own dispatch many outages cost nothing, because the dispatch pays to keep them so. No rewiring can show a
saving there. Some way towards the dispatch of ideal substations they do cost, and the splits that help them show.
None of the constants bears on a bound.
"""

from dataclasses import replace

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan, Plan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.search.cuts import Cut
from softsplit.oracle.search.dispatching import settle
from softsplit.oracle.search.rewiring import Rewirer

#: A step aims between this share of the way to the goal and the ideal dispatch, evenly on a scale of logarithms.
_LEAST_STRAIN = 0.02
#: After a fruitless step, the next starts by giving up one or two splits with this chance.
_CHANCE_TO_GIVE_UP = 0.5
_MOST_GIVEN_UP = 2
#: The walk goes on from a dearer plan if that adds about this share of the gap, so that it can leave a local optimum.
_TOLERATED_SHARE = 0.1
#: A step is fruitless unless it closes this share of the gap.
_TELLING_SHARE = 0.02
#: Within this share of the goal, a step has this chance to aim at just a few contingencies, for the last dollars.
_CLOSE_SHARE = 0.005
_CHANCE_TO_WAIVE = 0.5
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
        self._goal = ideal.objective
        self._fruitless = 0
        self._cuts: tuple[Cut, ...] = ()
        self._random = np.random.default_rng(seed)

    @property
    def relevant(self) -> list[int]:
        """The contingencies that its last dispatch rests on."""
        return sorted({cut.contingency for cut in self._cuts})

    def adopt(self, candidate: CheckedPlan) -> None:
        """Take a plan if it is the better one. If it is much better, go on from there."""
        saving = self.best.objective - candidate.objective
        if saving > _TELLING_SHARE * (candidate.objective - self._goal):
            self._present = candidate
            self._fruitless = 0
        if saving > 0:
            self.best = candidate

    def walk(self, effort: float, goal: float, deadline: Deadline) -> "Walker":
        """Search until the effort is spent, or a plan costs no more than `goal`."""
        end = deadline.effort + effort
        self._goal = max(goal, self._ideal.objective)
        while deadline.effort < end and self.best.objective > goal and not deadline():
            found = self._step(deadline)
            self._fruitless += 1
            if found is not None:
                self.adopt(found)
                gap = self.best.objective - self._goal
                if found.objective < self._present.objective + _TOLERATED_SHARE * gap * self._random.exponential():
                    self._present = found
            restarts, rest = divmod(self._fruitless, _STEPS_TO_RESTART)
            if restarts and not rest:
                self._present = self._first if restarts % 2 else self.best
        return self

    def _step(self, deadline: Deadline) -> CheckedPlan | None:
        problem = self._problem
        present = self._present
        aim = self._aim(deadline)
        section, opened = self._topology_to_start_from()
        if present.objective == INF:
            plan, level = replace(aim.plan, section=section), aim.security_cost
        else:
            strain = self._draw_strain(aim)
            plan = _strained(present.plan, aim.plan, strain, section)
            level = present.security_cost + strain * (aim.security_cost - present.security_cost)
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

    def _aim(self, deadline: Deadline) -> CheckedPlan:
        """The dispatch to strain towards: the ideal one, or the present topology's if a few contingencies were free."""
        problem, present = self._problem, self._present
        is_close = present.objective - self._goal < _CLOSE_SHARE * abs(self._goal)
        if problem.security.is_summed or not is_close or self._random.random() > _CHANCE_TO_WAIVE:
            return self._ideal
        topology = (present.plan.section, present.opened)
        _, self._cuts = settle(problem, *topology, self._cuts, deadline)
        waived: set[int] = set()
        for contingency in self._random.permutation(self.relevant).tolist():
            waived.add(contingency)
            aim, _ = settle(problem, *topology, self._cuts, deadline, waived)
            if aim is not None and tolerated(aim.objective) < present.objective:
                return aim
        return self._ideal

    def _draw_strain(self, aim: CheckedPlan) -> float:
        """A share of the way to the aim. The nearer the goal, the finer the changes that are looked for."""
        whole_way = max(self._present.objective - aim.objective, 1.0)
        share_to_goal = np.clip((self.best.objective - self._goal) / whole_way, _LEAST_STRAIN, 1.0)
        return float((_LEAST_STRAIN * share_to_goal) ** self._random.random())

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


def _strained(start: Plan, end: Plan, share: float, section: Ints) -> Plan:
    """The dispatch that is a share of the way from one plan's to another's."""

    def between(first: Floats, last: Floats) -> Floats:
        return first + share * (last - first)

    shift_deg = None if start.shift_deg is None or end.shift_deg is None else between(start.shift_deg, end.shift_deg)
    setpoint_mw = between(start.setpoint_mw, end.setpoint_mw)
    return Plan(between(start.gen_mw, end.gen_mw), setpoint_mw, section, shift_deg=shift_deg)
