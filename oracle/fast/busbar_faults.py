"""The state after a bus-bar fault, in a master that has yet to choose what is on that bus-bar.

A loss only changes the bounds of some columns. So each piece of equipment that may be lost gets a column that is 1 if
it is, and that moves those bounds.
"""

import itertools
from collections import defaultdict
from typing import cast

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.cases.contingencies import Contingency, OutageKind
from softsplit.common.errors import InputError
from softsplit.oracle.fast.big_m import UNASSIGNED, ExactSubstations
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.problem import Problem


def faulted_substations(problem: Problem, contingency: int) -> list[int]:
    """The positions of the substations at which a contingency loses a bus-bar."""
    return [problem.substations.index(bus) for bus, _ in problem.contingencies[contingency].busbars]


def faults_at(problem: Problem, substation: int) -> list[int]:
    """The contingencies that lose a bus-bar of one substation."""
    if not problem.has_busbar_faults:
        return []
    bus = problem.substations[substation]
    return [i for i, outage in enumerate(problem.contingencies) if any(bus == lost for lost, _ in outage.busbars)]


def state_after(
    model: LinearModel, problem: Problem, setpoint: Ints, outage: Contingency, exact: ExactSubstations
) -> tuple[State, Contingency]:
    """Add a state for any contingency. Return it, and the part of the outage that is certain and yet to take out."""
    certain = problem.on_layout(outage, exact.section)
    exposed = _exposed(problem, outage, certain, exact.section)
    is_lost = {part: _add_loss(model, exact, places) for part, places in exposed.items()}
    converters = {part: column for part, column in is_lost.items() if part.kind == "converter"}
    droop_is_open = problem.droop and bool(converters)
    if droop_is_open:
        setpoint = _held_setpoints(model, problem, setpoint, certain, converters)
    state = State(model, problem, setpoint, [certain, *exposed])
    if problem.droop and not droop_is_open:
        state.add_droop(certain)
    for part, places in exposed.items():
        _move_bounds(state, part, is_lost[part], problem.element_bound_mw[places[0][0]])
    return state, certain


def _exposed(
    problem: Problem, outage: Contingency, certain: Contingency, section: Ints
) -> dict[Contingency, list[tuple[int, int]]]:
    """The single outages that the sections decide, each with the elements and sections that bring it about."""
    exposed = defaultdict(list)
    for bus, side in outage.busbars:
        for member in problem.members[problem.substations.index(bus)].tolist():
            element = problem.elements[member]
            if section[member] == UNASSIGNED and not certain.removes(element):
                kind = cast(OutageKind, "line" if element.is_end else element.kind)
                exposed[Contingency(element.name, kind, element.index)].append((member, side))
    return exposed


def _add_loss(model: LinearModel, exact: ExactSubstations, places: list[tuple[int, int]]) -> int:
    """A column that is 1 if any of some elements is on the section given with it, or else 0."""
    is_lost = model.add_column(0, 1)
    binaries = [exact.section_binary(member) for member, _ in places]
    # An element is there if offset + slope × binary is 1.
    offset = np.array([1 - side for _, side in places])
    slope = 1 - 2 * offset
    model.add_rows(len(places), offset, INF, (1, is_lost), (-slope, binaries))
    at_most_their_sum = model.add_rows(1, -INF, offset.sum(), (1, is_lost))
    model.add_terms(at_most_their_sum, -slope, binaries)
    return is_lost


def _move_bounds(state: State, part: Contingency, is_lost: int, most_mw: float) -> None:
    """Give the columns that a single outage changes its bounds if it happens, and else their own."""
    model = state.model
    columns, low, high = state.outage_bounds(part)
    # A loss frees the angle across a branch, or the output that a unit trips. Only a flow can be free without it.
    freed = _widest_angle(state.problem) if part.kind == "line" else most_mw
    if_lost = np.nan_to_num([low, high], posinf=freed, neginf=-freed)
    if_kept = np.nan_to_num([model.lower[columns], model.upper[columns]], posinf=most_mw, neginf=-most_mw)
    change = if_lost - if_kept
    model.add_rows(len(columns), if_kept[0], INF, (1, columns), (-change[0], is_lost))
    model.add_rows(len(columns), -INF, if_kept[1], (1, columns), (-change[1], is_lost))
    model.lower[columns] = np.minimum(if_lost[0], if_kept[0])
    model.upper[columns] = np.maximum(if_lost[1], if_kept[1])


def _widest_angle(problem: Problem) -> float:
    """An angle that no lost branch needs to exceed: that along the longest path there could be, in the LP's unit."""
    grid = problem.grid
    drops_rad = np.sort(problem.flow_bound_mw / np.abs(grid.susceptance_mw))[::-1]
    path_rad = drops_rad[: len(problem.node_bus)].sum() + problem.widest_shift_rad.sum()
    if path_rad == INF:
        raise InputError(
            f"{grid.name}: a branch has a negative reactance and no rating that counts, so the angles after a "
            "bus-bar fault have no bound. Give it a rateA and monitor it, or leave the bus-bar faults out."
        )
    return float(path_rad + problem.n_switches * problem.max_angle_rad) / ANGLE_UNIT_RAD


def _held_setpoints(
    model: LinearModel, problem: Problem, setpoint: Ints, certain: Contingency, is_lost: dict[Contingency, int]
) -> Ints:
    """Columns for the set-points after droop, whichever of some converters are lost."""
    count = len(setpoint)
    most_mw = problem.converter_rating_mw.sum()
    held = model.add_columns(count, -most_mw, most_mw)
    for are_lost in itertools.product((False, True), repeat=len(is_lost)):
        parts = (*certain.parts, *itertools.compress(is_lost, are_lost))
        matrix = problem.droop_matrix(Contingency(certain.name, "multiple", -1, None, parts))
        taker, giver = np.nonzero(matrix)
        # Each converter whose fate is another than in this case loosens the rows by all that they could be off.
        slack_mw = 2 * most_mw
        for sign in (1, -1):
            rows = model.add_rows(count, -INF, slack_mw * sum(are_lost), (sign, held))
            model.add_terms(rows[taker], -sign * matrix[taker, giver], setpoint[giver])
            for lost, column in zip(are_lost, is_lost.values(), strict=True):
                model.add_terms(rows, slack_mw if lost else -slack_mw, column)
    return held
