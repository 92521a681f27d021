"""Find the real bus-bars and couplers of a pypowsybl network, and the bar on which each element sits.

A place is a node of a node-breaker voltage level, or a bus of a bus-breaker one. Places that closed switches join
are one electrical bus. It can split if opening breakers alone parts it into two sides that each hold a bus-bar.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

#: A voltage level, with a node's number or a bus's id.
Place = tuple[str, int | str]


class Link(NamedTuple):
    """A closed switch or an internal connection. Only a breaker can open under load."""

    start: Place
    end: Place
    breaker: str  # its name, or "" for anything else


@dataclass
class Split:
    """How one electrical bus can part.

    Attributes:
        coupler: The breakers between the two sides, joined by " & ".
        second: The places on the second side.
        n_bars: How many bus-bars the two sides hold together.
    """

    coupler: str
    second: set[Place] = field(default_factory=set)
    n_bars: int = 2


def place_of(level: str, node: Any, configured_bus: str) -> Place:
    """The place of a terminal; pypowsybl gives a node of -1 in a bus-breaker voltage level."""
    return (level, int(node)) if node >= 0 else (level, configured_bus)


def find_splits(links: Iterable[Link], bars: Mapping[Place, str], feeders: Counter[Place]) -> dict[str, Split]:
    """The split of each electrical bus that has one.

    Args:
        links: The closed switches and internal connections.
        bars: The electrical bus of each bus-bar, in the order of the file.
        feeders: How many elements are connected at each place.

    Returns:
        By electrical bus. Of several couplers, the one that parts the feeders most evenly is taken.
    """
    neighbours: dict[Place, list[tuple[Place, str]]] = defaultdict(list)
    for start, end, breaker in links:
        neighbours[start].append((end, breaker))
        neighbours[end].append((start, breaker))
    bars_of: dict[str, list[Place]] = defaultdict(list)
    for place, bus in bars.items():
        bars_of[bus].append(place)
    splits = {bus: _split(places, neighbours, feeders) for bus, places in bars_of.items() if len(places) > 1}
    return {bus: split for bus, split in splits.items() if split is not None}


def _split(
    bars: list[Place], neighbours: Mapping[Place, list[tuple[Place, str]]], feeders: Counter[Place]
) -> Split | None:
    import networkx as nx  # takes a while to import

    owner = _nearest_bar(bars, neighbours)
    couplers = [
        (owner[place], owner[other], breaker)
        for place in owner
        for other, breaker in neighbours[place]
        if owner[place] != owner[other]
    ]
    n_feeders: Counter[Place] = Counter()
    for place, bar in owner.items():
        n_feeders[bar] += feeders[place]

    # In a spanning tree of the bars, each bar and those beyond it are a side, and the rest hangs together too.
    coupled = nx.DiGraph((bar, other) for bar, other, _ in couplers)
    coupled.add_node(bars[0])
    tree = nx.bfs_tree(coupled, bars[0])
    total = n_feeders.total()
    for parent, bar in reversed(list(tree.edges)):
        n_feeders[parent] += n_feeders[bar]
    candidates = [bar for bar in tree if bar != bars[0] and 0 < n_feeders[bar] < total]
    if not candidates:
        return None
    most_even = min(candidates, key=lambda bar: abs(total - 2 * n_feeders[bar]))
    side = {most_even, *nx.descendants(tree, most_even)}
    names = dict.fromkeys(breaker for bar, other, breaker in couplers if bar in side and other not in side)
    return Split(" & ".join(names), {place for place, bar in owner.items() if bar in side}, len(tree))


def _nearest_bar(bars: list[Place], neighbours: Mapping[Place, list[tuple[Place, str]]]) -> dict[Place, Place]:
    """For each place, the bar that it reaches through the fewest breakers. Bars with none between them are one."""
    owner: dict[Place, Place] = {}
    waiting = deque((bar, bar) for bar in bars)
    while waiting:
        place, bar = waiting.popleft()
        if place not in owner:
            owner[place] = bar
            for other, breaker in neighbours[place]:
                if breaker:
                    waiting.append((other, bar))
                else:
                    waiting.appendleft((other, bar))
    return owner
