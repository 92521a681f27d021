"""Why a study has no plan: the base case, or a set of contingencies."""

from collections.abc import Sequence

import numpy as np

from softsplit.common.deadline import Deadline
from softsplit.oracle.explaining.base_case import base_case_cause
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.column_generation import generate
from softsplit.oracle.fast.master import FREE, IDEAL, Master
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.wording import joined


def explain(problem: Problem, suspects: Sequence[int], deadline: Deadline) -> tuple[str, tuple[str, ...]]:
    """Find out what makes a study infeasible.

    Args:
        problem: A study that was proven infeasible.
        suspects: Positions of contingencies, among them those of the master that proved it.
        deadline: While there is time, the suspects that play no part are left out.

    Returns:
        The cause in words, and the contingencies that cannot be survived: each alone, or else together.
    """
    is_summed = problem.security.is_summed
    # Prices make no plan infeasible, so the plainest objective will do.
    problem = problem.replace(objective="worst", weight=1.0, short_term_rating=None)
    if not problem.contingencies or _infeasible(problem, [], IDEAL, deadline if suspects else Deadline()):
        return base_case_cause(problem), ()
    # The search under `sum` has no one master, so its suspects may lack the culprits.
    if not suspects or (is_summed and not _infeasible(problem, suspects, FREE, deadline)):
        suspects = range(len(problem.contingencies))
    # A converter that may not move is the usual culprit, so each is tried, whether the master held it or not.
    converters = [i for i, outage in enumerate(problem.contingencies) if outage.lost("converter")]
    alone = [
        contingency
        for contingency in sorted({*suspects, *converters})
        if not deadline() and _infeasible(problem, [contingency], IDEAL, deadline)
    ]
    culprits = alone or _irreducible(problem, list(suspects), deadline)
    names = tuple(problem.contingencies[contingency].name for contingency in sorted(culprits))
    which = ""
    if len(names) > 1:
        which = "any one of " if alone else "all of "
    cause = f"No plan survives the loss of {which}{joined(names, 20)}."
    if not problem.redispatch and problem.grid.n_converter:
        if problem.droop:
            cause += f" In mode {problem.mode} converters move only by droop; mode dcc lets them move freely."
        else:
            cause += (
                f" In mode {problem.mode} converters hold their set-points; mode dcc lets them move, "
                "and --converter-outage droop lets them take over from a lost one."
            )
    return cause, names


def _irreducible(problem: Problem, culprits: list[int], deadline: Deadline) -> list[int]:
    """Drop each contingency without which the rest are still infeasible together."""
    substation_model = FREE
    for step in generate(problem, None, deadline):
        if step.bound == INF:  # even ideal substations fail, so LPs settle it
            substation_model = IDEAL
            culprits = step.active
    for contingency in list(culprits):
        rest = [other for other in culprits if other != contingency]
        if rest and not deadline() and _infeasible(problem, rest, substation_model, deadline):
            culprits = rest
    return culprits


def _infeasible(problem: Problem, contingencies: Sequence[int], substation_model: int, deadline: Deadline) -> bool:
    master = Master(problem, open_sections(problem), deadline)
    for contingency in contingencies:
        master.add_state(contingency, np.full(problem.n_switches, substation_model))
    return master.solve(gap=1.0).bound == INF  # any solution will do
