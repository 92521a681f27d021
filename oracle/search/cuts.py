"""A master in which each contingency is a few planes below its cost, and no state of the grid (Benders cuts)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.lp.small.slopes import PlanSlopes
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem

#: What stands for the topology in a cut that holds on any.
ANY_TOPOLOGY = b"any"
#: In $/MW. Smaller slopes come from the tie-breaking prices. On 10,000 MW they are worth a cent.
_LEAST_SLOPE = 1e-6
#: A cut with more slack than this many $ bears on nothing.
_SLACK_DOLLARS = 1.0


class Cut(NamedTuple):
    """On one topology, a contingency costs at least `constant` plus `slopes` times some figures of the plan.

    The figures are the outputs, the set-points, each rising unit's headroom, each consuming unit's intake, and each
    phase shifter's degrees from its shift in the case.
    """

    contingency: int
    topology: bytes
    constant: float
    figures: Ints
    slopes: Floats


def topology_key(problem: Problem, contingency: int, section: Ints, opened: Bools) -> bytes:
    """All of a layout and its open switches that a contingency's cost depends on."""
    faulted = [problem.substations.index(bus) for bus, _ in problem.contingencies[contingency].busbars]
    split = np.flatnonzero(opened[: problem.n_couplers]).tolist()
    wirings = (section[problem.members[i]].tobytes() for i in split + faulted)
    return b"".join([np.flatnonzero(opened).tobytes(), *wirings])


class CutWriter:
    """Writes cuts that touch the contingencies' costs at one plan.

    Attributes:
        figures_mw: That plan's figures, in the order of `Cut`.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        grid = problem.grid
        self._consumers = np.flatnonzero(grid.gen_min_mw < 0)
        headroom_mw = problem.controls.reserve.bounds(plan.injections(grid))[1][problem.rising_units]
        intake_mw = np.maximum(-plan.gen_mw[self._consumers], 0.0)
        off_case_deg = problem.controls.shift.off_case_deg(plan)
        self.figures_mw = np.concatenate([plan.gen_mw, plan.setpoint_mw, headroom_mw, intake_mw, off_case_deg])
        island = grid.island[np.concatenate([grid.gen_bus, grid.converter_bus])]
        self._sources_by_island = [np.flatnonzero(island == each) for each in np.unique(island)]

    def cut(self, contingency: int, topology: bytes, cost: float, by: PlanSlopes) -> Cut:
        """The cut through a cost, with these slopes."""
        by_intake = (by.produced + by.consumed)[self._consumers]  # a unit produces its output plus its intake
        slopes = np.concatenate([by.produced, by.setpoint, by.headroom, by_intake, by.shift])
        # An island's sources sum to its load in every plan. So a slope that most of them share can go.
        for sources in self._sources_by_island:
            own = slopes[sources]
            slopes[sources] = own - np.partition(own, len(own) // 2)[len(own) // 2]
        figures = np.flatnonzero(np.abs(slopes) > _LEAST_SLOPE)
        return Cut(contingency, topology, cost - slopes[figures] @ self.figures_mw[figures], figures, slopes[figures])


class CutMaster(Master):
    """A master that also takes cuts.

    Attributes:
        cuts: Those that it holds.
    """

    def __init__(
        self, problem: Problem, section: Ints, deadline: Deadline, short_term_pairs: Iterable[tuple[int, int]] = ()
    ) -> None:
        super().__init__(problem, section, deadline, short_term_pairs)
        model = self.model
        units = problem.rising_units
        capacity_mw = problem.grid.gen_max_mw[units]
        headroom = model.add_columns(len(units), 0, problem.most_rise_mw(problem.grid.gen_max_mw)[units])
        model.add_rows(len(units), -INF, capacity_mw, (1, headroom), (1, self.gen[units]))
        model.starts_high(headroom)
        intake = self._planned_intake() if len(self._consumers) else self._consumers
        self._figures = np.concatenate([self.gen, self.setpoint, headroom, intake, self.shift])
        self.cuts: list[Cut] = []
        self._cost_columns = [self.cost_column(contingency) for contingency in range(len(problem.contingencies))]
        if not (problem.redispatch or problem.droop):  # a station that can fail and cannot move has to stay at zero
            stations = [station for outage in problem.contingencies for station in outage.certain_losses.stations]
            model.add_rows(len(stations), 0, 0, (1, self.setpoint[stations]))

    def known_costs(self, values: Floats) -> Floats:
        """What a solution allows each contingency to cost."""
        return values[self._cost_columns]

    def add_cuts(self, cuts: Iterable[Cut]) -> None:
        """Let each cut bound the cost of its contingency."""
        new = list(cuts)
        if not new:
            return
        self.cuts += new
        own_cost = [self.cost_column(cut.contingency) for cut in new]
        rows = self.model.add_rows(len(new), [cut.constant for cut in new], INF, (1, own_cost))
        figures = np.concatenate([cut.figures for cut in new])
        slopes = np.concatenate([cut.slopes for cut in new])
        self.model.add_terms(np.repeat(rows, [len(cut.slopes) for cut in new]), -slopes, self._figures[figures])

    def add_switching_prices(self, closed_cuts: Iterable[Cut]) -> None:
        """Give some contingencies a choice: the cuts with every coupler closed hold, or one switching is paid for.

        The cuts that the master holds already must be those of a relaxation that charges for no switching.
        """
        model = self.model
        price = self.problem.switch_price
        least_mw, most_mw = model.lower[self._figures], model.upper[self._figures]
        switches: dict[int, int] = {}
        for cut in closed_cuts:
            if cut.contingency not in switches:
                switches[cut.contingency] = column = model.add_column(0, 1, integer=True)
                model.add_rows(1, 0, INF, (1, self.cost_column(cut.contingency)), (-price, column))
            highest = (
                cut.constant + np.maximum(cut.slopes * least_mw[cut.figures], cut.slopes * most_mw[cut.figures]).sum()
            )
            self._add_cut(cut, switches[cut.contingency], max(highest - price, 0.0))
        for cut in self.cuts:
            if cut.contingency in switches:
                self._add_cut(cut, switches[cut.contingency], -price)

    def _add_cut(self, cut: Cut, binary: int, eased_by: float) -> None:
        row = self.model.add_rows(1, cut.constant, INF, (1, self.cost_column(cut.contingency)), (eased_by, binary))
        self.model.add_terms(row, -cut.slopes, self._figures[cut.figures])

    def tight_cuts(self, values: Floats) -> list[Cut]:
        """The cuts that a solution rests on, or nearly so."""
        figures_mw = values[self._figures]
        return [
            cut
            for cut in self.cuts
            if values[self.cost_column(cut.contingency)] - cut.constant - cut.slopes @ figures_mw[cut.figures]
            < _SLACK_DOLLARS
        ]
