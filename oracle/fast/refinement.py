"""Lower bounds: start from ideal substations, and make exact only those that the bound leans on.

Every master here relaxes Model 1, so its dual bound is valid. Each step adds a contingency or makes a
substation exact in one, so at worst the master grows into Model 1 and the method ends at the optimum.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.column_generation import check_effort, settle
from softsplit.oracle.fast.master import FREE, IDEAL, Master
from softsplit.oracle.lp.linear import INF, Status, checked, new_highs
from softsplit.oracle.plan import CheckedPlan
from softsplit.oracle.problem import Problem
from softsplit.oracle.progress import Progress


class Refiner:
    """The relaxation so far, which can be sent to a worker, paused and resumed.

    Attributes:
        substation_models: For each contingency in the master, which substations are ideal and which exact.
        lower: The best bound yet; infinite if the study is infeasible.
        best: The best checked plan that it was given or came upon.
        cut_short: Whether the last master took more than its effort, and has to start again.
        exhausted: Whether there is nothing left to refine.
    """

    def __init__(self, problem: Problem, active: Iterable[int], gap: float) -> None:
        self.problem, self.lower, self.gap = problem, -INF, gap
        self.substation_models = {contingency: np.full(problem.n_couplers, IDEAL) for contingency in active}
        self.best: CheckedPlan | None = None
        self.cut_short = self.exhausted = False

    def refine(self, effort: float, lower: float, best: CheckedPlan | None, deadline: Deadline) -> "Refiner":
        """Refine until the effort is spent, or the gap between `lower` and `best` is closed."""
        progress = Progress(self.gap, deadline)
        progress.record("", lower=lower, candidate=best)
        end, self.cut_short = deadline.effort + effort, False
        while not (progress.done or self.exhausted or self.cut_short) and deadline.effort < end - effort / 2:
            self._step(progress, end - deadline.effort)
        self.lower, self.best = progress.lower, progress.best
        return self

    def _step(self, progress: Progress, effort: float) -> None:
        problem, deadline = self.problem, progress.deadline
        master = Master(problem, open_sections(problem), deadline)
        for contingency, substation_models in self.substation_models.items():
            master.add_state(contingency, substation_models)
        result = master.solve(cutoff=progress.cutoff, gap=self.gap / 4, effort=effort)
        progress.record("", lower=result.bound)
        self.cut_short = not result.finished
        if result.values is None or progress.done:
            return
        values = _least_ideal(master, result.values)
        best = progress.best
        plan = master.plan(values, best.plan.section if best else problem.first_section())
        hints = best.opened.copy() if best else np.zeros((len(problem.contingencies), problem.n_couplers), bool)
        for contingency, opened in master.opened(values).items():
            hints[contingency] = opened
        security = values[master.security]
        order = list(dict.fromkeys([*self.substation_models, *range(len(hints))]))
        found = check_plan(problem, plan, security, hints, deadline, order=order)
        deadline.spend(check_effort(problem))
        if found is None:
            return
        progress.record("", candidate=found)
        if len(master.model.integers):
            progress.record("", candidate=settle(problem, plan.section, found.opened, self.substation_models, deadline))
        if result.finished and not progress.closed:
            self.exhausted = not self._tighten(master, values, found.violated(security, ()))

    def _tighten(self, master: Master, values: Floats, violated: list[int]) -> bool:
        """Add the dearest contingencies that are missing, or make exact what they use. False if none can be."""
        change = 0.0
        for contingency in violated:
            if contingency not in self.substation_models:
                self.substation_models[contingency] = np.full(self.problem.n_couplers, IDEAL)
                change += 0.5
            elif ideal := np.flatnonzero(self.substation_models[contingency] == IDEAL).tolist():
                used = [s for s in ideal if values[master.ideal_angles[contingency, s]].sum() > 1e-6]
                self.substation_models[contingency] = self.substation_models[contingency].copy()
                self.substation_models[contingency][used or ideal] = FREE
                change += 1
            if change >= 2:
                break
        return change > 0


def _least_ideal(master: Master, values: Floats) -> Floats:
    """Among the solutions that are as cheap, one that uses ideal substations least."""
    if not master.ideal_angles:
        return values
    model, highs = master.model, new_highs(time_limit=master.deadline.remaining)
    checked(highs.passModel(master.highs.getLp()))
    whole = model.integers.astype(np.int32)
    checked(highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8)))
    checked(highs.changeColsBounds(len(whole), whole, values[whole].round(), values[whole].round()))
    priced, objective = np.flatnonzero(model.cost).astype(np.int32), float(model.cost @ values)
    checked(highs.addRow(-INF, objective + 1e-7 * abs(objective), len(priced), priced, model.cost[priced]))
    use = np.zeros(model.n_columns)
    use[np.concatenate(list(master.ideal_angles.values()))] = 1.0
    checked(highs.changeColsCost(len(use), np.arange(len(use), dtype=np.int32), use))
    highs.run()
    master.spend(max(highs.getInfo().simplex_iteration_count, 0))
    return np.array(highs.getSolution().col_value) if highs.getModelStatus() == Status.kOptimal else values
