"""The two studies that a plan is set beside: a plain OPF, and the same study with every coupler closed."""

import dataclasses

from softsplit.oracle.explaining.verdict import strain_of
from softsplit.oracle.model.findings import Comparison, StudyCost
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution

#: Both are LPs, and are solved to the end. At the usual 0.1 %, their own gap could pass for a saving.
BASELINE_GAP = 0.0


def plain_opf(problem: Problem) -> Problem:
    """The study without contingencies and substations, and so with no cost but that of generation."""
    return problem.replace(contingencies=(), substations=(), objective="worst", weight=1.0, short_term_rating=None)


def without_switching(problem: Problem) -> Problem:
    """The study with every coupler closed, on the file's own sections unless bus-bar faults make others better.

    It keeps the substations, so its plans are plans of the study too.
    """
    keeps_the_file = problem.grid.coupler_name is not None and not problem.has_busbar_faults
    return problem.replace(max_open=0, sections="file" if keeps_the_file else problem.sections)


def cost_of(solution: Solution) -> StudyCost:
    """A solution's row in a comparison."""
    cost = StudyCost(solution.status, solution.objective, solution.lower_bound, solution.gap, solution.seconds)
    if solution.plan is None:
        return cost
    problem = solution.problem
    above_mw = float(sum(strain_of(problem, solution.plan).above_mw.values()))
    return dataclasses.replace(
        cost,
        generation_cost=solution.generation_cost,
        unavoidable_cost=solution.unavoidable_cost,
        summary=solution.verdict,
        above_short_term_mw=None if problem.short_term_rating is None else above_mw,
        switchings=sum(int(action.open.sum()) for action in solution.actions.values()),
    )


def with_comparison(solution: Solution, opf: StudyCost, closed: StudyCost) -> Solution:
    """The solution, set beside the plain OPF and the study without switching."""
    comparison = Comparison(opf, closed, cost_of(solution), solution.problem.security.is_summed)
    return dataclasses.replace(solution, comparison=comparison)
