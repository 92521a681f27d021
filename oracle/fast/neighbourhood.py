"""The LP of a neighbourhood: a master in which some sections and couplers are still undecided.

Every decision is a column bound, so a search moves between nodes on one warm solver, with no big-M.
"""

from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.big_m import UNASSIGNED
from softsplit.oracle.fast.master import CLOSED, OPEN, Master
from softsplit.oracle.lp.linear import INF, WARM_LP, Status, checked, new_highs, set_options
from softsplit.oracle.lp.state import State
from softsplit.oracle.problem import Problem

#: In a table of coupler states, beside CLOSED and OPEN.
UNDECIDED = -1
#: Charged per hundredth of a radian, so that the LP leaves alone the substations that it does not need.
_ANGLE_PRICE = 1e-4
_USED = 1e-6


class Neighbourhood(Master):
    """Couplers are tables of contingency × substation, and `section` has `UNASSIGNED` entries."""

    def __init__(self, problem: Problem, section: Ints, deadline: Deadline) -> None:
        super().__init__(problem, section, deadline)
        self.highs = new_highs(solve_relaxation=True, **WARM_LP)
        self.solves = 0
        self._sent = np.zeros((2, 0))
        # Rows of: contingency, substation, coupler flow, angle pair.
        self._couplers: list[tuple[int, ...]] = []
        # Rows of: contingency, substation, element, power on section 1, on section 2, and for a branch end
        # its angle pair relative to section 1 and its angle relative to section 2.
        self._loose: list[tuple[int, ...]] = []
        self.nothing = int(self.model.add_columns(1, 0, 0)[0])

    def _add_substation(self, state: State, contingency: int, substation: int) -> None:
        problem, model = self.problem, self.model
        coupler_flow, balance, angle = state.add_split(substation, self.section == 1)
        model.cost[angle] = _ANGLE_PRICE
        self._couplers.append((contingency, substation, coupler_flow, *angle))
        for member in problem.members[substation].tolist():
            element = problem.elements[member]
            if self.section[member] != UNASSIGNED or problem.contingencies[contingency].removes(element):
                continue
            sign, column = state.injection(element)
            parts = model.add_columns(2, model.lower[column], model.upper[column])
            model.add_rows(1, 0, 0, (1, parts[0]), (1, parts[1]), (-1, column))
            model.add_terms(balance, sign, parts[1])
            angles = [self.nothing] * 3
            if element.is_end:
                angles = [*state.add_angle_pair(), *model.add_columns(1, -INF, INF)]
                model.cost[angles[:2]] = _ANGLE_PRICE
                state.shift_end(element, 1, angles[0])
                state.shift_end(element, -1, angles[1])
                model.add_rows(1, 0, 0, *zip((1, -1, -1, -1, 1), (*angles, *angle), strict=True))
            self._loose.append((contingency, substation, member, *parts, *angles))

    def relax(self, section: Ints, couplers: Ints, cutoff: float, basis: tuple[int, Any] | None = None) -> float:
        """The LP's cost under some decisions; infinite if it reaches `cutoff`, or the solver fails on it."""
        model, highs = self.model, self.highs
        if model.n_columns > (old := self._sent.shape[1]):
            model.send(highs)
            self._sent = np.hstack([self._sent, [model.lower[old:], model.upper[old:]]])
            self.coupler_table = np.array(self._couplers, np.int64).reshape(-1, 5)
            self.loose_table = np.array(self._loose, np.int64).reshape(-1, 8)
        elif basis is not None and basis[0] == model.n_columns:
            checked(highs.setBasis(basis[1]))
        bounds, pairs, loose = np.array([model.lower, model.upper]), self.coupler_table, self.loose_table
        state, side = couplers[pairs[:, 0], pairs[:, 1]], section[loose[:, 2]]
        bounds[:, pairs[state == OPEN, 2]] = 0
        bounds[:, pairs[state == CLOSED, 3:]] = 0
        bounds[:, loose[couplers[loose[:, 0], loose[:, 1]] == CLOSED, 5:7]] = 0
        bounds[:, loose[side == 0, 4:7]] = 0
        bounds[:, loose[side == 1][:, [3, 7]]] = 0
        changed = np.flatnonzero((bounds != self._sent).any(axis=0)).astype(np.int32)
        checked(highs.changeColsBounds(len(changed), changed, bounds[0, changed], bounds[1, changed]))
        self._sent = bounds
        seconds = highs.getRunTime() + self.deadline.remaining
        set_options(highs, objective_bound=cutoff, time_limit=seconds, simplex_iteration_limit=10 * model.n_rows)
        highs.run()
        self.spend(highs.getInfo().simplex_iteration_count)
        self.solves += 1
        status = highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound):
            highs.clearSolver()  # This search proves nothing, so a lost node only costs a chance.
        return highs.getObjectiveValue() if status == Status.kOptimal else INF

    def basis(self) -> tuple[int, Any]:
        return self.model.n_columns, self.highs.getBasis()


class RelaxedSolution:
    """An LP solution, and how far it is from one that real substations can do.

    Attributes:
        opened: By contingency and substation, whether the solution needs the coupler open.
        excess_angle: The same table, with the angle that an undecided split takes but could not.
        straddling_mw: By element, the MW that it would have to move to sit on one section only.
        preferred_section: By element, the section that it leans to, or `UNASSIGNED` if it is indifferent.
    """

    def __init__(self, lp: Neighbourhood, section: Ints, couplers: Ints) -> None:
        self.values: Floats = np.array(lp.highs.getSolution().col_value)
        size, pairs, loose = np.abs(self.values), lp.coupler_table, lp.loose_table
        angle, flow = np.zeros((2, *couplers.shape))
        angle[pairs[:, 0], pairs[:, 1]] = size[pairs[:, 3:]].sum(axis=1)
        flow[pairs[:, 0], pairs[:, 1]] = size[pairs[:, 2]]
        free = loose[section[loose[:, 2]] == UNASSIGNED]
        ends = free[free[:, 7] != lp.nothing]
        np.add.at(angle, (ends[:, 0], ends[:, 1]), size[ends[:, 5:7]].sum(axis=1))
        self.opened: Bools = angle > _USED
        patternless = np.zeros(couplers.shape, dtype=bool)
        patternless[ends[:, 0], ends[:, 1]] = True
        self.excess_angle: Floats = angle * (self.opened & (patternless | (flow > _USED)))
        split = free[(self.opened & (self.excess_angle == 0))[free[:, 0], free[:, 1]]]
        first, second = (np.bincount(split[:, 2], size[split[:, part]], len(section)) for part in (3, 4))
        self.straddling_mw: Floats = np.where((first > _USED) & (second > _USED), np.minimum(first, second), 0.0)
        self.preferred_section: Ints = np.where(first + second > _USED, second > first, section)
