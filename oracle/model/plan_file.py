"""Plans and corrective actions as a plan file holds them: by bus number and name, and only what is not zero."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common import limits
from softsplit.common.errors import unknown
from softsplit.oracle.model.plan import CorrectiveAction, Plan
from softsplit.oracle.model.plan_format import Sections, StoredAcAction, StoredAction, StoredPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.remedies import Control
from softsplit.oracle.model.stored_values import array, build, checked, dump, require_unique

#: The memory that the actions of one file may take. A few bytes of JSON stand for a whole array of zeros, so the size
#: of the file is no bound. The N-1 plan of a 3,120-bus grid takes 0.1 GB, and that of a 9,241-bus grid 1.4 GB.
ACTION_MEMORY_BYTES = 1500 * limits.MB
_BYTES_PER_NUMBER = 8
_SWITCH_KEYS = [key for key in StoredAction.__struct_fields__ if key.startswith("open")]


def dump_sections(problem: Problem, section: Ints) -> Sections:
    """For each switchable bus, the section (1 or 2) of each of its elements."""
    buses = [str(bus) for bus in problem.substation_ids]
    stored: Sections = {bus: {} for bus in buses}
    for element, side in zip(problem.elements, section, strict=True):
        stored[buses[element.substation]][element.name] = int(side) + 1
    return stored


def load_sections(problem: Problem, stored: Mapping[str, Mapping[str, int]]) -> Ints:
    """The inverse of `dump_sections`: 0 or 1 for each of `problem.elements`."""
    buses = [str(bus) for bus in problem.substation_ids]
    sides = [stored[buses[element.substation]][element.name] for element in problem.elements]
    if not all(type(side) is int and side in (1, 2) for side in sides):
        raise ValueError("a section is neither 1 nor 2")
    section = np.array(sides, dtype=np.int64) - 1
    if dump_sections(problem, section) != stored:
        raise ValueError("sections lists other buses or elements than the switchable substations have")
    return section


def dump_plan(problem: Problem, plan: Plan, dc_flow_mw: Floats) -> dict[str, Any]:
    """The state before any contingency, as plain data."""
    sections = dump_sections(problem, plan.section)
    shift_deg = problem.controls.shift.at_rest(plan)
    return dump(StoredPlan, plan, dc_flow_mw=dc_flow_mw, sections=sections, shift_deg=shift_deg)


def load_plan(problem: Problem, stored: StoredPlan) -> tuple[Plan, Floats]:
    """The inverse of `dump_plan`: the plan, and its DC flows."""
    grid = problem.grid
    gen_mw = array(stored, "gen_mw", grid.n_gen)
    setpoint_mw = array(stored, "setpoint_mw", grid.n_converter)
    shift_deg = array(stored, "shift_deg", len(problem.phase_shifters))
    section = load_sections(problem, stored.sections)
    plan = Plan(gen_mw, setpoint_mw, section, shift_deg=shift_deg if problem.phase_shifters else None)
    return plan, array(stored, "dc_flow_mw", grid.n_dc_branch)


def dump_action(problem: Problem, name: str, action: CorrectiveAction) -> dict[str, Any]:
    """The action after the contingency `name`, as plain data."""
    opened = [switch for switch, is_open in zip(problem.switches, action.open, strict=True) if is_open]
    given: dict[str, Any] = {key: [switch.stored_as for switch in opened if switch.key == key] for key in _SWITCH_KEYS}
    for control in problem.controls:
        if control.ids is not None:
            values = getattr(action, control.key)
            given[control.key] = {str(control.ids[i]): float(values[i]) for i in np.flatnonzero(values)}
    return dump(StoredAction, action, contingency=name, **given)


def load_action(problem: Problem, data: Mapping[str, Any] | StoredAction) -> CorrectiveAction:
    """The inverse of `dump_action`. It checks shapes and names, but not the contingency's name."""
    grid = problem.grid
    stored = checked(data, StoredAction)
    return build(
        CorrectiveAction,
        stored,
        open=_load_switches(problem, stored),
        shunts_off=_load_shunts(problem, stored.shunts_off) if isinstance(stored, StoredAcAction) else (),
        module_mw=array(stored, "module_mw", grid.n_converter, "pairs of numbers").reshape(-1, 2),
        gamma=array(stored, "gamma", grid.n_converter),
        dc_flow_mw=array(stored, "dc_flow_mw", grid.n_dc_branch),
        **{control.key: _load_control(control, stored) for control in problem.controls},
    )


def load_actions(problem: Problem, stored: Sequence[Mapping[str, Any] | StoredAction]) -> dict[str, CorrectiveAction]:
    """A list of actions by contingency. Each must be of one of the problem's, and none may have two."""
    actions = [checked(data, StoredAction, "actions") for data in stored]
    require_unique("actions", [action.contingency for action in actions])
    studied = dict.fromkeys(outage.name for outage in problem.contingencies)
    for action in actions:
        if action.contingency not in studied:
            raise unknown("contingency", action.contingency, studied)
    unfolded = [control.ids for control in problem.controls if control.ids is not None]
    numbers_each = len(problem.switches) + sum(map(len, unfolded))
    limits.check_size("its actions would take", len(actions) * numbers_each * _BYTES_PER_NUMBER, ACTION_MEMORY_BYTES)
    return {action.contingency: load_action(problem, action) for action in actions}


def _load_switches(problem: Problem, stored: StoredAction) -> Bools:
    opened = np.zeros(len(problem.switches), bool)
    for key in _SWITCH_KEYS:
        require_unique(key, getattr(stored, key))
        positions = {switch.stored_as: i for i, switch in enumerate(problem.switches) if switch.key == key}
        for entry in getattr(stored, key):
            if entry not in positions:
                raise unknown("switchable bus" if key == "open" else "switchable line", entry, positions)
            opened[positions[entry]] = True
    return opened


def _load_shunts(problem: Problem, numbers: list[int]) -> tuple[int, ...]:
    require_unique("shunts_off", numbers)
    positions = {int(problem.grid.bus_id[bus]): bus for bus in problem.switchable_shunts} if numbers else {}
    for number in numbers:
        if number not in positions:
            raise ValueError(f"shunts_off names bus {number}, which is not among the study's switchable_shunts")
    return tuple(sorted(positions[number] for number in numbers))


def _load_control(control: Control, stored: StoredAction) -> Floats:
    if control.ids is None:
        return array(stored, control.key, len(control.names))
    not_zero = getattr(stored, control.key)
    positions = _positions(control.ids.tobytes()) if not_zero else {}
    values = np.zeros(len(control.ids))
    for name, value in not_zero.items():
        if name not in positions:
            raise ValueError(f"{control.key} names {name}, which is not in the grid")
        values[positions[name]] = value
    return values


@lru_cache(maxsize=8)
def _positions(ids: bytes) -> dict[str, int]:
    return {str(number): position for position, number in enumerate(np.frombuffer(ids, np.int64).tolist())}
