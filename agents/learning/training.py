"""`train` and `resume`: from a task and settings to a finished run folder."""

import dataclasses
import hashlib
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.data.label_sets import LabelSet, load_labels
from softsplit.agents.data.labels import affordable_episodes, make_labels
from softsplit.agents.data.parts import folder_of_parts
from softsplit.agents.learning.folders import TrainProgress, check_new_folder
from softsplit.agents.learning.runs import START_FILE, Run, load_run, require_torch
from softsplit.agents.learning.settings import VALUE_ITERATION, TrainSettings, family_of
from softsplit.agents.learning.validation import Validation, warn_if_poor
from softsplit.agents.learning.value_iteration import affordable_storms, iterate_values
from softsplit.agents.task import POINT_OPTIONS, Task
from softsplit.cases import InputError
from softsplit.common.archive import Arrays
from softsplit.common.deadline import Deadline
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable
from softsplit.oracle import Executor

#: By default a run prices at most so many episodes for each that it labels, so that a short run stays short.
_PRICED_PER_LABELLED = 4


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
    """Train a policy on the task's training split. It warns if there is nothing to learn, or little was learnt.

    Args:
        task: From `Task.define`.
        out: The run folder to make. No other process can write it meanwhile.
        algo: `bc`, `dagger`, `ppo`, `sac` or `maskable-ppo`; or for a storm `value-iteration`, which needs no torch.
        labels: A label file to clone, instead of labelling anew.
        init: A run of the same task whose best weights to start from, such as a cloned one for PPO.
        overwrite: Replace a run that is in the folder.
        workers: Processes for labelling, pricing and stepping. The result does not depend on them.
        scheduler: The address of a Dask scheduler to label and price on instead.
        progress: Called with a stage's name, the work done, its total, and the best validation `recovered`.
        settings: Fields of `TrainSettings`.

    Returns:
        The run. After Ctrl-C it is saved and not `finished`, and `resume` goes on with it.

    Examples:
        >>> task = Task.define("case5", "stressed", env="SoftSplitTopology-v1", contingencies="line:2-4,line:7-8")
        >>> run = train(task, "example-run", episodes=500, batch_size=32, priced=0, hidden=[32], validation_episodes=50)
        >>> run.finished, run.best["recovered"] > 0.5
        (True, True)
    """
    if algo != VALUE_ITERATION:
        require_torch()
    elif init is not None or labels is not None:
        raise InputError(f"{algo} starts from greedy, and prices its own storms. Leave out --init and --labels.")
    chosen = TrainSettings.define(task, algo, settings, fine_tuning=init is not None)
    family = family_of(algo, task)
    sources = {"labels": _absolute(labels), "init": _absolute(init)}
    digests = {}
    inherited_rows = {}
    with locked(out):
        killed_at_its_start = Path(out, START_FILE).exists()
        check_new_folder(out, sources.values(), overwrite, killed_at_its_start)
        if killed_at_its_start and not overwrite:
            load_run(out)  # refuses a file of that name that is not ours
        if init is not None:
            parent = load_run(init)
            chosen = _taking_over(parent, task, chosen, hidden_is_given="hidden" in settings)
            digests["init"] = _digest(parent.read_checkpoint("best")[1])
            inherited_rows = parent.seen_rows()
        if labels is not None:
            if not chosen.imitates:
                raise InputError(f"{algo} learns without labels. Clone them with bc, and pass that run as --init.")
            given = _training_labels(task, labels)
            chosen = dataclasses.replace(chosen, episodes=given.n_episodes)
            digests["labels"] = _digest(given.arrays)
            del given  # it is read again with the network, and may be large
        elif chosen.imitates and "episodes" not in settings:
            chosen = dataclasses.replace(chosen, episodes=affordable_episodes(task, chosen.episodes))
        elif algo == VALUE_ITERATION and "episodes" not in settings:
            chosen = dataclasses.replace(chosen, episodes=affordable_storms(task, chosen.episodes))
        if not chosen.menu:  # the run that it starts from may have none
            chosen = dataclasses.replace(chosen, priced=0)
        elif "priced" not in settings:
            chosen = dataclasses.replace(chosen, priced=min(chosen.priced, _PRICED_PER_LABELLED * chosen.episodes))
        Executor(workers, scheduler).close()  # a wrong address fails before the folder is touched
        run = Run.create(out, task, chosen, family, sources, source_digests=digests, inherited_rows=inherited_rows)
        return _carry_on(run, workers, scheduler, progress)


def resume(
    out: PathLike, *, workers: int | None = None, scheduler: str | None = None, progress: TrainProgress | None = None
) -> Run:
    """Go on with a run that was interrupted or killed, from its last checkpoint and on its own settings.

    Cloning and value iteration end on the weights of an unbroken run. Reinforcement learning meets new episodes.

    Args:
        out: The run folder.
        workers: Processes for labelling, pricing and stepping. The result does not depend on them.
        scheduler: The address of a Dask scheduler to label and price on instead.
        progress: As for `train`.

    Returns:
        The run. One that was finished is left as it is.
    """
    with locked(out):
        run = load_run(out)
        if run.family != VALUE_ITERATION:
            require_torch()
        check_writable(out, folder=True)
        run.unpack()
        if run.finished:
            run.read_checkpoint("best")  # so that a damaged run does not pass for a good one
            return run
        return _carry_on(run, workers, scheduler, progress)


def _absolute(path: PathLike | None) -> str | None:
    return None if path is None else os.path.abspath(path)


def _taking_over(parent: Run, task: Task, chosen: TrainSettings, hidden_is_given: bool) -> TrainSettings:
    """The settings with the network of the run to start from, if that can serve."""
    task.require_same(parent.task, parent.folder, allowed=POINT_OPTIONS)
    other_layers = hidden_is_given and chosen.hidden != parent.settings.hidden
    if parent.family != family_of(chosen.algo, task) or other_layers:
        raise InputError(
            f"{parent.folder} holds a {parent.family} policy with layers {parent.settings.hidden}, "
            f"which {chosen.algo} with these settings cannot take over."
        )
    return dataclasses.replace(chosen, hidden=parent.settings.hidden, menu=parent.settings.menu)


def _training_labels(task: Task, path: PathLike) -> LabelSet:
    labels = load_labels(path)
    task.require_same(labels.task, path)
    if labels.split != "train":
        raise InputError(f"{path} holds labels of the {labels.split} split, which no agent may train on.")
    return labels


def _digest(arrays: Arrays) -> str:
    hashed = hashlib.sha256()
    for name in sorted(arrays):
        hashed.update(np.ascontiguousarray(arrays[name]).view(np.uint8).data)
    return hashed.hexdigest()


def _unchanged(run: Run, source: str, arrays: Arrays) -> Arrays:
    """The arrays of a run's `labels` or `init`, unless they are not those that it started with."""
    if source in run.source_digests and run.source_digests[source] != _digest(arrays):
        raise InputError(
            f"{run.sources[source]} has changed since {run.folder} was started from it. "
            "Restore it, or start again with --overwrite."
        )
    return arrays


def _labels_of(run: Run, workers: int | None, scheduler: str | None, progress: TrainProgress | None) -> Arrays:
    """The labels that the run was given, or else its own, which are made or finished first."""
    if given := run.sources["labels"]:
        try:
            labels = _training_labels(run.task, given)
        except InputError as error:
            raise InputError(f"{run.folder} needs the labels that it was given. {error}") from error
        return _unchanged(run, "labels", labels.arrays)
    path = run.folder / "labels.npz"
    if path.exists() and not folder_of_parts(path).exists():
        return _training_labels(run.task, path).arrays
    return make_labels(
        run.task,
        path,
        run.settings.episodes,
        seed=run.settings.seed,
        focus=True,
        workers=workers,
        scheduler=scheduler,
        progress=None if progress is None else lambda done, total: progress("labels", done, total, None),
    ).arrays


def _starting_point(run: Run) -> tuple[dict[str, Any], Arrays | None]:
    """The header and weights to go on from. The weights are None for a network that starts from nothing."""
    if (run.folder / "last.npz").exists():
        return run.read_checkpoint("last")
    header = {"done": 0, "seconds": 0.0, "curve": []}
    if parent := run.sources["init"]:
        try:
            _, weights = load_run(parent).read_checkpoint("best")
        except InputError as error:
            raise InputError(
                f"{run.folder} has no checkpoint, and needs the run that it starts from. {error}"
            ) from error
        return header, _unchanged(run, "init", weights)
    return header, None


def _carry_on(run: Run, workers: int | None, scheduler: str | None, progress: TrainProgress | None) -> Run:
    """Train a run, whose folder is locked, from wherever it stands."""
    settings = run.settings
    started = time.monotonic()
    header, weights = _starting_point(run)
    done = header["done"]
    run.curve = header["curve"]
    try:
        if progress is not None:
            progress("validation episodes", 0, settings.validation_episodes, None)
        validation = Validation(run)  # first, so that a task with nothing to learn is known before the long work
        labels = _labels_of(run, workers, scheduler, progress) if settings.imitates else {}
    except KeyboardInterrupt:
        return run

    stop = Deadline()
    if run.family == VALUE_ITERATION:
        with stop.catching_interrupts(), Executor(workers, scheduler) as executor:
            finished = iterate_values(run, done, started - header["seconds"], validation, executor, stop, progress)
        return _concluded(run, finished)

    # Only now torch, which takes seconds: whatever is wrong with the files has been said by then.
    from softsplit.agents.learning.checkpoints import Keeper
    from softsplit.agents.learning.imitation import imitate, refit
    from softsplit.agents.learning.networks import build_model, initialise, load_weights
    from softsplit.agents.learning.reinforcement import reinforce

    model = build_model(run.family, run.task, settings, run.task.make() if settings.imitates else None, workers)
    if weights is None:
        initialise(model, run.task.make(), settings.seed)
    else:
        load_weights(model, weights, run.folder)
    keeper = Keeper(run, model, header["seconds"] + time.monotonic() - started, progress, validation)
    try:
        with stop.catching_interrupts():
            if run.curve:
                keeper.catch_up(done)
            finished = imitate(keeper, labels, done, stop) if settings.imitates else reinforce(keeper, done, stop)
            if finished and settings.priced:
                with Executor(workers, scheduler) as executor:
                    finished = refit(keeper, labels, done, stop, executor)
            # A version 1 run has no curve in its checkpoint, and a kill may have kept the last point from run.json.
            if finished and (not run.curve or run.curve[-1]["done"] < settings.length):
                keeper.validate(settings.length)
    finally:
        keeper.logger.close()
        model.env.close()
    return _concluded(run, finished)


def _concluded(run: Run, finished: bool) -> Run:
    run.finished = finished
    run.save()
    if finished:
        warn_if_poor(run)
    return run
