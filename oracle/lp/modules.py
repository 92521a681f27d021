"""How a station's power is shared between its two modules, and the γ that this takes."""

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.contingencies import Contingency, losses_in
from softsplit.oracle.model.problem import Problem

_NO_RATING_MW = 1e-9  # stands in for a limit of zero in a division


def module_shares(problem: Problem) -> Floats:
    """The largest share of its station's rating that module 1 may have, and that of module 2."""
    gamma = problem.fixed_gamma
    return np.ones(2) if gamma is None else np.array([gamma, 1 - gamma])


def share_between_modules(problem: Problem, outage: Contingency | None, setpoint_mw: Floats) -> Floats:
    """Module powers on a whole bus: half each or by a fixed γ, or all on the survivor."""
    first = 0.5 if problem.fixed_gamma is None else problem.fixed_gamma
    module_mw = np.outer(setpoint_mw, (first, 1 - first) if problem.modular else (1.0, 0.0))
    for station, module in losses_in(outage).modules:
        module_mw[station, module] = 0.0
        module_mw[station, 1 - module] = setpoint_mw[station]
    return module_mw


def gamma_range(problem: Problem, module_mw: Floats) -> tuple[Floats, Floats]:
    """For each station, the lowest and highest γ that carry its modules' powers."""
    low, high = problem.converter_range_mw
    limit_mw = np.where(module_mw > 0, high[:, None], -low[:, None])
    needed = np.minimum(np.abs(module_mw) / np.maximum(limit_mw, _NO_RATING_MW), 1.0) * (limit_mw > 0)
    return needed[:, 0], 1 - needed[:, 1]


def nearest_gamma(problem: Problem, module_mw: Floats) -> Floats:
    """The γ nearest to one half that carries the modules' powers, unless γ is fixed; 1 without modules."""
    if not problem.modular:
        return np.ones(len(module_mw))
    if problem.fixed_gamma is not None:
        return np.full(len(module_mw), problem.fixed_gamma)
    lowest, highest = gamma_range(problem, module_mw)
    return np.minimum(np.maximum(0.5, lowest), highest)
