"""The flows of many states at once while a search rewires their substations, by distribution factors.

A *break* is an open coupler or a lost line: a cut, as `network/powerflow.py` has it. Its factors are kept bay by bay,
so that other sections take a sum and no power flow.

A state's *injections* are one vector: the generators' outputs, the converters' injections, the buses' demands, and the
injections of the converters' second modules. Its *quantities* are what has a limit: the flow of each AC branch in MW,
and then the angle across each coupler in hundredths of a radian.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import compliance_of, power_flow

#: A smaller excess over a limit is rounding.
NO_EXCESS = 1e-4
#: If the flow through a break falls by fewer MW per unit of angle, the break cuts off an island.
LEAST_STIFFNESS = 1e-5
#: 160 MB of factors are kept. That is enough for all substations of about 3,000 buses.
_MOST_NUMBERS = 20_000_000


class Bays(NamedTuple):
    """The elements of one substation, each in its bay. Every array has one row for each.

    Attributes:
        branch: The branch that ends there, or 0.
        sign: 1 if it starts there, -1 if it ends there, and 0 if the element is no branch.
        response: How each quantity changes if the angle of that branch end rises by one unit.
        own: The weight of each injection in what the element itself injects. A branch has none.
        total: The same with the flow that it brings in the intact grid.
    """

    branch: Ints
    sign: Floats
    response: Floats
    own: Floats
    total: Floats


class GridFactors:
    """What the factors of all topologies of one study are made of. Get it from `grid_factors`.

    Attributes:
        bus: The bus of each injection.
        sign: 1 where it feeds that bus, -1 for a demand, and 0 for a module, which is part of its station.
        converters: Where the converters stand among the injections.
        modules: Where their second modules do.
        limit: The limit of each quantity after a contingency.
        unloaded_mw: The flows that phase shifters drive.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid = problem.grid
        self._flow = power_flow(grid)
        counts = [grid.n_gen, grid.n_converter, grid.n_bus, grid.n_converter]
        self.bus = np.concatenate([grid.gen_bus, grid.converter_bus, np.arange(grid.n_bus), grid.converter_bus])
        self.sign = np.repeat([1.0, 1.0, -1.0, 0.0], counts)
        gens, self.converters, loads, self.modules = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
        self._injections = {"gen": gens, "converter": self.converters, "load": loads}
        max_angle = np.full(problem.n_couplers, problem.max_angle_rad / ANGLE_UNIT_RAD)
        self.limit = np.concatenate([problem.emergency_rating_mw, max_angle])
        self.unloaded_mw = self._flow.unloaded_mw
        self._bays: dict[int, Bays] = {}
        self._kept_numbers = 0

    def injections_of(self, plan: Plan) -> Floats:
        """The injections before any contingency, with each station's power shared by the size of its modules."""
        gamma = self.problem.fixed_gamma
        second_module_mw = plan.setpoint_mw * (0.5 if gamma is None else 1 - gamma)
        return np.concatenate([plan.gen_mw, plan.setpoint_mw, self.problem.grid.demand_mw, second_module_mw])

    def unbroken_quantities(self, injections: Floats) -> Floats:
        """By state, the quantities that its injections would cause without any break."""
        grid = self.problem.grid
        quantities = np.zeros((len(injections), len(self.limit)))
        for row, injected_mw in zip(quantities, injections * self.sign, strict=True):
            row[: grid.n_branch] = self._flow.flows(np.bincount(self.bus, injected_mw, grid.n_bus).astype(float))
        return quantities

    def by_injection(self, branch: int) -> Floats:
        """The MW that each injection adds to a branch of the intact grid."""
        return self._flow.injection_factors(branch)[self.bus] * self.sign

    def response(self, branch: int) -> Floats:
        """How each quantity changes if the angle that drives a branch rises by one unit."""
        return np.pad(self._flow.shift_factors(branch) * ANGLE_UNIT_RAD, (0, self.problem.n_couplers))

    def influence(self, overload: Floats) -> Floats:
        """For each substation, how strongly its branches bear on the overloads of the quantities, in no unit."""
        problem = self.problem
        grid = problem.grid
        by_branch = np.zeros(grid.n_branch)
        for overloaded in np.flatnonzero(overload[: grid.n_branch] > NO_EXCESS).tolist():
            # The factors are symmetric, so these also tell how each branch acts on the overloaded one.
            by_branch += overload[overloaded] * np.abs(self._flow.shift_factors(overloaded) / grid.susceptance_mw)
        return problem.sum_over_ends(by_branch)

    def bays(self, substation: int) -> Bays:
        """The factors of a substation's elements."""
        if substation in self._bays:
            return self._bays[substation]
        members = self.problem.members[substation]
        branch = np.zeros(len(members), np.int64)
        sign = np.zeros(len(members))
        response = np.zeros((len(members), len(self.limit)))
        own = np.zeros((len(members), len(self.bus)))
        brought = np.zeros_like(own)
        for bay, member in enumerate(members.tolist()):
            element = self.problem.elements[member]
            if element.is_end:
                branch[bay] = element.index
                sign[bay] = 1.0 if element.kind == "from" else -1.0
                response[bay] = sign[bay] * self.response(element.index)
                brought[bay] = -sign[bay] * self.by_injection(element.index)
            else:
                injection = self._injections[element.kind][element.index]
                own[bay, injection] = self.sign[injection]
        self._kept_numbers += response.size + 2 * own.size
        if self._kept_numbers > _MOST_NUMBERS:
            self._bays.clear()
            self._kept_numbers = 0
        self._bays[substation] = Bays(branch, sign, response, own, own + brought)
        return self._bays[substation]


@lru_cache(maxsize=1)
def grid_factors(problem: Problem) -> GridFactors:
    """A study's factors, worked out once per process."""
    return GridFactors(problem)


class SplitStates:
    """Sections, and the breaks of some states. The first breaks are the couplers, and the others lost lines.

    Args:
        problem: The study.
        section: Each element's section.
        contingencies: The states, by their positions in the study. What is on a lost bus-bar must stay there.
        opened: By state and substation, whether the coupler is open. One that cuts off an island is closed, as
            the closed substation can do all that the open one can.

    Attributes:
        broken: By state and break, whether the state has it.
        leaving: By break and quantity, the weights of the flow that leaves section 2, or that takes the lost line.
        response: By break and quantity, the change if the angle across the break rises by one unit.
        by_injection: By break and injection, the weights of the flow through it while no break is open.
        stiffness: By two breaks, how much the flow through the one falls with the angle across the other.
    """

    def __init__(self, problem: Problem, section: Ints, contingencies: list[int], opened: Bools) -> None:
        self.problem = problem
        self.factors = factors = grid_factors(problem)
        self.section = section.copy()
        self._outages = [problem.on_layout(problem.contingencies[i], section) for i in contingencies]
        lost = [outage.losses.branches for outage in self._outages]
        # The only path to an island is no break: it carries nothing once that island is in balance.
        flow = power_flow(problem.grid)
        lines = sorted({line for of_state in lost for line in of_state if flow.outage(line)[0] is not None})
        is_lost = np.array([[line in of_state for line in lines] for of_state in lost], bool)
        self.broken = np.hstack([opened, is_lost.reshape(len(lost), len(lines))])

        count = self.broken.shape[1]
        self.leaving = np.zeros((count, len(factors.limit)))
        self.response = np.zeros(self.leaving.shape)  # a row takes memory only once it is written to
        self._susceptance = np.zeros(count)
        self._branch_susceptance = np.abs(problem.grid.susceptance_mw) * ANGLE_UNIT_RAD
        self.by_injection = np.zeros((count, len(factors.bus)))
        for row, line in enumerate(lines, start=problem.n_couplers):
            self.leaving[row, line] = 1.0
            self._susceptance[row] = self._branch_susceptance[line]
            self.response[row] = factors.response(line)
            self.by_injection[row] = -factors.by_injection(line)
        for substation, members in enumerate(problem.members):
            if section[members].any() or len(problem.soft_converters[substation]):
                self._read_sections(substation)
            else:  # its section 2 is empty, so an angle across its coupler moves nothing else
                self.response[substation, problem.grid.n_branch + substation] = 1.0
        self.stiffness = self.leaving @ self.response.T
        self._close_couplers_to_islands()

    def _close_couplers_to_islands(self) -> None:
        breaks, _, splits_island = self._invert(self.broken)
        states, place = np.nonzero(splits_island & (breaks < self.problem.n_couplers))
        self.broken[states, breaks[states, place]] = False

    @property
    def opened(self) -> Bools:
        """By state and substation, whether the coupler is open. It can be written to."""
        return self.broken[:, : self.problem.n_couplers]

    def assign(self, substation: int, sides: Ints) -> None:
        """Put a substation's elements on other sections."""
        self.section[self.problem.members[substation]] = sides
        self._read_sections(substation)
        self.stiffness[substation] = self.stiffness[:, substation] = self.response @ self.leaving[substation]

    def _read_sections(self, substation: int) -> None:
        problem = self.problem
        bays = self.factors.bays(substation)
        on_second = self.section[problem.members[substation]]
        self.leaving[substation] = np.bincount(bays.branch, on_second * bays.sign, len(self.factors.limit))
        self._susceptance[substation] = (on_second * np.abs(bays.sign)) @ self._branch_susceptance[bays.branch]
        self.response[substation] = on_second @ bays.response
        self.response[substation, problem.grid.n_branch + substation] = 1.0
        self.by_injection[substation] = on_second @ bays.total
        self.by_injection[substation, self.factors.modules[problem.soft_converters[substation]]] = 1.0

    @property
    def unloaded_mw(self) -> Floats:
        """The flow that phase shifters drive through each break while none is open."""
        return -self.leaving[:, : self.problem.grid.n_branch] @ self.factors.unloaded_mw

    def through_mw(self, injections: Floats, breaks: int | slice = slice(None)) -> Floats:
        """By state and break, the flow through it while no break is open."""
        return injections @ self.by_injection[breaks].T + self.unloaded_mw[breaks]

    def compliance(self, broken: Bools) -> tuple[Ints, Floats]:
        """For rows like those of `broken`: their breaks, and the matrix from flows to the angles that stop them.

        Each row is filled up to the longest with breaks that it does not have. Their part of the matrix is zero.
        """
        return self._invert(broken)[:2]

    def _invert(self, broken: Bools) -> tuple[Ints, Floats, Bools]:
        most = int(broken.sum(axis=1).max(initial=0))
        breaks = np.argsort(~broken, axis=1, kind="stable")[:, :most]
        present = np.take_along_axis(broken, breaks, axis=1)
        stiffness = self.stiffness[breaks[:, :, None], breaks[:, None, :]]
        return breaks, *compliance_of(stiffness, self._susceptance[breaks] * present)

    def quantities(self, injections: Floats) -> Floats:
        """By state, the flows and angles that its injections cause."""
        breaks, compliance = self.compliance(self.broken)
        through_mw = np.take_along_axis(self.through_mw(injections), breaks, axis=1)
        angles = np.einsum("sab,sb->sa", compliance, through_mw)
        return self.factors.unbroken_quantities(injections) + np.einsum("sb,sbq->sq", angles, self.response[breaks])

    def excess(self, injections: Floats) -> Floats:
        """By state, how far each quantity is above its limit, or 0."""
        return np.maximum(np.abs(self.quantities(injections)) - self.factors.limit, 0.0)

    def module_range_mw(self, injections: Floats) -> Floats:
        """The least and the most that each second module can inject while its station keeps its power, by state.

        It is exact where a station's limits are the same both ways, which is enough to guide a search.
        """
        station_mw = injections[:, self.factors.converters]
        rating_mw = self.problem.converter_rating_mw
        range_mw = np.array([station_mw - rating_mw, station_mw + rating_mw]) / 2
        if (gamma := self.problem.fixed_gamma) is not None:
            low, high = self.problem.converter_range_mw
            range_mw[0] = np.maximum((1 - gamma) * low, station_mw - gamma * high)
            range_mw[1] = np.minimum((1 - gamma) * high, station_mw - gamma * low)
        for state, outage in enumerate(self._outages):
            hit = list(outage.losses.converters)
            range_mw[:, state, hit] = injections[state, self.factors.modules[hit]]
        return range_mw
