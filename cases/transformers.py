"""Three-winding transformers: branches that meet at a star point, and fail as one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from softsplit.cases.grid import Grid, components


class Transformer(NamedTuple):
    """The branches that share a name in `Grid.branch_group`.

    Attributes:
        name: Such as `transformer:T1`.
        windings: The positions of its branches.
        terminals: The positions of the buses that it joins. Its star point is none of them.
    """

    name: str
    windings: list[int]
    terminals: list[int]

    def splits_island(self, grid: Grid) -> bool:
        """Whether its loss parts its terminals. One with nothing else on it, as many a tertiary, does not count."""
        in_use = (grid.degree > 1) | (grid.demand_mw != 0)
        in_use[grid.gen_bus] = True
        in_use[grid.converter_bus] = True
        starts = np.delete(grid.branch_from, self.windings)
        ends = np.delete(grid.branch_to, self.windings)
        island = components(grid.n_bus, starts, ends)
        return len({island[bus] for bus in self.terminals if in_use[bus]}) > 1


def list_transformers(grid: Grid) -> list[Transformer]:
    """Those with at least two windings in service, in the order of the branch table."""
    if grid.branch_group is None:
        return []
    by_group = defaultdict(list)
    for branch, group in enumerate(grid.branch_group.tolist()):
        by_group[group].append(branch)
    degree = grid.degree
    transformers = []
    for group, windings in by_group.items():
        if group and len(windings) > 1:
            buses, n_ends = np.unique([grid.branch_from[windings], grid.branch_to[windings]], return_counts=True)
            is_star_point = (n_ends > 1) & (n_ends == degree[buses])
            transformers.append(Transformer(f"transformer:{group}", windings, buses[~is_star_point].tolist()))
    return transformers
