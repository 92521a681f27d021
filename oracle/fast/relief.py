"""Better plans by relieving overloads: dispatch more cheaply than is secure, and switch until the grid carries it.

Each step has two halves. An LP finds the dispatch below a target cost that overloads least, and power flows then find
the topology that carries it best. A limit that stays broken counts for ever more, until something else gives way.
The constants were tuned on the paper's switching studies and on 118 buses. None of them bears on a bound.
"""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import check_plan
from softsplit.oracle.fast.big_m import UNASSIGNED, open_sections
from softsplit.oracle.fast.busbar_faults import faulted_substations, faults_at
from softsplit.oracle.fast.column_generation import check_effort, settle
from softsplit.oracle.fast.elastic import ElasticMaster, ElasticSolution
from softsplit.oracle.fast.rerouting import Rerouter
from softsplit.oracle.fast.splits import SplitStates, grid_factors
from softsplit.oracle.fast.tidying import with_fewer_splits
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem

#: The target lies a share of the way from the best plan's cost to the goal. These take turns, each for some steps.
_AIMS = (0.25, 0.7, 0.08)
_STEPS_PER_AIM = 5
#: A plan is worth a check if it goes this share of that way.
_WORTH_CHECKING = 0.02
#: The way counts as at least this share of the cost, or the overloads would be too small to switch for.
_SHORTEST_WAY = 1e-3
# At each step the weight of a broken limit grows, and that of any other fades. They stay between 1 and the heaviest.
_GROWTH = 2.0
_FADING = 0.8
_HEAVIEST = 300.0
#: An overload of 1 MW at weight 1 is priced like shedding so many MW, which is nearly always enough to remove it.
_SHED_PER_OVERLOAD = 10.0
#: So many of the contingencies that fail a check join the states.
_ADDED_AT_ONCE = 5
#: A Γ below this, in $, buys nothing. Only switching can then pass a check, and power flows find that sooner than LPs.
_NO_SECURITY_COST = 1.0
#: Such a guess holds the flows of all line outages at once, which is too much beyond about 1,000 branches.
_MOST_FLOWS_TO_GUESS = 1_000_000
#: After so many fruitless steps the topology is far enough from the best plan's to be a new start.
_STEPS_TO_LEAVE = 4
# Every so many fruitless steps it gives up a few splits. One that no overloaded state opens has these odds.
_STEPS_TO_GIVE_UP = 10
_GIVEN_UP = 2
_ODDS_IF_UNUSED = 0.1


class ReliefSearch:
    """A search that moves all substations at once. It can be sent to a worker between steps.

    Attributes:
        best: The cheapest plan that it found or was given.
        states: The contingencies that it works on.
        fruitless: How many steps it has made since it started, or since it last found a better plan.
    """

    def __init__(
        self, problem: Problem, start: CheckedPlan, states: Iterable[int], random: np.random.Generator
    ) -> None:
        self.problem = problem
        self.states: list[int] = []
        self._random = random
        self._movable = open_sections(problem) == UNASSIGNED
        n_quantities = len(grid_factors(problem).limit)
        self._weights: Floats = np.ones((0, n_quantities))
        self._watched: Bools = np.zeros((0, n_quantities), bool)
        self._short_term_pairs: list[tuple[int, int]] = []
        self.restart(start, states)

    def restart(self, start: CheckedPlan, states: Iterable[int]) -> None:
        """Go back to a plan's topology, with these contingencies too. What it has learnt of the limits stays."""
        self.best = start
        self.fruitless = 0
        self._section = start.plan.section
        self._opened = start.opened.copy()
        self._checked_in_vain = INF
        self._nearest_miss: tuple[float, Ints, Bools] | None = None
        self._add_states(states)

    def _add_states(self, contingencies: Iterable[int]) -> None:
        new = [contingency for contingency in dict.fromkeys(contingencies) if contingency not in self.states]
        self.states = self.states + new
        self._weights = np.pad(self._weights, ((0, len(new)), (0, 0)), constant_values=1.0)
        self._watched = np.pad(self._watched, ((0, len(new)), (0, 0)))
        # A state knows what a bus-bar fault loses only on one layout, so those sections are left to the refinement.
        for contingency in new:
            self._movable &= ~np.isin(self.problem.owner, faulted_substations(self.problem, contingency))
        self._models: tuple[SplitStates, ElasticMaster] | None = None

    def pause(self) -> None:
        """Drop the solver, which cannot be sent, and belongs to one deadline."""
        self._models = None

    def step(self, goal: float, deadline: Deadline) -> bool:
        """Dispatch, and then switch. False if it found no dispatch, so that only a restart can help."""
        try:
            return self._step(goal, deadline)
        except (np.linalg.LinAlgError, SolverError):
            # Reactances that differ by many orders can spoil the factors. Nothing rests on them, so a new turn begins.
            return False

    def _step(self, goal: float, deadline: Deadline) -> bool:
        problem = self.problem
        if self._models is None:
            topology = SplitStates(problem, self._section, self.states, self._opened[self.states])
            master = ElasticMaster(problem, self.states, self._watched, deadline, self._section, self._short_term_pairs)
            self._models = topology, master
        topology, master = self._models
        self.fruitless += 1
        master.load(topology, self._weights * _SHED_PER_OVERLOAD * max(problem.shed_price, 1.0))
        aim = _AIMS[self.fruitless // _STEPS_PER_AIM % len(_AIMS)]
        strained = master.solve(self._towards(goal, aim))
        if strained is None:
            return False
        master.keep_basis()
        if self._learns_overloads(master, strained):
            return True

        worth_checking = min(self._towards(goal, _WORTH_CHECKING), self._checked_in_vain)
        if strained.secure_cost < worth_checking:
            secure = master.solve() if strained.excess.any() else strained
            if secure is not None and self._learns_overloads(master, secure):
                return True
            if secure is not None and not secure.excess.any() and secure.cost < worth_checking:
                self._check(secure, deadline)
        if self._models is not None:  # or else there are new states, which the dispatch has yet to see
            self._note_if_nearest(strained.secure_cost)
            self._switch(topology, strained, deadline)
        return True

    def _learns_overloads(self, master: ElasticMaster, solution: ElasticSolution) -> bool:
        """Whether a dispatch breaks short-term limits that the master lacks. The step is then made again with them."""
        if not solution.missing_costs.any():
            return False
        master.short_term.add_dearest(solution.missing_costs)
        self._short_term_pairs = master.short_term.pairs
        self._models = None
        self.fruitless -= 1
        return True

    def _towards(self, goal: float, share: float) -> float:
        """The cost that is a share of the way from the best plan's to the goal. Without a plan, any will do."""
        cost = self.best.objective
        if cost == INF:
            return INF
        return cost - share * min(max(cost - goal, _SHORTEST_WAY * abs(cost)), abs(cost))

    def _switch(self, topology: SplitStates, strained: ElasticSolution, deadline: Deadline) -> None:
        weights = self._weights * np.where(strained.excess > 0, _GROWTH, _FADING)
        self._weights = np.maximum(weights * _HEAVIEST / weights.max(initial=_HEAVIEST), 1.0)
        if self.fruitless and self.fruitless % _STEPS_TO_GIVE_UP == 0:
            self._give_up_splits(topology, strained)
        else:
            Rerouter(topology, strained.injections, self._weights, self._movable, self._random).sweep(deadline)
        self._opened[self.states] = topology.opened
        if self.problem.move_price:
            self._send_unused_home(topology)
        self._section = topology.section

    def _send_unused_home(self, topology: SplitStates) -> None:
        """Save the moves at substations whose coupler never opens, and whose bus-bars never fail."""
        problem = self.problem
        for substation in np.unique(problem.owner[problem.moved(topology.section)]).tolist():
            if not (self._opened[:, substation].any() or faults_at(problem, substation)):
                topology.assign(substation, problem.home_section[problem.members[substation]])

    def _give_up_splits(self, topology: SplitStates, strained: ElasticSolution) -> None:
        """Close a few couplers in all states, most likely those that the overloaded states rely on."""
        odds = topology.opened[strained.excess.any(axis=1)].sum(axis=0) + _ODDS_IF_UNUSED
        chosen = self._random.choice(len(odds), min(_GIVEN_UP, len(odds)), replace=False, p=odds / odds.sum())
        topology.opened[:, chosen] = False

    def _check(self, secure: ElasticSolution, deadline: Deadline) -> None:
        """Check a plan against all contingencies, and take in those that cost more than its Γ."""
        problem = self.problem
        dearest_first = np.argsort(-self.best.costs, kind="stable").tolist()
        order = list(dict.fromkeys([*self.states, *dearest_first]))
        if secure.security < _NO_SECURITY_COST:
            self._guess_couplers(secure.plan, deadline)
        found = check_plan(problem, secure.plan, secure.security, self._opened, deadline, order=order)
        deadline.spend(check_effort(problem))
        if found is None:
            return
        others = order[len(self.states) :]
        self._opened[others] = found.opened[others]
        violated = found.violated(secure.security, self.states)
        if violated:
            self._add_states(violated[:_ADDED_AT_ONCE])
        if found.move_cost and found.objective - found.move_cost < self.best.objective:
            found = with_fewer_splits(problem, found, deadline)
        if found.objective < self.best.objective:
            self.best = found
            self.fruitless = 0
        elif not violated:  # the LP is too hopeful here, as with a pump that it lets produce at the same time
            self._checked_in_vain = secure.cost

    def _guess_couplers(self, plan: Plan, deadline: Deadline) -> None:
        """Find couplers for the line outages outside the states, for a plan that leaves them no money to shed load."""
        problem = self.problem
        lines = [
            i for i, outage in enumerate(problem.contingencies) if not outage.busbars and outage.losses.only_branches
        ]
        others = [contingency for contingency in lines if contingency not in self.states]
        if not others or len(others) * problem.grid.n_branch > _MOST_FLOWS_TO_GUESS:
            return
        topology = SplitStates(problem, plan.section, others, np.zeros_like(self._opened[others]))
        injections = np.tile(topology.factors.injections_of(plan), (len(others), 1))
        weights = np.ones((len(others), len(topology.factors.limit)))
        Rerouter(topology, injections, weights, np.zeros_like(self._movable), self._random).sweep(deadline)
        self._opened[others] = topology.opened

    def _note_if_nearest(self, cost: float) -> None:
        if self.fruitless > _STEPS_TO_LEAVE and (self._nearest_miss is None or cost < self._nearest_miss[0]):
            self._nearest_miss = (cost, self._section.copy(), self._opened.copy())

    def nearest_miss(self, deadline: Deadline) -> CheckedPlan | None:
        """The best dispatch on the most promising topology since the restart that is not near the best plan's."""
        if self._nearest_miss is None:
            return None
        _, section, opened = self._nearest_miss
        return settle(self.problem, section, opened, self.states, deadline)
