"""A run folder: settings, plan, checkpoints and logs. Opening one executes nothing from it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from softsplit.agents.learning.folders import (
    FORMAT_VERSION,
    RunFolder,
    curve_type,
    installed_versions,
    read_run_file,
    require_modules,
)
from softsplit.agents.learning.settings import VALUE_ITERATION, TrainSettings, family_of
from softsplit.agents.learning.values import FittedValues
from softsplit.agents.policies import Policy
from softsplit.agents.task import Task
from softsplit.common.archive import Arrays, checked_array, checked_fields, read_archive, write_archive
from softsplit.common.errors import InputError, check_choice, check_count, check_number
from softsplit.common.storage import PathLike, reading, stamp, unwritable, write_json
from softsplit.envs.episodes.points import series_keys
from softsplit.oracle import Solution, load_solution

#: A new run is first written whole into this one file, and then unpacked. So no kill leaves half a run, or a
#: mixture of a run and the one that it replaces.
START_FILE = "new-run.npz"
#: A run sees the one as it learns, and the other as it chooses its best checkpoint.
_SEEN_SPLITS = ("train", "validation")


class _Sources(TypedDict):
    labels: str | None
    init: str | None


#: The attributes of a run that `run.json` holds as they are.
_STORED = {
    "finished": bool,
    "family": str,
    "sources": _Sources,
    "source_digests": dict[str, str],
    "versions": dict[str, str],
    "curve": curve_type(),
}


def require_torch() -> None:
    """Refuse to go on without the extra `agents`."""
    require_modules("Training, and loading a run, need", "torch", "stable_baselines3", "sb3_contrib", "tensorboard")


@dataclass
class Run(RunFolder):
    """A training run, finished or not. `train` makes one, and `load_run` opens one.

    Attributes:
        folder: Where its files are.
        task: What it was trained on.
        settings: How it was trained.
        family: The stable-baselines3 class that holds the policy: `PPO`, `MaskablePPO` or `SAC`. Or else
            `value-iteration`, which has none.
        sources: The paths of the `labels` and of the `init` run that it started from, or None.
        versions: Those of Python and of the packages that started it.
        finished: Whether it has had all its epochs or steps.
        curve: At each checkpoint: epochs or steps `done`, `seconds`, and validation `mean_cost` in $ and `recovered`.
        source_digests: A hash of each source's arrays, so that a resumed run notices if one was replaced.
        inherited_rows: The `seen_rows` of the run that it started from.
    """

    folder: Path
    task: Task
    settings: TrainSettings
    family: str
    sources: dict[str, str | None]
    versions: dict[str, str]
    finished: bool = False
    curve: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    source_digests: dict[str, str] = dataclasses.field(default_factory=dict)
    inherited_rows: dict[str, set[bytes]] = dataclasses.field(default_factory=dict, repr=False)

    _CHECKPOINT = "checkpoint"
    _CONTENTS = (
        "plan.json",
        "rows.npz",
        "labels.npz",
        "labels.npz.parts",
        "dagger-*.npz",
        "priced-*.npz",
        "tensorboard",
    )

    @classmethod
    def create(
        cls,
        folder: PathLike,
        task: Task,
        settings: TrainSettings,
        family: str,
        sources: dict[str, str | None],
        **origins: Any,
    ) -> "Run":
        """Start a run, in the place of one that may be there. Other files in the folder are left alone.

        The arguments are the attributes, with `source_digests` and `inherited_rows` as `origins`.
        """
        versions = installed_versions(("gymnasium", "stable-baselines3", "sb3-contrib"))
        run = cls(Path(folder), task, settings, family, sources, versions, **origins)
        content, rows = run._stored()
        content["plan"] = None if task.plan is None else task.plan.to_dict()
        write_archive(run.folder / START_FILE, "run-start", FORMAT_VERSION, content, rows)
        run.unpack()
        return run

    def _is_starting(self) -> bool:
        return (self.folder / START_FILE).exists()

    def unpack(self) -> None:
        """Finish the start of a new run, if that is still to be done."""
        if not self._is_starting():
            return
        self.clear()
        if self.task.plan is not None:
            self.task.plan.save(self.folder / "plan.json")
        self.save()
        try:
            (self.folder / START_FILE).unlink()
        except OSError as error:
            raise unwritable(self.folder, error) from error

    def save(self) -> None:
        """Write `run.json`, and the rows of a time series once."""
        content, rows = self._stored()
        if rows and not (self.folder / "rows.npz").exists():
            write_archive(self.folder / "rows.npz", "run-rows", FORMAT_VERSION, {}, rows)
        write_json(self.folder / "run.json", stamp("run", FORMAT_VERSION, content))

    def _stored(self) -> tuple[dict[str, Any], Arrays]:
        """The content of `run.json`, and the arrays of `rows.npz`."""
        task, rows = self.task.to_stored()
        for split, keys in self.inherited_rows.items():
            if keys:
                rows[f"inherited/{split}"] = np.array([np.frombuffer(key, np.uint8) for key in sorted(keys)])
        content = {name: getattr(self, name) for name in _STORED}
        content |= {"settings": dataclasses.asdict(self.settings), "rows": list(rows), "task": task}
        return content, rows

    def seen_rows(self) -> dict[str, set[bytes]]:
        """The rows of time series that shaped the weights, in this run or in those that it started from.

        Returns:
            For `train` and for `validation`, the keys of the rows. Both sets are empty without a time series.
        """
        series = self.task.timeseries
        own = {split: set() if series is None else set(series_keys(series, split)) for split in _SEEN_SPLITS}
        return {split: keys | self.inherited_rows.get(split, set()) for split, keys in own.items()}

    def read_checkpoint(self, name: str) -> tuple[dict[str, Any], Arrays]:
        """Read a checkpoint.

        Args:
            name: `best` or `last`.

        Returns:
            Its header, with the epochs or steps `done`, and its weights by name.
        """
        check_choice("checkpoint", name, ("best", "last"))
        header, arrays = super().read_checkpoint(name)
        with reading(self.folder / f"{name}.npz", "checkpoint"):
            # Reinforcement learning ends with a whole rollout, a little past its steps.
            check_count("done", header["done"], 0, None if self.settings.steps else self.settings.length)
            if name == "last":
                check_number("seconds", header["seconds"])
                header |= checked_fields({"curve": self.curve} | header, curve=_STORED["curve"])
            if self.family == VALUE_ITERATION:
                return header, self._values(arrays).to_arrays()
            for key, array in arrays.items():
                arrays[key] = checked_array(arrays, key, array.shape, np.float32)
            # Found out here, a wrong `hidden` costs no time and memory for building the network.
            if not set(self.settings.hidden) <= {len(array) for array in arrays.values() if array.ndim == 1}:
                raise ValueError(f"it lacks the layers {list(self.settings.hidden)} that run.json names")
        return header, arrays

    def _values(self, arrays: Arrays) -> FittedValues:
        return FittedValues.from_arrays(arrays, self.task.problem.n_switches, self.task.options["horizon"])

    def model(self, env: Any = None, checkpoint: str = "best") -> Any:
        """The run as a stable-baselines3 model, to fine-tune or save there.

        Args:
            env: The environment for the model to learn in. The default is the task's training split.
            checkpoint: `best` or `last`.

        Returns:
            An instance of the class `family`, with the checkpoint's weights.
        """
        if self.family == VALUE_ITERATION:
            raise InputError(f"{self.folder} holds fitted values, and no stable-baselines3 model. Use its policy().")
        require_torch()
        _, weights = self.read_checkpoint(checkpoint)
        from softsplit.agents.learning.networks import build_model, load_weights

        model = build_model(self.family, self.task, self.settings, env)
        load_weights(model, weights, self.folder)
        return model

    def policy(self, proposals: int = 0) -> Policy:
        """The best checkpoint as a policy for `evaluate`.

        Args:
            proposals: How many of its proposals the policy checks by LP at each step. With 0, it takes the first.
                In a storm it must be 0.

        Returns:
            The policy.
        """
        if proposals and self.task.is_storm:
            raise InputError("A search keeps what is cheapest now, and a storm punishes that. Leave out proposals.")
        if self.family == VALUE_ITERATION:
            return self._values(self.read_checkpoint("best")[1])
        model = self.model(self.task.make())
        from softsplit.agents.learning.guided import Forward, GuidedSearch
        from softsplit.agents.learning.networks import actor_of

        masked = self.family == "MaskablePPO"
        return GuidedSearch(actor_of(model), masked, proposals) if proposals else Forward(actor_of(model), masked)


def load_run(folder: PathLike) -> Run:
    """Open a run folder, and check all its settings. The weights are read when they are needed.

    Args:
        folder: One that `train` wrote.

    Returns:
        The run.

    Raises:
        InputError: The folder is missing, damaged, or from a newer release.
    """
    folder = Path(folder)
    if (path := folder / START_FILE).exists():
        data, rows = read_archive(path, "run-start", FORMAT_VERSION)
        with reading(path, "run"):
            return _run_of(folder, data, None if data["plan"] is None else Solution.from_dict(data["plan"]), rows)
    path = folder / "run.json"
    data = read_run_file(folder, "run")
    with reading(path, "run"):
        options = data["task"]["options"]
        # Fixed sections need no plan, though one may have been given.
        has_plan = (folder / "plan.json").exists() if options.get("sections") == "file" else "layout" not in options
    plan = load_solution(folder / "plan.json") if has_plan else None
    rows = read_archive(folder / "rows.npz", "run-rows", FORMAT_VERSION)[1] if data.get("rows") else {}
    with reading(path, "run"):
        return _run_of(folder, data, plan, rows)


def _run_of(folder: Path, data: Mapping[str, Any], plan: Solution | None, rows: Arrays) -> Run:
    if data["format_version"] == 1:
        data = {"rows": [], "source_digests": {}, **data}
    if sorted(data["rows"]) != sorted(rows):
        raise ValueError("rows.npz does not hold the arrays that it names")
    task = Task.from_dict(data["task"], plan, rows)
    settings = TrainSettings.from_dict(data["settings"], task)
    if data["family"] != family_of(settings.algo, task):
        raise ValueError(f"{settings.algo} does not make a model of the family {data['family']!r}")
    stored = checked_fields(data, **_STORED)
    curve = stored["curve"]
    # The curve has the last word: in version 1, a run that was killed in its refit says that it is finished.
    stored["finished"] &= bool(curve) and curve[-1]["done"] >= settings.length
    inherited = {}
    for split in _SEEN_SPLITS:
        if (name := f"inherited/{split}") in rows:
            count, length = rows[name].shape
            inherited[split] = {key.tobytes() for key in checked_array(rows, name, (count, length), np.uint8)}
    return Run(folder, task, settings, inherited_rows=inherited, **stored)
