"""The tap changers of a pandapower network that shift the phase. pandapower itself works out each position."""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.formats.pandapower.columns import in_service, numbers_or
from softsplit.cases.formats.pandapower.passive import convert_passive_network
from softsplit.cases.formats.pandapower.ratings import WINDINGS
from softsplit.cases.formats.phase_taps import MOST_TAPS, PhaseTaps, phase_taps, varies
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Floats, Ints

# The prefixes of the columns of each table's tap changers.
_CHANGERS = {"trafo": ("tap", "tap2"), "trafo3w": ("tap",)}
_IN_PHASE_DEG = 180  # a step at any multiple of this angle changes only the ratio


class _Changer(NamedTuple):
    """A tap changer that may shift the phase.

    Attributes:
        row: Its transformer's row.
        prefix: That of its columns.
        positions: Those to try: all, or the two ends if it has no steps.
    """

    row: int
    prefix: str
    positions: Ints
    has_steps: bool = True


def read_phase_taps(net: Any, spans: dict[str, tuple[int, int]]) -> tuple[dict[int, PhaseTaps], list[str]]:
    """The phase shifters by their row in pandapower's branch table, whose parts are `spans`, and the warnings."""
    shifters: dict[int, PhaseTaps] = {}
    notes = []
    for kind in _CHANGERS:
        table = net[kind]
        changers = list(_changers(net, kind))
        undefined, doubled = [], []
        for changer, windings in zip(changers, _at_each_position(net, kind, changers), strict=True):
            winding = WINDINGS.index(table.tap_side.iloc[changer.row]) if kind == "trafo3w" else 0
            branch = spans[kind][0] + winding * len(table) + changer.row
            shift_deg, ratio, reactance_pu = windings
            # At a star point, pandapower turns every step of an ideal tap changer into one of 180°.
            is_garbled = kind == "trafo3w" and np.ptp(shift_deg[winding]) >= _IN_PHASE_DEG
            if is_garbled or not np.isfinite(windings).all():
                undefined.append(table.index[changer.row])
                continue
            position = changer.positions if changer.has_steps else None
            shifter = phase_taps(position, shift_deg[winding], changes_impedance=varies(*ratio, *reactance_pu))
            if shifter is not None and shifters.setdefault(branch, shifter) is not shifter:
                doubled.append(table.index[changer.row])
        remark = "Phase taps are not read, as pandapower finds no valid shift for some of their positions"
        notes += note_on(f"net.{kind}", undefined, remark)
        remark = "Of two tap changers that shift the phase, the second stays where it is when a study moves the shift"
        notes += note_on(f"net.{kind}", doubled, remark)
    return shifters, notes


def _changers(net: Any, kind: str) -> Iterator[_Changer]:
    """Those in service that have several positions and do not merely change the ratio. All first ones come first."""
    table = net[kind]
    for prefix in _CHANGERS[kind]:
        if f"{prefix}_pos" not in table or f"{prefix}_side" not in table:
            continue
        is_used = in_service(table) & table[f"{prefix}_side"].isin(WINDINGS).to_numpy(bool)
        low = numbers_or(table, f"{prefix}_min", -math.inf)
        high = numbers_or(table, f"{prefix}_max", math.inf)
        is_tabular = (numbers_or(table, "tap_dependency_table", 0) != 0) & (prefix == "tap")
        for row in np.flatnonzero(is_used & is_tabular).tolist():
            steps = _characteristic(net, table.id_characteristic_table.iloc[row])
            steps = steps[steps.step.between(low[row], high[row])]
            if steps.angle_deg.nunique() > 1:
                yield _Changer(row, prefix, np.unique(steps.step.to_numpy(np.int64)))
        is_ideal = numbers_or(table, f"{prefix}_phase_shifter", 0) != 0  # as pandapower 2 wrote it
        if f"{prefix}_changer_type" in table:
            is_ideal = table[f"{prefix}_changer_type"].isin(["Ideal"]).to_numpy(bool)
        is_oblique = numbers_or(table, f"{prefix}_step_degree", 0) % _IN_PHASE_DEG != 0
        has_range = np.isfinite(low) & np.isfinite(high) & (np.ceil(low) < np.floor(high))
        for row in np.flatnonzero(is_used & ~is_tabular & has_range & (is_ideal | is_oblique)).tolist():
            first, last = math.ceil(low[row]), math.floor(high[row])
            has_steps = last - first < MOST_TAPS
            yield _Changer(row, prefix, np.arange(first, last + 1) if has_steps else np.array([first, last]), has_steps)


def _characteristic(net: Any, number: Any) -> Any:
    steps = net.trafo_characteristic_table
    return steps[steps.id_characteristic == number]


def _at_each_position(net: Any, kind: str, changers: list[_Changer]) -> list[Floats]:
    """For each tap changer, the shift, ratio and reactance of its transformer, as (3, n_winding, n_position)."""
    from pandapower.pypower import idx_brch

    if not changers:
        return []
    n_positions = [len(changer.positions) for changer in changers]
    copies = net[kind].iloc[np.repeat([changer.row for changer in changers], n_positions)].reset_index(drop=True)
    prefixes = np.repeat([changer.prefix for changer in changers], n_positions)
    positions = np.concatenate([changer.positions for changer in changers])
    for prefix in set(prefixes.tolist()):
        copies[f"{prefix}_pos"] = np.where(prefixes == prefix, positions, numbers_or(copies, f"{prefix}_pos", np.nan))
    probe = copy.copy(net)
    for other in ("line", "switch", *_CHANGERS):
        probe[other] = net[other].iloc[:0]
    probe[kind] = copies
    _give_each_its_characteristic(probe, copies)
    with np.errstate(invalid="ignore"):
        passive, converted = convert_passive_network(probe)
    branches = converted["branch"].real[slice(*passive._pd2ppc_lookups["branch"][kind])]
    values = branches[:, [idx_brch.SHIFT, idx_brch.TAP, idx_brch.BR_X]].T.reshape(3, -1, len(copies))
    return np.split(values, np.cumsum(n_positions)[:-1], axis=2)


def _give_each_its_characteristic(probe: Any, copies: Any) -> None:
    """Transformers that share a characteristic would all take one tap of it."""
    tabular = copies[numbers_or(copies, "tap_dependency_table", 0) != 0]
    if len(tabular):
        wanted = tabular[["id_characteristic_table", "tap_pos"]].astype(float).reset_index(names="copy")
        wanted.columns = ["copy", "id_characteristic", "step"]
        steps = wanted.merge(probe.trafo_characteristic_table.astype({"id_characteristic": float, "step": float}))
        probe["trafo_characteristic_table"] = steps.assign(id_characteristic=steps["copy"])
        copies["id_characteristic_table"] = copies.index
