"""The LPs of one layout. The environments of a vector take turns on them, and so share their stored bases."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from softsplit.cases import Contingency
from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.envs.given_state import StrainedPoint
from softsplit.envs.masks import effective_couplers
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.projection import SetpointProjection
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcChecker


@dataclass
class LpCount:
    """How many LPs one environment had solved when its turn last ended."""

    solves: int = 0


class _EpisodeDispatcher(Dispatcher):
    """A dispatcher that screens an episode's outage once, and never at a point that is strained already."""

    _screened: tuple[Injections | None, Contingency | None, Floats | None] = (None, None, None)

    def harmless(self, outage: Contingency) -> Floats | None:
        point, last_outage, flow_mw = self._screened
        if point is not self.point or last_outage is not outage:
            flow_mw = None if isinstance(self.point, StrainedPoint) else super().harmless(outage)
            self._screened = (self.point, outage, flow_mw)
        return flow_mw


class Simulator:
    """All that is built once for a study and a layout. No result depends on who used it before.

    Args:
        problem: The study.
        section: 0 or 1 for each of the problem's elements.
        reference: The operating point at which the LPs find the bases that they start from.
        many_points: The layout serves many episodes, so a basis for each contingency pays.
    """

    def __init__(self, problem: Problem, section: Ints, reference: Injections, many_points: bool) -> None:
        self.problem = problem
        self.section = section
        self.dispatcher: Dispatcher = _EpisodeDispatcher(problem, section, reference, many_points)
        self._count = LpCount()
        self._effective: dict[Contingency, Bools] = {}
        self._ac_checkers: dict[Any, AcChecker] = {}

    def take_turn(self, count: LpCount, point: Injections | None = None) -> Dispatcher:
        """The dispatcher, counting for one environment and loaded with its operating point."""
        dispatcher = self.dispatcher
        if count is not self._count:
            self._count.solves = dispatcher.lp_solves
            dispatcher.lp_solves = count.solves
            self._count = count
        if point is not None and point is not dispatcher.point:
            dispatcher.load(point)
        return dispatcher

    @cached_property
    def projection(self) -> SetpointProjection:
        """What carries out an agent's own γ and set-points."""
        return SetpointProjection(self.dispatcher)

    def effective_couplers(self, outage: Contingency) -> Bools:
        """The couplers whose opening parts anything after an outage. Do not change the array."""
        if outage not in self._effective:
            self._effective[outage] = effective_couplers(self.problem, self.section, outage)
        return self._effective[outage]

    def ac_checker(self, voltage_band: tuple[float, float] | None) -> "AcChecker":
        """The AC check of this layout."""
        if voltage_band not in self._ac_checkers:
            from softsplit.oracle.ac import AcChecker  # most environments never need the AC solver

            self._ac_checkers[voltage_band] = AcChecker(self.problem, self.section, voltage_band=voltage_band)
        return self._ac_checkers[voltage_band]
