"""Synthetic hybrid grids: a seeded multi-terminal DC grid, laid across the congested corridors of an AC case.

Every machine lays the same grid. No LP is solved, the draws are SHA-256 digests, and all numbers that end up in the
grid are products of the case's own. Power flows only rank the branches, and a seeded factor parts those that tie.
"""

import hashlib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import splu

from softsplit.cases.ac_data import DEFAULT_KV, AcData
from softsplit.cases.columns import Bools, Floats, Ints, given_columns
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError, check_count

#: By the most buses, how many corridors get a station at each end.
_CORRIDORS = {100: 2, 1000: 3, math.inf: 4}
#: The dispatches over which a branch's loading is averaged, each with prices of 0.5 to 1.5 times the case's.
_MERIT_ORDERS = 16
#: At this power, a branch that is half loaded counts a sixteenth of a full one.
_LOADING_POWER = 4
#: Added to each branch's congestion, in MW, so that rounding errors do not rank those that carry nothing.
_LEAST_CONGESTION_MW = 1e-3
#: With four branches, each section of a split substation can keep two.
_WELL_CONNECTED = 4
#: No corridor counts as rated above this share of the demand. It also stands in for an unlimited rating.
_LARGEST_CORRIDOR_SHARE = 0.2
#: A station's Q range on either side, as a share of its rating: a power factor of 0.95.
_MVAR_SHARE = 0.33
#: A station's losses at its rating, as shares of that: constant, linear and quadratic in the current.
_STATION_LOSSES = (0.001, 0.003, 0.004)
#: What a DC branch loses at its rating.
_DC_BRANCH_LOSS = 0.01
#: The voltage of the DC buses, as on most cable links between modular converters.
_DC_KV = 320.0

_NAME = re.compile(r"(.+)\+synthetic-hvdc-([0-9]{1,20})")
_LARGEST_SEED = 2**63 - 1


class _Corridor(NamedTuple):
    """A congested branch's two stations, as positions of AC buses. Each is rated as the branch is."""

    buses: tuple[int, int]
    station_mw: float


def synthetic_name(case: str, seed: int) -> str:
    """What a case is called with the DC grid of this seed. `load_case` takes that name too."""
    return f"{case}+synthetic-hvdc-{_checked(seed)}"


def split_name(name: str) -> tuple[str, int | None]:
    """The case and the seed in a grid's name. The seed is None unless the grid is synthetic."""
    found = _NAME.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, None)


def with_hvdc(grid: Grid, seed: int) -> Grid:
    """The grid with a synthetic DC grid beside any that it has: a ring through the stations of its corridors.

    Args:
        grid: A case with its prices. If it has this seed's DC grid already, it stays as it is.
        seed: A whole number of 0 or more.

    Returns:
        The hybrid grid. Its name and its last note say that it is synthetic.

    Raises:
        InputError: If the grid has no corridor, or the synthetic DC grid of another seed.
    """
    seed = _checked(seed)
    case, laid = split_name(grid.name)
    if laid == seed:
        return grid
    if laid is not None:
        raise InputError(f"{grid.name} has a synthetic DC grid already. For hvdc={seed}, start from {case}.")
    corridors = _choose_corridors(grid, seed)
    if not corridors:
        raise InputError(
            f"{grid.name} has no corridor for a synthetic DC grid: that takes a load, and a mesh of AC branches "
            "with two buses that have no converter. Leave out hvdc."
        )
    buses = np.array([bus for corridor in corridors for bus in corridor.buses])
    station_mw = np.repeat([corridor.station_mw for corridor in corridors], 2)
    note = (
        f"The DC grid of {len(buses)} stations with {station_mw.sum():,.0f} MW in all is synthetic: it was laid over "
        f"the case from seed {seed}, and is no real equipment."
    )
    hybrid = _with_ring(grid, buses, station_mw)
    return hybrid.replace(name=synthetic_name(case, seed), notes=(*grid.notes, note))


def _checked(seed: object) -> int:
    return check_count("hvdc", seed, 0, maximum=_LARGEST_SEED)


def _draws(label: str, ids: Ints) -> Floats:
    """For each element a number from 0 to 1, which depends only on the label and on its id."""
    digests = (hashlib.sha256(f"{label}/{number}".encode()).digest() for number in ids.tolist())
    return np.array([int.from_bytes(digest[:6], "big") / 2**48 for digest in digests])


# Where the stations go


def _choose_corridors(grid: Grid, seed: int) -> list[_Corridor]:
    """The most congested meshed branches of the largest AC island that have free buses on both sides."""
    inside = grid.island == np.bincount(grid.island).argmax()
    demand_mw = math.fsum(np.maximum(grid.demand_mw[inside], 0))
    if demand_mw == 0 or inside.sum() < 2:
        return []
    rating_mw = np.minimum(grid.rating_mw, _LARGEST_CORRIDOR_SHARE * demand_mw)
    branches = np.flatnonzero(inside[grid.branch_from] & (rating_mw > 0))
    flow_mw = _merit_order_flows(grid, inside, seed)[branches]  # (n_branch, n_order)
    loading = np.minimum(np.abs(flow_mw) / rating_mw[branches, None], 1)
    congestion_mw = rating_mw[branches] * (loading**_LOADING_POWER).mean(axis=1) + _LEAST_CONGESTION_MW
    congestion_mw *= 1 + _draws(f"{seed}/branch", grid.branch_id[branches])

    wanted = next(count for most_buses, count in _CORRIDORS.items() if grid.n_bus <= most_buses)
    corridors: list[_Corridor] = []
    taken = np.isin(np.arange(grid.n_bus), grid.converter_bus)
    for sites in _sites(grid):
        for branch in branches[np.argsort(-congestion_mw, kind="stable")]:
            if (buses := _stations_across(grid, branch, sites, taken, seed)) is not None:
                taken[list(buses)] = True
                corridors.append(_Corridor(buses, float(math.ceil(rating_mw[branch]))))
            if len(corridors) == wanted:
                return corridors
    return corridors


def _sites(grid: Grid) -> Iterator[Bools]:
    """The buses that may get a station: the best first, then ever more, for a grid that has too few of those."""
    if grid.coupler_name is not None:
        yield (grid.coupler_name != "") & (grid.degree >= _WELL_CONNECTED)
    for least_branches in range(_WELL_CONNECTED, 1, -1):
        yield grid.degree >= least_branches


def _stations_across(grid: Grid, branch: int, sites: Bools, taken: Bools, seed: int) -> tuple[int, int] | None:
    """On each side of a branch the nearest site. None if that has a station already, or the branch is in no mesh."""
    ends = [grid.branch_from[branch], grid.branch_to[branch]]
    if (sites & ~taken).sum() < len(ends):
        return None
    others = np.arange(grid.n_branch) != branch
    links = (grid.branch_from[others].astype(np.int32), grid.branch_to[others].astype(np.int32))
    graph = csr_array((np.ones(grid.n_branch - 1), links), shape=(grid.n_bus, grid.n_bus))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=ends)  # (2, n_bus)
    if np.isinf(hops[0, ends[1]]):
        return None
    stations = []
    for from_here, from_there in (hops, hops[::-1]):
        on_this_side = sites & (from_here < from_there)
        nearest = np.flatnonzero(on_this_side & (from_here == from_here[on_this_side].min(initial=np.inf)) & ~taken)
        if not len(nearest):
            return None
        stations.append(int(nearest[_draws(f"{seed}/bus", grid.bus_id[nearest]).argmax()]))
    return stations[0], stations[1]


def _merit_order_flows(grid: Grid, inside: Bools, seed: int) -> Floats:
    """The flows (n_branch, n_order) in one AC island if its cheapest units served it, whatever the ratings."""
    branch = np.tile(np.arange(grid.n_branch), 2)
    bus = np.concatenate([grid.branch_from, grid.branch_to])
    sign = np.repeat([1.0, -1.0], grid.n_branch)
    free = np.flatnonzero(inside)[1:]  # the first bus is the reference of the angles
    incidence = csr_array((sign, (branch, bus)), shape=(grid.n_branch, grid.n_bus))[:, free]
    mw_per_rad = diags_array(grid.susceptance_mw) @ incidence
    shifted_mw = (grid.susceptance_mw * grid.shift_rad)[:, None]
    orders = [_merit_order_injections(grid, inside, f"{seed}/price/{order}") for order in range(_MERIT_ORDERS)]
    try:
        factorised = splu((incidence.T @ mw_per_rad).tocsc())
    except RuntimeError:
        raise InputError(f"{grid.name} has no DC power flow, as its reactances cancel. Correct them.") from None
    angle_rad = factorised.solve(np.column_stack(orders)[free] + incidence.T @ shifted_mw)
    return np.asarray(mw_per_rad @ angle_rad - shifted_mw)


def _merit_order_injections(grid: Grid, inside: Bools, label: str) -> Floats:
    """Each bus's net injection when units rise from Pmin in the order of their seeded prices."""
    range_mw = np.where(inside[grid.gen_bus], grid.gen_max_mw - grid.gen_min_mw, 0)
    draws = _draws(label, grid.gen_id)
    price = np.full(grid.n_gen, -np.inf)
    np.maximum.at(price, grid.segment_gen, grid.segment_slope)  # at full output
    order = np.lexsort((draws, price * (0.5 + draws)))
    output_mw = np.where(inside[grid.gen_bus], grid.gen_min_mw, 0)
    demand_mw = np.where(inside, grid.demand_mw, 0)
    before_mw = np.cumsum(range_mw[order]) - range_mw[order]
    output_mw[order] += np.clip(demand_mw.sum() - output_mw.sum() - before_mw, 0, range_mw[order])
    injection_mw = np.bincount(grid.gen_bus, output_mw, grid.n_bus) - demand_mw
    load_mw = np.maximum(demand_mw, 0)
    return np.asarray(injection_mw - injection_mw.sum() * load_mw / load_mw.sum())  # loads take up any imbalance


# The equipment


def _with_ring(grid: Grid, buses: Ints, station_mw: Floats) -> Grid:
    """Add a station at each of these buses, and a DC branch from each to the next. Two stations get only one."""
    n_station = len(buses)
    start = np.arange(n_station if n_station > 2 else 1)
    end = (start + 1) % n_station
    dc_rating_mw = np.maximum(station_mw[start], station_mw[end])
    base_mva, poles = (AcData.base_mva, AcData.dc_poles) if grid.ac is None else (grid.ac.base_mva, grid.ac.dc_poles)
    names = [f"synthetic{number}" for number in range(1, n_station + 1)]
    added = {
        "dc_bus_id": grid.dc_bus_id.max(initial=0) + 1 + np.arange(n_station),
        "dc_load_mw": np.zeros(n_station),
        "dc_bus_name": names,
        "converter_id": grid.converter_id.max(initial=0) + 1 + np.arange(n_station),
        "converter_bus": buses,
        "converter_dc_bus": grid.n_dc_bus + np.arange(n_station),
        "converter_min_mw": -station_mw,
        "converter_max_mw": station_mw,
        "converter_name": names,
        "converter_section": np.zeros(n_station, np.int64),
        "dc_branch_id": grid.dc_branch_id.max(initial=0) + 1 + start,
        "dc_branch_from": grid.n_dc_bus + start,
        "dc_branch_to": grid.n_dc_bus + end,
        "dc_rating_mw": dc_rating_mw,
        "dc_resistance_pu": _DC_BRANCH_LOSS * poles * base_mva / dc_rating_mw,
        "dc_branch_name": names[: len(start)],
    }
    if grid.n_dc_branch == 0:
        grid = grid.replace(dc_resistance_pu=np.zeros(0))
    ac = None if grid.ac is None else grid.ac.replace(**_appended(grid.ac, _station_ac_data(grid, buses, station_mw)))
    return grid.replace(**_appended(grid, added), ac=ac)


def _station_ac_data(grid: Grid, buses: Ints, station_mw: Floats) -> dict[str, Any]:
    """The rows of `AcData` for idle stations that hold the voltage which their bus has in the case."""
    ac = grid.require_ac()
    vm_pu = np.clip(ac.vm_pu, ac.vm_min_pu, ac.vm_max_pu)
    vm_pu[grid.gen_bus] = ac.gen_vm_pu
    constant, linear, quadratic = _STATION_LOSSES
    mw_per_ka = math.sqrt(3) * DEFAULT_KV
    loss_c_ohm = quadratic * mw_per_ka * mw_per_ka / station_mw
    zero = np.zeros(len(buses))
    n_point = 0 if ac.converter_curve is None else ac.converter_curve.shape[1]
    return {
        "converter_mw": zero,
        "converter_mvar": zero,
        "converter_min_mvar": -_MVAR_SHARE * station_mw,
        "converter_max_mvar": _MVAR_SHARE * station_mw,
        "converter_vm_pu": vm_pu[buses],
        "converter_kv": zero + DEFAULT_KV,
        "loss_a_mw": constant * station_mw,
        "loss_b_kv": zero + linear * mw_per_ka,
        "loss_c_rectifier_ohm": loss_c_ohm,
        "loss_c_inverter_ohm": loss_c_ohm,
        "loss_share": zero,
        "dc_bus_kv": zero + _DC_KV,
        "converter_curve": np.full((len(buses), n_point, 3), np.nan),
    }


def _appended(data: Grid | AcData, added: dict[str, Any]) -> dict[str, Any]:
    """The columns that get new rows, with those. A column that the source lacks stays None."""
    names = [column.name for column in given_columns(data) if column.name in added]
    return {name: np.concatenate([getattr(data, name), added[name]]) for name in names}
