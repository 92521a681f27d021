"""Released members and helpers that the live code no longer uses. A row in `common/moved.py` puts each in its class."""

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.model.problem import Problem

#: 160 MB, for the factors of all elements. That is enough for about 3,000 buses.
_MOST_NUMBERS = 20_000_000


def factors_fit(problem: Problem) -> bool:
    """Whether the study is small enough for all its factors to be kept as dense arrays."""
    grid = problem.grid
    return len(problem.elements) * (grid.n_branch + 2 * (grid.n_bus + grid.n_gen)) <= _MOST_NUMBERS


def branch_pressure(self: Master) -> Floats:
    """For each branch, about how much the last LP's cost could gain from rerouting its flow, in no unit.

    It is the dual of the angle across the branch times its flow, summed over the contingencies.
    """
    solution = self.highs.getSolution()
    pressure = np.zeros(self.problem.grid.n_branch)
    if solution.dual_valid:
        duals = np.array(solution.row_dual)
        values = np.array(solution.col_value)
        for network in self._networks:
            pressure += np.abs((network.angle_weight.T @ duals[network.loop]) * values[network.flow])
    return pressure


def losses_mw(self: Dispatcher, values: Floats) -> tuple[float, float]:
    """The consumption that is shed and the production that is curtailed in a solution."""
    return self.shed_and_curtailed_mw(values[self._cut])


def reserve_mw(self: Dispatcher, values: Floats) -> Floats:
    """How far each generator rises in a solution."""
    return self.by_generator(values[self.state.reserve])
