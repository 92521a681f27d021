"""The limits by which a plan is judged that are looser than those of its case. A verdict has to name them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.builtin import BUILTIN_CASES, pglib_cases
from softsplit.cases.grid import Grid
from softsplit.cases.load import read_grid
from softsplit.cases.names import branch_names, bus_names, converter_names, dc_branch_names, generator_names
from softsplit.cases.synthetic import split_name, with_hvdc
from softsplit.common.errors import InputError
from softsplit.oracle.auditing.physics import TOLERANCE_MW
from softsplit.oracle.model.branch_actions import RegulatedShifters, beyond_their_taps
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.settings import FIELDS
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import counted, joined

#: The default of `solve`. With a wider one, the status `optimal` says less than a reader takes it to.
_USUAL_GAP = 1e-3
#: Scaling a limit in one step or in two can change its last digits.
_ROUNDING = 1e-9
#: Two grids with the same values here have the same equipment, so their limits can be compared row by row.
_WIRING = ("bus_id", "gen_id", "gen_bus", "branch_id", "branch_from", "branch_to", "converter_id", "dc_branch_id")
_PRICES = ("segment_gen", "segment_slope", "segment_intercept")

_HIGHER = 1
_LOWER = -1
#: Each limit among a grid's columns or those of its AC data: whose it is, its name, and which way is looser.
_LIMIT_COLUMNS = {
    "rating_mw": (branch_names, "rateA", _HIGHER),
    "rating_b_mw": (branch_names, "rateB", _HIGHER),
    "rating_c_mw": (branch_names, "rateC", _HIGHER),
    "dc_rating_mw": (dc_branch_names, "rating", _HIGHER),
    "gen_min_mw": (generator_names, "Pmin", _LOWER),
    "gen_max_mw": (generator_names, "Pmax", _HIGHER),
    "converter_min_mw": (converter_names, "Pmin", _LOWER),
    "converter_max_mw": (converter_names, "Pmax", _HIGHER),
}
_AC_LIMIT_COLUMNS = {
    "vm_min_pu": (bus_names, "Vmin", _LOWER),
    "vm_max_pu": (bus_names, "Vmax", _HIGHER),
    "outage_vm_min_pu": (bus_names, "Vmin after a contingency", _LOWER),
    "outage_vm_max_pu": (bus_names, "Vmax after a contingency", _HIGHER),
    "gen_min_mvar": (generator_names, "Qmin", _LOWER),
    "gen_max_mvar": (generator_names, "Qmax", _HIGHER),
    "converter_min_mvar": (converter_names, "Qmin", _LOWER),
    "converter_max_mvar": (converter_names, "Qmax", _HIGHER),
    "from_current_factor": (branch_names, "current limit at the from end", _HIGHER),
    "to_current_factor": (branch_names, "current limit at the to end", _HIGHER),
    "power_limit_factor": (branch_names, "MVA limit", _HIGHER),
}
#: What a column stands for where a grid has none: another column, or a number.
_IN_PLACE_OF_NONE: dict[str, str | float] = {
    "rating_b_mw": 0.0,
    "rating_c_mw": 0.0,
    "outage_vm_min_pu": "vm_min_pu",
    "outage_vm_max_pu": "vm_max_pu",
    "from_current_factor": np.inf,
    "to_current_factor": np.inf,
    "power_limit_factor": 1.0,
}


@dataclass(frozen=True)
class LooserLimit:
    """One way in which a plan is held to less than its case asks.

    Attributes:
        limit: The setting, or the column of the plan's grid, such as `voltage_band` or `rating_mw`.
        text: What applies, in a sentence.
    """

    limit: str
    text: str


def case_of(grid: Grid, case: Any = None) -> Grid | None:
    """The case that a plan's grid came from: the given one, or else a built-in or PGLib one of its name, or None."""
    own_case, hvdc_seed = split_name(grid.name)
    if case is None and own_case not in BUILTIN_CASES and own_case not in pglib_cases():
        return None
    is_own = case is None or (isinstance(case, str) and case == grid.name)
    source = read_grid(own_case if is_own else case, None, own_costs=False)
    if hvdc_seed is not None and np.array_equal(source.gen_id, grid.gen_id):
        prices = {name: getattr(grid, name) for name in _PRICES}  # they decide where the stations go
        source = with_hvdc(source.replace(**prices), hvdc_seed)
    if all(np.array_equal(getattr(grid, name), getattr(source, name)) for name in _WIRING):
        return source
    if case is None:  # the user's own file, which only has the same name
        return None
    raise InputError(
        f"{source.name} has other equipment than the plan's grid {grid.name}. "
        "Name the case that the plan was solved on with --case."
    )


def looser_limits(
    solution: Solution, *, case: Grid | None = None, voltage_band: tuple[float, float] | None = None
) -> list[LooserLimit]:
    """Every limit of a plan that is looser than its case's.

    Args:
        solution: One with a plan.
        case: From `case_of`. Without it, the plan's own copy of the grid has to be taken as it is.
        voltage_band: The band in p.u. that an AC check applied after a contingency, if any.
    """
    grid = solution.problem.grid
    found = [*_scales(grid), *_unmonitored(solution), *_after_a_contingency(solution), *_phase_shifts(solution, case)]
    found += [*_voltage_band(grid, voltage_band), *_gap(solution)]
    if case is not None:
        found += _changed_limits(grid, case.scaled(rating_scale=max(grid.rating_scale, 1.0)))
    return found


def _scales(grid: Grid) -> Iterator[LooserLimit]:
    if grid.rating_scale > 1:
        yield LooserLimit("rating_scale", f"The AC ratings are {grid.rating_scale:g} times the case's.")
    if grid.load_scale < 1:
        yield LooserLimit("load_scale", f"The loads are {grid.load_scale:g} times the case's.")


def _unmonitored(solution: Solution) -> Iterator[LooserLimit]:
    problem = solution.problem
    if n_rated := int(np.count_nonzero(np.isfinite(problem.grid.rating_mw) & ~problem.is_monitored)):
        text = f"With monitored, the ratings of {counted(n_rated, 'branch', 'branches')} do not count."
        if solution.verdict and (overloaded := solution.verdict.unmonitored_overloads):
            text += f" The DC plan overloads {joined(overloaded)}."
        yield LooserLimit("monitored", text)


def _after_a_contingency(solution: Solution) -> Iterator[LooserLimit]:
    problem = solution.problem
    if not problem.contingencies:
        return
    is_raised = problem.emergency_rating_mw > problem.rating_mw
    if is_raised.any():
        setting = problem.emergency_rating
        limit = f"rate{setting}" if isinstance(setting, str) else f"{setting:g} times rateA"
        branches = counted(int(is_raised.sum()), "branch", "branches")
        yield LooserLimit("emergency_rating", f"After a contingency, {branches} may carry {limit}, above rateA.")
    if problem.short_term_rating is not None and solution.verdict and (above := solution.verdict.above_short_term):
        text = f"Short-term limits have a price and are not enforced. They are exceeded after {joined(above)}."
        yield LooserLimit("short_term_rating", text)
    if problem.switchable_lines and problem.open_limit:
        lines = joined([switch.name for switch in problem.switches[problem.n_couplers :]])
        text = f"An action may open {lines}. The grid that it leaves is not checked against a further outage."
        yield LooserLimit("switchable_lines", text)
    usual_rad = FIELDS["max_angle_rad"].default
    if problem.open_limit and problem.max_angle_rad > usual_rad:
        switch = "coupler or line" if problem.switchable_lines else "coupler"
        text = f"An open {switch} may have {problem.max_angle_rad:g} rad across it, above the usual {usual_rad:g}."
        yield LooserLimit("max_angle_rad", text)
    if below := _below_their_minimum(solution):
        yield LooserLimit("curtailment", f"Actions may turn units down to 0, and take {joined(below)} below Pmin.")


def _phase_shifts(solution: Solution, case: Grid | None) -> Iterator[LooserLimit]:
    problem = solution.problem
    if not problem.phase_shifters:
        return
    names = problem.controls.shift.names
    has_own_ranges = isinstance(problem.phase_shifters, RegulatedShifters)
    reach = "within the source's range" if has_own_ranges else f"up to {problem.max_shift_deg:g}° from the case's"
    text = f"The phase shift of {joined(names)} may take any value {reach}."
    if beyond := beyond_their_taps(problem.grid, problem.phase_shifters, problem.shift_range_deg):
        text += f" That goes beyond the last tap of {joined(beyond)}."
    if solution.verdict and (loading := solution.verdict.loading_at_taps) is not None:
        text += f" At the nearest taps, the DC plan loads a branch to {loading:.1%} of its limit."
    yield LooserLimit("phase_shifters", text)
    if has_own_ranges and case is not None and (wider := _wider_ranges(problem, case)):
        text = f"The plan's grid has a wider range of phase shifts than the case at {joined(wider)}."
        yield LooserLimit("shift_range_deg", text)


def _wider_ranges(problem: Problem, case: Grid) -> list[str]:
    """The phase shifters that may go where the case's may not. One that the case does not regulate stays put."""
    shifters = list(problem.phase_shifters)
    low_deg = high_deg = np.degrees(case.shift_rad[shifters])
    if case.shift_range_deg is not None:
        low_deg = np.fmin(low_deg, case.shift_range_deg[shifters, 0])
        high_deg = np.fmax(high_deg, case.shift_range_deg[shifters, 1])
    own_low_deg, own_high_deg = problem.shift_range_deg
    is_wider = (own_low_deg < low_deg - _ROUNDING) | (own_high_deg > high_deg + _ROUNDING)
    return [problem.controls.shift.names[shifter] for shifter in np.flatnonzero(is_wider)]


def _below_their_minimum(solution: Solution) -> list[str]:
    """The generators that some action, of the DC plan or of its repair, leaves in service below their Pmin."""
    grid = solution.problem.grid
    stages = [(solution.require_plan(), solution.actions)]
    if solution.ac is not None:
        stages.append((solution.ac.plan, solution.ac.actions))
    is_below = np.zeros(grid.n_gen, bool)
    for plan, actions in stages:
        for action in actions.values():
            output_mw = plan.gen_mw - action.gen_cut_mw + action.reserve_mw  # a lost unit has no cut
            is_below |= (action.gen_cut_mw > 0) & (output_mw < grid.gen_min_mw - TOLERANCE_MW)
    names = generator_names(grid)
    return [names[unit] for unit in np.flatnonzero(is_below)]


def _voltage_band(grid: Grid, band: tuple[float, float] | None) -> Iterator[LooserLimit]:
    if band is None:
        return
    low_pu, high_pu = band
    text = f"After a contingency, voltages may be {low_pu:g} to {high_pu:g} p.u."
    if grid.ac is None:
        yield LooserLimit("voltage_band", text)
        return
    min_pu, max_pu = grid.ac.outage_band_pu
    if n_buses := int(((low_pu < min_pu) | (high_pu > max_pu)).sum()):
        yield LooserLimit("voltage_band", f"{text}, which widens the band of {counted(n_buses, 'bus', 'buses')}.")


def _gap(solution: Solution) -> Iterator[LooserLimit]:
    asked = solution.options.get("gap")
    if solution.status == "optimal" and isinstance(asked, int | float) and asked > _USUAL_GAP:
        yield LooserLimit("gap", f"Its status optimal allows a gap of {asked:.2%}, above the usual {_USUAL_GAP:.2%}.")


def _changed_limits(grid: Grid, case: Grid) -> Iterator[LooserLimit]:
    """The limits that were changed in the plan's copy of the grid, before the solve or after it."""
    for own, original, columns in ((grid, case, _LIMIT_COLUMNS), (grid.ac, case.ac, _AC_LIMIT_COLUMNS)):
        if own is None or original is None:
            continue
        for column, (names_in, label, looser) in columns.items():
            if getattr(own, column) is None and getattr(original, column) is None:
                continue
            values = looser * _values(own, column)
            allowed = looser * _values(original, column)
            is_looser = (values > allowed) & ~np.isclose(values, allowed, rtol=_ROUNDING, atol=0)
            if is_looser.any():
                names = names_in(grid)
                prefix = "bus " if names_in is bus_names else ""
                where = joined([prefix + names[row] for row in np.unique(np.nonzero(is_looser)[0])])
                way = "higher" if looser == _HIGHER else "lower"
                yield LooserLimit(column, f"The plan's grid has a {way} {label} than the case at {where}.")


def _values(table: object, column: str) -> Any:
    if (values := getattr(table, column)) is not None:
        return values
    other = _IN_PLACE_OF_NONE[column]
    return getattr(table, other) if isinstance(other, str) else other
