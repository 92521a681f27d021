"""The part of `softsplit train` that trains one network on many grids."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import typer

from softsplit.cli.terminal import Exit, progress_line, say, show


def train_transfer_command(folder: Path, values: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Train or resume. `values` holds all that was given by flag or settings file."""
    from softsplit.agents.learning import transfer
    from softsplit.cases import InputError

    values = {name: value for name, value in values.items() if name != "out"}
    running = {name: values.pop(name, None) for name in ("workers", "scheduler")}
    init = values.pop("init", None)
    if (algo := values.pop("algo", "transfer")) != "transfer":
        raise InputError(f"{init or folder} is a run on many grids, which {algo} cannot take over. Leave out --algo.")
    settings = _settings(values)
    with progress_line() as update:

        def report(stage: str, done: int, total: int, best: float | None) -> None:
            update(stage if best is None else f"recovers {best:.3f} on validation; {stage}", done, total)

        if not resume:
            run = transfer.train_transfer(
                folder, init=init, overwrite=overwrite, progress=report, **running, **settings
            )
        elif overwrite:
            raise InputError("--resume keeps a run and --overwrite replaces it. Give one of them.")
        else:
            stored = transfer.load_transferable(folder).settings
            given = transfer.TransferSettings.of(dataclasses.asdict(stored) | settings).storable()
            for name in settings:
                if getattr(given, name) != getattr(stored, name):
                    raise InputError(
                        f"{folder} was started with {name} {getattr(stored, name)}, which a resumed run keeps. "
                        "Leave it out."
                    )
            run = transfer.resume_transfer(folder, progress=report, **running)
    if not run.finished:
        say(f"Interrupted. Go on with: softsplit train --resume --out {folder}")
        raise typer.Exit(Exit.INTERRUPTED)
    best = run.best_epoch
    grids = ", ".join(os.path.basename(case) for case in run.settings.grids)
    show(f"{folder}: the {run.settings.network} network on {grids}, {run.curve[-1]['seconds']:.0f} s.")
    if best["recovered"] is None:
        say("Warning: no coupler saves anything in the validation episodes, so they cannot tell a good epoch.")
        return
    show(f"Its first choice recovers {best['recovered']:.3f} of the best single coupler's saving on validation states.")
    if best["done"] == 0:
        say("Warning: no epoch beat the weights that it started from, so it keeps those. Try more --episodes.")


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    """The fields of `TransferSettings`, with the task's options gathered in `study`."""
    from softsplit.agents.learning.transfer import TransferSettings
    from softsplit.cases import InputError
    from softsplit.cli.tasks import TASK_KEYS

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
