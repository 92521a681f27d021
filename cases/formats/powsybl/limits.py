"""The loading limits of a pypowsybl network's branches, from all their selected groups."""

import math
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.formats.bus_rows import Terminal
from softsplit.cases.formats.powsybl.buses import Elements, name_of
from softsplit.cases.formats.tables import MAX_VALUE, note_on

_AMPERES_PER_KA = 1000
_FOR_EVER_S = math.inf


class Ratings(NamedTuple):
    """In MVA: the permanent limit, the temporary one that may last longest, and the highest temporary one."""

    a: float = math.inf
    b: float = math.inf
    c: float = math.inf


class EndLimits(NamedTuple):
    """The limits at one end of a branch. A current is in MVA at the nominal voltage."""

    power: Ratings = Ratings()
    current: Ratings = Ratings()


class Limits:
    """Reads the limits of each end, and keeps the names of the elements that need a warning."""

    def __init__(self, elements: Elements) -> None:
        self._elements = elements.serialised.by_id
        # The CGMES importer selects a terminal's set of limits only if it has no other. The file itself has no choice.
        self._unselected_count = elements.network.source_format == "CGMES"
        self._unselected: dict[str, None] = {}

    def at(self, element: dict[str, Any], side: str, terminal: Terminal) -> EndLimits:
        """The tightest limits at one side of an element; a boundary line's side is ""."""
        power = [Ratings()]
        current = [Ratings()]
        for group in self._groups(element, side, terminal):
            if "currentLimits" in group:
                current.append(_ratings(group["currentLimits"], math.sqrt(3) * terminal.kv / _AMPERES_PER_KA))
            power += [
                _ratings(group[kind], 1.0) for kind in ("activePowerLimits", "apparentPowerLimits") if kind in group
            ]
        return EndLimits(_tightest(power), _tightest(current))

    def notes(self) -> list[str]:
        """The warning on the ends that have groups of limits, but none selected."""
        outcome = "the tightest of all counts" if self._unselected_count else "none counts"
        return note_on("", list(self._unselected), f"Where no group of limits is selected, {outcome}")

    def _groups(self, element: dict[str, Any], side: str, terminal: Terminal) -> list[dict[str, Any]]:
        stored = self._elements[element["id"]]
        groups = stored.get(f"operationalLimitsGroups{side}", [])
        selected = stored.get(f"selectedOperationalLimitsGroupIds{side}", [])
        if groups and not selected and terminal.connected:
            self._unselected[name_of(element)] = None
            return list(groups) if self._unselected_count else []
        return [group for group in groups if group["id"] in selected]


def rating_columns(start: EndLimits, end: EndLimits) -> dict[str, Any]:
    """The columns of `Records` for a branch with these limits."""
    limit_mva = np.array([_tightest([start.power, end.power]), start.current, end.current])  # (3, A B C)
    is_zero = (limit_mva == 0).any(axis=0)
    limit_mva[:, is_zero] = 0  # so that no looser limit takes the place of a 0
    (rate_a, rate_b, rate_c), from_current, to_current = np.nan_to_num(limit_mva, posinf=0).tolist()
    return {
        "rateA": rate_a,
        "rateB": rate_b,
        "rateC": rate_c,
        "from_current": tuple(from_current),
        "to_current": tuple(to_current),
        "zero_limit": bool(is_zero[0]),
    }


def has_limit(columns: dict[str, Any]) -> bool:
    """Whether `rating_columns` gave a permanent limit."""
    return bool(columns["rateA"] or columns["from_current"][0] or columns["to_current"][0] or columns["zero_limit"])


def _tightest(ratings: list[Ratings]) -> Ratings:
    return Ratings(*map(min, zip(*ratings, strict=True)))


def _ratings(limits: dict[str, Any], to_mva: float) -> Ratings:
    """The ratings of one group's limits of one type."""
    steps = limits.get("temporaryLimits", [])
    steps = sorted(steps, key=lambda step: step.get("acceptableDuration", _FOR_EVER_S), reverse=True)
    durations_s = [step.get("acceptableDuration", _FOR_EVER_S) for step in steps]
    values = [float(step.get("value", math.inf)) for step in steps]
    if limits.get("detectionKind") == "LOW":  # each value is where its duration starts to apply, not where it ends
        permanent, *values = [*values, math.inf]
    else:
        permanent = float(limits.get("permanentLimit", math.inf))
    permanent = permanent if permanent <= MAX_VALUE else math.inf
    # A loading that may last no time at all trips the branch.
    temporary = [
        value for value, lasts_s in zip(values, durations_s, strict=True) if lasts_s and 0 < value <= MAX_VALUE
    ]
    temporary = temporary or [permanent]
    return Ratings(permanent * to_mva, temporary[0] * to_mva, max(temporary) * to_mva)
