"""The folder of a run on many grids. `pretrained` is such a folder inside the package. Opening one executes nothing."""

import contextlib
import dataclasses
import importlib.metadata
import json
import os
import platform
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from softsplit.agents.learning.transfer.policies import ShortlistSearch, TrialAndError
from softsplit.agents.learning.transfer.predictor import Predictor
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.agents.policies import Policy
from softsplit.agents.task import Task
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import InputError, check_count, check_number
from softsplit.common.storage import PathLike, read_json, reading, stamp, write_json
from softsplit.envs.coupler_features import COUPLER_FEATURES

#: The word that names the shipped run, wherever a run folder may stand.
PRETRAINED = "pretrained"
#: Of `run.json`, the checkpoints and the priced states. Such runs began with version 2 of softsplit's files.
FORMAT_VERSION = 2
_KIND = "transfer-run"
_SHIPPED = Path(__file__).parent / "shipped"
_PACKAGES = ("softsplit", "numpy", "highspy", "torch", "torch-geometric")
#: The fewest steps of an episode. A step back takes one too, so a grid with few couplers needs more than their number.
_LEAST_HORIZON = 24


@dataclass
class TransferRun:
    """A run on many grids and layouts, finished or not. Its policy acts on any grid.

    Attributes:
        folder: Where it is stored.
        settings: What it was told.
        inputs: A fingerprint of each grid and file that it reads, to notice a change before it resumes.
        inherited: The grids of the runs whose weights it started from.
        versions: Of Python and the main packages.
        finished: Whether every epoch is done.
        curve: After each epoch: epochs `done`, `seconds`, and two scores of the first choice in priced validation
            states. `mean_cost` is the share of the cost that is left, and `recovered` the share of the best single
            coupler's saving.
    """

    folder: Path
    settings: TransferSettings
    inputs: dict[str, str] = field(default_factory=dict)
    inherited: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)
    finished: bool = False
    curve: list[dict[str, Any]] = field(default_factory=list)

    @property
    def name(self) -> str:
        """`pretrained`, or the folder's name."""
        return PRETRAINED if self.folder == _SHIPPED else Path(os.path.abspath(self.folder)).name

    @property
    def trained_on(self) -> list[str]:
        """Every grid that its weights were fitted to."""
        return list(dict.fromkeys([*self.inherited, *self.settings.grids]))

    @property
    def best_epoch(self) -> dict[str, Any]:
        """The point of `curve` with the least cost; the last of equals, which has been fitted longest."""
        return min(reversed(self.curve), key=lambda point: point["mean_cost"])

    def played_on(self, task: Task) -> Task:
        """The episodes of any task, through the environment and observation that the policy needs."""
        horizon = max(task.problem.n_couplers, _LEAST_HORIZON)
        options = {**task.options, "horizon": horizon, "observation": "couplers"}
        return dataclasses.replace(task, env_id="SoftSplitToggle-v0", options=options)

    def policy(self, proposals: int = 0) -> Policy:
        """The best epoch as a policy, for an environment with `observation="couplers"`.

        Args:
            proposals: 0 for one that solves no LP itself. Otherwise a search that checks up to so many couplers
                by LP for each one that it switches.
        """
        check_count("proposals", proposals, 0)
        return ShortlistSearch(self.predictor(), proposals) if proposals else TrialAndError(self.predictor())

    def predictor(self) -> Predictor:
        """The best epoch's network: from a `couplers` observation, the share of the cost that each coupler saves."""
        with reading(self.folder / "best.npz", "checkpoint"):
            return Predictor(self.read_checkpoint("best")[1])

    def save(self) -> None:
        """Write `run.json`."""
        content = {"finished": self.finished, "settings": dataclasses.asdict(self.settings)}
        content |= {name: getattr(self, name) for name in ("inputs", "inherited", "versions", "curve")}
        write_json(self.folder / "run.json", stamp(_KIND, FORMAT_VERSION, content))

    def write_checkpoint(self, name: str, header: dict[str, Any], arrays: Arrays) -> None:
        """Write `name.npz`, with the names of the features that the weights read."""
        header = {"features": COUPLER_FEATURES, **header}
        write_archive(self.folder / f"{name}.npz", "transfer-checkpoint", FORMAT_VERSION, header, arrays)

    def read_checkpoint(self, name: str) -> tuple[dict[str, Any], Arrays]:
        """The header and arrays of `name.npz`."""
        path = self.folder / f"{name}.npz"
        if not (self.finished or path.exists()):
            raise InputError(f"{self.folder} has no {name} checkpoint yet. Finish it with `softsplit train --resume`.")
        header, arrays = read_archive(path, "transfer-checkpoint", FORMAT_VERSION)
        if header.get("features") != list(COUPLER_FEATURES):
            raise InputError(f"{path} was trained on other coupler features than this softsplit has. Train it again.")
        return header, arrays


def installed_versions() -> dict[str, str]:
    """The versions that a new run records."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _folder_of(source: PathLike) -> Path:
    return _SHIPPED if os.fspath(source) == PRETRAINED else Path(source)


def is_transferable(source: object) -> bool:
    """Whether `source` is `pretrained`, a `TransferRun`, or the folder of a run on many grids."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, TransferRun)
    path = _folder_of(source) / "run.json"
    try:
        if not path.is_file():
            return False
        with open(path, "rb") as file:
            # The format comes first. Looking no further sends a damaged file to the reader that can explain it.
            return json.dumps(f"softsplit-{_KIND}").encode() in file.read(200)
    except OSError:
        return False


def load_transferable(source: PathLike | TransferRun = PRETRAINED) -> TransferRun:
    """Open a run on many grids.

    Args:
        source: `pretrained`, or a folder that `train_transfer` wrote. Give a folder of that name by its full path.

    Returns:
        The run. Its `policy()` acts on any grid.

    Examples:
        >>> "pglib_opf_case118_ieee" in load_transferable("pretrained").trained_on
        True
    """
    if isinstance(source, TransferRun):
        return source
    folder = _folder_of(source)
    path = folder / "run.json"
    if not path.exists():
        raise InputError(f"{source} is not a run folder: there is no run.json in it. Check the path.")
    data = read_json(path, _KIND, FORMAT_VERSION)
    with reading(path, _KIND):
        return TransferRun(
            folder,
            TransferSettings.of(data["settings"]),
            dict(data["inputs"]),
            tuple(str(case) for case in data["inherited"]),
            dict(data["versions"]),
            bool(data["finished"]),
            checked_curve(data["curve"]),
        )


def checked_curve(stored: Any) -> list[dict[str, Any]]:
    """A stored learning curve, with its numbers checked."""
    return [
        {
            "done": check_count("done", point["done"], 0),
            "seconds": check_number("seconds", point["seconds"]),
            "mean_cost": check_number("mean_cost", point["mean_cost"]),
            "recovered": None if point["recovered"] is None else check_number("recovered", point["recovered"]),
        }
        for point in stored
    ]
