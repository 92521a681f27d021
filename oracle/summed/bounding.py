"""Lower bounds under `sum`: cuts of ideal substations for all, and exact states for those that they flatter most."""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.master import Master
from softsplit.oracle.fast.refinement import COST_OF_FAILING, Refiner, loosest_models
from softsplit.oracle.model.plan import CheckedPlan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.summed.cuts import Cut, CutMaster
from softsplit.oracle.summed.dispatching import Separator, settle


class SummedRefiner(Refiner):
    """A `Refiner` whose masters also hold cuts, which are valid on any topology.

    Args:
        problem: The study.
        cuts: Those of the relaxation so far.
        gap: The relative gap that counts as optimal.
    """

    # The sum rests on many contingencies, and one more alone hardly raises it.
    change_per_step = 6.0
    share_of_most_blame = 0.05

    def __init__(self, problem: Problem, cuts: Iterable[Cut], gap: float) -> None:
        super().__init__(problem, (), gap)
        self._cuts = list(cuts)

    def _new_master(self, deadline: Deadline) -> Master:
        master = CutMaster(self.problem, open_sections(self.problem), deadline, self._short_term_pairs)
        master.add_cuts(self._cuts)
        return master

    def _settle(self, found: CheckedPlan, deadline: Deadline) -> CheckedPlan | None:
        return settle(self.problem, found.plan.section, found.opened, (), deadline)[0]

    def _refine_at(self, master: Master, values: Floats, found: CheckedPlan, best: CheckedPlan | None) -> bool:
        problem = self.problem
        known = values[master.own_cost]
        separated = Separator(problem, None, np.zeros_like(found.opened)).separate(found.plan, known, master.deadline)
        if separated is None:
            return True  # time is up, and there may be more to do
        relaxed_costs, cuts, _ = separated
        self._cuts += cuts
        has_cut = [cut.contingency for cut in cuts]
        known[has_cut] = relaxed_costs[has_cut]

        # Even at a weight of 0, a contingency has to be survived.
        unknown = np.where(found.costs < np.inf, (found.costs - known) * problem.weights, COST_OF_FAILING)
        flattered = [
            i for i in np.argsort(-unknown).tolist() if unknown[i] > 0 and found.costs[i] > tolerated(known[i])
        ]
        for contingency in flattered[: int(self.change_per_step)]:  # an ideal state says no more than its cuts
            self.substation_models.setdefault(contingency, loosest_models(problem, contingency))
        in_master = {i: unknown[i] for i in flattered if i in master.substation_models}
        is_tighter = self._tighten(master, values, in_master)
        return is_tighter or bool(cuts) or len(self.substation_models) > len(master.substation_models)
