"""`softsplit train`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show


@o.with_groups
def train(
    out: Annotated[Path | None, Option(help="The run folder to make.")] = None,
    *,
    task_options: o.TaskOptions,
    algo: Annotated[str | None, Option(help="bc (default), dagger, ppo, sac or maskable-ppo.")] = None,
    seed: Annotated[int | None, Option(help="For labels, weights and episodes (default 0).")] = None,
    episodes: Annotated[int | None, Option(help="Episodes to label, for bc and dagger.")] = None,
    epochs: Annotated[int | None, Option(help="Passes over the labels, for bc and dagger.")] = None,
    priced: Annotated[int | None, Option(help="Episodes in which the LP prices bc's proposals; 0 for none.")] = None,
    steps: Annotated[int | None, Option(help="Environment steps, for ppo, sac and maskable-ppo.")] = None,
    learning_rate: Annotated[float | None, Option(help="The highest learning rate.")] = None,
    labels: Annotated[Path | None, Option(help="Clone this file from `softsplit label`.")] = None,
    init: Annotated[Path | None, Option(help="Start from this run's best weights.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file of settings. Flags win over it.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the unfinished run in --out.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Train an agent into a run folder. The default is behaviour cloning on SoftSplitTopology-v0."""
    from softsplit import agents
    from softsplit.agents.learning.runs import require_torch
    from softsplit.cases import InputError
    from softsplit.cli.tasks import TASK_KEYS, define_task, read_config, task_for_runs
    from softsplit.common.errors import check_choice
    from softsplit.common.storage import check_writable

    require_torch()
    tunable = tuple(item.name for item in dataclasses.fields(agents.TrainSettings))
    values = (
        {}
        if config is None
        else read_config(config, (*TASK_KEYS, *tunable, "labels", "init", "out", "workers", "scheduler"))
    )
    values |= task_options
    values |= o.given(algo=algo, seed=seed, episodes=episodes, epochs=epochs, steps=steps, learning_rate=learning_rate)
    values |= o.given(priced=priced, labels=labels, init=init, out=out, workers=workers, scheduler=scheduler)
    if "out" not in values:
        raise InputError("Name the run folder with --out.")
    folder = values.pop("out")
    check_writable(folder, folder=True)
    arguments = {key: values.pop(key) for key in TASK_KEYS if key in values}

    with progress_line() as update:

        def report(stage: str, done: int, total: int, best: float | None) -> None:
            update(stage if best is None else f"recovers {best:.3f} on validation; {stage}", done, total)

        if resume:
            if overwrite:
                raise InputError("--resume keeps a run and --overwrite replaces it. Give one of them.")
            stored = agents.load_run(folder)
            if arguments:
                task_for_runs(stored, arguments).require_same(stored.task, folder)
            for key in set(values) & set(tunable):
                kept: Any = getattr(stored.settings, key)
                if values[key] != (list(kept) if key == "hidden" else kept):
                    raise InputError(
                        f"{folder} was started with {key} {kept}, which a resumed run keeps. Leave it out."
                    )
            run = agents.resume(
                folder, workers=values.get("workers"), scheduler=values.get("scheduler"), progress=report
            )
        else:
            check_choice("algorithm", values.get("algo", "bc"), agents.ALGORITHMS)
            if "init" in values:
                task = task_for_runs(agents.load_run(values["init"]), arguments)
            else:
                task = define_task({"env": agents.ALGORITHMS[values.get("algo", "bc")][0]} | arguments)
            run = agents.train(task, folder, overwrite=overwrite, progress=report, **values)

    if not run.finished:
        say(f"Interrupted. Go on with: softsplit train --resume --out {folder}")
        raise typer.Exit(Exit.INTERRUPTED)
    best = min(run.curve, key=lambda point: point["mean_cost"])
    show(f"{folder}: {run.settings.algo} on {run.task}, {run.curve[-1]['seconds']:.0f} s.")
    if best["recovered"] is None:
        show("The oracle saves nothing on the validation episodes, so there was nothing to learn.")
    else:
        show(f"The best checkpoint recovers {best['recovered']:.3f} of the oracle's saving on validation episodes.")
