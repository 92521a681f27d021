"""`softsplit export`, which writes the states of a plan as MATPOWER cases."""

from pathlib import Path
from typing import Annotated

from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import progress_line, show


def export(
    plan: o.PlanFile,
    out: Annotated[Path, Option(help="The folder to write to.", show_default=False)],
    case: o.AcCase = None,
    voltage_band: o.VoltageBand = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write each state of a plan as a solved AC case for MATPOWER: base.m, and one file per contingency."""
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
