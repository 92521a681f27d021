"""Costs for a grid whose file has none: a price for each generator, or a price on redispatch."""

import math
import os
import re
from collections.abc import Sequence

import numpy as np

from softsplit.cases.formats.costs import Segments
from softsplit.cases.formats.tables import MAX_ROWS, MAX_VALUE, listed
from softsplit.cases.formats.workbooks import read_table
from softsplit.cases.grid import Grid
from softsplit.cases.names import Lookup, generator_lookup, named_by_numbers
from softsplit.common.errors import InputError, unknown
from softsplit.common.spreadsheet import Sheet
from softsplit.common.text import excerpt

REDISPATCH = "redispatch"
#: The default, in $ per MW moved, up or down, so that the generation cost reads as the MW moved.
REDISPATCH_PRICE = 1.0
#: Prohibitive already. Times a unit's output, a higher one would drown the other costs in rounding.
_HIGHEST_REDISPATCH_PRICE = 1e6

#: A column of these names holds the generators. One of the next names may, or it may hold something else.
_GENERATOR_COLUMNS = ("generator", "gen")
_LIKELY_GENERATOR_COLUMNS = ("name", "unit", "id", "gen_id", "row")
_PRICE_COLUMNS = ("price", "cost", "marginal_cost", "price_per_mw", "price_per_mwh", "cost_per_mw", "cost_per_mwh")
#: Such as $/MWh or ct per kWh: the currency, and the amount of energy.
_PRICE_UNIT = re.compile(r"([^/]{0,12}?) ?(?:/|\bper\b) ?([kmg]?w ?h?|mmbtu|gj)", re.IGNORECASE)
#: A unit behind a column's name, as in `price ($/MWh)`, once it is normalised.
_PER_MWH = re.compile(r"_?[(\[][^/]{1,4}/mwh?[)\]]$")
_CURRENCY_SIGNS = {"$": "usd", "€": "eur", "£": "gbp"}
_ABOUT_COSTS = re.compile(r"cost|price|status")
_SWITCH_WORDS = {"true", "false", "yes", "no", "on", "off"}
_HEADER_REMEDY = "Write the header `generator,price`, then rows such as `gen:18,35.5`."


def with_costs(grid: Grid, costs: str | os.PathLike[str]) -> Grid:
    """The grid with new costs: those of a CSV file, or with `REDISPATCH` those of leaving its own dispatch."""
    word, colon, price = costs.partition(":") if isinstance(costs, str) else ("", "", "")
    priced_by = None
    if word.strip().lower() == REDISPATCH:
        segments = _redispatch_costs(grid, _checked_price(price) if colon else REDISPATCH_PRICE)
        priced_by = "user" if colon else "default"
    elif isinstance(costs, str) and not os.path.splitext(costs)[1] and not os.path.exists(costs):
        raise InputError(
            f"costs is {excerpt(costs)}. Give '{REDISPATCH}', '{REDISPATCH}:100' for $100/MW, "
            "or the path of a CSV file of prices."
        )
    else:
        segments = _read_prices(os.path.expanduser(costs), grid)
    notes = (*grid.notes, *segments.notes)
    return grid.replace(**segments.grid_fields(), notes=notes, redispatch_priced_by=priced_by)


def redispatch_price_of(grid: Grid) -> float | None:
    """The price in $/MW, if a grid's costs are those of `REDISPATCH`: one V of the same slope for each generator."""
    price = float(grid.segment_slope.max(initial=0.0))
    return price if price and np.array_equal(grid.segment_slope, np.tile([-price, price], grid.n_gen)) else None


def with_default_price(grid: Grid, price: float) -> Grid:
    """The grid with this price on redispatch, if it has such costs and nobody has named their price."""
    if grid.redispatch_priced_by != "default" or (old_price := redispatch_price_of(grid)) in (None, price):
        return grid
    factor = price / old_price
    return grid.replace(segment_slope=grid.segment_slope * factor, segment_intercept=grid.segment_intercept * factor)


def _checked_price(text: str) -> float:
    try:
        price = float(text)
    except ValueError:
        price = math.nan
    if not 0 < price <= _HIGHEST_REDISPATCH_PRICE:
        raise InputError(
            f"costs: the price of redispatch is {excerpt(text)}. Give $/MW as a number above 0 and up to "
            f"{_HIGHEST_REDISPATCH_PRICE:g}, as in {REDISPATCH}:100."
        )
    return price


def _redispatch_costs(grid: Grid, price: float) -> Segments:
    """Each generator costs `price × |output − dispatch|`, which is the higher of two lines."""
    if grid.ac is None:
        raise InputError(f"{grid.name} holds no dispatch to move away from. Give prices instead: --costs FILE.csv.")
    slope = np.tile([-price, price], grid.n_gen)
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
    sheet = read_table(path, _is_price, MAX_ROWS, "which no grid has generators for")
    generators = generator_lookup(grid)
    names = generators.names
    price_column = _price_column(sheet)
    unit_columns = _unit_columns(sheet, generators)
    gen_column = _generator_column(sheet, generators, taken=[price_column, *unit_columns])

    by_row = not named_by_numbers(grid.gen_id, grid.gen_name)
    price = np.full(grid.n_gen, np.nan)
    line_of: dict[int, int] = {}
    strangers = []
    for (line, cells), (value,) in zip(sheet.rows, sheet.numbers([price_column], set()), strict=True):
        gen = _generator(sheet, line, cells[gen_column], generators)
        if abs(value) > MAX_VALUE:
            raise sheet.error(line, f"the price is {value:g}. Give one within ±{MAX_VALUE:g}.")
        if gen is None and cells[gen_column] == "0" and by_row:
            raise sheet.error(line, "there is no generator 0, as rows count from 1. Give the generators' names.")
        if gen is None:
            strangers.append((line, cells[gen_column]))
        elif line_of.setdefault(gen, line) != line:
            raise sheet.error(line, f"{names[gen]} has a price on line {line_of[gen]} already. Remove one of the two.")
        else:
            price[gen] = value

    # A unit that cannot move, such as a synchronous condenser, needs no price.
    can_move = grid.gen_min_mw < grid.gen_max_mw
    missing = [names[gen] for gen in np.flatnonzero(np.isnan(price) & can_move).tolist()]
    if missing and strangers:
        line, name = strangers[0]
        hint = " A plain number means the row." if by_row else ""
        raise sheet.error(line, f"{unknown('generator', name[:60], missing)}{hint}")
    if missing:
        raise sheet.error(
            sheet.rows[-1][0], f"there is no price for {listed('generator', missing)}. Add a row for each."
        )
    notes = _unread_columns(sheet, read=[price_column, gen_column])
    if strangers:
        lines = listed("line", [line for line, _ in strangers])
        notes.append(f"Prices of generators that are not in service or not in the case are ignored ({path}, {lines}).")
    if by_row and grid.gen_name is not None and sheet.is_index(gen_column) and sheet.cells(gen_column)[0].isdigit():
        notes.append(f"The index of {path} is read as generator rows. Add a column `generator` to go by the names.")
    elif by_row and _could_be_buses(sheet.cells(gen_column), grid):
        notes.append(f"The numbers in {path} are read as generator rows. Write {names[0]} to go by the bus.")
    return Segments(np.arange(grid.n_gen), np.nan_to_num(price), np.zeros(grid.n_gen), error=0.0, notes=notes)


def _is_price(name: str) -> bool:
    return _PER_MWH.sub("", name) in _PRICE_COLUMNS


def _price_column(sheet: Sheet) -> int:
    columns = _columns(sheet, [_PER_MWH.sub("", name) for name in sheet.header], _PRICE_COLUMNS)
    if not columns:
        raise sheet.error(sheet.header_line, f"there is no column price. {_HEADER_REMEDY}")
    return columns[0]


def _columns(sheet: Sheet, header: list[str], spellings: Sequence[str]) -> list[int]:
    """The positions of the columns with these names, in the order of the names."""
    for name in spellings:
        if header.count(name) > 1:
            raise sheet.error(sheet.header_line, f"column {name} occurs twice. Remove one of the two.")
    return [header.index(name) for name in spellings if name in header]


def _unit_columns(sheet: Sheet, generators: Lookup) -> list[int]:
    """The columns that give the prices' unit. That has to be one currency, per MW or MWh."""
    columns = []
    for column, name in enumerate(sheet.header):
        filled = [(line, cells[column]) for line, cells in sheet.rows if name and cells[column]]
        has_units = any(_PRICE_UNIT.fullmatch(cell) and not generators.knows(cell) for _, cell in filled)
        if not has_units and name != "currency":
            continue
        columns.append(column)
        currencies = set()
        for line, cell in filled:
            unit = _PRICE_UNIT.fullmatch(cell)
            currency = (unit[1] if unit else cell).lower()
            currencies.add(_CURRENCY_SIGNS.get(currency, currency))
            if len(currencies) > 1 or (unit and not unit[2].lower().startswith("mw")):
                raise sheet.error(line, f"the price is in {excerpt(cell)}. Give all prices in one currency per MWh.")
    return columns


def _generator_column(sheet: Sheet, generators: Lookup, taken: list[int]) -> int:
    """The column that says whose price a row is. A saved index of numbers counts only if no other column can."""
    free = [column for column, name in enumerate(sheet.header) if name and column not in taken]
    certain = _columns(sheet, sheet.header, _GENERATOR_COLUMNS)
    likely = [column for column in _columns(sheet, sheet.header, _LIKELY_GENERATOR_COLUMNS) if column in free]
    indexes = [column for column in free if sheet.is_index(column)]
    known = {column: [cell for cell in sheet.cells(column) if generators.knows(cell)] for column in free}
    with_names = [column for column in free if not all(cell.isdigit() for cell in known[column])]
    if certain:
        for column in with_names:
            if column in likely:
                _check_agreement(sheet, certain[0], column, generators)
        return certain[0]
    best_first = [
        *(column for column in likely + indexes if column in with_names),
        *(column for column in likely if known[column]),
        *likely,
        *with_names,
        *indexes,
    ]
    if not best_first:
        raise sheet.error(sheet.header_line, f"there is no column generator. {_HEADER_REMEDY}")
    return best_first[0]


def _check_agreement(sheet: Sheet, first: int, second: int, generators: Lookup) -> None:
    for line, cells in sheet.rows:
        found = {_generator(sheet, line, cells[column], generators) for column in (first, second)}
        if len(found - {None}) > 1:
            both = f"{excerpt(cells[first])} and {excerpt(cells[second])}"
            raise sheet.error(line, f"{both} are different generators. Remove the column that is not meant.")


def _generator(sheet: Sheet, line: int, name: str, generators: Lookup) -> int | None:
    """The position of the generator that a cell names, if it is in the grid."""
    try:
        return generators.get(name)
    except InputError as error:
        raise sheet.error(line, str(error)) from None


def _unread_columns(sheet: Sheet, read: list[int]) -> list[str]:
    """A note on further columns of numbers or switches, such as a start-up cost. Remarks and zeros need none."""
    titles = []
    for column, name in enumerate(sheet.header):
        if not name or column in read or sheet.is_index(column) or name in _LIKELY_GENERATOR_COLUMNS:
            continue
        entries = {cell.lower() for cell in sheet.cells(column) if cell.strip("0.,")}
        if entries and (entries <= _SWITCH_WORDS or not sheet.is_text(column) or _ABOUT_COSTS.search(name)):
            titles.append(excerpt(sheet.titles[column]))
    return [f"Only the price is read from {sheet.source}, and not {listed('column', titles)}."] if titles else []


def _could_be_buses(keys: list[str], grid: Grid) -> bool:
    """Whether the same numbers, read as buses, would also fit the grid, but give other units their prices."""
    buses = grid.bus_id[grid.gen_bus]
    return set(keys) <= set(map(str, buses.tolist())) and not np.array_equal(buses, grid.gen_id)
