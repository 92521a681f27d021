"""One episode's physics: what an outage does at once, and where each action leads."""

from dataclasses import dataclass

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.grid import Bools, Floats
from softsplit.oracle.corrective.milp import milp_couplers
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch, nearest_gamma, share_between_modules
from softsplit.oracle.lp.powerflow import power_flow
from softsplit.oracle.lp.projection import SetpointProjection


@dataclass(frozen=True, eq=False)
class StepResult:
    """The dispatch that an action leads to. `outcome` is None if a power flow showed that nothing moves.

    A topology without any dispatch is a blackout, in which all load and generation are lost.
    """

    opened: Bools
    outcome: LpDispatch | None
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


class Episode:
    """An outage at the dispatcher's operating point. Each distinct action is solved once."""

    def __init__(self, dispatcher: Dispatcher, outage: Contingency, max_open: int) -> None:
        self.dispatcher, self.outage, self.max_open = dispatcher, outage, max_open
        self._results: dict[bytes, StepResult] = {}
        self._best: dict[str, Bools] = {}

    def switch(self, opened: Bools) -> StepResult:
        """Open these couplers, and let the LP choose γ and set-points."""
        key = opened.tobytes()
        if key not in self._results:
            free = not opened.any() and self.dispatcher.harmless(self.outage) is not None
            self._results[key] = self._result(opened, None if free else self.dispatcher.solve(self.outage, opened))
        return self._results[key]

    def order(self, desk: SetpointProjection, opened: Bools, request_mw: Floats, gamma: Floats) -> StepResult:
        """Open these couplers, with γ and set-points as requested, or as near as can be."""
        key = opened.tobytes() + request_mw.tobytes() + gamma.tobytes()
        if key not in self._results:
            self._results[key] = self._result(
                opened, desk.carry_out(self.outage, opened, request_mw, gamma), request_mw, gamma
            )
        return self._results[key]

    def _result(
        self, opened: Bools, outcome: LpDispatch | None, request_mw: Floats | None = None, gamma: Floats | None = None
    ) -> StepResult:
        dispatcher = self.dispatcher
        point, problem = dispatcher.point, dispatcher.problem
        if outcome is None:
            cost, shed_mw, curtailed_mw, setpoint_mw = 0.0, 0.0, 0.0, point.setpoint_mw
            flow_mw, load_cut_mw = self.initial_flow_mw(), np.zeros(problem.grid.n_bus)
        else:
            values = np.zeros(dispatcher.n_columns) if outcome.values is None else outcome.values
            flow_mw, setpoint_mw = values[dispatcher.state.network.flow], values[dispatcher.state.converter]
            load_cut_mw = point.demand_mw - values[dispatcher.state.demand]
            cost, (shed_mw, curtailed_mw) = outcome.cost, dispatcher.losses_mw(values)
            if outcome.values is None:
                cost = problem.shed_price * shed_mw + problem.curtail_price * curtailed_mw
                cost += problem.redispatch_price * 2 * float(problem.converter_rating_mw.sum())
        redispatch_mw = 0.0 if outcome is None else _distance(setpoint_mw, point.setpoint_mw)
        moved_mw = 0.0 if request_mw is None else _distance(setpoint_mw, request_mw)
        feasible = outcome is None or outcome.values is not None
        return StepResult(
            opened,
            outcome,
            cost,
            feasible,
            flow_mw,
            setpoint_mw,
            load_cut_mw,
            shed_mw,
            curtailed_mw,
            redispatch_mw,
            moved_mw,
            gamma,
        )

    def converter_state(self, result: StepResult) -> tuple[Floats, Floats]:
        """The power of each module, and γ: the agent's, or else the one nearest to one half that serves."""
        problem = self.dispatcher.problem
        if result.outcome is not None and result.feasible:
            module_mw = self.dispatcher.action(self.outage, result.opened, result.outcome).module_mw
        else:
            module_mw = share_between_modules(problem, self.outage, result.setpoint_mw)
        return module_mw, result.gamma if result.gamma is not None and problem.modular else nearest_gamma(
            problem, module_mw
        )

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
        problem, outage, setpoint_mw = self.dispatcher.problem, self.outage, self.dispatcher.point.setpoint_mw
        if outage.kind != "converter":
            return setpoint_mw
        low, high = (problem.surviving_share(outage) * limit[outage.index] for limit in problem.converter_range_mw)
        lost_mw = setpoint_mw[outage.index] - min(max(setpoint_mw[outage.index], low), high)
        dc_grid = problem.grid.dc_island[problem.grid.converter_dc_bus]
        share = problem.converter_rating_mw * (dc_grid == dc_grid[outage.index])
        share[outage.index] = 0.0
        share /= max(share.sum(), 1e-9)
        share[outage.index] = -1.0
        return setpoint_mw + lost_mw * share

    def initial_flow_mw(self) -> Floats:
        """AC flows before any action. An island out of balance scales down its sources or its sinks."""
        dispatcher, outage = self.dispatcher, self.outage
        grid, point = dispatcher.problem.grid, dispatcher.point
        flow = power_flow(grid)
        if outage.kind == "line" and (flow_mw := flow.without(dispatcher.flow_mw, outage.index)) is not None:
            return flow_mw
        if outage.kind == "dcline" or (outage.kind == "converter" and dispatcher.harmless(outage) is not None):
            return dispatcher.flow_mw
        island = flow.outage(outage.index)[1] if outage.kind == "line" else grid.island
        setpoint_mw = self.initial_setpoint_mw()
        power = np.concatenate([point.gen_mw, setpoint_mw, -point.demand_mw])
        bus = np.concatenate([grid.gen_bus, grid.converter_bus, np.arange(grid.n_bus)])
        side = 2 * island[bus] + (power < 0)
        totals = np.bincount(side, np.abs(power), 2 * island.max() + 2).reshape(-1, 2)
        kept = (totals.min(axis=1, keepdims=True) / np.maximum(totals, 1e-12)).ravel()
        return flow.flows(np.bincount(bus, power * kept[side], grid.n_bus).astype(float))


def _distance(first: Floats, second: Floats) -> float:
    return sum(map(abs, (first - second).tolist()), 0.0)  # quicker than numpy on a handful of numbers
