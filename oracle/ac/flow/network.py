"""A study's grid as an AC network, and its topology in one state.

The nodes are those of `Topology`. The sources are the generators, followed by the two modules of each converter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from softsplit.cases import curves
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Bools, Floats, Ints, components, nonzero_limit
from softsplit.cases.names import branch_names, bus_names, converter_names, generator_names
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network import topology  # here, `Topology` is the released name of `AcTopology`

Complexes = NDArray[np.complex128]

#: Stands for an infinite Q limit, so that sources at one node can share in proportion to their ranges.
UNLIMITED_MVAR = 99_999.0
#: Stands for a DC resistance of zero when power divides over parallel paths: so many p.u. on this base.
_LEAST_RESISTANCE_PU = 1e-7
_USUAL_BASE_MVA = 100.0
#: The column of `AcData`'s limit factors for a rating after an outage. Any other is rateA, or a multiple of it.
_RATING_COLUMN: dict[str | float | None, int] = {"B": 1, "C": 2}


def source_names(problem: Problem) -> list[str]:
    """The name of each source. Without modules, both of a converter's places bear its own."""
    suffixes = ("/1", "/2") if problem.modular else ("", "")
    modules = [name + suffix for name in converter_names(problem.grid) for suffix in suffixes]
    return generator_names(problem.grid) + modules


class AcNetwork:
    """What all states of a study share: admittances, sources and limits.

    Args:
        problem: The study. Its grid must hold AC data.
        section: 0 or 1 for each of `problem.elements`.
        voltage_band: Widens the case's band after a contingency.
    """

    def __init__(self, problem: Problem, section: Ints, voltage_band: tuple[float, float] | None = None) -> None:
        self.problem = problem
        self.section = section
        self.voltage_band = voltage_band
        self.grid = grid = problem.grid
        self.ac = ac = grid.require_ac()
        self.base_mva = ac.base_mva
        self.node_bus = problem.node_bus
        self.n_nodes = len(self.node_bus)
        self.closed = np.zeros(problem.n_switches, bool)
        self.shifters = np.array(problem.phase_shifters, np.int64)

        self.gens = slice(0, grid.n_gen)
        self.modules = slice(grid.n_gen, None)
        self.source_bus = self._by_source(grid.gen_bus, grid.converter_bus)
        self.is_gen = np.arange(len(self.source_bus)) < grid.n_gen
        self.case_setpoint_pu = self._by_source(ac.gen_vm_pu, ac.converter_vm_pu)
        self.min_mvar = np.maximum(self._by_source(ac.gen_min_mvar, ac.converter_min_mvar), -UNLIMITED_MVAR)
        self.max_mvar = np.minimum(self._by_source(ac.gen_max_mvar, ac.converter_max_mvar), UNLIMITED_MVAR)
        self.curves = self._curves_by_source()
        self.has_q_range = self.max_mvar > self.min_mvar
        if self.curves is not None:  # one without width, such as a fixed power factor, leaves no choice of Q
            has_width = (self.curves[..., curves.MAX_MVAR] > self.curves[..., curves.MIN_MVAR]).any(axis=1)
            self.has_q_range &= has_width | ~curves.has_curve(self.curves)

        # MATPOWER's branch. Row 0 is the from end and row 1 the to end: the current into an end is
        # own_admittance × its voltage + mutual_admittance × the other end's voltage.
        series = 1 / (ac.resistance_pu + 1j * ac.reactance_pu)
        tap = ac.tap_ratio * np.exp(1j * grid.shift_rad)
        from_shunt = ac.from_g_pu + 1j * (ac.from_b_pu + ac.charging_pu / 2)
        to_shunt = ac.to_g_pu + 1j * (ac.to_b_pu + ac.charging_pu / 2)
        self.own_admittance = np.array([(series + from_shunt) / ac.tap_ratio**2, series + to_shunt])
        self.mutual_admittance = np.array([-series / tap.conj(), -series / tap])
        self._dc_division: dict[tuple[int, ...], tuple[Ints, Floats]] = {}

    def on_layout(self, outage: Contingency) -> Contingency:
        """A contingency with each bus-bar spelt out as the equipment on it, as a schedule needs it."""
        return self.problem.on_layout(outage, self.section)

    def faulted(self, outage: Contingency | None) -> Bools:
        """For each switch, whether it is the coupler of a substation that loses a bus-bar in a contingency."""
        if outage is None or not (outage.busbars or outage.losses.loads):
            return self.closed
        buses = [bus for bus, _ in outage.busbars] + list(outage.certain_losses.loads)
        return np.pad(np.isin(self.problem.substations, buses), (0, len(self.problem.switchable_lines)))

    @staticmethod
    def _by_source(of_gens: np.ndarray, of_converters: np.ndarray) -> np.ndarray:
        return np.concatenate([of_gens, np.repeat(of_converters, 2)])

    def _curves_by_source(self) -> Floats | None:
        """The capability curves, with its station's for each module. None if no source has one."""
        given = [(self.gens, self.ac.gen_curve, 1), (self.modules, self.ac.converter_curve, 2)]
        n_points = max(0 if of_units is None else of_units.shape[1] for _, of_units, _ in given)
        if not n_points:
            return None
        by_source = np.full((len(self.source_bus), n_points, 3), np.nan)
        for sources, of_units, sources_per_unit in given:
            if of_units is not None:
                by_source[sources, : of_units.shape[1]] = np.repeat(of_units, sources_per_unit, axis=0)
        return by_source

    @cached_property
    def branch_names(self) -> list[str]:
        return branch_names(self.grid)

    @cached_property
    def node_names(self) -> list[str]:
        buses = [f"bus {name}" for name in bus_names(self.grid)]
        return buses + [f"section 2 of {buses[bus]}" for bus in self.problem.substations]

    @cached_property
    def source_names(self) -> list[str]:
        return source_names(self.problem)

    def dc_division(self, lost: tuple[int, ...]) -> tuple[Ints, Floats]:
        """The DC grid of each DC bus once some DC branches are lost, and each branch's MW per MW fed in at each bus.

        Power divides by Ohm's law. Losses are counted on these flows, as a freely routed plan's are not unique.
        """
        if lost not in self._dc_division:
            grid = self.grid
            live = np.setdiff1d(np.arange(grid.n_dc_branch), lost)
            incidence = np.zeros((grid.n_dc_branch, grid.n_dc_bus))
            incidence[live, grid.dc_branch_from[live]] += 1
            incidence[live, grid.dc_branch_to[live]] -= 1
            least_pu = _LEAST_RESISTANCE_PU * (self.base_mva / _USUAL_BASE_MVA)
            root_conductance = np.maximum(self.dc_resistance_pu, least_pu)[:, None] ** -0.5
            # The flows with the least Σ r·P² that balance every bus.
            division = root_conductance * np.linalg.pinv((root_conductance * incidence).T, rcond=1e-10)
            dc_island = components(grid.n_dc_bus, grid.dc_branch_from[live], grid.dc_branch_to[live])
            self._dc_division[lost] = (dc_island, division)
        return self._dc_division[lost]

    @cached_property
    def dc_resistance_pu(self) -> Floats:
        given = self.grid.dc_resistance_pu
        return np.zeros(self.grid.n_dc_branch) if given is None else given


@dataclass(frozen=True)
class IslandMatrix:
    """An island's nodes, its admittance matrix without bus shunts, and where the diagonal lies in its data."""

    nodes: Ints
    admittance: csc_matrix
    diagonal: Ints


class AcTopology(topology.Topology):
    """A topology with its sources, its admittances and the limits that apply in it. By default the intact one.

    A bus-bar that fails is a dead node of its own, which keeps the load and the shunt that were on it.

    Args:
        network: The study.
        outage: The contingency, or None for the intact grid.
        opened: For each switch, whether the action opens it.
        before_action: Whether the short-term limits apply, as they do between the outage and the action.

    Attributes:
        parted: Per substation, whether its sections are two nodes: by the action, or by a bus-bar fault.
        source_node: The node of each source.
        shift_rad: Each branch's phase shift: the case's, unless this comes from `at_shifts`.
        mutual_admittance: As the network's, with those shifts.
        is_split: Per station, whether its modules are at different nodes.
        load_node: That of each bus's load and shunt.
        rating_mva: Per branch, its tightest limit at 1 p.u.
        power_limit_mva: Per branch, its limit on the MVA at either end, or Inf.
        current_limit_mva: 2 × branches: each end's limit on its current, in MVA at 1 p.u., or Inf.
    """

    def __init__(
        self,
        network: AcNetwork,
        outage: Contingency | None = None,
        opened: Bools | None = None,
        before_action: bool = False,
    ) -> None:
        super().__init__(network.problem, network.section, outage, opened)
        self._arguments = (network, outage, opened, before_action)
        self.network = network
        apart = topology.Topology(network.problem, network.section, opened=self.opened | network.faulted(outage))
        self.parted = apart.split
        self.node = apart.node
        self.shift_rad = network.grid.shift_rad
        self.mutual_admittance = network.mutual_admittance
        self._shift_deg = network.problem.controls.shift.in_case_deg
        module_node = np.column_stack([self.node["converter"], self.node["second module"]])
        self.source_node = np.concatenate([self.node["gen"], module_node.ravel()])
        self.is_split = self.node["converter"] != self.node["second module"]
        self.load_node = self.node["load"]
        self.lost_dc_branches = self.losses.dc_branches
        self.n_islands = int(self.island.max()) + 1
        self.source_island = self.island[self.source_node]
        self._matrices: dict[int, IslandMatrix] = {}

        self._before_action = before_action
        self.rating_mva, self.power_limit_mva, self.current_limit_mva = self._branch_limits(network.problem)
        ac = network.ac
        min_pu, max_pu = (ac.vm_min_pu, ac.vm_max_pu) if self.outage is None else ac.outage_band_pu
        self.min_pu = min_pu[network.node_bus]
        self.max_pu = max_pu[network.node_bus]
        if self.outage is not None and network.voltage_band is not None:
            low, high = network.voltage_band
            self.min_pu = np.minimum(self.min_pu, low)
            self.max_pu = np.maximum(self.max_pu, high)

    def _branch_limits(self, problem: Problem) -> tuple[Floats, Floats, Floats]:
        ac = self.network.ac
        is_intact = self.outage is None
        rating_mw = problem.rating_mw if is_intact else problem.emergency_rating_mw
        column = np.full(len(rating_mw), 0 if is_intact else _RATING_COLUMN.get(problem.emergency_rating, 0))
        if self._before_action and problem.short_term_rating_mw is not None:
            column[problem.short_term_rating_mw > rating_mw] = _RATING_COLUMN.get(problem.short_term_rating, 0)
            rating_mw = problem.short_term_rating_mw
        rating_mva = nonzero_limit(rating_mw)

        def limit_mva(factors: Floats | None, otherwise: float) -> Floats:
            return rating_mva * (otherwise if factors is None else factors[np.arange(len(column)), column])

        current_mva = np.array([limit_mva(ac.from_current_factor, np.inf), limit_mva(ac.to_current_factor, np.inf)])
        return rating_mva, limit_mva(ac.power_limit_factor, 1.0), current_mva

    def unmonitored_limit_mva(self, end_pu: Floats) -> Floats:
        """What `end_limit_mva` would be for the branches that are not monitored. Inf for the others."""
        problem = self.network.problem
        _, power_mva, current_mva = self._branch_limits(problem.fully_monitored)
        return np.where(problem.is_monitored, np.inf, np.minimum(power_mva, current_mva * end_pu))

    def end_limit_mva(self, end_pu: Floats) -> Floats:
        """The most MVA that each branch end may carry at these voltages (2 × branches)."""
        return np.minimum(self.power_limit_mva, self.current_limit_mva * end_pu)

    def at_shifts(self, shift_deg: Floats) -> "AcTopology":
        """The same topology and limits, with the study's phase shifters at these shifts."""
        if not len(shift_deg) or np.array_equal(shift_deg, self._shift_deg):
            return self
        network = self.network
        shifted = object.__new__(AcTopology)
        vars(shifted).update(vars(self), _shift_deg=shift_deg, _matrices={}, shift_rad=network.grid.shift_rad.copy())
        shifted.shift_rad[network.shifters] = np.radians(shift_deg)
        turn = np.exp(1j * (shifted.shift_rad - network.grid.shift_rad))
        shifted.mutual_admittance = network.mutual_admittance * np.array([turn, turn.conj()])
        return shifted

    def changed_branches(self, intact_end_node: Ints) -> Ints:
        """The branches that are out of service, on another node than in the intact grid, or off the case's shift."""
        is_moved = (self.end_node != intact_end_node).any(axis=0)
        return np.flatnonzero(~self.branch_on | is_moved | (self.shift_rad != self.network.grid.shift_rad))

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return _rebuilt, (self._arguments, self._shift_deg)

    @cached_property
    def first_node(self) -> Ints:
        """The first node of each island, which is its reference."""
        return np.unique(self.island, return_index=True)[1]

    def at_nodes(self, per_source: np.ndarray) -> Floats:
        """The sum over each node's sources."""
        return np.bincount(self.source_node, per_source, self.network.n_nodes).astype(float, copy=False)

    def in_islands(self, per_source: np.ndarray) -> Floats:
        """The sum over each island's sources."""
        return np.bincount(self.source_island, per_source, self.n_islands).astype(float, copy=False)

    def at_load_nodes(self, per_bus: Floats) -> Floats:
        """A figure of each bus's load or shunt, at the node where the load sits."""
        return np.bincount(self.load_node, per_bus, self.network.n_nodes).astype(float, copy=False)

    def matrix(self, island: int) -> IslandMatrix:
        """The admittance matrix of one island, in p.u."""
        if island not in self._matrices:
            network = self.network
            inside = self.island == island
            nodes = np.flatnonzero(inside)
            size = len(nodes)
            branches = np.flatnonzero(self.branch_on & inside[self.end_node[0]])
            ends = (np.cumsum(inside) - 1)[self.end_node[:, branches]]
            own = np.arange(size)  # listed even where no branch ends, to leave room for shunts
            rows = np.concatenate([own, ends.ravel(), ends.ravel()])
            columns = np.concatenate([own, ends.ravel(), ends[::-1].ravel()])
            entries = np.concatenate(
                [np.zeros(size), *network.own_admittance[:, branches], *self.mutual_admittance[:, branches]]
            )
            admittance = csc_matrix((entries, (rows, columns)), shape=(size, size))
            column_of_entry = np.repeat(own, np.diff(admittance.indptr))
            diagonal = np.flatnonzero(admittance.indices == column_of_entry)
            self._matrices[island] = IslandMatrix(nodes, admittance, diagonal)
        return self._matrices[island]


def _rebuilt(arguments: tuple[Any, ...], shift_deg: Floats) -> AcTopology:
    return AcTopology(*arguments).at_shifts(shift_deg)
