"""The phase tap changers of a pypowsybl network."""

from collections import defaultdict

import numpy as np

from softsplit.cases.formats.phase_taps import PhaseTaps, phase_taps, varies
from softsplit.cases.formats.powsybl.buses import Elements

# The winding that has the tap changer. A two-winding transformer names none.
_SIDES = {"": "", "ONE": "1", "TWO": "2", "THREE": "3"}
_PERCENT = 100


def read_phase_taps(elements: Elements) -> dict[tuple[str, str], PhaseTaps | None]:
    """By the transformer's id and the winding's number. One that moves under load is regulated, by hand or not."""
    steps_of = defaultdict(list)
    for step in elements["phase_tap_changer_steps"]:
        steps_of[step["id"], step["side"]].append(step)
    shifters = {}
    for changer in elements["phase_tap_changers"]:
        steps = sorted(steps_of[changer["id"], changer["side"]], key=lambda step: step["position"])
        position, alpha_deg, ratio, added_percent = (
            np.array([step[column] for step in steps]) for column in ("position", "alpha", "rho", "x")
        )
        shifters[changer["id"], _SIDES[changer["side"]]] = phase_taps(
            position,
            -alpha_deg,  # alpha advances the voltage of side 1, and MATPOWER's angle delays it
            is_regulated=changer["oltc"],
            changes_impedance=varies(ratio, _PERCENT + added_percent),
        )
    return shifters
