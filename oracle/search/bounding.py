"""Lower bounds under `sum`: cuts of ideal substations for all, and exact states for those that they flatter most."""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.master import FREE, IDEAL, Master
from softsplit.oracle.fast.refinement import COST_OF_FAILING, Refiner, loosest_models
from softsplit.oracle.model.plan import CheckedPlan, tolerated
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.unavoidable import unavoidable_cost
from softsplit.oracle.search.cuts import Cut, CutMaster
from softsplit.oracle.search.dispatching import Separator, settle

#: With at most so many substations, a new state has them all exact at once.
_FEW_SUBSTATIONS = 3
#: A contingency gets the choice of a switching only if that would save more than so many $.
_LEAST_SAVING = 1.0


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
        self._closed_cuts: list[Cut] = []

    def _new_master(self, deadline: Deadline) -> Master:
        master = CutMaster(self.problem, open_sections(self.problem), deadline, self._short_term_pairs)
        master.add_cuts(self._cuts)
        master.add_switching_prices(self._closed_cuts)
        return master

    def _settle(self, found: CheckedPlan, deadline: Deadline) -> CheckedPlan | None:
        return settle(self.problem, found.plan.section, found.opened, (), deadline)[0]

    def _refine_at(self, master: Master, values: Floats, found: CheckedPlan, best: CheckedPlan | None) -> bool:
        problem = self.problem
        assert isinstance(master, CutMaster)
        known = master.known_costs(values)
        separated = Separator(problem, None, np.zeros_like(found.opened)).separate(found.plan, known, master.deadline)
        if separated is None:
            return True  # time is up, and there may be more to do
        relaxed_costs, cuts, _ = separated
        self._cuts += cuts
        has_cut = [cut.contingency for cut in cuts]
        known[has_cut] = relaxed_costs[has_cut]

        if not self.substation_models and self._price_switchings(found, known, relaxed_costs, master.deadline):
            return True

        # Even at a weight of 0, a contingency has to be survived.
        unknown = np.where(found.costs < np.inf, (found.costs - known) * problem.weights, COST_OF_FAILING)
        flattered = [
            i for i in np.argsort(-unknown).tolist() if unknown[i] > 0 and found.costs[i] > tolerated(known[i])
        ]
        for contingency in flattered[: int(self.change_per_step)]:
            if unknown[contingency] >= self.share_of_most_blame * unknown[flattered[0]]:
                self.substation_models.setdefault(contingency, self._first_models(contingency))
        in_master = {i: unknown[i] for i in flattered if i in master.substation_models}
        is_tighter = self._tighten(master, values, in_master)
        return is_tighter or bool(cuts) or len(self.substation_models) > len(master.substation_models)

    def _first_models(self, contingency: int) -> Ints:
        models = loosest_models(self.problem, contingency)
        return np.where(models == IDEAL, FREE, models) if len(models) <= _FEW_SUBSTATIONS else models

    def _price_switchings(self, found: CheckedPlan, known: Floats, relaxed_costs: Floats, deadline: Deadline) -> bool:
        """Make the contingencies pay for one switching that need any. True if that is worth another master."""
        problem = self.problem
        if not (problem.switch_price and problem.open_limit and problem.n_switches > _FEW_SUBSTATIONS):
            return False
        has_paid = known >= relaxed_costs + problem.switch_price / 2
        has_paid |= [bool(outage.busbars) for outage in problem.contingencies]  # their cuts would rest on the sections
        closed = np.zeros((len(known), problem.n_switches), bool)
        allowed = np.where(has_paid, np.inf, known + _LEAST_SAVING)
        separated = Separator(problem, found.plan.section, closed).separate(found.plan, allowed, deadline)
        cuts = [] if separated is None else separated[1]
        self._closed_cuts += cuts
        most_gained = problem.switch_price * sum(problem.weights[cut.contingency] for cut in cuts)
        avoidable = found.generation_cost + problem.security.of(known) - unavoidable_cost(problem)
        return bool(most_gained > self.gap * abs(avoidable))
