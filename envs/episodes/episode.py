"""One episode's physics: what an outage does at once, and where each action leads."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.columns import Bools, Floats
from softsplit.oracle.corrective.milp import milp_couplers
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch, distance_mw
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.lp.orders import Projection
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.network import aftermath


@dataclass(eq=False)  # a frozen one takes three times as long to make
class StepResult:
    """The dispatch that an action leads to. A topology without any dispatch is a blackout, which loses everything.

    Attributes:
        opened: For each of `Problem.switches`, whether it is open.
        outcome: The LP's solution, or None if a power flow showed that nothing has to move.
        cost: In $, with the price of the open switches.
        feasible: False in a blackout.
        flow_mw: The flow on each AC branch.
        setpoint_mw: Each converter's injection into the AC grid.
        load_cut_mw: How far each bus's demand has moved towards zero.
        shed_mw: All consumption that is lost.
        curtailed_mw: All production that is turned down.
        redispatch_mw: How far the converters have moved in all, leaving out what droop does by itself.
        moved_mw: By how much the set-points miss those that the agent asked for.
        gamma: Module 1's share of each station's rating, if the agent chose it.
        reserve_mw: How far each generator has risen. None in a study without reserve.
        shift_deg: The shift of each phase shifter. None in a study without any.
    """

    opened: Bools
    outcome: Dispatch | None
    cost: float
    feasible: bool
    flow_mw: Floats
    setpoint_mw: Floats
    load_cut_mw: Floats
    shed_mw: float
    curtailed_mw: float
    redispatch_mw: float
    moved_mw: float
    gamma: Floats | None
    reserve_mw: Floats | None = None
    shift_deg: Floats | None = None


class Episode:
    """An outage at one operating point. Each distinct action is solved once.

    Args:
        dispatcher: Loaded with the operating point, which it must hold whenever a method is called.
        outage: The contingency.
        max_open: The most couplers that the oracle may open.

    Attributes:
        point: The operating point just before the outage.
        spelt_out: The outage, with each bus-bar replaced by the equipment on it. It knows what is lost.
    """

    def __init__(self, dispatcher: CorrectiveLp, outage: Contingency, max_open: int) -> None:
        self.dispatcher = dispatcher
        self.outage = outage
        self.spelt_out = dispatcher.on_layout(outage)
        self.max_open = max_open
        self.point = dispatcher.point
        self._results: dict[bytes, StepResult] = {}
        self._priced: set[bytes] = set()  # topologies solved for their cost alone, which count as one LP in all
        self._best: dict[str, Bools] = {}

    def switch(self, opened: Bools) -> StepResult:
        """Open these couplers, and let the LP choose γ and set-points."""
        key = opened.tobytes()
        if key not in self._results:
            self.dispatcher.lp_solves -= key in self._priced
            harmless = not np.count_nonzero(opened) and self.dispatcher.harmless(self.outage) is not None
            outcome = None if harmless else self.dispatcher.solve(self.outage, opened)
            self._results[key] = self._result(opened, outcome)
        return self._results[key]

    def cost(self, opened: Bools, cutoff: float) -> float:
        """What `switch` would cost, or infinity if the LP gives up on it as clearly above the cutoff."""
        key = opened.tobytes()
        if key in self._results or not (self.dispatcher.is_quick and np.count_nonzero(opened)):
            return self.switch(opened).cost
        self.dispatcher.lp_solves -= key in self._priced
        self._priced.add(key)
        cost = self.dispatcher.cost(self.outage, opened, cutoff=cutoff)
        return self.blackout_cost() if cost == cutoff == np.inf else cost

    def order(self, desk: Projection, opened: Bools, request_mw: Floats, gamma: Floats) -> StepResult:
        """Open these couplers, with γ and set-points as requested, or as near as can be."""
        key = opened.tobytes() + request_mw.tobytes() + gamma.tobytes()
        if key not in self._results:
            outcome = desk.carry_out(self.outage, opened, request_mw, gamma)
            self._results[key] = self._result(opened, outcome, request_mw, gamma)
        return self._results[key]

    def _result(
        self, opened: Bools, outcome: Dispatch | None, request_mw: Floats | None = None, gamma: Floats | None = None
    ) -> StepResult:
        dispatcher = self.dispatcher
        problem = dispatcher.problem
        grid = problem.grid
        point = self.point
        if outcome is None:  # nothing has to move
            cost = shed_mw = curtailed_mw = redispatch_mw = 0.0
            flow_mw = self.initial_flow_mw()
            setpoint_mw = point.setpoint_mw
            load_cut_mw = np.zeros(grid.n_bus)
        elif outcome.feasible:
            cost = outcome.cost
            shed_mw, curtailed_mw, redispatch_mw = dispatcher.totals_mw(self.outage, outcome)
            flow_mw = outcome.flow_mw
            setpoint_mw = outcome.setpoint_mw
            load_cut_mw = point.demand_mw - outcome.kept_mw[dispatcher.demands]
        else:
            cost, shed_mw, curtailed_mw = self._blackout()
            flow_mw = np.zeros(grid.n_branch)
            setpoint_mw = np.zeros(grid.n_converter)
            load_cut_mw = point.demand_mw.copy()
            redispatch_mw = distance_mw(setpoint_mw, problem.held_setpoint_mw(self.spelt_out, point.setpoint_mw))
        return StepResult(
            opened=opened,
            outcome=outcome,
            cost=cost,
            feasible=outcome is None or outcome.feasible,
            flow_mw=flow_mw,
            setpoint_mw=setpoint_mw,
            load_cut_mw=load_cut_mw,
            shed_mw=shed_mw,
            curtailed_mw=curtailed_mw,
            redispatch_mw=redispatch_mw,
            moved_mw=0.0 if request_mw is None else distance_mw(setpoint_mw, request_mw),
            gamma=gamma,
            reserve_mw=self._reserve_mw(outcome) if problem.reserve else None,
            shift_deg=self._shift_deg(outcome) if problem.phase_shifters else None,
        )

    def _shift_deg(self, outcome: Dispatch | None) -> Floats:
        if outcome is None or not outcome.feasible:
            return self.dispatcher.problem.controls.shift.at_rest(self.point).copy()
        return self.dispatcher.shift_deg(outcome)

    def _reserve_mw(self, outcome: Dispatch | None) -> Floats:
        if outcome is None or not outcome.feasible:
            return np.zeros(self.dispatcher.problem.grid.n_gen)
        return self.dispatcher.by_generator(outcome.raised_mw)

    def blackout_cost(self) -> float:
        """The cost in $ of losing everything, which no dispatch exceeds."""
        return self._blackout()[0]

    def _blackout(self) -> tuple[float, float, float]:
        """The cost of losing everything, and the MW shed and curtailed.

        It also pays for all the moves, reserve and switching that there could be, so that no dispatch is dearer.
        """
        problem = self.dispatcher.problem
        grid = problem.grid
        kept_mw = np.zeros(grid.n_gen + grid.n_bus + grid.n_dc_bus)
        lost = list(self.spelt_out.losses.gens)
        kept_mw[lost] = self.point.gen_mw[lost]  # a unit that failed is not curtailed
        shed_mw, curtailed_mw = self.dispatcher.shed_and_curtailed_mw(kept_mw)
        cost = problem.shed_price * shed_mw + problem.curtail_price * curtailed_mw
        cost += problem.redispatch_price * 2 * float(problem.converter_rating_mw.sum())
        cost += problem.highest_reserve_price * float(self.headroom_mw().sum())
        cost += problem.switch_price * problem.open_limit
        cost += problem.shift_price * float(np.ptp(problem.shift_range_deg, axis=0).sum())
        return cost, shed_mw, curtailed_mw

    def headroom_mw(self) -> Floats:
        """How far each generator may rise after the outage, from the capacity available at this point."""
        problem = self.dispatcher.problem
        _, headroom_mw = problem.controls.reserve.bounds(self.point)
        headroom_mw[list(self.spelt_out.losses.gens)] = 0.0
        return self.dispatcher.by_generator(headroom_mw[problem.rising_units])

    def converter_state(self, result: StepResult) -> tuple[Floats, Floats]:
        """The power of each module, and γ: the agent's, or else the one nearest to one half that serves."""
        problem = self.dispatcher.problem
        if result.outcome is not None and result.feasible:
            module_mw = self.dispatcher.action(self.outage, result.opened, result.outcome).module_mw
        else:
            module_mw = share_between_modules(problem, self.spelt_out, result.setpoint_mw)
        if result.gamma is not None and problem.modular:
            return module_mw, result.gamma
        return module_mw, nearest_gamma(problem, module_mw)

    def corrective_action(self, result: StepResult) -> CorrectiveAction | None:
        """A result as the action that a plan would hold for it. None for a blackout."""
        dispatcher = self.dispatcher
        outcome = result.outcome
        if outcome is None:  # nothing moved, but only an LP knows how the DC grid carries the set-points
            outcome = dispatcher.solve(self.outage, result.opened)
            dispatcher.lp_solves -= 1  # looking is not part of a policy's effort
        if not outcome.feasible:
            return None
        module_mw, gamma = self.converter_state(result)
        action = dispatcher.action(self.outage, result.opened, outcome)
        return dataclasses.replace(action, module_mw=module_mw, gamma=gamma)

    def best(self, method: str) -> Bools:
        """The optimal couplers, by branch and bound on the warm LP or by a fresh big-M `milp`."""
        if method not in self._best:
            if method == "milp":
                self._best[method] = milp_couplers(self.dispatcher, self.outage, self.max_open)
            else:
                self._best[method] = best_couplers(self.dispatcher, self.outage, max_open=self.max_open).opened
        return self._best[method]

    def initial_setpoint_mw(self) -> Floats:
        """Set-points before any action: a failed station's lost power spreads over its DC grid, by rating."""
        return aftermath.initial_setpoint_mw(self.dispatcher.problem, self.spelt_out, self.point.setpoint_mw)

    def initial_flow_mw(self) -> Floats:
        """AC flows before any action. An island out of balance scales down its sources or its sinks."""
        dispatcher = self.dispatcher
        if (flow_mw := dispatcher.harmless(self.outage)) is not None:
            return flow_mw
        return aftermath.initial_flow_mw(dispatcher.problem, self.spelt_out, self.point, dispatcher.flow_mw)
