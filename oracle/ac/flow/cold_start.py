"""Voltages to start Newton's method from, where no solved state is at hand."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from softsplit.cases.columns import Floats
from softsplit.oracle.ac.flow.network import Complexes
from softsplit.oracle.ac.flow.sources import Sources

#: A node that holds its voltage is tied to its set-point so many times more firmly than by any branch.
_FIRMNESS = 1e6


def dc_start(sources: Sources) -> Complexes:
    """1 p.u. at the angles of a DC power flow. A flat start fails behind large phase shifts."""
    topology = sources.topology
    grid = topology.network.grid
    size = topology.network.n_nodes
    start, end = topology.end_node[:, topology.branch_on]
    susceptance_mw = grid.susceptance_mw[topology.branch_on]
    shifted_mw = susceptance_mw * topology.shift_rad[topology.branch_on]
    injected_mw = topology.at_nodes(sources.scheduled_mw) - sources.load_mva.real - sources.shunt_mva.real
    injected_mw += np.bincount(start, shifted_mw, size) - np.bincount(end, shifted_mw, size)
    grounded = topology.first_node
    rows = np.concatenate([start, end, start, end, grounded])
    columns = np.concatenate([start, end, end, start, grounded])
    ground_mw = np.full(len(grounded), np.abs(susceptance_mw).max(initial=1.0))
    entries = np.concatenate([susceptance_mw, susceptance_mw, -susceptance_mw, -susceptance_mw, ground_mw])
    try:
        angle_rad = splu(csc_array((entries, (rows, columns)), shape=(size, size))).solve(injected_mw)
    except RuntimeError:  # series capacitors can cancel a path's reactance exactly
        angle_rad = np.zeros(size)
    return np.exp(1j * angle_rad)


def spread_setpoints_pu(sources: Sources) -> Floats:
    """Voltages that run evenly between the set-points, and follow the transformers' ratios.

    From 1 p.u., a short tie beside a source starts with a huge flow of Q, and Newton's method can lose its way.
    """
    topology = sources.topology
    network = topology.network
    size = network.n_nodes
    start, end = topology.end_node[:, topology.branch_on]
    strength = np.abs(network.mutual_admittance[0, topology.branch_on])
    log_ratio = np.log(network.ac.tap_ratio[topology.branch_on])
    # In logarithms, each branch pulls its from end towards its to end plus its ratio. A dead node stays at 1 p.u.
    firmness = _FIRMNESS * strength.max(initial=1.0) * (sources.regulates | ~sources.live_node)
    pull = firmness * np.log(sources.node_setpoint_pu)
    pull += np.bincount(start, strength * log_ratio, size) - np.bincount(end, strength * log_ratio, size)
    own = np.arange(size)
    places = (np.concatenate([start, end, start, end, own]), np.concatenate([start, end, end, start, own]))
    entries = np.concatenate([strength, strength, -strength, -strength, firmness])
    return np.exp(splu(csc_array((entries, places), shape=(size, size))).solve(pull))
