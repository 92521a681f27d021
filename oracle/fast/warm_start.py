"""Carrying a saved plan over to another loading or mode of the same network."""

from dataclasses import replace
from itertools import compress

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution

_WIRING = ("bus_id", "branch_from", "branch_to", "gen_bus", "converter_bus")


def carry_sections(source: Solution, problem: Problem) -> Ints:
    """The source's section for each element of the problem; the problem's first for those that it does not have.

    A problem whose sections are fixed keeps its own.
    """
    check_same_network(source.problem.grid, problem.grid)
    if problem.fixed_section is not None:
        return problem.first_section()
    planned = source.problem
    section = source.require_plan().section.tolist()
    known = {(element.kind, element.index): side for element, side in zip(planned.elements, section, strict=True)}
    first = zip(problem.elements, problem.first_section().tolist(), strict=True)
    return np.array([known.get((element.kind, element.index), side) for element, side in first], np.int64)


def carry_couplers(source: Solution, problem: Problem) -> Bools:
    """The source's open switches for each contingency of the problem, where the problem allows them."""
    planned = source.problem
    # A module's outage takes after that of its whole station, if the source has no modules.
    by_parts = {_parts(outage, with_modules=True): source.actions.get(outage.name) for outage in planned.contingencies}
    opened = np.zeros((len(problem.contingencies), problem.n_switches), dtype=bool)
    for row, outage in zip(opened, problem.contingencies, strict=True):
        action = by_parts.get(_parts(outage, with_modules=planned.modular))
        if action is not None and action.open.sum() <= problem.open_limit:
            row[:] = carry_switches(planned, action.open, problem)
    return opened


def carry_switches(planned: Problem, opened: Bools, problem: Problem) -> Bools:
    """For each switch of a problem, whether it is among the open ones of another study of the same network."""
    places = {(switch.bus, switch.branch) for switch in compress(planned.switches, opened)}
    return np.array([(switch.bus, switch.branch) in places for switch in problem.switches], bool)


def carry_shifts(planned: Problem, plan: Plan, problem: Problem) -> Floats | None:
    """A plan's phase shifts for the shifters of another study of the same network. Others keep the case's own."""
    known = dict(zip(planned.phase_shifters, planned.controls.shift.at_rest(plan).tolist(), strict=True))
    own = zip(problem.phase_shifters, problem.controls.shift.in_case_deg.tolist(), strict=True)
    return np.array([known.get(branch, in_case_deg) for branch, in_case_deg in own]) if problem.phase_shifters else None


def carry_plan(planned: Problem, checked: CheckedPlan, problem: Problem) -> CheckedPlan:
    """A checked plan of a study that differs only in switches and shifters which the plan leaves alone."""
    section = checked.plan.section if planned.substations == problem.substations else problem.home_section
    plan = replace(checked.plan, section=section, shift_deg=carry_shifts(planned, checked.plan, problem))
    opened = np.zeros((len(checked.opened), problem.n_switches), bool)
    for contingency in np.flatnonzero(checked.opened.any(axis=1)).tolist():
        opened[contingency] = carry_switches(planned, checked.opened[contingency], problem)
    return replace(checked, plan=plan, opened=opened)


def _parts(outage: Contingency, with_modules: bool) -> frozenset[tuple[object, ...]]:
    return frozenset(
        (part.kind, part.index, part.section, part.module if with_modules else None) for part in outage.parts
    )


def check_same_network(planned: Grid, grid: Grid) -> None:
    """Refuse a plan's grid unless it is wired like the other. Loads, ratings and costs may differ."""
    if not all(np.array_equal(getattr(planned, name), getattr(grid, name)) for name in _WIRING):
        raise InputError(
            f"The plan is for {planned.name}, whose buses, branches, generators or converters differ from "
            f"those of {grid.name}. Use a plan of this network."
        )
