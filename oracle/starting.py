"""The plan that a solve starts from, as the worst that it may end with."""

import dataclasses
from functools import cached_property

from softsplit.oracle.explaining.comparison import with_comparison
from softsplit.oracle.lp.linear import INF, SolverError
from softsplit.oracle.model.ac_plan import AcPlan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import allowance, relative_gap
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.verification import verify


def is_cheaper(one: Solution, other: Solution) -> bool:
    """Whether one has a plan, and the other none or one that costs more by more than rounding."""
    if one.objective is None or other.objective is None:
        return one.objective is not None
    return one.objective + allowance(one.objective, 0.0, one.unavoidable_cost) < other.objective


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
        self._repair = None
        same_band = earlier.ac is not None and earlier.ac.voltage_band == voltage_band
        # Studies are equal whatever their AC data.
        if repairs and same_band and earlier.problem.grid.to_dict() == problem.grid.to_dict():
            self._repair = earlier.ac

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
        if not self._has_better_repair(solution) or is_cheaper(solution, self._earlier):
            return solution
        from softsplit.oracle.ac import check_ac

        assert self._repair is not None
        check = check_ac(self._earlier)
        if check.faults or len(check.unclean) > len(self._repair.unclean) or not self._holds:
            return solution
        return dataclasses.replace(self._with_plan(solution), ac=self._repair, left_out=self._earlier.left_out)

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

    def _has_better_repair(self, solution: Solution) -> bool:
        return self._repair is not None and (solution.ac is None or _rank(self._repair) < _rank(solution.ac))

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
        if solution.comparison is None:
            return solution
        return with_comparison(solution, solution.comparison.opf, solution.comparison.without_switching)


def _bound(solution: Solution) -> float:
    return -INF if solution.lower_bound is None else solution.lower_bound


def _rank(repair: AcPlan) -> tuple[int, float]:
    """Fewer states that are not clean come first, and then a lower cost."""
    return len(repair.unclean), repair.objective
