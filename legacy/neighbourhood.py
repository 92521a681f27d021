"""The LP of a neighbourhood: a master in which some sections and couplers are still undecided.

Every decision is a column bound, so a search moves between nodes on one warm solver, with no big-M.
"""

from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.legacy.refusals import refuse_settings
from softsplit.oracle.fast.big_m import UNASSIGNED
from softsplit.oracle.fast.master import CLOSED, OPEN, Master
from softsplit.oracle.lp.linear import DANTZIG, INF, WARM_LP, Status, checked, new_highs, set_options
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.problem import Problem

#: In a table of coupler states, beside CLOSED and OPEN.
UNDECIDED = -1
#: Charged per hundredth of a radian, so that the LP leaves alone the substations that it does not need.
_ANGLE_PRICE = 3e-3
#: A smaller flow or angle is the solver's rounding.
_USED = 1e-6
#: A node that takes more pivots than this for each row has stalled, and is given up.
_PIVOTS_PER_ROW = 10

# The fields of `coupler_table` and `loose_table`. From the third on, nearly all hold a column of the LP.
_CONTINGENCY = 0
_SUBSTATION = 1
# Of a coupler:
_COUPLER_FLOW = 2
_COUPLER_ANGLE = slice(3, 5)
_COUPLER_FIELDS = 5
# Of a loose element, one whose section is undecided:
_ELEMENT = 2  # its position in `problem.elements`
_POWER_ON_FIRST = 3
_POWER_ON_SECOND = 4
_ANGLE_TO_FIRST = slice(5, 7)  # of a branch end, relative to section 1
_ANGLE_TO_SECOND = 7
_LOOSE_FIELDS = 8


class Neighbourhood(Master):
    """A master whose `section` has `UNASSIGNED` entries, and whose couplers are decided by `relax`.

    A loose element may share its power between the sections, and a loose branch end may take any angle.

    Attributes:
        coupler_table: One row for each coupler of each state.
        loose_table: One row for each loose element of each state.
        nothing: A column fixed at zero, which stands in `loose_table` for the angles of what is no branch.
        solves: How many LPs were solved.
    """

    def __init__(self, problem: Problem, section: Ints, deadline: Deadline) -> None:
        refuse_settings(problem, "Neighbourhood", "switchable_lines", "phase_shifters")
        super().__init__(problem, section, deadline)
        self.highs = new_highs(solve_relaxation=True, **WARM_LP)
        # A node takes so few pivots that the plainest rule is quickest.
        set_options(self.highs, simplex_dual_edge_weight_strategy=DANTZIG)
        self.solves = 0
        self.nothing = self.model.add_column(0, 0)
        self._sent_bounds = np.zeros((2, 0))
        self._couplers: list[tuple[int, ...]] = []
        self._loose: list[tuple[int, ...]] = []

    def _add_substation(self, state: State, contingency: int, substation: int) -> None:
        problem = self.problem
        model = self.model
        coupler_flow, balance, coupler_angle = state.add_split(substation, self.section == 1)
        model.cost[coupler_angle] = _ANGLE_PRICE
        self._couplers.append((contingency, substation, coupler_flow, *coupler_angle))
        for member in problem.members[substation].tolist():
            element = problem.elements[member]
            if self.section[member] != UNASSIGNED or problem.contingencies[contingency].removes(element):
                continue
            sign, power = state.injection(element)
            on_first, on_second = model.add_columns(2, model.lower[power], model.upper[power])
            shared = model.add_rows(1, 0, 0, (1, on_first), (1, on_second), (-1, power))
            model.solves_for(shared, on_first)
            model.add_terms(balance, sign, on_second)
            angles = self._add_end_angles(state, member, coupler_angle) if element.is_end else [self.nothing] * 3
            self._loose.append((contingency, substation, member, on_first, on_second, *angles))

    def _add_end_angles(self, state: State, member: int, coupler_angle: Ints) -> list[int]:
        """A loose branch end's angle relative to section 1, as a pair, and relative to section 2."""
        model = self.model
        above, below = state.add_angle_pair()
        to_second = model.add_column(-INF, INF)
        model.cost[[above, below]] = _ANGLE_PRICE
        state.shift_end(self.problem.elements[member], 1, above)
        state.shift_end(self.problem.elements[member], -1, below)
        # The two differ by the angle across the coupler.
        row = model.add_rows(1, 0, 0, (1, above), (-1, below), (-1, to_second))
        model.add_terms(row, [-1, 1], coupler_angle)
        model.solves_for(row, to_second)
        return [above, below, to_second]

    def relax(self, section: Ints, couplers: Ints, cutoff: float, basis: tuple[int, Any] | None = None) -> float:
        """The LP's cost under some decisions; infinite if it reaches `cutoff`, or the solver fails on it.

        Args:
            section: Each element's section, or `UNASSIGNED`.
            couplers: By contingency and substation, CLOSED, OPEN or UNDECIDED.
            cutoff: A cost in $ that is of no interest.
            basis: From `basis()` at the parent node. It is passed over if a state was added since.
        """
        highs = self.highs
        if self.model.n_columns > self._sent_bounds.shape[1]:
            self._send_new_states()
        elif basis is not None and basis[0] == self.model.n_columns:
            checked(highs.setBasis(basis[1]))
        bounds = self._bounds(section, couplers)
        changed = np.flatnonzero((bounds != self._sent_bounds).any(axis=0)).astype(np.int32)
        checked(highs.changeColsBounds(len(changed), changed, bounds[0, changed], bounds[1, changed]))
        self._sent_bounds = bounds

        seconds = highs.getRunTime() + self.deadline.remaining
        pivots = _PIVOTS_PER_ROW * self.model.n_rows
        set_options(highs, objective_bound=cutoff, time_limit=seconds, simplex_iteration_limit=pivots)
        highs.run()
        self.spend(highs.getInfo().simplex_iteration_count)
        self.solves += 1
        status = highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound):
            highs.clearSolver()  # This search proves nothing, so a lost node only costs a chance.
        return highs.getObjectiveValue() if status == Status.kOptimal else INF

    def _send_new_states(self) -> None:
        model = self.model
        model.send(self.highs, head_start=True)
        new = slice(self._sent_bounds.shape[1], None)
        self._sent_bounds = np.hstack([self._sent_bounds, [model.lower[new], model.upper[new]]])
        self.coupler_table = np.array(self._couplers, np.int64).reshape(-1, _COUPLER_FIELDS)
        self.loose_table = np.array(self._loose, np.int64).reshape(-1, _LOOSE_FIELDS)

    def _bounds(self, section: Ints, couplers: Ints) -> Floats:
        """Each decision fixes some columns at zero."""
        bounds = np.array([self.model.lower, self.model.upper])
        table = self.coupler_table
        decision = couplers[table[:, _CONTINGENCY], table[:, _SUBSTATION]]
        bounds[:, table[decision == OPEN, _COUPLER_FLOW]] = 0
        bounds[:, table[decision == CLOSED, _COUPLER_ANGLE]] = 0

        loose = self.loose_table
        side = section[loose[:, _ELEMENT]]
        closed = couplers[loose[:, _CONTINGENCY], loose[:, _SUBSTATION]] == CLOSED
        bounds[:, loose[closed | (side == 0), _ANGLE_TO_FIRST]] = 0
        bounds[:, loose[side == 0, _POWER_ON_SECOND]] = 0
        bounds[:, loose[side == 1, _POWER_ON_FIRST]] = 0
        bounds[:, loose[side == 1, _ANGLE_TO_SECOND]] = 0
        return bounds

    def basis(self) -> tuple[int, Any]:
        """The present basis, with the size of the model that it fits."""
        return self.model.n_columns, self.highs.getBasis()


class RelaxedSolution:
    """An LP solution, and how far it is from one that real substations can do.

    Attributes:
        values: The LP's columns.
        opened: By contingency and substation, whether the solution needs the coupler open.
        excess_angle: The same table, with the angle that a split takes although it could not: its coupler
            carries flow as well, or its branches are not yet on sections.
        straddling_mw: By element, the MW that it would have to move to sit on one section only.
        preferred_section: By element, the section that most of its power is on, or `UNASSIGNED` if it has none.
    """

    def __init__(self, lp: Neighbourhood, section: Ints, couplers: Ints) -> None:
        self.values: Floats = np.array(lp.highs.getSolution().col_value)
        size = np.abs(self.values)
        table = lp.coupler_table
        place = (table[:, _CONTINGENCY], table[:, _SUBSTATION])
        angle = np.zeros(couplers.shape)
        angle[place] = size[table[:, _COUPLER_ANGLE]].sum(axis=1)
        coupler_mw = np.zeros(couplers.shape)
        coupler_mw[place] = size[table[:, _COUPLER_FLOW]]

        loose = lp.loose_table[section[lp.loose_table[:, _ELEMENT]] == UNASSIGNED]
        ends = loose[loose[:, _ANGLE_TO_SECOND] != lp.nothing]
        place = (ends[:, _CONTINGENCY], ends[:, _SUBSTATION])
        np.add.at(angle, place, size[ends[:, _ANGLE_TO_FIRST]].sum(axis=1))
        has_loose_end = np.zeros(couplers.shape, dtype=bool)
        has_loose_end[place] = True
        self.opened: Bools = angle > _USED
        self.excess_angle: Floats = angle * (self.opened & (has_loose_end | (coupler_mw > _USED)))
        self._ends = ends

        # An element's section matters only in the states in which its substation is really split.
        really_split = self.opened & (self.excess_angle == 0)
        loose = loose[really_split[loose[:, _CONTINGENCY], loose[:, _SUBSTATION]]]
        first_mw = np.bincount(loose[:, _ELEMENT], size[loose[:, _POWER_ON_FIRST]], len(section))
        second_mw = np.bincount(loose[:, _ELEMENT], size[loose[:, _POWER_ON_SECOND]], len(section))
        smaller_mw = np.minimum(first_mw, second_mw)
        self.straddling_mw: Floats = np.where(smaller_mw > _USED, smaller_mw, 0.0)
        self.preferred_section: Ints = np.where(first_mw + second_mw > _USED, second_mw > first_mw, section)

    def loose_ends(self, contingency: int, substation: int) -> tuple[Ints, Floats]:
        """The branch ends of a substation that are on no section yet, and the MW that each carries."""
        ends = self._ends[(self._ends[:, _CONTINGENCY] == contingency) & (self._ends[:, _SUBSTATION] == substation)]
        return ends[:, _ELEMENT], np.abs(self.values[ends[:, _POWER_ON_FIRST]] + self.values[ends[:, _POWER_ON_SECOND]])
