"""The compact model of one network state, shared by the dispatch LP and the fast method's masters.

It has no auxiliary buses and no bus angles. A substation keeps one power balance. Splitting it adds an
angle offset to the branch ends on section 2, and asks that the injections of section 2 sum to zero.
An outage only changes column bounds.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.cases.substations import Element
from softsplit.oracle.lp.cycles import cycle_matrix
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.problem import Problem

#: Angles are columns in hundredths of a radian, which puts their coefficients near those of the flows.
ANGLE_UNIT_RAD = 0.01


@dataclass(frozen=True)
class Network:
    """The flow columns and the Kirchhoff rows of one state."""

    flow: Ints
    dc_flow: Ints
    balance: Ints
    dc_balance: Ints
    loop: Ints
    angle_weight: csc_array  # loop × branch: the coefficient of an angle added to a branch's drop

    def add_angle(self, model: LinearModel, branch: int, sign: float, column: ArrayLike) -> None:
        """Let a column add to the angle drop that drives a branch."""
        entries = slice(*self.angle_weight.indptr[branch : branch + 2])
        model.add_terms(self.loop[self.angle_weight.indices[entries]], -sign * self.angle_weight.data[entries], column)


def add_network(model: LinearModel, grid: Grid, gen: Ints, demand: Ints, converter: Ints, dc_load: Ints) -> Network:
    """Balance every AC and DC bus (eqs. 6c, 3a, 3d) with flows within ratings (6e, 3c) and physics (6d)."""
    flow = model.add_columns(grid.n_branch, -grid.rating_mw, grid.rating_mw)
    balance = model.add_rows(grid.n_bus, 0, 0, (-1, demand))
    model.add_terms(balance[grid.gen_bus], 1, gen)
    model.add_terms(balance[grid.converter_bus], 1, converter)
    model.add_terms(balance[grid.branch_from], -1, flow)
    model.add_terms(balance[grid.branch_to], 1, flow)

    dc_flow = model.add_columns(grid.n_dc_branch, -grid.dc_rating_mw, grid.dc_rating_mw)
    dc_balance = model.add_rows(grid.n_dc_bus, 0, 0, (-1, dc_load))
    model.add_terms(dc_balance[grid.converter_dc_bus], -1, converter)
    model.add_terms(dc_balance[grid.dc_branch_from], -1, dc_flow)
    model.add_terms(dc_balance[grid.dc_branch_to], 1, dc_flow)

    cycles = cycle_matrix(grid)
    row, branch = cycles.coords
    reactance = 1 / grid.susceptance_mw[branch]
    largest = np.zeros(cycles.shape[0])
    np.maximum.at(largest, row, np.abs(reactance))
    weight = cycles.data / largest[row]  # each row in MW on its weakest branch
    shift = -np.bincount(row, weight * grid.shift_rad[branch], cycles.shape[0])
    loop = model.add_rows(cycles.shape[0], shift, shift)
    model.add_terms(loop[row], weight * reactance, flow[branch])
    angle_weight = csc_array((weight * ANGLE_UNIT_RAD, (row, branch)), shape=cycles.shape)
    return Network(flow, dc_flow, balance, dc_balance, loop, angle_weight)


class State:
    """The columns of a post-contingency state, with every coupler closed until a split is added.

    `gen`, `demand` and `dc_load` are what is still produced and served; `converter` is each station's net
    injection, which is `up` less `down` away from the `setpoint` columns (eq. 5a).
    """

    def __init__(self, model: LinearModel, problem: Problem, setpoint: Ints) -> None:
        self.model, self.problem = model, problem
        grid = problem.grid
        self.gen = model.add_columns(grid.n_gen, np.minimum(grid.gen_min_mw, 0), np.maximum(grid.gen_max_mw, 0))
        self.demand = model.add_columns(grid.n_bus, *towards_zero(grid.demand_mw))
        self.dc_load = model.add_columns(grid.n_dc_bus, *towards_zero(grid.dc_load_mw))
        self.converter = model.add_columns(grid.n_converter, *problem.converter_range_mw)
        self.up, self.down = (model.add_columns(grid.n_converter, 0, INF if problem.redispatch else 0) for _ in "ud")
        model.add_rows(grid.n_converter, 0, 0, (1, self.converter), (-1, setpoint), (-1, self.up), (1, self.down))
        self.network = add_network(model, grid, self.gen, self.demand, self.converter, self.dc_load)
        self.modules: dict[int, Ints] = {}
        self.imbalance: list[int] = []  # how much more one module carries than the other, in each direction
        self._gaps: dict[int, int] = {}

    def add_modules(self, converter: int) -> Ints:
        """Two modules that share the station's rating by some γ (eqs. 4a-4c, with γ projected out)."""
        model = self.model
        low, high = (limit[converter] for limit in self.problem.converter_range_mw)
        first, second = self.modules[converter] = model.add_columns(2, low, high)
        rating = max(high, -low)
        more, less = model.add_columns(2, 0, rating)
        self.imbalance += [more, less]
        model.add_rows(1, 0, 0, (1, first), (1, second), (-1, self.converter[converter]))
        model.add_rows(1, 0, 0, (1, first), (-1, second), (-1, more), (1, less))
        if low != -high:
            terms = ((-low / rating, [first, second]), (-high / rating, [second, first]))
            model.add_rows(2, -INF, -low * high / rating, *terms)
        return self.modules[converter]

    def allow_line_outage(self, branch: int) -> None:
        """Prepare a branch for an outage, which frees the angle across it."""
        self._gaps[branch] = int(self.model.add_columns(1, 0, 0)[0])
        self.network.add_angle(self.model, branch, 1, self._gaps[branch])

    def outage_bounds(self, outage: Contingency) -> tuple[list[int], list[float], list[float]]:
        """The columns that an outage changes, with their lower and upper bounds."""
        if outage.kind == "line":
            return [self.network.flow[outage.index], self._gaps[outage.index]], [0, -INF], [0, INF]
        if outage.kind == "dcline":
            return [self.network.dc_flow[outage.index]], [0], [0]
        share = self.problem.surviving_share(outage)
        low, high = (share * limit[outage.index] for limit in self.problem.converter_range_mw)
        if outage.index in self.modules and outage.module is not None:
            return ([self.converter[outage.index], self.modules[outage.index][outage.module]], [low, 0], [high, 0])
        return [self.converter[outage.index]], [low], [high]

    def injection(self, element: Element) -> tuple[float, int]:
        """The sign and the column of the power that an element injects into its section."""
        sign, columns = {
            "from": (-1.0, self.network.flow),
            "to": (1.0, self.network.flow),
            "gen": (1.0, self.gen),
            "converter": (1.0, self.converter),
            "load": (-1.0, self.demand),
        }[element.kind]
        return sign, columns[element.index]

    def shift_end(self, element: Element, sign: float, column: ArrayLike) -> None:
        """Let a column raise the angle of a branch end above that of section 1."""
        if element.is_end:
            self.network.add_angle(self.model, element.index, sign if element.kind == "from" else -sign, column)

    def add_coupler(self, substation: int) -> tuple[int, int]:
        """A column for the flow through a coupler, and the row that sums section 2's injections to it."""
        coupler_flow = self.model.add_columns(1, -INF, INF)
        row = self.model.add_rows(1, 0, 0, (-1, coupler_flow))
        for converter in self.problem.soft_converters[substation].tolist():
            self.model.add_terms(row, 1, self.add_modules(converter)[1])
        return int(coupler_flow[0]), int(row[0])

    def add_angle_pair(self) -> Ints:
        """Two columns whose difference is an angle within ±M^δ. At rest both are zero."""
        return self.model.add_columns(2, 0, self.problem.max_angle_rad / ANGLE_UNIT_RAD)

    def add_split(self, substation: int, on_second: Bools) -> tuple[int, int, Ints]:
        """A substation with known sections: its coupler's flow column, row and angle pair (eqs. 2b, 2c).

        Close the coupler by fixing the angle at zero, or open it by fixing the flow at zero.
        """
        coupler_flow, row = self.add_coupler(substation)
        angle = self.add_angle_pair()
        for member in self.problem.members[substation]:
            if on_second[member]:
                element = self.problem.elements[member]
                self.model.add_terms(row, *self.injection(element))
                self.shift_end(element, 1, angle[0])
                self.shift_end(element, -1, angle[1])
        return coupler_flow, row, angle

    def add_ideal(self, substation: int) -> Ints:
        """Relax a substation to one balance with an angle pair per branch end: no split can do more."""
        ends = [self.problem.elements[member] for member in self.problem.members[substation]]
        pairs = []
        for element in [end for end in ends if end.is_end][1:]:
            pairs.append(self.add_angle_pair())
            self.shift_end(element, 1, pairs[-1][0])
            self.shift_end(element, -1, pairs[-1][1])
        return np.array(pairs, dtype=np.int64).ravel()


def towards_zero(power_mw: Floats) -> tuple[Floats, Floats]:
    """The range of a load or generator after a contingency: between where it is and zero (eqs. 6g, 6h)."""
    return np.minimum(power_mw, 0.0), np.maximum(power_mw, 0.0)
