"""`softsplit label`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show


def label(
    out: Annotated[Path, Option(help="The .npz file to write.", show_default=False)],
    case: o.Case = None,
    loading: o.Loading = None,
    load_scale: o.LoadScale = None,
    rating_scale: o.RatingScale = None,
    mode: o.Mode = None,
    max_open: o.MaxOpen = None,
    env: o.Env = None,
    plan: o.Plan = None,
    horizon: o.Horizon = None,
    timeseries: o.TimeSeries = None,
    episodes: Annotated[int, Option(help="How many to label.")] = 10_000,
    split: Annotated[str, Option(help="train, validation or test.")] = "train",
    seed: Annotated[int, Option(help="Chooses the episodes.")] = 0,
    focus: Annotated[bool, Option("--focus", help="Pass over most episodes that cost little, as train does.")] = False,
    minari: Annotated[
        str | None, Option(help="Also export to Minari under this id, such as softsplit/case39-v0.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write oracle-labelled episodes. Run it again to go on after an interruption."""
    from softsplit.agents import export_minari, make_labels
    from softsplit.agents.minari_export import check_minari
    from softsplit.cases.storage import check_writable
    from softsplit.cli.tasks import define_task

    check_writable(out, overwrite=overwrite)
    if minari is not None:
        check_minari(minari)
    arguments = o.given(case=case, loading=loading, load_scale=load_scale, rating_scale=rating_scale, mode=mode)
    task = define_task(
        arguments | o.given(max_open=max_open, env=env, plan=plan, horizon=horizon, timeseries=timeseries)
    )
    try:
        with progress_line() as update:
            labels = make_labels(
                task,
                out,
                episodes,
                seed=seed,
                split=split,
                focus=focus,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=lambda done, total: update("labelled", done, total),
            )
    except KeyboardInterrupt:
        say("Interrupted. Run the same command to go on.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    show(f"{out}: {episodes:,} oracle-labelled episodes in {len(labels):,} rows, of {task}.")
    if minari is not None:
        export_minari(labels, minari)
        show(f"Exported to Minari as {minari}.")
