"""The LPs of one layout. The environments of a vector take turns on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from softsplit.cases import Contingency
from softsplit.cases.columns import Bools, Ints
from softsplit.oracle.lp.factory import corrective_lp, load_engine
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.lp.orders import Projection
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.topology import Topology

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcChecker


@dataclass
class LpCount:
    """How many LPs one environment had solved when its turn last ended."""

    solves: int = 0


class Simulator:
    """All that is built once for a study and a layout. No result depends on who used it before.

    Args:
        problem: The study.
        section: 0 or 1 for each of the problem's elements.
        reference: The operating point at which the LPs find the bases that they start from.
        many_points: The layout serves many episodes, so a basis for each contingency pays.
        engine: That of the LPs.
    """

    def __init__(
        self, problem: Problem, section: Ints, reference: Injections, many_points: bool, engine: str = "highs"
    ) -> None:
        self.problem = problem
        self.section = section
        self.dispatcher = corrective_lp(problem, section, reference, many_points, engine)
        self.engine = engine
        self._count = LpCount()
        self._effective: dict[Contingency, Bools] = {}
        self._ac_checkers: dict[Any, AcChecker] = {}

    def take_turn(self, count: LpCount, point: Injections | None = None) -> CorrectiveLp:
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
    def projection(self) -> Projection:
        """What carries out an agent's own γ and set-points."""
        return load_engine(self.engine).projection(self.dispatcher)

    def effective_couplers(self, outage: Contingency) -> Bools:
        """The couplers whose opening parts anything after an outage. Do not change the array."""
        if outage not in self._effective:
            self._effective[outage] = Topology(self.problem, self.section, outage).can_part_anything()
        return self._effective[outage]

    @cached_property
    def ever_effective_couplers(self) -> Bools:
        """Those that part anything after some outage. Only a lost module can add to those of the intact grid."""
        effective = Topology(self.problem, self.section).can_part_anything()
        for outage in self.problem.contingencies:
            if self.dispatcher.on_layout(outage).losses.modules:
                effective = effective | self.effective_couplers(outage)
        return effective

    def ac_checker(self, voltage_band: tuple[float, float] | None) -> "AcChecker":
        """The AC check of this layout."""
        if voltage_band not in self._ac_checkers:
            from softsplit.oracle.ac import AcChecker  # most environments never need the AC solver

            self._ac_checkers[voltage_band] = AcChecker(self.problem, self.section, voltage_band=voltage_band)
        return self._ac_checkers[voltage_band]
