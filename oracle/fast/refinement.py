"""Lower bounds: start from ideal substations, and make exact only those that the bound leans on.

Every master here relaxes Model 1, so its dual bound is valid. Each step adds a contingency or makes a
substation exact in one, so at worst the master grows into Model 1 and the method ends at the optimum.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.busbar_faults import faulted_substations
from softsplit.oracle.fast.column_generation import ROUND_EFFORT, check_effort, generate, settle
from softsplit.oracle.fast.master import CLOSED, FREE, IDEAL, Master
from softsplit.oracle.fast.reliance import least_ideal, most_needed
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Progress
from softsplit.oracle.network.unavoidable import unavoidable_cost

#: A master is solved to this share of the study's gap, which leaves the rest to the plan.
_SHARE_OF_GAP = 0.25
# A tightened master takes up to so many times the effort of the last. One that was cut short has to start again, and
# gets so many times what it had.
_NEXT_MASTER = 8
_NEXT_TRY = 3
#: A longer call ends as soon as it has found a better plan, so that a kill cannot lose that plan.
_HAND_IN_EFFORT = 4 * ROUND_EFFORT
# How much one step may tighten the master. An ideal state adds no binary, so it counts for less.
_CHANGE_PER_STEP = 2.0
_CHANGE_OF_A_NEW_STATE = 0.5
_CHANGE_OF_EXACT_SUBSTATIONS = 1.0
# Each exact substation multiplies the time of a master, so a state gets two more at once only while it has few.
_EXACT_AT_ONCE = 2
_FEW_EXACT = 4
#: A step leaves alone a contingency with less than this share of the blame of the first that it tightens.
_SHARE_OF_MOST_BLAME = 0.3
#: The weight of a contingency that does not bear on the best plan's cost, so that it still comes up in the end.
_LEAST_WEIGHT = 1e-3
#: In $. It stands in for the infinite cost of a contingency that no dispatch survives.
COST_OF_FAILING = 1e9


def loosest_models(problem: Problem, contingency: int) -> Ints:
    """A state's substations at first: ideal if their couplers may open. One that loses a bus-bar is exact at once."""
    models = np.full(problem.n_switches, IDEAL if problem.open_limit else CLOSED)
    models[faulted_substations(problem, contingency)] = CLOSED
    return models


class Refiner:
    """The relaxation so far, which can be sent to a worker, paused and resumed.

    Attributes:
        substation_models: For each contingency in the master, which substations are ideal and which exact.
        lower: The best bound yet; infinite if the study is infeasible.
        best: The best checked plan that it was given or came upon.
        cut_short: Whether the last master took more than its effort, and has to start again.
        effort_wanted: What the next call of `refine` should get, so that its first master is unlikely to be cut short.
        exhausted: Whether there is nothing left to refine.
    """

    change_per_step = _CHANGE_PER_STEP
    share_of_most_blame = _SHARE_OF_MOST_BLAME

    def __init__(self, problem: Problem, active: Iterable[int], gap: float) -> None:
        self.problem = problem
        self.gap = gap
        self.lower = -INF
        self.substation_models = {contingency: loosest_models(problem, contingency) for contingency in active}
        self.best: CheckedPlan | None = None
        self.cut_short = False
        self.effort_wanted = ROUND_EFFORT
        self.exhausted = False
        self._weights: dict[int, float] = {}
        self._weighed_cost = INF
        self._short_term_pairs: list[tuple[int, int]] = []

    def refine(self, effort: float, lower: float, best: CheckedPlan | None, deadline: Deadline) -> "Refiner":
        """Refine until the effort is spent, or the gap between `lower` and `best` is closed."""
        progress = Progress(self.gap, deadline, unavoidable=unavoidable_cost(self.problem))
        progress.record("", lower=lower, candidate=best)
        end = deadline.effort + effort
        last_start = end - effort / 2  # a master that starts later would most likely be cut short
        self.cut_short = False
        while not (progress.done or self.exhausted or self.cut_short) and deadline.effort < last_start:
            self._step(progress, end - deadline.effort)
            if progress.best is not best and effort > _HAND_IN_EFFORT:
                break
        self.lower = progress.lower
        self.best = progress.best
        return self

    def _step(self, progress: Progress, effort: float) -> None:
        """Solve the master, check its plan, and tighten it where that plan fails."""
        deadline = progress.deadline
        master = self._new_master(deadline)
        for contingency, models in self.substation_models.items():
            master.add_state(contingency, models)
        effort_before = deadline.effort
        avoidable_share = 1 - progress.unavoidable / max(progress.lower, progress.unavoidable, 1.0)
        gap = _SHARE_OF_GAP * self.gap * avoidable_share
        # A solution near the bound so far shows that this master cannot raise it, and spares proving it again.
        enough = progress.lower + gap * abs(progress.lower) if progress.lower > -INF else -INF
        result = master.solve(cutoff=progress.cutoff, gap=gap, effort=effort, enough=enough)
        self._short_term_pairs = master.short_term_pairs
        wanted = _NEXT_MASTER * (deadline.effort - effort_before) if result.finished else _NEXT_TRY * effort
        self.effort_wanted = max(wanted, ROUND_EFFORT)
        progress.record("", lower=result.bound)
        self.cut_short = not result.finished
        if result.values is None or progress.done:
            return
        values = least_ideal(master, result.values)
        found = self._check(master, values, progress.best, deadline)
        if found is None:
            return
        progress.record("", candidate=found)
        if len(master.model.integers):  # it chose sections, which may be good ones for a plan
            progress.record("", candidate=self._settle(found, deadline))
        if result.finished and not progress.closed:
            self.exhausted = not self._refine_at(master, values, found, progress.best)

    def _new_master(self, deadline: Deadline) -> Master:
        return Master(self.problem, open_sections(self.problem), deadline, self._short_term_pairs)

    def _settle(self, found: CheckedPlan, deadline: Deadline) -> CheckedPlan | None:
        return settle(self.problem, found.plan.section, found.opened, self.substation_models, deadline)

    def _refine_at(self, master: Master, values: Floats, found: CheckedPlan, best: CheckedPlan | None) -> bool:
        """Tighten the relaxation where a master's plan turned out dearer. False if nothing is left to tighten."""
        return self._tighten(master, values, self._blame(found, values[master.security], best, master.deadline))

    def _blame(
        self, found: CheckedPlan, security: float, best: CheckedPlan | None, deadline: Deadline
    ) -> dict[int, float]:
        """For each contingency that fails a master's plan, about how much of the gap it explains, the most first.

        That is its cost above Γ, times its weight in the best plan. The dearest one is often a poor choice: it may
        be cheap to secure in the end, so that making it exact raises no bound.
        """
        weights = self._weights_in(best, deadline)
        above = np.minimum(found.costs - security, COST_OF_FAILING)
        blame = {i: (weights.get(i, 0.0) + _LEAST_WEIGHT) * above[i] for i in found.violated(security, ())}
        return dict(sorted(blame.items(), key=lambda item: -item[1]))

    def _weights_in(self, best: CheckedPlan | None, deadline: Deadline) -> dict[int, float]:
        """The shares in which the contingencies set the cost of the best dispatch on a plan's topology."""
        if best is not None and best.objective != self._weighed_cost:
            active = dict.fromkeys([*self.substation_models, *self._weights])
            section = best.plan.section
            rounds = generate(self.problem, section, deadline, active=active, opened=best.opened, keep_couplers=True)
            for step in rounds:
                total = sum(step.weights.values())
                self._weights = {i: weight / total for i, weight in step.weights.items() if weight > 0}
            self._weighed_cost = best.objective
        return self._weights

    def _check(
        self, master: Master, values: Floats, best: CheckedPlan | None, deadline: Deadline
    ) -> CheckedPlan | None:
        """Check a master's plan. The best plan fills in the sections and couplers that the master left open."""
        problem = self.problem
        plan = master.plan(values, best.plan.section if best else problem.first_section())
        hints = best.opened.copy() if best else np.zeros((len(problem.contingencies), problem.n_switches), bool)
        for contingency, opened in master.opened(values).items():
            hints[contingency] = opened
        active_first = list(dict.fromkeys([*self.substation_models, *range(len(hints))]))
        found = check_plan(problem, plan, values[master.security], hints, deadline, order=active_first)
        deadline.spend(check_effort(problem))
        return found

    def _tighten(self, master: Master, values: Floats, blame: dict[int, float]) -> bool:
        """Add the contingencies that are most to blame, or make exact what they need most. False if none can be."""
        models = self.substation_models
        change = 0.0
        least_blame = 0.0
        for contingency, its_blame in blame.items():
            if change >= self.change_per_step or its_blame < least_blame:
                break
            if contingency not in models:
                models[contingency] = loosest_models(self.problem, contingency)
                change += _CHANGE_OF_A_NEW_STATE
            elif ideal := np.flatnonzero(models[contingency] == IDEAL).tolist():
                count = _EXACT_AT_ONCE if (models[contingency] == FREE).sum() < _FEW_EXACT else 1
                needed = most_needed(master, values, contingency, ideal)[:count]
                models[contingency] = models[contingency].copy()
                models[contingency][needed or ideal] = FREE
                change += _CHANGE_OF_EXACT_SUBSTATIONS
            if change:
                least_blame = least_blame or self.share_of_most_blame * its_blame
        return change > 0
