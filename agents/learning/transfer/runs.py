"""The folder of a run on many grids. The package ships two such folders. Opening one executes nothing."""

import dataclasses
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from softsplit.agents.learning.folders import FORMAT_VERSION, RunFolder, curve_type, read_run_file
from softsplit.agents.learning.transfer.best_first import BestFirstSearch, BestFirstSteps
from softsplit.agents.learning.transfer.policies import ShortlistSearch, TrialAndError
from softsplit.agents.learning.transfer.predictor import Predictor, inputs_of
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.agents.policies import Policy
from softsplit.agents.task import Task, in_version_of
from softsplit.common.archive import Arrays, checked_fields
from softsplit.common.errors import InputError, check_count
from softsplit.common.storage import PathLike, reading, stamp, write_json

#: The words that name the shipped runs, wherever a run folder may stand.
PRETRAINED = "pretrained"
PRETRAINED_V2 = "pretrained-v2"
_KIND = "transfer-run"
_SHIPPED = {PRETRAINED: Path(__file__).parent / "shipped", PRETRAINED_V2: Path(__file__).parent / "shipped_v2"}
#: The fewest steps of an episode. A step back takes one too, so a grid with few couplers needs more than their number.
_LEAST_HORIZON = 24
#: The same for the `frontier` network, whose policy takes several steps to walk from one topology to the next.
_LEAST_FRONTIER_HORIZON = 200
#: The attributes of a run that `run.json` holds as they are.
_STORED = {"finished": bool, "inputs": dict[str, str], "inherited": tuple[str, ...], "versions": dict[str, str]}
#: Its scores are shares of a saving, and a coupler that does harm counts as saving nothing.
_CURVE = curve_type(least=0)


@dataclass
class TransferRun(RunFolder):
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

    _CHECKPOINT = "transfer-checkpoint"
    _CONTENTS = ("start.npz", "priced/train-*.npz", "priced/validation-*.npz")

    @property
    def name(self) -> str:
        """`pretrained`, `pretrained-v2`, or the folder's name."""
        return next((name for name, folder in _SHIPPED.items() if folder == self.folder), super().name)

    @property
    def trained_on(self) -> list[str]:
        """Every grid that its weights were fitted to."""
        return list(dict.fromkeys([*self.inherited, *self.settings.grids]))

    @property
    def best_epoch(self) -> dict[str, Any]:
        """The point of `curve` with the least cost; the last of equals, which has been fitted longest."""
        return min(reversed(self.curve), key=lambda point: point["mean_cost"])

    @property
    def best(self) -> dict[str, Any] | None:
        """`best_epoch`, or None before the first."""
        return self.best_epoch if self.curve else None

    def played_on(self, task: Task) -> Task:
        """The episodes of any task, through the environment and observation that the policy needs."""
        least = _LEAST_FRONTIER_HORIZON if self.settings.network == "frontier" else _LEAST_HORIZON
        horizon = max(task.problem.n_switches, least)
        options = {**task.options, "horizon": horizon, "observation": "couplers"}
        return dataclasses.replace(task, env_id=in_version_of(task.env_id, "SoftSplitToggle-v0"), options=options)

    def policy(self, proposals: int = 0) -> Policy:
        """The best epoch as a policy, for an environment with `observation="couplers"`.

        Args:
            proposals: 0 for one that solves no LP itself. Otherwise a search that checks up to so many couplers
                by LP for each one that it switches.
        """
        check_count("proposals", proposals, 0)
        if self.settings.network == "frontier":
            judge = self.predictor().of_rows
            return BestFirstSearch(judge, proposals) if proposals else BestFirstSteps(judge)
        return ShortlistSearch(self.predictor(), proposals) if proposals else TrialAndError(self.predictor())

    def thorough_search(self, proposals: int) -> Policy:
        """The search of `policy` without its thrift, which also finds alternatives to the best action."""
        if self.settings.network == "frontier":
            return BestFirstSearch(self.predictor().of_rows, proposals, least_promise=0.0)
        return ShortlistSearch(self.predictor(), proposals, thorough=True)

    def predictor(self) -> Predictor:
        """The best epoch's network: from a `couplers` observation, the share of the cost that each coupler saves."""
        with reading(self.folder / "best.npz", "checkpoint"):
            return Predictor(self.read_checkpoint("best")[1], inputs_of(self.settings.network))

    def save(self) -> None:
        """Write `run.json`."""
        content = {name: getattr(self, name) for name in _STORED}
        content |= {"settings": dataclasses.asdict(self.settings), "curve": self.curve}
        write_json(self.folder / "run.json", stamp(_KIND, FORMAT_VERSION, content))

    def write_checkpoint(self, name: str, header: dict[str, Any], arrays: Arrays) -> None:
        """Write `name.npz`, with the names of the features that the weights read."""
        super().write_checkpoint(name, {"features": inputs_of(self.settings.network), **header}, arrays)

    def read_checkpoint(self, name: str) -> tuple[dict[str, Any], Arrays]:
        """The header and arrays of `name.npz`."""
        path = self.folder / f"{name}.npz"
        header, arrays = super().read_checkpoint(name)
        if header.get("features") != list(inputs_of(self.settings.network)):
            raise InputError(f"{path} was trained on other coupler features than this softsplit has. Train it again.")
        return header, arrays


def _folder_of(source: PathLike) -> Path:
    return _SHIPPED.get(os.fspath(source), Path(source))


def is_transferable(source: object) -> bool:
    """Whether `source` is a shipped run's name, a `TransferRun`, or the folder of a run on many grids."""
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
        source: `pretrained`, `pretrained-v2`, or a folder that `train_transfer` wrote. Give a folder of such a
            name by its full path.

    Returns:
        The run. Its `policy()` acts on any grid.

    Examples:
        >>> "pglib_opf_case118_ieee" in load_transferable("pretrained").trained_on
        True
    """
    if isinstance(source, TransferRun):
        return source
    folder = _folder_of(source)
    data = read_run_file(folder, _KIND)
    with reading(folder / "run.json", _KIND):
        stored = checked_fields(data, curve=_CURVE, **_STORED)
        return TransferRun(folder, TransferSettings.of(data["settings"]), **stored)


def checked_curve(stored: Any) -> list[dict[str, Any]]:
    """A stored learning curve, with its numbers checked."""
    return checked_fields({"curve": stored}, curve=_CURVE)["curve"]
