"""Single operating points in AC, for environments and agents: check an action, repair one, or clean the point."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.inputs import VoltageBand, parse_voltage_band, with_ac_data
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import newton_flow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule, action_cost, action_towards, intact_schedule, schedule_after
from softsplit.oracle.ac.flow.state import AcState, BeforeAction, describe
from softsplit.oracle.ac.flow.stored_states import flow_before_action
from softsplit.oracle.ac.repairing.descent import Repair
from softsplit.oracle.ac.repairing.intact import choose_voltages
from softsplit.oracle.explaining.operations import Operation, action_operations, setpoint_operations
from softsplit.oracle.model.ac_plan import VoltageSetpoints
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem


@dataclass(frozen=True, eq=False)
class RepairedAction:
    """An action that was found under AC power flow, by a local search. Its cost is an upper bound.

    Attributes:
        state: What it leads to, by a power flow of its own. `state.action` holds the couplers, powers and shunts.
        voltages: The set-points after the action.
        operations: Its steps from the operating point, voltage set-points and shunts included.
    """

    state: AcState
    voltages: VoltageSetpoints
    operations: tuple[Operation, ...]
    _repair: Repair = field(repr=False)

    @property
    def clean(self) -> bool:
        """Whether the state keeps all limits. If not, this is the action that came closest."""
        return self.state.clean

    @property
    def cost(self) -> float:
        """In $, with the price of its switchings. It is the cost of a secure state only if that is `clean`."""
        return self.state.action.cost

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: clean actions by their cost, and then the others by cost and violations together."""
        return not self.clean, self.cost if self.clean else self._repair.merit


class AcPoint:
    """An operating point with its voltage set-points. Make it with `AcChecker.at` or `AcChecker.cleaned`.

    No result depends on the calls before it.

    Attributes:
        point: What every bus, generator and converter does before a contingency.
        intact: The state before any outage, which need not be clean.
        voltages: The set-points before any outage.
    """

    def __init__(self, intact: AcTopology, point: Injections, schedule: Schedule | None = None) -> None:
        self._network = network = intact.network
        self.point = point
        problem = network.problem
        if schedule is None:
            schedule = _with_chosen_voltages(intact, point, Deadline())
        self._schedule = schedule
        flow = power_flow(intact, point, schedule)
        self._start = None if flow is None else flow.bus_voltage
        self.voltages = VoltageSetpoints.from_sources(schedule.setpoint_pu, problem.grid.n_gen)
        self.intact = describe(intact, point, schedule, action_towards(problem, point, None, schedule), flow)

    def check(self, outage: Contingency, action: CorrectiveAction) -> AcState:
        """The state after a contingency and an action as it stands, at this point's voltage set-points.

        Args:
            outage: What is lost.
            action: An action that balances at this point, such as one from the dispatch LP.

        Returns:
            The state, also if it diverges.
        """
        topology = AcTopology(self._network, outage, action.open)
        schedule = schedule_after(self.point, self._network.on_layout(outage), action, self.voltages.by_source)
        priced = dataclasses.replace(action, cost=action_cost(self._network.problem, self.point, action))
        flow = newton_flow(topology, self.point, schedule, self._start)
        return describe(topology, self.point, schedule, priced, flow)

    def before_action(self, outage: Contingency) -> BeforeAction:
        """The loadings between a contingency and any action, against the study's short-term limits.

        Args:
            outage: What is lost.

        Returns:
            The highest loadings, and the branches above their limits.
        """
        return flow_before_action(self._network, self.point, self._schedule, outage, self._start)

    def repair(
        self, outage: Contingency, opened: Bools | None = None, *, tidy: bool = True, deadline: Deadline | None = None
    ) -> RepairedAction | None:
        """The cheapest clean action that the repair finds on given couplers.

        Args:
            outage: What is lost.
            opened: For each switch of the study, whether it opens. By default none does.
            tidy: Put back each voltage set-point that the action does not need. That takes time, and saves steps.
            deadline: When to stop, and return the best so far.

        Returns:
            The action, clean or not. None if the study's rules allow no dispatch on these couplers.
        """
        opened = self._network.closed if opened is None else np.asarray(opened, bool)
        if opened.shape != self._network.closed.shape:
            raise InputError(
                f"opened has shape {opened.shape}. Give a flag for each of the study's substations and lines."
            )
        repair = self._repairer(tidy, deadline).with_couplers((outage, opened, None))
        return None if repair is None else self._spelt_out(outage, repair)

    def choose_couplers(
        self, outage: Contingency, start: RepairedAction, *, tidy: bool = True, deadline: Deadline | None = None
    ) -> RepairedAction:
        """Open or close one coupler after another, while that makes an action cleaner or cheaper in AC.

        Args:
            outage: What is lost.
            start: An action that `repair` has found for it.
            tidy: As for `repair`.
            deadline: When to stop, and return the best so far.

        Returns:
            An action within the study's `max_open` that is no worse than `start`.
        """
        repairer = self._repairer(tidy, deadline)
        best = repairer.toggled((outage, start._repair, 0.0))
        if best is start._repair:
            return start
        return min(start, self._spelt_out(outage, repairer.tidied((outage, best))), key=lambda action: action.rank)

    def tidied(
        self, outage: Contingency, action: RepairedAction, *, deadline: Deadline | None = None
    ) -> RepairedAction:
        """Put back each voltage set-point that an action does not need.

        Args:
            outage: What is lost.
            action: One that was found without `tidy`.
            deadline: When to stop, and leave the other set-points as they are.

        Returns:
            The action on the same couplers, with fewer steps.
        """
        if deadline is not None and deadline():
            return action
        return self._spelt_out(outage, self._repairer(True, deadline).tidied((outage, action._repair)))

    def _repairer(self, tidy: bool, deadline: Deadline | None) -> ActionRepairer:
        from softsplit.oracle.ac.opf.single import nlp_schedule  # a check alone needs no such solver

        return ActionRepairer(
            self._network,
            self._schedule,
            deadline or Deadline(),
            self.point.loss_mw,
            last_resort=nlp_schedule,
            tidy=tidy,
            gen_max_mw=self.point.gen_max_mw,
        )

    def _spelt_out(self, outage: Contingency, repair: Repair) -> RepairedAction:
        """The repair's own verdict and cost are not trusted: both are worked out again from its controls."""
        network = self._network
        schedule = repair.schedule
        topology = AcTopology(network, outage, schedule.opened)
        action = action_towards(network.problem, self.point, network.on_layout(outage), schedule)
        state = describe(
            topology, self.point, schedule, action, power_flow(topology, self.point, schedule, self._start)
        )
        operations = action_operations(topology, self.point, action)
        operations += setpoint_operations(topology, self._schedule.setpoint_pu, schedule.setpoint_pu)
        voltages = VoltageSetpoints.from_sources(schedule.setpoint_pu, network.grid.n_gen)
        return RepairedAction(state, voltages, tuple(operations), repair)


class AcChecker:
    """Checks and repairs actions under AC power flow at any operating point of one study.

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

    def at(
        self, point: Injections, voltages: VoltageSetpoints | None = None, *, deadline: Deadline | None = None
    ) -> AcPoint:
        """An operating point with its dispatch as it stands. Reactive loads follow its active ones.

        Args:
            point: What every bus, generator and converter does before the contingency.
            voltages: Its own voltage set-points. Without any, they are chosen to suit the intact grid.
            deadline: When to stop choosing them.

        Returns:
            The point, ready to check or repair any number of actions. It does not depend on earlier calls.
        """
        if voltages is None:
            return AcPoint(self._intact, point, _with_chosen_voltages(self._intact, point, deadline or Deadline()))
        return AcPoint(self._intact, point, _intact_schedule(self._intact.network.problem, point, voltages.by_source))

    def cleaned(self, point: Injections, *, deadline: Deadline | None = None) -> AcPoint:
        """The operating point with the least redispatch from a given one that is clean before any outage.

        Args:
            point: A dispatch of the DC model. Its loads stay as they are.
            deadline: When to stop, and return the best so far.

        Returns:
            The new point. Its `intact` says whether it could be cleaned.
        """
        from softsplit.oracle.ac.opf.single import nearest_clean

        network = self._intact.network
        schedule = _intact_schedule(network.problem, point, network.case_setpoint_pu)
        moved, repair = nearest_clean(self._intact, point, schedule, deadline or Deadline())
        return AcPoint(self._intact, moved, repair.schedule)


def _with_chosen_voltages(intact: AcTopology, point: Injections, deadline: Deadline) -> Schedule:
    schedule = _intact_schedule(intact.network.problem, point, intact.network.case_setpoint_pu)
    return choose_voltages(intact, point, schedule, deadline).schedule


def _intact_schedule(problem: Problem, point: Injections, setpoint_pu: Floats) -> Schedule:
    no_flow_mw = np.zeros(problem.grid.n_dc_branch)  # DC losses follow from the converters' powers
    return intact_schedule(problem, point, no_flow_mw, setpoint_pu)
