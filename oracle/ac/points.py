"""The AC check of single operating points and actions, for environments and agents."""

import dataclasses

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.ac.flow.inputs import VoltageBand, parse_voltage_band, with_ac_data
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import action_cost, action_towards, intact_schedule, schedule_after
from softsplit.oracle.ac.flow.state import AcState, describe
from softsplit.oracle.ac.repairing.intact import choose_voltages
from softsplit.oracle.model.ac_plan import VoltageSetpoints
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem


class AcPoint:
    """An operating point with voltage set-points that suit its intact grid. Make it with `AcChecker.at`.

    Attributes:
        intact: The state before any outage. Set-points alone cannot clean every point.
        voltages: The chosen set-points, which stay as they are after a contingency.
    """

    def __init__(self, intact: AcTopology, point: Injections) -> None:
        self._network = network = intact.network
        self._point = point
        problem = network.problem
        no_flow_mw = np.zeros(problem.grid.n_dc_branch)  # DC losses follow from the converters' powers
        schedule = intact_schedule(problem, point, no_flow_mw, network.case_setpoint_pu)
        schedule = choose_voltages(intact, point, schedule, lambda: False).schedule
        flow = power_flow(intact, point, schedule)
        self._start = None if flow is None else flow.bus_voltage
        self.voltages = VoltageSetpoints.from_sources(schedule.setpoint_pu, problem.grid.n_gen)
        self.intact = describe(intact, point, schedule, action_towards(problem, point, None, schedule), flow)

    def check(self, outage: Contingency, action: CorrectiveAction) -> AcState:
        """The state after a contingency and an action.

        Args:
            outage: What is lost.
            action: An action that balances at this point, such as one from the dispatch LP.

        Returns:
            The state, also if it diverges.
        """
        topology = AcTopology(self._network, outage, action.open)
        schedule = schedule_after(self._point, self._network.on_layout(outage), action, self.voltages.by_source)
        priced = dataclasses.replace(action, cost=action_cost(self._network.problem, self._point, action))
        flow = power_flow(topology, self._point, schedule, self._start)
        return describe(topology, self._point, schedule, priced, flow)


class AcChecker:
    """Checks actions under AC power flow at any operating point of one study.

    Args:
        problem: The study. A built-in case without AC data gets them by its name.
        section: 0 or 1 for each of `problem.elements`.
        voltage_band: A wider band in p.u. for the states after a contingency.

    Raises:
        InputError: If the grid has no AC data.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = solve(load_case("case5"), "dcc", workers=1)
        >>> problem, plan = solution.problem, solution.plan
        >>> point = AcChecker(problem, plan.section).at(plan.injections(problem.grid))
        >>> outage = problem.contingencies[0]
        >>> point.intact.clean, point.check(outage, solution.actions[outage.name]).converged
        (True, True)
    """

    def __init__(self, problem: Problem, section: Ints, voltage_band: VoltageBand = None) -> None:
        problem = problem.replace(grid=with_ac_data(problem.grid))
        network = AcNetwork(problem, section, parse_voltage_band(voltage_band))
        self._intact = AcTopology(network)

    def at(self, point: Injections) -> AcPoint:
        """Choose voltage set-points for an operating point. Reactive loads follow its active ones.

        Args:
            point: What every bus, generator and converter does before the contingency.

        Returns:
            The point, ready to check any number of actions. It does not depend on earlier calls.
        """
        return AcPoint(self._intact, point)
