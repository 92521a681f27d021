"""`check_case`: let the user see what became of a case."""

import os
import warnings
from typing import Any

from softsplit.cases.formats.flows import NoFlows, OwnReading
from softsplit.cases.formats.tables import naming_up_to
from softsplit.cases.grid import Grid
from softsplit.cases.load import load_case, read_grid
from softsplit.common.errors import CaseWarning, InputError
from softsplit.oracle.checking import inventory
from softsplit.oracle.checking.comparison import compare
from softsplit.oracle.checking.libraries import Library, library_of
from softsplit.oracle.checking.results import CaseCheck, FlowComparison

_PathLike = str | os.PathLike[str]


def check_case(
    case: Any, *, dc: str | os.PathLike[str] | None = None, costs: str | os.PathLike[str] | None = None
) -> CaseCheck:
    """List what was read, assumed and left out of a case, and compare its power flows with its own library's.

    The library is PYPOWER, pandapower, PyPSA or pypowsybl. It runs a DC and an AC power flow on its own reading of
    the case. softsplit runs both on the grid that it read, and takes only the slack's and HVDC's powers from
    the library.

    Args:
        case: Anything that `load_case` takes. A library's network is left as it is.
        dc: The DC file of a MatACDC pair.
        costs: As for `load_case`. A case without costs can be checked without any.

    Returns:
        The findings. A comparison that could not be made has the status "not compared", and says why.

    Raises:
        InputError: If softsplit cannot read the case.

    Examples:
        >>> from softsplit.oracle import check_case
        >>> check = check_case("pglib_opf_case14_ieee")
        >>> check.counts["branches"], check.dc.status, check.ac.status
        (20, 'agrees', 'agrees')
    """
    grid, origin_of_costs = _load(case, dc, costs)
    library = library_of(case)
    try:
        if library is None:
            raise NoFlows("A Grid no longer knows its source. Give the file or the library's network.")
        if grid.ac is None:
            raise NoFlows("The case has no AC data, and so no dispatch to run a power flow at.")
        reading = library.read()
    except NoFlows as error:
        ran = None
        remarks: tuple[str, ...] = ()
        in_dc = in_ac = FlowComparison(reason=str(error))
    else:
        ran = f"{library.name} {library.version}"
        remarks = reading.remarks
        in_dc = _compared(grid, library, reading, ac=False)
        in_ac = _compared(grid, library, reading, ac=True)
    return CaseCheck(
        name=grid.name,
        counts=inventory.counts(grid),
        read=inventory.what_was_read(grid, origin_of_costs),
        assumed=inventory.assumed(grid),
        left_out=inventory.left_out(grid),
        library=ran,
        remarks=remarks,
        dc=in_dc,
        ac=in_ac,
    )


def _load(case: Any, dc: _PathLike | None, costs: _PathLike | None) -> tuple[Grid, str]:
    """The grid, and a sentence on its costs. The notes are part of the result, so they raise no warnings."""
    with warnings.catch_warnings(), naming_up_to(inventory.MOST_NAMED):
        warnings.simplefilter("ignore", CaseWarning)
        try:
            grid = load_case(case, dc=dc, costs=costs)
        except InputError as error:
            if costs is not None or not isinstance(dc, str | os.PathLike | None):
                raise
            return read_grid(case, dc, own_costs=False), f"None, so no study can run yet. {error}"
    priced = f"{len(set(grid.segment_gen[grid.segment_slope != 0])):,} of {grid.n_gen:,}"
    origin = "The case's own" if costs is None else f"From {os.fspath(costs)}"
    return grid, f"{origin}; generators with a price: {priced}."


def _compared(grid: Grid, library: Library, reading: OwnReading, *, ac: bool) -> FlowComparison:
    try:
        flows = library.run(reading, ac=ac)
    except NoFlows as error:
        return FlowComparison(reason=str(error))
    return compare(grid, library.name, reading, flows, ac=ac)
