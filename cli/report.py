"""`softsplit report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from softsplit.cli import options as o
from softsplit.cli.plans import Row, load_plan, named_after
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
    row: Row = None,
) -> None:
    """Write a plan as one page for the browser, which needs no server and no network."""
    from softsplit.common.errors import InputError
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable, write_atomic
    from softsplit.oracle.ac import check_ac
    from softsplit.oracle.day import DaySolution, is_day_plan, load_day
    from softsplit.views import plan_page
    from softsplit.views.page.day import day_page

    solution = load_day(plan) if row is None and is_day_plan(plan) else load_plan(plan, row)
    out = out or plan.with_name(f"{named_after(plan, row)}.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A browser would not open {out} as a page. Give --out a name that ends in .html.")
    rows = solution.solutions if isinstance(solution, DaySolution) else [solution]
    has_ac = ac or any(each.ac is not None for each in rows)
    if isinstance(solution, DaySolution) and drawings_mb is not None:
        raise InputError("A day's page has no drawings. Leave out --drawings-mb, or add --row for one row's page.")
    if not has_ac and (voltage_band is not None or case is not None):
        raise InputError("--voltage-band and --case apply to the AC check only. Add --ac, or leave them out.")
    with locked(out), progress_line() as update:
        check_writable(out, overwrite=overwrite)
        checks = []
        for done, each in enumerate(rows if has_ac else ()):
            update("AC power flows", done, len(rows))
            checks.append(check_ac(each, case=case, voltage_band=voltage_band))
        if isinstance(solution, DaySolution):
            page = day_page(solution, checks)
        else:
            page = plan_page(
                solution,
                ac=checks[0] if checks else None,
                progress=lambda done, total: update("contingencies", done, total),
                **o.given(drawings_mb=drawings_mb),
            )
        write_atomic(out, page)
    show(f"Saved the page. Open it in a browser: {out.resolve()}")
