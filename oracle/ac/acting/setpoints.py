"""Putting back the voltage set-points that an action does not need.

The sources at one node go back together. A forecast says which nodes are worth a power flow, and only a power flow
puts any back.
"""

import dataclasses
from functools import cached_property

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.ac.acting.forecast import SetpointForecast, exact_jacobian
from softsplit.oracle.ac.acting.trials import Trials
from softsplit.oracle.ac.flow.jacobian import StateJacobian, state_jacobian
from softsplit.oracle.ac.flow.limits import TOLERANCE, severities
from softsplit.oracle.ac.flow.nearness import outside_band_pu
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.flow.sources import Sources
from softsplit.oracle.ac.repairing.descent import Repair

#: A forecast may be off by this share of each change. MW and Mvar can cancel on a branch, so its loading may also be
#: off by the second share of the largest change of any.
_ERROR = 0.5
_LOADING_ERROR = 0.075
#: From so many moved nodes on, a Jacobian at the state's own voltages pays. Both errors then shrink with the move: from
#: this one in p.u. downwards, to the least share of themselves.
_WORTH_AN_EXACT_JACOBIAN = 12
_LARGE_MOVE_PU = 0.06
_LEAST_DOUBT = 0.1
#: Nodes go back in one batch only if a change this much larger than its forecast would do no harm.
_BATCH_MARGIN = 1.15
#: A state that is not clean is no worse if its violations grow by fewer tolerances in all.
_SAME_EXCESS = 1.0


def without_needless_setpoints(trials: Trials, repair: Repair) -> Repair:
    """Put set-points back until no node is left whose own could go back without harm. The cost stays."""
    intact_pu = trials.origin.intact.setpoint_pu
    if np.array_equal(repair.schedule.setpoint_pu, intact_pu) or trials.stop():
        return repair
    if (flow := trials.flow(repair.schedule)) is None:
        return dataclasses.replace(repair, schedule=repair.schedule.replace(setpoint_pu=intact_pu))
    at_rest = Sources(flow.topology, trials.origin.point, repair.schedule.replace(setpoint_pu=intact_pu))
    allowed = 0.0 if repair.clean else _excess(flow) + _SAME_EXCESS
    state = _State(trials, flow, at_rest.node_setpoint_pu, allowed)
    if trials.origin.start is not None and flow.sources.live_island.sum() == 1:
        rough = state_jacobian(flow.topology, flow.sources.live_node, trials.origin.start)
        is_worth_more = len(state.moved_nodes()) >= _WORTH_AN_EXACT_JACOBIAN
        exact = exact_jacobian(flow, rough.intact.holders) if rough and is_worth_more else None
        state = dataclasses.replace(state, jacobian=exact or rough, is_exact=exact is not None)

    batch = state.seemingly_needless()
    while batch and not trials.stop():
        if (fewer := state.without(batch)) is not None:
            state = fewer
            break
        batch = batch[: len(batch) // 2]

    waiting = state.moved_nodes()
    needed: list[int] = []
    while waiting and not trials.stop():
        node = waiting.pop(0)
        if state.surely_needs(node) or (fewer := state.without([node])) is None:
            needed.append(node)
        else:  # one that was needed may only have made up for this one, so it is tried again
            state, waiting, needed = fewer, waiting + needed, []
    return dataclasses.replace(repair, schedule=state.without_idle_setpoints())


@dataclasses.dataclass(frozen=True, eq=False)
class _State:
    """A solved state on the way to fewer moved set-points.

    Attributes:
        rest_pu: Per node, its set-point if none is moved.
        allowed: The `_excess` that a state may have.
        jacobian: For forecasts. Without one, each node takes a power flow.
        is_exact: Whether that is at the repaired state's voltages, and not at the intact grid's.
    """

    trials: Trials
    flow: PowerFlow
    rest_pu: Floats
    allowed: float
    jacobian: StateJacobian | None = None
    is_exact: bool = False

    def moved_nodes(self) -> list[int]:
        """The least move first."""
        moved_pu = np.abs(self.flow.sources.node_setpoint_pu - self.rest_pu)
        order = np.argsort(moved_pu, kind="stable")
        return [int(node) for node in order[moved_pu[order] > 0]]

    def without(self, nodes: list[int]) -> "_State | None":
        """The state with some nodes' set-points put back, unless its power flow shows harm."""
        schedule = self.flow.schedule
        goes_back = np.isin(self.flow.topology.source_node, nodes)
        setpoint_pu = np.where(goes_back, self.trials.origin.intact.setpoint_pu, schedule.setpoint_pu)
        flow = self.trials.flow(schedule.replace(setpoint_pu=setpoint_pu))
        return None if flow is None or _excess(flow) > self.allowed else dataclasses.replace(self, flow=flow)

    def seemingly_needless(self) -> list[int]:
        """Nodes that by the forecast can all go back together."""
        nodes: list[int] = []
        for node in self.moved_nodes():
            after = self._forecast_without([*nodes, node], _BATCH_MARGIN)
            if after is not None and _excess(after) <= self.allowed:
                nodes.append(node)
        return nodes

    def surely_needs(self, node: int) -> bool:
        """Whether putting a node back breaks a limit by more than the forecast can be wrong."""
        move_pu = abs(self.flow.voltage_pu[node] - self.rest_pu[node])
        doubt = float(np.clip(move_pu / _LARGE_MOVE_PU, _LEAST_DOUBT, 1.0)) if self.is_exact else 1.0
        sure_share = 1 - doubt * _ERROR
        after = None if self.allowed else self._forecast_without([node], sure_share)
        if after is None:
            return False
        error = doubt * _LOADING_ERROR * np.abs(after.loading - self.flow.loading).max(initial=0.0) / sure_share
        return bool(outside_band_pu(after).any() or (after.loading > 1 + TOLERANCE["overload"] + error).any())

    def _forecast_without(self, nodes: list[int], multiple: float) -> PowerFlow | None:
        """The state with some nodes put back, by a multiple of the forecast. None if there is no forecast."""
        setpoint_pu = self.flow.sources.node_setpoint_pu.copy()
        setpoint_pu[nodes] = self.rest_pu[nodes]
        if self._forecast is None or (change := self._forecast.change(setpoint_pu)) is None:
            return None
        return self._forecast.after(multiple * change)

    @cached_property
    def _forecast(self) -> SetpointForecast | None:
        return None if self.jacobian is None else SetpointForecast(self.flow, self.jacobian)

    def without_idle_setpoints(self) -> Schedule:
        """The controls, less the set-points that the power flow does not read, such as a lost generator's."""
        sources = self.flow.sources
        topology = self.flow.topology
        schedule = self.flow.schedule
        network = topology.network
        node = topology.source_node
        holds = sources.running & network.has_q_range
        beside_holding_gen = topology.at_nodes(holds & network.is_gen)[node] > 0
        holds_of_necessity = (sources.regulates & (topology.at_nodes(holds) == 0))[node]
        counts = (holds & (network.is_gen | ~beside_holding_gen)) | holds_of_necessity
        counts &= (sources.node_setpoint_pu != self.rest_pu)[node]
        return schedule.replace(
            setpoint_pu=np.where(counts, schedule.setpoint_pu, self.trials.origin.intact.setpoint_pu)
        )


def _excess(flow: PowerFlow) -> float:
    """0 for a clean state. For any other, by how many tolerances in all it breaks its limits."""
    severity = severities(flow)
    return float(severity.sum()) if severity.max() > 1 else 0.0
