"""Find the grid's buses and branch ends among those of a library's power flow."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from softsplit.cases.formats.flows import INNER, End, OwnFlows
from softsplit.cases.formats.matpower.build import TIE_SUSCEPTANCE_MW
from softsplit.cases.grid import Grid, Ints, components
from softsplit.cases.names import branch_names, bus_names
from softsplit.oracle.ac.flow.network import Complexes
from softsplit.oracle.model.wording import joined

_TIE_MW = 0.999 * TIE_SUSCEPTANCE_MW  # with room for rounding


def nodes_of_buses(grid: Grid, flows: OwnFlows) -> Ints:
    """The library's node for each bus of the grid, by its name or else its number. `INNER` if it has none."""
    nodes: dict[str | int, list[int]] = defaultdict(list)
    for place, node in enumerate(flows.nodes):
        for key in dict.fromkeys(node.keys):
            nodes[key].append(place)
    names = [""] * grid.n_bus if grid.bus_name is None else grid.bus_name.tolist()
    node_of = np.full(grid.n_bus, INNER)
    for bus, (name, number) in enumerate(zip(names, grid.bus_id.tolist(), strict=True)):
        if found := nodes.get(name) or nodes.get(number):
            node_of[bus] = found.pop(0) if len(found) > 1 else found[0]  # namesakes pair off in order
    # A bus of the reader's own behind a tie is part of the node at the tie's other end.
    ties = (grid.susceptance_mw >= _TIE_MW) & (grid.degree[grid.branch_to] == 1)
    group = components(grid.n_bus, grid.branch_from[ties], grid.branch_to[ties])
    node_of_group = np.full(grid.n_bus, INNER)
    np.maximum.at(node_of_group, group, node_of)
    return np.where(node_of == INNER, node_of_group[group], node_of)


@dataclass(frozen=True)
class Pair:
    """The power that enters a branch at one end in both flows. If only one has the branch, the other's is None."""

    branch: str
    bus: str
    is_inner: bool
    ours_mva: complex | None
    theirs_mva: complex | None


def paired_ends(grid: Grid, node_of: Ints, end_mva: Complexes, flows: OwnFlows) -> list[Pair]:
    """Pair the branch ends that lead from the same bus to the same bus. `end_mva` is ours, as 2 × branches."""
    ours: dict[tuple[int, int], list[End]] = defaultdict(list)
    theirs: dict[tuple[int, int], list[End]] = defaultdict(list)
    end_nodes = node_of[np.array([grid.branch_from, grid.branch_to])]
    for branch, name in enumerate(branch_names(grid)):
        for side in (0, 1):
            node, far_node = int(end_nodes[side, branch]), int(end_nodes[1 - side, branch])
            if node not in (INNER, far_node):
                ours[node, far_node].append(End(name, node, far_node, end_mva[side, branch]))
    for end in flows.ends:
        theirs[end.node, end.far_node].append(end)
    names = node_names(grid, node_of, flows)
    return [
        Pair(joined([end.name for end in own or other]), names[node], far_node == INNER, _total(own), _total(other))
        for node, far_node in ours | theirs
        for own, other in _circuits(ours[node, far_node], theirs[node, far_node])
    ]


def node_names(grid: Grid, node_of: Ints, flows: OwnFlows) -> list[str]:
    """What the grid calls each node, or the library if the grid lacks it."""
    names = [str(node.keys[0]) for node in flows.nodes]
    for node, name in reversed(list(zip(node_of.tolist(), bus_names(grid), strict=True))):
        if node != INNER:
            names[node] = name
    return names


def _circuits(ours: list[End], theirs: list[End]) -> list[tuple[list[End], list[End]]]:
    """Pair parallel branches by name. The rest pair in order if they are as many, and else count as one."""
    names = [f"line:{end.name}" for end in theirs]
    namesakes: dict[int, list[End]] = defaultdict(list)
    nameless = []
    for end in ours:
        # The further circuits of what the library has as one line are NAME#2 and so on.
        name = end.name if end.name in names else end.name.rpartition("#")[0]
        if names.count(name) == 1:
            namesakes[names.index(name)].append(end)
        else:
            nameless.append(end)
    pairs = [(circuits, [theirs[place]]) for place, circuits in namesakes.items()]
    others = [end for place, end in enumerate(theirs) if place not in namesakes]
    if len(nameless) == len(others):
        return pairs + [([own], [other]) for own, other in zip(nameless, others, strict=True)]
    return [*pairs, (nameless, others)]


def _total(ends: list[End]) -> complex | None:
    return sum(end.mva for end in ends) if ends else None
