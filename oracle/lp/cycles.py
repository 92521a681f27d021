"""Short independent cycles of a network, on which Kirchhoff's voltage law needs no bus angles or voltages."""

from collections import deque
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array

from softsplit.cases.columns import Ints
from softsplit.cases.grid import Grid

_Neighbours = list[list[tuple[int, int, int]]]  # per bus: (other bus, branch, direction)
_Path = list[tuple[int, int]]  # (branch, direction)


@lru_cache(maxsize=8)
def cycle_matrix(grid: Grid) -> coo_array:
    """One row per cycle of the AC grid, with ±1 for each branch in it, along or against the branch's direction."""
    return _cycles(grid.n_bus, grid.branch_from, grid.branch_to)


@lru_cache(maxsize=8)
def dc_cycle_matrix(grid: Grid) -> coo_array:
    """The same for the DC grids."""
    return _cycles(grid.n_dc_bus, grid.dc_branch_from, grid.dc_branch_to)


def _cycles(n_bus: int, starts: Ints, ends: Ints) -> coo_array:
    """Branches join in breadth-first order, and one between two buses already reached closes a cycle.

    That cycle is the shortest among the branches before it, so the rows are independent and sparse.
    """
    neighbours: _Neighbours = [[] for _ in range(n_bus)]
    for branch, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        neighbours[start].append((end, branch, 1))
        neighbours[end].append((start, branch, -1))
    joined: _Neighbours = [[] for _ in range(n_bus)]
    reached = [False] * n_bus
    used = [False] * len(starts)
    cycles: list[_Path] = []
    for root in range(n_bus):
        queue = deque([] if reached[root] else [root])
        reached[root] = True
        while queue:
            bus = queue.popleft()
            for other, branch, direction in neighbours[bus]:
                if used[branch]:
                    continue
                used[branch] = True
                if reached[other]:
                    cycles.append([(branch, direction), *_shortest_path(joined, other, bus)])
                else:
                    reached[other] = True
                    queue.append(other)
                joined[bus].append((other, branch, direction))
                joined[other].append((bus, branch, -direction))
    entries = np.array([(row, *step) for row, cycle in enumerate(cycles) for step in cycle], dtype=np.int64)
    rows, branches, directions = entries.reshape(-1, 3).T
    return coo_array((directions.astype(float), (rows, branches)), shape=(len(cycles), len(starts)))


def _shortest_path(neighbours: _Neighbours, start: int, end: int) -> _Path:
    came_from = {start: (start, 0, 0)}
    queue = deque([start])
    while end not in came_from:
        bus = queue.popleft()
        for other, branch, direction in neighbours[bus]:
            if other not in came_from:
                came_from[other] = (bus, branch, direction)
                queue.append(other)
    path = []
    while end != start:
        end, branch, direction = came_from[end]
        path.append((branch, direction))
    return path
