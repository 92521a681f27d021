"""Moving the plan to where its AC actions are cheaper.

One LP holds the linearised intact state and the states that shape the cost, all tied to one dispatch. It minimises
the study's objective, as the DC model does, but sees voltages, Q and losses.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.controls import CorrectiveControls, IntactControls
from softsplit.oracle.ac.repairing.descent import MW_PER_PERCENT, NEGLIGIBLE_DOLLARS, Repair
from softsplit.oracle.ac.repairing.linearised import LinearState
from softsplit.oracle.ac.repairing.moves import StepLimits
from softsplit.oracle.ac.repairing.step import solve_step
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.model.wording import NOTABLE_MW
from softsplit.oracle.network.powerflow import power_flow as dc_power_flow
from softsplit.oracle.network.short_term import priced_contingencies
from softsplit.oracle.network.unavoidable import unavoidable_cost

#: The LP holds states of so many buses in all, at which it solves in about a second; but at least a few states.
_MOST_BUSES = 2000
_FEWEST_STATES = 3
#: At a reach of 1, a source moves by up to this share of the largest one's size, and a set-point by so many percent.
_POWER_REACH = 0.15
_VOLTAGE_REACH = 2.0
#: Moving every set-point of one state by one percent has to save this share of the plan's cost.
_FRICTION_SHARE = 2e-5
#: A state that loads a branch more than this could become costly when the plan moves.
_TIGHT_LOADING = 0.9


@dataclass(frozen=True, eq=False)
class Proposal:
    """A moved plan: its intact state, controls for some contingencies by position, and the costs that it promises."""

    intact: Schedule
    hints: dict[int, Schedule]
    objective: float
    security_cost: float


def propose(
    repairer: ActionRepairer,
    repairs: Sequence[Repair],
    weights: np.ndarray,
    hopeless: Collection[int],
    reach: float,
    deadline: Deadline,
) -> Proposal | None:
    """One step of the plan, or None if the LP has no solution in time.

    Args:
        repairer: Holds the present plan.
        repairs: Its actions, by contingency.
        weights: By contingency, how much it has mattered so far. The heaviest go into the LP.
        hopeless: Contingencies to leave out.
        reach: The length of the step; 1 for the first.
        deadline: When to give up.
    """
    network = repairer.network
    problem = network.problem
    grid = network.grid
    point = repairer.point
    intact_flow = _solved(repairer, AcTopology(network), repairer.intact)
    if intact_flow is None:
        return None
    n_sources = len(network.source_bus)
    costs = np.array([repair.cost for repair in repairs], float)
    cost = abs(grid.generation_costs(point.gen_mw).sum()) + problem.security.of(costs) - unavoidable_cost(problem)
    friction = _FRICTION_SHARE * max(cost, 1.0) / n_sources
    voltage = np.full(n_sources, reach * _VOLTAGE_REACH)
    largest_mw = max(np.abs(repairer.intact.source_mw).max(initial=0.0), 1.0)

    def limits(power_mw: float) -> StepLimits:
        source_mw = np.full(n_sources, power_mw)
        return StepLimits(voltage, source_mw, np.full(grid.n_bus, power_mw), friction, friction / MW_PER_PERCENT)

    model = LinearModel()
    power_mw = reach * _POWER_REACH * largest_mw
    intact = IntactControls(LinearState(model, intact_flow, limits(power_mw)), point)
    generation = intact.add_generation_cost()
    security = model.add_columns(1, 0, INF, 1.0)
    actions = {}
    for position, flow in _shaping_states(repairer, repairs, weights, hopeless).items():
        # An action has to be able to follow the plan, and to move besides.
        actions[position] = CorrectiveControls(LinearState(model, flow, limits(2 * power_mw)), point, intact)
        if not problem.security.is_summed:
            actions[position].bound_cost(security)
    if problem.security.is_summed:
        _add_up_costs(repairer, repairs, intact, actions, security)
    overloads = _add_overloads(repairer, intact)
    if deadline():
        return None
    values = solve_step(model, [intact.state, *(action.state for action in actions.values())], deadline.remaining)
    if values is None:
        return None
    hints = {position: action.schedule(values) for position, action in actions.items()}
    security_cost = float(values[security[0]])
    objective = float(values[generation].sum()) + security_cost
    objective += problem.move_cost(network.section) + float(model.cost[overloads] @ values[overloads])
    return Proposal(intact.schedule(values), hints, objective, security_cost)


def _add_up_costs(
    repairer: ActionRepairer,
    repairs: Sequence[Repair],
    intact: IntactControls,
    actions: Mapping[int, CorrectiveControls],
    security: Ints,
) -> None:
    """Keep `security` at or above the weighted sum of all actions' costs.

    A state outside the LP keeps its cost, but for the change in the output of the units that it loses. Without that,
    the LP would gain by moving output to the units whose outages it does not hold.
    """
    network = repairer.network
    problem = network.problem
    model = intact.model
    outside = [position for position in range(len(repairs)) if position not in actions]
    outside_cost = sum(problem.weights[position] * repairs[position].cost for position in outside)
    row = model.add_rows(1, -INF, -outside_cost, (-1, security))
    for position, action in actions.items():
        cost = model.add_columns(1, 0, INF)
        action.bound_cost(cost)
        model.add_terms(row, problem.weights[position], cost)
    per_mw = np.zeros(network.grid.n_gen)
    for position in outside:
        sheds = (repairer.point.demand_mw - repairs[position].schedule.demand_mw).max() > NOTABLE_MW
        price = problem.shed_price if sheds or not problem.reserve else problem.reserve_price
        lost = list(network.on_layout(problem.contingencies[position]).losses.gens)
        per_mw[lost] += problem.weights[position] * price
    intact.source.add_to(row, per_mw * (repairer.point.gen_mw >= 0), network.gens)


def _add_overloads(repairer: ActionRepairer, intact: IntactControls) -> Ints:
    """Priced columns for the MW by which DC flows exceed short-term limits, where they do or soon may."""
    network = repairer.network
    problem = network.problem
    model = intact.model
    limit_mw = problem.short_term_rating_mw
    if limit_mw is None:
        return np.zeros(0, np.int64)
    dc = dc_power_flow(network.grid)
    intact_mw = dc.flows(dc.bus_injections(repairer.point))
    columns = []
    for position in priced_contingencies(problem):
        lost = list(problem.contingencies[position].losses.branches)
        taken_on = dc.outage_factors(lost)  # (n_branch, n_lost)
        after_mw = intact_mw + taken_on @ intact_mw[lost]
        for branch in np.flatnonzero(np.abs(after_mw) > _TIGHT_LOADING * limit_mw).tolist():
            per_bus_mw = dc.injection_factors(branch) + taken_on[branch] @ [dc.injection_factors(i) for i in lost]
            above = model.add_columns(1, 0, INF, problem.shed_price * problem.security.weight(position))
            row = model.add_rows(1, -INF, limit_mw[branch] - abs(after_mw[branch]), (-1, above))
            intact.source.add_to(row, np.sign(after_mw[branch]) * per_bus_mw[network.source_bus])
            columns.append(above[0])
    return np.array(columns, np.int64)


def _solved(repairer: ActionRepairer, topology: AcTopology, schedule: Schedule) -> PowerFlow | None:
    flow = power_flow(topology, repairer.point, schedule, repairer.start)
    return flow or power_flow(topology, repairer.point, schedule, repairer.start, q_limits=False)


def _shaping_states(
    repairer: ActionRepairer, repairs: Sequence[Repair], weights: np.ndarray, hopeless: Collection[int]
) -> dict[int, PowerFlow]:
    """The heaviest states, and then for each tight branch the state that loads it most."""
    network = repairer.network
    outages = network.problem.contingencies

    def solved(position: int) -> PowerFlow | None:
        schedule = repairs[position].schedule
        return _solved(repairer, AcTopology(network, outages[position], schedule.opened), schedule)

    room = max(_MOST_BUSES // network.grid.n_bus, _FEWEST_STATES)
    order = [position for position in np.argsort(-weights, kind="stable").tolist() if position not in hopeless]
    chosen = [position for position in order if weights[position] > NEGLIGIBLE_DOLLARS][:room]
    if len(chosen) < room:
        highest = np.full(network.grid.n_branch, _TIGHT_LOADING)
        loaded_by = np.full(network.grid.n_branch, -1)
        for position in order[len(chosen) :]:
            if not repairer.stop() and (flow := solved(position)) is not None:
                loaded_by[flow.loading > highest] = position
                highest = np.maximum(highest, flow.loading)
        tight = loaded_by[np.argsort(-highest, kind="stable")]
        chosen = list(dict.fromkeys(chosen + tight[tight >= 0].tolist()))[:room]
    return {position: flow for position in chosen if not repairer.stop() and (flow := solved(position)) is not None}
