"""What the folder of every run has, for one grid or for many: `run.json`, a learning curve, and checkpoints."""

import contextlib
import importlib.metadata
import importlib.util
import os
import platform
import re
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypedDict

from msgspec import Meta

from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import InputError
from softsplit.common.storage import PathLike, check_writable, read_json, unwritable

#: Version 2 has the grid's AC data and emergency ratings, `rows.npz`, no plan under a layout, and the curve in
#: `last.npz`. Runs on many grids began with it.
#: Version 3 adds to the grid what that version of plans adds.
FORMAT_VERSION = 3

#: Called with a stage's name, the work done in it, its total, and the best validation `recovered` so far.
TrainProgress = Callable[[str, int, int, float | None], None]


class RunFolder:
    """The base of `Run` and `TransferRun`, which describe its attributes.

    At each checkpoint, `last.npz` is written first, and holds the curve. `best.npz` and `run.json` follow from it,
    so `catch_up` can write them again if a kill came in between.
    """

    folder: Path
    finished: bool
    curve: list[dict[str, Any]]
    #: The format name of its checkpoints.
    _CHECKPOINT: ClassVar[str]
    #: What a new run replaces, beside `run.json` and the checkpoints. A `*` stands for a number.
    _CONTENTS: ClassVar[tuple[str, ...]]

    @property
    def name(self) -> str:
        """The folder's name."""
        return Path(os.path.abspath(self.folder)).name

    @property
    def best(self) -> dict[str, Any] | None:
        """The point of `curve` that the best checkpoint belongs to, or None before the first."""
        return min(self.curve, key=lambda point: point["mean_cost"], default=None)

    def save(self) -> None:
        """Write `run.json`."""
        raise NotImplementedError

    def clear(self) -> None:
        """Remove an earlier run, and nothing else. `run.json` goes first, so it never vouches for what is gone."""
        try:
            for pattern in ("run.json", "best.npz", "last.npz", *self._CONTENTS):
                ours = re.escape(Path(pattern).name).replace(r"\*", r"[\d-]+")  # and not a user's `dagger-1 copy.npz`
                for path in [path for path in self.folder.glob(pattern) if re.fullmatch(ours, path.name)]:
                    if path.is_dir() and not path.is_symlink():
                        shutil.rmtree(path)
                    else:
                        path.unlink()
        except OSError as error:
            raise unwritable(self.folder, error) from error

    def write_checkpoint(self, name: str, header: dict[str, Any], arrays: Arrays) -> None:
        """Write the checkpoint `best` or `last`."""
        write_archive(self.folder / f"{name}.npz", self._CHECKPOINT, FORMAT_VERSION, header, arrays)

    def read_checkpoint(self, name: str) -> tuple[dict[str, Any], Arrays]:
        """The header and arrays of `name.npz`."""
        path = self.folder / f"{name}.npz"
        if self._is_starting() or not (self.finished or path.exists()):
            raise InputError(f"{self.folder} has no {name} checkpoint yet. Finish it with `softsplit train --resume`.")
        return read_archive(path, self._CHECKPOINT, FORMAT_VERSION)

    def _is_starting(self) -> bool:
        """Whether the checkpoints in the folder may still be those of the run that this one replaces."""
        return False

    def write_last(self, done: int, seconds: float, state: Arrays) -> None:
        """Write all that training needs in order to go on after so many epochs or steps."""
        self.write_checkpoint("last", {"done": done, "seconds": seconds, "curve": self.curve}, state)

    def catch_up(self, done: int, weights: Arrays) -> None:
        """Bring `best.npz` and `run.json` level with the weights after so many epochs or steps."""
        if self.best is not None and self.best["done"] == done:
            self.write_checkpoint("best", {"done": done}, weights)
        self.save()

    def tell(self, progress: TrainProgress | None, stage: str, done: int, total: int) -> None:
        """Pass on the progress, with the best score so far."""
        if progress is not None:
            progress(stage, done, total, None if self.best is None else self.best["recovered"])


def check_new_folder(out: PathLike, sources: Iterable[PathLike | None], may_replace: bool, only_a_start: bool) -> None:
    """Refuse a folder for a new run. The caller holds its lock.

    Args:
        out: The folder.
        sources: The files and runs that the new run reads.
        may_replace: Whether a run, or anything else, may be in it.
        only_a_start: Whether a kill left the first file of a run in it, which may be replaced unasked.
    """
    for source in sources:
        if source and Path(source).resolve().is_relative_to(Path(out).resolve()):
            raise InputError(f"{source} is inside the run that would be replaced. Choose another folder.")
    if Path(out, "run.json").exists() and not may_replace:
        raise InputError(f"{out} already holds a run. Pass --resume to go on with it, or --overwrite to replace it.")
    check_writable(out, folder=True, overwrite=may_replace or only_a_start)


def read_run_file(folder: Path, kind: str) -> dict[str, Any]:
    """The content of a folder's `run.json`, which must be of this kind."""
    if not (folder / "run.json").exists():
        raise InputError(f"{folder} is not a run folder: there is no run.json in it. Check the path.")
    return read_json(folder / "run.json", kind, FORMAT_VERSION)


def curve_type(least: float = -sys.float_info.max) -> Any:
    """For `checked_fields`: a stored learning curve, whose numbers are finite and no less than `least`."""
    number: Any = Annotated[float, Meta(ge=least, le=sys.float_info.max)]

    class Point(TypedDict):
        done: Annotated[int, Meta(ge=0, le=sys.maxsize)]
        seconds: number
        mean_cost: number
        recovered: number | None

    return list[Point]


def installed_versions(packages: Iterable[str] = ("torch-geometric",)) -> dict[str, str]:
    """The versions that a new run records: of Python, of what every run uses, and of these further packages."""
    versions = {"python": platform.python_version()}
    for name in ("softsplit", "numpy", "highspy", "torch", *packages):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def require_modules(who_needs: str, *modules: str) -> None:
    """Refuse to go on without these modules of the extra `agents`. `who_needs` starts the error's sentence."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(f"{who_needs} {module}. Install the extra: pip install '.[agents]'.")
