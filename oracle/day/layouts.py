"""Layouts that are worth a try: the rows' own, crossings of two, tidier ones, and on a small study all there are."""

import itertools
from collections.abc import Iterator

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.oracle.day.pricing import relied_on
from softsplit.oracle.day.rows import Day
from softsplit.oracle.fast.busbar_faults import faults_at
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.problem import Problem

#: Up to 2 to this power layouts are all solved, which proves the best one. That is one substation of 9 elements.
_MOST_FREE_ELEMENTS = 8


def own_layout(day: Day, row: int, checked: CheckedPlan) -> Ints:
    """The layout that a row chose alone, with each substation that it has no use for as in the file."""
    problem = day.problem
    layout = crossed(
        problem, problem.home_section, day.layout_of(row, checked.plan.section), relied_on(problem, checked)
    )
    return with_fewest_moves(problem, layout)


def crossed(problem: Problem, section: Ints, other: Ints, substations: Bools) -> Ints:
    """A layout with some substations wired as in another."""
    return np.where(substations[problem.owner], other, section)


def crossings(problem: Problem, section: Ints, other: Ints) -> list[Bools]:
    """Substations to take from another layout: all that only it rewires, and then each that it rewires, singly."""
    theirs = _substations_with(problem, problem.moved(other)) & _substations_with(problem, section != other)
    only_theirs = theirs & ~_substations_with(problem, problem.moved(section))
    singly = list(np.eye(problem.n_couplers, dtype=bool)[theirs])
    return [only_theirs, *singly] if only_theirs.sum() > 1 else singly


def tidyings(problem: Problem, section: Ints) -> Iterator[Bools]:
    """Elements to put back as in the file: each substation's, and then, if moves have a price, each by itself."""
    moved = problem.moved(section)
    for substation in np.unique(problem.owner[moved]).tolist():
        yield problem.owner == substation
    for element in np.flatnonzero(moved).tolist() if problem.move_price else ():
        if np.count_nonzero(moved[problem.members[problem.owner[element]]]) > 1:
            yield np.arange(len(section)) == element


def with_fewest_moves(problem: Problem, section: Ints) -> Ints:
    """The same splits, with a substation's two sections swapped wherever that moves fewer elements."""
    section = section.copy()
    for members in itertools.compress(problem.members, _has_alike_sections(problem)):
        moved = problem.moved(section)[members]
        if 2 * moved.sum() > len(members) or (2 * moved.sum() == len(members) and moved[:1].any()):
            section[members] = 1 - section[members]
    return section


def all_layouts(problem: Problem) -> list[Ints]:
    """Every layout but for mirror images, those with the fewest moves first. Empty if there are too many."""
    pinned = [
        members[0] for members in itertools.compress(problem.members, _has_alike_sections(problem)) if len(members)
    ]
    free = np.setdiff1d(np.arange(len(problem.elements)), pinned)
    if len(free) > _MOST_FREE_ELEMENTS:
        return []
    layouts = []
    for sides in itertools.product((0, 1), repeat=len(free)):
        section = np.zeros(len(problem.elements), np.int64)
        section[free] = sides
        layouts.append(with_fewest_moves(problem, section))
    return sorted(layouts, key=lambda section: int(problem.moved(section).sum()))


def _has_alike_sections(problem: Problem) -> list[bool]:
    """For each substation, whether nothing tells its sections apart: no converter module, and no fault of one."""
    return [not (len(problem.soft_converters[i]) or faults_at(problem, i)) for i in range(problem.n_couplers)]


def _substations_with(problem: Problem, elements: Bools) -> Bools:
    return np.isin(np.arange(problem.n_couplers), problem.owner[elements])
