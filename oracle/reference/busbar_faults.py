"""What a bus-bar fault takes out of service, as expressions in the sections that the plan has yet to choose."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.common.errors import InputError
from softsplit.oracle.model.problem import Problem


def faulted_sides(outage: Contingency | None, bus: int) -> list[int]:
    """The sections of a bus that a contingency takes out, as 0 and 1."""
    return [] if outage is None else [side for faulted, side in outage.busbars if faulted == bus]


def exposed(plan: Any, problem: Problem, outage: Contingency | None, kind: str) -> dict[int, Any]:
    """For each piece of equipment of one kind at a faulted substation, what is 1 if it is on a faulted section."""
    return {
        element.index: sum(plan.connected[e, side] for side in sides)
        for e, element in enumerate(problem.elements)
        if element.kind == kind and (sides := faulted_sides(outage, problem.substations[element.substation]))
    }


def station_losses(plan: Any, problem: Problem, outage: Contingency) -> Iterator[tuple[Contingency, Any]]:
    """Each set of stations that may be lost with the bus-bars, as an outage, and what is 0 only if it is that set."""
    on_fault = exposed(plan, problem, outage, "converter")
    certain = tuple(part for part in outage.parts if part.kind != "busbar")
    for are_lost in itertools.product((False, True), repeat=len(on_fault)):
        choice = dict(zip(on_fault, are_lost, strict=True))
        stations = tuple(Contingency("station", "converter", c) for c, is_lost in choice.items() if is_lost)
        mismatches = sum(1 - on_fault[c] if is_lost else on_fault[c] for c, is_lost in choice.items())
        yield Contingency(outage.name, "multiple", -1, None, certain + stations), mismatches


def widest_angle_rad(problem: Problem) -> float:
    """An angle that no two nodes need be apart: the big-M of a branch end that has lost its bus-bar.

    No path is longer than all branches and switches in a row.
    """
    grid = problem.grid
    across_rad = problem.flow_bound_mw / np.abs(grid.susceptance_mw) + problem.widest_shift_rad
    if np.isinf(across_rad).any():
        raise InputError(
            f"{grid.name} has a branch with a negative reactance and no rating that counts, so angles after a "
            "bus-bar fault have no bound. Give it a rateA and monitor it, or leave the bus-bar faults out."
        )
    return float(across_rad.sum()) + problem.n_switches * problem.max_angle_rad
