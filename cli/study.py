"""`softsplit study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show_table


def study(
    out: Annotated[Path, Option(help="The folder for plans, results.csv and figures.", show_default=False)],
    cases: Annotated[
        list[str] | None, Argument(help="The cases (default: the four built-in ones).", show_default=False)
    ] = None,
    gap: Annotated[float, Option(help="The relative gap that counts as optimal.")] = 0.001,
    time_limit: Annotated[float, Option(help="Seconds for each solve, which has one worker.")] = 120.0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run the paper's experiments in all five modes. Run it again to go on after an interruption."""
    from softsplit.cli.study_figures import draw_study
    from softsplit.oracle.study import run_study

    try:
        with progress_line() as update:
            rows = run_study(
                out,
                cases or (),
                gap=gap,
                time_limit=time_limit,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=lambda done, total: update("solved", done, total),
            )
    except KeyboardInterrupt:
        say(f"Interrupted. The finished solves are in {out}; run the same command to go on.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    draw_study(rows, out)
    table: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        cost = (
            ("infeasible" if row.status == "infeasible" else "no plan")
            if row.objective is None
            else f"{row.objective:,.0f}"
        )
        unproven = row.objective is not None and row.status != "optimal"
        table.setdefault((row.case, row.loading), []).append(cost + (f" (gap {row.gap or 0:.1%})" if unproven else ""))
    show_table(
        ("case", "loading", *dict.fromkeys(row.mode for row in rows)),
        [(*key, *costs) for key, costs in table.items()],
        (0, 1),
    )
    say(f"Saved plans, results.csv and figures in {out}")
