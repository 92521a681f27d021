"""A source's phase shifters: their ranges and taps, and the columns of `Grid` that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.formats.tables import note_on

#: No tap changer has more positions. A source that gives more, such as 9,999, means a shift without steps.
MOST_TAPS = 1000
#: Shifts that differ by less are the same but for rounding, as on a tap changer whose steps are at 180°.
SAME_SHIFT_DEG = 1e-9
# A reactance or ratio that changes by a smaller share moves a flow of 1,000 MW by less than 1 MW.
_NOTABLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class PhaseTaps:
    """What a source says of one branch's phase shift. Angles are its whole shift, as in MATPOWER's column `angle`.

    Attributes:
        position: The number of each tap. It is empty if the shift has no steps.
        shift_deg: The shift on each.
        range_deg: The lowest and highest shift, or NaN if it cannot be moved in operation.
        changes_impedance: Whether the reactance or the ratio changes with the shift.
    """

    position: Ints
    shift_deg: Floats
    range_deg: tuple[float, float]
    changes_impedance: bool


def phase_taps(
    position: Ints | None, shift_deg: Floats, *, is_regulated: bool = True, changes_impedance: bool
) -> PhaseTaps | None:
    """A phase shifter from its taps, or without `position` from shifts that span its range. None if all are alike."""
    if np.ptp(shift_deg) < SAME_SHIFT_DEG:
        return None
    range_deg = (float(shift_deg.min()), float(shift_deg.max())) if is_regulated else (np.nan, np.nan)
    if position is None:
        return PhaseTaps(np.zeros(0, np.int64), np.zeros(0), range_deg, changes_impedance)
    return PhaseTaps(position, shift_deg + 0.0, range_deg, changes_impedance)  # + 0.0: -0.0 is 0.0


def varies(*by_tap: Any) -> bool:
    """Whether any of these reactances or ratios, each given for every tap, differs notably between taps."""
    return any(np.ptp(values) > _NOTABLE_SHARE * np.abs(values).max() for values in by_tap)


def tap_fields(of_row: Sequence[PhaseTaps | None], branch_id: Ints) -> dict[str, Any]:
    """The fields of `Grid` for the branches in service, from an entry for every row of the branch table."""
    shifters = _in_service(of_row, branch_id)
    fields: dict[str, Any] = {}
    range_deg = np.full((len(of_row), 2), np.nan)
    for number, shifter in shifters.items():
        range_deg[number - 1] = shifter.range_deg
    if not np.isnan(range_deg).all():
        fields["shift_range_deg"] = range_deg[branch_id - 1]
    n_taps = [len(shifter.position) for shifter in shifters.values()]
    if any(n_taps):
        fields["tap_branch_id"] = np.repeat(list(shifters), n_taps)
        fields["tap_position"] = np.concatenate([shifter.position for shifter in shifters.values()])
        fields["tap_shift_deg"] = np.concatenate([shifter.shift_deg for shifter in shifters.values()])
    return fields


def notes_on_taps(of_row: Sequence[PhaseTaps | None], branch_id: Ints, names: Sequence[str]) -> list[str]:
    """The warning on the phase shifters that the model holds exactly only on their present tap."""
    varying = [number for number, shifter in _in_service(of_row, branch_id).items() if shifter.changes_impedance]
    remark = "A phase shifter that a study moves keeps its present reactance and ratio, although they vary with the tap"
    return note_on("", [names[number - 1] for number in varying], remark)


def _in_service(of_row: Sequence[PhaseTaps | None], branch_id: Ints) -> dict[int, PhaseTaps]:
    return {number: shifter for number in branch_id.tolist() if (shifter := of_row[number - 1]) is not None}
