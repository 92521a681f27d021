"""The intact grid's Jacobian, factorised once, and corrected for each state by the few rows that differ.

Node i has the unknowns i (its angle, in rad) and n + i (its voltage, in p.u.), and the equations i (its MW) and n + i
(its Mvar). Some equations are set aside, and their unknowns are given instead: the reference's angle, and the voltage
of every node that could hold one. What those equations then come to is worked out apart, in small dense matrices. So a
node can change between PV and PQ without a new factorisation.
"""

from weakref import WeakKeyDictionary, ref

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology, Complexes

#: The responses to all held voltages are a dense table. It may take 160 MB.
_MOST_RESPONSES = 20_000_000
#: Where a state differs at more nodes than this, a factorisation of its own is as quick as the correction.
_MOST_CHANGED_NODES = 40


def factorise(matrix: csc_array) -> SuperLU:
    """The LU of a power flow's Jacobian, whose pattern is symmetric and has no dense blocks worth looking for.

    It pivots on the diagonal unless that is next to zero. The equations' units differ, so a stricter rule would
    double the fill.

    Raises:
        RuntimeError: If it is singular.
    """
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-8, relax=1, panel_size=1)


def _derivatives(topology: AcTopology, voltage: Complexes, at: Bools) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and entries of the Jacobian of what leaves the nodes `at` by their branches."""
    network = topology.network
    n = network.n_nodes
    end, branch = np.nonzero(at[topology.end_node] & topology.branch_on)
    near = topology.end_node[end, branch]
    far = topology.end_node[1 - end, branch]
    near_pu = np.abs(voltage[near])
    own_mva = network.base_mva * near_pu**2 * network.own_admittance[end, branch].conj()
    mutual_mva = network.base_mva * voltage[near] * np.conj(topology.mutual_admittance[end, branch] * voltage[far])
    by_angle = 1j * mutual_mva
    by_near_voltage = (2 * own_mva + mutual_mva) / near_pu
    entries = np.concatenate([by_angle, -by_angle, by_near_voltage, mutual_mva / np.abs(voltage[far])])
    rows = np.concatenate([near] * 4)
    columns = np.concatenate([near, far, n + near, n + far])
    return np.concatenate([rows, n + rows]), np.concatenate([columns] * 2), np.concatenate([entries.real, entries.imag])


class IntactJacobian:
    """The factors at given voltages of the intact grid's main island. They depend on no schedule.

    Attributes:
        reference: The node whose angle is given.
        holders: The nodes that could hold a voltage in some state.
        aside: The equations that are set aside: the Mvar of each of `holders`, and last the reference's MW.
        response: (2 n_node, n_holder): each unknown's change per p.u. of each held voltage.
        aside_response: (n_holder + 1, n_holder): the same for the equations that are set aside.
    """

    def __init__(self, network: AcNetwork, voltage: Complexes, holders: Ints) -> None:
        topology = AcTopology(network)
        n = network.n_nodes
        self.voltage = voltage
        self.end_node = topology.end_node
        self.reference = int(np.argmax(np.bincount(topology.end_node.ravel(), minlength=n)))
        self.live = topology.island == topology.island[self.reference]
        self.holders = holders
        self.aside = np.append(n + holders, self.reference)
        self.is_aside = np.isin(np.arange(2 * n), self.aside)
        ends = np.concatenate([self.end_node.ravel()] * 2), np.concatenate([*self.end_node, *self.end_node[::-1]])
        admittances = np.concatenate([*network.own_admittance, *network.mutual_admittance])
        self.admittance = csr_array((admittances, ends), shape=(n, n))

        rows, columns, entries = _derivatives(topology, voltage, self.live)
        shunt_mva = topology.at_load_nodes(network.grid.shunt_mw) - 1j * topology.at_load_nodes(network.ac.shunt_mvar)
        by_voltage = 2 * shunt_mva * np.abs(voltage) * self.live
        own = np.arange(2 * n)
        rows = np.concatenate([rows, own])
        columns = np.concatenate([columns, n + own % n])
        entries = np.concatenate([entries, by_voltage.real, by_voltage.imag])
        self.aside_rows = csr_array((entries, (rows, columns)), shape=(2 * n, 2 * n))[self.aside]
        self.is_given = self.is_aside | ~np.tile(self.live, 2)
        places = (np.concatenate([rows, own]), np.concatenate([columns, own]))
        matrix = csc_array((np.concatenate([entries * ~self.is_given[rows], self.is_given]), places))
        matrix.eliminate_zeros()
        self.lu = factorise(matrix)
        self.response = np.ascontiguousarray(self.unit_responses(n + holders))
        self.aside_response = self.aside_rows @ self.response
        self.without_shunts = csr_array((entries[: -2 * n], (rows[: -2 * n], columns[: -2 * n])), shape=(2 * n, 2 * n))

    def unit_responses(self, equations: Ints) -> Floats:
        """(2 n_node, n_equation): the solution for a 1 on the right side of each of some equations."""
        right = np.zeros((len(self.is_aside), len(equations)), order="F")
        right[equations, np.arange(len(equations))] = 1.0
        return np.asarray(self.lu.solve(right))


class StateJacobian:
    """The intact Jacobian with the rows of one state's topology, by Woodbury's identity.

    Attributes:
        aside_response: As the intact one's.
    """

    def __init__(self, intact: IntactJacobian, topology: AcTopology, live: Bools, changed: Bools, moved: Ints) -> None:
        self.intact = intact
        self.live = live
        network = topology.network
        n = network.n_nodes
        nodes = np.flatnonzero(changed)
        equations = np.concatenate([nodes, n + nodes])

        # The branches that are lost, moved or shifted leave the admittance matrix, and the last two come in anew.
        old_ends = intact.end_node[:, moved]
        new_ends = topology.end_node[:, moved]
        self._near = np.concatenate([*old_ends, *new_ends])
        self._far = np.concatenate([*old_ends[::-1], *new_ends[::-1]])
        sign = np.concatenate([np.full(old_ends.size, -1.0), *[topology.branch_on[moved]] * 2])
        self._own = sign * np.tile(network.own_admittance[:, moved].ravel(), 2)
        self._mutual = sign * np.append(network.mutual_admittance[:, moved], topology.mutual_admittance[:, moved])

        # The changed equations hold few unknowns, so they are dense tables of (n_equation, n_unknown).
        rows, columns, entries = _derivatives(topology, intact.voltage, changed & live)
        old_rows, old_columns, old_entries = _rows_of(intact.without_shunts, equations)
        self._unknowns = unknowns = np.unique(np.concatenate([columns, old_columns, equations]))
        change = np.zeros((len(equations), len(unknowns)))
        np.add.at(change, (np.searchsorted(equations, rows), np.searchsorted(unknowns, columns)), entries)
        change[old_rows, np.searchsorted(unknowns, old_columns)] -= old_entries
        is_aside = intact.is_aside[equations]
        self._aside_change = np.zeros((len(intact.aside), len(unknowns)))
        self._aside_change[np.argmax(intact.aside == equations[is_aside, None], axis=1)] = change[is_aside]
        is_given = is_aside | ~live[equations % n]
        now_given = is_given.astype(float) - intact.is_given[equations]
        change[np.arange(len(equations)), np.searchsorted(unknowns, equations)] += now_given
        change = change[~is_aside]

        responses = intact.unit_responses(equations[~is_aside])
        self._responses = responses
        self._correction = np.linalg.solve(np.eye(len(change)) + change @ responses[unknowns], change)
        at_unknowns = intact.response[unknowns]
        self.aside_response = intact.aside_response + self._aside_change @ at_unknowns
        self.aside_response -= self.aside_of(responses) @ (self._correction @ at_unknowns)

    def solve(self, right: Floats) -> Floats:
        """The change of the unknowns, where `right` is that of each equation or else of its given unknown."""
        change = self.intact.lu.solve(right)
        return np.asarray(change - self._responses @ (self._correction @ change[self._unknowns]))

    def aside_of(self, change: Floats) -> Floats:
        """How a change of the unknowns changes the equations that are set aside."""
        return np.asarray(self.intact.aside_rows @ change + self._aside_change @ change[self._unknowns])

    def current_pu(self, voltage: Complexes) -> Complexes:
        """The exact current from each node into its branches."""
        current = self.intact.admittance @ voltage
        np.add.at(current, self._near, self._own * voltage[self._near] + self._mutual * voltage[self._far])
        return np.asarray(current)


def _rows_of(matrix: csr_array, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """The entries of some rows, which are numbered anew. For a few rows this is many times quicker than slicing."""
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    places = np.arange(lengths.sum()) + np.repeat(matrix.indptr[rows + 1] - np.cumsum(lengths), lengths)
    return np.repeat(np.arange(len(rows)), lengths), matrix.indices[places], matrix.data[places]


#: For each network, the voltages that its states last started from, and its factors there if it has any.
_INTACT: WeakKeyDictionary[AcNetwork, tuple[Complexes, IntactJacobian | None]] = WeakKeyDictionary()
#: And its last topology, as a repair solves one many times in a row.
_LAST: WeakKeyDictionary[AcNetwork, tuple[ref[AcTopology], StateJacobian]] = WeakKeyDictionary()
#: The factors that were made last, by all that they were made of.
_LATEST: dict[tuple[object, ...], IntactJacobian] = {}


def _intact_jacobian(network: AcNetwork, start: Complexes) -> IntactJacobian | None:
    if network not in _INTACT or not np.array_equal(_INTACT[network][0], start):
        _INTACT[network] = (start.copy(), _by_content(network, start[network.node_bus]))
    return _INTACT[network][1]


def _by_content(network: AcNetwork, voltage: Complexes) -> IntactJacobian | None:
    """A worker gets a new copy of the network with each batch of jobs, and knows it again by its numbers."""
    grid = network.grid
    holders = np.flatnonzero(np.isin(network.node_bus, network.source_bus[network.has_q_range]))
    if not 0 < 2 * network.n_nodes * len(holders) <= _MOST_RESPONSES:
        return None
    branches = (grid.branch_from, grid.branch_to, network.own_admittance, network.mutual_admittance)
    shunts = (grid.shunt_mw, network.ac.shunt_mvar)
    content = (network.base_mva, *(array.tobytes() for array in (voltage, holders, *branches, *shunts)))
    if (intact := _LATEST.get(content)) is None:
        try:
            intact = IntactJacobian(network, voltage, holders)
        except RuntimeError:
            return None
        _LATEST.clear()
        _LATEST[content] = intact
    return intact


def state_jacobian(topology: AcTopology, live: Bools, start: Complexes) -> StateJacobian | None:
    """The Jacobian of a state with one live island at a voltage per bus. None if it is far from the intact one."""
    intact = _intact_jacobian(topology.network, start)
    if intact is None or not live[intact.reference]:
        return None
    last = _LAST.get(topology.network)
    if last is not None and last[0]() is topology and last[1].intact is intact and (last[1].live == live).all():
        return last[1]
    moved = topology.changed_branches(intact.end_node)
    changed = live != intact.live
    changed[intact.end_node[:, moved]] = True
    changed[topology.end_node[:, moved]] = True
    if changed.sum() > _MOST_CHANGED_NODES:
        return None
    try:
        jacobian = StateJacobian(intact, topology, live, changed, moved)
    except np.linalg.LinAlgError:
        return None
    _LAST[topology.network] = (ref(topology), jacobian)
    return jacobian
