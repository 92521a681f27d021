"""Costs for a grid whose file has none: a price for each generator, or a price on redispatch."""

import os
from collections.abc import Sequence

import numpy as np

from softsplit.cases.formats.costs import Segments
from softsplit.cases.formats.tables import MAX_VALUE, listed
from softsplit.cases.grid import Grid
from softsplit.cases.names import generator_names
from softsplit.common.errors import InputError, unknown
from softsplit.common.spreadsheet import Sheet, read_sheet
from softsplit.common.text import excerpt

REDISPATCH = "redispatch"
#: In $ per MW moved, up or down, so that the generation cost reads as the MW moved.
REDISPATCH_PRICE = 1.0

_GENERATOR_COLUMNS = ("generator", "gen", "unit", "name", "id", "gen_id", "row")
_PRICE_COLUMNS = ("price", "cost", "marginal_cost", "price_per_mw", "price_per_mwh", "cost_per_mw", "cost_per_mwh")


def with_costs(grid: Grid, costs: str | os.PathLike[str]) -> Grid:
    """The grid with new costs: those of a CSV file, or with `REDISPATCH` those of leaving its own dispatch."""
    if isinstance(costs, str) and costs.strip().lower() == REDISPATCH:
        segments = _redispatch_costs(grid)
    elif isinstance(costs, str) and not os.path.splitext(costs)[1] and not os.path.exists(costs):
        raise InputError(f"costs is {excerpt(costs)}. Give '{REDISPATCH}', or the path of a CSV file of prices.")
    else:
        segments = _read_prices(os.path.expanduser(costs), grid)
    return grid.replace(**segments.grid_fields(), notes=(*grid.notes, *segments.notes))


def _redispatch_costs(grid: Grid) -> Segments:
    """Each generator costs `REDISPATCH_PRICE × |output − dispatch|`, which is the higher of two lines."""
    if grid.ac is None:
        raise InputError(f"{grid.name} holds no dispatch to move away from. Give prices instead: --costs FILE.csv.")
    slope = np.tile([-REDISPATCH_PRICE, REDISPATCH_PRICE], grid.n_gen)
    dispatch_mw = grid.ac.gen_mw
    notes = []
    surplus_mw = dispatch_mw.sum() - grid.demand_mw.sum() - grid.dc_load_mw.sum()
    if round(surplus_mw, 1):
        notes.append(
            f"The dispatch in the case is {abs(surplus_mw):,.1f} MW {'above' if surplus_mw > 0 else 'below'} the "
            "demand, so at least that much counts as redispatch."
        )
    intercept = -slope * np.repeat(dispatch_mw, 2)
    return Segments(np.repeat(np.arange(grid.n_gen), 2), slope, intercept, error=0.0, notes=notes)


def _read_prices(path: str, grid: Grid) -> Segments:
    """Each generator's price in $/MW, and notes on how the file was read."""
    sheet = read_sheet(path, lambda name: name in _PRICE_COLUMNS, index_name="generator")
    price_column = _column(sheet, _PRICE_COLUMNS)
    gen_column = _column(sheet, _GENERATOR_COLUMNS)
    names = generator_names(grid)
    position = {str(number): gen for gen, number in enumerate(grid.gen_id.tolist())}
    if grid.gen_name is not None:  # a source's own name wins over a row of that number
        position |= {_key(name.removeprefix("gen:")): gen for gen, name in enumerate(names)}
    position |= {_key(name): gen for gen, name in enumerate(names)}

    price = np.full(grid.n_gen, np.nan)
    line_of: dict[int, int] = {}
    strangers = []
    for (line, cells), (value,) in zip(sheet.rows, sheet.numbers([price_column], set()), strict=True):
        gen = position.get(_key(cells[gen_column]))
        if abs(value) > MAX_VALUE:
            raise sheet.error(line, f"the price is {value:g}. Give one within ±{MAX_VALUE:g}.")
        if gen is None:
            strangers.append((line, cells[gen_column]))
        elif line_of.setdefault(gen, line) != line:
            raise sheet.error(line, f"{names[gen]} has a price on line {line_of[gen]} already. Remove one of the two.")
        else:
            price[gen] = value

    # A unit that cannot move, such as a synchronous condenser, needs no price.
    missing = [names[gen] for gen in np.flatnonzero(np.isnan(price) & (grid.gen_min_mw < grid.gen_max_mw))]
    if missing and strangers:
        line, name = strangers[0]
        raise sheet.error(line, f"{unknown('generator', name[:60], missing)} A plain number means the row.")
    if missing:
        raise sheet.error(
            sheet.rows[-1][0], f"there is no price for {listed('generator', missing)}. Add a row for each."
        )
    notes = []
    if strangers:
        lines = listed("line", [line for line, _ in strangers])
        notes.append(f"Prices of generators that are not in service or not in the case are ignored ({path}, {lines}).")
    if _could_be_buses([cells[gen_column] for _, cells in sheet.rows], grid):
        notes.append(f"The numbers in {path} are read as generator rows. Write {names[0]} to go by the bus.")
    return Segments(np.arange(grid.n_gen), np.nan_to_num(price), np.zeros(grid.n_gen), error=0.0, notes=notes)


def _key(name: str) -> str:
    return " ".join(name.lower().split())


def _column(sheet: Sheet, spellings: Sequence[str]) -> int:
    """The position of the column with the first of these names that the header has."""
    for name in spellings:
        if sheet.header.count(name) > 1:
            raise sheet.error(sheet.header_line, f"column {name} occurs twice. Remove one of the two.")
        if name in sheet.header:
            return sheet.header.index(name)
    raise sheet.error(
        sheet.header_line,
        f"there is no column {spellings[0]}. Write the header `generator,price`, then rows such as `gen:18,35.5`.",
    )


def _could_be_buses(keys: list[str], grid: Grid) -> bool:
    """Whether the same numbers, read as buses, would also fit the grid, but give other units their prices."""
    buses = grid.bus_id[grid.gen_bus]
    return set(keys) <= set(map(str, buses.tolist())) and not np.array_equal(buses, grid.gen_id)
