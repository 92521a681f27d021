"""Sharing one time limit, and one Ctrl-C, between the stages of a solve."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager

from softsplit.common.deadline import Deadline
from softsplit.oracle.model.problem import Problem

#: How much time each stage gets, relative to the other stages that are still to run. So polishing alone takes a fifth
#: of a limit, and the AC repair alone half of it.
WEIGHTS = {"baselines": 4.0, "without splitting": 4.0, "study": 4.0, "polish": 1.0, "left out": 1.0, "ac": 4.0}
#: The weight of "left out" where those are the bus-bar faults, of which there are only two for each substation.
BUSBAR_WEIGHT = 0.25
#: Whatever is used up or kept back, the stages get so long, or all of a shorter limit.
_LEAST_SECONDS = 1.0
#: The AC repair and its check take a worker about so long for each state, and so much more for each bus in it.
_REPAIR_SECONDS = 0.1
_REPAIR_SECONDS_PER_BUS = 4e-4
#: The search of the couplers makes that so many times as long.
_WITH_COUPLERS = 3
#: However much the repair needs, the study keeps this part of its own share.
_LEAST_KEPT = 1 / 3


def repair_seconds(problem: Problem, workers: int) -> float:
    """Roughly how long the AC repair of a study takes."""
    per_state = _REPAIR_SECONDS + _REPAIR_SECONDS_PER_BUS * problem.grid.n_bus
    return per_state * (len(problem.contingencies) + 1) * (_WITH_COUPLERS if problem.open_limit else 1) / workers


class _StageDeadline(Deadline):
    """A deadline that still knows of a Ctrl-C after it has allowed time to finish up."""

    was_interrupted = False

    def __init__(self, seconds: float | None = None) -> None:
        super().__init__(seconds)
        self.share_seconds = self.limit

    def grace(self, stopped: bool) -> Deadline:
        self.was_interrupted |= self.interrupted
        return super().grace(stopped)


class TimeShares:
    """Gives each stage its share of the time that is left, so that what one does not use goes to the later ones.

    Args:
        seconds: The limit for all stages together, or None.
        stages: Those of `WEIGHTS` that are to run.
    """

    def __init__(self, seconds: float | None, stages: Iterable[str]) -> None:
        self._whole = Deadline(seconds)
        self._to_come = {stage: WEIGHTS[stage] for stage in stages}
        self._started: list[_StageDeadline] = []

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return self._whole.elapsed

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has ended any stage."""
        return self._whole.interrupted or any(stage.interrupted or stage.was_interrupted for stage in self._started)

    @property
    def over(self) -> bool:
        """Whether no time is left for any stage."""
        return self.interrupted or self._whole()

    def interrupt(self) -> None:
        """End the time of all stages, as Ctrl-C does."""
        self._whole.interrupted = True

    def add(self, stage: str, weight: float) -> None:
        """Count in a further stage, before any has started."""
        self._to_come[stage] = weight

    def keep_back(self, seconds: float) -> None:
        """Leave some of the limit to what comes before and after the stages."""
        limit = self._whole.limit
        self._whole.reserve = min(seconds, limit - self.elapsed - min(limit, _LEAST_SECONDS))

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """Let a Ctrl-C between two stages end the time, as one within a stage does."""
        return self._whole.catching_interrupts()

    def start(self, stage: str) -> Deadline:
        """The deadline of a stage that starts now. After a Ctrl-C it has passed already."""
        share = self._to_come[stage] / sum(self._to_come.values())
        del self._to_come[stage]
        return self._deadline(share * self._whole.remaining)

    def leave_time_for_repair(self, running: Deadline, seconds: float) -> None:
        """End the running stage early if an AC repair is to come, and its share would be less than `seconds`.

        Call it only once there is a plan to repair.
        """
        assert isinstance(running, _StageDeadline)
        if "ac" in self._to_come and running.limit < math.inf:
            later_seconds = seconds * sum(self._to_come.values()) / self._to_come["ac"]
            spare_seconds = max(self._whole.remaining - later_seconds, 0.0)
            running.limit = min(
                running.limit, max(running.elapsed + spare_seconds, _LEAST_KEPT * running.share_seconds)
            )

    def aside(self) -> Deadline:
        """The deadline of a step that is too short to need a share."""
        return self._deadline(self._whole.remaining)

    def _deadline(self, seconds: float) -> Deadline:
        deadline = _StageDeadline(None if seconds == math.inf else seconds)
        deadline.interrupted = self.interrupted
        self._started.append(deadline)
        return deadline
