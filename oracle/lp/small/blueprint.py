"""Writing a small LP down: its columns and its sums, with the AC and DC grids that they feed."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, tril, vstack
from scipy.sparse.linalg import splu

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.grid import Grid
from softsplit.oracle.lp.cycles import dc_cycle_matrix
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.lp.small.arrays import Arrays, Columns, Cuts, Network, Quantities, Simplex, Work
from softsplit.oracle.network.powerflow import incidence_matrix, power_flow, susceptance_matrix

#: Every column needs finite bounds, so this stands for the rating of a DC branch that has none.
UNLIMITED_MW = 1e5
#: The simplex method gets room for so many rows, within so many numbers (200 MB, of which only the rows in use count).
_MOST_ROWS = 1000
_MOST_NUMBERS = 25_000_000
#: The DC grid's factors are rounded to so many decimals, which makes its zeros exact.
_DC_DECIMALS = 14
#: The factors of the AC grid must undo its matrix to within this share.
_FACTOR_PRECISION = 1e-8


class CutEnds(NamedTuple):
    """The branch ends behind the cuts that no outage has, in the order of their `cut`."""

    cut: Ints
    branch: Ints
    sign: Floats


NO_ENDS = CutEnds(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def tie_draws(kind: int, count: int) -> Floats:
    """Fixed numbers between 0 and 1 with no pattern among them, for the columns of one kind. `-v1` rests on them."""
    return np.random.PCG64(kind).random_raw(count) / 2.0**64


class Blueprint:
    """The columns and sums of a small LP, for any layout. Add the injections, then `add_grids`, then further sums.

    Attributes:
        loops: The columns of the flow round each loop of the DC grids, forwards and backwards.
        voltages: In a resistive DC grid, those of the voltage across each branch that is lost, in both directions.
        dc_flows: The sums that are the DC branches' flows.
    """

    def __init__(self, grid: Grid, rating_mw: Floats | None = None) -> None:
        self.grid = grid
        self._rating_mw = grid.rating_mw if rating_mw is None else rating_mw
        self.n_columns = 0
        self.n_sums = 0
        self._blocks: list[Floats] = []  # rows of: lower, upper, AC bus, AC weight, DC bus, DC weight
        self._sums: list[csr_array] = []
        self._limits: list[Floats] = []

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 0.0,
        *,
        ac: tuple[ArrayLike, float] = (0, 0.0),
        dc: tuple[ArrayLike, float] = (0, 0.0),
    ) -> Ints:
        """Add columns. `ac` and `dc` give the bus of each in that grid, and what one unit of it injects there."""
        block = np.empty((6, count))
        for row, values in zip(block, (lower, upper, *ac, *dc), strict=True):
            row[:] = values
        self._blocks.append(block)
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_stations(self, n_segments: int) -> Ints:
        """Converter × segment: columns whose sum is each station's injection into the AC grid."""
        ac_bus = np.repeat(self.grid.converter_bus, n_segments)
        dc_bus = np.repeat(self.grid.converter_dc_bus, n_segments)
        return self.add_columns(len(ac_bus), ac=(ac_bus, 1.0), dc=(dc_bus, -1.0)).reshape(-1, n_segments)

    def add_sums(self, least: ArrayLike, most: ArrayLike, columns: Ints, weights: ArrayLike = 1.0) -> Ints:
        """Add one sum for each row of `columns`. Its limits are both finite, or both infinite."""
        count, width = columns.shape
        terms = (np.broadcast_to(weights, columns.shape).ravel(), (np.repeat(np.arange(count), width), columns.ravel()))
        return self._add_matrix(least, most, csr_array(terms, shape=(count, self.n_columns)))

    def _add_matrix(self, least: ArrayLike, most: ArrayLike, matrix: csr_array) -> Ints:
        count = matrix.shape[0]
        self._sums.append(matrix)
        self._limits.append(np.array([np.broadcast_to(least, count), np.broadcast_to(most, count)], float))
        self.n_sums += count
        return np.arange(self.n_sums - count, self.n_sums)

    def add_grids(self, dc_resistance_pu: Floats | None) -> None:
        """Balance every AC and DC island, and limit the DC flows.

        Those flows are what equal resistances would give, plus a flow round each loop.
        """
        grid = self.grid
        by_injection, cycles = _dc_factors(grid)
        rating_mw = np.minimum(grid.dc_rating_mw, UNLIMITED_MW)
        loop_mw = np.abs(np.linalg.solve(cycles @ cycles.T, cycles)) @ rating_mw
        self.loops = self.add_pairs(loop_mw)
        self.voltages = self.add_pairs(np.zeros(0 if dc_resistance_pu is None else grid.n_dc_branch))

        _, _, ac_bus, ac_weight, dc_bus, dc_weight = np.hstack(self._blocks)
        ac_injection = self._injections(ac_bus, ac_weight, grid.n_bus)
        dc_injection = self._injections(dc_bus, dc_weight, grid.n_dc_bus)
        dc_flow = by_injection @ dc_injection + csr_array(cycles.T) @ self._pair_sums(self.loops)
        self._add_matrix(0.0, 0.0, _members(grid.island) @ ac_injection)
        self._add_matrix(0.0, 0.0, _members(grid.dc_island) @ dc_injection)
        if dc_resistance_pu is not None:  # round each loop, the voltage drops sum to zero
            drop = diags_array(dc_resistance_pu / (np.abs(dc_resistance_pu).max() or 1.0)) @ dc_flow
            self._add_matrix(0.0, 0.0, csr_array(cycles) @ (drop - self._pair_sums(self.voltages)))
        self._n_balances = self.n_sums
        self.dc_flows = self._add_matrix(-rating_mw, rating_mw, dc_flow)

    def add_pairs(self, most: Floats) -> Ints:
        """For each of some values within ±`most`, one column upwards and one downwards, so that each has a price."""
        upwards = self.add_columns(len(most), 0.0, most)
        downwards = self.add_columns(len(most), -most, 0.0)
        return np.column_stack([upwards, downwards])

    def _pair_sums(self, pairs: Ints) -> csr_array:
        rows = np.repeat(np.arange(len(pairs)), 2)
        return csr_array((np.ones(pairs.size), (rows, pairs.ravel())), shape=(len(pairs), self.n_columns))

    def _injections(self, bus: Floats, weight: Floats, n_bus: int) -> csr_array:
        columns = np.flatnonzero(weight)
        return csr_array((weight[columns], (bus[columns].astype(np.int64), columns)), shape=(n_bus, self.n_columns))

    def finish(self) -> None:
        """Join what was added. Nothing may be added after this."""
        for matrix in self._sums:
            matrix.resize((matrix.shape[0], self.n_columns))
        self._terms = csr_array(vstack(self._sums))
        self._terms.eliminate_zeros()
        self._terms.sort_indices()
        self._table = np.hstack(self._blocks)

    def arrays(
        self,
        n_for_outages: int = 0,
        n_substation_cuts: int = 0,
        ends: CutEnds = NO_ENDS,
        *,
        max_angle: float = 0.0,
        can_open: bool = True,
    ) -> Arrays:
        """New arrays for this LP, with its costs still zero and its branches at their intact limits.

        Args:
            n_for_outages: The most branches that an outage loses.
            n_substation_cuts: How many further cuts there are: for substations, lines and phase shifters.
            ends: What is behind those.
            max_angle: The largest angle across one.
            can_open: False if they stay undecided, which saves the room for their responses.
        """
        grid = self.grid
        n_cut = n_for_outages + n_substation_cuts
        n_openable = n_cut if can_open else n_for_outages
        cut_of_end = np.concatenate([np.arange(n_for_outages), n_for_outages + ends.cut])
        cuts = Cuts(
            n_for_outages=n_for_outages,
            first_end=_positions(np.searchsorted(cut_of_end, np.arange(n_cut + 1))),
            end_branch=_positions(np.concatenate([np.zeros(n_for_outages), ends.branch])),
            end_sign=np.concatenate([np.ones(n_for_outages), ends.sign]),
            max_angle=float(max_angle),
            state=np.zeros(n_cut, np.uint32),
            response=np.empty((n_openable, grid.n_bus)),
            has_response=np.zeros(n_cut, bool),
            pinned=np.zeros(n_cut, np.uint32),
            stiffness=np.empty((n_openable, n_openable)),
        )
        columns = self._columns(n_cut)
        quantities = self._quantities(n_cut)
        n_columns, n_quantities = len(columns.move), len(quantities.value)
        n_inputs = grid.n_bus + 2 * n_cut
        work = Work(
            inputs=np.zeros(n_inputs),
            bus_angle=np.zeros(grid.n_bus),
            pinned_angle=np.zeros(n_cut),
            weight=np.zeros(grid.n_branch + 2 * n_cut),
            factors=np.zeros(n_inputs),
            gradient=np.zeros(n_columns),
            broken=np.zeros(n_quantities, np.uint32),
            excess=np.zeros(n_quantities),
        )
        network, is_factorised = _network(grid)
        # Without room for a row, a solve goes to HiGHS unless its certificate holds with nothing moved.
        n_rows = min(n_quantities, _MOST_ROWS, _MOST_NUMBERS // n_columns) if is_factorised else 0
        return Arrays(network, cuts, columns, quantities, _simplex(n_columns, n_rows), work)

    def _columns(self, n_cut: int) -> Columns:
        """The columns that were added, and then two angles for each cut."""
        lower, upper, bus, weight = np.pad(self._table[:4], ((0, 0), (0, 2 * n_cut)))
        bus[self.n_columns :] = self.grid.n_bus + n_cut + np.repeat(np.arange(n_cut), 2)
        weight[self.n_columns :] = 1.0
        section_weight, before, cost, move = np.zeros((4, len(bus)))
        return Columns(_positions(bus), weight, _positions(bus), section_weight, before, lower, upper, cost, move)

    def _quantities(self, n_cut: int) -> Quantities:
        rating_mw = np.concatenate([self._rating_mw, np.full(2 * n_cut, np.inf)])
        least, most = np.hstack([np.array([-rating_mw, rating_mw]), *self._limits])
        value, dual = np.zeros((2, len(most)))
        terms = (_positions(self._terms.indptr), _positions(self._terms.indices), self._terms.data)
        return Quantities(value, least, most, dual, np.zeros(len(most), bool), self._n_balances, *terms)


def _simplex(n_columns: int, n_rows: int) -> Simplex:
    value, lower, upper, reduced_cost, direction, pivot_row, ratio = np.zeros((7, n_columns + n_rows))
    return Simplex(
        column=np.zeros(n_columns, np.uint32),
        quantity=np.zeros(n_rows, np.uint32),
        matrix=np.empty((n_rows, n_columns)),
        basic=np.zeros(n_rows, np.uint32),
        inverse=np.empty((n_rows, n_rows)),
        value=value,
        lower=lower,
        upper=upper,
        reduced_cost=reduced_cost,
        direction=direction,
        pivot_row=pivot_row,
        candidate=np.zeros(n_columns + n_rows + 1, np.uint32),
        ratio=ratio,
        pushed=np.zeros(n_rows),
        reaction=np.zeros(n_rows),
    )


def _positions(values: ArrayLike) -> np.ndarray:
    return np.array(values, np.uint32)


def _members(island: Ints) -> csr_array:
    """Island × bus: 1 where the bus is in the island."""
    count = len(island)
    return csr_array((np.ones(count), (island, np.arange(count))), shape=(island.max(initial=-1) + 1, count))


@lru_cache(maxsize=4)
def _dc_factors(grid: Grid) -> tuple[csr_array, Floats]:
    """DC branch × DC bus: the flows if all resistances were equal. And loop × DC branch: ±1 along each loop."""
    incidence = incidence_matrix(grid.dc_branch_from, grid.dc_branch_to, grid.n_dc_bus).toarray()
    by_injection = np.linalg.pinv(incidence.T).round(_DC_DECIMALS)
    return csr_array(by_injection), dc_cycle_matrix(grid).toarray().astype(float)


@lru_cache(maxsize=4)
def _network(grid: Grid) -> tuple[Network, bool]:
    """The AC grid, and whether its factors are sound. Negative reactances can rule out pivots on the diagonal."""
    power_flow(grid)  # refuses a grid whose flows are undefined
    susceptance = grid.susceptance_mw * ANGLE_UNIT_RAD
    matrix = susceptance_matrix(grid) * ANGLE_UNIT_RAD
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    bus_at = np.argsort(factors.perm_c)
    diagonal = factors.U.diagonal()
    ordered = matrix[bus_at][:, bus_at]
    error = abs(factors.L @ diags_array(diagonal) @ factors.L.T - ordered).max()
    below = tril(factors.L, -1).tocsc().tocoo()
    shift_mw = grid.susceptance_mw * grid.shift_rad
    network = Network(
        branch_from=_positions(grid.branch_from),
        branch_to=_positions(grid.branch_to),
        susceptance=susceptance,
        shift_mw=shift_mw,
        shift_injection_mw=incidence_matrix(grid.branch_from, grid.branch_to, grid.n_bus).T @ shift_mw,
        eliminated=_positions(bus_at[below.col]),
        neighbour=_positions(bus_at[below.row]),
        multiplier=below.data.copy(),
        inverse_diagonal=1 / diagonal[factors.perm_c],
    )
    return network, bool(error <= _FACTOR_PRECISION * abs(matrix).max())
