"""`softsplit label`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show


@o.with_groups
def label(
    out: Annotated[Path, Option(help="The .npz file to write.", show_default=False)],
    *,
    task_options: o.TaskOptions,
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
    from softsplit.agents.data.minari_export import check_minari
    from softsplit.cli.tasks import define_task
    from softsplit.common.storage import check_writable

    check_writable(out, overwrite=overwrite)
    if minari is not None:
        check_minari(minari)
    task = define_task(task_options)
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
