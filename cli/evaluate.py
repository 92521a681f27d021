"""`softsplit evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import progress_line, say, show, show_json, show_table


@o.with_groups
def evaluate(
    runs: Annotated[
        list[Path] | None, Argument(help="Run folders. Without any, only baselines.", show_default=False)
    ] = None,
    *,
    task_options: o.TaskOptions,
    episodes: Annotated[int, Option(help="How many, from the start of the split's fixed order.")] = 1000,
    seed: Annotated[int, Option(help="For the random baseline and the bootstrap.")] = 0,
    split: Annotated[str, Option(help="test, or validation for tuning.")] = "test",
    baselines: Annotated[str, Option(help="Which to score, or none.")] = "do-nothing,random,lookup,greedy,oracle",
    proposals: Annotated[int, Option(help="How many of a run's proposals NAME+search checks by LP.")] = 4,
    out: Annotated[Path | None, Option(help="A folder for the table, JSON, per-episode CSV and figures.")] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Score runs beside baselines and the oracle, on the same unseen episodes."""
    from softsplit import agents
    from softsplit.agents.benchmark.report import TABLE_HEADER
    from softsplit.agents.learning.settings import BOX
    from softsplit.cases import InputError
    from softsplit.cli.tasks import define_task, task_for_runs
    from softsplit.common.storage import check_writable

    if out is not None:
        check_writable(out, folder=True, overwrite=overwrite)
    loaded = [agents.load_run(folder) for folder in runs or ()]
    env = task_options.get("env")
    horizon = task_options.get("horizon")
    for run in loaded:
        if env not in (None, run.task.env_id) or horizon not in (None, run.task.options["horizon"]):
            raise InputError(
                f"{run.folder} acts in {run.task.env_id} with horizon {run.task.options['horizon']}. "
                "Leave out --env and --horizon."
            )
    if len({run.task.env_id == BOX for run in loaded}) > 1:
        say(f"Warning: doing nothing costs more in {BOX}, so compare these runs by cost, not by recovered.")
    with progress_line() as update:
        update("preparing the baselines")
        report = agents.evaluate(
            loaded,
            task_for_runs(loaded[0], task_options) if loaded else define_task(task_options),
            episodes=episodes,
            seed=seed,
            split=split,
            baselines=[] if baselines == "none" else [name.strip() for name in baselines.split(",")],
            proposals=proposals,
            workers=workers,
            scheduler=scheduler,
            progress=lambda done, total: update("episodes", done, total),
        )
    for run in loaded:
        if not run.finished:
            say(f"Warning: {run.folder} is unfinished; this scores its best checkpoint so far.")
    if out is not None:
        from softsplit.cli.report_figures import draw_report

        report.save(out)
        draw_report(report, out)
        say(f"Saved scores, episodes and figures in {out}")
    summary = report.summary()
    if json:
        show_json(summary)
        return
    show(f"{report.task}: {summary['episodes']:,} {split} episodes on {summary['points']} operating points\n")
    show_table(TABLE_HEADER, report.table())
