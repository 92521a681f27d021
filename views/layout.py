"""Laying out the AC buses of a grid that has no coordinates, so that distances follow those along its branches."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from softsplit.cases import Grid
from softsplit.cases.grid import Floats

#: Up to here all pairs of buses are placed against each other, which looks best but takes cubic time.
_SMALL_GRID = 200
#: In branch lengths: how far apart to keep AC islands that a DC branch joins, and those that nothing joins.
_DC_LINK_LENGTH = 3.0
_ISLAND_DISTANCE = 4.0
#: A little noise parts buses that have the same neighbours.
_JITTER = 0.05

# A large grid. The values were chosen for few crossings and even spacing on PGLib's 1,354-bus grid.
#: Distances from this many buses give the first outline, which is drawn 3 × √buses wide.
_LANDMARKS = 80
_WIDTH_PER_ROOT = 3.0
_CHARGE = 8.0
_NEAREST = 12
_SAMPLE = 60
#: How far a bus moves in each round: far at first, to untangle, and then ever less, to settle.
_STEPS = np.geomspace(3.0, 0.03, 300)
#: The share of its heading that a bus keeps, which evens out the sample's noise.
_MOMENTUM = 0.7

#: In branch lengths: the room around a bus and around a busy one, which is likely to be drawn split.
_ROOM = 0.35
_BUSY_ROOM = 0.6
_BUSY_DEGREE = 5
_SPREAD_ROUNDS = 60
_SPREAD_STEP = 0.3


@lru_cache(maxsize=4)
def computed_places(grid: Grid) -> Floats:
    """The x and y of each AC bus, about 1 apart along a branch. The same grid always gets the same places."""
    graph = _connected_graph(grid)
    is_small = grid.n_bus <= _SMALL_GRID
    places = _kamada_kawai(graph) if is_small else _springs_and_charges(graph)
    if grid.n_branch:
        places /= np.median(np.linalg.norm(places[grid.branch_from] - places[grid.branch_to], axis=1))
        if is_small:
            _spread(grid, places)
    places.flags.writeable = False
    return places


def _connected_graph(grid: Grid) -> csr_array:
    """The wanted length of each link between two buses: the branches, and enough others to join all islands."""
    lengths = dict.fromkeys(zip(grid.branch_from.tolist(), grid.branch_to.tolist(), strict=True), 1.0)
    ac_bus_of = dict(zip(grid.converter_dc_bus.tolist(), grid.converter_bus.tolist(), strict=True))
    for start, end in zip(grid.dc_branch_from.tolist(), grid.dc_branch_to.tolist(), strict=True):
        if start in ac_bus_of and end in ac_bus_of and grid.island[ac_bus_of[start]] != grid.island[ac_bus_of[end]]:
            lengths[ac_bus_of[start], ac_bus_of[end]] = _DC_LINK_LENGTH

    def as_matrix() -> csr_array:
        ends = np.array(list(lengths), dtype=np.int32).reshape(-1, 2)
        return csr_array((list(lengths.values()), (ends[:, 0], ends[:, 1])), shape=(grid.n_bus, grid.n_bus))

    part = connected_components(as_matrix(), directed=False)[1]
    first, *others = np.unique(part, return_index=True)[1].tolist()
    lengths |= {(first, other): _ISLAND_DISTANCE for other in others}
    return as_matrix()


def _double_centred(distance: Floats) -> Floats:
    """The products of places that classical scaling factorises. It gives either method a start without folds."""
    squared = distance**2
    return -(squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()) / 2


def _jitter(n_bus: int) -> Floats:
    return np.random.default_rng(0).normal(0, _JITTER, (n_bus, 2))


def _kamada_kawai(graph: csr_array) -> Floats:
    import networkx as nx  # takes a while to import

    distance = dijkstra(graph, directed=False)
    n_bus = len(distance)
    values, vectors = np.linalg.eigh(_double_centred(distance))
    start = _jitter(n_bus)
    start[:, : min(n_bus, 2)] += (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :2]
    wanted = {bus: dict(enumerate(row)) for bus, row in enumerate(distance)}
    placed = nx.kamada_kawai_layout(nx.empty_graph(n_bus), dist=wanted, pos=dict(enumerate(start)))
    return np.array([placed[bus] for bus in range(n_bus)])


def _springs_and_charges(graph: csr_array) -> Floats:
    """Let branches pull with the square of their length, while buses repel with the inverse square of their distance.

    Places are complex numbers here. Each bus feels its nearest buses exactly, and the rest by a random sample.
    """
    n_bus = graph.shape[0]
    start, end = graph.nonzero()
    vectors, values, _ = np.linalg.svd(_double_centred(_landmark_distances(graph).T), full_matrices=False)
    outline = vectors[:, :2] * np.sqrt(values[:2])
    places = (outline / np.ptp(outline) * _WIDTH_PER_ROOT * np.sqrt(n_bus) + _jitter(n_bus)) @ (1, 1j)
    random = np.random.default_rng(0)
    heading = np.zeros(n_bus, complex)
    for step in _STEPS:
        force = np.zeros(n_bus, complex)
        course = places[end] - places[start]
        np.add.at(force, start, course * np.abs(course))
        np.add.at(force, end, -course * np.abs(course))

        points = np.column_stack([places.real, places.imag])
        distance, nearest = KDTree(points).query(points, range(2, _NEAREST + 2))  # the first is the bus itself
        force += _repulsion(places[:, None] - places[nearest]).sum(axis=1)
        away = places[:, None] - places[random.choice(n_bus, _SAMPLE, replace=False)]
        is_far = np.abs(away) > distance[:, -1:]
        force += (_repulsion(away) * is_far).sum(axis=1) * n_bus / _SAMPLE

        heading = _MOMENTUM * heading + (1 - _MOMENTUM) * force / np.maximum(np.abs(force), 1e-9)
        places += step * heading
    return np.column_stack([places.real, places.imag])


def _repulsion(away: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return _CHARGE * away / np.maximum(np.abs(away), 1e-6) ** 3


def _landmark_distances(graph: csr_array) -> Floats:
    """The distances to every bus from a few that each lie farthest from those chosen before."""
    distances = []
    to_nearest = np.full(graph.shape[0], np.inf)
    for _ in range(_LANDMARKS):
        distances.append(dijkstra(graph, directed=False, indices=int(to_nearest.argmax())))
        to_nearest = np.minimum(to_nearest, distances[-1])
    return np.array(distances)


def _spread(grid: Grid, places: Floats) -> None:
    """Push buses off each other, busy ones further, and off the branches that only pass by."""
    room = np.where(grid.degree >= _BUSY_DEGREE, _BUSY_ROOM, _ROOM)
    buses = np.arange(grid.n_bus)[:, None]
    passes_by = (grid.branch_from != buses) & (grid.branch_to != buses)
    for _ in range(_SPREAD_ROUNDS):
        start = places[grid.branch_from]
        course = places[grid.branch_to] - start
        along = ((places[:, None] - start) * course).sum(axis=2) / np.maximum((course**2).sum(axis=1), 1e-9)
        off_branch = places[:, None] - start - along.clip(0, 1)[..., None] * course
        off_bus = places[:, None] - places
        for away, wanted in ((off_bus, room[:, None] + room), (off_branch, _ROOM * passes_by)):
            distance = np.maximum(np.linalg.norm(away, axis=2), 1e-9)
            shortfall = np.maximum(wanted - distance, 0) / distance
            places += _SPREAD_STEP * (away * shortfall[..., None]).sum(axis=1)
