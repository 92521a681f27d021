"""How a policy's costs compare with doing nothing and with the optimum. Training and scoring share these."""

from typing import TypeVar

from softsplit.cases.grid import Floats
from softsplit.oracle.model.problem import Problem

Cost = TypeVar("Cost", float, Floats)

#: A total saving below this many $ is the rounding noise of the LPs, and no share can be taken of it.
LEAST_SAVING = 1e-3
#: Stands beside every score in a storm.
NO_FORESIGHT = (
    "The optimum is that in hindsight, by an oracle that knows the outages to come. "
    "No policy without foresight can be expected to reach it."
)
#: Two costs count as equal within this many $ plus this share, which covers the float32 rounding of a Box action.
_SAME_COST_DOLLARS = 1.0
_SAME_COST_SHARE = 1e-4


def notes_on_branch_actions(problem: Problem) -> tuple[str, ...]:
    """What stands beside every score of a study with switchable lines or phase shifters."""
    notes = []
    if problem.switchable_lines:
        notes.append("Lines may open too. Every count of couplers, and every saving by opening them, includes those.")
    if problem.phase_shifters:
        notes.append(
            "The LP moves the phase shifters at best for every policy, and for doing nothing. "
            "So what they save by themselves is in no score or share."
        )
    return tuple(notes)


def same_cost_margin(cost: Cost) -> Cost:
    """How far, in $, another cost may lie from each of these and still count as equal: $1 + 0.01 %."""
    return _SAME_COST_DOLLARS + _SAME_COST_SHARE * cost


def recovered(do_nothing: Floats, cost: Floats, optimal: Floats) -> float | None:
    """The share of the possible saving that a policy makes, over all episodes together.

    Args:
        do_nothing: For each episode, the cost in $ of doing nothing.
        cost: The policy's cost in $.
        optimal: The least cost in $, or the best known.

    Returns:
        1 for an optimal policy, 0 for doing nothing, and less for one that does harm. None if nothing can be saved.

    Examples:
        >>> import numpy as np
        >>> recovered(np.array([100.0, 300.0]), np.array([100.0, 150.0]), np.array([50.0, 150.0]))
        0.75
    """
    possible = float((do_nothing - optimal).sum())
    return float((do_nothing - cost).sum()) / possible if possible > LEAST_SAVING else None
