"""What a grid holds, and what its reader assumed and left out."""

import re

import numpy as np

from softsplit.cases.grid import Bools, Grid
from softsplit.cases.names import branch_names, converter_names, dc_branch_names, generator_names
from softsplit.oracle.model.wording import counted, joined, megawatts

# How the readers word a note on something that the grid lacks. Any other note is on an assumption.
_LEFT_OUT = re.compile(r"\b(ignored|left out|not modelled|not known|not read|unknown|dropped)\b", re.IGNORECASE)
#: A note names so many elements, where a warning names five. More would bury the other notes.
MOST_NAMED = 100


def counts(grid: Grid) -> dict[str, int]:
    """The number of elements in service, by kind."""
    return {
        "buses": grid.n_bus,
        "branches": grid.n_branch,
        "generators": grid.n_gen,
        "loads": int(np.count_nonzero(grid.load_mw)),
        "islands": int(grid.island.max()) + 1,
        "dc_buses": grid.n_dc_bus,
        "dc_branches": grid.n_dc_branch,
        "converters": grid.n_converter,
    }


def what_was_read(grid: Grid, costs: str) -> dict[str, str]:
    """A sentence each on the powers, the limits, the costs and the AC data. `costs` says where those are from."""
    demand_mw = grid.demand_mw.sum() + grid.dc_load_mw.sum()
    return {
        "power": f"{megawatts(demand_mw)} of demand, and {megawatts(grid.gen_max_mw.sum())} of generation capacity.",
        "limits": _limits(grid),
        "costs": costs,
        "ac_data": _ac_data(grid),
    }


def _limits(grid: Grid) -> str:
    ratings = {"A": grid.rating_mw, "B": grid.rating_b_mw, "C": grid.rating_c_mw}
    given = {letter: 0 if mw is None else int((np.isfinite(mw) & (mw > 0)).sum()) for letter, mw in ratings.items()}
    rated = joined([f"rate{letter} on {count:,}" for letter, count in given.items()])
    parts = [f"{rated} of {counted(grid.n_branch, 'branch', 'branches')}"]
    parts.append(f"Pmin and Pmax on {(~_unbounded_gens(grid)).sum():,} of {counted(grid.n_gen, 'generator')}")
    if grid.n_converter:
        parts.append(f"a range on {(~_unbounded_converters(grid)).sum():,} of {counted(grid.n_converter, 'converter')}")
    if grid.n_dc_branch:
        n_rated = np.isfinite(grid.dc_rating_mw).sum()
        parts.append(f"a rating on {n_rated:,} of {counted(grid.n_dc_branch, 'DC branch', 'DC branches')}")
    if shifters := phase_shifters(grid):
        parts.append(f"a range on {grid.has_shift_range.sum():,} of {counted(len(shifters), 'phase shifter')}: ")
        parts[-1] += joined(shifters, MOST_NAMED)
    return "; ".join(parts) + "."


def phase_shifters(grid: Grid) -> list[str]:
    """Each branch that has a range of phase shifts or taps, with its present shift and what it has of those."""
    n_taps, is_regulated = grid.n_phase_taps, grid.has_shift_range
    names = branch_names(grid)
    described = []
    for branch in np.flatnonzero(is_regulated | (n_taps > 0)).tolist():
        reach = "not regulated"
        if grid.shift_range_deg is not None and is_regulated[branch]:
            reach = "{:z.2f}° to {:z.2f}°".format(*grid.shift_range_deg[branch])
        taps = counted(int(n_taps[branch]), "tap") if n_taps[branch] else "no taps"
        described.append(f"{names[branch]} at {np.degrees(grid.shift_rad[branch]):z.2f}° ({reach}, {taps})")
    return described


def _ac_data(grid: Grid) -> str:
    ac = grid.ac
    if ac is None:
        return "None."
    n_limited = (np.isfinite(ac.gen_min_mvar) & np.isfinite(ac.gen_max_mvar)).sum()
    found = [
        f"Resistance on {counted(int(np.count_nonzero(ac.resistance_pu)), 'branch', 'branches')}",
        counted(int(np.count_nonzero(ac.tap_ratio != 1)), "off-nominal ratio"),
        counted(int(np.count_nonzero(grid.shift_rad)), "phase shift"),
        counted(int(np.count_nonzero(np.hypot(ac.shunt_mvar, grid.shunt_mw))), "shunt"),
        f"{ac.load_mvar.sum():z,.1f} Mvar of load",
        f"Q limits on {counted(n_limited, 'generator')}",
        f"voltage bands within {ac.vm_min_pu.min():g} to {ac.vm_max_pu.max():g} p.u.",
    ]
    return ", ".join(found)


def _unbounded_gens(grid: Grid) -> Bools:
    return grid.at_assumed_limit(grid.gen_min_mw) | grid.at_assumed_limit(grid.gen_max_mw)


def _unbounded_converters(grid: Grid) -> Bools:
    return grid.at_assumed_limit(grid.converter_min_mw) | grid.at_assumed_limit(grid.converter_max_mw)


def assumed(grid: Grid) -> tuple[str, ...]:
    """The reader's notes on what it filled in, and the elements that have no limit."""
    without_limit = {
        "Branches without a rating may carry any flow": (branch_names(grid), np.isinf(grid.rating_mw)),
        "DC branches without a rating may carry any flow": (dc_branch_names(grid), np.isinf(grid.dc_rating_mw)),
        "Generators lack a Pmin or a Pmax": (generator_names(grid), _unbounded_gens(grid)),
        "Converters lack a limit": (converter_names(grid), _unbounded_converters(grid)),
    }
    notes = [note for note in grid.notes if not _LEFT_OUT.search(note)]
    for remark, (names, lacking) in without_limit.items():
        if lacking.any():
            notes.append(f"{remark} ({joined([names[row] for row in np.flatnonzero(lacking)], MOST_NAMED)}).")
    return tuple(notes)


def left_out(grid: Grid) -> tuple[str, ...]:
    """The reader's notes on what the grid lacks."""
    return tuple(note for note in grid.notes if _LEFT_OUT.search(note))
