"""The snapshots of a PyPSA network as operating points of its grid."""

from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import reading_with_library
from softsplit.cases.formats.pypsa.components import UNITS, Components
from softsplit.cases.grid import Floats, Grid
from softsplit.common.errors import InputError

_SOURCE = "PyPSA network"
# What a time series cannot hold. These keep the value of the first snapshot.
_FIXED_IN_TIME = {
    "Generator": ("p_min_pu", "marginal_cost_quadratic"),
    "Line": ("s_max_pu",),
    "Transformer": ("s_max_pu",),
    "Link": ("p_min_pu", "p_max_pu", "p_set"),
}


def operating_points(network: Any, grid: Grid, max_values: int) -> tuple[Floats, Floats, Floats, list[str]]:
    """Loads and capacities in MW and cost factors, as snapshots × the grid's buses or generators, and notes."""
    with reading_with_library(_SOURCE, "its snapshots cannot be read", "Check it with network.consistency_check()."):
        components = Components(network, _SOURCE, n_snapshots=None)
        unit_names = np.array([name for kind in UNITS for name in components.names(kind)], dtype=str)
        n_columns = len(components.is_dc) + len(components.static("Load")) + 2 * len(unit_names)
        if len(components.snapshots) * n_columns > max_values:
            raise InputError(f"{_SOURCE}: its snapshots take over {max_values:,} values. Use fewer snapshots.")
        buses = grid.bus_id - 1
        units = grid.gen_id - 1
        if not (
            _same_names(grid.bus_name, np.array(components.names("Bus"), dtype=str), buses)
            and _same_names(grid.gen_name, unit_names, units)
        ):
            raise InputError(f"{_SOURCE}: {grid.name} is another grid. Load the case from the same network.")

        demand_mw = components.demand("p_set")
        load_mw = np.where(components.is_dc, 0.0, demand_mw)[:, buses]
        # A unit that the grid has fixed at its p_set follows it; one that is free there stays free.
        is_fixed = grid.gen_min_mw == grid.gen_max_mw
        capacity_mw = np.where(
            is_fixed, _highest_mw(components, True)[:, units], _highest_mw(components, False)[:, units]
        )
        if grid.assumed_limit_mw is not None:
            capacity_mw = np.minimum(capacity_mw, grid.assumed_limit_mw)
        price = np.hstack([components.series(kind, "marginal_cost") for kind in UNITS])[:, units]
        cost_scale = np.where(price == price[0], 1.0, price / price[0])
        varying = [
            f"{kind} {attribute}"
            for kind, attributes in _FIXED_IN_TIME.items()
            for attribute in attributes
            if _varies(components.series(kind, attribute))
        ]
    if _varies(demand_mw[:, components.is_dc]):
        varying.append("loads at DC buses")
    if _varies(capacity_mw[:, is_fixed & (grid.gen_min_mw != 0)]):
        varying.append("the lower limit that a p_set gives")
    problems = {
        "its capacity is missing, or below its lower limit in the first snapshot": ~(capacity_mw >= grid.gen_min_mw),
        "its marginal_cost is no positive multiple of the first snapshot's": ~(
            (cost_scale >= 0) & (cost_scale < np.inf)
        ),
    }
    for problem, bad in problems.items():
        if bad.any():
            snapshot, gen = np.argwhere(bad)[0]
            raise InputError(
                f"{_SOURCE}, generator {str(unit_names[units[gen]])!r}, snapshot {components.snapshots[snapshot]}: "
                f"{problem}, which a time series cannot hold. Change it, or start at another snapshot."
            )
    notes = [f"{_SOURCE}: these keep the values of the first snapshot: {', '.join(varying)}."] if varying else []
    return load_mw, capacity_mw, cost_scale, notes


def _same_names(in_grid: Any, in_network: Any, rows: Any) -> bool:
    fits = in_grid is not None and ((rows >= 0) & (rows < len(in_network))).all()
    return bool(fits and np.array_equal(in_grid, in_network[rows]))


def _highest_mw(components: Components, fix_set_points: bool) -> Floats:
    return np.hstack([components.power_range(kind, fix_set_points=fix_set_points)[1] for kind in UNITS])


def _varies(series: Floats) -> bool:
    return not np.array_equal(series, np.broadcast_to(series[:1], series.shape), equal_nan=True)
