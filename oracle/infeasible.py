"""Why a study has no plan: the base case, or a set of contingencies."""

from collections.abc import Sequence

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.column_generation import generate
from softsplit.oracle.fast.master import FREE, IDEAL, Master, open_sections
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.problem import Problem


def explain(problem: Problem, suspects: Sequence[int], deadline: Deadline) -> tuple[str, tuple[str, ...]]:
    """The cause in words, and the contingencies that cannot be survived: each alone, or else together.

    `suspects` include the contingencies of a master that was proven infeasible. While there is time, those
    that play no part are left out.
    """
    if not suspects or _infeasible(problem, [], IDEAL, deadline):
        return _base_cause(problem), ()
    converters = [i for i, outage in enumerate(problem.contingencies) if outage.kind == "converter"]
    alone = [
        i for i in sorted({*suspects, *converters}) if not deadline() and _infeasible(problem, [i], IDEAL, deadline)
    ]
    culprits = alone or _irreducible(problem, list(suspects), deadline)
    names = tuple(problem.contingencies[contingency].name for contingency in sorted(culprits))
    which = "" if len(names) == 1 else "any one of " if alone else "all of "
    cause = f"No plan survives the loss of {which}{', '.join(names)}."
    if not problem.redispatch and problem.grid.n_converter:
        cause += f" In mode {problem.mode} converters hold their set-points; mode dcc lets them move."
    return cause, names


def _irreducible(problem: Problem, culprits: list[int], deadline: Deadline) -> list[int]:
    substation_models = FREE
    for step in generate(problem, None, deadline):
        if step.bound == INF:  # then LPs settle it
            substation_models, culprits = IDEAL, step.active
    for contingency in list(culprits):
        rest = [other for other in culprits if other != contingency]
        if rest and not deadline() and _infeasible(problem, rest, substation_models, deadline):
            culprits = rest
    return culprits


def _infeasible(problem: Problem, contingencies: Sequence[int], substation_models: int, deadline: Deadline) -> bool:
    master = Master(problem, open_sections(problem), deadline)
    for contingency in contingencies:
        master.add_state(contingency, np.full(problem.n_couplers, substation_models))
    return master.solve(gap=1.0).bound == INF


def _base_cause(problem: Problem) -> str:
    grid = problem.grid
    demand = grid.demand_mw.sum() + grid.dc_load_mw.sum()
    if demand > grid.gen_max_mw.sum():
        reason = f"demand is {demand:,.1f} MW and the generators give at most {grid.gen_max_mw.sum():,.1f} MW"
    elif demand < grid.gen_min_mw.sum():
        reason = f"demand is {demand:,.1f} MW and the generators give at least {grid.gen_min_mw.sum():,.1f} MW"
    else:
        reason = "no dispatch serves all load within the ratings of the branches and converters"
    return f"The base case is infeasible before any contingency: {reason}."
