"""What `softsplit train` does with its flags: start or resume a run, for one grid or for many."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import typer

from softsplit import agents
from softsplit.agents import Run, TrainSettings, TransferRun, TransferSettings
from softsplit.agents.learning.transfer import is_transferable
from softsplit.agents.measures import NO_FORESIGHT
from softsplit.cli.tasks import TASK_KEYS, define_task, task_for_runs
from softsplit.cli.terminal import Exit, progress_line, say, show
from softsplit.common.errors import InputError, check_choice
from softsplit.common.locks import locked

#: The algorithm that trains one network on many grids.
_TRANSFER = "transfer"
_TUNABLE = [field.name for field in dataclasses.fields(TrainSettings)]
_OF_TRANSFER = [field.name for field in dataclasses.fields(TransferSettings) if field.name not in _TUNABLE]
#: What a settings file may hold.
CONFIG_KEYS = (*TASK_KEYS, *_TUNABLE, *_OF_TRANSFER, "labels", "init", "out", "workers", "scheduler")


def run_training(folder: Path, values: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Train or resume. `values` holds all else that was given by flag or settings file, and is used up."""
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it. Give one of them.")
    if resume:
        on_many_grids = is_transferable(folder)
    else:
        on_many_grids = values.get("algo") == _TRANSFER or is_transferable(values.get("init"))
    running = {name: values.pop(name, None) for name in ("workers", "scheduler")}
    with locked(folder), progress_line() as update:

        def report(stage: str, done: int, total: int, best: float | None) -> None:
            update(stage if best is None else f"recovers {best:.3f} on validation; {stage}", done, total)

        update("preparing the task")
        train = _for_many_grids if on_many_grids else _for_one_grid
        run = train(folder, values, resume, overwrite, progress=report, **running)
    if not run.finished or run.best is None:
        say(f"Interrupted. Go on with: softsplit train --resume --out {folder}")
        raise typer.Exit(Exit.INTERRUPTED)
    if isinstance(run, TransferRun):
        _conclude_many_grids(run, run.best)
    else:
        _conclude_one_grid(run, run.best)


def _for_one_grid(folder: Path, values: dict[str, Any], resume: bool, overwrite: bool, **running: Any) -> Run:
    if misplaced := [name for name in _OF_TRANSFER if name in values]:
        raise InputError(f"{misplaced[0]} is a setting of --algo {_TRANSFER} only. Choose that, or leave it out.")
    arguments = {key: values.pop(key) for key in TASK_KEYS if key in values}
    if resume:
        if arguments or values:
            stored = agents.load_run(folder)
            task_for_runs(stored, arguments).require_same(stored.task, folder)
            kept = dataclasses.asdict(stored.settings) | {"hidden": list(stored.settings.hidden)}
            _require_kept(folder, kept, values, kept.keys() & values.keys())
        return agents.resume(folder, **running)
    algo = values.get("algo", "bc")
    check_choice("algorithm", algo, (*agents.ALGORITHMS, _TRANSFER))
    if "init" in values:
        task = task_for_runs(agents.load_run(values["init"]), arguments)
    else:
        task = define_task({"env": agents.ALGORITHMS[algo][0]} | arguments)
    return agents.train(task, folder, overwrite=overwrite, **running, **values)


def _for_many_grids(folder: Path, values: dict[str, Any], resume: bool, overwrite: bool, **running: Any) -> TransferRun:
    init = values.pop("init", None)
    if (algo := values.pop("algo", _TRANSFER)) != _TRANSFER:
        raise InputError(f"{init or folder} is a run on many grids, which {algo} cannot take over. Leave out --algo.")
    settings = _transfer_settings(values)
    if resume:
        kept = dataclasses.asdict(agents.load_transferable(folder).settings)
        given = dataclasses.asdict(TransferSettings.of(kept | settings).storable())
        _require_kept(folder, kept, given, settings)
        return agents.resume_transfer(folder, **running)
    return agents.train_transfer(folder, init=init, overwrite=overwrite, **running, **settings)


def _require_kept(folder: Path, kept: Mapping[str, Any], given: Mapping[str, Any], names: Iterable[str]) -> None:
    """The first command may be repeated with --resume, but nothing in it changed."""
    for name in names:
        if given[name] != kept[name]:
            raise InputError(f"{folder} was started with {name} {kept[name]}, which a resumed run keeps. Leave it out.")


def _transfer_settings(values: dict[str, Any]) -> dict[str, Any]:
    """The fields of `TransferSettings`, with the task's options gathered in `study`."""
    own = {item.name for item in dataclasses.fields(TransferSettings)}
    for name in sorted(set(values) - own - set(TASK_KEYS)):
        raise InputError(f"A run on many grids takes no {name}. Leave it out.")
    settings = {name: value for name, value in values.items() if name in own}
    study = {name: value for name, value in values.items() if name not in own}
    if "case" in study:
        if "grids" in settings:
            raise InputError("--case and --grids both say what to train on. Give one of them.")
        settings["grids"] = [str(study.pop("case"))]
    elif "plan" in study and "grids" not in settings:
        raise InputError("A run on many grids needs the plan's case too. Name it with --case.")
    return settings | ({"study": study} if study else {})


def _conclude_one_grid(run: Run, best: Mapping[str, Any]) -> None:
    show(f"{run.folder}: {run.settings.algo} on {run.task}, {run.curve[-1]['seconds']:.0f} s.")
    if best["recovered"] is None:
        show("The oracle saves nothing on the validation episodes, so there was nothing to learn.")
    else:
        show(f"The best checkpoint recovers {best['recovered']:.3f} of the oracle's saving on validation episodes.")
        if run.task.is_storm:
            show(NO_FORESIGHT)


def _conclude_many_grids(run: TransferRun, best: Mapping[str, Any]) -> None:
    grids = ", ".join(os.path.basename(case) for case in run.settings.grids)
    show(f"{run.folder}: the {run.settings.network} network on {grids}, {run.curve[-1]['seconds']:.0f} s.")
    if best["recovered"] is None:
        say("Warning: no coupler saves anything in the validation episodes, so they cannot tell a good epoch.")
        return
    show(f"Its first choice recovers {best['recovered']:.3f} of the best single coupler's saving on validation states.")
    if best["done"] == 0:
        say("Warning: no epoch beat the weights that it started from, so it keeps those. Try more --episodes.")
