"""The plan that a solve or a repair starts from, as the worst that it may end with."""

import dataclasses
from functools import cached_property

from softsplit.oracle.explaining.comparison import compared_anew
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import allowance, relative_gap
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.verification import verify


def is_cheaper(one: Solution, other: Solution) -> bool:
    """Whether one has a plan, and the other none or one that costs more by more than rounding."""
    if one.objective is None or other.objective is None:
        return one.objective is not None
    return one.objective + allowance(one.objective, 0.0, one.unavoidable_cost) < other.objective


def is_repaired_for(solution: Solution, problem: Problem, voltage_band: object) -> bool:
    """Whether a solution of this study has a repair, made with the same band, shunts and AC data."""
    if solution.ac is None or solution.ac.voltage_band != voltage_band:
        return False
    own = solution.problem  # studies are equal whatever their shunts and AC data
    return own.switchable_shunts == problem.switchable_shunts and own.grid.to_dict() == problem.grid.to_dict()


class EarlierRepair:
    """A stored repair, which a new one has to match before it takes its place."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @cached_property
    def _stated_rank(self) -> tuple[int, int, float]:
        return _rank(self._solution)

    def claims_to_beat(self, other: Solution) -> bool:
        """Whether the other has no repair, or a worse one by their stated figures."""
        return other.ac is None or self._stated_rank < _rank(other)

    @cached_property
    def is_as_stated(self) -> bool:
        """Whether a check of every state bears those figures out."""
        from softsplit.oracle.ac import check_ac

        check = check_ac(self._solution)
        return not check.faults and len(check.unclean) <= self._stated_rank[0]


class Start:
    """A plan of the very study that is being solved. Its figures count only once they are verified.

    The search takes up the plan by itself, so that check is needed only if it was stopped before it had.

    Args:
        earlier: The solution to start from.
        problem: The study, which equals that of `earlier`.
        repairs: Whether the solve has an AC repair.
        voltage_band: The band of that repair.
    """

    def __init__(self, earlier: Solution, problem: Problem, repairs: bool, voltage_band: object) -> None:
        self._earlier = earlier
        fits = repairs and is_repaired_for(earlier, problem, voltage_band)
        self._repair = EarlierRepair(earlier) if fits else None

    @cached_property
    def _holds(self) -> bool:
        return not verify(dataclasses.replace(self._earlier, ac=None))

    def is_cheaper_than(self, solution: Solution) -> bool:
        """Whether the start holds, and costs less."""
        return is_cheaper(self._earlier, solution) and self._holds

    def or_cheaper(self, solution: Solution) -> Solution:
        """The solution, with the start's plan if that is the cheaper one. Its bound and history stay its own."""
        if not self.is_cheaper_than(solution):
            return solution
        if solution.status == "infeasible":
            raise SolverError("The solver calls the study infeasible, but the plan that it started from holds.")
        return self._with_plan(solution)

    def or_better_repaired(self, solution: Solution) -> Solution:
        """The solution, with the start's plan and AC repair if that repair is better and the DC plan no dearer."""
        if self._repair is None or not (
            self.claims_better_repair(solution) and self._repair.is_as_stated and self._holds
        ):
            return solution
        return dataclasses.replace(self._with_plan(solution), ac=self._earlier.ac, left_out=self._earlier.left_out)

    def claims_better_repair(self, solution: Solution) -> bool:
        """The same by the start's own figures, which take no time to compare."""
        if self._repair is None or is_cheaper(solution, self._earlier):
            return False
        return self._repair.claims_to_beat(solution)

    def outdoes(self, solution: Solution) -> bool:
        """Whether writing the solution over the start's file would lose work, and gain none."""
        earlier = self._earlier
        if is_cheaper(solution, earlier):
            return False
        if is_cheaper(earlier, solution):
            return self._holds
        if solution.ac is not None:
            return False
        if self._repair is not None:
            return True
        has_more = solution.status == "time_limit" and solution.comparison is not None
        has_more |= "polished_with_points" in solution.options
        return not (solution.status == "optimal" or has_more or _bound(solution) > _bound(earlier))

    def _with_plan(self, solution: Solution) -> Solution:
        earlier = self._earlier
        assert earlier.objective is not None
        lower = None if solution.lower_bound is None else min(solution.lower_bound, earlier.objective)
        costs = ("objective", "generation_cost", "move_cost", "overload_cost", "security_cost", "unavoidable_cost")
        of_plan = ("plan", "dc_flow_mw", "actions", *costs)
        solution = dataclasses.replace(
            solution,
            **{name: getattr(earlier, name) for name in of_plan},
            worst_contingency=earlier.worst_contingency,
            lower_bound=lower,
            gap=None if lower is None else relative_gap(lower, earlier.objective, earlier.unavoidable_cost),
        )
        return compared_anew(solution)


def _bound(solution: Solution) -> float:
    return -INF if solution.lower_bound is None else solution.lower_bound


def _rank(solution: Solution) -> tuple[int, int, float]:
    """Lower is better: first the states that are not clean, then those not reached, then the cost with losses."""
    repair = solution.ac
    assert repair is not None
    loss_cost = repair.loss_cost
    if loss_cost is None:  # an older file does not state it
        from softsplit.oracle.ac.flow.stored_states import StoredStates

        loss_cost = StoredStates(solution).loss_cost
    return len(repair.unclean), len(repair.not_reached), INF if loss_cost is None else repair.objective + loss_cost
