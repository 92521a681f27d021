"""Names of a grid's equipment, in the case's own bus numbers."""

from collections import Counter
from collections.abc import Iterable

from softsplit.cases.grid import Grid


def branch_names(grid: Grid) -> list[str]:
    """`line:1-2`; further branches between the same two buses are `line:1-2#2` and so on."""
    ends = zip(grid.bus_id[grid.branch_from], grid.bus_id[grid.branch_to], strict=True)
    return _numbered(f"line:{start}-{end}" for start, end in ends)


def dc_branch_names(grid: Grid) -> list[str]:
    """`dcline:1-2`, by DC bus numbers."""
    ends = zip(grid.dc_bus_id[grid.dc_branch_from], grid.dc_bus_id[grid.dc_branch_to], strict=True)
    return _numbered(f"dcline:{start}-{end}" for start, end in ends)


def converter_names(grid: Grid) -> list[str]:
    """`converter:7`, by the AC bus."""
    return _numbered(f"converter:{bus}" for bus in grid.bus_id[grid.converter_bus])


def generator_names(grid: Grid) -> list[str]:
    """`gen:30`, by the bus."""
    return _numbered(f"gen:{bus}" for bus in grid.bus_id[grid.gen_bus])


def _numbered(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique
