"""How near the nodes of a state are to its violations."""

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.oracle.ac.flow.limits import TOLERANCE
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow


def outside_band_pu(flow: PowerFlow) -> Floats:
    """Per node, how far its voltage is above its band, or below it if negative. 0 within the tolerance, or if dead."""
    topology = flow.topology
    outside_pu = flow.voltage_pu - flow.voltage_pu.clip(topology.min_pu, topology.max_pu)
    return np.asarray(outside_pu * (flow.sources.live_node & (np.abs(outside_pu) > TOLERANCE["voltage"])))


def suspect_voltages(topology: AcTopology, flow: PowerFlow | None) -> Floats:
    """Per node: −1 if its voltage is too low, and +1 if it is too high.

    A state without a power flow is taken to have collapsed at the branches and generators that it has lost.
    """
    if flow is not None:
        return np.sign(outside_band_pu(flow))
    suspect = np.zeros(topology.network.n_nodes)
    suspect[topology.end_node[:, ~topology.branch_on]] = -1
    suspect[topology.node["gen"][~topology.gen_on]] = -1
    return suspect


def branches_away(topology: AcTopology, nodes: Bools, most: int) -> Floats:
    """Per node, how many branches in service lie between it and the nearest of some nodes. Inf beyond `most`."""
    ends = topology.end_node[:, topology.branch_on]  # (2, branches in service)
    distance = np.where(nodes, 0.0, np.inf)
    for count in range(most):
        beyond = ends[::-1][distance[ends] == count]
        distance[beyond] = np.minimum(distance[beyond], count + 1)
    return distance
