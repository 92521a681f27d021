"""The corrective action of every contingency under a finished plan, and the solution that reports them."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import priced, worth_sending
from softsplit.oracle.corrective.switching import best_couplers, without_needless
from softsplit.oracle.lp.factory import corrective_lp, lp_of_plan
from softsplit.oracle.lp.interface import NO_MOVE_MW
from softsplit.oracle.lp.linear import SolverError
from softsplit.oracle.model.plan import CheckedPlan, CorrectiveAction, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import allowance, relative_gap
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.topology import Topology
from softsplit.oracle.network.unavoidable import unavoidable_cost

#: Easy proofs come first. The last limit covers every search over 12 couplers.
_SOLVES_PER_PROOF = (50, 10_000)
#: Two solves that disagree by so many times the smallest gap show a fault, not rounding.
_BEYOND_ROUNDING = 10


def with_plan(solution: Solution, candidate: CheckedPlan, executor: Executor, deadline: Deadline) -> Solution:
    """The solution with a plan, its actions, and the figures that follow from them.

    Every contingency gets an action, whatever the time. The deadline only limits the search for the best one.
    """
    problem = solution.problem
    dearest_first = np.argsort(-candidate.costs, kind="stable").tolist()
    if worth_sending(problem, executor):
        shares = [dearest_first[i :: executor.workers] for i in range(executor.workers)]
        parts = executor.map(partial(_act, problem, candidate, deadline), shares)
        found = {contingency: action for part in parts for contingency, action in part.items()}
    else:
        found = _act(problem, candidate, deadline, dearest_first)
    actions = {outage.name: found[i] for i, outage in enumerate(problem.contingencies)}

    final = priced(problem, candidate.plan, candidate.opened, np.array([action.cost for action in actions.values()]))
    security = final.security_cost
    objective = final.objective
    unavoidable = unavoidable_cost(problem)
    lower = solution.lower_bound
    rounding = _BEYOND_ROUNDING * allowance(objective, 0.0)
    if lower is not None and lower > objective + rounding:
        raise SolverError(f"The lower bound {lower} lies above the cost {objective} of a checked plan.")
    return dataclasses.replace(
        solution,
        objective=objective,
        lower_bound=None if lower is None else min(lower, objective),
        gap=None if lower is None else relative_gap(lower, objective, unavoidable),
        generation_cost=final.generation_cost,
        move_cost=final.move_cost,
        overload_cost=final.overload_cost,
        unavoidable_cost=unavoidable,
        security_cost=security,
        worst_contingency=max(actions, key=lambda name: actions[name].cost) if security > 0 else None,
        plan=candidate.plan,
        dc_flow_mw=_intact_dc_flow_mw(problem, candidate.plan, rounding),
        actions=actions,
    )


def _intact_dc_flow_mw(problem: Problem, plan: Plan, rounding: float) -> Floats:
    """The DC flows before any contingency, from an LP that also confirms that the plan needs no action then."""
    intact_grid = problem.replace(substations=(), contingencies=())
    dispatcher = corrective_lp(intact_grid, np.zeros(0, np.int64), plan.injections(problem.grid))
    intact = dispatcher.solve(None, dispatcher.closed)
    if not intact.feasible or intact.cost > rounding:
        raise SolverError("The solver's plan does not hold before any contingency.")
    return intact.dc_flow_mw


def _act(
    problem: Problem, candidate: CheckedPlan, deadline: Deadline, order: Sequence[int]
) -> dict[int, CorrectiveAction]:
    """An action for each of some contingencies, from the check's couplers; then better ones while there is time."""
    operator = _Operator(problem, candidate.plan)
    actions = {i: operator.first_action(problem.contingencies[i], candidate.opened[i]) for i in order}
    for max_solves, contingency in itertools.product(_SOLVES_PER_PROOF, order):
        if not (actions[contingency].proven or deadline()):
            outage = problem.contingencies[contingency]
            actions[contingency] = operator.better_action(outage, actions[contingency], max_solves, deadline)
    return actions


class _Operator:
    """Works out the actions of one plan."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._dispatcher = lp_of_plan(problem, plan)
        self._no_action: CorrectiveAction | None = None

    def first_action(self, outage: Contingency, opened: Bools) -> CorrectiveAction:
        """The best action with these couplers open, or with fewer if that costs no more."""
        if opened.any():
            opened = without_needless(self._dispatcher, outage, opened).opened
        if opened.any():
            return self._action(outage, opened)
        action = self._closed_action(outage, opened)
        topology = Topology(self._problem, self._plan.section, outage)
        has_choice = self._problem.open_limit and topology.can_part_branches().any()
        return dataclasses.replace(action, proven=action.cost <= self._problem.switch_price or not has_choice)

    def better_action(
        self, outage: Contingency, action: CorrectiveAction, max_solves: int, deadline: Deadline
    ) -> CorrectiveAction:
        """The best action that so many LPs find, marked `proven` if they suffice."""
        choice = best_couplers(self._dispatcher, outage, hints=[action.open], max_solves=max_solves, stop=deadline)
        if (choice.opened != action.open).any():
            action = self._action(outage, choice.opened)
        return dataclasses.replace(action, proven=choice.proven)

    def _action(self, outage: Contingency, opened: Bools) -> CorrectiveAction:
        return self._dispatcher.action(outage, opened, self._dispatcher.solve(outage, opened))

    def _closed_action(self, outage: Contingency, closed: Bools) -> CorrectiveAction:
        """The action with all couplers closed. Harmless line outages all share one, in which nothing moves."""
        lp = self._dispatcher
        dispatch = lp.solve(outage, closed)
        moves_nothing = dispatch.feasible and dispatch.cost == 0 and max(lp.totals_mw(outage, dispatch)) < NO_MOVE_MW
        moves_nothing = moves_nothing and (lp.shift_deg(dispatch) == lp.problem.controls.shift.at_rest(lp.point)).all()
        if not (moves_nothing and lp.on_layout(outage).losses.only_branches):
            return lp.action(outage, closed, dispatch)
        self._no_action = self._no_action or lp.action(outage, closed, dispatch)
        return self._no_action
