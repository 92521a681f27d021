"""The power of the slacks, which pandapower's tables do not give."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from softsplit.cases.ac_data import AcData
from softsplit.cases.formats.pandapower.columns import controllable, numbers_or, option
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Bools, Floats, Grid, Ints


def with_slack_power(grid: Grid, net: Any, is_slack: Bools) -> Grid:
    """The grid with a dispatch that balances each island. `is_slack` has an entry for each of its generators."""
    if grid.ac is None:
        return grid
    names = [f"net.{kind} {index}" for kind in ("ext_grid", "gen") for index in net[kind].index]

    def by_generator(of_ext_grids: Any, of_gens: Any) -> Floats:
        """The generator table starts with these two tables. Its other rows get 0."""
        values = np.append(np.broadcast_to(of_ext_grids, len(net.ext_grid)), np.broadcast_to(of_gens, len(net.gen)))
        return np.asarray(np.append(values, 0.0)[np.minimum(grid.gen_id - 1, len(values))])

    if option(net, "distributed_slack", False):
        weight = by_generator(numbers_or(net.ext_grid, "slack_weight", 1), numbers_or(net.gen, "slack_weight", 0))
        has_weights = np.isin(grid.island[grid.gen_bus], grid.island[grid.gen_bus[weight != 0]])
        added_mw = _shared_power(grid, grid.ac, np.where(has_weights, weight, is_slack))
        noted = weight != 0
        remark = "slack_weight shares out the starting dispatch, as in runpp, but not the losses or an outage"
    else:
        angle_rad = np.radians(by_generator(numbers_or(net.ext_grid, "va_degree", 0), 0))
        added_mw = _slack_power(grid, grid.ac, is_slack, angle_rad)
        noted = is_slack & _among_several_slack_buses(grid, is_slack)
        remark = "Slacks of one island start from their power in rundcpp. From there they hold no angle"
    dispatch_mw = grid.ac.gen_mw + added_mw
    has_blank_limit = np.isnan(numbers_or(net.gen, "min_p_mw", np.nan)) & controllable(net, "gen")
    gets_limit = is_slack & (by_generator(0, has_blank_limit) != 0) & (grid.gen_max_mw >= 0)
    return grid.replace(
        ac=grid.ac.replace(gen_mw=dispatch_mw),
        gen_min_mw=np.where(gets_limit, np.minimum(dispatch_mw, 0), grid.gen_min_mw),
        notes=(*grid.notes, *note_on("", [names[row - 1] for row in grid.gen_id[noted]], remark)),
    )


def _slack_power(grid: Grid, ac: AcData, is_slack: Bools, angle_rad: Floats) -> Floats:
    """What each generator adds to its dispatch in `rundcpp`."""
    added_mw = _shared_power(grid, ac, is_slack.astype(float))
    # Where slacks hold the angles of several buses of an island, the network decides what each gives.
    is_meshed = is_slack & _among_several_slack_buses(grid, is_slack)
    if not is_meshed.any():
        return added_mw
    slack_bus = grid.gen_bus[is_meshed]
    injected_mw = -grid.demand_mw
    np.add.at(injected_mw, grid.gen_bus, ac.gen_mw)
    np.add.at(injected_mw, grid.converter_bus, ac.converter_mw)
    lacking_mw = _outflow(grid, injected_mw, slack_bus, angle_rad[is_meshed]) - injected_mw
    added_mw[is_meshed] = lacking_mw[slack_bus] / np.bincount(slack_bus)[slack_bus]
    return added_mw


def _shared_power(grid: Grid, ac: AcData, weight: Floats) -> Floats:
    """Each generator's share, by its weight, of what its island lacks."""
    gen_island = grid.island[grid.gen_bus]
    lacking_mw = np.bincount(grid.island, grid.demand_mw)
    np.subtract.at(lacking_mw, gen_island, ac.gen_mw)
    np.subtract.at(lacking_mw, grid.island[grid.converter_bus], ac.converter_mw)
    total = np.bincount(gen_island, weight, len(lacking_mw))[gen_island]
    return np.asarray(weight * lacking_mw[gen_island] / np.where(total == 0, 1, total))


def _among_several_slack_buses(grid: Grid, is_slack: Bools) -> Bools:
    """The generators whose island has slacks at more than one bus."""
    slack_buses = np.unique(grid.gen_bus[is_slack])
    n_slack_buses = np.bincount(grid.island[slack_buses], minlength=grid.n_bus)
    return n_slack_buses[grid.island[grid.gen_bus]] > 1


def _outflow(grid: Grid, injected_mw: Floats, held_bus: Ints, held_rad: Floats) -> Floats:
    """What flows out of each bus in a DC power flow of the islands in which these buses hold their angles."""
    branches = np.tile(np.arange(grid.n_branch), 2)
    ends = np.append(grid.branch_from, grid.branch_to)
    signs = np.repeat([1.0, -1.0], grid.n_branch)
    incidence = coo_array((signs, (branches, ends)), shape=(grid.n_branch, grid.n_bus)).tocsr()
    mw_per_rad = (incidence.T @ diags_array(grid.susceptance_mw) @ incidence).tocsr()
    by_shifts_mw = -incidence.T @ (grid.susceptance_mw * grid.shift_rad)

    angle_rad = np.zeros(grid.n_bus)
    angle_rad[held_bus] = held_rad
    free = np.setdiff1d(np.flatnonzero(np.isin(grid.island, grid.island[held_bus])), held_bus)
    if len(free):
        left_mw = injected_mw - by_shifts_mw - mw_per_rad @ angle_rad
        angle_rad[free] = spsolve(mw_per_rad[free][:, free].tocsc(), left_mw[free])
    return np.asarray(mw_per_rad @ angle_rad + by_shifts_mw)
