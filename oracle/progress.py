"""The state of a running solve: its bounds, its best checked plan, and their history."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

from softsplit.common.deadline import Deadline
from softsplit.oracle.plan import CheckedPlan

#: Bounds this close count as equal, relatively or in $, whatever gap was asked for.
SMALLEST_GAP = 1e-6
SMALLEST_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Iteration:
    """The bounds in $ after one step of a solve (None until there is one), and the contingencies in its master."""

    seconds: float
    stage: str
    lower_bound: float | None
    upper_bound: float | None
    n_active: int


def relative_gap(lower: float, upper: float) -> float:
    """The distance between two bounds, as a share of the upper one, or of $1 if that is more."""
    return max(upper - lower, 0.0) / max(abs(upper), 1.0)


def allowance(objective: float, gap: float) -> float:
    """How far below `objective` a lower bound may lie and still prove it optimal."""
    return max(max(gap, SMALLEST_GAP) * abs(objective), SMALLEST_DIFFERENCE)


class Progress:
    """What a method has established so far. An infinite `lower` bound proves the study infeasible."""

    def __init__(self, gap: float, deadline: Deadline, report: Callable[[Iteration], None] | None = None) -> None:
        self.gap, self.deadline, self._report = gap, deadline, report
        self.lower = -inf
        self.best: CheckedPlan | None = None
        self.umbrella: list[int] = []
        self.history: list[Iteration] = []

    @property
    def upper(self) -> float:
        return inf if self.best is None else self.best.objective

    @property
    def cutoff(self) -> float:
        """A lower bound that would close the gap."""
        return self.upper - 0.999 * allowance(self.upper, self.gap) if self.best else inf

    @property
    def goal(self) -> float:
        """An objective that would close the gap."""
        return self.lower + 0.999 * allowance(self.lower, self.gap)

    @property
    def closed(self) -> bool:
        return self.lower == inf or (
            self.best is not None and self.upper - self.lower <= allowance(self.upper, self.gap)
        )

    @property
    def done(self) -> bool:
        return self.closed or self.deadline()

    def record(
        self, stage: str, *, lower: float = -inf, candidate: CheckedPlan | None = None, active: Iterable[int] = ()
    ) -> None:
        """Take in a valid lower bound, a checked plan, and the contingencies of the master behind them."""
        self.lower = max(self.lower, lower)
        if candidate is not None and candidate.objective < self.upper:
            self.best = candidate
        self.umbrella = list(dict.fromkeys([*self.umbrella, *active]))
        bounds = [float(bound) if abs(bound) < inf else None for bound in (min(self.lower, self.upper), self.upper)]
        self.history.append(Iteration(self.deadline.elapsed, stage, bounds[0], bounds[1], len(self.umbrella)))
        if self._report is not None:
            self._report(self.history[-1])
