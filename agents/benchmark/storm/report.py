"""The scores of storms, whose steps share the operating points of one split."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from softsplit.agents.benchmark.reports.intervals import LEAST_POINTS, widened
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.reports.scores import STORM_STEPS
from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.model.wording import counted

#: The player whose costs a storm is scored against.
HINDSIGHT = "hindsight"
_STEP_COLUMNS = ("policy", "episode", "step", "point", "contingency", "cost", "do_nothing_cost", "open")
#: The half-width of a 95 % interval, in standard errors.
_STANDARD_ERRORS = float(ndtri(0.975))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StormReport(Report):
    """A `Report` in which an episode is a storm. `point` and `contingency` are those of its first step.

    Attributes:
        step_point: Storm × step: the position of the operating point in the split.
        step_contingency: Likewise, that of the contingency in the study.
        step_do_nothing_cost: Likewise, the cost in $ of closed couplers.
        step_cost: By policy, the same for its own actions.
        step_open: By policy, for each storm and step, the buses whose coupler was open, and then the open lines.
    """

    step_point: Ints
    step_contingency: Ints
    step_do_nothing_cost: Floats
    step_cost: Mapping[str, Floats]
    step_open: Mapping[str, Sequence[Sequence[Sequence[int | str]]]]

    @cached_property
    def sample(self) -> dict[str, Any]:
        """As in any report, with the operating points of every step."""
        with_saving = self.step_point[self.step_cost[HINDSIGHT] < self.step_do_nothing_cost]
        points = {"points": len(np.unique(self.step_point)), "points_with_saving": len(np.unique(with_saving))}
        return super().sample | points

    @cached_property
    def interval_withheld(self) -> str | None:
        """Why there are no intervals, with the remedy; None if there are."""
        if (count := self.sample["episodes_with_saving"]) < LEAST_POINTS and self.task.timeseries is None:
            found = counted(count, "storm") if count else "no storm"
            return f"{found} had anything to save, and an interval needs {LEAST_POINTS}. {self.more_savings}"
        return super().interval_withheld

    @property
    def _draws(self) -> Ints:
        """Given the split's points, each storm is a draw of its own."""
        return np.arange(len(self.point))

    def _interval(
        self, gains: Floats, possible: Floats, name: str, against: tuple[str, Floats] | None = None
    ) -> list[float]:
        """The interval over storms, widened for the draw of the operating points that all storms share."""
        ends = super()._interval(gains, possible, name, against)
        gained = gains.mean(axis=0) - (0.0 if against is None else against[1].mean(axis=0))
        share = float(gained.sum() / possible.sum())
        other_cost = self.step_do_nothing_cost if against is None else self._mean_step_cost(against[0])
        step_possible = self.step_do_nothing_cost - self.step_cost[HINDSIGHT]
        residual = other_cost - self._mean_step_cost(name) - share * step_possible  # in $, storm × step
        # What a $ of each storm counts in this score: 1, or for the score per episode 1 over the storm's saving.
        weight = np.divide(possible, step_possible.sum(axis=1), out=np.zeros(len(possible)), where=self.has_saving)
        margin = margin_of_points(residual * weight[:, None] / possible.sum(), self.step_point)
        low, high = widened(ends, share, [margin])
        return [low, min(high, max(ends[1], 1.0)) if against is None else high]

    def _mean_step_cost(self, name: str) -> Floats:
        return np.asarray(np.mean([self.step_cost[run] for run in self.members(name)], axis=0))

    def by_outage(self) -> tuple[list[str], Floats, dict[str, Floats]]:
        """For each step of each storm: its contingency, its cost in $ in hindsight, and each policy's."""
        names = self.task.options["contingencies"]
        costs = {name: cost.ravel() for name, cost in self.step_cost.items()}
        return [names[position] for position in self.step_contingency.ravel()], costs[HINDSIGHT], costs

    def further_tables(self) -> dict[str, tuple[Sequence[str], Iterator[Sequence[object]]]]:
        """A row for each policy, storm and step."""
        return {STORM_STEPS: (_STEP_COLUMNS, self._step_rows())}

    def _step_rows(self) -> Iterator[Sequence[object]]:
        names = self.task.options["contingencies"]
        for policy, cost in self.step_cost.items():
            for storm, step in np.ndindex(cost.shape):
                outage = (int(self.step_point[storm, step]), names[self.step_contingency[storm, step]])
                costs = (float(cost[storm, step]), float(self.step_do_nothing_cost[storm, step]))
                buses = " ".join(map(str, self.step_open[policy][storm][step]))
                yield policy, storm, step + 1, *outage, *costs, buses


def margin_of_points(residual: Floats, point: Ints) -> float:
    """How far a share may lie from that on other operating points, beyond what the draw of the storms explains.

    Steps at one point resemble each other. Their covariance is the variance that an interval over storms misses.

    Args:
        residual: Storm × step: each step's part in the error of the share.
        point: The operating point of each.
    """
    of_point = np.bincount(point.ravel(), residual.ravel())
    return _STANDARD_ERRORS * float(np.sqrt(max(of_point @ of_point - (residual**2).sum(), 0.0)))
