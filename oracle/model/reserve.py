"""The setting `reserve` as a table: how far each unit may rise, and at what price."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

from softsplit.cases.grid import Grid
from softsplit.cases.names import generator_lookup
from softsplit.common.errors import CaseWarning, InputError, check_number
from softsplit.oracle.model.settings import RELIABLE_PRICE, UnitReserve, lower_the_prices
from softsplit.oracle.model.wording import joined


def select_reserve(grid: Grid, table: Mapping[Any, Any]) -> tuple[UnitReserve, ...] | float:
    """The units that may rise, in the grid's order. If there are none, the share 0.

    Args:
        grid: The grid whose generators are named.
        table: By generator: its MW, the pair of MW and price, or a dict with `mw` and perhaps `price`.
    """
    lookup = generator_lookup(grid, plain="name")
    by_unit: dict[int, UnitReserve] = {}
    for given, entry in table.items():
        try:
            unit = lookup.find(str(given))
        except InputError as error:
            raise InputError(f"reserve: {error}") from error
        if unit in by_unit:
            raise InputError(f"reserve names {lookup.names[unit]} twice. Remove one of the two.")
        by_unit[unit] = _checked(lookup.names[unit], entry)
    rising = {unit: by_unit[unit] for unit in sorted(by_unit) if by_unit[unit].mw > 0}
    if consumers := [rising.pop(unit).generator for unit in list(rising) if grid.gen_min_mw[unit] < 0]:
        caution = f"reserve leaves out {joined(consumers)}: a unit that can consume, with Pmin below 0, gives none."
        warnings.warn(f"{grid.name}: {caution}", CaseWarning, stacklevel=1)
    return tuple(rising.values()) or 0.0


def _checked(name: str, entry: Any) -> UnitReserve:
    if isinstance(entry, Mapping) and "mw" in entry and set(entry) <= {"mw", "price"}:
        entry = (entry["mw"], entry.get("price"))
    if isinstance(entry, numbers.Real):
        entry = (entry, None)
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise InputError(f"The reserve of {name} is its MW, or such as {{'mw': 50, 'price': 80}}, not {entry!r}.")
    mw, price = entry
    if price is not None and (price := check_number(f"The reserve price of {name}", price)) > RELIABLE_PRICE:
        raise InputError(lower_the_prices({name: price}, "Too high for a unit's own reserve price"))
    return UnitReserve(name, check_number(f"The reserve of {name}", mw), price)


def reserve_as_setting(units: tuple[UnitReserve, ...]) -> dict[str, dict[str, float]]:
    """The inverse of `select_reserve`."""
    return {
        unit.generator: {"mw": unit.mw} if unit.price is None else {"mw": unit.mw, "price": unit.price}
        for unit in units
    }
