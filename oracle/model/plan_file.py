"""Sections and corrective actions as a plan file holds them: by bus number and name, and only what is not zero."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common import limits
from softsplit.common.errors import unknown
from softsplit.oracle.model import fields
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.model.problem import Problem

#: The memory that the actions of one file may take. A few bytes of JSON stand for a whole array of zeros, so the size
#: of the file is no bound. The N-1 plan of a 3,120-bus grid takes 0.1 GB, and that of a 9,241-bus grid 1.4 GB.
ACTION_MEMORY_BYTES = 1500 * limits.MB
_BYTES_PER_NUMBER = 8


def dump_sections(problem: Problem, section: Ints) -> dict[str, dict[str, int]]:
    """For each switchable bus, the section (1 or 2) of each of its elements."""
    buses = [str(bus) for bus in problem.substation_ids]
    stored: dict[str, dict[str, int]] = {bus: {} for bus in buses}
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


def dump_action(problem: Problem, name: str, action: CorrectiveAction) -> dict[str, Any]:
    """The action after the contingency `name`, as plain data."""
    buses = [bus for bus, is_open in zip(problem.substation_ids, action.open, strict=True) if is_open]
    data: dict[str, Any] = {"contingency": name, "cost": action.cost, "proven": action.proven, "open": buses}
    for key in ("setpoint_mw", "module_mw", "gamma", "dc_flow_mw"):
        data[key] = getattr(action, key).tolist()
    for key, ids in _sparse_tables(problem.grid).items():
        power_mw = getattr(action, key)
        data[key] = {str(ids[i]): float(power_mw[i]) for i in np.flatnonzero(power_mw)}
    if not data["reserve_mw"]:
        del data["reserve_mw"]
    return data


def load_action(problem: Problem, data: Mapping[str, Any]) -> CorrectiveAction:
    """The inverse of `dump_action`. It checks shapes and names, but not the contingency's name."""
    grid = problem.grid
    data = {"reserve_mw": {}, **data}
    buses = problem.substation_ids
    opened = fields.listed(data, "open")
    for bus in opened:
        if type(bus) is not int:
            raise ValueError("open must list bus numbers")
    for bus in set(opened) - set(buses):
        raise unknown("switchable bus", bus, buses)
    fields.require_unique("open", opened)

    modules = [fields.numbers({"module_mw": pair}, "module_mw", 2) for pair in fields.listed(data, "module_mw")]
    if len(modules) != grid.n_converter:
        raise ValueError(f"module_mw must hold {grid.n_converter} pairs of numbers")
    powers = {key: _unfolded(key, fields.table(data, key), ids) for key, ids in _sparse_tables(grid).items()}
    return CorrectiveAction(
        cost=fields.number(data, "cost"),
        open=np.isin(buses, opened),
        setpoint_mw=fields.numbers(data, "setpoint_mw", grid.n_converter),
        module_mw=np.array(modules).reshape(-1, 2),
        gamma=fields.numbers(data, "gamma", grid.n_converter),
        dc_flow_mw=fields.numbers(data, "dc_flow_mw", grid.n_dc_branch),
        proven=fields.truth(data, "proven"),
        **powers,
    )


def load_actions(problem: Problem, stored: Sequence[Mapping[str, Any]]) -> dict[str, CorrectiveAction]:
    """A list of actions by contingency. Each must be of one of the problem's, and none may have two."""
    names = [fields.text(data, "contingency") for data in stored]
    fields.require_unique("actions", names)
    studied = dict.fromkeys(outage.name for outage in problem.contingencies)
    for name in names:
        if name not in studied:
            raise unknown("contingency", name, studied)
    numbers_each = problem.n_couplers + sum(map(len, _sparse_tables(problem.grid).values()))
    limits.check_size("its actions would take", len(stored) * numbers_each * _BYTES_PER_NUMBER, ACTION_MEMORY_BYTES)
    return {name: load_action(problem, data) for name, data in zip(names, stored, strict=True)}


def _sparse_tables(grid: Grid) -> dict[str, Ints]:
    """The fields of an action that are mostly zero, and the ids that their entries are stored under."""
    return {
        "gen_cut_mw": grid.gen_id,
        "load_cut_mw": grid.bus_id,
        "dc_load_cut_mw": grid.dc_bus_id,
        "reserve_mw": grid.gen_id,
    }


def _unfolded(key: str, stored: Mapping[str, Any], ids: Ints) -> Floats:
    positions = _positions(ids.tobytes()) if stored else {}
    power_mw = np.zeros(len(ids))
    for name, value in stored.items():
        if name not in positions:
            raise ValueError(f"{key} names {name}, which is not in the grid")
        power_mw[positions[name]] = fields.number({key: value}, key)
    return power_mw


@lru_cache(maxsize=8)
def _positions(ids: bytes) -> dict[str, int]:
    return {str(number): position for position, number in enumerate(np.frombuffer(ids, np.int64).tolist())}
