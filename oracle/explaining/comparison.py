"""The studies that a plan is set beside: a plain OPF, and the same study with fewer actions."""

import dataclasses

from softsplit.common.errors import InputError
from softsplit.oracle.explaining.verdict import strain_of
from softsplit.oracle.model.findings import Comparison, StudyCost
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution

#: Both are LPs, and are solved to the end. At the usual 0.1 %, their own gap could pass for a saving.
BASELINE_GAP = 0.0


def plain_opf(problem: Problem) -> Problem:
    """The study without contingencies and substations, and so with no cost but that of generation."""
    plain = problem.replace(contingencies=(), substations=(), switchable_lines=(), phase_shifters=())
    return plain.replace(objective="worst", weight=1.0, short_term_rating=None)


def without_switching(problem: Problem) -> Problem:
    """The study with every coupler closed, on the file's own sections unless bus-bar faults make others better.

    It keeps the substations, so its plans are plans of the study too. It has no other action on the branches.
    """
    keeps_the_file = problem.grid.coupler_name is not None and not problem.has_busbar_faults
    sections = "file" if keeps_the_file else problem.sections
    return problem.replace(max_open=0, sections=sections, switchable_lines=(), phase_shifters=())


def without_splitting(problem: Problem) -> Problem:
    """The study with its switchable lines and phase shifters, and every coupler closed."""
    if not problem.switchable_lines:
        return without_switching(problem).replace(phase_shifters=problem.phase_shifters)
    if problem.has_busbar_faults:
        raise InputError(
            "compare cannot keep the couplers closed and open lines in a study with bus-bar faults. "
            "Leave out compare, the bus-bar faults or switchable_lines."
        )
    return problem.replace(substations=())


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


def with_comparison(
    solution: Solution, opf: StudyCost, closed: StudyCost, unsplit: StudyCost | None = None
) -> Solution:
    """The solution, set beside the plain OPF, the study without switching, and any without splitting."""
    comparison = Comparison(opf, closed, cost_of(solution), solution.problem.security.is_summed, unsplit)
    return dataclasses.replace(solution, comparison=comparison)


def compared_anew(solution: Solution) -> Solution:
    """The solution with its own row of the comparison brought up to date, if it has a comparison."""
    if solution.comparison is None:
        return solution
    return dataclasses.replace(solution, comparison=dataclasses.replace(solution.comparison, study=cost_of(solution)))
