"""Where to draw the buses of a grid: at its file's coordinates, or else at computed places."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from softsplit.cases import Grid, InputError
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.views.layout import computed_places

#: The most buses in a diagram that cannot be zoomed.
MAX_BUSES = 1000

# Lengths are in branches of median length.
#: From a converter's AC bus to its DC bus, in the emptiest of so many directions.
_DC_OFFSET = 0.6
_DIRECTIONS = 24
#: Buses at one place, as the voltage levels of one site are, go on a circle of this radius.
_SITE_RADIUS = 0.2


def positions(grid: Grid) -> tuple[Floats, Floats]:
    """`bus_places`, for a grid that is small enough for a diagram."""
    if grid.n_bus > MAX_BUSES:
        raise InputError(
            f"A diagram of {grid.n_bus} buses is unreadable; the limit is {MAX_BUSES}. "
            "Use `softsplit report`, whose page zooms, or render_mode='ansi'."
        )
    return bus_places(grid)


def bus_places(grid: Grid) -> tuple[Floats, Floats]:
    """The x and y of the AC buses, about 1 apart along a branch, and of the DC buses, beside their converters."""
    ac = _from_coordinates(grid) if has_coordinates(grid) else computed_places(grid)
    return ac, _dc_places(grid, ac)


def has_coordinates(grid: Grid) -> bool:
    """Whether the file gives at least half of the buses a place, and not all the same one."""
    if grid.coordinates is None:
        return False
    known = grid.coordinates[np.isfinite(grid.coordinates).all(axis=1)]
    return 2 * len(known) >= grid.n_bus and bool(np.ptp(known, axis=0).any())


def _from_coordinates(grid: Grid) -> Floats:
    assert grid.coordinates is not None
    known = np.isfinite(grid.coordinates[:, 0] + grid.coordinates[:, 1])
    places = _among_neighbours(grid.coordinates, known, grid.branch_from, grid.branch_to)
    places -= places.mean(axis=0)
    lengths = np.linalg.norm(places[grid.branch_from] - places[grid.branch_to], axis=1)
    lengths = lengths[lengths > 1e-4 * np.ptp(places)]  # not those within a site
    return _parted(places / (np.median(lengths) if len(lengths) else np.ptp(places)))


def _dc_places(grid: Grid, ac: Floats) -> Floats:
    if not grid.n_converter:
        return _parted(np.tile(ac.max(axis=0) + _DC_OFFSET, (grid.n_dc_bus, 1)))
    dc = np.zeros((grid.n_dc_bus, 2))
    along = np.linspace(0, 1, 9)[:, None, None]
    taken = np.vstack([ac, *(along * ac[grid.branch_from] + (1 - along) * ac[grid.branch_to])])
    ac_bus_of = dict(zip(grid.converter_dc_bus.tolist(), grid.converter_bus.tolist(), strict=True))
    for dc_bus, bus in ac_bus_of.items():
        spots = ac[bus] + _DC_OFFSET * _circle(_DIRECTIONS)
        room = KDTree(taken).query(spots)[0]
        dc[dc_bus] = spots[room.argmax()]
        taken = np.vstack([taken, dc[dc_bus]])
    has_converter = np.isin(np.arange(grid.n_dc_bus), grid.converter_dc_bus)
    dc = _among_neighbours(dc, has_converter, grid.dc_branch_from, grid.dc_branch_to)
    dc[~has_converter] += _DC_OFFSET / 2  # off the straight line between its neighbours
    return _parted(dc)


def _among_neighbours(places: Floats, known: Bools, start: Ints, end: Ints) -> Floats:
    """The places, with each unknown one at the mean of its neighbours along the branches from `start` to `end`."""
    centre = places[known].mean(axis=0)
    filled = np.where(known[:, None], places - centre, 0.0)
    if not known.all():
        links = coo_array((np.ones(len(start)), (start, end)), shape=(len(places),) * 2)
        # A faint pull to the centre settles those that no branch joins to a known place.
        pulls = (laplacian(links + links.T) + diags_array(np.full(len(places), 1e-9))).tocsr()[~known]
        filled[~known] = splu(pulls[:, ~known].tocsc()).solve(-(pulls @ filled))
    return filled + centre


def _parted(places: Floats) -> Floats:
    """The places, with those that coincide moved onto a small circle."""
    site, counts = np.unique(places.round(3) + 0.0, axis=0, return_inverse=True, return_counts=True)[1:]
    for crowded in np.flatnonzero(counts > 1):
        places[site.ravel() == crowded] += _SITE_RADIUS * _circle(counts[crowded])
    return places


def _circle(count: int) -> Floats:
    turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(turns), np.sin(turns)])
