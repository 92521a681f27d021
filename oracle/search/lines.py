"""Which switchable lines look worth an LP after one contingency, to first order, as `wirings.py` guesses splits."""

from functools import lru_cache

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.small.slopes import SlopedLp
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow

#: So many lines are solved. The guess overrates large angles, so the best one is often not the first.
_PROPOSALS = 8
#: Without a dispatch there are no duals to go by, and so many are drawn at random.
_BLIND_PROPOSALS = 40
#: Promises are scaled by a random factor with this spread of its logarithm, so that each round tries other lines.
_NOISE = 0.7
#: A line whose stiffness is below this share of its susceptance is the only path between its ends.
_NO_STIFFNESS = 1e-6


@lru_cache(maxsize=2)
def _rad_per_mw(problem: Problem) -> Floats:
    """For each switchable line, the angle across it that takes 1 MW off it in the intact grid. 0 if none does."""
    flow = power_flow(problem.grid)
    lines = list(problem.switchable_lines)
    stiffness = np.array([flow.shift_factors(line)[line] for line in lines])
    has_way_round = np.abs(stiffness) > _NO_STIFFNESS * np.abs(problem.grid.susceptance_mw[lines])
    return has_way_round / np.where(has_way_round, stiffness, 1.0)


def promising_lines(lp: SlopedLp, outage: Contingency, opened: Bools, random: np.random.Generator) -> list[int]:
    """The positions among the switches of some closed lines whose opening promises to lower the cost."""
    problem = lp.problem
    lines = list(problem.switchable_lines)
    is_closed = ~opened[problem.n_couplers :]
    dispatch = lp.dispatch_of(lp.bounding_cost(outage, opened))
    promise = is_closed * random.lognormal(0.0, _NOISE, len(lines))
    if dispatch.feasible:
        promise *= lp.angle_slopes()[lines] * dispatch.flow_mw[lines] * _rad_per_mw(problem)
    best = np.argsort(-promise, kind="stable")[: _PROPOSALS if dispatch.feasible else _BLIND_PROPOSALS]
    return [problem.n_couplers + line for line in best.tolist() if promise[line] > 0]
