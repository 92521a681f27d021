"""`softsplit label`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show
from softsplit.common.streams import printing_beside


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
    from softsplit.agents.data.labels import written_labels
    from softsplit.agents.data.minari_export import check_minari
    from softsplit.agents.data.parts import folder_of_parts
    from softsplit.cli.tasks import define_task
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable

    if minari is not None:
        check_minari(minari)
    try:
        with locked(out), progress_line() as update:
            # Beside its parts, or with its export still to come, the file may be that of this same command, killed.
            may_go_on = folder_of_parts(out).exists() or minari is not None
            check_writable(out, overwrite=overwrite or may_go_on)
            update("preparing the task")
            task = define_task(task_options)
            only_export = minari is not None and not overwrite and not folder_of_parts(out).exists()
            written = written_labels(task, out, episodes, seed, split, focus) if only_export else None
            update("labelled", 0, episodes)
            labels = written or make_labels(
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
            if minari is not None:
                update("exporting to Minari")
                export_minari(labels, minari)
    except KeyboardInterrupt:
        say("Interrupted. Run the same command to go on.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    with printing_beside(out):
        show(f"{out}: {episodes:,} oracle-labelled episodes in {len(labels):,} rows, of {task}.")
        if minari is not None:
            show(f"Exported to Minari as {minari}.")
