"""The snapshots of a PyPSA network as operating points of its grid."""

from typing import Any

import numpy as np

from softsplit.cases.formats.fields import Use
from softsplit.cases.formats.libraries import reading_with_library
from softsplit.cases.formats.pypsa.components import UNITS, Components
from softsplit.cases.formats.pypsa.fields import table_of
from softsplit.cases.formats.pypsa.notes import blank_notes, field_notes, kinds_in, series_in
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Bools, Floats, Grid
from softsplit.common.errors import InputError

_SOURCE = "PyPSA network"
# What reaches a time series as a load, a capacity or a cost factor. All else keeps the first snapshot's value.
_CARRIED = {
    "Load": ("p_set",),
    "Generator": ("p_max_pu", "p_set", "marginal_cost"),
    "StorageUnit": ("p_max_pu", "p_set", "marginal_cost", "efficiency_dispatch", "inflow", "state_of_charge_set"),
    "Store": ("e_min_pu", "p_set", "marginal_cost", "e_set"),
}


def operating_points(network: Any, grid: Grid, max_values: int) -> tuple[Floats, Floats, Floats, list[str]]:
    """Loads and capacities in MW and cost factors, as snapshots × the grid's buses or generators, and notes."""
    with reading_with_library(_SOURCE, "its snapshots cannot be read", "Check it with network.consistency_check()."):
        components = Components(network, _SOURCE, n_snapshots=None)
        n_units = sum(len(components.static(kind)) for kind in UNITS)
        n_columns = len(components.is_dc) + len(components.static("Load")) + 2 * n_units
        if len(components.snapshots) * n_columns > max_values:
            raise InputError(f"{_SOURCE}: its snapshots take over {max_values:,} values. Use fewer snapshots.")
        buses = grid.bus_id - 1
        if not _same_names(grid.bus_name, np.array(components.names("Bus"), dtype=str), buses):
            raise _another_grid(grid)
        units = _Units(components, grid)

        demand_mw = components.demand("p_set")
        load_mw = np.where(components.is_dc, 0.0, demand_mw)[:, buses]
        capacity_mw = units.capacity_mw()
        cost_scale = units.cost_scale()
        dc_buses = components.named("Bus", components.is_dc & _varies(demand_mw))
        notes = note_on("Bus", dc_buses, "Loads at DC buses keep the values of the first snapshot")
        notes += units.notes + _notes_on_what_varies(components)
        # The grid may be of another copy of the network, and then has not told of these.
        notes += [note for note in field_notes(components) + blank_notes(components) if note not in grid.notes]
    return load_mw, capacity_mw, cost_scale, [f"{_SOURCE}: {note}" for note in notes]


class _Units:
    """The network's units that are in the grid, as arrays of snapshots × the grid's generators."""

    def __init__(self, components: Components, grid: Grid) -> None:
        self.components = components
        self.grid = grid
        self.rows = grid.gen_id - 1
        all_names = np.array([name for kind in UNITS for name in components.names(kind)], dtype=str)
        if not _same_names(grid.gen_name, all_names, self.rows):
            raise _another_grid(grid)
        self.names = all_names[self.rows]
        runs = np.hstack([components.active(kind) & ~components.is_off(kind) for kind in UNITS])
        self.is_running = runs[:, self.rows]
        missing = np.delete(all_names, self.rows)[np.delete(runs.any(axis=0), self.rows)]
        self.notes = note_on("generator", missing.tolist(), "Units that run but are not in the grid are left out")
        self.has_own_costs = self._has_own_costs()

    def _series(self, attribute: str) -> Floats:
        return np.hstack([self.components.series(kind, attribute) for kind in UNITS])[:, self.rows]

    def _has_own_costs(self) -> Bools:
        """Which units cost in the grid what they do in the first snapshot, as told by their steepest segment."""
        grid = self.grid
        sign = np.concatenate([self.components.column(kind, "sign") for kind in UNITS])[self.rows]
        linear = self._series("marginal_cost")[0] / sign
        quadratic = self._series("marginal_cost_quadratic")[0] / sign**2
        steepest = np.full(grid.n_gen, -np.inf)
        np.maximum.at(steepest, grid.segment_gen, grid.segment_slope)
        nearest = np.clip(steepest, linear + 2 * quadratic * grid.gen_min_mw, linear + 2 * quadratic * grid.gen_max_mw)
        return np.asarray(np.isclose(steepest, nearest))

    def _range_mw(self, fix_set_points: bool) -> Floats:
        """The lowest and the highest output, stacked."""
        ranges = [self.components.power_range(kind, fix_set_points=fix_set_points) for kind in UNITS]
        return np.concatenate(ranges, axis=2)[:, :, self.rows]

    def capacity_mw(self) -> Floats:
        """The most that each unit can give in each snapshot."""
        grid = self.grid
        set_mw = self._series("p_set")
        # A p_set is a constraint only with the network's own costs. If the first snapshot has one, the grid shows it.
        is_fixed = (grid.gen_min_mw == grid.gen_max_mw) & (self.has_own_costs | (grid.gen_min_mw != 0))
        follows = np.where(np.isnan(set_mw[0]), self.has_own_costs, is_fixed)
        low_mw, high_mw = np.where(follows, self._range_mw(True), self._range_mw(False))
        if grid.assumed_limit_mw is not None:
            low_mw, high_mw = np.clip([low_mw, high_mw], -grid.assumed_limit_mw, grid.assumed_limit_mw)
        cannot_stop = ~self.is_running & (grid.gen_min_mw > 0)
        runs = self.is_running | cannot_stop
        low_mw = np.where(runs, low_mw, 0.0)
        high_mw = np.where(runs, np.where(cannot_stop, np.maximum(high_mw, grid.gen_min_mw), high_mw), 0.0)
        is_too_low = ~(high_mw >= grid.gen_min_mw)
        remedy = "Give it as p_max_pu, or load the case with costs=, which frees it."
        self._refuse(is_too_low & follows & ~np.isnan(set_mw), "its p_set is below the grid's lower limit", remedy)
        self._refuse(is_too_low, "its capacity is below its lower limit in the first snapshot")

        is_quadratic = self._series("marginal_cost_quadratic")[0] != 0
        self._note(cannot_stop, "Units with a lower limit above 0 stay on in the snapshots in which they are off")
        self._note(~np.isclose(low_mw, grid.gen_min_mw), "Lower limits, as from a p_set, stay those of the grid")
        self._note(~follows & _varies(set_mw), "With other costs than the network's, the p_set of units is ignored")
        self._note(
            self.has_own_costs & is_quadratic & (high_mw > grid.gen_max_mw),
            "A quadratic cost goes on as a straight line above the first snapshot's capacity",
        )
        return high_mw

    def cost_scale(self) -> Floats:
        """Each unit's marginal cost over that of the first snapshot."""
        grid = self.grid
        price = self._series("marginal_cost")
        scale = np.where((price == price[0]) | ~self.has_own_costs, 1.0, price / price[0])
        is_held = (scale >= 0) & (scale < np.inf)
        self._refuse(~is_held, "its marginal_cost is no positive multiple of the first snapshot's")
        has_more_terms = np.bincount(grid.segment_gen, grid.segment_intercept != 0, grid.n_gen) > 0
        self._note(has_more_terms & _varies(scale), "Quadratic and stand-by costs are scaled with marginal_cost")
        self._note(
            ~self.has_own_costs & _varies(price),
            "The grid's costs are not those of the first snapshot, so marginal_cost is ignored",
        )
        return scale

    def _note(self, chosen: Bools, remark: str) -> None:
        self.notes += note_on("generator", self.names[np.atleast_2d(chosen).any(axis=0)].tolist(), remark)

    def _refuse(self, is_faulty: Bools, problem: str, remedy: str = "Change it, or start at another snapshot.") -> None:
        if is_faulty.any():
            snapshot, gen = np.argwhere(is_faulty)[0]
            raise InputError(
                f"{_SOURCE}, generator {str(self.names[gen])!r}, snapshot {self.components.snapshots[snapshot]}: "
                f"{problem}, which a time series cannot hold. {remedy}"
            )


def _notes_on_what_varies(components: Components) -> list[str]:
    """Notes on all that changes between snapshots, could change a flow, a limit or a cost, and is not carried."""
    notes = []
    for kind in kinds_in(components):
        for attribute in series_in(components, kind):
            is_input = attribute in components.static(kind) and table_of(kind).class_of(attribute) is not None
            has_effect = table_of(kind).class_of(attribute) != Use.NO_EFFECT
            if is_input and has_effect and attribute not in _CARRIED.get(kind, ()):
                names = components.named(kind, _varies(components.series(kind, attribute)))
                notes += note_on(kind, names, f"{attribute} keeps the value of the first snapshot")
    links = components.named("Link", _varies(components.is_off("Link")))
    notes += note_on("Link", links, "Links stay on or off as in the first snapshot")
    for kind in ("StorageUnit", "Store") if len(components.snapshots) > 1 else ():
        notes += note_on(kind, components.named(kind), "Storage starts each snapshot from its initial charge")
    if _varies(components.weighting("objective")).any():
        notes.append("Each snapshot counts as one hour; their weightings, which differ, are ignored.")
    return notes


def _another_grid(grid: Grid) -> InputError:
    return InputError(f"{_SOURCE}: {grid.name} is another grid. Load the case from the same network.")


def _same_names(in_grid: Any, in_network: Any, rows: Any) -> bool:
    fits = in_grid is not None and ((rows >= 0) & (rows < len(in_network))).all()
    return bool(fits and np.array_equal(in_grid, in_network[rows]))


def _varies(series: Any) -> Bools:
    """The columns that are not the same in all snapshots."""
    is_same = (series == series[:1]) | (np.isnan(series) & np.isnan(series[:1]))
    return np.asarray(~is_same.all(axis=0))
