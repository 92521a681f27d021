"""Where to draw the buses of a grid that has no coordinates."""

from functools import lru_cache

import networkx as nx
import numpy as np

from softsplit.cases import Grid, InputError
from softsplit.cases.grid import Floats

MAX_BUSES = 1000
_DC_OFFSET = 0.6


@lru_cache(maxsize=4)
def positions(grid: Grid) -> tuple[Floats, Floats]:
    """The places of the AC buses, about 1 apart along a branch, and of the DC buses, beside their converters."""
    if grid.n_bus > MAX_BUSES:
        raise InputError(
            f"A diagram of {grid.n_bus} buses is unreadable; the limit is {MAX_BUSES}. Use render_mode='ansi'."
        )
    graph = nx.Graph()
    graph.add_nodes_from(range(grid.n_bus))
    graph.add_edges_from(zip(grid.branch_from.tolist(), grid.branch_to.tolist(), strict=True), weight=1.0)
    home = dict(zip(grid.converter_dc_bus.tolist(), grid.converter_bus.tolist(), strict=True))
    links = [
        (home[a], home[b])
        for a, b in zip(grid.dc_branch_from, grid.dc_branch_to, strict=True)
        if a in home and b in home
    ]
    graph.add_edges_from([(a, b) for a, b in links if grid.island[a] != grid.island[b]], weight=3.0)
    anchors = [min(part) for part in nx.connected_components(graph)]
    graph.add_edges_from([(anchors[0], other) for other in anchors[1:]], weight=4.0)

    distance = nx.floyd_warshall_numpy(graph)
    squared = distance**2  # classical scaling gives Kamada-Kawai a start without folds
    values, vectors = np.linalg.eigh(-(squared - squared.mean(0) - squared.mean(1)[:, None] + squared.mean()) / 2)
    start = np.random.default_rng(0).normal(0, 0.05, (grid.n_bus, 2))
    start[:, : min(grid.n_bus, 2)] += (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :2]
    placed = nx.kamada_kawai_layout(
        graph, dist={i: dict(enumerate(row)) for i, row in enumerate(distance)}, pos=dict(enumerate(start))
    )
    ac = np.array([placed[bus] for bus in range(grid.n_bus)])
    if grid.n_branch:
        ac /= np.median(np.linalg.norm(ac[grid.branch_from] - ac[grid.branch_to], axis=1))
        _spread(grid, ac)

    dc = np.tile(ac.mean(axis=0), (grid.n_dc_bus, 1))
    along = np.linspace(0, 1, 9)[:, None, None]
    taken = np.vstack([ac, *(along * ac[grid.branch_from] + (1 - along) * ac[grid.branch_to])])
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    for dc_bus, bus in home.items():
        spots = ac[bus] + _DC_OFFSET * np.column_stack([np.cos(turns), np.sin(turns)])
        dc[dc_bus] = spots[np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1).argmax()]
        taken = np.vstack([taken, dc[dc_bus]])
    for _ in range(20):  # a DC bus without a converter settles among its neighbours
        for dc_bus in sorted(set(range(grid.n_dc_bus)) - set(home)):
            others = [
                *grid.dc_branch_to[grid.dc_branch_from == dc_bus],
                *grid.dc_branch_from[grid.dc_branch_to == dc_bus],
            ]
            dc[dc_bus] = dc[others].mean(axis=0) + 0.3 if others else dc[dc_bus]
    return ac, dc


def _spread(grid: Grid, places: Floats) -> None:
    """Push buses off each other, busy ones further, and off the branches that only pass by."""
    room = np.where(grid.degree >= 5, 0.6, 0.35)
    passing = np.all([ends != np.arange(grid.n_bus)[:, None] for ends in (grid.branch_from, grid.branch_to)], axis=0)
    for _ in range(60):
        start, course = places[grid.branch_from], places[grid.branch_to] - places[grid.branch_from]
        along = ((places[:, None] - start) * course).sum(axis=2) / np.maximum((course**2).sum(axis=1), 1e-9)
        off_branch = places[:, None] - start - along.clip(0, 1)[..., None] * course
        for away, wanted in ((places[:, None] - places, room[:, None] + room), (off_branch, 0.35 * passing)):
            distance = np.maximum(np.linalg.norm(away, axis=2), 1e-9)
            places += 0.3 * (away * (np.maximum(wanted - distance, 0) / distance)[..., None]).sum(axis=1)
