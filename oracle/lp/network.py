"""Kirchhoff's laws for one state of the AC and DC grids, as rows of an LP."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid
from softsplit.oracle.lp.cycles import cycle_matrix, dc_cycle_matrix
from softsplit.oracle.lp.linear import LinearModel
from softsplit.oracle.model.problem import Problem

#: Angles are columns in hundredths of a radian, which puts their coefficients near those of the flows.
ANGLE_UNIT_RAD = 0.01
#: One degree more of a phase shift takes this off the angle that drives its branch.
ANGLE_PER_DEGREE = float(np.radians(1.0)) / ANGLE_UNIT_RAD


@dataclass(frozen=True)
class Network:
    """The flow columns and the Kirchhoff rows of one state.

    Attributes:
        flow: The column of each AC branch's flow, in MW.
        dc_flow: That of each DC branch.
        balance: The row of each AC bus's power balance.
        dc_balance: That of each DC bus.
        loop: The row of each AC cycle, around which the angle drops sum to zero.
        angle_weight: By cycle and branch, the coefficient of an angle that is added to the branch's drop.
        dc_loop: In a resistive DC grid, the row of each cycle, around which the voltage drops sum to zero.
        dc_cycles: By DC cycle and DC branch, ±1 where the branch is in the cycle.
    """

    flow: Ints
    dc_flow: Ints
    balance: Ints
    dc_balance: Ints
    loop: Ints
    angle_weight: csc_array
    dc_loop: Ints | None = None
    dc_cycles: csc_array | None = None

    def add_angle(self, model: LinearModel, branch: int, sign: float, column: ArrayLike) -> None:
        """Let a column add to the angle drop that drives an AC branch."""
        _add_drop(model, self.loop, self.angle_weight, branch, sign, column)

    def add_shifts(self, model: LinearModel, problem: Problem) -> Ints:
        """For each phase shifter, a column for how many degrees it is from its shift in the case."""
        low_deg, high_deg = problem.shift_range_deg - problem.controls.shift.in_case_deg
        shift = model.add_columns(len(problem.phase_shifters), low_deg, high_deg)
        for branch, column in zip(problem.phase_shifters, shift.tolist(), strict=True):
            self.add_angle(model, branch, -ANGLE_PER_DEGREE, column)
        return shift

    def add_dc_voltage(self, model: LinearModel, dc_branch: int, column: int) -> None:
        """Let a column add to the voltage drop along a branch of a resistive DC grid."""
        assert self.dc_loop is not None and self.dc_cycles is not None
        _add_drop(model, self.dc_loop, self.dc_cycles, dc_branch, 1, column)


def _add_drop(model: LinearModel, loop: Ints, weight: csc_array, branch: int, sign: float, column: ArrayLike) -> None:
    entries = slice(weight.indptr[branch], weight.indptr[branch + 1])
    model.add_terms(loop[weight.indices[entries]], -sign * weight.data[entries], column)


def add_network(
    model: LinearModel,
    grid: Grid,
    gen: Ints,
    demand: Ints,
    converter: Ints,
    dc_load: Ints,
    *,
    rating_mw: Floats | None = None,
    dc_resistance_pu: Floats | None = None,
) -> Network:
    """Balance every AC and DC bus (eqs. 6c, 3a, 3d), with flows that obey physics (6d) and ratings (6e, 3c).

    Args:
        model: The LP to add to.
        grid: The network.
        gen: The columns of the generators' outputs, in MW.
        demand: Those of the AC buses' demands.
        converter: Those of the converters' injections into the AC grid.
        dc_load: Those of the DC buses' loads.
        rating_mw: The limits of the AC branches, if they are not the grid's rateA.
        dc_resistance_pu: The resistances that DC flows follow. Without them, DC flows are free.
    """
    rating_mw = grid.rating_mw if rating_mw is None else rating_mw
    flow = model.add_columns(grid.n_branch, -rating_mw, rating_mw)
    balance = model.add_rows(grid.n_bus, 0, 0, (-1, demand))
    model.add_terms(balance[grid.gen_bus], 1, gen)
    model.add_terms(balance[grid.converter_bus], 1, converter)
    model.add_terms(balance[grid.branch_from], -1, flow)
    model.add_terms(balance[grid.branch_to], 1, flow)

    dc_flow, dc_balance = _balance_dc_buses(model, grid, converter, dc_load)
    law = _angle_law(grid)
    loop = model.add_rows(len(law.shift), law.shift, law.shift)
    model.add_terms(loop[law.cycle], law.flow_weight, flow[law.branch])
    # In each island one balance follows from the others, and is left to the injections.
    first_buses = np.unique(grid.island, return_index=True)[1]
    model.solves_for(np.concatenate([np.delete(balance, first_buses), loop]), flow)
    network = Network(flow, dc_flow, balance, dc_balance, loop, law.angle_weight)
    return _with_voltage_law(model, grid, network, dc_resistance_pu)


def add_copper_plates(
    model: LinearModel,
    grid: Grid,
    gen: Ints,
    demand: Ints,
    converter: Ints,
    dc_load: Ints,
    dc_resistance_pu: Floats | None,
) -> Network:
    """The same with one balance for each AC island, and no AC branch at all. The DC grid is whole."""
    balance = model.add_rows(grid.island.max() + 1, 0, 0)[grid.island]
    model.add_terms(balance, -1, demand)
    model.add_terms(balance[grid.gen_bus], 1, gen)
    model.add_terms(balance[grid.converter_bus], 1, converter)
    dc_flow, dc_balance = _balance_dc_buses(model, grid, converter, dc_load)
    none = np.zeros(0, np.int64)
    network = Network(none, dc_flow, balance, dc_balance, none, csc_array((0, grid.n_branch)))
    return _with_voltage_law(model, grid, network, dc_resistance_pu)


def _balance_dc_buses(model: LinearModel, grid: Grid, converter: Ints, dc_load: Ints) -> tuple[Ints, Ints]:
    dc_flow = model.add_columns(grid.n_dc_branch, -grid.dc_rating_mw, grid.dc_rating_mw)
    dc_balance = model.add_rows(grid.n_dc_bus, 0, 0, (-1, dc_load))
    model.add_terms(dc_balance[grid.converter_dc_bus], -1, converter)
    model.add_terms(dc_balance[grid.dc_branch_from], -1, dc_flow)
    model.add_terms(dc_balance[grid.dc_branch_to], 1, dc_flow)
    return dc_flow, dc_balance


class _AngleLaw(NamedTuple):
    """Around each AC cycle, Σ ±(flow / susceptance + phase shift) = 0. Every state of a grid has the same rows."""

    cycle: Ints
    branch: Ints
    flow_weight: Floats
    shift: Floats
    angle_weight: csc_array


@lru_cache(maxsize=8)
def _angle_law(grid: Grid) -> _AngleLaw:
    cycles = cycle_matrix(grid)
    cycle, branch = cycles.coords
    reactance = 1 / grid.susceptance_mw[branch]
    weight = _scaled_to_mw(cycles, reactance)
    shift = -np.bincount(cycle, weight * grid.shift_rad[branch], cycles.shape[0]).astype(float)
    angle_weight = csc_array((weight * ANGLE_UNIT_RAD, (cycle, branch)), shape=cycles.shape)
    return _AngleLaw(cycle, branch, weight * reactance, shift, angle_weight)


def _with_voltage_law(model: LinearModel, grid: Grid, network: Network, resistance_pu: Floats | None) -> Network:
    """Around each cycle of a resistive DC grid, Σ ±resistance × flow = 0."""
    if resistance_pu is None:
        return network
    cycles = dc_cycle_matrix(grid)
    cycle, branch = cycles.coords
    loop = model.add_rows(cycles.shape[0], 0, 0)
    # One scale for all cycles, so that a lost branch adds the same voltage to each of those it is in.
    largest_pu = np.abs(resistance_pu).max() or 1.0
    model.add_terms(loop[cycle], cycles.data * resistance_pu[branch] / largest_pu, network.dc_flow[branch])
    return replace(network, dc_loop=loop, dc_cycles=cycles.tocsc())


def _scaled_to_mw(cycles: coo_array, reactance: Floats) -> Floats:
    """The cycles' entries, scaled so that each row is in MW on its branch of the largest reactance."""
    cycle = cycles.coords[0]
    largest = np.zeros(cycles.shape[0])
    np.maximum.at(largest, cycle, np.abs(reactance))
    return cycles.data / largest[cycle]
