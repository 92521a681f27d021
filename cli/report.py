"""`softsplit report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import progress_line, show


def report(
    plan: o.PlanFile,
    out: Annotated[Path | None, Option(help="The .html file to write (default: named after the plan).")] = None,
    ac: Annotated[
        bool, Option("--ac", help="Check the plan in AC, and show the results. A repaired plan shows them anyway.")
    ] = False,
    voltage_band: o.VoltageBand = None,
    case: o.AcCase = None,
    drawings_mb: Annotated[
        float | None, Option(help="Room for the grid's states, dearest contingency first (default 17 MB).")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a plan as one page for the browser, which needs no server and no network."""
    from softsplit.common.errors import InputError
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable, write_atomic
    from softsplit.oracle import load_solution
    from softsplit.oracle.ac import check_ac
    from softsplit.views import plan_page

    solution = load_solution(plan)
    out = out or plan.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A browser would not open {out} as a page. Give --out a name that ends in .html.")
    has_ac = ac or solution.ac is not None
    if not has_ac and (voltage_band is not None or case is not None):
        raise InputError("--voltage-band and --case apply to the AC check only. Add --ac, or leave them out.")
    with locked(out), progress_line() as update:
        check_writable(out, overwrite=overwrite)
        check = None
        if has_ac:
            update("AC power flows")
            check = check_ac(solution, case=case, voltage_band=voltage_band)
        page = plan_page(
            solution,
            ac=check,
            progress=lambda done, total: update("contingencies", done, total),
            **o.given(drawings_mb=drawings_mb),
        )
        write_atomic(out, page)
    show(f"Saved the page. Open it in a browser: {out.resolve()}")
