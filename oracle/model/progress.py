"""The state of a running solve: its bounds, its best checked plan, and their history."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

from softsplit.common.deadline import Deadline
from softsplit.oracle.model.plan import CheckedPlan
from softsplit.oracle.model.stored_values import Count, Name, Number

#: Bounds this close count as equal, relatively or in $, whatever gap was asked for.
SMALLEST_GAP = 1e-6
SMALLEST_DIFFERENCE = 1e-3
#: A search aims a hair inside the gap, so that rounding cannot leave it just outside.
_INSIDE = 0.999


@dataclass(frozen=True)
class Iteration:
    """The state of a solve after one of its steps.

    Attributes:
        seconds: Since the solve began.
        stage: The part of the method that took the step, such as `local search`.
        lower_bound: In $. No plan costs less. None until there is a bound.
        upper_bound: The cost in $ of the best checked plan, or None until there is one.
        n_active: How many contingencies have shaped a master problem so far.
    """

    seconds: Number
    stage: Name
    lower_bound: Number | None
    upper_bound: Number | None
    n_active: Count


def relative_gap(lower: float, upper: float, unavoidable: float = 0.0) -> float:
    """The distance between two bounds, as a share of the upper one less its unavoidable part, or of $1 at least."""
    return max(upper - lower, 0.0) / max(abs(upper - unavoidable), 1.0)


def allowance(objective: float, gap: float, unavoidable: float = 0.0) -> float:
    """How far below `objective` a lower bound may lie and still prove it optimal."""
    return max(max(gap, SMALLEST_GAP) * abs(objective - unavoidable), SMALLEST_DIFFERENCE)


class Progress:
    """What a method has established so far.

    Attributes:
        gap: The relative gap that counts as optimal.
        unavoidable: The cost in $ that every plan has, and that the gap is measured without.
        deadline: When to stop.
        lower: The best lower bound in $. An infinite one proves the study infeasible.
        best: The cheapest plan that was checked against every contingency.
        umbrella: The positions of the contingencies that have shaped a master problem.
        history: One entry for each call of `record`.
    """

    def __init__(
        self,
        gap: float,
        deadline: Deadline,
        report: Callable[[Iteration], None] | None = None,
        unavoidable: float = 0.0,
    ) -> None:
        self.gap = gap
        self.unavoidable = unavoidable
        self.deadline = deadline
        self._report = report
        self.lower = -inf
        self.best: CheckedPlan | None = None
        self.umbrella: list[int] = []
        self.history: list[Iteration] = []

    @property
    def upper(self) -> float:
        """The cost of the best plan, or infinity without one."""
        return inf if self.best is None else self.best.objective

    @property
    def cutoff(self) -> float:
        """A lower bound that would close the gap."""
        return self.upper - _INSIDE * allowance(self.upper, self.gap, self.unavoidable) if self.best else inf

    @property
    def goal(self) -> float:
        """An objective that would close the gap."""
        return self.lower + _INSIDE * allowance(self.lower, self.gap, self.unavoidable)

    @property
    def closed(self) -> bool:
        """Whether the best plan is proven optimal, or the study infeasible."""
        if self.lower == inf:
            return True
        return self.best is not None and self.upper - self.lower <= allowance(self.upper, self.gap, self.unavoidable)

    @property
    def done(self) -> bool:
        """Whether the gap is closed or the time is up."""
        return self.closed or self.deadline()

    def exchange(self, candidate: CheckedPlan) -> None:
        """Take a plan that costs the same as the best, to within rounding, unless that would open the gap again."""
        if (
            candidate.objective - self.lower <= allowance(candidate.objective, self.gap, self.unavoidable)
            or not self.closed
        ):
            self.best = candidate

    def record(
        self, stage: str, *, lower: float = -inf, candidate: CheckedPlan | None = None, active: Iterable[int] = ()
    ) -> None:
        """Take in a valid lower bound, a checked plan, and the contingencies of the master behind them."""
        self.lower = max(self.lower, lower)
        if candidate is not None and candidate.objective < self.upper:
            self.best = candidate
        self.umbrella = list(dict.fromkeys([*self.umbrella, *active]))
        lower_bound = _finite(min(self.lower, self.upper))
        self.history.append(
            Iteration(self.deadline.elapsed, stage, lower_bound, _finite(self.upper), len(self.umbrella))
        )
        if self._report is not None:
            self._report(self.history[-1])


def _finite(bound: float) -> float | None:
    return float(bound) if abs(bound) < inf else None
