"""Each unit's reserve from a sheet: how far it may rise after a contingency, and at what price."""

from softsplit.cases.formats.tables import MAX_VALUE, listed
from softsplit.cases.grid import Grid
from softsplit.cases.lists.naming import Faults, Names
from softsplit.cases.lists.sheets import PathLike, caution, read_list
from softsplit.cases.names import generator_lookup
from softsplit.common.errors import InputError

_COLUMNS = {
    "generator": ("generator", "generators", "gen", "unit", "name", "element"),
    "mw": ("mw", "reserve_mw", "reserve"),
    "price": ("price", "reserve_price", "cost"),
}


def read_reserve(path: PathLike, grid: Grid) -> dict[str, tuple[float, float | None]]:
    """Read the columns `generator`, `mw` and, if there is one, `price`.

    Returns:
        By the printed name of each listed unit: its reserve in MW, and its price in $/MW or None.
    """
    generators = generator_lookup(grid)
    names = Names("generator", generators.names, generators.knows)
    table = read_list(path, names, _COLUMNS, n_required=2)
    faults = Faults(table.sheet.source)
    reserve = {}
    place_of: dict[str, str] = {}
    by_row = []
    for (place, cell), mw, price in zip(
        table.rows("generator"), table.numbers("mw"), table.numbers("price"), strict=True
    ):
        with faults.at(place):
            word = names.word(cell)
            name = generators.names[generators.find(word)]
            if place_of.setdefault(name, place) != place:
                raise InputError(f"{name} has a reserve in {place_of[name]} already. Remove one of the two.")
            if mw is None:
                raise InputError(f"{name} has no mw. Give how far it may rise, or 0.")
            for column, value in (("mw", mw), ("price", price or 0)):
                if not 0 <= value <= MAX_VALUE:
                    raise InputError(f"The {column} of {name} is {value:g}. Give a number from 0 to {MAX_VALUE:g}.")
            reserve[name] = (mw, price)
            if word.isdecimal() and name != f"gen:{word}":
                by_row.append(f"{word} is {name}")
    faults.refuse()
    if by_row:
        caution(faults.source, f"a plain number is read as a generator's row, not its bus ({listed('', by_row)}).")
    return reserve
