"""`train_transfer` and `resume_transfer`: from a list of grids to one network for any grid."""

import contextlib
import dataclasses
import hashlib
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.agents.learning.folders import FORMAT_VERSION, TrainProgress, check_new_folder, installed_versions
from softsplit.agents.learning.transfer.predictor import inputs_of, require_packages
from softsplit.agents.learning.transfer.runs import TransferRun, checked_curve, is_transferable, load_transferable
from softsplit.agents.learning.transfer.samples import Batch, check_batch, list_batches, make_env, price_batch
from softsplit.agents.learning.transfer.settings import FRONTIER_RECIPE, TransferSettings
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import InputError
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, check_writable, reading
from softsplit.oracle import Executor

#: Fine-tuning takes steps this much smaller than training from scratch, so that it keeps what was learnt.
_FINE_TUNING_RATE = 0.2
#: Without a number of episodes, each layout of the user's own grids gets this many.
_EPISODES_PER_LAYOUT = 20


def train_transfer(
    out: PathLike,
    *,
    init: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: TrainProgress | None = None,
    **settings: Any,
) -> TransferRun:
    """Train one network on many grids and layouts.

    The defaults reproduce `pretrained`, and with `network="frontier"` they reproduce `pretrained-v2`.

    Args:
        out: The run folder to make.
        init: `pretrained`, or another such run, whose best weights to start from, whatever its grids were.
        overwrite: Replace a run that is in the folder.
        workers: Processes that price episodes. The result does not depend on their number.
        scheduler: The address of a Dask scheduler to price them on instead.
        progress: Called with a stage's name, the work done, its total, and the best validation `recovered`.
        **settings: Fields of `TransferSettings`.

    Returns:
        The run. After Ctrl-C it is unfinished, and `resume_transfer` goes on with it.
    """
    parent = None if init is None else _parent(init, settings)
    if parent is not None:
        kept = {"network": parent.settings.network, "width": parent.settings.width}
        settings = {"learning_rate": _FINE_TUNING_RATE * TransferSettings.learning_rate} | settings | kept
    if settings.get("network") == "frontier" and "grids" not in settings:
        settings = FRONTIER_RECIPE | settings
    chosen = TransferSettings.of(settings).storable()
    if "episodes" not in settings:
        chosen = dataclasses.replace(chosen, episodes=_EPISODES_PER_LAYOUT * chosen.layouts * len(chosen.grids))
    require_packages(chosen.network)
    with locked(out):
        check_new_folder(out, [] if parent is None else [parent.folder], overwrite, _only_a_start(out))
        run = TransferRun(Path(out), chosen, _fingerprints(chosen), versions=installed_versions())
        with Executor(workers, scheduler) as executor:  # a wrong address fails before the folder is touched
            run.clear()
            if parent is not None:
                run.inherited = tuple(parent.trained_on)
                run.write_checkpoint("start", {}, parent.read_checkpoint("best")[1])
            run.save()
            return _carry_on(run, executor, progress)


def resume_transfer(
    out: PathLike, *, workers: int | None = None, scheduler: str | None = None, progress: TrainProgress | None = None
) -> TransferRun:
    """Go on with an unfinished run on its own settings. It ends with the weights of a run that was never stopped.

    Args:
        out: The run folder.
        workers: Processes that price episodes.
        scheduler: The address of a Dask scheduler to price them on instead.
        progress: As for `train_transfer`.

    Returns:
        The run. One that was finished is returned as it is.
    """
    run = load_transferable(out)
    if run.finished:
        return run
    require_packages(run.settings.network)
    with locked(out):
        run = load_transferable(out)  # another process may have gone on in the meantime
        check_writable(out, folder=True)
        for name, fingerprint in _fingerprints(run.settings).items():
            if run.inputs.get(name) != fingerprint:
                raise InputError(f"{name} has changed since {out} was started. Restore it, or start a new run.")
        with Executor(workers, scheduler) as executor:
            return _carry_on(run, executor, progress)


def _parent(init: PathLike, settings: dict[str, Any]) -> TransferRun:
    if Path(init, "run.json").exists() and not is_transferable(init):
        raise InputError(f"{init} was trained for one grid. Start from `pretrained`, or from a run on many grids.")
    parent = load_transferable(init)
    for name in ("network", "width"):
        kept = getattr(parent.settings, name)
        if settings.get(name, kept) != kept:
            raise InputError(f"{init} has {name} {kept}, which a run that starts from it keeps. Leave it out.")
    parent.policy()  # damaged weights fail now
    return parent


def _fingerprints(settings: TransferSettings) -> dict[str, str]:
    """Build each grid's environment once, so that a wrong name or setting fails before any work."""
    found = {}
    for case in dict.fromkeys([*settings.grids, *settings.validation_grids]):
        env = make_env(settings.study, Batch(case, "validation", 0, 0, 0), np.random.default_rng(0))
        found[case] = env.problem.fingerprint
    if "plan" in settings.study:
        found[settings.study["plan"]] = hashlib.sha256(env.section.tobytes()).hexdigest()
    return found


def _only_a_start(out: PathLike) -> bool:
    """Whether a kill left just the weights to start from, before `run.json` was written."""
    return [path.name for path in Path(out).glob("[!.]*")] == ["start.npz"]


def _carry_on(run: TransferRun, executor: Executor, progress: TrainProgress | None) -> TransferRun:
    # Every file is written whole and in an order that can be resumed, so Ctrl-C may strike anywhere.
    with contextlib.suppress(KeyboardInterrupt):
        started = time.monotonic()
        priced = _price(run, executor, progress)
        executor.close()
        with _one_thread():
            _fit(run, priced, started, progress)
    return run


def _price(run: TransferRun, executor: Executor, progress: TrainProgress | None) -> dict[str, list[Arrays]]:
    """The priced states of each split. Only the batches that are not yet in the folder are computed."""
    batches = list_batches(run.settings)
    paths = {batch: run.folder / "priced" / f"{batch.name}.npz" for batch in batches}
    missing = [batch for batch in batches if not paths[batch].exists()]
    results = executor.map(partial(price_batch, run.settings), missing)
    for done, (batch, arrays) in enumerate(zip(missing, results, strict=True), len(batches) - len(missing) + 1):
        write_archive(paths[batch], "transfer-states", FORMAT_VERSION, dataclasses.asdict(batch), arrays)
        run.tell(progress, "pricing layouts", done, len(batches))

    priced: dict[str, list[Arrays]] = {"train": [], "validation": []}
    idle = dict.fromkeys(run.settings.grids)
    network = run.settings.network
    for batch, path in paths.items():
        _, arrays = read_archive(path, "transfer-states", FORMAT_VERSION)
        if arrays:
            with reading(path, "priced states"):
                priced[batch.split].append(check_batch(arrays, network == "graph", inputs_of(network)))
            if batch.split == "train":
                idle.pop(batch.case, None)
    for split, found in priced.items():
        if not found:
            raise InputError(
                f"No {split} episode costs anything while a coupler can be opened, so there is nothing to learn. "
                "Load the grids more (--loading stressed, --rating-scale), or name other --substations."
            )
    if idle:
        warnings.warn(f"Nothing was learnt from {', '.join(idle)}: no costly episode was found.", stacklevel=2)
    return priced


def _fit(run: TransferRun, priced: dict[str, list[Arrays]], started: float, progress: TrainProgress | None) -> None:
    from softsplit.agents.learning.transfer.fitting import Fitter, split_states

    states = split_states(priced["train"])
    validation = split_states(priced["validation"])
    if (run.folder / "last.npz").exists():
        header, arrays = run.read_checkpoint("last")
        with reading(run.folder / "last.npz", "checkpoint", RuntimeError):
            fitter = Fitter(run.settings, states, {name: array for name, array in arrays.items() if "/" not in name})
            fitter.restore_moments(arrays)
            run.curve = checked_curve(header["curve"])
            started -= run.curve[-1]["seconds"]
        run.catch_up(run.curve[-1]["done"], fitter.weights())
    else:
        fitter = Fitter(run.settings, states, run.read_checkpoint("start")[1] if run.inherited else None)
        run.curve = []

    def validate(done: int) -> None:
        run.curve.append({"done": done, "seconds": time.monotonic() - started, **fitter.score(validation)})
        if done:  # before the first epoch, `start.npz` is all that there is to go on from
            run.write_last(done, time.monotonic() - started, fitter.weights() | fitter.moments())
        run.catch_up(done, fitter.weights())

    if run.inherited and not run.curve:
        validate(0)  # the weights that it started from stay the best, unless an epoch beats them
    for epoch in range(run.curve[-1]["done"] if run.curve else 0, run.settings.epochs):
        run.tell(progress, "epochs", epoch, run.settings.epochs)
        fitter.fit_epoch(epoch)
        validate(epoch + 1)
    dataclasses.replace(run, finished=True).save()
    run.finished = True


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, whose number would change the rounding."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
