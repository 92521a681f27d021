"""The AC branches that an action may open, and those whose phase shift it may move."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import select_contingencies
from softsplit.cases.grid import Grid
from softsplit.cases.names import branch_names
from softsplit.common.errors import CaseWarning, InputError
from softsplit.oracle.model.wording import joined

#: A range that passes the last tap by less ends at it.
_SAME_DEG = 1e-6


class RegulatedShifters(tuple[int, ...]):
    """The branches that `file` stands for. Each has the range of its source."""


class Tap(NamedTuple):
    """One position of a phase shifter, by the number that its source gives it."""

    position: int
    shift_deg: float


def select_branches(grid: Grid, names: Any, setting: str) -> tuple[int, ...]:
    """The positions of the AC branches that a setting gives by the names and groups of contingencies, ascending."""
    if names is None:
        return ()
    if not isinstance(names, Iterable):
        raise InputError(f"{setting} is none, or AC branches such as lines or line:1-2,line:2-3, not {names!r}.")
    if isinstance(names, str) and not names.strip():
        raise InputError(f"{setting} is empty. Say none, or name AC branches.")
    try:
        named = select_contingencies(grid, names, warn=False)
    except InputError as error:
        raise InputError(f"{setting}: {error}") from error
    transformers = [each.name for each in named if each.name.startswith("transformer:") and "+" not in each.name]
    for each in named:
        if each.kind != "line" and each.name not in transformers:
            raise InputError(f"{setting} takes single AC branches, and {each.name} is none. The group lines has those.")
    if transformers:
        caution = f"{setting} leaves out {joined(transformers)}. Name the winding of a three-winding transformer."
        warnings.warn(f"{grid.name}: {caution}", CaseWarning, stacklevel=1)
    return tuple(sorted(each.index for each in named if each.kind == "line"))


def select_shifters(grid: Grid, names: Any) -> tuple[int, ...]:
    """The same for `phase_shifters`, which also takes `file`."""
    if not (isinstance(names, str) and names.strip().lower() == "file"):
        return select_branches(grid, names, "phase_shifters")
    if grid.shift_range_deg is None or np.isnan(grid.shift_range_deg).all():
        raise InputError(
            f"phase_shifters is file, but the source of {grid.name} regulates no phase shift. "
            "Name the branches, and give their range with max_shift_deg."
        )
    return RegulatedShifters(np.flatnonzero(~np.isnan(grid.shift_range_deg).any(axis=1)).tolist())


def branches_as_setting(grid: Grid, branches: tuple[int, ...]) -> str | list[str]:
    """The inverse of the two above."""
    if isinstance(branches, RegulatedShifters):
        return "file"
    names = branch_names(grid)
    return [names[branch] for branch in branches]


def shift_range_deg(grid: Grid, shifters: tuple[int, ...], max_shift_deg: float) -> Floats:
    """2 × shifter: the lowest and highest shift of each. The case's own shift is always within them."""
    case_deg = np.degrees(grid.shift_rad[list(shifters)])
    if not isinstance(shifters, RegulatedShifters):
        return np.array([case_deg - max_shift_deg, case_deg + max_shift_deg])
    if grid.shift_range_deg is None:
        raise InputError(f"phase_shifters is file, but this copy of {grid.name} holds no ranges. Load it again.")
    low_deg, high_deg = grid.shift_range_deg[list(shifters)].T
    return np.array([np.minimum(low_deg, case_deg), np.maximum(high_deg, case_deg)])


def taps_of(grid: Grid, branch: int) -> tuple[Ints, Floats]:
    """The positions of a branch's phase taps, and the shift of each. Both are empty if the source has none."""
    if grid.tap_branch_id is None or grid.tap_position is None or grid.tap_shift_deg is None:
        return np.zeros(0, np.int64), np.zeros(0)
    own = grid.tap_branch_id == grid.branch_id[branch]
    return grid.tap_position[own], grid.tap_shift_deg[own]


def nearest_tap(grid: Grid, branch: int, shift_deg: float) -> Tap | None:
    """The tap that comes closest to a shift, or None if the branch has no taps."""
    position, tap_deg = taps_of(grid, branch)
    if not len(position):
        return None
    nearest = int(np.argmin(np.abs(tap_deg - shift_deg)))
    return Tap(int(position[nearest]), float(tap_deg[nearest]))


def beyond_their_taps(grid: Grid, shifters: tuple[int, ...], range_deg: Floats) -> list[str]:
    """The names of the shifters whose range goes further than their taps."""
    names = branch_names(grid) if shifters else []
    beyond = []
    for branch, (low_deg, high_deg) in zip(shifters, range_deg.T.tolist(), strict=True):
        tap_deg = taps_of(grid, branch)[1]
        if len(tap_deg) and (low_deg < tap_deg.min() - _SAME_DEG or high_deg > tap_deg.max() + _SAME_DEG):
            beyond.append(names[branch])
    return beyond
