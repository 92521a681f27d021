"""One step of a plan towards cheaper AC actions, as released. The AC optimal power flow takes it now."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.opf.dc_outages import DcOutages
from softsplit.oracle.ac.opf.dispatch import DispatchProblem
from softsplit.oracle.ac.opf.state import starting_flow
from softsplit.oracle.ac.repairing.descent import Repair

#: So many of the heaviest outages are held in AC.
_HELD = 4
#: At a reach of 1, a source moves by up to this share of the largest one's output.
_POWER_REACH = 0.15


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
    """One step of the plan, or None if there is none in time. The contingencies of highest weight shape it."""
    network = repairer.network
    problem = network.problem
    point = repairer.point
    order = [position for position in np.argsort(-weights, kind="stable").tolist() if position not in hopeless]
    held = {}
    for position in order[:_HELD]:
        schedule = repairs[position].schedule
        topology = AcTopology(network, problem.contingencies[position], schedule.opened)
        held[position] = starting_flow(topology, point, schedule, repairer.start)
    dc = DcOutages(problem, network.section, deadline)
    dc.learn(repairer.plan, np.array([repair.schedule.opened for repair in repairs], bool))
    flow = starting_flow(AcTopology(network), point, repairer.intact, None)
    reach_mw = reach * _POWER_REACH * max(np.abs(repairer.intact.source_mw).max(initial=0.0), 1.0)
    found = DispatchProblem(flow, point, dc, np.zeros(len(repairs)), held, reach_mw).solve(deadline, warm=True)
    if found is None:
        return None
    schedule = found.intact.repair.schedule
    security_cost = problem.security.of(found.action_costs)
    first_stage_cost = float(network.grid.generation_costs(schedule.gen_mw).sum()) + problem.move_cost(network.section)
    return Proposal(schedule, found.hints, first_stage_cost + security_cost, security_cost)
