"""What other voltage set-points would do to a solved state, for a small part of the work of a power flow."""

import dataclasses

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.ac.flow.jacobian import IntactJacobian, StateJacobian
from softsplit.oracle.ac.flow.powerflow import PowerFlow

#: Bus types that have not settled after so many rounds cycle.
_TYPE_ROUNDS = 12
#: A node is at its set-point, or within a Q limit, up to so much.
_SAME_PU = 1e-7
_SAME_MVAR = 1e-3


def exact_jacobian(flow: PowerFlow, holders: Ints) -> StateJacobian | None:
    """That at a state's own voltages, unless it is singular. It takes about as long as a few power flows."""
    topology = flow.topology
    live = flow.sources.live_node
    try:
        whole = IntactJacobian(topology.network, flow.voltage, holders)
        moved = topology.changed_branches(whole.end_node)
        changed = live != whole.live
        changed[np.append(whole.end_node[:, moved], topology.end_node[:, moved])] = True
        return StateJacobian(whole, topology, live, changed, moved)
    except (RuntimeError, np.linalg.LinAlgError):
        return None


class SetpointForecast:
    """A state's linear response to its set-points, in which nodes reach their Q limits and leave them.

    Args:
        flow: A state with one live island.
        jacobian: That of its topology.
    """

    def __init__(self, flow: PowerFlow, jacobian: StateJacobian) -> None:
        self._flow = flow
        self._jacobian = jacobian
        sources = flow.sources
        intact = jacobian.intact
        self._holders = holders = intact.holders
        self._regulates = sources.regulates[holders]
        self._held_pu = flow.voltage_pu[holders]
        self._room_down_mvar = (sources.node_min_mvar - flow.node_mvar)[holders]
        self._room_up_mvar = (sources.node_max_mvar - flow.node_mvar)[holders]
        # Per holder: +1 at Qmax, −1 at Qmin. One without a running source has the fixed Q of a load.
        below_pu = sources.node_setpoint_pu[holders] - self._held_pu
        self._pinned = np.where(self._regulates, np.sign(below_pu) * (np.abs(below_pu) > _SAME_PU), 1.0)
        self._pinned *= sources.live_node[holders]

        node_share = flow.topology.at_nodes(sources.slack_shares(flow.slack_mw)[1])
        self._per_slack_mw = np.append(node_share, np.zeros(len(node_share))) * ~intact.is_aside
        by_slack = jacobian.aside_of(jacobian.solve(self._per_slack_mw))
        by_slack[-1] -= node_share[intact.reference]
        # (n_holder + 1)²: each holder's Mvar and the reference's MW, by each holder's voltage and the slack
        self._response = np.column_stack([jacobian.aside_response, by_slack])

    def change(self, node_setpoint_pu: Floats) -> Floats | None:
        """That of every node's angle, and then of its voltage. None if the bus types do not settle."""
        to_setpoint_pu = (node_setpoint_pu[self._holders] - self._held_pu) * self._regulates
        pinned = self._pinned
        for _ in range(_TYPE_ROUNDS):
            free = np.flatnonzero(np.append(pinned, 1.0))
            change = np.append(to_setpoint_pu * (pinned == 0), 0.0)
            wanted = np.append(np.where(pinned > 0, self._room_up_mvar, self._room_down_mvar), 0.0)
            rows = self._response[free]
            try:
                change[free] = np.linalg.solve(rows[:, free], wanted[free] - rows @ change)
            except np.linalg.LinAlgError:
                return None
            mvar = self._response[:-1] @ change
            past_limit = 1.0 * (mvar > self._room_up_mvar + _SAME_MVAR) - (mvar < self._room_down_mvar - _SAME_MVAR)
            crossed = pinned * (change[:-1] - to_setpoint_pu) > _SAME_PU
            types = np.where(self._regulates, np.where(pinned == 0, past_limit, pinned * ~crossed), pinned)
            if np.array_equal(types, pinned):
                right = change[-1] * self._per_slack_mw
                right[self._jacobian.intact.aside[:-1]] = change[:-1]
                return self._jacobian.solve(right)
            pinned = types
        return None

    def after(self, change: Floats) -> PowerFlow:
        """The state after a change, as far as its voltages and branch flows go."""
        flow = self._flow
        angle_rad, rise_pu = change.reshape(2, -1)
        return dataclasses.replace(
            flow, voltage=flow.voltage * (1 + rise_pu / flow.voltage_pu) * np.exp(1j * angle_rad)
        )
