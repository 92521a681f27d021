"""A small LP with its two solvers: the compiled one, and HiGHS for what that cannot certify."""

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.oracle.lp.small.arrays import UNCERTIFIED, Arrays, hold_arrays
from softsplit.oracle.lp.small.kernel import optimise
from softsplit.oracle.lp.small.whole import solve_whole


class Solver:
    """Solves one LP again and again, each time as its arrays stand and from a cold start.

    Args:
        arrays: The LP.
        island: Each bus's island in the intact grid.

    Attributes:
        fallbacks: How many solves failed their certificate, and went to HiGHS.
    """

    def __init__(self, arrays: Arrays, island: Ints) -> None:
        self.arrays = arrays
        self.handle = hold_arrays(arrays)
        self.fallbacks = 0
        self._island = island

    def run(self, cutoff: float = np.inf) -> int:
        """Solve, and return `OPTIMAL`, `INFEASIBLE`, or `CUT_OFF` if the moves would cost more than `cutoff`."""
        status = optimise(self.handle, cutoff)
        if status == UNCERTIFIED:
            self.fallbacks += 1
            return solve_whole(self.arrays, self._island)
        return status
