"""The two studies that a plan is set beside: a plain OPF, and the same study with every coupler closed."""

import dataclasses

from softsplit.oracle.model.findings import Comparison, StudyCost
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution

#: Both are LPs, and are solved to the end. At the usual 0.1 %, their own gap could pass for a saving.
BASELINE_GAP = 0.0


def plain_opf(problem: Problem) -> Problem:
    """The study without contingencies."""
    return problem.replace(contingencies=(), substations=())


def without_switching(problem: Problem) -> Problem:
    """The study with every coupler closed. It keeps the substations, so its plans are plans of the study too."""
    return problem.replace(max_open=0)


def cost_of(solution: Solution) -> StudyCost:
    """A solution's row in a comparison."""
    return StudyCost(solution.status, solution.objective, solution.lower_bound, solution.gap, solution.seconds)


def with_comparison(solution: Solution, opf: StudyCost, closed: StudyCost) -> Solution:
    """The solution, set beside the plain OPF and the study without switching."""
    return dataclasses.replace(solution, comparison=Comparison(opf, closed, cost_of(solution)))
