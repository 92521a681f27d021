"""`train` and `resume`: from a task and settings to a finished run folder."""

import dataclasses
import os
import time
from pathlib import Path
from typing import Any

from softsplit.agents.data.labels import affordable_episodes, load_labels, make_labels
from softsplit.agents.learning.runs import Run, TrainProgress, load_run, require_torch
from softsplit.agents.learning.settings import TrainSettings
from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.common.archive import Arrays
from softsplit.common.deadline import Deadline
from softsplit.common.storage import PathLike, check_writable
from softsplit.oracle import Executor


def train(
    task: Task,
    out: PathLike,
    algo: str = "bc",
    *,
    labels: PathLike | None = None,
    init: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: TrainProgress | None = None,
    **settings: Any,
) -> Run:
    """Train a policy on the task's training split. On Ctrl-C it saves, and returns the unfinished run.

    Args:
        task: From `Task.define`.
        out: The run folder to make.
        algo: `bc`, `dagger`, `ppo`, `sac` or `maskable-ppo`.
        labels: A label file to clone, instead of labelling anew.
        init: A run of the same task whose best weights to start from, such as a cloned one for PPO.
        overwrite: Replace a run that is in the folder.
        workers: Processes for labelling and pricing.
        scheduler: The address of a Dask scheduler to do both on instead.
        progress: Called with a stage's name, the work done, its total, and the best validation `recovered`.
        settings: Fields of `TrainSettings`.
    """
    require_torch()
    from softsplit.agents.learning.networks import family_of

    chosen, family = (TrainSettings.define(task, algo, settings, fine_tuning=init is not None), family_of(algo, task))
    if Path(out, "run.json").exists() and not overwrite:
        raise InputError(f"{out} already holds a run. Pass --resume to go on with it, or --overwrite to replace it.")
    check_writable(out, folder=True, overwrite=overwrite)
    sources = {
        name: None if path is None else os.path.abspath(path) for name, path in (("labels", labels), ("init", init))
    }
    for path in sources.values():
        if path and Path(path).resolve().is_relative_to(Path(out).resolve()):
            raise InputError(f"{path} is inside the run that would be replaced. Choose another folder.")
    if labels is not None:
        if not chosen.imitates:
            raise InputError(f"{algo} learns without labels. Clone them with bc, and pass that run as --init.")
        chosen = dataclasses.replace(chosen, episodes=len(set(_given_labels(task, labels)["episode"].tolist())))
    elif chosen.imitates and "episodes" not in settings:
        chosen = dataclasses.replace(chosen, episodes=affordable_episodes(task, chosen.episodes))
    if init is not None:
        parent = load_run(init)
        task.require_same(parent.task, init, allowed=("variation", "timeseries"))
        if parent.family != family or ("hidden" in settings and chosen.hidden != parent.settings.hidden):
            raise InputError(
                f"{init} holds a {parent.family} policy with layers {parent.settings.hidden}, "
                f"which {algo} with these settings cannot take over."
            )
        parent.read_checkpoint("best")
        chosen = dataclasses.replace(chosen, hidden=parent.settings.hidden, menu=parent.settings.menu)
    if not chosen.menu:  # the run that it starts from may have none
        chosen = dataclasses.replace(chosen, priced=0)
    elif "priced" not in settings:
        chosen = dataclasses.replace(chosen, priced=min(chosen.priced, 4 * chosen.episodes))
    Executor(workers, scheduler).close()  # a wrong address fails before the folder is touched
    return _carry_on(Run.create(out, task, chosen, family, sources), workers, scheduler, progress)


def resume(
    out: PathLike, *, workers: int | None = None, scheduler: str | None = None, progress: TrainProgress | None = None
) -> Run:
    """Go on with an unfinished run from its last checkpoint, on its own settings."""
    require_torch()
    run = load_run(out)
    check_writable(out, folder=True)
    return run if run.finished else _carry_on(run, workers, scheduler, progress)


def _given_labels(task: Task, path: PathLike) -> Arrays:
    labels = load_labels(path)
    task.require_same(labels.task, path)
    if labels.split != "train":
        raise InputError(f"{path} holds labels of the {labels.split} split, which no agent may train on.")
    return labels.arrays


def _carry_on(run: Run, workers: int | None, scheduler: str | None, progress: TrainProgress | None) -> Run:
    from softsplit.agents.learning.checkpoints import Keeper
    from softsplit.agents.learning.imitation import imitate, refit
    from softsplit.agents.learning.networks import build_model, initialise, load_weights
    from softsplit.agents.learning.reinforcement import reinforce

    settings, started = run.settings, time.monotonic()
    labels_path = run.sources["labels"] or run.folder / "labels.npz"
    try:
        if settings.imitates and not (run.sources["labels"] or os.path.exists(labels_path)):
            report = None if progress is None else lambda done, total: progress("labels", done, total, None)
            make_labels(
                run.task,
                labels_path,
                settings.episodes,
                seed=settings.seed,
                focus=True,
                workers=workers,
                scheduler=scheduler,
                progress=report,
            )
    except KeyboardInterrupt:
        return run

    model = build_model(run.family, run.task, settings, run.task.make() if settings.imitates else None)
    state = {"done": 0, "seconds": 0.0}
    if (run.folder / "last.npz").exists():
        state, weights = run.read_checkpoint("last")
        load_weights(model, weights, run.folder)
    elif run.sources["init"]:
        load_weights(model, load_run(run.sources["init"]).read_checkpoint("best")[1], run.sources["init"])
    else:
        initialise(model, run.task.make(), settings.seed)
    keeper = Keeper(run, model, state["seconds"] + time.monotonic() - started, progress)
    stop = Deadline()
    try:
        with stop.catching_interrupts():
            if settings.imitates:
                labels = _given_labels(run.task, labels_path)
                run.finished = imitate(keeper, labels, int(state["done"]), stop)
                if run.finished and settings.priced:
                    with Executor(workers, scheduler) as executor:
                        run.finished = refit(keeper, labels, int(state["done"]), stop, executor)
            else:
                run.finished = reinforce(keeper, int(state["done"]), stop)
    finally:
        keeper.logger.close()
    run.save()
    return run
