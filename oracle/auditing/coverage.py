"""Which of a grid's single outages a study takes in, kind by kind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.grid import Bools, Grid
from softsplit.oracle.model.problem import Problem


@dataclass(frozen=True)
class KindCoverage:
    """How many outages of one kind of equipment a study takes in.

    Attributes:
        kind: `lines`, `radial lines`, `transformers`, `radial transformers`, `generators`, `HVDC links` (the one
            branch of a point-to-point DC grid), `DC lines` (any other), `converters`, `converter modules`,
            or `bus-bars` (those of the switchable substations).
        covered: How many are contingencies of the study, each by itself.
        total: How many the grid has.
        missing: The names of the others.
    """

    kind: str
    covered: int
    total: int
    missing: tuple[str, ...]


def coverage_by_kind(problem: Problem) -> tuple[KindCoverage, ...]:
    """One entry for each kind of equipment that the grid has."""
    is_studied = _studied(problem)
    kinds = []
    for kind, outages in _outages_by_kind(problem):
        missing = tuple(outage.name for outage in outages if not is_studied(outage))
        kinds.append(KindCoverage(kind, len(outages) - len(missing), len(outages), missing))
    return tuple(kind for kind in kinds if kind.total)


def _studied(problem: Problem) -> Callable[[Contingency], bool]:
    """A test of an outage. A study of modules covers a whole station only where nothing is left of it."""
    studied = {outage.part_set for outage in problem.contingencies}
    whole_stations = set()
    for outage in (outage for outage in problem.contingencies if not outage.busbars):
        losses = outage.losses
        if len(losses.converters) == 1 and not (losses.branches or losses.dc_branches or losses.gens):
            whole_stations |= {
                station for station in losses.converters if not problem.converter_shares(outage)[station]
            }

    def is_studied(outage: Contingency) -> bool:
        if outage.certain_losses.stations:
            return outage.index in whole_stations
        return outage.part_set in studied

    return is_studied


def _outages_by_kind(problem: Problem) -> Iterator[tuple[str, list[Contingency]]]:
    grid = problem.grid
    is_transformer = _is_transformer(grid)
    for group, prefix in (("lines", ""), ("radial", "radial ")):
        branches = select_contingencies(grid, group)
        yield f"{prefix}lines", [outage for outage in branches if not is_transformer[outage.parts[0].index]]
        yield f"{prefix}transformers", [outage for outage in branches if is_transformer[outage.parts[0].index]]
    yield "generators", list(select_contingencies(grid, "generators"))

    dc_grid = grid.dc_island[grid.dc_branch_from]
    is_link = np.bincount(dc_grid)[dc_grid] == 1
    dc_branches = select_contingencies(grid, "dclines")
    yield "HVDC links", [outage for outage in dc_branches if is_link[outage.index]]
    yield "DC lines", [outage for outage in dc_branches if not is_link[outage.index]]
    yield "converters", list(select_contingencies(grid, "converters"))
    if problem.modular:
        yield "converter modules", list(select_contingencies(grid, "converters", modular=True))
    if problem.substations:
        yield "bus-bars", list(select_contingencies(grid, "busbars", substations=problem.substations))


def _is_transformer(grid: Grid) -> Bools:
    """The branches that are a winding, shift the phase, have a ratio, or join two voltage levels."""
    is_transformer = grid.shift_rad != 0
    if grid.branch_group is not None:
        is_transformer |= grid.branch_group != ""
    if grid.ac is not None:
        from_kv = grid.ac.bus_kv[grid.branch_from]
        to_kv = grid.ac.bus_kv[grid.branch_to]
        is_transformer |= (grid.ac.tap_ratio != 1) | ((from_kv != to_kv) & (from_kv > 0) & (to_kv > 0))
    return np.asarray(is_transformer)
