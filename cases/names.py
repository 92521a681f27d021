"""Names of a grid's equipment: the source's own if it has them, or else by the case's bus numbers.

Every name is unique among its kind, whatever its letter case.
"""

from collections import Counter
from collections.abc import Iterable

from softsplit.cases.columns import Ints, Texts
from softsplit.cases.grid import Grid


def bus_names(grid: Grid) -> list[str]:
    """The name of each AC bus: its number as text, unless the source names it."""
    return _names("", grid.bus_name, map(str, grid.bus_id.tolist()))


def dc_bus_names(grid: Grid) -> list[str]:
    """The name of each DC bus: its number as text, unless the source names it."""
    return _names("", grid.dc_bus_name, map(str, grid.dc_bus_id.tolist()))


def branch_names(grid: Grid) -> list[str]:
    """`line:1-2`; further branches between the same two buses are `line:1-2#2` and so on."""
    return _names("line:", grid.branch_name, _by_ends(bus_names(grid), grid.branch_from, grid.branch_to))


def dc_branch_names(grid: Grid) -> list[str]:
    """`dcline:1-2`, by DC bus numbers."""
    by_ends = _by_ends(dc_bus_names(grid), grid.dc_branch_from, grid.dc_branch_to)
    return _names("dcline:", grid.dc_branch_name, by_ends)


def converter_names(grid: Grid) -> list[str]:
    """`converter:7`, by the AC bus."""
    buses = bus_names(grid)
    return _names("converter:", grid.converter_name, (buses[bus] for bus in grid.converter_bus.tolist()))


def generator_names(grid: Grid) -> list[str]:
    """`gen:30`, by the bus; a second unit there is `gen:30#2`."""
    buses = bus_names(grid)
    return _names("gen:", grid.gen_name, (buses[bus] for bus in grid.gen_bus.tolist()))


def _by_ends(buses: list[str], starts: Ints, ends: Ints) -> list[str]:
    return [f"{buses[start]}-{buses[end]}" for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _names(prefix: str, own: Texts | None, by_position: Iterable[str]) -> list[str]:
    """Each element's own name, or the one by its position if it has none, with repeats numbered."""
    if own is not None:
        by_position = (name or fallback for name, fallback in zip(own.tolist(), by_position, strict=True))
    count: Counter[str] = Counter()
    unique = []
    for name in by_position:
        key = name.lower()
        count[key] += 1
        if count[key] > 1:
            while count[f"{key}#{count[key]}"]:  # the source itself may have a name that ends in #2
                count[key] += 1
            count[f"{key}#{count[key]}"] = 1
            name = f"{name}#{count[key]}"
        unique.append(prefix + name)
    return unique
