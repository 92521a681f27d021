"""The shunts that an AC action may disconnect.

A shunt is all of a bus's susceptance: its capacitors and reactors together. The bus's conductance stays connected.
The DC model counts that as demand, so to disconnect it would be to shed load for free.
"""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from softsplit.cases.grid import Grid
from softsplit.cases.names import bus_names
from softsplit.cases.substations import as_stored, find_buses
from softsplit.common.errors import InputError


class EveryShunt(tuple[int, ...]):
    """The buses that `all` stands for. They are looked up again if the grid gets other AC data."""


def select_shunts(grid: Grid, buses: Any) -> tuple[int, ...]:
    """The positions of the buses that the setting `switchable_shunts` names, in ascending order."""
    word = buses.strip().lower() if isinstance(buses, str) else None
    if word == "all" or isinstance(buses, EveryShunt):
        return EveryShunt(() if grid.ac is None else np.flatnonzero(grid.ac.shunt_mvar).tolist())
    if buses is None:
        return ()
    if isinstance(buses, numbers.Integral) and not isinstance(buses, bool):
        buses = [buses]
    if not isinstance(buses, Iterable):
        raise InputError(f"switchable_shunts is all, none, or buses such as 6,14, not {buses!r}.")
    positions = find_buses(grid, buses, "switchable_shunts")
    for bus in positions:
        if grid.ac is not None and not grid.ac.shunt_mvar[bus]:
            raise InputError(
                f"switchable_shunts: bus {bus_names(grid)[bus]} of {grid.name} has no capacitor or reactor. "
                "Leave it out, or give all."
            )
    return positions


def shunts_as_setting(grid: Grid, buses: tuple[int, ...]) -> str | list[int]:
    """The inverse of `select_shunts`: `all`, or bus numbers."""
    return "all" if isinstance(buses, EveryShunt) else as_stored(grid, grid.bus_id[list(buses)].tolist())
