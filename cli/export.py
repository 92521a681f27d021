"""`softsplit export`, which writes the states of a plan as MATPOWER cases, or the plan as tables."""

from pathlib import Path
from typing import Annotated

from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import progress_line, show, show_table
from softsplit.common.errors import InputError


def export(
    plan: o.PlanFile,
    out: Annotated[Path, Option(help="The folder to write to.", show_default=False)],
    case: o.AcCase = None,
    voltage_band: o.VoltageBand = None,
    overwrite: o.Overwrite = False,
    tables: Annotated[
        bool, Option("--tables", help="Write CSV tables: dispatch, sections, outages, actions, steps and flows.")
    ] = False,
    min_loading: Annotated[
        float | None,
        Option(help="With --tables, leave out the flows after an outage below this share of their limit, such as 0.9."),
    ] = None,
) -> None:
    """Write each state of a plan as a solved AC case for MATPOWER, or with --tables the plan as CSV tables."""
    if tables:
        if case is not None or voltage_band is not None:
            raise InputError("--case and --voltage-band are for the MATPOWER cases. Leave them out with --tables.")
        _export_tables(plan, out, min_loading or 0.0, overwrite)
        return
    if min_loading is not None:
        raise InputError("--min-loading is for the table of flows. Add --tables, or leave it out.")

    from softsplit.oracle.ac import export_states

    with progress_line() as update:
        update("reading the plan")
        paths = export_states(
            plan,
            out,
            case=case,
            voltage_band=voltage_band,
            overwrite=overwrite,
            progress=lambda done, total: update("states written", done, total),
        )
    show(f"Wrote {len(paths)} state(s) to {out}. The head of each file says whether its state is clean.")


def _export_tables(plan: Path, out: Path, min_loading: float, overwrite: bool) -> None:
    from softsplit.oracle.tables.files import export_tables

    with progress_line() as update:
        update("reading the plan")
        n_rows = export_tables(plan, out, min_loading=min_loading, overwrite=overwrite, progress=update)
    show(f"Wrote to {out}:")
    show_table(("File", "Rows"), [(path.name, f"{count:,}") for path, count in n_rows.items()])
    if min_loading:
        show(
            f"After a contingency, flows.csv has the AC branches that reach {100 * min_loading:g}% of their limit. "
            "flows_left_out in actions.csv counts the others."
        )
