"""`softsplit assess`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.running import with_engine_loaded
from softsplit.cli.terminal import Exit, progress_line, say, show, show_json, show_table, show_wrapped
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.oracle.model.wording import joined, whole_dollars

#: A day of hours fits on a screen. Of a longer series, so many of the dearest points are shown.
_SHOWN_POINTS = 24
_SHOWN_SWITCHES = 3
_SOURCE = "A case, or a plan or day plan from `softsplit solve --out`."
_TIMESERIES = "A CSV file of operating points, with or without a schedule, or a PyPSA network (.nc or folder)."
_DISPATCH = "case (the outputs in its file; the default for a file) or economic; for a plan also plan or repaired."


@o.with_groups
def assess(
    source: Annotated[str, Argument(metavar="CASE|PLAN", help=_SOURCE, show_default=False)],
    *,
    timeseries: Annotated[Path | None, Option(help=_TIMESERIES)] = None,
    out: Annotated[Path | None, Option(help="The folder for the tables and the page.")] = None,
    plan: Annotated[Path | None, Option(help="A plan or day plan that gives a case its layout and settings.")] = None,
    layout: Annotated[int | None, Option(help="A random layout from this seed.")] = None,
    dispatch: Annotated[str | None, Option(help=_DISPATCH)] = None,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
    ac: Annotated[bool, Option("--ac", help="Also check each action under AC power flow, and repair it.")] = False,
    voltage_band: o.VoltageBand = None,
    proof_lps: Annotated[int | None, Option(help="LPs for proving one action the best (default 5000).")] = None,
    time_limit: Annotated[float | None, Option(help="In seconds. The same command then goes on from --out.")] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find the best action for every contingency at every operating point. Run it again to go on after a stop."""
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    clock = Deadline(time_limit)  # before the imports, which count too
    with progress_line() as update:
        update("loading the study")
        from softsplit.agents import assessment

        clock = with_engine_loaded(clock)
        found = assessment.assess(
            source,
            timeseries,
            out=out,
            dispatch=dispatch,
            ac=ac,
            voltage_band=voltage_band,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=update,
            deadline=clock,
            **o.given(plan=plan, layout=layout, proof_lps=proof_lps),
            **grid_options,
            **settings,
        )
    if json:
        show_json(found.summary)
    else:
        _show(found.summary)
        show(
            "\n--out DIR saves every action as tables, and as a page."
            if out is None
            else f"\nSee {found.page}, and the tables beside it."
        )
    if not found.finished:
        say("Stopped before the end. " + ("Run the same command to go on." if out else "With --out, a run can go on."))
        raise typer.Exit(Exit.INTERRUPTED if clock.interrupted else Exit.NO_PLAN)


def _show(summary: Mapping[str, Any]) -> None:
    from softsplit.agents.assessing.wording import facts, notes, verdict

    show_wrapped("; ".join([summary["grid"], *(f"{name.lower()}: {text}" for name, text in facts(summary).items())]))
    points = [point for point in summary["points"] if point["assessed"]]
    if len(summary["points"]) > 1 and points:
        _show_points(points)
    if summary["dearest"]:
        show("\nThe dearest contingencies, each at its dearest point:")
        header = ("Contingency", "Point", "Limiting", "Before", "Shed MW", "Cost", "Closed", "Open")
        show_table(header, map(_action_row, summary["dearest"]), left=(0, 1, 2, 7))
    show()
    for line in verdict(summary):
        show_wrapped(line)
    for note in notes(summary):
        show_wrapped(note, "Note: ", indent=6)


def _show_points(points: list[dict[str, Any]]) -> None:
    show()
    if len(points) > _SHOWN_POINTS:
        show(f"The {_SHOWN_POINTS} dearest of {len(points):,} points:")
        points = sorted(points, key=lambda point: -point["cost"])[:_SHOWN_POINTS]
    rows = [
        (
            point["point"],
            *(f"{point[count]:,}" for count in ("need_action", "switch", "shed")),
            *(whole_dollars(point[total]) for total in ("cost", "saving")),
            point["dearest"] or "",
        )
        for point in points
    ]
    show_table(("Point", "Need action", "Switch", "Shed", "Cost", "Saving", "Dearest"), rows, left=(0, 6))


def _action_row(action: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        action["contingency"],
        action["point"],
        action["limiting_element"],
        "" if action["loading_before"] is None else f"{action['loading_before']:.0%}",
        "" if action["shed_mw"] is None else f"{action['shed_mw']:,.1f}",
        *("no action" if action[cost] is None else whole_dollars(action[cost]) for cost in ("cost", "closed_cost")),
        joined(action["open"].replace("coupler at bus", "bus").split("; "), _SHOWN_SWITCHES),
    )
