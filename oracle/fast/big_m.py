"""A substation as the paper has it, with binaries and big-M constants, on the compact model of a state."""

from collections import Counter, defaultdict

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.problem import Problem

#: In a vector of sections: the master chooses.
UNASSIGNED = -1


class ExactSubstations:
    """Adds substations to the states of one master. They share the binary that gives each element's section.

    Attributes:
        section: Each element's section, or `UNASSIGNED`.
        on_second: For each element that has needed one so far, the column that is 1 if it is on section 2.
    """

    def __init__(self, model: LinearModel, problem: Problem, section: Ints) -> None:
        self._model = model
        self._problem = problem
        self.section = section
        self.on_second: dict[int, int] = {}
        self._charge(problem.move_cost(np.where(section == UNASSIGNED, problem.home_section, section)))

    def section_binary(self, member: int) -> int:
        """The column that is 1 if an unassigned element is on section 2. Leaving its home costs the move price."""
        if member not in self.on_second:
            price = self._problem.move_price
            is_at_home_there = price > 0 and self._problem.home_section[member] == 1
            self._charge(price if is_at_home_there else 0.0)
            self.on_second[member] = self._model.add_column(0, 1, -price if is_at_home_there else price, integer=True)
        return self.on_second[member]

    def _charge(self, cost: float) -> None:
        """Add a constant in $ to the objective."""
        if cost:
            self._model.add_column(1, 1, cost)

    def add(self, state: State, outage: Contingency, substation: int, free: bool) -> int:
        """Add a coupler (eqs. 2a-2c) and the unassigned sections (eqs. 1a-1e). Return the column that opens it.

        Unless it is `free` to choose, the coupler is open.
        """
        problem = self._problem
        model = self._model
        coupler_flow, balance = state.add_coupler(substation)
        max_angle = problem.max_angle_rad / ANGLE_UNIT_RAD
        angle = model.add_column(-max_angle, max_angle)
        is_open = model.add_column(0 if free else 1, 1, integer=free)

        # The least and the most that each section can inject, which bound the flow through the coupler.
        least_mw = np.zeros(2)
        most_mw = np.zeros(2)
        gamma = problem.fixed_gamma
        module_share = np.ones(2) if gamma is None else np.array([gamma, 1 - gamma])
        for converter in problem.soft_converters[substation].tolist():
            least_mw += module_share * problem.converter_range_mw[0][converter]
            most_mw += module_share * problem.converter_range_mw[1][converter]
        angles = [angle]
        for member in problem.members[substation].tolist():
            element = problem.elements[member]
            if outage.removes(element):
                continue
            sign, column = state.injection(element)
            if element.is_end:
                high = problem.flow_bound_mw[element.index]
                low = -high
            else:
                low, high = sorted((sign * model.lower[column], sign * model.upper[column]))
            side = self.section[member]
            possible_sections = slice(None) if side == UNASSIGNED else side
            least_mw[possible_sections] += low
            most_mw[possible_sections] += high
            if side == 1:
                model.add_terms(balance, sign, column)
                state.shift_end(element, 1, angle)
            elif side == UNASSIGNED:
                model.add_terms(balance, 1, self._if_on_second(member, sign, column, low, high))
                if element.is_end:
                    angles.append(self._if_on_second(member, 1, angle, -max_angle, max_angle))
                    state.shift_end(element, 1, angles[-1])

        if not free:
            model.lower[coupler_flow] = model.upper[coupler_flow] = 0
            return is_open
        for direction in (1, -1):  # no angle across a closed coupler (eq. 2b)
            model.add_rows(len(angles), -INF, 0, (direction, angles), (-max_angle, is_open))
        # No flow through an open one (eq. 2c). What leaves section 2 is what section 1 takes.
        limits_mw = [min(most_mw[1], -least_mw[0]), -max(least_mw[1], -most_mw[0])]
        model.add_rows(2, -INF, limits_mw, ([1, -1], coupler_flow), (limits_mw, is_open))
        return is_open

    def _if_on_second(self, member: int, sign: float, column: int, low: float, high: float) -> int:
        """A column that equals sign × column, between low and high, if the element is on section 2, or else 0."""
        model = self._model
        on_second = self.section_binary(member)
        product = model.add_column(low, high)
        # McCormick's four rows. With z the binary and x = sign × column:
        #   low·z ≤ product ≤ high·z,  and  low·(1 − z) ≤ x − product ≤ high·(1 − z).
        model.add_rows(
            4,
            [0, -INF, -high, -INF],
            [INF, 0, INF, -low],
            (1, product),
            ([-low, -high, -high, -low], on_second),
            ([0, 0, -sign, -sign], column),
        )
        return product


def add_line_switch(state: State, branch: int, free: bool) -> int:
    """Add the breaker of a switchable line, and return the column that opens it. Unless it is `free`, it is open."""
    model = state.model
    max_angle = state.problem.max_angle_rad / ANGLE_UNIT_RAD
    angle = model.add_column(-max_angle, max_angle)
    state.network.add_angle(model, branch, 1, angle)
    is_open = model.add_column(0 if free else 1, 1, integer=free)
    most_mw = state.problem.flow_bound_mw[branch]
    model.add_rows(2, -INF, 0, ([1, -1], angle), (-max_angle, is_open))  # no angle across a closed one
    model.add_rows(2, -INF, most_mw, ([1, -1], state.network.flow[branch]), (most_mw, is_open))  # no flow if open
    return is_open


def open_sections(problem: Problem) -> Ints:
    """Leave every section to the master, but for one element per substation whose sections are alike.

    Swapping all elements of such a substation gives an equally good plan, so one of them can be fixed. Sections differ
    if moves have a price, if their modules are of two sizes, or if their outages or those outages' weights do.
    """
    if problem.fixed_section is not None:
        return problem.fixed_section.copy()
    section = np.full(len(problem.elements), UNASSIGNED)
    if problem.move_price:
        return section
    sided = _sided_outages(problem)
    has_equal_modules = problem.fixed_gamma in (None, 0.5)
    for bus, members, converters in zip(problem.substations, problem.members, problem.soft_converters, strict=True):
        if has_equal_modules or not len(converters):
            as_they_are = Counter((_parts(problem, i, None), problem.security.weight(i)) for i in sided[bus])
            swapped = Counter((_parts(problem, i, bus), problem.security.weight(i)) for i in sided[bus])
            if swapped == as_they_are:
                section[members[:1]] = 0
    return section


def _side_of(problem: Problem, part: Contingency) -> tuple[int, int] | None:
    """The bus and the section of a lost bus-bar or module. None for any other single outage."""
    if part.module is not None:
        return int(problem.grid.converter_bus[part.index]), part.module
    return part.busbars[0] if part.kind == "busbar" else None


def _sided_outages(problem: Problem) -> dict[int, set[int]]:
    """For each bus, the contingencies that tell its two sections apart."""
    sided = defaultdict(set)
    for contingency, outage in enumerate(problem.contingencies):
        for part in outage.parts:
            if place := _side_of(problem, part):
                sided[place[0]].add(contingency)
    return sided


def _parts(problem: Problem, contingency: int, swapped_bus: int | None) -> frozenset[tuple[str, int, int | None]]:
    """What a contingency loses, in no order, if the two sections of one bus change places."""
    parts = set()
    for part in problem.contingencies[contingency].parts:
        place = _side_of(problem, part)
        side = None if place is None else 1 - place[1] if place[0] == swapped_bus else place[1]
        parts.add((part.kind, part.index, side))
    return frozenset(parts)
