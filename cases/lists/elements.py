"""Plain lists of branches and of buses."""

from softsplit.cases.grid import Grid
from softsplit.cases.lists.entries import Entry, resolve
from softsplit.cases.lists.naming import BusNames, Faults, OutageNames
from softsplit.cases.lists.sheets import PathLike, read_list
from softsplit.common.errors import InputError

_ANY_LIST = ("name", "names", "element", "elements", "id")
_BRANCH_TITLES = (
    *("branch", "branches", "line", "monitored", "monitored_branches", "monitored_lines"),
    *("switchable_lines", "phase_shifter", "phase_shifters", *_ANY_LIST),
)
BUS_TITLES = ("substation", "substations", "bus", "buses", "bus_i", "bus_id", "bus_number", "station")


def read_branches(path: PathLike, grid: Grid) -> list[str]:
    """The printed names of the AC branches and three-winding transformers in a list, in its order."""
    names = OutageNames(grid, "branch")
    table = read_list(path, names, {"branch": _BRANCH_TITLES})
    faults = Faults(table.sheet.source)
    chosen = resolve([Entry(place, cell) for place, cell in table.rows("branch")], names, faults)
    strangers = {}  # the first of each entry
    for outage, entry in reversed(chosen):
        is_transformer = outage.name.startswith("transformer:") and len(names.parts(outage.name)) == 1
        if outage.kind != "line" and not is_transformer:
            strangers[entry.place] = outage.name
    for place, name in reversed(strangers.items()):
        faults.add(place, InputError(f"{name} is no single AC branch. Give one a line, or the group lines."))
    faults.refuse()
    return [outage.name for outage, _ in chosen]


def read_buses(path: PathLike, grid: Grid) -> tuple[int, ...]:
    """The positions of the buses in a list, ascending."""
    names = BusNames(grid)
    table = read_list(path, names, {"substation": (*BUS_TITLES, *_ANY_LIST)})
    faults = Faults(table.sheet.source)
    positions = set()
    for place, cell in table.rows("substation"):
        with faults.at(place):
            positions.add(names.position(cell))
    faults.refuse()
    return tuple(sorted(positions))
