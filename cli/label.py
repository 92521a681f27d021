"""`softsplit label`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show
from softsplit.common.errors import InputError
from softsplit.common.streams import printing_beside

if TYPE_CHECKING:
    from softsplit.agents import Task

_SUITE = "Take the settings of this suite's grid --case, under its first layout or any --layout."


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
    observation: Annotated[str | None, Option(help="What each row holds: flat, graph or couplers.")] = None,
    suite: Annotated[str | None, Option(help=_SUITE)] = None,
) -> None:
    """Write oracle-labelled episodes. Run it again to go on after an interruption."""
    from softsplit.agents import export_minari, make_labels
    from softsplit.agents.data.labels import written_labels
    from softsplit.agents.data.minari_export import check_minari
    from softsplit.agents.data.parts import folder_of_parts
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
            task = _task(task_options | o.given(observation=observation), suite, split)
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


def _task(options: dict[str, Any], suite: str | None, split: str) -> "Task":
    from softsplit.agents import suite_task
    from softsplit.cli.tasks import define_task, suite_options

    if suite is None:
        return define_task(options)
    if split == "test":
        raise InputError("A suite scores its test episodes, so no policy may learn from them. Use --split train.")
    if "case" not in options:
        raise InputError(f"Labels are of one grid. Name one of the suite {suite} with --case.")
    return suite_task(suite, **suite_options(options, also=("layout",)))
