"""Read the columns of pandapower's tables, many of which are optional, and its options."""

from typing import Any

import numpy as np

from softsplit.cases.formats.tables import MAX_ROWS, note_on
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import InputError

PERCENT = 100
#: The tables that give generators, in the order of their ids, and the sign of their power as an injection.
SIGN = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}

Element = tuple[str, int]  # its table and its index there


def numbers_or(table: Any, column: str, default: float | Floats) -> Floats:
    """A column of a pandapower table as numbers, with `default` where it is absent or empty."""
    if column not in table:
        return np.full(len(table), default, dtype=float)
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def in_service(table: Any) -> Bools:
    """Which rows are in service: all, in a table without that column."""
    return numbers_or(table, "in_service", 1) != 0


def controllable(net: Any, kind: str) -> Bools:
    """Which rows of a table an OPF may dispatch."""
    if kind == "ext_grid":  # an external grid's flag is about its voltage
        return np.full(len(net.ext_grid), True)
    return numbers_or(net[kind], "controllable", kind == "gen") != 0


def bus_numbers(buses: Any, numbers: dict[int, int]) -> tuple[Ints, Bools]:
    """The grid's number for each bus, and whether it is in the grid. If not, any number will do."""
    any_number = next(iter(numbers.values()))
    found = [numbers.get(bus, any_number) for bus in buses.tolist()]
    return np.array(found, dtype=np.int64), np.isin(buses, list(numbers))


def option(net: Any, name: str, default: Any) -> Any:
    """What `set_user_pf_options` has stored in the network under this name."""
    return (net.get("user_pf_options") or {}).get(name, default)


def circuits(source: str, net: Any, kind: str) -> Ints:
    """The number of parallel circuits in each row of a table. A row that is out of service counts as one."""
    table = net[kind]
    count = np.where(in_service(table), numbers_or(table, "parallel", 1), 1)
    if (bad := (count < 1) | (count != np.round(count)) | (np.cumsum(count) > MAX_ROWS)).any():
        raise InputError(
            f"{source}, net.{kind} {table.index[bad][0]}: parallel is {count[bad][0]:g}. "
            f"Give the number of circuits: a whole number from 1, and at most {MAX_ROWS:,} in all."
        )
    return count.astype(np.int64)


def rows_of_circuits(count: Ints) -> Ints:
    """The row of each circuit. Further circuits follow all first ones, so that those keep their ids and names."""
    rows = np.arange(len(count))
    return np.append(rows, np.repeat(rows, count - 1))


def note_rows(net: Any, kind: str, rows: Bools, remark: str) -> list[str]:
    """A note that names those of these rows of a table which are in service, if any are."""
    table = net[kind]
    return note_on(f"net.{kind}", table.index[rows & in_service(table)].tolist(), remark)
