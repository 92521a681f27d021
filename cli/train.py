"""`softsplit train`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show
from softsplit.common.errors import InputError, check_choice

if TYPE_CHECKING:
    from softsplit.agents import Run
    from softsplit.agents.learning.runs import TrainProgress

#: What a settings file may hold beside the task and the algorithm's own settings.
_OTHER_KEYS = ("labels", "init", "out", "workers", "scheduler")
#: The algorithm that trains one network on many grids, and the panel of its flags in `--help`.
_TRANSFER = "transfer"
_MANY_GRIDS = "One policy for many grids (--algo transfer)"


@o.with_groups
def train(
    out: Annotated[Path | None, Option(help="The run folder to make.")] = None,
    *,
    task_options: o.TaskOptions,
    algo: Annotated[str | None, Option(help="bc (default), dagger, ppo, sac, maskable-ppo, or transfer.")] = None,
    seed: Annotated[int | None, Option(help="For labels, weights and episodes (default 0).")] = None,
    episodes: Annotated[int | None, Option(help="Episodes to label, for bc, dagger and transfer.")] = None,
    epochs: Annotated[int | None, Option(help="Passes over the labels, for bc, dagger and transfer.")] = None,
    priced: Annotated[int | None, Option(help="Episodes in which the LP prices bc's proposals; 0 for none.")] = None,
    steps: Annotated[int | None, Option(help="Environment steps, for ppo, sac and maskable-ppo.")] = None,
    learning_rate: Annotated[float | None, Option(help="The highest learning rate.")] = None,
    labels: Annotated[Path | None, Option(help="Clone this file from `softsplit label`.")] = None,
    init: Annotated[Path | None, Option(help="Start from this run's best weights, or from pretrained.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file of settings. Flags win over it.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the unfinished run in --out.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    grids: Annotated[
        str | None,
        Option(help="Cases to train on, with commas (default: those of pretrained).", rich_help_panel=_MANY_GRIDS),
    ] = None,
    validation_grids: Annotated[
        str | None, Option(help="Cases that choose the best epoch.", rich_help_panel=_MANY_GRIDS)
    ] = None,
    layouts: Annotated[int | None, Option(help="Seeded layouts for each grid.", rich_help_panel=_MANY_GRIDS)] = None,
    network: Annotated[str | None, Option(help="coupler (default), or graph.", rich_help_panel=_MANY_GRIDS)] = None,
) -> None:
    """Train an agent into a run folder. The default is behaviour cloning on SoftSplitTopology-v0."""
    from softsplit.agents import TrainSettings, TransferSettings
    from softsplit.agents.learning.runs import require_torch
    from softsplit.cli.tasks import TASK_KEYS, read_config
    from softsplit.cli.train_transfer import train_transfer_command
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable

    require_torch()
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it. Give one of them.")
    tunable = [field.name for field in dataclasses.fields(TrainSettings)]
    of_transfer = [field.name for field in dataclasses.fields(TransferSettings) if field.name not in tunable]
    values = {} if config is None else read_config(config, (*TASK_KEYS, *tunable, *of_transfer, *_OTHER_KEYS))
    values |= task_options
    values |= o.given(algo=algo, seed=seed, episodes=episodes, epochs=epochs, steps=steps, learning_rate=learning_rate)
    values |= o.given(priced=priced, labels=labels, init=init, out=out, workers=workers, scheduler=scheduler)
    values |= o.given(grids=grids, validation_grids=validation_grids, layouts=layouts, network=network)
    if "out" not in values:
        raise InputError("Name the run folder with --out.")
    folder = values.pop("out")
    check_writable(folder, folder=True)
    if _on_many_grids(folder, values, resume):
        train_transfer_command(folder, values, resume, overwrite)
        return
    if misplaced := [name for name in of_transfer if name in values]:
        raise InputError(f"{misplaced[0]} is a setting of --algo {_TRANSFER} only. Choose that, or leave it out.")
    arguments = {key: values.pop(key) for key in TASK_KEYS if key in values}

    with locked(folder), progress_line() as update:

        def report(stage: str, done: int, total: int, best: float | None) -> None:
            update(stage if best is None else f"recovers {best:.3f} on validation; {stage}", done, total)

        update("preparing the task")
        if resume:
            run = _resume(folder, arguments, values, report)
        else:
            run = _start(folder, arguments, values, overwrite, report)
    _conclude(run)


def _on_many_grids(folder: Path, values: dict[str, Any], resume: bool) -> bool:
    from softsplit.agents.learning.transfer import is_transferable

    if resume:
        return is_transferable(folder)
    return values.get("algo") == _TRANSFER or is_transferable(values.get("init"))


def _start(
    folder: Path, arguments: dict[str, Any], values: dict[str, Any], overwrite: bool, report: "TrainProgress"
) -> "Run":
    """Train anew, on the task of the `arguments` and with the other `values`."""
    from softsplit import agents
    from softsplit.cli.tasks import define_task, task_for_runs

    algo = values.get("algo", "bc")
    check_choice("algorithm", algo, (*agents.ALGORITHMS, _TRANSFER))
    if "init" in values:
        task = task_for_runs(agents.load_run(values["init"]), arguments)
    else:
        task = define_task({"env": agents.ALGORITHMS[algo][0]} | arguments)
    return agents.train(task, folder, overwrite=overwrite, progress=report, **values)


def _resume(folder: Path, arguments: dict[str, Any], values: dict[str, Any], report: "TrainProgress") -> "Run":
    """Go on with a run. The first command may be repeated with --resume, but nothing in it changed."""
    from softsplit import agents
    from softsplit.cli.tasks import task_for_runs

    if arguments or set(values) - {"workers", "scheduler"}:
        stored = agents.load_run(folder)
        task_for_runs(stored, arguments).require_same(stored.task, folder)
        kept = dataclasses.asdict(stored.settings) | {"hidden": list(stored.settings.hidden)}
        for key in kept.keys() & values.keys():
            if values[key] != kept[key]:
                raise InputError(
                    f"{folder} was started with {key} {kept[key]}, which a resumed run keeps. Leave it out."
                )
    return agents.resume(folder, workers=values.get("workers"), scheduler=values.get("scheduler"), progress=report)


def _conclude(run: "Run") -> None:
    if not run.finished or run.best is None:
        say(f"Interrupted. Go on with: softsplit train --resume --out {run.folder}")
        raise typer.Exit(Exit.INTERRUPTED)
    show(f"{run.folder}: {run.settings.algo} on {run.task}, {run.curve[-1]['seconds']:.0f} s.")
    if (share := run.best["recovered"]) is None:
        show("The oracle saves nothing on the validation episodes, so there was nothing to learn.")
    else:
        show(f"The best checkpoint recovers {share:.3f} of the oracle's saving on validation episodes.")
