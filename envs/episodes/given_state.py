"""A user's own operating point: read from `reset`'s options, checked, and kept exactly as given."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from softsplit.cases import CaseWarning, Grid, InputError
from softsplit.cases.columns import Floats
from softsplit.cases.names import (
    Lookup,
    branch_names,
    bus_lookup,
    bus_names,
    converter_lookup,
    converter_names,
    dc_branch_names,
    dc_bus_names,
    generator_lookup,
    generator_names,
)
from softsplit.oracle.fast.warm_start import carry_shifts
from softsplit.oracle.lp.linear import INF, LinearModel, SolverError, Status, new_highs
from softsplit.oracle.lp.network import add_network
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import intact_flow_mw, power_flow

#: The options of `reset` that describe an operating point.
STATE_OPTIONS = ("load_mw", "gen_mw", "setpoint_mw", "gen_max_mw", "shift_deg", "state")
#: An island may be out of balance by this much, as rounded figures are. The LP sheds or curtails the rest.
BALANCE_TOLERANCE_MW = 0.01
#: A solver's own operating points keep to their balances and limits within this.
_NOISE_MW = 1e-6
#: An excess over a limit below this is rounding, and not worth a warning.
_WORTH_TELLING_MW = 1e-3
_MOST_NAMED = 5
#: A solver's own phase shifts keep to their ranges within this.
_NOISE_DEG = 1e-6


@dataclass(frozen=True, eq=False)
class StrainedPoint(Injections):
    """An operating point that needs action even without an outage, so that no outage is harmless."""

    is_strained = True


def given_point(problem: Problem, options: Mapping[str, Any]) -> Injections:
    """The operating point that `reset`'s options describe.

    Raises:
        InputError: If a value cannot be read, or an island or a DC grid is out of balance.
    """
    grid = problem.grid
    buses = bus_lookup(grid, by_number=False)
    if "state" in options:
        given: Mapping[str, Any] = vars(_checked_state(grid, options))
        demand_mw = _values(given, "demand_mw", buses, grid.demand_mw)
    elif "gen_mw" in options:
        given = options
        demand_mw = _values(given, "load_mw", buses, grid.load_mw) + grid.shunt_mw
    else:
        raise InputError("An operating point of your own needs gen_mw, each generator's output. It is not dispatched.")
    units = generator_lookup(grid, plain="name")
    point = Injections(
        gen_mw=_values(given, "gen_mw", units, np.zeros(grid.n_gen)),
        setpoint_mw=_values(given, "setpoint_mw", converter_lookup(grid), np.zeros(grid.n_converter)),
        demand_mw=demand_mw,
        dc_load_mw=grid.dc_load_mw,
        gen_max_mw=_values(given, "gen_max_mw", units, grid.gen_max_mw),
        shift_deg=_given_shifts(problem, given),
    )
    return checked_point(problem, point)


def _given_shifts(problem: Problem, given: Mapping[str, Any]) -> Floats | None:
    if given.get("shift_deg") is None:
        return None
    shift = problem.controls.shift
    if not problem.phase_shifters and np.size(given["shift_deg"]):
        raise InputError("The operating point has shift_deg, and the study has no phase_shifters. Name their branches.")
    shift_deg = _values(given, "shift_deg", Lookup("phase shifter", shift.names), shift.in_case_deg, "degrees")
    _check_shifts(problem, shift_deg, "shift_deg")
    return shift_deg


def _check_shifts(problem: Problem, shift_deg: Floats, source: str) -> None:
    """Refuse a shift outside its range. The LP would move it back at a cost, even if nothing else had to move."""
    low_deg, high_deg = problem.shift_range_deg
    for i in np.flatnonzero((shift_deg < low_deg - _NOISE_DEG) | (shift_deg > high_deg + _NOISE_DEG)):
        raise InputError(
            f"{source} has {problem.controls.shift.names[i]} at {shift_deg[i]:z.2f}°, outside its range of "
            f"{low_deg[i]:z.2f}° to {high_deg[i]:z.2f}°. Widen that with max_shift_deg, or take another shift."
        )


def planned_point(planned: Problem, plan: Plan, problem: Problem) -> Injections:
    """A plan's own operating point, in a study of the same grid that may have other phase shifters.

    Raises:
        InputError: If that study cannot have the plan's shifts, without which its dispatch has other flows.
    """
    shift = planned.controls.shift
    for i in np.flatnonzero(np.abs(shift.off_case_deg(plan)) > _NOISE_DEG):
        if planned.phase_shifters[i] not in problem.phase_shifters:
            raise InputError(
                f"The plan's dispatch needs {shift.names[i]} at a shift of {shift.at_rest(plan)[i]:z.2f}°, where the "
                f"case has {shift.in_case_deg[i]:z.2f}°. Keep it in phase_shifters, or ask for dispatch 'economic'."
            )
    shift_deg = carry_shifts(planned, plan, problem)
    if shift_deg is not None:
        _check_shifts(problem, shift_deg, "The plan")
    return replace(plan, shift_deg=shift_deg).injections(problem.grid)


def _checked_state(grid: Grid, options: Mapping[str, Any]) -> Injections:
    state = options["state"]
    if others := [name for name in STATE_OPTIONS if name in options and name != "state"]:
        raise InputError(f"The option state is a whole operating point. Leave out {', '.join(others)}.")
    if not isinstance(state, Injections):
        raise InputError(f"The option state takes Injections, such as a plan's, not a {type(state).__name__}.")
    if not np.array_equal(state.dc_load_mw, grid.dc_load_mw):
        raise InputError(f"The state's DC loads are not those of {grid.name}. Put them into the case.")
    return state


def _values(options: Mapping[str, Any], option: str, lookup: Lookup, default: Floats, unit: str = "MW") -> Floats:
    """One value for each name, from a sequence of all of them or a mapping of some."""
    given = options.get(option)
    if given is None:
        return default.copy()
    names = lookup.names
    if hasattr(given, "items"):  # a dict, or a pandas Series, whose labels count and not its order
        try:
            by_position = _by_position(given, lookup)
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
        given = [by_position.get(position, usual) for position, usual in enumerate(default.tolist())]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option} takes numbers in {unit}, as a list or by name ({error}).") from None
    if values.shape != (len(names),):
        wanted = f"{len(names)} values: one for each {lookup.kind}"
        raise InputError(f"{option} has shape {values.shape}, and takes {wanted}.")
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InputError(f"{option} is {values[first]} for {names[first]}. Give a finite number.")
    return values


def _by_position(by_name: Mapping[Any, Any], lookup: Lookup) -> dict[int, Any]:
    values = {}
    for name, value in by_name.items():
        position = lookup.find(str(name))
        if position in values:
            raise InputError(f"{lookup.names[position]} is given twice, the second time as {name!r}. Give it once.")
        values[position] = value
    return values


def checked_point(problem: Problem, point: Injections) -> Injections:
    """Refuse a point that is out of balance, and warn of one beyond a limit. Its powers stay as they are.

    Returns:
        The point, as a `StrainedPoint` if even the intact grid needs an action.
    """
    mismatch_mw = _check_balance(problem.grid, point)
    excess_mw = _excess_mw(problem, point)
    beyond = sorted((name for name in excess_mw if excess_mw[name] > _WORTH_TELLING_MW), key=excess_mw.__getitem__)
    if beyond:
        worst = ", ".join(f"{name} by {excess_mw[name]:,.3f} MW" for name in beyond[::-1][:_MOST_NAMED])
        more = f", and {len(beyond) - _MOST_NAMED} more" if len(beyond) > _MOST_NAMED else ""
        warnings.warn(
            f"The operating point is overloaded before any outage: {worst}{more}. It is kept as given, so the "
            "costs include what it takes to bring branches and converters within their limits.",
            CaseWarning,
            stacklevel=2,
        )
    return StrainedPoint(**vars(point)) if excess_mw or mismatch_mw > _NOISE_MW else point


def _check_balance(grid: Grid, point: Injections) -> float:
    """The largest mismatch of an AC island or a DC grid, in MW."""
    ac_surplus_mw = np.bincount(grid.island, power_flow(grid).bus_injections(point))
    dc_surplus_mw = np.bincount(grid.dc_island, _dc_injections_mw(grid, point))
    faults = []
    for what, surplus_mw, island, names in (
        ("AC island", ac_surplus_mw, grid.island, bus_names),
        ("DC grid", dc_surplus_mw, grid.dc_island, dc_bus_names),
    ):
        for part in np.flatnonzero(np.abs(surplus_mw) > BALANCE_TOLERANCE_MW)[:_MOST_NAMED]:
            bus = names(grid)[int(np.argmax(island == part))]
            side = "too much" if surplus_mw[part] > 0 else "too little"
            faults.append(f"the {what} of bus {bus} is fed {abs(surplus_mw[part]):,.3f} MW {side}")
    if faults:
        raise InputError(
            f"The operating point is out of balance: {'; '.join(faults)}. The model has no losses, so change "
            "outputs, loads or set-points by that much. A set-point is positive into the AC grid."
        )
    return float(np.abs(np.concatenate([ac_surplus_mw, dc_surplus_mw])).max())


def _dc_injections_mw(grid: Grid, point: Injections) -> Floats:
    return np.asarray(-np.bincount(grid.converter_dc_bus, point.setpoint_mw, grid.n_dc_bus) - point.dc_load_mw)


def _excess_mw(problem: Problem, point: Injections) -> dict[str, float]:
    """By name, how far each piece of equipment that is beyond a limit of the intact grid is beyond it."""
    grid = problem.grid
    low, high = problem.converter_range_mw
    gen_max_mw = grid.gen_max_mw if point.gen_max_mw is None else point.gen_max_mw
    # A unit below its Pmin may simply be off, and the model lets any unit run down to zero.
    gen_excess_mw = np.maximum(point.gen_mw - np.maximum(gen_max_mw, 0), np.minimum(grid.gen_min_mw, 0) - point.gen_mw)
    found: dict[str, float] = {}
    for names, excess_mw in (
        (branch_names, np.abs(intact_flow_mw(problem, point)) - problem.rating_mw),
        (dc_branch_names, _dc_overload_mw(problem, point)),
        (converter_names, np.maximum(point.setpoint_mw - high, low - point.setpoint_mw)),
        (generator_names, gen_excess_mw),
    ):
        if excess_mw.max(initial=0.0) > _NOISE_MW:
            found |= {name: mw for name, mw in zip(names(grid), excess_mw.tolist(), strict=True) if mw > _NOISE_MW}
    return found


def _dc_overload_mw(problem: Problem, point: Injections) -> Floats:
    """The overload of each DC branch. Where DC flows are free, they take the routes with the least in all."""
    grid = problem.grid
    count = grid.n_dc_branch
    if not count:
        return np.zeros(0)
    injection_mw = _dc_injections_mw(grid, point)
    surplus_mw = np.bincount(grid.dc_island, injection_mw) / np.bincount(grid.dc_island)
    drawn_mw = surplus_mw[grid.dc_island] - injection_mw  # what rounding left over is spread over the buses

    # Only the DC grids matter here: the AC grid is left without limits.
    model = LinearModel()
    network = add_network(
        model,
        grid,
        gen=model.add_columns(grid.n_gen, 0, 0),
        demand=model.add_columns(grid.n_bus, -INF, INF),
        converter=model.add_columns(grid.n_converter, 0, 0),
        dc_load=model.add_columns(grid.n_dc_bus, drawn_mw, drawn_mw),
        rating_mw=np.full(grid.n_branch, INF),
        dc_resistance_pu=problem.dc_resistance_pu,
    )
    dc_flow = network.dc_flow
    model.lower[dc_flow] = -INF
    model.upper[dc_flow] = INF
    overload = model.add_columns(count, 0, INF, cost=1)
    for direction in (1, -1):
        model.add_rows(count, -INF, grid.dc_rating_mw, (direction, dc_flow), (-1, overload))
    highs = model.send(new_highs())
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        raise SolverError(f"HiGHS ended the DC grid's power flow with status {highs.getModelStatus().name}.")
    return np.asarray(highs.getSolution().col_value)[overload]
