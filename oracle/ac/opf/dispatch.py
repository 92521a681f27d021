"""The cheapest dispatch under AC power flow, with the cost of its outages: a few in AC, and the others in DC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.limits import severities
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.opf.dc_outages import DcOutages
from softsplit.oracle.ac.opf.intact import IntactDispatch, IntactState
from softsplit.oracle.ac.opf.model import NonlinearModel
from softsplit.oracle.ac.opf.solver import solve_nonlinear
from softsplit.oracle.ac.opf.state import ExactState, free_limits, highest_price, new_model
from softsplit.oracle.ac.repairing.controls import CorrectiveControls
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

#: After an outage a branch end has a limit in the model from this loading on. That halves the model's size.
_WATCHED_LOADING = 0.5
#: Under `worst`, each action's own cost counts this little, so that none is dear for no reason.
_OWN_COST_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Proposal:
    """A new dispatch, and the costs in $ that it promises.

    Attributes:
        intact: The state before any outage.
        hints: By position, the controls of the outages that were held in AC.
        total_cost: Of generation with losses, of overloads, and of security.
        action_costs: By contingency, what its action may cost.
    """

    intact: IntactState
    hints: dict[int, Schedule]
    total_cost: float
    action_costs: Floats


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """An AC optimal power flow.

    Attributes:
        flow: The intact state to start from, solved or guessed.
        point: Its operating point.
        dc: The outages in DC.
        offset: By contingency, how many $ to add to its DC cost.
        held: By position, the outages to hold in AC, each in a clean state to start from. Their couplers stay.
        reach_mw: How far a source may move.
    """

    flow: PowerFlow
    point: Injections
    dc: DcOutages
    offset: Floats
    held: Mapping[int, PowerFlow]
    reach_mw: float = INF

    def solve(self, stop: Callable[[], bool], warm: bool, elastic: bool = False) -> Proposal | None:
        """A local optimum, or None if none is found in time. An `elastic` intact state may break limits at a price."""
        problem = self.flow.topology.network.problem
        model = new_model(problem, _usual_price(problem))
        limits = free_limits(self.flow, self.reach_mw)
        has_outages = bool(problem.contingencies)
        # The price of a unit after an outage depends on whether it produces or consumes.
        dispatch = IntactDispatch(
            model, self.flow, self.point, limits, elastic, either_side=not has_outages, mixed=has_outages
        )
        dispatch.add_generation_cost()
        self.dc.add_overloads(dispatch)
        cost = self._add_security_cost(model)
        self.dc.add_cuts(dispatch, cost, self.offset, self.held)
        actions = {position: self._add_action(dispatch, flow, cost[[position]]) for position, flow in self.held.items()}

        values = solve_nonlinear(model, stop, warm)
        if values is None:
            return None
        hints = {position: action.schedule(values) for position, action in actions.items()}
        total_cost = model.objective(values) - dispatch.state.excess_cost(values)
        if not problem.security.is_summed:
            total_cost -= _OWN_COST_WEIGHT * sum(
                action.cost(values) - action.cost(0 * values) for action in actions.values()
            )
        return Proposal(dispatch.confirmed(values, stop), hints, total_cost, values[cost])

    def _add_security_cost(self, model: NonlinearModel) -> Ints:
        """For each contingency, the column that its cost bounds: one of its own, or the same for all."""
        security = self.flow.topology.network.problem.security
        least = np.maximum(self.offset, 0.0)
        least[list(self.held)] = 0.0
        if security.weights is None:
            floor = least.max(initial=0.0)
            worst = model.add_variables(np.array([floor]), floor, INF, model.unit_dollars)
            model.cost[worst] = 1.0
            return np.repeat(worst, len(least))
        has_rows = np.isin(np.arange(len(least)), [*self.held, *self.dc.outages_with_cuts])
        cost = model.add_variables(least, least, np.where(has_rows, INF, least), model.unit_dollars)
        model.cost[cost] = security.weights
        return cost

    @staticmethod
    def _add_action(dispatch: IntactDispatch, flow: PowerFlow, cost: Ints) -> CorrectiveControls:
        model = dispatch.model
        network = flow.topology.network
        watched = np.abs(flow.end_mva) > _WATCHED_LOADING * flow.end_limit_mva
        is_clean = bool(severities(flow).max() <= 1)
        state = ExactState(model, flow, free_limits(flow), elastic=not is_clean, watched=watched, as_given=is_clean)
        action = CorrectiveControls(state, dispatch.point, dispatch.controls)
        state.add_planned_losses(dispatch.loss)
        action.bound_cost(cost)
        if not network.problem.security.is_summed:
            action.minimise_cost(_OWN_COST_WEIGHT)

        # Reserve ends where the unit's output does, with its part of the losses.
        units = network.problem.rising_units
        units = units[flow.topology.gen_on[units]]
        room_mw = network.grid.gen_max_mw[units] - action.source.value[units] - dispatch.loss.value[units]
        rows = model.add_rows(len(units), -INF, room_mw)
        action.source.add_to(rows, 1, units)
        dispatch.loss.add_to(rows, 1, units)
        return action


def _usual_price(problem: Problem) -> float:
    """In $/MW: that of generation, or with outages one between that and the price of shedding."""
    slopes = np.abs(problem.grid.segment_slope)
    of_generation = float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0
    return (of_generation * highest_price(problem)) ** 0.5 if problem.contingencies else of_generation
