"""`softsplit study`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show_table

if TYPE_CHECKING:
    from softsplit.oracle.study import StudyRow

_AllButMode = Annotated[dict[str, Any], o.Group({name: flag for name, flag in o.STUDY_FLAGS.items() if name != "mode"})]


@o.with_groups
def study(
    out: Annotated[Path, Option(help="The folder for plans, results.csv and figures.", show_default=False)],
    cases: Annotated[
        list[str] | None, Argument(help="The cases (default: the four built-in ones).", show_default=False)
    ] = None,
    gap: Annotated[float, Option(help="The relative gap that counts as optimal.")] = 0.001,
    time_limit: Annotated[float, Option(help="Seconds for each solve, which has one worker.")] = 120.0,
    hvdc: Annotated[int | None, Option(help=o.HVDC_HELP)] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    *,
    settings: _AllButMode,
) -> None:
    """Run the paper's experiments in all five modes. Run it again to go on after an interruption."""
    from softsplit.cases import BUILTIN_CASES
    from softsplit.cases.synthetic import synthetic_name
    from softsplit.cli.study_figures import draw_study
    from softsplit.common.locks import locked
    from softsplit.oracle.study import run_study

    if hvdc is not None:
        cases = [synthetic_name(case, hvdc) for case in cases or BUILTIN_CASES]
    with locked(out):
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
                    **settings,
                )
        except KeyboardInterrupt:
            say(f"Interrupted. The finished solves are in {out}; run the command again, without --overwrite, to go on.")
            raise typer.Exit(Exit.INTERRUPTED) from None
        _show_costs(rows)
        draw_study(rows, out)
    say(f"Saved plans, results.csv and figures in {out}")


def _show_costs(rows: Sequence["StudyRow"]) -> None:
    """One line for each case and loading, with a column for each mode."""
    lines: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        lines.setdefault((row.case, row.loading), []).append(_cost(row))
    modes = dict.fromkeys(row.mode for row in rows)
    show_table(("case", "loading", *modes), [(*key, *costs) for key, costs in lines.items()], left=(0, 1))


def _cost(row: "StudyRow") -> str:
    if row.objective is None:
        return "infeasible" if row.status == "infeasible" else "no plan"
    if row.status == "optimal":
        return f"{row.objective:,.0f}"
    return f"{row.objective:,.0f} " + ("(no bound)" if row.gap is None else f"(gap {row.gap:.1%})")
