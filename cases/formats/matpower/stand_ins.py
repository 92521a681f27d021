"""What a grid can hold and a MATPOWER file cannot, and what is written in its place."""

from itertools import compress
from typing import Any

import numpy as np

from softsplit.cases.ac_data import AcData
from softsplit.cases.columns import Bools, Floats
from softsplit.cases.curves import MAX_MVAR, MIN_MVAR, MW, has_curve, limits_at, points_of
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Grid
from softsplit.cases.names import branch_names, bus_captions, converter_names, generator_names
from softsplit.cases.transformers import list_transformers

#: Stands for a limit of 0, which MATPOWER would read as none. It changes no cost by a cent.
_NEXT_TO_NO_MW = 1e-6


def as_matpower_has_it(grid: Grid) -> tuple[Grid, list[str]]:
    """The nearest grid that the format can hold, and a note on each kind of difference."""
    transformers = [transformer.name for transformer in list_transformers(grid)]
    notes = note_on("", transformers, "Three-winding transformers are written as branches that fail one by one")
    is_zero = grid.rating_mw == 0
    notes += _note(branch_names(grid), is_zero, f"Limits of 0 are written as {_NEXT_TO_NO_MW:g} MVA, since 0 is none")
    is_shifter = grid.has_shift_range | (grid.n_phase_taps > 0)
    notes += _note(branch_names(grid), is_shifter, "Phase shifters are written as fixed shifts, without range or taps")
    rating_mw = np.where(is_zero, _NEXT_TO_NO_MW, grid.rating_mw)
    if (ac := grid.ac) is None:
        return grid.replace(rating_mw=rating_mw), notes

    notes += _note(branch_names(grid), ac.has_current_limit, "Limits on current are written as limits in MVA at 1 p.u.")
    low_pu, high_pu = ac.outage_band_pu
    has_outage_band = (low_pu != ac.vm_min_pu) | (high_pu != ac.vm_max_pu)
    notes += note_on(
        "bus", list(compress(bus_captions(grid), has_outage_band)), "Voltage bands for outages are left out"
    )
    remark = "Capability curves are written as fixed Q limits, those at the power in the case"
    if ac.gen_curve is not None:
        two_points = _as_two_lines(grid, ac)
        fixed = has_curve(ac.gen_curve) & ~has_curve(two_points)
        notes += _note(generator_names(grid), fixed, remark)
        ac = _with_fixed_limits(ac, "gen", fixed).replace(gen_curve=two_points)
    if ac.converter_curve is not None:
        fixed = has_curve(ac.converter_curve)
        notes += _note(converter_names(grid), fixed, remark)
        ac = _with_fixed_limits(ac, "converter", fixed)
    return grid.replace(rating_mw=rating_mw, ac=ac), notes


def _note(names: list[str], which: Bools, remark: str) -> list[str]:
    return note_on("", list(compress(names, which)), remark)


def _as_two_lines(grid: Grid, ac: AcData) -> Floats:
    """Each generator's curve as two points, at Pmin and Pmax, if within its Q limits that says the same. Else NaN."""
    assert ac.gen_curve is not None
    two_points = np.full((grid.n_gen, 2, 3), np.nan)
    for unit in np.flatnonzero(has_curve(ac.gen_curve) & (grid.gen_min_mw < grid.gen_max_mw)):
        points = points_of(ac.gen_curve[unit])
        ends_mw = np.array([grid.gen_min_mw[unit], grid.gen_max_mw[unit]])
        lines = np.column_stack([ends_mw, *(_steepest_line(points, side, ends_mw) for side in (MIN_MVAR, MAX_MVAR))])
        corners_mw = np.unique([*ends_mw, *points[:, MW].clip(*ends_mw)])
        tried_mw = np.concatenate([corners_mw, (corners_mw[1:] + corners_mw[:-1]) / 2])
        fixed_mvar = (ac.gen_min_mvar[unit], ac.gen_max_mvar[unit])
        has_range = (lines[:, MIN_MVAR] < lines[:, MAX_MVAR]).any()  # MATPOWER refuses a curve without one
        if has_range and np.allclose(_along(points, tried_mw, fixed_mvar), _along(lines, tried_mw, fixed_mvar)):
            two_points[unit] = lines
    return two_points


def _steepest_line(points: Floats, side: int, at_mw: Floats) -> Floats:
    """The Mvar at some powers on the line through the steepest piece of one side of a curve."""
    width_mw = np.diff(points[:, MW])
    slopes = np.zeros(len(points))  # the last point starts a level piece
    np.divide(np.diff(points[:, side]), width_mw, out=slopes[:-1], where=width_mw > 0)
    piece = np.abs(slopes).argmax()
    return np.asarray(points[piece, side] + slopes[piece] * (at_mw - points[piece, MW]))


def _along(points: Floats, at_mw: Floats, fixed_mvar: tuple[float, float]) -> Floats:
    """One curve's Q limits at several powers."""
    min_mvar, max_mvar = (np.full(len(at_mw), limit) for limit in fixed_mvar)
    return np.array(limits_at(np.tile(points, (len(at_mw), 1, 1)), at_mw, min_mvar, max_mvar))


def _with_fixed_limits(ac: AcData, kind: str, fixed: Bools) -> AcData:
    """The data without the curves of the "gen" or "converter" table. The `fixed` ones become Q limits."""
    curves = np.where(fixed[:, None, None], getattr(ac, f"{kind}_curve"), np.nan)
    limits = (f"{kind}_min_mvar", f"{kind}_max_mvar")
    fixed_mvar = limits_at(curves, getattr(ac, f"{kind}_mw"), *(getattr(ac, name) for name in limits))
    changes: dict[str, Any] = dict(zip(limits, fixed_mvar, strict=True))
    return ac.replace(**changes, **{f"{kind}_curve": None})
