"""How the costs of a study's contingencies add up, and the weights that they have in that."""

from dataclasses import dataclass

import numpy as np

from softsplit.cases.columns import Floats


@dataclass(frozen=True, eq=False)
class SecurityObjective:
    """The security cost: that of the dearest action, or the weighted sum of all.

    Attributes:
        weights: Each contingency's weight in the sum. None if only the worst counts.
    """

    weights: Floats | None = None

    @property
    def is_summed(self) -> bool:
        """Whether every contingency counts."""
        return self.weights is not None

    def of(self, costs: Floats) -> float:
        """The security cost in $, from the cost of each contingency. Even at a weight of 0, each must be survived."""
        worst = float(np.max(costs, initial=0.0))
        return worst if self.weights is None or worst == np.inf else float(self.weights @ costs)

    def weight(self, contingency: int) -> float:
        """What a contingency's overloads count for. Where only the worst action counts, they all add up."""
        return 1.0 if self.weights is None else float(self.weights[contingency])


#: The paper's objective.
WORST = SecurityObjective()
